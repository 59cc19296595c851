package oim

import (
	"math/big"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// largestExact bounds the numbers that a float64 holds exactly.
const largestExact = 1 << 53

// longestTime bounds an attribute that has no range, so that sums of times cannot overflow.
const longestTime = 10 * 365 * 24 * time.Hour

var (
	countForm = regexp.MustCompile(`^([0-9]{1,30}(?:\.[0-9]{1,30})?) ?([KMG]I?)?$`)
	// thousands is the rest of 115,200. It cannot be the start of another attribute.
	leadingGroup      = regexp.MustCompile(`^[1-9][0-9]{0,2}$`)
	thousands         = regexp.MustCompile(`^(?:,[0-9]{3})+\b`)
	digitsAfterCommas = regexp.MustCompile(`^(?:,[0-9][\w.]*)+`)
	timePart          = regexp.MustCompile(`^([0-9.]+) ?(\pL+) ?`)

	multiples = map[string]int64{"": 1, "K": 1e3, "M": 1e6, "G": 1e9, "KI": 1 << 10, "MI": 1 << 20, "GI": 1 << 30}
	// timeUnits has the spellings of each unit. The upper case of µ is the Greek letter.
	timeUnits = map[time.Duration][]string{
		time.Nanosecond:  {"NS"},
		time.Microsecond: {"US", "ΜS"},
		time.Millisecond: {"MS", "MSEC", "MILLISECOND", "MILLISECONDS"},
		time.Second:      {"S", "SEC", "SECS", "SECOND", "SECONDS"},
		time.Minute:      {"M", "MIN", "MINS", "MINUTE", "MINUTES"},
		time.Hour:        {"H", "HR", "HRS", "HOUR", "HOURS"},
		24 * time.Hour:   {"D", "DAY", "DAYS"},
	}
)

// ParseCount reads a whole number, in any case. K, M and G multiply it by powers of 1,000,
// and Ki, Mi and Gi by powers of 1,024, so 115.2K is 115200.
func ParseCount(word string) (uint64, bool) {
	parts := countForm.FindStringSubmatch(strings.ToUpper(word))
	if parts == nil || parts[2] == "" && strings.Contains(parts[1], ".") {
		return 0, false
	}
	n, _ := new(big.Rat).SetString(parts[1]) // the form is that of a decimal number
	n.Mul(n, big.NewRat(multiples[parts[2]], 1))
	return n.Num().Uint64(), n.IsInt() && n.Num().IsUint64()
}

func timeUnit(word string) time.Duration {
	for unit, spellings := range timeUnits {
		if slices.Contains(spellings, word) {
			return unit
		}
	}
	return 0
}

// ParseDuration reads a time such as 500ms, 1h30m or 2 days, in any case. A bare number
// is seconds.
func ParseDuration(word string) (time.Duration, error) {
	if strings.Trim(word, "0123456789.") == "" {
		word += "s"
	}
	// Each part is put in the form that package time reads, which has no days.
	var text strings.Builder
	rest := strings.ToUpper(word)
	for part := timePart.FindStringSubmatch(rest); part != nil && timeUnit(part[2]) != 0; part = timePart.FindStringSubmatch(rest) {
		unit := timeUnit(part[2])
		times := max(1, int(unit/time.Hour))
		text.WriteString(strings.Repeat(part[1]+timeUnits[min(unit, time.Hour)][0], times))
		rest = rest[len(part[0]):]
	}
	return time.ParseDuration(strings.ToLower(text.String() + rest))
}

// parseNumber returns a number, or a time in nanoseconds. It refuses what is negative,
// and a number that a float64 cannot hold exactly. A time of over 104 days may be rounded
// by some nanoseconds.
func parseNumber(k kind, word string) (n float64, ok bool) {
	switch k {
	case kindInteger:
		var whole uint64
		whole, ok = ParseCount(word)
		n = float64(whole)
	case kindFraction:
		var err error
		n, err = strconv.ParseFloat(word, 64)
		ok = err == nil
	default:
		d, err := ParseDuration(word)
		return float64(d), err == nil && d >= 0 && d <= longestTime
	}
	return n, ok && n >= 0 && n < largestExact
}

func (a *Attribute) within(k kind, n float64) bool {
	low, high, bounded := strings.Cut(a.bounds, "..")
	least, _ := parseNumber(k, low)
	most, _ := parseNumber(k, high)
	return !bounded || least <= n && n <= most
}

func (a *Attribute) setNumber(k kind, v reflect.Value, word string) bool {
	n, ok := parseNumber(k, word)
	if !ok || !a.within(k, n) {
		return false
	}
	switch {
	case v.CanFloat():
		v.SetFloat(n)
	case v.CanInt() && !v.OverflowInt(int64(n)):
		v.SetInt(int64(n))
	case v.CanUint() && !v.OverflowUint(uint64(n)):
		v.SetUint(uint64(n))
	default:
		return false
	}
	return true
}

// readNumber takes a number or a time, as people write them: 115,200, 10 M or 25 ms. In
// a list a comma or a blank begins the next item, so there it takes one word.
func (p *Parser) readNumber(a *Attribute, v reflect.Value, what Noun) {
	k, word, alone := kindOf(v.Type()), p.Word(what), v.Type() == a.typ
	if groups := thousands.FindString(p.rest()); alone && k == kindInteger && leadingGroup.MatchString(word) {
		word += strings.ReplaceAll(groups, ",", "")
		p.offset += len(groups)
	}
	if alone && p.err == nil {
		word += p.takeUnit(k, word)
		p.refuseRemainder(a, k)
	}
	if strings.HasSuffix(word, "%") { // in quotes, as a shell's word arrives
		p.Failf("%s is %s, with no %% sign", a.Name, a.Values())
	}
	if !a.setNumber(k, v, word) {
		p.Failf("%s must be %s", a.Name, a.describe(v.Type()))
	}
	p.refusePercentSign(a, k)
}

// quantity takes the text of a type that reads its own, such as a size. A number is taken
// with what follows it, as in 20 GB or 1,5G, so that the type reads that or names it.
func (p *Parser) quantity(what Noun) string {
	text := p.Text(what)
	if text == "" || strings.Trim(text, "0123456789.") != "" {
		return text
	}
	groups := digitsAfterCommas.FindString(p.rest())
	p.offset += len(groups)
	unit, end := p.wordOnLine()
	p.offset = end
	return strings.TrimSpace(text + groups + " " + unit)
}

// wordOnLine returns the next word if only blanks precede it, and the offset after it. An
// attribute's name, or a word that is assigned to, does not count.
func (p *Parser) wordOnLine() (word string, end int) {
	ahead := Parser{source: p.source, offset: p.offset}
	for ahead.peek() == ' ' && ahead.rest()[0] != '\n' {
		ahead.advance()
	}
	if ahead.peek() == ' ' || startsComment(ahead.rest()) || ahead.assignmentIsNext() || ahead.nextAttribute(p.attributes) != nil {
		return "", p.offset
	}
	return ahead.peekWord()
}

func (p *Parser) takeUnit(k kind, number string) string {
	unit, end := p.wordOnLine()
	known := k == kindDuration && timeUnit(unit) != 0 || k == kindInteger && multiples[unit] > 1
	if !known || strings.Trim(number, "0123456789.") != "" {
		return ""
	}
	p.offset = end
	return unit
}

// refuseRemainder names the cause where the rest of a number, or a unit that it cannot
// have, would be reported as an unknown attribute.
func (p *Parser) refuseRemainder(a *Attribute, k kind) {
	names := make([]string, len(p.attributes))
	for i := range p.attributes {
		names[i] = p.attributes[i].Name
	}
	afterComma, comma := strings.CutPrefix(p.rest(), ",")
	switch word, _ := p.wordOnLine(); {
	case comma && afterComma != "" && isDigit(rune(afterComma[0])):
		p.Failf("%s has a comma inside its number: write a fraction with a point, as 1.5", a.Name)
	case word == "" || nearest(word, names) != "":
	case isDigit(rune(word[0])):
		p.Failf("%s has a blank inside its value: write it as one word", a.Name)
	case k == kindDuration:
		p.Failf("%s is followed by %s, which is no attribute and no unit of time: those are ms, s, m, h and d", a.Name, p.echo(word))
	default:
		p.Failf("%s is followed by %s, which is no attribute: write the number without a unit, and end a command with ;", a.Name, p.echo(word))
	}
}

// refusePercentSign keeps LOSS=0.5% from being read as a half and a comment.
func (p *Parser) refusePercentSign(a *Attribute, k kind) {
	after, ok := strings.CutPrefix(p.rest(), "%")
	if ok && (k == kindFraction || strings.IndexAny(after, ",);") == 0) {
		p.err = nil
		p.Failf("%s is %s, with no %% sign; that starts a comment", a.Name, a.Values())
		p.advance()
	}
}
