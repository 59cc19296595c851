package datacom

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/openbna/bna/internal/files/fault"
	"github.com/openbna/bna/internal/language/oim"
	"github.com/openbna/bna/internal/terminal/dcp"
	"github.com/openbna/bna/internal/terminal/ndl"
	"github.com/openbna/bna/internal/wakeup"
)

// hold is one program's possession of a station, or of a file's stations.
type hold struct {
	stations []*station
	// life ends when the stations are taken away, and its cause says why.
	life context.Context
	end  context.CancelCauseFunc
	// Both are signalled at any change: one for a goroutine that takes input, and one for a
	// goroutine that waits to queue output.
	forReader, forWriter chan struct{}

	// These belong to the goroutine that takes input.
	handed map[*station]uint64 // the serial number of the last input taken
	turn   int

	// The lock of each station's circuit guards these. Only the holder of a single station
	// changes them.
	who string
	// yields is set while a program that attaches the station may take it from this one.
	yields bool
}

func (h *hold) wake() {
	wakeup.Send(h.forReader)
	wakeup.Send(h.forWriter)
}

// family returns the stations that a name stands for. It needs the Server's lock.
func (s *Server) family(name string) ([]*station, error) {
	var members []*ndl.Station
	if i := slices.IndexFunc(s.source.Files, func(f *ndl.File) bool { return f.Name == name }); i >= 0 {
		members = s.source.Files[i].Stations
	} else if i := slices.IndexFunc(s.source.Stations, func(st *ndl.Station) bool { return st.Name == name }); i >= 0 {
		members = s.source.Stations[i : i+1]
	} else {
		return nil, fault.New(fault.NotFound, "host %s has no NDL station or file %.40s%s", s.hosts.HostName(), name, oim.Suggestion(name, attachable(s.source)))
	}
	var stations []*station
	for _, member := range members {
		if st := s.stations[member.Name]; st != nil {
			stations = append(stations, st)
		}
	}
	switch {
	case len(stations) == 0:
		return nil, fault.New(fault.Failed, "%s of host %s is on no line", name, s.hosts.HostName())
	case !slices.ContainsFunc(stations, func(st *station) bool { return st.circuit.reachable() }):
		return nil, fault.New(fault.Failed, "line %s of host %s has no medium; its operator can ADD LINE %[1]s", stations[0].circuit.name, s.hosts.HostName())
	}
	return stations, nil
}

// Has reports whether the source has a station or a file of that name.
func (s *Server) Has(name string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Contains(attachable(s.source), strings.ToUpper(name))
}

// take gives a program all the stations that a name stands for, or none.
func (s *Server) take(ctx context.Context, name, who string) (*hold, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	stations, err := s.family(strings.ToUpper(name))
	if err != nil {
		return nil, err
	}
	// With every line locked, no user can log on between the look and the taking.
	locked := map[*circuit]bool{}
	for _, st := range stations {
		if !locked[st.circuit] {
			locked[st.circuit] = true
			st.circuit.mu.Lock()
			defer st.circuit.mu.Unlock()
		}
		if st.holder != nil && !st.holder.yields {
			return nil, fault.New(fault.Busy, "terminal %s of host %s is attached to another program", st.name, s.hosts.HostName())
		}
	}
	h := newHold(ctx, who, stations...)
	for _, st := range stations {
		if st.holder != nil {
			st.holder.end(errors.New("a program has attached the station"))
			st.Withdraw()
			st.Detach()
		}
		h.seizeLocked(st, dcp.Program)
	}
	return h, nil
}

func newHold(ctx context.Context, who string, stations ...*station) *hold {
	h := &hold{stations: stations, who: who, forReader: make(chan struct{}, 1), forWriter: make(chan struct{}, 1), handed: map[*station]uint64{}}
	h.life, h.end = context.WithCancelCause(ctx)
	return h
}

// seizeLocked needs the lock of the station's circuit.
func (h *hold) seizeLocked(st *station, reader dcp.Reader) {
	st.holder = h
	st.Attach(reader)
	st.circuit.timer.Reset(0)
}

// release lets the stations go.
func (h *hold) release() {
	h.end(context.Canceled)
	for _, st := range h.stations {
		_ = h.with(st, func() error { // one that was taken away needs nothing
			st.holder = nil
			st.Detach()
			wakeup.Send(st.free)
			return nil
		})
	}
}

// look uses a station, unless it has been taken away.
func (h *hold) look(st *station, use func() error) error {
	st.circuit.mu.Lock()
	defer st.circuit.mu.Unlock()
	if st.holder != h {
		return context.Cause(h.life)
	}
	return use()
}

// with is look for a change that the DCP must hear of.
func (h *hold) with(st *station, change func() error) error {
	return h.look(st, func() error {
		defer st.circuit.timer.Reset(0)
		return change()
	})
}

// named returns one of the stations. The only one need not be named.
func (h *hold) named(name string) (*station, error) {
	for _, st := range h.stations {
		if strings.EqualFold(st.name, name) || name == "" && len(h.stations) == 1 {
			return st, nil
		}
	}
	return nil, fault.New(fault.NotFound, "%.40q is not one of the attached stations%s", name, oim.Suggestion(strings.ToUpper(name), h.names()))
}

func (h *hold) names() (names []string) {
	for _, st := range h.stations {
		names = append(names, st.name)
	}
	return names
}

// poll returns an input that has not been taken yet, from each station in turn. It stays in
// its queue until it is confirmed.
func (h *hold) poll() (st *station, input dcp.Input, found bool) {
	for range h.stations {
		st, h.turn = h.stations[h.turn], (h.turn+1)%len(h.stations)
		_ = h.look(st, func() error { // life says if it was taken away
			input, found = st.Next(h.handed[st])
			return nil
		})
		if found {
			h.handed[st] = input.Serial
			return st, input, true
		}
	}
	return nil, input, false
}

// next waits for an input.
func (h *hold) next(ctx context.Context) (*station, dcp.Input, error) {
	for ctx.Err() == nil {
		if st, input, found := h.poll(); found {
			return st, input, nil
		}
		_ = await(ctx, h.forReader) // the loop's condition sees it
	}
	return nil, dcp.Input{}, context.Cause(ctx)
}

// settle confirms an input for a program that cannot, and acknowledges it if the line waits for that.
func (h *hold) settle(st *station, input dcp.Input) {
	_ = h.with(st, func() error { // if it is too late, the terminal sends it again
		if st.Confirm(input.Serial); input.Acknowledge {
			return st.Acknowledge(input.Serial)
		}
		return nil
	})
}

// send queues a message that needs no result, and waits for room.
func (h *hold) send(ctx context.Context, st *station, m dcp.Message) error {
	for {
		err := h.with(st, func() error { return st.Send(0, m) })
		if !errors.Is(err, dcp.ErrFull) {
			return err
		}
		if err := await(ctx, h.forWriter); err != nil {
			return err
		}
	}
}
