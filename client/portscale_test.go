package client_test

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"runtime"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/openbna/bna/client"
	"github.com/openbna/bna/internal/testing/testnet"
)

var cycles = flag.Int("cycles", 400, "how many dialogs TestCyclesLeakNothing opens and closes")

func liveHeap() int {
	runtime.GC()
	runtime.GC() // pooled buffers survive the first
	var memory runtime.MemStats
	runtime.ReadMemStats(&memory)
	return int(memory.HeapAlloc)
}

func descriptors() int {
	entries, _ := os.ReadDir("/dev/fd")
	return len(entries)
}

func TestTenThousandSubports(t *testing.T) {
	const count = 10000
	network := testnet.Line(t, 2)
	heap, goroutines, files := liveHeap(), runtime.NumGoroutine(), descriptors()
	near := got(network.Host("A").Client.NewPort(t.Context(), client.PortAttributes{Title: "MANY", Host: "B", MaxSubfiles: count}))(t)
	far := got(network.Host("B").Client.NewPort(t.Context(), client.PortAttributes{Title: "MANY", Host: client.AnyHost, MaxSubfiles: count}))(t)
	wantError(t, far.Open(t.Context(), client.Offer), nil)
	wantError(t, near.Open(t.Context(), client.Wait), nil)

	var writers errgroup.Group
	writers.SetLimit(500)
	for i := range count {
		writers.Go(func() error { return near.Subfile(i+1).Write(t.Context(), fmt.Append(nil, i)) })
	}
	wantError(t, writers.Wait(), nil)
	seen := map[string]bool{}
	for range count {
		_, message, err := far.Read(t.Context())
		wantError(t, err, nil)
		seen[string(message)] = true
	}
	if open := network.Host("B").Node.Ports().Subports().GetTotal(); len(seen) != count || open != count {
		t.Errorf("%d messages on %d subports", len(seen), open)
	}
	// The calls that have returned may not yet have ended their goroutines.
	testnet.Await(t, "the open dialogs to hold no goroutine", func() bool { return runtime.NumGoroutine() <= goroutines+100 })
	perDialog := (liveHeap() - heap) / count
	t.Logf("%d bytes a dialog, in two daemons and two clients", perDialog)
	if perDialog > 8<<10 || descriptors() > files+10 {
		t.Errorf("%d bytes a dialog, %d goroutines, %d descriptors", perDialog, runtime.NumGoroutine(), descriptors())
	}
	wantError(t, errors.Join(near.Close(t.Context()), far.Close(t.Context())), nil)
}

func TestCyclesLeakNothing(t *testing.T) {
	network := testnet.Line(t, 2)
	a, b := network.Host("A"), network.Host("B")
	listener := got(b.Client.Listen(t.Context(), "CYCLE"))(t)
	defer listener.Close()
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go func() {
				_, _ = io.CopyN(conn, conn, 1)
				conn.Close()
			}()
		}
	}()
	cycle := func() error {
		conn, err := a.Client.Dial(t.Context(), "B", "CYCLE")
		if err != nil {
			return err
		}
		_, err = conn.Write([]byte{1})
		if echo, readErr := io.ReadAll(conn); err == nil && (readErr != nil || len(echo) != 1) {
			err = fmt.Errorf("read %v: %w", echo, readErr)
		}
		return errors.Join(err, conn.Close())
	}
	half := func() (heap, goroutines int) {
		var dialers errgroup.Group
		dialers.SetLimit(8)
		for range *cycles / 2 {
			dialers.Go(cycle)
		}
		wantError(t, dialers.Wait(), nil)
		testnet.Await(t, "every subport to close", func() bool {
			return a.Node.Ports().Subports().GetTotal() == 0 && b.Node.Ports().Subports().GetTotal() <= 1 // the listener's
		})
		return liveHeap(), runtime.NumGoroutine()
	}
	heap, goroutines := half()
	laterHeap, laterGoroutines := half()
	t.Logf("the heap went from %d to %d bytes, and the goroutines from %d to %d", heap, laterHeap, goroutines, laterGoroutines)
	// Resting addresses and the log fill up to their limits during a short run.
	if laterHeap > heap+2<<20 || laterGoroutines > goroutines+20 {
		t.Error("something leaks")
	}
}

func benchmarkDialog(b *testing.B) (near, far *client.Subfile) {
	network := testnet.Line(b, 3)
	return dialog(b, network.Host("A").Client, network.Host("C").Client, "C", client.PortAttributes{})
}

// BenchmarkPortStream and BenchmarkPortRoundTrip put three nodes and both clients
// in one process, where a profile shows them all.
func BenchmarkPortStream(b *testing.B) {
	for _, size := range []int{128, 60000} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			near, far := benchmarkDialog(b)
			go func() {
				for message, err := make([]byte, size), error(nil); err == nil; {
					err = near.Write(b.Context(), message)
				}
			}()
			b.SetBytes(int64(size))
			for buffer := make([]byte, size); b.Loop(); {
				if _, err := far.ReadInto(b.Context(), buffer); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

func BenchmarkPortRoundTrip(b *testing.B) {
	near, far := benchmarkDialog(b)
	go func() {
		for buffer := make([]byte, 128); failure(far.ReadInto(b.Context(), buffer)) == nil; {
			_ = far.Write(b.Context(), buffer) // the next read fails too
		}
	}()
	for buffer := make([]byte, 128); b.Loop(); {
		if err := errors.Join(near.Write(b.Context(), buffer), failure(near.ReadInto(b.Context(), buffer))); err != nil {
			b.Fatal(err)
		}
	}
}
