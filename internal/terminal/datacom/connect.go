package datacom

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/line"
	"github.com/openbna/bna/internal/line/serial"
	"github.com/openbna/bna/internal/terminal/dcp"
	"github.com/openbna/bna/internal/terminal/ndl"
	"github.com/openbna/bna/internal/wakeup"
)

// handOver is how long a new caller waits for the last to be found gone, and a line that
// also answers to be given up for a call.
const handOver = time.Second

// backOff returns the pause that follows another, after something that lasted so long.
func backOff(pause, lasted time.Duration) time.Duration {
	if lasted > dcp.MaxPause {
		return dcp.FirstPause
	}
	return min(max(2*pause, dcp.FirstPause), dcp.MaxPause)
}

func (c *circuit) endpointFor(s settings) (*line.Endpoint, error) {
	// A person's Telnet client must send each key as it is typed, and leave the echo to the requests.
	t := c.definition.Terminal()
	typed := t.Mode == ndl.Contention && t.Horizontal == "" && t.Vertical == "" && t.Code.Bits == 7
	return line.NewEndpoint(line.Options{Config: s.medium(c.definition), Network: c.server.network, Echo: typed && s.Listen != ""})
}

// openEndpoint returns the line's own endpoint. Binding an address does not wait.
func (c *circuit) openEndpoint() (_ *line.Endpoint, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.endpoint == nil && c.life.Err() == nil {
		c.endpoint, err = c.endpointFor(c.identity.settings)
	}
	if c.life.Err() != nil {
		return nil, context.Cause(c.life)
	}
	return c.endpoint, err
}

// troubled keeps the reason why the line has no connection, and reports it unless it is the last again.
func (c *circuit) troubled(err error) {
	c.do(func() {
		if c.trouble != err.Error() {
			c.trouble = err.Error()
			c.server.tell(api.ReportKind_REPORT_KIND_NDL_LINE, c.name, "line %s is not connected: %v", c.name, err)
		}
	})
}

func (c *circuit) serve(endpoint *line.Endpoint, port serial.Port) {
	c.server.tell(api.ReportKind_REPORT_KIND_NDL_LINE, c.name, "line %s is connected on %s", c.name, endpoint.Addr())
	err := c.converse(port)
	if !errors.Is(err, errHungUp) {
		err = endpoint.Explain(err)
	}
	c.troubled(err)
}

// connect keeps the line connected, or dials when it has a reason to.
func (c *circuit) connect() {
	if c.definition.Type.Has(ndl.Remote) {
		var pause time.Duration
		for c.do(func() {}); await(c.life, c.wanted) == nil; {
			pause = c.dial(pause)
		}
		return
	}
	for pause := time.Duration(0); c.life.Err() == nil; wakeup.Sleep(c.life, pause) {
		began := time.Now()
		endpoint, err := c.openEndpoint()
		switch {
		case err != nil:
		case c.identity.settings.Listen != "":
			err = c.listen(endpoint)
		default:
			err = c.open(endpoint)
		}
		if pause = backOff(pause, time.Since(began)); err != nil {
			c.troubled(err)
		} else if c.definition.Type.Has(ndl.DialIn) {
			pause = handOver // a call has ended as calls do
		}
	}
}

// awaitAnswering returns once ANSWER is true.
func (c *circuit) awaitAnswering() error {
	for {
		c.mu.Lock()
		answers := c.answers
		c.mu.Unlock()
		if answers {
			return nil
		}
		if err := await(c.life, c.wanted); err != nil {
			return err
		}
	}
}

// listen answers one caller at a time, and hangs up on the others.
func (c *circuit) listen(endpoint *line.Endpoint) error {
	busy := make(chan struct{}, 1)
	for c.awaitAnswering() == nil {
		port, err := endpoint.Next(c.life)
		if errors.As(err, new(*line.RefusedError)) {
			// LINE shows the reason. It is not reported, since any stranger could fill the log.
			c.do(func() { c.trouble = err.Error() })
			continue
		} else if err != nil {
			return err
		}
		select {
		case busy <- struct{}{}:
			c.server.workers.Go(func() {
				defer func() { <-busy }()
				c.serve(endpoint, port)
			})
		case <-time.After(handOver):
			port.Close()
		case <-c.life.Done():
			port.Close()
		}
	}
	return nil
}

// open has one connection on DIAL or DEVICE. With a modem it waits for a ring, and gives
// that up if the modem is wanted for a call.
func (c *circuit) open(endpoint *line.Endpoint) error {
	if err := c.awaitAnswering(); err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(c.life)
	defer cancel()
	if d := c.server.dialer(c.name); d != nil {
		if !d.take(ctx) {
			return nil
		}
		defer d.release()
		d.interrupt.Store(&cancel)
	}
	port, err := endpoint.Next(ctx)
	if err == nil {
		c.serve(endpoint, port)
	} else if ctx.Err() == nil {
		return err
	}
	return nil
}

