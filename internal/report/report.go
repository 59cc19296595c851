// Package report is how the levels tell the Network Services Manager what
// happened.
package report

import (
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/openbna/bna/api"
)

// Sink takes a report and owns it from then on. It never blocks and never calls
// back into a level, so it may be called with locks held. It fills in the time
// and the sequence number.
type Sink func(*api.Report)

// Discard is a Sink that keeps nothing.
func Discard(*api.Report) {}

// Printable returns text with everything that could drive a terminal or forge a
// log line written as a Go escape.
func Printable(text string) string {
	var out strings.Builder
	for len(text) > 0 {
		r, size := utf8.DecodeRuneInString(text)
		if unicode.IsGraphic(r) && (r != utf8.RuneError || size > 1) {
			out.WriteString(text[:size])
		} else {
			quoted := strconv.QuoteToASCII(text[:size])
			out.WriteString(quoted[1 : len(quoted)-1])
		}
		text = text[size:]
	}
	return out.String()
}
