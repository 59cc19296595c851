package machine

import (
	"errors"
	"slices"

	"github.com/openbna/bna/record/internal/layout"
)

// Encoder writes rows as records. One goroutine may use it at a time.
type Encoder struct {
	plan *Plan
	// Length, if it is not 0, is the length in memory to which records are padded.
	Length int
	// Short ends a record with its last field, even if another alternative is longer.
	Short bool

	record []byte
	report *layout.Report
	// extent is the end of the farthest field that has been written.
	extent int
	// beneath counts the alternatives in hand that another will be written over.
	beneath int
	// seen has the latest cell and position of each watched field, by ID.
	seen  map[int]written
	space []byte
}

type written struct {
	cell *layout.Cell
	pos  int
}

// NewEncoder returns an encoder of the plan's records.
func (p *Plan) NewEncoder() *Encoder { return &Encoder{plan: p, seen: map[int]written{}} }

// Encode appends a row's record, and reports whether it could be written.
func (e *Encoder) Encode(to []byte, row *layout.Cell, report *layout.Report) ([]byte, bool) {
	p, start := e.plan, len(to)
	to = append(to, p.blank...)
	e.record, e.report, e.extent = to[start:], report, 0
	clear(e.seen)
	end, ok := e.members(p.root, row, 0)
	if e.Short {
		end = e.extent
	}
	if e.Length == 0 {
		return to[:start+min(p.bytes(end), p.Size)], ok
	}
	for len(to) < start+e.Length {
		to = append(to, p.blank[0])
	}
	return to, ok
}

// The methods below take the position that an item follows, and return its end.
// A null cell stands in for all the cells inside it.

func (e *Encoder) members(group *Node, holder *layout.Cell, pos int) (_ int, ok bool) {
	for _, n := range group.children {
		if n.alternatives != nil {
			pos, ok = e.alternatives(n, holder, n.beginSet(pos))
		} else {
			pos, ok = e.item(n, holder, pos)
		}
		if !ok {
			return 0, false
		}
	}
	return pos, true
}

func (e *Encoder) item(n *Node, holder *layout.Cell, pos int) (int, bool) {
	if n.Inline {
		return e.members(n, holder, pos)
	}
	c := holder
	if !holder.IsNull() {
		c = &holder.Cells[n.Index]
	}
	if n.Occurs > 0 {
		return e.table(n, c, pos)
	}
	return e.one(n, c, pos)
}

func (e *Encoder) one(n *Node, c *layout.Cell, pos int) (int, bool) {
	if !n.IsField() {
		return e.members(n, c, pos)
	}
	pos = roundUp(pos, n.align) + n.lead
	end := pos + n.size + n.trail
	if e.extent = max(e.extent, end); n.watched {
		e.seen[n.ID] = written{c, pos}
	}
	// What lies under an alternative's FILLER may belong to another alternative.
	if n.Filler && n.Overlaid && c.IsNull() {
		return end, true
	}
	if !e.plan.Words {
		return end, e.field(n, c, e.record[pos:pos+n.size])
	}
	e.space = slices.Grow(e.space[:0], n.Type.Size())[:n.Type.Size()]
	ok := e.field(n, c, e.space)
	deposit(&n.Type, e.record, pos, e.space)
	return end, ok
}

var errNoValue = errors.New("the number has no value, and a record cannot hold a null")

func (e *Encoder) field(n *Node, c *layout.Cell, data []byte) bool {
	excused := n.Filler || e.beneath > 0
	err := errNoValue
	if c.IsNull() {
		excused = excused || c.Failed || n.IsText()
	} else if status, failure := n.Type.Encode(data, &c.Value); failure != nil {
		err = failure
	} else {
		if !excused {
			e.report.Note(status)
		}
		return true
	}
	n.Type.Clear(data)
	return excused || e.report.Fail(n.Item, c, err)
}

