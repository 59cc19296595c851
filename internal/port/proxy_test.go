package port

import (
	"io"
	"testing"
	"time"

	"github.com/openbna/bna/internal/port/subport"
	"github.com/openbna/bna/internal/wire/buffer"
)

func TestLentMessagesAreStillUnread(t *testing.T) {
	everywhere(t, func(t *testing.T, a, b *node) {
		x, y := talk(t, a, b)
		send(t, x, "one", "two", "three")
		wantError(t, x.Close(t.Context()), nil)
		batch := make([]*buffer.Buffer, 8)
		wantEqual(t, "lent up to 4 bytes", must(y.Lend(batch, 4)), 2)
		wantEqual(t, "lent", must(y.Lend(batch, 0)), 1)
		wantError(t, second(y.Lend(batch, 1)), io.EOF)
		y.Settle(2)
		wantEqual(t, "CENSUS", y.file.Status().Census, 1)
		wantEqual(t, "selected", must(y.file.Select(t.Context(), true)), 1)
		wantState(t, deactivationPending, y)
		y.Settle(5)
		wantState(t, deactivated, y)
		wantError(t, second(y.file.Select(t.Context(), false)), io.EOF)

		x, y = talk(t, a, b)
		send(t, x, "lent")
		wantError(t, x.Flush(t.Context()), nil)
		must(y.Lend(batch, 1))
		wantError(t, y.Close(t.Context()), nil)
		expectEnd(t, x, ErrAborted)
	})
}

func TestNotifyGivesEachEventAsItHappens(t *testing.T) {
	everywhere(t, func(t *testing.T, a, b *node) {
		x, y := talk(t, a, b)
		heard := make(chan Events, 10)
		x.Notify(func(e Events) { heard <- e })
		send(t, y, "in")
		wantEqual(t, "event", <-heard, InputEvent)

		batch := make([]*buffer.Buffer, 4*subport.MaxWideOutputMessages)
		for i := range batch {
			batch[i] = buffer.Get(0)
		}
		wantError(t, x.Force(batch), nil)
		pause(time.Second)
		wantEqual(t, "room", x.Status().Events&OutputEvent, 0)
		wantEqual(t, "events", len(heard), 0)
		for range batch {
			expect(t, y, "")
		}
		wantEqual(t, "event", <-heard, OutputEvent)

		wantError(t, y.Close(t.Context()), nil)
		wantEqual(t, "event", <-heard, EndEvent)
		wantError(t, x.Force([]*buffer.Buffer{buffer.From([]byte("late"))}), ErrPeerClosed)
		wantError(t, x.Close(t.Context()), ErrDataLost)
	})
}

func TestEndMarkOfAByteStreamMayGoUnread(t *testing.T) {
	for _, wait := range []time.Duration{0, time.Second} {
		everywhere(t, func(t *testing.T, a, b *node) {
			x, y := talk(t, a, b)
			x.SetByteStream()
			y.SetByteStream()
			send(t, x, "text")
			expect(t, y, "text")
			send(t, x, "")
			pause(wait)
			wantError(t, y.Close(t.Context()), nil)
			expectEnd(t, x, io.EOF)
			wantError(t, x.Close(t.Context()), nil)
		})
	}
}
