package csvfile

import (
	"bytes"
	"regexp"
	"strings"

	"github.com/openbna/bna/record/internal/dix"
	"github.com/openbna/bna/record/internal/exact"
	"github.com/openbna/bna/record/internal/field"
	"github.com/openbna/bna/record/internal/layout"
)

var (
	// Blanks and apostrophes group digits in France and Switzerland.
	spacing = strings.NewReplacer("\u00a0", " ", "\u202f", " ", "\u2009", " ", "'", " ", "’", " ", "−", "-")
	// Groups are of three digits, or in India of two before the last.
	grouped = regexp.MustCompile(`^[+-]?[1-9]\d{0,2}(?:(?: \d{3})+|(?: \d{2})+ \d{3})(?:\.\d*)?$`)
)

// bareNumber undoes a spreadsheet's or an accountant's ways with blanks and signs.
func bareNumber(cell []byte) string {
	text := strings.TrimSpace(spacing.Replace(string(cell)))
	if inner, ok := strings.CutPrefix(text, "("); ok && strings.HasSuffix(inner, ")") {
		return "-" + inner[:len(inner)-1]
	}
	if rest, ok := strings.CutSuffix(text, "-"); ok {
		return "-" + rest
	}
	return text
}

// markOf returns the decimal mark that a numeral shows, if any. It is not sure of
// one such as 1,234, where the mark may group thousands.
func markOf(text string) (mark byte, sure bool) {
	last := strings.LastIndexAny(text, ".,")
	if last < 0 {
		return 0, true
	}
	mark = text[last]
	if strings.IndexByte(text, mark) < last {
		return other(mark), true
	}
	return mark, strings.ContainsAny(text[:last], "., ") || !grouped.MatchString(text[:last]+" "+text[last+1:])
}

func other(mark byte) byte { return '.' + ',' - mark }

// number reads the cell of a numeric field.
func (r *Reader) number(it *layout.Item, cell []byte) (exact.Number, error) {
	pointIsUsual := r.DecimalMark == '.' || r.DecimalMark == 0 && r.Delimiter != ';'
	if pointIsUsual || bytes.IndexByte(cell, '.') < 0 {
		if n, ok := exact.Parse(cell); ok {
			return n, nil
		}
	}
	text := bareNumber(cell[:min(len(cell), 4*exact.MaxNumeral)])
	mark, sure := markOf(text)
	switch d := it.Declaration; {
	case mark == 0 || r.markGiven || !sure && r.DecimalMark != 0:
		mark = r.DecimalMark
	case sure, (mark == '.') == pointIsUsual:
	case d.Class != field.Floating && d.Scale <= 0:
		mark = other(mark)
	default:
		return exact.Number{}, dix.DisplayDigit.Errorf("the %q in %s may be a decimal mark or may group thousands; say which the decimal mark is", mark, text)
	}
	n, ok := parseWithMark(text, mark)
	if !ok || len(cell) > 4*exact.MaxNumeral {
		return n, dix.DisplayDigit.Errorf("it is not a number")
	}
	return n, nil
}

// parseWithMark reads a bare number, in which the other mark may group digits.
func parseWithMark(text string, mark byte) (exact.Number, bool) {
	if mark == ',' {
		text = strings.ReplaceAll(strings.ReplaceAll(text, ".", " "), ",", ".")
	} else {
		text = strings.ReplaceAll(text, ",", " ")
	}
	if grouped.MatchString(text) {
		text = strings.ReplaceAll(text, " ", "")
	}
	return exact.Parse([]byte(text))
}

// shownMark returns the decimal mark that a cell proves, or 0. One that is no
// number, such as "n.a.", proves nothing.
func shownMark(cell []byte) byte {
	text := bareNumber(cell)
	if mark, sure := markOf(text); sure && mark != 0 {
		if _, ok := parseWithMark(text, mark); ok {
			return mark
		}
	}
	return 0
}
