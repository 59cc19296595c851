package station_test

import (
	"testing"
	"time"

	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/line/memnet"
)

// These tests run in virtual time, so they measure the protocol and not the machine.

func paced(speed uint64) func(*config.Station) {
	return func(s *config.Station) { s.Speed, s.Pace = speed, true }
}

func segments(size int) func(*config.Station) {
	return func(s *config.Station) { s.SegmentSize = size }
}

func TestLinesAreFilled(t *testing.T) {
	modulo8 := func(s *config.Station) { s.Modulo = 8 }
	noisy := func(s *config.Station) { s.ErrorRate, s.Framing = 1e-5, config.FramingAsync }
	lossy := func(s *config.Station) { s.Loss = 0.05 }
	halfDuplex := func(s *config.Station) { s.Duplex = config.HalfDuplex }
	type edits = []func(*config.Station)
	for _, c := range []struct {
		name, scheme string
		speed        uint64
		size, frames int
		faults       memnet.Faults
		edits        edits
		bothWays     bool
		fill         float64 // the least share of the line that first-time frames take
		waste        float64 // the most retransmissions for each frame
	}{
		{name: "9600", scheme: "tcp", speed: 9600, size: 256, frames: 100, fill: 0.95},
		{name: "9600 both ways", scheme: "tcp", speed: 9600, size: 256, frames: 100, edits: edits{modulo8}, bothWays: true, fill: 0.9},
		{name: "9600 noisy", scheme: "tcp", speed: 9600, size: 256, frames: 500, edits: edits{modulo8, noisy}, fill: 0.85, waste: 0.1},
		{name: "9600 noisy both ways", scheme: "tcp", speed: 9600, size: 256, frames: 500, edits: edits{modulo8, noisy}, bothWays: true, fill: 0.80, waste: 0.15},
		{name: "9600 in turns", scheme: "tcp", speed: 9600, size: 256, frames: 100, edits: edits{modulo8, halfDuplex}, fill: 0.9},
		{name: "9600 in noisy turns", scheme: "tcp", speed: 9600, size: 256, frames: 200, edits: edits{modulo8, halfDuplex, noisy}, bothWays: true, fill: 0.38, waste: 0.15},
		{name: "9600 with the default segment", scheme: "tcp", speed: 9600, size: 16384, frames: 10, bothWays: true, fill: 0.7},
		{name: "300", scheme: "tcp", speed: 300, size: 64, frames: 100, bothWays: true, fill: 0.7},
		{name: "long and fast", scheme: "tcp", speed: 100_000_000, size: 16384, frames: 900, faults: memnet.Faults{Latency: 25 * time.Millisecond}, fill: 0.8},
		{name: "10M with 5% loss", scheme: "udp", speed: 10_000_000, size: 1200, frames: 1000, edits: edits{lossy}, faults: memnet.Faults{Latency: 200 * time.Microsecond}, fill: 0.65, waste: 0.4},
		{name: "10M with duplicates and reordering", scheme: "udp", speed: 10_000_000, size: 1200, frames: 700, bothWays: true,
			faults: memnet.Faults{Latency: time.Millisecond, Duplicate: 0.05, Reorder: 0.02}, fill: 0.55, waste: 0.4},
		{name: "100M with a wrong bit a megabyte", scheme: "tcp", speed: 100_000_000, size: 16384, frames: 400, fill: 0.7, waste: 0.3,
			edits: edits{func(s *config.Station) { s.ErrorRate = 1.0 / (8 << 20) }}},
	} {
		t.Run(c.name, func(t *testing.T) {
			simulate(t, func(t *testing.T, network *memnet.Network) {
				network.SetBoth("a", "b", c.faults)
				a, b := pair(t, network, c.scheme, append(c.edits, paced(c.speed), segments(max(c.size, 256)))...)
				ideal := time.Duration(float64(c.frames*c.size*8) / float64(c.speed) * float64(time.Second))
				began := time.Now()
				a.send(2, c.frames, c.size)
				if c.bothWays {
					b.send(1, c.frames, c.size)
					a.awaitInOrder(c.frames, 10*ideal)
				}
				b.awaitInOrder(c.frames, 10*ideal)
				counts := a.station("S").Counts
				fill, waste := float64(ideal)/float64(time.Since(began)), float64(counts.Retransmissions)/float64(c.frames)
				t.Logf("filled %.0f%%, with %.2f retransmissions a frame", 100*fill, waste)
				if c.bothWays && a.config.Stations["S"].Duplex == config.HalfDuplex && fill > 0.55 {
					t.Error("the two ends did not take turns")
				}
				if fill < c.fill || waste > c.waste || counts.Detaches != 0 {
					t.Errorf("want %.0f%%, %.2f and no detaching: %v", 100*c.fill, c.waste, counts)
				}
			})
		})
	}
}

