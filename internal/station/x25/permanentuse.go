package x25

import (
	"cmp"

	"github.com/openbna/bna/internal/station/x25/circuit"
	"github.com/openbna/bna/internal/wire/packet"
)

// A permanent circuit has no call setup and no clearing (X25AM, section 1), but its
// users see a Call like any other. That begins when a user calls the circuit's address,
// or when data arrives and somebody listens on that address. It ends with a reset whose
// diagnostic is "DTE not operational". All of this needs the switch's mutex.

func (p *permanent) inUse() bool { return p.call != nil && !p.call.ended() }

func (p *permanent) give(c *Call) {
	p.call, c.permanent, c.summary.Permanent = c, p, true
	c.attach(p.face, p.circuit)
}

// place connects a new call to the circuit, or ends the call.
func (p *permanent) place(c *Call) {
	switch {
	case !p.up():
		c.end(refusal(packet.OutOfOrder, packet.NoInformation, "%s", cmp.Or(p.problem, p.link.name+" is down")))
	case p.inUse():
		c.end(refusal(packet.NumberBusy, packet.NoInformation, "%s has the permanent circuit", p.call.owner))
	default:
		p.give(c)
		c.connect(nil)
	}
}

// offer makes a call of the circuit for whoever listens on its address, and returns
// nil if nobody does.
func (p *permanent) offer() *Call {
	s, setup := p.link.s, &packet.Packet{Called: p.address}
	if p.address == "" || s.localCalls >= MaxLocalCalls {
		return nil
	}
	subaddress, _ := s.subaddress(p.address)
	to, refused := chooseListener(s.listenersFor(setup, subaddress, 0), setup)
	if refused != nil {
		return nil
	}
	c := s.newCall(setup, false)
	p.give(c)
	to.listener.offer(c)
	return c
}

// leftAlone ends a call whose permanent circuit has lost its far end. That is an orderly
// clear only if the far end's user left, and had acknowledged everything.
func (c *Call) leftAlone(reset *ResetError) {
	why := refusal(packet.OutOfOrder, reset.Diagnostic, "the far end of the permanent circuit is down")
	if reset.Cause.Plain() == packet.ResetByDTE && c.submitted == c.acknowledged {
		why = &ClearError{}
	}
	c.permanent.vacate()
	c.end(why)
}

// leave tells the far end that the user has gone, or the next user would find its session.
// A BNA station has no need of a second reset, since its successor begins with a greeting.
func (p *permanent) leave() {
	p.leaving = p.address != "" && p.circuit.State() == circuit.Resetting
	p.vacate().refuse()
}

// resetDone sends the reset that leave could not, ahead of any data from the next user.
func (p *permanent) resetDone() {
	if p.leaving {
		p.leaving = false
		p.circuit.Reset(packet.ResetByDTE, packet.NotOperational)
	}
}

func (p *permanent) vacate() vacant {
	v := vacant{p, p.circuit}
	p.circuit.SetUser(v)
	return v
}

// vacant is the user of a permanent circuit that has no other. It answers traffic that
// nobody wants with a reset that says why.
type vacant struct {
	p *permanent
	c *circuit.Circuit
}

func (v vacant) refuse() { v.c.Reset(packet.ResetByDTE, packet.NotOperational) }

func (v vacant) Receive(s circuit.Segment) {
	if c := v.p.offer(); c != nil {
		(*callEvents)(c).Receive(s)
	} else {
		v.refuse()
	}
}

func (v vacant) Interrupted([]byte)                            { v.refuse() }
func (v vacant) WasReset(packet.ResetCause, packet.Diagnostic) { v.c.ConfirmReset() }
func (vacant) Supply() (circuit.Segment, bool)                 { return circuit.Segment{}, false }
func (vacant) Connected(*packet.Packet)                        {}
func (vacant) Acknowledged(int)                                {}
func (vacant) RemoteBusy(bool)                                 {}
func (vacant) InterruptConfirmed()                             {}
func (v vacant) ResetDone()                                    { v.p.resetDone() }
func (vacant) Cleared(*packet.Packet)                          {}
