package config

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"time"
)

// Defaults and limits of lines.
const (
	defaultSpeed       = 1_000_000_000
	defaultSerialSpeed = 9600
	maxSerialSpeed     = 20_000_000
	maxModemText       = 40 // what every modem's command buffer holds

	// MaxDatagramSegment is the longest segment that fits in a UDP datagram
	// with its link header and FCS.
	MaxDatagramSegment = 65501
)

// Line describes the medium under a station.
type Line struct {
	Dial    string  `oim:"DIAL" is:"a line address" case:"keep" help:"The tcp://, tls://, udp:// or unix:// address to call."`
	Listen  string  `oim:"LISTEN" is:"a line address" case:"keep" help:"The tcp://, tls://, udp:// or unix:// address to answer on."`
	Device  string  `oim:"DEVICE" path:"true" help:"The serial port."`
	Speed   uint64  `oim:"SPEED" range:"50..1000000000000" help:"Bits per second; by default 1000000000, or 9600 on a serial port. It sets the resistance and the timers, and does not throttle."`
	Framing Framing `oim:"FRAMING" help:"How frames are marked off in a byte stream; by default LENGTH, or ASYNC on a serial port."`

	Certificate string `oim:"CERTIFICATE" path:"true" help:"This node's certificate file, for a tls:// line."`
	Key         string `oim:"KEY" path:"true" help:"The certificate's private key file."`
	Authority   string `oim:"AUTHORITY" path:"true" help:"The certificate file of the authority that signs the network's nodes."`

	Modem     bool   `oim:"MODEM" help:"A Hayes modem on the serial port dials and answers."`
	ModemInit string `oim:"MODEMINIT" case:"keep" help:"An AT command for the modem, sent after the standard ones."`
	RTSCTS    bool   `oim:"RTSCTS" help:"Use hardware flow control on the serial port."`

	Pace      bool          `oim:"PACE" help:"Hold the line to its SPEED."`
	Delay     time.Duration `oim:"DELAY" range:"0s..1m" help:"Delay each frame sent."`
	Loss      float64       `oim:"LOSS" range:"0..1" help:"The share of frames sent that are dropped, as 0.05."`
	ErrorRate float64       `oim:"ERRORRATE" range:"0..1" help:"The share of bits sent that are flipped, as 1e-5."`
}

// Framing is a way to mark off frames in a byte stream.
type Framing string

// The framings.
const (
	FramingLength Framing = "LENGTH"
	FramingAsync  Framing = "ASYNC"
	FramingSync   Framing = "SYNC"
)

// Choices lists the keywords.
func (Framing) Choices() []Framing { return []Framing{FramingLength, FramingAsync, FramingSync} }

// Address returns whichever of DIAL, LISTEN and DEVICE is set.
func (l Line) Address() string { return cmp.Or(l.Dial, l.Listen, l.Device) }

// Medium returns the kind of line; MediumNone if it has no valid address.
func (l Line) Medium() Medium {
	if l.Device != "" {
		return MediumSerial
	}
	address, _ := ParseLineAddress(l.Address())
	return address.Medium
}

// EffectiveSpeed returns SPEED, or the default for the kind of line.
func (l Line) EffectiveSpeed() uint64 {
	if l.Device != "" {
		return cmp.Or(l.Speed, defaultSerialSpeed)
	}
	return cmp.Or(l.Speed, defaultSpeed)
}

// EffectiveFraming returns FRAMING, or the default for the kind of line.
func (l Line) EffectiveFraming() Framing {
	if l.Device != "" {
		return cmp.Or(l.Framing, FramingAsync)
	}
	return cmp.Or(l.Framing, FramingLength)
}

// DefaultModulo returns the sequence numbering that suits the kind of line.
func (l Line) DefaultModulo() int {
	if l.Device != "" {
		return 8
	}
	return 128
}

// TransmitTime returns how long the line takes to send some bytes at its speed.
// A serial port adds a start bit and a stop bit to each.
func (l Line) TransmitTime(bytes int) time.Duration {
	bits := 8.0
	if l.Device != "" {
		bits = 10
	}
	return time.Duration(float64(bytes) * bits * float64(time.Second) / float64(l.EffectiveSpeed()))
}

// BeyondLoopback reports whether the line's address can reach, or be reached
// from, another machine over IP.
func (l Line) BeyondLoopback() bool {
	address, err := ParseLineAddress(l.Address())
	return err == nil && !address.Loopback()
}

// Calling returns the line as it is when it dials address.
func (l Line) Calling(address string) Line {
	l.Dial, l.Listen = address, ""
	return l
}

