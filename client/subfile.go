package client

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/openbna/bna/api"
)

// Subfile is one end of a dialog between two programs. Every message arrives
// once, whole and in order, or else its writer's Close fails.
//
// It is safe for concurrent use. A read or a write that its context ends has
// read or written nothing, and the dialog goes on.
type Subfile struct {
	port  *Port
	index int

	// Under the session's lock.
	lane       *lane
	byteStream bool
	noBuffer   bool // the latest operation was a TryWrite that failed
}

// Index returns the subfile's number in its port, from 1.
func (f *Subfile) Index() int { return f.index }

// Open offers a closed subfile for matching. A context that ends withdraws the offer.
func (f *Subfile) Open(ctx context.Context, option OpenOption) error {
	return f.port.open(ctx, f.index, option)
}

// withLane runs an operation under the session's lock.
func (f *Subfile) withLane(ctx context.Context, operation func(*lane) error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	f.port.session.mu.Lock()
	defer f.port.session.mu.Unlock()
	l, err := f.attach()
	if err == nil {
		err = operation(l)
	}
	if err != nil && errors.Is(err, errStopped) && ctx.Err() != nil {
		return ctx.Err()
	}
	return err
}

// try runs an operation with DONTWAIT. Its failure with busy counts only after a
// round trip, as the answer may have been on its way.
func (f *Subfile) try(ctx context.Context, busy error, operation func(*lane) error) error {
	return f.withLane(ctx, func(l *lane) error {
		if err := operation(l); !errors.Is(err, busy) {
			return err
		}
		l.session.mu.Unlock()
		err := l.session.catchUp(ctx)
		l.session.mu.Lock()
		if err == nil {
			err = operation(l)
			l.session.flushLater()
		}
		return err
	})
}

func (f *Subfile) used() { f.port.last, f.noBuffer = f.index, false }

// Read waits for the next message. After the last one it returns io.EOF if the
// other program closed cleanly, and otherwise ErrAborted or ErrDisconnected.
func (f *Subfile) Read(ctx context.Context) (message []byte, err error) {
	err = f.withLane(ctx, func(l *lane) error {
		_, err := l.next(ctx.Done())
		if err == nil {
			message = l.take()
		}
		return err
	})
	return message, err
}

// ReadInto is Read into a buffer, and returns the message's length. If the
// buffer is too short, the error is io.ErrShortBuffer and the message stays unread.
func (f *Subfile) ReadInto(ctx context.Context, buffer []byte) (n int, err error) {
	err = f.withLane(ctx, func(l *lane) error {
		message, err := l.next(ctx.Done())
		if err != nil {
			return err
		}
		if message.Len() > len(buffer) {
			return fmt.Errorf("%w: the message has %d bytes, and the buffer %d", io.ErrShortBuffer, message.Len(), len(buffer))
		}
		n = copy(buffer, message.Bytes())
		l.consume()
		if f.port.blankFill {
			blank := byte(' ')
			if l.characterSet == api.CharacterSet_CHARACTER_SET_EBCDIC {
				blank = 0x40
			}
			for ; n < min(len(buffer), l.maxRecordSize); n++ {
				buffer[n] = blank
			}
		}
		return nil
	})
	return n, err
}

// TryRead is Read with DONTWAIT: it fails with ErrNoData rather than wait.
func (f *Subfile) TryRead(ctx context.Context) (message []byte, err error) {
	err = f.try(ctx, ErrNoData, func(l *lane) error {
		switch {
		case l.peek() != nil:
			message = l.take()
			return nil
		case l.readErr != nil:
			return l.readErr
		}
		l.askForInput()
		return ErrNoData
	})
	return message, err
}

// Write queues a message, which may be empty, and waits while the subfile is
// full. Flush and Close tell whether it arrived.
func (f *Subfile) Write(ctx context.Context, message []byte) error {
	return f.withLane(ctx, func(l *lane) error {
		_, err := l.write(ctx.Done(), message, false)
		return err
	})
}

