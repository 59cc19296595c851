package modem

import (
	"bytes"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/openbna/bna/internal/line/serial"
)

const (
	// noCarrier is what a modem prints when a call ends. Frames can carry the
	// same text, but there the rest of the frame follows it at once.
	noCarrier = "NO CARRIER\r\n"
	// ring may follow noCarrier at once, since a call to an emulator takes no time to dial.
	ring = "\r\nRING\r\n"
	// noCarrierSilence is the silence after which noCarrier is believed.
	noCarrierSilence = 500 * time.Millisecond
	// suspenseCheck is how often a write that is held back looks again.
	suspenseCheck = 20 * time.Millisecond
)

// call is a modem in a call. It stands under serial.Watch, whose reads time out often
// enough for it to notice a silence.
type call struct {
	serial.Port
	modem *modem

	tail    []byte                    // the last bytes read
	heard   atomic.Pointer[time.Time] // when they came
	suspect atomic.Bool               // they are noCarrier, and perhaps a ring
	sawDCD  atomic.Bool
	lost    atomic.Bool

	mu      sync.Mutex // orders the start of a use of the port with Close
	closed  bool
	users   sync.WaitGroup
	closing sync.Once
}

func newCall(m *modem) *call { return &call{Port: m.port, modem: m} }

// Carrier is true until the call is known to have ended. DCD counts from whenever it
// rises, which on many modems is after CONNECT.
func (c *call) Carrier() bool {
	seen := c.sawDCD.Load()
	if c.Port.Carrier() {
		c.sawDCD.Store(true)
	} else if seen {
		c.lost.Store(true)
	}
	return !c.lost.Load()
}

// whileOpen runs a step that does not block, unless Close has taken the port for itself.
func (c *call) whileOpen(step func() error) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		return net.ErrClosed
	}
	return step()
}

func (c *call) checkOpen() error { return c.whileOpen(func() error { return nil }) }

// enter counts the caller among those whom Close waits for.
func (c *call) enter() error {
	return c.whileOpen(func() error {
		c.users.Add(1)
		return nil
	})
}

func (c *call) SetReadDeadline(t time.Time) error {
	return c.whileOpen(func() error { return c.Port.SetReadDeadline(t) })
}

func (c *call) SetWriteDeadline(t time.Time) error {
	return c.whileOpen(func() error { return c.Port.SetWriteDeadline(t) })
}

func (c *call) Read(p []byte) (n int, err error) {
	if err := c.enter(); err != nil {
		return 0, err
	}
	defer c.users.Done()
	if n = copy(p, c.modem.ahead); n > 0 {
		c.modem.ahead = nil
	} else {
		n, err = c.Port.Read(p)
	}
	if n > 0 {
		c.watch(p[:n])
	}
	if !c.sawDCD.Load() {
		c.Carrier()
	}
	if !serial.Expired(err) {
		return n, err
	}
	if closed := c.checkOpen(); closed != nil {
		return n, closed
	}
	c.believeAfter(noCarrierSilence)
	return n, err
}

// believeAfter ends the call if noCarrier was the last thing read, at least so long ago.
func (c *call) believeAfter(silence time.Duration) {
	if c.suspect.Load() && time.Since(*c.heard.Load()) >= silence {
		c.lost.Store(true)
	}
}

func (c *call) watch(read []byte) {
	last := func(p []byte) []byte { return p[max(0, len(p)-len(noCarrier+ring)):] }
	for _, character := range last(read) {
		c.tail = append(c.tail, character&^0x80) // a result may come with parity
	}
	c.tail = c.tail[:copy(c.tail, last(c.tail))]
	c.heard.Store(new(time.Now()))
	_, after, found := bytes.Cut(c.tail, []byte(noCarrier))
	c.suspect.Store(found && bytes.HasPrefix([]byte(ring), after))
}

// Write holds back while the call may have ended, since the modem would then
// take users' data for commands. A reader settles that first, but the writer may be the
// only reader, so it does not wait for one for ever.
func (c *call) Write(p []byte) (int, error) {
	if err := c.enter(); err != nil {
		return 0, err
	}
	defer c.users.Done()
	for c.suspect.Load() && !c.lost.Load() {
		if err := c.checkOpen(); err != nil {
			return 0, err
		}
		time.Sleep(suspenseCheck)
		c.believeAfter(2 * noCarrierSilence)
	}
	if c.lost.Load() {
		return 0, serial.ErrNoCarrier
	}
	return c.Port.Write(p)
}

func (c *call) Close() (err error) {
	c.closing.Do(func() {
		_ = c.whileOpen(func() error {
			c.closed = true
			_ = c.Port.SetReadDeadline(time.Unix(1, 0))
			return c.Port.SetWriteDeadline(time.Unix(1, 0))
		})
		c.users.Wait()
		_ = c.Port.SetWriteDeadline(time.Now().Add(commandTimeout))
		if c.Carrier() {
			c.modem.hangUp()
		}
		err = c.Port.Close()
	})
	return err
}
