package layout

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/openbna/bna/record/internal/exact"
	"github.com/openbna/bna/record/internal/field"
)

// Rule says when an alternative is the one in use.
type Rule struct {
	// Selector is the field that is tested. Without one, the rule holds when no other does.
	Selector *Item
	Values   []Range
	// Follows is set if the selector is stored after all the alternatives.
	Follows bool
}

// Choose returns the layout with one more rule: ALTERNATIVE:FIELD=VALUE,VALUE…,
// or ALTERNATIVE:CONDITION for a name of level 88, or ALTERNATIVE alone.
func (l *Layout) Choose(text string) (*Layout, error) {
	// A name may itself hold colons, as in :TAG:-BODY, so each is tried.
	name, test := text, ""
	for at, r := range text {
		if r == ':' && len(find(l.Items, qualifiers(text[:at]))) > 0 {
			name, test = text[:at], text[at+1:]
		}
	}
	if name == text {
		name, _, _ = strings.Cut(text, "=")
	}
	alternative, err := l.one(name, nil)
	switch {
	case err != nil:
		return nil, err
	case alternative.Alternatives == nil:
		return nil, fmt.Errorf("%s neither REDEFINES nor is redefined", alternative.Name)
	case test == "" && name != text:
		return nil, fmt.Errorf("a rule is ALTERNATIVE:FIELD=VALUE, ALTERNATIVE:CONDITION or ALTERNATIVE")
	case l.Rule(alternative) != nil:
		return nil, fmt.Errorf("%s has a rule already; list its values with commas", alternative.Name)
	}
	rule := &Rule{}
	if test != "" {
		if rule, err = l.parseTest(test, alternative); err != nil {
			return nil, err
		}
	}
	chosen := *l
	chosen.Rules = make([]*Rule, len(l.Items))
	copy(chosen.Rules, l.Rules)
	chosen.Rules[alternative.ID] = rule
	return &chosen, nil
}

// Rule returns an alternative's rule, or nil.
func (l *Layout) Rule(alternative *Item) *Rule {
	if l.Rules == nil {
		return nil
	}
	return l.Rules[alternative.ID]
}

func qualifiers(path string) []string {
	names := strings.Split(strings.TrimSpace(path), ".")
	slices.Reverse(names)
	return names
}

// one finds the item of a name such as B or A.B. Of several, one inside near wins.
func (l *Layout) one(path string, near *Item) (*Item, error) {
	found := find(l.Items[1:], qualifiers(path))
	if inside := slices.DeleteFunc(slices.Clone(found), func(it *Item) bool { return !it.Within(near) }); len(inside) > 0 {
		found = inside
	}
	switch len(found) {
	case 0:
		return nil, fmt.Errorf("the layout has no %q", path)
	case 1:
		return found[0], nil
	}
	return nil, fmt.Errorf("%s is on lines %d and %d; write it as GROUP.NAME", path, found[0].Line, found[1].Line)
}

func (l *Layout) parseTest(test string, alternative *Item) (*Rule, error) {
	rule := &Rule{}
	if name, values, ok := strings.Cut(test, "="); ok {
		var err error
		if rule.Selector, err = l.one(name, alternative); err != nil {
			return nil, err
		}
		for value := range strings.SplitSeq(values, ",") {
			rule.Values = append(rule.Values, Range{Literal{Text: value}, Literal{Text: value}})
		}
	} else if rule = l.condition(strings.TrimSpace(test), alternative); rule == nil {
		return nil, fmt.Errorf("the layout has no level 88 named %q", test)
	}
	selector := rule.Selector
	if !selector.IsField() || !selector.seenFrom(alternative) {
		return nil, fmt.Errorf("%s is not a single field", selector.Name)
	}
	rule.Follows = selector.ID > alternative.ID && !selector.Within(alternative) && !apart(alternative, selector)
	// The place of a selector that has yet to be read must not depend on a subscript or a count.
	if table := alternative.Table(); rule.Follows && selector.Table() != table {
		return nil, fmt.Errorf("%s follows the table %s, so it cannot choose inside that", selector.Name, table.Name)
	}
	for _, it := range l.Items[min(alternative.Alternatives[0].ID, selector.ID):selector.ID] {
		if it.Counter != nil && !apart(it, selector) {
			return nil, fmt.Errorf("%s follows the table %s, whose size varies", selector.Name, it.Name)
		}
	}
	for _, r := range rule.Values {
		for _, literal := range []Literal{r.Low, r.High} {
			if n, ok := exact.Parse([]byte(literal.Text)); !selector.IsText() && !literal.Raw && (!ok || n.Special != exact.Finite) {
				return nil, fmt.Errorf("%s is a number, and %q is not", selector.Name, literal.Text)
			}
		}
	}
	return rule, nil
}

// apart reports whether two items lie in different alternatives of one set.
func apart(a, b *Item) bool {
	for ; a != nil; a = a.Parent {
		if slices.ContainsFunc(a.Alternatives, func(other *Item) bool { return other != a && b.Within(other) }) {
			return true
		}
	}
	return false
}

func (l *Layout) condition(name string, near *Item) (rule *Rule) {
	for _, it := range l.Items {
		for _, c := range it.Conditions {
			if sameName(c.Name, name) && (rule == nil || it.Within(near)) {
				rule = &Rule{Selector: it, Values: c.Values}
			}
		}
	}
	return rule
}

// Holds reports whether the selector, with this data and of this type, has one of
// the rule's values. Text is ordered by its own code, as COBOL orders it.
func (r *Rule) Holds(t *field.Type, data []byte) bool {
	return slices.ContainsFunc(r.Values, func(values Range) bool {
		low, lowOK := values.Low.compare(t, data)
		high, highOK := values.High.compare(t, data)
		return lowOK && highOK && low <= 0 && high >= 0
	})
}

// compare compares the literal with a field.
func (l Literal) compare(t *field.Type, data []byte) (order int, ok bool) {
	var space [32]byte
	codes := append(space[:0], l.Text...)
	if t.Class != field.Text && !l.Raw {
		var v field.Value
		n, _ := exact.Parse(codes)
		if _, err := t.Decode(&v, data, nil); err != nil || v.Number.Special != exact.Finite {
			return 0, false
		}
		if v.Number.Format == nil && n.Exp == v.Number.Exp && n.Mag == v.Number.Mag && n.Neg == v.Number.Neg && !n.Mag.IsZero() {
			return 0, true
		}
		return n.Rat().Cmp(v.Number.Rat()), true
	}
	var blank byte
	if t.Charset != nil {
		blank = t.Charset.Blank
	}
	if !l.Raw {
		var err error
		if codes, _, err = t.Charset.Encode(nil, codes); err != nil {
			return 0, false
		}
		data = bytes.TrimRight(data, "\x00")
	}
	for i := 0; i < max(len(codes), len(data)) && order == 0; i++ {
		mine, theirs := blank, blank
		if i < len(codes) || l.Repeated && len(codes) > 0 {
			mine = codes[i%len(codes)]
		}
		if i < len(data) {
			theirs = data[i]
		}
		order = cmp.Compare(mine, theirs)
	}
	return order, true
}
