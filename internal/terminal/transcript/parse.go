// Package transcript tests a line discipline against a written account of what the line
// and the program say. The DCP runs in virtual time, so an hour's timeout takes no time.
package transcript

import (
	"encoding/hex"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/openbna/bna/internal/language/oim"
	"github.com/openbna/bna/internal/language/textfile"
	"github.com/openbna/bna/internal/terminal/dcp"
	"github.com/openbna/bna/internal/terminal/ndl"
	"github.com/openbna/bna/internal/wire"
)

// MaxSize is the most bytes in a transcript.
const MaxSize = 1 << 20

// wordPattern matches a string, a comment, a word, or any other character.
var wordPattern = regexp.MustCompile(`"[^"]*"|%.*|\$?[A-Za-z0-9/]+(\[\w+\])?|[^\s,]`)

// words are the rest of a transcript's line.
type words []string

func split(line string) (w words) {
	for _, word := range wordPattern.FindAllString(strings.Map(textfile.PlainRune, line), -1) {
		switch word[0] {
		case '%':
		case '"':
			w = append(w, word)
		default:
			w = append(w, strings.ToUpper(word))
		}
	}
	return w
}

func (w *words) peek() string {
	if len(*w) == 0 {
		return ""
	}
	return (*w)[0]
}

func (w *words) take() string {
	word := w.peek()
	*w = (*w)[min(1, len(*w)):]
	return word
}

func (w *words) accept(word string) bool { return w.peek() == word && w.take() == word }

// characters returns the EBCDIC of a string or of a control character's name.
func characters(word string) ([]byte, error) {
	text := strings.Trim(word, `"`)
	if r, ok := ndl.ControlCharacter(word); ok {
		return wire.AppendEBCDIC(nil, string(r)), nil
	}
	if len(word) < 2 || word[0] != '"' {
		return nil, fmt.Errorf(`%.40s is not a character; write "text", a name such as ETX, or $03`, word)
	}
	if err := wire.CheckText(text, ndl.MaxText); err != nil {
		return nil, fmt.Errorf("the string %w", err)
	}
	return wire.AppendEBCDIC(nil, text), nil
}

func hexadecimal(word string) ([]byte, error) {
	value, err := hex.DecodeString(word[1:])
	if err != nil {
		return nil, fmt.Errorf("%.40s is not bytes in hexadecimal; write two digits for each, as $0D0A", word)
	}
	return value, nil
}

// text takes a message's text, up to WITH. In it, $22 is a character of Latin-1.
func (w *words) text() (text []byte, err error) {
	for err == nil && w.peek() != "" && w.peek() != "WITH" {
		var part []byte
		if word := w.take(); word[0] != '$' {
			part, err = characters(word)
		} else if part, err = hexadecimal(word); err == nil {
			for i, b := range part {
				part[i] = wire.AppendEBCDIC(nil, string(rune(b)))[0]
			}
		}
		text = append(text, part...)
	}
	return text, err
}

// header takes the toggles and the tallies that follow WITH. listed says which tallies.
func (w *words) header(m *dcp.Message) (listed [3]bool, err error) {
	for w.peek() != "" {
		word := w.take()
		if i := slices.Index([]string{"TALLY[0]", "TALLY[1]", "TALLY[2]"}, word); i >= 0 {
			w.accept("=")
			value, err := w.number(255)
			if err != nil {
				return listed, err
			}
			m.Tallies[i], listed[i] = byte(value), true
		} else if toggle := ndl.ToggleNamed(word); toggle != 0 {
			m.Toggles |= toggle
		} else {
			return listed, fmt.Errorf("%.40s is not a toggle or a tally%s", word, oim.Suggestion(word, (ndl.Flags|ndl.Variants).Names()))
		}
	}
	return listed, nil
}

func (w *words) number(most int) (int, error) {
	word := w.take()
	value, err := strconv.Atoi(word)
	if err != nil || value > most {
		return 0, fmt.Errorf("a number up to %d belongs where %.40q stands", most, word)
	}
	return value, nil
}

func (w *words) time() (time.Duration, error) {
	count, err := w.number(1_000_000_000)
	unit := map[string]time.Duration{"MICRO": time.Microsecond, "MILLI": time.Millisecond, "SEC": time.Second, "MIN": time.Minute}[w.take()]
	if err != nil || count > 0 && (unit == 0 || time.Duration(count) > ndl.MaxTime/unit) {
		return 0, fmt.Errorf("write a time of up to a day, as 200 MILLI or 3 SEC")
	}
	return time.Duration(count) * unit, nil
}

// signal is what crosses the line: a byte, or else lineBreak.
type signal int

const lineBreak signal = -1

// signals takes the rest of a line as the characters of a terminal.
func (w *words) signals(e *dcp.Encoder, vertical ndl.Parity) (signals []signal, err error) {
	var check []byte
	for err == nil && w.peek() != "" {
		var line []byte
		damaged := w.accept("BAD")
		switch word := w.take(); {
		case damaged && (word == "(" || word == ")" || word == "BREAK" || strings.HasPrefix(word, "$")):
			err = fmt.Errorf("BAD comes before BCC, a string or a character's name, and not %.40s", word)
		case word == "(":
			e.BeginBlock()
		case word == ")":
			check = e.AppendCheck(nil)
		case word == "BREAK":
			signals = append(signals, lineBreak)
		case word == "BCC" && check == nil:
			err = fmt.Errorf(`put parentheses around what the BCC covers, as STX ("text" ETX) BCC`)
		case word == "BCC":
			if line = slices.Clone(check); damaged {
				line[0] ^= 3 // two bits, so that its parity is still right
			}
		case strings.HasPrefix(word, "$"):
			line, err = hexadecimal(word)
			for _, b := range line {
				e.Note(b)
			}
		default:
			var text []byte
			text, err = characters(word)
			for _, c := range text {
				line = e.Append(line, c)
			}
			if damaged && (vertical == "" || len(line) == 0) {
				err = fmt.Errorf("BAD spoils a character's vertical parity, and there is none here")
			} else if damaged {
				line[len(line)-1] ^= 0x80
			}
		}
		for _, b := range line {
			signals = append(signals, signal(b))
		}
	}
	return signals, err
}
