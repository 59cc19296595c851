// Package packet encodes and decodes the packets of CCITT Recommendation X.25,
// and their wrapping for TCP (XOT, RFC 1613). It does no I/O and keeps no state.
package packet

import (
	"fmt"

	"github.com/openbna/bna/internal/wire"
)

// Type is a packet type identifier, with any sequence numbers masked out. X.25
// names each type twice, by the direction it travels in; here it has one name.
type Type uint8

// The packet types.
const (
	Data                     Type = 0x00
	ReceiveReady             Type = 0x01
	ReceiveNotReady          Type = 0x05
	Reject                   Type = 0x09
	Call                     Type = 0x0B
	CallAccepted             Type = 0x0F
	Clear                    Type = 0x13
	ClearConfirmation        Type = 0x17
	Reset                    Type = 0x1B
	ResetConfirmation        Type = 0x1F
	Interrupt                Type = 0x23
	InterruptConfirmation    Type = 0x27
	DiagnosticReport         Type = 0xF1
	Registration             Type = 0xF3
	PVCSetup                 Type = 0xF5 // XOT only
	RegistrationConfirmation Type = 0xF7
	Restart                  Type = 0xFB
	RestartConfirmation      Type = 0xFF

	// Unknown is the type of a packet whose identifier is missing or undefined.
	// No identifier has this value: all the even ones are data.
	Unknown Type = 0xFE
)

// Limits that the recommendation sets.
const (
	MaxChannel        = 4095
	MaxAddress        = 15 // digits
	MinDataSize       = 16
	MaxDataSize       = 4096
	MaxCallData       = 16
	MaxFastSelectData = 128
	MaxInterruptData  = 32
	MaxFacilities     = 255
	MinSize           = 3
	MaxSize           = 4 + MaxDataSize
)

// StationProtocol is the user data of a call between BNA stations: "BNA" in
// EBCDIC, and a version. Its first two bits mark a private protocol.
const StationProtocol = "\xC2\xD5\xC1\x01"

// The bits of the general format identifier.
const (
	bitQ       = 0x80 // in call setup and clearing packets, the A bit
	bitD       = 0x40
	moduloBits = 0x30
	modulo8    = 0x10
	modulo128  = 0x20
)

// Packet is any packet. A field that its type lacks is zero.
type Packet struct {
	Type    Type
	Modulo  int // 8 or 128
	Channel uint16

	// Q marks qualified data, D asks for end-to-end acknowledgment, and M says
	// that the message goes on in the next packet.
	Q, D, M bool
	// Send and Receive are P(S) and P(R).
	Send, Receive uint8

	// Cause is a ClearCause, a ResetCause or a RestartCause, by Type.
	Cause      uint8
	Diagnostic Diagnostic

	Called, Calling string
	Facilities      Facilities

	// Data is the user data, a diagnostic's explanation, or the undecoded body
	// of a registration packet or a PVC setup.
	Data []byte
}

// Error says what is wrong with a packet, as the diagnostic code to answer with.
type Error struct {
	Diagnostic Diagnostic
}

func (e *Error) Error() string { return fmt.Sprintf("malformed X.25 packet: %v", e.Diagnostic) }

// Unwrap returns wire.ErrMalformed.
func (e *Error) Unwrap() error { return wire.ErrMalformed }

// Parse decodes a packet, whose byte fields then share b's storage. With an
// *Error it still returns the modulo, channel and type as far as it read them,
// since the answer to a bad packet depends on them.
func Parse(b []byte) (Packet, error) {
	p := Packet{Type: Unknown}
	if problem := p.parse(b); problem != NoInformation {
		return Packet{Type: p.Type, Modulo: p.Modulo, Channel: p.Channel}, &Error{problem}
	}
	return p, nil
}

func (p *Packet) parse(b []byte) Diagnostic {
	if len(b) < 2 {
		return TooShort
	}
	p.Channel = uint16(b[0]&0x0F)<<8 | uint16(b[1])
	switch b[0] & moduloBits {
	case modulo8:
		p.Modulo = 8
	case modulo128:
		p.Modulo = 128
	default:
		return InvalidFormat
	}
	if len(b) < MinSize {
		return TooShort
	}
	p.Type = identify(b[2], p.Modulo)
	body := b[MinSize:]
	switch p.Type {
	case Data:
		p.Q, p.D = b[0]&bitQ != 0, b[0]&bitD != 0
		return p.parseSequenced(b[2], body, MaxDataSize)
	case ReceiveReady, ReceiveNotReady, Reject:
		return p.parseSequenced(b[2], body, 0)
	case Call, CallAccepted, Clear, ClearConfirmation:
		if b[0]&bitQ != 0 {
			return InvalidFormat // the longer TOA/NPI addresses need a subscription
		}
		p.D = b[0]&bitD != 0 && (p.Type == Call || p.Type == CallAccepted)
		return p.parseSetup(body)
	case Reset, Restart:
		rest, problem := p.parseCause(body)
		if len(rest) > 0 {
			return TooLong
		}
		return problem
	case Interrupt:
		return p.takeData(body, 1, MaxInterruptData)
	case DiagnosticReport:
		if len(body) == 0 {
			return TooShort
		}
		p.Diagnostic = Diagnostic(body[0])
		return p.takeData(body[1:], 0, MaxDataSize)
	case ResetConfirmation, InterruptConfirmation, RestartConfirmation:
		return p.takeData(body, 0, 0)
	case Registration, RegistrationConfirmation, PVCSetup:
		return p.takeData(body, 0, MaxDataSize)
	}
	return Unidentifiable
}

