package circuit

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/openbna/bna/internal/wire/packet"
)

var plain packet.Facilities

func TestRestart(t *testing.T) {
	r := newRig(t, settings(DCE))
	r.answered(1)
	r.in("10 00 FB 00 00")
	r.out("10 00 FF")
	r.heard("cleared 09 0", "restarted")

	r.in("10 00 FF")
	r.out("10 00 FB 01 11")
	if _, err := r.Call(packet.Packet{}, nil); !errors.Is(err, ErrNotReady) {
		t.Errorf("a call during a restart: %v", err)
	}
	r.in("10 01 0B 00 00", "10 00 FB 00 00") // restarts that cross need no confirmation
	r.out()
	r.heard("restarted")
}

func TestTimers(t *testing.T) {
	type step struct {
		seconds int
		sent    []string
	}
	restart, call := (*rig).Restart, func(r *rig) { r.call(plain) }
	reset, hangUp := func(r *rig) { r.answered(1).Reset(0, 0) }, func(r *rig) { r.answered(1).Clear(0, 0, nil) }
	for name, c := range map[string]struct {
		role  Role
		start func(*rig)
		steps []step
	}{
		"T10": {DCE, restart, []step{{60, []string{"10 00 FB 01 34"}}, {60, []string{"10 00 FB 01 34"}}}},
		"T11": {DCE, call, []step{{180, []string{"10 01 13 13 31"}}}},
		"T12": {DCE, reset, []step{{60, []string{"10 01 1B 00 00"}}, {60, []string{"10 01 13 13 33"}}}},
		"T13": {DCE, hangUp, []step{{60, []string{"10 01 13 00 00"}}, {60, []string{"10 00 F1 32 10 01"}}}},
		"T20": {DTE, restart, []step{{180, []string{"10 00 FB 00 34"}}}},
		"T21": {DTE, call, []step{{200, []string{"10 0A 13 00 31"}}}},
		"T22": {DTE, reset, []step{{180, []string{"10 01 1B 00 00"}}, {180, []string{"10 01 13 00 33"}}}},
		"T23": {DTE, hangUp, []step{{180, []string{"10 01 13 00 00"}}, {180, nil}}},
		"XOT": {XOT, hangUp, []step{{5, nil}}},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, settings(c.role))
			c.start(r)
			r.forget()
			for _, s := range c.steps {
				r.pass(time.Duration(s.seconds)*time.Second - 1)
				r.out()
				r.pass(1)
				r.out(s.sent...)
			}
			if gaveUp := name == "T13" || name == "T23" || name == "XOT"; gaveUp && !r.Idle() {
				t.Error("the channel is still in use")
			}
		})
	}
}

func TestPermanentCircuitOutlastsAnUnansweredReset(t *testing.T) {
	r := newRig(t, settings(DCE))
	c := r.Permanent(1, Flow{128, 128, 2, 2}, &recorder{rig: r})
	c.Reset(packet.ResetOutOfOrder, 0)
	r.pass(time.Minute)
	r.pass(time.Minute)
	r.out("10 01 1B 01 00", "10 01 1B 01 00", "10 00 F1 33 10 01")
	r.heard("reset done")
}

func TestWindowAndFlowControl(t *testing.T) {
	r := newRig(t, settings(DTE))
	u := r.answered(1)
	u.offer("A", "B", "C", "D")
	r.out("10 01 00 41", "10 01 02 42")
	r.in("10 01 25") // RNR
	r.out()
	r.heard("acknowledged 1", "busy true")
	r.in("10 01 21", "10 01 20 58")
	r.out("10 01 04 43")
	r.heard("busy false", "data X")

	u.Acknowledge(1)
	r.in("10 01 41")
	r.out("10 01 26 44") // the acknowledgment rides on data
	u.SetBusy(true)
	r.out("10 01 25")
	r.in("10 01 42 59")
	u.Acknowledge(1)
	r.out("10 01 45")
	u.SetBusy(false)
	r.out("10 01 41")
}

func TestInterruptPassesAClosedWindow(t *testing.T) {
	r := newRig(t, settings(DTE))
	u := r.answered(1)
	u.offer("A", "B", "C")
	r.drain()
	if !u.Interrupt([]byte("!")) || u.Interrupt([]byte("?")) {
		t.Error("exactly one interrupt may be unconfirmed")
	}
	r.out("10 01 23 21")
	r.in("10 01 27", "10 01 23 5A")
	r.heard("interrupt confirmed", "interrupt Z")
	u.ConfirmInterrupt()
	r.out("10 01 27")
}

