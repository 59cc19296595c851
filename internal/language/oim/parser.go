package oim

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/openbna/bna/internal/report"
	"github.com/openbna/bna/internal/wire"
)

// Parser reads the commands of a Source. After a command's first fault its
// methods take nothing and return zero values, so a command's parser needs no
// error handling of its own.
type Parser struct {
	source *Source
	offset int
	start  int // of the command
	token  int // of what was last taken
	err    *Error
	// secret stops errors from quoting what they found.
	secret bool
	// tried lists the keywords that could have stood at the offset triedAt.
	tried   []string
	triedAt int
	// expected, when set, collects what could have stood at the end of the text.
	expected *Expected
	// attributes are those that the command takes, once its settings have begun.
	attributes []Attribute

	// inPhrase is set in words for a person, where any comment is doubtful.
	inPhrase bool
	doubt    doubt   // the last
	doubts   []doubt // of this command
	warnings []string
}

// Noun says what an operand is, as "a station".
type Noun string

// NewParser returns a parser at the start of source.
func NewParser(source *Source) *Parser { return &Parser{source: source} }

// Next moves to the next command, and reports whether there is one.
func (p *Parser) Next() bool {
	previous := p.offset
	for p.skip() == ';' {
		p.advance()
	}
	// What follows a secret on its line may be the rest of it.
	p.secret = p.secret && !strings.Contains(p.source.Text[previous:p.offset], "\n")
	p.start, p.token, p.err, p.attributes, p.doubts = p.offset, p.offset, nil, nil, nil
	return p.peek() != endOfText
}

// Finish ends the command, and returns its first fault or nil.
func (p *Parser) Finish() *Error {
	if p.More() {
		if p.startsLine() {
			p.failHere("expected ; before this line")
		} else {
			p.Expected("the end of the command")
		}
	}
	p.skipCommand()
	p.reviewComments()
	return p.err
}

func (p *Parser) skipCommand() (end int) {
	end = p.offset
	for !p.atEnd() {
		p.piece()
		end = p.offset
	}
	return end
}

func (p *Parser) atEnd() bool {
	r := p.skip()
	return r == ';' || r == endOfText
}

func (p *Parser) startsLine() bool {
	before := p.source.Text[p.start:p.offset]
	return strings.Contains(before[len(strings.TrimRightFunc(before, unicode.IsSpace)):], "\n")
}

// Position returns where the command began.
func (p *Parser) Position() Position { return Position{p.source, p.start} }

// Taken returns the command's text so far, on one line and without comments.
func (p *Parser) Taken() string {
	q := NewParser(&Source{Text: p.source.Text[p.start:p.offset]})
	var out strings.Builder
	for end := 0; !q.atEnd(); end = q.offset {
		from := q.offset
		if from > end {
			out.WriteByte(' ')
		}
		q.piece()
		out.WriteString(q.source.Text[from:q.offset])
	}
	return out.String()
}

// More reports whether the command goes on.
func (p *Parser) More() bool { return p.err == nil && !p.atEnd() }

// Failf records a fault in what was last taken.
func (p *Parser) Failf(format string, args ...any) {
	if p.err == nil {
		p.err = Position{p.source, p.token}.Errorf(format, args...)
	}
}

func (p *Parser) failHere(format string, args ...any) {
	p.token = p.offset
	p.Failf(format, args...)
}

// Expected records that something else stands where what should be.
func (p *Parser) Expected(what Noun) {
	word, _ := p.peekWord()
	switch r := p.peek(); {
	case p.atEnd():
		p.failHere("expected %s", what)
	case isQuote(r):
		p.failHere("expected %s, and found quoted text", what)
	case word == "":
		p.failHere("expected %s, and found %s", what, p.echo(string(r)))
	default:
		if p.triedAt != p.offset {
			p.tried = nil
		}
		p.failHere("expected %s, and found %s%s", what, p.echo(word), Suggestion(word, p.tried))
	}
}

// echo returns a word of the source as an error may show it.
func (p *Parser) echo(word string) string {
	const longest = 40
	if p.secret {
		return "another word"
	}
	if utf8.RuneCountInString(word) > longest {
		word = string([]rune(word)[:longest]) + "…"
	}
	return report.Printable(word)
}

// Punctuation takes the character r if it is next.
func (p *Parser) Punctuation(r rune) bool {
	if p.err != nil || p.skip() != r {
		return false
	}
	p.advance()
	return true
}

// Keyword takes the next word if it is one of the choices, and returns it. It
// returns "" otherwise.
func (p *Parser) Keyword(choices ...string) string {
	p.expectWords(choices...)
	word, end := p.peekWord()
	if p.err != nil || !slices.Contains(choices, word) {
		p.try(choices)
		return ""
	}
	p.token, p.offset = p.offset, end
	return word
}

