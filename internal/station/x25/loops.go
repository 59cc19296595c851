package x25

import (
	"slices"
	"time"

	"github.com/openbna/bna/internal/wire/packet"
)

// X.25 has no hop count, so a call that routes send in a circle would take every
// channel on the way. A switch cannot tell such a call from a burst of identical
// ones, except that a burst gets answers. So it forwards only maxTwins identical
// calls at a time, holds the rest, and clears those when none has been answered
// for loopTime. That clear unwinds the whole circle.
const (
	maxTwins = 16
	loopTime = 5 * time.Second
)

type twinKey struct{ called, calling, data string }

// twins are the identical calls that are crossing the switch unanswered.
type twins struct {
	key       twinKey
	forwarded int
	held      []*bridge
	timer     *time.Timer
	giveUp    time.Time
}

func (s *Switch) forwardOrHold(b *bridge) {
	key := twinKey{b.call.Called, b.call.Calling, string(b.call.Data)}
	if s.twins[key] == nil {
		s.twins[key] = &twins{key: key}
	}
	t := s.twins[key]
	b.twins = t
	if t.forwarded < maxTwins {
		t.forward(b)
	} else if t.held = append(t.held, b); len(t.held) == 1 {
		t.watch(s)
	}
}

func (t *twins) forward(b *bridge) {
	t.forwarded++
	b.placed = true
	b.forward()
}

func (t *twins) watch(s *Switch) {
	stop(t.timer)
	t.giveUp = time.Now().Add(loopTime)
	t.timer = s.after(loopTime, func() {
		for len(t.held) > 0 && !time.Now().Before(t.giveUp) {
			t.held[0].refuse(refusal(packet.NetworkCongestion, packet.RoutingProblem,
				"%d identical calls are unanswered, so the routes may form a loop", maxTwins))
		}
	})
}

// answered takes a call out of its twins, because it was accepted or cleared.
func (b *bridge) answered() {
	t := b.twins
	if t == nil {
		return
	}
	b.twins = nil
	if b.placed {
		t.forwarded--
	} else {
		t.held = slices.DeleteFunc(t.held, func(held *bridge) bool { return held == b })
	}
	if b.placed && len(t.held) > 0 {
		next := t.held[0]
		t.held = t.held[1:]
		t.watch(b.s)
		t.forward(next)
	}
	if len(t.held) == 0 {
		stop(t.timer)
		if t.forwarded == 0 {
			delete(b.s.twins, t.key)
		}
	}
}
