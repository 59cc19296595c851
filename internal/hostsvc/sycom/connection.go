package sycom

import (
	"context"
	"errors"
	"time"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/files/fault"
	"github.com/openbna/bna/internal/hostsvc/sycom/procedure"
	"github.com/openbna/bna/internal/line/serial"
	"github.com/openbna/bna/internal/wire/sycom"
)

const (
	// farewellTime is how long a closing line has to send DLE EOT.
	farewellTime = 500 * time.Millisecond
	// lingerTime lets DLE EOT arrive before the connection is closed under it.
	lingerTime = 100 * time.Millisecond
	// writeSlack is how much longer than its characters a write may take.
	writeSlack = time.Minute
)

var (
	errLineClosed = errors.New(closedLine)
	errIdle       = errors.New("the call was cleared, since no work was waiting")
)

// connection is an open line, and the procedure on it. One goroutine reads the port, and
// another runs the machine, under the station's lock, and writes.
type connection struct {
	*station
	port     serial.Port
	settings lineSettings
	machine  *procedure.Machine
	arrivals chan arrival

	active  time.Time // when a block was last sent or taken
	endSent time.Time // when DLE EOT was last sent
	over    bool      // the connection is to be closed
	cause   error     // of the end of the last session
}

// arrival is what one read brought.
type arrival struct {
	characters    int
	transmissions []sycom.Transmission
	inBlock       bool
	err           error
}

// converse runs a connection to its end, and closes it. It returns nil if that was in order.
func (st *station) converse(ctx context.Context, port serial.Port, settings lineSettings, explain func(error) error) error {
	c := &connection{station: st, port: port, settings: settings, arrivals: make(chan arrival, 16), active: time.Now()}
	st.locked(func() {
		if st.ending = nil; st.mode <= resting {
			st.mode = usualMode(st.config)
		}
		c.machine = procedure.New(settings.procedure, c, &st.counts.Counts, c.active)
	})
	go c.read()
	closed := make(chan struct{})
	st.server.workers.Go(func() { // a write that is stuck must not outlast the line
		select {
		case <-closed:
			return
		case <-ctx.Done():
		}
		select {
		case <-closed:
		case <-time.After(farewellTime):
			port.Close()
		}
	})

	err := c.run(ctx)
	if err != nil {
		err = explain(err)
		st.locked(func() { c.machine.End(err, time.Now()) })
	}
	close(closed)
	port.Close()
	for range c.arrivals {
	}
	if errors.Is(c.cause, procedure.ErrEnded) || ctx.Err() != nil {
		return nil //nolint:nilerr // hanging up is what follows DLE EOT
	}
	return err
}

func (c *connection) read() {
	defer close(c.arrivals)
	var decoder sycom.Decoder
	for piece, heard := make([]byte, 4096), time.Now(); ; {
		n, err := c.port.Read(piece)
		if time.Since(heard) > c.settings.procedure.Gap() {
			decoder = sycom.Decoder{} // or a block that lost its ETX would swallow the replies after it
		}
		heard = time.Now()
		a := arrival{characters: n}
		for i, character := range piece[:n] {
			if t, ended := decoder.Take(character, i == n-1 && errors.Is(err, serial.ErrParity)); ended {
				a.transmissions = append(a.transmissions, t)
			}
		}
		if a.inBlock = decoder.InBlock(); !serial.Passing(err) {
			a.err = err
		}
		if c.arrivals <- a; a.err != nil {
			return
		}
	}
}

func (c *connection) run(ctx context.Context) error {
	timer := time.NewTimer(time.Hour)
	defer timer.Stop()
	for {
		// What arrived during a write comes before any timer that ran out during it.
		for range len(c.arrivals) {
			if err := c.take(<-c.arrivals); err != nil {
				return err
			}
		}
		characters, deadline := c.step(ctx.Err() != nil)
		if len(characters) > 0 {
			_ = c.port.SetWriteDeadline(time.Now().Add(c.settings.TransmitTime(len(characters)) + c.settings.Delay + writeSlack))
			if _, err := c.port.Write(characters); err != nil {
				return err
			}
		}
		if c.over {
			time.Sleep(time.Until(c.endSent.Add(lingerTime)))
			return nil
		} else if len(characters) > 0 {
			continue
		}
		if timer.Stop(); !deadline.IsZero() {
			timer.Reset(time.Until(deadline))
		}
		select {
		case a := <-c.arrivals:
			if err := c.take(a); err != nil {
				return err
			}
		case <-c.wake:
		case <-timer.C:
		case <-ctx.Done():
		}
	}
}

