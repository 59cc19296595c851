// Package x25service joins X.25 calls to programs and to TCP connections.
//
// An X25SERVICE (server.go) answers calls, and is the host's side of X.29, as X25AM's
// interactive terminal interface is. An X25LISTENER (listener.go) answers TCP connections,
// and places calls for them, through package pad or raw. A conversation (conversation.go)
// carries the data of all but the PAD's calls.
package x25service

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/hostsvc"
	"github.com/openbna/bna/internal/line"
	"github.com/openbna/bna/internal/report"
	"github.com/openbna/bna/internal/station/x25"
	"github.com/openbna/bna/internal/wire/packet"
)

// MaxCalls is the most calls that a node's services and listeners have at once, all together.
const MaxCalls = 256

const (
	// shutdownTime is how long programs have to read their input when the daemon stops.
	shutdownTime = 2 * time.Second
	// A call to a full service waits up to vacancyWait for a program whose own call is
	// over, so that a caller can clear and call again at once.
	vacancyWait = time.Second
)

// Reports about calls come in a burst of this size at most, and then at this rate.
const reportBurst, reportsPerSecond = 100, 10

// Counts are a service's figures since it was added.
type Counts struct {
	Address string
	Active  int
	// Busy calls met a limit, and Failed ones found no program.
	Answered, Busy, Failed    uint64
	Breaks, BytesIn, BytesOut uint64
}

type service struct {
	config   settings
	listener *x25.Listener
	counts   Counts // except Active and the traffic
	traffic  traffic
	calls    map[*x25.Call]struct{} // those whose programs are running
}

// Server runs a node's services.
type Server struct {
	packets *x25.Switch
	hosts   *hostsvc.Manager
	report  report.Sink
	reports *rate.Limiter
	network line.Network
	// ctx ends at Close, and clears the calls. life ends shutdownTime later, and ends the programs.
	ctx, life       context.Context
	cancel, endLife context.CancelFunc
	workers         sync.WaitGroup

	mu        sync.Mutex
	config    *config.Node
	services  map[string]*service
	listeners map[string]*listener
	active    int
	vacated   chan struct{} // closed and replaced when a service's program ends
}

// New returns a server with no services.
func New(packets *x25.Switch, hosts *hostsvc.Manager, network line.Network, sink report.Sink) *Server {
	s := &Server{
		packets: packets, hosts: hosts, network: network, report: sink, listeners: map[string]*listener{}, vacated: make(chan struct{}),
		reports: rate.NewLimiter(reportsPerSecond, reportBurst), services: map[string]*service{},
	}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	s.life, s.endLife = context.WithCancel(context.Background())
	return s
}

// Configure listens on the services' addresses. Calls in progress go on as they
// began, even if their service is deleted.
func (s *Server) Configure(c *config.Node) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ctx.Err() != nil {
		return
	}
	s.config = c
	s.configureListenersLocked(listeners(c))
	for address, v := range s.services {
		wanted, kept := services(c)[address]
		if v.listener != nil && (!kept || wanted.ReverseCharging != v.config.ReverseCharging) {
			v.listener.Close()
			v.listener = nil
		}
		if !kept {
			delete(s.services, address)
		}
	}
	for address, wanted := range services(c) {
		v := cmp.Or(s.services[address], &service{counts: Counts{Address: address}, calls: map[*x25.Call]struct{}{}})
		if s.services[address], v.config = v, wanted; v.listener == nil {
			s.listenLocked(v)
		}
	}
}

func (s *Server) listenLocked(v *service) {
	listener, err := s.packets.Listen(x25.ListenOptions{
		Address: v.counts.Address, Service: true, ReverseCharging: v.config.ReverseCharging, Owner: "X25SERVICE",
	})
	if err != nil {
		s.report(&api.Report{Kind: api.ReportKind_REPORT_KIND_WARNING, Text: fmt.Sprintf("X25SERVICE %q cannot listen: %v", v.counts.Address, err)})
		return
	}
	v.listener = listener
	s.workers.Go(func() {
		defer listener.Close()
		for {
			call, err := listener.Next(s.ctx)
			if err != nil {
				return
			}
			s.admit(v, call)
		}
	})
}

// fullLocked says why a service or a listener can take no more, or is empty.
func (s *Server) fullLocked(active, maxCalls int) string {
	switch maxCalls = cmp.Or(maxCalls, defaultMaxCalls); {
	case active >= maxCalls:
		return fmt.Sprintf("it has its MAXCALLS of %d", maxCalls)
	case s.active >= MaxCalls:
		return fmt.Sprintf("the node's services and listeners have their limit of %d calls", MaxCalls)
	}
	return ""
}

// awaitVacancyLocked releases the mutex while it waits.
func (s *Server) awaitVacancyLocked(v *service) {
	over := func(call *x25.Call) bool { return call.Err() != nil }
	giveUp := time.After(vacancyWait)
	for waiting := true; waiting && s.fullLocked(len(v.calls), v.config.MaxCalls) != "" && slices.ContainsFunc(slices.Collect(maps.Keys(v.calls)), over); {
		vacated := s.vacated
		s.mu.Unlock()
		select {
		case <-vacated:
		case <-giveUp:
			waiting = false
		}
		s.mu.Lock()
	}
}

