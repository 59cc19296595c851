// Package telnet carries a character line over Telnet (RFC 854), and works a serial
// server's port through it (RFC 2217). The protocol is symmetric, so one Conn serves a
// client or a server.
package telnet

import (
	"errors"
	"net"
	"sync"
	"time"

	"github.com/openbna/bna/internal/line/serial"
)

// The commands of RFC 854.
const (
	endSub    = 240
	brk       = 243
	interrupt = 244
	beginSub  = 250
	will      = 251
	wont      = 252
	do        = 253
	dont      = 254
	iac       = 255
)

// maxPending is how many bytes of replies may wait for a writer before the reader waits too.
const maxPending = 4096

// Options says what a Conn asks of the other end, besides that nobody sends go-aheads.
type Options struct {
	// Binary asks that bytes pass unchanged (RFC 856). Without it, or if it is refused, the
	// stream is text: CR LF and CR NUL are read as CR, and a bare CR is sent as CR NUL.
	Binary bool
	// Echo says that this end echoes (RFC 857), which makes a person's client send each
	// key as it is pressed, and show nothing by itself.
	Echo bool
}

// Conn is a Telnet connection. It is a net.Conn and a serial.Port. The other end's
// requests are answered only while it is read.
type Conn struct {
	net.Conn
	reader reader

	// turn is full while someone writes. It is a channel so that virtual time passes while
	// another waits for it.
	turn chan struct{}

	mu      sync.Mutex
	options options
	pending []byte // commands that go before the next data
	com     comPort
}

var _ serial.Port = (*Conn)(nil)

// New starts Telnet on a connection. Its requests leave with the first Read or Write.
func New(conn net.Conn, o Options) *Conn {
	c := &Conn{Conn: conn, turn: make(chan struct{}, 1)}
	if o.Binary {
		c.requestLocked(&c.options.ours[optionBinary], will, optionBinary)
		c.requestLocked(&c.options.theirs[optionBinary], do, optionBinary)
	}
	c.requestLocked(&c.options.ours[optionNoGoAhead], will, optionNoGoAhead)
	c.requestLocked(&c.options.theirs[optionNoGoAhead], do, optionNoGoAhead)
	if o.Echo {
		c.requestLocked(&c.options.ours[optionEcho], will, optionEcho)
	}
	return c
}

// Begins reports whether the first bytes from a connection are Telnet's negotiation.
func Begins(first []byte) bool {
	const lastCommonOption = 49
	return len(first) >= 3 && first[0] == iac && first[1] >= will && first[1] <= dont && first[2] <= lastCommonOption
}

func (c *Conn) Write(p []byte) (int, error) {
	c.mu.Lock()
	binary := c.options.ours[optionBinary].enabled
	c.mu.Unlock()
	if err := c.send(appendData(make([]byte, 0, len(p)+len(p)/64+1), p, binary)); err != nil {
		return 0, err
	}
	return len(p), nil
}

func appendData(out, p []byte, binary bool) []byte {
	for i, b := range p {
		out = append(out, b)
		switch {
		case b == iac:
			out = append(out, iac)
		case b == '\r' && !binary && (i+1 == len(p) || p[i+1] != '\n'):
			out = append(out, 0)
		}
	}
	return out
}

// send writes the pending commands, and then encoded.
func (c *Conn) send(encoded []byte) error {
	c.turn <- struct{}{}
	return c.sendInTurn(encoded)
}

// sendInTurn ends the turn only with nothing pending, so a reader that finds the turn
// taken can leave its replies to the writer.
func (c *Conn) sendInTurn(encoded []byte) (err error) {
	for {
		c.mu.Lock()
		if len(c.pending) > 0 {
			encoded, c.pending = append(c.pending, encoded...), nil
		}
		if len(encoded) == 0 || err != nil {
			<-c.turn
			c.mu.Unlock()
			return err
		}
		c.mu.Unlock()
		_, err = c.Conn.Write(encoded)
		encoded = nil
	}
}

// reply sends the pending commands, unless a writer will. A reader that waited for a
// blocked writer could deadlock with the other end.
func (c *Conn) reply() {
	c.mu.Lock()
	waiting := len(c.pending)
	c.mu.Unlock()
	if waiting >= maxPending {
		_ = c.send(nil)
	} else if waiting > 0 {
		select {
		case c.turn <- struct{}{}:
			_ = c.sendInTurn(nil) // the next read reports a broken connection
		default:
		}
	}
}

// Break sends a break: through the serial server's port if there is one, and otherwise as BRK.
func (c *Conn) Break() error {
	if !c.hasComPort() {
		return c.send([]byte{iac, brk})
	}
	if err := c.send(appendComPort(nil, setControl, breakOn)); err != nil {
		return err
	}
	time.Sleep(serial.BreakTime)
	return c.send(appendComPort(nil, setControl, breakOff))
}

// SetDTR works the serial server's DTR.
func (c *Conn) SetDTR(raised bool) error {
	switch {
	case !c.hasComPort():
		return errors.ErrUnsupported
	case raised:
		return c.send(appendComPort(nil, setControl, dtrOn))
	}
	return c.send(appendComPort(nil, setControl, dtrOff))
}

// Carrier reports DCD as the serial server last told of it.
func (c *Conn) Carrier() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.com.carrier
}
