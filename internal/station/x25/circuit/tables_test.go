package circuit

import (
	"fmt"
	"strings"
	"testing"

	"github.com/openbna/bna/internal/wire/packet"
)

// The packets of annex C's rows, on channel 1.
var rows = []struct{ name, bytes string }{
	{"call", "10 01 0B 00 00"},
	{"accept", "10 01 0F"},
	{"clear", "10 01 13 00 00"},
	{"clear confirmation", "10 01 17"},
	{"data", "10 01 00 41"},
	{"RR", "10 01 01"},
	{"REJ", "10 01 09"},
	{"interrupt", "10 01 23 00"},
	{"interrupt confirmation", "10 01 27"},
	{"reset", "10 01 1B 00 00"},
	{"reset confirmation", "10 01 1F"},
	{"restart", "10 01 FB 00 00"},
	{"undefined", "10 01 0D"},
	{"two bytes", "10 01"},
}

// TestStateTables follows tables C-3 to C-5 of X.25, one line to a state. Cn and
// Rn are a clear and a reset with diagnostic n, ok is a clear confirmation, and a
// dot is no packet.
func TestStateTables(t *testing.T) {
	called := func(r *rig) { r.in("10 01 0B 00 00") }
	calling := func(r *rig) { r.call(packet.Facilities{}) }
	collided := func(r *rig) { calling(r); called(r) }
	open := func(r *rig) { r.answered(1) }
	clearing := func(r *rig) { r.answered(1).Clear(0, 0, nil) }
	resetReceived := func(r *rig) { open(r); r.in("10 01 1B 00 00") }
	resetting := func(r *rig) { r.answered(1).Reset(0, 0) }
	permanent := func(r *rig) { r.Permanent(1, Flow{128, 128, 2, 2}, &recorder{rig: r}) }

	for _, state := range []struct {
		name  string
		role  Role
		enter func(*rig)
		want  string
	}{
		{"DCE p1", DCE, func(*rig) {}, ".   C20 ok  C20 C20 C20 C20 C20 C20 C20 C20 C41 C33 C38"},
		{"DCE p2", DCE, called, "       C21 C21 ok  C21 C21 C21 C21 C21 C21 C21 C21 C41 C33 C38"},
		{"DCE p3", DCE, calling, "      .   .   ok  C22 C22 C22 C22 C22 C22 C22 C22 C41 C33 C38"},
		{"DCE p5", DCE, collided, "     C24 C24 ok  C24 C24 C24 C24 C24 C24 C24 C24 C41 C33 C38"},
		{"DCE p7", DCE, clearing, "     .   .   .   .   .   .   .   .   .   .   .   .   .   ."},
		{"DCE d1", DCE, open, "         C23 C23 ok  C23 .   .   R37 .   R43 .   R27 R41 R33 R38"},
		{"DCE d2", DCE, resetReceived, "C23 C23 ok  C23 R28 R28 R28 R28 R28 .   R28 R41 R33 R38"},
		{"DCE d3", DCE, resetting, "    C23 C23 ok  C23 .   .   .   .   .   .   .   .   .   ."},
		{"DCE PVC", DCE, permanent, "   R35 R35 R35 R35 .   .   R37 .   R43 .   R27 R41 R33 R38"},
		{"DTE p2", DTE, calling, "      .   .   ok  C21 C21 C21 C21 C21 C21 C21 C21 C41 C33 C38"},
		{"DTE p3", DTE, called, "       C22 C22 ok  C22 C22 C22 C22 C22 C22 C22 C22 C41 C33 C38"},
		{"DTE p5", DTE, collided, "     C24 .   ok  C24 C24 C24 C24 C24 C24 C24 C24 C41 C33 C38"},
		{"DTE d3", DTE, resetReceived, "C23 C23 ok  C23 R29 R29 R29 R29 R29 .   R29 R41 R33 R38"},
		{"XOT p1", XOT, func(*rig) {}, ".   .   ok  .   .   .   .   .   .   .   .   .   .   ."},
		{"XOT d1", XOT, open, "         C23 C23 ok  C23 .   .   .   .   R43 .   R27 .   R33 R38"},
	} {
		for i, want := range strings.Fields(state.want) {
			t.Run(state.name+"/"+rows[i].name, func(t *testing.T) {
				config := settings(state.role)
				config.High = 1
				r := newRig(t, config)
				var bystander *recorder
				if state.role != XOT {
					bystander = &recorder{rig: r}
					bystander.Circuit = r.Permanent(9, Flow{128, 128, 2, 2}, bystander)
				}
				state.enter(r)
				r.forget()
				r.in(rows[i].bytes)
				r.out(answer(want, state.role)...)
				if bystander != nil {
					bystander.offer("A")
					r.out("10 09 00 41")
				}
			})
		}
	}
}

// answer spells out a cell of the table. A DTE has no causes of its own.
func answer(cell string, role Role) []string {
	var diagnostic int
	if _, err := fmt.Sscan(cell[1:], &diagnostic); err != nil {
		return map[string][]string{"ok": {"10 01 17"}}[cell]
	}
	kind, cause := packet.Clear, uint8(packet.LocalProcedureError)
	if cell[0] == 'R' {
		kind, cause = packet.Reset, uint8(packet.ResetLocalProcedureError)
	}
	if role == DTE {
		cause = 0
	}
	return []string{fmt.Sprintf("10 01 %02X %02X %02X", uint8(kind), cause, diagnostic)}
}

