package dcp

import (
	"errors"
	"fmt"
	"math/bits"
	"slices"
	"time"

	"github.com/openbna/bna/internal/terminal/ndl"
)

// The limits of a station's queues, in messages.
const (
	// MaxInput is how many inputs may wait before the station is no longer polled or read.
	// A request that is already running may bring twice as many.
	MaxInput = 64
	// MaxOutput is how many outputs, and results that nobody has taken, may wait.
	MaxOutput = 128
	// maxNotices is the length of the input queue past which only the notices that a program
	// must act on are added.
	maxNotices = 16
)

// InputKind tells a message from the notices that come in order with the messages.
type InputKind uint8

// The kinds of input.
const (
	Text         InputKind = iota
	NotReady               // a request failed
	Connected              // the line has a new connection
	Disconnected           // it has lost it
	Idle                   // TIMELIMIT has passed since the last message
)

// Message is a text in EBCDIC, and its header.
type Message struct {
	Text    []byte
	Toggles ndl.Toggles
	Tallies [3]byte
}

// Input is something that a station has for its program.
type Input struct {
	Message
	Kind InputKind
	// Serial counts a station's inputs from 1.
	Serial uint64
	// Acknowledge is set if the line waits for the program to acknowledge this.
	Acknowledge bool
	// Reason says why the station is NotReady.
	Reason string
	// ReplyTo is the output whose request gathered this, if any.
	ReplyTo uint64
	Address string // in EBCDIC
	Retry   byte
	// Each of these is nil unless the request received or stored it.
	Transmission, BlockNumber, Sequence *int
}

// Reader says who takes a station's input.
type Reader uint8

// The kinds of reader.
const (
	Nobody Reader = iota
	Program
	// Session is a program that serves whoever is at the terminal. Nothing is sent after a
	// disconnection until it has confirmed the notice, so that one caller never gets
	// another's output.
	Session
)

// callWish is what a program has asked of a station's connection.
type callWish uint8

const (
	keepCall callWish = iota
	makeCall
	endCall
)

// StationCounts are a station's totals.
type StationCounts struct {
	Received, Sent           uint64 // messages
	Polls, Retries, Failures uint64
	errors                   [64]uint64 // by the bit of the flag
}

func (c *StationCounts) count(flag ndl.Toggles) { c.errors[bits.TrailingZeros64(uint64(flag))]++ }

// Errors returns how often the DCP has raised any of some error flags.
func (c *StationCounts) Errors(flags ndl.Toggles) (total uint64) {
	for ; flags != 0; flags &= flags - 1 {
		total += c.errors[bits.TrailingZeros64(uint64(flags))]
	}
	return total
}

// Station is a station's state. After any change its line is due to Run.
type Station struct {
	Counts StationCounts
	// Secret keeps the line's characters out of traces, while the station may type a password.
	Secret bool

	line       *Line
	definition *ndl.Station
	attributes Attributes
	reader     Reader

	input   []Input
	serial  uint64
	output  []*queued
	results []Result

	// What requests keep from one to the next.
	tallies               [3]byte
	toggles               ndl.Toggles
	received, transmitted numbers
	// address is the one in use of a dial-in station's. It is identified once it has answered.
	address    int
	identified bool

	saved     bool
	failure   string
	pause     time.Duration // the last; zero once the station has worked again
	readyAt   time.Time
	dueAt     time.Time // of its next receive request
	wroteLast bool
	activeAt  time.Time
	idle      bool
	call      callWish
}

// Definition returns what the source says of the station.
func (s *Station) Definition() *ndl.Station { return s.definition }

// Inherit takes over from the station of the same name on a line that has been dropped:
// its counts, its numbers and what it has queued. It returns how many outputs the new
// definition cannot send.
func (s *Station) Inherit(old *Station) (refused int) {
	old.Detach()
	s.Counts, s.input, s.serial, s.saved = old.Counts, old.input, old.serial, old.saved
	s.tallies, s.toggles = old.tallies, old.toggles
	if s.definition.Terminal.Transmission == old.definition.Terminal.Transmission {
		s.received, s.transmitted = old.received, old.transmitted
	}
	for _, q := range old.output {
		if s.check(q.Text) != nil {
			s.giveUp(q)
			refused++
		} else {
			s.output = append(s.output, q)
		}
	}
	return refused
}

// Attach gives the station a reader.
func (s *Station) Attach(reader Reader) { s.reader = reader }

