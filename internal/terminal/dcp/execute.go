package dcp

import (
	"cmp"
	"fmt"
	"time"

	"github.com/openbna/bna/internal/terminal/ndl"
)

// run is the request in progress.
type run struct {
	station *Station
	request *ndl.Request
	next    int // the instruction
	steps   int

	// The registers. The tallies and TOG[0] to TOG[7] are the station's.
	character, retry byte
	flags            ndl.Toggles
	Encoder          // has the BCC

	// output is the message of a transmit request, and text the part that this one sends.
	output  *queued
	text    []byte
	fetched int
	// message is the input that is being gathered.
	message Input
	// pinned are the tallies and toggles that STORE has already put into the message.
	pinnedTallies [3]bool
	pinnedToggles ndl.Toggles
	// acknowledged is set once the terminal may believe that the message has arrived, and
	// delivered once it has.
	acknowledged, delivered bool
	acknowledgedLength      int // of the text, at the last acknowledgment
	// awaited is the input whose acknowledgment the request is waiting for.
	awaited uint64

	// The instruction in progress: whether it has begun, what it moves, how far it has got,
	// and what it has received of that.
	begun      bool
	item, seen []byte
	done       int
	resumeAt   time.Time // nothing happens before this
	deadline   time.Time // of a RECEIVE that is waiting

	transmitting, interrupted bool
	heard, spoke              bool // a character has been taken, or sent
	heardBefore               bool // heard, without the last character
	outdated                  bool // the station's attributes have changed since the request began
	yieldAt                   time.Time
}

// outcome is how far an instruction got.
type outcome uint8

const (
	completed outcome = iota
	waiting
	ended // the request is over
)

func (l *Line) start(s *Station, request *ndl.Request) *run {
	l.run = run{station: s, request: request, retry: s.attributes.Retry,
		Encoder: Encoder{code: l.code, shift: &l.shift, check: newBlockCheck(s.definition.Terminal)},
		item:    l.run.item[:0], seen: l.run.seen[:0]}
	l.running = true
	l.trace.begin()
	return &l.run
}

func (l *Line) startReceive(s *Station) *run {
	s.dueAt, s.wroteLast = l.now.Add(s.attributes.Frequency), false
	s.Counts.Polls++
	return l.start(s, s.requests().Receive)
}

func (l *Line) startTransmit(s *Station) {
	q := s.output[0]
	r := l.start(s, s.requests().Transmit)
	r.output, r.retry, s.wroteLast = q, q.retry, true
	r.text, r.flags = s.nextPart(q)
}

// proceed runs instructions until the request waits or ends.
func (l *Line) proceed() (steps int, over bool) {
	r := &l.run
	for r.steps = 0; l.reached(r.resumeAt); r.steps++ {
		in := &r.request.Code[r.next]
		if r.steps > MaxSteps {
			l.fail(in, fmt.Sprintf("took %d steps without waiting", MaxSteps))
			return r.steps, true
		}
		steps = r.steps + 1
		switch l.execute(in) {
		case waiting:
			return steps, false
		case ended:
			return steps, true
		}
	}
	return steps, false
}

// finish completes an instruction, and goes to a branch. With Ignore that is the next one.
func (l *Line) finish(in *ndl.Instruction, to ndl.Branch) outcome {
	r := &l.run
	if l.trace != nil {
		l.record(in, "")
	}
	if r.next++; to >= 0 {
		r.next = int(to)
	}
	r.begun, r.done, r.deadline = false, 0, time.Time{}
	return completed
}

func (l *Line) onward(in *ndl.Instruction) outcome { return l.finish(in, ndl.Ignore) }

// raise sets an error's flag, and takes its branch. One with no branch ends the request.
// For Ignore, the caller goes on with its instruction.
func (l *Line) raise(in *ndl.Instruction, flag ndl.Toggles, to ndl.Branch) (_ outcome, left bool) {
	l.run.flags |= flag
	l.run.station.Counts.count(flag)
	l.trace.note(flag)
	switch to {
	case ndl.Ignore:
		return completed, false
	case ndl.Abort:
		return l.fail(in, "has no action for "+flag.Names()[0]), true
	}
	return l.finish(in, to), true
}

// raiseLast is raise for an error at the end of an instruction.
func (l *Line) raiseLast(in *ndl.Instruction, flag ndl.Toggles, to ndl.Branch) outcome {
	if result, left := l.raise(in, flag, to); left {
		return result
	}
	return l.onward(in)
}

