package packet

import (
	"bytes"
	"slices"

	"github.com/openbna/bna/internal/wire"
)

// CodeUserIdentification is the facility that carries a network password.
const CodeUserIdentification = 0xC6

// Mask returns b itself, unless it is a packet known to hold a password: a BNA
// Greeting 1, or a network user identification. Then it returns a copy with
// asterisks in the password's place.
func Mask(b []byte) []byte {
	p, err := Parse(b)
	switch {
	case err != nil && p.Type == Call:
		return b[:MinSize]
	case p.Type == Data && wire.IsStationFrame(p.Data):
		frame, _ := wire.ParseStationFrame(p.Data)
		if _, ok := frame.(wire.Greeting1); ok {
			p.Data = wire.MaskGreeting(p.Data)
			return p.Append(nil)
		}
	case slices.Contains(p.Facilities.Other, CodeUserIdentification):
		for field := p.Facilities.Other; len(field) > 0; {
			facility, rest, _ := nextFacility(field)
			if field = rest; facility[0] == CodeUserIdentification {
				copy(facility[2:], bytes.Repeat([]byte{'*'}, len(facility)))
			}
		}
		return p.Append(nil)
	}
	return b
}
