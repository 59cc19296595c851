package bdlc

import (
	"time"

	"github.com/openbna/bna/internal/line"
	"github.com/openbna/bna/internal/wire"
	"github.com/openbna/bna/internal/wire/buffer"
)

// maxFutileResends is how often one frame may be sent again before the link is
// reset: a line may pass every poll and no long frame.
const maxFutileResends = 64

// maxBatch is the most information frames that are taken, or sent, at once.
const maxBatch = wire.Modulo128 - 1

// slot holds one unit until it is acknowledged.
type slot struct {
	unit      *buffer.Buffer
	sentAt    time.Duration
	delivered uint64 // flow.delivered when it was sent
	resent    bool
}

// sender counts frames from the opening of the link, without wrapping:
// acknowledged <= next <= sent <= queued.
type sender struct {
	window                           []slot // its length is a power of two
	acknowledged, next, sent, queued uint64
	bytes                            int // in the window
	remoteBusy                       bool

	wantPoll     bool
	polls        int    // sent and unanswered; all but the first are repeats
	checkpoint   uint64 // the frames that went before the first of them
	polledAt     time.Duration
	pollAlone    bool // nothing of ours was ahead of it on the line
	staleFinals  int  // answers to repeats, which say nothing of a later checkpoint
	unchecked    bool // frames were sent since the last poll
	probed       bool
	futileResend int

	// While the output is being written, acknowledged units wait in retired.
	lent    bool
	retired []*buffer.Buffer
}

// Output is a batch of frames for the line. It may be reused.
type Output struct {
	Frames  []line.Frame
	headers [(maxBatch + 1 + 2*maxResponses + 2) * wire.WideLinkHeaderSize]byte
	used    int
}

func (m *Machine) slot(index uint64) *slot { return &m.window[index&uint64(len(m.window)-1)] }

// frameWindow returns how many frames may be unacknowledged.
func (m *Machine) frameWindow() int {
	window, modulo := m.modulo-1, m.modulo
	if m.receivesWide {
		window, modulo = WideWindow, wire.Modulo32768
	}
	if m.settings.Datagram {
		window = m.modulo / 2 // so that an old frame cannot pass for a new one
	}
	if m.settings.Window > 0 {
		window = min(window, m.settings.Window)
	}
	return min(window, m.flow.frameLimit(modulo))
}

// myTurn reports whether information frames may go now.
func (m *Machine) myTurn() bool {
	if m.settings.Alternate && (m.holdUntil != Never || m.polls > 0) {
		return false
	}
	return m.state == open && !m.remoteBusy
}

// Room returns how many more units, and about how many bytes, can be sent now.
func (m *Machine) Room() (units, bytes int) {
	if !m.myTurn() || m.closeAt != Never || m.flow.draining && m.bytes > 0 {
		return 0, 0
	}
	units = m.frameWindow() - int(m.queued-m.acknowledged)
	bytes = m.flow.byteLimit(m.settings.Alternate) - m.bytes
	if units <= 0 || bytes <= 0 {
		return 0, 0
	}
	return min(units, maxBatch), bytes
}

// Queue takes units for which Room had room.
func (m *Machine) Queue(units []*buffer.Buffer) {
	for _, unit := range units {
		*m.slot(m.queued) = slot{unit: unit}
		m.queued++
		m.bytes += unit.Len()
		m.flow.largestSent.add(unit.Len())
	}
	m.widenIfCrowded()
}

// sendable returns the index after the last frame that may go now.
func (m *Machine) sendable() uint64 {
	if m.next == m.queued || !m.myTurn() {
		return m.next
	}
	return max(m.next, min(m.queued, m.acknowledged+uint64(m.frameWindow()), m.next+maxBatch))
}

// wantsCheckpoint reports whether to poll behind the frames last sent, so that
// a loss among them is known after one round trip.
func (m *Machine) wantsCheckpoint(now time.Duration) bool {
	return m.unchecked && m.polls == 0 && m.next > m.acknowledged && m.flow.lossy(now) && !m.remoteBusy
}

// wantsStatus reports whether the receiver has something that cannot wait for
// an information frame to carry it.
func (m *Machine) wantsStatus() bool {
	if m.settings.Alternate && m.polls > 0 {
		return false
	}
	return m.wantReject || m.busyChanged || m.wantAcknowledge
}

// HasOutput reports whether Output would give any frame.
func (m *Machine) HasOutput(now time.Duration) bool {
	return len(m.unnumbered) > 0 || m.state == open && m.holdUntil == Never &&
		(m.finals > 0 || m.wantPoll || m.wantsStatus() || m.sendable() > m.next || m.wantsCheckpoint(now))
}

