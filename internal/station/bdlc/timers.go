package bdlc

import (
	"cmp"
	"time"

	"github.com/openbna/bna/internal/wire"
)

const (
	// minResponseTime is the shortest wait that counts toward the retry limit.
	minResponseTime        = 200 * time.Millisecond
	unmeasuredResponseTime = time.Second
	maxModeWait            = time.Second

	// The first poll after a silence comes no sooner than these. A line that has
	// lost nothing is more likely slow than at fault.
	minCleanWait = 20 * time.Millisecond
	minLossyWait = time.Millisecond

	minAcknowledgeDelay = 5 * time.Millisecond
	shortFrame          = 16 // bytes, with framing

	// An orderly close waits this many response times for acknowledgments, and
	// as many again for UA.
	drainTimeouts = 2
)

// responseTime is the wait for an answer that counts toward the retry limit.
// Any progress restarts it, so it covers one of our frames and not the window.
// All the retries together cover two long frames ahead of the answer.
func (m *Machine) responseTime() time.Duration {
	s := &m.settings
	if s.ResponseTimer != 0 {
		return m.staggered(s.ResponseTimer)
	}
	bytes := min(m.bytes, s.MaxInformation) + 2*s.MaxInformation/s.RetryLimit
	switch {
	case m.beatsSpeed():
		// Short frames have crossed faster than Speed allows. That may have been only a shaper's
		// burst, so if much longer frames are now sent, the retries together still allow for Speed.
		if bytes = 0; int(m.flow.largestSent) > 2*m.flow.largestQuick {
			bytes = 2 * min(m.bytes, s.MaxInformation) / s.RetryLimit
		}
	case s.Alternate: // nothing is heard until a turn ends, and polling early would collide
		bytes = min(m.bytes, wire.Modulo8*s.MaxInformation) + s.MaxInformation
	}
	wait := max(m.flow.smoothed*3/2+s.transmitTime(bytes), minResponseTime)
	if !m.flow.measured {
		wait = max(wait, unmeasuredResponseTime)
	}
	return m.staggered(wait)
}

// beatsSpeed reports whether short frames have shown the line to be faster than its Speed.
func (m *Machine) beatsSpeed() bool {
	return m.settings.Nominal && m.flow.measured && m.flow.least < m.settings.transmitTime(shortFrame)/4
}

// staggered lengthens the incoming end's timers, which settles who goes first
// when both ends of a two-way alternate line have sent at once.
func (m *Machine) staggered(wait time.Duration) time.Duration {
	if m.settings.Alternate && m.settings.Incoming {
		return wait + wait/4
	}
	return wait
}

// firstWait is how long an answer should take. It can be short, since its end
// sends only a poll, and frames are sent again only if the answer shows them lost.
func (m *Machine) firstWait(now time.Duration) time.Duration {
	s, full := &m.settings, m.responseTime()
	lossy := m.flow.lossy(now)
	if s.ResponseTimer != 0 || m.remoteBusy || m.bytes == 0 && !lossy || s.Alternate && s.transmitTime(s.MaxInformation) > minCleanWait {
		return full
	}
	wait := m.flow.smoothed + 4*m.flow.variance + s.transmitTime(min(m.bytes, 2*s.MaxInformation)+shortFrame)
	if !lossy {
		wait += minCleanWait
	}
	return min(m.staggered(wait+minLossyWait), full)
}

// modeWait is the wait for the answer to SABM, DISC or FRMR, which grows with
// each try.
func (m *Machine) modeWait() time.Duration {
	s := &m.settings
	pause := min(max(2*m.wait, minResponseTime), maxModeWait)
	return m.staggered(cmp.Or(s.ResponseTimer, pause+2*s.Delay+s.transmitTime(4*shortFrame)))
}

func (m *Machine) acknowledgeDelay() time.Duration {
	return minAcknowledgeDelay + m.settings.transmitTime(shortFrame)
}

func (m *Machine) startResponseTimer(wait, now time.Duration) {
	if m.responseAt == Never {
		m.silentFrom = now
	}
	m.wait, m.responseAt = wait, now+wait
}

// restartResponseTimer times whatever still awaits an answer on an open link.
func (m *Machine) restartResponseTimer(now time.Duration) {
	if m.sent > m.acknowledged || m.polls > 0 || m.remoteBusy {
		m.startResponseTimer(m.firstWait(now), now)
	} else {
		m.responseAt = Never
	}
}

func (m *Machine) idleAt() time.Duration {
	if m.state != open || m.responseAt != Never {
		return Never
	}
	return m.heardAt + m.staggered(m.settings.IdleTimer)
}

// Arriving says that a frame is on its way in, so that the answer to a poll may
// be behind it.
func (m *Machine) Arriving(now time.Duration) {
	if m.state == open {
		m.retries, m.silentFrom = 0, now
	}
}

// Deadline returns when Tick next has work.
func (m *Machine) Deadline() time.Duration {
	return min(m.responseAt, m.acknowledgeAt, m.doubtAt, m.holdUntil, m.closeAt, m.idleAt(), m.quietAt())
}

// Tick acts on the timers that have expired.
func (m *Machine) Tick(now time.Duration) {
	if now >= m.holdUntil {
		m.holdUntil, m.wantAcknowledge = Never, true
	}
	if now >= m.acknowledgeAt {
		m.acknowledgeAt, m.wantAcknowledge = Never, true
	}
	if now >= m.doubtAt {
		m.doubtAt = Never
		m.raise(Doubtful)
	}
	if now >= m.closeAt {
		m.closeIfDrained(now)
	}
	m.tickSilence(now)
	switch {
	case now >= m.idleAt():
		// The timer starts here and not when the poll is written, which it never
		// is if the other end has stopped reading.
		m.wantPoll, m.staleFinals = true, 0
		m.startResponseTimer(m.firstWait(now), now)
	case now < m.responseAt:
	case m.state == open:
		m.pollAgain(now)
	default:
		m.askAgain(now)
	}
}

func (m *Machine) pollAgain(now time.Duration) {
	full := m.responseTime()
	// Timeouts are counted, and not the time, so that a pause of this process resets no link.
	if m.wait >= full-full/8 && (m.polls > 0 || m.wantPoll) {
		m.counts.Timeouts++
		if m.retries++; m.retries >= m.settings.RetryLimit {
			m.reopen(ErrRetryLimit, now)
			return
		}
	}
	m.wantPoll = true
	m.startResponseTimer(min(2*m.wait, full), now)
}

func (m *Machine) askAgain(now time.Duration) {
	m.retries++
	switch {
	case m.state == rejecting:
		m.reopen(nil, now)
	case m.state == closing && m.retries >= drainTimeouts:
		m.disconnect(ErrClosed)
	default:
		if m.retries >= m.settings.RetryLimit && m.state == opening {
			m.retries = 0
			m.raise(NoAnswer)
		}
		m.unanswered = min(m.unanswered, m.settings.RetryLimit)
		m.ask(m.asking, now)
	}
}
