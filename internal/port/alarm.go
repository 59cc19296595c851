package port

import "time"

// alarm is a lazy timer. It is never moved later, since that would cost a timer
// operation for every frame; so ring must check for itself what is due.
type alarm struct {
	ring  func() // called with the level locked
	timer *time.Timer
	at    time.Duration
}

// set makes the alarm ring no later than at, unless that is zero.
func (a *alarm) set(l *Level, at time.Duration) {
	if at == 0 || a.at != 0 && a.at <= at {
		return
	}
	a.at = at
	if a.timer != nil {
		a.timer.Reset(at - l.now)
		return
	}
	a.timer = time.AfterFunc(at-l.now, func() {
		l.lock()
		defer l.unlock()
		if a.at != 0 {
			a.at = 0
			a.ring()
		}
	})
}

func (a *alarm) stop() {
	if a.timer != nil {
		a.timer.Stop()
	}
	a.at = 0
}
