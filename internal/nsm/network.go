package nsm

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/feature/command"
	"github.com/openbna/bna/internal/hostsvc/sycom"
	"github.com/openbna/bna/internal/router"
	"github.com/openbna/bna/internal/station"
	"github.com/openbna/bna/internal/wakeup"
)

const (
	// closeTimeout bounds the farewells to the neighbors.
	closeTimeout = 3 * time.Second
	// drainPause is how long NET- waits to see whether any dialog holds it up.
	drainPause = 250 * time.Millisecond
)

// network is one stay in the network, from ENDINIT to the end of shutdown.
type network struct {
	*pipeline
	stations *station.Manager

	routing chan struct{} // closed by the router when its node-up wait ends
	wake    chan struct{} // tells the supervisor that drained was replaced

	// These are under the gate.
	settled bool
	drained <-chan struct{} // during a shutdown; closed by the port level
}

var errNotInNetwork = errors.New("NOT IN NETWORK MODE")

// network returns the levels for a command that needs them. They may be closed
// at any moment, and then refuse what is asked.
func (n *Node) network() (*network, error) {
	if network := n.state.Load().network; network != nil {
		return network, nil
	}
	return nil, errNotInNetwork
}

// commit makes a valid draft the node's state. The gate is held.
func (n *Node) commit(d *command.Draft) {
	n.health.committing.Lock()
	defer n.health.committing.Unlock()
	current := n.state.Load().network
	starting := current == nil && d.Phase == api.Phase_PHASE_INITIALIZING
	n.publish(func(s *state) {
		s.config, s.entered, s.automatic = d.Config, d.Entered, d.Automatic
		if !starting {
			s.phase = d.Phase
		}
	})
	n.ports.Configure(d.Config)
	n.rereadFeatures(d.Names)
	n.configureFeatures(d.Config)
	n.programs.withdrawStale(d.Names)
	n.programs.configure(d.Config)
	n.alternates.configure(n, d.Config)
	switch {
	case starting:
		n.join()
	case current != nil:
		current.router.Configure(d.Config)
		current.stations.Configure(d.Config)
	}
}

// join starts the router and the station level. The gate is held.
func (n *Node) join() {
	c := n.Config()
	net := &network{routing: make(chan struct{}), wake: make(chan struct{}, 1)}
	net.pipeline = startPipeline(n.ports, router.Options{
		Config:    c,
		Report:    n.Report,
		Operating: func() { close(net.routing) },
		Seed:      n.random.Uint64(),
	})
	n.ports.Join(net.router)
	n.beginFeatures()
	net.stations = station.New(station.Options{
		Router:  net.pipeline,
		Report:  n.Report,
		Network: n.options.Network,
		Seed:    n.random.Uint64(),
		X25:     n.X25(),
		Sycom:   Part[*sycom.Server](n),
		Tap:     &n.tap,
	})
	n.publish(func(s *state) { s.network, s.phase = net, api.Phase_PHASE_INITIALIZING })
	n.Report(&api.Report{Kind: api.ReportKind_REPORT_KIND_COMMAND, Text: fmt.Sprintf(
		"ENDINIT as %s #%d with NMSS %d, MAXHC %d, MAXRF %d, node resistance %d; listed hosts %v and nodes %v",
		c.HostName, c.Address, c.SegmentSize, c.MaxHopCount, c.MaxResistance, c.NodeResistance,
		c.Hosts.Nodes(), slices.Sorted(maps.Keys(c.Nodes)))})
	net.router.Start()
	net.stations.Configure(c)
	n.running.Go(func() {
		n.supervise(net)
		n.leave(net)
	})
}

// supervise moves the node to OPERATING, and returns when it must leave.
func (n *Node) supervise(net *network) {
	initialized, routing := net.stations.Initialized(), net.routing
	var drained <-chan struct{}
	for {
		select {
		case <-initialized:
			initialized = nil
		case <-routing:
			routing = nil
		case <-net.wake:
		case <-drained:
			return
		case <-n.ctx.Done():
			return
		}
		n.lock()
		drained, net.settled = net.drained, initialized == nil && routing == nil
		if net.settled && n.Phase() == api.Phase_PHASE_INITIALIZING {
			n.publish(func(s *state) { s.phase = api.Phase_PHASE_OPERATING })
		}
		n.unlock()
	}
}

