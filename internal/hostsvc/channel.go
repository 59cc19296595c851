package hostsvc

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"

	"github.com/openbna/bna/api/hostpb"
	"github.com/openbna/bna/internal/files/fault"
	"github.com/openbna/bna/internal/wakeup"
)

const (
	// window bounds the unread bytes of one direction of a channel. Until the
	// cooperating host has answered Begin, it allows only firstWindow.
	window, firstWindow = 256 << 10, 2 << 10
	// messageCost is charged besides the length, so empty messages are bounded too.
	messageCost = 64
)

// channel is the link of one conversation on a shared dialog. The dialog's
// mutex guards it.
type channel struct {
	dialog             *sharedDialog
	number             int64
	readable, writable chan struct{}
	ended              chan struct{}

	input   [][]byte
	credit  int // what we may send
	allowed int // what the other end may send
	owed    int // read, and not yet given back as credit
	spoken  bool
	left    bool
	err     error // set when ended is closed
}

func (d *sharedDialog) newChannel(number int64) *channel {
	ch := &channel{
		dialog: d, number: number, credit: firstWindow, allowed: window,
		readable: make(chan struct{}, 1), writable: make(chan struct{}, 1), ended: make(chan struct{}),
	}
	if number < 0 {
		ch.credit, ch.allowed = window, firstWindow
		d.theirs++
	}
	d.channels[number] = ch
	return ch
}

func (ch *channel) arrive(message []byte) error {
	if ch.allowed -= len(message) + messageCost; ch.allowed < 0 {
		return ch.dialog.violation("more than its credit")
	}
	if ch.err == nil {
		ch.input = append(ch.input, message)
		wakeup.Send(ch.readable)
	}
	return nil
}

// finish records that nothing more will arrive. A nil cause is a clean close.
func (ch *channel) finish(cause error) {
	if ch.err == nil {
		ch.err = cmp.Or(cause, io.EOF)
		close(ch.ended)
	}
}

func (ch *channel) grant(amount int) {
	ch.allowed += amount
	ch.dialog.post(&hostpb.Shared{Conversation: ch.number, Kind: &hostpb.Shared_Credit{Credit: uint32(amount)}})
}

// wait releases the mutex until there may be news.
func (ch *channel) wait(ctx context.Context, news chan struct{}) error {
	ch.dialog.mu.Unlock()
	defer ch.dialog.mu.Lock()
	select {
	case <-news:
	case <-ch.ended:
	case <-ctx.Done():
	}
	return context.Cause(ctx)
}

func (ch *channel) send(ctx context.Context, message []byte) error {
	if posted, err := ch.charge(ctx, message); posted || err != nil {
		return err
	}
	return ch.dialog.write(ctx, &hostpb.Shared{Conversation: ch.number, Kind: &hostpb.Shared_Message{Message: message}})
}

// charge waits for the credit that a message costs. It posts a conversation's
// first message itself, so that no leave can overtake it.
func (ch *channel) charge(ctx context.Context, message []byte) (posted bool, err error) {
	d, cost := ch.dialog, len(message)+messageCost
	d.mu.Lock()
	defer d.mu.Unlock()
	for ch.err == nil && ch.credit < cost {
		if err := ch.wait(ctx, ch.writable); err != nil {
			return false, err
		}
	}
	if errors.Is(ch.err, io.EOF) {
		return false, fault.New(fault.Unreachable, "host %s has left the conversation", d.host)
	} else if ch.err != nil {
		return false, ch.err
	}
	ch.credit -= cost
	wakeup.Send(ch.writable) // another sender may be waiting
	first := !ch.spoken
	ch.spoken = true
	if first && ch.number < 0 {
		ch.grant(window - firstWindow)
	} else if first {
		d.post(&hostpb.Shared{Conversation: ch.number, Kind: &hostpb.Shared_Begin{Begin: bytes.Clone(message)}})
		return true, nil
	}
	return false, nil
}

func (ch *channel) receive(ctx context.Context) ([]byte, error) {
	ch.dialog.mu.Lock()
	defer ch.dialog.mu.Unlock()
	for len(ch.input) == 0 {
		if ch.err != nil {
			return nil, cmp.Or(context.Cause(ctx), ch.err)
		}
		if err := ch.wait(ctx, ch.readable); err != nil {
			return nil, err
		}
	}
	message := ch.input[0]
	ch.input[0], ch.input = nil, ch.input[1:]
	if ch.owed += len(message) + messageCost; ch.owed >= window/4 && ch.err == nil {
		ch.grant(ch.owed)
		ch.owed = 0
	}
	return message, nil
}

func (ch *channel) awaitEnd(ctx context.Context) error {
	select {
	case <-ch.ended:
		return ch.err
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// linger has nothing to do: leaving a channel discards nothing at the other end.
func (*channel) linger(context.Context) {}

func (ch *channel) close(context.Context) error {
	ch.leave(nil)
	return nil
}

func (ch *channel) abort() {
	ch.leave(fault.New(fault.Unreachable, "host %s aborted the conversation", ch.dialog.manager.HostName()))
}

func (ch *channel) leave(cause error) {
	d := ch.dialog
	d.mu.Lock()
	defer d.mu.Unlock()
	if ch.left {
		return
	}
	if ch.err == nil {
		d.post(leave(ch.number, cause))
	}
	ch.left, ch.input = true, nil
	ch.finish(errEnded)
	delete(d.channels, ch.number)
	if ch.number < 0 {
		d.theirs--
	}
	if len(d.channels) == 0 && d.life.Err() == nil {
		d.awaitIdleLocked()
	}
}
