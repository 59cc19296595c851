package pad

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/openbna/bna/client"
	"github.com/openbna/bna/internal/terminal/pad/assembly"
	"github.com/openbna/bna/internal/wire/x29"
)

// The unsent bytes at which the PAD stops reading a script, a guest, the keyboard, and
// the messages that it would have to answer.
const (
	maxScripted   = 16 << 10
	maxGuestTyped = 64 << 10
	maxTyped      = 1 << 20
	maxAnswers    = 2 << 20

	operationCost = 64 // what an entry of the queue counts for, beyond its data
)

const (
	// clearTimeout is how long a person's clear waits behind unacknowledged data.
	clearTimeout = 2 * time.Second
	// guestTimeout is how long the data of a guest who has gone may wait on a silent call.
	guestTimeout = time.Minute
	// interruptTimeout is how long later data waits for an interrupt's confirmation. X.25
	// needs no such wait, but a confirmation is the only sign that the interrupt left first.
	interruptTimeout = 500 * time.Millisecond
	// maxInterrupts may be unconfirmed or waiting their turn. More are dropped.
	maxInterrupts = 4
)

type answer struct {
	call Call
	err  error
}

type arrival struct {
	client.CallData
	err error
}

// operation is a use of the call that may have to wait.
type operation struct {
	run  func(Call, context.Context) error
	size int
	last bool // the clear follows it
}

type outcome struct {
	operation
	err error
}

// circuit is a call from its placing to its end. Its goroutines do the waiting,
// and tell the session through the channels.
type circuit struct {
	ctx      context.Context
	cancel   context.CancelFunc
	answers  chan answer
	arrivals chan arrival
	outcomes chan outcome

	call       Call // nil until it is answered
	incoming   bool
	packetSize int
	queue      []operation
	backlog    int
	interrupts chan struct{} // holds one for each interrupt that is not yet confirmed
	resetting  atomic.Bool
	sequence   x29.Sequence

	began          time.Time
	sent, received int
	lost           error // a reset that may have cost data

	draining, clearing, invited, figures bool
	clearingSince                        time.Time
}

func deliver[T any](ctx context.Context, to chan<- T, value T) bool {
	select {
	case to <- value:
		return true
	case <-ctx.Done():
		return false
	}
}

func (s *session) connect(incoming bool, setUp func(context.Context) (Call, error)) {
	c := &circuit{answers: make(chan answer), arrivals: make(chan arrival), outcomes: make(chan outcome), incoming: incoming}
	c.interrupts = make(chan struct{}, maxInterrupts)
	c.ctx, c.cancel = context.WithCancel(s.ctx)
	s.call, s.engaged, s.failure, s.mode = c, true, nil, transferring
	go func() {
		call, err := setUp(c.ctx)
		if !deliver(c.ctx, c.answers, answer{call, err}) && err == nil {
			_ = call.Clear(0, nil) // nobody is left to tell
		}
		for err == nil || errors.Is(err, client.ErrReset) {
			var data client.CallData
			if data, err = call.ReceivePacket(c.ctx); !deliver(c.ctx, c.arrivals, arrival{data, err}) {
				return
			}
		}
	}()
}

func (c *circuit) close() {
	if c.cancel(); c.call != nil {
		_ = c.call.Clear(0, nil) // the daemon clears it in any case, once the stream ends
	}
}

func (c *circuit) enqueue(op operation) {
	c.backlog += operationCost + op.size
	if c.queue = append(c.queue, op); len(c.queue) == 1 {
		c.startNext()
	}
}

func (c *circuit) startNext() {
	op := c.queue[0]
	go func() { deliver(c.ctx, c.outcomes, outcome{op, op.run(c.call, c.ctx)}) }()
}

// interrupt sends an interrupt ahead of the queue. Data goes on even if it is never confirmed.
func (c *circuit) interrupt(data byte) {
	select {
	case c.interrupts <- struct{}{}:
	default:
		return
	}
	confirmed, giveUp := make(chan struct{}), time.Now().Add(interruptTimeout)
	go func() {
		_ = c.call.Interrupt(c.ctx, []byte{data}) // a clear or a reset also arrives among the data
		<-c.interrupts
		close(confirmed)
	}()
	c.enqueue(operation{run: func(Call, context.Context) error {
		select {
		case <-confirmed:
		case <-time.After(time.Until(giveUp)):
		}
		return nil
	}})
}

// reset resets the call ahead of the queue, and holds back what is queued later until that
// is confirmed, since the reset would discard it.
func (c *circuit) reset() {
	if c.resetting.Swap(true) {
		return
	}
	result := make(chan error, 1)
	go func() {
		err := c.call.Reset(c.ctx, 0)
		c.resetting.Store(false)
		result <- err
	}()
	c.enqueue(operation{run: func(Call, context.Context) error { return <-result }})
}

