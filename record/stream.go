package record

import (
	"bufio"
	"cmp"
	"errors"
	"io"
	"reflect"

	"github.com/openbna/bna/record/internal/framing"
	"github.com/openbna/bna/record/internal/layout"
)

var errNoLayout = errors.New("a struct needs a layout")

// Reader reads a file's records into structs of type T.
//
// An exported field takes the item of the same name, apart from letter case,
// hyphens and underscores, or the one that its tag `record:"NAME"` gives. The tag
// "-" leaves it out. Items that T lacks are passed over.
//
// A group is a struct, and a table a slice or an array. A field is a string, an
// integer, a float, a [big.Rat] or a [Value]. Null is the zero value, so use a
// pointer to tell the two apart. An integer can take only a field without places.
type Reader[T any] struct {
	from    *source
	decoder decoder
	binding *binding
	row     *layout.Cell
	report  layout.Report
	number  int64
	advised bool // the first bad record has had its advice
	err     error
}

// NewReader returns a reader of the file r.
func NewReader[T any](r io.Reader, s Spec) (*Reader[T], error) {
	e, b, err := bindSpec(s, reflect.TypeFor[T](), false)
	if err != nil {
		return nil, err
	}
	from, err := e.open(r)
	if err != nil {
		return nil, err
	}
	return &Reader[T]{from: from, decoder: from.newDecoder(false), binding: b, row: e.tree.NewRow()}, nil
}

func bindSpec(s Spec, t reflect.Type, writing bool) (*endpoint, *binding, error) {
	if s.Layout == nil {
		return nil, nil, errNoLayout
	}
	e, err := s.resolve()
	if err != nil {
		return nil, nil, err
	}
	b, err := binder{writing}.one(e.tree.Root, t)
	return e, b, err
}

// Read returns the next record, or io.EOF. After the [*DataError] of a bad record it
// goes on with the next. If the next cannot be found, it returns the error again.
func (r *Reader[T]) Read() (value T, err error) {
	if r.err != nil {
		return value, r.err
	}
	r.number++
	record, fragment, err := r.from.read(r.number)
	if r.err = err; err != nil {
		return value, err
	}
	r.report.Reset()
	if fragment != nil {
		r.report.Spoil(nil, r.from.whole(record.Data), fragment)
	} else if r.decoder.Decode(r.row, record.Data, &r.report) && r.binding.store(reflect.ValueOf(&value).Elem(), r.row, &r.report) {
		return value, nil
	}
	e := r.from.describe(r.number, record, r.report.Faults[0])
	if !r.advised || fragment != nil {
		e.Advice, r.advised = r.from.advice(), true
	}
	return *new(T), e
}

// Writer writes structs of type T as a file's records. Fields are matched as for
// [Reader], but T may lack only FILLER, alternatives and the counters of tables. A
// counter that T has must agree with its table. An alternative that is not in use
// is a nil pointer.
type Writer[T any] struct {
	tree     *layout.Layout
	buffered *bufio.Writer
	out      *framing.Output
	encoder  encoder
	binding  *binding
	row      *layout.Cell
	counts   layout.Counts
	report   layout.Report
	summary  Summary
	space    []byte
	// untyped is set for a text format.
	untyped bool
}

// NewWriter returns a writer of the file w.
func NewWriter[T any](w io.Writer, s Spec) (*Writer[T], error) {
	e, b, err := bindSpec(s, reflect.TypeFor[T](), true)
	if err != nil {
		return nil, err
	}
	header, err := e.header()
	if err != nil {
		return nil, err
	}
	buffered := bufio.NewWriter(w)
	writer := &Writer[T]{
		tree: e.tree, buffered: buffered, out: e.output(buffered), encoder: e.newEncoder(),
		binding: b, row: e.tree.NewRow(), summary: Summary{Notes: e.substitutions()}, untyped: e.plan == nil,
	}
	return writer, writer.out.Put(header, false)
}

// Write writes a record. After a [*DataError] nothing has been written, and the writer is still good.
func (w *Writer[T]) Write(value T) error {
	w.report.Reset()
	ok := w.binding.load(w.row, reflect.ValueOf(value), &w.report) && w.counts.Settle(w.tree, w.row, &w.report)
	if ok && (!w.untyped || w.tree.Root.Conform(w.row, &w.report)) {
		w.space, _ = w.encoder.Encode(w.space[:0], w.row, &w.report)
	}
	if w.report.Spoiled {
		w.summary.Skipped++
		return &DataError{Record: w.summary.Written + w.summary.Skipped, Field: w.report.Faults[0].Field, Offset: -1, Err: w.report.Faults[0].Err}
	}
	w.summary.count(&w.report)
	return w.out.Put(w.space, false)
}

// Close writes what is buffered. It does not close the file.
func (w *Writer[T]) Close() error { return cmp.Or(w.out.Put(nil, true), w.buffered.Flush()) }

// Summary counts what has been written.
func (w *Writer[T]) Summary() Summary { return w.summary }
