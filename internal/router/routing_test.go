package router

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"runtime"
	"testing"
	"time"

	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/queue"
	"github.com/openbna/bna/internal/router/bias"
	"github.com/openbna/bna/internal/wire"
)

var (
	seeds = flag.Uint64("seeds", 60, "how many random networks to try")
	size  = flag.Int("nodes", 100, "the size of the large network")
)

func TestSampleNetwork(t *testing.T) {
	simulate(t, func(w *network) {
		w.sample(false)
		first := map[[2]address]string{}
		w.tap = func(from, to address, unit wire.RouterControlUnit) {
			if _, ok := unit.(wire.NetChange); ok && first[[2]address{from, to}] == "" {
				first[[2]address{from, to}] = unit.String()
			}
		}
		w.addNode5()
		const fromNode5 = "NETCHANGE [#1 2/437, #2 1/479, #3 1/255, #4 1/255, #5 0/0]"
		for pair, want := range map[[2]address]string{ // figure 5-16
			{3, 5}: "NETCHANGE [#1 2/610, #2 1/235, #4 3/732, #3 0/0]",
			{4, 5}: "NETCHANGE [#1 1/182, #2 2/417, #3 3/792, #4 0/0]",
			{2, 5}: "NETCHANGE [#1 1/375, #3 1/375, #4 2/497, #2 0/0]",
			{5, 2}: fromNode5, {5, 3}: fromNode5, {5, 4}: fromNode5,
		} {
			expect(w, fmt.Sprint("first update ", pair), first[pair], want)
		}
		for to, want := range map[address]string{
			1: "1:1/225 [1:1/225 3:3/835 5:3/886]",
			3: "3:1/225 [1:3/835 3:1/225 5:2/704]",
			4: "1:2/347 [1:2/347 3:3/715 5:2/704]",
			5: "5:1/449 [1:3/642 3:2/460 5:1/449]",
		} {
			current, all := w.node(2).route(to)
			expect(w, fmt.Sprint("node 2's routings to ", to), fmt.Sprint(current, " ", all), want)
		}
	})
}

const far = 1 << 28

// shortestPaths runs Floyd and Warshall's algorithm on nodes 1 to count.
func (w *network) shortestPaths(count int) (links, resistance, hops [][]int, own []int) {
	matrix := func() [][]int {
		m := make([][]int, count+1)
		for i := range m {
			for j := range m {
				m[i] = append(m[i], far*min(1, max(i-j, j-i)))
			}
		}
		return m
	}
	links, resistance, hops = matrix(), matrix(), matrix()
	rates := map[[2]address]float64{}
	for _, e := range w.ends {
		if e.outlet != nil {
			rates[[2]address{e.node.self, e.link.Neighbor}] += float64(e.link.Speed) * 0.95
		}
	}
	for pair, rate := range rates {
		a, b := pair[0], pair[1]
		links[a][b] = max(1, int(256*8000/rate+0.5))
		resistance[a][b], hops[a][b] = links[a][b], 1
	}
	own = make([]int, count+1)
	for k, n := range w.nodes {
		own[k] = int(n.config.NodeResistance)
		for i := range resistance {
			for j := range resistance {
				resistance[i][j] = min(resistance[i][j], resistance[i][k]+own[k]+resistance[k][j])
				hops[i][j] = min(hops[i][j], hops[i][k]+hops[k][j])
			}
		}
	}
	return links, resistance, hops, own
}

