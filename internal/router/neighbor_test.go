package router

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/queue"
	"github.com/openbna/bna/internal/router/bias"
	"github.com/openbna/bna/internal/wire"
	"github.com/openbna/bna/internal/wire/buffer"
)

const routerError = api.ReportKind_REPORT_KIND_ROUTER_ERROR

func TestWorkingResistance(t *testing.T) {
	simulate(t, func(w *network) {
		check := func(want int) {
			w.Helper()
			w.run(time.Second)
			w.expectRoute(1, 2, fmt.Sprint("2:1/", want))
			w.expectRoute(2, 1, fmt.Sprint("1:1/", want))
			expect(w, "neighbor table", int(w.node(1).Neighbors().Neighbors[0].Resistance), want)
		}
		first := w.join(1, 2, 9600)
		check(225)
		w.join(1, 2, 9600)
		check(112)
		w.node(2).configure(func(c *config.Node) { c.Resistances[1] = 500 })
		check(500)
		w.node(2).configure(func(c *config.Node) { c.Resistances[1] = 5 })
		check(112) // the larger of the two ends'
		first.cut()
		check(225)
		expect(w, "routes interrupted", w.node(1).Counters().HoldDowns, 0)
	})
}

func TestUpdatesLostOrLateOnAParallelLink(t *testing.T) {
	for _, late := range []bool{false, true} {
		simulate(t, func(w *network) {
			updates, other := w.line(2, 1, fast), w.line(2, 1, fast)
			w.attach(updates, other, other.far, updates.far) // node 1 sends its own on the other
			beyond := w.join(2, 3, fast)
			w.run(time.Second)
			updates.silent, updates.delay = !late, 500*time.Millisecond
			beyond.cut()
			w.run(10 * time.Millisecond)
			want := "none"
			if late {
				w.attach(beyond, beyond.far)
				want = "2:2/3"
			}
			updates.flying = updates.flying[:1]
			updates.silent = true
			updates.detach()
			w.run(100 * time.Millisecond)
			w.expectRoute(1, 3, want)
			w.run(time.Second)
			w.expectRoute(1, 3, "none") // by now the old update has come off the failed link
			updates.far.detach()
			w.run(100 * time.Millisecond)
			w.expectRoute(1, 3, want)
		})
	}
}

func TestLinkChangeMayOvertakeTheAttach(t *testing.T) {
	simulate(t, func(w *network) {
		n := w.node(1)
		itself := wire.NetChange{{Node: 2, Reachable: true}}
		n.hear(2, itself)
		n.hear(2, linkChange(wire.TopologicalChange))
		n.hear(2, itself)
		expect(w, "updates out of order", n.Counters().Discarded["out_of_order"], 2)
		expect(w, "neighbors", len(n.Neighbors().Neighbors), 0)
		w.attach(w.line(1, 2, fast))
		n.hear(2, itself)
		w.expectRoute(1, 2, "2:1/1")
	})
}

func TestLostLinkChangeIsAskedFor(t *testing.T) {
	simulate(t, func(w *network) {
		e := w.join(1, 2, fast)
		e.silent, e.far.silent = true, true
		w.run(time.Second)
		e.silent, e.far.silent, e.flying, e.far.flying = false, false, nil, nil
		w.run(2 * time.Second)
		w.checkShortestPaths(2)
	})
}

func TestVersionNegotiation(t *testing.T) {
	simulate(t, func(w *network) {
		n := w.node(1)
		w.attach(w.line(1, 2, fast))
		for _, c := range []struct {
			mask uint32
			want string
		}{{0x800000, "none"}, {0x400000, "2:1/1"}, {0, "none"}} {
			change := linkChange(wire.TopologicalChange)
			change.Version = wire.Version{Protocol: 3, Compatibility: c.mask}
			n.hear(2, change)
			n.hear(2, wire.NetChange{{Node: 2, Reachable: true}})
			w.expectRoute(1, 2, c.want)
		}
		expect(w, "reports", len(n.reported(routerError, "speaks router protocol 3")), 2)
	})
}

func TestNodeUpWaitIsCapped(t *testing.T) {
	simulate(t, func(w *network) {
		start, n := time.Now(), w.node(1)
		w.node(3)
		flapping := w.line(1, 2, fast)
		for range 9 {
			w.attach(flapping, flapping.far)
			w.run(100 * time.Millisecond)
			flapping.cut()
		}
		w.attach(flapping, flapping.far)
		w.run(99 * time.Millisecond)
		expect(w, "entries sent while starting", n.Counters().NetChangeEntriesSent, 0)
		w.run(time.Second)
		expect(w, "wait beside a flapping neighbor", n.operating.Sub(start), time.Second)
		expect(w, "wait alone", w.node(3).operating.Sub(start), 200*time.Millisecond)
		w.checkShortestPaths(3)
	})
}

