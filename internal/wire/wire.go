// Package wire encodes and decodes the frames of section 9 of the BNA manual.
// It does no I/O and keeps no state. Integers are big-endian, and names are
// EBCDIC. A decoder never panics: it returns an error that wraps ErrMalformed.
package wire

import "errors"

// ErrMalformed is wrapped by every decoding error.
var ErrMalformed = errors.New("malformed frame")

// NodeAddress identifies a node within a network.
type NodeAddress uint16

// Valid reports whether a node may have this address: 0 is invalid and 65535
// is reserved.
func (a NodeAddress) Valid() bool { return a != 0 && a != 0xFFFF }

// Segment sizes count a whole router frame.
const (
	MinSegmentSize = 60 // the longest PLM IDENTIFICATION frame
	MaxSegmentSize = 65535
)
