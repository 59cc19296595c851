package line

import (
	"errors"
	"io"
	"slices"
	"testing"

	"go.bug.st/serial"

	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/line/linetest"
)

// controlLines stands in for the wires that a pseudo-terminal lacks. Its modem
// hangs up when DTR drops.
type controlLines struct {
	serial.Port
	dcd bool
	dtr []bool
}

func (c *controlLines) GetModemStatusBits() (*serial.ModemStatusBits, error) {
	return &serial.ModemStatusBits{DCD: c.dcd}, nil
}

func (c *controlLines) SetDTR(raised bool) error {
	c.dtr, c.dcd = append(c.dtr, raised), c.dcd && raised
	return nil
}

func wiredCall(t *testing.T) (*modemConn, *controlLines, io.Reader) {
	device, far := linetest.Terminal(t)
	port, err := openSerial(config.Line{Device: device})
	if err != nil {
		t.Fatal(err)
	}
	wires := &controlLines{Port: port.control, dcd: true}
	port.control = wires
	return &modemConn{modem: modem{port}, hasDCD: true}, wires, far
}

func TestFallOfDCDEndsTheCall(t *testing.T) {
	t.Parallel()
	conn, wires, _ := wiredCall(t)
	defer conn.Close()
	wires.dcd = false
	_, writeErr := conn.Write([]byte("ATD1\r"))
	_, readErr := conn.Read(make([]byte, 1))
	if !errors.Is(writeErr, ErrNoCarrier) || !errors.Is(readErr, ErrNoCarrier) {
		t.Errorf("got %v and %v", writeErr, readErr)
	}
}

func TestDropOfDTRHangsUpWithoutAnEscape(t *testing.T) {
	t.Parallel()
	conn, wires, far := wiredCall(t)
	conn.Close()
	if !slices.Equal(wires.dtr, []bool{false, true}) {
		t.Errorf("DTR went %v", wires.dtr)
	}

	// What the modem hears first must be what is written next.
	port, err := openSerial(conn.port.config)
	if err != nil {
		t.Fatal(err)
	}
	defer port.Close()
	heard := make([]byte, 1)
	_, _ = port.Write([]byte("."))
	if _, err := far.Read(heard); err != nil || heard[0] != '.' {
		t.Errorf("the modem heard %q, %v", heard, err)
	}
}