func TestNeighborRestart(t *testing.T) {
	// In 3 - 1 - 2 - 4, node 2 starts afresh without 1 having seen it stop.
	restart := func(w *network) {
		w.join(3, 1, fast)
		w.join(1, 2, fast)
		w.join(2, 4, fast)
		w.run(time.Second)
		w.node(1).NeighborRestart(2)
		w.kill(2)
		w.node(3).send(2, "kept")
		w.node(3).send(4, "kept")
		w.run(1500 * time.Millisecond)
		w.expectRoute(3, 4, "1:3/5")
		expect(w, "restarting", w.node(1).Neighbors().Neighbors[0].Restarting, true)
	}
	simulate(t, func(w *network) {
		restart(w)
		w.node(2).configure(func(c *config.Node) { c.NodeUpTimeout = 100 * time.Millisecond })
		w.join(1, 2, fast)
		w.run(400 * time.Millisecond)
		expect(w, "delivered", fmt.Sprint(w.node(2).delivered), "[3:kept]")
		expect(w, "paths to node 2 that node 3 heard of", len(w.node(3).heard(2)), 1)
		w.run(time.Minute)
		w.checkShortestPaths(4) // the new node 2 has no line to node 4
	})
	simulate(t, func(w *network) {
		restart(w)
		w.attach(w.line(1, 2, fast))
		w.node(1).hear(2, linkChange(wire.TopologicalChange))
		w.node(1).NeighborRestart(2) // must not lengthen the wait
		w.run(510 * time.Millisecond)
		w.expectRoute(3, 2, "none")
	})
}

func TestRouterValidation(t *testing.T) {
	simulate(t, func(w *network) {
		n := w.node(1)
		n.configure(func(c *config.Node) {
			c.Validation.Router = true
			c.Hosts.Put(2, config.Host{Name: "B"})
			c.Hosts.Put(9, config.Host{Name: "I"})
		})
		w.join(1, 2, fast)
		w.join(2, 3, fast)
		w.join(2, 4, fast)
		check := func(want string) {
			w.Helper()
			w.run(2 * time.Second)
			got := ""
			for _, r := range n.Routes().Routes {
				got += fmt.Sprintf("%d:%v ", r.Node, r.Reachable)
			}
			expect(w, "routes", got, want)
		}
		check("2:true 9:false ")
		expect(w, "reports", len(n.reported(routerError, "advertises node #3")), 1)
		n.configure(func(c *config.Node) { c.Nodes[3] = struct{}{} })
		check("2:true 3:true 9:false ")
		n.configure(func(c *config.Node) { c.Validation.Router = false })
		check("2:true 3:true 4:true 9:false ")
		n.configure(func(c *config.Node) { c.Validation.Router = true })
		check("2:true 3:true 9:false ")
		expect(w, "the port level heard that node 4 is gone", n.heardLost(4), true)
	})
}

func TestRefreshMendsATable(t *testing.T) {
	simulate(t, func(w *network) {
		w.join(1, 2, fast)
		w.run(time.Second)
		w.node(1).hear(2, wire.NetChange{{Node: 2}})
		w.node(2).hear(1, wire.NetChange{{Node: 1}})
		w.expectRoute(1, 2, "none")
		expect(w, "REFRESH of a stranger", fmt.Sprint(w.node(1).Refresh(7)), "node #7 is not a neighbor")
		expect(w, "REFRESH", w.node(1).Refresh(2), nil)
		w.run(time.Second)
		w.checkShortestPaths(2)
	})
}

func TestShutdown(t *testing.T) {
	simulate(t, func(w *network) {
		w.sample(true)
		stopped := make(chan time.Duration, 1)
		go func(n *node, start time.Time) {
			n.Shutdown(w.Context())
			stopped <- time.Since(start)
		}(w.node(1), time.Now())
		w.node(4).send(2, "on its way")
		w.run(400 * time.Millisecond)
		if took := <-stopped; took > 200*time.Millisecond {
			w.Errorf("shutdown took %v", took)
		}
		expect(w, "delivered", fmt.Sprint(w.node(2).delivered), "[4:on its way]")
		w.run(time.Minute)
		w.expectRoute(2, 4, "5:2/704")
		w.expectRoute(2, 1, "none")
		w.node(1).Close()
		expect(w, "the port level heard of Close", w.node(1).heardLost(3), true)
	})
}

