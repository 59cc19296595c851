package framing

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/openbna/bna/record/internal/field"
)

// Evidence is what is known of a file that does not match its description.
type Evidence struct {
	Style Style
	// Longest is the length in memory of the layout's longest record.
	Longest int
	// Packing is set for a file of words.
	Packing Packing
	// Varies is set if the layout has a table whose size varies, and Measured if fixed records vary with it.
	Varies, Measured bool
	// Head is the start of the file, and Size its size, or -1.
	Head []byte
	Size int64
}

// Advice returns what is odd about the file, and what might explain it.
func (e *Evidence) Advice() (advice []string) {
	if e.Packing != "" {
		return e.aboutWords()
	}
	cause := e.lineEnds()
	if other := e.otherKind(); other != "" {
		cause = fmt.Sprintf("it looks like a file whose records are %q", other)
	}
	if length := int64(e.Style.Length); e.Style.Kind == Fixed && !e.Measured && e.Size > 0 && e.Size%length != 0 {
		advice = append(advice, misfit(e.Size, length, "bytes"))
		if cause == "" {
			advice = append(advice, e.causes(e.Size, length, "bytes")...)
		}
	}
	if cause != "" {
		advice = append(advice, cause)
	}
	if code := e.otherCode(); code != "" {
		advice = append(advice, "its text looks like "+code)
	}
	return advice
}

func misfit(size, length int64, unit string) string {
	return fmt.Sprintf("the file's length does not fit the layout: it has %d %s, which leaves %d after whole records of %d", size, unit, size%length, length)
}

func (e *Evidence) causes(size, length int64, unit string) (causes []string) {
	var fits []string
	for distance := int64(1); distance <= max(length/4, 8) && len(fits) < 3; distance++ {
		for _, other := range []int64{length - distance, length + distance} {
			if other > length/2 && size%other == 0 {
				fits = append(fits, strconv.FormatInt(other, 10))
			}
		}
	}
	if fits != nil {
		causes = append(causes, fmt.Sprintf("records of %s %s would fit: a field may be missing, or have the wrong size or usage", strings.Join(fits, " or "), unit))
	}
	if e.Varies {
		causes = append(causes, `its tables may be "compact", with no room for unused occurrences`)
	}
	return append(causes, "the file may have been cut short, or changed by a transfer as text")
}

// lineEnds notices a line end after each fixed record. Packed and binary fields may
// hold the same bytes, so such a file cannot be read as lines.
func (e *Evidence) lineEnds() string {
	for _, end := range []string{"\r\n", "\n", EBCDICNewLine, string(rune(ebcdicLineFeed))} {
		length := e.Longest + len(end)
		found := e.Style.Length != length && e.Longest > 0 && len(e.Head) >= length
		for at := length; at <= len(e.Head) && found; at += length {
			found = string(e.Head[at-len(end):at]) == end
		}
		// A file that is read as lines is described rightly unless its fields hold line ends too.
		if found && (e.Style.Kind != Lines || e.Style.countLineEnds(e.Head) > len(e.Head)/length) {
			return fmt.Sprintf("a line end follows each record, so they are fixed records of the length %d", length)
		}
	}
	return ""
}

// countLineEnds returns how many line ends data has.
func (s *Style) countLineEnds(data []byte) (count int) {
	for at := s.lineEnd(data, 0); at >= 0; at = s.lineEnd(data, at+1) {
		count++
	}
	return count
}

// otherKind returns another kind of framing that the head of the file has, or "".
func (e *Evidence) otherKind() Kind {
	for _, kind := range Kinds {
		if kind != Fixed && kind != e.Style.Kind && e.reads(kind) {
			return kind
		}
	}
	if e.Style.Kind != Fixed && !e.reads(e.Style.Kind) && e.Longest > 0 && e.Size > 0 && e.Size%int64(e.Longest) == 0 {
		return Fixed
	}
	return ""
}

// reads reports whether the head is records of a kind, of about the layout's size.
func (e *Evidence) reads(kind Kind) bool {
	head, longest := e.Head, 2*e.Longest+16
	if e.Longest == 0 {
		longest = 1 << 10
	}
	r := NewReader(bytes.NewReader(head), Style{Kind: kind, LineEnd: e.Style.LineEnd})
	whole := int64(len(head)) == e.Size
	for count := 0; count < 100; count++ {
		record, err := r.Next()
		var broken *Error
		switch {
		case errors.Is(err, io.EOF):
			return count > 1 || count == 1 && (kind != Lines || r.lineEnd(head, 0) >= 0)
		case errors.As(err, &broken):
			return !whole && count > 2 && r.in.Offset >= int64(len(head))
		case len(record.Data) > longest, len(record.Data) == 0 && kind != Lines:
			return false
		case kind == Lines && len(record.Data) != e.Longest && bytes.ContainsAny(record.Data, "\x00\x01\x02\x03"):
			return false
		}
	}
	return true
}

// otherCode names the character code of the head, if it is plainly not the expected one.
func (e *Evidence) otherCode() string {
	ascii, ebcdic := 0, 0
	for _, b := range e.Head {
		if b == ' ' || '0' <= b && b <= '9' {
			ascii++
		} else if b == 0x40 || 0xF0 <= b && b <= 0xF9 {
			ebcdic++
		}
	}
	switch expected := e.Style.LineEnd == EBCDICNewLine; {
	case expected && ascii > 8*ebcdic && ascii > len(e.Head)/5:
		return "ASCII, not EBCDIC"
	case !expected && ebcdic > 8*ascii && ebcdic > len(e.Head)/5:
		return "EBCDIC, not ASCII"
	}
	return ""
}

func (e *Evidence) aboutWords() (advice []string) {
	length := int64(max(e.Style.Length/field.WordBytes, 1))
	if e.Style.Kind != Fixed || e.Measured {
		length = 1
	}
	words, whole := e.Packing.Words(e.Size)
	if e.Size > 0 && whole && words%length != 0 {
		advice = append(advice, misfit(words, length, "words"))
	}
	others := 0
	for _, p := range Packings {
		// Any bytes are words in DIL, so it is suggested only when the chosen packing fails.
		count, fits := p.Words(e.Size)
		if p != e.Packing && e.Size > 0 && fits && count%length == 0 && p.allows(e.Head) && (p != DIL || !e.Packing.allows(e.Head) || !whole || words%length != 0) {
			advice, others = append(advice, fmt.Sprintf("the packing %q would fit", p)), others+1
		}
	}
	if len(advice) > 0 && others == 0 {
		advice = append(advice, e.causes(words, length, "words")...)
	}
	return advice
}

// allows reports whether every whole word of data is valid.
func (p Packing) allows(data []byte) bool {
	words, _ := p.Words(int64(len(data)))
	for n := range int(words) {
		if _, ok := p.word(data, n); !ok {
			return false
		}
	}
	return true
}
