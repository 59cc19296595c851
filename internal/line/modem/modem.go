// Package modem dials and answers through a Hayes modem on a serial.Port, by the rules
// of ITU-T V.250.
package modem

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/line/advice"
	"github.com/openbna/bna/internal/line/serial"
)

const (
	commandTimeout = 3 * time.Second
	connectTimeout = 2 * time.Minute // to dial or answer, and train
	dtrDropTime    = 250 * time.Millisecond
	// staleTime is how long after a command to dial or answer an OK is taken for a late
	// reply to the command before. No modem gives up a call that soon unless it is told to.
	staleTime = 2 * time.Second

	// The silence around "+++" that makes it an escape: a little above what
	// standardSetup asks for, and above what a modem starts with.
	shortGuardTime   = 500 * time.Millisecond
	factoryGuardTime = 1100 * time.Millisecond
)

const (
	// wakeCommand asks for no echo, and for results as words.
	wakeCommand = "ATE0Q0V1"
	// standardSetup asks for all result codes, for DCD to follow the carrier,
	// for a drop of DTR to hang up, for no answering until told, and for "+++"
	// between silences of 0.4 s as the escape.
	standardSetup = "ATX4&C1&D2S0=0S2=43S12=20"
	hangUpCommand = "ATH0"
	answerCommand = "ATA"
)

// callFailures says what each result that ends a call attempt means.
var callFailures = map[string]string{
	"BUSY":         "the number is busy",
	"NO ANSWER":    "nobody answered",
	"NO CARRIER":   "no modem answered; check the number, and that the other station awaits calls",
	"NO DIALTONE":  noDialTone,
	"NO DIAL TONE": noDialTone,
	"DELAYED":      redialBarred,
	"BLACKLISTED":  redialBarred,
	"ERROR":        "the modem did not accept the command",
	"OK":           "the modem gave up the call",
}

const (
	noDialTone   = `there is no dial tone; check the telephone cable, or set MODEMINIT="ATX3" to dial without one`
	redialBarred = "the modem bars this number after too many failed calls; wait, or switch it off and on"
)

// modem is a Hayes modem in command state.
type modem struct {
	port      serial.Port
	config    config.Line
	answering bool
	ahead     []byte // data that followed CONNECT with no line feed between
}

// Dial calls a telephone number, or the host:port of a modem emulator. The Port that it
// returns ends with serial.ErrNoCarrier, and hangs up at Close. If Dial fails, it closes port.
func Dial(ctx context.Context, port serial.Port, c config.Line, number string) (serial.Port, error) {
	dialString, err := config.DialString(number)
	if err != nil {
		port.Close()
		return nil, err
	}
	return makeCall(ctx, &modem{port: port, config: c}, func(m *modem) error {
		if err := m.connect(ctx, "ATD"+dialString); err != nil {
			return fmt.Errorf("cannot call %s: %w", number, err)
		}
		return nil
	})
}

// Answer waits for the modem to ring, and answers. Otherwise it is like Dial.
func Answer(ctx context.Context, port serial.Port, c config.Line) (serial.Port, error) {
	return makeCall(ctx, &modem{port: port, config: c, answering: true}, func(m *modem) error {
		// A modem that MODEMSETUP leaves to answer by itself may say only CONNECT.
		result, err := m.exchange(ctx, "", func(result string) bool { return result == "RING" || isConnect(result) })
		if err != nil || isConnect(result) {
			return err
		}
		// An emulator that answers by itself says CONNECT straight after RING.
		soon, cancel := context.WithTimeout(ctx, commandPause+c.TransmitTime(maxResultLength))
		defer cancel()
		if _, err := m.exchange(soon, "", isConnect); !errors.Is(err, context.DeadlineExceeded) {
			return err
		}
		if err := m.connect(ctx, answerCommand); err != nil {
			return fmt.Errorf("cannot answer on %s: %w", c.Address(), err)
		}
		return nil
	})
}

func makeCall(ctx context.Context, m *modem, connect func(*modem) error) (serial.Port, error) {
	err := m.initialize(ctx)
	if err == nil {
		err = connect(m)
	}
	if err != nil {
		m.port.Close()
		return nil, cmp.Or(ctx.Err(), err)
	}
	return serial.Watch(newCall(m)), nil
}