func TestFloodOfRoutesIsForgotten(t *testing.T) {
	simulate(t, func(w *network) {
		n := w.node(1)
		flooder := w.join(1, 2, fast)
		w.run(time.Second)
		flooder.freeAt = time.Now().Add(time.Hour) // it reads nothing
		for round := range 4 {
			for first := 10; first < 5000; first += 250 {
				change := make(wire.NetChange, 250)
				for i := range change {
					change[i] = wire.NetChangeEntry{Node: address(first + i), Reachable: true, Resistance: uint16(round)}
				}
				n.hear(2, change)
			}
		}
		w.run(100 * time.Millisecond)
		expect(w, "reachable", n.Counters().Reachable, 5001)
		if reports := len(n.reported(api.ReportKind_REPORT_KIND_NODE_REACHABLE, "")); reports > routeBurst+routeRate {
			w.Errorf("%d reports", reports)
		}
		flooder.cut()
		w.run(3 * time.Minute)
		if left := n.Counters().Unreachable; left > bias.MaxUnreachable {
			w.Errorf("%d nodes are remembered", left)
		}
	})
}

// Whatever a neighbor and its stations did before, a clean link ends in the right tables.
func TestWellFormedEventsInAnyOrder(t *testing.T) {
	for seed := range *seeds {
		simulate(t, func(w *network) {
			random := rand.New(rand.NewPCG(seed, 1))
			n := w.node(1)
			w.join(1, 3, fast)
			someone := func() address { return address(1 + random.IntN(5)) }
			ends := []*end{w.line(1, 2, fast), w.line(1, 2, 9600)}
			for range 300 {
				switch e := ends[random.IntN(2)]; random.IntN(9) {
				case 0:
					if e.outlet == nil {
						w.attach(e)
					} else {
						e.detach()
					}
				case 1:
					n.NeighborRestart(2)
				case 2, 3:
					n.hear(2, linkChange(wire.LinkChangeCause(1+random.IntN(4))))
				case 4, 5:
					n.hear(2, wire.NetChange{{Node: someone(), Reachable: random.IntN(3) > 0, Hops: uint8(random.IntN(40)), Resistance: uint16(random.IntN(9))}})
				case 6:
					units := []wire.RouterControlUnit{
						wire.Trace{Receiver: someone()}, wire.TraceStart{Destination: someone()},
						wire.TraceResult{Source: someone(), Destination: someone()}, wire.NetChange{},
					}
					n.Receive(2, []*buffer.Buffer{queue.ControlFrame(someone(), someone(), units[random.IntN(4)])})
				case 7:
					n.send(someone(), "data")
				default:
					w.run(time.Duration(random.IntN(1<<random.IntN(13))) * time.Millisecond)
				}
			}
			for _, e := range ends {
				if e.outlet != nil {
					e.detach()
				}
			}
			w.join(1, 2, fast)
			w.run(time.Minute)
			w.checkShortestPaths(5)
			expect(w, "queued bytes", n.Counters().QueuedBytes, 0)
		})
	}
}

func TestAQuietNeighborsPenaltyFollowsTheTables(t *testing.T) {
	t.Run("a second neighbor comes", func(t *testing.T) {
		simulate(t, func(w *network) {
			only := w.join(1, 2, fast)
			w.join(2, 3, fast)
			w.run(time.Second)
			only.outlet.SetQuiet(true)
			w.join(1, 3, 9600)
			w.run(time.Second)
			w.expectRoute(1, 3, "3:1/225")
			w.expectRoute(1, 2, "3:1/227")
			only.outlet.SetQuiet(false)
			w.run(time.Second)
			w.expectRoute(1, 2, "2:1/1")
		})
	})
	t.Run("MAXRESISTANCEFACTOR falls", func(t *testing.T) {
		simulate(t, func(w *network) {
			quiet := w.join(1, 2, fast)
			w.join(1, 3, fast)
			w.run(time.Second)
			quiet.outlet.SetQuiet(true)
			w.node(1).configure(func(c *config.Node) { c.MaxResistance = 1000 })
			w.run(time.Second)
			w.expectRoute(1, 2, "2:1/1")
		})
	})
}
