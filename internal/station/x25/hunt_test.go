package x25

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/wire/packet"
)

func via(links ...string) config.X25Route { return config.X25Route{Via: links} }

// forTransitAndOwnCalls gives a test a switch whose route 7* is r, with scripts on its links
// X and Y, and the node to call from: the switch itself, and then a subscriber.
func forTransitAndOwnCalls(t *testing.T, r config.X25Route, test func(w *world, from *node, x, y *peer)) {
	for _, transit := range []bool{false, true} {
		inWorld(t, func(w *world) {
			hub := w.node("hub", stations{
				"IN": dce(attributes{}), "DOWN": dce(attributes{}), "GONE": xot("tcp://gone", "", attributes{}),
				"X": dce(attributes{}), "Y": dce(attributes{}),
			}, routes{"7*": r})
			from := hub
			if transit {
				from = w.subscriber(hub, "IN", attributes{})
			}
			test(w, from, hub.script("X"), hub.script("Y"))
		})
	}
}

const callTo7 = "10 01 0B 01 70 00"

func TestAlternateRoutesAreTriedInTurn(t *testing.T) {
	for refusal, goesOn := range map[string]bool{"01 00": true, "09 00": true, "0D 43": true, "05 00": true, "00 00": false, "0B 00": false, "05 78": false} {
		forTransitAndOwnCalls(t, via("DOWN", "GONE", "X", "Y"), func(w *world, from *node, x, y *peer) {
			outcome := from.placing(Request{Called: "7"})
			x.expect(callTo7)
			if x.send("10 01 13 " + refusal); goesOn {
				y.expect(callTo7)
				y.send("10 01 0F")
			}
			y.expect()
			if _, err := outcome(); (err == nil) != goesOn {
				w.Errorf("after the refusal %s: %v", refusal, err)
			}
		})
	}
}

func TestASilentLinkIsPassedOverButNotTheLast(t *testing.T) {
	forTransitAndOwnCalls(t, via("X", "Y"), func(w *world, from *node, x, y *peer) {
		outcome := from.placing(Request{Called: "7"})
		time.Sleep(huntTimeout - time.Second)
		y.expect()
		time.Sleep(time.Second)
		x.expect(callTo7, "10 01 13 00 31")
		x.send("10 01 0F") // too late
		time.Sleep(2 * huntTimeout)
		y.expect(callTo7)
		y.send("10 01 13 01 00")
		_, err := outcome()
		w.cleared(err, packet.NumberBusy|packet.PrivateCause, 0)
	})
}

func TestAnAnsweredCallIsNotRerouted(t *testing.T) {
	forTransitAndOwnCalls(t, via("X", "Y"), func(w *world, from *node, x, y *peer) {
		outcome := from.placing(Request{Called: "7"})
		x.expect(callTo7)
		x.send("10 01 0F")
		c, err := outcome()
		w.must(err)
		time.Sleep(2 * huntTimeout)
		x.send("10 01 13 09 00")
		y.expect()
		w.cleared(c.Err(), packet.OutOfOrder|packet.PrivateCause, 0)
	})
}

func TestHuntGroups(t *testing.T) {
	// The second call is cleared before the third is placed.
	for hunt, want := range map[config.X25Hunt]string{config.HuntFirst: "XXXX", config.HuntRotary: "XYXY", config.HuntLeastBusy: "XYYX"} {
		forTransitAndOwnCalls(t, config.X25Route{Via: []string{"X", "Y"}, Hunt: hunt}, func(w *world, from *node, x, y *peer) {
			got := ""
			for i := range 4 {
				outcome := from.placing(Request{Called: "7"})
				for name, p := range map[string]*peer{"X": x, "Y": y} {
					for _, call := range p.take() {
						if got += name; i == 1 {
							p.send(call[:5] + " 13 00 00")
						} else {
							p.send(call[:5] + " 0F")
						}
						p.take()
					}
				}
				_, _ = outcome()
			}
			if got != want {
				w.Errorf("HUNT=%s took %s, not %s", hunt, got, want)
			}
		})
	}
}

func TestARouteRewritesAddresses(t *testing.T) {
	r := config.X25Route{Via: []string{"X"}, Called: []string{`^7(1)(..)=\2\10`, "^72=123456789012345"}, Calling: []string{"^$=44"}}
	forTransitAndOwnCalls(t, r, func(_ *world, from *node, x, _ *peer) {
		from.placing(Request{Called: "71239"})
		x.expect("10 01 0B 25 23 10 94 40 00")
		from.refused(Request{Called: "729"}, packet.NotObtainable, packet.InvalidCalledAddress)
	})
}

func TestALoopWithAlternatesEnds(t *testing.T) {
	inWorld(t, func(w *world) {
		few := attributes{HighChannel: 7}
		list := stations{"I1": dce(few), "I2": dce(few), "O1": dte(few), "O2": dte(few)}
		a, b := w.node("a", list, routes{"*": via("O1", "O2")}), w.node("b", list, routes{"*": via("O1", "O2")})
		for _, n := range []string{"1", "2"} {
			w.cable(a, "O"+n, b, "I"+n)
			w.cable(b, "O"+n, a, "I"+n)
		}
		_, err := a.Place(w.Context(), Request{Called: "7"})
		time.Sleep(time.Minute)
		if calls := a.Links()[2].CallsOut + a.Links()[3].CallsOut; err == nil || calls > 12*maxReroutes || len(a.Calls().Calls) > 0 {
			w.Errorf("%v, after %d calls", err, calls)
		}
	})
}

