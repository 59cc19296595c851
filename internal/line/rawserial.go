package line

import (
	"io"
	"time"

	"github.com/openbna/bna/internal/config"
)

// breakTime is long enough to be a break at any speed.
const breakTime = 250 * time.Millisecond

// Serial is a serial port with no framing, as a terminal uses it. Close
// interrupts Read and Write.
type Serial struct {
	io.ReadWriteCloser
	port *serialPort
}

// OpenSerial opens the port in DEVICE.
func OpenSerial(c config.Line) (*Serial, error) {
	port, err := openSerial(c)
	if err != nil {
		return nil, err
	}
	return &Serial{port, port}, nil
}

// Break holds the line at space. It must not be called during or after Close.
func (s *Serial) Break() error { return s.port.control.Break(breakTime) }