func (p *Parser) try(keywords []string) {
	if p.skip(); p.triedAt != p.offset {
		p.tried, p.triedAt = nil, p.offset
	}
	p.tried = append(p.tried, keywords...)
}

// OneOf takes one of the choices, which may be quoted.
func (p *Parser) OneOf(choices ...string) string {
	if word := p.Keyword(choices...); word != "" || p.err != nil {
		return word
	}
	word, _ := p.peekWord()
	start := p.offset
	if text, ok := p.quoted(); ok {
		if word = strings.ToUpper(text); slices.Contains(choices, word) {
			p.token = start
			return word
		}
		p.offset = start
	}
	if near := nearest(word, choices); near != "" {
		p.failHere("%s; did you mean %s?", p.unknown("word", word), near)
	} else {
		p.Expected(Noun(Enumerate(choices, "or")))
	}
	return ""
}

func (p *Parser) unknown(kind, word string) string {
	if p.secret {
		return "unknown " + kind
	}
	return "unknown " + kind + " " + p.echo(word)
}

// value takes quoted text or an unquoted word.
func (p *Parser) value(what Noun, ends string) string {
	if p.expectNoun(what); p.err != nil {
		return ""
	}
	r := p.skip()
	p.token = p.offset
	text, ok := p.quoted()
	switch {
	case !ok && isQuote(r):
		p.Failf("this quote is not closed on its line")
	case !ok:
		if text = p.bare(ends); text == "" {
			p.Expected(what)
		}
	}
	p.checkCharacters(text)
	if p.err != nil {
		return ""
	}
	return text
}

func (p *Parser) checkCharacters(text string) {
	if !utf8.ValidString(text) {
		p.Failf("this text is not UTF-8; outside comments a file must be saved as UTF-8 or UTF-16")
	} else if strings.ContainsFunc(text, func(r rune) bool { return unicode.IsControl(r) && r != '\t' }) {
		p.Failf("this text holds a control character")
	}
}

// Text takes a value that keeps its letter case.
func (p *Parser) Text(what Noun) string { return p.value(what, endsText) }

// Word takes a value and returns it in upper case.
func (p *Parser) Word(what Noun) string { return strings.ToUpper(p.value(what, endsName)) }

// Name takes a name of up to 17 characters, and returns it in upper case.
func (p *Parser) Name(what Noun) string {
	name := p.Word(what)
	if err := wire.CheckName(name); err != nil {
		p.Failf("the name of %s %v", what, err)
	}
	return name
}

// NumberIsNext reports whether the next word is all digits.
func (p *Parser) NumberIsNext() bool {
	word, _ := p.peekWord()
	return word != "" && strings.TrimFunc(word, isDigit) == ""
}

// Number takes a whole number within bounds.
func (p *Parser) Number(what Noun, least, most uint64) uint64 {
	n, err := strconv.ParseUint(p.Word(what), 10, 64)
	if err != nil || n < least || n > most {
		p.Failf("expected %s, from %d to %d", what, least, most)
	}
	return n
}

// Address takes a node address, with or without its #.
func (p *Parser) Address() wire.NodeAddress {
	p.Punctuation('#')
	return wire.NodeAddress(p.Number("a node address", 1, 65534))
}

// NodeName names a node by its address or by its host.
type NodeName struct {
	Address wire.NodeAddress
	Host    string
}

// String returns the name as it is written.
func (n NodeName) String() string {
	if n.Host != "" {
		return n.Host
	}
	return fmt.Sprintf("#%d", n.Address)
}

// HostOrNode is the noun of what Node takes.
const HostOrNode Noun = "a host or a node address"

// Node takes a node address or a host name.
func (p *Parser) Node() NodeName {
	if p.skip() == '#' || p.NumberIsNext() {
		return NodeName{Address: p.Address()}
	}
	return NodeName{Host: p.Name(HostOrNode)}
}

// Rest takes the remainder of the command as it was written, for another host to
// parse. A remainder that is one quoted text is returned without its quotes.
func (p *Parser) Rest(what Noun) string {
	if !p.More() {
		p.Expected(what)
		return ""
	}
	p.token = p.offset
	word, _ := p.peekWord()
	p.inPhrase = word == "SEND"
	text, ok := p.quoted()
	if !ok || !p.atEnd() {
		p.offset = p.token
		p.offset = p.skipCommand()
		text = p.source.Text[p.token:p.offset]
	}
	if !utf8.ValidString(text) {
		p.checkCharacters(text)
	}
	return text
}

// Phrase takes the remainder of the command as words for a person, with or
// without quotes. It may be empty.
func (p *Parser) Phrase() string {
	var words []string
	p.inPhrase = true
	for p.More() {
		p.token = p.offset
		word, ok := p.quoted()
		if !ok {
			word = p.bare(endsPhrase)
		}
		p.checkCharacters(word)
		words = append(words, word)
	}
	return strings.Join(words, " ")
}
