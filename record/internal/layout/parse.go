package layout

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"

	"github.com/openbna/bna/internal/language/textfile"
	"github.com/openbna/bna/record/internal/field"
)

// cardWidth is the length of a line in a file that has no line ends.
const cardWidth = 80

// Parse reads a copybook or a field list.
func Parse(source []byte) (*Layout, error) {
	if len(source) > MaxSource {
		return nil, fmt.Errorf("the layout is longer than the limit of %d bytes", MaxSource)
	}
	text, err := decode(source)
	if err != nil {
		return nil, err
	}
	lines := strings.Split(strings.TrimRight(text, "\n"), "\n")
	characters := []rune(lines[0])
	if len(lines) > 1 || len(characters)%cardWidth != 0 {
		return parseLines(lines)
	}
	var cards []string
	for card := range slices.Chunk(characters, cardWidth) {
		cards = append(cards, string(card))
	}
	l, err := parseLines(cards)
	if err != nil {
		// A single line may have the length of some cards by chance.
		if whole, wholeErr := parseLines(lines); wholeErr == nil {
			return whole, nil
		}
	}
	return l, err
}

func parseLines(lines []string) (*Layout, error) {
	for i, line := range lines {
		lines[i] = strings.Map(textfile.PlainRune, expandTabs(line))
	}
	parse := parseCopybook
	if isList(lines) {
		parse = parseList
	}
	entries, err := parse(lines)
	if err != nil {
		return nil, err
	}
	if len(entries) == 0 {
		return nil, errors.New("the layout has no fields")
	}
	return build(entries)
}

// decode reads Unicode, EBCDIC or, failing those, Windows-1252.
func decode(source []byte) (string, error) {
	ebcdic := bytes.Count(source, []byte{0x40}) > 2*bytes.Count(source, []byte(" ")) &&
		slices.ContainsFunc(source, func(b byte) bool { return b >= 0xC1 && b <= 0xE9 }) && !utf8.Valid(source)
	if ebcdic {
		source, _ = charmap.CodePage037.NewDecoder().Bytes(source)
	}
	text, err := textfile.Decode(source)
	if err != nil {
		return "", err
	}
	if !utf8.ValidString(text) {
		text, _ = charmap.Windows1252.NewDecoder().String(text)
	}
	return strings.ReplaceAll(text, "\u0085", "\n"), nil
}

func expandTabs(line string) string {
	if !strings.Contains(line, "\t") {
		return line
	}
	var out []rune
	for _, r := range line {
		if r != '\t' {
			out = append(out, r)
			continue
		}
		for out = append(out, ' '); len(out)%8 != 0; {
			out = append(out, ' ')
		}
	}
	return string(out)
}

var levelNumber = regexp.MustCompile(`(^|\s)\d\d?(\s|$)`)

// isList tells the two kinds apart: a list's line has a type for its second word,
// and a copybook has level numbers.
func isList(lines []string) bool {
	for _, line := range lines {
		words := listWords(line)
		if len(words) == 0 || len(line) > 6 && line[6] == '*' {
			continue
		}
		if levelNumber.MatchString(strings.Join(words, " ")) {
			return false
		}
		if _, known := field.Lookup(words[min(1, len(words)-1)]); known {
			break
		}
	}
	return true
}

func checkName(name string) error {
	odd := func(r rune) bool {
		return !unicode.IsLetter(r) && !unicode.IsDigit(r) && !strings.ContainsRune("-_$#@:", r)
	}
	switch {
	case len(name) > MaxName:
		return fmt.Errorf("the name %.20q… is longer than the limit of %d bytes", name, MaxName)
	case strings.ContainsFunc(name, odd), !strings.ContainsFunc(name, unicode.IsLetter), name[0] == '-', name[0] == '@':
		return fmt.Errorf("%q is not a name", name)
	}
	return nil
}
