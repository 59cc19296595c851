package wire

import (
	"bytes"
	"fmt"
)

// A station level control frame has priority precedence and the level bit.
const (
	stationLevelBit = 0x10

	typeGreeting1     = 0x31
	typeGreeting2     = 0x32
	typeInitComplete  = 0x33
	typeSendXTest     = 0x34
	typeXTestResponse = 0x35
	typeGreeting0     = 0x36
)

// The values of Greeting 1's initializing indicator.
const (
	indicatorInitializing = 1
	indicatorOperating    = 2
)

// greeting1PasswordAt is the offset of the password's length.
const greeting1PasswordAt = 8

// StationFrame is a station level control frame: Greeting0, Greeting1,
// Greeting2, InitComplete or XTest.
type StationFrame interface {
	// Append appends the frame, from its frame type on.
	Append(b []byte) []byte
	// String describes the frame, without any password.
	String() string
}

// IsStationFrame reports whether a link information unit is for the Station
// Level Manager rather than the router.
func IsStationFrame(unit []byte) bool { return len(unit) > 0 && unit[0]&stationLevelBit != 0 }

// ParseStationFrame decodes a station level control frame.
func ParseStationFrame(unit []byte) (StationFrame, error) {
	r := reader{frame: "station level frame", rest: unit}
	var frame StationFrame
	switch frameType := r.uint8("frame type"); frameType {
	case typeGreeting0:
		r.frame = "GREETING 0"
		frame = Greeting0{Version: r.version(), Origin: r.node("origin")}
	case typeGreeting1:
		r.frame = "GREETING 1"
		frame = r.greeting1()
	case typeGreeting2:
		r.frame = "GREETING 2"
		answer := GreetingAnswer(r.uint8("answer"))
		if answer == 0 {
			r.fail("has the invalid answer 0")
		}
		frame = Greeting2{Answer: answer}
	case typeInitComplete:
		r.frame = "INIT COMPLETE"
		frame = InitComplete{}
	case typeSendXTest, typeXTestResponse:
		frame = XTest{Response: frameType == typeXTestResponse, Text: DecodeEBCDIC(r.bytes(len(r.rest), "text"))}
	default:
		r.fail(fmt.Sprintf("has the unknown type %02X", frameType))
	}
	if err := r.finish(); err != nil {
		return nil, err
	}
	return frame, nil
}

// Greeting0 identifies its sender.
type Greeting0 struct {
	Version Version
	Origin  NodeAddress
}

// Append appends the frame.
func (g Greeting0) Append(b []byte) []byte {
	return appendUint16(g.Version.appendTo(append(b, typeGreeting0)), g.Origin)
}

// String describes the frame.
func (g Greeting0) String() string {
	return fmt.Sprintf("GREETING 0 node=%d protocol=%d compatibility=%06X", g.Origin, g.Version.Protocol, g.Version.Compatibility)
}

// Greeting1 states the terms of a connection and asks leave to send traffic.
type Greeting1 struct {
	Origin             NodeAddress
	NetworkSegmentSize uint16
	LinkSegmentSize    uint16
	Initializing       bool
	Password           string
	NetworkVersion     string
}

func (r *reader) greeting1() Greeting1 {
	g := Greeting1{Origin: r.node("origin"), NetworkSegmentSize: r.uint16("NMSS"), LinkSegmentSize: r.uint16("LMSS")}
	if min(g.NetworkSegmentSize, g.LinkSegmentSize) < MinSegmentSize {
		r.fail(fmt.Sprintf("has a segment size under %d", MinSegmentSize))
	}
	indicator := r.uint8("initializing indicator")
	if indicator != indicatorInitializing && indicator != indicatorOperating {
		r.fail(fmt.Sprintf("has the invalid initializing indicator %d", indicator))
	}
	g.Initializing = indicator == indicatorInitializing
	g.Password = r.counted(MaxNameLength, "password")
	g.NetworkVersion = r.counted(MaxNameLength, "network version")
	return g
}

