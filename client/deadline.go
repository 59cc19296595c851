package client

import (
	"sync"
	"time"
)

// deadline closes a channel at a time that may be moved while someone waits.
type deadline struct {
	mu      sync.Mutex
	timer   *time.Timer
	setting uint64 // tells a timer that it is out of date
	expired chan struct{}
	passed  bool
}

func (d *deadline) channel() <-chan struct{} {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.expired == nil {
		d.expired = make(chan struct{})
	}
	return d.expired
}

func (d *deadline) set(t time.Time) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.timer != nil {
		d.timer.Stop()
	}
	if d.passed || d.expired == nil {
		d.expired, d.passed = make(chan struct{}), false
	}
	d.setting++
	switch setting, wait := d.setting, time.Until(t); {
	case t.IsZero():
	case wait <= 0:
		d.expire()
	default:
		d.timer = time.AfterFunc(wait, func() {
			d.mu.Lock()
			defer d.mu.Unlock()
			if d.setting == setting {
				d.expire()
			}
		})
	}
}

func (d *deadline) expire() {
	d.passed = true
	close(d.expired)
}
