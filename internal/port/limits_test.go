package port

import (
	"context"
	"flag"
	"fmt"
	"io"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/openbna/bna/internal/port/match"
	"github.com/openbna/bna/internal/port/subport"
	"github.com/openbna/bna/internal/testing/testtool"
	"github.com/openbna/bna/internal/wire"
)

var cycles = flag.Int("cycles", 5000, "how many times the leak test opens and closes")

func heapInUse() int {
	runtime.GC()
	runtime.GC() // the second empties the buffer pools
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc)
}

func TestPausedReadersLoseNothingAndDelayNobody(t *testing.T) {
	simulate(t, func(t *testing.T, n *network) {
		a := n.start("A") // one node holds both ends, which is the worst case
		long := strings.Repeat("x", 60000)
		paused := map[*Subport]int{}
		for range 60 {
			x, y := talk(t, a, a)
			paused[y] = fill(x, long)
		}
		if queued := a.Statistics().QueuedBytes; queued > subport.BudgetBytes {
			t.Errorf("%d bytes are queued", queued)
		}
		x, y := talk(t, a, a)
		wantEqual(t, "another dialog's stall", pour(t, x, y, 50, 60000), 0)
		pause(10 * time.Minute)
		for y, written := range paused {
			for range written {
				expect(t, y, long)
			}
		}
		wantEqual(t, "queued bytes", a.Statistics().QueuedBytes, 0)
	})
}

func TestSpentBudgetStillServesAWaitingReader(t *testing.T) {
	simulate(t, func(t *testing.T, n *network) {
		a, b := n.two()
		long := strings.Repeat("x", 60000)
		const count = 540
		f := must(b.NewFile(user("ANN"), Attributes{Title: "P", MyName: "B", MaxSubfiles: count}))
		wantError(t, f.SetAll(SubfileAttributes{Host: AnyHost}), nil)
		wantError(t, f.OpenAll(t.Context(), Offer), nil)
		for range count {
			send(t, must(a.Dial(t.Context(), user("ANN"), Attributes{Title: "P"}, SubfileAttributes{Host: "B"}, Wait)), long)
		}
		pause(10 * time.Minute)
		if queued := b.Statistics().QueuedBytes; queued > subport.BudgetBytes+1<<17 || f.Status().Census == count {
			t.Errorf("%d bytes are queued", queued)
		}
		expect(t, must(f.Subfile(count)), long)
		must(testtool.Ping(t.Context(), a.DialService, "B", 60000))
		for range count - 1 {
			_, m, err := readAny(t, f)
			wantError(t, err, nil)
			m.Release()
		}
	})
}

func TestSpentBudgetServesAReaderOfAnySubfileThoughSomeAreIdle(t *testing.T) {
	simulate(t, func(t *testing.T, n *network) {
		a := n.start("A")
		long := strings.Repeat("x", 60000)
		f := must(a.NewFile(user("ANN"), Attributes{Title: "P", MaxSubfiles: 3}))
		wantError(t, f.OpenAll(t.Context(), Offer), nil)
		writers := []*Subport{a.offer("P", ""), a.offer("P", ""), a.offer("P", "")}
		for a.Statistics().QueuedBytes < subport.BudgetBytes {
			x, _ := talk(t, a, a)
			send(t, x, long)
		}
		// Each subfile is read empty, and then takes nothing until a reader waits for it.
		for _, x := range writers {
			send(t, x, "short")
		}
		for range writers {
			_, m, err := f.TryRead()
			wantError(t, err, nil)
			m.Release()
		}
		send(t, writers[2], long)
		pause(time.Minute) // until no timer is left to look at the subfiles again
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		wantError(t, f.AwaitInput(ctx), nil)
	})
}

func TestEverySubportUpToTheLimit(t *testing.T) {
	simulate(t, func(t *testing.T, n *network) {
		a, b := n.two()
		before := heapInUse()
		var files [2]*File
		for i, h := range []*node{a, b} {
			files[i] = must(h.NewFile(user("ANN"), Attributes{Title: "P", MaxSubfiles: MaxSubports}))
			wantError(t, files[i].SetAll(SubfileAttributes{Host: []string{"B", AnyHost}[i]}), nil)
		}
		wantError(t, files[1].OpenAll(t.Context(), Offer), nil)
		wantError(t, files[0].OpenAll(t.Context(), Wait), nil)
		pause(time.Second)
		wantEqual(t, "open", b.Statistics().Subports[opened], MaxSubports)
		if each := (heapInUse() - before) / (2 * MaxSubports); each > 2048 {
			t.Errorf("an open subport takes %d bytes", each)
		} else {
			t.Logf("an open subport takes %d bytes", each)
		}
		if list := a.Subports(); len(list.Subports) != MaxListed || list.Total != MaxSubports {
			t.Errorf("%d of %d are listed", len(list.Subports), list.Total)
		}

		_, err := side{}.open(a, "B", Offer)
		wantError(t, err, ErrLimit)
		wantEqual(t, "error", err.Error(), "a limit of the port level was reached: programs have 16384 subports open at this host")
		must(testtool.Ping(t.Context(), a.DialService, "B", 1)) // host services have their own limit
	})
}

