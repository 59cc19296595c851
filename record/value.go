package record

import (
	"math"
	"math/big"
	"strings"

	"github.com/openbna/bna/record/internal/dix"
	"github.com/openbna/bna/record/internal/exact"
	"github.com/openbna/bna/record/internal/field"
	"github.com/openbna/bna/record/internal/layout"
	"github.com/openbna/bna/record/internal/machine"
)

// Value is the content of a field, held exactly: text, a number, or null, which
// is the zero Value.
type Value struct {
	kind   field.Kind
	text   string
	number exact.Number
}

// Text returns the value of some text. Bytes that are not UTF-8 become U+FFFD.
func Text(text string) Value {
	return Value{kind: field.String, text: strings.ToValidUTF8(text, "\uFFFD")}
}

// Float returns the value of a float64.
func Float(x float64) Value {
	return Value{kind: field.Numeric, number: exact.FromFloat(x, exact.Float64)}
}

// ParseNumber returns the value of a decimal numeral such as -12.50 or 6.02e23.
func ParseNumber(numeral string) (Value, error) {
	n, err := (&field.Value{Text: []byte(numeral)}).AsNumber()
	if err != nil {
		return Value{}, err
	}
	return Value{kind: field.Numeric, number: *n}, nil
}

func valueOf(v *field.Value) Value {
	switch v.Kind {
	case field.String:
		return Value{kind: v.Kind, text: string(v.Text)}
	case field.Numeric:
		return Value{kind: v.Kind, number: v.Number}
	}
	return Value{}
}

func (v Value) inner() field.Value {
	return field.Value{Kind: v.kind, Text: []byte(v.text), Number: v.number}
}

// IsNull reports whether there is no value.
func (v Value) IsNull() bool { return v.kind == field.Null }

// String returns text as it is, and a number as JSON has it: fixed point with all its
// places, and a float as the shortest numeral that reads back to the same bits.
func (v Value) String() string {
	if v.kind == field.Numeric {
		return v.number.String()
	}
	return v.text
}

// Rat returns a finite number exactly, and nil for anything else.
func (v Value) Rat() *big.Rat {
	if v.kind != field.Numeric {
		return nil
	}
	return v.number.Rat()
}

// Float64 returns the float64 that is nearest to a number, which may be an infinity.
// It returns NaN for anything else.
func (v Value) Float64() float64 {
	if v.kind != field.Numeric {
		return math.NaN()
	}
	n, _, ok := exact.Float64.Round(&v.number)
	if !ok {
		n.Special = exact.Infinity
	}
	return n.Float()
}

// Status says how a value changed on its way into a field. No change is an error.
type Status uint8

// The statuses.
const (
	Exact   Status = 0                   // SS-NORMAL
	Rounded Status = Status(dix.Rounded) // DIX-ROUNDED: a number was rounded
	Folded  Status = Status(dix.Graphic) // DIX-GRAPHIC: small letters became capitals in SIXBIT
)

// String returns DIL's name for the status.
func (s Status) String() string { return dix.Status(s).String() }

// Type is the type of a single field. The data of a PDP-10's type is whole words,
// as in [PackingSIMH], with the field at the left of the first.
type Type struct{ plan *machine.Plan }

// ParseType reads a type as it stands in a field list, such as "D-FLOAT" or
// "PD8 LENGTH=7 SCALE=2".
func ParseType(text string) (Type, error) {
	tree, err := layout.ParseType(text)
	if err != nil {
		return Type{}, err
	}
	plan, err := machine.New(tree, machine.Options{System: *field.Home(tree.Items[1].Declaration)})
	return Type{plan}, publicError(err)
}

// String returns the type as [ParseType] reads it.
func (t Type) String() string { return t.plan.Nodes[1].Type.String() }

// Size returns the length of a field's data.
func (t Type) Size() int { return t.plan.Size }

// Decode returns the value of a field's data. Text loses its padding.
func (t Type) Decode(data []byte) (Value, error) {
	if len(data) != t.Size() {
		return Value{}, dix.InvalidLength.Errorf("%s has %d bytes, not %d", t, t.Size(), len(data))
	}
	var report layout.Report
	row := t.plan.Layout.NewRow()
	if !t.plan.NewDecoder().Decode(row, data, &report) {
		return Value{}, report.Faults[0].Err
	}
	return valueOf(&row.Cells[0].Value), nil
}

// Encode returns the data of a value. With [Type.Decode] it converts from any type
// to any other, with one rounding.
func (t Type) Encode(v Value) ([]byte, Status, error) {
	var report layout.Report
	row := t.plan.Layout.NewRow()
	row.Kind, row.Cells[0].Value = field.Composite, v.inner()
	data, ok := t.plan.NewEncoder().Encode(nil, row, &report)
	switch {
	case !ok:
		return nil, Exact, report.Faults[0].Err
	case report.Rounded > 0:
		return data, Rounded, nil
	case report.Folded > 0:
		return data, Folded, nil
	}
	return data, Exact, nil
}
