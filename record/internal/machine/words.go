package machine

import (
	"encoding/binary"
	"slices"

	"github.com/openbna/bna/record/internal/dix"
	"github.com/openbna/bna/record/internal/field"
	"github.com/openbna/bna/record/internal/layout"
)

// wordSteps is the number of positions in a 36-bit word.
const wordSteps = 180

// bytes returns the length in memory of a record that ends at pos.
func (p *Plan) bytes(pos int) int {
	if p.Words {
		return roundUp(pos, wordSteps) / wordSteps * field.WordBytes
	}
	return pos
}

// Steps returns the position at which a record ends.
func (p *Plan) Steps(record []byte) int {
	if p.Words {
		return len(record) / field.WordBytes * wordSteps
	}
	return len(record)
}

// Bounds returns the bytes in memory that hold a part of a record.
func (p *Plan) Bounds(o layout.Origin) (from, to int) {
	if from = int(o.At); p.Words {
		from = from / wordSteps * field.WordBytes
	}
	return from, p.bytes(int(o.At + o.Size))
}

// Bit returns the place of a node's first bit in the record.
func (p *Plan) Bit(n *Node) int {
	pos := n.Start + n.lead
	if !p.Words {
		return 8 * pos
	}
	// A group begins where its first field does.
	for first := n; ; first = first.children[0] {
		if first.IsField() {
			pos = first.Start + first.lead
			return pos/wordSteps*36 + pos%wordSteps/(wordSteps/(36/first.Type.UnitBits))*first.Type.UnitBits
		}
	}
}

// Bits returns the size of a node, or of one occurrence.
func (p *Plan) Bits(n *Node) int {
	switch {
	case !p.Words:
		return 8 * n.Stride
	case n.IsField():
		return n.Type.Units * n.Type.UnitBits
	}
	return (n.Stride + 4) / 5
}

// isPadding reports whether data has only blanks and NULs.
func (p *Plan) isPadding(data []byte) bool {
	return !slices.ContainsFunc(data, func(b byte) bool { return b != 0 && b != p.Blank() })
}

// isEmpty reports whether a record has only padding between two positions. In words that is zero bits.
func (p *Plan) isEmpty(record []byte, from, to int) bool {
	if !p.Words {
		return p.isPadding(record[min(from, to):to])
	}
	const bitSteps = wordSteps / 36
	for bit := from / bitSteps; bit < to/bitSteps; bit++ {
		if binary.LittleEndian.Uint64(record[bit/36*field.WordBytes:])>>(35-bit%36)&1 != 0 {
			return false
		}
	}
	return true
}

// character returns where the i-th character of a field at pos lies: the offset
// of its word, and how far it is from that word's right end.
func character(t *field.Type, pos, i int) (offset, shift int) {
	perWord := 36 / t.UnitBits
	i += pos / (wordSteps / perWord)
	return i / perWord * field.WordBytes, 36 - (i%perWord+1)*t.UnitBits
}

// fetch returns the data of a field at pos. Characters are gathered in space.
func (p *Plan) fetch(t *field.Type, record []byte, pos int, space *[]byte) ([]byte, error) {
	if !p.Words {
		return record[pos : pos+t.Units], nil
	}
	if t.UnitBits == 36 {
		return record[pos/wordSteps*field.WordBytes:][:t.Size()], nil
	}
	*space = slices.Grow((*space)[:0], t.Units)[:t.Units]
	for i := range t.Units {
		offset, shift := character(t, pos, i)
		code := binary.LittleEndian.Uint64(record[offset:]) >> shift & (1<<t.UnitBits - 1)
		// The ninth bit is spare in a packed number (B.5), and must be 0 in a character.
		if (*space)[i] = byte(code); code > 0xFF && t.Class == field.Text {
			return nil, dix.InvalidChar.Errorf("octal %o is no character of EBCDIC", code)
		} else if code > 0xFF && t.Class != field.Packed {
			return nil, dix.DisplayDigit.Errorf("octal %o is no character of EBCDIC", code)
		}
	}
	return *space, nil
}

// deposit puts a field's data into a record of words.
func deposit(t *field.Type, record []byte, pos int, data []byte) {
	if t.UnitBits == 36 {
		copy(record[pos/wordSteps*field.WordBytes:], data)
		return
	}
	for i, code := range data {
		offset, shift := character(t, pos, i)
		word := binary.LittleEndian.Uint64(record[offset:])
		binary.LittleEndian.PutUint64(record[offset:], word&^((1<<t.UnitBits-1)<<shift)|uint64(code)<<shift)
	}
}
