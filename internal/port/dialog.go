package port

import (
	"fmt"
	"math"
	"time"

	"github.com/openbna/bna/internal/buffer"
	"github.com/openbna/bna/internal/port/subport"
	"github.com/openbna/bna/internal/wire"
)

const (
	// turnSegments is how many full segments a dialog sends before the next
	// one that waits for the same host has its turn.
	turnSegments = 4
	// maxOvertaken bounds the dialogs that a short exchange may pass. With more
	// waiting, short exchanges are themselves the load.
	maxOvertaken = 64
	// localResumeReady is the resume factor of local dialogs.
	localResumeReady = 50
)

// dialog joins a subport's state machine to its host, its timer and its user.
type dialog struct {
	*subport.Machine
	host  *host
	user  *Subport // nil for a PLM's own
	alarm alarm
	// cause is why the dialog was disconnected.
	cause string

	touched  bool // it is in Level.touched
	queued   bool // it is in host.turns
	released bool // it has ended, and its address is free
}

func (l *Level) openDialog(h *host, user *Subport, mine, yours wire.SubportAddress, agreement wire.Agreement) *dialog {
	settings := subport.Config{
		Mine: mine, Yours: yours, Agreement: agreement,
		MaxCensus:      MaxMaxCensus,
		ResumeReady:    l.config.PortResumeReady,
		RetryLimit:     l.config.PortRetryLimit,
		SegmentTimeout: l.config.PortSegmentTimeout,
		Budget:         &l.plmBudget,
		RoundTrips:     &l.roundTrips,
	}
	d := &dialog{host: h, user: user}
	if user != nil {
		settings.MaxCensus, settings.Budget = user.attributes.MaxCensus, &l.budget
	}
	switch {
	case h == l.self:
		settings.ResumeReady, settings.RoundTrips = localResumeReady, nil
	case user != nil:
		h.dialogs[mine] = d
		l.remoteDialogs++
	}
	d.Machine = subport.New(settings, h.subportPath(), h.firstTimeout())
	if h.plm != nil {
		d.Inherit(h.plm.LeastRoundTrip())
	}
	if !h.validated {
		d.Block()
	}
	d.alarm.ring = func() {
		d.Expire(l.now)
		l.touch(d)
	}
	l.dialogs[mine] = d
	return d
}

// touch notes that a dialog's machine has had some input.
func (l *Level) touch(d *dialog) {
	if !d.touched {
		d.touched = true
		l.touched.Push(d)
	}
}

// disconnect is the manual's INFER DEACTIVATION.
func (l *Level) disconnect(d *dialog, cause string) {
	if d.Outcome() == subport.Running {
		d.cause = cause
		d.End(subport.Disconnected)
		l.touch(d)
	}
}

// advance collects a dialog's frames, and tells its user what has changed. A
// dialog whose turn it is may send that many bytes of data.
func (l *Level) advance(d *dialog, turn int) {
	h := d.host
	if d.user == nil {
		l.readPLM(d)
	}
	if !d.released {
		l.transmit(d, turn)
		h.out = d.Control(l.now, h.out)
		if d.Outcome() == subport.Running {
			d.alarm.set(l, d.Deadline())
		} else {
			l.release(d)
		}
		if len(h.out) > 0 || d.queued {
			l.touchHost(h)
		}
	}
	if d.user != nil && d.user.dialog == d {
		d.user.refresh()
	}
}

func (l *Level) transmit(d *dialog, turn int) {
	h := d.host
	if d.queued || !d.Sendable() {
		return
	}
	switch {
	case turn > 0:
	case h == l.self || d.user == nil || d.Sparse() && h.turns.Len() < maxOvertaken:
		turn = math.MaxInt
	case h.turns.Len() == 0 && h.writable():
		turn = h.turnSize()
	}
	if turn > 0 {
		var bytes int
		h.out, bytes = d.Transmit(l.now, h.out, turn)
		h.outBytes += bytes
	}
	if d.Sendable() {
		d.queued = true
		h.turns.Push(d)
	}
}

