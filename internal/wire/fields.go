package wire

import (
	"encoding/binary"
	"fmt"
	"strings"
)

// reader takes fields from the front of a frame. After the first error every
// field reads as zero, so a decoder checks once, with finish.
type reader struct {
	frame string // the frame's name, for errors
	rest  []byte
	err   error
}

// fail records the first thing found wrong with the frame.
func (r *reader) fail(problem string) {
	if r.err == nil {
		r.err = fmt.Errorf("%w: %s %s", ErrMalformed, r.frame, problem)
	}
}

func (r *reader) bytes(n int, field string) []byte {
	if r.err != nil || len(r.rest) < n {
		r.fail("ends before its " + field)
		return make([]byte, n)
	}
	taken := r.rest[:n]
	r.rest = r.rest[n:]
	return taken
}

func (r *reader) uint8(field string) uint8   { return r.bytes(1, field)[0] }
func (r *reader) uint16(field string) uint16 { return binary.BigEndian.Uint16(r.bytes(2, field)) }
func (r *reader) uint24(field string) uint32 { return uint24(r.bytes(3, field)) }

func (r *reader) byteWithin(low, high uint8, field string) uint8 {
	b := r.uint8(field)
	if b < low || b > high {
		r.fail(fmt.Sprintf("has the %s %d, outside %d to %d", field, b, low, high))
	}
	return b
}

// lowBit reads a byte whose other bits are reserved.
func (r *reader) lowBit(field string) bool {
	b := r.uint8(field)
	if b > 1 {
		r.fail("has a reserved bit set in its " + field)
	}
	return b == 1
}

// node reads a node address, which must be valid.
func (r *reader) node(field string) NodeAddress {
	address := NodeAddress(r.uint16(field))
	if !address.Valid() {
		r.fail(fmt.Sprintf("has the invalid %s %d", field, address))
	}
	return address
}

// name reads a fixed, blank-filled name. The null name reads as "".
func (r *reader) name(field string) string {
	return strings.TrimRight(DecodeEBCDIC(r.bytes(MaxNameLength, field)), " ")
}

// counted reads a length byte and that much EBCDIC text.
func (r *reader) counted(limit int, field string) string {
	n := int(r.uint8(field))
	if n > limit {
		r.fail(fmt.Sprintf("has a %s of %d bytes, over the limit of %d", field, n, limit))
	}
	return DecodeEBCDIC(r.bytes(n, field))
}

// finish returns the first error, or one for bytes after the last field.
func (r *reader) finish() error {
	if len(r.rest) > 0 {
		r.fail(fmt.Sprintf("has %d bytes after its last field", len(r.rest)))
	}
	return r.err
}

func uint24(b []byte) uint32 { return uint32(b[0])<<16 | uint32(b[1])<<8 | uint32(b[2]) }

func appendUint16[T ~uint16](b []byte, v T) []byte { return append(b, byte(v>>8), byte(v)) }

func appendUint24(b []byte, v uint32) []byte { return append(b, byte(v>>16), byte(v>>8), byte(v)) }

// appendName appends a name that CheckText accepts, blank-filled.
func appendName(b []byte, name string) []byte {
	end := len(b) + MaxNameLength
	b = AppendEBCDIC(b, name)
	for len(b) < end {
		b = append(b, ebcdicBlank)
	}
	return b[:end]
}

// appendCounted appends a length byte and text that CheckText accepts.
func appendCounted(b []byte, text string) []byte {
	at := len(b)
	b = AppendEBCDIC(append(b, 0), text)
	b[at] = byte(len(b) - at - 1)
	return b
}

func bitIf(set bool, bit uint8) uint8 {
	if set {
		return bit
	}
	return 0
}

// nameOfCode names one of the consecutive codes that start at first.
func nameOfCode(code, first uint8, names ...string) string {
	if code >= first && int(code-first) < len(names) {
		return names[code-first]
	}
	return fmt.Sprintf("code %02X", code)
}
