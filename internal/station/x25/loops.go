package x25

import (
	"slices"
	"time"

	"github.com/openbna/bna/internal/wire/packet"
)

// X.25 has no hop count, so a call that routes send in a circle would take every
// channel on the way. A switch cannot tell such a call from a burst of identical
// ones, except that a burst gets answers. So it forwards only maxIdentical such
// calls at a time, holds the rest, and clears those when none has been answered
// for loopTime. That clear unwinds the whole circle.
//
// A circle with few channels fails as busy first, and each lap could then try every
// alternate route. maxReroutes bounds that for calls of which none is accepted.
//
// If the caller gives up early, its clear chases the call around the circle, and too few
// are ever unanswered to be held. A switch sees each lap as a call that its caller abandons,
// followed by an identical one, and refuses the call after maxLaps of those with no acceptance.
const (
	maxIdentical = 16
	loopTime     = 5 * time.Second
	maxReroutes  = 256
	maxLaps      = 256
	// maxAbandoned is how many different abandoned calls are remembered before all are forgotten.
	maxAbandoned = 1024
)

type callKey struct{ called, calling, data string }

// identicalCalls are the calls with one callKey that are crossing the switch unanswered.
type identicalCalls struct {
	key       callKey
	forwarded int
	reroutes  int // since one was accepted
	held      []*bridge
	timer     *time.Timer
	giveUp    time.Time
}

// laps counts the times that a call has come again after its caller abandoned it.
type laps struct {
	count     int
	abandoned bool // since it last came
}

func (s *Switch) noteAbandoned(key callKey) {
	before, known := s.abandoned[key]
	if !known && len(s.abandoned) >= maxAbandoned {
		clear(s.abandoned)
	}
	s.abandoned[key] = laps{count: before.count, abandoned: true}
}

// circling counts the arrival of a call, and reports whether it is one lap too many.
func (s *Switch) circling(key callKey) bool {
	switch before := s.abandoned[key]; {
	case !before.abandoned:
	case before.count < maxLaps:
		s.abandoned[key] = laps{count: before.count + 1}
	default:
		delete(s.abandoned, key)
		return true
	}
	return false
}

func (s *Switch) forwardOrHold(b *bridge) {
	call := &b.hunt.call
	key := callKey{call.Called, call.Calling, string(call.Data)}
	if s.circling(key) {
		b.refuse(refusal(packet.NetworkCongestion, packet.RoutingProblem,
			"%d identical calls were abandoned in turn, so the routes may form a loop", maxLaps))
		return
	}
	if s.unanswered[key] == nil {
		s.unanswered[key] = &identicalCalls{key: key}
	}
	g := s.unanswered[key]
	b.group = g
	if g.forwarded < maxIdentical {
		g.forward(b)
	} else if g.held = append(g.held, b); len(g.held) == 1 {
		g.watch(s)
	}
}

func (g *identicalCalls) forward(b *bridge) {
	g.forwarded++
	b.placed = true
	b.forward()
}

// mayReroute counts another attempt at one of the calls, and reports whether it is allowed.
func (g *identicalCalls) mayReroute() bool {
	g.reroutes++
	return g.reroutes <= maxReroutes
}

func (g *identicalCalls) watch(s *Switch) {
	stop(g.timer)
	g.giveUp = time.Now().Add(loopTime)
	g.timer = s.after(loopTime, func() {
		for len(g.held) > 0 && !time.Now().Before(g.giveUp) {
			g.held[0].refuse(refusal(packet.NetworkCongestion, packet.RoutingProblem,
				"%d identical calls are unanswered, so the routes may form a loop", maxIdentical))
		}
	})
}

// answered takes a call out of its group, because it was accepted or cleared.
func (b *bridge) answered() {
	g := b.group
	if g == nil {
		return
	}
	b.group = nil
	if b.placed {
		g.forwarded--
	} else {
		g.held = slices.DeleteFunc(g.held, func(held *bridge) bool { return held == b })
	}
	if b.placed && len(g.held) > 0 {
		next := g.held[0]
		g.held = g.held[1:]
		g.watch(b.s)
		g.forward(next)
	}
	if len(g.held) == 0 {
		stop(g.timer)
		if g.forwarded == 0 {
			delete(b.s.unanswered, g.key)
		}
	}
}
