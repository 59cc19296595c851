package jsonfile

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/openbna/bna/record/internal/dix"
	"github.com/openbna/bna/record/internal/field"
	"github.com/openbna/bna/record/internal/layout"
)

// Decoder reads objects into rows. encoding/json checks an object's syntax, so
// that the walk here may trust it. One goroutine may use it at a time.
type Decoder struct {
	layout *layout.Layout
	data   []byte
	at     int
	report *layout.Report
	counts layout.Counts
	// byName has the members of each group whose keys came out of order.
	byName map[*layout.Item]map[string]*layout.Item
}

// absent marks, as its origin, a cell whose key has not been seen.
const absent = -1

// NewDecoder returns a decoder of a layout's objects.
func NewDecoder(l *layout.Layout) *Decoder {
	return &Decoder{layout: l, byName: map[*layout.Item]map[string]*layout.Item{}}
}

// Decode fills a row, whose text lasts as long as the record. It reports whether work may go on.
func (d *Decoder) Decode(row *layout.Cell, record []byte, report *layout.Report) bool {
	d.data, d.at, d.report = record, 0, report
	whole := layout.Origin{Size: int32(len(record))}
	switch {
	case !json.Valid(record):
		return report.Spoil(nil, whole, fmt.Errorf("it is not JSON: %w", json.Unmarshal(record, new(json.RawMessage))))
	case d.peek() != '{':
		return report.Spoil(nil, whole, errors.New("it is not a JSON object"))
	}
	return d.object(d.layout.Root, row) && d.counts.Settle(d.layout, row, report)
}

// peek returns the first byte of the next key or value, or a closing bracket.
func (d *Decoder) peek() byte {
	for ; ; d.at++ {
		if b := d.data[d.at]; b > ' ' && b != ',' && b != ':' {
			return b
		}
	}
}

// skip passes over the next value, and returns its place.
func (d *Decoder) skip() layout.Origin {
	d.peek()
	start := d.at
	for depth := 0; depth > 0 || d.at == start; {
		switch d.peek() {
		case '{', '[':
			depth, d.at = depth+1, d.at+1
		case '}', ']':
			depth, d.at = depth-1, d.at+1
		case '"':
			for d.at++; d.data[d.at] != '"'; d.at++ {
				if d.data[d.at] == '\\' {
					d.at++
				}
			}
			d.at++
		default:
			for b := d.data[d.at]; b > ' ' && b != ',' && b != '}' && b != ']'; b = d.data[d.at] {
				d.at++
			}
		}
	}
	return layout.Origin{At: int32(start), Size: int32(d.at - start)}
}

// text returns the content of a string, or the spelling of a number.
func (d *Decoder) text(o layout.Origin) []byte {
	raw := d.data[o.At : o.At+o.Size]
	if raw[0] != '"' {
		return raw
	}
	var text string
	if bytes.IndexByte(raw, '\\') < 0 || !utf8.Valid(raw) || json.Unmarshal(raw, &text) != nil {
		return raw[1 : len(raw)-1]
	}
	return []byte(text)
}

func (d *Decoder) object(group *layout.Item, holder *layout.Cell) bool {
	start := layout.Origin{At: int32(d.at)}
	holder.Kind = field.Composite
	for i := range holder.Cells {
		holder.Cells[i].SetNull()
		holder.Cells[i].Origin.At = absent
	}
	next := 0
	for d.at++; d.peek() != '}'; {
		key := d.skip()
		it := d.member(group, next, d.text(key))
		if it == nil {
			return d.report.Spoil(group, key, errors.New("the layout has no such field"))
		}
		c := &holder.Cells[it.Index]
		if c.Origin.At != absent {
			return d.report.Spoil(it, key, errors.New("the key is given twice"))
		}
		if next = it.Index + 1; !d.value(it, c, it.Occurs > 0) {
			return false
		}
	}
	d.at++
	for i, it := range group.Members {
		if c := &holder.Cells[i]; c.Origin.At == absent {
			if c.Origin = start; !it.Optional() && !d.report.Fail(it, c, errMissing) {
				return false
			}
		}
	}
	return true
}

