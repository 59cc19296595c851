package line_test

import (
	"context"
	"errors"
	"net"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/line"
	"github.com/openbna/bna/internal/line/linetest"
)

func TestSerialFailuresSayWhatToChange(t *testing.T) {
	open := func(device string) (*line.Line, error) {
		return line.Dial(t.Context(), line.Options{Config: config.Line{Device: device, RTSCTS: true}})
	}
	file := filepath.Join(t.TempDir(), "file")
	_, err := open(file)
	wantError(t, err, "no such device")
	check(t, os.WriteFile(file, nil, 0o600))
	_, err = open(file)
	wantError(t, err, "not a serial port")

	device, far := linetest.Terminal(t)
	first := kept(open(device))(t)
	_, err = open(device)
	wantError(t, err, "another station")
	first.Close()

	second := kept(open(device))(t)
	far.Close()
	wantError(t, readError(second), "has gone")
}

func onModem(m *linetest.Modem) line.Options {
	return line.Options{Config: config.Line{Device: m.Device, Modem: true}}
}

func telephone(t *testing.T, from, to *linetest.Modem, number string) (caller, called *line.Line) {
	answered := make(chan func(testing.TB) *line.Line, 1)
	go func() { answered <- kept(line.AnswerModem(t.Context(), onModem(to))) }()
	caller = kept(line.DialModem(t.Context(), onModem(from), number))(t)
	return caller, (<-answered)(t)
}

func TestModemCallsAndHangsUp(t *testing.T) {
	t.Parallel()
	exchange := linetest.NewExchange(t)
	near, far := exchange.Modem("5550101"), exchange.Modem("5550102")
	a, b := telephone(t, near, far, "t555-0102")
	carry(t, a, b, randomFrames(0, 256, 5000))
	carry(t, b, a, []line.Frame{{Body: []byte("+++ATH0\r")}, {Body: []byte("\r\nNO CARRIER\r\n")}})
	carry(t, b, a, sabm)
	if !slices.Contains(near.Commands(), "ATDT555-0102") {
		t.Errorf("the modem was told %q", near.Commands())
	}

	ended := make(chan error)
	go func() { ended <- readError(a) }()
	a.Close()
	if err := <-ended; !errors.Is(err, net.ErrClosed) {
		t.Errorf("a read during the hang-up: %v", err)
	}
	if err := readError(b); !errors.Is(err, line.ErrNoCarrier) || near.Online() || far.Online() {
		t.Errorf("after the hang-up: %v", err)
	}
	b.Close()

	b, a = telephone(t, far, near, "5550101")
	carry(t, a, b, sabm)
	near.DropCarrier()
	before := near.Commands()
	for _, l := range []*line.Line{a, b} {
		if err := readError(l); !errors.Is(err, line.ErrNoCarrier) {
			t.Errorf("after the cut: %v", err)
		}
	}
	if err := a.Write([]line.Frame{{Body: []byte("\rATD999\r")}}); !errors.Is(err, line.ErrNoCarrier) || !slices.Equal(before, near.Commands()) {
		t.Errorf("data reached a modem in command state: %v", err)
	}
}

func TestModemFailuresSayWhatToChange(t *testing.T) {
	t.Parallel()
	m := linetest.NewExchange(t).Modem("1")
	for number, words := range map[string]string{"1": "is busy", "2": "no modem answered", "2;H0\rATZ": "not a telephone number"} {
		_, err := line.DialModem(t.Context(), onModem(m), number)
		wantError(t, err, words)
	}
	o := onModem(m)
	o.Config.ModemInit = "AT+UNKNOWN"
	_, err := line.AnswerModem(t.Context(), o)
	wantError(t, err, "does not accept AT+UNKNOWN")
}

func TestModemCallCanBeGivenUp(t *testing.T) {
	t.Parallel()
	exchange := linetest.NewExchange(t)
	near, far := exchange.Modem("1"), exchange.Modem("2")
	ctx, cancel := context.WithCancel(t.Context())
	go func() {
		for ctx.Err() == nil && !slices.Contains(near.Commands(), "ATD2") {
			time.Sleep(time.Millisecond)
		}
		cancel()
	}()
	if _, err := line.DialModem(ctx, onModem(near), "2"); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	if _, err := line.AnswerModem(ctx, onModem(far)); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}

	// Both are on hook again, or this call would find one busy.
	a, b := telephone(t, far, near, "1")
	carry(t, a, b, sabm)
	far.DropCarrier()
	go func() { _ = readError(a) }()
	_ = readError(b)
}