func (e *Encoder) table(n *Node, c *layout.Cell, pos int) (_ int, ok bool) {
	count, full := n.Occurs, n.full(pos)
	pos = n.begin(pos)
	if n.Counter != nil {
		counter := e.seen[n.Counter.ID].cell
		var err error
		switch count, err = n.Count(counter); {
		case e.beneath > 0:
		case !c.IsNull() && count != len(c.Cells):
			return 0, e.report.Spoil(n.Item, c.Origin, errors.New("its counter cannot be written"))
		case err != nil && counter != nil && (e.plan.Compact || !counter.IsNull()):
			// A null counter holds zero or blanks, which only a padded table can do without.
			return 0, e.report.Spoil(n.Counter, counter.Origin, err)
		}
	}
	write := func(c *layout.Cell) bool {
		end, ok := e.one(n, c, pos)
		pos = n.next(pos, end)
		return ok
	}
	if ok = true; !c.IsNull() {
		ok = e.report.Each(c, write)
	}
	for i := 0; c.IsNull() && i < count && ok; i++ {
		ok = write(c)
	}
	if !e.plan.Compact {
		pos, e.extent = full, max(e.extent, full)
	}
	return pos, ok
}

// alternatives writes the one that a rule chooses. Failing that it writes all that
// have a value, the first last, so that the others fill only what it leaves.
func (e *Encoder) alternatives(first *Node, holder *layout.Cell, pos int) (int, bool) {
	inUse := e.plan.choose(first, func(selector *Node) []byte { return e.selector(selector, first, holder) })
	used := pos
	if inUse == nil || !inUse.Present(holder) {
		inUse, used = e.writeBeneath(first, inUse, holder, pos)
	}
	if inUse != nil {
		end, ok := e.item(inUse, holder, pos)
		if used = max(used, end); !ok {
			return 0, false
		}
	}
	end := e.plan.endOfSet(first, inUse, pos, used)
	if inUse == nil {
		e.extent = max(e.extent, end)
	}
	return end, true
}

// writeBeneath writes each alternative that has a value but the first, which it
// returns. If none has, it returns the chosen one, whose null numbers are faults like any others.
func (e *Encoder) writeBeneath(first, chosen *Node, holder *layout.Cell, pos int) (top *Node, used int) {
	for _, n := range first.alternatives {
		if n.Present(holder) && (top == nil || top.Filler && !n.Filler) {
			top = n
		}
	}
	if top == nil {
		top = chosen
	}
	e.beneath++
	guessed := false
	for _, n := range slices.Backward(first.alternatives) {
		if n != top && n.Present(holder) {
			end, _ := e.item(n, holder, pos)
			used, guessed = max(used, end), guessed || !n.Filler
		}
	}
	if e.beneath--; guessed && e.beneath == 0 {
		e.report.Guessed++
	}
	return top, max(used, pos)
}

// selector returns a selector's data, if it has been written or lies in the set's own holder.
func (e *Encoder) selector(n, first *Node, holder *layout.Cell) []byte {
	if w, ok := e.seen[n.ID]; ok && n.ID < first.ID {
		data, _ := e.plan.fetch(&n.Type, e.record, w.pos, &e.space)
		return data
	}
	c := cellOf(n.Item, first.Holder, holder)
	if c == nil || c.IsNull() {
		return nil
	}
	e.space = slices.Grow(e.space[:0], n.Type.Size())[:n.Type.Size()]
	if _, err := n.Type.Encode(e.space, &c.Value); err != nil {
		return nil
	}
	return e.space
}

// cellOf returns the cell of an item inside a group, or nil.
func cellOf(it, group *layout.Item, holder *layout.Cell) *layout.Cell {
	switch {
	case it == group:
		return holder
	case it.Holder == nil:
		return nil
	}
	if c := cellOf(it.Holder, group, holder); c != nil && !c.IsNull() {
		return &c.Cells[it.Index]
	}
	return nil
}
