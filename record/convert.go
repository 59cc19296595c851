package record

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/openbna/bna/record/internal/charset"
	"github.com/openbna/bna/record/internal/dix"
	"github.com/openbna/bna/record/internal/layout"
)

// Policy says what becomes of a record that has a bad field.
type Policy string

// The policies.
const (
	// PolicyStop ends the conversion with a [*DataError].
	PolicyStop Policy = "stop"
	// PolicySkip leaves the record out.
	PolicySkip Policy = "skip"
	// PolicyNull makes the field null. In a machine's record that is blanks, or zero in a
	// binary, packed or floating field. A record that no null can mend is left out.
	PolicyNull Policy = "null"
)

// Options say how [Convert] treats bad records.
type Options struct {
	// OnError is PolicyStop by default.
	OnError Policy
	// Rejects, if set, receives each record that PolicySkip or PolicyNull met, in the source's format.
	Rejects io.Writer
	// Report, if set, is told in order of the faults that they passed over, up to 16 for a record.
	Report func(*DataError)
}

// Summary counts what a conversion did.
type Summary struct {
	// Written and Skipped count records.
	Written, Skipped int64
	// Nulled counts bad fields that were made null.
	Nulled int64
	// Rounded counts numbers that were rounded (DIX-ROUNDED), and Folded texts whose
	// small letters became capitals in SIXBIT (DIX-GRAPHIC).
	Rounded, Folded int64
	// Guessed counts places in a machine's records that were written from the first of
	// several alternatives with a value, for want of a rule from [Layout.Choose].
	Guessed int64
	// Notes tell of types that a machine lacks, and of fields and columns that were left out.
	Notes []string
}

func (s *Summary) count(r *layout.Report) {
	s.Written++
	s.Nulled += int64(r.Nulled)
	s.Rounded += int64(r.Rounded)
	s.Folded += int64(r.Folded)
	s.Guessed += int64(r.Guessed)
}

func (s *Summary) add(other *Summary) {
	s.Written += other.Written
	s.Skipped += other.Skipped
	s.Nulled += other.Nulled
	s.Rounded += other.Rounded
	s.Folded += other.Folded
	s.Guessed += other.Guessed
}

// Convert reads the file src and writes it as dst. If the two have different
// layouts, fields are matched by name. It works on every core, keeps the records in
// order, and takes the same memory for a file of any size.
//
// After an error dst has the records before the bad one, and a Read of src may
// still be waiting for data.
func Convert(ctx context.Context, dst io.Writer, to Spec, src io.Reader, from Spec, o Options) (Summary, error) {
	c, err := newConversion(to, from)
	if err != nil {
		return Summary{}, err
	}
	if o.OnError = cmp.Or(o.OnError, PolicyStop); !slices.Contains([]Policy{PolicyStop, PolicySkip, PolicyNull}, o.OnError) {
		return Summary{}, fmt.Errorf("the policy for errors is stop, skip or null, not %q", o.OnError)
	}
	p := &pipeline{conversion: c, Options: o, summary: Summary{Notes: c.notes}}
	err = p.run(ctx, dst, src)
	return p.summary, err
}

// conversion is what is known before a file is opened.
type conversion struct {
	from, to *endpoint
	// mapping is set if the layouts differ.
	mapping *layout.Mapping
	notes   []string
}

func newConversion(to, from Spec) (c *conversion, err error) {
	c = &conversion{}
	to.Layout, from.Layout = cmp.Or(to.Layout, from.Layout), cmp.Or(from.Layout, to.Layout)
	if c.from, err = from.resolve(); err != nil {
		return nil, err
	}
	if c.to, err = to.resolve(); err != nil {
		return nil, err
	}
	if c.notes = c.from.substitutions(); c.from.tree == c.to.tree && from.Format == to.Format {
		return c, nil
	}
	if c.notes = append(c.notes, c.to.substitutions()...); c.from.tree == c.to.tree {
		return c, nil
	}
	if c.mapping, err = layout.Map(c.from.tree, c.to.tree); err != nil {
		return nil, fmt.Errorf("the target's layout: %w", publicError(err))
	}
	if unused := c.mapping.Unused; len(unused) > 0 {
		c.notes = append(c.notes, "the target's layout leaves out "+someOf(unused))
	}
	return c, nil
}

func someOf(names []string) string {
	const most = 10
	if len(names) > most {
		return fmt.Sprint(strings.Join(names[:most], ", "), " and ", len(names)-most, " more")
	}
	return strings.Join(names, ", ")
}

// transcoder appends what one record becomes, and reports whether it could. One
// goroutine may use it at a time.
type transcoder func(to, record []byte, report *layout.Report) ([]byte, bool)

func (c *conversion) newTranscoder(from *source) transcoder {
	if c.from.tree == nil {
		return c.newTextTranscoder()
	}
	d, e := from.newDecoder(c.to.plan != nil), c.to.newEncoder()
	row := c.from.tree.NewRow()
	target, counts := row, layout.Counts{}
	if c.mapping != nil {
		target = c.to.tree.NewRow()
	}
	untyped := c.to.plan == nil && (c.from.plan == nil || c.mapping != nil)
	return func(to, record []byte, report *layout.Report) ([]byte, bool) {
		switch {
		case !d.Decode(row, record, report),
			c.mapping != nil && (!c.mapping.Fill(target, row, report) || !counts.Settle(c.to.tree, target, report)),
			untyped && !c.to.tree.Root.Conform(target, report):
			return to, false
		}
		return e.Encode(to, target, report)
	}
}

// newTextTranscoder converts lines of text. Fixed records lose their padding, or gain it.
func (c *conversion) newTextTranscoder() transcoder {
	from, style := c.from.charset(), c.to.style
	var text, codes []byte
	return func(to, record []byte, report *layout.Report) (_ []byte, ok bool) {
		var err error
		if text, err = from.Decode(text[:0], record); c.from.BlankControls {
			text = bytes.Map(charset.BlankControl, text)
		}
		if c.from.Framing == FramingFixed || c.to.Framing == FramingFixed {
			text = bytes.TrimRight(text, " ")
		}
		if err == nil {
			codes, _, err = c.to.charset().Encode(codes[:0], text)
		}
		switch {
		case err != nil:
		case c.to.Framing == FramingFixed && len(codes) > style.Length:
			err = dix.Truncated.Errorf("the line needs %d places, and a record has %d", len(codes), style.Length)
		case c.to.Format == PDP10 && bytes.IndexByte(codes, 0) >= 0:
			err = dix.NonPrinting.Errorf("a NUL is only padding in a PDP-10's text")
		default:
			for len(codes) < style.Length {
				codes = append(codes, style.Blank)
			}
			to, err = style.Append(to, codes)
		}
		return to, err == nil || report.Spoil(nil, layout.Origin{Size: int32(len(record))}, err)
	}
}
