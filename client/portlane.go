package client

import (
	"bytes"
	"context"
	"errors"
	"io"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/portstream"
	"github.com/openbna/bna/internal/wire/buffer"
)

const (
	// The daemon hears of reads with the next write or call, before a reader
	// waits, once they cost settleCost, and otherwise after settleDelay.
	settleCost  = 256 << 10
	settleDelay = 10 * time.Millisecond
	// sweepInterval is how long a lane may leave its credit unused.
	sweepInterval = time.Second
)

// errStopped is the end of a wait by its context or its deadline.
var errStopped = errors.New("stopped")

// lane is the client's end of one dialog's messages. The session's lock guards
// it, and is held in all its methods.
type lane struct {
	session *portSession
	subfile *Subfile
	number  uint32

	maxRecordSize int // 0 until the daemon has said
	characterSet  api.CharacterSet

	input              []delivery
	head               int
	lending            bool // the daemon has been asked for input
	readCount, readSum int  // read and not yet settled
	listed             bool // in session.unsettled
	readErr            error
	readable           gate

	credit   int
	asked    bool // for credit, and none has come since
	active   bool // since the last sweep
	writeErr error
	writable gate
}

// delivery is a message that the program has not read to its end.
type delivery struct {
	text *buffer.Buffer
	cost int
}

// gate wakes all who wait for a change.
type gate struct{ opened chan struct{} }

func (g *gate) open() {
	if g.opened != nil {
		close(g.opened)
		g.opened = nil
	}
}

// await sends what is pending, and lets go of the lock until g opens.
func (s *portSession) await(g *gate, stop <-chan struct{}) error {
	if g.opened == nil {
		g.opened = make(chan struct{})
	}
	opened := g.opened
	s.flush()
	s.mu.Unlock()
	defer s.mu.Lock()
	select {
	case <-opened:
		return nil
	case <-stop:
		return errStopped
	}
}

// attach returns the subfile's lane, which it makes if need be.
func (f *Subfile) attach() (*lane, error) {
	s := f.port.session
	switch {
	case f.lane != nil:
		return f.lane, nil
	case f.port.released:
		return nil, errPortReleased
	case s.ctx.Err() != nil:
		return nil, context.Cause(s.ctx)
	}
	f.lane = &lane{session: s, subfile: f, number: s.nextNumber()}
	s.lanes[f.lane.number] = f.lane
	var byteStream uint32
	if f.byteStream {
		byteStream = 1
	}
	s.out = portstream.AppendWords(s.out, portstream.Attach, f.lane.number, f.port.number, uint32(f.index), byteStream)
	return f.lane, nil
}

// detach ends the lane. Input that is dropped here stays unread for the daemon.
func (l *lane) detach(cause error) {
	s := l.session
	l.settle()
	s.out = portstream.Append(s.out, portstream.Detach, l.number, nil)
	delete(s.lanes, l.number)
	l.subfile.lane = nil
	for _, unread := range l.input[l.head:] {
		unread.text.Release()
	}
	l.input, l.head = nil, 0
	l.readErr, l.writeErr = nil, nil
	l.end(cause)
}

func (l *lane) end(cause error) {
	if l.readErr == nil {
		l.readErr = cause
	}
	if l.writeErr == nil {
		l.writeErr = cause
	}
	l.readable.open()
	l.writable.open()
}

func (l *lane) receive(frame portstream.Frame) {
	switch frame.Kind {
	case portstream.Data:
		if l.head > 0 && l.head >= len(l.input)/2 {
			l.input, l.head = l.input[:copy(l.input, l.input[l.head:])], 0
		}
		l.input = append(l.input, delivery{buffer.From(frame.Body), portstream.Cost(len(frame.Body))})
		l.readable.open()
	case portstream.Opened:
		l.maxRecordSize, l.characterSet = frame.Amount(0), api.CharacterSet(frame.Amount(1))
		l.writable.open()
	case portstream.Credit:
		l.credit += frame.Amount(0)
		l.asked = false
		l.session.sweeping.after(l.session, sweepInterval, (*portSession).sweep)
		l.writable.open()
	case portstream.WriteEnd:
		if l.writeErr = endOf(frame); errors.Is(l.writeErr, io.EOF) {
			l.writeErr = ErrPeerClosed
		}
		l.writable.open()
	case portstream.ReadEnd:
		if cause := endOf(frame); errors.Is(cause, ErrNotOpen) {
			l.detach(cause) // the subfile may yet be opened, and then needs a new lane
			l.session.flushLater()
		} else {
			l.end(cause)
		}
	}
}

