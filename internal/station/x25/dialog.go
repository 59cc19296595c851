package x25

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/station/dialog"
	"github.com/openbna/bna/internal/station/x25/circuit"
	"github.com/openbna/bna/internal/wakeup"
	"github.com/openbna/bna/internal/wire/buffer"
	"github.com/openbna/bna/internal/wire/packet"
)

const (
	// closeTime bounds the wait for the last acknowledgments before a close.
	closeTime = 2 * time.Second
	// stallTime is how long data may go unacknowledged before the circuit is reset,
	// unless RESPONSETIMER says otherwise. Nothing else would notice an XOT peer
	// that has stopped, and the router would go on using the station. It is long
	// because an acknowledgment may cross a slow network that this node cannot see.
	stallTime = 30 * time.Second
	takeBatch = 16
)

var errClosed = errors.New("the station dialog was closed")

// stationDialog is a BNA station dialog on a circuit. Each frame is one message,
// and a reset of the circuit is a link reset.
type stationDialog struct {
	call *Call
	wake chan struct{}

	// Guarded by the switch's mutex.
	wanted     bool // Open has been called
	closeBy    time.Time
	timer      *time.Timer
	patience   time.Duration
	stallTimer *time.Timer // nil when not running

	// Owned by Run.
	user     dialog.User
	open     bool
	suspend  bool // the far end of a permanent circuit has said that it is down
	busy     bool
	sent     []*buffer.Buffer // taken, and not yet acknowledged
	released uint64           // the call's count of acknowledged messages, when sent was last trimmed
	units    []*buffer.Buffer
}

func newStationDialog(c *Call, station *config.Station) *stationDialog {
	c.owner, c.circuit.Weight = station.Name, station.Weight
	return &stationDialog{call: c, wake: make(chan struct{}, 1), patience: cmp.Or(station.ResponseTimer, stallTime)}
}

func (d *stationDialog) Wake() {
	wakeup.Send(d.wake)
}

// Open resets the circuit, so that both ends start afresh. A new call needs none.
func (d *stationDialog) Open() {
	c := d.call
	c.s.mu.Lock()
	defer c.s.unlock()
	if !c.ended() && (d.wanted || c.summary.Permanent) {
		c.reset(packet.NoInformation)
	}
	if !d.wanted && c.summary.Permanent {
		c.in.forget()
	}
	d.wanted = true
	d.Wake()
}

func (d *stationDialog) Close() {
	d.call.s.mu.Lock()
	defer d.call.s.unlock()
	if d.closeBy.IsZero() {
		d.closeBy, d.timer = time.Now().Add(closeTime), time.AfterFunc(closeTime, d.Wake)
		d.Wake()
	}
}

// survey is what Run found under the mutex, to act on outside it.
type survey struct {
	reset   *ResetError
	ended   error
	mayOpen bool
	busy    bool
	room    int // bytes that may be taken
	resets  uint64
	changed <-chan struct{}
}

func (d *stationDialog) Run(ctx context.Context, user dialog.User) error {
	d.user = user
	for {
		now := d.survey(ctx)
		if d.open && len(d.units) > 0 {
			user.Receive(d.units)
			d.units = d.units[:0]
		}
		switch {
		case now.reset != nil:
			d.shut(now.reset)
			continue
		case now.ended != nil:
			d.shut(now.ended)
			return now.ended
		case !d.open && now.mayOpen:
			d.open, d.busy = true, false
			user.Opened()
			continue
		case d.open && now.busy != d.busy:
			d.busy = now.busy
			user.RemoteBusy(d.busy)
		}
		if d.open && now.room > 0 && d.take(now) {
			continue
		}
		select {
		case <-now.changed:
		case <-d.wake:
		case <-ctx.Done():
		}
	}
}

func (d *stationDialog) survey(ctx context.Context) survey {
	c := d.call
	c.s.mu.Lock()
	defer c.s.unlock()
	acknowledged := int(c.acknowledged - d.released)
	buffer.ReleaseAll(d.sent[:acknowledged])
	d.sent, d.released = d.sent[acknowledged:], c.acknowledged

	now := survey{reset: d.collect(), busy: c.remoteBusy, resets: c.summary.Resets}
	closing := !d.closeBy.IsZero()
	switch {
	case ctx.Err() != nil:
		now.ended = ctx.Err()
	case closing && (len(d.sent) == 0 || !time.Now().Before(d.closeBy)):
		now.ended = errClosed
	case c.ended():
		now.ended = c.err
	}
	if now.ended != nil {
		c.clear(packet.ClearByDTE, packet.NoInformation, nil)
		stop(d.timer)
		stop(d.stallTimer)
	} else if d.stallTimer == nil {
		d.watchForStall()
	}
	now.mayOpen = d.wanted && c.circuit.State() == circuit.Open && (!d.suspend || len(c.in.arrivals) > 0)
	if !closing && len(c.out.pieces) < c.info.SendWindow {
		// Little is queued here, so that the router's priorities hold.
		now.room = c.info.SendWindow*c.info.SendSize - c.out.unsent
	}
	now.changed = c.changed.next()
	return now
}

// watchForStall resets the circuit if data has gone unacknowledged for too long, and
// otherwise sets a timer to look again.
func (d *stationDialog) watchForStall() {
	c := d.call
	d.stallTimer = nil
	switch left := d.patience - time.Since(c.moved); {
	case c.ended() || c.remoteBusy || len(c.out.flight) == 0:
	case left > 0:
		d.stallTimer = c.s.after(left, d.watchForStall)
	default:
		c.reset(packet.DataExpired)
	}
}

// collect gathers the frames that have arrived, up to a reset.
func (d *stationDialog) collect() *ResetError {
	c := d.call
	for d.open || len(c.in.arrivals) > 0 && c.in.arrivals[0].reset != nil {
		data, reset, ok := c.take(true)
		switch {
		case !ok || reset != nil:
			return reset
		case data.More && !c.ended():
			c.in.forget()
			c.reset(packet.TooLong)
		case !data.More && !data.Qualified && len(data.Bytes) > 0:
			d.units = append(d.units, buffer.From(data.Bytes))
		}
	}
	return nil
}

// shut closes the dialog, and hands back the frames that may not have arrived.
func (d *stationDialog) shut(cause error) {
	if reset, ok := errors.AsType[*ResetError](cause); ok {
		d.suspend = d.call.summary.Permanent && reset.farEndDown()
		if d.suspend {
			cause = fmt.Errorf("the far end of the permanent circuit is down: %w", cause)
		}
	}
	if d.open {
		d.open = false
		d.user.Closed(d.sent, cause)
		d.sent = nil
	}
}

// take queues frames from the user, and reports whether there were any.
func (d *stationDialog) take(now survey) bool {
	var batch [takeBatch]*buffer.Buffer
	taken := batch[:d.user.Take(batch[:], now.room)]
	if len(taken) == 0 {
		return false
	}
	d.sent = append(d.sent, taken...)
	c := d.call
	c.s.mu.Lock()
	defer c.s.unlock()
	if c.summary.Resets == now.resets && !c.ended() { // otherwise they are about to be handed back
		for _, frame := range taken {
			c.submit(circuit.Segment{Data: frame.Bytes()})
		}
	}
	return true
}
