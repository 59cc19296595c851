package csvfile

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"

	"github.com/openbna/bna/record/internal/charset"
	"github.com/openbna/bna/record/internal/dix"
	"github.com/openbna/bna/record/internal/framing"
	"github.com/openbna/bna/record/internal/layout"
)

const (
	// maxTitles is how many rows may stand above the header.
	maxTitles = 20
	// sampleSize is how much of a file is searched for its decimal mark.
	sampleSize = 64 << 10
)

// Reader cuts a file into rows, after it has matched the header with a layout.
type Reader struct {
	Dialect
	// Header is the row of names, as the file has it.
	Header []byte
	// Unknown are the columns, quoted, that name no field and are passed over.
	Unknown []string

	layout  *layout.Layout
	in      *framing.Input
	line    int64
	afterCR bool
	columns []column
	// places has the file's cell for each column, or -1. Unnamed lists the cells that have no name.
	places, unnamed []int
	width           int
	// spaced is set if a blank follows each delimiter of the header, and so of the rows.
	spaced bool
	// markGiven is set if DecimalMark is the user's, and not a finding.
	markGiven bool
}

// NewReader reads a file's header.
func NewReader(file io.Reader, l *layout.Layout, d Dialect) (*Reader, error) {
	text, isUnicode := framing.Unicode(file)
	if d.Charset == nil || isUnicode {
		d.Charset = charset.UTF8
	}
	r := &Reader{Dialect: d, layout: l, in: framing.NewInput(text), markGiven: d.DecimalMark != 0}
	columns(l.Root, nil, func(c column) { r.columns = append(r.columns, c) })
	if err := r.findHeader(); err != nil {
		return nil, err
	}
	if !r.markGiven {
		r.DecimalMark = r.findMark(r.in.Peek(sampleSize))
	}
	return r, nil
}

var separatorLine = regexp.MustCompile(`^"?(?i:sep)=([,;|\t])"?$`)

// findHeader takes the first row that names the layout's fields. If none does, the
// error is about the one that names most.
func (r *Reader) findHeader() error {
	names, delimiters := r.names(), []byte(",;\t|")
	if r.Delimiter != 0 {
		delimiters = []byte{r.Delimiter}
	}
	best, most := error(nil), -1
	for range maxTitles + 1 {
		r.Delimiter = 0
		row, err := r.Next()
		if errors.Is(err, io.EOF) {
			return best // nil for an empty file, which has no records
		} else if err != nil {
			return err
		}
		if sep := separatorLine.FindSubmatch(row.Data); sep != nil {
			delimiters = []byte{sep[1][0]}
			continue
		}
		for _, r.Delimiter = range delimiters {
			known, err := r.match(row.Data, names)
			if err == nil {
				// A single column shows no delimiter, so a comma in it is no delimiter either.
				if r.width == 1 && len(delimiters) > 1 {
					r.Delimiter = '\n'
				}
				r.Header = append(slices.Clone(row.Data), '\n')
				return nil
			}
			if known > most {
				best, most = fmt.Errorf("line %d: %w", row.Line, err), known
			}
		}
	}
	return cmp.Or(best, fmt.Errorf("none of the first %d rows names the layout's fields", maxTitles+1))
}

// names returns the column for each name that a header may use: a field's path, or
// its last name or two. An ambiguous name has -1.
func (r *Reader) names() map[string]int {
	names := map[string]int{}
	paths := make([]string, len(r.columns))
	for i, c := range r.columns {
		paths[i] = c.item.Path(c.subscripts)
		whole := layout.Key(paths[i])
		last := strings.LastIndexByte(whole, '.')
		for _, key := range []string{whole, whole[last+1:], whole[strings.LastIndexByte(whole[:max(last, 0)], '.')+1:]} {
			if other, taken := names[key]; taken && other != i {
				names[key] = -1
			} else {
				names[key] = i
			}
		}
	}
	// A whole path is never ambiguous.
	for i, path := range paths {
		names[strings.ToUpper(path)] = i
	}
	return names
}

