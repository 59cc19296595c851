package router

import (
	"bytes"
	"context"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/queue"
	"github.com/openbna/bna/internal/wire"
	"github.com/openbna/bna/internal/wire/buffer"
)

// segment returns a frame with whole port and subport headers.
func segment(to, from address, subport byte, text string) *buffer.Buffer {
	b := buffer.From(append([]byte{0x10, 0, 7, 0, 9, 0x1C, 0, 0, 1, 0, 0, 1, 0, subport}, text...))
	wire.PutRouterHeader(b.Prepend(wire.RouterHeaderSize), wire.RouterInformation, to, from)
	return b
}

// newRelay returns node 2, which has a link to node 3.
func newRelay(t testing.TB) (*node, *queue.Outlet) {
	c := config.New("RELAY")
	c.Address = 2
	n := &node{Router: New(Options{Config: c}), config: c}
	t.Cleanup(n.Close)
	return n, n.adopt(3)
}

func (n *node) adopt(neighbor address) *queue.Outlet {
	outlet := n.Attach(queue.Link{Neighbor: neighbor, Speed: fast, Efficiency: 95}, func() {})
	n.hear(neighbor, linkChange(wire.TopologicalChange))
	outlet.Take(make([]*buffer.Buffer, 1), 1) // our LINKCHANGE
	n.hear(neighbor, wire.NetChange{{Node: neighbor, Reachable: true}})
	return outlet
}

// transitRound returns a func that passes 32 frames of 16 dialogs through a relay.
func transitRound(t testing.TB) func() {
	n, outlet := newRelay(t)
	batch := make([]*buffer.Buffer, 33)
	for i := range 32 {
		batch[i] = segment(3, 1, byte(i/2), fmt.Sprint(i))
	}
	return func() {
		for _, b := range batch[:32] {
			wire.RouterFrame(b.Bytes()).SetTransitCount(1)
		}
		n.Receive(1, batch[:32])
		if got := outlet.Take(batch, 1<<20); got != 32 {
			t.Fatalf("%d of 32 frames came through", got)
		}
	}
}

func TestForwardingAllocatesNothing(t *testing.T) {
	round := transitRound(t)
	many := func() {
		for range 200 {
			round()
		}
	}
	if allocations := testing.AllocsPerRun(5, many); allocations != 0 {
		t.Errorf("%v allocations for 6400 frames", allocations)
	}
}

func BenchmarkForward32(b *testing.B) {
	round := transitRound(b)
	b.ReportAllocs()
	for b.Loop() {
		round()
	}
}

func TestEveryFrameIsAccountedForWhileLinksChange(t *testing.T) {
	n, outlet := newRelay(t)
	const senders, each = 3, 2000
	var group sync.WaitGroup
	for sender := range byte(senders) {
		group.Go(func() {
			for i := range each {
				n.Receive(1, []*buffer.Buffer{segment(3, 1, sender, fmt.Sprint(i))})
				n.Writable(3, func() {})
			}
		})
	}
	accounted := uint64(0)
	take := func() {
		for one := make([]*buffer.Buffer, 1); outlet.Take(one, 1) == 1; {
			if !wire.RouterFrame(one[0].Bytes()).IsControl() {
				accounted++
			}
		}
	}
	for range 200 {
		take()
		n.Detach(outlet, nil)
		outlet = n.adopt(3)
	}
	group.Wait()
	take()
	for _, count := range n.Counters().Discarded {
		accounted += count
	}
	if accounted != senders*each {
		t.Errorf("%d of %d frames were sent or counted", accounted, senders*each)
	}
}