func (c *connection) take(a arrival) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := time.Now()
	c.counts.charactersReceived += uint64(a.characters)
	for _, t := range a.transmissions {
		c.observeLocked(t, false)
		c.machine.Receive(t, now)
	}
	if a.inBlock {
		c.machine.Hearing(now)
	}
	return a.err
}

// step returns the characters to send, or else when to look again.
func (c *connection) step(closing bool) (characters []byte, deadline time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	now, quiet := time.Now(), c.session == nil || c.session.quietLocked() && c.machine.Settled()
	// A call is not kept for work that waits on a peer with no session.
	clearAt, clears := c.active.Add(c.settings.idle), c.settings.Modem && quiet && (c.demand == 0 || c.session == nil)
	if c.mode == draining && quiet {
		c.setModeLocked(stopped)
	}
	switch {
	case c.ending != nil:
		c.machine.End(c.ending, now)
		c.ending, c.over = nil, c.over || c.settings.Modem || closing
	case closing:
		c.machine.End(errLineClosed, now)
		c.over = true
	case clears && !now.Before(clearAt):
		c.machine.End(errIdle, now)
		c.over = true
	}
	c.machine.Want(!c.over && (c.mode == seeking || c.mode == resting && (c.demand > 0 || c.settings.Modem)))
	if t, ok := c.machine.Poll(now); ok {
		c.observeLocked(t, true)
		if characters = t.Append(nil); t.Kind == sycom.End {
			c.endSent = now
		}
		c.counts.charactersSent += uint64(len(characters))
	}
	if deadline = c.machine.Deadline(now); clears && (deadline.IsZero() || clearAt.Before(deadline)) {
		deadline = clearAt
	}
	return characters, deadline
}

// Begin is the procedure's start of a session.
func (c *connection) Begin() {
	if c.mode <= standby {
		c.mode = usualMode(c.config)
	}
	c.cause, c.session = nil, newSessionLocked(c.station)
}

// End is the procedure's end of a session, or of a bid.
func (c *connection) End(cause error) {
	wasOnline, repeated := c.onlineLocked(), c.why == cause.Error()
	if c.session != nil {
		c.session.stop(fault.New(fault.Unreachable, "the session with %s ended: %v", c.name, cause))
	}
	c.session, c.cause, c.why = nil, cause, cause.Error()
	switch ended := errors.Is(cause, procedure.ErrEnded); {
	case ended && !c.wait, c.mode == draining:
		c.setModeLocked(stopped)
	case ended && c.mode == seeking:
		c.mode = resting // or the other system's OFFLINE would not last
	}
	// A call costs money, and a silent connection may hide one that is dead or keep another caller out.
	silent := errors.Is(cause, procedure.ErrSilent)
	c.over = c.over || c.settings.Modem && !errors.Is(cause, procedure.ErrRestarted) || silent && c.settings.Device == ""
	if wasOnline {
		c.noticeLocked(everyone, "%s OFFLINE: %v", c.name, cause)
		c.report(api.ReportKind_REPORT_KIND_STATION_LOG, "offline: %v", cause)
	} else if !repeated && (silent || errors.Is(cause, procedure.ErrSameSide) || errors.As(cause, new(violation))) {
		c.report(api.ReportKind_REPORT_KIND_STATION_FAILURE, "%v", cause)
	}
	c.changeLocked()
}

// Next is the procedure's call for a block.
func (c *connection) Next() (sycom.Device, []byte, bool) {
	b, ok := c.session.nextLocked()
	if ok {
		c.active = time.Now()
	}
	return b.device, b.text, ok
}

// Take is the procedure's offer of a block.
func (c *connection) Take(device sycom.Device, text []byte) bool {
	c.active = time.Now()
	accepted, err := c.session.takeLocked(device, text)
	if err != nil && c.ending == nil {
		c.ending = violation{err}
	}
	return accepted
}

// violation is a fault of the peer's, which ends the session.
type violation struct{ error }

func (v violation) Error() string { return "the other system broke the protocol: " + v.error.Error() }
