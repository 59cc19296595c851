package station

import "time"

// alarm is a timer whose action runs under the manager's lock, and never after
// stop.
type alarm struct{ timer *time.Timer }

func (a *alarm) stop() {
	if a.timer != nil {
		a.timer.Stop()
		a.timer = nil
	}
}

func (m *Manager) setAlarm(a *alarm, after time.Duration, action func()) {
	a.stop()
	var timer *time.Timer
	timer = time.AfterFunc(after, func() {
		m.mu.Lock()
		defer m.unlock()
		if a.timer == timer {
			a.timer = nil
			action()
		}
	})
	a.timer = timer
}
