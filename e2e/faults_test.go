package e2e

import (
	"fmt"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/testing/testnet"
	"github.com/openbna/bna/internal/wire"
)

// BenchmarkRelayLoss measures how long a dialog stalls when the relay in use is
// killed or frozen. The relay is two hops from the writer, whose own route
// therefore keeps its first hop.
func BenchmarkRelayLoss(b *testing.B) {
	for _, c := range []struct {
		name   string
		signal syscall.Signal
		size   int
		pause  time.Duration
	}{
		{"killed/trickle", syscall.SIGKILL, 128, time.Millisecond},
		{"killed/bulk", syscall.SIGKILL, 60000, 0},
		{"frozen/trickle", syscall.SIGSTOP, 128, time.Millisecond},
		{"frozen/bulk", syscall.SIGSTOP, 60000, 0},
	} {
		b.Run(c.name, func(b *testing.B) {
			nodes := startNetwork(b, testnet.Link{"A", "B"},
				testnet.Link{"B", "C"}, testnet.Link{"C", "E"}, testnet.Link{"B", "D"}, testnet.Link{"D", "E"})
			nodes["D"].ctl("NODERESISTANCEFACTOR", "10")
			relay, worst := nodes["C"], time.Duration(0)
			for b.Loop() {
				testnet.Await(b, "C to be the relay", func() bool {
					out, _, _ := nodes["A"].try("TRACE", "E")
					back, _, _ := nodes["E"].try("TRACE", "A")
					return strings.Contains(out, "2 -> 3 -> 5") && strings.Contains(back, "5 -> 3 -> 2")
				})
				f := &flow{size: c.size, pause: c.pause}
				finish := f.start(b, "STALL", nodes["A"], nodes["E"], "E")
				f.awaitMore(b, 300)
				relay.signal(c.signal)
				f.awaitMore(b, 1000)
				finish()
				worst = max(worst, f.longestGap)
				relay.kill()
				relay.start()
			}
			b.ReportMetric(worst.Seconds(), "worst-stall-s")
		})
	}
}

// BenchmarkNoisyLine sends 300 MB over a TCP line that flips a bit every megabyte.
func BenchmarkNoisyLine(b *testing.B) {
	nodes := startNetwork(b, testnet.Link{"A", "B"})
	nodes["A"].ctl("MODIFY STATION ATOB ERRORRATE=1.25e-7")
	nodes["B"].ctl("MODIFY STATION BTOA ERRORRATE=1.25e-7")
	var worst time.Duration
	for b.Loop() {
		f := &flow{size: 60000, count: 5000}
		b.SetBytes(int64(f.size) * int64(f.count))
		if err := f.run(b.Context(), "NOISE", nodes["A"].client(), nodes["B"].client(), "B"); err != nil {
			b.Fatal(err)
		}
		worst = max(worst, f.longestGap)
	}
	b.ReportMetric(worst.Seconds(), "worst-stall-s")
	b.ReportMetric(float64(nodes["B"].station("BTOA").GetCounts().GetFcsFailures()), "damaged-frames")
}

// BenchmarkFastIntoSlow measures the share of a 9600 bit/s line that carries new
// router frames for half a minute, while every core is kept busy.
func BenchmarkFastIntoSlow(b *testing.B) {
	const segment, speed, period = 256, 9600, 30 * time.Second
	// A message is what fills one sealed frame.
	const headers = wire.RouterHeaderSize + wire.WideSegmentHeaderSize + wire.SealTagSize
	nodes := map[string]*node{}
	for name, text := range testnet.InitFiles(b, testnet.Link{"A", "B"}, testnet.Link{"B", "C"}) {
		for _, station := range []string{"BTOC", "CTOB"} {
			text = strings.Replace(text, station+" TYPE=BDLCDEDICATED (", fmt.Sprintf("%s TYPE=BDLCDEDICATED (PACE, SPEED=%d, ", station, speed), 1)
		}
		nodes[name] = startNode(b, fmt.Sprintf("NMSS = %d;\n%s", segment, text))
	}
	nodes["A"].awaitHosts(2)
	for range runtime.NumCPU() {
		go func() {
			for b.Context().Err() == nil {
				runtime.Gosched()
			}
		}()
	}
	f := &flow{size: segment - headers}
	f.start(b, "SLOW", nodes["A"], nodes["C"], "C")
	before, began := f.received.Load(), time.Now()
	for b.Loop() {
		time.Sleep(period)
	}
	b.ReportMetric(100*float64((f.received.Load()-before)*segment*8)/speed/time.Since(began).Seconds(), "%-filled")
	var detaches uint64
	for _, n := range nodes {
		var list api.StationList
		n.query(&list, "STATION", "COUNTS")
		for _, station := range list.GetStations() {
			detaches += station.GetCounts().GetDetaches()
		}
	}
	b.ReportMetric(float64(detaches), "detaches")
}