// SameConnection reports whether a connection made for l can go on serving m:
// they differ only in what can change on a live line.
func (l Line) SameConnection(m Line) bool { return l.fixedPart() == m.fixedPart() }

func (l Line) fixedPart() Line {
	l.Speed, l.Framing = l.EffectiveSpeed(), l.EffectiveFraming()
	if l.Device == "" {
		l.Speed = 0
	}
	l.Pace, l.Delay, l.Loss, l.ErrorRate = false, 0, 0, 0
	return l
}

// Validate reports the first attribute that is malformed or does not fit the
// others. A line with no address is valid: its station stays closed, or takes
// the address from call data.
func (l Line) Validate() error {
	if l.Dial != "" && l.Listen != "" || l.Device != "" && l.Address() != l.Device {
		return errors.New("a line takes only one of DIAL, LISTEN and DEVICE")
	}
	if !(l.Loss >= 0 && l.Loss <= 1 && l.ErrorRate >= 0 && l.ErrorRate <= 1) {
		return errors.New("LOSS and ERRORRATE are shares between 0 and 1")
	}
	if err := l.validateSerial(); err != nil {
		return err
	}
	if l.Dial != "" || l.Listen != "" {
		if err := l.validateAddress(); err != nil {
			return err
		}
	}
	return l.validateFiles()
}

func (l Line) validateAddress() error {
	keyword := "LISTEN"
	if l.Dial != "" {
		keyword = "DIAL"
	}
	address, err := ParseLineAddress(l.Address())
	if err == nil && l.Dial != "" {
		err = address.validateDialable()
	}
	if err != nil {
		return fmt.Errorf("%s: %w", keyword, err)
	}
	if address.Medium == MediumUDP && l.EffectiveFraming() != FramingLength {
		return fmt.Errorf("a udp:// line sends each frame as one datagram: leave out FRAMING=%s", l.Framing)
	}
	return nil
}

func (l Line) validateFiles() error {
	var missing []string
	files := [][2]string{{"CERTIFICATE", l.Certificate}, {"KEY", l.Key}, {"AUTHORITY", l.Authority}}
	for _, file := range files {
		if file[1] == "" {
			missing = append(missing, file[0])
		}
	}
	secured, named := l.Medium() == MediumTLS, len(missing) < len(files)
	switch {
	case named && !secured && l.Address() != "":
		return fmt.Errorf("CERTIFICATE, KEY and AUTHORITY protect only a tls:// line, and %q is not one", l.Address())
	case (secured || named) && len(missing) > 0:
		return fmt.Errorf("a tls:// line needs %s; bnactl certs makes the files", strings.Join(missing, " and "))
	}
	return nil
}

func (l Line) validateSerial() error {
	switch {
	case strings.Contains(l.Device, "://"):
		return fmt.Errorf("DEVICE is the path of a serial port, as /dev/ttyS0; %q belongs in DIAL or LISTEN", l.Device)
	case (l.Modem || l.RTSCTS) && l.Address() != l.Device:
		return errors.New("MODEM and RTSCTS are for a serial port, which DEVICE names")
	case l.Device != "" && l.Speed > maxSerialSpeed:
		return fmt.Errorf("the SPEED of a serial port is its baud rate, at most %d", maxSerialSpeed)
	case l.Device != "" && l.Framing == FramingLength:
		return errors.New("FRAMING=LENGTH cannot find the next frame after noise on a serial port: use ASYNC or SYNC")
	case l.ModemInit == "":
		return nil
	case !l.Modem:
		return errors.New("MODEMINIT needs MODEM=TRUE")
	case !strings.HasPrefix(strings.ToUpper(l.ModemInit), "AT") || len(l.ModemInit) > maxModemText ||
		strings.ContainsFunc(l.ModemInit, func(r rune) bool { return r < ' ' || r > '~' }):
		return fmt.Errorf("MODEMINIT is one AT command of at most %d ASCII characters, as \"ATM0\"", maxModemText)
	}
	return nil
}

// ValidateTelephoneNumber admits only what a modem takes as a number to dial,
// so that call data cannot carry other commands to it.
func ValidateTelephoneNumber(number string) error {
	foreign := func(r rune) bool { return !strings.ContainsRune("0123456789*#+,-.() TPWtpw!@", r) }
	if len(number) > maxModemText || !strings.ContainsAny(number, "0123456789") || strings.ContainsFunc(number, foreign) {
		return fmt.Errorf("%q is not a telephone number: use at most %d digits, blanks and * # + , - . ( ) T P W ! @",
			number, maxModemText)
	}
	return nil
}
