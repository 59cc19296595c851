package record

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/openbna/bna/record/internal/charset"
	"github.com/openbna/bna/record/internal/csvfile"
	"github.com/openbna/bna/record/internal/dix"
	"github.com/openbna/bna/record/internal/field"
	"github.com/openbna/bna/record/internal/framing"
	"github.com/openbna/bna/record/internal/layout"
	"github.com/openbna/bna/record/internal/machine"
)

// Format is the machine that stores a file's records, or a text format.
type Format string

// The formats.
const (
	VAX   Format = "vax"
	PDP10 Format = "pdp10"
	IBM   Format = "ibm"
	Unix  Format = "unix" // as GnuCOBOL stores records
	CSV   Format = "csv"
	JSON  Format = "json" // one object a line
)

// Framing is how a machine's file marks where its records end.
type Framing string

// The framings. A PDP-10's files are FramingFixed or FramingLines.
const (
	FramingFixed     Framing = "fixed"
	FramingLines     Framing = "lines"
	FramingVMS       Framing = "vms"
	FramingRDW       Framing = "rdw"       // with record descriptor words
	FramingBDW       Framing = "bdw"       // with block descriptor words too
	FramingFortran   Framing = "fortran"   // unformatted, with a length before and after
	FramingSegmented Framing = "segmented" // unformatted, as VAX FORTRAN writes it under VMS
)

// Packing is how a file of bytes holds 36-bit words.
type Packing string

// The packings.
const (
	PackingDIL      Packing = "dil"       // nine bytes for two words
	PackingCoreDump Packing = "core-dump" // five bytes a word
	PackingSIMH     Packing = "simh"      // eight bytes a word, low first
)

// Tables says whether OCCURS DEPENDING ON keeps room for unused occurrences.
type Tables string

// The ways to store tables.
const (
	TablesPadded  Tables = "padded"
	TablesCompact Tables = "compact"
)

// Floats stands for a compiler's switch that changes its floating-point types.
type Floats string

// The switches.
const (
	FloatsIEEE Floats = "ieee" // IEEE 754, in the machine's byte order
	FloatsG    Floats = "g"    // DEC's G floats for COMP-2
)

// Spec describes a file. Only Format is always needed.
type Spec struct {
	// Layout describes the records. A target without one has the source's. If
	// neither has one, the file is text, and each record is a line of it.
	Layout *Layout
	Format Format
	// CodePage is that of text, such as "500", "1047", "latin1" or "1252". By default
	// EBCDIC is 037, a VAX has Latin-1, and Unix and CSV have UTF-8.
	CodePage string

	// Framing is FramingFixed by default, or FramingLines for text that has no Length.
	Framing Framing
	// Length is that of a fixed record that is longer than its layout, in bytes or 36-bit words.
	Length int
	// Packing is for a PDP-10, and is PackingDIL by default.
	Packing Packing
	// Tables are TablesPadded by default with FramingFixed, and TablesCompact with the others.
	Tables Tables
	Floats Floats
	// BlankControls reads a machine's control characters as blanks.
	BlankControls bool

	// Delimiter and DecimalMark are for CSV. If they are 0, they are found from a file
	// that is read, and are a comma and a point in one that is written.
	Delimiter, DecimalMark byte
}

// Check returns the first thing that is wrong with the spec.
func (s Spec) Check() error {
	_, err := s.resolve()
	return err
}

// endpoint is a Spec with everything settled.
type endpoint struct {
	Spec
	tree *layout.Layout
	// system is nil for CSV and JSON, and plan also for text.
	system  *field.System
	plan    *machine.Plan
	style   framing.Style
	packing framing.Packing
	dialect csvfile.Dialect
}

var systems = map[Format]field.System{VAX: field.VAX, PDP10: field.PDP10, IBM: field.IBM, Unix: field.Unix}

func (s Spec) resolve() (_ *endpoint, err error) {
	e := &endpoint{Spec: s}
	if s.Layout != nil {
		e.tree = s.Layout.tree
	}
	var page *charset.Charset
	if s.CodePage != "" {
		if page, err = charset.Lookup(s.CodePage); err != nil {
			return nil, err
		}
	}
	if system, ok := systems[s.Format]; ok {
		e.system = &system
		err = e.resolveMachine(page)
	} else {
		err = e.resolveText(page)
	}
	return e, publicError(err)
}

