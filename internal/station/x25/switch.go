// Package x25 is a node's X.25 station group and packet switch.
//
// A call arrives on a link (lapb.go, xot.go) or is placed in the node (place.go).
// It is screened (screen.go) and routed (route.go). If it leaves the node, the links
// of its route are tried in turn (hunt.go), and one that only passes through gets a
// bridge between its two circuits (bridge.go). Otherwise it goes to a program, a service
// (listener.go) or a BNA station (station.go). One that starts or ends here is a Call
// (call.go). Package circuit runs the protocol on each link.
//
// One mutex guards all of it, since a packet on one link acts on another at
// once. Nothing blocks under that mutex, and no user is called under it.
package x25

import (
	"context"
	"math/rand/v2"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/line"
	"github.com/openbna/bna/internal/report"
	"github.com/openbna/bna/internal/wire/packet"
)

// Options are a Switch's surroundings.
type Options struct {
	Report  report.Sink
	Network line.Network // nil is the real one
	Seed    uint64
	// Observe, if set, sees every XOT packet, with the serial number of its TCP
	// connection. It must not block or keep b.
	Observe func(station string, connection uint64, sent bool, b []byte)
}

// Switch is the packet level of one node. It implements dialog.Group.
type Switch struct {
	options Options
	workers sync.WaitGroup
	sockets xotSockets

	mu      sync.Mutex
	closed  bool
	config  *config.Node
	random  *rand.Rand
	dirty   []*face // those with something to send, or a new deadline
	scratch []byte  // for encoding one packet

	links      map[string]*link
	routes     []*route
	addresses  []string // the node's own
	unanswered map[callKey]*identicalCalls
	abandoned  map[callKey]laps
	joins      map[join]*bridge

	listeners []*Listener
	unclaimed []*Call // the calls that wait for an X25SVC station
	changed   signal  // a call came for a station, or a link or a permanent circuit came up

	calls          map[uint64]listed
	lastID         uint64
	localCalls     int
	xotConnections int
	lastConnection uint64
	callReports    *rate.Limiter
}

// New returns a switch with no links, which carries calls within the node.
func New(options Options) *Switch {
	if options.Report == nil {
		options.Report = report.Discard
	}
	return &Switch{
		options:     options,
		sockets:     xotSockets{byID: map[config.XOTListener]*xotSocket{}},
		config:      config.New(""),
		random:      rand.New(rand.NewPCG(options.Seed, 25)),
		links:       map[string]*link{},
		unanswered:  map[callKey]*identicalCalls{},
		abandoned:   map[callKey]laps{},
		joins:       map[join]*bridge{},
		calls:       map[uint64]listed{},
		callReports: rate.NewLimiter(callReportRate, callReportBurst),
	}
}

// unlock sends what the work done under the mutex produced, and releases it.
func (s *Switch) unlock() {
	for i := 0; i < len(s.dirty); i++ { // flushing may add more
		f := s.dirty[i]
		s.dirty[i], f.dirty = nil, false
		f.flush()
		f.arm()
	}
	s.dirty = s.dirty[:0]
	s.mu.Unlock()
}

// after runs f under the mutex, later. Stopping the timer is not enough to
// prevent that, so f checks that it is still wanted.
func (s *Switch) after(wait time.Duration, f func()) *time.Timer {
	return time.AfterFunc(wait, func() {
		s.mu.Lock()
		defer s.unlock()
		f()
	})
}

func stop(timer *time.Timer) {
	if timer != nil {
		timer.Stop()
	}
}

// Configure brings the switch into line with a valid configuration. Calls in
// progress go on, unless their link is removed or its packet level changes.
func (s *Switch) Configure(c *config.Node) {
	s.mu.Lock()
	defer s.unlock()
	if !s.closed {
		s.configure(c)
	}
}

func (s *Switch) configure(c *config.Node) {
	s.config = c
	for name, l := range s.links {
		if c.Stations[name].Type != l.station.Type {
			delete(s.links, name)
			l.down("the station was deleted")
		}
	}
	for name, station := range c.Stations {
		if !station.Type.CarriesX25() {
			continue
		}
		if s.links[name] == nil {
			s.links[name] = newLink(s, name)
		}
		s.links[name].configure(station, c.X25Settings(name))
	}
	s.configureRoutes()
	s.configurePermanent()
}

// Close clears every call, and returns when no goroutine is left.
func (s *Switch) Close() {
	s.mu.Lock()
	s.closed = true
	for len(s.listeners) > 0 {
		s.listeners[0].close()
	}
	for _, d := range s.calls {
		if c, local := d.(*Call); local {
			c.clear(packet.OutOfOrder, packet.MaintenanceAction, nil)
		}
	}
	s.configure(config.New(""))
	s.changed.raise()
	s.unlock()
	s.workers.Wait()
}

// signal wakes the goroutines that wait for a change made under the mutex.
type signal struct{ waiting chan struct{} }

func (g *signal) next() <-chan struct{} {
	if g.waiting == nil {
		g.waiting = make(chan struct{})
	}
	return g.waiting
}

func (g *signal) raise() {
	if g.waiting != nil {
		close(g.waiting)
		g.waiting = nil
	}
}

// await releases the mutex until the signal is raised or ctx is done.
func (s *Switch) await(ctx context.Context, g *signal) error {
	raised := g.next()
	s.unlock()
	defer s.mu.Lock()
	select {
	case <-raised:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