// Append appends the frame.
func (g Greeting1) Append(b []byte) []byte {
	b = appendUint16(append(b, typeGreeting1), g.Origin)
	b = appendUint16(appendUint16(b, g.NetworkSegmentSize), g.LinkSegmentSize)
	indicator := byte(indicatorOperating)
	if g.Initializing {
		indicator = indicatorInitializing
	}
	return appendCounted(appendCounted(append(b, indicator), g.Password), g.NetworkVersion)
}

// String describes the frame, without its password.
func (g Greeting1) String() string {
	phase, password := "operating", "none"
	if g.Initializing {
		phase = "initializing"
	}
	if g.Password != "" {
		password = "(hidden)"
	}
	return fmt.Sprintf("GREETING 1 node=%d NMSS=%d LMSS=%d %s password=%s version=%q",
		g.Origin, g.NetworkSegmentSize, g.LinkSegmentSize, phase, password, g.NetworkVersion)
}

// mayHoldGreetingPassword reports whether a unit is a Greeting 1, of any
// precedence, that reaches as far as its password.
func mayHoldGreetingPassword(unit []byte) bool {
	const levelAndType = 0x1F
	return len(unit) > greeting1PasswordAt && unit[0]&levelAndType == typeGreeting1&levelAndType
}

// MaskGreeting returns unit itself, unless it is a Greeting 1 that may hold a
// password. Then it returns a copy with a fixed row of asterisks in the
// password's place, or cut off there if the frame is malformed.
func MaskGreeting(unit []byte) []byte {
	if !mayHoldGreetingPassword(unit) {
		return unit
	}
	frame, _ := ParseStationFrame(unit)
	greeting, ok := frame.(Greeting1)
	if !ok {
		return bytes.Clone(unit[:greeting1PasswordAt])
	}
	if greeting.Password != "" {
		greeting.Password = "********"
	}
	return greeting.Append(nil)
}

// GreetingAnswer is the result of validation.
type GreetingAnswer uint8

// The answers. All but the first deny permission to send traffic.
const (
	GreetingAccepted GreetingAnswer = 1 + iota
	GreetingVersionNotResolved
	GreetingNetworkVersionMismatch
	GreetingSegmentSizeMismatch
	GreetingAddressInvalid
	GreetingShutdown
	GreetingPasswordMismatch
	GreetingNoResources
	GreetingInvalidFormat
)

// String returns the manual's name for the answer.
func (a GreetingAnswer) String() string {
	names := [...]string{
		"ACK", "STATION LEVEL VERSION NOT RESOLVED", "NETWORK VERSION MISMATCH", "NMSS MISMATCH",
		"NODE ADDRESS VALIDITY FAILURE", "SHUTDOWN IN PROGRESS", "PASSWORD MISMATCH",
		"INSUFFICIENT RESOURCES", "INVALID GREETING FORMAT",
	}
	if a < GreetingAccepted || a > GreetingInvalidFormat {
		return fmt.Sprintf("REFUSAL %d", uint8(a))
	}
	return names[a-GreetingAccepted]
}

// Greeting2 grants or denies permission to send traffic.
type Greeting2 struct{ Answer GreetingAnswer }

// Append appends the frame.
func (g Greeting2) Append(b []byte) []byte { return append(b, typeGreeting2, byte(g.Answer)) }

// String describes the frame.
func (g Greeting2) String() string { return "GREETING 2 " + g.Answer.String() }

// InitComplete says that its sender's station level has finished initializing.
type InitComplete struct{}

// Append appends the frame.
func (InitComplete) Append(b []byte) []byte { return append(b, typeInitComplete) }

// String describes the frame.
func (InitComplete) String() string { return "INIT COMPLETE" }

// XTest is SEND X TEST or X TEST RESPONSE, which test an X.25 circuit from end
// to end.
type XTest struct {
	Response bool
	Text     string
}

// Append appends the frame.
func (t XTest) Append(b []byte) []byte {
	if t.Response {
		return AppendEBCDIC(append(b, typeXTestResponse), t.Text)
	}
	return AppendEBCDIC(append(b, typeSendXTest), t.Text)
}

// String describes the frame.
func (t XTest) String() string {
	if t.Response {
		return fmt.Sprintf("X TEST RESPONSE %q", t.Text)
	}
	return fmt.Sprintf("SEND X TEST %q", t.Text)
}
