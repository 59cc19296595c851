package framing

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"io"
	"slices"

	"github.com/openbna/bna/record/internal/dix"
	"github.com/openbna/bna/record/internal/layout"
)

// Kind is a way to mark where records end.
type Kind string

// The kinds.
const (
	Fixed     Kind = "fixed"
	Lines     Kind = "lines"
	VMS       Kind = "vms"       // a length of two bytes, low first; odd records are padded
	Segmented Kind = "segmented" // VMS records whose first two bytes join them, as VAX FORTRAN writes
	RDW       Kind = "rdw"       // IBM's record descriptor words
	BDW       Kind = "bdw"       // those, in blocks with descriptor words
	Fortran   Kind = "fortran"   // a length of four bytes before and after
)

// Kinds lists the kinds, those that are least likely to match by chance first.
var Kinds = []Kind{Fortran, BDW, RDW, Segmented, VMS, Lines, Fixed}

// Style is all that framing needs to know of a file.
type Style struct {
	Kind Kind
	// Length is that of a fixed record. Shorter lines are padded to it with Blank.
	Length int
	Blank  byte
	// LineEnd is written after a line. An EBCDIC line may also end with LF.
	LineEnd string
	// BigEndian is the order of a Fortran length.
	BigEndian bool
	// SkipEmpty passes over empty lines, where one could not be a record.
	SkipEmpty bool
	// Measure, if set, returns the length of the Fixed record with which data begins.
	Measure func(data []byte) (int, error)
}

// The EBCDIC line ends.
const (
	EBCDICNewLine  = "\x15"
	ebcdicLineFeed = 0x25
)

// Reader reads records.
type Reader struct {
	Style
	in   *Input
	line int64
	// block is what is left of an IBM block.
	block  int
	joined []byte
}

// NewReader returns a reader of records in a style.
func NewReader(r io.Reader, s Style) *Reader { return &Reader{Style: s, in: NewInput(r)} }

// Error is a place where a file cannot be cut into records.
type Error struct {
	// Offset is in the stream of records or, if InPacking is set, in the file of packed words.
	Offset    int64
	InPacking bool
	// Rest is the end of the file, if all that is wrong is that it ends too soon.
	Rest []byte
	Err  error
}

func (e *Error) Error() string { return e.Err.Error() }
func (e *Error) Unwrap() error { return e.Err }

func (r *Reader) broken(format string, args ...any) error {
	return &Error{Offset: r.in.Offset, Err: dix.InvalidLength.Errorf(format, args...)}
}

// need returns the next n bytes, without passing over them.
func (r *Reader) need(n int) ([]byte, error) {
	data := r.in.Peek(n)
	switch {
	case len(data) >= n:
		return data[:n], nil
	case r.in.Failure() != nil:
		return nil, r.in.Failure()
	case len(data) == 0:
		return nil, io.EOF
	}
	err := &Error{Offset: r.in.Offset, Rest: data, Err: dix.InvalidLength.Errorf("the file ends after %d of the record's %d bytes", len(data), n)}
	r.in.Skip(len(data))
	r.block = 0
	return nil, err
}

// take returns the data between a header and a trailer, and passes over all three.
func (r *Reader) take(header, length, trailer int) (Record, error) {
	data, err := r.need(header + length + trailer)
	if err != nil {
		return Record{}, err
	}
	record := Record{Data: data[header : header+length], Offset: r.in.Offset + int64(header)}
	r.in.Skip(len(data))
	return record, nil
}

// Next returns a record, or io.EOF, an *Error, or the stream's own error.
func (r *Reader) Next() (Record, error) {
	switch r.Kind {
	case Lines:
		return r.nextLine()
	case VMS:
		return r.nextVMS()
	case Segmented:
		return r.join(r.vmsSegment)
	case RDW, BDW:
		return r.join(r.ibmSegment)
	case Fortran:
		return r.nextFortran()
	}
	length := r.Length
	if r.Measure != nil {
		if data := r.in.Peek(length); len(data) > 0 {
			measured, err := r.Measure(data[:min(len(data), length)])
			switch {
			case err == nil && measured == 0:
				return Record{}, r.broken("the record's counts leave it no length, so the next cannot be found")
			case err == nil:
				length = measured
			case len(data) >= length:
				return Record{}, &Error{Offset: r.in.Offset, Err: err}
			}
		}
	}
	return r.take(0, length, 0)
}

