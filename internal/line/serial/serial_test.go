package serial

import (
	"bytes"
	"errors"
	"io"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"golang.org/x/sys/unix"

	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/line/linetest"
)

// transcribe reads to the end, and shows a break as <brk> and damage as <bad>.
func transcribe(read func([]byte) (int, error), size int) string {
	var text strings.Builder
	for p := make([]byte, size); ; {
		n, err := read(p)
		text.Write(p[:n])
		switch {
		case errors.Is(err, ErrBreak):
			text.WriteString("<brk>")
		case errors.Is(err, ErrParity):
			text.WriteString("<bad>")
		case err != nil:
			return text.String()
		}
	}
}

func unmarked(from io.Reader) func([]byte) (int, error) {
	var in input
	var marks markDecoder
	return func(p []byte) (n int, err error) {
		in.fill(from)
		if n, err = marks.decode(p, &in); err == nil {
			err = in.due()
		}
		return n, err
	}
}

func TestDriverMarks(t *testing.T) {
	const marked = "a\xff\xffb\xff\x00\x00c\xff\x00d\xffe\x00"
	if got, want := transcribe(unmarked(strings.NewReader(marked)), 64), "a\xffb<brk>cd<bad>\xff<bad>e\x00"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func FuzzDriverMarks(f *testing.F) {
	f.Add([]byte("a\xff\xff\xff\x00\x00\xff\x00d"))
	f.Fuzz(func(t *testing.T, marked []byte) {
		whole := transcribe(unmarked(bytes.NewReader(marked)), 64)
		if piecemeal := transcribe(unmarked(iotest.OneByteReader(bytes.NewReader(marked))), 1); piecemeal != whole {
			t.Errorf("%q in pieces, %q whole", piecemeal, whole)
		}
	})
}

type loop struct {
	Port
	wire bytes.Buffer
}

func (l *loop) Read(p []byte) (int, error)  { return l.wire.Read(p) }
func (l *loop) Write(p []byte) (int, error) { return l.wire.Write(p) }

func TestSevenBitsOnTheWire(t *testing.T) {
	for parity, want := range map[config.Parity]string{
		config.ParityEven: "\x41\xc3", config.ParityOdd: "\xc1\x43", config.ParityMark: "\xc1\xc3",
		config.ParitySpace: "\x41\x43", config.ParityNone: "\x41\x43",
	} {
		l := new(loop)
		port := WithFormat(l, config.Line{CharacterSize: 7, Parity: parity})
		if _, _ = port.Write([]byte("A\xc3")); l.wire.String() != want {
			t.Errorf("%s: sent %q, want %q", parity, l.wire.String(), want)
		}
		l.wire.Bytes()[0] ^= 0x80
		read := "A<bad>C"
		if parity == config.ParityNone {
			read = "AC"
		}
		if got := transcribe(port.Read, 64); got != read {
			t.Errorf("%s: read %q, want %q", parity, got, read)
		}
	}
}

func TestDeviceIsSetUpAndCarriesEveryByte(t *testing.T) {
	name, far := linetest.Terminal(t)
	port, err := Open(config.Line{Device: name, Speed: 1200, StopBits: 2, RTSCTS: true})
	if err != nil {
		t.Fatal(err)
	}
	defer port.Close()
	err = port.(*device).withDescriptor(func(fd int) error {
		s, err := unix.IoctlGetTermios(fd, getTermios)
		if err == nil && (s.Cflag&unix.CSTOPB == 0 || s.Cflag&unix.CRTSCTS == 0 || s.Iflag&unix.PARMRK == 0) {
			t.Errorf("the port is set to %+v", s)
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	if second, err := Open(config.Line{Device: name}); err == nil {
		second.Close()
		t.Error("a device that is in use was opened again")
	}
	sent := []byte{0xFF, 0, 0, 0xFF, 0xFF}
	for b := range 256 {
		sent = append(sent, byte(b))
	}
	_, _ = far.Write(sent)
	got := make([]byte, len(sent))
	if _, err := io.ReadFull(port, got); err != nil || !bytes.Equal(got, sent) {
		t.Errorf("got % X, %v", got, err)
	}
	port.Close()
	if err := port.Break(); !errors.Is(err, net.ErrClosed) {
		t.Errorf("a break after Close: %v", err)
	}
}

type wired struct {
	Port
	dcd atomic.Bool
}

func (w *wired) Carrier() bool { return w.dcd.Load() }

func TestWatchNeedsARiseBeforeAFall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, far := net.Pipe()
		defer far.Close()
		cable := &wired{Port: Stream(near)}
		port, start := Watch(cable), time.Now()
		_ = port.SetReadDeadline(start.Add(time.Hour))
		if _, err := port.Read(make([]byte, 1)); !Expired(err) || time.Since(start) != time.Hour {
			t.Errorf("with no DCD: %v after %v", err, time.Since(start))
		}
		_ = port.SetReadDeadline(start.Add(2 * time.Hour))
		cable.dcd.Store(true)
		time.AfterFunc(time.Second, func() { cable.dcd.Store(false) })
		if _, err := port.Read(make([]byte, 1)); !errors.Is(err, ErrNoCarrier) {
			t.Errorf("after DCD fell: %v", err)
		}
	})
}
