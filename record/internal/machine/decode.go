package machine

import (
	"bytes"
	"errors"
	"fmt"
	"unicode"

	"github.com/openbna/bna/record/internal/charset"
	"github.com/openbna/bna/record/internal/dix"
	"github.com/openbna/bna/record/internal/field"
	"github.com/openbna/bna/record/internal/layout"
)

// Decoder reads records into rows. One goroutine may use it at a time.
type Decoder struct {
	plan *Plan
	// KeepPadding keeps FILLER and the NULs that pad text, for another machine's record.
	KeepPadding bool
	// BlankControls reads control characters as blanks.
	BlankControls bool
	// Oversize allows a record to be longer than its layout.
	Oversize bool
	// Trace, if set, sees each field as it is read. After an error the cell's value means nothing.
	Trace func(n *Node, c *layout.Cell, err error)

	record []byte
	limit  int
	report *layout.Report
	// tentative counts the alternatives in hand that may fail without a fault.
	tentative int
	// refusal is the fault that ended the latest of those.
	refusal refusal
	// seen has the latest cell of each watched field, by ID.
	seen map[int]*layout.Cell
	// places has the latest position of each selector, by ID, even in an alternative that was not read.
	places      []int
	text, space []byte
}

// refusal is why an alternative does not decode.
type refusal struct {
	at  *Node
	err error
}

// NewDecoder returns a decoder of the plan's records.
func (p *Plan) NewDecoder() *Decoder {
	return &Decoder{plan: p, seen: map[int]*layout.Cell{}, places: make([]int, len(p.Nodes))}
}

// Decode fills a row, whose text lasts until the next call. It reports whether work may go on.
func (d *Decoder) Decode(row *layout.Cell, record []byte, report *layout.Report) bool {
	end, ok := d.Measure(row, record, report)
	p := d.plan
	// A record of the full length may have stale bytes after a short table or alternative.
	if !ok || end >= len(record) || d.Oversize || len(record) == p.Size && !p.shifts || p.isPadding(record[end:]) {
		return ok
	}
	advice := ""
	if p.Compact && p.shifts && len(record) == p.Size {
		advice = "; it has the length that it would with padded tables"
	}
	return report.Spoil(nil, layout.Origin{At: int32(end), Size: int32(len(record) - end)},
		dix.InvalidLength.Errorf("the record has %d bytes, and the layout describes only %d%s", len(record), end, advice))
}

// Measure is Decode for a record whose length is not known. It returns the length.
func (d *Decoder) Measure(row *layout.Cell, record []byte, report *layout.Report) (int, bool) {
	d.record, d.limit, d.report, d.text = record, d.plan.Steps(record), report, d.text[:0]
	if len(d.seen) > 0 {
		clear(d.seen)
	}
	end, ok := d.one(d.plan.root, row, 0)
	return d.plan.bytes(end), ok
}

// The methods below take the position that an item follows, and return its end.

func (d *Decoder) members(group *Node, holder *layout.Cell, pos int) (_ int, ok bool) {
	for _, n := range group.children {
		if n.alternatives != nil {
			pos, ok = d.alternatives(n, holder, n.beginSet(pos))
		} else {
			pos, ok = d.item(n, holder, pos)
		}
		if !ok {
			return 0, false
		}
	}
	return pos, true
}

func (d *Decoder) item(n *Node, holder *layout.Cell, pos int) (int, bool) {
	if n.Inline {
		return d.members(n, holder, pos)
	}
	c := &holder.Cells[n.Index]
	switch {
	case n.Filler && !d.KeepPadding && !n.Variable:
		c.SetNull()
		return n.full(pos), true
	case n.Occurs > 0:
		return d.table(n, c, pos)
	}
	return d.one(n, c, pos)
}

// one reads a field, a group, or one occurrence of either.
func (d *Decoder) one(n *Node, c *layout.Cell, pos int) (int, bool) {
	if !n.IsField() {
		c.Kind = field.Composite
		return d.members(n, c, pos)
	}
	pos = roundUp(pos, n.align) + n.lead
	c.Origin, c.Failed = layout.Origin{At: int32(pos), Size: int32(n.size)}, false
	err := d.field(n, c, pos)
	if n.watched {
		d.seen[n.ID], d.places[n.ID] = c, pos
	}
	if d.Trace != nil {
		d.Trace(n, c, err)
	}
	return pos + n.size + n.trail, err == nil || d.fail(n, c, err)
}

func (d *Decoder) field(n *Node, c *layout.Cell, pos int) error {
	if pos+n.size > d.limit {
		return dix.InvalidLength.Errorf("the record ends after %d bytes, before this field does", len(d.record))
	}
	var data []byte
	var err error
	if !d.plan.Words {
		data = d.record[pos : pos+n.size]
	} else if data, err = d.plan.fetch(&n.Type, d.record, pos, &d.space); err != nil {
		return err
	}
	if d.text, err = n.Type.Decode(&c.Value, data, d.text); err != nil || c.Kind != field.String {
		return err
	}
	if d.BlankControls && bytes.ContainsFunc(c.Text, unicode.IsControl) {
		c.Text = field.TrimPadding(bytes.Map(charset.BlankControl, c.Text))
	}
	// Under a REDEFINES, NULs may be another alternative's number.
	if !d.KeepPadding && d.tentative == 0 {
		c.Text = field.TrimPadding(c.Text)
	}
	return nil
}

