package x25

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/station/x25/circuit"
	"github.com/openbna/bna/internal/wire/packet"
)

// Limits of one call.
const (
	// MaxMessage is the most that Send takes, and that Receive returns, at once.
	MaxMessage = 65535
	// QueueLimit is the unsent data at which Send waits, and the unread data at
	// which a call stops acknowledging.
	QueueLimit = 32 << 10
	// HeldInterrupts is how many unread interrupts are kept.
	HeldInterrupts = 8

	pieceCost = 64 // what an entry of a queue counts for, beyond its data
)

// Info describes a call.
type Info struct {
	Called, Calling string
	Link            string            // empty within the node
	Facilities      packet.Facilities // as the caller asked for them
	UserData        []byte            // of the call
	AnswerData      []byte            // of its acceptance
	circuit.Flow
}

// Data is a message, or a part of one.
type Data struct {
	Bytes []byte
	// Qualified is the Q bit, More the M bit and Confirm the D bit.
	Qualified, More, Confirm bool
}

// Call is a circuit that ends in this node. Its methods may be called at once
// from several goroutines.
type Call struct {
	s         *Switch
	summary   *api.X25Call
	info      Info
	owner     string
	placed    bool
	face      *face
	circuit   *circuit.Circuit
	connected bool
	changed   signal
	err       *ClearError
	done      chan struct{}

	out                     queue
	submitted, acknowledged uint64 // in calls of Send
	midMessage, qualified   bool   // the last Send had More, and its Q bit
	remoteBusy              bool
	in                      inbox

	interrupts   chan []byte
	interrupting *pending
	confirming   []*pending  // the calls of Send and Flush that await an acknowledgment
	lost         *ResetError // a reset that discarded sent data, which the sender has yet to hear of
}

// pending is a request that awaits the other end.
type pending struct {
	upTo uint64 // the value of acknowledged that completes it
	done bool
	err  error
}

func (s *Switch) newCall(call *packet.Packet, placed bool) *Call {
	c := &Call{
		s: s, placed: placed, summary: &api.X25Call{Called: call.Called, Calling: call.Calling},
		info: Info{Called: call.Called, Calling: call.Calling, Facilities: call.Facilities, UserData: call.Data},
		done: make(chan struct{}), interrupts: make(chan []byte, HeldInterrupts),
	}
	s.enter(c.summary, c)
	s.localCalls++
	return c
}

func (c *Call) attach(f *face, to *circuit.Circuit) {
	c.face, c.circuit, c.info.Flow = f, to, to.Flow()
	to.SetUser((*callEvents)(c))
	if f.link != nil {
		c.info.Link = f.link.name
	}
}

func (c *Call) connect(answerData []byte) {
	c.connected, c.info.Flow, c.info.AnswerData = true, c.circuit.Flow(), answerData
	c.out.size = c.info.SendSize
	c.changed.raise()
}

func (c *Call) ended() bool { return c.err != nil }

// usable returns why nothing can be sent.
func (c *Call) usable() error {
	if c.ended() {
		return c.err
	}
	if !c.connected {
		return errNotAccepted
	}
	return nil
}

// Info describes the call. The sizes and windows are final once it is accepted.
func (c *Call) Info() Info {
	c.s.mu.Lock()
	defer c.s.unlock()
	return c.info
}

// Done is closed when the call has ended. Receive may still have data.
func (c *Call) Done() <-chan struct{} { return c.done }

// Err returns the *ClearError that ended the call, or nil.
func (c *Call) Err() error {
	select {
	case <-c.done:
		return c.err
	default:
		return nil
	}
}

// Interrupts delivers the data of each interrupt, which has been confirmed. It
// is closed when the call ends.
func (c *Call) Interrupts() <-chan []byte { return c.interrupts }

// Accept answers an incoming call. User data needs fast select.
func (c *Call) Accept(userData []byte) error {
	c.s.mu.Lock()
	defer c.s.unlock()
	switch fastSelect := c.info.Facilities.FastSelect; {
	case c.ended():
		return c.err
	case c.connected:
		return errors.New("the call is already accepted")
	case fastSelect == packet.Restricted:
		return errors.New("a call with restricted fast select can only be answered by clearing it")
	default:
		if err := checkUserData(userData, fastSelect, 0); err != nil {
			return err
		}
	}
	c.accept(packet.Packet{Data: slices.Clone(userData)})
	return nil
}

func (c *Call) accept(answer packet.Packet) {
	answer.D = true
	c.circuit.Accept(answer)
	c.connect(answer.Data)
}

// Clear ends the call at once, ahead of any data still queued. User data needs
// fast select. Clearing a call that has ended does nothing.
func (c *Call) Clear(cause packet.ClearCause, diagnostic packet.Diagnostic, userData []byte) error {
	c.s.mu.Lock()
	defer c.s.unlock()
	if err := checkUserData(userData, c.info.Facilities.FastSelect, 0); err != nil {
		return err
	}
	c.clear(cause, diagnostic, userData)
	return nil
}

func (c *Call) clear(cause packet.ClearCause, diagnostic packet.Diagnostic, userData []byte) {
	if c.ended() {
		return
	}
	if c.summary.Permanent {
		c.circuit.SetUser(vacant{c.circuit})
		vacant{c.circuit}.refuse()
	} else {
		c.circuit.Clear(cause, diagnostic, userData)
	}
	c.end(&ClearError{Cause: cause, Diagnostic: diagnostic, Local: true})
}

func (c *Call) end(why *ClearError) {
	if c.ended() {
		return
	}
	c.s.leave(c.describe(), why)
	c.s.localCalls--
	c.err = why
	c.abandon(why)
	close(c.done)
	close(c.interrupts)
}