// checkShortestPaths checks every table, and what every port level last heard.
func (w *network) checkShortestPaths(count int) {
	w.Helper()
	links, resistance, hops, own := w.shortestPaths(count)
	for a, n := range w.nodes {
		got := make([]queue.Path, count+1)
		for _, r := range n.Routes().Routes {
			if r.Reachable {
				got[r.Node] = queue.Path{Reachable: true, Via: address(r.Via), Hops: uint8(r.Hops), Resistance: uint16(r.Resistance), SegmentSize: 256}
			}
		}
		for b, path := range got {
			ok := !path.Reachable
			if b != int(a) && hops[a][b] < far {
				through := links[a][path.Via]
				if int(path.Via) != b {
					through += own[path.Via] + resistance[path.Via][b]
				}
				ok = int(path.Hops) == hops[a][b] && int(path.Resistance) == resistance[a][b] && through == resistance[a][b]
			}
			told := append([]queue.Path{{}}, n.heard(address(b))...)
			if !ok || told[len(told)-1] != path {
				w.Fatalf("%d to %d: %+v, want %d/%d; the port level heard %+v", a, b, path, hops[a][b], resistance[a][b], told)
			}
		}
	}
}

func TestRandomNetworksSettleOnShortestPaths(t *testing.T) {
	for seed := range *seeds {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			simulate(t, func(w *network) {
				w.random = rand.New(rand.NewPCG(seed, 0))
				w.jitter = []int{0, 5, 40, 300}[seed%4]
				count := 3 + w.random.IntN(8)
				for range count + w.random.IntN(2*count) {
					if a, b := 1+w.random.IntN(count), 1+w.random.IntN(count); a != b {
						w.join(address(a), address(b), []uint64{4800, 9600, 56000, fast, fast, fast}[w.random.IntN(6)])
					}
				}
				for range 4 {
					w.run(time.Minute)
					w.checkShortestPaths(count)
					before := w.entriesSent()
					w.run(time.Hour)
					expect(w, "entries sent by a settled network", w.entriesSent(), before)
					w.disturb()
				}
			})
		})
	}
}

// disturb fails and mends lines, whose two ends notice at different times.
func (w *network) disturb() {
	pause := func() { w.run(time.Duration(w.random.IntN(1<<w.random.IntN(10))) * time.Millisecond) }
	for range min(len(w.ends), 1+w.random.IntN(8)) {
		switch e := w.ends[w.random.IntN(len(w.ends))]; {
		case w.random.IntN(5) == 0:
			e.node.configure(func(c *config.Node) { c.NodeResistance = uint16(w.random.IntN(200)) })
		case e.outlet == nil:
			w.attach(e)
			pause()
			w.attach(e.far)
		default:
			e.silent, e.far.silent = w.random.IntN(2) == 0, w.random.IntN(2) == 0
			pause()
			e.detach()
			pause()
			e.far.detach()
			e.flying, e.far.flying = nil, nil
		}
		pause()
	}
}

// A triangle, a fourth node on a fast link, and a slow spare path to it.
func TestFailoverDoesNotCountUpward(t *testing.T) {
	for _, c := range []struct {
		delay, within time.Duration
		spareFrom     address
	}{
		{0, 200 * time.Millisecond, 1}, {0, 300 * time.Millisecond, 3},
		{150 * time.Millisecond, 4 * time.Second, 1}, {150 * time.Millisecond, 4 * time.Second, 3},
	} {
		simulate(t, func(w *network) {
			w.join(1, 2, fast)
			w.join(2, 3, fast)
			w.join(3, 1, fast)
			failing := w.join(1, 4, fast)
			for _, e := range w.ends {
				e.delay = c.delay
			}
			w.join(c.spareFrom, 4, 9600)
			for _, e := range w.ends { // as with the default segment size
				if e.link.Speed == 9600 {
					e.node.configure(func(c *config.Node) { c.Resistances[e.link.Neighbor] = 14372 })
				}
			}
			if c.spareFrom == 1 { // the fast link then needs a node of its own
				failing.cut()
				w.join(1, 5, fast)
				failing = w.join(5, 4, fast)
			}
			w.run(time.Minute)
			before := w.entriesSent()
			failing.cut()
			w.run(c.within)
			settled := w.entriesSent()
			w.run(time.Minute)
			w.Logf("%+v: %d entries", c, settled-before)
			expect(w, "entries sent late", w.entriesSent()-settled, 0)
			if settled-before > 200 {
				w.Errorf("%+v: %d entries", c, settled-before)
			}
			w.expectRoute(2, 4, fmt.Sprintf("%d:2/14374", c.spareFrom))
			for a, n := range w.nodes {
				for b := range w.nodes {
					expect(w, fmt.Sprintf("%+v: port level of %d heard that %d was lost", c, a, b), n.heardLost(b), false)
				}
			}
		})
	}
}

