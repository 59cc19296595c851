package pad

import (
	"context"
	"errors"
	"strings"
	"testing"

	"github.com/openbna/bna/internal/terminal/pad/x28"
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