func endOf(frame portstream.Frame) error {
	var outcome api.Outcome
	if proto.Unmarshal(frame.Body, &outcome) != nil || outcome.GetResult() == api.PortResult_PORT_RESULT_OK {
		return ErrDisconnected
	}
	return outcomeError(&outcome, nil)
}

// peek returns the next message that has arrived, or nil.
func (l *lane) peek() *buffer.Buffer {
	if l.head == len(l.input) {
		return nil
	}
	return l.input[l.head].text
}

func (l *lane) askForInput() {
	if !l.lending && l.readErr == nil {
		l.lending = true
		l.session.out = portstream.AppendWords(l.session.out, portstream.Settle, l.number, 0, 0)
	}
}

// next waits for a message, and leaves it in the lane.
func (l *lane) next(stop <-chan struct{}) (*buffer.Buffer, error) {
	for l.peek() == nil {
		if l.readErr != nil {
			return nil, l.readErr
		}
		l.askForInput()
		l.session.settleAll()
		if err := l.session.await(&l.readable, stop); err != nil {
			return nil, err
		}
	}
	return l.peek(), nil
}

// take reads the next message, which must have arrived.
func (l *lane) take() []byte {
	message := bytes.Clone(l.peek().Bytes())
	l.consume()
	return message
}

// consume removes the next message, which the program has read.
func (l *lane) consume() {
	s, message := l.session, &l.input[l.head]
	l.head++
	l.readCount++
	l.readSum += message.cost
	message.text.Release()
	l.subfile.used()
	switch {
	case l.readSum >= settleCost && l.peek() != nil:
		l.settle()
		s.flushLater()
	case !l.listed:
		l.listed = true
		s.unsettled = append(s.unsettled, l)
		s.settling.after(s, settleDelay, (*portSession).settleAll)
	}
}

func (l *lane) settle() {
	if l.readCount > 0 {
		l.session.out = portstream.AppendWords(l.session.out, portstream.Settle, l.number, uint32(l.readCount), uint32(l.readSum))
		l.readCount, l.readSum = 0, 0
	}
}

func (s *portSession) settleAll() {
	for _, l := range s.unsettled {
		l.settle()
		l.listed = false
	}
	clear(s.unsettled)
	s.unsettled = s.unsettled[:0]
}

// tryWrite sends a message if there is credit for it, and otherwise asks for some.
func (l *lane) tryWrite(message []byte) (bool, error) {
	s, cost := l.session, portstream.Cost(len(message))
	l.active = true
	switch {
	case l.writeErr != nil:
		return false, l.writeErr
	case len(message) > l.maxRecordSize && l.maxRecordSize > 0:
		return false, tooLong(len(message), l.maxRecordSize)
	case cost > l.credit:
		if !l.asked {
			l.asked = true
			s.out = portstream.AppendWords(s.out, portstream.Want, l.number, uint32(min(cost, portstream.Cost(portstream.MaxMessage))))
		}
		return false, nil
	}
	l.credit -= cost
	l.subfile.used()
	s.settleAll()
	if len(message) >= longMessage && !s.busy && s.direct != nil {
		s.out = portstream.AppendHeader(s.out, portstream.Data, l.number, len(message))
		s.flushWith(message)
		return true, nil
	}
	s.out = portstream.Append(s.out, portstream.Data, l.number, message)
	if !s.busy && time.Since(s.idle) > burstGap {
		s.flush()
	} else {
		s.flushLater()
	}
	return true, nil
}

// write waits until it can send a message. With cut, it sends as much of a
// longer text as makes one message. It returns the length sent.
func (l *lane) write(stop <-chan struct{}, text []byte, cut bool) (int, error) {
	for {
		if cut && l.maxRecordSize > 0 {
			text = text[:min(len(text), l.maxRecordSize)]
		}
		sent, err := l.tryWrite(text)
		if sent {
			return len(text), nil
		}
		if err == nil {
			err = l.session.await(&l.writable, stop)
		}
		if err != nil {
			return 0, err
		}
	}
}

// sweep gives back credit that lies unused, since a user's lanes share it.
func (s *portSession) sweep() {
	for _, l := range s.lanes {
		switch {
		case l.credit == 0:
		case l.active:
			s.sweeping.after(s, sweepInterval, (*portSession).sweep)
		default:
			s.out = portstream.AppendWords(s.out, portstream.Yield, l.number, uint32(l.credit))
			l.credit = 0
		}
		l.active = false
	}
}
