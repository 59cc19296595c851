// Package terminal is the Station Transfer protocol. In the CONNECT case this
// host runs a program on a pseudo-terminal for a terminal at another. In the
// ATTACH case a program at another host takes a terminal of this one.
package terminal

import (
	"maps"
	"slices"
	"sync"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/api/hostpb"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/files/fault"
	"github.com/openbna/bna/internal/hostsvc"
	"github.com/openbna/bna/internal/hostsvc/mix"
	"github.com/openbna/bna/internal/report"
)

// The most terminals, connected or attached, that a host serves at once.
const (
	MaxTerminals        = 128
	MaxTerminalsPerUser = 32
)

// Server is the cooperating side of the protocol.
type Server struct {
	manager *hostsvc.Manager
	mix     *mix.Table
	report  report.Sink
	workers sync.WaitGroup

	mu       sync.Mutex
	stations map[string]*station
	offered  Stations
}

// Stations are terminals that exchange messages: those of NDL lines.
type Stations interface {
	// Has reports whether a name, in any letter case, can be attached.
	Has(name string) bool
	// AttachMessages and AttachText serve a conversation from its first request on.
	AttachMessages(*hostsvc.Conversation, *hostpb.AttachStations) error
	AttachText(c *hostsvc.Conversation, name string) error
}

// Offer lets programs attach stations as well as the terminals of ADD TERMINAL.
func (s *Server) Offer(stations Stations) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.offered = stations
}

// Serve makes m transfer terminals.
func Serve(m *hostsvc.Manager, table *mix.Table, sink report.Sink) *Server {
	s := &Server{manager: m, mix: table, report: sink, stations: map[string]*station{}}
	m.Handle(hostsvc.StationTransfer, hostsvc.Service{
		Allow: config.ServiceTerminal, Noun: "terminals", Limit: MaxTerminals, PerUser: MaxTerminalsPerUser, Serve: s.serve,
	})
	return s
}

// Configure opens and closes the listeners of ADD TERMINAL. A terminal that is
// changed or deleted is taken from its program.
func (s *Server) Configure(terminals map[string]config.Terminal) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for name, st := range s.stations {
		if terminals[name] != st.config {
			st.close()
			delete(s.stations, name)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(terminals)) {
		if s.stations[name] != nil {
			continue
		}
		s.stations[name] = newStation(name, terminals[name], &s.workers, s.report)
		if err := s.stations[name].listen(); err != nil {
			s.report(&api.Report{Kind: api.ReportKind_REPORT_KIND_WARNING, Text: err.Error() + "; each ATTACH tries again"})
		}
	}
}

// Close hangs up this host's terminals.
func (s *Server) Close() {
	s.Configure(nil)
	s.workers.Wait()
}

func (s *Server) serve(c *hostsvc.Conversation) error {
	var request hostpb.TaskRequest
	if err := c.ReceiveRequest(&request); err != nil {
		return err
	}
	s.mu.Lock()
	offered := s.offered
	s.mu.Unlock()
	switch {
	case offered != nil && request.GetAttachStations() != nil:
		return offered.AttachMessages(c, request.GetAttachStations())
	case offered != nil && offered.Has(request.GetAttach()):
		return offered.AttachText(c, request.GetAttach())
	}
	switch kind := request.GetKind().(type) {
	case *hostpb.TaskRequest_Initiate:
		return s.mix.Converse(c, hostpb.TaskKind_TASK_KIND_TERMINAL, kind.Initiate)
	case *hostpb.TaskRequest_Attach:
		return s.attach(c, kind.Attach)
	default:
		return fault.New(fault.Unsupported, "station transfer begins with initiate or attach")
	}
}