func TestRelayDeathLosesNothingThatWasHandedBack(t *testing.T) {
	simulate(t, func(w *network) {
		first := w.join(1, 2, fast)
		w.join(2, 3, fast)
		for _, pair := range [][2]address{{1, 4}, {4, 5}, {5, 6}, {6, 3}} { // long enough to look like a loop
			w.join(pair[0], pair[1], fast)
		}
		w.run(time.Second)
		first.silent = true
		w.node(1).send(3, "unacknowledged")
		w.run(time.Millisecond)
		w.node(1).send(3, "queued")
		w.kill(2)
		w.expectRoute(1, 3, "none")
		w.node(1).send(3, "parked")
		w.run(100 * time.Millisecond)
		w.expectRoute(1, 3, "4:4/7")
		expect(w, "delivered", fmt.Sprint(w.node(3).delivered), "[1:unacknowledged 1:queued 1:parked]")
		expect(w, "rerouted", w.node(1).Counters().Rerouted, 3)

		expect(w, "the relay was reported lost at once", w.node(1).heardLost(2), false)
		w.node(1).send(2, "too late")
		w.run(bias.Concealment)
		expect(w, "the relay was reported lost", w.node(1).heardLost(2), true)
		expect(w, "the hold-down was reported", w.node(1).heardLost(3), false)
		expect(w, "frames with no route", w.node(1).Counters().Discarded["no_route"], 1)
		expect(w, "queued bytes", w.node(1).Counters().QueuedBytes, 0)
	})
}

func TestLargeNetwork(t *testing.T) {
	simulate(t, func(w *network) {
		for a := 2; a <= *size; a++ {
			for range 2 {
				w.join(address(a), address(1+w.random.IntN(a-1)), []uint64{56000, fast, fast}[w.random.IntN(3)])
			}
		}
		w.run(time.Minute)
		w.checkShortestPaths(*size)
		for _, n := range w.nodes {
			n.mu.Lock()
			n.reports = nil // they are not the routers' memory
			n.mu.Unlock()
		}
		var memory runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&memory)
		w.Logf("%d nodes settled with %d entries, in %d MiB", *size, w.entriesSent(), memory.HeapAlloc>>20)
		before := w.entriesSent() - w.node(1).Counters().NetChangeEntriesSent
		w.kill(1)
		w.run(time.Minute)
		w.checkShortestPaths(*size)
		w.Logf("and with %d more after node 1, a hub, died", w.entriesSent()-before)
	})
}

func TestPathsAtTheLimitsAreUnusable(t *testing.T) {
	simulate(t, func(w *network) {
		for a := range address(3) {
			w.join(a+1, a+2, 9600)
		}
		for _, c := range []struct {
			hops       uint8
			resistance uint16
			want       string
		}{{4, 678, "2:3/677"}, {3, 678, "none"}, {4, 677, "none"}, {32, 65535, "2:3/677"}} {
			w.node(1).configure(func(n *config.Node) { n.MaxHopCount, n.MaxResistance = c.hops, c.resistance })
			w.run(5 * time.Second)
			w.expectRoute(1, 3, "2:2/451")
			w.expectRoute(1, 4, c.want)
		}
		expect(w, "reports of other limits", len(w.node(2).reported(routerError, "neighbor #1 has MAXHOPCOUNT")), 3)

		w.node(2).configure(func(n *config.Node) { n.NodeResistance = 65534 })
		w.run(5 * time.Second)
		w.expectRoute(1, 3, "none") // the sum saturates
		w.expectRoute(1, 2, "2:1/225")
	})
}
