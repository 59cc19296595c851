package hostsvc

import (
	"sync"
	"testing"
	"time"
)

func TestCrossingStartsLeaveOneDialog(t *testing.T) {
	withHosts(t, func(t *testing.T, a, b *host) {
		for lead := -5 * latency; lead <= 5*latency; lead += latency / 2 {
			var both sync.WaitGroup
			both.Go(func() { time.Sleep(lead); roundTrip(t, a, ODT, "B") })
			both.Go(func() { time.Sleep(-lead); roundTrip(t, b, ODT, "A") })
			both.Wait()
			wantDialogs(t, a, b, 1)
			time.Sleep(IdleTimeout)
			wantDialogs(t, a, b, 0)
		}
	})
}
