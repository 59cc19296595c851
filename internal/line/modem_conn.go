package line

import (
	"errors"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// noCarrier is what a modem prints when a call ends. Frames can carry the
	// same text, but there the rest of the frame follows it at once.
	noCarrier = "NO CARRIER\r\n"
	// carrierCheck is the silence after which DCD is looked at, and after which
	// noCarrier is believed.
	carrierCheck = 500 * time.Millisecond
)

// modemConn is a modem in a call.
type modemConn struct {
	modem
	hasDCD bool

	tail    []byte      // the last bytes read
	suspect atomic.Bool // they are noCarrier
	lost    atomic.Bool

	inUse sync.RWMutex // lets Close have the port to itself
}

func (c *modemConn) Read(p []byte) (int, error) {
	c.inUse.RLock()
	defer c.inUse.RUnlock()
	for {
		var deadline time.Time
		if c.hasDCD || c.suspect.Load() {
			deadline = time.Now().Add(carrierCheck)
		}
		// In this order, the deadline with which Close interrupts is never lost.
		_ = c.port.file.SetReadDeadline(deadline)
		if isClosed(c.port.stopped) {
			return 0, net.ErrClosed
		}
		n, err := c.port.Read(p)
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			c.watch(p[:n])
			return n, err
		}
		if !isClosed(c.port.stopped) && (c.suspect.Load() || c.hasDCD && !c.port.carrier()) {
			c.lost.Store(true)
			return 0, ErrNoCarrier
		}
	}
}

func (c *modemConn) watch(read []byte) {
	last := func(p []byte) []byte { return p[max(0, len(p)-len(noCarrier)):] }
	c.tail = append(c.tail, last(read)...)
	c.tail = c.tail[:copy(c.tail, last(c.tail))]
	c.suspect.Store(string(c.tail) == noCarrier)
}

// Write holds back while the call may have ended, since the modem would then
// take users' data for commands.
func (c *modemConn) Write(p []byte) (int, error) {
	c.inUse.RLock()
	defer c.inUse.RUnlock()
	for c.suspect.Load() && !c.lost.Load() && !isClosed(c.port.stopped) {
		pause(c.port.stopped, serialLead)
	}
	switch {
	case isClosed(c.port.stopped):
		return 0, net.ErrClosed
	case c.lost.Load(), c.hasDCD && !c.port.carrier():
		return 0, ErrNoCarrier
	}
	return c.port.Write(p)
}

func (c *modemConn) Close() error {
	c.port.interrupt()
	c.inUse.Lock()
	defer c.inUse.Unlock()
	if !c.lost.Load() {
		c.hangUp(c.hasDCD)
	}
	return c.port.Close()
}