func TestCallUserDataChoosesRoutesAndServices(t *testing.T) {
	inWorld(t, func(w *world) {
		n := w.node("n", stations{"X": dce(attributes{}), "Y": dce(attributes{})}, routes{"7*": via("X"), "7*/0XCC": via("Y"), "*/MAIL": via("Y")})
		for _, address := range []string{"71", "71/MAIL", "71/MAILBOX", "7*/NEWS"} {
			_, err := n.Listen(ListenOptions{Address: address, Service: true, Owner: address})
			w.must(err)
		}
		n.script("X")
		n.script("Y")
		for call, want := range map[string]string{
			"72 ": "X", "72 \xCC\x01": "Y", "72 MAIL": "X", "8 \x01\x02\x00\x00mail": "Y", "72 \x01\x00\x00\x00news": "7*/NEWS",
			"71 \xCC": "71", "71 MAI": "71", "71 \x01\x00\x00\x00Mail": "71/MAIL", "71 mailboxes": "71/MAILBOX", "71 NEWS": "71",
		} {
			address, data, _ := strings.Cut(call, " ")
			n.placing(Request{Called: address, UserData: []byte(data)})
			calls := n.Calls().Calls
			if to := calls[len(calls)-1].ToSide; to.Link+to.User != want {
				w.Errorf("%q went to %v, not %s", call, to, want)
			}
		}
	})
}

func TestACallWithNoCallingAddress(t *testing.T) {
	inWorld(t, func(w *world) {
		n := w.node("n", stations{"X": dte(attributes{Address: "31"})}, routes{"7": via("X")})
		x := n.script("X")
		n.placing(Request{Called: "7", Anonymous: true})
		x.expect("1F FF 0B 01 70 00")
		if _, err := n.Place(w.Context(), Request{Called: "7", Anonymous: true, Subaddress: "1"}); !strings.Contains(fmt.Sprint(err), "cannot have a subaddress") {
			w.Error(err)
		}
	})
}

func TestXOTStationsShareThePortOfRFC1613(t *testing.T) {
	inWorld(t, func(w *world) {
		n := w.node("n", stations{
			"ANY": xot("", "tcp://", attributes{Peers: []string{"0.0.0.0/0"}}), "FRIEND": xot("", "tcp://:1998", w.admitting("friend")),
		}, nil)
		l := n.listen("5")
		linkOf := func(host string) string {
			w.dialFrom(host, "n:1998").send("10 01 0B 01 50 00")
			return w.next(l).Info().Link
		}
		if friend, other := linkOf("friend"), linkOf("other"); friend != "FRIEND" || other != "ANY" {
			w.Errorf("the calls came by %s and %s", friend, other)
		}
		n.stop["FRIEND"]()
		w.dialFrom("friend", "n:1998").expect("EOF")
		caller := w.node("caller", stations{"OUT": xot("tcp://n", "", attributes{})}, routes{"*": via("OUT")})
		caller.connect(l, Request{Called: "5"})
		n.stop["ANY"]()
		if _, err := w.net.Host("other").Dial(w.Context(), "tcp", "n:1998"); err == nil {
			w.Error("the port outlived its stations")
		}
	})
}

func TestAPermanentCircuitWithAnAddress(t *testing.T) {
	inWorld(t, func(w *world) {
		circuit := routes{"55": {Via: []string{"L"}, Channel: 3}}
		a, b := w.node("a", stations{"L": dte(attributes{})}, circuit), w.node("b", stations{"L": dce(attributes{})}, circuit)
		a.refused(Request{Called: "55"}, packet.OutOfOrder, 0)
		cut := w.cable(a, "L", b, "L")
		use := func() *Call {
			c, err := a.Place(w.Context(), Request{Called: "55", Owner: "ANN"})
			w.must(err)
			w.say(c, "hello")
			settle()
			return c
		}
		w.cleared(use().Err(), packet.OutOfOrder, packet.NotOperational) // nobody listens

		l := b.listen("55")
		for range 2 {
			caller := use()
			a.refused(Request{Called: "55"}, packet.NumberBusy, 0)
			called := w.next(l)
			w.must(called.Accept(nil))
			w.say(called, "welcome")
			w.hear(caller, "welcome")
			w.must(caller.Flush(w.Context()))
			settle()
			w.must(caller.Clear(packet.ClearByDTE, 0, nil))
			settle()
			w.hear(called, "hello")
			w.cleared(called.Err(), packet.ClearByDTE, 0)
		}
		refused := use() // what a refused call brought must not count as delivered
		w.must(w.next(l).Clear(packet.NumberBusy, 0, nil))
		w.cleared(refused.Flush(w.Context()), packet.OutOfOrder, packet.NotOperational)

		caller := use()
		w.must(a.Clear(a.Calls().Calls[0].Id))
		w.cleared(caller.Err(), packet.OutOfOrder, packet.MaintenanceAction)
		settle()
		caller = use()
		cut()
		w.cleared(caller.Err(), packet.OutOfOrder, 0)
	})
}

// A timer that outlived its attempt would keep the whole call in memory, however fast calls came.
func TestAnAttemptsTimerEndsWithIt(t *testing.T) {
	forTransitAndOwnCalls(t, via("X", "Y"), func(w *world, from *node, x, _ *peer) {
		outcome := from.placing(Request{Called: "7"})
		x.expect(callTo7)
		var h *hunt
		for _, call := range x.node.calls {
			if b, transit := call.(*bridge); transit {
				h = b.hunt
			} else {
				h = call.(*Call).hunt
			}
		}
		x.send("10 01 13 00 00")
		_, err := outcome()
		if w.cleared(err, packet.ClearByDTE, 0); h.timer.Stop() {
			w.Error("the timer is still running")
		}
	})
}
