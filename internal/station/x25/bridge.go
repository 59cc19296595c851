package x25

import (
	"cmp"
	"slices"
	"time"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/station/x25/circuit"
	"github.com/openbna/bna/internal/wire/packet"
)

// A clear waits up to drainTime behind the data that came before it. If the switch has
// acknowledged some of that data itself, it waits up to deliveryTime for the far side to.
const (
	drainTime    = 2 * time.Second
	deliveryTime = 3 * time.Minute
)

// bridge joins two circuits through the switch. A packet is acknowledged only
// when the far side has acknowledged its data, so flow control runs from end to
// end and the bridge holds at most a window in each direction. Interrupts and
// resets are confirmed from end to end too.
type bridge struct {
	s       *Switch
	summary *api.X25Call
	legs    [2]leg // the caller's side, then the called side

	setup  packet.Packet   // the call as it arrived
	hunt   *hunt           // nil for a permanent circuit
	group  *identicalCalls // set until the call is answered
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
	notice    packet.ResetCause // of a reset that waits for the one in progress
	clear     *ClearError
	drain     *time.Timer
	confirm   func(packet.Packet) // passes back the confirmation of that clear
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
	asked := &b.hunt.call.Facilities
	asked.PacketSize, asked.Window = from.circuit.Flow().Terms(false)
	b.legs[1].circuit = nil
	f, c, refused := b.hunt.next(&b.legs[1], b.forward)
	if b.legs[1].link = b.hunt.link.name; refused != nil {
		b.refuse(refused)
		return
	}
	b.legs[1].attach(f, c)
	from.circuit.Weight = c.Weight
}

// translate changes the addresses in a packet that arrived on l to those that the other
// side knows the call by. Any other address, as after a redirection, crosses as it is.
func (l *leg) translate(p packet.Packet) packet.Packet {
	here, there := &l.bridge.setup, &l.bridge.hunt.sent
	toCaller := l == &l.bridge.legs[1]
	if toCaller {
		here, there = there, here
	}
	if p.Called != "" && p.Called == here.Called {
		p.Called = there.Called
	}
	// A caller that gave no address may still be told the one that the network filled in.
	if p.Calling != "" && p.Calling == here.Calling && (there.Calling != "" || !toCaller) {
		p.Calling = there.Calling
	}
	return p
}

func (b *bridge) refuse(why *ClearError) {
	b.legs[0].face.link.counts.CallsRefused++
	b.legs[0].clear = why
	b.legs[0].finish()
}

func (l *leg) Connected(answer *packet.Packet) {
	accept := l.translate(*answer)
	accept.Data = slices.Clone(answer.Data)
	accept.Facilities.PacketSize, accept.Facilities.Window = l.circuit.Flow().Terms(true)
	l.other.circuit.Accept(accept)
	l.out.size, l.other.out.size = l.circuit.Flow().SendSize, l.other.circuit.Flow().SendSize
	l.circuit.HoldConfirmation, l.other.circuit.HoldConfirmation = answer.Facilities.AsksForCharges(), l.bridge.setup.Facilities.AsksForCharges()
	l.bridge.group.reroutes = 0
	delete(l.bridge.s.abandoned, l.bridge.group.key)
	l.bridge.answered()
}

// farSideDown reports whether there is no far side, and tells a permanent circuit so.
func (l *leg) farSideDown() bool {
	if l.other.circuit == nil && l.bridge.summary.Permanent {
		l.notify(packet.ResetOutOfOrder)
	}
	return l.other.circuit == nil
}

func (l *leg) Receive(s circuit.Segment) {
	if l.farSideDown() {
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
	s, ok, early := l.out.cut()
	l.acknowledgeSource(early)
	if l.clear != nil && l.out.drained() {
		l.finish() // the clear follows this packet
	}
	return s, ok
}

func (l *leg) Acknowledged(packets int) {
	l.acknowledgeSource(l.out.acknowledge(packets))
	if l.clear != nil && l.out.drained() {
		l.finish()
	}
}

// acknowledgeSource acknowledges packets to the side that they came from.
func (l *leg) acknowledgeSource(packets int) {
	if l.other.circuit != nil {
		l.other.circuit.Acknowledge(packets)
	}
}

func (l *leg) RemoteBusy(busy bool) {
	if l.other.circuit != nil {
		l.other.circuit.SetBusy(busy)
	}
}

func (l *leg) Interrupted(data []byte) {
	if !l.farSideDown() && !l.other.circuit.Interrupt(data) {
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
	if !l.farSideDown() {
		l.notify(packet.ResetNetworkOperational)
		l.other.notify(packet.ResetRemoteOperational)
	}
}

// Cleared lets data that is already in the switch go first. X.25 would allow it
// to be lost, but hosts do send a last message and clear at once.
func (l *leg) Cleared(p *packet.Packet) {
	b, other, cleared, why := l.bridge, l.other, l.circuit, clearedBy(l.face, p)
	l.circuit, l.notice = nil, 0
	switch {
	case b.summary.Permanent:
		if other.circuit != nil {
			other.notify(packet.ResetOutOfOrder)
		}
	case other.circuit == nil:
		stop(l.drain)
		b.end(cmp.Or(l.clear, why))
	case l == &b.legs[1] && b.group != nil && b.hunt.mayGoOn(why) && b.group.mayReroute():
		b.forward()
	default:
		if l == &b.legs[0] && b.group != nil {
			b.s.noteAbandoned(b.group.key)
		}
		why.extension = l.translate(why.extension)
		other.confirm = func(answer packet.Packet) { cleared.ConfirmClear(other.translate(answer)) }
		other.drainAndClear(why)
	}
}

func (l *leg) drainAndClear(why *ClearError) {
	l.clear = why
	if l.out.drained() {
		l.finish()
		return
	}
	wait := drainTime
	if l.out.end(); l.out.promised {
		wait = deliveryTime
	}
	l.drain = l.bridge.s.after(wait, l.finish)
	l.circuit.Offer()
}

// finish passes the clear on.
func (l *leg) finish() {
	if l.circuit != nil {
		stop(l.drain)
		request := l.clear.extension
		request.Cause, request.Diagnostic, request.Data = uint8(l.clear.Cause), l.clear.Diagnostic, l.clear.UserData
		l.circuit.PassClear(request, l.confirm)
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
	b.hunt.stopTimer()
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
