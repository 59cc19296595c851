package oim

import (
	"fmt"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"
)

// A comment can swallow what its writer meant: the rest of EFFICIENCY=90% SPEED=2400, or
// of SEND B the disk is 90 % full. Reading such text otherwise would change the meaning
// of files that load today, so it stays a comment, and the parser warns of it.

// maxDoubts bounds the warnings about one source.
const maxDoubts = 20

// doubt is a comment that may not have been meant as one.
type doubt struct{ start, end int }

var (
	endsInNumber = regexp.MustCompile(`[0-9]\s+$`)
	// What would follow a percent sign, or the # of an address, if it were no comment.
	moreAttributes = regexp.MustCompile(`^%\s*[,)]?\s*\pL\w*\s*=`)
	spacedAddress  = regexp.MustCompile(`^#\s+[0-9]+\s*($|[;,(]|(?i:BY|TO)\s|\pL\w*\s*=)`)
)

// judgeComment notes the comment at the offset, if it is doubtful.
func (p *Parser) judgeComment(comment string) {
	const nearby = 16 // bytes; only the end of what precedes it matters
	before := p.source.Text[max(0, p.offset-nearby):p.offset]
	before = before[strings.LastIndexByte(before, '\n')+1:]
	last, _ := utf8.DecodeLastRuneInString(before)
	switch code := strings.TrimSpace(before); {
	case code == "" || strings.HasSuffix(code, ";") || strings.TrimSpace(comment[1:]) == "":
		return
	case p.inPhrase:
	case !unicode.IsSpace(last) && !strings.ContainsRune(`,()"'`, last):
	case strings.HasSuffix(code, "=") && !unicode.IsSpace(rune(comment[1])):
	case endsInNumber.MatchString(before) && moreAttributes.MatchString(comment):
	case spacedAddress.MatchString(comment):
	default:
		return
	}
	// Looking ahead passes over a comment more than once.
	if p.doubt.start < p.offset {
		p.doubt = doubt{p.offset, p.offset + len(comment)}
		p.doubts = append(p.doubts, p.doubt)
	}
}

// describe quotes a comment unless it may be a part of a password. It stops at a semicolon,
// since another command, with a password of its own, may follow.
func (p *Parser) describe(d doubt) string {
	text, _, _ := strings.Cut(p.source.Text[d.start:d.end], ";")
	text = strings.TrimSpace(text)
	if p.secret {
		return "the rest of the line, from its " + text[:1] + ", was taken for a comment"
	}
	return `"` + p.echo(text) + `" was taken for a comment`
}

// reviewComments ends a command. A fault may be the work of a comment, and then says so.
func (p *Parser) reviewComments() {
	for _, d := range p.doubts {
		if p.err != nil {
			p.err = &Error{p.err.File, p.err.Line, p.err.Column, fmt.Errorf("%w; %s", p.err.Err, p.describe(d))}
			break
		}
		if len(p.warnings) < maxDoubts {
			p.warnings = append(p.warnings, Position{p.source, d.start}.Errorf(
				"%s; if it is one, put it after the ; and if not, drop the sign or put the text in quotes", p.describe(d)).Error())
		}
	}
	p.doubts, p.inPhrase = nil, false
}

// Warnings lists the comments, in the commands finished so far, that may not have been meant.
func (p *Parser) Warnings() []string { return p.warnings }