func TestBadFramesAreCountedAndReportedWithoutText(t *testing.T) {
	simulate(t, func(w *network) {
		w.join(1, 2, fast)
		w.join(2, 3, fast)
		w.run(time.Second)
		n := w.node(2)
		travelled := func(count uint8) *buffer.Buffer {
			b := segment(3, 1, 1, "secret")
			wire.RouterFrame(b.Bytes()).SetTransitCount(count)
			return b
		}
		n.Receive(1, []*buffer.Buffer{
			travelled(62), travelled(63), travelled(255),
			buffer.From(nil), buffer.From([]byte("\x22\x01\x00\x02\x00\x01\x03secret")),
			segment(9, 1, 1, "secret"),
			segment(3, 1, 1, string(bytes.Repeat([]byte("secret"), 40))),
			segment(2, 2, 1, "secret"), queue.ControlFrame(3, 1, wire.NetChange{}), queue.ControlFrame(2, 3, wire.NetChange{}),
		})
		w.run(time.Millisecond)
		for why, want := range map[string]uint64{"transit_count": 2, "malformed": 2, "no_route": 1, "too_long": 1, "misaddressed": 3} {
			expect(w, why, n.Counters().Discarded[why], want)
		}
		for range 1000 {
			n.Receive(1, []*buffer.Buffer{segment(9, 1, 1, "secret")})
		}
		reports := n.reported(routerError, "")
		expect(w, "reports", len(reports), errorBurst)
		expect(w, "suppressed", n.Counters().ReportsSuppressed, 999)
		for _, r := range reports {
			expect(w, "text in "+r.Text, bytes.Contains(r.Frame, []byte("se")), false)
		}
		w.run(time.Second)
		expect(w, "delivered", len(w.node(3).delivered), 1)
	})
}

func TestAControlFrameCannotClaimThisNodeAsItsOrigin(t *testing.T) {
	simulate(t, func(w *network) {
		n := w.node(1)
		n.Receive(2, []*buffer.Buffer{queue.ControlFrame(1, 1, wire.Narrative{Text: "hello"})})
		expect(w, "narratives", len(n.reported(api.ReportKind_REPORT_KIND_NARRATIVE, "")), 0)
		expect(w, "misaddressed", n.Counters().Discarded["misaddressed"], 1)
		expect(w, "reports", len(n.reported(routerError, "two nodes may share an address")), 1)
	})
}

func TestWaitingSenderIsWokenByANewRoute(t *testing.T) {
	simulate(t, func(w *network) {
		w.join(1, 2, 1200)
		w.run(5 * time.Second)
		n, woken := w.node(1), make(chan struct{}, 9)
		for n.Writable(2, func() { woken <- struct{}{} }) {
			n.send(2, string(make([]byte, 250)))
		}
		for range 5 {
			n.send(2, string(make([]byte, 250)))
		}
		w.join(1, 3, fast)
		w.join(3, 2, fast)
		w.run(time.Second)
		expect(w, "wakes", len(woken), 1)
		expect(w, "writable", n.Writable(2, nil), true)
	})
}

func (w *network) trace(from, source, destination address) string {
	result := make(chan string, 1)
	go func(n *node) {
		ctx, cancel := context.WithTimeout(w.Context(), time.Second)
		defer cancel()
		trace, err := n.Trace(ctx, source, destination)
		if err != nil {
			result <- err.Error()
			return
		}
		text := fmt.Sprint(trace.Complete)
		for _, hop := range trace.Hops {
			text += fmt.Sprintf(" %d(%d/%d+%d)", hop.Node, hop.Hops, hop.Resistance, hop.LinkResistance)
		}
		result <- text
	}(w.node(from))
	w.run(2 * time.Second)
	return <-result
}

func TestTrace(t *testing.T) {
	simulate(t, func(w *network) {
		w.sample(true)
		for from := range w.nodes {
			expect(w, "trace", w.trace(from, 2, 4), "true 2(2/347+225) 1(1/112+112) 4(0/0+0)")
		}
		expect(w, "to nowhere", w.trace(1, 2, 9), "false 2(0/0+0)")
		expect(w, "from nowhere", w.trace(1, 9, 2), "the trace's source, node #9, is unreachable")
		expect(w, "to itself", w.trace(1, 2, 2), "a trace's source and destination must differ")
		w.ends[4].silent = true // from node 1 to node 4
		expect(w, "over a dead line", w.trace(3, 2, 4), "false 2(2/347+225) 1(1/112+112)")
	})
}

func TestTraceResultsReturnByTheSource(t *testing.T) {
	simulate(t, func(w *network) {
		for a := range address(4) {
			w.node(a + 1).configure(func(c *config.Node) { c.MaxHopCount, c.TransitCountLimit = 3, 9 })
			w.join(a+1, a+2, fast)
		}
		w.node(5).configure(func(c *config.Node) { c.MaxHopCount = 3 })
		w.run(2 * time.Second)
		w.expectRoute(4, 1, "none")
		expect(w, "trace", w.trace(1, 3, 5), "true 3(2/3+1) 4(1/1+1) 5(0/0+0)")
	})
}

