package x25

import (
	"context"
	"errors"
	"testing"
	"time"
)

func TestAnAbandonedCallDoesNotCircleForEver(t *testing.T) {
	inWorld(t, func(w *world) {
		list, around := stations{"IN": dce(attributes{}), "OUT": dte(attributes{})}, routes{"7": via("OUT")}
		a, b := w.node("a", list, around), w.node("b", list, around)
		w.cable(a, "OUT", b, "IN")
		w.cable(b, "OUT", a, "IN")
		ctx, cancel := context.WithTimeout(w.Context(), 5*time.Millisecond)
		defer cancel()
		if _, err := a.Place(ctx, Request{Called: "7"}); !errors.Is(err, context.DeadlineExceeded) {
			w.Fatalf("the call ended with %v before its caller gave up", err)
		}
		time.Sleep(2 * time.Second)
		if laps, left := a.Links()[0].CallsIn, len(a.Calls().Calls)+len(b.Calls().Calls); laps > 300 || left > 0 {
			w.Errorf("after %d laps, %d calls are left", laps, left)
		}
	})
}

func TestACallerWhoIsSometimesAnsweredMayGiveUpOften(t *testing.T) {
	inWorld(t, func(w *world) {
		hub := w.node("hub", stations{"IN": dce(attributes{}), "X": dce(attributes{HighChannel: 1})}, routes{"7": via("X")})
		in, x := hub.script("IN"), hub.script("X")
		for i := range 400 {
			in.send(callTo7)
			x.expect(callTo7)
			if i == 200 {
				x.send("10 01 0F")
			}
			in.send("10 01 13 00 00")
			x.expect("10 01 13 00 00")
			x.send("10 01 17")
			in.take()
		}
	})
}