// Output fills out with the frames to send now. They stay valid until Written.
func (m *Machine) Output(out *Output, now time.Duration) {
	out.Frames, out.used = out.Frames[:0], 0
	for _, u := range m.unnumbered {
		m.emit(out, wire.LinkFrame{Kind: u.kind, PollFinal: u.pollFinal, Information: u.information}, u.command)
	}
	clear(m.unnumbered)
	m.unnumbered = m.unnumbered[:0]
	if m.state != open || m.holdUntil != Never {
		return
	}
	if m.settings.Alternate {
		// The answer goes last, so that the other end, which is silent until it
		// has it, cannot collide with this turn.
		m.collided = m.collided || m.settings.Incoming && m.finals > 0 && m.polls > 0
		m.outputCommands(out, now)
		m.outputResponses(out)
	} else {
		if m.sendable() > m.next {
			// The other end cannot act on an N(R) until its whole frame has arrived. So an RR goes
			// ahead of a slow frame.
			m.wantAcknowledge = m.isSlow(m.next) && m.owedFrames > 0
		}
		m.outputResponses(out)
		m.outputCommands(out, now)
	}
}

// isSlow reports whether a frame holds the line for much longer than an
// acknowledgment should wait.
func (m *Machine) isSlow(index uint64) bool {
	return m.settings.transmitTime(m.slot(index).unit.Len()) > 4*m.acknowledgeDelay()
}

// Written says that the frames of the last Output are no longer in use.
func (m *Machine) Written() {
	buffer.ReleaseAll(m.retired)
	clear(m.retired)
	m.retired, m.lent = m.retired[:0], false
}

func (m *Machine) outputResponses(out *Output) {
	for m.finals > 0 || m.wantsStatus() {
		kind := m.readiness()
		if m.wantReject && !m.busy {
			kind = wire.LinkREJ
			m.counts.RejectsSent++
		}
		m.emit(out, wire.LinkFrame{Kind: kind, PollFinal: m.finals > 0}, false)
		m.finals = max(m.finals-1, 0)
		m.wantReject, m.busyChanged = false, false
	}
}

func (m *Machine) readiness() wire.LinkKind {
	if m.busy {
		return wire.LinkRNR
	}
	return wire.LinkRR
}

func (m *Machine) outputCommands(out *Output, now time.Duration) {
	end := m.sendable()
	if end > m.next && !m.settings.Alternate && m.isSlow(m.next) {
		// Nothing can overtake frames that were given to the line. Giving it one slow frame at a
		// time lets a REJ of ours go sooner, and wastes fewer frames if the other end sends one.
		end = m.next + 1
	}
	if m.flow.draining && m.next == m.acknowledged {
		m.flow.draining, m.wantPoll = false, true
	}
	pollOnLast := m.settings.Alternate || m.polls == 0 && !m.wantPoll && (m.flow.lossy(now) || m.halfFull())
	if m.wantPoll && (end == m.next || !pollOnLast) || end == m.next && m.wantsCheckpoint(now) {
		m.emit(out, wire.LinkFrame{Kind: m.readiness(), PollFinal: true}, true)
		m.polled(now)
	}
	if end == m.next {
		return
	}
	for ; m.next < end; m.next++ {
		s := m.slot(m.next)
		s.sentAt, s.delivered, s.resent = now, m.flow.delivered, m.next < m.sent
		if s.resent {
			m.counts.Retransmissions++
		}
		m.counts.InformationFramesSent++
		m.emit(out, wire.LinkFrame{
			Send: uint16(m.next) & m.mask(m.sendsWide), PollFinal: pollOnLast && m.next == end-1, Information: s.unit.Bytes(),
		}, true)
	}
	m.sent, m.lent, m.unchecked = max(m.sent, end), true, true
	if pollOnLast {
		m.polled(now)
	}
	if m.responseAt == Never {
		m.restartResponseTimer(now)
	}
}

// halfFull reports whether the window would soon close if the other end
// delayed its acknowledgment.
func (m *Machine) halfFull() bool {
	return 2*m.bytes > m.flow.byteLimit(false) || 2*int(m.queued-m.acknowledged) > m.frameWindow()
}

func (m *Machine) polled(now time.Duration) {
	if m.polls == 0 {
		m.checkpoint, m.polledAt, m.pollAlone, m.unchecked = m.next, now, m.next == m.acknowledged, false
	}
	m.polls = min(m.polls+1, maxResponses)
	m.wantPoll = false
	if m.responseAt == Never {
		m.restartResponseTimer(now)
	}
}