func TestOpenAndCloseLeakNothing(t *testing.T) {
	simulate(t, func(t *testing.T, n *network) {
		a, b := n.two()
		ln := must(b.Listen(user("ANN"), Attributes{Title: "P"}, SubfileAttributes{Host: AnyHost}))
		cycle := func(times int) {
			for range times {
				x := must(side{}.open(a, "B", Wait))
				y := must(ln.Accept(t.Context()))
				wantError(t, x.Close(t.Context()), nil)
				expectEnd(t, y, io.EOF)
				wantError(t, y.Close(t.Context()), nil)
			}
			pause(2 * RestTime)
		}
		cycle(1000)
		before, goroutines := heapInUse(), runtime.NumGoroutine()
		cycle(*cycles)
		if grown := heapInUse() - before; grown > 100_000 || runtime.NumGoroutine() > goroutines {
			t.Errorf("the heap grew by %d bytes, and goroutines went from %d to %d", grown, goroutines, runtime.NumGoroutine())
		}
		ln.Close()
		wantEqual(t, "resting addresses", a.Statistics().RestingAddresses, 0)
		a.checkEmpty(t)
		b.checkEmpty(t)
	})
}

func TestRestingAddressesAreBounded(t *testing.T) {
	simulate(t, func(t *testing.T, n *network) {
		a := n.start("A")
		a.lock()
		for range MaxResting + 100 {
			address := a.addresses.reserve(7)
			a.addresses.release(address)
			a.addresses.rest(address, closedAddress{})
		}
		a.unlock()
		wantEqual(t, "resting addresses", a.Statistics().RestingAddresses, MaxResting)
	})
}

func TestOffersThatLieAreRefused(t *testing.T) {
	for _, lie := range []func(*wire.Offer){
		func(m *wire.Offer) { m.MyHost = "C" },
		func(m *wire.Offer) { m.YourHost = "C" },
		func(m *wire.Offer) { m.MyName = "\x1b[2J" },
	} {
		simulate(t, func(t *testing.T, n *network) {
			a, b := n.two()
			talk(t, a, b)
			waiting := a.offer("P", AnyHost)
			m := wire.Offer{MaxTextSize: 1, Window: 1, MyHost: "B", PortName: "P", Opener: wire.Opener{Usercode: "ANN"}}
			lie(&m)
			b.lock()
			b.hosts.byNode[1].tell(m)
			b.unlock()
			pause(time.Second)
			wantState(t, offered, waiting)
			wantEqual(t, "refused", a.Statistics().RefusedOffers, 1)
		})
	}
}

// flood makes a node's PLM send offers that no subport stands behind.
func (h *node) flood(to wire.NodeAddress, count int, title string) {
	for i := range count {
		h.lock()
		h.hosts.byNode[to].tell(wire.Offer{
			My: wire.SubportAddress{Port: 2, Subport: uint16(i)}, MaxTextSize: 1, Window: 1, Acceptable: wire.AllCharacterSets,
			MyHost: h.config.HostName, PortName: title, Opener: wire.Opener{Usercode: "ANN", MyName: fmt.Sprint(i)},
		})
		h.unlock()
	}
}

func TestFloodOfOffersIsBounded(t *testing.T) {
	simulate(t, func(t *testing.T, n *network) {
		a, b := n.two()
		c := n.join("C")
		talk(t, a, b)
		b.flood(1, match.MaxOffersPerHost+100, "P")
		pause(10 * time.Second)
		if s := a.Statistics(); s.RemoteCandidates != match.MaxOffersPerHost || s.RefusedOffers != 100 {
			t.Errorf("%d offers wait, and %d were refused", s.RemoteCandidates, s.RefusedOffers)
		}
		// B then answers nothing, and A's listener still has room for C.
		n.dropping(func(p packet) bool { return p.from == 2 })
		ln := must(a.Listen(user("ANN"), Attributes{Title: "P"}, SubfileAttributes{Host: AnyHost}))
		must(side{}.open(c, "A", Available))
		wantEqual(t, "caller", must(ln.Accept(t.Context())).Peer().Host, "C")
	})
}

func TestMessageThatNeverEndsIsCutOff(t *testing.T) {
	for _, compressed := range []bool{false, true} {
		simulate(t, func(t *testing.T, n *network) {
			a, b := n.two()
			_, y := talk(t, a, b)
			ends := y.dialog.Config()
			f := wire.SubportFrame{Kind: wire.SubportChangeCompression, Destination: ends.Mine, Origin: ends.Yours, Compress: compressed}
			for f.Sequence = 1; f.Sequence < 100; f.Sequence++ {
				n.inject(packet{from: 1, to: 2, frame: f.AppendTo(nil)})
				f.Kind, f.Numbered, f.HasText, f.Text = wire.SubportSegment, true, true, []byte(strings.Repeat("\x27\xFFx", 300))
			}
			expectEnd(t, y, ErrDisconnected)
			wantEqual(t, "queued bytes", b.budget.Used(), 0)
		})
	}
}
