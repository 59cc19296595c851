package pad

import (
	"context"
	"errors"
	"io"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"

	"github.com/openbna/bna/internal/terminal/pad/x28"
	"github.com/openbna/bna/internal/wire/x3"
)

type writerFunc func([]byte)

func (w writerFunc) Write(p []byte) (int, error) {
	w(p)
	return len(p), nil
}

// askForHelp runs a guest who makes each character print as 513, and types HELP ten times at once.
func askForHelp(ctx context.Context, t *testing.T, output writerFunc) error {
	parameters, err := x28.ParseProfile("0")
	if err != nil {
		t.Fatal(err)
	}
	keys := "SET 10:1,9:255,14:255\r" + strings.Repeat("HELP\r", 10)
	return Run(ctx, Options{Input: strings.NewReader(keys), Output: output, Terminal: true, Guest: true, Parameters: parameters})
}

func TestAGuestsKeysCannotPileUpOutput(t *testing.T) {
	total, largest := 0, 0
	err := askForHelp(t.Context(), t, func(p []byte) { total, largest = total+len(p), max(largest, len(p)) })
	if err != nil || total < 5<<20 || largest > total/5 {
		t.Errorf("the PAD held %d of %d bytes at once: %v", largest, total, err)
	}
}

func TestASessionStopsAmidKeysThatItHasRead(t *testing.T) {
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	total := 0
	err := askForHelp(ctx, t, func(p []byte) {
		if total += len(p); total >= maxUnwritten {
			stop()
		}
	})
	if !errors.Is(err, context.Canceled) || total > 1<<20 { // one HELP is about 700 kB
		t.Errorf("it printed %d bytes, and ended with %v", total, err)
	}
}

// runGuest runs a guest who types some keys and goes, and returns how the session ended.
func runGuest(t *testing.T, keys string, output io.Writer) (err error) {
	synctest.Test(t, func(t *testing.T) {
		parameters, _ := x3.Profile(x3.DefaultProfile)
		// The end comes in one read with the last keys, so no test depends on which is seen first.
		input := iotest.DataErrReader(strings.NewReader(keys))
		err = Run(t.Context(), Options{Network: &rig{t: t}, Input: input, Output: output, Terminal: true, Guest: true, Parameters: parameters})
	})
	return err
}

// The end of the input enters an unfinished line, which must not be one that FC brings back for ever.
func TestALineThatRecallsItselfEndsWithTheInput(t *testing.T) {
	for _, keys := range []string{"STAT;FC\r", "STAT;FC"} {
		answers := 0
		err := runGuest(t, keys, writerFunc(func(p []byte) { answers += strings.Count(string(p), "FREE") }))
		if err != nil || answers != 1 {
			t.Errorf("%q was obeyed %d times, and ended with %v", keys, answers, err)
		}
	}
}

// Whatever a guest types before going, the session ends. If it does not, synctest finds it blocked.
func FuzzGuest(f *testing.F) {
	for _, keys := range []string{
		"stat;fc\rshow\rhelp set\r", "R,Nann-1Psecret\rab\x7f\x12\x18c\r\x10break;int;reset\r\x10clear\r",
		"set 12:1,22:1,21:3\r1\r\x13\x10rpar?;iclr\r\x10exit\r", "2\rlost\x10prof 91;3\r\x03\x04",
	} {
		f.Add(keys)
	}
	f.Fuzz(func(t *testing.T, keys string) {
		err := runGuest(t, keys[:min(len(keys), 2*x28.MaxLine)], io.Discard)
		if err != nil && !errors.Is(err, ErrIdle) {
			t.Errorf("the session ended with %v", err)
		}
	})
}

func BenchmarkRedisplayOfTheLongestLine(b *testing.B) {
	parameters, _ := x3.Profile(x3.DefaultProfile)
	keys := strings.Repeat("A", x28.MaxLine) + strings.Repeat("\x12", b.N) + "\x18"
	if err := Run(b.Context(), Options{Input: strings.NewReader(keys), Output: io.Discard, Terminal: true, Guest: true, Parameters: parameters}); err != nil {
		b.Fatal(err)
	}
}

// departed is a connection that has been reset. It counts what it is offered.
type departed struct{ offered int }

func (d *departed) Write(p []byte) (int, error) {
	d.offered += len(p)
	return 0, io.ErrClosedPipe
}

func TestNothingIsPrintedForAGuestWhoHasGone(t *testing.T) {
	var output departed
	err := runGuest(t, "SET 10:1,9:255,14:255\r"+strings.Repeat("HELP\r", 10), &output)
	if err != nil || output.offered > maxUnwritten {
		t.Errorf("it printed %d bytes, and ended with %v", output.offered, err)
	}
}
