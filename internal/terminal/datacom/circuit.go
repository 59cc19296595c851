package datacom

import (
	"bytes"
	"context"
	"errors"
	"sync"
	"time"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/line"
	"github.com/openbna/bna/internal/line/serial"
	"github.com/openbna/bna/internal/report/tap"
	"github.com/openbna/bna/internal/terminal/dcp"
	"github.com/openbna/bna/internal/terminal/ndl"
	"github.com/openbna/bna/internal/wakeup"
)

// circuit is a running line. Its DCP is run by whichever goroutine has news for it: the
// connection's reader, or the timer's. So a poll and its answer cross no channel.
type circuit struct {
	server   *Server
	name     string
	identity identity
	// definition is the one that the line began with. Any later one runs the same.
	definition *ndl.Line
	stations   []*station
	life       context.Context
	end        context.CancelCauseFunc
	// room is signalled when the DCP has taken input, and wanted when a call should be made
	// or answered.
	room, wanted chan struct{}

	mu       sync.Mutex // guards what follows, and the stations
	line     *dcp.Line
	timer    *time.Timer
	endpoint *line.Endpoint
	link     *link
	trouble  string // why there is no connection
	answers  bool   // ANSWER
	// writing is set while the DCP's output is being written without the lock. The DCP is
	// not run meanwhile, so a connection that takes nothing makes nothing pile up.
	writing, due bool
}

// link is one connection of a line.
type link struct {
	serial.Port
	// end closes it, and its reader then returns the cause.
	end context.CancelCauseFunc
}

// station is a station of a running line. Its circuit's lock guards it.
type station struct {
	*dcp.Station
	name    string
	circuit *circuit
	holder  *hold
	// free is signalled when a holder lets go.
	free chan struct{}
}

func (s *Server) newCircuit(l *ndl.Line, id identity) *circuit {
	c := &circuit{server: s, name: l.Name, identity: id, definition: l, room: make(chan struct{}, 1), wanted: make(chan struct{}, 1),
		answers: l.Answer || !l.Type.Has(ndl.DialIn)}
	c.life, c.end = context.WithCancelCause(context.Background())
	byDCP := map[*dcp.Station]*station{}
	options := id.settings.timing(l)
	options.Changed = func(changed *dcp.Station) {
		if h := byDCP[changed].holder; h != nil {
			h.wake()
		}
	}
	options.Report = func(subject *dcp.Station, reason string) {
		if name := byDCP[subject].name; reason == "" {
			s.tell(api.ReportKind_REPORT_KIND_NDL_LINE, name, "terminal %s of line %s is ready again", name, c.name)
		} else {
			s.tell(api.ReportKind_REPORT_KIND_STATION_FAILURE, name, "terminal %s of line %s is not ready: %s", name, c.name, reason)
		}
	}
	c.line = dcp.NewLine(l, options)
	for _, inner := range c.line.Stations() {
		st := &station{Station: inner, name: inner.Definition().Name, circuit: c, free: make(chan struct{}, 1)}
		byDCP[inner], c.stations = st, append(c.stations, st)
	}
	c.timer = time.AfterFunc(ndl.MaxTime, func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.pumpLocked()
	})
	return c
}

// reachable reports whether the line has a medium, or can borrow one.
func (c *circuit) reachable() bool {
	return c.identity.settings.hasMedium() || c.definition.Type.Has(ndl.Remote)
}

// close stops the line at once. Its goroutines end soon after, and touch the DCP no more.
func (c *circuit) close(cause error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.end(cause)
	c.timer.Stop()
	c.line.Drop(time.Now())
	if c.endpoint != nil {
		c.endpoint.Close()
	}
	for _, st := range c.stations {
		if st.holder != nil {
			st.holder.end(cause)
			st.holder = nil
		}
	}
}

// do changes the line or its stations, and has the DCP run soon after.
func (c *circuit) do(change func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.life.Err() == nil {
		change()
		c.timer.Reset(0)
	}
}

func (st *station) status() dcp.Status {
	st.circuit.mu.Lock()
	defer st.circuit.mu.Unlock()
	return st.Status(time.Now())
}

// pumpLocked runs the DCP, and carries out what it asks. It lets the lock go while it writes.
func (c *circuit) pumpLocked() {
	for c.due = true; c.due && !c.writing && c.life.Err() == nil; {
		now, secret := time.Now(), c.line.Secret()
		output, current := c.line.Run(now), c.link
		if c.due = false; output.Wake.IsZero() {
			c.timer.Stop()
		} else {
			c.timer.Reset(output.Wake.Sub(now))
		}
		if c.line.Room() > 0 {
			wakeup.Send(c.room)
		}
		if output.Call {
			wakeup.Send(c.wanted)
		}
		if current == nil || len(output.Data) == 0 && !output.Break && !output.HangUp {
			continue
		}
		c.writing = true
		c.mu.Unlock()
		err := c.write(current, output, secret)
		c.mu.Lock()
		// The line may have another connection by now, which this error is not about.
		if c.writing = false; err != nil && c.link == current && c.life.Err() == nil {
			current.end(err)
			c.line.Disconnect()
			c.due = true
		}
	}
}

// write returns an error if the connection is to end.
func (c *circuit) write(port serial.Port, output dcp.Output, secret bool) (err error) {
	if len(output.Data) > 0 {
		c.capture(output.Data, true, secret)
		_, err = port.Write(output.Data)
	}
	if output.Break {
		_ = port.Break() // a plain connection has no break to send
	}
	if output.HangUp && err == nil {
		return errHungUp
	}
	return err
}

func (c *circuit) capture(data []byte, sent, secret bool) {
	if !c.server.tap.On() || len(data) == 0 {
		return
	}
	code := c.definition.Terminal().Code
	if secret {
		data = bytes.Repeat([]byte{code.Encode(ebcdicAsterisk).Value}, len(data))
	}
	c.server.tap.Observe(tap.Frame{Station: c.name, Sent: sent, Information: data, Code: code.Name})
}

const ebcdicAsterisk = 0x5C

// converse gives a connection to the DCP until it ends, and returns why it did.
func (c *circuit) converse(port serial.Port) (err error) {
	life, end := context.WithCancelCause(c.life)
	closed := make(chan struct{})
	context.AfterFunc(life, func() { port.Close(); close(closed) })
	defer func() { end(nil); <-closed }()
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.life.Err() != nil {
		return context.Cause(c.life)
	}
	c.link, c.trouble = &link{port, end}, ""
	c.line.Connect(time.Now())
	buffer := make([]byte, 1024)
	for c.pumpLocked(); c.line.Connected() && (err == nil || serial.Passing(err)); c.pumpLocked() {
		room, n := min(c.line.Room(), len(buffer)), 0
		c.mu.Unlock()
		// A line with no room is not read, which holds back a sender that has flow control.
		if room == 0 {
			err = await(life, c.room)
		} else {
			n, err = port.Read(buffer[:room])
		}
		c.mu.Lock()
		if c.life.Err() != nil {
			break
		}
		c.capture(buffer[:n], false, c.line.Secret())
		c.line.Receive(buffer[:n])
		if errors.Is(err, serial.ErrBreak) {
			c.line.Break()
		} else if errors.Is(err, serial.ErrParity) {
			c.line.Damage(ndl.ParityError)
		}
	}
	if life.Err() != nil {
		err = context.Cause(life)
	}
	c.link = nil
	c.line.Disconnect()
	c.pumpLocked()
	return err
}

var errHungUp = errors.New("this end hung up")
