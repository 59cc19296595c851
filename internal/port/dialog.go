package port

import (
	"fmt"

	"github.com/openbna/bna/internal/port/subport"
	"github.com/openbna/bna/internal/wire"
)

// localResumeReady is the resume factor of local dialogs.
const localResumeReady = 50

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
