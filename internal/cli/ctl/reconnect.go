package ctl

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/openbna/bna/client"
	"github.com/openbna/bna/internal/wakeup"
)

// reconnectPause is the wait between tries to reach a daemon that went away.
const reconnectPause = 250 * time.Millisecond

// acrossRestarts runs a tool's work again each time that its daemon comes back, until a
// signal, which is its normal end. The work calls reached once the daemon has answered. If
// that has never happened the error is final: the socket is more likely wrong than late.
func (a *app) acrossRestarts(ctx context.Context, work func(reached func()) error) error {
	var everReached, waiting bool
	for {
		err := work(func() {
			if waiting {
				fmt.Fprintln(a.stderr, Name+": the daemon is back")
			}
			everReached, waiting = true, false
		})
		switch {
		case ctx.Err() != nil:
			return nil //nolint:nilerr // the signal is what ended the work
		case !everReached || !errors.Is(err, client.ErrNoDaemon):
			return err
		case !waiting:
			waiting = true
			PrintError(a.stderr, Name+": ", fmt.Errorf("%w; waiting for it", err))
		}
		wakeup.Sleep(ctx, reconnectPause)
	}
}