func (s *Server) admit(v *service, call *x25.Call) {
	s.mu.Lock()
	s.awaitVacancyLocked(v)
	settings, node := v.config, s.config
	if full := s.fullLocked(len(v.calls), settings.MaxCalls); full != "" {
		v.counts.Busy++
		s.mu.Unlock()
		s.refuse(v, call, packet.NumberBusy, packet.ResourceConstraint, full)
		return
	}
	s.active++
	v.calls[call] = struct{}{}
	s.mu.Unlock()
	s.workers.Go(func() {
		s.serve(v, call, settings, node)
		s.mu.Lock()
		defer s.mu.Unlock()
		s.active--
		delete(v.calls, call)
		close(s.vacated)
		s.vacated = make(chan struct{})
	})
}

func (s *Server) count(change func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change()
}

func (s *Server) serve(v *service, call *x25.Call, settings settings, node *config.Node) {
	ctx, cancel := context.WithCancel(s.life)
	defer cancel()
	info := call.Info()
	if info.Facilities.FastSelect == packet.Restricted {
		s.count(func() { v.counts.Failed++ })
		s.refuse(v, call, packet.IncompatibleDestination, packet.NoInformation, "restricted fast select allows no conversation")
		return
	}
	// Only while the program is starting does the end of the call stop it at once.
	started, watched := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(watched)
		select {
		case <-call.Done():
			cancel()
		case <-started:
		}
	}()
	program, err := s.start(ctx, settings, node, info)
	close(started)
	<-watched
	if err != nil {
		s.count(func() { v.counts.Failed++ })
		if errors.Is(err, fs.ErrPermission) {
			s.refuse(v, call, packet.AccessBarred, packet.IncomingBarred, err.Error())
		} else {
			s.refuse(v, call, packet.OutOfOrder, packet.NotOperational, err.Error())
		}
		return
	}
	if call.Accept(nil) != nil { // the caller has gone
		s.converse(ctx, call, program, settings.callSettings(), &v.traffic) // only to hang up
		return
	}
	began := time.Now()
	s.count(func() { v.counts.Answered++ })
	s.tellOfCall(v, info, api.ReportKind_REPORT_KIND_SERVICE, "answered with "+cmp.Or(settings.Program, settings.Connect), nil)
	c := s.converse(ctx, call, program, settings.callSettings(), &v.traffic)
	s.tellOfCall(v, info, api.ReportKind_REPORT_KIND_SERVICE, "ended: "+c.ending, map[string]uint64{
		"bytes_in": c.traffic.bytesIn.Load(), "bytes_out": c.traffic.bytesOut.Load(), "breaks": c.traffic.breaks.Load(),
		"message_errors": c.faults, "parity_errors": c.parityErrors, "seconds": uint64(time.Since(began).Seconds()),
	})
}

// converse clears the call if the server is closed.
func (s *Server) converse(ctx context.Context, call *x25.Call, p program, m callSettings, total *traffic) *conversation {
	defer context.AfterFunc(s.ctx, func() { _ = call.Clear(packet.OutOfOrder, packet.MaintenanceAction, nil) })()
	return converse(ctx, call, p, m, total)
}

func (s *Server) refuse(v *service, call *x25.Call, cause packet.ClearCause, diagnostic packet.Diagnostic, why string) {
	s.tellOfCall(v, call.Info(), api.ReportKind_REPORT_KIND_ACCESS_REFUSED, "refused: "+why, nil)
	_ = call.Clear(cause, diagnostic, nil) // only user data can be wrong
}

func (s *Server) tellOfCall(v *service, info x25.Info, kind api.ReportKind, what string, counts map[string]uint64) {
	text := fmt.Sprintf("X25SERVICE %q: call from %s %s", v.counts.Address, cmp.Or(info.Calling, "no address"), what)
	s.tell(&api.Report{Kind: kind, Station: info.Link, Text: text, Counts: counts})
}

// tell reports what a stranger can cause, and so keeps to a rate.
func (s *Server) tell(r *api.Report) {
	if s.reports.Allow() {
		r.Text = report.Printable(r.Text)
		s.report(r)
	}
}

// Counts returns the figures of each service, in the order of their addresses.
func (s *Server) Counts() []Counts {
	s.mu.Lock()
	defer s.mu.Unlock()
	var counts []Counts
	for _, address := range slices.Sorted(maps.Keys(s.services)) {
		v := s.services[address]
		n := v.counts
		n.Active = len(v.calls)
		n.BytesIn, n.BytesOut, n.Breaks = v.traffic.bytesIn.Load(), v.traffic.bytesOut.Load(), v.traffic.breaks.Load()
		counts = append(counts, n)
	}
	return counts
}

// Close clears every call, and waits for the programs to end.
func (s *Server) Close() {
	s.mu.Lock() // so that Configure starts nothing afterward
	s.cancel()
	s.configureListenersLocked(nil)
	s.mu.Unlock()
	defer s.endLife()
	defer time.AfterFunc(shutdownTime, s.endLife).Stop()
	s.workers.Wait()
}
