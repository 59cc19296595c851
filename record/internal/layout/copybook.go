package layout

import (
	"encoding/hex"
	"slices"
	"strconv"
	"strings"
)

const filler = "FILLER"

// entry is an item as its source describes it, before names are looked up and
// clauses are inherited.
type entry struct {
	Item
	// declared is set if the Declaration is complete, as in a list.
	declared bool

	picture, usage, redefines string
	counter                   []string
	sign                      *signClause
	justified, blankWhenZero  bool
	decimalComma              bool
}

type signClause struct{ leading, separate bool }

// parser reads the entries of a copybook. Its first error stops it.
type parser struct {
	tokens       []token
	next         int
	err          *Error
	entries      []*entry
	decimalComma bool
}

func parseCopybook(lines []string) ([]*entry, error) {
	var best *Error
	for f := freeForm; f <= fixedForm; f++ {
		var p parser
		if p.tokens, p.err = scan(lines, f); p.err == nil {
			// Without its period, the last entry may have lost a clause to the margin.
			p.parse(f == fixedForm)
		}
		if p.err == nil && (len(p.entries) > 0 || best == nil) {
			return p.entries, nil
		}
		// The form that reads farthest is most likely the true one.
		if p.err != nil && (best == nil || p.err.Line > best.Line && f.suits(lines) || p.err.Line == best.Line && numbered(lines[best.Line-1]) && f.suits(lines)) {
			best = p.err
		}
	}
	return nil, best
}

// suits reports whether every line has an indicator where the form expects one.
func (f form) suits(lines []string) bool {
	return !slices.ContainsFunc(lines, func(line string) bool {
		indicator, _ := f.split(line)
		return !strings.ContainsRune(" -*/Dd$", indicator)
	})
}

// numbered reports whether a line begins with a sequence number.
func numbered(line string) bool {
	return len(line) > indicatorColumn && strings.Trim(line[:indicatorColumn], "0123456789") == ""
}

func (p *parser) parse(needPeriod bool) {
	for p.more() {
		if !p.accept(".") {
			p.sentence()
		}
	}
	if last := len(p.tokens) - 1; needPeriod && last >= 0 && !p.tokens[last].isPeriod() {
		p.fail("the entry has no period")
	}
}

func (p *parser) more() bool { return p.err == nil && p.next < len(p.tokens) }

// peek returns the next token, which is a period at the end and after an error.
func (p *parser) peek() token {
	if !p.more() {
		return token{text: "."}
	}
	return p.tokens[p.next]
}

// take returns the next token, which must be there and not be a period.
func (p *parser) take(wanted string) token {
	t := p.peek()
	if t.isPeriod() {
		p.fail("%s is missing", wanted)
	} else {
		p.next++
	}
	return t
}

// accept passes over the next token if it is one of the words.
func (p *parser) accept(words ...string) bool {
	found := p.more() && slices.Contains(words, p.peek().word())
	if found {
		p.next++
	}
	return found
}

// fail records an error at the token that was read last.
func (p *parser) fail(format string, args ...any) {
	if p.err == nil {
		p.err = errorAt(p.tokens[max(p.next-1, 0)].line, format, args...)
	}
}

// skipSentence passes over a sentence that describes no field. A picture in one means
// that its period is missing, and that a field would be lost with it.
func (p *parser) skipSentence() {
	for start := p.next; !p.peek().isPeriod(); p.next++ {
		if word := p.peek().word(); word == "PIC" || word == "PICTURE" {
			p.next = start
			p.fail("the entry has no period")
		}
	}
}

func (p *parser) sentence() {
	first := p.take("an entry")
	level, err := strconv.Atoi(first.word())
	switch word := first.word(); {
	case word == "COPY":
		p.fail("COPY is not followed; put the text of that copybook here")
	case word == "DECIMAL-POINT":
		p.accept("IS")
		p.decimalComma = p.accept("COMMA")
	case word == "FD" || word == "SD" || word == "SPECIAL-NAMES" || err != nil && p.accept("DIVISION", "SECTION"):
		p.skipSentence()
	case err != nil || len(word) > 2:
		p.fail("an entry begins with a level number, not with %.40q", first.text)
	case level == 66 || level == 78: // these take no room
		p.skipSentence()
	case level == 88:
		p.condition()
	case level >= 1 && level <= 49 || level == 77:
		p.entry(level, first.line)
	default:
		p.fail("%s is not a level number", word)
	}
}

func (p *parser) entry(level, line int) {
	if len(p.entries) == MaxItems {
		p.fail("the layout has more than the limit of %d entries", MaxItems)
	}
	if level == 77 {
		level = 1
	}
	e := &entry{Item: Item{Level: level, Line: line, Name: filler}, decimalComma: p.decimalComma}
	if !p.peek().isPeriod() && !startsClause(p.peek().word()) {
		e.Name = p.name()
	}
	for !p.peek().isPeriod() {
		p.clause(e)
	}
	p.entries = append(p.entries, e)
}

func (p *parser) name() string {
	t := p.take("a name")
	if t.quoted {
		p.fail("a literal is not a name")
	} else if err := checkName(t.text); err != nil {
		p.fail("%w", err)
	}
	return t.text
}

// clauseWords begin a clause, or a phrase of OCCURS. So does each usage.
var clauseWords = strings.Fields(`PIC PICTURE USAGE REDEFINES OCCURS SIGN LEADING TRAILING SYNC SYNCHRONIZED SYNCHRONISED
	JUST JUSTIFIED BLANK VALUE VALUES DEPENDING ASCENDING DESCENDING INDEXED`)

func startsClause(word string) bool {
	_, isUsage := usages[word]
	return isUsage || slices.Contains(clauseWords, word)
}

