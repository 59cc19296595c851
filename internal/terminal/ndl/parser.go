package ndl

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/openbna/bna/internal/language/oim"
	"github.com/openbna/bna/internal/wire"
)

// parser reads tokens. A method that finds a fault in the syntax reports it and panics
// with skip, and attempt goes on at the next statement.
type parser struct {
	reporter
	tokens   []token
	next     int
	showCode map[int]bool // by line

	network   *Network
	constants map[string][]byte
	requests  table[*Request]
	modems    table[*Modem]
	terminals table[*Terminal]
	stations  table[*Station]
	lineTable table[*Line]
	dcps      table[*DCP]
	files     table[*File]
}

type skip struct{}

func (p *parser) peek() token { return p.ahead(0) }

func (p *parser) ahead(n int) token { return p.tokens[min(p.next+n, len(p.tokens)-1)] }

func (p *parser) take() token {
	t := p.peek()
	p.next = min(p.next+1, len(p.tokens)-1)
	return t
}

func (p *parser) previous() token { return p.tokens[max(p.next-1, 0)] }

// is reports whether one of some words or symbols is next.
func (p *parser) is(texts ...string) bool { return slices.Contains(texts, p.peek().text) }

// accept takes a word or a symbol if it is next.
func (p *parser) accept(text string) bool {
	if !p.is(text) {
		return false
	}
	p.take()
	return true
}

func (p *parser) fail(at position, number int, format string, args ...any) {
	p.errorf(at, number, format, args...)
	panic(skip{})
}

// expected fails at the next token, which is not what the statement needs there.
func (p *parser) expected(number int, what, example string) {
	p.fail(p.peek().at, number, "%s belongs here, not %s; write it as %s", what, p.peek(), example)
}

var missingSymbol = map[string]int{".": 501, "=": 502, "(": 510, ")": 511, ":": 512, "[": 514, "]": 515, ",": 517}

func (p *parser) expect(text string) {
	if !p.accept(text) {
		p.fail(p.previous().end(), missingSymbol[text], "'%s' is missing before %s; add it", text, p.peek())
	}
}

// period ends a statement. If it is missing at the end of a line, the next line is
// still read.
func (p *parser) period() {
	last := p.previous()
	switch {
	case p.accept("."):
	case p.peek().at.line == last.at.line && p.peek().kind != endOfSource:
		p.expect(".")
	case last.text == "]":
		// The manual's own example of FETCH leaves it out.
		p.warnf(last.end(), 501, "the statement has no period, and ends with its line; add one")
	default:
		p.errorf(last.end(), 501, "the statement has no period; add one")
	}
}

// oneOf takes one of some words.
func (p *parser) oneOf(number int, what string, choices ...string) string {
	if !p.is(choices...) {
		p.fail(p.peek().at, number, "%s is not %s%s", p.peek(), what, suggest(p.peek().text, choices))
	}
	return p.take().text
}

// try runs a parser, and reports whether it got to its end.
func (p *parser) try(parse func()) (ok bool) {
	defer func() {
		if cause := recover(); cause != nil && cause != (skip{}) {
			panic(cause)
		}
	}()
	parse()
	return true
}

// attempt is try for a statement. After a fault it skips the rest.
func (p *parser) attempt(parse func()) bool {
	if p.try(parse) {
		return true
	}
	p.skipTo(".")
	p.accept(".")
	return false
}

// list calls item for each member of a list with commas.
func (p *parser) list(item func()) {
	for item(); p.accept(","); {
		item()
	}
}

func (p *parser) logical() bool { return p.oneOf(504, "a logical value", "TRUE", "FALSE") == "TRUE" }

func (p *parser) integer() int64 {
	if p.peek().kind != integer {
		p.expected(505, "a whole number", "12")
	}
	t := p.take()
	if len(t.text) > maxDigits {
		p.fail(t.at, 303, "a number has at most %d digits; write a smaller one", maxDigits)
	}
	value, _ := strconv.ParseInt(t.text, 10, 64) // eleven digits always fit
	return value
}

// within takes a number, and fails with a diagnostic of its own if it is out of range.
func (p *parser) within(number int, what string, least, most int) int {
	at, value := p.peek().at, p.integer()
	if value < int64(least) || value > int64(most) {
		p.fail(at, number, "%s cannot be %d; write %d to %d", what, value, least, most)
	}
	return int(value)
}

// choice is within for a place where anything else has the same diagnostic.
func (p *parser) choice(number int, what string, least, most int) int {
	if p.peek().kind != integer {
		p.expected(number, what, fmt.Sprintf("%d to %d", least, most))
	}
	return p.within(number, what, least, most)
}

var units = map[string]time.Duration{"MICRO": time.Microsecond, "MILLI": time.Millisecond, "SEC": time.Second, "MIN": time.Minute}

// atFraction reports whether a time such as 0.5 SEC begins n tokens ahead.
func (p *parser) atFraction(n int) bool {
	return p.ahead(n).kind == integer && p.ahead(n+1).text == "." && p.ahead(n+2).kind == integer && units[p.ahead(n+3).text] != 0
}

