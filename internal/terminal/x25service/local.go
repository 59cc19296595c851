package x25service

import (
	"cmp"
	"context"
	"os"
	"sync/atomic"
	"syscall"
	"time"
	"unicode/utf8"

	"golang.org/x/sys/unix"

	"github.com/openbna/bna/internal/hostsvc/process"
	"github.com/openbna/bna/internal/wakeup"
	"github.com/openbna/bna/internal/wire/x29"
)

const (
	// maxLine is the longest line that is held for editing. A longer one reaches
	// the program in parts.
	maxLine = 1000
	// No event says that the program has read its input, so that is polled at these intervals.
	firstPoll, slowestPoll = 50 * time.Microsecond, 200 * time.Millisecond
)

// local is a program on a pseudo-terminal with external processing: the kernel
// neither echoes nor edits, and reports each change of the modes. The PAD does
// most of that work, and Signal and Type do the rest.
type local struct {
	process       *process.Process
	master, slave *os.File
	line          []byte
	typing        context.Context // in which line was typed

	// X25AM knows a Return whatever its parity bit. With detectParity so does this, and from
	// the first such Return it sets hasParity and strips the bit.
	detectParity bool
	hasParity    atomic.Bool
}

func startLocal(ctx context.Context, spec process.Spec, detectParity bool) (program, error) {
	l := &local{detectParity: detectParity}
	spec.Prepare = l.prepare
	var err error
	if l.process, err = process.Start(ctx, spec); err != nil {
		return nil, err
	}
	return l, nil
}

func (l *local) prepare(master, slave *os.File) error {
	l.master, l.slave = master, slave
	err := process.Control(slave, func(fd int) error {
		modes, err := unix.IoctlGetTermios(fd, process.GetTermios)
		if err != nil {
			return err
		}
		modes.Lflag |= unix.EXTPROC
		return unix.IoctlSetTermios(fd, process.SetTermios, modes)
	})
	return cmp.Or(err, process.Control(master, func(fd int) error { return unix.IoctlSetPointerInt(fd, unix.TIOCPKT, 1) }))
}

// Read strips the byte that tells output from a change of the terminal's modes.
func (l *local) Read(into []byte) (int, error) {
	n, err := l.process.Output.Read(into)
	if err != nil || into[0] != unix.TIOCPKT_DATA {
		return 0, err
	}
	return copy(into, into[1:n]), nil
}

// modes returns none if the terminal has gone.
func (l *local) modes() *unix.Termios {
	var modes *unix.Termios
	_ = process.Control(l.master, func(fd int) (err error) {
		modes, err = unix.IoctlGetTermios(fd, process.GetTermios)
		return err
	})
	return cmp.Or(modes, &unix.Termios{})
}

func (l *local) Parameters() []x29.Parameter { return parametersFor(l.modes()) }

func (l *local) Type(ctx context.Context, data []byte) error {
	if l.typing != ctx { // a break has come between
		l.typing, l.line = ctx, nil
	}
	modes := l.modes()
	for _, c := range data {
		if c = l.withoutParity(modes, c); !external(modes) {
			l.line = append(l.line, c)
		} else if l.key(ctx, modes, c) {
			modes = l.modes()
		}
	}
	if !external(modes) || modes.Lflag&unix.ICANON == 0 {
		l.deliver()
	}
	return nil
}

// EndInput passes on a line that had no end.
func (l *local) EndInput(context.Context, bool) {
	if len(l.line) > 0 {
		l.deliverLine(l.typing)
	}
}

// withoutParity returns a key without its parity bit, if the caller is known to send one.
func (l *local) withoutParity(modes *unix.Termios, c byte) byte {
	if l.detectParity && !l.hasParity.Load() && modes.Lflag&unix.ICANON != 0 && endsWithParityReturn(append(l.line, c)) {
		l.hasParity.Store(true)
		sevenBits(l.line)
	}
	if l.hasParity.Load() {
		c &= 0x7F
	}
	return c
}

// key does for one character what the kernel would, and reports whether it has
// waited for the program.
func (l *local) key(ctx context.Context, modes *unix.Termios, c byte) (waited bool) {
	is := func(index int) bool { return c == modes.Cc[index] && c != disabledKey }
	switch {
	case c == '\r' && modes.Iflag&unix.IGNCR != 0:
		return false
	case c == '\r' && modes.Iflag&unix.ICRNL != 0:
		c = '\n'
	case c == '\n' && modes.Iflag&unix.INLCR != 0:
		c = '\r'
	}
	switch {
	case modes.Lflag&unix.ICANON == 0:
		l.line = append(l.line, c)
	case is(unix.VERASE): // from a PAD that does not edit
		_, size := utf8.DecodeLastRune(l.line)
		l.line = l.line[:len(l.line)-size]
	case is(unix.VKILL):
		l.line = nil
	default:
		// The kernel gives an end of file for that character when it is alone.
		if !is(unix.VEOF) || len(l.line) == 0 {
			l.line = append(l.line, c)
		}
		if c == '\n' || is(unix.VEOL) || is(unix.VEOF) || len(l.line) >= maxLine {
			l.deliverLine(ctx)
			return true
		}
	}
	return false
}

func (l *local) deliver() {
	if len(l.line) > 0 {
		_, _ = l.process.Input.Write(l.line) // a program need not read its input
		l.line = l.line[:0]
	}
}

// deliverLine waits until the last line has been read. With external processing
// the kernel keeps no line ends, and one read would take them all.
func (l *local) deliverLine(ctx context.Context) {
	for pause := firstPoll; l.process.Unread() > 0 && ctx.Err() == nil; pause = min(2*pause, slowestPoll) {
		wakeup.Sleep(ctx, pause)
	}
	if ctx.Err() == nil {
		l.deliver()
	}
}

func (l *local) Signal(data []byte, discard func()) []byte {
	if l.hasParity.Load() {
		sevenBits(data)
	}
	modes, rest := l.modes(), data
	if !external(modes) || modes.Lflag&unix.ISIG == 0 {
		return data
	}
	signals := map[byte]syscall.Signal{modes.Cc[unix.VINTR]: syscall.SIGINT, modes.Cc[unix.VQUIT]: syscall.SIGQUIT, modes.Cc[unix.VSUSP]: syscall.SIGTSTP}
	for i, c := range data {
		if signal, special := signals[c]; special && c != disabledKey {
			discard()
			l.signal(signal)
			rest = data[i+1:]
		}
	}
	return rest
}

func (l *local) Break() { l.signal(syscall.SIGINT) }

// signal fails only when the program has ended.
func (l *local) signal(signal syscall.Signal) {
	_ = process.Control(l.slave, flushTerminal)
	_ = process.Control(l.master, func(fd int) error { return unix.IoctlSetInt(fd, unix.TIOCSIG, int(signal)) })
}

func (l *local) HangUp(ctx context.Context, fed <-chan struct{}) string {
	return hangUp(ctx, l.process, fed)
}
