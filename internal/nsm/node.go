// Package nsm is the Network Services Manager: it joins the levels into a node,
// carries commands down to them and reports up from them, and keeps the phase.
//
// A request passes through these stages, in order:
//
//	plan.go     its commands, and those of the files it loads, are parsed and authorized
//	draft.go    their changes are made to a copy of the configuration, which is validated
//	network.go  the copy is given to the levels, which are started if it ends with ENDINIT
//	execute.go  its operations and inquiries are run, holding no lock
//
// A fault in the first two stages refuses the whole request and changes nothing.
// RELOAD (reload.go) takes the init file through the same stages.
//
// The NSM's own commands are declared in the files commands_*.go. features.go lists
// what stands on the levels, and command.go joins all their commands into one table.
// pipeline.go joins the levels themselves.
package nsm

import (
	"context"
	"errors"
	"math/rand/v2"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"
	"golang.org/x/time/rate"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/auth/certs"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/feature"
	"github.com/openbna/bna/internal/feature/command"
	"github.com/openbna/bna/internal/feature/parts"
	"github.com/openbna/bna/internal/line"
	"github.com/openbna/bna/internal/port"
	"github.com/openbna/bna/internal/report"
	"github.com/openbna/bna/internal/report/tap"
	"github.com/openbna/bna/internal/router"
	"github.com/openbna/bna/internal/wire"
)

// Options are what a node takes from its surroundings.
type Options struct {
	// HostName is the host's name until HOSTNAME changes it; by default the machine's.
	HostName string
	// StateDir is where the host's key is kept, and all else that must outlive the daemon.
	StateDir string
	// Version is what VERSION shows.
	Version string
	// Logger, if set, gets a copy of the log.
	Logger *zap.Logger
	// TLS is the files of the gRPC server, whose expiry the node warns of.
	TLS certs.Files
	// EditInitFile, if set, changes the content of the init file, and of each file that it
	// loads, whenever they are read. The lab moves its lines to free ports with it.
	EditInitFile func([]byte) []byte
	// Seed makes every random choice repeatable; 0 picks one.
	Seed uint64
	// Network carries the lines; nil is the machine's own.
	Network line.Network
}

// Node is one BNA node and its host. Its methods may be called from any goroutine.
type Node struct {
	options  Options
	commands *table
	reports  reports
	// denials keeps a refused caller from flushing the log.
	denials    *rate.Limiter
	portErrors report.Repeats

	// ctx ends at Close.
	ctx     context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup
	closing sync.Once

	// gate is held while the state is changed and the levels are told. It is a
	// channel so that a waiting caller can give up.
	gate   chan struct{}
	state  atomic.Pointer[state]
	random *rand.Rand      // under gate
	warned map[string]bool // the configuration's warnings, as last given; under gate

	ports *port.Level
	tap   tap.Tap

	programs   programs
	alternates alternates
	initFile   initFile
	health     health
	// These are fixed once New has returned.
	parts    parts.Set
	features []feature.Running
}

// state is what commands see. It is replaced, never changed.
type state struct {
	config *config.Node
	phase  api.Phase
	// network is nil before ENDINIT, and once a shutdown is past cancelling.
	network *network
	// entered is set once the node has been in the network, and automatic if the
	// last ENDINIT came from a file.
	entered, automatic bool
	// replaced is closed when there is a newer state.
	replaced chan struct{}
}

// New returns a node that is ISOLATED, and serves local ports.
func New(options Options) (*Node, error) {
	if options.HostName == "" {
		options.HostName = machineHostName()
	}
	if options.Seed == 0 {
		options.Seed = rand.Uint64()
	}
	configuration := config.New(strings.ToUpper(options.HostName))
	if err := configuration.Validate(); err != nil {
		return nil, err
	}
	n := &Node{
		options:  options,
		commands: commandTable(),
		denials:  rate.NewLimiter(rate.Every(time.Second), 20),
		gate:     make(chan struct{}, 1),
		random:   rand.New(rand.NewPCG(options.Seed, 0)),
	}
	n.ctx, n.cancel = context.WithCancel(context.Background())
	n.state.Store(&state{config: configuration, phase: api.Phase_PHASE_ISOLATED, replaced: make(chan struct{})})
	if options.Logger != nil {
		n.mirrorLog(options.Logger)
	}
	if err := n.startPorts(configuration); err != nil {
		n.cancel()
		n.reports.close()
		return nil, err
	}
	n.programs.start(n)
	if err := n.startFeatures(); err != nil {
		n.Close()
		return nil, err
	}
	return n, nil
}

// machineHostName returns the machine's name as a host name.
func machineHostName() string {
	machine, _ := os.Hostname() // an empty name is replaced below
	name, _, _ := strings.Cut(strings.ToUpper(machine), ".")
	name = name[:min(len(name), wire.MaxNameLength)]
	if wire.CheckName(name) != nil {
		return "LOCALHOST"
	}
	return name
}

// Close stops the node at once, telling no neighbor, and leaves no goroutine.
func (n *Node) Close() {
	n.closing.Do(func() {
		n.lock()
		n.cancel()
		n.unlock()
		_ = n.Await(context.Background(), api.Phase_PHASE_ISOLATED) // CONFIGURING has nothing to stop
		n.programs.close()
		n.closeFeatures()
		n.ports.Close()
		n.reports.close()
		n.running.Wait()
	})
}

var errClosed = errors.New("the daemon is stopping")

func (n *Node) lock()   { n.gate <- struct{}{} }
func (n *Node) unlock() { <-n.gate }

// enter takes the gate for a command.
func (n *Node) enter(ctx context.Context) error {
	select {
	case n.gate <- struct{}{}:
	case <-ctx.Done():
		return ctx.Err()
	}
	if n.ctx.Err() != nil {
		n.unlock()
		return errClosed
	}
	return nil
}

// publish replaces the state. The gate is held.
func (n *Node) publish(change func(*state)) {
	old := n.state.Load()
	next := *old
	next.replaced = make(chan struct{})
	change(&next)
	n.state.Store(&next)
	if next.phase != old.phase {
		n.Report(&api.Report{Kind: api.ReportKind_REPORT_KIND_PHASE, Text: phaseReport(next.phase)})
	}
	close(old.replaced)
}

// await waits for a state that is wanted, while one can still come.
func (n *Node) await(ctx context.Context, wanted func(*state) bool) error {
	for s := n.state.Load(); !wanted(s); s = n.state.Load() {
		closed := n.ctx.Done()
		if command.InNetwork.Has(s.phase) {
			closed = nil // the supervisor has yet to leave the network
		}
		select {
		case <-s.replaced:
		case <-closed:
			return errClosed
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

// Await waits until the node is in a phase.
func (n *Node) Await(ctx context.Context, phase api.Phase) error {
	return n.await(ctx, func(s *state) bool { return s.phase == phase })
}

// Phase returns where the node stands toward the network.
func (n *Node) Phase() api.Phase { return n.state.Load().phase }

// Config returns the running configuration, which must not be changed.
func (n *Node) Config() *config.Node { return n.state.Load().config }

// Ports returns the port level, which lives as long as the node.
func (n *Node) Ports() *port.Level { return n.ports }

// Tap returns the point at which every station's frames can be captured.
func (n *Node) Tap() *tap.Tap { return &n.tap }

// Router returns the router, or nil outside the network.
func (n *Node) Router() *router.Router {
	if network := n.state.Load().network; network != nil {
		return network.router
	}
	return nil
}
