package nsm

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/feature/meter"
)

// HealthTimeout is how long the parts of a node have, together, to answer CheckHealth.
const HealthTimeout = 5 * time.Second

// health is the state of the health check.
type health struct {
	// committing is held while the levels are given a configuration. The check takes it
	// in place of the gate, which a long file may rightly hold for longer than the timeout.
	committing sync.Mutex
	// round is the check in progress. Callers share it, so that a node that is stuck
	// gathers one waiting goroutine however often it is asked.
	round atomic.Pointer[round]
}

// round is one pass over the probes.
type round struct {
	asking atomic.Pointer[string]
	done   chan struct{}
}

// probe returns only if a part of the node can still do work.
type probe struct {
	part string
	ask  func()
}

// probes take each level's lock, and wait for the pipeline's stages to take their turn.
// They ask nothing of a neighbor: a line that is down is no reason to restart a node.
func (n *Node) probes() []probe {
	probes := []probe{
		{"the log", func() { n.Log(caller.System(), 0) }},
		{"the port level", func() { n.ports.Statistics() }},
		{"the X.25 packet level", func() { n.X25().Links() }},
	}
	if net := n.state.Load().network; net != nil {
		probes = append(probes,
			probe{"the router", func() { net.router.Neighbors(); net.toRouter.Flush() }},
			probe{"the way from the router to the port level", net.toPorts.Flush},
			probe{"the station level", func() { net.stations.Stations() }})
	}
	return append(probes,
		probe{"a host service or another feature", func() { n.CollectFeatures(meter.New(func(meter.Sample) {})) }},
		probe{"a change of configuration", func() { n.health.committing.Lock(); defer n.health.committing.Unlock() }})
}

// CheckHealth asks each level in turn, and names the one that has not answered
// within HealthTimeout.
func (n *Node) CheckHealth(ctx context.Context) error { return n.health.check(ctx, n.probes()) }

func (h *health) check(ctx context.Context, probes []probe) error {
	r := h.join(probes)
	timeout := time.NewTimer(HealthTimeout)
	defer timeout.Stop()
	select {
	case <-r.done:
		return nil
	case <-timeout.C:
		return fmt.Errorf("%s has not answered in %v", *r.asking.Load(), HealthTimeout)
	case <-ctx.Done():
		return ctx.Err()
	}
}

// join returns the round in progress, and begins one if there is none.
func (h *health) join(probes []probe) *round {
	r := &round{done: make(chan struct{})}
	r.asking.Store(&probes[0].part)
	for !h.round.CompareAndSwap(nil, r) {
		if earlier := h.round.Load(); earlier != nil {
			return earlier
		}
	}
	go func() {
		for i := range probes {
			r.asking.Store(&probes[i].part)
			probes[i].ask()
		}
		h.round.Store(nil)
		close(r.done)
	}()
	return r
}
