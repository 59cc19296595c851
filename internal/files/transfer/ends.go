package transfer

import (
	"context"
	"os"
	"path/filepath"
	"sync"

	"github.com/openbna/bna/api/hostpb"
	"github.com/openbna/bna/internal/files/fault"
	"github.com/openbna/bna/internal/files/remotefile"
	"github.com/openbna/bna/internal/files/store"
)

// Dialer opens a Logical I/O dialog in the user's name, which lasts no longer than ctx.
type Dialer func(ctx context.Context, host string) (*remotefile.Session, error)

var errStrayAnswer = fault.New(fault.Failed, "its host's answers do not fit what was asked")

// side is the sources of a copy, or its targets. It keeps a dialog with each host
// from one run to the next; a copy within one host so has two.
type side struct {
	ctx    context.Context
	dial   Dialer
	local  *store.Local
	stream store.Store // what "-" stands for, or nil
	hosts  map[string]*remotefile.Session
}

func newSide(ctx context.Context, dial Dialer) *side {
	return &side{ctx: ctx, dial: dial, local: store.NewLocal(ctx), hosts: map[string]*remotefile.Session{}}
}

func (s *side) isStream(p Place) bool { return s.stream != nil && p.isDash() }

func (s *side) sameStore(p, q Place) bool { return p.sameEnd(q) && s.isStream(p) == s.isStream(q) }

func (s *side) open(p Place) (store.Store, error) {
	switch {
	case s.isStream(p):
		return s.stream, nil
	case !p.Remote:
		return s.local, nil
	case s.hosts[p.Host] == nil:
		session, err := s.dial(s.ctx, p.Host)
		if err != nil {
			return nil, err
		}
		s.hosts[p.Host] = session
	}
	return s.hosts[p.Host], nil
}

// isReleased reports whether a place that has been used is at a host of version 1.
func (s *side) isReleased(p Place) bool {
	return p.Remote && s.hosts[p.Host] != nil && !s.hosts[p.Host].HasRuns()
}

// do is one run at the store that has a place.
func (s *side) do(p Place, ask func(store.Send) error, answer store.Send) error {
	end, err := s.open(p)
	if err == nil {
		if err = end.Do(ask, answer); err != nil && p.Remote && s.hosts[p.Host].Err() != nil {
			_ = end.Close() // its error is known
			delete(s.hosts, p.Host)
		}
	}
	if cause, ok := err.(*fault.Error); ok { //nolint:errorlint // a wrapped one has its place already
		return &runError{p, cause}
	}
	return err
}

// each makes one request for each place, in one run for each store. It passes on
// the answers with the place's index. A nil request is left out.
func (s *side) each(places []Place, request func(i int) *hostpb.Step, answer func(i int, step *hostpb.Step) error) error {
	for start, end := 0, 0; start < len(places); start = end {
		var steps []*hostpb.Step
		first := places[start]
		for end = start; end < len(places) && s.sameStore(places[start], places[end]); end++ {
			if step := request(end); step != nil {
				if step.Number = uint32(end); step.GetName() == nil {
					step.Name = []byte(places[end].Path)
				}
				if steps = append(steps, step); len(steps) == 1 {
					first = places[end]
				}
			}
		}
		if len(steps) == 0 {
			continue
		}
		answered := make([]bool, end-start)
		err := s.do(first, sendAll(steps), func(step *hostpb.Step) error {
			i := int64(step.GetNumber())
			if i < int64(start) || i >= int64(end) {
				return errStrayAnswer
			}
			answered[int(i)-start] = true
			return answer(int(i), step)
		})
		for _, step := range steps {
			if err == nil && !answered[int(step.GetNumber())-start] {
				err = &runError{places[step.GetNumber()], errStrayAnswer}
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func sendAll(steps []*hostpb.Step) func(store.Send) error {
	return func(send store.Send) error {
		for _, step := range steps {
			if err := send(step); err != nil {
				return err
			}
		}
		return nil
	}
}

// allow lets a local place that the user named be changed, and returns it as the
// store knows it, with the nearest folder of it that exists. The user's own words
// may lead through links; with follow, so may the last.
func (s *side) allow(p Place, follow bool) (allowed, top Place) {
	if p.Remote || s.isStream(p) {
		p = p.tidy()
		return p, Place{Remote: p.Remote, Host: p.Host, Path: p.pack()}
	}
	folder, rest := p.Path, ""
	for ; ; follow = true {
		if resolved, err := filepath.EvalSymlinks(folder); follow && err == nil {
			if info, err := os.Stat(resolved); err == nil && !info.IsDir() {
				resolved, rest = filepath.Dir(resolved), filepath.Join(filepath.Base(resolved), rest)
			}
			folder = resolved
			break
		}
		above, name := filepath.Split(trimSlashes(folder))
		if above == "" {
			above = "."
		}
		if above == folder {
			break
		}
		folder, rest = above, filepath.Join(name, rest)
	}
	s.local.Confine(folder)
	return Place{Path: filepath.Join(folder, rest)}.asFile(), Place{Path: filepath.Clean(folder)}
}

func trimSlashes(name string) string {
	for len(name) > 1 && name[len(name)-1] == '/' {
		name = name[:len(name)-1]
	}
	return name
}

// closeAll ends the dialogs together, since each close is a round trip.
func closeAll(sides ...*side) {
	var group sync.WaitGroup
	for _, s := range sides {
		for _, session := range s.hosts {
			group.Go(func() { _ = session.Close() }) // every request has had its answer
		}
	}
	group.Wait()
}
