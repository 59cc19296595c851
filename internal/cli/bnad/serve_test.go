package bnad

import (
	"context"
	"errors"
	"os"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/zap"

	"github.com/openbna/bna/internal/daemon"
)

func TestTheWatchdogIsFedOnlyWhileTheCheckPasses(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), 65*time.Second)
		defer cancel()
		start, f := time.Now(), new(flags)
		f.Logger = zap.NewNop()
		var fed []int
		f.feedWatchdog(ctx, 30*time.Second, func(context.Context) error {
			if since := time.Since(start); since > 15*time.Second && since < 45*time.Second {
				return errors.New("the router is stuck")
			}
			return nil
		}, func() { fed = append(fed, int(time.Since(start).Seconds())) })
		if want := []int{0, 10, 50, 60}; !slices.Equal(fed, want) {
			t.Errorf("it was fed at %v s, want %v", fed, want)
		}
	})
}

func TestASignalEndsAStartThatIsStuck(t *testing.T) {
	for _, c := range []struct {
		signals, left int
		takes, waits  time.Duration
	}{
		{signals: 0, takes: time.Hour, waits: time.Hour},
		{signals: 1, takes: time.Second, waits: time.Second, left: 1},
		{signals: 1, takes: time.Hour, waits: 5 * time.Second},
		{signals: 2, takes: time.Hour, waits: 0},
	} {
		synctest.Test(t, func(t *testing.T) {
			signals, f, began := make(chan os.Signal, 2), &flags{shutdownTimeout: 5 * time.Second}, time.Now()
			for range c.signals {
				signals <- os.Interrupt
			}
			_, err := f.start(func() (*daemon.Daemon, error) {
				time.Sleep(c.takes)
				return &daemon.Daemon{}, nil
			}, signals)
			if waited := time.Since(began); waited != c.waits || (err == nil) != (c.waits == c.takes) || len(signals) != c.left {
				t.Errorf("%+v: it waited %v, and left %d signals: %v", c, waited, len(signals), err)
			}
			time.Sleep(c.takes)
		})
	}
}
