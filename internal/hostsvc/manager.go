// Package hostsvc is what the protocols of host services have in common, as
// section 4 of the BNA manual describes them: their ports, the start and end of
// their dialogs, and the admission of users. It is built on ports alone. Each
// protocol has a package below this one.
//
// A protocol sees only Conversations. The initiating host sends Begin, the
// cooperating host admits the user and sends Accept, the protocol's own
// messages follow, and End closes. Where the manual allows one dialog between a
// pair of hosts, all their conversations travel on it, each with its own credit.
package hostsvc

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/files/fault"
	"github.com/openbna/bna/internal/port"
	"github.com/openbna/bna/internal/report"
)

const (
	// answerTimeout bounds the wait for the other host to start or finish a
	// conversation. It allows for a slow line.
	answerTimeout = 5 * time.Minute

	segmentHeaders = 43 // router, port and subport, and the seal
	// maxSegments keeps a message short on a network of small segments, whose
	// lines are slow.
	maxSegments = 16
)

// Service is the cooperating side of a protocol.
type Service struct {
	// Allow is what the user must be allowed before Serve is called. If it is
	// empty, Serve needs no user.
	Allow config.Service
	// Limit, PerUser and Noun are the Quota of its conversations.
	Limit, PerUser int
	Noun           string
	// Serve conducts one conversation. The initiator receives its error.
	Serve func(*Conversation) error
}

// Manager is one host's host services.
type Manager struct {
	ports    *port.Level
	report   report.Sink
	config   atomic.Pointer[config.Node]
	life     context.Context
	stop     context.CancelCauseFunc
	workers  sync.WaitGroup
	counters [protocolCount]counters
	usage    [protocolCount]Usage
	logOns   *throttle
	draining atomic.Bool

	mu       sync.Mutex
	services [protocolCount]Service
	pairs    map[pairKey]*pair
}

// New returns a Manager that answers the six protocols' ports. Until Handle
// gives a protocol its Service, the answer is that it is not supported.
func New(ports *port.Level, cfg *config.Node, sink report.Sink) (*Manager, error) {
	m := &Manager{ports: ports, report: sink, logOns: newThrottle(), pairs: map[pairKey]*pair{}}
	m.life, m.stop = context.WithCancelCause(context.Background())
	m.config.Store(cfg)
	for p := range protocolCount {
		if err := ports.HandleService(p.describe().title, func(_ context.Context, s *port.Subport) { m.answer(p, s) }); err != nil {
			return nil, err
		}
	}
	return m, nil
}

// Handle sets the cooperating side of a protocol.
func (m *Manager) Handle(p Protocol, s Service) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.services[p] = s
}

// Configure replaces the configuration.
func (m *Manager) Configure(cfg *config.Node) { m.config.Store(cfg) }

// Config returns the configuration.
func (m *Manager) Config() *config.Node { return m.config.Load() }

// HostName returns this host's name.
func (m *Manager) HostName() string { return m.Config().HostName }

// Drain says whether the node is leaving the network. It waits for every dialog,
// so the shared ones then close as soon as they are unused.
func (m *Manager) Drain(draining bool) {
	m.draining.Store(draining)
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, p := range m.pairs {
		if p.dialog != nil {
			p.dialog.awaitIdle()
		}
	}
}

// Close aborts every conversation, and waits for the services to return.
func (m *Manager) Close() {
	m.mu.Lock()
	m.stop(fault.New(fault.Unreachable, "host %s is stopping", m.HostName()))
	m.mu.Unlock()
	m.workers.Wait()
}

// Go runs work in the background, unless the Manager is closed. Close ends its
// context, and waits for it.
func (m *Manager) Go(work func(context.Context)) {
	if m.enter() {
		go func() {
			defer m.workers.Done()
			work(m.life)
		}()
	}
}

// Report passes on a report that belongs to no conversation.
func (m *Manager) Report(r *api.Report) { m.report(r) }

// enter counts a worker, who must call workers.Done, unless the Manager is closed.
func (m *Manager) enter() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.life.Err() != nil {
		return false
	}
	m.workers.Add(1)
	return true
}
