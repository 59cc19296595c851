package line

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/openbna/bna/internal/config"
)

const (
	commandTimeout = 3 * time.Second
	connectTimeout = 2 * time.Minute // to dial or answer, and train
	dtrDropTime    = 250 * time.Millisecond

	// The silence around "+++" that makes it an escape: a little above what
	// standardSetup asks for, and above what a modem starts with.
	guardTime        = 500 * time.Millisecond
	factoryGuardTime = 1100 * time.Millisecond

	// maxResultLength bounds what is kept of a line from the modem.
	maxResultLength = 80
)

const (
	// wakeCommand asks for no echo, and for results as words.
	wakeCommand = "ATE0Q0V1"
	// standardSetup asks for all result codes, for DCD to follow the carrier,
	// for a drop of DTR to hang up, for no answering until told, and for "+++"
	// between silences of 0.4 s as the escape.
	standardSetup = "ATX4&C1&D2S0=0S2=43S12=20"
	hangUpCommand = "ATH0"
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
type modem struct{ port *serialPort }

// DialModem calls a telephone number through the modem on DEVICE.
func DialModem(ctx context.Context, o Options, number string) (*Line, error) {
	if err := config.ValidateTelephoneNumber(number); err != nil {
		return nil, err
	}
	return modemCall(ctx, o, func(m modem) error {
		if err := m.connect(ctx, "ATD"+strings.ToUpper(number)); err != nil {
			return fmt.Errorf("cannot call %s: %w", number, err)
		}
		return nil
	})
}

// AnswerModem waits for the modem on DEVICE to ring, and answers.
func AnswerModem(ctx context.Context, o Options) (*Line, error) {
	return modemCall(ctx, o, func(m modem) error {
		if _, err := m.exchange(ctx, "", func(result string) bool { return result == "RING" }); err != nil {
			return err
		}
		if err := m.connect(ctx, "ATA"); err != nil {
			return fmt.Errorf("cannot answer on %s: %w", o.Config.Device, err)
		}
		return nil
	})
}

func modemCall(ctx context.Context, o Options, call func(modem) error) (*Line, error) {
	port, err := openSerial(o.Config)
	if err != nil {
		return nil, err
	}
	m := modem{port}
	if err = m.initialize(ctx); err == nil {
		err = call(m)
	}
	if err != nil {
		port.Close()
		if ctx.Err() != nil {
			return nil, ctx.Err()
		}
		return nil, err
	}
	return newStreamLine(&modemConn{modem: m, hasDCD: port.carrier()}, o.Config.Device, o), nil
}

func (m modem) initialize(ctx context.Context) error {
	_ = m.port.control.SetDTR(true) // a pseudo-terminal has none
	err := m.command(ctx, wakeCommand)
	if err != nil {
		// It may still be in the call of a node that died, or have had part of
		// a command already.
		m.escape(ctx, factoryGuardTime)
		err = m.command(ctx, wakeCommand)
	}
	for _, command := range []string{hangUpCommand, standardSetup, m.port.config.ModemInit} {
		if err == nil && command != "" {
			err = m.command(ctx, command)
		}
	}
	return err
}

func (m modem) command(ctx context.Context, command string) error {
	ctx, cancel := context.WithTimeout(ctx, commandTimeout)
	defer cancel()
	result, err := m.exchange(ctx, command+"\r", func(result string) bool { return result == "OK" || result == "ERROR" })
	switch device := m.port.config.Device; {
	case timedOut(err):
		return explainf(err, "no modem answers on %s; check its power, its cable and SPEED", device)
	case result == "ERROR":
		return explainf(nil, "the modem on %s does not accept %s; check MODEMINIT against its manual", device, command)
	}
	return err
}

// connect sends the command that dials or answers, and waits for the carrier.
func (m modem) connect(ctx context.Context, command string) error {
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	result, err := m.exchange(ctx, command+"\r", endsCallAttempt)
	switch {
	case err != nil && ctx.Err() != nil:
		m.abandon()
		return explainf(err, "the modem reported nothing for %v", connectTimeout)
	case err != nil || isConnect(result):
		return err
	case command == "ATA" && result == "NO CARRIER":
		return errors.New("the caller hung up, or is not a modem (NO CARRIER)")
	}
	return explainf(nil, "%s (%s)", callFailure(result), result)
}

func isConnect(result string) bool { return strings.HasPrefix(result, "CONNECT") }

func endsCallAttempt(result string) bool { return isConnect(result) || callFailure(result) != "" }

func callFailure(result string) string {
	return callFailures[strings.TrimRight(result, " :0123456789")] // DELAYED comes with a time
}

// abandon stops a call that is being made, as any character does.
func (m modem) abandon() {
	ctx, cancel := context.WithTimeout(context.Background(), guardTime)
	defer cancel()
	if result, err := m.exchange(ctx, "\r", endsCallAttempt); err != nil || isConnect(result) {
		m.hangUp(m.port.carrier())
	}
}

// hangUp drops DTR, and unless DCD shows that to have worked, escapes to command
// state and asks.
func (m modem) hangUp(hasDCD bool) {
	if m.port.control.SetDTR(false) == nil {
		time.Sleep(dtrDropTime)
		_ = m.port.control.SetDTR(true)
		if hasDCD && !m.port.carrier() {
			return
		}
	}
	m.escape(context.Background(), guardTime)
	_ = m.command(context.Background(), hangUpCommand) // the next initialize tries again
}

// escape returns a modem that is in a call to command state.
func (m modem) escape(ctx context.Context, guard time.Duration) {
	if !pause(ctx.Done(), guard) {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, 2*guard)
	defer cancel()
	_, _ = m.exchange(ctx, "+++", func(result string) bool { return result == "OK" || result == "NO CARRIER" })
}

// exchange sends text, and returns the first line from the modem that is wanted.
func (m modem) exchange(ctx context.Context, text string, wanted func(string) bool) (string, error) {
	if err := ctx.Err(); err != nil {
		return "", err
	}
	file := m.port.file
	_ = file.SetDeadline(time.Time{})
	interrupted := make(chan struct{})
	stop := context.AfterFunc(ctx, func() {
		_ = file.SetDeadline(time.Unix(1, 0))
		close(interrupted)
	})
	defer func() {
		if !stop() {
			<-interrupted
			_ = file.SetDeadline(time.Time{})
		}
	}()
	if _, err := file.WriteString(text); err != nil {
		return "", m.port.explain(err)
	}
	return readResult(m.port.Read, wanted)
}

// readResult reads a byte at a time, so as to take nothing that follows CONNECT.
func readResult(read func([]byte) (int, error), wanted func(string) bool) (string, error) {
	var text []byte
	for b := make([]byte, 1); ; {
		if _, err := read(b); err != nil {
			return "", err
		}
		if b[0] != '\r' && b[0] != '\n' {
			text = append(text[:min(len(text), maxResultLength-1)], b[0])
			continue
		}
		if result := strings.TrimSpace(string(text)); wanted(result) {
			return result, nil
		}
		text = text[:0]
	}
}