// dialer is a DIALOUT line with its medium, which REMOTE lines borrow in turn.
type dialer struct {
	settings settings
	class    ndl.AdapterClass
	inUse    chan struct{}
	// interrupt ends the wait for a ring, on a line that is DIALIN too.
	interrupt atomic.Pointer[context.CancelFunc]
}

func (d *dialer) take(ctx context.Context) bool {
	select {
	case d.inUse <- struct{}{}:
		return true
	case <-ctx.Done():
		return false
	}
}

func (d *dialer) release() {
	d.interrupt.Store(nil)
	<-d.inUse
}

// borrow takes the line unless it has a call.
func (d *dialer) borrow(ctx context.Context) bool {
	select {
	case d.inUse <- struct{}{}:
		return true
	default:
	}
	interrupt := d.interrupt.Load()
	if interrupt == nil {
		return false
	}
	(*interrupt)()
	ctx, cancel := context.WithTimeout(ctx, handOver)
	defer cancel()
	return d.take(ctx)
}

// configureDialers needs the Server's lock. A call that is in progress is left to end.
func (s *Server) configureDialers(c *config.Node) {
	dialers := map[string]*dialer{}
	for _, l := range s.source.Lines {
		settings, added := linesOf(c)[l.Name]
		switch old := s.dialers[l.Name]; {
		case !added || !l.Type.Has(ndl.DialOut):
		case old != nil && old.settings == settings && old.class == l.Class:
			dialers[l.Name] = old
		default:
			dialers[l.Name] = &dialer{settings: settings, class: l.Class, inUse: make(chan struct{}, 1)}
		}
	}
	s.dialers = dialers
}

func (s *Server) dialer(name string) *dialer {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.dialers[name]
}

// borrowDialer returns a free DIALOUT line that can run an adapter type (2.3.6).
func (s *Server) borrowDialer(ctx context.Context, adapter ndl.AdapterType) (*dialer, error) {
	s.mu.Lock()
	dialers := s.dialers // Configure replaces the map, and never changes it
	s.mu.Unlock()
	err := errors.New("no DIALOUT line that suits it has a medium; ADD LINE gives it one")
	for _, name := range slices.Sorted(maps.Keys(dialers)) {
		if d := dialers[name]; d.class == 0 || d.class.Runs(adapter) {
			if d.borrow(ctx) {
				return d, nil
			}
			err = errors.New("every DIALOUT line that suits it is in use")
		}
	}
	return nil, err
}

// dial makes one call for a REMOTE line, and returns when the next may be made. Calls may cost
// money, so the pause grows while they are answered and deliver nothing. It takes the last
// such pause, and returns the new one.
func (c *circuit) dial(pause time.Duration) time.Duration {
	sentBefore, _ := c.outputs()
	err := c.call()
	switch sent, queued := c.outputs(); {
	case err != nil: // the stations have their own pauses
		c.troubled(err)
		c.do(func() { c.line.CallFailed(time.Now(), "the call failed: "+err.Error()) })
		wakeup.Sleep(c.life, handOver)
	case sent == sentBefore && queued > 0:
		pause = backOff(pause, 0)
		wakeup.Sleep(c.life, pause)
	default:
		pause = 0
		wakeup.Sleep(c.life, handOver)
	}
	// The DCP asked many times over while the call was being made. It will ask again if it must.
	select {
	case <-c.wanted:
	default:
	}
	c.do(func() {})
	return pause
}

// outputs returns how many messages the line's stations have been sent, and how many wait.
func (c *circuit) outputs() (sent uint64, queued int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, st := range c.stations {
		sent, queued = sent+st.Counts.Sent, queued+st.Status(time.Now()).Output
	}
	return sent, queued
}

func (c *circuit) call() error {
	settings := c.identity.settings
	if !settings.hasMedium() {
		d, err := c.server.borrowDialer(c.life, c.definition.Adapter())
		if err != nil {
			return err
		}
		defer d.release()
		settings = d.settings
	}
	endpoint, err := c.endpointFor(settings)
	if err != nil {
		return err
	}
	defer endpoint.Close()
	var port serial.Port
	if settings.Modem {
		port, err = endpoint.Call(c.life, c.definition.Phone)
	} else {
		port, err = endpoint.Next(c.life)
	}
	if err == nil {
		c.do(func() { c.line.SetMedium(settings.timing(c.definition)) })
		c.serve(endpoint, port)
	}
	return err
}

// answerLocked makes ANSWER true. It needs the circuit's lock.
func (c *circuit) answerLocked() {
	if !c.answers {
		c.answers = true
		wakeup.Send(c.wanted)
	}
}
