package bdlc

import (
	"bytes"
	"time"

	"github.com/openbna/bna/internal/wire"
	"github.com/openbna/bna/internal/wire/buffer"
)

// An acknowledgment is delayed so that an information frame can carry it, until this many
// bytes or a quarter of the sequence numbers are unacknowledged.
const acknowledgeBytes = 128 << 10

// doubtDelay lets a spell of disorder end before it is reported, and bounds how often it is.
const doubtDelay = 30 * time.Second

type receiver struct {
	expected uint16 // V(R), of which a frame holds the low bits

	owedFrames, owedBytes int // received and not yet acknowledged
	acknowledgeAt         time.Duration
	wantAcknowledge       bool
	finals                int // polls not yet answered

	outOfSequence bool // REJ has been asked for, and its frame has not come
	wantReject    bool
	// A sender that is losing frames keeps few in flight, so until promptUntil
	// acknowledgments are not delayed.
	promptUntil time.Duration
	doubtAt     time.Duration // when to raise Doubtful

	busy, busyChanged bool
	discarded         bool // while busy

	// holdUntil is when, in two-way alternate operation, the other end's turn is
	// taken to have ended although its poll was not seen.
	holdUntil time.Duration
	collided  bool // this is the incoming end, and it answered a poll while awaiting an answer
}

// SetBusy refuses or again admits information frames.
func (m *Machine) SetBusy(busy bool) {
	if busy == m.busy {
		return
	}
	m.busy, m.busyChanged = busy, true
	if !busy && m.discarded {
		m.discarded, m.outOfSequence, m.wantReject = false, true, true
	}
}

// Receive handles one frame. It returns true if the frame held the next
// information unit, and then it has removed the header. The caller keeps the
// buffer either way.
func (m *Machine) Receive(frame *buffer.Buffer, now time.Duration) bool {
	raw := frame.Bytes()
	m.counts.FramesReceived++
	m.counts.BytesReceived += uint64(len(raw))
	f, err := wire.ParseLinkFrame(raw, m.modulo)
	if err != nil {
		m.counts.Malformed++
		return false
	}
	if f.Address != wire.LinkAddressCommand && f.Address != wire.LinkAddressResponse || f.Wide && !m.settings.Wide {
		m.misaddressed(InvalidAddress, raw)
		return false
	}
	if m.state != open || m.settings.Alternate {
		m.heardAt = now // when the ends take turns, any frame restarts the idle timer, so that only one polls
	}
	command := m.settings.Addressing.isCommand(f.Address)
	if isCommandOnly(f.Kind) && !command || isResponseOnly(f.Kind) && command {
		m.misaddressed(WrongRole, raw)
		return false
	}
	switch cause := m.check(f); {
	case cause != 0:
		m.rejectFrame(raw, f, command, cause, now)
	case f.Kind.Numbered():
		if m.receiveNumbered(raw, f, command, now) {
			frame.TrimFront(len(raw) - len(f.Information))
			return true
		}
	case command:
		m.receiveUnnumberedCommand(f)
	default:
		m.receiveUnnumberedResponse(f, now)
	}
	return false
}

func (m *Machine) misaddressed(kind EventKind, frame []byte) {
	m.counts.InvalidAddresses++
	m.events = append(m.events, Event{Kind: kind, Information: bytes.Clone(frame[:2])})
}

func isCommandOnly(k wire.LinkKind) bool {
	return k == wire.LinkI || k == wire.LinkSABM || k == wire.LinkSABME || k == wire.LinkDISC
}

func isResponseOnly(k wire.LinkKind) bool {
	return k == wire.LinkUA || k == wire.LinkDM || k == wire.LinkFRMR
}

// check returns what is wrong with a frame's form, or zero.
func (m *Machine) check(f wire.LinkFrame) wire.RejectCause {
	switch f.Kind {
	case wire.LinkI:
		if len(f.Information) > m.settings.MaxInformation {
			return wire.RejectLength
		}
	case wire.LinkTEST, wire.LinkFRMR:
	case wire.LinkRR, wire.LinkRNR, wire.LinkREJ, wire.LinkSABM, wire.LinkSABME, wire.LinkDISC, wire.LinkUA, wire.LinkDM:
		if len(f.Information) > 0 {
			return wire.RejectControl | wire.RejectInformation
		}
	default:
		return wire.RejectControl
	}
	return 0
}