func TestResetsAndClearsThatCross(t *testing.T) {
	r := newRig(t, settings(DTE))
	u := r.answered(1)
	u.offer("A")
	r.drain()
	u.Reset(packet.ResetCongestion, 0)
	r.in("10 01 1B 07 00")
	u.offer("B")
	r.out("10 01 1B 87 00", "10 01 00 42") // a DTE marks a network's cause as private
	r.heard("reset done")

	u.Clear(packet.NumberBusy, 0, nil)
	r.in("10 01 13 00 00")
	r.out("10 01 13 81 00")
	if !r.Idle() {
		t.Error("the channel is still in use")
	}
}

func TestCallCollision(t *testing.T) {
	dte := newRig(t, settings(DTE))
	dte.call(plain)
	dte.in("10 0A 0B 00 00", "10 0A 0F")
	dte.out("10 0A 0B 02 12 00")
	dte.heard("connected")

	config := settings(DCE)
	config.High = 2
	dce := newRig(t, config)
	dce.call(plain)
	dce.in("10 01 0B 00 00")
	dce.last.Accept(packet.Packet{})
	dce.out("10 01 0B 02 12 00", "10 02 0B 02 12 00", "10 01 0F 00 00")
	dce.in("10 02 0B 00 00")
	dce.heard("incoming", "cleared 01 72", "incoming")
}

func TestChannelOrder(t *testing.T) {
	for role, want := range map[Role][]uint16{DTE: {10, 9, 7, 6, 5, 4, 3, 2, 1}, DCE: {1, 2, 3, 4, 5, 6, 7, 9, 10}} {
		r := newRig(t, settings(role))
		r.Permanent(8, Flow{}, nil)
		var got []uint16
		for range want {
			got = append(got, r.call(plain).Channel())
		}
		if _, err := r.Call(packet.Packet{}, nil); !slices.Equal(got, want) || !errors.Is(err, ErrNoChannel) {
			t.Errorf("role %v chose %v, and then %v", role, got, err)
		}
	}
}

func TestFreedChannelsRest(t *testing.T) {
	r := newRig(t, settings(DCE))
	next := func() uint16 {
		channel := r.call(plain).Channel()
		r.in(fmt.Sprintf("10 %02X 13 00 00", channel))
		r.pass(time.Millisecond)
		return channel
	}
	var got []uint16
	for range 7 {
		got = append(got, next())
	}
	r.pass(reuseDelay)
	if got = append(got, next()); !slices.Equal(got, []uint16{1, 2, 3, 4, 5, 1, 2, 1}) {
		t.Errorf("chose %v", got)
	}
}

func TestLatePacketsSpareTheNextCall(t *testing.T) {
	config := settings(DTE)
	config.High = 1
	r := newRig(t, config)

	// The clear crosses an acceptance, data and a reset, and holds the channel.
	r.call(plain).Clear(0, 0, nil)
	r.in("10 01 0F", "10 01 00 41", "10 01 1B 00 00")
	if _, err := r.Call(packet.Packet{}, nil); !errors.Is(err, ErrNoChannel) {
		t.Fatalf("the channel was reused before the clear was confirmed: %v", err)
	}
	// The clears cross, and the other side confirms all the same.
	r.in("10 01 13 00 00")
	r.forget()
	u := r.call(plain)
	r.in("10 01 17", "10 01 0F")
	r.out("10 01 0B 02 12 00")
	r.heard("connected")

	// Strays come just ahead of the other side's next call.
	u.Clear(0, 0, nil)
	r.in("10 01 17", "10 01 17", "10 01 21", "10 01 0B 00 00")
	r.out("10 01 13 00 00")
	r.heard("incoming")
}