// pause lets a time pass, from when the line is clear.
func (l *Line) pause(d time.Duration) {
	if d > 0 {
		l.run.resumeAt = l.clear().Add(max(d, shortestWait))
	}
}

func (l *Line) execute(in *ndl.Instruction) outcome {
	r := &l.run
	switch in.Op {
	case ndl.OpGoTo:
		return l.finish(in, in.Else)
	case ndl.OpUnless:
		if !r.holds(in.Test) {
			return l.finish(in, in.Else)
		}
		l.trace.remark("true")
	case ndl.OpSetToggle:
		r.setToggles(in.Toggles, r.holds(in.Test))
	case ndl.OpAssign:
		right := r.value(in.Right)
		if in.Subtract {
			right = -right
		}
		r.assign(in.Target.Variable, r.value(in.Left)+right)
		l.trace.value(r.value(in.Target))
	case ndl.OpInitiateTransmit:
		return l.initiateTransmit(in)
	case ndl.OpInitiateReceive, ndl.OpFinish:
		l.turnAround(in)
	case ndl.OpInitialize:
		l.initialize(in)
	case ndl.OpFetch:
		return l.fetch(in)
	case ndl.OpStore:
		return l.store(in)
	case ndl.OpSum:
		r.check.remove(l.code.Encode(r.value(in.Left)).Value)
	case ndl.OpTransmit:
		return l.transmit(in)
	case ndl.OpReceive:
		return l.receive(in)
	case ndl.OpTerminate:
		return l.terminate(in)
	case ndl.OpBreak:
		return l.sendBreak(in)
	case ndl.OpDelay:
		l.pause(in.Time)
	case ndl.OpIncrement:
		return l.increment(in)
	case ndl.OpShift:
		l.shift = in.Case
	}
	return l.onward(in)
}

func (r *run) toggles() ndl.Toggles {
	toggles := r.flags | r.station.toggles
	if r.station.attributes.Sequence.On {
		toggles |= ndl.SequenceMode
	}
	return toggles
}

func (r *run) setToggles(which ndl.Toggles, on bool) {
	r.flags &^= which
	r.station.toggles &^= which
	switch {
	case which == ndl.SequenceMode:
		r.station.attributes.Sequence.On = false
	case on:
		r.flags |= which &^ ndl.UserToggles
		r.station.toggles |= which & ndl.UserToggles
	}
}

func (r *run) holds(t ndl.Test) bool {
	if t.Toggle != 0 {
		return r.toggles()&t.Toggle != 0
	}
	return t.Relation&(1<<(cmp.Compare(r.value(t.Left), r.value(t.Right))+1)) != 0
}

func (r *run) value(v ndl.Value) byte {
	switch v.Variable {
	case ndl.Literal:
		return v.Literal
	case ndl.VarCharacter:
		return r.character
	case ndl.VarRetry:
		return r.retry
	case ndl.VarBCC:
		return r.check.value()
	}
	return r.station.tallies[v.Variable-ndl.VarTally]
}

func (r *run) assign(v ndl.Variable, value byte) {
	switch v {
	case ndl.VarCharacter:
		r.character = value
	case ndl.VarRetry:
		if value < r.retry {
			r.station.Counts.Retries++
		}
		r.retry = value
	case ndl.VarBCC:
		r.check.sum = uint16(value)
	default:
		r.station.tallies[v-ndl.VarTally] = value
	}
}

// numbers returns the transmission and block numbers of the request's direction.
func (r *run) numbers() *numbers {
	if r.output != nil {
		return &r.station.transmitted
	}
	return &r.station.received
}

func (l *Line) initialize(in *ndl.Instruction) {
	r := &l.run
	switch in.Item {
	case ndl.ItemBCC:
		r.check.reset()
	case ndl.ItemText:
		// What the terminal was told had arrived is passed on, without anything that followed it.
		if r.fetched = 0; r.acknowledged {
			r.message.Text = r.message.Text[:min(r.acknowledgedLength, len(r.message.Text))]
			l.deliver(0, false)
		} else {
			r.message.Text, r.delivered = r.message.Text[:0], false
		}
	case ndl.ItemTran:
		r.numbers().transmission = 0
	case ndl.ItemBlockNumber:
		r.numbers().block = 0
	default:
		var header Message
		if r.output != nil {
			header = r.output.Message
		}
		for i, listed := range in.Tallies {
			if listed {
				r.station.tallies[i] = header.Tallies[i]
			}
		}
		r.station.toggles = r.station.toggles&^in.Toggles | header.Toggles&in.Toggles
	}
}

