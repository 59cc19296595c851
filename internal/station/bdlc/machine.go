// Package bdlc is the balanced link protocol of BNA, which X.25 links use as
// LAPB (section 5, BDLC STATION GROUP, and section 9, BDLC LINK FRAME).
//
// Machine is the protocol, with no I/O and no clock: frames, commands and the
// time go in, and frames, events and the next deadline come out. Link runs a
// Machine on a line.
package bdlc

import (
	"bytes"
	"math"
	"time"

	"github.com/openbna/bna/internal/wire"
	"github.com/openbna/bna/internal/wire/buffer"
)

// Never is the deadline of a timer that is not running.
const Never = time.Duration(math.MaxInt64)

// maxResponses bounds the answers owed to a peer that asks faster than it reads.
const maxResponses = 8

type state uint8

const (
	closed    state = iota // answers SABM with DM
	awaiting               // answers SABM with UA
	opening                // has sent SABM
	open                   // carries information
	rejecting              // has sent FRMR
	closing                // has sent DISC
)

// Machine is one end of a link. Times are durations since any fixed instant.
type Machine struct {
	settings Settings
	state    state
	modulo   int
	counts   Counts
	dialogs  uint64 // how many have ended
	events   []Event
	returned []*buffer.Buffer // of a dialog that closed

	unnumbered []unnumbered // to be sent
	asking     wire.LinkKind
	unanswered int  // mode commands sent, each of which may still draw an answer
	fresh      bool // nothing has been received or acknowledged since the link opened
	reject     wire.FrameReject

	sender
	receiver
	numbering
	silence
	flow flow

	// The response timer runs while anything sent awaits its answer.
	responseAt time.Duration
	wait       time.Duration // what it was last set for
	retries    int
	heardAt    time.Duration // when the other end last showed that it hears us
	closeAt    time.Duration // when an orderly close stops waiting for acknowledgments
}

type unnumbered struct {
	kind               wire.LinkKind
	command, pollFinal bool
	information        []byte
}

// NewMachine returns a closed link.
func NewMachine(settings Settings) *Machine {
	m := &Machine{settings: settings, modulo: settings.Modulo}
	m.window = make([]slot, wire.Modulo128)
	m.enter(closed)
	m.flow.start(&settings)
	return m
}

// Configure changes the attributes.
func (m *Machine) Configure(settings Settings) {
	changed := settings.Speed != m.settings.Speed || settings.Delay != m.settings.Delay
	m.settings = settings
	if changed {
		m.flow.start(&settings)
	}
}

// Open sends SABM or SABME. An open link is reset.
func (m *Machine) Open(now time.Duration) { m.reopen(ErrReset, now) }

// Await lets the other end open a closed link.
func (m *Machine) Await() {
	if m.state == closed {
		m.enter(awaiting)
	}
}

// Close sends DISC, once what is queued has been acknowledged or a short wait
// has passed.
func (m *Machine) Close(now time.Duration) {
	switch m.state {
	case open:
		m.closeAt = min(m.closeAt, now+drainTimeouts*m.responseTime())
		m.closeIfDrained(now)
	case closing:
	default:
		m.disconnect(ErrClosed)
	}
}

// Abandon closes the link and sends nothing, because its line is gone.
func (m *Machine) Abandon(cause error) {
	m.leave(cause)
	m.enter(closed)
}

// Probe polls the other end, whose answer raises Answered.
func (m *Machine) Probe() {
	if m.state == open {
		m.probed, m.wantPoll = true, true
	}
}

// Test sends a TEST command, in any state.
func (m *Machine) Test(information []byte) {
	m.send(unnumbered{kind: wire.LinkTEST, command: true, pollFinal: true, information: information})
}

// Events returns what has happened since the last call.
func (m *Machine) Events() []Event {
	events := m.events
	m.events = nil
	return events
}

// Returned gives up the units that closed dialogs left unacknowledged.
func (m *Machine) Returned() []*buffer.Buffer {
	units := m.returned
	m.returned = nil
	return units
}

func (m *Machine) raise(kind EventKind) { m.events = append(m.events, Event{Kind: kind}) }

func (m *Machine) send(frame unnumbered) {
	if len(m.unnumbered) < maxResponses {
		m.unnumbered = append(m.unnumbered, frame)
	}
}

func (m *Machine) respond(kind wire.LinkKind, final bool) {
	m.send(unnumbered{kind: kind, pollFinal: final})
}

// enter changes state, and stops every timer.
func (m *Machine) enter(next state) {
	m.state, m.retries, m.wait = next, 0, 0
	m.responseAt, m.closeAt = Never, Never
	m.numbering, m.quiet = numbering{}, false
	m.receiver = receiver{busy: m.busy, busyChanged: m.busy, acknowledgeAt: Never, doubtAt: Never, holdUntil: Never}
}

// leave ends the open dialog, if there is one.
func (m *Machine) leave(cause error) {
	if m.state != open {
		return
	}
	m.dialogs++
	m.returnUnacknowledged()
	m.events = append(m.events, Event{Kind: Closed, Cause: cause})
}

func (m *Machine) disconnect(cause error) {
	m.Abandon(cause)
	m.raise(Disconnected)
}

func (m *Machine) closeIfDrained(now time.Duration) {
	if m.closeAt == Never || m.acknowledged < m.queued && now < m.closeAt {
		return
	}
	m.leave(ErrClosed)
	m.enter(closing)
	m.ask(wire.LinkDISC, now)
}

func (m *Machine) reopen(cause error, now time.Duration) {
	m.leave(cause)
	m.enter(opening)
	m.unanswered = 0
	m.ask(m.preferredMode(), now)
}

