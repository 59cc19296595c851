package x25

import (
	"slices"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/station/x25/circuit"
	"github.com/openbna/bna/internal/wire/packet"
)

// inbox holds what has arrived on a Call and has not been read. Packets are
// acknowledged as they come until QueueLimit is held, and after that as room is
// made. One with the D bit is acknowledged only when it is read.
type inbox struct {
	arrivals []arrival
	settled  int // how many of them are owed no acknowledgment
	held     int // the cost of those
	partial  Data
}

// arrival is a data packet or a reset.
type arrival struct {
	circuit.Segment
	reset *ResetError
}

func (a *arrival) cost() int { return pieceCost + len(a.Data) }

func (in *inbox) forget() { *in = inbox{} }

// noteReset drops the packets that were not acknowledged, which the sender takes
// for lost, and marks the place.
func (in *inbox) noteReset(why *ResetError) {
	in.arrivals = slices.Delete(in.arrivals, in.settled, len(in.arrivals))
	if in.settled > 0 && in.arrivals[in.settled-1].reset != nil {
		in.arrivals[in.settled-1].reset = why
		return
	}
	in.arrivals = append(in.arrivals, arrival{reset: why})
	in.settled++
	in.held += pieceCost
}

// settle acknowledges what there is room for.
func (c *Call) settle() {
	in := &c.in
	for in.settled < len(in.arrivals) && in.held < QueueLimit && !in.arrivals[in.settled].D {
		in.held += in.arrivals[in.settled].cost()
		in.settled++
		c.acknowledge()
	}
	if !c.ended() && (in.held >= QueueLimit || in.held < QueueLimit/2) {
		c.circuit.SetBusy(in.held >= QueueLimit)
	}
}

func (c *Call) acknowledge() {
	if !c.ended() {
		c.circuit.Acknowledge(1)
	}
}

func (c *Call) pop() arrival {
	in := &c.in
	a := in.arrivals[0]
	in.arrivals[0], in.arrivals = arrival{}, in.arrivals[1:]
	if in.settled > 0 {
		in.settled--
		in.held -= a.cost()
	} else {
		c.acknowledge()
	}
	c.settle()
	return a
}

// take returns the next packet, whole message or reset, if it has arrived.
func (c *Call) take(whole bool) (data Data, reset *ResetError, ok bool) {
	part := &c.in.partial
	for ready := part.More && !whole; !ready; {
		if len(c.in.arrivals) == 0 {
			return Data{}, nil, false
		}
		next := &c.in.arrivals[0]
		if next.reset != nil {
			*part = Data{}
			return Data{}, c.pop().reset, true
		}
		if part.More && (next.Q != part.Qualified || len(part.Bytes)+len(next.Data) > MaxMessage) {
			break
		}
		a := c.pop()
		if part.More {
			a.Data = append(part.Bytes, a.Data...)
		}
		*part = Data{Bytes: a.Data, Qualified: a.Q, More: a.M, Confirm: a.D}
		ready = !whole || !a.M
	}
	data, *part = *part, Data{}
	return data, nil, true
}

// callEvents is a Call as the user of its circuit.
type callEvents Call

func (e *callEvents) Connected(answer *packet.Packet) { (*Call)(e).connect(slices.Clone(answer.Data)) }

func (e *callEvents) count(sent bool, bytes int) {
	if sent == e.placed {
		e.summary.BytesForward += uint64(bytes)
	} else {
		e.summary.BytesBack += uint64(bytes)
	}
}

func (e *callEvents) Receive(s circuit.Segment) {
	e.count(false, len(s.Data))
	s.Data = slices.Clone(s.Data)
	e.in.arrivals = append(e.in.arrivals, arrival{Segment: s})
	(*Call)(e).settle()
	e.changed.raise()
}

func (e *callEvents) Supply() (circuit.Segment, bool) {
	s, ok, _ := e.out.cut()
	if ok {
		e.count(true, len(s.Data))
		e.changed.raise()
	}
	return s, ok
}

func (e *callEvents) Acknowledged(packets int) {
	credit := e.out.acknowledge(packets)
	if credit == 0 {
		return
	}
	e.acknowledged += uint64(credit)
	e.confirming = slices.DeleteFunc(e.confirming, func(p *pending) bool {
		p.done = p.upTo <= e.acknowledged
		return p.done
	})
	e.changed.raise()
}

func (e *callEvents) RemoteBusy(busy bool) {
	e.remoteBusy = busy
	e.changed.raise()
}

func (e *callEvents) Interrupted(data []byte) {
	e.circuit.ConfirmInterrupt()
	select {
	case e.interrupts <- slices.Clone(data):
	default:
	}
}

func (e *callEvents) InterruptConfirmed() {
	e.interrupting.done = true
	e.interrupting = nil
	e.changed.raise()
}

func (e *callEvents) WasReset(cause packet.ResetCause, diagnostic packet.Diagnostic) {
	why := &ResetError{Cause: cause, Diagnostic: diagnostic}
	e.circuit.ConfirmReset()
	e.in.noteReset(why)
	(*Call)(e).discard(why)
}

func (e *callEvents) ResetDone() { e.changed.raise() }

func (e *callEvents) Cleared(p *packet.Packet) { (*Call)(e).end(clearedBy(e.face, p)) }

func (c *Call) describe() *api.X25Call {
	user, far := &api.X25Side{User: c.owner}, side(c.info.Link, 0, c.circuit)
	if c.summary.From, c.summary.To = far, user; c.placed {
		c.summary.From, c.summary.To = user, far
	}
	c.summary.State = callState(c.circuit)
	return c.summary
}