// abandon drops what was being sent, and fails those who wait for it.
func (c *Call) abandon(why error) {
	c.out.discard()
	for _, p := range append(c.confirming, c.interrupting) {
		if p != nil {
			p.done, p.err = true, why
		}
	}
	c.confirming, c.interrupting, c.midMessage, c.remoteBusy = nil, nil, false, false
	c.changed.raise()
}

func (c *Call) wait(ctx context.Context, p *pending) error {
	for !p.done {
		if err := c.s.await(ctx, &c.changed); err != nil {
			c.confirming = slices.DeleteFunc(c.confirming, func(other *pending) bool { return other == p })
			return err
		}
	}
	return p.err
}

// takeLoss returns, once, the reset that discarded data which Send had taken.
func (c *Call) takeLoss() error {
	if lost := c.lost; lost != nil {
		c.lost = nil
		return lost
	}
	return nil
}

// Send queues a message, as a sequence of packets if it is long, and with
// Confirm waits until it is acknowledged. More says that the next Send goes on
// with the message. If a reset has discarded earlier data, Send returns that
// *ResetError once, and sends nothing.
func (c *Call) Send(ctx context.Context, data Data) error {
	c.s.mu.Lock()
	defer c.s.unlock()
	for c.out.unsent+pieceCost*len(c.out.pieces) >= QueueLimit {
		if err := c.s.await(ctx, &c.changed); err != nil {
			return err
		}
	}
	if err := c.usable(); err != nil {
		return err
	}
	if err := c.takeLoss(); err != nil {
		return err
	}
	switch length := len(data.Bytes); {
	case length > MaxMessage:
		return fmt.Errorf("a message of %d bytes is over the limit of %d: send it in parts, with More", length, MaxMessage)
	case data.More && !data.Confirm && (length == 0 || length%c.out.size != 0):
		return fmt.Errorf("only full packets may have the M bit without the D bit, and %d is not a multiple of %d", length, c.out.size)
	case c.midMessage && data.Qualified != c.qualified:
		return errors.New("every part of a message must have the same Q bit")
	}
	c.midMessage, c.qualified = data.More, data.Qualified
	c.submit(circuit.Segment{Data: slices.Clone(data.Bytes), Q: data.Qualified, D: data.Confirm, M: data.More})
	if data.Confirm {
		return c.flush(ctx)
	}
	return nil
}

func (c *Call) submit(s circuit.Segment) {
	c.submitted++
	c.out.push(s, false)
	c.circuit.Offer()
}

// Flush waits until all that was sent is acknowledged. It fails if a reset or a
// clear has discarded any of it.
func (c *Call) Flush(ctx context.Context) error {
	c.s.mu.Lock()
	defer c.s.unlock()
	return c.flush(ctx)
}

func (c *Call) flush(ctx context.Context) error {
	if err := c.takeLoss(); err != nil || c.acknowledged == c.submitted {
		return err
	}
	if c.ended() {
		return c.err
	}
	p := &pending{upTo: c.submitted}
	c.confirming = append(c.confirming, p)
	return c.wait(ctx, p)
}

// Receive returns the next message. One over MaxMessage comes in parts, with
// More. A reset is returned as a *ResetError in its place among the messages,
// and the *ClearError after the last of them. Cancelling loses nothing.
func (c *Call) Receive(ctx context.Context) (Data, error) { return c.receive(ctx, true) }

// ReceivePacket is like Receive, but returns each packet as it comes.
func (c *Call) ReceivePacket(ctx context.Context) (Data, error) { return c.receive(ctx, false) }

func (c *Call) receive(ctx context.Context, whole bool) (Data, error) {
	c.s.mu.Lock()
	defer c.s.unlock()
	for {
		data, reset, ok := c.take(whole)
		switch {
		case reset != nil:
			return Data{}, reset
		case ok:
			return data, nil
		case c.usable() != nil:
			return Data{}, c.usable()
		}
		if err := c.s.await(ctx, &c.changed); err != nil {
			return Data{}, err
		}
	}
}

// Interrupt sends 1 to 32 bytes past any data that waits, and returns when the
// other end has confirmed them.
func (c *Call) Interrupt(ctx context.Context, data []byte) error {
	if len(data) < 1 || len(data) > packet.MaxInterruptData {
		return fmt.Errorf("an interrupt carries 1 to %d bytes, not %d", packet.MaxInterruptData, len(data))
	}
	c.s.mu.Lock()
	defer c.s.unlock()
	for c.usable() == nil {
		if c.circuit.Interrupt(data) {
			c.interrupting = &pending{}
			return c.wait(ctx, c.interrupting)
		}
		if err := c.s.await(ctx, &c.changed); err != nil {
			return err
		}
	}
	return c.usable()
}

// Reset discards what is under way in both directions, and returns when the
// other end has confirmed that.
func (c *Call) Reset(ctx context.Context, diagnostic packet.Diagnostic) error {
	c.s.mu.Lock()
	defer c.s.unlock()
	if c.usable() == nil {
		c.circuit.Reset(packet.ResetByDTE, diagnostic)
		c.discard(&ResetError{Diagnostic: diagnostic})
		c.in.forget()
		c.lost = nil
	}
	for c.usable() == nil && c.circuit.State() == circuit.Resetting {
		if err := c.s.await(ctx, &c.changed); err != nil {
			return err
		}
	}
	return c.usable()
}

// discard drops what a reset makes void.
func (c *Call) discard(why *ResetError) {
	c.summary.Resets++
	if len(c.confirming) == 0 && (c.submitted != c.acknowledged || c.midMessage) {
		c.lost = why
	}
	c.submitted = c.acknowledged
	c.abandon(why)
}
