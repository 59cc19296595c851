package port

import (
	"context"
	"slices"
)

// Events is a set of conditions. Each stays set for as long as it holds.
type Events uint8

// The events of a subport. A file has the first two, if any subport has them.
const (
	// ChangeEvent says that the state has changed since it was last asked for.
	ChangeEvent Events = 1 << iota
	// InputEvent says that a message is waiting.
	InputEvent
	// OutputEvent says that a write would not wait.
	OutputEvent
	// EndEvent says that the dialog is over, though input may remain.
	EndEvent

	matchedEvent // the subport is no longer a candidate
	haltedEvent  // no message can arrive or be written
	flushedEvent // nothing waits for acknowledgment

	publicEvents = ChangeEvent | InputEvent | OutputEvent | EndEvent
)

// maxIdleWaiters bounds the waiters that are kept for reuse.
const maxIdleWaiters = 1024

// waiter is a goroutine that is blocked in a call.
type waiter struct {
	want  Events
	woken chan struct{}
}

type waiters []*waiter

// wake wakes those who want any of the events.
func (list *waiters) wake(events Events) {
	*list = slices.DeleteFunc(*list, func(w *waiter) bool {
		if w.want&events == 0 {
			return false
		}
		w.woken <- struct{}{} // it has room
		return true
	})
}

// await unlocks the level until one of the events has happened, or ctx ends. The
// caller must then look again.
func (l *Level) await(ctx context.Context, list *waiters, want Events) error {
	var w *waiter
	if n := len(l.idleWaiters); n > 0 {
		w, l.idleWaiters = l.idleWaiters[n-1], l.idleWaiters[:n-1]
	} else {
		w = &waiter{woken: make(chan struct{}, 1)}
	}
	w.want = want
	*list = append(*list, w)

	l.unlock()
	var err error
	select {
	case <-w.woken:
	case <-ctx.Done():
		err = ctx.Err()
	}
	l.lock()

	if err != nil {
		if i := slices.Index(*list, w); i >= 0 {
			*list = slices.Delete(*list, i, i+1)
		} else {
			<-w.woken // it was woken too, so this cannot block
			err = nil
		}
	}
	if len(l.idleWaiters) < maxIdleWaiters {
		l.idleWaiters = append(l.idleWaiters, w)
	}
	return err
}

// want reports whether anyone waits for the event.
func (list waiters) want(event Events) bool {
	return slices.ContainsFunc(list, func(w *waiter) bool { return w.want&event != 0 })
}
