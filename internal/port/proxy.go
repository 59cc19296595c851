package port

import (
	"context"
	"io"

	"github.com/openbna/bna/internal/wire/buffer"
)

// These calls serve a proxy: a part of the daemon that moves messages to and from
// a program in another process, ahead of that program's own reads and writes, and
// with no goroutine for each subport. The attributes still describe what the
// program has done.

// noticed is what a subport has already told its proxy.
type noticed struct {
	notify func(Events)
	// mark and then may stand for notify.
	mark, then func()
	events     Events
	messages   uint64
}

// directCall is the one call that TryDeliver may make for a proxy.
type directCall struct {
	allowed bool
	then    func()
}

// Notify has f called with each event as it happens: InputEvent when a message is
// queued, OutputEvent when room returns, and EndEvent when the dialog ends or its
// close begins. The level is locked during the call, so f must not block or call
// it. A nil f ends this.
func (s *Subport) Notify(f func(Events)) {
	s.file.level.lock()
	defer s.file.level.unlock()
	s.noticed.notify, s.noticed.mark, s.noticed.then = nil, nil, nil
	s.notice()
	s.noticed.notify = f
}

// NotifyDirectly follows Notify. When a light batch from another host brings input, mark
// may be called in place of Notify's f, under the same rules. then follows on the same
// goroutine, with the level unlocked: it may call the level, but must not wait for I/O.
func (s *Subport) NotifyDirectly(mark, then func()) {
	s.file.level.lock()
	defer s.file.level.unlock()
	s.noticed.mark, s.noticed.then = mark, then
}

func (s *Subport) notice() {
	now := s.events() & (OutputEvent | EndEvent)
	var arrived Events
	if d := s.dialog; d != nil {
		if d.Closing() {
			now |= EndEvent
		}
		if messages := d.MessagesReceived(); messages != s.noticed.messages {
			s.noticed.messages, arrived = messages, InputEvent
		}
	}
	happened := now&^s.noticed.events | arrived
	s.noticed.events = now
	switch l := s.file.level; {
	case happened == 0 || s.noticed.notify == nil:
	case happened == InputEvent && s.noticed.mark != nil && l.direct.allowed:
		s.noticed.mark()
		l.direct = directCall{then: s.noticed.then}
	default:
		s.noticed.notify(happened)
	}
}

// Lend is TryRead, up to the message that reaches maxBytes, but the messages count
// as unread until Settle. After the last, it returns the dialog's end at once.
// Read and Lend are not to be mixed.
func (s *Subport) Lend(into []*buffer.Buffer, maxBytes int) (int, error) {
	s.file.level.lock()
	defer s.file.level.unlock()
	if err := s.checkRead(); err != nil {
		return 0, err
	}
	s.dialog.touch()
	return s.dialog.Lend(into, maxBytes), nil
}

// Settle notes that the program has read n of the lent messages.
func (s *Subport) Settle(n int) {
	s.file.level.lock()
	defer s.file.level.unlock()
	if s.dialog != nil && n > 0 {
		s.dialog.Settle(n)
		s.succeed()
	}
}

// Force is TryWrite with no limit on the queue, which the proxy must bound by granting
// credit only while OutputEvent is set. It takes every message. The program believes them
// written, so after an error the close reports that data was lost.
func (s *Subport) Force(messages []*buffer.Buffer) (err error) {
	s.file.level.lock()
	defer s.file.level.unlock()
	for _, message := range messages {
		if err == nil {
			err = s.checkWrite(message.Len())
		}
		switch {
		case err == nil:
			s.put(message)
		case s.dialog != nil:
			s.dialog.Lose(message)
		default:
			message.Release()
		}
	}
	return err
}

// SetByteStream says that, until the subport is CLOSED, an empty message only marks the
// end of the text. An unread one then does not turn a close into an abort, and
// an undelivered one is not lost data.
func (s *Subport) SetByteStream() {
	s.file.level.lock()
	defer s.file.level.unlock()
	if s.byteStream = true; s.dialog != nil {
		s.dialog.SetByteStream()
	}
}

// Select returns the next subfile in turn that has unread input, and may wait for
// one. It fails as TryRead would, but takes no message.
func (f *File) Select(ctx context.Context, wait bool) (index int, err error) {
	f.level.lock()
	defer f.level.unlock()
	if wait {
		if _, err := f.wait(ctx, InputEvent|haltedEvent); err != nil {
			return 0, err
		}
	}
	s, err := f.nextReadable()
	if err != nil {
		return 0, err
	}
	return s.index, nil
}

// AwaitInput waits as Read does, and fails as Read would, but takes no message.
func (s *Subport) AwaitInput(ctx context.Context) error {
	s.file.level.lock()
	defer s.file.level.unlock()
	if err := s.wait(ctx, InputEvent|haltedEvent); err != nil {
		return err
	}
	return s.checkRead()
}

// AwaitInput waits until a subfile has input, or returns io.EOF when none is open.
func (f *File) AwaitInput(ctx context.Context) error {
	f.level.lock()
	defer f.level.unlock()
	if _, err := f.wait(ctx, InputEvent|haltedEvent); err != nil {
		return err
	}
	if s := f.readable.front(func(s *Subport) bool { return s.census > 0 }); s != nil {
		return s.checkRead()
	}
	return io.EOF
}
