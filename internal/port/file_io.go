package port

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/openbna/bna/internal/wire/buffer"
)

// TryRead returns the next message from any subfile, which take turns, and that
// subfile's index. With no input it returns ErrNoData, or io.EOF when no subfile
// is open. The caller releases the message.
func (f *File) TryRead() (index int, message *buffer.Buffer, err error) {
	f.level.lock()
	defer f.level.unlock()
	s, err := f.nextReadable()
	if err != nil {
		return 0, nil, err
	}
	var one [1]*buffer.Buffer
	_, err = s.read(one[:])
	return s.index, one[0], err
}

// nextReadable returns the subfile whose turn it is, of those with input.
func (f *File) nextReadable() (*Subport, error) {
	switch {
	case f.readable.front(func(s *Subport) bool { return s.census > 0 }) != nil:
		s := f.readable.take()
		f.readable.add(s)
		return s, nil
	case f.live == 0:
		return nil, io.EOF
	}
	f.want()
	return nil, ErrNoData
}

// want lets one starved subfile have input, for a reader that finds none. It reports
// whether there was one.
func (f *File) want() bool {
	if f.census > 0 || f.starved.front(func(s *Subport) bool { return s.dialog != nil && s.dialog.Starved() }) == nil {
		return false
	}
	f.starved.take().want()
	return true
}

// Broadcast writes a message to every subfile that has been opened and not
// closed. Those that have room get it first, and it then waits for the others in turn.
// One that is still full when ctx ends fails as with DONTWAIT, so that its SUBFILEERROR
// tells whom the message missed.
func (f *File) Broadcast(ctx context.Context, text []byte) error {
	return f.broadcast(text, func(s *Subport) error {
		err := s.writeText(ctx, text)
		if err != nil && errors.Is(err, ctx.Err()) {
			return s.noBuffer()
		}
		return err
	})
}

// TryBroadcast is Broadcast with DONTWAIT.
func (f *File) TryBroadcast(text []byte) error {
	return f.broadcast(text, (*Subport).noBuffer)
}

func (f *File) broadcast(text []byte, whenFull func(*Subport) error) error {
	f.level.lock()
	defer f.level.unlock()
	audience := f.those(func(s *Subport) bool { return s.dialog != nil && !s.dialog.Closing() })
	if len(audience) == 0 {
		return fmt.Errorf("%w: no subfile is", ErrNotOpen)
	}
	var failure firstFailure
	var full []*Subport
	for _, s := range audience {
		switch err := s.checkWrite(len(text)); {
		case err != nil:
			failure.note(s, err)
		case s.dialog.Room():
			s.put(buffer.From(text))
		default:
			full = append(full, s)
		}
	}
	for _, s := range full {
		failure.note(s, whenFull(s))
	}
	if failure.err == nil {
		f.lastSubfile = 0
	}
	return failure.as(ErrBroadcast)
}