// Run returns up to so many records of one length that have been read already, as
// one piece, and their number. It spares the goroutine that cuts a file the work
// for each record. Other kinds of records have no runs.
func (r *Reader) Run(most int) (data []byte, count int) {
	if r.Kind != Fixed || r.Measure != nil {
		return nil, 0
	}
	data = r.in.Peek(0)
	count = min(most, len(data)/r.Length)
	r.in.Skip(count * r.Length)
	return data[:count*r.Length], count
}

func (r *Reader) nextLine() (Record, error) {
	for {
		data, end, err := r.in.Until(layout.MaxRecord+1, r.lineEnd)
		if errors.Is(err, ErrTooLong) {
			return Record{}, r.broken("a line is longer than the limit of %d bytes", layout.MaxRecord)
		} else if err != nil {
			return Record{}, err
		}
		r.line++
		record := Record{Offset: r.in.Offset, Line: r.line}
		if end >= 0 {
			r.in.Skip(end + 1)
			record.Data = bytes.TrimSuffix(data[:end], []byte("\r"))
		} else { // DOS ends a file with ^Z
			r.in.Skip(len(data))
			record.Data = bytes.TrimSuffix(data, []byte("\x1a"))
		}
		if mark := []byte("\ufeff"); r.line == 1 && r.LineEnd != EBCDICNewLine && bytes.HasPrefix(record.Data, mark) {
			record.Data, record.Offset = record.Data[len(mark):], int64(len(mark))
		}
		if len(record.Data) == 0 && (r.SkipEmpty || end < 0) {
			continue
		}
		if len(record.Data) < r.Length {
			for r.joined = append(r.joined[:0], record.Data...); len(r.joined) < r.Length; {
				r.joined = append(r.joined, r.Blank)
			}
			record.Data = r.joined
		}
		return record, nil
	}
}

// lineEnd returns the index of the first line end after from, or -1.
func (s *Style) lineEnd(data []byte, from int) int {
	var at int
	if s.LineEnd == EBCDICNewLine {
		at = slices.IndexFunc(data[from:], func(b byte) bool { return b == EBCDICNewLine[0] || b == ebcdicLineFeed })
	} else {
		at = bytes.IndexByte(data[from:], '\n')
	}
	if at < 0 {
		return -1
	}
	return from + at
}

const (
	vmsBlock = 512
	// vmsEndOfBlock stands in place of a length when the rest of a block is unused.
	vmsEndOfBlock = 0xFFFF
	maxVMS        = 32767
)

func (r *Reader) nextVMS() (Record, error) {
	for {
		header, err := r.need(2)
		if err != nil {
			return Record{}, err
		}
		length := int(binary.LittleEndian.Uint16(header))
		if length == vmsEndOfBlock {
			rest := vmsBlock - int(r.in.Offset%vmsBlock)
			r.in.Skip(min(rest, len(r.in.Peek(rest))))
			continue
		}
		if length > maxVMS {
			return Record{}, r.broken("%d is more than the length of any VMS record", length)
		}
		// The last record may lack its padding.
		pad := length % 2
		if len(r.in.Peek(2+length+pad)) == 2+length {
			pad = 0
		}
		return r.take(2, length, pad)
	}
}

// segment is a part of a record.
type segment struct {
	Record
	first, last bool
}

