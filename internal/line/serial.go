package line

import (
	"errors"
	"fmt"
	"io"
	"os"
	"sync"
	"syscall"
	"time"

	"go.bug.st/serial"
	"golang.org/x/sys/unix"

	"github.com/openbna/bna/internal/config"
)

const (
	// serialLead is the line time that a write may leave in the driver, whose
	// queue would otherwise hold seconds of a slow line.
	serialLead = 20 * time.Millisecond
	// serialLinger is how long the last bytes have to leave a closing port.
	serialLinger = 50 * time.Millisecond
)

// serialPort is an open serial device. The library sets it up and works its
// control lines. Data goes through a second, non-blocking descriptor, because
// the library's writes cannot be interrupted.
type serialPort struct {
	config  config.Line
	file    *os.File
	control serial.Port

	stopped  chan struct{} // closed when writers must give up
	stopOnce sync.Once
}

func openSerial(c config.Line) (*serialPort, error) {
	file, err := os.OpenFile(c.Device, os.O_RDWR|syscall.O_NOCTTY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return nil, explainSerial(err, c)
	}
	p := &serialPort{config: c, file: file, stopped: make(chan struct{})}
	if err := p.setUp(); err != nil {
		p.Close()
		return nil, explainSerial(err, c)
	}
	return p, nil
}

func (p *serialPort) setUp() error {
	// Unlike the terminal's exclusive mode, a lock binds root as well.
	if err := p.withDescriptor(func(fd int) error { return unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB) }); err != nil {
		return err
	}
	control, err := serial.Open(p.config.Device, &serial.Mode{BaudRate: int(p.config.EffectiveSpeed()), DataBits: 8})
	if err != nil {
		return err
	}
	p.control = control
	if _, err := control.GetModemStatusBits(); err != nil {
		// A pseudo-terminal would stay exclusive after this process was killed.
		_ = p.withDescriptor(func(fd int) error { return unix.IoctlSetInt(fd, unix.TIOCNXCL, 0) })
	}
	if p.config.RTSCTS {
		if err := p.withDescriptor(enableFlowControl); err != nil {
			return err
		}
	}
	return control.ResetInputBuffer()
}

func enableFlowControl(fd int) error {
	settings, err := unix.IoctlGetTermios(fd, getTermios)
	if err != nil {
		return err
	}
	settings.Cflag |= unix.CRTSCTS
	return unix.IoctlSetTermios(fd, setTermios, settings)
}

// withDescriptor avoids File.Fd, which could make the descriptor blocking.
func (p *serialPort) withDescriptor(use func(fd int) error) error {
	raw, err := p.file.SyscallConn()
	if err != nil {
		return err
	}
	if closed := raw.Control(func(fd uintptr) { err = use(int(fd)) }); closed != nil {
		return closed
	}
	return err
}

func explainSerial(err error, c config.Line) error {
	why := err.Error()
	var library *serial.PortError
	switch {
	case errors.Is(err, os.ErrNotExist):
		why = "there is no such device; check DEVICE, and that the adapter is plugged in"
	case errors.Is(err, os.ErrPermission):
		why = "permission denied; add the daemon's account to the device's group, often dialout"
	case isAny(err, syscall.EBUSY, syscall.EWOULDBLOCK):
		why = "another station or program is using it"
	case errors.Is(err, syscall.EISDIR), errors.As(err, &library) && library.Code() == serial.InvalidSerialPort:
		why = fmt.Sprintf("it is not a serial port, or not one that can run at SPEED=%d", c.EffectiveSpeed())
	}
	return explainf(err, "cannot open %s: %s", c.Device, why)
}

func (p *serialPort) explain(err error) error {
	if isAny(err, io.EOF, syscall.EIO, syscall.ENXIO, syscall.ENODEV) {
		return explainf(ErrHungUp, "%s has gone: it was unplugged, or the other side of a pseudo-terminal closed", p.config.Device)
	}
	return err
}

func (p *serialPort) Read(into []byte) (int, error) {
	n, err := p.file.Read(into)
	return n, p.explain(err)
}

// Write returns when the bytes have nearly left.
func (p *serialPort) Write(data []byte) (int, error) {
	n, err := p.file.Write(data)
	for err == nil {
		wait := p.config.TransmitTime(p.unsent()) - serialLead
		if wait <= 0 || !pause(p.stopped, max(wait, serialLead/2)) {
			break
		}
	}
	return n, p.explain(err)
}

// unsent returns how many bytes the driver holds; none if it will not say.
func (p *serialPort) unsent() (n int) {
	_ = p.withDescriptor(func(fd int) (err error) {
		n, err = unix.IoctlGetInt(fd, unix.TIOCOUTQ)
		return err
	})
	return n
}

// carrier reports whether the port has a DCD line and it is raised.
func (p *serialPort) carrier() bool {
	status, err := p.control.GetModemStatusBits()
	return err == nil && status.DCD
}

// interrupt makes Read and Write give up.
func (p *serialPort) interrupt() {
	p.stopOnce.Do(func() { close(p.stopped) })
	_ = p.file.SetDeadline(time.Unix(1, 0))
}

func (p *serialPort) Close() error {
	p.interrupt()
	if p.control != nil {
		// The driver would hold up the close until its queue was empty.
		if p.unsent() > 0 {
			time.Sleep(serialLinger)
			_ = p.control.ResetOutputBuffer()
		}
		p.control.Close()
	}
	return p.file.Close()
}
