package packet

import (
	"encoding/binary"
	"fmt"

	"github.com/openbna/bna/internal/wire"
)

// XOTHeaderSize is the length of the version and length that precede each packet
// on a TCP connection.
const XOTHeaderSize = 4

// AppendXOT appends the packet with its XOT header.
func (p *Packet) AppendXOT(b []byte) []byte {
	at := len(b)
	b = p.Append(append(b, 0, 0, 0, 0))
	binary.BigEndian.PutUint16(b[at+2:], uint16(len(b)-at-XOTHeaderSize))
	return b
}

// ParseXOTHeader returns the length of the packet that follows. After an error
// the connection must be closed.
func ParseXOTHeader(header [XOTHeaderSize]byte) (int, error) {
	version, length := binary.BigEndian.Uint16(header[:]), int(binary.BigEndian.Uint16(header[2:]))
	if version != 0 {
		return 0, fmt.Errorf("%w: XOT version %d is not 0", wire.ErrMalformed, version)
	}
	if length < MinSize || length > MaxSize {
		return 0, fmt.Errorf("%w: XOT length %d is outside %d to %d", wire.ErrMalformed, length, MinSize, MaxSize)
	}
	return length, nil
}

// SetupStatus is the answer to a PVC setup.
type SetupStatus uint8

// The statuses that may be sent.
const (
	SetupReady           SetupStatus = 0x00
	SetupConnected       SetupStatus = 0x12
	SetupNoInterface     SetupStatus = 0x13
	SetupInterfaceDown   SetupStatus = 0x14
	SetupNotX25          SetupStatus = 0x15
	SetupNoCircuit       SetupStatus = 0x16
	SetupMismatch        SetupStatus = 0x17
	SetupFlowMismatch    SetupStatus = 0x18
	SetupFlowUnsupported SetupStatus = 0x19
	SetupProtocolError   SetupStatus = 0x1A
)

var setupStatuses = map[SetupStatus]string{
	SetupReady:           "ready",
	SetupConnected:       "connected",
	SetupNoInterface:     "no such interface",
	SetupInterfaceDown:   "the interface is down",
	SetupNotX25:          "not an X.25 interface",
	SetupNoCircuit:       "no such permanent circuit",
	SetupMismatch:        "the circuit is in use or configured for another end",
	SetupFlowMismatch:    "the packet sizes or windows differ",
	SetupFlowUnsupported: "the packet size or window is not supported",
	SetupProtocolError:   "protocol error",
}

func (s SetupStatus) String() string {
	if words, ok := setupStatuses[s]; ok {
		return words
	}
	return fmt.Sprintf("status %d", uint8(s))
}

// SetupEnd names one end of a permanent circuit.
type SetupEnd struct {
	Interface string // at most 255 bytes
	Channel   uint16
}

// Setup is the body of a PVCSetup packet, which binds a TCP connection to a
// permanent circuit. Windows and sizes are as the sender's X.25 interface sees
// them.
type Setup struct {
	Status               SetupStatus
	Initiator, Responder SetupEnd
	WindowIn, WindowOut  int
	SizeIn, SizeOut      int
}

const (
	setupVersion = 0x81
	setupFixed   = 12
)

// ParseSetup decodes the Data of a PVCSetup packet.
func ParseSetup(b []byte) (Setup, error) {
	if len(b) < setupFixed || b[0] != setupVersion {
		return Setup{}, fmt.Errorf("%w: PVC setup is short, or not version %#x", wire.ErrMalformed, setupVersion)
	}
	names, split := b[setupFixed:], int(b[2])
	if len(names) != split+int(b[5]) {
		return Setup{}, fmt.Errorf("%w: PVC setup has names of the wrong length", wire.ErrMalformed)
	}
	return Setup{
		Status:    SetupStatus(b[1]),
		Initiator: SetupEnd{string(names[:split]), binary.BigEndian.Uint16(b[3:])},
		Responder: SetupEnd{string(names[split:]), binary.BigEndian.Uint16(b[6:])},
		WindowIn:  int(b[8]), WindowOut: int(b[9]),
		SizeIn: 1 << (b[10] & 0x0F), SizeOut: 1 << (b[11] & 0x0F),
	}, nil
}

// Append appends the encoding that ParseSetup reads.
func (s Setup) Append(b []byte) []byte {
	b = append(b, setupVersion, byte(s.Status))
	for _, end := range []SetupEnd{s.Initiator, s.Responder} {
		b = binary.BigEndian.AppendUint16(append(b, byte(len(end.Interface))), end.Channel)
	}
	b = append(b, byte(s.WindowIn), byte(s.WindowOut), logarithm(s.SizeIn), logarithm(s.SizeOut))
	return append(append(b, s.Initiator.Interface...), s.Responder.Interface...)
}