// release frees the address of a dialog that has ended.
func (l *Level) release(d *dialog) {
	h, settings, outcome := d.host, d.Config(), d.Outcome()
	d.released = true
	d.alarm.stop()
	delete(l.dialogs, settings.Mine)
	l.ended.Add(d.Counts())
	switch outcome {
	case subport.TimedOut:
		d.cause = fmt.Sprintf("no acknowledgment came after %d timeouts of %v", settings.RetryLimit+1, settings.SegmentTimeout)
	case subport.Violated:
		d.cause = "the other end sent a message over the agreed size, or badly compressed"
	}
	if h == l.self {
		return
	}
	if d.user == nil {
		l.releasePLM(d)
		return
	}
	l.rest(settings.Mine, grave{node: h.node, remains: d.Remains()})
	delete(h.dialogs, settings.Mine)
	l.remoteDialogs--
	h.used()
	if outcome == subport.Aborted || outcome == subport.Violated || outcome == subport.TimedOut {
		// An ABORT may be lost, and an idle reader would then wait for ever.
		l.tell(h, wire.DeactivateSubport{My: settings.Mine, Your: settings.Yours, GoingAway: outcome == subport.TimedOut})
	}
	if d.cause != "" {
		l.disconnections++
		l.reportProblem(h, nil, fmt.Sprintf("port %s was disconnected from host %s: %s", d.user.file.attributes.Title, h.name, d.cause))
	}
}

const (
	// longestFrameTime is how long a segment should take on a slow path, unless
	// it would then be shorter than leastCutSize, and mostly headers.
	longestFrameTime = 250 * time.Millisecond
	leastCutSize     = 256
	// unmeasuredTimeout is added to a first timeout, for the delay that a
	// resistance does not show.
	unmeasuredTimeout = 100 * time.Millisecond
)

// subportPath sizes segments from the route's resistance, which is about the
// milliseconds that a frame of NMSS bytes takes.
func (h *host) subportPath() subport.Path {
	if h == h.level.self {
		return subport.Path{SegmentSize: MaxMessageSize}
	}
	full, resistance := int64(h.level.config.SegmentSize), int64(h.path.Resistance)
	size := full
	if longest := longestFrameTime.Milliseconds(); resistance > longest {
		size = min(full, max(leastCutSize, full*longest/resistance))
	}
	if h.path.SegmentSize >= wire.MinSegmentSize {
		size = min(size, int64(h.path.SegmentSize))
	}
	return subport.Path{
		SegmentSize: int(size) - wire.RouterHeaderSize - wire.SegmentHeaderSize,
		FrameTime:   time.Duration(resistance * int64(time.Millisecond) * size / full),
	}
}

// firstTimeout is how long to wait for an answer that has not been timed yet.
func (h *host) firstTimeout() time.Duration {
	timeout := unmeasuredTimeout + 2*h.subportPath().FrameTime
	if h.plm != nil {
		// Not its timeout, which one late frame can inflate for as long as it is idle.
		timeout += min(h.plm.LeastRoundTrip(), time.Second)
	}
	return min(timeout, h.level.config.PortSegmentTimeout)
}

func (h *host) turnSize() int { return turnSegments * h.subportPath().SegmentSize }

func (l *Level) touchHost(h *host) {
	if !h.touched {
		h.touched = true
		l.touchedHosts.Push(h)
	}
}

// settleHost gives turns to the dialogs that wait for a host, and sends its frames.
func (l *Level) settleHost(h *host) {
	if h == l.self {
		h.touched = false
		frames := h.out
		h.out, h.outBytes = h.spare, 0
		l.selectPorts(h, frames)
		clear(frames)
		h.spare = frames[:0]
		return
	}
	for h.turns.Len() > 0 && (!(*h.turns.At(0)).Sendable() || h.writable()) {
		d := h.turns.Pop()
		d.queued = false
		l.advance(d, h.turnSize())
	}
	h.flush()
	h.touched = false
	l.noteState(h)
	l.forgetAbsent(h)
}

// writable reports whether the router has room for a turn of data.
func (h *host) writable() bool {
	if h.outBytes >= h.turnSize() {
		h.flush()
	}
	if !h.hasRoom && !h.awaitsRoom && h.router != nil {
		h.hasRoom = h.router.Writable(h.node, h.roomMade)
		h.awaitsRoom = !h.hasRoom
	}
	return h.hasRoom
}

func (h *host) flush() {
	switch {
	case len(h.out) == 0:
	case h.router == nil:
		buffer.ReleaseAll(h.out)
	default:
		h.router.Send(h.node, h.out)
	}
	clear(h.out)
	h.out, h.outBytes, h.hasRoom = h.out[:0], 0, false
}
