package x25

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/wire/buffer"
	"github.com/openbna/bna/internal/wire/packet"
)

// scriptedSwitch has a scripted DTE with address 1, and one with address 2.
func scriptedSwitch(w *world, left, right attributes) (hub *node, a, b *peer) {
	left.Subscriber, right.Subscriber = "1", "2"
	hub = w.node("hub", stations{"A": dce(left), "B": dce(right)}, nil)
	return hub, hub.script("A"), hub.script("B")
}

func connectScripts(a, b *peer) {
	a.send("10 09 0B 01 20 00")
	b.expect("10 01 0B 11 21 00")
	b.send("10 01 0F")
	a.expect("10 09 0F 00 00")
}

func TestEverythingIsConfirmedFromEndToEnd(t *testing.T) {
	inWorld(t, func(w *world) {
		_, a, b := scriptedSwitch(w, attributes{}, attributes{})
		connectScripts(a, b)
		for _, exchange := range [][4]string{
			{"D0 09 00 41", "D0 01 00 41", "10 01 25", "10 09 25"},
			{"10 09 23 07", "10 01 23 07", "10 01 27", "10 09 27"},
			{"10 09 1B 00 FA", "10 01 1B 00 FA", "10 01 1F", "10 09 1F"},
			{"10 09 00 42", "10 01 00 42", "10 01 21", "10 09 21"},
		} {
			a.send(exchange[0])
			b.expect(exchange[1])
			a.expect()
			b.send(exchange[2])
			a.expect(exchange[3])
		}
		// A DTE's error resets both sides, each with its own cause.
		a.send("10 09 0E")
		a.expect("10 09 1B 05 01")
		b.expect("10 01 1B 03 01")
		b.send("10 01 1F", "10 01 00 43", "10 01 23 08")
		a.expect()
		a.send("10 09 1F")
		a.expect("10 09 23 08", "10 09 00 43")

		// Last words are not overtaken by the clear, and a DTE cannot claim a network's cause.
		a.send("10 09 20 44", "10 09 13 01 00")
		a.expect("10 09 17")
		b.expect("10 01 20 44", "10 01 13 81 00")
	})
}

func TestAClearDoesNotWaitForEver(t *testing.T) {
	inWorld(t, func(w *world) {
		_, a, b := scriptedSwitch(w, attributes{}, attributes{})
		connectScripts(a, b)
		b.send("10 01 05")
		a.send("10 09 00 41", "10 09 13 00 00")
		b.expect()
		time.Sleep(drainTime)
		b.expect("10 01 13 00 00")
	})
}

func TestAnOperatorClearsACallInTransit(t *testing.T) {
	inWorld(t, func(w *world) {
		hub, a, b := scriptedSwitch(w, attributes{}, attributes{})
		connectScripts(a, b)
		w.must(hub.Clear(hub.Calls().Calls[0].Id))
		a.expect("10 09 13 09 7A")
		b.expect("10 01 13 09 7A")

		a.send("10 08 0B 01 20 00") // and one that is unanswered
		b.expect("10 02 0B 11 21 00")
		w.must(hub.Clear(hub.Calls().Calls[0].Id))
		a.expect("10 08 13 09 7A")
		b.expect("10 02 13 09 7A")
	})
}

func TestSizesAreNegotiatedAcrossTheSwitch(t *testing.T) {
	inWorld(t, func(w *world) {
		_, a, b := scriptedSwitch(w, attributes{}, attributes{})
		a.send("10 09 0B 01 20 06 42 0A 09 43 07 05")
		b.expect("10 01 0B 11 21 06 42 0A 09 43 07 05")
		b.send("10 01 0F 00 06 42 08 09 43 03 05")
		a.expect("10 09 0F 00 06 42 08 09 43 03 05")
	})
}

