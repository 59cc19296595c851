package record

import (
	"bytes"
	"io"
	"strings"

	"github.com/openbna/bna/record/internal/csvfile"
	"github.com/openbna/bna/record/internal/framing"
	"github.com/openbna/bna/record/internal/jsonfile"
	"github.com/openbna/bna/record/internal/layout"
	"github.com/openbna/bna/record/internal/machine"
)

// encoder appends a row as it stands in a file, and reports whether it could.
type encoder interface {
	Encode(to []byte, row *layout.Cell, report *layout.Report) ([]byte, bool)
}

func (e *endpoint) newEncoder() encoder {
	switch e.Format {
	case CSV:
		return csvfile.NewEncoder(e.tree, e.dialect)
	case JSON:
		return jsonfile.NewEncoder(e.tree)
	}
	m := &machineEncoder{fields: e.plan.NewEncoder(), style: e.style}
	if m.fields.Short = e.Framing != FramingFixed; e.Framing == FramingFixed && !e.measured() {
		m.fields.Length = e.style.Length
	}
	return m
}

// machineEncoder writes a machine's records with their framing.
type machineEncoder struct {
	fields *machine.Encoder
	style  framing.Style
	record []byte
}

func (m *machineEncoder) Encode(to []byte, row *layout.Cell, report *layout.Report) (_ []byte, ok bool) {
	if m.record, ok = m.fields.Encode(m.record[:0], row, report); !ok {
		return to, false
	}
	record := m.record
	if m.style.Kind == framing.Lines {
		record = bytes.TrimRight(record, string(rune(m.style.Blank)))
	}
	to, err := m.style.Append(to, record)
	return to, err == nil || report.Spoil(nil, layout.Origin{}, err)
}

// output returns a writer of the file's framed records.
func (e *endpoint) output(w io.Writer) *framing.Output {
	switch {
	case e.hasWords():
		return framing.NewOutput(w, e.packing.Pack())
	case e.Format == PDP10:
		return framing.NewOutput(w, framing.FiveToAWord(), e.packing.Pack())
	case e.Framing == FramingBDW:
		return framing.NewOutput(w, framing.Blocks())
	}
	return framing.NewOutput(w)
}

// header returns what a new file begins with.
func (e *endpoint) header() ([]byte, error) {
	if e.Format != CSV {
		return nil, nil
	}
	return csvfile.NewEncoder(e.tree, e.dialect).Header()
}

// rejects saves bad records as their source had them, so that they can be mended and converted.
type rejects struct {
	from  *source
	w     io.Writer
	out   *framing.Output
	space []byte
}

// save saves a record. A fragment is the end of a file, with whatever framing it has.
func (r *rejects) save(record []byte, fragment bool) (err error) {
	if r.w == nil {
		return nil
	}
	from := r.from
	if r.space = r.space[:0]; r.out == nil {
		if r.out = from.output(r.w); from.csv != nil {
			r.space = append(r.space, from.csv.Header...)
		}
	}
	switch {
	case from.system == nil:
		r.space = append(append(r.space, record...), '\n')
	case fragment && from.Framing != FramingFixed:
		if err = r.close(); err == nil {
			_, err = r.w.Write(record)
		}
		return err
	case from.Framing == FramingLines && bytes.HasSuffix(record, []byte("\r")):
		// Reading takes one CR for a part of the line end, so this line had two.
		r.space = append(append(append(r.space, record...), '\r'), strings.TrimPrefix(from.style.LineEnd, "\r")...)
	default:
		if r.space, err = from.style.Append(r.space, record); err != nil {
			return err
		}
	}
	return r.out.Put(r.space, false)
}

func (r *rejects) close() error {
	if r.out == nil {
		return nil
	}
	return r.out.Put(nil, true)
}