func TestNegotiation(t *testing.T) {
	large := packet.Facilities{PacketSize: packet.Both(1024), Window: packet.Both(7)}
	small := packet.Facilities{PacketSize: packet.Both(16), Window: packet.Both(1), Throughput: packet.Both(12)}
	for name, c := range map[string]struct {
		role   Role
		fixed  bool
		call   string
		wanted packet.Facilities
		answer string
	}{
		"as asked":            {DCE, false, "10 01 0B 00 06 42 08 09 43 03 04", plain, "10 01 0F 00 06 42 08 09 43 03 04"},
		"never above":         {DCE, false, "10 01 0B 00 06 42 08 06 43 03 01", large, "10 01 0F 00 06 42 08 07 43 03 02"},
		"never past standard": {DCE, false, "10 01 0B 00 08 02 AA 42 08 08 43 03 03", small, "10 01 0F 00 08 02 AA 42 07 07 43 02 02"},
		"not asked":           {DCE, false, "10 01 0B 00 00", large, "10 01 0F 00 00"},
		"fixed":               {DCE, true, "10 01 0B 00 06 42 08 08 43 03 03", large, "10 01 0F 00 06 42 07 07 43 02 02"},
		"over the modulo":     {DCE, false, "10 01 0B 00 03 43 14 14", plain, "10 01 0F 00 03 43 07 07"},
		"XOT states them":     {XOT, false, "10 01 0B 00 00", large, "10 01 0F 00 06 42 07 07 43 02 02"},
		"memory is bounded":   {XOT, false, "20 05 0B 00 06 42 0C 07 43 7F 7F", plain, "20 05 0F 00 06 42 0C 07 43 20 7F"},
	} {
		t.Run(name, func(t *testing.T) {
			config := settings(c.role)
			config.Fixed = c.fixed
			r := newRig(t, config)
			r.in(c.call)
			r.last.Accept(packet.Packet{Facilities: c.wanted})
			r.out(c.answer)
		})
	}
}

func TestAnswersThatBreakTheTerms(t *testing.T) {
	r := newRig(t, settings(DCE))
	r.call(plain)
	r.call(packet.Facilities{FastSelect: packet.Restricted})
	r.forget()
	r.in("10 01 0F 00 03 42 08 08", "10 02 0F")
	r.out("10 01 13 03 42", "10 02 13 13 2A")
}

func TestXOTPeerMayChangeChannelAndModulo(t *testing.T) {
	config := settings(XOT)
	config.Modulo = 128
	r := newRig(t, config)
	u := r.call(packet.Facilities{Window: packet.Both(20)})
	r.out("20 01 0B 02 12 06 42 07 07 43 14 14")
	r.in("14 00 0F 00 03 43 02 02")
	for i := range 20 {
		u.offer("A")
		r.in(fmt.Sprintf("14 00 %02X 42", i%8<<5|i%8<<1))
		u.Acknowledge(1)
		r.out(fmt.Sprintf("10 01 %02X 41", (i+1)%8<<5|i%8<<1))
	}
}

func TestWeightedService(t *testing.T) {
	config := settings(DTE)
	config.Window = 7
	r := newRig(t, config)
	heavy, light := r.answered(1), r.answered(2)
	heavy.Weight = 3
	heavy.offer(slices.Repeat([]string{"H"}, 7)...)
	light.offer(slices.Repeat([]string{"l"}, 4)...)
	order := ""
	for p, ok := r.Next(); ok; p, ok = r.Next() {
		order += string(p.Data)
	}
	if order != "HHHlHHHlHll" {
		t.Errorf("served %s", order)
	}
}

func TestAPeerThatNeverReadsIsBounded(t *testing.T) {
	r := newRig(t, settings(XOT))
	for range 100 {
		if errors.Is(r.Receive([]byte{0x10, 1, byte(packet.Clear), 0, 0}), ErrFlooded) {
			return
		}
	}
	t.Errorf("%d answers are queued", len(r.control))
}

func TestACallOnAChannelThatTheNetworkLacksEndsAtOnce(t *testing.T) {
	r := newRig(t, settings(DTE))
	r.call(plain)
	r.in("10 00 F1 24", "10 00 F1 24 10 09 0B")
	r.heard()
	r.in("10 00 F1 24 10 0A 0B")
	r.heard("cleared 13 36")
}

func TestEndedCallsDoNotPileUpBehindControlPackets(t *testing.T) {
	r := newRig(t, settings(DCE))
	live := r.answered(2)
	live.offer("a")
	r.in("10 03 13 00 00") // its confirmation keeps one control packet waiting throughout
	for range 3 * len(r.channels) {
		r.in("10 01 0B 00 00")
		r.last.Accept(packet.Packet{})
		r.in("10 01 13 00 00")
		r.Next()
		r.Next()
	}
	if len(r.turns) > 2*len(r.channels) {
		t.Errorf("%d circuits wait for a turn", len(r.turns))
	}
	r.out("10 01 17", "10 02 00 61")
}