func TestNarrative(t *testing.T) {
	simulate(t, func(w *network) {
		w.sample(false)
		n := w.node(4)
		expect(w, "SEND", n.Narrate(3, "Café at 9?"), nil)
		expect(w, "to nowhere", fmt.Sprint(n.Narrate(9, "hello")), "node #9 is unreachable")
		expect(w, "too long", fmt.Sprint(n.Narrate(3, string(make([]byte, 250)))), "the text has 250 characters, and the limit is 249")
		w.run(time.Second)
		for range 1000 {
			w.node(3).hear(2, wire.Narrative{Text: "\x1b[2J"})
		}
		got := w.node(3).reported(api.ReportKind_REPORT_KIND_NARRATIVE, "")
		expect(w, "narratives", fmt.Sprintln(len(got), got[0].Node, got[0].Text, got[1].Text), "101 4 Café at 9? \\x1b[2J\n")
	})
}

func TestMonitor(t *testing.T) {
	simulate(t, func(w *network) {
		w.sample(false)
		n := w.node(2)
		n.configure(func(c *config.Node) { c.Monitor = config.Monitor{Traffic: true, Copy: true, Interval: time.Minute} })
		w.node(1).send(3, "\x02\x00\x00\x00\x00\x01password")
		n.Receive(1, []*buffer.Buffer{segment(3, 1, 1, "text"), segment(3, 1, 1, "text")})
		expect(w, "SEND", w.node(1).Narrate(3, "hello"), nil)
		w.run(time.Second)
		e := n.Traffic().Entries[0]
		expect(w, "traffic", fmt.Sprint(e.Origin, e.Destination, e.InformationFrames, e.InformationAverageLength,
			e.ControlFrames, e.ControlAverageLength, e.ErrorFrames, e.ErrorAverageLength), "1 3 2 22 1 12 1 24")
		var copies []byte
		for _, r := range n.reported(api.ReportKind_REPORT_KIND_FRAME_COPY, "in from #1, out to #3") {
			copies = append(copies, r.Frame...)
		}
		expect(w, "text was copied", bytes.Contains(copies, []byte("text")), true)
		expect(w, "a password was copied", bytes.Contains(copies, []byte("pass")), false)

		w.run(time.Minute)
		expect(w, "reports", len(n.reported(api.ReportKind_REPORT_KIND_TRAFFIC, "from #1 to #3")), 1)
		expect(w, "entries of the next interval", len(n.Traffic().Entries), 0)
		for origin := range address(3000) {
			n.Receive(1, []*buffer.Buffer{segment(2, 10+origin, 1, "")})
		}
		entries := n.Traffic().Entries
		expect(w, "entries", len(entries), MaxTrafficPairs+1)
		expect(w, "frames of other pairs", entries[0].InformationFrames, 3000-MaxTrafficPairs)
	})
}

func FuzzReceive(f *testing.F) {
	f.Add(segment(3, 1, 1, "text").Bytes())
	for _, unit := range []wire.RouterControlUnit{
		linkChange(wire.RoutingRefresh), wire.NetChange{{Node: 4, Reachable: true}}, wire.Narrative{Text: "A"},
		wire.TraceStart{Destination: 3}, wire.Trace{Receiver: 3}, wire.TraceResult{Source: 3, Destination: 2},
	} {
		f.Add(queue.ControlFrame(2, 3, unit).Bytes())
	}
	f.Fuzz(func(t *testing.T, frame []byte) {
		n, outlet := newRelay(t)
		n.configure(func(c *config.Node) { c.Monitor.Traffic, c.Monitor.Copy = true, true })
		n.Receive(3, []*buffer.Buffer{buffer.From(frame), buffer.From(frame)})
		for one := make([]*buffer.Buffer, 1); outlet.Take(one, 1) == 1; {
			if err := wire.RouterFrame(one[0].Bytes()).Check(); err != nil {
				t.Fatalf("sent % X: %v", one[0].Bytes(), err)
			}
		}
	})
}
