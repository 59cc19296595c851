// Package machine places a layout's items as one system stores them, and reads
// and writes whole records.
package machine

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/openbna/bna/record/internal/dix"
	"github.com/openbna/bna/record/internal/field"
	"github.com/openbna/bna/record/internal/layout"
)

// Options say how a system's records are stored.
type Options struct {
	System field.System
	// Characters stores a PDP-10's ASCII-7 one to a byte, as in the lines of a text file.
	Characters bool
	// Compact leaves no room for the occurrences that a table does not use.
	Compact bool
}

// Plan is a layout placed on a system.
//
// A position counts bytes or, in 36-bit words, 180ths of a word. Characters of
// six, seven and nine bits are then all a whole number of steps.
type Plan struct {
	Options
	Layout *layout.Layout
	// Nodes is indexed by the items' IDs.
	Nodes []*Node
	// Size is the length in memory of the longest record.
	Size int
	// Words is set if a record is 36-bit words.
	Words bool

	root *Node
	// blank is a record with nothing written in it.
	blank []byte
	// shifts is set if a field follows a table whose size varies.
	shifts bool
}

// Node is a placed item.
type Node struct {
	*layout.Item
	Type field.Type
	// Start and End bound the item when every table is full. Stride is the size of an occurrence.
	Start, End, Stride int

	// children has only the first of each set of alternatives, which lists the set.
	children, alternatives []*Node
	// A field starts lead after a multiple of align, takes size, and is followed by trail.
	align, lead, size, trail int
	// period is a multiple of every alignment inside the item. Occurrences lie a
	// multiple of it apart, so that all have the same slack.
	period int
	rule   *layout.Rule
	// ruled is set if an alternative of the set has a rule.
	ruled bool
	// selectors are the fields inside the set that any rule tests, and those after it that its own rules test.
	selectors []*Node
	// watched is set if the field is a counter or a selector.
	watched bool
}

// New places a layout.
func New(l *layout.Layout, o Options) (*Plan, error) {
	p := &Plan{Options: o, Layout: l, Nodes: make([]*Node, len(l.Items)), Words: o.System.Words() && !o.Characters}
	var err error
	if p.root, err = p.node(l.Root); err != nil {
		return nil, err
	}
	end, err := p.place(p.root, 0)
	if err != nil {
		return nil, err
	}
	p.Size = p.bytes(end)
	if p.blank = make([]byte, p.Size); !p.Words {
		for i := range p.blank {
			p.blank[i] = p.Blank()
		}
	}
	var variable *Node
	for _, n := range p.Nodes {
		p.shifts = p.shifts || variable != nil && n.Start >= variable.End
		if n.Counter != nil {
			p.Nodes[n.Counter.ID].watched, variable = true, cmp.Or(variable, n)
		}
		if n.rule != nil && n.rule.Selector != nil {
			p.watchSelector(n)
		}
	}
	return p, nil
}

// watchSelector marks the selector of an alternative's rule, and lists it in each
// set from whose start its place is known.
func (p *Plan) watchSelector(alternative *Node) {
	selector := p.Nodes[alternative.rule.Selector.ID]
	selector.watched = true
	list := func(member *layout.Item) {
		if first := p.Nodes[member.Alternatives[0].ID]; !slices.Contains(first.selectors, selector) {
			first.selectors = append(first.selectors, selector)
		}
	}
	if alternative.rule.Follows {
		list(alternative.Item)
	}
	for it := selector.Item; it != nil; it = it.Parent {
		if it.Alternatives != nil {
			list(it)
		}
	}
}

// Blank returns the byte that pads a record.
func (p *Plan) Blank() byte { return p.System.Charset(p.System.Family).Blank }

func (p *Plan) node(it *layout.Item) (*Node, error) {
	n := &Node{Item: it, align: 1, period: 1, rule: p.Layout.Rule(it)}
	p.Nodes[it.ID] = n
	if it.IsField() {
		if err := p.resolve(n); err != nil {
			return nil, &layout.Error{Line: it.Line, Err: fmt.Errorf("%s: %w", it.Name, err)}
		}
	}
	for _, item := range it.Children {
		child, err := p.node(item)
		if err != nil {
			return nil, err
		}
		if n.period = lcm(n.period, child.period); item.Alternatives == nil || item.Alternatives[0] == item {
			n.children = append(n.children, child)
		}
		if first := n.children[len(n.children)-1]; item.Alternatives != nil {
			first.alternatives, first.ruled = append(first.alternatives, child), first.ruled || child.rule != nil
		}
	}
	return n, nil
}

