package x25service

import (
	"context"
	"errors"
	"syscall"

	"github.com/openbna/bna/internal/station/x25"
	"github.com/openbna/bna/internal/wire/packet"
	"github.com/openbna/bna/internal/wire/x29"
)

// receive passes on what the call has, which after a clear is all that it acknowledged.
func (c *conversation) receive(ctx context.Context, arrivals chan<- arrival) {
	defer close(arrivals)
	for {
		data, err := c.call.ReceivePacket(ctx)
		if err != nil && !isReset(err) {
			return
		}
		select {
		case arrivals <- arrival{data, err}:
		case <-ctx.Done():
			return
		}
	}
}

// listen sorts the data from the PAD messages. An interrupt gets through even when the
// program has stopped reading.
func (c *conversation) listen(ctx context.Context, arrivals <-chan arrival) {
	c.typing, c.endTyping = context.WithCancel(ctx) // the last one ends with ctx, since feed still needs it
	interrupts := c.call.Interrupts()
	for waiting := (input{}); ; {
		from, to := arrivals, c.inputs
		if len(waiting.data) == 0 {
			to = nil
		} else {
			from = nil
		}
		select {
		case <-ctx.Done():
			return
		case _, open := <-interrupts:
			if open {
				c.interrupt(ctx)
			} else {
				interrupts = nil
			}
		case to <- waiting:
			waiting = input{}
		case a, more := <-from:
			if !more {
				return
			}
			if c.raw && a.err != nil {
				c.clearAfterReset()
				return
			}
			// An interrupt that was sent before this packet is here by now.
			if len(interrupts) > 0 {
				<-interrupts
				c.interrupt(ctx)
			}
			data := c.take(ctx, a)
			waiting = input{c.typing, data}
		}
	}
}

// clearAfterReset ends a raw call, since a stream of bytes has no way to show a gap.
func (c *conversation) clearAfterReset() {
	c.gap.Store(true) // the caller may have cleared first, with no diagnostic
	c.clear(packet.DataExpired)
}

// take acts on an arrival, and returns what the program is to read of it.
func (c *conversation) take(ctx context.Context, a arrival) []byte {
	switch reset, wasReset := errors.AsType[*x25.ResetError](a.err); {
	case wasReset:
		c.sequence = x29.Sequence{}
		c.ask(&c.resendParameters) // the last setting may be among what was lost
		if reset.Cause == packet.ResetByDTE && reset.Diagnostic == packet.NoInformation {
			c.takeBreak(ctx) // a PAD with a standard profile resets the call for a break
		}
	case a.Qualified && c.raw:
	case a.Qualified:
		if message, complete := c.sequence.Add(a.Bytes, a.More); complete {
			c.obey(ctx, message)
		}
	case len(a.Bytes) > 0:
		c.count(&c.traffic.bytesIn, &c.total.bytesIn, len(a.Bytes))
		data, damaged := c.parity.strip(a.Bytes)
		if c.parityErrors += uint64(damaged); damaged > 0 && !c.raw {
			c.ask(&c.ringBell)
		}
		return c.program.Signal(data, func() { c.discardInput(ctx) })
	}
	return nil
}

func (c *conversation) feed(ctx context.Context) {
	for in := range c.inputs {
		if in.ctx.Err() != nil {
			continue
		}
		switch err := c.program.Type(in.ctx, in.data); {
		case err == nil:
			c.typed.Add(1)
		case errors.Is(err, syscall.ECONNRESET) || errors.Is(err, syscall.ETIMEDOUT):
			c.broken.Store(true) // a socket gives its error once, so Read will find a plain end of file
		}
	}
	why, _ := errors.AsType[*x25.ClearError](c.call.Err())
	byUser := why != nil && why.Cause.Plain() == packet.ClearByDTE && why.Diagnostic == packet.NoInformation
	c.program.EndInput(ctx, byUser && ctx.Err() == nil && !c.gap.Load())
}

func (c *conversation) interrupt(ctx context.Context) {
	if !c.raw {
		c.interrupted = true
		c.takeBreak(ctx)
	}
}

// takeBreak restores the output before the program hears of the break. Waiting
// for the indication would let the PAD discard the program's answer.
func (c *conversation) takeBreak(ctx context.Context) {
	c.traffic.breaks.Add(1)
	c.total.breaks.Add(1)
	c.discardInput(ctx)
	c.ask(&c.restoreOutput)
	c.program.Break()
}

func (c *conversation) discardInput(ctx context.Context) {
	c.endTyping()
	c.typing, c.endTyping = context.WithCancel(ctx)
}

// obey takes a PAD message.
func (c *conversation) obey(ctx context.Context, b []byte) {
	message, err := x29.Parse(b)
	invalid, isInvalid := errors.AsType[*x29.Invalid](err)
	switch {
	case isInvalid:
		c.faults++
		if answer, owed := invalid.Answer(); owed {
			c.answer(answer)
		}
	case message.Code == x29.InvitationToClear:
		c.clear(packet.NoInformation)
	case message.Code == x29.IndicationOfBreak && c.interrupted:
		c.interrupted = false
		c.ask(&c.restoreOutput)
	case message.Code == x29.IndicationOfBreak:
		c.takeBreak(ctx)
	case message.Code == x29.Error:
		c.faults++
	case message.Code != x29.ParameterIndication: // a host has no parameters to read or set
		c.answer(x29.Message{Code: x29.Error, Fault: x29.UnknownCode, Culprit: message.Code})
	}
}

func (c *conversation) answer(m x29.Message) {
	select {
	case c.answers <- m:
	default:
	}
}
