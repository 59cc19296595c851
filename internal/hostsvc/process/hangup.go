package process

import (
	"context"
	"io"
	"os"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// ReadTimeout is how long a program may read nothing before a hang-up stops
	// waiting for it.
	ReadTimeout = 10 * time.Second
	// settleTime lets a program act on the last input that it read.
	settleTime = 500 * time.Millisecond
	// No event says that input was read, so a hang-up looks at this interval.
	pollInterval = 20 * time.Millisecond
)

// input is a program's input, which remembers what a hang-up needs to know.
type input struct {
	io.WriteCloser
	// queue holds what is unread: the pipe, or the program's end of its terminal.
	queue     *os.File
	lastWrite atomic.Pointer[time.Time]
	// atClose is what was unread when a pipe was closed, after which nothing can be asked of it.
	atClose atomic.Int64
}

func (in *input) Close() error {
	in.atClose.Store(int64(in.unread()))
	return in.WriteCloser.Close()
}

func (in *input) Write(data []byte) (int, error) {
	n, err := in.WriteCloser.Write(data)
	in.lastWrite.Store(new(time.Now()))
	return n, err
}

// Unread returns how many bytes of input the program could read now.
func (p *Process) Unread() int { return p.input.unread() }

func (in *input) unread() int {
	bytes := int(in.atClose.Load())
	_ = Control(in.queue, func(fd int) (err error) {
		// Linux passes on what was written to a pseudo-terminal a moment later, or at a poll.
		_, _ = unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, 0)
		bytes, err = unix.IoctlGetInt(fd, countUnread)
		return err
	})
	return bytes
}

// HangUp terminates a program whose user has gone, but first lets it read what the
// user sent. The caller closes fed when it has written the last of that to Input,
// and goes on reading the output. The wait ends early if ctx does, or if the program
// reads nothing for ReadTimeout.
func (p *Process) HangUp(ctx context.Context, fed <-chan struct{}) {
	read := p.awaitReading(ctx, fed)
	if keys, ok := p.input.WriteCloser.(*keyboard); ok && read && keys.midLine && p.localModes()&(unix.ICANON|unix.EXTPROC) == unix.ICANON {
		_, _ = p.input.Write([]byte{endOfFileKey}) // the terminal holds half a line until this key
		read = p.awaitReading(ctx, fed)
	}
	p.Terminate("its parent or the connection was lost")
	if read && p.localModes()&unix.ICANON != 0 {
		_, _ = p.terminal.Write([]byte{endOfFileKey}) // a program that ignores SIGHUP can then finish
	}
}

// localModes returns the c_lflag of the program's terminal, or 0 if it has none.
func (p *Process) localModes() (flags uint64) {
	_ = Control(p.terminal, func(fd int) error {
		modes, err := unix.IoctlGetTermios(fd, GetTermios)
		if err == nil {
			flags = uint64(modes.Lflag)
		}
		return err
	})
	return flags
}

// awaitReading reports whether the program read all of its input and is still running.
func (p *Process) awaitReading(ctx context.Context, fed <-chan struct{}) bool {
	look := time.NewTicker(pollInterval)
	defer look.Stop()
	began, lastUnread := time.Now(), 0
	for moved := (time.Time{}); ; {
		unread := p.Unread()
		if unread != lastUnread {
			lastUnread, moved = unread, time.Now()
		}
		if written := p.input.lastWrite.Load(); written != nil && written.After(moved) {
			moved = *written
		}
		switch still := time.Since(moved); {
		case fed == nil && unread == 0 && still >= settleTime:
			return true
		case min(still, time.Since(began)) >= ReadTimeout:
			return false
		}
		select {
		case <-fed:
			fed = nil
		case <-look.C:
		case <-p.done:
			return false
		case <-ctx.Done():
			return false
		}
	}
}
