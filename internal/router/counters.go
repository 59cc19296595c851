package router

import (
	"bytes"
	"fmt"
	"sync/atomic"

	"golang.org/x/time/rate"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/buffer"
	"github.com/openbna/bna/internal/queue"
	"github.com/openbna/bna/internal/wire"
)

// Volume is an amount of traffic. Bytes include the router header.
type Volume struct {
	Frames, Bytes uint64
}

// Counters is a snapshot of a router's counts.
type Counters struct {
	// Frames from the local node, to its port level, and in transit. Routing
	// updates are counted apart.
	Originated, Delivered, Forwarded Volume
	// Discarded counts frames by cause, and has every cause.
	Discarded map[string]uint64
	// Rerouted counts queued frames that were moved to another neighbor's queue.
	Rerouted uint64

	LinkChangesSent, LinkChangesReceived           uint64
	NetChangeEntriesSent, NetChangeEntriesReceived uint64
	// NetChangeEntriesRefused counts those that router validation refused.
	NetChangeEntriesRefused uint64
	RouteChanges, HoldDowns uint64
	ReportsSuppressed       uint64

	// These are present values, not totals.
	Neighbors, Reachable, Unreachable, QueuedBytes int
}

// cause is why a frame was discarded.
type cause uint8

const (
	malformed cause = iota
	misaddressed
	noRoute
	looping
	tooLong
	unlisted
	overRate
	outOfOrder
	queueFull
	twinQueued
	causes
)

// describe returns a cause's label, and the words that report it. Causes that
// are part of normal operation have none.
func (c cause) describe() (label, explanation string) {
	switch c {
	case malformed:
		return "malformed", "it is malformed"
	case misaddressed:
		return "misaddressed", "it is misaddressed"
	case noRoute:
		return "no_route", "its destination is unreachable"
	case looping:
		return "transit_count", "it reached TRANSITCOUNTLIMIT, so it was probably in a loop"
	case tooLong:
		return "too_long", "it is longer than the next link's segment size"
	case unlisted:
		return "unlisted", "VALIDATE = ALL refuses its origin"
	case overRate:
		return "rate_limit", "traces or narratives are arriving too fast"
	case outOfOrder:
		return "out_of_order", ""
	case queueFull:
		return "queue_full", ""
	default:
		return "duplicate", ""
	}
}

type volume struct {
	frames, bytes atomic.Uint64
}

func (v *volume) load() Volume { return Volume{Frames: v.frames.Load(), Bytes: v.bytes.Load()} }

type counters struct {
	originated, delivered, forwarded     volume
	discarded                            [causes]atomic.Uint64
	rerouted, suppressed                 atomic.Uint64
	linkChangesSent, linkChangesReceived atomic.Uint64
	entriesSent, entriesReceived         atomic.Uint64
}

// activity returns a number that changes whenever a frame is routed.
func (c *counters) activity() uint64 {
	return c.originated.frames.Load() + c.delivered.frames.Load() + c.forwarded.frames.Load()
}

// limits bound what other nodes can make this one say and do.
type limits struct {
	frameErrors, problems, routes *rate.Limiter // reports
	traces, narratives            *rate.Limiter // frames acted on
}

// Each limit is a number a second, and a burst.
const (
	errorRate, errorBurst         = 1, 10
	routeRate, routeBurst         = 50, 1000
	traceRate, traceBurst         = 500, 2000
	narrativeRate, narrativeBurst = 5, 100
)

func newLimits() limits {
	return limits{
		frameErrors: rate.NewLimiter(errorRate, errorBurst),
		problems:    rate.NewLimiter(errorRate, errorBurst),
		routes:      rate.NewLimiter(routeRate, routeBurst),
		traces:      rate.NewLimiter(traceRate, traceBurst),
		narratives:  rate.NewLimiter(narrativeRate, narrativeBurst),
	}
}

func (r *Router) mayReport(limit *rate.Limiter) bool {
	if limit.Allow() {
		return true
	}
	r.counters.suppressed.Add(1)
	return false
}

