package bdlc

import "time"

// A link is given up only after RETRYLIMIT timeouts, since a reset costs much. Long before
// that, it says that the other end has gone quiet, so that the router can use another
// path meanwhile. Three things keep this from making routes flap: the wait follows the
// response time, so a slow line is never quiet; a timer that fires late is ignored, since
// this process was the one that paused; and each false alarm doubles the wait.
const (
	maxFalseAlarms = 4
	// falseAlarmMemory is how long a false alarm keeps the wait doubled.
	falseAlarmMemory = 5 * time.Minute
	// lateTimer is the delay of a timer that shows a pause of this process.
	lateTimer = 50 * time.Millisecond
)

// silence times how long an answer from the other end has been outstanding.
type silence struct {
	// silentFrom is when the wait began, unless the other end has been heard since.
	silentFrom time.Duration
	quiet      bool

	falseAlarms  int
	falseAlarmAt time.Duration
}

func (m *Machine) quietAt() time.Duration {
	if !m.settings.ReportsQuiet || m.state != open || m.quiet || m.responseAt == Never || m.remoteBusy {
		return Never
	}
	from := max(m.silentFrom, m.heardAt)
	wait := max(minResponseTime, 2*m.responseTime()-minResponseTime)
	if !m.beatsSpeed() {
		wait += m.settings.transmitTime(2 * m.settings.MaxInformation) // the answer may be behind two long frames
	}
	if from-m.falseAlarmAt < falseAlarmMemory {
		wait <<= m.falseAlarms
	}
	return from + wait
}

func (m *Machine) tickSilence(now time.Duration) {
	switch at := m.quietAt(); {
	case now < at:
	case now-at > lateTimer:
		m.silentFrom = now // the answer may be waiting to be read
	default:
		m.quiet, m.silentFrom = true, now
		m.raise(Quiet)
	}
}

// heard notes that the other end has shown that it hears us.
func (m *Machine) heard(now time.Duration) {
	if m.retries, m.heardAt = 0, now; !m.quiet {
		return
	}
	if m.silentFrom-m.falseAlarmAt >= falseAlarmMemory {
		m.falseAlarms = 0
	}
	m.quiet, m.falseAlarms, m.falseAlarmAt = false, min(m.falseAlarms+1, maxFalseAlarms), now
	m.raise(Heard)
}
