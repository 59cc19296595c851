// Package record turns the records of a VAX, a PDP-10, an IBM mainframe or a Unix
// COBOL program into CSV, JSON and Go values, and back. It is a new making of the
// conversion routines of DEC's Data Interchange Library (DIL), and needs no daemon.
//
// A [Layout] describes a record, and a [Spec] a file of them. [Convert] turns one
// file into another. [Reader] and [Writer] move records to and from structs, and
// [Type] converts single fields.
//
// Every value is held exactly between its source and its target, so it is rounded
// at most once: to nearest with ties to even for floats, and half away from zero
// for fixed point. A value that is invalid or does not fit is an error, which
// wraps one of the errors below and carries DIL's name for it.
package record

import (
	"errors"
	"fmt"
	"strings"

	"github.com/openbna/bna/record/internal/dix"
	"github.com/openbna/bna/record/internal/layout"
)

// The errors of DIL's appendix E. The text of each is its name there.
var (
	ErrTooBig        error = dix.TooBig        // DIX-TOOBIG: a number does not fit
	ErrUnsigned      error = dix.Unsigned      // DIX-UNSIGNED: a negative number for a field without a sign
	ErrTruncated     error = dix.Truncated     // DIX-TRUNC: text does not fit
	ErrInvalidChar   error = dix.InvalidChar   // DIX-INVALCHAR: a character that a code lacks
	ErrFormatLost    error = dix.FormatLost    // DIX-FMTLOST: the same, for a tab or a line end
	ErrNonPrinting   error = dix.NonPrinting   // DIX-NONPRINT: the same, for another control character
	ErrDisplayDigit  error = dix.DisplayDigit  // DIX-INVDNUMCHR: a bad digit in a display number, or text that is no number
	ErrDisplaySign   error = dix.DisplaySign   // DIX-INVDNUMSGN: a bad sign in a display number
	ErrPackedDigit   error = dix.PackedDigit   // DIX-INVPDDGT: a bad digit in a packed number
	ErrPackedSign    error = dix.PackedSign    // DIX-INVPDSGN: a bad sign in a packed number
	ErrUnnormalized  error = dix.Unnormalized  // DIX-UNNORM: an unnormalized float, or a VAX's reserved operand
	ErrUnimplemented error = dix.Unimplemented // DIX-UNIMP: NaN for a type that has none
	ErrInvalidType   error = dix.InvalidType   // DIX-INVDATTYP: an unknown type, or a value of the wrong shape
	ErrInvalidLength error = dix.InvalidLength // DIX-INVLNG: a bad length or count, of a field, a table, a record or a file
	ErrInvalidScale  error = dix.InvalidScale  // DIX-INVSCAL: a bad scale
	ErrUnknownSystem error = dix.UnknownSystem // DIX-UNKSYS: an unknown format
)

// MaxLayoutSize is the size of the longest source that [ParseLayout] takes.
const MaxLayoutSize = layout.MaxSource

// Layout describes a record's fields, apart from any machine. It does not change,
// and is safe for concurrent use.
type Layout struct{ tree *layout.Layout }

// ParseLayout reads a COBOL copybook, or a list with one field a line:
//
//	BADGE  DN6U   LENGTH=7
//	HOURS  SBF36  SCALE=2
//
// The source may be in Unicode, EBCDIC or Windows-1252. A mistake is a [*LayoutError].
func ParseLayout(source []byte) (*Layout, error) {
	tree, err := layout.Parse(source)
	if err != nil {
		return nil, publicError(err)
	}
	return &Layout{tree}, nil
}

// Choose returns the layout with rules that say which alternative of a REDEFINES
// a record uses. A rule is one of:
//
//	ALTERNATIVE:FIELD=VALUE,VALUE…
//	ALTERNATIVE:CONDITION            a name of level 88
//	ALTERNATIVE                      when no other rule holds
//
// The other alternatives are then null. Without a rule, each alternative is read,
// and is null if it does not decode. Data that none of them can read is a fault.
func (l *Layout) Choose(rules ...string) (*Layout, error) {
	tree := l.tree
	for _, rule := range rules {
		var err error
		if tree, err = tree.Choose(rule); err != nil {
			return nil, fmt.Errorf("the rule %q: %w", rule, err)
		}
	}
	return &Layout{tree}, nil
}

// LayoutError is a mistake in a layout.
type LayoutError struct {
	Line int
	Err  error
}

func (e *LayoutError) Error() string { return fmt.Sprintf("line %d: %v", e.Line, e.Err) }
func (e *LayoutError) Unwrap() error { return e.Err }

func publicError(err error) error {
	if mistake, ok := errors.AsType[*layout.Error](err); ok {
		return &LayoutError{mistake.Line, mistake.Err}
	}
	return err
}

// DataError is a bad field or a bad record. It points into the source, even when
// the trouble is that the target cannot hold the value.
type DataError struct {
	// Record counts from 1. So does Line, which is 0 unless the source has lines.
	Record, Line int64
	// Field is a path such as ORDER.LINE(3).PRICE, or "" for a whole record.
	Field string
	// Offset is the byte of the source at which Data begins, or -1 for a struct.
	// Data is the field's bytes, up to 64 of them, with eight for each 36-bit word.
	Offset int64
	Data   []byte
	Err    error
	// Advice is what may be wrong with the description of the whole file.
	Advice []string

	shown string
}

func (e *DataError) Error() string {
	text := fmt.Sprint("record ", e.Record)
	if e.Line > 0 {
		text += fmt.Sprint(", line ", e.Line)
	}
	if e.Field != "" {
		text += ", field " + e.Field
	}
	if e.Offset >= 0 {
		text += fmt.Sprint(", offset ", e.Offset)
	}
	if e.shown != "" {
		text += ", " + e.shown
	}
	return strings.Join(append([]string{text + ": " + e.Err.Error()}, e.Advice...), "\n")
}

func (e *DataError) Unwrap() error { return e.Err }