// record counts frames that came from one node and go to another, either of
// which may be this one. total may be nil.
func (r *Router) record(total *volume, frames []*buffer.Buffer, from, to wire.NodeAddress) {
	if total != nil {
		size := 0
		for _, b := range frames {
			size += b.Len()
		}
		total.frames.Add(uint64(len(frames)))
		total.bytes.Add(uint64(size))
	}
	if m := &r.config.Load().Monitor; m.Traffic || m.Copy {
		for _, b := range frames {
			r.observe(b.Bytes(), from, to)
		}
	}
}

func (r *Router) sentUpdate(frame wire.RouterFrame, entries int) {
	if frame.ControlType() == wire.ControlLinkChange {
		r.counters.linkChangesSent.Add(1)
	}
	r.counters.entriesSent.Add(uint64(entries))
	r.observe(frame, r.self, frame.Destination())
}

// discard counts, reports and releases frames that were not routed.
func (r *Router) discard(from wire.NodeAddress, frames []*buffer.Buffer, why cause, detail error) {
	for _, b := range frames {
		r.observeError(b.Bytes(), from)
		r.noteDiscard(b.Bytes(), from, why, detail)
		b.Release()
	}
}

// discardQueued counts and reports a frame that was recorded as routed.
func (r *Router) discardQueued(frame wire.RouterFrame, why cause) {
	if r.config.Load().Monitor.Traffic {
		r.monitor.retract(frame)
	}
	r.noteDiscard(frame, r.self, why, nil)
}

func (r *Router) droppedByQueue(frame wire.RouterFrame, why queue.Drop) {
	r.discardQueued(frame, [...]cause{queue.Full: queueFull, queue.Twin: twinQueued, queue.TooLong: tooLong}[why])
}

func (r *Router) noteDiscard(frame wire.RouterFrame, from wire.NodeAddress, why cause, detail error) {
	r.counters.discarded[why].Add(1)
	_, explanation := why.describe()
	// The port level has its own report for a host that it cannot reach.
	ownLoss := why == noRoute && frame.Origin() == r.self
	if explanation == "" || ownLoss || !r.mayReport(r.limits.frameErrors) {
		return
	}
	if detail != nil {
		explanation = detail.Error()
	}
	entry := &api.Report{Kind: api.ReportKind_REPORT_KIND_ROUTER_ERROR, Text: "discarded a frame", Frame: bytes.Clone(frame.Headers())}
	if frame.Check() == nil {
		entry.Text += fmt.Sprintf(" from #%d to #%d", frame.Origin(), frame.Destination())
	}
	if from != r.self {
		entry.Node = uint32(from)
		entry.Text += fmt.Sprintf(" that neighbor #%d sent", from)
	}
	entry.Text += ": " + explanation
	r.options.Report(entry)
}

// Counters returns the present counts.
func (r *Router) Counters() Counters {
	r.mu.Lock()
	defer r.mu.Unlock()
	c, tables := &r.counters, r.table.Statistics()
	snapshot := Counters{
		Originated:               c.originated.load(),
		Delivered:                c.delivered.load(),
		Forwarded:                c.forwarded.load(),
		Discarded:                map[string]uint64{},
		Rerouted:                 c.rerouted.Load(),
		LinkChangesSent:          c.linkChangesSent.Load(),
		LinkChangesReceived:      c.linkChangesReceived.Load(),
		NetChangeEntriesSent:     c.entriesSent.Load(),
		NetChangeEntriesReceived: c.entriesReceived.Load(),
		NetChangeEntriesRefused:  tables.Unlisted,
		RouteChanges:             tables.RouteChanges,
		HoldDowns:                tables.HoldDowns,
		ReportsSuppressed:        c.suppressed.Load(),
		Neighbors:                tables.Neighbors,
		Reachable:                tables.Reachable,
		Unreachable:              tables.Unreachable,
		QueuedBytes:              r.parked.Bytes(),
	}
	for why := range causes {
		label, _ := why.describe()
		snapshot.Discarded[label] = c.discarded[why].Load()
	}
	for _, q := range r.queues {
		snapshot.QueuedBytes += q.Bytes()
	}
	return snapshot
}