func identify(identifier byte, modulo int) Type {
	if identifier&1 == 0 {
		return Data
	}
	t := Type(identifier)
	if flow := t & 0x1F; modulo == 8 && (flow == ReceiveReady || flow == ReceiveNotReady || flow == Reject) {
		return flow
	}
	if _, defined := typeNames[t]; !defined {
		return Unknown
	}
	return t
}

func (p *Packet) parseSequenced(identifier byte, body []byte, limit int) Diagnostic {
	if p.Modulo == 8 {
		p.Receive = identifier >> 5
		if p.Type == Data {
			p.Send, p.M = identifier>>1&7, identifier&0x10 != 0
		}
		return p.takeData(body, 0, limit)
	}
	if len(body) == 0 {
		return TooShort
	}
	p.Receive = body[0] >> 1
	if p.Type == Data {
		p.Send, p.M = identifier>>1, body[0]&1 != 0
	}
	return p.takeData(body[1:], 0, limit)
}

// parseCause reads a cause and the diagnostic, which a DTE may leave out.
func (p *Packet) parseCause(body []byte) (rest []byte, problem Diagnostic) {
	if len(body) == 0 {
		return nil, TooShort
	}
	p.Cause = body[0]
	if len(body) == 1 {
		return nil, NoInformation
	}
	p.Diagnostic = Diagnostic(body[1])
	return body[2:], NoInformation
}

// parseSetup reads the packets that set up and clear a call. Only a call must
// have addresses, and real equipment ends even that before its facilities.
func (p *Packet) parseSetup(body []byte) (problem Diagnostic) {
	if p.Type == Clear {
		if body, problem = p.parseCause(body); problem != NoInformation {
			return problem
		}
	}
	if len(body) == 0 && p.Type != Call {
		return NoInformation
	}
	if body, problem = p.parseAddresses(body); problem != NoInformation || len(body) == 0 {
		return problem
	}
	length := int(body[0])
	if len(body) < 1+length {
		return InvalidFacilityLength
	}
	if problem = p.Facilities.parse(body[1 : 1+length]); problem != NoInformation {
		return problem
	}
	limit := MaxFastSelectData
	if p.Type == Call && p.Facilities.FastSelect == NoFastSelect {
		limit = MaxCallData
	}
	return p.takeData(body[1+length:], 0, limit)
}

func (p *Packet) takeData(data []byte, least, most int) Diagnostic {
	switch {
	case len(data) < least:
		return TooShort
	case len(data) > most:
		return TooLong
	case len(data) > 0:
		p.Data = data
	}
	return NoInformation
}

// Append appends the packet's encoding. Its addresses must pass CheckAddress
// and its facilities Facilities.Check.
func (p *Packet) Append(b []byte) []byte {
	format := byte(modulo8)
	if p.Modulo == 128 {
		format = modulo128
	}
	b = append(b, format|flag(p.Q, bitQ)|flag(p.D, bitD)|byte(p.Channel>>8), byte(p.Channel))
	switch p.Type {
	case Data, ReceiveReady, ReceiveNotReady, Reject:
		if p.Modulo == 128 {
			b = append(b, byte(p.Type)|p.Send<<1, p.Receive<<1|flag(p.M, 1))
		} else {
			b = append(b, byte(p.Type)|p.Receive<<5|flag(p.M, 0x10)|p.Send&7<<1)
		}
	case Clear, Reset, Restart:
		b = append(b, byte(p.Type), p.Cause, byte(p.Diagnostic))
	case DiagnosticReport:
		b = append(b, byte(p.Type), byte(p.Diagnostic))
	default:
		b = append(b, byte(p.Type))
	}
	if p.hasSetupFields() {
		b = appendAddresses(b, p.Called, p.Calling)
		at := len(b)
		b = p.Facilities.append(append(b, 0))
		b[at] = byte(len(b) - at - 1)
	}
	return append(b, p.Data...)
}

func (p *Packet) hasSetupFields() bool {
	switch p.Type {
	case Call, CallAccepted:
		return true
	case Clear, ClearConfirmation:
		return p.Called != "" || p.Calling != "" || len(p.Data) > 0 || len(p.Facilities.append(nil)) > 0
	}
	return false
}

func flag(set bool, bit byte) byte {
	if set {
		return bit
	}
	return 0
}