func TestPacketsAreCutAndJoined(t *testing.T) {
	inWorld(t, func(w *world) {
		_, a, b := scriptedSwitch(w, attributes{PacketSize: 64, PacketWindow: 1}, attributes{FixedFlow: true})
		connectScripts(a, b)
		half := strings.Repeat(" 41", 64)
		a.send("10 09 10" + half)
		b.expect()
		a.expect("10 09 21") // early, or the rest could never come
		a.send("50 09 02 42")
		b.expect("50 01 00" + half + " 42")
		a.expect()

		b.send("D0 01 20" + half + " 43")
		a.expect("90 09 50" + half)
		a.send("10 09 21")
		a.expect("D0 09 42 43")
		b.expect()
		a.send("10 09 41")
		b.expect("10 01 21")
	})
}

func TestRouting(t *testing.T) {
	inWorld(t, func(w *world) {
		hub := w.node("hub", stations{"A": dce(attributes{Subscriber: "1"}), "B": dce(attributes{HighChannel: 2}), "C": dte(attributes{}), "DOWN": dce(attributes{})},
			routes{"3*": {Via: []string{"B"}}, "31*": {Via: []string{"C"}}, "312": {Via: []string{"B"}}, "4*": {Via: []string{"DOWN"}}})
		a, b, c := hub.script("A"), hub.script("B"), hub.script("C")
		a.send("10 01 0B 03 32 20 00", "10 02 0B 03 31 10 00", "10 03 0B 03 31 20 00")
		b.expect("10 01 0B 13 32 21 00", "10 02 0B 13 31 21 00")
		c.expect("1F FF 0B 13 31 11 00")

		a.send("10 04 0B 01 30 00", "10 05 0B 01 40 00", "10 06 0B 01 50 00")
		a.expect("10 04 13 01 47", "10 05 13 09 00", "10 06 13 0D 43")
		b.send("10 01 13 00 00", "10 01 0B 01 30 00")
		b.expect("10 01 17", "10 01 13 0D 43") // not back the way it came
		a.expect("10 01 13 00 00")

		// A subscriber may call itself, add a subaddress, or give its whole address, but not another's.
		a.send("10 21 0B 21 14 40 00", "10 22 0B 41 11 23 40 00", "10 23 0B 41 12 23 40 00")
		a.expect("10 07 0B 31 11 44 00", "10 08 0B 41 11 23 40 00", "10 23 13 13 44")
	})
}

func TestACallFromALinkCannotTakeAPermanentCircuit(t *testing.T) {
	inWorld(t, func(w *world) {
		hub := w.node("hub", stations{"A": dce(attributes{}), "L": dce(attributes{})}, routes{"55": {Via: []string{"L"}, Channel: 3}})
		a := hub.script("A")
		a.send("10 01 0B 02 55 00")
		a.expect("10 01 13 0D 43")
	})
}

func TestALinkThatFailsClearsOnlyItsCalls(t *testing.T) {
	inWorld(t, func(w *world) {
		hub := w.node("hub", stations{"A": dce(attributes{Subscriber: "1"}), "B": dce(attributes{Subscriber: "2"}), "C": dce(attributes{Subscriber: "3"})}, nil)
		a, b := w.subscriber(hub, "A", attributes{}), w.subscriber(hub, "B", attributes{Address: "2"})
		c := w.node("c", stations{"PDN": dte(attributes{Address: "3"})}, nil)
		cut := w.cable(c, "PDN", hub, "C")
		kept, keptFar := a.connect(b.listen(""), Request{Called: "2"})
		lost, lostFar := a.connect(c.listen(""), Request{Called: "3"})
		cut()
		settle()
		w.cleared(lost.Err(), packet.OutOfOrder, 0)
		w.cleared(lostFar.Err(), packet.OutOfOrder, 0)

		hub.reconfigure(stations{"A": dce(attributes{Subscriber: "1"}), "B": dce(attributes{Subscriber: "2", Address: "9"})}, nil)
		w.say(kept, "still here")
		w.hear(keptFar, "still here")
		hub.reconfigure(stations{"A": dce(attributes{Subscriber: "1"}), "B": dce(attributes{Subscriber: "2", HighChannel: 9})}, nil)
		settle()
		w.cleared(kept.Err(), packet.OutOfOrder, 0)
		w.cleared(keptFar.Err(), packet.OutOfOrder, 0)
		a.connect(b.listen("1"), Request{Called: "21"})
	})
}

