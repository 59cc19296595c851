package sycom

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"sync"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/files/fault"
	"github.com/openbna/bna/internal/report"
	"github.com/openbna/bna/internal/wakeup"
	"github.com/openbna/bna/internal/wire/sycom"
)

// mode is what a station does about its line.
type mode uint8

const (
	seeking  mode = iota // it bids, or calls, until it has a session
	resting              // it bids, or calls, only while work waits
	standby              // OFFLINE: it only answers
	draining             // EOJ: it takes no new work, and then stops
	stopped              // STOP: its line is closed
)

// switches are the manual's parameters that are ON or OFF.
type switches struct{ wait, program, trace, debug bool }

// station is one SYCOM station. It lasts from ADD STATION to DELETE, whether or not its line is open.
type station struct {
	server  *Server
	name    string
	life    context.Context
	stop    context.CancelCauseFunc
	detach  func() // from the transfer queue
	staging *staging
	wake    chan struct{} // the line's goroutine
	resumed chan struct{} // asks retryPaused to look

	mu      sync.Mutex
	changed chan struct{} // closed and replaced when anything that is awaited may have changed
	config  config.Station
	// parameters begin as the configuration's, and console commands change them.
	parameters config.SycomStation
	switches
	listeners map[string]context.CancelFunc // of PORTS

	mode    mode
	session *session // from the first block until the end; online once the peer has named itself
	ending  error    // asks the line's goroutine to end the session
	why     string   // there is no session
	peerID  string   // as it was last given
	demand  int      // how many want a session

	devices  map[sycom.Device]deviceState
	consoles map[*console]struct{}
	counts   counts
	cleared  counts // at LOG CLEAR
	traces   traces
}

var errDeleted = fault.New(fault.Unreachable, "the SYCOM station was deleted, or its host is stopping")

func newStation(s *Server, name string) *station {
	st := &station{
		server: s, name: name, detach: func() {}, staging: newStaging(string(s.StateDir), name),
		wake: make(chan struct{}, 1), resumed: make(chan struct{}, 1),
		changed: make(chan struct{}), switches: switches{wait: true, program: true}, why: closedLine,
		listeners: map[string]context.CancelFunc{}, devices: map[sycom.Device]deviceState{}, consoles: map[*console]struct{}{},
	}
	st.life, st.stop = context.WithCancelCause(s.life)
	if s.Queue != nil {
		st.detach = s.Queue.Attach(name, st)
		s.workers.Go(st.retryPaused)
	}
	return st
}

func (st *station) remove() {
	st.stop(errDeleted)
	st.detach()
}

func (st *station) configure(c config.Station) {
	st.mu.Lock()
	defer st.mu.Unlock()
	if reflect.DeepEqual(c, st.config) {
		return
	}
	if !reflect.DeepEqual(c.SycomStation, st.config.SycomStation) {
		st.setParametersLocked(c.SycomStation)
	}
	if c.Modem != st.config.Modem && st.mode <= resting {
		st.mode = usualMode(c)
	}
	st.config = c
	st.listenLocked(c.Ports)
	st.changeLocked()
}

// usualMode keeps a wire's session up, and places telephone calls only for work.
func usualMode(c config.Station) mode {
	if c.Modem {
		return resting
	}
	return seeking
}

// setParametersLocked tells the peer of those that it knows.
func (st *station) setParametersLocked(p config.SycomStation) {
	before := st.parameters
	if st.parameters = p; st.session != nil && (p.SystemID != before.SystemID || p.Size != before.Size) {
		st.session.introduceLocked()
	}
	st.changeLocked()
}

func (st *station) changeLocked() {
	close(st.changed)
	st.changed = make(chan struct{})
	wakeup.Send(st.wake)
}

func (st *station) locked(do func()) {
	st.mu.Lock()
	defer st.mu.Unlock()
	do()
}

func (st *station) currentParameters() (p config.SycomStation) {
	st.locked(func() { p = st.parameters })
	return p
}

// await returns when holds, which runs under the lock, is true.
func (st *station) await(ctx context.Context, holds func() bool) error {
	for {
		st.mu.Lock()
		done, changed := holds(), st.changed
		st.mu.Unlock()
		if done {
			return nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

func (st *station) onlineLocked() bool { return st.session != nil && st.session.named }

// want asks for a session, and keeps a call up, until release is called.
func (st *station) want() (release func()) {
	add := func(n int) {
		st.locked(func() {
			st.demand += n
			st.changeLocked()
		})
	}
	add(1)
	return sync.OnceFunc(func() { add(-1) })
}

// awaitSession returns a session that takes new work. Until there is one, it tells waiting why not.
func (st *station) awaitSession(ctx context.Context, waiting func(cause string)) (s *session, err error) {
	ctx, cancel := within(ctx, st.life)
	defer cancel()
	for told := ""; ; waiting(told) {
		err = st.await(ctx, func() bool {
			if st.onlineLocked() && st.mode != draining && st.ending == nil {
				s = st.session
				return true
			}
			before := told
			told = st.offlineLocked().Error()
			return told != before
		})
		if s != nil || err != nil {
			return s, err
		}
	}
}

func (st *station) offlineLocked() error {
	if st.mode == draining {
		return fault.New(fault.Unreachable, "station %s is going to end of job", st.name)
	}
	return fault.New(fault.Unreachable, "station %s is offline: %s", st.name, st.reasonLocked())
}

// reasonLocked says why there is no session.
func (st *station) reasonLocked() string {
	switch st.mode {
	case stopped:
		return "SYCOM has gone to end of job; ONLINE at its console starts it"
	case standby:
		return "it awaits the other system; ONLINE at its console ends that"
	}
	return st.why
}

var errOperator = errors.New("the operator ended the session")

// setModeLocked ends any session if the new mode cannot have begun it.
func (st *station) setModeLocked(m mode) {
	if st.mode = m; m == standby || m == stopped {
		st.ending = errOperator
	}
	if m == stopped {
		st.traces.retire()
	}
	st.changeLocked()
}

func (st *station) report(kind api.ReportKind, format string, args ...any) {
	st.server.Report(&api.Report{Kind: kind, Station: st.name, Text: report.Printable("SYCOM " + st.name + ": " + fmt.Sprintf(format, args...))})
}

// noticeLocked shows a line at the consoles that to chooses.
func (st *station) noticeLocked(to func(*console) bool, format string, args ...any) {
	for c := range st.consoles {
		if to(c) {
			c.notice(fmt.Sprintf(format, args...))
		}
	}
}

func everyone(*console) bool { return true }
