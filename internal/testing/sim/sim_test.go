package sim

import (
	"context"
	"fmt"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/openbna/bna/api"
)

const (
	// settleLimit bounds the wait for routes, greetings and the release of what was held.
	settleLimit = time.Minute
	// finishLimit bounds the time that conversations take after the last fault.
	finishLimit = 10 * time.Minute
	// quietTime is how long a settled network is watched for changes.
	quietTime = 2 * time.Second
)

// In this seed a node restarts in less than one of its lines' delay. The order of
// goroutines decides whether an old answer then arrives, so it is run many times.
func TestANodeThatRestartsAtOnceIsNotItsOwnDuplicate(t *testing.T) {
	for range 15 {
		t.Run("", func(t *testing.T) { simulate(t, 246, plainPlan(246), tally{}) })
	}
}

// In this seed a datagram line of modulo 8 delays a routing update for a whole cycle of its numbers.
func TestAnOldRoutingUpdateThatIsTakenForNewIsPutRight(t *testing.T) {
	simulate(t, 32681, newPlan(32681), tally{})
}

func simulate(t *testing.T, seed uint64, p *plan, sum tally) {
	defer watch(seed, p)()
	defer func() {
		// A bubble panics if it ends with goroutines still waiting.
		if problem := recover(); problem != nil {
			t.Errorf("leak: %v", problem)
		}
		if t.Failed() || *frames {
			t.Logf("seed %d, with times from when the network first settled:\n%v\nto rerun: go test ./internal/testing/sim -run Simulation -seed %d -seeds 1 -count 20 -failfast [-frames]", seed, p, seed)
		}
	}()
	synctest.Test(t, func(t *testing.T) { p.run(startNetwork(t, seed, p.layout), sum) })
}

func (p *plan) run(n *network, sum tally) {
	n.settle()
	idle := n.holdings()
	n.began = time.Now()

	weather, people := newStorm(n), &society{network: n, plan: p}
	ctx, cancel := context.WithTimeout(n.t.Context(), p.calm()+finishLimit)
	defer cancel()
	var users sync.WaitGroup
	var deliveries []*delivery
	for i, e := range p.errands {
		d := weather.prepare(i, e)
		deliveries = append(deliveries, d)
		users.Go(func() { d.run(ctx) })
	}
	for i := range p.conversations {
		users.Go(func() { people.converse(ctx, i) })
	}
	for _, r := range p.reloads {
		users.Go(func() { weather.reload(r) })
	}
	weather.blow(p.faults)
	users.Wait()
	checkPromise(people, weather, sum)

	n.settle()
	for i := range n.nodes {
		n.ping(i, (i+1)%len(n.nodes))
	}
	n.eventually(settleLimit, n.holdsNoMoreThan(idle))
	n.checkQuiet()
	for _, d := range deliveries {
		d.check(sum)
	}
	sum.add(weather, p)

	n.kill(p.casualty)
	n.eventually(settleLimit, n.routesAreBest(n.linksWithout(p.casualty)))
}

// settle waits until the network is whole, and routes by the best paths.
func (n *network) settle() time.Duration {
	n.t.Helper()
	routesAreBest := n.routesAreBest(everyLink)
	return n.eventually(settleLimit, func() error {
		if err := n.hostsAreUp(); err != nil {
			return err
		}
		return routesAreBest()
	})
}

// checkQuiet checks that the network comes to rest: no link flaps, and no route changes.
func (n *network) checkQuiet() {
	n.eventually(settleLimit, func() error {
		changes := func() uint64 { return n.entriesSent() + n.stationTotal((*api.StationCounts).GetDetaches) }
		before := changes()
		if time.Sleep(quietTime); changes() != before {
			return fmt.Errorf("routes: the network does not come to rest")
		}
		return n.routesAreBest(everyLink)()
	})
}

func (t tally) add(s *storm, p *plan) {
	t[seedsRun]++
	t[faultsStruck] += len(s.history)
	t[reloadsEntered] += len(p.reloads)
	t[virtualSeconds] += int(s.now().Round(time.Second).Seconds())
	t[resentByLinks] += int(s.stationTotal((*api.StationCounts).GetRetransmissions))
	t[damagedFrames] += int(s.stationTotal((*api.StationCounts).GetFcsFailures))
	for i := range s.nodes {
		t[resentBySubports] += int(s.node(i).Ports().Statistics().Retransmissions)
	}
	for _, k := range s.links {
		switch k.kind {
		case switched, fullDuplex:
			t[switchedLinks]++
		case permanentCircuit, virtualCall:
			t[x25Links]++
		}
	}
}