func TestARoutingLoopEnds(t *testing.T) {
	inWorld(t, func(w *world) {
		var ring []*node
		for _, name := range []string{"a", "b", "c"} {
			ring = append(ring, w.node(name, stations{"IN": dce(attributes{}), "OUT": dte(attributes{})}, routes{"*": {Via: []string{"OUT"}}}))
		}
		for i, n := range ring {
			w.cable(n, "OUT", ring[(i+1)%3], "IN")
		}
		outcome := ring[0].placing(Request{Called: "9"})
		time.Sleep(loopTime / 2)
		if taken := ring[1].Links()[0].Circuits; taken != maxIdentical+1 {
			w.Errorf("the loop took %d channels of a link", taken)
		}
		_, err := outcome()
		w.cleared(err, packet.NetworkCongestion, packet.RoutingProblem)
		settle()
		for _, n := range ring {
			if list := n.Calls(); len(list.Calls) > 0 || list.Links[0].Circuits > 0 {
				w.Errorf("left over: %v", list)
			}
		}
	})
}

func TestClosedUserGroups(t *testing.T) {
	closed := func(index int) packet.Group { return packet.Group{Kind: packet.ClosedGroup, Index: index} }
	bilateral := func(index int) packet.Group { return packet.Group{Kind: packet.BilateralGroup, Index: index} }
	var none packet.Group
	barred := packet.Group{Index: -1}
	open, one, both := attributes{}, attributes{Groups: []int{1}}, attributes{Groups: []int{2, 1}}
	for name, c := range map[string]struct {
		from, to    attributes
		asked, seen packet.Group
	}{
		"the only group goes unsaid":  {one, one, none, none},
		"the preferred group":         {both, both, none, closed(2)},
		"a chosen group":              {both, both, closed(1), closed(1)},
		"the preferred is not shared": {both, one, none, barred},
		"not the caller's group":      {one, both, closed(2), barred},
		"an outsider claims one":      {open, one, closed(1), barred},
		"an outsider calls in":        {open, one, none, barred},
		"incoming access":             {open, attributes{Groups: []int{1}, IncomingAccess: true}, none, none},
		"a member calls out":          {one, open, none, barred},
		"outgoing access":             {attributes{Groups: []int{1}, OutgoingAccess: true}, open, none, none},
		"outgoing access not granted": {one, open, packet.Group{Kind: packet.OutgoingAccess, Index: 1}, barred},
		"onto a trunk":                {one, attributes{Trunk: true}, none, closed(1)},
		"from a trunk":                {attributes{Trunk: true}, both, closed(1), closed(1)},
		"bilateral":                   {attributes{Bilateral: []string{"5:2"}}, attributes{Bilateral: []string{"8:1"}}, bilateral(5), bilateral(8)},
		"bilateral, one-sided":        {attributes{Bilateral: []string{"5:2"}}, attributes{Bilateral: []string{"8:3"}}, bilateral(5), barred},
		"bilateral, unknown":          {attributes{Bilateral: []string{"5:2"}}, attributes{Bilateral: []string{"8:1"}}, bilateral(6), barred},
		"bilateral only":              {attributes{Bilateral: []string{"5:2"}}, open, none, barred},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(w *world) {
				c.from.Subscriber, c.to.Subscriber = "1", "2"
				hub := w.node("hub", stations{"A": dce(c.from), "B": dce(c.to)}, nil)
				a, l := w.subscriber(hub, "A", attributes{}), w.subscriber(hub, "B", attributes{Address: "2"}).listen("")
				request := Request{Called: "2", Facilities: packet.Facilities{Group: c.asked}}
				if c.seen != barred {
					if _, called := a.connect(l, request); called.Info().Facilities.Group != c.seen {
						w.Errorf("the called end saw %+v", called.Info().Facilities.Group)
					}
					return
				}
				ctx, cancel := context.WithTimeout(w.Context(), time.Second)
				defer cancel()
				_, err := a.Place(ctx, request)
				if cleared, ok := errors.AsType[*ClearError](err); !ok || cleared.Cause != packet.AccessBarred {
					w.Errorf("got %v", err)
				}
			})
		})
	}
}