func (m *Machine) preferredMode() wire.LinkKind {
	if m.settings.Modulo == wire.Modulo128 {
		return wire.LinkSABME
	}
	return wire.LinkSABM
}

// ask sends a mode command and times it.
func (m *Machine) ask(kind wire.LinkKind, now time.Duration) {
	m.asking = kind
	m.unanswered++
	m.send(unnumbered{kind: kind, command: true, pollFinal: true})
	m.startResponseTimer(m.modeWait(), now)
}

func (m *Machine) becomeOpen(mode wire.LinkKind) {
	m.enter(open)
	m.modulo, m.fresh = moduloOf(mode), true
	m.raise(Opened)
}

func moduloOf(mode wire.LinkKind) int {
	if mode == wire.LinkSABME {
		return wire.Modulo128
	}
	return wire.Modulo8
}

func (m *Machine) receiveUnnumberedCommand(f wire.LinkFrame) {
	switch {
	case f.Kind == wire.LinkTEST:
		m.receiveTest(f.Information, f.PollFinal)
	case f.Kind != wire.LinkDISC:
		m.receiveMode(f)
	case m.state == open || m.state == rejecting || m.state == closing:
		m.respond(wire.LinkUA, f.PollFinal)
		m.disconnect(ErrDisconnected)
	default:
		m.respond(wire.LinkDM, f.PollFinal)
	}
}

func (m *Machine) receiveTest(information []byte, poll bool) {
	if m.state == rejecting {
		m.sendFrameReject(poll)
		return
	}
	if len(information) > m.settings.MaxInformation {
		information = nil
	}
	information = bytes.Clone(information)
	m.send(unnumbered{kind: wire.LinkTEST, pollFinal: poll, information: information})
	m.events = append(m.events, Event{Kind: TestCommand, Information: information})
}

func (m *Machine) receiveMode(f wire.LinkFrame) {
	switch {
	case m.state == closed || m.state == closing:
		m.respond(wire.LinkDM, f.PollFinal)
		return
	case m.state == opening && m.unanswered > 0 && m.asking == wire.LinkSABM && f.Kind == wire.LinkSABME:
		return // the commands crossed, and the other end will accept our SABM
	case m.state == open && m.fresh && moduloOf(f.Kind) == m.modulo:
		// The other end repeated itself because our UA was slow or lost. It may
		// have discarded what followed the UA, and nothing else needs resetting.
		m.respond(wire.LinkUA, f.PollFinal)
		m.next, m.polls, m.wantPoll = m.acknowledged, 0, false
		return
	case m.state != opening:
		m.unanswered = 0
	}
	m.leave(ErrResetRemotely)
	m.respond(wire.LinkUA, f.PollFinal)
	m.becomeOpen(f.Kind)
}

func (m *Machine) receiveUnnumberedResponse(f wire.LinkFrame, now time.Duration) {
	if f.Kind == wire.LinkFRMR {
		m.counts.FrameRejectsReceived++
	}
	switch {
	case f.Kind == wire.LinkTEST:
		m.events = append(m.events, Event{Kind: TestResponse, Information: bytes.Clone(f.Information)})
	case m.state == closing:
		m.disconnect(ErrClosed)
	case m.state == opening:
		m.receiveModeAnswer(f, now)
	case m.state == open && m.unanswered > 0 && (m.fresh || f.Kind == wire.LinkUA):
		m.unanswered-- // the answer to a command that crossed or was repeated
	case m.state == open && m.fresh && f.Kind == wire.LinkUA: // a duplicate
	case m.state == open || m.state == rejecting:
		m.reopen(unexpected(f), now)
	}
}

func unexpected(f wire.LinkFrame) error {
	switch f.Kind {
	case wire.LinkUA:
		return ErrUnexpectedUA
	case wire.LinkDM:
		return ErrUnexpectedDM
	}
	field, _ := wire.ParseFrameReject(f.Information) // a garbled field reads as "no cause given"
	return &RejectError{Field: field}
}

func (m *Machine) receiveModeAnswer(f wire.LinkFrame, now time.Duration) {
	if m.unanswered == 0 || f.Kind == wire.LinkDM && !f.PollFinal {
		return // no command of ours is outstanding, or the DM was unsolicited
	}
	m.unanswered--
	switch {
	case f.Kind == wire.LinkUA:
		m.becomeOpen(m.asking)
	case m.asking == wire.LinkSABME:
		m.unanswered = 0
		m.ask(wire.LinkSABM, now)
	default:
		// An end that refuses both SABME and SABM is closed, and may yet take modulo 128.
		// So the next try starts again with the preferred mode.
		m.asking, m.unanswered, m.retries = m.preferredMode(), 0, 0
		m.raise(Refused)
	}
}

// rejectFrame answers an error that no retransmission can mend.
func (m *Machine) rejectFrame(frame []byte, f wire.LinkFrame, command bool, cause wire.RejectCause, now time.Duration) {
	m.counts.Malformed++
	if m.state != open {
		if m.state == closed && command && f.PollFinal {
			m.respond(wire.LinkDM, true)
		}
		return
	}
	m.reject = wire.FrameReject{
		Send: uint8(uint16(m.next) & m.mask(false)), Receive: uint8(m.expected & m.mask(false)), Response: !command, Cause: cause,
	}
	copy(m.reject.Control[:], frame[1:len(frame)-len(f.Information)])
	m.leave(&RejectError{Sent: true, Field: m.reject})
	m.enter(rejecting)
	m.sendFrameReject(command && f.PollFinal)
	m.startResponseTimer(m.modeWait(), now)
}

func (m *Machine) sendFrameReject(final bool) {
	m.counts.FrameRejectsSent++
	m.send(unnumbered{kind: wire.LinkFRMR, pollFinal: final, information: m.reject.Append(nil, m.modulo)})
}
