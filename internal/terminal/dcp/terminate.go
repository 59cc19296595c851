package dcp

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/openbna/bna/internal/terminal/ndl"
)

// terminate is the TERMINATE statement (2.3.2). Three of its six kinds let the request go on.
func (l *Line) terminate(in *ndl.Instruction) outcome {
	switch in.Ending {
	case ndl.Normal:
		return l.normal(in)
	case ndl.NoInput:
		return l.noInput(in)
	case ndl.Block:
		return l.block(in)
	case ndl.EnableInput:
		return l.enableInput(in)
	case ndl.LogicalAck, ndl.LogicalAckReturn:
		return l.logicalAck(in)
	}
	reason := "ended in TERMINATE ERROR"
	if flags := l.run.flags & ndl.Flags; flags != 0 {
		reason += " after " + strings.Join(flags.Names(), ", ")
	}
	return l.fail(in, reason)
}

// header completes the message with the request's and the station's state.
func (r *run) header() Input {
	m, s := r.message, r.station
	for i, pinned := range r.pinnedTallies {
		if !pinned {
			m.Tallies[i] = s.tallies[i]
		}
	}
	m.Toggles = m.Toggles&r.pinnedToggles | s.toggles&^r.pinnedToggles | r.flags&ndl.Flags
	if m.Retry = r.retry; len(s.definition.Addresses) > 0 {
		m.Address = s.definition.Addresses[s.address].Receive
	}
	if r.output != nil {
		m.ReplyTo = r.output.Number
	}
	return m
}

// deliver queues the message that has been gathered, and begins another.
func (l *Line) deliver(toggles ndl.Toggles, toAcknowledge bool) uint64 {
	r, s := &l.run, l.run.station
	m := r.header()
	m.Toggles, m.Acknowledge = m.Toggles|toggles, toAcknowledge
	r.message, r.pinnedTallies, r.pinnedToggles, r.acknowledged, r.delivered = Input{}, [3]bool{}, 0, false, true
	s.Counts.Received++
	s.activeAt, s.idle = l.now, false
	return s.enqueue(m)
}

// end closes the request. A message that the terminal was told had arrived is delivered,
// however the request ends.
func (l *Line) end(in *ndl.Instruction, remark string, quiet bool) outcome {
	r, s := &l.run, l.run.station
	if r.acknowledged {
		l.deliver(0, false)
	}
	if r.awaited != 0 {
		// The terminal still has this one, and will send it again.
		s.input = slices.DeleteFunc(s.input, func(m Input) bool { return m.Serial == r.awaited })
	}
	if l.trace != nil {
		l.record(in, remark)
		l.trace.end(s, quiet)
	}
	l.stopTransmitting()
	if l.running = false; !r.heard && r.output == nil && (!r.spoke || l.characterTime == 0) {
		if again := l.now.Add(rest); s.dueAt.Before(again) {
			s.dueAt = again
		}
		// Input that the request leaves alone would start it again at once.
		if l.waiting() > 0 {
			l.clearAt = l.clear().Add(rest)
		}
	}
	return ended
}

func (l *Line) normal(in *ndl.Instruction) outcome {
	r, s := &l.run, l.run.station
	if r.output == nil && !r.delivered || len(r.message.Text) > 0 {
		l.deliver(0, false)
	}
	if r.output != nil {
		s.partSent(r)
	}
	s.succeed()
	return l.end(in, "", false)
}

// noInput leaves a transmit request's message at the head of its queue, for its next turn.
func (l *Line) noInput(in *ndl.Instruction) outcome {
	r, s := &l.run, l.run.station
	if r.output != nil {
		r.output.retry, r.output.flags = r.retry, r.flags&ndl.Flags
		l.clearAt = l.clear().Add(rest)
	}
	if r.heard {
		s.succeed()
	} else {
		s.tryNextAddress()
	}
	return l.end(in, "", r.output == nil && !r.delivered && r.flags&ndl.Errors&^ndl.Timeout == 0)
}