func (l *Line) increment(in *ndl.Instruction) outcome {
	r := &l.run
	switch sequence := &r.station.attributes.Sequence; {
	case in.Item == ndl.ItemTran:
		r.numbers().advance(r.station.definition.Terminal.Transmission)
		if r.output != nil {
			r.output.numbered = false
		}
	case in.Item == ndl.ItemBlockNumber:
		r.numbers().block = (r.numbers().block + 1) % 10
	case !sequence.On:
	case sequence.Number+sequence.Increment >= power(sequence.Digits):
		return l.raiseLast(in, ndl.SequenceError, in.Else)
	default:
		sequence.Number += sequence.Increment
	}
	return l.onward(in)
}

// fetch sets no flag at the end of the text, which is no error (2.3.2).
func (l *Line) fetch(in *ndl.Instruction) outcome {
	r := &l.run
	switch {
	case r.fetched < len(r.text):
		r.character = r.text[r.fetched]
		r.fetched++
		l.trace.moved(r.character)
		return l.onward(in)
	case in.Else == ndl.Abort:
		return l.fail(in, "has no action for the end of the text")
	}
	return l.finish(in, in.Else)
}

// keep adds a character to the input message, if there is room.
func (r *run) keep(c byte) bool {
	if len(r.message.Text) >= r.station.definition.Terminal.Capacity() {
		return false
	}
	r.message.Text, r.delivered = append(r.message.Text, c), false
	return true
}

func (l *Line) store(in *ndl.Instruction) outcome {
	r, s := &l.run, l.run.station
	text := in.String
	switch in.Item {
	case ndl.ItemHeader:
		for i, listed := range in.Tallies {
			if listed {
				r.message.Tallies[i], r.pinnedTallies[i] = s.tallies[i], true
			}
		}
		r.message.Toggles = r.message.Toggles&^in.Toggles | s.toggles&in.Toggles
		r.pinnedToggles |= in.Toggles
	case ndl.ItemSequence:
		if s.attributes.Sequence.On {
			r.message.Sequence = new(s.attributes.Sequence.Number)
		}
	case ndl.ItemCharacter:
		text = []byte{r.character}
	}
	for _, c := range text {
		if !r.keep(c) {
			return l.raiseLast(in, ndl.EndOfBuffer, in.Else)
		}
	}
	return l.onward(in)
}

// initiateTransmit waits for the modem and the terminal to turn around (2.3.3), unless
// the statement gives a time of its own.
func (l *Line) initiateTransmit(in *ndl.Instruction) outcome {
	r := &l.run
	if !r.begun {
		delay := in.Time
		if delay == ndl.Standard {
			if delay = r.station.definition.Terminal.Turnaround; l.definition.Modem != nil {
				delay = max(delay, l.definition.Modem.NoiseDelay-l.definition.Modem.TransmitDelay)
			}
		}
		r.begun = true
		l.pause(delay)
		return completed
	}
	if r.transmitting = true; l.mode == ndl.Poll {
		l.discard()
	}
	return l.onward(in)
}

// turnAround is FINISH TRANSMIT and INITIATE RECEIVE. Neither waits for the last character
// to leave, since delays and timeouts count from then anyway.
func (l *Line) turnAround(in *ndl.Instruction) {
	r, delay := &l.run, in.Time
	if modem := r.station.definition.Modem; delay == ndl.Standard && in.Op == ndl.OpInitiateReceive && modem != nil {
		delay = modem.NoiseDelay - modem.TransmitDelay
	}
	l.pause(delay)
	l.stopTransmitting()
}

// stopTransmitting leaves a break that no TRANSMIT found for a RECEIVE.
func (l *Line) stopTransmitting() {
	if l.run.transmitting = false; l.run.interrupted {
		l.run.interrupted = false
		l.Break()
	}
}

func (l *Line) sendBreak(in *ndl.Instruction) outcome {
	length := in.Time
	if length == ndl.Standard {
		length = 2 * l.nominalTime()
	}
	l.output.Break, l.run.spoke = l.connected, true
	l.pause(max(length+in.After, shortestWait))
	return l.onward(in)
}