func TestLittleQueuesBelowTheRouter(t *testing.T) {
	simulate(t, func(t *testing.T, network *memnet.Network) {
		// Only the measurements tell that the line is slower than it is said to be.
		a, b := pair(t, network, "tcp", paced(10_000_000), segments(16384))
		a.send(2, 600, 16384)
		for range 300 {
			time.Sleep(20 * time.Millisecond)
			const greetings = 4
			inLine := int(a.station("S").Counts.InformationFramesSent) - greetings - len(b.delivered())
			if inLine > 3 {
				t.Fatalf("%d frames of 13 ms each are in the line", inLine)
			}
		}
		if got := len(b.delivered()); got < 440 {
			t.Errorf("%d frames in 6 s, of the 457 that fit", got)
		}
	})
}

func TestWindowFollowsALineThatGrowsLonger(t *testing.T) {
	simulate(t, func(t *testing.T, network *memnet.Network) {
		a, b := pair(t, network, "tcp", paced(10_000_000), segments(4096))
		a.send(2, 3000, 4096)
		time.Sleep(time.Second)
		network.SetBoth("a", "b", memnet.Faults{Latency: 40 * time.Millisecond})
		time.Sleep(5 * time.Second)
		before := len(b.delivered())
		time.Sleep(2 * time.Second)
		if got := len(b.delivered()) - before; got < 550 {
			t.Errorf("%d frames in 2 s, of the 610 that fit", got)
		}
	})
}

func TestLoneFramesOnALossyLineAreNotKeptWaiting(t *testing.T) {
	simulate(t, func(t *testing.T, network *memnet.Network) {
		network.SetBoth("a", "b", memnet.Faults{Latency: time.Millisecond, Loss: 0.05})
		a, b := pair(t, network, "udp")
		var longest time.Duration
		for i := range 600 {
			a.send(2, 1, 64)
			longest = max(longest, b.await("a frame", time.Second, func() bool { return len(b.delivered()) > i }))
		}
		time.Sleep(5 * time.Minute)
		if counts := a.station("S").Counts; longest > 100*time.Millisecond || counts.Detaches != 0 || counts.Retransmissions < 15 {
			t.Errorf("the longest wait was %v: %v", longest, counts)
		}
	})
}

func TestAcknowledgmentsRideOnReplies(t *testing.T) {
	simulate(t, func(t *testing.T, network *memnet.Network) {
		a, b := pair(t, network, "tcp")
		before := a.station("S").Counts.FramesSent + b.station("S").Counts.FramesSent
		const exchanges = 200
		for i := range exchanges {
			a.send(2, 1, 128)
			b.await("the request", time.Second, func() bool { return len(b.delivered()) > i })
			b.send(1, 1, 128)
			a.await("the reply", time.Second, func() bool { return len(a.delivered()) > i })
		}
		if sent := a.station("S").Counts.FramesSent + b.station("S").Counts.FramesSent - before; sent != 2*exchanges {
			t.Errorf("%d exchanges took %d frames", exchanges, sent)
		}
	})
}

func TestVeryLongLineComesUpAndStaysUp(t *testing.T) {
	simulate(t, func(t *testing.T, network *memnet.Network) {
		network.SetBoth("a", "b", memnet.Faults{Latency: 700 * time.Millisecond})
		b := start(t, network.Host("b"), 2, listens("S", "udp://:4902"))
		a := start(t, network.Host("a"), 1, dials("S", "udp://b:4902"))
		a.send(2, 100, 256)
		b.awaitInOrder(100, time.Minute)
		time.Sleep(time.Minute)
		if counts := a.station("S").Counts; counts.Connections != 1 || counts.LinkResets != 0 {
			t.Errorf("counts: %v", counts)
		}
	})
}