// leave stops the levels in the manual's order. After Close it waits for nothing.
func (n *Node) leave(net *network) {
	n.lock()
	n.publish(func(s *state) { s.network, s.phase = nil, api.Phase_PHASE_SHUTTING_DOWN })
	n.ports.Leave()
	n.unlock()

	if n.ctx.Err() == nil {
		net.router.Shutdown(n.ctx)
	}
	ctx, cancel := context.WithTimeout(n.ctx, closeTimeout)
	defer cancel()
	net.stations.Close(ctx)
	net.stop()

	n.lock()
	defer n.unlock()
	n.drainFeatures(false)
	n.publish(func(s *state) { s.phase = api.Phase_PHASE_ISOLATED })
}

// beginShutdown is NET-, or NET- NOW, without the wait.
func (n *Node) beginShutdown(ctx context.Context, now bool) error {
	if err := n.enter(ctx); err != nil {
		return err
	}
	defer n.unlock()
	switch s := n.state.Load(); {
	case s.phase == api.Phase_PHASE_CONFIGURING:
		n.publish(func(s *state) { s.phase = api.Phase_PHASE_ISOLATED })
	case s.network != nil:
		n.publish(func(s *state) { s.phase = api.Phase_PHASE_SHUTTING_DOWN })
		n.setDraining(s.network, true)
		s.network.awaitDrained(n.ports.Shutdown(now))
	}
	return nil
}

func (n *Node) setDraining(net *network, draining bool) {
	net.stations.RefuseNeighbors(draining)
	n.drainFeatures(draining)
}

func (net *network) awaitDrained(drained <-chan struct{}) {
	net.drained = drained
	wakeup.Send(net.wake)
}

// shutDown answers NET- and NET- NOW. Unless dialogs hold the shutdown up it
// answers when that is over, so that the next command can be NET+.
func (n *Node) shutDown(ctx context.Context, id caller.Identity, now bool) (*api.ExecuteResponse, error) {
	if err := n.beginShutdown(ctx, now); err != nil {
		return nil, err
	}
	waiting := command.Done("NODE IS SHUTTING DOWN when its dialogs with other hosts have ended. PORTS lists them; NET- NOW ends them; NET- CANCEL stays in the network.")
	if id.Host != "" {
		return waiting, nil // the answer itself needs one of those dialogs
	}
	if !now {
		pause, cancel := context.WithTimeout(ctx, drainPause)
		defer cancel()
		if n.await(pause, func(s *state) bool { return s.network == nil }) != nil {
			return waiting, ctx.Err()
		}
	}
	if err := n.await(ctx, shutdownIsOver); err != nil {
		return nil, err
	}
	return command.Done(phaseReport(n.Phase())), nil
}

func shutdownIsOver(s *state) bool { return s.phase != api.Phase_PHASE_SHUTTING_DOWN }

func (n *Node) cancelShutdown(ctx context.Context) (*api.ExecuteResponse, error) {
	if err := n.enter(ctx); err != nil {
		return nil, err
	}
	defer n.unlock()
	net := n.state.Load().network
	if net == nil || net.drained == nil || n.ports.CancelShutdown() != nil {
		return nil, errors.New("SHUTDOWN CANNOT BE CANCELLED: it has gone too far")
	}
	net.awaitDrained(nil)
	n.setDraining(net, false)
	phase := api.Phase_PHASE_INITIALIZING
	if net.settled {
		phase = api.Phase_PHASE_OPERATING
	}
	n.publish(func(s *state) { s.phase = phase })
	return command.Done(phaseReport(phase)), nil
}

// Shutdown takes the node out of the network: as NET- until ctx ends, and then as
// NET- NOW.
func (n *Node) Shutdown(ctx context.Context) {
	if n.beginShutdown(ctx, false) == nil && n.Await(ctx, api.Phase_PHASE_ISOLATED) == nil {
		return
	}
	if n.beginShutdown(n.ctx, true) == nil {
		_ = n.await(n.ctx, shutdownIsOver) // fails only if the node was closed meanwhile
	}
}