func (m *modem) initialize(ctx context.Context) error {
	_ = m.port.SetDTR(true) // a pseudo-terminal has none
	err := m.command(ctx, wakeCommand, "")
	inCall := err != nil || m.port.Carrier()
	if err != nil {
		// It may still be in the call of a node that died, or have had part of
		// a command already.
		m.escape(ctx, factoryGuardTime)
		err = m.command(ctx, wakeCommand, "check that it is a Hayes modem")
	}
	if err != nil {
		return err
	}
	// On tcpser, hanging up also drops a caller who is ringing, so a modem that is to answer
	// hangs up only if there is a sign of an old call.
	if inCall || !m.answering {
		// Some modems call it an error to hang up when there is no call.
		if err := m.command(ctx, hangUpCommand, ""); err != nil && !errors.Is(err, errRefused) {
			return err
		}
	}
	err = m.command(ctx, cmp.Or(m.config.ModemSetup, standardSetup), "give MODEMSETUP a command from its manual")
	if err != nil || m.config.ModemInit == "" {
		return err
	}
	return m.command(ctx, m.config.ModemInit, "check MODEMINIT against its manual")
}

var errRefused = errors.New("the modem said ERROR")

// command sends a command that ends with OK. The remedy is for one that ends with ERROR.
func (m *modem) command(ctx context.Context, command, remedy string) error {
	ctx, cancel := context.WithTimeout(ctx, commandTimeout)
	defer cancel()
	var result string
	err := m.settle(ctx)
	if err == nil {
		result, err = m.exchange(ctx, command+"\r", func(result string) bool { return result == "OK" || result == "ERROR" })
	}
	switch device := m.config.Address(); {
	case errors.Is(err, context.DeadlineExceeded):
		return advice.Errorf(err, "no modem answers on %s; check its power, its cable and SPEED", device)
	case result == "ERROR":
		return advice.Errorf(errRefused, "the modem on %s does not accept %s; %s", device, command, remedy)
	}
	return err
}

// connect sends the command that dials or answers, and waits for the carrier.
func (m *modem) connect(ctx context.Context, command string) error {
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	if err := m.settle(ctx); err != nil {
		return err
	}
	sent := time.Now()
	result, err := m.exchange(ctx, command+"\r", func(result string) bool {
		return endsCallAttempt(result) && (result != "OK" || time.Since(sent) > staleTime)
	})
	switch {
	case err != nil && ctx.Err() != nil:
		m.abandon()
		return advice.Errorf(err, "the modem reported nothing for %v", connectTimeout)
	case err != nil || isConnect(result):
		return err
	case command == answerCommand && result == "NO CARRIER":
		return errors.New("the caller hung up, or is not a modem (NO CARRIER)")
	}
	return advice.Errorf(nil, "%s (%s)", callFailure(result), result)
}

func isConnect(result string) bool { return strings.HasPrefix(result, "CONNECT") }

func endsCallAttempt(result string) bool { return isConnect(result) || callFailure(result) != "" }

func callFailure(result string) string {
	return callFailures[strings.TrimRight(result, " :0123456789")] // DELAYED comes with a time
}

// abandon stops a call that is being made, as any character does.
func (m *modem) abandon() {
	ctx, cancel := context.WithTimeout(context.Background(), shortGuardTime)
	defer cancel()
	if result, err := m.exchange(ctx, "\r", endsCallAttempt); err != nil || isConnect(result) {
		m.hangUp()
	}
}

// hangUp drops DTR, and unless DCD shows that to have worked, escapes to command
// state and asks.
func (m *modem) hangUp() {
	ctx := context.Background()
	if hadCarrier := m.port.Carrier(); m.port.SetDTR(false) == nil {
		m.discardFor(dtrDropTime)
		_ = m.port.SetDTR(true)
		if hadCarrier && !m.port.Carrier() {
			return
		}
	}
	guard := shortGuardTime
	if m.config.ModemSetup != "" {
		guard = factoryGuardTime
	}
	m.escape(ctx, guard)
	_ = m.command(ctx, hangUpCommand, "") // the next initialize tries again
}

// escape returns a modem that is in a call to command state.
func (m *modem) escape(ctx context.Context, guard time.Duration) {
	select {
	case <-time.After(guard):
	case <-ctx.Done():
		return
	}
	ctx, cancel := context.WithTimeout(ctx, 2*guard)
	defer cancel()
	_, _ = m.exchange(ctx, "+++", func(result string) bool { return result == "OK" || result == "NO CARRIER" })
}
