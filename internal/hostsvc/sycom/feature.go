// Package sycom is the SYCOM line: a station to a peer that is no part of the BNA network.
// Its decks, files, terminals and programs' messages become this host's jobs, packs,
// terminals and ports, and it is a second carrier for the transfer queue.
//
//	station.go, line.go     a station's state, and the goroutine that runs its line
//	session.go, request.go  what the line procedure carries, and the requests of each system
//	stream.go, staging.go   the blocks of one file, and where they wait until it is whole
//	serve*.go               the peer's requests, with the rights of its users
//	carrier*.go             the transfer queue's requests
//	terminal.go, ports.go   virtual terminals
//	console.go, command*.go the manual's commands
//
// Each station has one lock, which guards its session too. It is never held across I/O.
// Methods that need it end in Locked, as do the procedure's calls to a session.
package sycom

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"

	"google.golang.org/grpc"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/feature"
	"github.com/openbna/bna/internal/feature/parts"
	"github.com/openbna/bna/internal/files/fault"
	"github.com/openbna/bna/internal/hostsvc"
	"github.com/openbna/bna/internal/hostsvc/pack"
	"github.com/openbna/bna/internal/hostsvc/transferqueue"
	"github.com/openbna/bna/internal/line"
	"github.com/openbna/bna/internal/port"
	"github.com/openbna/bna/internal/report"
	"github.com/openbna/bna/internal/report/tap"
	"github.com/openbna/bna/internal/wire"
)

// Feature runs the stations of TYPE=SYCOM. Its part is a *Server, to which the station level gives them.
func Feature() feature.Feature {
	return feature.Feature{Validate: validate, Warnings: warnings, Start: feature.Needing(start)}
}

type needs struct {
	Manager     *hostsvc.Manager
	Queue       *transferqueue.Queue // nil without a state directory
	Ports       *port.Level
	StateDir    feature.StateDir
	Switchboard feature.Switchboard
	Network     line.Network
	Report      report.Sink
	Tap         *tap.Tap
	Seeds       feature.Seeds
}

// Server is a node's SYCOM stations.
type Server struct {
	needs
	seed    uint64
	life    context.Context
	stop    context.CancelFunc
	workers sync.WaitGroup

	mu          sync.Mutex // taken before a station's
	stations    map[string]*station
	watchesJobs bool
}

func start(n needs) (feature.Running, error) {
	s := &Server{needs: n, seed: n.Seeds(), stations: map[string]*station{}}
	s.life, s.stop = context.WithCancel(context.Background())
	return feature.Running{
		Parts: []parts.Part{parts.Of(s)}, Configure: s.configure, Close: s.close, Metrics: s.collect, Tables: s.tables,
		Serve: func(registrar grpc.ServiceRegistrar) { api.RegisterSycomServer(registrar, consoleService{server: s}) },
	}, nil
}

func stationNames(c *config.Node) []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(c.Stations)), func(name string) bool { return c.Stations[name].Type != config.Sycom })
}

func validate(c *config.Node) error {
	owners := map[string]string{} // of each port's title
	for _, name := range stationNames(c) {
		s := c.Stations[name]
		if err := config.CheckUsercode(name); err != nil {
			return fmt.Errorf("station %s: its name is also the usercode of its ports, and %w", name, err)
		}
		for _, folder := range []string{s.Printer, s.Punch} {
			if _, err := pack.ParseTitle(folder); err != nil && folder != "" {
				return fmt.Errorf("station %s: PRINTER or PUNCH: %w", name, err)
			}
		}
		for _, title := range s.Ports {
			if other, taken := owners[wire.FoldName(title)]; taken {
				return fmt.Errorf("station %s: the port %s already leads to station %s", name, title, other)
			}
			owners[wire.FoldName(title)] = name
		}
	}
	return nil
}

func warnings(c *config.Node) (warnings []string) {
	for _, name := range stationNames(c) {
		if s := c.ResolvedStation(name); s.Listen != "" && s.BeyondLoopback() && s.Medium() != config.MediumTLS && admitsPeer(c, name) {
			warnings = append(warnings, fmt.Sprintf("station %s: it listens on %q with no TLS, so whoever reaches it has the rights of its users; use tls://", name, s.Listen))
		}
	}
	return warnings
}

func (s *Server) configure(c *config.Node) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for name, st := range s.stations {
		if c.Stations[name].Type != config.Sycom {
			st.remove()
			delete(s.stations, name)
		}
	}
	names := stationNames(c)
	for _, name := range names {
		if s.stations[name] == nil {
			s.stations[name] = newStation(s, name)
		}
		s.stations[name].configure(c.ResolvedStation(name))
	}
	if len(names) > 0 && !s.watchesJobs {
		s.watchesJobs = true
		s.workers.Go(s.watchJobs)
	}
}

func (s *Server) close() {
	s.mu.Lock()
	s.stop()
	for _, st := range s.stations {
		st.remove()
	}
	clear(s.stations)
	s.mu.Unlock()
	s.workers.Wait()
}

// enter returns a station, and counts the caller among the workers until it calls workers.Done.
func (s *Server) enter(name string) (*station, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for own, st := range s.stations {
		if wire.FoldName(own) == wire.FoldName(name) {
			s.workers.Add(1)
			return st, nil
		}
	}
	return nil, fault.New(fault.NotFound, "there is no SYCOM station %.40s; the operator can ADD STATION with TYPE=SYCOM", report.Printable(name))
}

func (s *Server) sorted() (stations []*station) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, name := range slices.Sorted(maps.Keys(s.stations)) {
		stations = append(stations, s.stations[name])
	}
	return stations
}

// ServeStation runs a station's line until ctx ends, or until it cannot listen. It calls tell
// whenever the peer comes or goes, with the reason why it is offline.
func (s *Server) ServeStation(ctx context.Context, name string, tell func(online bool, why string)) error {
	st, err := s.enter(name)
	if err != nil {
		return err
	}
	defer s.workers.Done()
	ctx, cancel := within(ctx, st.life)
	defer cancel()
	if err := st.serve(ctx, tell); err != nil {
		return err
	}
	return errors.New("the SYCOM station stopped")
}

// within returns a context that ends with either of two, and has that one's cause.
func within(ctx, other context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancelCause(ctx)
	stop := context.AfterFunc(other, func() { cancel(context.Cause(other)) })
	return ctx, func() {
		stop()
		cancel(nil)
	}
}