// block passes on a part of a message. A request that has outrun its program waits, unless
// that would hold up other stations.
func (l *Line) block(in *ndl.Instruction) outcome {
	if full, result := l.overrun(in); full {
		return result
	}
	l.deliver(ndl.MoreBlocks, false)
	l.run.delivered = false // the last block is still to come, even if it is empty
	return l.onward(in)
}

func (l *Line) overrun(in *ndl.Instruction) (full bool, _ outcome) {
	switch {
	case len(l.run.station.input) < 2*MaxInput:
		return false, completed
	case len(l.stations) == 1:
		return true, waiting
	}
	return true, l.fail(in, "has filled the station's input queue")
}

func (l *Line) enableInput(in *ndl.Instruction) outcome {
	r, s := &l.run, l.run.station
	if r.output == nil {
		return l.onward(in)
	}
	if r.flags |= ndl.NakOnSelect; !s.mayReceive() {
		return l.onward(in)
	}
	r.output.retry, r.output.flags = r.retry, r.flags&ndl.Flags
	l.end(in, "", false)
	// The output that is still queued must not take the line straight back.
	l.startReceive(s).yieldAt = l.clear().Add(cmp.Or(s.attributes.Timeout, time.Second))
	l.clearAt = l.clear().Add(shortestWait)
	return ended
}

func (l *Line) logicalAck(in *ndl.Instruction) outcome {
	r, s := &l.run, l.run.station
	if !r.begun {
		if full, result := l.overrun(in); full {
			return result
		}
		switch {
		case s.attributes.LogicalAck:
			r.begun, r.deadline, r.awaited = true, l.now.Add(MaxAcknowledgeWait), l.deliver(0, true)
		case in.Ending == ndl.LogicalAckReturn:
			l.deliver(0, false)
		default:
			r.acknowledged, r.acknowledgedLength = true, len(r.message.Text)
		}
	}
	switch {
	case r.awaited == 0:
		return l.onward(in)
	case !l.connected:
		return l.abandon("the connection ended")
	case s.reader == Nobody:
		return l.abandon("the program left")
	case l.reached(r.deadline):
		return l.fail(in, fmt.Sprintf("waited %v for the program to acknowledge", MaxAcknowledgeWait))
	}
	return waiting
}

// abandon ends a request through no fault of its station.
func (l *Line) abandon(reason string) outcome {
	return l.end(&l.run.request.Code[l.run.next], reason, false)
}

// fail is TERMINATE ERROR. The station keeps its queue, and is not ready.
func (l *Line) fail(in *ndl.Instruction, what string) outcome {
	r, s := &l.run, l.run.station
	if !l.connected && r.flags&ndl.LossOfCarrier != 0 {
		return l.abandon("the connection ended")
	}
	notice := r.header()
	notice.Text, notice.Reason = nil, fmt.Sprintf("request %s at line %d %s", r.request.Name, in.SourceLine, what)
	if r.output != nil {
		r.output.retry, r.output.flags = s.attributes.Retry, r.flags&ndl.Flags
	}
	l.end(in, what, false)
	if r.heard || !s.tryNextAddress() {
		s.fail(notice)
	}
	return ended
}

// tryNextAddress turns to the next terminal that a caller could be, and reports whether
// there was one that has not been tried.
func (s *Station) tryNextAddress() bool {
	if s.identified {
		return false
	}
	s.address = (s.address + 1) % len(s.definition.Addresses)
	s.dueAt = s.line.now.Add(rest)
	return s.address != 0
}

func (s *Station) fail(notice Input) {
	if s.pause == 0 {
		s.line.options.Report(s, notice.Reason)
	}
	s.Counts.Failures++
	s.pause = min(max(2*s.pause, FirstPause), MaxPause)
	s.failure, s.readyAt = notice.Reason, s.line.now.Add(s.pause)
	notice.Kind = NotReady
	s.notify(notice)
}

func (s *Station) succeed() {
	if s.pause > 0 {
		s.line.options.Report(s, "")
	}
	s.pause, s.failure, s.identified = 0, "", true
}
