package x28

import (
	"bytes"
	"unicode"
)

// place is the part of a line of commands that is being typed. Anyone who reaches a
// listener can ask for the line again with one key, so it is found in a single pass.
type place int

const (
	atCommand place = iota
	atFacility
	inFacility // or in a command's word, which only a blank after it tells apart
	inIdentification
	inAddress
	inPassword // which goes on to the end of the line
	elsewhere
)

func (p place) hidden() bool { return p == inIdentification || p == inPassword }

// after returns the place that follows one more character.
func (p place) after(c byte) place {
	blank, digit := c == ' ' || c == '\t', '0' <= c && c <= '9'
	switch letter := unicode.ToUpper(rune(c)); {
	case p == inPassword, p == inIdentification && c != ',' && c != '-':
		return p
	case c == ';':
		return atCommand
	case p == elsewhere, blank && (p == atCommand || p == inAddress):
		return p
	case c == '-', digit && (p == atCommand || p == inAddress):
		return inAddress
	case p == inAddress && letter == 'P':
		return inPassword
	case p == inAddress, blank:
		return elsewhere
	case c == ',':
		return atFacility
	case letter == 'N' && p != inFacility:
		return inIdentification
	}
	return inFacility
}

// follow passes each character that may be echoed to show, and returns the place at the end.
func follow(line []byte, show func(byte)) place {
	at, verbEnd := atCommand, 0
	for i, c := range line {
		if !at.hidden() {
			show(c)
		}
		if at == atCommand && i >= verbEnd {
			verbEnd = i + callLength(line[i:])
		}
		if i >= verbEnd {
			at = at.after(c)
		}
	}
	return at
}

// callLength returns the length of the CALL or CON that text begins with, or 0.
func callLength(text []byte) int {
	for _, verb := range []string{"CALL", "CON"} {
		if len(text) >= len(verb) && bytes.EqualFold(text[:len(verb)], []byte(verb)) {
			return len(verb)
		}
	}
	return 0
}

// Hides reports whether what is typed after the start of a line is a password or
// a user identification, which X.28 does not echo.
func Hides(start []byte) bool { return follow(start, func(byte) {}).hidden() }

// Shown returns a line as it was echoed.
func Shown(line []byte) (shown []byte) {
	follow(line, func(c byte) { shown = append(shown, c) })
	return shown
}