func (p *parser) time() time.Duration {
	at := p.peek().at
	if p.atFraction(0) {
		p.next += 2 // its point does not end the statement
		p.fail(at, 513, "a time has no fraction; use a smaller unit, as 1500 MILLI")
	}
	count := p.integer()
	if count == 0 && p.peek().kind != word {
		return 0
	}
	unit := units[p.oneOf(513, "a unit of time", "MICRO", "MILLI", "SEC", "MIN")]
	if count > int64(MaxTime/unit) {
		p.fail(at, overLimit, "a time is at most %d MIN; write a shorter one", MaxTime/time.Minute)
	}
	return time.Duration(count) * unit
}

// dynamic takes the mark of a value that a program may change. Here a program may
// change each that it can reach, so the mark is not kept.
func (p *parser) dynamic() {
	if p.accept("(") {
		p.oneOf(530, "what follows a value in parentheses", "DYNAMIC")
		p.expect(")")
	}
}

// stringOf returns the characters of a string or of a constant's name.
func (p *parser) stringOf(t token) ([]byte, bool) {
	if t.kind != word {
		return t.value, t.kind == literal
	}
	if value, ok := p.constants[t.text]; ok {
		return value, true
	}
	r, ok := ControlCharacter(t.text)
	c, _ := toEBCDIC(r)
	return []byte{c}, ok
}

func (p *parser) atString() bool {
	_, ok := p.stringOf(p.peek())
	return ok
}

// string takes strings and constants that stand side by side (2.2).
func (p *parser) string() []byte { return p.joined(506, 301) }

func (p *parser) joined(missing, tooLong int) (value []byte) {
	at := p.peek().at
	if !p.atString() {
		p.notAString(missing, "a string")
	}
	for p.atString() {
		part, _ := p.stringOf(p.take())
		if value = append(value, part...); len(value) > maxString {
			p.fail(at, tooLong, "these strings come to more than %d characters; use fewer", maxString)
		}
	}
	return value
}

// notAString fails where a string is needed, and suggests a constant for a word.
func (p *parser) notAString(number int, what string, keywords ...string) {
	t := p.peek()
	if t.kind == word {
		if near := oim.Suggestion(t.text, slices.Concat(keywords, sortedKeys(p.constants), controlNames)); near != "" {
			p.fail(t.at, number, "%s belongs here, not %s%s", what, t, near)
		}
	}
	p.expected(number, what, oim.Enumerate(append(slices.Clone(keywords), `"A"`, `4"C1"`, "a constant's name"), "or"))
}

// character takes a unitary string.
func (p *parser) character(number int) byte {
	at := p.peek().at
	value := p.joined(number, 301)
	if len(value) != 1 {
		p.fail(at, number, "one character belongs here, and this string has %d; shorten it", len(value))
	}
	return value[0]
}

// reference is a name, and where it was written.
type reference struct {
	name string
	at   position
}

func (p *parser) identifier(number int, what string) reference {
	t := p.peek()
	if t.kind != word {
		p.expected(number, "the name of "+what, "a letter and then letters or digits")
	}
	if p.take(); slices.Contains(reserved, t.text) && !p.is("/") {
		p.errorf(t.at, 619, "%s is a reserved word; choose another name, as MY%[1]s", t.text)
	}
	return reference{t.text, t.at}
}

// title takes a generalized identifier (2.2). A string in it keeps its letter case.
func (p *parser) title(number int, what string) reference {
	at := p.peek().at
	var parts []string
	for more := true; more; more = p.accept("/") {
		switch t := p.peek(); {
		case t.kind == literal:
			if parts = append(parts, wire.DecodeEBCDIC(p.take().value)); len(t.value) > maxIdentifier {
				p.errorf(t.at, 300, "a part of a name has at most %d characters; shorten it", maxIdentifier)
			}
		case len(parts) > 0 && (t.kind == word || t.kind == integer && len(t.text) <= maxIdentifier):
			parts = append(parts, p.take().text)
		default:
			parts = append(parts, p.identifier(number, what).name)
		}
		if len(parts) > maxComponents {
			p.fail(at, 300, "a name has at most %d parts; use fewer", maxComponents)
		}
	}
	return reference{strings.Join(parts, "/"), at}
}

// name takes the name of a station or a file, which programs give in any letter case.
func (p *parser) name(number int, what string) reference {
	r := p.title(number, what)
	r.name = strings.ToUpper(r.name)
	if strings.ContainsFunc(r.name, func(c rune) bool { return c <= ' ' || c >= asciiDelete && c <= 0xA0 }) {
		p.errorf(r.at, 407, "a name holds a blank or a control character; take it out")
	}
	return r
}

func (p *parser) phone() string {
	t := p.peek()
	if t.kind != integer || len(t.text) > 20 || p.ahead(1).text == "-" {
		p.fail(t.at, 580, "a telephone number is up to 20 digits, with no hyphens; write it as 2143750123")
	}
	return p.take().text
}

func (p *parser) adapterType() AdapterType {
	return AdapterType(p.within(536, "an adapter type", 1, maxAdapterType))
}

func (p *parser) adapterTypes() (types []AdapterType) {
	p.list(func() {
		if t := p.adapterType(); !slices.Contains(types, t) {
			types = append(types, t)
		}
	})
	return types
}
