package circuit

import (
	"time"

	"github.com/openbna/bna/internal/wire/packet"
)

// Segment is the user's part of a data packet.
type Segment struct {
	Data    []byte
	Q, D, M bool
}

// transfer is the part of a circuit's state that a reset clears. The counts of
// packets wrap at 256, a multiple of both modulos.
type transfer struct {
	sent, acknowledged uint8
	received           uint8
	consumed           uint8 // received, and acknowledged by the User
	announced          uint8 // the last P(R) sent

	busy, announcedBusy, remoteBusy bool
	interruptSent, interruptOwed    bool

	// Every packet of a sequence must have the Q bit of the first.
	inSequence, sequenceQ bool
}

// Offer says that the User has something for Supply.
func (c *Circuit) Offer() {
	if !c.waiting && c.state == Open {
		c.waiting = true
		c.face.enqueue(c)
		c.face.owner.Wake()
	}
}

// Acknowledge moves the window past so many received packets.
func (c *Circuit) Acknowledge(packets int) {
	if packets > 0 {
		c.consumed += uint8(packets)
		c.Offer()
	}
}

// SetBusy tells the other side to hold its data, or to go on.
func (c *Circuit) SetBusy(busy bool) {
	if c.state == Open && c.busy != busy {
		c.busy = busy
		c.Offer()
	}
}

// next returns the circuit's next data or flow control packet. An
// acknowledgment goes in a data packet when there is one.
func (c *Circuit) next() (packet.Packet, bool) {
	if c.state != Open {
		return packet.Packet{}, false
	}
	mask := uint8(c.modulo - 1)
	p := packet.Packet{Type: packet.ReceiveReady, Modulo: c.modulo, Channel: c.channel}
	if c.busy {
		p.Type = packet.ReceiveNotReady
	}
	mustSend := c.busy != c.announcedBusy
	if !mustSend && !c.remoteBusy && int(c.sent-c.acknowledged) < c.flow.SendWindow {
		if s, ok := c.user.Supply(); ok {
			p.Type, p.Send, p.Data, p.Q, p.D, p.M = packet.Data, c.sent&mask, s.Data, s.Q, s.D, s.M
			c.sent++
			mustSend = true
		}
	}
	if !mustSend && c.consumed == c.announced {
		return packet.Packet{}, false
	}
	p.Receive, c.announced, c.announcedBusy = c.consumed&mask, c.consumed, c.busy
	return p, true
}

func (c *Circuit) receiveInTransfer(p *packet.Packet, fault packet.Diagnostic) {
	switch {
	case c.state == Resetting:
		if p.Type == packet.Reset || p.Type == packet.ResetConfirmation {
			c.reopen()
			c.user.ResetDone()
		}
	case c.state == ResetReceived && p.Type == packet.Reset:
	case c.state == ResetReceived && c.face.config.Role == DCE:
		c.resetForFault(diagnose(p, fault, packet.InvalidForD2))
	case c.state == ResetReceived:
		c.resetForFault(diagnose(p, fault, packet.InvalidForD3))
	case fault != packet.NoInformation:
		c.resetForFault(fault)
	default:
		if fault = c.receiveWhenOpen(p); fault != packet.NoInformation {
			c.resetForFault(fault)
		}
	}
}

func (c *Circuit) receiveWhenOpen(p *packet.Packet) packet.Diagnostic {
	switch p.Type {
	case packet.Data, packet.ReceiveReady, packet.ReceiveNotReady:
		return c.receiveSequenced(p)
	case packet.Reject:
		return packet.RejectNotSubscribed
	case packet.Interrupt:
		if c.interruptOwed {
			return packet.UnauthorizedInterrupt
		}
		c.interruptOwed = true
		c.user.Interrupted(p.Data)
	case packet.InterruptConfirmation:
		if !c.interruptSent {
			return packet.UnauthorizedConfirmation
		}
		c.interruptSent = false
		c.user.InterruptConfirmed()
	case packet.Reset:
		if c.face.config.Role == DCE && p.Cause != 0 {
			p.Cause |= packet.PrivateCause
		}
		c.state, c.transfer = ResetReceived, transfer{}
		c.user.WasReset(packet.ResetCause(p.Cause), p.Diagnostic)
	default:
		return diagnose(p, packet.NoInformation, packet.InvalidForD1)
	}
	return packet.NoInformation
}

