package memnet

import (
	"net"
	"os"
	"sync"
	"time"
)

// A handle is what connections, listeners and sockets have in common: they
// belong to a host, they wait, and they are closed.
type handle struct {
	host    *Host
	owner   *stream // set if the handle is a stream's
	local   net.Addr
	changed sync.Cond
	closed  bool

	readDeadline, writeDeadline time.Time
}

func (h *Host) open(local net.Addr) *handle {
	opened := &handle{host: h, local: local}
	opened.changed.L = &h.network.mu
	h.handles[opened] = struct{}{}
	return opened
}

func (h *handle) lock()   { h.changed.L.Lock() }
func (h *handle) unlock() { h.changed.L.Unlock() }

func (h *handle) wake() {
	h.lock()
	defer h.unlock()
	h.changed.Broadcast()
}

// release closes the handle, and reports false if that had been done.
func (h *handle) release() bool {
	wasOpen := !h.closed
	h.closed = true
	delete(h.host.handles, h)
	h.changed.Broadcast()
	return wasOpen
}

// await calls try, while the host is not frozen, until it is done. If try knows
// when to be called again, it says so. The network is locked by the caller.
func (h *handle) await(deadline *time.Time, try func() (done bool, again time.Time)) error {
	for {
		if h.closed {
			return net.ErrClosed
		}
		until := *deadline
		if !until.IsZero() && !time.Now().Before(until) {
			return os.ErrDeadlineExceeded
		}
		if !h.host.frozen {
			done, again := try()
			if done {
				return nil
			}
			if until.IsZero() || !again.IsZero() && again.Before(until) {
				until = again
			}
		}
		h.wait(until)
	}
}

// wait returns at the next change, or at until unless that is zero.
func (h *handle) wait(until time.Time) {
	if !until.IsZero() {
		defer time.AfterFunc(time.Until(until), h.wake).Stop()
	}
	h.changed.Wait()
}

// arrived is a try for await: it is done when the time has come.
func arrived(due time.Time) (bool, time.Time) { return !time.Now().Before(due), due }

func (h *handle) LocalAddr() net.Addr { return h.local }

func (h *handle) SetReadDeadline(t time.Time) error  { return h.setDeadline(&h.readDeadline, t) }
func (h *handle) SetWriteDeadline(t time.Time) error { return h.setDeadline(&h.writeDeadline, t) }

func (h *handle) SetDeadline(t time.Time) error {
	_ = h.SetReadDeadline(t)
	return h.SetWriteDeadline(t)
}

func (h *handle) setDeadline(deadline *time.Time, t time.Time) error {
	h.lock()
	defer h.unlock()
	*deadline = t
	h.changed.Broadcast()
	return nil
}
