package line

import (
	"context"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/wakeup"
	"github.com/openbna/bna/internal/wire/buffer"
)

const (
	// paceLead is how far a writer may run ahead of a paced line. It keeps the
	// line full although timers fire late.
	paceLead = 10 * time.Millisecond
	// paceStep is the most line time that a piece of a stream takes, so that a
	// long frame trickles in as it would on a real slow line.
	paceStep = 100 * time.Millisecond

	// The memory that frames may hold on their way, with and without DELAY. The
	// first is above a full window of the longest frames.
	maxDelayedBytes = 16 << 20
	maxShapedBytes  = 256 << 10
)

// A shaper plays the part of a slow, long or noisy line. The writer whose turn
// it is damages encoded frames and queues them with the time at which they will
// have left. A goroutine, which lives while the queue is not empty, delivers
// them a DELAY later.
type shaper struct {
	line *Line
	// engaged is set while there are impairments, or frames that must not be
	// overtaken.
	engaged atomic.Bool

	wakeWriter, wakeCourier chan struct{}

	mu         sync.Mutex
	settings   config.Line
	noise      noise
	busyUntil  time.Time // when the paced line will have sent all that it has
	queue      []parcel
	queued     int // the footprint of queue
	delivering bool
}

type parcel struct {
	bytes *buffer.Buffer
	left  time.Time
}

func (s *shaper) init(l *Line, o Options) {
	s.line, s.noise.random = l, rand.New(rand.NewPCG(o.Seed, 0))
	s.wakeWriter, s.wakeCourier = make(chan struct{}, 1), make(chan struct{}, 1)
	s.adjust(o.Config)
}

func (s *shaper) adjust(c config.Line) {
	s.mu.Lock()
	defer s.mu.Unlock()
	old := s.settings
	s.settings = c
	s.noise.adjust(c)
	// A datagram begun at the old speed must not hold up the new one.
	if soon := time.Now().Add(paceStep); (c.Pace != old.Pace || c.Speed != old.Speed) && s.busyUntil.After(soon) {
		s.busyUntil = soon
		for i := len(s.queue) - 1; i >= 0 && s.queue[i].left.After(soon); i-- {
			s.queue[i].left = soon
		}
	}
	s.updateEngaged()
	wakeup.Send(s.wakeWriter)
	wakeup.Send(s.wakeCourier)
}

func (s *shaper) updateEngaged() {
	s.engaged.Store(s.delivering || s.settings.Impaired())
}

// damage flips bits of an encoded frame, and decides whether it is lost.
func (s *shaper) damage(encoded []byte) (lost bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.noise.damage(encoded)
}

// send takes one encoded frame, and returns when the line is ready for another.
func (s *shaper) send(encoded []byte) error {
	lost := s.damage(encoded)
	for len(encoded) > 0 {
		encoded = encoded[s.enqueue(encoded, lost):]
		if err := s.awaitRoom(); err != nil {
			return err
		}
	}
	return nil
}

// enqueue takes the first piece of p, and returns its length. A lost frame uses
// line time like any other.
func (s *shaper) enqueue(p []byte, lost bool) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	if now := time.Now(); s.busyUntil.Before(now) {
		s.busyUntil = now
	}
	if s.settings.Pace {
		if whole := s.settings.TransmitTime(len(p)); whole > paceStep && !s.line.datagrams {
			p = p[:max(1, time.Duration(len(p))*paceStep/whole)]
		}
		s.busyUntil = s.busyUntil.Add(s.settings.TransmitTime(len(p)))
	}
	if !lost {
		bytes := buffer.From(p)
		s.queue, s.queued = append(s.queue, parcel{bytes, s.busyUntil}), s.queued+bytes.Footprint()
		if !s.delivering {
			s.delivering = s.line.start(s.deliver)
			s.updateEngaged()
		}
	}
	return len(p)
}

func (s *shaper) awaitRoom() error {
	for {
		if err := s.line.failure(); err != nil {
			return err
		}
		s.mu.Lock()
		ahead := time.Until(s.busyUntil)
		full := s.queued > maxDelayedBytes || s.settings.Delay == 0 && s.queued > maxShapedBytes
		s.mu.Unlock()
		switch {
		case full:
			s.sleep(time.Hour, s.wakeWriter)
		case ahead > paceLead:
			s.sleep(ahead-paceLead/2, s.wakeWriter)
		default:
			return nil
		}
	}
}

func (s *shaper) sleep(d time.Duration, wake <-chan struct{}) {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-wake:
	case <-s.line.closed:
	}
}

// drain waits until the queue has been delivered.
func (s *shaper) drain(ctx context.Context) error {
	for {
		s.mu.Lock()
		delivering := s.delivering
		s.mu.Unlock()
		if err := s.line.failure(); err != nil || !delivering {
			return err
		}
		select {
		case <-s.wakeWriter:
		case <-s.line.closed:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (s *shaper) deliver() {
	for {
		scratch := getChunk()
		due, wait, more := s.takeDue(scratch[:0])
		if len(due) > 0 {
			_ = s.line.put(due) // takeDue and the writer find the error
		}
		chunks.Put(scratch)
		if len(due) > 0 || !more {
			wakeup.Send(s.wakeWriter)
		}
		if !more {
			return
		}
		if len(due) == 0 {
			s.sleep(wait, s.wakeCourier)
		}
	}
}

// takeDue appends to out what one write should deliver now. If that is nothing,
// it says how long to wait, or that the courier's work is over.
func (s *shaper) takeDue(out []byte) (_ []byte, wait time.Duration, more bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.queue) == 0 || s.line.failure() != nil {
		s.queue, s.queued, s.delivering = nil, 0, false
		s.updateEngaged()
		return nil, 0, false
	}
	horizon := time.Now().Add(-s.settings.Delay)
	for len(s.queue) > 0 {
		next := s.queue[0]
		wait = next.left.Sub(horizon)
		if wait > 0 || len(out) > 0 && (s.line.datagrams || len(out)+next.bytes.Len() > cap(out)) {
			break
		}
		out = append(out, next.bytes.Bytes()...)
		s.queue[0] = parcel{}
		s.queue, s.queued = s.queue[1:], s.queued-next.bytes.Footprint()
		next.bytes.Release()
	}
	return out, wait, true
}
