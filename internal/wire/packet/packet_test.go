package packet

import (
	"encoding/hex"
	"errors"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/openbna/bna/internal/wire"
)

func unhex(t testing.TB, text string) []byte {
	t.Helper()
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

var examples = []struct {
	bytes, text string
	packet      Packet
}{
	// What a Cisco router's PAD sends: its acceptance, and its X.29 read.
	{"10 01 0F 00 06 42 07 07 43 02 02", "CALL ACCEPTED channel 1 [packet size 128, window 2]",
		Packet{Type: CallAccepted, Modulo: 8, Channel: 1, Facilities: Facilities{PacketSize: Both(128), Window: Both(2)}}},
	{"90 01 00 04", "DATA channel 1 P(S)=0 P(R)=0 Q 1 bytes", Packet{Modulo: 8, Channel: 1, Q: true, Data: []byte{4}}},

	{"10 01 0B 34 73 70 12 30 06 42 07 08 43 02 07 01 00 00 00",
		"CALL channel 1 from 123 to 7370 [packet size 256/128, window 7/2] 4 bytes",
		Packet{Type: Call, Modulo: 8, Channel: 1, Called: "7370", Calling: "123", Data: []byte{1, 0, 0, 0},
			Facilities: Facilities{PacketSize: Pair{128, 256}, Window: Pair{2, 7}}}},
	{"6F FF 0B 11 12 06 01 C1 02 AB 03 42",
		"CALL channel 4095 D from 2 to 1 [throughput 19200/9600, reverse charging, restricted fast select, closed user group 42]",
		Packet{Type: Call, Modulo: 128, Channel: 4095, D: true, Called: "1", Calling: "2", Facilities: Facilities{
			ReverseCharging: true, FastSelect: Restricted, Throughput: Pair{10, 11}, Group: Group{ClosedGroup, 42}}}},
	{"10 01 0B 00 03 41 12 34", "CALL channel 1 [bilateral group 1234]",
		Packet{Type: Call, Modulo: 8, Channel: 1, Facilities: Facilities{Group: Group{BilateralGroup, 1234}}}},
	{"10 01 0B 00 03 48 01 00", "CALL channel 1 [closed user group 100 with outgoing access]",
		Packet{Type: Call, Modulo: 8, Channel: 1, Facilities: Facilities{Group: Group{OutgoingAccess, 100}}}},
	// Unknown facilities of each length class, then a marker after which 42 is not a packet size.
	{"10 01 0B 00 12 3E 01 7E 01 02 BE 01 02 03 C6 02 50 57 00 0F 42 FF FF", "CALL channel 1 [18 bytes of others]",
		Packet{Type: Call, Modulo: 8, Channel: 1, Facilities: Facilities{Other: []byte{
			0x3E, 1, 0x7E, 1, 2, 0xBE, 1, 2, 3, 0xC6, 2, 'P', 'W', 0, 0x0F, 0x42, 0xFF, 0xFF}}}},
	{"10 02 13 0D 43", "CLEAR channel 2 not obtainable (invalid called address)",
		Packet{Type: Clear, Modulo: 8, Channel: 2, Cause: 0x0D, Diagnostic: InvalidCalledAddress}},
	{"10 02 13 81 00 00 00 4E 4F", "CLEAR channel 2 number busy 2 bytes",
		Packet{Type: Clear, Modulo: 8, Channel: 2, Cause: 0x81, Data: []byte("NO")}},
	{"10 02 17", "CLEAR CONFIRMATION channel 2", Packet{Type: ClearConfirmation, Modulo: 8, Channel: 2}},
	{"51 00 BC 41", "DATA channel 256 P(S)=6 P(R)=5 D M 1 bytes",
		Packet{Modulo: 8, Channel: 256, D: true, M: true, Send: 6, Receive: 5, Data: []byte("A")}},
	{"20 01 FE C9", "DATA channel 1 P(S)=127 P(R)=100 M", Packet{Modulo: 128, Channel: 1, M: true, Send: 127, Receive: 100}},
	{"10 01 E1", "RR channel 1 P(R)=7", Packet{Type: ReceiveReady, Modulo: 8, Channel: 1, Receive: 7}},
	{"20 01 05 80", "RNR channel 1 P(R)=64", Packet{Type: ReceiveNotReady, Modulo: 128, Channel: 1, Receive: 64}},
	{"10 01 29", "REJ channel 1 P(R)=1", Packet{Type: Reject, Modulo: 8, Channel: 1, Receive: 1}},
	{"10 01 23 00", "INTERRUPT channel 1 1 bytes", Packet{Type: Interrupt, Modulo: 8, Channel: 1, Data: []byte{0}}},
	{"10 01 27", "INTERRUPT CONFIRMATION channel 1", Packet{Type: InterruptConfirmation, Modulo: 8, Channel: 1}},
	{"10 01 1B 05 1B", "RESET channel 1 local procedure error (packet type invalid for state d1)",
		Packet{Type: Reset, Modulo: 8, Channel: 1, Cause: 5, Diagnostic: InvalidForD1}},
	{"10 01 1F", "RESET CONFIRMATION channel 1", Packet{Type: ResetConfirmation, Modulo: 8, Channel: 1}},
	{"10 00 FB 07 00", "RESTART network operational", Packet{Type: Restart, Modulo: 8, Cause: 7}},
	{"20 00 FF", "RESTART CONFIRMATION", Packet{Type: RestartConfirmation, Modulo: 128}},
	{"10 00 F1 24 10 09 01", "DIAGNOSTIC packet on an unassigned channel 3 bytes",
		Packet{Type: DiagnosticReport, Modulo: 8, Diagnostic: UnassignedChannel, Data: []byte{0x10, 9, 1}}},
	{"10 00 F3 00 00", "REGISTRATION 2 bytes", Packet{Type: Registration, Modulo: 8, Data: []byte{0, 0}}},
}

func TestExamples(t *testing.T) {
	for _, e := range examples {
		b := unhex(t, e.bytes)
		got, err := Parse(b)
		if diff := cmp.Diff(e.packet, got); err != nil || diff != "" {
			t.Errorf("Parse(%s): %v\n%s", e.bytes, err, diff)
		}
		if encoded := e.packet.Append(nil); !cmp.Equal(encoded, b) {
			t.Errorf("%v encodes as % X, want %s", e.packet, encoded, e.bytes)
		}
		if got.String() != e.text {
			t.Errorf("%s reads %q, want %q", e.bytes, got, e.text)
		}
	}
}

func TestOptionalFieldsMayBeLeftOut(t *testing.T) {
	for _, text := range []string{"10 01 0F", "10 01 0F 00", "10 01 0B 01 10", "10 01 13 00", "10 01 1B 00", "10 00 FB 00"} {
		if _, err := Parse(unhex(t, text)); err != nil {
			t.Errorf("%s: %v", text, err)
		}
	}
}

var faults = map[string]Diagnostic{
	"":                        TooShort,
	"10 01":                   TooShort,
	"00 01 0B 00 00":          InvalidFormat,
	"30 01 00":                InvalidFormat,
	"90 01 0B 00 00 00":       InvalidFormat,
	"10 01 0D":                Unidentifiable,
	"20 01 21 00":             Unidentifiable,
	"20 01 00":                TooShort,
	"10 01 01 00":             TooLong,
	"10 01 0B":                TooShort,
	"10 01 0B 22 12":          TooShort,
	"10 01 0B 11 A1 00":       InvalidCalledAddress,
	"10 01 0B 11 1A 00":       InvalidCallingAddress,
	"10 01 0B 00 05 42":       InvalidFacilityLength,
	"10 01 0B 00 02 42 07":    InvalidFacilityLength,
	"10 01 0B 00 01 C6":       InvalidFacilityLength,
	"10 01 0B 00 03 42 0D 07": FacilityParameterNotAllowed,
	"10 01 0B 00 03 43 00 00": FacilityParameterNotAllowed,
	"10 01 0B 00 02 03 1A":    FacilityParameterNotAllowed,
	"10 01 13":                TooShort,
	"10 01 1B 00 00 00":       TooLong,
	"10 01 23":                TooShort,
	"10 01 1F 00":             TooLong,
	"10 00 F1":                TooShort,

	"10 01 0B 00 00" + strings.Repeat("00", 17):        TooLong,
	"10 01 0B 00 02 01 80" + strings.Repeat("00", 129): TooLong,
	"10 01 23" + strings.Repeat("00", 33):              TooLong,
}

func TestFaultsNameTheirDiagnostic(t *testing.T) {
	for text, want := range faults {
		_, err := Parse(unhex(t, text))
		if fault, ok := errors.AsType[*Error](err); !ok || fault.Diagnostic != want || !errors.Is(err, wire.ErrMalformed) {
			t.Errorf("%s: got %v, want %v", text, err, want)
		}
	}
}

func TestCheck(t *testing.T) {
	for _, f := range []Facilities{
		{PacketSize: Both(100)}, {PacketSize: Pair{128, 0}}, {Window: Both(128)}, {Throughput: Both(16)},
		{Group: Group{ClosedGroup, 10000}}, {Other: []byte{0x7E, 1}}, {Other: []byte{0x03, 1}}, {Other: make([]byte, 244)},
	} {
		if f.Check() == nil {
			t.Errorf("%#v passed", f)
		}
	}
	for _, address := range []string{"12a4", "1234567890123456", "١٢"} {
		if CheckAddress(address) == nil {
			t.Errorf("%q passed", address)
		}
	}
}

func TestXOTHeader(t *testing.T) {
	b := examples[1].packet.AppendXOT(nil)
	if want := unhex(t, "00 00 00 04 90 01 00 04"); !cmp.Equal(b, want) {
		t.Errorf("got % X", b)
	}
	if n, err := ParseXOTHeader([4]byte(b)); n != 4 || err != nil {
		t.Errorf("got %d, %v", n, err)
	}
	for _, bad := range [][4]byte{{0, 1, 0, 3}, {0, 0, 0, 2}, {0, 0, 0x10, 5}} {
		if _, err := ParseXOTHeader(bad); err == nil {
			t.Errorf("% X passed", bad)
		}
	}
}

const setupBytes = "81 00 02 00 05 03 01 00 02 03 07 08 53 30 53 31 32"

func TestSetup(t *testing.T) {
	want := Setup{Initiator: SetupEnd{"S0", 5}, Responder: SetupEnd{"S12", 256}, WindowIn: 2, WindowOut: 3, SizeIn: 128, SizeOut: 256}
	if got, err := ParseSetup(unhex(t, setupBytes)); err != nil || got != want {
		t.Errorf("got %+v, %v", got, err)
	}
	if got := want.Append(nil); !cmp.Equal(got, unhex(t, setupBytes)) {
		t.Errorf("got % X", got)
	}
}

func FuzzParse(f *testing.F) {
	for _, e := range examples {
		f.Add(unhex(f, e.bytes))
	}
	for text := range faults {
		f.Add(unhex(f, text))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		p, err := Parse(b)
		_, _ = p.String(), Mask(b)
		if err != nil {
			return
		}
		if err := errors.Join(p.Facilities.Check(), CheckAddress(p.Called), CheckAddress(p.Calling)); err != nil {
			t.Fatal(err)
		}
		again, err := Parse(p.Append(nil))
		if diff := cmp.Diff(p, again); err != nil || diff != "" {
			t.Fatalf("%v\n%s", err, diff)
		}
	})
}

func FuzzParseSetup(f *testing.F) {
	f.Add(unhex(f, setupBytes))
	f.Fuzz(func(t *testing.T, b []byte) {
		s, err := ParseSetup(b)
		if err != nil {
			return
		}
		if again, err := ParseSetup(s.Append(nil)); err != nil || again != s {
			t.Fatalf("%+v became %+v, %v", s, again, err)
		}
	})
}