// TryWrite is Write with DONTWAIT: it fails with ErrNoBuffer rather than wait.
func (f *Subfile) TryWrite(ctx context.Context, message []byte) error {
	return f.try(ctx, ErrNoBuffer, func(l *lane) error {
		l.asked = false // an earlier request may have been for less
		sent, err := l.tryWrite(message)
		if f.noBuffer = !sent && err == nil; f.noBuffer {
			return ErrNoBuffer
		}
		return err
	})
}

// Flush waits until the other host has acknowledged all that was written.
func (f *Subfile) Flush(ctx context.Context) error {
	return outcomeError(f.port.session.rpc.Flush(ctx, f.handle()))
}

// Close ends the dialog, and returns nil only when the other host has
// acknowledged all that was written. If input is unread, the other program sees
// ErrAborted in place of io.EOF. A context that ends aborts the dialog.
func (f *Subfile) Close(ctx context.Context) error {
	return f.port.close(ctx, f.index, api.CloseOption_CLOSE_OPTION_WAIT)
}

// StartClose is Close with DONTWAIT. The daemon finishes the close, even after
// the program has ended.
func (f *Subfile) StartClose(ctx context.Context) error {
	return f.port.close(ctx, f.index, api.CloseOption_CLOSE_OPTION_DONT_WAIT)
}

// Abort ends the dialog at once, and the other program sees ErrAborted. After
// Close it does nothing, so it suits a defer.
func (f *Subfile) Abort() {
	if !f.port.detach(f.index, f.port.sole) {
		return
	}
	f.port.abort(f.index)
	if f.port.sole {
		f.port.session.release(f.port.number)
	}
}

// Wait waits until one of the events has happened, and returns which.
func (f *Subfile) Wait(ctx context.Context, events Events) (Events, error) {
	return f.port.wait(ctx, f.index, events)
}

// Status returns the subfile's attributes and state, and resets its ChangeEvent.
func (f *Subfile) Status(ctx context.Context) (*api.SubfileStatus, error) {
	status, err := f.port.session.rpc.GetSubfile(ctx, f.handle())
	if err != nil {
		return nil, err
	}
	f.port.session.mu.Lock()
	defer f.port.session.mu.Unlock()
	if f.noBuffer && status.GetError() == api.SubfileError_SUBFILE_ERROR_NONE {
		status.Error = api.SubfileError_SUBFILE_ERROR_NO_BUFFER
	}
	return status, nil
}

// SetPeer gives a closed subfile its own Host, YourName and YourUsercode.
func (f *Subfile) SetPeer(ctx context.Context, host, yourName, yourUsercode string) error {
	return f.set(ctx, &api.SubfileAttributes{Host: &host, YourName: &yourName, YourUsercode: &yourUsercode})
}

// SetMaxCensus changes how many messages may be unread before the writer has to wait.
func (f *Subfile) SetMaxCensus(ctx context.Context, messages int) error {
	if err := checkCount("MaxCensus", messages); err != nil {
		return err
	}
	return f.set(ctx, &api.SubfileAttributes{MaxCensus: new(uint32(messages))})
}

// SetCompression switches compression for later writes. It stays off unless both
// hosts allow it, as Status shows.
func (f *Subfile) SetCompression(ctx context.Context, on bool) error {
	return f.set(ctx, &api.SubfileAttributes{Compression: &on})
}

func (f *Subfile) set(ctx context.Context, change *api.SubfileAttributes) error {
	return outcomeError(f.port.session.rpc.SetSubfile(ctx, &api.SetSubfileRequest{Port: f.port.number, Subfile: uint32(f.index), Attributes: change}))
}

func (f *Subfile) handle() *api.SubfileHandle {
	return &api.SubfileHandle{Port: f.port.number, Subfile: uint32(f.index)}
}