// join reads the segments of one record.
func (r *Reader) join(next func() (segment, error)) (Record, error) {
	s, err := next()
	switch {
	case err != nil, s.first && s.last:
		return s.Record, err
	case !s.first:
		return Record{}, &Error{Offset: s.Offset, Err: dix.InvalidLength.Errorf("a record begins with a later segment")}
	}
	offset := s.Offset
	for r.joined = append(r.joined[:0], s.Data...); !s.last; r.joined = append(r.joined, s.Data...) {
		switch s, err = next(); {
		case errors.Is(err, io.EOF), err == nil && s.first:
			return Record{}, &Error{Offset: offset, Err: dix.InvalidLength.Errorf("the record lacks its last segment")}
		case err != nil:
			return Record{}, err
		case len(r.joined)+len(s.Data) > layout.MaxRecord:
			return Record{}, r.broken("the record is longer than the limit of %d bytes", layout.MaxRecord)
		}
	}
	return Record{Data: r.joined, Offset: offset}, nil
}

func (r *Reader) vmsSegment() (segment, error) {
	record, err := r.nextVMS()
	if err != nil {
		return segment{}, err
	}
	data := record.Data
	if len(data) < 2 || data[0] > 3 || data[1] != 0 {
		return segment{}, &Error{Offset: record.Offset, Err: dix.InvalidLength.Errorf("the record does not begin with a segment's code")}
	}
	return segment{Record{Data: data[2:], Offset: record.Offset + 2}, data[0]&1 != 0, data[0]&2 != 0}, nil
}

// descriptorSize is the size of IBM's descriptor words, which their lengths include.
const descriptorSize = 4

func (r *Reader) ibmSegment() (segment, error) {
	if r.Kind == BDW && r.block == 0 {
		if err := r.beginBlock(); err != nil {
			return segment{}, err
		}
	}
	word, err := r.need(descriptorSize)
	if errors.Is(err, io.EOF) && r.block > 0 {
		return segment{}, r.broken("the file ends %d bytes before its last block does", r.block)
	} else if err != nil {
		return segment{}, err
	}
	length, code := int(binary.BigEndian.Uint16(word)), word[2]
	switch {
	case length < descriptorSize || code > 3 || word[3] != 0:
		return segment{}, r.broken("% X is not a record descriptor word", word)
	case r.Kind == BDW && length > r.block:
		return segment{}, r.broken("a record of %d bytes does not fit in the %d left of its block", length, r.block)
	case r.Kind == BDW:
		r.block -= length
	}
	record, err := r.take(descriptorSize, length-descriptorSize, 0)
	return segment{record, code&2 == 0, code&1 == 0}, err
}

func (r *Reader) beginBlock() error {
	word, err := r.need(descriptorSize)
	if err != nil {
		return err
	}
	// A large block on tape sets the top bit, and uses the whole word.
	length, extended := int(binary.BigEndian.Uint16(word)), word[0]&0x80 != 0
	if extended {
		length = int(binary.BigEndian.Uint32(word) &^ (1 << 31))
	}
	if length < 2*descriptorSize || !extended && word[2]|word[3] != 0 {
		return r.broken("% X is not a block descriptor word", word)
	}
	r.in.Skip(descriptorSize)
	r.block = length - descriptorSize
	return nil
}

// nextFortran takes the lengths in either byte order, since files outlive machines.
// The order in which the two agree is the one in use.
func (r *Reader) nextFortran() (Record, error) {
	header, err := r.need(4)
	if err != nil {
		return Record{}, err
	}
	marker := [4]byte(header)
	lengths := []uint32{binary.LittleEndian.Uint32(header), binary.BigEndian.Uint32(header)}
	slices.SortFunc(lengths, cmp.Compare)
	for i, length := range lengths {
		if length > layout.MaxRecord {
			break
		}
		data := r.in.Peek(int(length) + 8)
		if short := len(data) < int(length)+8; short && i == 0 || !short && [4]byte(data[4+length:]) == marker {
			return r.take(4, int(length), 4)
		}
	}
	return Record{}, r.broken("% X is not a FORTRAN length of up to %d bytes that is repeated after its record", marker, layout.MaxRecord)
}