func (c *Circuit) receiveSequenced(p *packet.Packet) packet.Diagnostic {
	mask := uint8(min(c.modulo, p.Modulo) - 1) // they differ only over XOT
	acknowledged := (p.Receive - c.acknowledged) & mask
	data := p.Type == packet.Data
	switch {
	case acknowledged > c.sent-c.acknowledged:
		return packet.InvalidReceive
	case data && ((p.Send-c.received)&mask != 0 || int(c.received-c.announced) >= c.flow.ReceiveWindow):
		return packet.InvalidSend
	case len(p.Data) > c.flow.ReceiveSize:
		return packet.TooLong
	case data && c.inSequence && p.Q != c.sequenceQ:
		return packet.InconsistentQ
	}
	busy := p.Type == packet.ReceiveNotReady || data && c.remoteBusy
	changed := busy != c.remoteBusy
	c.acknowledged, c.remoteBusy = c.acknowledged+acknowledged, busy
	if data {
		c.received++
		c.inSequence, c.sequenceQ = p.M && !p.D && len(p.Data) == c.flow.ReceiveSize, p.Q
	}
	if acknowledged > 0 || changed {
		c.Offer()
	}
	// Any of these events may make the User reset or clear the circuit.
	if acknowledged > 0 {
		c.user.Acknowledged(int(acknowledged))
	}
	if changed && c.state == Open {
		c.user.RemoteBusy(busy)
	}
	if data && c.state == Open {
		c.user.Receive(Segment{Data: p.Data, Q: p.Q, D: p.D, M: p.M})
	}
	return packet.NoInformation
}

// Interrupt sends up to 32 bytes past the flow control. It reports false unless
// the circuit is open and the last interrupt has been confirmed.
func (c *Circuit) Interrupt(data []byte) bool {
	if c.state != Open || c.interruptSent {
		return false
	}
	c.interruptSent = true
	c.send(packet.Packet{Type: packet.Interrupt, Data: append([]byte(nil), data...)})
	return true
}

// ConfirmInterrupt answers the interrupt received, if there is one.
func (c *Circuit) ConfirmInterrupt() {
	if c.state == Open && c.interruptOwed {
		c.interruptOwed = false
		c.send(packet.Packet{Type: packet.InterruptConfirmation})
	}
}

// Reset discards what is under way in both directions. ResetDone follows. It
// does nothing unless the circuit is open.
func (c *Circuit) Reset(cause packet.ResetCause, diagnostic packet.Diagnostic) {
	if c.state == Open {
		c.reset(c.passedCause(uint8(cause)), diagnostic)
	}
}

func (c *Circuit) reset(cause uint8, diagnostic packet.Diagnostic) {
	c.transfer = transfer{}
	c.ask(packet.Packet{Type: packet.Reset, Cause: cause, Diagnostic: diagnostic}, Resetting, c.face.timers.reset)
}

func (c *Circuit) resetForFault(diagnostic packet.Diagnostic) {
	if c.state == Resetting {
		return
	}
	c.fault(diagnostic)
	c.reset(c.ownCause(uint8(packet.ResetLocalProcedureError)), diagnostic)
	c.user.WasReset(packet.ResetRemoteProcedureError, diagnostic)
}

// ConfirmReset answers the reset received, if there is one.
func (c *Circuit) ConfirmReset() {
	if c.state == ResetReceived {
		c.send(packet.Packet{Type: packet.ResetConfirmation})
		c.reopen()
	}
}

func (c *Circuit) reopen() {
	c.state, c.answerBy = Open, time.Time{}
	c.Offer()
}