func (p *Plan) resolve(n *Node) (err error) {
	if n.Type, err = p.System.Resolve(n.Declaration); err != nil {
		return err
	}
	t := &n.Type
	switch n.size = t.Units; {
	case p.Words:
		// Characters lie on multiples of their own width, and never across two words.
		n.align = wordSteps / (36 / t.UnitBits)
		if n.size *= n.align; n.Synchronized {
			n.align, n.trail = wordSteps, roundUp(n.size, wordSteps)-n.size
		}
		if n.SynchronizedRight {
			n.lead, n.trail = n.trail, 0
		}
	case p.Characters && t.UnitBits != 7:
		return dix.InvalidType.Errorf("a PDP-10's lines hold only ASCII-7, and this is %s", t.Name())
	case n.Synchronized && t.Class == field.Binary && p.System.Family == field.EBCDIC8:
		n.align = min(n.size&-n.size, 4) // IBM aligns a doubleword integer on a fullword
	case n.Synchronized && t.Class >= field.Binary:
		n.align = n.size & -n.size
	}
	n.period = n.align
	return nil
}

// place sets Start, End and Stride in an item that follows pos, and returns its end.
func (p *Plan) place(n *Node, pos int) (end int, err error) {
	if n.Start, end = pos, pos; n.IsField() {
		n.Start = roundUp(pos, n.align)
		end = n.Start + n.lead + n.size + n.trail
	}
	for _, child := range n.children {
		from := child.beginSet(end)
		for _, member := range child.set() {
			last, err := p.place(member, from)
			if err != nil {
				return 0, err
			}
			end = max(end, last)
		}
	}
	n.Stride = end - n.Start
	whole := int64(end)
	if n.Occurs > 0 {
		n.Stride = roundUp(n.Stride, n.period)
		whole = int64(n.Start) + int64(n.Stride)*int64(n.Occurs)
	}
	if limit := int64(layout.MaxRecord); p.Words && whole > limit/field.WordBytes*wordSteps || !p.Words && whole > limit {
		return 0, &layout.Error{Line: n.Line, Err: dix.InvalidLength.Errorf("with %s the record passes the limit of %d bytes, or %d words", n.Name, limit, limit/field.WordBytes)}
	}
	n.End = int(whole)
	return n.End, nil
}

// set returns the node's alternatives, or the node alone.
func (n *Node) set() []*Node {
	if n.alternatives != nil {
		return n.alternatives
	}
	return []*Node{n}
}

// beginSet returns where a node and its alternatives begin after pos. They share the
// place of the first, so slack before an aligned field is no part of any.
func (n *Node) beginSet(pos int) int { return roundUp(pos, n.align) }

// begin returns where a field or a table that follows pos begins. A compact table
// before it may have moved it, but its slack stays as it was placed.
func (n *Node) begin(pos int) int {
	if n.period == 1 {
		return pos
	}
	return pos + ((n.Start-pos)%n.period+n.period)%n.period
}

// full returns where an item that follows pos ends when every table in it is full.
func (n *Node) full(pos int) int {
	if n.IsField() || n.Occurs > 0 || (n.Start-pos)%n.period == 0 {
		return n.begin(pos) + n.End - n.Start
	}
	for _, child := range n.children {
		pos = child.fullSet(pos)
	}
	return pos
}

// fullSet is full for the longest of a node's alternatives, or for the node alone.
func (n *Node) fullSet(pos int) (end int) {
	for _, member := range n.set() {
		end = max(end, member.full(n.beginSet(pos)))
	}
	return end
}

// placeOf returns where a field lies, given that this node begins at pos and that every
// table between the two is full.
func (n *Node) placeOf(other *Node, pos int) int { return pos + other.Start + other.lead - n.Start }

// next returns where an occurrence begins, given the bounds of the one before.
func (n *Node) next(start, end int) int {
	if n.IsField() {
		return end
	}
	return start + roundUp(end-start, n.period)
}

// endOfSet returns where a set of alternatives ends, given that the one in use ends at used.
// Only records of level 01, and compact tables, give back the room that they do not use.
func (p *Plan) endOfSet(first, inUse *Node, pos, used int) int {
	if inUse != nil && (inUse.Level == 1 || p.Compact && inUse.Variable) {
		return used
	}
	return first.fullSet(pos)
}

// choose returns the alternative whose rule holds, or nil. Selector returns a
// selector's data, or nil.
func (p *Plan) choose(first *Node, selector func(*Node) []byte) (otherwise *Node) {
	if !first.ruled {
		return nil
	}
	for _, n := range first.alternatives {
		switch {
		case n.rule == nil:
		case n.rule.Selector == nil:
			otherwise = cmp.Or(otherwise, n)
		default:
			s := p.Nodes[n.rule.Selector.ID]
			if data := selector(s); data != nil && n.rule.Holds(&s.Type, data) {
				return n
			}
		}
	}
	return otherwise
}

func roundUp(n, multiple int) int {
	if multiple == 1 {
		return n
	}
	return (n + multiple - 1) / multiple * multiple
}

func lcm(a, b int) int {
	multiple := a
	for multiple%b != 0 {
		multiple += a
	}
	return multiple
}