func (p *parser) clause(e *entry) {
	t := p.take("a clause")
	switch word := t.word(); word {
	case "PIC", "PICTURE":
		p.accept("IS")
		p.once(&e.picture, "PICTURE", p.picture())
	case "REDEFINES":
		p.once(&e.redefines, word, p.name())
	case "OCCURS":
		p.occurs(e)
	case "DEPENDING":
		p.accept("ON")
		for e.counter = []string{p.name()}; p.accept("OF", "IN"); {
			e.counter = append(e.counter, p.name())
		}
	case "ASCENDING", "DESCENDING", "INDEXED":
		for !p.peek().isPeriod() && !startsClause(p.peek().word()) {
			p.name()
		}
	case "LEADING", "TRAILING":
		e.sign = &signClause{leading: word == "LEADING", separate: p.accept("SEPARATE")}
		p.accept("CHARACTER")
	case "SYNC", "SYNCHRONIZED", "SYNCHRONISED":
		e.Synchronized, e.SynchronizedRight = true, p.accept("RIGHT")
		p.accept("LEFT")
	case "JUST", "JUSTIFIED":
		e.justified = true
		p.accept("RIGHT")
	case "BLANK":
		if p.accept("WHEN"); !p.accept("ZERO", "ZEROS", "ZEROES") {
			p.fail("BLANK needs WHEN ZERO")
		}
		e.blankWhenZero = true
	case "VALUE", "VALUES":
		for p.literal(); p.peek().quoted || p.accept("&"); {
			p.literal()
		}
	case "USAGE":
		p.accept("IS")
		p.usage(e, p.take("the usage"))
	case "SIGN":
		if p.accept("IS"); p.peek().word() != "LEADING" && p.peek().word() != "TRAILING" {
			p.fail("SIGN needs LEADING or TRAILING")
		}
	case "IS", "EXTERNAL", "GLOBAL": // these do not change the record
	default:
		p.usage(e, t)
	}
}

// picture takes blanks around a repetition too, as in X (10).
func (p *parser) picture() string {
	picture := p.take("the picture").word()
	for len(picture) < maxNumericPicture && !p.peek().isPeriod() &&
		(strings.HasPrefix(p.peek().word(), "(") || strings.Count(picture, "(") > strings.Count(picture, ")")) {
		picture += p.take("the picture").word()
	}
	return picture
}

func (p *parser) once(clause *string, name, value string) {
	if *clause != "" {
		p.fail("the entry has a second %s", name)
	}
	*clause = value
}

func (p *parser) usage(e *entry, t token) {
	word := t.word()
	if _, known := usages[word]; known {
		if p.once(&e.usage, "USAGE", word); strings.HasPrefix(word, "BINARY-") && !p.accept("SIGNED") && p.accept("UNSIGNED") {
			e.usage += unsigned
		}
	} else if _, err := strconv.Atoi(word); err == nil && len(word) <= 2 {
		p.next--
		p.fail("the entry %s has no period", e.Name)
	} else {
		p.fail("%.40q is not understood in the entry %s", t.text, e.Name)
	}
}

func (p *parser) occurs(e *entry) {
	if e.Occurs > 0 {
		p.fail("the entry has a second OCCURS")
	}
	least := 0
	if e.Occurs = p.count(); p.accept("TO") {
		least, e.Occurs = e.Occurs, p.count()
	}
	if p.accept("TIMES"); e.Occurs < max(least, 1) {
		p.fail("OCCURS must allow at least %d", max(least, 1))
	}
}

func (p *parser) count() int {
	t := p.take("the number of occurrences")
	n, err := strconv.Atoi(t.word())
	if err != nil || n < 0 || n > MaxValues {
		p.fail("OCCURS takes a number up to the limit of %d, not %.20q", MaxValues, t.text)
	}
	return n
}

func (p *parser) condition() {
	c := Condition{Name: p.name()}
	if !p.accept("VALUE", "VALUES") || len(p.entries) == 0 {
		p.fail("level 88 needs a field before it, and a VALUE")
		return
	}
	for !p.peek().isPeriod() {
		if p.accept("WHEN", "FALSE") {
			p.skipSentence()
			break
		}
		low := p.literal()
		high := low
		if p.accept("THRU", "THROUGH") {
			high = p.literal()
		}
		c.Values = append(c.Values, Range{low, high})
	}
	last := p.entries[len(p.entries)-1]
	last.Conditions = append(last.Conditions, c)
}

// figurative has the figurative constants, without their plural endings.
var figurative = map[string]Literal{
	"SPACE": {Text: " "}, "ZERO": {Text: "0"}, "ZEROE": {Text: "0"}, "QUOTE": {Text: `"`},
	"LOW-VALUE": {Text: "\x00", Raw: true}, "NULL": {Text: "\x00", Raw: true}, "HIGH-VALUE": {Text: "\xff", Raw: true},
}

func (p *parser) literal() Literal {
	p.accept("IS", "ARE")
	all := p.accept("ALL")
	t := p.take("a value")
	if constant, ok := figurative[strings.TrimSuffix(t.word(), "S")]; ok {
		constant.Repeated = true
		return constant
	}
	if t.prefix == "X" {
		raw, err := hex.DecodeString(t.text)
		if err != nil {
			p.fail("%.40q is not hexadecimal", t.text)
		}
		return Literal{Text: string(raw), Raw: true, Repeated: all}
	}
	if !t.quoted && strings.Trim(t.word(), "0123456789+-.,E") != "" {
		p.fail("%.40q is not a value", t.text)
	}
	return Literal{Text: t.text, Repeated: all}
}