// fail deals with a bad field, and reports whether work may go on.
func (d *Decoder) fail(n *Node, c *layout.Cell, err error) bool {
	if n.Filler || d.tentative > 0 {
		c.SetNull()
		d.refusal = refusal{n, err}
		return n.Filler
	}
	return d.report.Fail(n.Item, c, err)
}

func (d *Decoder) table(n *Node, c *layout.Cell, pos int) (int, bool) {
	count, full := n.Occurs, n.full(pos)
	pos = n.begin(pos)
	if n.Counter != nil {
		counter := d.seen[n.Counter.ID]
		var err error
		if count, err = n.Count(counter); err != nil {
			c.Kind, c.Failed = field.Null, true
			return full, d.badCount(n, counter, err)
		}
	}
	c.SetTable(count)
	c.Origin = layout.Origin{At: int32(pos)}
	ok := d.report.Each(c, func(c *layout.Cell) bool {
		end, ok := d.one(n, c, pos)
		pos = n.next(pos, end)
		return ok
	})
	if !d.plan.Compact {
		pos = full
	}
	return pos, ok
}

// badCount deals with a table of unknown length. If it is compact, the places of
// what follows are lost with it.
func (d *Decoder) badCount(n *Node, counter *layout.Cell, err error) bool {
	switch {
	case d.tentative > 0:
		d.refusal = refusal{n, err}
		return false
	case counter == nil:
		return d.report.Spoil(n.Item, layout.Origin{}, err)
	case d.plan.Compact:
		return d.report.Spoil(n.Counter, counter.Origin, err)
	}
	return counter.Failed || d.report.Fail(n.Counter, counter, err)
}

var errNoRule = errors.New("no rule chooses an alternative for this value")

// alternatives reads the one that a rule chooses. Failing that it reads each that
// has no rule, and leaves null those that do not decode. Data that lies
// only in those is a fault, since it would be lost.
func (d *Decoder) alternatives(first *Node, holder *layout.Cell, pos int) (int, bool) {
	chosen, tested, origin := d.choose(first, pos)
	var inUse *Node
	var refused refusal
	used, refusedEnd := pos, pos
	for _, n := range first.alternatives {
		if chosen != nil && n != chosen || chosen == nil && n.rule != nil {
			n.Clear(holder)
			continue
		}
		if chosen == nil {
			d.tentative++
		}
		end, ok := d.item(n, holder, pos)
		if chosen == nil {
			d.tentative--
		}
		switch {
		case ok && end >= used:
			inUse, used = n, end
		case !ok && chosen != nil:
			return 0, false
		case !ok:
			if n.Clear(holder); refused.err == nil || n.full(pos) > refusedEnd {
				refused, refusedEnd = d.refusal, n.full(pos)
			}
		}
	}
	end := d.plan.endOfSet(first, inUse, pos, used)
	unreadEnd := end
	if inUse != nil {
		unreadEnd = min(end, refusedEnd)
	}
	switch {
	case inUse == nil && refused.err == nil:
		return end, d.failSet(tested, origin, errNoRule)
	case unreadEnd <= used || d.plan.isEmpty(d.record, used, min(unreadEnd, d.limit)):
		return end, true
	}
	where := "here"
	if inUse != nil {
		where = "beyond " + inUse.Name
	}
	err := fmt.Errorf("no alternative can be read %s; in %s, %w", where, refused.at.Name, refused.err)
	return end, d.failSet(first, layout.Origin{At: int32(used), Size: int32(unreadEnd - used)}, err)
}

// failSet deals with a set of which no alternative was read, and reports whether work may go on.
func (d *Decoder) failSet(blamed *Node, origin layout.Origin, err error) bool {
	if d.tentative > 0 {
		d.refusal = refusal{blamed, err}
		return false
	}
	return d.report.Fail(blamed.Item, &layout.Cell{Origin: origin}, err)
}

// choose returns the alternative whose rule holds, or nil, and the selector that was tested last.
func (d *Decoder) choose(first *Node, pos int) (chosen, tested *Node, origin layout.Origin) {
	for _, selector := range first.selectors {
		d.places[selector.ID] = first.placeOf(selector, pos)
	}
	chosen = d.plan.choose(first, func(selector *Node) []byte {
		at := d.places[selector.ID]
		if tested, origin = selector, (layout.Origin{At: int32(at), Size: int32(selector.size)}); at+selector.size > d.limit {
			return nil
		}
		data, _ := d.plan.fetch(&selector.Type, d.record, at, &d.space)
		return data
	})
	return chosen, tested, origin
}