func (e *endpoint) resolveText(page *charset.Charset) error {
	switch {
	case e.Format != CSV && e.Format != JSON:
		return dix.UnknownSystem.Errorf("%q is not a format; they are vax, pdp10, ibm, unix, csv and json", e.Format)
	case e.tree == nil:
		return fmt.Errorf("%s needs a layout", e.Format)
	case e.Framing != "" || e.Length != 0 || e.Packing != "" || e.Tables != "" || e.Floats != "" || e.BlankControls:
		return fmt.Errorf("%s is not a machine's format, so its records have no framing, length, packing, tables, floats or controls", e.Format)
	case e.Format == JSON && (page != nil || e.Delimiter != 0 || e.DecimalMark != 0):
		return fmt.Errorf("json has no code page, delimiter or decimal mark")
	case page != nil && page.EBCDIC:
		return fmt.Errorf("csv cannot be in EBCDIC")
	case !strings.ContainsRune("\x00,;\t|", rune(e.Delimiter)):
		return fmt.Errorf("the delimiter is a comma, a semicolon, a tab or a bar, not %q", e.Delimiter)
	case !strings.ContainsRune("\x00.,", rune(e.DecimalMark)):
		return fmt.Errorf("the decimal mark is a point or a comma, not %q", e.DecimalMark)
	}
	e.dialect = csvfile.Dialect{Delimiter: e.Delimiter, DecimalMark: e.DecimalMark, Charset: page}
	if e.Format == CSV {
		return csvfile.Check(e.tree)
	}
	return nil
}

func (e *endpoint) resolveMachine(page *charset.Charset) error {
	if e.Framing == "" {
		if e.Framing = FramingFixed; e.tree == nil && e.Length == 0 {
			e.Framing = FramingLines
		}
	}
	if err := cmp.Or(e.checkMachine(), e.setCodePage(page)); err != nil {
		return err
	}
	switch e.Floats {
	case FloatsIEEE:
		e.system.UseIEEE()
	case FloatsG:
		e.system.UseG()
	}
	e.style = framing.Style{Kind: framing.Kind(e.Framing), Length: e.Length, LineEnd: "\n", BigEndian: e.Format == IBM}
	switch e.Format {
	case IBM:
		e.style.LineEnd = framing.EBCDICNewLine
	case PDP10:
		e.style.LineEnd, e.packing = "\r\n", framing.Packing(cmp.Or(e.Packing, PackingDIL))
		if e.style.Length *= field.WordBytes; e.Framing == FramingLines {
			e.system.Family = field.ASCII7
		}
	}
	if e.style.Blank = e.charset().Blank; e.tree == nil {
		return nil
	}
	return e.place()
}

func (e *endpoint) checkMachine() error {
	words := e.Format == PDP10
	switch {
	case !slices.Contains(framing.Kinds, framing.Kind(e.Framing)):
		return fmt.Errorf("records are fixed, lines, vms, rdw, bdw, fortran or segmented, not %q", e.Framing)
	case words && e.Framing != FramingLines && (e.Framing != FramingFixed || e.tree == nil):
		return fmt.Errorf("the records of pdp10 are lines or, with a layout, fixed")
	case e.Packing != "" && !slices.Contains(framing.Packings, framing.Packing(e.Packing)):
		return fmt.Errorf("the packing is dil, core-dump or simh, not %q", e.Packing)
	case e.Packing != "" && !words:
		return fmt.Errorf("only pdp10 has a packing")
	case e.Tables != "" && e.Tables != TablesPadded && e.Tables != TablesCompact:
		return fmt.Errorf("tables are padded or compact, not %q", e.Tables)
	case e.Floats != "" && (e.Floats != FloatsIEEE || words) && (e.Floats != FloatsG || e.Format != VAX && !words):
		return fmt.Errorf("%s has no floats %q: there are ieee for vax and ibm, and g for vax and pdp10", e.Format, e.Floats)
	case e.Length < 0 || e.Length > layout.MaxRecord || words && e.Length > layout.MaxRecord/field.WordBytes:
		return dix.InvalidLength.Errorf("a record has up to %d bytes, or %d words", layout.MaxRecord, layout.MaxRecord/field.WordBytes)
	case e.Length != 0 && e.Framing != FramingFixed:
		return fmt.Errorf("only fixed records have a length")
	case e.Length == 0 && e.Framing == FramingFixed && e.tree == nil:
		return fmt.Errorf("fixed records need a layout or a length")
	case e.Delimiter != 0 || e.DecimalMark != 0:
		return fmt.Errorf("only csv has a delimiter and a decimal mark")
	}
	return nil
}

