package oim

import (
	"encoding"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
)

const (
	defaultKeyword = "DEFAULT"
	noneKeyword    = "NONE"
)

// MaxListLength is the most items in one attribute's list.
const MaxListLength = 1024

// Settings takes "NAME=value" pairs up to the end of the command. Parentheses
// around them and commas between them are optional.
func (p *Parser) Settings(attributes []Attribute) Settings {
	var settings Settings
	p.attributes = attributes
	open, closed := false, false
	for p.err == nil {
		switch {
		case p.Punctuation(','):
		case !open && p.Punctuation('('):
			open = true
		case open && p.Punctuation(')'):
			open, closed = false, true
		case p.atEnd():
			for _, a := range attributes {
				if _, given := settings.Get(a.Name); !given {
					p.expectWords(a.Name + "=")
				}
			}
			if open {
				p.Expected("a closing )")
			}
			return settings
		case !open && p.startsLine() && (closed || p.nextAttribute(attributes) == nil && !p.assignmentIsNext()):
			return settings // Finish reports the missing semicolon
		default:
			settings = p.setting(attributes, settings)
		}
	}
	return nil
}

func (p *Parser) nextAttribute(attributes []Attribute) *Attribute {
	word, _ := p.peekWord()
	if i := slices.IndexFunc(attributes, func(a Attribute) bool { return a.named(word) }); i >= 0 {
		return &attributes[i]
	}
	return nil
}

func (p *Parser) assignmentIsNext() bool {
	word, end := p.peekWord()
	ahead := Parser{source: p.source, offset: end}
	return word != "" && ahead.skip() == '='
}

func (p *Parser) switchIsNext() bool {
	a := p.nextAttribute(p.attributes)
	return a != nil && kindOf(a.typ) == kindBool
}

func (p *Parser) setting(attributes []Attribute, settings Settings) Settings {
	word, end := p.peekWord()
	a := p.nextAttribute(attributes)
	if a == nil {
		p.unknownAttribute(word, attributes)
		return nil
	}
	if _, given := settings.Get(a.Name); given {
		p.failHere("%s is given twice", a.Name)
		return nil
	}
	p.offset = end
	assigned := p.Punctuation('=')
	if next, _ := p.peekWord(); !assigned && kindOf(a.typ) == kindBool && !slices.Contains(truthWords(), next) {
		return append(settings, Setting{a, reflect.ValueOf(true).Convert(a.typ)})
	}
	if !assigned && a.Secret {
		p.Expected("= after " + Noun(a.Name))
	}
	// In SEND= EXPECT=x, the second attribute is not the first one's value.
	if p.peek() == ' ' || p.offset > end+1 {
		if p.assignmentIsNext() && p.nextAttribute(attributes) != nil {
			p.failHere("%s needs a value", a.Name)
		}
	}
	return append(settings, p.Value(a))
}

func (p *Parser) unknownAttribute(word string, attributes []Attribute) {
	if word == "" {
		p.Expected("an attribute")
		return
	}
	names := make([]string, len(attributes))
	for i, a := range attributes {
		names[i] = a.Name
	}
	hint := Suggestion(word, names)
	if hint == "" {
		hint = "; HELP with the command's name lists its attributes"
		if len(names) <= 8 {
			hint = "; expected " + Enumerate(names, "or")
		}
	}
	p.failHere("%s%s", p.unknown("attribute", word), hint)
}

// Value takes a value for an attribute. DEFAULT is its default, except where it
// could be text.
func (p *Parser) Value(a *Attribute) Setting {
	if kindOf(a.typ) != kindText {
		if word, end := p.peekWord(); word == defaultKeyword && p.err == nil {
			p.offset = end
			return Setting{a, a.standard}
		}
		start := p.offset
		if text, ok := p.quoted(); ok && text == "" {
			return Setting{a, a.standard}
		}
		p.offset = start
	}
	v := reflect.New(a.typ).Elem()
	p.read(a, v)
	return Setting{a, v}
}

func truthWords() []string { return []string{"TRUE", "ON", "YES", "FALSE", "OFF", "NO"} }

func (p *Parser) read(a *Attribute, v reflect.Value) {
	what := Noun(a.describe(v.Type()) + " for " + a.Name)
	switch kindOf(v.Type()) {
	case kindChoice:
		v.SetString(p.OneOf(choicesOf(v.Type())...))
	case kindBool:
		p.expectWords("TRUE", "FALSE")
		i := slices.Index(truthWords(), p.Word(what))
		if i < 0 {
			p.Failf("%s is TRUE or FALSE", a.Name)
		}
		v.SetBool(i < len(truthWords())/2)
	case kindAddress:
		v.SetUint(uint64(p.Address()))
	case kindInteger, kindFraction, kindDuration:
		p.readNumber(a, v, what)
	case kindCustom:
		if err := v.Addr().Interface().(encoding.TextUnmarshaler).UnmarshalText([]byte(p.quantity(what))); err != nil {
			p.Failf("%s: %v", a.Name, err)
		}
	case kindWordSet:
		p.WordSet(v.Addr().Interface().(WordSet))
	case kindList:
		p.readList(a, v)
	default:
		v.SetString(p.readText(a, what))
	}
}

func (p *Parser) readText(a *Attribute, what Noun) string {
	if !a.keepCase && (!a.keepQuoted || !isQuote(p.skip())) {
		return p.Word(what)
	}
	text := p.Text(what)
	if a.path && text != "" {
		return p.absolute(text)
	}
	const scheme = "unix://"
	if !a.Secret && len(text) > len(scheme) && strings.EqualFold(text[:len(scheme)], scheme) && text[len(scheme)] != '@' {
		return scheme + p.absolute(text[len(scheme):])
	}
	return text
}

// Path takes the name of a file or a folder, and returns it as an absolute one.
func (p *Parser) Path(what Noun) string { return p.absolute(p.Text(what)) }

func (p *Parser) absolute(path string) string {
	if filepath.IsAbs(path) {
		return path
	}
	if p.source.Folder == "" {
		p.Failf("this path must start with /, since the command comes from no folder on this machine")
	}
	return filepath.Join(p.source.Folder, path)
}

// list calls item for each item of a list. Without parentheses the list ends
// where another attribute is assigned, or a switch is named: PORTS=TILL, NOFTP has one port.
func (p *Parser) list(item func()) {
	open := p.Punctuation('(')
	for count := 0; p.err == nil; count++ {
		if open && p.Punctuation(')') {
			return
		}
		if ends := p.atEnd() || p.peek() == ')' || p.assignmentIsNext() || !open && p.switchIsNext(); count > 0 && ends && !p.completing() {
			if open {
				p.Expected("a closing )")
			}
			return
		}
		if count == MaxListLength {
			p.failHere("a list holds at most %d items", MaxListLength)
		}
		item()
		if !p.Punctuation(',') && !open && p.More() && p.startsLine() {
			return
		}
	}
}

func (p *Parser) readList(a *Attribute, v reflect.Value) {
	if p.Keyword(noneKeyword) != "" {
		return
	}
	p.list(func() {
		item := reflect.New(v.Type().Elem()).Elem()
		p.read(a, item)
		v.Set(reflect.Append(v, item))
	})
}

// WordSet takes one or more of a set's keywords.
func (p *Parser) WordSet(set WordSet) {
	var words []string
	p.list(func() { words = append(words, p.OneOf(set.Keywords()...)) })
	if len(words) == 0 {
		p.Failf("expected %s", Enumerate(set.Keywords(), "or"))
	}
	if err := set.SetWords(words); err != nil {
		p.Failf("%v", err)
	}
}
