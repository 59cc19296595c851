// Package station is the Station Level Manager. It keeps the station list,
// opens connections, greets and validates neighbors, and attaches them to the
// router (section 5, STATION LEVEL).
//
// A station has a goal, which commands and the configuration set. Toward it the
// manager makes one attempt at a time, or joins the station to a listener. Each
// connection that results is a session: the user of one dialog.Dialog. A session
// greets, and once attached it passes frames between the dialog and the router
// without taking the manager's lock. What differs between types of station is in
// kind.go, and between lines and circuits in carrier.go.
//
// The Manager's exported methods, and those that a dialog calls, take the manager's
// lock. Every other method needs it held, unless its comment says otherwise.
package station

import (
	"context"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/line"
	"github.com/openbna/bna/internal/queue"
	"github.com/openbna/bna/internal/report"
	"github.com/openbna/bna/internal/report/tap"
	"github.com/openbna/bna/internal/station/dialog"
	"github.com/openbna/bna/internal/wakeup"
	"github.com/openbna/bna/internal/wire"
	"github.com/openbna/bna/internal/wire/buffer"
)

const (
	// initializationLimit bounds the wait for the first attempts at connections.
	initializationLimit = time.Second
	// clearingTime lets an X.25 link take the packets that clear its circuits.
	clearingTime = 50 * time.Millisecond

	leftTheNetwork = "this node left the network"
)

// Router is the level above. It is never called with the manager's lock held,
// nor from within a call to the manager.
type Router interface {
	Attach(link queue.Link, wake func()) *queue.Outlet
	Detach(outlet *queue.Outlet, unacknowledged []*buffer.Buffer)
	NeighborRestart(neighbor wire.NodeAddress)
	Refresh(neighbor wire.NodeAddress)
	Receive(from wire.NodeAddress, frames []*buffer.Buffer)
}

// Options are what a Manager is made with.
type Options struct {
	Router  Router
	Report  report.Sink
	Network line.Network // nil is the real one
	Seed    uint64
	X25     dialog.Group // nil leaves X.25 stations closed
	Sycom   SycomServer  // nil leaves SYCOM stations closed
	Tap     *tap.Tap     // may be nil
}

// Manager is a node's station level, from ENDINIT until it leaves the network.
type Manager struct {
	options     Options
	initialized chan struct{}
	running     sync.WaitGroup

	calling sync.Mutex // orders the calls to the router; taken before mu
	mu      sync.Mutex

	node        *config.Node
	random      *rand.Rand
	stations    map[string]*station
	listeners   map[listenerKey]*listener
	neighbors   map[wire.NodeAddress]*neighbor
	sessions    map[*session]struct{}
	guesses     guesses // of the callers that no listener takes: over X.25 and modems
	routerCalls []func()

	operating, refusing, closed bool
	firstAttempts               int // that initialization still waits for
	initialization, monitor     alarm
	monitorInterval             time.Duration
}

// New returns a station level that waits for Configure.
func New(options Options) *Manager {
	if options.Report == nil {
		options.Report = report.Discard
	}
	return &Manager{
		options:     options,
		initialized: make(chan struct{}),
		node:        config.New(""),
		random:      rand.New(rand.NewPCG(options.Seed, 0)),
		listeners:   map[listenerKey]*listener{},
		neighbors:   map[wire.NodeAddress]*neighbor{},
		sessions:    map[*session]struct{}{},
	}
}

// Configure brings the stations into line with a valid configuration. The first
// call starts initialization. Stations whose attributes have not changed are
// not disturbed.
func (m *Manager) Configure(node *config.Node) {
	m.mu.Lock()
	defer m.release()
	if m.closed {
		return
	}
	first, before := m.stations == nil, m.node
	if first {
		m.stations = map[string]*station{}
	}
	m.node = node
	for name, st := range m.stations {
		if _, kept := node.Stations[name]; !kept {
			delete(m.stations, name)
			st.close("the station was deleted")
		}
	}
	for _, name := range slices.Sorted(maps.Keys(node.Stations)) {
		if st, exists := m.stations[name]; exists {
			st.configure(node.ResolvedStation(name))
		} else {
			m.stations[name] = newStation(m, node.ResolvedStation(name))
		}
	}
	m.placeStandingCalls(before)
	for s := range m.sessions {
		s.revalidate()
	}
	for _, st := range m.sorted() {
		st.pursue()
		if first && st.attempt != nil && st.goal != awaitCalls && st.kind().leadsToNeighbor() {
			st.firstAttempt = true
			m.firstAttempts++
		}
	}
	m.scheduleMonitor()
	if first {
		m.setAlarm(&m.initialization, initializationLimit, m.completeInitialization)
		if m.firstAttempts == 0 {
			m.completeInitialization()
		}
	}
}

// Initialized is closed when station level initialization is complete.
func (m *Manager) Initialized() <-chan struct{} { return m.initialized }

func (m *Manager) completeInitialization() {
	if m.operating {
		return
	}
	m.operating = true
	m.initialization.stop()
	for s := range m.sessions {
		s.announceOperating()
	}
	close(m.initialized)
}

// RefuseNeighbors starts or cancels a shutdown. Attached stations stay, and new
// greetings and calls are refused.
func (m *Manager) RefuseNeighbors(refuse bool) {
	m.mu.Lock()
	defer m.release()
	m.refusing = refuse
	for _, st := range m.sorted() {
		st.pursue()
	}
}

// Close clears every call and waits for the stations to close. When ctx is done
// it stops waiting for neighbors to answer, and hangs up.
func (m *Manager) Close(ctx context.Context) {
	m.mu.Lock()
	m.closed, m.refusing = true, true
	m.initialization.stop()
	m.monitor.stop()
	m.guesses.resume.stop()
	m.mu.Unlock()

	hangUp := func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		for s := range m.sessions {
			s.drop(leftTheNetwork)
		}
	}
	if ctx.Err() != nil {
		hangUp()
	}
	defer context.AfterFunc(ctx, hangUp)()

	// Circuits are cleared while their links can still carry the news.
	circuits := m.closeStations(false)
	for _, s := range circuits {
		<-s.ctx.Done()
	}
	if len(circuits) > 0 {
		wakeup.Sleep(ctx, clearingTime)
	}
	m.closeStations(true)
	m.running.Wait()
	m.callRouter()
}

// closeStations closes the stations that carry X.25 or the others, and returns
// the circuits among them that are still clearing.
func (m *Manager) closeStations(carriers bool) (circuits []*session) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, st := range m.sorted() {
		if st.kind().leadsToNeighbor() == carriers {
			continue
		}
		if s := st.session; s != nil && !s.carrier.outlivesDialog() {
			circuits = append(circuits, s)
		}
		st.close(leftTheNetwork)
	}
	return circuits
}

func (m *Manager) sorted() []*station {
	return slices.SortedFunc(maps.Values(m.stations), byName)
}

// unlock releases the lock, and then makes the calls to the router that were
// decided under it. It is for the station level's own goroutines.
func (m *Manager) unlock() {
	m.mu.Unlock()
	m.callRouter()
}

// release is unlock for calls from above, which must not call back up.
func (m *Manager) release() {
	if len(m.routerCalls) > 0 && !m.closed {
		m.running.Go(m.callRouter)
	}
	m.mu.Unlock()
}

func (m *Manager) callRouter() {
	m.calling.Lock()
	defer m.calling.Unlock()
	m.mu.Lock()
	calls := m.routerCalls
	m.routerCalls = nil
	m.mu.Unlock()
	for _, call := range calls {
		call()
	}
}