// setCodePage takes an EBCDIC page for a DEC machine only if the layout has EBCDIC in it.
func (e *endpoint) setCodePage(page *charset.Charset) error {
	declared := e.tree != nil && slices.ContainsFunc(e.tree.Items, func(it *layout.Item) bool {
		d := it.Declaration
		return d.Class <= field.Edited && (d.Family == field.EBCDIC8 || d.Family == field.EBCDIC9) && (e.Format != Unix || d.Exact)
	})
	switch {
	case page == nil:
	case page.EBCDIC && (e.Format == IBM || declared):
		e.system.EBCDIC = page
	case !page.EBCDIC && (e.Format == VAX || e.Format == Unix):
		e.system.ASCII = page
	default:
		return fmt.Errorf("the text of %s cannot be in %s", e.Format, page.Name)
	}
	return nil
}

func (e *endpoint) place() (err error) {
	compact := e.Tables == TablesCompact || e.Tables == "" && e.Framing != FramingFixed
	e.plan, err = machine.New(e.tree, machine.Options{System: *e.system, Characters: e.Format == PDP10 && e.Framing == FramingLines, Compact: compact})
	switch {
	case err != nil:
		return err
	case e.style.Length != 0 && e.style.Length < e.plan.Size:
		return dix.InvalidLength.Errorf("the length %d is less than the layout's %d", e.Length, e.units(e.plan.Size))
	case e.style.Length == 0:
		e.style.Length = e.plan.Size
	}
	e.style.SkipEmpty = !slices.ContainsFunc(e.tree.Items, func(it *layout.Item) bool { return it.Overlaid }) &&
		slices.ContainsFunc(e.tree.Items, neverBlank)
	return nil
}

// neverBlank reports whether an item is a number that is not written as blanks, even for zero.
func neverBlank(it *layout.Item) bool {
	d := &it.Declaration
	suppressed := d.BlankWhenZero || d.Class == field.Edited && !strings.ContainsAny(d.Picture, "9*")
	return it.IsField() && !it.IsText() && !it.Filler && !suppressed
}

// charset returns the code of a machine's text.
func (e *endpoint) charset() *charset.Charset { return e.system.Charset(e.system.Family) }

// hasWords reports whether records in memory are 36-bit words.
func (e *endpoint) hasWords() bool { return e.plan != nil && e.plan.Words }

// units returns a length in memory as bytes or words.
func (e *endpoint) units(length int) int {
	if e.hasWords() {
		return length / field.WordBytes
	}
	return length
}

// measured reports whether each record is as long as its own fields make it.
func (e *endpoint) measured() bool {
	return e.Framing == FramingFixed && e.Length == 0 && e.Tables == TablesCompact && e.tree != nil
}

// substitutions says which named types the machine lacks, and what it has in their place.
func (e *endpoint) substitutions() (notes []string) {
	if e.plan == nil {
		return nil
	}
	for _, n := range e.plan.Nodes {
		d := n.Declaration
		named := d.Float != nil || d.Family != field.Native && d.Class != field.Edited || d.Bits != 0 && d.Digits == 0
		if !n.IsField() || !named || d.Name() == n.Type.Name() {
			continue
		}
		if note := fmt.Sprintf("%s as %s", d.Name(), n.Type.Name()); !slices.Contains(notes, note) {
			notes = append(notes, note)
		}
	}
	if notes == nil {
		return nil
	}
	return []string{fmt.Sprintf("%s stores %s", e.Format, strings.Join(notes, ", "))}
}
