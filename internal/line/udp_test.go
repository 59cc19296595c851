package line_test

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/line"
	"github.com/openbna/bna/internal/line/memnet"
)

const sabmDatagram = "\x01\x3F\xEB\xDF"

func TestUDPCarriesAFrameInADatagram(t *testing.T) {
	a, b := overSocket("udp://127.0.0.1:0", "")(t)
	for _, size := range []int{0, 1200, config.MaxDatagramSegment + 2} {
		carry(t, a, b, randomFrames(size))
		carry(t, b, a, randomFrames(size))
	}
	wantError(t, a.Write(randomFrames(config.MaxDatagramSegment+3)), "too long for a datagram")
}

// acceptAll returns the calls that are waiting.
func acceptAll(t *testing.T, listener *line.Listener) (lines []*line.Line) {
	ctx, cancel := context.WithTimeout(t.Context(), time.Second)
	defer cancel()
	for synctest.Wait(); ; {
		l, err := listener.Accept(ctx)
		if err != nil {
			return lines
		}
		lines = append(lines, kept(l, nil)(t))
	}
}

func TestUDPStrangersDisturbNobody(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := memnet.New(1)
		listener := listen(t, line.Options{Network: n.Host("b")}, "udp://:1")
		a, b := call(t, line.Options{Network: n.Host("a")}, listener)
		fromNewPorts := func(count int, datagram string) {
			for range count {
				conn, err := n.Host("c").Dial(t.Context(), "udp", "b:1")
				check(t, err)
				_, _ = conn.Write([]byte(datagram))
				conn.Close()
			}
		}

		fromNewPorts(1, "")
		fromNewPorts(1, "not a frame")
		if calls := acceptAll(t, listener); len(calls) != 0 {
			t.Errorf("junk made %d calls", len(calls))
		}

		fromNewPorts(500, sabmDatagram)
		redialed := kept(line.Dial(t.Context(), line.Options{Network: n.Host("a"), Config: config.Line{Dial: "udp://b:1"}}))(t)
		check(t, redialed.Write(sabm))
		calls := acceptAll(t, listener)
		if len(calls) != 64 {
			t.Fatalf("%d calls were waiting", len(calls))
		}
		carry(t, calls[63], redialed, sabm)

		total := 1 + len(calls)
		for range 20 {
			fromNewPorts(64, sabmDatagram)
			total += len(acceptAll(t, listener))
		}
		if total != 1024 {
			t.Errorf("the listener has %d lines", total)
		}
		carry(t, a, b, randomFrames(5))
		carry(t, b, a, randomFrames(5))

		b.Close()
		check(t, a.Write(sabm))
		expect(t, kept(listener.Accept(t.Context()))(t), sabm)
	})
}

func TestUDPCountsDamage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		host := memnet.New(1).Host("a")
		listener := listen(t, line.Options{Network: host, MaxFrame: 10}, "udp://:1")
		conn, err := host.Dial(t.Context(), "udp", "a:1")
		check(t, err)
		for _, datagram := range []string{sabmDatagram, "", "wrong sum", "much too long for this line"} {
			_, _ = conn.Write([]byte(datagram))
		}
		counts := acceptAll(t, listener)[0].Counts()
		if counts.BytesIn = 0; counts != (line.Counts{Short: 1, FCSErrors: 1, Oversize: 1}) {
			t.Errorf("got %+v", counts)
		}
	})
}

func TestUDPKeepsBoundedBytesUnread(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, b := inMemory(t, "udp", config.Line{})
		frames := randomFrames(65000)
		for range 100 {
			check(t, a.Write(frames))
			synctest.Wait()
		}
		b.Close()
		if kept, _ := readAll(b); len(kept) != 64 {
			t.Errorf("%d frames were kept", len(kept))
		}
	})
}
