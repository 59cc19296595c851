package ndl

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/openbna/bna/internal/report"
)

// MaxDiagnostics is how many errors are found before the compiler stops, and how many
// warnings are kept.
const MaxDiagnostics = 100

// Diagnostics below 900 have the numbers of the manual's section 3.3. These are our own.
const (
	overLimit = 900
	notText   = 901
	noEffect  = 902
)

type position struct{ line, column int }

// Diagnostic is an error or a warning about a place in a source.
type Diagnostic struct {
	File         string
	Line, Column int // from 1; columns count characters
	Number       int
	Warning      bool
	// Message says what is wrong, and after a semicolon what to do about it.
	Message string
	// Source is the text of the line.
	Source string
}

// String returns "file:line:column: number: message".
func (d Diagnostic) String() string {
	kind := ""
	if d.Warning {
		kind = "warning: "
	}
	return report.Printable(fmt.Sprintf("%s:%d:%d: %d: %s%s", d.File, d.Line, d.Column, d.Number, kind, d.Message))
}

// excerpt returns the part of the line around the column, and a caret under it.
func (d Diagnostic) excerpt() string {
	const reach = 80
	line := []rune(d.Source)
	at := min(d.Column-1, len(line))
	before := report.Printable(string(line[max(at-reach, 0):at]))
	after := report.Printable(string(line[at:min(at+reach, len(line))]))
	return "    " + before + after + "\n    " + strings.Repeat(" ", len([]rune(before))) + "^\n"
}

// Diagnostics are those of one source, in the order of their places.
type Diagnostics []Diagnostic

// Errors returns those that are not warnings.
func (list Diagnostics) Errors() Diagnostics {
	return slices.DeleteFunc(slices.Clone(list), func(d Diagnostic) bool { return d.Warning })
}

// String returns each diagnostic on a line, and each place once with its caret.
func (list Diagnostics) String() string {
	var out strings.Builder
	for i, d := range list {
		out.WriteString(d.String() + "\n")
		if last := i+1 == len(list) || list[i+1].Line != d.Line || list[i+1].Column != d.Column; last && d.Source != "" {
			out.WriteString(d.excerpt())
		}
	}
	return out.String()
}

// reporter collects a source's diagnostics.
type reporter struct {
	file   string
	lines  []string
	found  Diagnostics
	errors int // with their repeats, so that a check can tell whether it found one

	keptErrors, keptWarnings int
}

// stop is the panic with which the compiler gives up on a source. Compile recovers it.
type stop struct{}

// add keeps a diagnostic, and reports whether it is new.
func (r *reporter) add(at position, number int, warning bool, message string) bool {
	d := Diagnostic{File: r.file, Line: at.line, Column: at.column, Number: number, Warning: warning, Message: message}
	if at.line <= len(r.lines) {
		d.Source = r.lines[at.line-1]
	}
	// A fault in a default would otherwise be told once for each of its users.
	if slices.Contains(r.found, d) {
		return false
	}
	r.found = append(r.found, d)
	return true
}

func (r *reporter) errorf(at position, number int, format string, args ...any) {
	if r.errors++; r.keptErrors == MaxDiagnostics {
		r.refuse(at, "there are more than %d errors, and the rest was not read; mend these first", MaxDiagnostics)
	}
	if r.add(at, number, false, fmt.Sprintf(format, args...)) {
		r.keptErrors++
	}
}

func (r *reporter) warnf(at position, number int, format string, args ...any) {
	if r.keptWarnings < MaxDiagnostics && r.add(at, number, true, fmt.Sprintf(format, args...)) {
		r.keptWarnings++
	}
}

// refuse ends the compilation of a source that is past a limit.
func (r *reporter) refuse(at position, format string, args ...any) {
	r.errors++
	r.add(at, overLimit, false, fmt.Sprintf(format, args...))
	panic(stop{})
}

func (r *reporter) sorted() Diagnostics {
	slices.SortStableFunc(r.found, func(a, b Diagnostic) int { return cmp.Or(a.Line-b.Line, a.Column-b.Column) })
	return r.found
}
