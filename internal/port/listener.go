package port

import (
	"context"

	"github.com/openbna/bna/internal/port/fifo"
	"github.com/openbna/bna/internal/port/match"
)

// MaxBacklog bounds the callers that a listener has matched and that have not
// been accepted. Later ones wait as candidates.
const MaxBacklog = 1024

// origin is what made a subport in answer to a candidate.
type origin interface {
	opened(*Subport)
	// closed comes for each subport, whether or not it opened.
	closed(*Subport)
}

// Listener serves any number of callers on one title. It is a candidate that is
// never used up: each match gets a subport of its own. It makes no offers, so
// callers must name this host.
type Listener struct {
	template  *File
	candidate *match.Candidate
	serial    uint64 // its place in the order of listening
	// backlog holds the subports that have been made and not accepted, and ready
	// those of them that have opened.
	backlog         map[*Subport]struct{}
	ready           fifo.Queue[*Subport]
	waiters         waiters
	touched, isDone bool
}

// Listen returns a listener for the callers that the attributes would match,
// including those that are waiting already.
func (l *Level) Listen(owner Owner, attributes Attributes, subfile SubfileAttributes) (*Listener, error) {
	f, err := l.newSingleFile(owner, attributes, subfile)
	if err != nil {
		return nil, err
	}
	l.lock()
	defer l.unlock()
	if err := f.checkRoom(); err != nil {
		return nil, err
	}
	f.count(+1)
	ln := &Listener{template: f, serial: l.nextSerial(), backlog: map[*Subport]struct{}{}}
	ln.candidate = l.matcher.Listen(f.request(f.defaults), (*matchingListener)(ln))
	l.listeners[ln] = struct{}{}
	ln.touch()
	return ln, nil
}

// Accept waits for the next caller. Once ctx has ended, it leaves callers for a later Accept.
func (ln *Listener) Accept(ctx context.Context) (*Subport, error) {
	l := ln.template.level
	l.lock()
	defer l.unlock()
	for !ln.isDone && ln.ready.Len() == 0 {
		if err := l.await(ctx, &ln.waiters, InputEvent); err != nil {
			return nil, err
		}
	}
	if ln.isDone {
		return nil, ErrClosed
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	s := ln.ready.Pop()
	s.origin = nil
	ln.closed(s)
	return s, nil
}

// Close stops listening, and aborts the callers that have not been accepted.
func (ln *Listener) Close() {
	l := ln.template.level
	l.lock()
	defer l.unlock()
	ln.close()
}

func (ln *Listener) close() {
	if ln.isDone {
		return
	}
	l := ln.template.level
	ln.isDone, ln.ready = true, fifo.Queue[*Subport]{}
	l.matcher.Withdraw(ln.candidate)
	delete(l.listeners, ln)
	ln.template.count(-1)
	for _, s := range sortedSubports(ln.backlog) {
		s.abort()
	}
	ln.waiters.wake(InputEvent)
}

func (ln *Listener) touch() {
	if !ln.touched {
		ln.touched = true
		ln.template.level.touchedListeners.Push(ln)
	}
}

func (ln *Listener) opened(s *Subport) {
	ln.ready.Push(s)
	ln.waiters.wake(InputEvent)
}

func (ln *Listener) closed(s *Subport) {
	if len(ln.backlog) == MaxBacklog {
		ln.touch()
	}
	delete(ln.backlog, s)
}