func TestPacketsThatBelongToNoCircuit(t *testing.T) {
	for in, want := range map[string]string{
		"10":             "10 00 F1 26 10",
		"00 01 0B 00 00": "10 00 F1 28 00 01 0B",
		"20 01 0B 00 00": "10 00 F1 28 20 01 0B",
		"10 0B 0B 00 00": "10 00 F1 24 10 0B 0B",
		"10 00 0B 00 00": "10 00 F1 24 10 00 0B",
		"10 00 FB":       "10 00 F1 26 10 00 FB",
	} {
		dce, dte := newRig(t, settings(DCE)), newRig(t, settings(DTE))
		call := dce.answered(1)
		dce.in(in)
		dce.out(want)
		dte.in(in)
		dte.out()
		if call.State() != Open || len(dce.faults) != 1 || len(dte.faults) != 1 {
			t.Errorf("%s: state %v, faults %q and %q", in, call.State(), dce.faults, dte.faults)
		}
	}
}

func TestBadDataResetsTheCircuit(t *testing.T) {
	full := strings.Repeat("41", 128)
	for name, c := range map[string]struct {
		in         []string
		diagnostic packet.Diagnostic
	}{
		"out of sequence":   {[]string{"10 01 02"}, packet.InvalidSend},
		"repeated":          {[]string{"10 01 00", "10 01 00"}, packet.InvalidSend},
		"beyond the window": {[]string{"10 01 00", "10 01 02", "10 01 04"}, packet.InvalidSend},
		"unsent P(R)":       {[]string{"10 01 21"}, packet.InvalidReceive},
		"too long":          {[]string{"10 01 00 41" + full}, packet.TooLong},
		"Q bit changes":     {[]string{"10 01 10" + full, "90 01 02"}, packet.InconsistentQ},
		"second interrupt":  {[]string{"10 01 23 00", "10 01 23 00"}, packet.UnauthorizedInterrupt},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, settings(DCE))
			r.answered(1)
			r.in(c.in[:len(c.in)-1]...)
			r.forget()
			r.in(c.in[len(c.in)-1])
			r.out(fmt.Sprintf("10 01 1B 05 %02X", uint8(c.diagnostic)))
			r.heard(fmt.Sprintf("reset 03 %d", c.diagnostic))
			r.in("10 01 1F", "10 01 00 42")
			r.heard("reset done", "data B")
		})
	}
}

func TestBadCallsAreCleared(t *testing.T) {
	for in, want := range map[string]string{
		"10 01 0B 00 03 42 0F 07": "10 01 13 03 42",
		"10 01 0B 01 F0 00":       "10 01 13 13 43",
		"10 01 0B 00 09 42":       "10 01 13 13 45",
	} {
		r := newRig(t, settings(DCE))
		r.in(in)
		r.out(want)
		r.heard()
	}
}

// FuzzInterface interleaves packets from the other side with what users do.
func FuzzInterface(f *testing.F) {
	f.Add(uint8(1), []byte("\x05\x10\x01\x0B\x00\x00\x81\x04\x10\x01\x00A\x82\x83\x84\x85\x87\x03\x10\x01\x1F\x86\x87\x87"))
	f.Add(uint8(0), []byte("\x80\x05\x10\x0A\x0B\x00\x00\x03\x10\x0A\x0F\x82\x03\x10\x0A\x21\x05\x10\x00\xFB\x00\x00"))
	f.Add(uint8(2), []byte("\x80\x03\x20\x07\x0F\x82\x04\x20\x07\x01\x02"))
	f.Fuzz(func(t *testing.T, role uint8, script []byte) {
		r := newRig(t, settings(Role(role%3)))
		for len(script) > 0 {
			step := script[0]
			if script = script[1:]; step < 0x80 {
				n := min(int(step), len(script))
				if r.Receive(script[:n]) != nil {
					return
				}
				script = script[n:]
			} else {
				r.act(step)
			}
			for p, ok := r.Next(); ok; p, ok = r.Next() {
				if _, err := packet.Parse(p.Append(nil)); err != nil {
					t.Fatalf("sent %v: %v", p, err)
				}
			}
		}
	})
}

func (r *rig) act(step byte) {
	u := r.last
	if step&7 == 0 || u == nil {
		u = &recorder{rig: r}
		if u.Circuit, _ = r.Call(packet.Packet{}, u); u.Circuit != nil {
			r.last = u
		}
		return
	}
	[]func(){
		1: func() { u.Accept(packet.Packet{}) },
		2: func() { u.offer("A") },
		3: func() { u.Interrupt([]byte{0}); u.ConfirmInterrupt() },
		4: u.ConfirmReset,
		5: func() { u.Reset(0, 0) },
		6: func() { u.Clear(0, 0, nil) },
		7: func() { r.pass(r.timers.call) },
	}[step&7]()
}