func TestAnOutsiderCannotClaimAGroupToTheSwitchsOwnPrograms(t *testing.T) {
	inWorld(t, func(w *world) {
		hub := w.node("hub", stations{"OUT": dce(attributes{Address: "9"}), "TRUNK": dce(attributes{Trunk: true})}, nil)
		outsider, trunk, l := w.subscriber(hub, "OUT", attributes{}), w.subscriber(hub, "TRUNK", attributes{}), hub.listen("")
		for _, kind := range []packet.GroupKind{packet.ClosedGroup, packet.OutgoingAccess, packet.BilateralGroup} {
			request := Request{Called: "9", Facilities: packet.Facilities{Group: packet.Group{Kind: kind, Index: 7}}}
			if _, called := trunk.connect(l, request); called.Info().Facilities.Group != request.Facilities.Group {
				w.Errorf("from a trunk the program saw %+v", called.Info().Facilities.Group)
			}
			if _, called := outsider.connect(l, request); called.Info().Facilities.Group != (packet.Group{}) {
				w.Errorf("from an outsider the program saw %+v", called.Info().Facilities.Group)
			}
		}
	})
}

func TestRestartsCannotFillTheLog(t *testing.T) {
	inWorld(t, func(w *world) {
		hub, ready := w.node("hub", stations{"A": dce(attributes{})}, nil), 0
		hub.options.Report = func(r *api.Report) {
			if r.GetText() == "A: packet level ready" {
				ready++
			}
		}
		a := hub.script("A")
		for range 20 {
			a.send("10 00 FB 00 00")
			a.expect("10 00 FF")
		}
		if restarts := hub.Links()[0].GetRestarts(); ready != 1+faultReportBurst || restarts != 21 {
			w.Errorf("%d restarts made %d reports", restarts, ready)
		}
		ready = 0
		if hub.script("A"); ready != 1 {
			w.Errorf("a link that came up again made %d reports", ready)
		}
	})
}

func TestABilateralCallHasNoCalledAddress(t *testing.T) {
	inWorld(t, func(w *world) {
		n := w.node("n", stations{"PDN": dte(attributes{Address: "1"})}, routes{"*": {Via: []string{"PDN"}}})
		network := n.script("PDN")
		n.placing(Request{Called: "2", Facilities: packet.Facilities{Group: packet.Group{Kind: packet.BilateralGroup, Index: 12}}})
		network.expect("1F FF 0B 10 10 03 41 00 12")
	})
}

func TestPermanentCircuitsAreJoined(t *testing.T) {
	inWorld(t, func(w *world) {
		list := stations{"A": dce(attributes{}), "B": dce(attributes{})}
		hub := w.node("hub", list, routes{"A:1": {Via: []string{"B"}, Channel: 2}})
		a := hub.script("A")
		a.expect("10 01 1B 01 00")
		a.send("10 01 1F", "10 01 00 41")
		a.expect("10 01 1B 01 00")

		b := hub.script("B")
		b.expect("10 02 1B 0F 00")
		b.send("10 02 1F", "10 02 00 42")
		a.send("10 01 1F")
		a.expect("10 01 1B 09 00")
		a.send("10 01 1F")
		a.expect("10 01 00 42")
		if got := hub.Calls().Calls; len(got) != 1 || got[0].ToSide.Channel != 2 || got[0].BytesBack != 1 {
			w.Errorf("CALLS has %v", got)
		}
		if err := hub.Clear(1); err == nil || !strings.Contains(err.Error(), "is a permanent circuit") {
			w.Errorf("clearing it: %v", err)
		}

		hub.reconfigure(list, nil)
		a.expect("10 01 1B 01 00")
		b.expect("10 02 1B 01 00")
	})
}

