package x25

import (
	"errors"
	"slices"
	"time"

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
	hunt      *hunt      // set if it was placed by a route
	permanent *permanent // set if it is a use of a permanent circuit
	connected bool
	changed   signal
	err       *ClearError
	done      chan struct{}

	out                     queue
	submitted, acknowledged uint64 // in calls of Send
	midMessage, qualified   bool   // the last Send had More, and its Q bit
	remoteBusy              bool
	moved                   time.Time // of the last acknowledgment, or of a send into an empty window
	in                      inbox

	interrupts   chan []byte
	interrupting *pending
	confirming   []*pending  // the calls of Send and Flush that await an acknowledgment
	lost         *ResetError // a reset that discarded sent data, until Send or Flush reports it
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
	c.settle() // a permanent circuit may have brought data already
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
	c.hangUp(&ClearError{Cause: cause, Diagnostic: diagnostic, Local: true}, userData)
}

func (c *Call) abort(why *ClearError) { c.hangUp(why, nil) }

func (c *Call) hangUp(why *ClearError, userData []byte) {
	if c.permanent != nil {
		c.permanent.leave()
	} else {
		c.circuit.Clear(why.Cause, why.Diagnostic, userData)
	}
	c.end(why)
}

func (c *Call) end(why *ClearError) {
	if c.ended() {
		return
	}
	c.s.leave(c.describe(), why)
	c.s.localCalls--
	c.hunt.stopTimer()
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

func (c *Call) describe() *api.X25Call {
	user, far := &api.X25Side{User: c.owner}, side(c.info.Link, 0, c.circuit)
	if c.summary.FromSide, c.summary.ToSide = far, user; c.placed {
		c.summary.FromSide, c.summary.ToSide = user, far
	}
	c.summary.State = callState(c.circuit)
	return c.summary
}
