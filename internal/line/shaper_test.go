package line_test

import (
	"errors"
	"io"
	"math/bits"
	"net"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/line"
	"github.com/openbna/bna/internal/line/memnet"
)

func manyFrames(count, size int) []line.Frame {
	return randomFrames(slices.Repeat([]int{size}, count)...)
}

func wantNear(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if got < want*(1-tolerance) || got > want*(1+tolerance) {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func TestPaceHoldsTheSpeedAndTheWriter(t *testing.T) {
	for _, scheme := range []string{"tcp", "udp"} {
		for speed, frames := range map[uint64][]line.Frame{
			300: manyFrames(5, 256), 9600: manyFrames(50, 256), 10e6: manyFrames(50, 16384), 100e6: manyFrames(5000, 150),
		} {
			synctest.Test(t, func(t *testing.T) {
				a, b := inMemory(t, scheme, config.Line{Pace: true, Speed: speed})
				start, before := time.Now(), a.Counts().BytesOut
				returned := make(chan time.Time, 1)
				go func() {
					for i := range frames {
						_ = a.Write(frames[i : i+1])
					}
					returned <- time.Now()
				}()
				expect(t, b, frames)
				synctest.Wait()
				wantNear(t, scheme+" speed", float64(8*(a.Counts().BytesOut-before))/time.Since(start).Seconds(), float64(speed), 0.001)
				if ahead := time.Since(<-returned); ahead > 10*time.Millisecond {
					t.Errorf("at %d bit/s the writer ran %v ahead", speed, ahead)
				}
			})
		}
	}
}

func TestALongFrameTricklesIn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, b := inMemory(t, "tcp", config.Line{Pace: true, Speed: 9600})
		go func() { _ = a.Write(randomFrames(12000)) }()
		go func() { _ = readError(b) }()
		time.Sleep(5 * time.Second)
		wantNear(t, "bytes", float64(b.Counts().BytesIn), 6000, 0.03)
	})
}

func TestDelayCostsNoThroughput(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, b := inMemory(t, "tcp", config.Line{Pace: true, Speed: 80e6, Delay: time.Second})
		start := time.Now()
		carry(t, a, b, manyFrames(200, 9992))
		if took := time.Since(start); took != 1200*time.Millisecond {
			t.Errorf("2 MB took %v", took)
		}
	})
}

func TestImpairedLinesQueueBoundedBytes(t *testing.T) {
	for limit, c := range map[int64]config.Line{17 << 20: {Delay: time.Minute}, 2 << 20: {Loss: 1e-9}} {
		synctest.Test(t, func(t *testing.T) {
			a, _ := inMemory(t, "tcp", c)
			var taken atomic.Int64
			go func() {
				for frames := randomFrames(65000); taken.Load() <= limit && a.Write(frames) == nil; {
					taken.Add(65000)
				}
			}()
			if synctest.Wait(); taken.Load() > limit {
				t.Errorf("%+v took %d bytes that nobody read", c, taken.Load())
			}
		})
	}
}

func TestLossIsSeeded(t *testing.T) {
	survivors := func() (numbers []int) {
		synctest.Test(t, func(t *testing.T) {
			a, b := inMemory(t, "tcp", config.Line{Loss: 0.2, Framing: config.FramingSync})
			check(t, a.Write(manyFrames(4000, 3)))
			check(t, a.Flush(t.Context()))
			a.Close()
			numbers, _ = readAll(b)
			if counts := b.Counts(); counts.FCSErrors+counts.Short+counts.Aborted > 0 {
				t.Errorf("a lost frame damaged another: %+v", counts)
			}
		})
		return numbers
	}
	first := survivors()
	wantNear(t, "lost", float64(4000-len(first)), 800, 0.1)
	if !slices.IsSorted(first) || !slices.Equal(first, survivors()) {
		t.Error("the same seed lost other frames, or reordered them")
	}
}

func TestErrorRateFlipsEncodedBits(t *testing.T) {
	onTheLine := func(rate float64) (raw []byte) {
		synctest.Test(t, func(t *testing.T) {
			host := memnet.New(1).Host("a")
			listener, err := host.Listen("tcp", ":1")
			check(t, err)
			noisy := config.Line{Dial: "tcp://a:1", ErrorRate: rate, Framing: config.FramingAsync}
			l := kept(line.Dial(t.Context(), line.Options{Config: noisy, Network: host}))(t)
			far, err := listener.Accept()
			check(t, err)
			go func() {
				_ = l.Write(manyFrames(500, 250))
				_ = l.Flush(t.Context())
				l.Close()
			}()
			raw, _ = io.ReadAll(far)
		})
		return raw
	}
	clean := onTheLine(0)
	for rate, tolerance := range map[float64]float64{1e-3: 0.1, 0.1: 0.01, 1: 0} {
		flipped := 0
		for i, b := range onTheLine(rate) {
			flipped += bits.OnesCount8(b ^ clean[i])
		}
		wantNear(t, "flipped bits", float64(flipped), rate*8*float64(len(clean)), tolerance)
	}
}

func TestAdjustChangesALiveLine(t *testing.T) {
	for _, scheme := range []string{"tcp", "udp"} {
		synctest.Test(t, func(t *testing.T) {
			a, b := inMemory(t, scheme, config.Line{Loss: 1})
			check(t, a.Write(sabm))

			frames := randomFrames(10, 20000, 30)
			a.Adjust(config.Line{Delay: time.Minute})
			check(t, a.Write(frames[:1]))
			a.Adjust(config.Line{Delay: time.Minute, Pace: true, Speed: 300})
			time.AfterFunc(time.Second, func() { a.Adjust(config.Line{}) })
			start := time.Now()
			check(t, a.Write(frames[1:]))
			expect(t, b, frames)
			if took := time.Since(start); took < time.Second || took > 1200*time.Millisecond {
				t.Errorf("took %v", took)
			}
		})
	}
}

func TestCloseEndsAPacedWrite(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, _ := inMemory(t, "udp", config.Line{Pace: true, Speed: 300})
		time.AfterFunc(time.Second, func() { a.Close() })
		start := time.Now()
		if err := a.Write(randomFrames(1000)); !errors.Is(err, net.ErrClosed) || time.Since(start) != time.Second {
			t.Errorf("got %v after %v", err, time.Since(start))
		}
	})
}

// BenchmarkPace reports the share of its speed that a paced line reaches in real
// time.
func BenchmarkPace(b *testing.B) {
	const speed = 100e6
	from, to := streams["tcp"](b)
	from.Adjust(config.Line{Pace: true, Speed: speed})
	frames := slices.Repeat(randomFrames(1242), b.N)
	b.ResetTimer()
	carry(b, from, to, frames)
	b.ReportMetric(float64(b.N)*1250*8/b.Elapsed().Seconds()/speed, "share")
}