var errMissing = errors.New("the object lacks this key")

// member finds a key's item, which is most likely the next one.
func (d *Decoder) member(group *layout.Item, next int, key []byte) *layout.Item {
	if next < len(group.Members) && group.Members[next].Name == string(key) && !group.Members[next].Filler {
		return group.Members[next]
	}
	names := d.byName[group]
	if names == nil {
		names = map[string]*layout.Item{}
		for _, spell := range []func(string) string{layout.Key, strings.ToUpper, strings.Clone} {
			for _, it := range slices.Backward(group.Members) {
				if !it.Filler {
					names[spell(it.Name)] = it
				}
			}
		}
		d.byName[group] = names
	}
	if it := names[string(key)]; it != nil {
		return it
	}
	return names[layout.Key(string(key))]
}

// value reads an item, or with isTable unset one occurrence of it.
func (d *Decoder) value(it *layout.Item, c *layout.Cell, isTable bool) bool {
	first := d.peek()
	c.Origin, c.Failed = layout.Origin{At: int32(d.at)}, false
	switch {
	case first == '[' && isTable:
		return d.array(it, c)
	case first == '{' && !isTable && !it.IsField():
		return d.object(it, c)
	}
	c.Origin = d.skip()
	var err error
	switch {
	case first == 'n':
		c.SetNull()
	case isTable:
		err = dix.InvalidType.Errorf("it must be an array")
	case !it.IsField():
		err = dix.InvalidType.Errorf("it must be an object")
	case first == '{' || first == '[' || first == 't' || first == 'f':
		err = dix.InvalidType.Errorf("it must be a string or a number")
	default:
		err = d.scalar(it, c)
	}
	return err == nil || d.report.Fail(it, c, err)
}

func (d *Decoder) scalar(it *layout.Item, c *layout.Cell) error {
	c.Kind, c.Text = field.String, bytes.TrimRight(d.text(c.Origin), " ")
	if !utf8.Valid(c.Text) {
		return dix.InvalidChar.Errorf("the text is not UTF-8, as JSON must be")
	}
	if bytes.Contains(c.Text, []byte("\uFFFD")) && hasLoneSurrogate(d.data[c.Origin.At:][:c.Origin.Size]) {
		return dix.InvalidChar.Errorf("the text has half of a surrogate pair, which is no character")
	}
	if it.IsText() {
		return nil
	}
	n, err := c.AsNumber()
	if err == nil {
		c.Kind, c.Number = field.Numeric, *n
	}
	return err
}

// escapes matches each escape of a string in turn. A surrogate that is no part of a pair is its first group.
var escapes = regexp.MustCompile(`(?i)\\ud[89ab]..\\ud[c-f]..|(\\ud[89a-f])|\\.`)

// hasLoneSurrogate finds in a string's spelling what encoding/json reads as U+FFFD without an error.
func hasLoneSurrogate(raw []byte) bool {
	for {
		match := escapes.FindSubmatchIndex(raw)
		if match == nil || match[2] >= 0 {
			return match != nil
		}
		raw = raw[match[1]:]
	}
}

func (d *Decoder) array(it *layout.Item, c *layout.Cell) bool {
	start, count := d.at, 0
	for d.at++; d.peek() != ']'; count++ {
		d.skip()
	}
	end := d.at + 1
	c.Origin.Size = int32(end - start)
	if err := it.CheckLength(count); err != nil {
		d.at = end
		return d.report.Fail(it, c, err)
	}
	d.at = start + 1
	c.SetTable(count)
	ok := d.report.Each(c, func(c *layout.Cell) bool { return d.value(it, c, false) })
	d.at = end
	return ok
}
