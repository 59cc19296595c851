package station_test

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/openbna/bna/internal/line/memnet"
	"github.com/openbna/bna/internal/station"
	"github.com/openbna/bna/internal/wire"
)

func TestWrongPasswordsArePacedAndKeepNobodyOut(t *testing.T) {
	const callers, length = 8, 10 * time.Second
	for _, c := range []struct {
		name    string
		machine func(caller, try int) string
		wait    time.Duration // the longest that the neighbor may be held up
	}{
		{"from one machine", func(int, int) string { return "x" }, station.GuessPause},
		{"from a new machine each time", func(caller, try int) string { return fmt.Sprintf("x%d-%d", caller, try) }, (callers + 1) * station.GuessPause},
		{"from the neighbor's machine", func(int, int) string { return "a" }, (callers + 1) * station.GuessPause},
	} {
		t.Run(c.name, func(t *testing.T) {
			simulate(t, func(t *testing.T, network *memnet.Network) {
				start(t, network.Host("b"), 2, listens("S", "tcp://:4902"), password(1, "", "north"))
				ctx, cancel := context.WithTimeout(t.Context(), length)
				defer cancel()
				var refusals atomic.Int64
				var all sync.WaitGroup
				for caller := range callers {
					all.Go(func() {
						for try := 0; ctx.Err() == nil; try++ {
							p := dialPeer(t, network.Host(c.machine(caller, try)), "tcp://b:4902")
							p.send(wire.Greeting0{Version: wire.CurrentVersion(), Origin: 1},
								wire.Greeting1{Origin: 1, NetworkSegmentSize: 256, LinkSegmentSize: 256, Password: fmt.Sprint(try)})
							for ctx.Err() == nil {
								if p.next() == (wire.Greeting2{Answer: wire.GreetingPasswordMismatch}) && ctx.Err() == nil {
									refusals.Add(1)
									break
								}
							}
							time.Sleep(10 * time.Millisecond)
						}
					})
				}
				time.Sleep(length / 2)
				a := start(t, network.Host("a"), 1, dials("S", "tcp://b:4902"), password(2, "north", ""))
				a.awaitState("S", attached, c.wait+50*time.Millisecond)
				all.Wait()
				if got, most := refusals.Load(), int64(length/station.GuessPause)+1; got > most || got < most/2 {
					t.Errorf("%d wrong passwords were answered in %v, want nearly %d", got, length, most)
				}
			})
		})
	}
}