func TestAFloodResetsTheLink(t *testing.T) {
	inWorld(t, func(w *world) {
		end := w.node("n", stations{"A": dce(attributes{})}, nil).plug("A")
		for i := 0; i < 50_000 && end.resets == 0; i++ {
			end.user.Receive([]*buffer.Buffer{buffer.From([]byte{0})})
		}
		if end.resets == 0 {
			w.Error("answers that nobody reads are queued without limit")
		}
	})
}

func TestResetsCannotFillACall(t *testing.T) {
	inWorld(t, func(w *world) {
		n := w.node("n", stations{"PDN": dte(attributes{})}, nil)
		network, l := n.script("PDN"), n.listen("")
		network.send("10 01 0B 00 00")
		c := w.next(l)
		w.must(c.Accept(nil))
		for range 2000 {
			network.send("10 01 00", "10 01 02", "10 01 23 00", "10 01 1B 00 00")
			network.take()
		}
		if held := len(c.in.arrivals); held > QueueLimit/pieceCost+2 {
			w.Errorf("%d arrivals are held", held)
		}
	})
}

// FuzzSwitch plays both DTEs of a switch, and lets time pass.
func FuzzSwitch(f *testing.F) {
	f.Add([]byte("\x06\x10\x09\x0B\x01\x20\x00\x43\x10\x02\x0F\x04\x10\x09\x00A\x43\x10\x02\x21\x05\x10\x09\x1B\x00\x00\x43\x10\x02\x1F\x80\x05\x10\x09\x13\x00\x00"))
	f.Add([]byte("\x03\x10\x01\x1F\x03\x10\x01\x1F\x43\x10\x01\x1F\x04\x10\x01\x00A\x45\x10\x00\xFB\x00\x00\x04\x10\x01\x23A\x80\x80"))
	f.Fuzz(func(t *testing.T, script []byte) {
		inWorld(t, func(w *world) {
			hub := w.node("hub", stations{"A": dce(attributes{Subscriber: "1", HighChannel: 9}), "B": dce(attributes{Subscriber: "2", PacketSize: 64, HighChannel: 3})},
				routes{"A:1": {Via: []string{"B"}, Channel: 1}})
			ends := []*peer{hub.script("A"), hub.script("B")}
			w.echo(hub.listen(""))
			for len(script) > 0 {
				step, n := script[0], min(int(script[0]&0x3F), len(script)-1)
				if script = script[1:]; step >= 0x80 {
					time.Sleep(time.Minute)
					continue
				}
				ends[step>>6].put(script[:n])
				script = script[n:]
				for _, text := range append(ends[0].take(), ends[1].take()...) {
					if _, err := packet.Parse(w.unhex(text)); err != nil {
						w.Fatalf("sent %s: %v", text, err)
					}
				}
			}
		})
	})
}

func TestLinkResetsCannotFillTheLog(t *testing.T) {
	inWorld(t, func(w *world) {
		hub := w.node("hub", stations{"A": dce(attributes{})}, nil)
		var said []string
		hub.options.Report = func(r *api.Report) { said = append(said, r.GetText()) }
		check := func(count int, last string) {
			w.Helper()
			hub.mu.Lock()
			defer hub.mu.Unlock()
			if len(said) != count || !strings.Contains(said[len(said)-1], last) {
				w.Errorf("%d reports ended with %q, want %d and %q", len(said), said[len(said)-1], count, last)
			}
		}
		for range 50 {
			hub.script("A")
		}
		check(2*faultReportBurst, "down")
		time.Sleep(faultReportInterval)
		check(2*faultReportBurst+1, "ready")

		// A link that is down again when its turn comes is not reported as ready.
		hub.script("A")
		hub.plug("A")
		time.Sleep(2 * faultReportInterval)
		check(2*faultReportBurst+2, "down")
		hub.script("A")
		check(2*faultReportBurst+3, "ready")
	})
}
