package ndl

import (
	"cmp"
	"maps"
	"slices"
)

// definition is what every named thing of a source has.
type definition struct {
	Name string
	at   position
	// given says where each attribute was written, here or in a default. An attribute
	// with a fault counts as given, so that it is not also missed.
	given map[string]position
	// faulty is set if a statement could not be read. Checks that would only repeat the
	// fault are then left out.
	faulty bool
}

func (d *definition) base() *definition { return d }

func (d *definition) has(attribute string) bool {
	_, ok := d.given[attribute]
	return ok
}

// where returns the place of an attribute, or else of the definition.
func (d *definition) where(attribute string) position {
	if at, ok := d.given[attribute]; ok {
		return at
	}
	return d.at
}

type defined interface{ base() *definition }

// table holds the definitions of one section, and its defaults.
type table[T defined] struct {
	all              []T
	byName, defaults map[string]T
}

func sortedKeys[V any](m map[string]V) []string { return slices.Sorted(maps.Keys(m)) }

func (t *table[T]) add(p *parser, entry T, isDefault bool) {
	if t.byName == nil {
		t.byName, t.defaults = map[string]T{}, map[string]T{}
	}
	d, into := entry.base(), t.byName
	if isDefault {
		into = t.defaults
	}
	if len(into) == MaxDefinitions {
		p.refuse(d.at, "a section has at most %d definitions; share the network among nodes", MaxDefinitions)
	}
	if other, taken := into[d.Name]; taken {
		p.errorf(d.at, 620, "line %d already defines %s; choose another name", other.base().at.line, d.Name)
		return
	}
	if into[d.Name] = entry; !isDefault {
		t.all = append(t.all, entry)
	}
}

// find returns the definition that a name refers to, and reports one that is missing.
func find[T defined](p *parser, among map[string]T, r reference, number int, what string) (T, bool) {
	entry, ok := among[r.name]
	if !ok {
		p.errorf(r.at, number, "there is no %s %s%s", what, r.name, suggest(r.name, sortedKeys(among)))
	}
	return entry, ok
}

// refer takes the name of an earlier definition.
func refer[T defined](p *parser, among map[string]T, r reference, number int, what string) T {
	entry, ok := find(p, among, r, number, what)
	if !ok {
		panic(skip{})
	}
	return entry
}

// section says how to read the definitions of one kind.
type section[T any] struct {
	noun string
	// name takes a definition's name, or a default's.
	name func(number int, what string) reference
	// The diagnostics for a missing name, a missing default and an unknown attribute. A
	// section without defaults has no noDefault.
	noName, noDefault, noAttribute int
	// attributes read what follows an attribute's equal sign.
	attributes map[string]func(*T)
	// notInDefault gives the diagnostic of each attribute that a default cannot have.
	notInDefault map[string]int
}

var synonyms = map[string]string{"ADAPTOR": "ADAPTER", "BLOCK": "BLOCKED", "BKSP": "BACKSPACE", "LD": "LINEDELETE", "AUTOANSWER": "ANSWER"}

// define reads a definition or a default, adds it to its table, and returns it unless it
// is a default.
func define[T any, P interface {
	*T
	defined
}](p *parser, s section[T], t *table[P]) P {
	isDefault := p.is("DEFAULT")
	if isDefault && s.noDefault == 0 {
		p.fail(p.peek().at, 401, "a %s has no defaults; take DEFAULT out", s.noun)
	}
	number := s.noName
	if p.accept("DEFAULT") {
		number = s.noDefault
	}
	name := s.name(number, "a "+s.noun)
	p.colon()

	entry := P(new(T))
	d := entry.base()
	if s.noDefault != 0 {
		d.faulty = !p.withDefault(func() {
			*entry = *refer(p, t.defaults, s.name(s.noDefault, "a default"), s.noDefault, s.noun+" default")
		}) || d.faulty
	}
	d.Name, d.at, d.given = name.name, name.at, maps.Collect(maps.All(d.given))
	own := map[string]bool{}
	for !p.atDefinition() {
		// The syntax has a comma between files (2.3.8).
		if p.is(",") && p.ahead(1).text == "FILE" {
			p.take()
		} else if !p.attempt(func() { s.statement(p, entry, d, own, isDefault) }) {
			d.faulty = true
		}
	}
	if t.add(p, entry, isDefault); isDefault {
		return nil
	}
	return entry
}

// withDefault looks ahead for the definition's DEFAULT statement, which is overridden by
// the others wherever it stands (1.1.4), and runs inherit at its value.
func (p *parser) withDefault(inherit func()) (ok bool) {
	defer func(start int) { p.next = start }(p.next)
	for !p.atDefinition() {
		if p.take().text == "DEFAULT" && p.accept("=") {
			return p.try(inherit)
		}
	}
	return true
}

// statement reads one attribute. own holds those that this definition has already given.
func (s section[T]) statement(p *parser, entry *T, d *definition, own map[string]bool, isDefault bool) {
	t := p.take()
	name := cmp.Or(synonyms[t.text], t.text)
	parse := s.attributes[name]
	switch {
	case name == "DEFAULT" && s.noDefault != 0:
		// withDefault has obeyed it. The name is read again, so that what follows it is checked.
		parse = func(*T) { s.name(s.noDefault, "a default") }
	case parse == nil:
		if t.text == "." {
			p.next--
		}
		p.fail(t.at, s.noAttribute, "%s is not an attribute of a %s%s", t, s.noun, suggest(name, sortedKeys(s.attributes)))
	case isDefault && s.notInDefault[name] != 0:
		p.fail(t.at, s.notInDefault[name], "a %s default cannot have %s; give it in each %[1]s", s.noun, name)
	}
	// A terminal has a REQUEST for each application, and reads its own equal sign.
	if name != "REQUEST" {
		if own[name] {
			p.errorf(t.at, 601, "line %d already gives %s; take one out", d.given[name].line, name)
		}
		own[name], d.given[name] = true, t.at
		p.expect("=")
	}
	parse(entry)
	p.period()
}

// require reports an attribute that the line cannot run without.
func (p *parser) require(d *definition, attribute string, number int, example string) {
	if !d.has(attribute) && !d.faulty {
		p.errorf(d.at, number, "%s has no %s; add one, as %[2]s = %[3]s", d.Name, attribute, example)
	}
	d.faulty = d.faulty || !d.has(attribute)
}

// assume warns of an attribute that is missing and has a default, and reports whether it did.
func (p *parser) assume(d *definition, attribute string, number int, standard string) bool {
	if !d.has(attribute) && !d.faulty {
		p.warnf(d.at, number, "%s has no %s; %[2]s = %[3]s is assumed", d.Name, attribute, standard)
	}
	return !d.has(attribute)
}

func (p *parser) colon() {
	if !p.accept(":") {
		p.errorf(p.previous().end(), 402, "a definition's name has no colon after it; add one")
	}
}
