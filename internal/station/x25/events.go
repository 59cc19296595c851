package x25

import (
	"slices"
	"time"

	"github.com/openbna/bna/internal/station/x25/circuit"
	"github.com/openbna/bna/internal/wire/packet"
)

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
		if len(e.out.flight) == 1 {
			e.moved = time.Now()
		}
		e.count(true, len(s.Data))
		e.changed.raise()
	}
	return s, ok
}

func (e *callEvents) Acknowledged(packets int) {
	e.moved = time.Now()
	messages := e.out.acknowledge(packets)
	if messages == 0 {
		return
	}
	e.acknowledged += uint64(messages)
	e.confirming = slices.DeleteFunc(e.confirming, func(p *pending) bool {
		p.done = p.upTo <= e.acknowledged
		return p.done
	})
	e.changed.raise()
}

func (e *callEvents) RemoteBusy(busy bool) {
	e.remoteBusy, e.moved = busy, time.Now()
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
	if e.permanent != nil && e.permanent.address != "" && why.farEndDown() {
		(*Call)(e).leftAlone(why)
		return
	}
	e.in.noteReset(why)
	(*Call)(e).discard(why)
}

func (e *callEvents) ResetDone() {
	if e.permanent != nil {
		e.permanent.resetDone()
	}
	e.changed.raise()
}

func (e *callEvents) Cleared(p *packet.Packet) {
	if why := clearedBy(e.face, p); !e.connected && e.hunt.mayGoOn(why) {
		(*Call)(e).tryNextLink()
	} else {
		(*Call)(e).end(why)
	}
}