func (s *session) perform(action assembly.Action) {
	switch c := s.call; action.Kind {
	case assembly.SendData, assembly.SendMessage:
		data := client.CallData{Bytes: action.Data, Qualified: action.Kind == assembly.SendMessage}
		c.sent += (len(data.Bytes) + c.packetSize - 1) / c.packetSize
		c.enqueue(operation{size: len(data.Bytes), run: func(call Call, ctx context.Context) error {
			err := call.Send(ctx, data)
			if errors.Is(err, client.ErrReset) { // the reset lost earlier data, and this was not sent
				return call.Send(ctx, data)
			}
			return err
		}})
	case assembly.Interrupt:
		c.interrupt(0)
	case assembly.Reset:
		c.reset()
	case assembly.Clear:
		c.invited = true
		s.clear(false)
	case assembly.Inform:
		if m := action.Message; m.Code == x29.ParameterIndication {
			s.say("RPAR " + x29.List(m.Parameters))
		} else {
			s.signal("REMOTE " + m.String())
		}
	}
}

// clear ends the call once what was sent is acknowledged, since a clear would
// overtake it.
func (s *session) clear(figures bool) {
	if c := s.call; !c.clearing {
		c.clearing, c.figures, c.clearingSince = true, figures, time.Now()
		c.enqueue(operation{run: Call.Flush, last: true})
	}
}

func (s *session) answered(a answer) {
	c := s.call
	if a.err != nil {
		s.cleared(a.err)
		return
	}
	info := a.call.Info()
	c.call, c.packetSize, c.began, s.active = a.call, info.SendSize, time.Now(), time.Now()
	s.machine.Connected(info.SendSize)
	if c.incoming {
		s.address = info.Calling
		s.signal("COM from " + cmp.Or(info.Calling, "an unknown address"))
	} else {
		s.signal(withData("COM", info.AnswerData))
	}
}

func (s *session) arrived(a arrival) {
	c := s.call
	if !s.outputFailed { // a host cannot keep a guest who has gone
		s.active = time.Now()
	}
	reset, wasReset := errors.AsType[*client.ResetError](a.err)
	switch {
	case wasReset:
		c.sequence, c.lost = x29.Sequence{}, fmt.Errorf("data may have been lost: %w", reset)
		s.machine.WasReset()
		s.signal(resetSignal(reset))
	case a.err != nil:
		s.cleared(a.err)
	case a.Qualified:
		c.received++
		if message, complete := c.sequence.Add(a.Bytes, a.More); complete {
			s.machine.Message(message)
		}
	default:
		c.received++
		s.copyTo(&s.files.receive, a.Bytes)
		s.machine.Receive(a.Bytes)
	}
}

// completed leaves clears and resets to arrived, which has them in their place
// among the data.
func (s *session) completed(o outcome) {
	c := s.call
	s.active = time.Now()
	c.backlog -= operationCost + o.size
	if c.queue[0], c.queue = (operation{}), c.queue[1:]; len(c.queue) > 0 {
		c.startNext()
	}
	if errors.Is(o.err, client.ErrReset) && o.last {
		c.lost = fmt.Errorf("data may have been lost: %w", o.err)
	}
	if o.last && (c.invited || !errors.Is(o.err, client.ErrCleared)) {
		s.cleared(nil)
	}
}

// cleared ends the call, for a reason from the network or, if nil, this end's own.
func (s *session) cleared(why error) {
	c := s.call
	c.close()
	s.call = nil
	ending, failure := "CLR CONF", c.lost
	clearing, byNetwork := errors.AsType[*client.ClearError](why)
	switch {
	case c.invited:
		ending = "CLR PAD (the other end invited it)"
	case byNetwork:
		ending = clearSignal(clearing)
		if c.call == nil && len(clearing.UserData) == 0 || !errors.Is(why, client.CauseDTEOriginated) {
			failure = why
		}
	case why != nil:
		s.machine.Cleared()
		if s.engaged = false; errors.Is(why, client.ErrNoDaemon) || s.Selection != nil {
			s.end(why)
		} else {
			s.fail(why)
		}
		return
	}
	s.machine.Cleared()
	s.lastEnding = append([]string{ending}, c.figuresFor(s.address)...)
	if c.figures {
		s.say(s.lastEnding...)
	} else {
		s.signal(ending)
	}
	if !s.Terminal || s.Selection != nil {
		s.failure = failure
	}
	// On a terminal the user sees that the call is over, and a script does not.
	if s.mode == transferring {
		s.mode = dropping
	}
	if s.engaged = s.engaged && s.scripted(); s.Selection != nil {
		s.end(failure)
	}
}