func (m *Machine) emit(out *Output, f wire.LinkFrame, command bool) {
	f.Address = m.settings.Addressing.sent(command)
	if f.Kind.Numbered() {
		f.Wide, f.Receive = m.sendsWide, m.expected&m.mask(m.sendsWide)
		m.owedFrames, m.owedBytes, m.wantAcknowledge, m.acknowledgeAt = 0, 0, false, Never
	}
	header := f.AppendHeader(out.headers[out.used:out.used], m.modulo)
	out.used += len(header)
	out.Frames = append(out.Frames, line.Frame{Header: header, Body: f.Information})
	m.counts.FramesSent++
	m.counts.BytesSent += uint64(len(header) + len(f.Information))
}

// acknowledge acts on a received N(R), and reports whether it is valid.
func (m *Machine) acknowledge(f wire.LinkFrame, now time.Duration) bool {
	count := uint64((f.Receive - uint16(m.acknowledged)) & m.mask(f.Wide))
	if count == 0 || count > m.sent-m.acknowledged {
		return count == 0
	}
	var newest slot
	bytes := 0
	for range count {
		s := m.slot(m.acknowledged)
		newest, *s = *s, slot{}
		bytes += newest.unit.Len()
		if m.lent {
			m.retired = append(m.retired, newest.unit)
		} else {
			newest.unit.Release()
		}
		m.acknowledged++
	}
	m.next = max(m.next, m.acknowledged)
	m.bytes -= bytes
	m.fresh, m.futileResend = false, 0
	m.heard(now)
	m.flow.acknowledged(&newest, int(count), bytes, m.settings.Alternate, now)
	m.restartResponseTimer(now)
	return true
}

// receiveFinal ends a checkpoint: what went before the poll and is still
// unacknowledged was lost.
func (m *Machine) receiveFinal(now time.Duration) {
	m.heard(now)
	if m.probed {
		m.probed = false
		m.raise(Answered)
	}
	if m.staleFinals > 0 {
		m.staleFinals--
		if m.polls > 0 && m.acknowledged >= m.checkpoint { // all that the poll asked about is acknowledged
			m.staleFinals, m.polls = min(m.staleFinals+m.polls, maxResponses), 0
			m.restartResponseTimer(now)
		}
		return
	}
	if m.polls == 0 || m.answersEarlierPoll(now) {
		return
	}
	if m.polls == 1 && m.pollAlone {
		m.flow.measuredAlone(now-m.polledAt, now)
	}
	if !m.flow.lossy(now) && !m.settings.Datagram && !m.settings.Alternate {
		m.staleFinals = m.polls - 1
	}
	m.polls, m.wantPoll = 0, false
	if m.acknowledged < m.checkpoint && !m.remoteBusy {
		m.goBack(now)
	}
	if m.state == open {
		m.restartResponseTimer(now)
	}
}

// answersEarlierPoll reports whether an F bit came too soon to answer the latest poll. Taking
// it for that answer would resend frames that are only on their way, and every later F
// bit would be matched with the wrong poll too.
func (m *Machine) answersEarlierPoll(now time.Duration) bool {
	return m.acknowledged < m.checkpoint && m.polls == 1 && !m.settings.Alternate &&
		now-m.slot(m.checkpoint-1).sentAt < m.flow.smoothed*5/8
}

// goBack sends again from the oldest unacknowledged frame, unless that frame
// was sent too recently for the REJ or the F bit to be about it.
func (m *Machine) goBack(now time.Duration) {
	if m.next == m.acknowledged || now-m.slot(m.acknowledged).sentAt < m.flow.least/2 {
		return
	}
	if m.futileResend++; m.futileResend > maxFutileResends {
		m.reopen(ErrNoProgress, now)
		return
	}
	m.next, m.checkpoint = m.acknowledged, m.acknowledged
	m.staleFinals = 0 // polls may be lost too, so their answers can no longer be counted
	m.flow.lost(now)
}

func (m *Machine) returnUnacknowledged() {
	for i := m.acknowledged; i < m.queued; i++ {
		unit := m.slot(i).unit
		if m.lent {
			m.retired = append(m.retired, unit)
			unit = buffer.From(unit.Bytes())
		}
		m.returned = append(m.returned, unit)
	}
	m.sender = sender{window: make([]slot, wire.Modulo128), lent: m.lent, retired: m.retired}
}
