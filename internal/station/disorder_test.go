package station_test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/line/memnet"
	"github.com/openbna/bna/internal/station"
)

var seeds = flag.Int("seeds", 12, "how many random schedules of commands and faults to try")

// Whatever operators and lines have done, stations that are released attach
// again, and the router has seen each link come and go in turn.
func TestStationsRecoverFromAnyCommandsAndFaults(t *testing.T) {
	for seed := range *seeds {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			simulate(t, func(t *testing.T, network *memnet.Network) {
				random := rand.New(rand.NewPCG(uint64(seed), 0))
				names := []string{"TCP", "UDP", "CALL"}
				hub := start(t, network.Host("hub"), 9, listens("TCP", "tcp://:4902"), listens("UDP", "udp://:4902"), answers("CALL"))
				a := start(t, network.Host("a"), 1, dials("TCP", "tcp://hub:4902"), dials("UDP", "udp://hub:4902"), calls("CALL"), outgoing(9, "CALL", 1))
				for range 120 {
					disturb(random, network, []*node{a, hub}[random.IntN(2)], names[random.IntN(len(names))])
					time.Sleep(time.Duration(random.IntN(4)) * time.Millisecond << (4 * random.IntN(3)))
				}

				network.SetBoth("a", "hub", memnet.Faults{})
				for _, n := range []*node{hub, a} {
					n.RefuseNeighbors(false)
					for _, name := range names {
						_ = n.Ready(name) // each fails where there is nothing to undo
						if n.station(name).Manual {
							_, _ = n.ClearCall(0, name)
						}
						_, _ = n.AwaitCall(name)
					}
				}
				time.Sleep(15 * time.Second)
				for _, name := range names {
					_, _ = hub.AwaitCall(name) // in case a call that was ending has closed it
					_, _ = a.EstablishCall(station.Call{By: name})
				}
				time.Sleep(3 * time.Second)
				for _, name := range names {
					a.awaitState(name, attached, 0)
					hub.awaitState(name, attached, 0)
				}
				if near, far := a.queueTo(9).Links(), hub.queueTo(1).Links(); len(near) != len(names) || len(far) != len(names) {
					t.Errorf("the routers have %v and %v", near, far)
				}
			})
		})
	}
}

// disturb does one thing at random. Most commands are refused in most states.
func disturb(random *rand.Rand, network *memnet.Network, n *node, name string) {
	actions := []func(){
		func() { _, _ = n.EstablishCall(station.Call{By: name}) },
		func() { _, _ = n.AwaitCall(name) },
		func() { _, _ = n.ClearCall(0, name) },
		func() { _ = n.Save(name) },
		func() { _ = n.Ready(name) },
		func() { _ = n.Ready(name) },
		func() { _ = n.OpenConnectionPort(name, "") },
		func() { _ = n.CloseConnectionPort(name) },
		func() { _ = n.OpenStationDialog(name) },
		func() { _ = n.CloseStationDialog(name) },
		func() { _ = n.ValidateAndAttach(name) },
		func() { _ = n.Detach(name) },
		func() { n.RefuseNeighbors(random.IntN(4) == 0) },
		func() { n.send(10-n.config.Address, 20, 256) },
		func() { n.change(modify(name, func(s *config.Station) { s.Modulo = 8 << (4 * random.IntN(2)) })) },
		func() { n.change(modify(name, func(s *config.Station) { s.Efficiency = 1 + random.IntN(100) })) },
		func() { network.Reset("a", "hub") },
		func() {
			network.SetBoth("a", "hub", memnet.Faults{
				Latency: time.Duration(random.IntN(20)) * time.Millisecond, Cut: random.IntN(5) == 0,
				Loss: random.Float64() / 8, Duplicate: random.Float64() / 8, Reorder: random.Float64() / 8, Corrupt: random.Float64() / 20,
			})
		},
	}
	actions[random.IntN(len(actions))]()
}
