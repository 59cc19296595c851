package process

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"os"
	"strings"
	"syscall"

	"github.com/creack/pty"
	"golang.org/x/sys/unix"

	"github.com/openbna/bna/api/hostpb"
	"github.com/openbna/bna/internal/files/fault"
)

const (
	maxTerminalType = 64
	maxLastError    = 512 // bytes
	endOfFileKey    = 0x04
)

// openStreams returns the program's ends of its three streams, and keeps ours.
func (p *Process) openStreams(spec Spec) (theirs []*os.File, err error) {
	if spec.Terminal != nil {
		return p.openTerminal(spec)
	}
	read, feed, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	p.input = &input{WriteCloser: feed, queue: feed}
	p.Input, p.files, theirs = p.input, append(p.files, feed), append(theirs, read)
	for _, stream := range []*io.Reader{&p.Output, &p.Errors} {
		if stream == &p.Errors && spec.MergeErrors {
			return append(theirs, theirs[1]), nil
		}
		drain, output, err := os.Pipe()
		if err != nil {
			return theirs, err
		}
		*stream, p.files, theirs = outputReader{drain}, append(p.files, drain), append(theirs, output)
	}
	return theirs, nil
}

func (p *Process) openTerminal(spec Spec) ([]*os.File, error) {
	master, slave, err := pty.Open()
	if err != nil {
		return nil, err
	}
	defer master.Close()
	theirs := []*os.File{slave, slave, slave}
	// The library's file blocks, and so could not be interrupted.
	fd, err := unix.FcntlInt(master.Fd(), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return theirs, err
	}
	err = unix.SetNonblock(fd, true)
	p.terminal = os.NewFile(uintptr(fd), "pseudo-terminal")
	// Only the program's end can tell how much input is unread, so a copy stays open.
	fd, copyErr := unix.FcntlInt(slave.Fd(), unix.F_DUPFD_CLOEXEC, 0)
	p.input = &input{WriteCloser: &keyboard{file: p.terminal}, queue: os.NewFile(uintptr(fd), "pseudo-terminal")}
	p.Input, p.Output, p.files = p.input, outputReader{p.terminal}, append(p.files, p.terminal, p.input.queue)
	err = cmp.Or(err, copyErr, spec.Account.Give(slave), setModes(slave, spec.Terminal), p.Resize(spec.Terminal.GetWindow()))
	if err == nil && spec.Prepare != nil {
		err = spec.Prepare(p.terminal, p.input.queue)
	}
	return theirs, err
}

func setModes(slave *os.File, terminal *hostpb.Terminal) error {
	return Control(slave, func(fd int) error {
		modes, err := unix.IoctlGetTermios(fd, GetTermios)
		if err != nil {
			return err
		}
		modes.Iflag |= unix.IUTF8
		if terminal.GetNoEcho() {
			modes.Lflag &^= unix.ECHO
		}
		return unix.IoctlSetTermios(fd, SetTermios, modes)
	})
}

// terminalType keeps TERM from naming a path, which curses would open.
func terminalType(terminal *hostpb.Terminal) string {
	const allowed = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-+._"
	name := terminal.GetType()
	if name == "" || name[0] == '.' || len(name) > maxTerminalType || strings.Trim(name, allowed) != "" {
		return "dumb"
	}
	return name
}

// Resize sets the size of the program's terminal.
func (p *Process) Resize(window *hostpb.Window) error {
	if p.terminal == nil {
		return fault.New(fault.Invalid, "%s has no terminal", p.title)
	}
	const most = 1 << 12
	size := &unix.Winsize{Row: uint16(min(cmp.Or(window.GetRows(), 24), most)), Col: uint16(min(cmp.Or(window.GetColumns(), 80), most))}
	return Control(p.terminal, func(fd int) error { return unix.IoctlSetWinsize(fd, unix.TIOCSWINSZ, size) })
}

// Break interrupts the foreground of the program's terminal, whatever its modes,
// or else the program.
func (p *Process) Break() error {
	if p.terminal == nil {
		return p.Signal(syscall.SIGINT)
	}
	return Control(p.terminal, func(fd int) error { return unix.IoctlSetInt(fd, unix.TIOCSIG, int(syscall.SIGINT)) })
}

// Control uses a file's descriptor without making it block, as File.Fd could.
func Control(file *os.File, use func(fd int) error) error {
	raw, err := file.SyscallConn()
	if err != nil {
		return err
	}
	return cmp.Or(raw.Control(func(fd uintptr) { err = use(int(fd)) }), err)
}

// keyboard is a terminal's input, on which the end of file is a key.
type keyboard struct {
	file    *os.File
	midLine bool
}

func (k *keyboard) Write(data []byte) (int, error) {
	if len(data) > 0 {
		k.midLine = data[len(data)-1] != '\n' && data[len(data)-1] != '\r'
	}
	return k.file.Write(data)
}

func (k *keyboard) Close() error {
	keys := []byte{endOfFileKey}
	if k.midLine {
		keys = append(keys, endOfFileKey) // the first only ends the line
	}
	k.midLine = false
	_, err := k.file.Write(keys)
	return err
}

// LastError reads Errors to its end, and returns the end of its last line for a report.
func (p *Process) LastError() string {
	var tail []byte
	for buffer := make([]byte, 4096); ; {
		n, err := p.Errors.Read(buffer)
		tail = append(tail, buffer[:n]...)
		if tail = tail[max(0, len(tail)-maxLastError):]; err != nil {
			tail = bytes.TrimSpace(tail)
			return string(tail[bytes.LastIndexByte(tail, '\n')+1:])
		}
	}
}

// outputReader ends with the program, even if a stranger holds the other end.
type outputReader struct{ file *os.File }

func (r outputReader) Read(into []byte) (int, error) {
	n, err := r.file.Read(into)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		// The program has ended, so all that it wrote can be had without waiting.
		err = Control(r.file, func(fd int) (err error) {
			n, err = unix.Read(fd, into)
			return err
		})
	}
	if err != nil || n == 0 && len(into) > 0 {
		return 0, io.EOF // a terminal ends with EIO
	}
	return n, nil
}
