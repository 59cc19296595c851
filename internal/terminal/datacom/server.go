// Package datacom is the node's side of NDL: it runs the lines of a source on their media,
// and gives their stations to programs.
//
//	settings.go  NDL and ADD LINE
//	server.go    brings the running lines into agreement with those
//	circuit.go   joins one line's DCP to its connection and its timer
//	connect.go   makes the connections: opening, answering and dialing
//	hold.go      a program's possession of stations
//	messages.go, text.go  station transfer, with messages or with lines of text
//	mcs.go, session.go    the programs that the node runs for a station
//
// The Server's lock is taken before a circuit's. Neither is held during I/O.
package datacom

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/files/fault"
	"github.com/openbna/bna/internal/hostsvc"
	"github.com/openbna/bna/internal/line"
	"github.com/openbna/bna/internal/report"
	"github.com/openbna/bna/internal/report/tap"
	"github.com/openbna/bna/internal/terminal/ndl"
)

// Server runs a node's NDL lines.
type Server struct {
	hosts    *hostsvc.Manager
	network  line.Network
	tap      *tap.Tap
	sink     report.Sink
	programs chan struct{} // has a place for each MCS that runs
	workers  sync.WaitGroup

	mu       sync.Mutex
	source   *ndl.Network
	circuits map[string]*circuit
	stations map[string]*station
	dialers  map[string]*dialer
}

// identity is all that a running line was made from. A line goes on while that stays the same.
type identity struct {
	fingerprint string
	settings    settings
	programs    string // the stations whose MCS is a program
}

// identify needs the Server's lock.
func (s *Server) identify(c *config.Node, l *ndl.Line) identity {
	id := identity{settings: linesOf(c)[l.Name]}
	// Most changes of the configuration leave the source alone.
	if running := s.circuits[l.Name]; running != nil && sourceOf(c).network == s.source {
		id.fingerprint = running.identity.fingerprint
	} else {
		id.fingerprint = l.Fingerprint()
	}
	for _, st := range l.Stations {
		if runsProgram(c, st) {
			id.programs += st.Name + " "
		}
	}
	return id
}

// Configure starts, stops and replaces lines. The stations of a changed line are taken from
// their programs, and keep their queues and their transmission numbers.
func (s *Server) Configure(c *config.Node) {
	s.mu.Lock()
	defer s.mu.Unlock()
	network := sourceOf(c).network
	wanted := map[string]identity{}
	for _, l := range network.Lines {
		if len(l.Stations) > 0 {
			wanted[l.Name] = s.identify(c, l)
		}
	}
	s.source = network
	stopped := s.stopChanged(wanted)
	s.configureDialers(c)
	for _, l := range network.Lines {
		switch old := s.circuits[l.Name]; {
		case old != nil:
			old.do(func() { old.line.Redefine(l) })
		case len(l.Stations) > 0:
			s.startCircuit(c, l, wanted[l.Name], stopped)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(stopped)) {
		if status := stopped[name].status(); status.Input+status.Output > 0 {
			s.warn(name, "station %s was taken out of the source with %d messages unread and %d unsent", name, status.Input, status.Output)
		}
	}
	s.tap.SetLines(slices.Sorted(maps.Keys(s.circuits)))
}

// stopChanged stops each line that is not wanted as it is, and returns the stations of those.
// It needs the Server's lock.
func (s *Server) stopChanged(wanted map[string]identity) map[string]*station {
	stopped := map[string]*station{}
	for name, c := range s.circuits {
		if wanted[name] == c.identity {
			continue
		}
		c.close(fault.New(fault.Changed, "line %s was changed or deleted, or its host is stopping", name))
		for _, st := range c.stations {
			stopped[st.name] = st
			delete(s.stations, st.name)
		}
		delete(s.circuits, name)
	}
	return stopped
}

// startCircuit takes its stations' predecessors out of stopped. It needs the Server's lock.
func (s *Server) startCircuit(cfg *config.Node, l *ndl.Line, id identity, stopped map[string]*station) {
	c := s.newCircuit(l, id)
	s.circuits[l.Name] = c
	for _, st := range c.stations {
		s.stations[st.name] = st
		old := stopped[st.name]
		if delete(stopped, st.name); old == nil {
			continue
		}
		old.circuit.mu.Lock()
		refused := st.Inherit(old.Station)
		if old.circuit.name == c.name {
			c.line.Counts = old.circuit.line.Counts
			c.line.Save(old.circuit.line.Saved())
		}
		old.circuit.mu.Unlock()
		if refused > 0 {
			s.warn(st.name, "station %s had %d messages waiting that its new definition cannot send", st.name, refused)
		}
	}
	if !c.reachable() {
		return
	}
	// The address is taken at once, so that it answers as soon as the command has.
	if id.settings.Listen != "" {
		_, _ = c.openEndpoint() // connect tries again, and says why
	}
	for _, st := range c.stations {
		switch definition := st.Definition(); {
		case definition.MCS == builtInMCS:
			s.workers.Go(func() { s.serveUsers(st) })
		case runsProgram(cfg, definition):
			s.startProgram(st, definition.MCS)
		}
	}
	s.workers.Go(c.connect)
}

// Close stops every line, and waits.
func (s *Server) Close() {
	s.mu.Lock()
	s.stopChanged(nil)
	s.mu.Unlock()
	s.workers.Wait()
}

func (s *Server) tell(kind api.ReportKind, subject, format string, args ...any) {
	s.sink(&api.Report{Kind: kind, Station: subject, Text: report.Printable(fmt.Sprintf(format, args...))})
}

func (s *Server) warn(subject, format string, args ...any) {
	s.tell(api.ReportKind_REPORT_KIND_WARNING, subject, format, args...)
}

// sorted returns the lines in the order of their names.
func (s *Server) sorted() (circuits []*circuit) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, name := range slices.Sorted(maps.Keys(s.circuits)) {
		circuits = append(circuits, s.circuits[name])
	}
	return circuits
}

// await waits for a signal.
func await(ctx context.Context, ch <-chan struct{}) error {
	select {
	case <-ch:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}
