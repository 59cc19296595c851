package x25

import (
	"slices"
	"time"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/station/x25/circuit"
	"github.com/openbna/bna/internal/wire/packet"
)

// drainTime bounds how long a clear waits behind the data that came before it.
const drainTime = 2 * time.Second

// bridge joins two circuits through the switch. A packet is acknowledged only
// when the far side has acknowledged its data, so flow control runs from end to
// end and the bridge holds at most a window in each direction. Interrupts and
// resets are confirmed from end to end too.
type bridge struct {
	s       *Switch
	summary *api.X25Call
	legs    [2]leg // the caller's side, then the called side

	// Until a call is answered.
	call   packet.Packet
	route  route
	twins  *twins
	placed bool
}

// leg is the user of one of a bridge's circuits.
type leg struct {
	bridge  *bridge
	other   *leg
	link    string
	channel int
	face    *face
	circuit *circuit.Circuit // nil once cleared, and while a permanent circuit's link is down

	// What waits to be sent on the circuit.
	out       queue
	interrupt []byte
	notice    packet.ResetCause
	clear     *ClearError
	drain     *time.Timer
}

func (s *Switch) newBridge(summary *api.X25Call) *bridge {
	b := &bridge{s: s, summary: summary}
	b.legs[0], b.legs[1] = leg{bridge: b, other: &b.legs[1]}, leg{bridge: b, other: &b.legs[0]}
	s.enter(summary, b)
	return b
}

func (l *leg) attach(f *face, c *circuit.Circuit) {
	l.face, l.circuit, l.link, l.out.size = f, c, f.link.name, c.Flow().SendSize
	c.SetUser(l)
}

// forward places the second half of a call. It asks for the sizes of the first,
// so that packets usually cross the switch as they are.
func (b *bridge) forward() {
	from := &b.legs[0]
	b.call.Facilities.PacketSize, b.call.Facilities.Window = from.circuit.Flow().Terms(false)
	f, c, refused := b.route.link.place(b.call, &b.legs[1])
	if refused != nil {
		b.refuse(refused)
		return
	}
	b.legs[1].attach(f, c)
	from.circuit.Weight, c.Weight = b.route.weight, b.route.weight
}

func (b *bridge) refuse(why *ClearError) {
	b.legs[0].face.link.counts.CallsRefused++
	b.legs[0].clear = why
	b.legs[0].finish()
}

func (l *leg) Connected(answer *packet.Packet) {
	accept := packet.Packet{D: answer.D, Facilities: answer.Facilities, Data: slices.Clone(answer.Data)}
	accept.Facilities.PacketSize, accept.Facilities.Window = l.circuit.Flow().Terms(true)
	l.other.circuit.Accept(accept)
	l.out.size, l.other.out.size = l.circuit.Flow().SendSize, l.other.circuit.Flow().SendSize
	l.bridge.answered()
}

// stranded reports whether there is no far side, and tells a permanent circuit so.
func (l *leg) stranded() bool {
	if l.other.circuit == nil && l.bridge.summary.Permanent {
		l.notify(packet.ResetOutOfOrder)
	}
	return l.other.circuit == nil
}

func (l *leg) Receive(s circuit.Segment) {
	if l.stranded() {
		return
	}
	if l == &l.bridge.legs[0] {
		l.bridge.summary.BytesForward += uint64(len(s.Data))
	} else {
		l.bridge.summary.BytesBack += uint64(len(s.Data))
	}
	s.Data = slices.Clone(s.Data)
	l.other.out.push(s, s.M && !s.D && len(s.Data) == l.circuit.Flow().ReceiveSize)
	l.other.circuit.Offer()
}

func (l *leg) Supply() (circuit.Segment, bool) {
	s, ok, credit := l.out.cut()
	l.pay(credit)
	if l.clear != nil && (!ok || len(l.out.pieces) == 0) {
		l.finish() // the clear follows this packet
	}
	return s, ok
}

func (l *leg) Acknowledged(packets int) { l.pay(l.out.acknowledge(packets)) }

func (l *leg) pay(credit int) {
	if l.other.circuit != nil {
		l.other.circuit.Acknowledge(credit)
	}
}

