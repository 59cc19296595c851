package telnet

import (
	"context"
	"encoding/binary"
	"fmt"
	"net"
	"time"

	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/line/advice"
	"github.com/openbna/bna/internal/line/serial"
)

// The client's commands in RFC 2217. The server's replies and reports add fromServer.
const (
	setSpeed          = 1
	setSize           = 2
	setParity         = 3
	setStopBits       = 4
	setControl        = 5
	lineState         = 6
	modemState        = 7
	setLineStateMask  = 10
	setModemStateMask = 11
	fromServer        = 100
)

// The values of setControl.
const (
	noFlowControl       = 1
	hardwareFlowControl = 3
	breakOn             = 5
	breakOff            = 6
	dtrOn               = 8
	dtrOff              = 9
)

// The bits of lineState and modemState.
const (
	stateDamaged = 0x04 | 0x08 // parity or framing
	stateBreak   = 0x10
	stateCarrier = 0x80
)

// comPortTimeout is how long a serial server has to agree and to confirm its settings.
const comPortTimeout = 5 * time.Second

var parityCodes = map[config.Parity]uint32{
	config.ParityNone: 1, config.ParityOdd: 2, config.ParityEven: 3, config.ParityMark: 4, config.ParitySpace: 5,
}

// comPort is what the serial server has said of its port. The Conn's lock guards it.
type comPort struct {
	confirmed map[byte]uint32 // by command; nil on plain Telnet
	carrier   bool
}

func (c *Conn) hasComPort() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.com.confirmed != nil
}

func appendComPort(out []byte, command byte, value ...byte) []byte {
	return append(appendData(append(out, iac, beginSub, optionComPort, command), value, true), iac, endSub)
}

// ComPort starts Telnet with a serial server, and sets the server's port to the line's
// speed, serial.UARTFormat and flow control. It drops what the port receives before that
// is confirmed. If it fails, the caller closes conn.
func ComPort(ctx context.Context, conn net.Conn, line config.Line) (*Conn, error) {
	c := New(conn, Options{Binary: true})
	c.com.confirmed = map[byte]uint32{}
	c.requestLocked(&c.options.ours[optionComPort], will, optionComPort)
	c.options.theirs[optionComPort].wanted = true // some servers offer it in both directions

	_ = conn.SetDeadline(time.Now().Add(comPortTimeout))
	stop := context.AfterFunc(ctx, func() { _ = conn.SetDeadline(time.Unix(1, 0)) })
	err := c.setUpPort(line)
	switch {
	case !stop():
		return nil, ctx.Err()
	case serial.Expired(err):
		return nil, advice.Errorf(err, "the other end does not answer in RFC 2217; turn that on in the serial server, or use tcp:// or telnet://")
	case err != nil:
		return nil, err
	}
	return c, conn.SetDeadline(time.Time{})
}

func (c *Conn) setUpPort(line config.Line) error {
	agreement := &c.options.ours[optionComPort]
	if err := c.readUntil(func() bool { return !agreement.awaited }); err != nil {
		return err
	}
	if !agreement.enabled {
		return advice.Errorf(nil, "the other end speaks Telnet but refuses RFC 2217; turn that on in the serial server, or use telnet://")
	}

	size, parity := serial.UARTFormat(line)
	settings := []struct {
		command byte
		value   uint32
		words   string
	}{
		{setSpeed, uint32(line.EffectiveSpeed()), fmt.Sprint("SPEED=", line.EffectiveSpeed())},
		{setSize, uint32(size), fmt.Sprint(size, " data bits")},
		{setParity, parityCodes[parity], fmt.Sprint("PARITY=", parity)},
		{setStopBits, uint32(max(line.StopBits, 1)), fmt.Sprint("STOPBITS=", max(line.StopBits, 1))},
	}
	flow := byte(noFlowControl)
	if line.RTSCTS {
		flow = hardwareFlowControl
	}
	// These go first, so that they have been obeyed when the settings are confirmed.
	out := appendComPort(nil, setControl, flow)
	out = appendComPort(out, setControl, dtrOn)
	out = appendComPort(out, setLineStateMask, stateBreak|stateDamaged)
	out = appendComPort(out, setModemStateMask, stateCarrier|stateCarrier>>4) // DCD, and its change
	out = appendComPort(out, setSpeed, binary.BigEndian.AppendUint32(nil, settings[0].value)...)
	for _, s := range settings[1:] {
		out = appendComPort(out, s.command, byte(s.value))
	}
	if err := c.send(out); err != nil {
		return err
	}
	if err := c.readUntil(func() bool { return len(c.com.confirmed) == len(settings) }); err != nil {
		return err
	}
	for _, s := range settings {
		// A UART's divisor may miss a speed by a little, which does no harm.
		if got := c.com.confirmed[s.command]; max(got, s.value)-min(got, s.value) > s.value/50 {
			return advice.Errorf(nil, "the serial server cannot set its port to %s", s.words)
		}
	}
	return nil
}

// readUntil discards data until done. The Conn is not yet shared, so done needs no lock.
func (c *Conn) readUntil(done func() bool) error {
	r := &c.reader
	for discarded := make([]byte, 1); !done(); {
		if c.fill(); len(r.unread) == 0 && r.err != nil {
			return r.err
		}
		// One byte at a time, so as to leave the data that follows the last reply.
		all := r.unread
		r.unread = all[:min(len(all), 1)]
		_, _ = c.decode(discarded)
		r.unread = all[min(len(all), 1):]
	}
	return nil
}

// comPortReport takes a subnegotiation.
func (c *Conn) comPortReport(sub []byte) (condition error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.com.confirmed == nil || len(sub) < 3 || sub[0] != optionComPort {
		return nil
	}
	var value uint32
	for _, b := range sub[2:] {
		value = value<<8 | uint32(b)
	}
	switch command := sub[1] - fromServer; command {
	case setSpeed, setSize, setParity, setStopBits:
		c.com.confirmed[command] = value
	case modemState:
		c.com.carrier = value&stateCarrier != 0
	case lineState:
		if value&stateBreak != 0 {
			return serial.ErrBreak
		}
		c.reader.damaged = value&stateDamaged != 0
	}
	return nil
}
