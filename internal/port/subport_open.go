package port

import (
	"cmp"
	"context"
	"fmt"

	"github.com/openbna/bna/internal/port/subport"
)

// Open seeks a match. If ctx ends first, the subport is withdrawn.
func (s *Subport) Open(ctx context.Context, option OpenOption) error {
	s.file.level.lock()
	defer s.file.level.unlock()
	if err := s.startOpen(option); err != nil {
		return err
	}
	return s.awaitOpen(ctx, option)
}

func (s *Subport) startOpen(option OpenOption) error {
	l := s.file.level
	switch {
	case s.inUse():
		return ErrAlreadyOpen
	case option > Available:
		return fmt.Errorf("%w: the open option is not WAIT, OFFER or AVAILABLE", ErrBadAttribute)
	}
	if err := cmp.Or(s.file.checkIndex(s.index), s.file.checkRoom()); err != nil {
		return err
	}
	if s.file.subfile(s.index) != s {
		return fmt.Errorf("%w: subfile %d was dropped when MAXSUBFILES was lowered", ErrBadSubfileIndex, s.index)
	}
	s.origin = nil
	s.conclude(nil)
	s.acquire()
	s.candidate = l.matcher.Enlist(s.file.request(s.attributes), (*matchingSubport)(s), option)
	l.matcher.Seek(s.candidate)
	return nil
}

func (s *Subport) awaitOpen(ctx context.Context, option OpenOption) error {
	if option == Offer {
		return s.result
	}
	if err := s.wait(ctx, matchedEvent); err != nil && s.candidate != nil {
		s.file.level.matcher.GiveUp(s.candidate, nil)
		return err
	}
	switch {
	case s.dialog != nil || s.result != nil:
		return s.result
	case s.file.level.closed:
		return ErrClosed
	}
	return fmt.Errorf("%w: it was closed while the open waited", ErrNotOpen)
}

// Close ends the dialog after all that was written, and returns nil if the other
// end acknowledged it all. If ctx ends first, the close goes on by itself.
//
// Unread input is discarded. The other end then sees an abort in place of a clean
// close, still after all that was written.
func (s *Subport) Close(ctx context.Context) error {
	return s.close(func() error { return s.awaitClose(ctx) })
}

// StartClose is Close with DONTWAIT.
func (s *Subport) StartClose() error { return s.close(s.closeResult) }

func (s *Subport) close(result func() error) error {
	l := s.file.level
	l.lock()
	defer l.unlock()
	if !s.inUse() {
		return ErrNotOpen
	}
	s.startClose()
	l.settle()
	return result()
}

func (s *Subport) startClose() {
	l := s.file.level
	switch {
	case s.candidate != nil:
		l.matcher.GiveUp(s.candidate, nil)
	case s.dialog != nil:
		s.dialog.Close(l.now)
		s.dialog.touch()
	}
}

func (s *Subport) closeResult() error {
	if s.inUse() {
		return nil
	}
	return s.result
}

func (s *Subport) awaitClose(ctx context.Context) error {
	d := s.dialog
	if d == nil {
		return s.result
	}
	for s.dialog == d {
		if err := s.file.level.await(ctx, &s.waiters, EndEvent); err != nil {
			return err
		}
	}
	return d.closeError()
}

// Abort closes the subport at once, and drops what is queued in both directions.
// The other end can tell it from a clean close. It does nothing when CLOSED.
func (s *Subport) Abort() {
	s.file.level.lock()
	defer s.file.level.unlock()
	s.abort()
}

func (s *Subport) abort() {
	if s.dialog != nil {
		s.dialog.End(subport.Aborted)
	}
	s.startClose()
}
