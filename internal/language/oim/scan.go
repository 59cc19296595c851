package oim

import (
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/openbna/bna/internal/language/textfile"
)

const endOfText = utf8.MaxRune + 1

// plain returns the first character of text as the language sees it: any blank
// is a space, and any double or single quote is a straight one.
func plain(text string) (r rune, size int) {
	if text == "" {
		return endOfText, 0
	}
	r, size = utf8.DecodeRuneInString(text)
	if r == utf8.RuneError && size == 1 {
		// Windows-1252's no-break space and curly quotes.
		switch text[0] {
		case 0xA0:
			return ' ', 1
		case 0x93, 0x94:
			return '"', 1
		}
	}
	if r = textfile.PlainRune(r); r < 0 || unicode.IsSpace(r) {
		r = ' '
	}
	return r, size
}

func (p *Parser) rest() string { return p.source.Text[p.offset:] }

func (p *Parser) peek() rune {
	r, _ := plain(p.rest())
	return r
}

func (p *Parser) advance() {
	_, size := plain(p.rest())
	p.offset += size
}

func isDigit(r rune) bool { return '0' <= r && r <= '9' }

func isQuote(r rune) bool { return r == '"' || r == '\'' }

func startsComment(text string) bool {
	if after, ok := strings.CutPrefix(text, "#"); ok {
		return after == "" || !isDigit(rune(after[0]))
	}
	return strings.HasPrefix(text, "%")
}

// skip passes over blanks and comments, and returns the next character.
func (p *Parser) skip() rune {
	for {
		switch r := p.peek(); {
		case r == ' ':
			p.advance()
		case startsComment(p.rest()):
			line, _, _ := strings.Cut(p.rest(), "\n")
			p.judgeComment(line)
			p.offset += len(line)
		default:
			return r
		}
	}
}

// Each of these is the set of characters that end one kind of unquoted word.
// A comment can begin in the middle of a keyword, a name or a number, and not in
// the middle of a path or a password.
const (
	endsName   = " ;,()=%#\""
	endsText   = " ;,()"
	endsPhrase = " ;"
)

// bare takes an unquoted word, which may be empty.
func (p *Parser) bare(ends string) string {
	start := p.offset
	for r := p.peek(); r != endOfText && !strings.ContainsRune(ends, r); r = p.peek() {
		p.advance()
	}
	return p.source.Text[start:p.offset]
}

// peekWord returns the next keyword in upper case, and the offset after it.
func (p *Parser) peekWord() (word string, end int) {
	p.skip()
	start := p.offset
	word, end = strings.ToUpper(p.bare(endsName)), p.offset
	p.offset = start
	return word, end
}

// quoted takes quoted text, in which a doubled quote stands for itself. It takes
// nothing unless the quote closes on the same line.
func (p *Parser) quoted() (text string, ok bool) {
	start, quote := p.offset, p.peek()
	if !isQuote(quote) {
		return "", false
	}
	p.advance()
	var out strings.Builder
	for p.rest() != "" && p.rest()[0] != '\n' {
		if p.peek() == quote {
			if p.advance(); p.peek() != quote {
				return out.String(), true
			}
		}
		from := p.offset
		p.advance()
		out.WriteString(p.source.Text[from:p.offset])
	}
	p.offset = start
	return "", false
}

// piece takes one piece of a command that is not being parsed.
func (p *Parser) piece() {
	if _, ok := p.quoted(); ok {
		return
	}
	if p.bare(endsText+"=") == "" {
		p.advance()
	}
}

// Quote returns text in quotes, as a value that parses back to text.
func Quote(text string) string {
	var out strings.Builder
	out.WriteByte('"')
	for text != "" {
		r, size := plain(text)
		if r == '"' {
			out.WriteByte('"')
		}
		out.WriteString(text[:size])
		text = text[size:]
	}
	return out.String() + `"`
}

// Unquote undoes Quote, and leaves alone a text that is not in straight double quotes.
func Unquote(text string) string {
	if len(text) >= 2 && text[0] == '"' && text[len(text)-1] == '"' {
		return strings.ReplaceAll(text[1:len(text)-1], `""`, `"`)
	}
	return text
}

// QuoteName returns a name as it is written: in quotes only if it needs them.
func QuoteName(name string) string {
	simple := func(r rune) bool { return unicode.IsLetter(r) || isDigit(r) || strings.ContainsRune("-_.", r) }
	first, _ := utf8.DecodeRuneInString(name)
	if unicode.IsLetter(first) && name == strings.ToUpper(name) && name != defaultKeyword && name != noneKeyword &&
		!strings.ContainsFunc(name, func(r rune) bool { return !simple(r) }) {
		return name
	}
	return Quote(name)
}
