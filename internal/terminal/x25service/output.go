package x25service

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/openbna/bna/internal/station/x25"
	"github.com/openbna/bna/internal/wakeup"
	"github.com/openbna/bna/internal/wire/x29"
	"github.com/openbna/bna/internal/wire/x3"
)

// send is the one sender on the call, so that a PAD message keeps its place in the
// output. It returns when the call may be cleared.
func (c *conversation) send(ctx context.Context, outputs <-chan []byte) {
	var set []x29.Parameter
	var output []byte
	for more := true; more; {
		if !c.raw {
			set = c.updatePAD(ctx, set)
		}
		if c.ringBell.Swap(false) {
			output = append(output, x3.BEL)
		}
		if len(output) > 0 && c.sendData(ctx, x25.Data{Bytes: c.parity.add(output)}) {
			c.count(&c.traffic.bytesOut, &c.total.bytesOut, len(output))
		}
		output = nil
		select {
		case output, more = <-outputs:
		case answer := <-c.answers:
			c.sendMessage(ctx, answer)
		case <-c.wake:
		case <-c.call.Done():
			return
		case <-ctx.Done():
			return
		}
	}
	if c.raw {
		c.flushAndLinger(ctx)
	} else {
		c.invite(ctx)
	}
}

// updatePAD sets the caller's parameters if they are no longer those that were last set,
// and returns them.
func (c *conversation) updatePAD(ctx context.Context, set []x29.Parameter) []x29.Parameter {
	wanted := slices.DeleteFunc(c.program.Parameters(), func(p x29.Parameter) bool {
		return slices.ContainsFunc(c.parameters, func(own x29.Parameter) bool { return own.Reference == p.Reference })
	})
	if wanted = append(wanted, c.parameters...); c.resendParameters.Swap(false) || !slices.Equal(wanted, set) {
		c.sendMessage(ctx, x29.Message{Code: x29.Set, Parameters: wanted})
	}
	if c.restoreOutput.Swap(false) {
		c.sendMessage(ctx, x29.Message{Code: x29.Set, Parameters: []x29.Parameter{{Reference: x3.DiscardOutput}}})
	}
	return wanted
}

// invite asks the PAD to clear, which it does once the terminal has all the output. A
// clear from this end could overtake that.
func (c *conversation) invite(ctx context.Context) {
	for invited := false; !invited; { // a reset may discard the invitation
		c.sendMessage(ctx, x29.Message{Code: x29.InvitationToClear})
		invited = !isReset(c.call.Flush(ctx))
	}
	c.pause(ctx, InvitationTimeout)
}

// flushAndLinger waits for the output to be acknowledged. A TCP client that has closed
// only its sending side may still want an answer, so it then waits while one is coming.
func (c *conversation) flushAndLinger(ctx context.Context) {
	if isReset(c.call.Flush(ctx)) { // after any other failure the call is over
		c.clearAfterReset()
	}
	for coming := c.linger > 0 && !c.broken.Load(); coming; {
		before := c.typed.Load()
		coming = c.pause(ctx, c.linger) && (c.typed.Load() != before || len(c.inputs) == cap(c.inputs))
	}
}

// pause reports whether the call outlasted the wait.
func (c *conversation) pause(ctx context.Context, wait time.Duration) bool {
	select {
	case <-time.After(wait):
		return true
	case <-c.call.Done():
	case <-ctx.Done():
	}
	return false
}

func (c *conversation) sendMessage(ctx context.Context, m x29.Message) {
	c.sendData(ctx, x25.Data{Bytes: m.Append(nil), Qualified: true})
}

func (c *conversation) sendData(ctx context.Context, data x25.Data) bool {
	err := c.call.Send(ctx, data)
	switch {
	case isReset(err) && c.raw:
		c.clearAfterReset()
	case isReset(err): // the reset lost earlier data, and this was not sent
		err = c.call.Send(ctx, data)
	}
	return err == nil
}

// ask sets one of the flags that send looks at.
func (c *conversation) ask(flag *atomic.Bool) {
	flag.Store(true)
	wakeup.Send(c.wake)
}
