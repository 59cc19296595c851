package telnet

import (
	"bytes"
	"errors"
	"io"
	"net"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/line/serial"
)

// recorded is a connection whose other end says a fixed thing.
type recorded struct {
	net.Conn
	in  io.Reader
	out bytes.Buffer
}

func (r *recorded) Read(p []byte) (int, error)  { return r.in.Read(p) }
func (r *recorded) Write(p []byte) (int, error) { return r.out.Write(p) }
func (*recorded) SetDeadline(time.Time) error   { return nil }

var names = strings.NewReplacer("IAC ", "\xff", "WILL ", "\xfb", "WONT ", "\xfc", "DONT ", "\xfe", "DO ", "\xfd",
	"SB ", "\xfa", "SE ", "\xf0", "BRK ", "\xf3", "IP ", "\xf4", "NOP ", "\xf1",
	"BINARY ", "\x00", "ECHO ", "\x01", "SGA ", "\x03", "NAWS ", "\x1f", "COM ", "\x2c")

func saying(text string) *recorded { return &recorded{in: strings.NewReader(names.Replace(text))} }

func transcribe(c *Conn) string {
	var text strings.Builder
	for p := make([]byte, 64); ; {
		n, err := c.Read(p)
		text.Write(p[:n])
		switch {
		case errors.Is(err, serial.ErrBreak):
			text.WriteString("<brk>")
		case errors.Is(err, serial.ErrParity):
			text.WriteString("<bad>")
		case err != nil:
			return text.String()
		}
	}
}

func TestConversations(t *testing.T) {
	const noGoAhead = "IAC WILL SGA IAC DO SGA "
	const binary = "IAC WILL BINARY IAC DO BINARY " + noGoAhead
	for name, c := range map[string]struct {
		options           Options
		heard, read, said string
	}{
		"text":            {Options{}, "a\r\nb\r\x00c\nIAC IAC ", "a\rb\rc\n\xff", noGoAhead + "\r\x00IAC IAC \r\n"},
		"binary":          {Options{Binary: true}, binary + "a\r\n\r\x00", "a\r\n\r\x00", binary + "\rIAC IAC \r\n"},
		"binary, refused": {Options{Binary: true}, "IAC WONT BINARY IAC DONT BINARY \r\x00", "\r", binary + "\r\x00IAC IAC \r\n"},
		"breaks":          {Options{}, "aIAC BRK bIAC NOP IAC IP ", "a<brk>b<brk>", noGoAhead + "\r\x00IAC IAC \r\n"},
		"other options": {
			Options{Echo: true}, "IAC DO ECHO IAC DO ECHO IAC WILL NAWS IAC WONT NAWS IAC SB NAWS \x00IAC IAC \x00\x18IAC SE a", "a",
			noGoAhead + "IAC WILL ECHO IAC DONT NAWS \r\x00IAC IAC \r\n",
		},
	} {
		far := saying(c.heard)
		conn := New(far, c.options)
		if got := transcribe(conn); got != c.read {
			t.Errorf("%s: read %q, want %q", name, got, c.read)
		}
		if _, _ = conn.Write([]byte("\r\xff\r\n")); far.out.String() != names.Replace(c.said) {
			t.Errorf("%s: said %q, want %q", name, far.out.String(), names.Replace(c.said))
		}
	}
}

func TestAnEndlessSubnegotiationIsNotKept(t *testing.T) {
	conn := New(saying("IAC SB NAWS "+strings.Repeat("x", 1000)+"IAC SE a"), Options{})
	if got := transcribe(conn); got != "a" || len(conn.reader.sub) > maxSub {
		t.Errorf("read %q, and kept %d bytes", got, len(conn.reader.sub))
	}
}

func TestComPort(t *testing.T) {
	const confirmation = "IAC DO COM staleIAC SB COM \x65\x00\x00\x04\xb0IAC SE IAC SB COM \x66\x08IAC SE " +
		"IAC SB COM \x67\x03IAC SE IAC SB COM \x68\x02IAC SE "
	line := config.Line{Dial: "rfc2217://server:1", Speed: 1200, Parity: config.ParityEven, StopBits: 2, RTSCTS: true}
	far := saying(confirmation + "aIAC SB COM \x6a\x10IAC SE IAC SB COM \x6a\x04IAC SE bIAC SB COM \x6b\x80IAC SE ")
	conn, err := ComPort(t.Context(), far, line)
	if err != nil {
		t.Fatal(err)
	}
	if got := transcribe(conn); got != "a<brk>b<bad>" || !conn.Carrier() {
		t.Errorf("read %q, with carrier %v", got, conn.Carrier())
	}
	_ = conn.SetDTR(false)
	for _, want := range []string{"\x01\x00\x00\x04\xb0", "\x02\x08", "\x03\x03", "\x04\x02", "\x05\x03", "\x05\x09"} {
		if !strings.Contains(far.out.String(), names.Replace("IAC SB COM "+want+"IAC SE ")) {
			t.Errorf("it never said % X", want)
		}
	}

	line.Speed = 9600
	for words, said := range map[string]string{"SPEED=9600": confirmation, "refuses RFC 2217": "IAC DONT COM "} {
		if _, err := ComPort(t.Context(), saying(said), line); err == nil || !strings.Contains(err.Error(), words) {
			t.Errorf("got %v, want %q", err, words)
		}
	}
}

func FuzzRead(f *testing.F) {
	f.Add([]byte(names.Replace("a\r\nIAC WONT BINARY \r\x00IAC SB COM \x6a\x10IAC SE IAC BRK ")))
	f.Fuzz(func(t *testing.T, heard []byte) {
		whole := New(&recorded{in: bytes.NewReader(heard)}, Options{Binary: true})
		piecemeal := New(&recorded{in: iotest.OneByteReader(bytes.NewReader(heard))}, Options{Binary: true})
		whole.com.confirmed, piecemeal.com.confirmed = map[byte]uint32{}, map[byte]uint32{}
		if a, b := transcribe(whole), transcribe(piecemeal); a != b {
			t.Errorf("%q whole, %q in pieces", a, b)
		}
		if got := transcribe(New(&recorded{in: bytes.NewReader(appendData(nil, heard, true))}, Options{Binary: true})); got != string(heard) {
			t.Errorf("%q came back as %q", heard, got)
		}
	})
}