func (l *leg) RemoteBusy(busy bool) {
	if l.other.circuit != nil {
		l.other.circuit.SetBusy(busy)
	}
}

func (l *leg) Interrupted(data []byte) {
	if !l.stranded() && !l.other.circuit.Interrupt(data) {
		l.other.interrupt = slices.Clone(data) // until its reset is done
	}
}

func (l *leg) InterruptConfirmed() {
	if l.other.circuit != nil {
		l.other.circuit.ConfirmInterrupt()
	}
}

func (l *leg) discard() {
	l.out.discard()
	l.other.out.discard()
	l.interrupt, l.other.interrupt = nil, nil
}

func (l *leg) WasReset(cause packet.ResetCause, diagnostic packet.Diagnostic) {
	l.bridge.summary.Resets++
	l.discard()
	switch {
	case l.clear != nil:
		l.finish()
	case l.other.circuit == nil:
		l.circuit.ConfirmReset()
	default:
		l.other.circuit.Reset(cause, diagnostic)
	}
}

func (l *leg) ResetDone() {
	if l.other.circuit != nil {
		l.other.circuit.ConfirmReset()
	}
	if notice := l.notice; notice != 0 {
		l.notice = 0
		l.circuit.Reset(notice, packet.NoInformation)
	} else if l.interrupt != nil {
		l.circuit.Interrupt(l.interrupt)
		l.interrupt = nil
	}
}

// notify tells a permanent circuit of a change at its far side, with a reset of
// its own that follows any in progress.
func (l *leg) notify(cause packet.ResetCause) {
	l.discard()
	l.circuit.ConfirmReset()
	if l.circuit.State() == circuit.Resetting {
		l.notice = cause
	}
	l.circuit.Reset(cause, packet.NoInformation)
}

func (l *leg) attachPermanent(f *face, c *circuit.Circuit) {
	l.attach(f, c)
	if !l.stranded() {
		l.notify(packet.ResetNetworkOperational)
		l.other.notify(packet.ResetRemoteOperational)
	}
}

// Cleared lets data that is already in the switch go first. X.25 would allow it
// to be lost, but hosts do send a last message and clear at once.
func (l *leg) Cleared(p *packet.Packet) {
	l.circuit, l.notice = nil, 0
	other := l.other
	switch {
	case l.bridge.summary.Permanent:
		if other.circuit != nil {
			other.notify(packet.ResetOutOfOrder)
		}
	case other.circuit == nil:
		stop(l.drain)
		if l.clear == nil {
			l.clear = clearedBy(l.face, p)
		}
		l.bridge.end(l.clear)
	case len(other.out.pieces) == 0:
		other.clear = clearedBy(l.face, p)
		other.finish()
	default:
		other.clear = clearedBy(l.face, p)
		other.drain = l.bridge.s.after(drainTime, other.finish)
		other.circuit.Offer()
	}
}

// finish passes the clear on.
func (l *leg) finish() {
	if l.circuit != nil {
		stop(l.drain)
		l.circuit.Clear(l.clear.Cause, l.clear.Diagnostic, l.clear.UserData)
		l.circuit = nil
		l.bridge.end(l.clear)
	}
}

func (b *bridge) abort(why *ClearError) {
	for i := range b.legs {
		if l := &b.legs[i]; l.circuit != nil {
			stop(l.drain)
			l.circuit.Clear(why.Cause, why.Diagnostic, nil)
			l.circuit = nil
		}
	}
	b.end(why)
}

func (b *bridge) end(why *ClearError) {
	b.s.leave(b.describe(), why)
	b.answered()
}

func (b *bridge) describe() *api.X25Call {
	from, to := &b.legs[0], &b.legs[1]
	b.summary.FromSide, b.summary.ToSide = side(from.link, from.channel, from.circuit), side(to.link, to.channel, to.circuit)
	b.summary.State = callState(from.circuit, to.circuit)
	if b.summary.Permanent && (from.circuit == nil || to.circuit == nil) {
		b.summary.State = api.X25CallState_X25_CALL_STATE_OUT_OF_ORDER
	}
	return b.summary
}
