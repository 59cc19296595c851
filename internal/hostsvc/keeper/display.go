package keeper

import (
	"bufio"
	"bytes"
	"math/rand/v2"
	"os"
	"strconv"
	"syscall"
	"time"
)

// display is a named pipe that only the program's account can write. It has a
// name, so that the program starts with no descriptor beyond its three streams.
type display struct {
	path           string
	reader, holder *os.File // holder keeps the pipe open between writers
	forwarded      chan struct{}
}

// openDisplay falls back to the null device on a machine with no usable /tmp.
// The daemon's own TMPDIR might be closed to the program's account.
func openDisplay(account *syscall.Credential) *display {
	d := &display{path: "/tmp/bna-display-" + strconv.FormatUint(rand.Uint64(), 36), forwarded: make(chan struct{})}
	if syscall.Mkfifo(d.path, 0o600) != nil {
		return &display{path: os.DevNull}
	}
	fd, err := syscall.Open(d.path, syscall.O_RDONLY|syscall.O_NONBLOCK|syscall.O_NOFOLLOW|syscall.O_CLOEXEC, 0)
	if err == nil {
		_ = syscall.SetNonblock(fd, false) // not every system can poll a named pipe
		d.reader = os.NewFile(uintptr(fd), d.path)
		d.holder, err = os.OpenFile(d.path, os.O_WRONLY|syscall.O_NOFOLLOW, 0)
	}
	if err == nil && account != nil {
		err = d.reader.Chown(int(account.Uid), int(account.Gid))
	}
	if err != nil {
		_ = os.Remove(d.path)
		return &display{path: os.DevNull}
	}
	return d
}

func (d *display) forward(to func(line string)) {
	if d.reader == nil {
		return
	}
	go func() {
		defer close(d.forwarded)
		lines := bufio.NewReaderSize(d.reader, MaxDisplay)
		for {
			line, _, err := lines.ReadLine()
			if err != nil {
				return
			}
			if line = bytes.TrimSpace(line); len(line) > 0 {
				to(string(line))
			}
		}
	}()
}

// drain waits for the last lines, but not for a stranger who holds the pipe open.
func (d *display) drain() {
	if d.reader != nil {
		_ = d.holder.Close()
		select {
		case <-d.forwarded:
		case <-time.After(Grace):
		}
	}
}

func (d *display) remove() {
	if d.reader != nil {
		_ = os.Remove(d.path)
	}
}