// match takes a row as the header, and returns how many of its names are known.
func (r *Reader) match(row []byte, names map[string]int) (known int, err error) {
	cells, _ := split(nil, row, r.Delimiter, len(r.columns)+maxSpare)
	r.places, r.unnamed, r.Unknown = slices.Repeat([]int{-1}, len(r.columns)), nil, nil
	r.width, r.spaced = len(cells), len(cells) > 1 && bytes.Count(row, []byte{r.Delimiter, ' '}) == len(cells)-1
	for place, c := range cells {
		text, _ := r.Charset.Decode(nil, c.text(row, nil))
		name := strings.TrimSpace(strings.TrimLeft(string(text), "\ufeff"))
		i, found := names[strings.ToUpper(name)]
		if !found {
			i, found = names[layout.Key(name)]
		}
		switch {
		case c.from == c.to:
			r.unnamed = append(r.unnamed, place)
		case !found:
			r.Unknown = append(r.Unknown, fmt.Sprintf("%.70q", c.text(row, nil)))
		case i < 0:
			err = fmt.Errorf("the column %s could be several fields; name its group too, as in GROUP.%[1]s", name)
		case r.places[i] >= 0:
			err = fmt.Errorf("the header has the column %s twice", name)
		default:
			r.places[i] = place
			known++
		}
	}
	if known == 0 && err == nil {
		return 0, fmt.Errorf("the first row must name the layout's fields, such as %s", r.columns[0].item.Path(r.columns[0].subscripts))
	}
	return known, cmp.Or(err, r.checkMissing())
}

// checkMissing lets an optional column be missing, unless an unknown one may be it, misspelled.
func (r *Reader) checkMissing() error {
	for i, c := range r.columns {
		switch {
		case r.places[i] >= 0:
		case len(r.Unknown) > 0:
			return fmt.Errorf("the header lacks the column %s, and has %s, which is no field of the layout", c.item.Path(c.subscripts), r.Unknown[0])
		case !optional(c.item):
			return fmt.Errorf("the header lacks the column %s", c.item.Path(c.subscripts))
		}
	}
	return nil
}

// optional reports whether a field may have no value in any record.
func optional(it *layout.Item) bool {
	for table := it; table != nil; table = table.Parent {
		if table.Counter != nil {
			return true
		}
	}
	return it.Overlaid || it.Counts
}

// Next returns the next row that is not empty, without its line end.
func (r *Reader) Next() (framing.Record, error) {
	for {
		ends := rowScanner{delimiter: r.Delimiter}
		data, end, err := r.in.Until(framing.MaxTextRecord, ends.find)
		if errors.Is(err, framing.ErrTooLong) || err == nil && end < 0 && ends.state == quoted {
			return framing.Record{}, &framing.Error{Offset: r.in.Offset,
				Err: dix.InvalidLength.Errorf("the row on line %d has no closing quote, or passes the limit of %d bytes", r.line+1, framing.MaxTextRecord)}
		} else if err != nil {
			return framing.Record{}, err
		}
		row := framing.Record{Offset: r.in.Offset, Line: r.line + 1}
		if end < 0 {
			row.Data = bytes.TrimRight(data, "\x1a\x00")
			r.in.Skip(len(data))
		} else {
			if row.Data = data[:end]; end > 0 || data[0] != '\n' || !r.afterCR {
				r.line += 1 + ends.lines
			}
			r.afterCR = data[end] == '\r'
			r.in.Skip(end + 1)
		}
		if !r.isEmpty(row.Data) {
			return row, nil
		}
	}
}

// isEmpty reports whether a row has nothing in its cells. One whose first cell
// alone has quotes is how Encode writes a record of blanks.
func (r *Reader) isEmpty(row []byte) bool {
	quotes := 0
	for i, b := range row {
		switch {
		case b == '"':
			if quotes++; i > 1 && row[i-1] == '"' && row[i-2] == '"' {
				return false
			}
		case b == r.Delimiter, b == ' ', b == '\t', r.Delimiter == 0 && (b == ',' || b == ';'):
			if quotes%2 != 0 {
				return false
			}
		default:
			return false
		}
	}
	return quotes != 2 || row[0] != '"' || r.Delimiter == 0
}

// findMark returns the decimal mark that the numbers of a sample show, or 0 if
// they show none, or both.
func (r *Reader) findMark(sample []byte) (mark byte) {
	if len(sample) >= sampleSize { // a number that is cut short may mislead
		sample = sample[:max(bytes.LastIndexAny(sample[:sampleSize], "\r\n"), 0)]
	}
	var cells []cell
	for len(sample) > 0 {
		ends := rowScanner{delimiter: r.Delimiter}
		row, end := sample, ends.find(sample, 0)
		if sample = nil; end >= 0 {
			row, sample = row[:end], row[end+1:]
		}
		cells, _ = split(cells[:0], row, r.Delimiter, r.width)
		for i, place := range r.places {
			if place < 0 || place >= len(cells) || r.columns[i].item.IsText() {
				continue
			}
			switch shown := shownMark(cells[place].text(row, nil)); {
			case shown == 0:
			case mark != 0 && shown != mark:
				return 0
			default:
				mark = shown
			}
		}
	}
	return mark
}
