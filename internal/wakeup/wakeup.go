// Package wakeup has the two ways in which the node's goroutines wait for more work: for a
// signal from another goroutine, and for a pause to end.
package wakeup

import (
	"context"
	"time"
)

// Send wakes whoever waits, or next waits, on a channel of capacity one. It never blocks:
// a signal that has not been taken yet stands for this one too.
func Send(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// Sleep waits for d or until ctx ends, and reports whether ctx is still live.
func Sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}