// Detach takes the reader away, and gives the station the source's attributes again.
// Messages that it had not confirmed wait for the next, and its output is still sent.
func (s *Station) Detach() {
	if s.reader == Session { // what was typed and shown was one user's
		s.input = nil
		s.Withdraw()
	}
	s.reader, s.results, s.Secret = Nobody, nil, false
	s.setAttributes(standardAttributes(s.definition))
	s.input = slices.DeleteFunc(s.input, func(m Input) bool { return m.Kind != Text || m.Acknowledge })
	for _, q := range s.output {
		q.Number = 0
	}
	if s.call == makeCall {
		s.call = keepCall
	}
	if l := s.line; l.running && l.run.station == s && l.run.awaited != 0 {
		l.abandon("the program left")
	}
}

func (s *Station) enqueue(m Input) uint64 {
	s.serial++
	m.Serial = s.serial
	s.input = append(s.input, m)
	s.line.options.Changed(s)
	return m.Serial
}

func (s *Station) notify(notice Input) {
	repeated := len(s.input) > 0 && s.input[len(s.input)-1].Kind == notice.Kind
	needed := notice.Kind == Disconnected && !repeated || notice.Kind == NotReady && s.awaitsProgram() && len(s.input) < 2*MaxInput
	if s.reader != Nobody && (len(s.input) < maxNotices || needed) {
		s.enqueue(notice)
	} else {
		s.line.options.Changed(s)
	}
}

func (s *Station) changingHands() bool {
	return s.reader == Session && slices.ContainsFunc(s.input, func(m Input) bool { return m.Kind == Disconnected })
}

// Next returns the first input after the one with a serial number. It stays queued.
func (s *Station) Next(after uint64) (Input, bool) {
	if i := slices.IndexFunc(s.input, func(m Input) bool { return m.Serial > after }); i >= 0 {
		return s.input[i], true
	}
	return Input{}, false
}

// Confirm says that the reader has every input up to a serial number.
func (s *Station) Confirm(serial uint64) {
	s.input = slices.DeleteFunc(s.input, func(m Input) bool { return m.Serial <= serial })
}

// ErrNotAwaited is the error of an acknowledgment that comes too late, or was never asked for.
var ErrNotAwaited = errors.New("the line is not waiting for that message to be acknowledged")

// Acknowledge lets a request go on from TERMINATE LOGICALACK.
func (s *Station) Acknowledge(serial uint64) error {
	r := &s.line.run
	if !s.line.running || r.station != s || r.awaited != serial || serial == 0 {
		return ErrNotAwaited
	}
	s.Confirm(serial)
	r.awaited = 0
	return nil
}

// Save keeps the station from being given requests, or lets it again at once.
func (s *Station) Save(saved bool) {
	if s.saved = saved; !saved {
		s.readyAt = time.Time{}
	}
}

// Saved reports whether an operator has stopped the station.
func (s *Station) Saved() bool { return s.saved }

// Call asks for a connection to be made, on a line that dials, or to be ended.
func (s *Station) Call(wanted bool) {
	switch {
	case wanted != s.line.connected && wanted:
		s.call = makeCall
	case wanted != s.line.connected:
		s.call = endCall
	default:
		s.call = keepCall
	}
}

// Status is how a station stands.
type Status struct {
	Ready, Saved bool
	// Reason says why it is not ready, or why nothing moves although it is.
	Reason        string
	Input, Output int // messages queued
}

// Status returns how the station stands at a time.
func (s *Station) Status(now time.Time) Status {
	status := Status{Saved: s.saved, Output: len(s.output)}
	for _, m := range s.input {
		if m.Kind == Text {
			status.Input++
		}
	}
	switch l := s.line; {
	case s.saved:
		status.Reason = "it is saved"
	case l.saved:
		status.Reason = "its line is saved"
	case s.awaitsProgram():
		status.Reason = s.failure + "; its program is to ready it"
	case s.failure != "" && s.readyAt.After(now):
		status.Reason = fmt.Sprintf("%s; the next try is in %v", s.failure, (s.readyAt.Sub(now) + time.Second - 1).Truncate(time.Second))
	case !l.connected:
		status.Reason = "its line is not connected"
	case s.failure != "":
		status.Reason = s.failure + "; it is being tried again"
	case !s.hasRoom():
		status.Ready, status.Reason = true, "its input queue is full, so it is not read"
	case l.running && l.run.station == s && l.run.awaited != 0:
		status.Ready, status.Reason = true, "the line waits for the program to acknowledge"
	case s.reader == Nobody && s.attributes.LogicalAck:
		status.Ready, status.Reason = true, "it is not read until a program can acknowledge"
	default:
		status.Ready = true
	}
	return status
}
