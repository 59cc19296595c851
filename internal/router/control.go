package router

import (
	"errors"
	"fmt"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/queue"
	"github.com/openbna/bna/internal/report"
	"github.com/openbna/bna/internal/router/bias"
	"github.com/openbna/bna/internal/wire"
	"github.com/openbna/bna/internal/wire/buffer"
)

var (
	errOwnAddress    = errors.New("it claims to come from this node; two nodes may share an address")
	errRelayedUpdate = errors.New("a routing update must pass straight from one neighbor to the other")
)

// receiveControl takes one control frame with a valid header.
func (r *Router) receiveControl(from wire.NodeAddress, one []*buffer.Buffer) {
	frame := wire.RouterFrame(one[0].Bytes())
	mine, kind := frame.Destination() == r.self, frame.ControlType()
	if queue.IsUpdate(frame) && (!mine || frame.Origin() != from) {
		r.discard(from, one, misaddressed, errRelayedUpdate)
		return
	}
	if mine && frame.Origin() == r.self {
		r.discard(from, one, misaddressed, errOwnAddress)
		return
	}
	// Other units pass unread, so that later versions can add to them.
	if !mine && kind != wire.ControlTrace && (kind != wire.ControlTraceResult || r.reaches(frame.Destination())) {
		r.relay(from, one, frame.Destination())
		return
	}
	unit, err := wire.ParseRouterControl(frame.Body())
	if err != nil {
		r.discard(from, one, malformed, err)
		return
	}
	if why, ok := r.admitControl(frame); !ok {
		r.discard(from, one, why, nil)
		return
	}
	if !mine {
		r.relayTrace(from, one, unit)
		return
	}
	if !r.consume(from, frame, unit) {
		r.discard(from, one, outOfOrder, nil)
		return
	}
	r.record(nil, one, from, r.self)
	one[0].Release()
}

// admitControl limits the units that any node of the network can make this one
// act on.
func (r *Router) admitControl(frame wire.RouterFrame) (why cause, ok bool) {
	switch frame.ControlType() {
	case wire.ControlNarrative:
		if !bias.Admits(r.config.Load(), frame.Origin()) {
			return unlisted, false
		}
		return overRate, r.limits.narratives.Allow()
	case wire.ControlTraceStart, wire.ControlTrace:
		return overRate, r.limits.traces.Allow()
	}
	return 0, true
}

// consume acts on a unit for this node, and reports whether it was in order.
func (r *Router) consume(from wire.NodeAddress, frame wire.RouterFrame, unit wire.RouterControlUnit) bool {
	inOrder := true
	switch unit := unit.(type) {
	case wire.LinkChange:
		r.counters.linkChangesReceived.Add(1)
		r.update(func(now bias.Time) { r.table.LinkChange(now, from, unit) })
	case wire.NetChange:
		r.counters.entriesReceived.Add(uint64(len(unit)))
		r.update(func(now bias.Time) { inOrder = r.table.NetChange(now, from, unit) })
	case wire.Narrative:
		r.reportNarrative(frame.Origin(), unit.Text)
	case wire.TraceStart:
		r.beginTrace(unit.Destination, wire.Trace{Receiver: frame.Origin(), Reference: unit.Reference})
	case wire.Trace:
		r.answerTrace(frame.Origin(), r.self, frame.TransitCount(), unit)
	case wire.TraceResult:
		r.collect(frame.Origin(), unit)
	}
	return inOrder
}

func (r *Router) reaches(node wire.NodeAddress) bool {
	return node == r.self || r.next.lookUp(node) != nil
}

// sendControl sends a unit to one node, along the route toward another.
func (r *Router) sendControl(to, toward wire.NodeAddress, unit wire.RouterControlUnit) {
	r.route(&r.counters.originated, r.self, []*buffer.Buffer{queue.ControlFrame(to, r.self, unit)}, toward)
}

// Narrate sends text to the operator of a node. Nothing confirms its arrival.
func (r *Router) Narrate(to wire.NodeAddress, text string) error {
	if err := wire.CheckText(text, wire.MaxNarrativeLength(r.options.Config.SegmentSize)); err != nil {
		return fmt.Errorf("the text %w", err)
	}
	switch {
	case to == r.self:
		r.reportNarrative(to, text)
	case r.reaches(to):
		r.sendControl(to, to, wire.Narrative{Text: text})
	default:
		return fmt.Errorf("node #%d is unreachable", to)
	}
	return nil
}

func (r *Router) reportNarrative(origin wire.NodeAddress, text string) {
	r.options.Report(&api.Report{Kind: api.ReportKind_REPORT_KIND_NARRATIVE, Node: uint32(origin), Text: report.Printable(text)})
}
