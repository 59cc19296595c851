package sim

import (
	"errors"
	"io"
	"time"

	"github.com/openbna/bna/internal/port"
)

const (
	// unreachableTimeout is the default of HOSTUNREACHABLETIMEOUT.
	unreachableTimeout = time.Minute
	// recoveryTime is what redialing, greetings and routing may add to a link's outage.
	recoveryTime = 5 * time.Second
	// recallPause is how long a standing call waits after the other end has cleared it.
	recallPause = 10 * time.Second
	// greetingTimeout ends a new connection on which a frame's length was damaged, since
	// that frame swallows the few bytes that follow it.
	greetingTimeout = 10 * time.Second
	// longOutage is the least that the tally counts as one.
	longOutage = 15 * time.Second
)

// checkPromise compares what the two ends of each dialog saw.
func checkPromise(s *society, weather *storm, sum tally) {
	readers := map[*end]*end{}
	for _, e := range s.ends {
		w := e.heard
		switch {
		case w == nil:
		case readers[w] != nil || w.conversation != e.conversation || w.side == e.side || w.heard != nil && w.heard != e:
			s.t.Errorf("promise: dialogs are mixed up: %v\nread from %v", e, w)
		case e.read+e.left > w.written:
			s.t.Errorf("promise: messages were gained: %v\nread from %v", e, w)
		case errors.Is(e.readErr, io.EOF) && e.read != w.written:
			s.t.Errorf("promise: a dialog that lost messages seemed to end cleanly: %v\nread from %v", e, w)
		case errors.Is(e.readErr, io.EOF) && w.ending == aborts:
			s.t.Errorf("promise: an abort seemed a clean close: %v\nread from %v", e, w)
		}
		readers[w] = e
	}
	for _, w := range s.ends {
		reader := readers[w]
		if reader == nil {
			reader = &end{}
		}
		checkSender(s, weather, w, reader)
		checkLossIsExplained(s, weather, w)
		sum[messagesRead] += w.read
		switch c := s.plan.conversations[w.conversation]; {
		case w.closeErr == nil:
			sum[cleanEnds]++
			if w.heard != nil && weather.parted(c.nodes, period{w.opened, w.life.to}) {
				sum[outlastingEnds]++
			}
		case reader.read == w.written && c.orderly() && !weather.excuses(c.nodes, w.life):
			s.t.Logf("false alarm: %v\nwrote to %v", w, reader)
			sum[falseAlarms]++
		default:
			sum[toldEnds]++
		}
	}
}

// checkSender checks that what a sender was told had arrived did arrive.
func checkSender(s *society, weather *storm, w, reader *end) {
	c := s.plan.conversations[w.conversation]
	if weather.struck(c.nodes[1-w.side], period{w.life.from, max(w.life.to, reader.life.to)}, crash, powerLoss) {
		return // messages that arrived die with the daemon that holds them
	}
	if w.closeErr == nil && reader.read+reader.left != w.written {
		s.t.Errorf("promise: messages were lost, and their sender was not told: %v\nwrote to %v", w, reader)
	}
	if w.closeErr == nil && w.left == 0 && reader.first && reader.left > 0 && !weather.excuses(c.nodes, w.life) {
		s.t.Errorf("promise: messages were dropped unread, and the dialog seemed to close cleanly: %v\nwrote to %v", w, reader)
	}
	if reader.read+reader.left < w.flushed {
		s.t.Errorf("promise: flushed messages were lost: %v\nwrote to %v", w, reader)
	}
}

// orderly reports whether both programs mean to read everything.
func (c conversation) orderly() bool {
	return c.programs[calling].ending < quits && c.programs[answering].ending < quits
}

// checkLossIsExplained checks that a dialog which the network broke had a reason to break.
func checkLossIsExplained(s *society, weather *storm, e *end) {
	c := s.plan.conversations[e.conversation]
	broken := errors.Is(errors.Join(e.readErr, e.writeErr, e.closeErr), port.ErrDisconnected)
	if c.orderly() && e.heard != nil {
		broken = broken || e.read <= e.heard.messages || e.written <= e.messages
	}
	if !broken {
		return
	}
	life := e.life
	if e.heard != nil {
		life.from = min(life.from, e.heard.life.from)
	}
	if !weather.excuses(c.nodes, life) {
		s.t.Errorf("liveness: a dialog was lost although its hosts stayed up, and were not long apart: %v\nread from %v", e, e.heard)
	}
}

// excuses reports whether the faults within a period may break a dialog between two nodes.
func (s *storm) excuses(nodes [2]int, within period) bool {
	for _, node := range nodes {
		if s.struck(node, within, crash, powerLoss, slowShutdown, fastShutdown) {
			return true
		}
	}
	return s.longestOutage(nodes, within, func(e episode, i int) (bool, time.Duration) {
		k, recovery := s.links[i], recoveryTime
		if e.kind >= slowShutdown && k.kind != dedicated && k.kind != permanentCircuit {
			recovery += recallPause
		}
		if e.kind == noise && e.noise.Corrupt > 0 && k.medium != "udp" {
			recovery += greetingTimeout
		}
		return e.downs(i, k) || e.kind == noise && e.link == i, recovery
	}) >= unreachableTimeout
}

// parted reports whether faults left two nodes no path for a long outage within a period.
func (s *storm) parted(nodes [2]int, within period) bool {
	return within.to-within.from >= longOutage &&
		s.longestOutage(nodes, within, func(e episode, i int) (bool, time.Duration) { return e.downs(i, s.links[i]), 0 }) >= longOutage
}
