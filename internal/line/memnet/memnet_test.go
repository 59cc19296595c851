package memnet

import (
	"errors"
	"io"
	"net"
	"os"
	"slices"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/net/nettest"
)

func connect(t *testing.T, n *Network) (a, b net.Conn) {
	t.Helper()
	listener, err := n.Host("b").Listen("tcp", ":0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	if a, err = n.Host("a").Dial(t.Context(), "tcp", listener.Addr().String()); err != nil {
		t.Fatal(err)
	}
	if b, err = listener.Accept(); err != nil {
		t.Fatal(err)
	}
	return a, b
}

func TestStreamsBehaveAsConnections(t *testing.T) {
	nettest.TestConn(t, func() (a, b net.Conn, stop func(), err error) {
		a, b = connect(t, New(1))
		return a, b, func() { a.Close(); b.Close() }, nil
	})
}

// crossing returns how long a byte takes to cross.
func crossing(t *testing.T, from, to net.Conn) time.Duration {
	t.Helper()
	start := time.Now()
	_, written := from.Write([]byte{1})
	if _, err := to.Read(make([]byte, 1)); err != nil || written != nil {
		t.Fatal(written, err)
	}
	return time.Since(start)
}

func TestStreamFaults(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := New(1)
		a, b := connect(t, n)
		want := func(what string, aToB, bToA time.Duration) {
			t.Helper()
			if back, out := crossing(t, b, a), crossing(t, a, b); out != aToB || back != bToA {
				t.Errorf("%s: %v out and %v back", what, out, back)
			}
		}
		n.SetFaults("a", "b", Faults{Latency: time.Second})
		want("latency", time.Second, 0)

		n.SetFaults("a", "b", Faults{Cut: true})
		time.AfterFunc(time.Minute, func() { n.SetBoth("a", "b", Faults{}) })
		want("one-way cut", time.Minute, 0)

		n.Host("b").Freeze()
		time.AfterFunc(time.Hour, n.Host("b").Thaw)
		want("freeze", 0, time.Hour)

		n.Reset("a", "c")
		want("another's reset", 0, 0)
		n.Reset("b", "a")
		if _, err := a.Read(make([]byte, 1)); !errors.Is(err, syscall.ECONNRESET) {
			t.Errorf("after a reset: %v", err)
		}
		a.Close()
		b.Close()

		listener, _ := n.Host("b").Listen("tcp", ":1")
		n.SetFaults("a", "b", Faults{Refuse: true})
		if _, err := n.Host("a").Dial(t.Context(), "tcp", "b:1"); !errors.Is(err, syscall.ECONNREFUSED) {
			t.Errorf("a refused dial: %v", err)
		}
		if open := n.Open(); open != 1 || listener.Close() != nil || n.Open() != 0 {
			t.Errorf("%d open, then %d", open, n.Open())
		}
	})
}

func TestStreamBufferIsBoundedAndOutlivesClose(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := New(1)
		n.SetBoth("a", "b", Faults{Latency: time.Second, Jitter: time.Second})
		a, b := connect(t, n)
		_ = a.SetWriteDeadline(time.Now().Add(time.Minute))
		if written, err := a.Write(make([]byte, 2*bufferSize)); written != bufferSize || !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("wrote %d, %v", written, err)
		}
		a.Close()
		if read, err := io.Copy(io.Discard, b); read != bufferSize || err != nil {
			t.Errorf("read %d, %v", read, err)
		}
	})
}

// sendDatagrams returns the datagrams that arrive of 1000, each of which holds
// its number twice.
func sendDatagrams(t *testing.T, faults Faults) (got [][4]byte) {
	synctest.Test(t, func(t *testing.T) {
		n := New(1)
		n.SetFaults("a", "b", faults)
		b, _ := n.Host("b").ListenPacket(":1")
		a, _ := n.Host("a").Dial(t.Context(), "udp", "b:1")
		for i := range 1000 {
			_, _ = a.Write(slices.Repeat([]byte{byte(i >> 8), byte(i)}, 2))
		}
		time.AfterFunc(time.Minute, func() { b.Close() })
		for {
			var datagram [4]byte
			if _, _, err := b.ReadFromUDPAddrPort(datagram[:]); err != nil {
				return
			}
			got = append(got, datagram)
		}
	})
	return got
}

func TestDatagramFaults(t *testing.T) {
	for _, test := range []struct {
		faults           Faults
		count, corrupted int
		reordered        bool
	}{
		{Faults{}, 1000, 0, false},
		{Faults{Cut: true}, 0, 0, false},
		{Faults{Loss: 0.3}, 700, 0, false},
		{Faults{Duplicate: 0.3}, 1300, 0, false},
		{Faults{Reorder: 0.3}, 1000, 0, true},
		{Faults{Corrupt: 0.5}, 1000, 500, false},
	} {
		got := sendDatagrams(t, test.faults)
		clean := slices.DeleteFunc(slices.Clone(got), func(d [4]byte) bool { return [2]byte(d[:2]) != [2]byte(d[2:]) })
		ordered := slices.IsSortedFunc(clean, func(a, b [4]byte) int { return slices.Compare(a[:], b[:]) })
		near := func(got, want int) bool { return got*10 >= want*9 && got*10 <= want*11 }
		if !near(len(got), test.count) || !near(len(got)-len(clean), test.corrupted) || ordered == test.reordered {
			t.Errorf("%+v: %d arrived, %d of them clean; in order: %v", test.faults, len(got), len(clean), ordered)
		}
		if !slices.Equal(got, sendDatagrams(t, test.faults)) {
			t.Errorf("%+v: the same seed gave other faults", test.faults)
		}
	}
}