func (m *Machine) receiveNumbered(raw []byte, f wire.LinkFrame, command bool, now time.Duration) bool {
	poll := command && f.PollFinal
	if m.state != open {
		switch {
		case poll && m.state == rejecting:
			m.sendFrameReject(true)
		case poll && (m.state == closed || m.state == awaiting):
			m.respond(wire.LinkDM, true)
		}
		return false
	}
	if f.Wide && !m.receivesWide {
		m.widen()
	}
	if !m.acknowledge(f, now) {
		// On a datagram line this is only an old frame that was overtaken.
		if !m.settings.Datagram {
			m.rejectFrame(raw, f, command, wire.RejectSequence, now)
		}
		return false
	}
	if poll {
		m.finals = min(m.finals+1, maxResponses)
	}
	accepted := false
	if f.Kind == wire.LinkI {
		accepted = m.receiveInformation(f, now)
	} else {
		m.receiveSupervisory(f.Kind, !command && f.PollFinal, now)
	}
	if m.state != open {
		return false
	}
	if m.settings.Alternate {
		m.followTurn(f, poll, now)
	}
	if !accepted {
		m.closeIfDrained(now)
	} else if m.closeAt != Never && m.acknowledged == m.queued {
		m.closeAt = now // the unit is delivered before the dialog closes
	}
	return accepted
}

func (m *Machine) receiveInformation(f wire.LinkFrame, now time.Duration) bool {
	gap := (f.Send - m.expected) & m.mask(f.Wide)
	if gap > 0 && m.settings.Datagram {
		m.doubtAt = min(m.doubtAt, now+doubtDelay)
	}
	switch {
	case m.busy:
		m.discarded, m.wantAcknowledge = true, true
		return false
	case gap > m.mask(f.Wide)/2:
		// Most likely a duplicate. Rejecting it would cause more duplicates, and
		// each of those another REJ.
		m.acknowledgeAt = min(m.acknowledgeAt, now+m.acknowledgeDelay())
		return false
	case gap > 0:
		m.wantReject = m.wantReject || !m.outOfSequence
		m.outOfSequence, m.promptUntil = true, now+lossMemory
		return false
	}
	m.expected++
	m.outOfSequence, m.wantReject, m.fresh = false, false, false
	m.heard(now) // the answer to our poll may be queued behind this
	m.counts.InformationFramesReceived++
	m.flow.largestReceived.add(len(f.Information))

	if m.owedFrames == 0 {
		m.acknowledgeAt = now + m.acknowledgeDelay()
	}
	m.owedFrames++
	m.owedBytes += len(f.Information)
	if m.owedFrames >= m.modulo/4 || m.owedBytes >= acknowledgeBytes || now < m.promptUntil {
		m.wantAcknowledge = true
	}
	return true
}

func (m *Machine) receiveSupervisory(kind wire.LinkKind, final bool, now time.Duration) {
	if busy := kind == wire.LinkRNR; busy != m.remoteBusy {
		m.remoteBusy = busy
		if busy {
			m.raise(RemoteBusy)
		} else {
			m.raise(RemoteReady)
		}
		if m.polls == 0 {
			m.restartResponseTimer(now)
		}
	}
	if kind == wire.LinkREJ {
		m.counts.RejectsReceived++
		m.goBack(now)
	}
	if final && m.state == open {
		m.receiveFinal(now)
	}
}

// followTurn keeps this end silent while the other is sending. A turn ends with
// a poll, followed by the answer to ours if one is owed.
func (m *Machine) followTurn(f wire.LinkFrame, poll bool, now time.Duration) {
	switch {
	case f.Kind == wire.LinkI && !poll:
		m.holdUntil = now + m.responseTime()
	case poll && m.polls > 0:
		m.holdUntil = now + minLossyWait + m.settings.transmitTime(shortFrame)
	case m.collided && m.polls == 0:
		// Both turns got through, as they do where the line is really full duplex.
		// The incoming end skips a turn, or the two would go on sending at the same time.
		m.collided = false
		m.holdUntil = now + m.flow.least + m.settings.transmitTime(int(m.flow.largestReceived)+2*shortFrame)
	default:
		m.holdUntil = Never
	}
	if m.holdUntil != Never && m.responseAt != Never {
		m.responseAt = max(m.responseAt, m.holdUntil+m.acknowledgeDelay())
	}
}
