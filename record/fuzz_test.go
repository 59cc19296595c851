package record_test

import (
	"io"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/openbna/bna/record"
)

const everything = `01 R. 05 K PIC X. 88 ONE VALUE '1'. 05 N PIC 9. 05 E PIC -$Z9.9 BLANK WHEN ZERO. 05 FILLER PIC X.
05 T OCCURS 0 TO 2 DEPENDING ON N. 10 P PIC S9V9 COMP-3. 10 B PIC S9(4) COMP SYNC.
05 A PIC X(4). 05 F REDEFINES A COMP-1. 05 G REDEFINES A. 10 Z PIC S99 OCCURS 2.`

var (
	machines = []record.Format{record.VAX, record.PDP10, record.IBM, record.Unix}
	framings = []record.Framing{record.FramingFixed, record.FramingLines, record.FramingVMS, record.FramingRDW, record.FramingBDW, record.FramingFortran, record.FramingSegmented}
	packings = []record.Packing{record.PackingDIL, record.PackingCoreDump, record.PackingSIMH}
)

// specOf returns one of the ways to store a layout on a machine.
func specOf(l *record.Layout, choice uint8) record.Spec {
	s := record.Spec{Layout: l, Format: machines[choice%4], Tables: []record.Tables{record.TablesPadded, record.TablesCompact}[choice/4%2]}
	if s.Format == record.PDP10 {
		s.Packing = packings[choice/8%3]
	} else {
		s.Framing = framings[choice/8%7]
	}
	return s
}

// exercise reads a file in every way. Whatever it gives as JSON must be read again.
func exercise(t *testing.T, data string, s record.Spec) {
	if s.Check() != nil {
		return
	}
	lenient := record.Options{OnError: record.PolicyNull, Rejects: io.Discard, Report: func(e *record.DataError) { _ = e.Error() }}
	for _, format := range []record.Format{record.CSV, record.PDP10, record.IBM} {
		_, _, _ = try(t, record.Spec{Format: format, Tables: map[record.Format]record.Tables{record.IBM: record.TablesCompact}[format]}, data, s, lenient)
	}
	_ = record.Explain(io.Discard, strings.NewReader(data), s, 1)
	lines, _, _ := try(t, asJSON, data, s, record.Options{})
	again, _, err := try(t, asJSON, lines, record.Spec{Layout: s.Layout, Format: record.JSON}, record.Options{})
	if err != nil || strings.Count(again, "\n") != strings.Count(lines, "\n") {
		t.Errorf("%s reads back as %s, %v", lines, again, err)
	}
}

func FuzzLayout(f *testing.F) {
	f.Add(everything, "G:ONE", "11- 1.2 \x01\x2C\x00\x011234", uint8(3))
	f.Add("000100 01 A. 05 B PIC $$,$$9.99CR VALUE 'A\n000200-    'B'.\n       01 C PIC SPP9 COMP-3.", "C:B=1", "   $12.50CR", uint8(11))
	f.Add("% c\nN DN6U LENGTH=1\nT PD9 DIGITS=3 SCALE=1 OCCURS=2 DEPENDING=N\nX ASCIZ LENGTH=4", "", "\x00\x00\x00\x00\x00\x00\x00\x00\x00", uint8(5))
	f.Fuzz(func(t *testing.T, source, rule, data string, choice uint8) {
		l, err := record.ParseLayout([]byte(source))
		if err != nil {
			return
		}
		if chosen, err := l.Choose(rule); err == nil {
			l = chosen
		}
		_ = record.Describe(io.Discard, specOf(l, choice))
		exercise(t, data, specOf(l, choice))
	})
}

// Any picture that is accepted must read what it writes.
func FuzzPicture(f *testing.F) {
	for _, field := range displayFields {
		f.Add(strings.TrimPrefix(field.clauses, "PIC "), int32(-12300), uint8(2))
		f.Add(strings.TrimPrefix(field.clauses, "PIC "), int32(0), uint8(0))
	}
	f.Fuzz(func(t *testing.T, clauses string, value int32, choice uint8) {
		l, err := record.ParseLayout([]byte("01 X PIC " + clauses + "."))
		s := record.Spec{Layout: l, Format: machines[choice%4]}
		if err != nil || s.Check() != nil {
			return
		}
		var file strings.Builder
		w, err := record.NewWriter[struct{ X int32 }](&file, s)
		if err != nil || w.Write(struct{ X int32 }{value}) != nil || w.Close() != nil || w.Summary().Rounded > 0 {
			return
		}
		r, _ := record.NewReader[struct{ X float64 }](strings.NewReader(file.String()), s)
		if got, err := r.Read(); err != nil || got.X != float64(value) {
			t.Errorf("%d is written %q, and read as %v, %v", value, file.String(), got, err)
		}
	})
}

func FuzzField(f *testing.F) {
	var types []record.Type
	for _, text := range append(numericTypes(rand.New(rand.NewPCG(21, 4))), "ASCII-7", "ASCII-8", "ASCIZ", "SIXBIT", "EBCDIC-8", "EBCDIC-9") {
		if _, err := record.ParseType(text); err != nil {
			text += " LENGTH=7"
		}
		zero, _, _ := typeOf(f, text).Encode(record.Text("1"))
		f.Add(uint8(len(types)), zero)
		types = append(types, typeOf(f, text))
	}
	f.Fuzz(func(t *testing.T, choice uint8, data []byte) {
		typ := types[int(choice)%len(types)]
		v, err := typ.Decode(append(data, make([]byte, typ.Size())...)[:typ.Size()])
		if err != nil || strings.HasPrefix(typ.String(), "ASCIZ") && len(v.String()) == 7 {
			return
		}
		written, _, err := typ.Encode(record.Text(v.String()))
		back, readErr := typ.Decode(written)
		if err != nil || readErr != nil || back.String() != v.String() || v.Rat() != nil && back.Rat().Cmp(v.Rat()) != 0 {
			t.Errorf("%s: %v comes back as %v, %v, %v", typ, v, back, err, readErr)
		}
	})
}

const everythingJSON = `{"K":"1","N":1,"E":-1.5,"T":[{"P":1.2,"B":-7}],"A":"1234"}` + "\n"

func FuzzRecords(f *testing.F) {
	l := layoutOf(f, everything, "G:ONE")
	for choice := range uint8(56) {
		f.Add(convert(f, specOf(l, choice), everythingJSON+everythingJSON, asJSON), choice)
	}
	f.Fuzz(func(t *testing.T, data string, choice uint8) {
		s := specOf(l, choice)
		exercise(t, data, s)
		s.Layout, s.Tables = nil, ""
		_, _, _ = try(t, record.Spec{Format: record.IBM, Length: 9}, data, s, record.Options{OnError: record.PolicySkip})
	})
}

func FuzzCSV(f *testing.F) {
	l := layoutOf(f, everything)
	f.Add(convert(f, asCSV, everythingJSON, record.Spec{Layout: l, Format: record.JSON}))
	f.Add("\ufeffsep=;\r\nE;k;T(1).P\r\n\"1.000,5\";\"'=\"\"\";(1)\r\n;;\r\n")
	f.Fuzz(func(t *testing.T, data string) { exercise(t, data, record.Spec{Layout: l, Format: record.CSV}) })
}

func FuzzJSON(f *testing.F) {
	l := layoutOf(f, everything)
	f.Add(everythingJSON)
	f.Add("[{\n\"k\":\"\\u0031\",\"E\":\"1e0\",\"T\":[],\"G\":{\"Z\":[1,null]}},{}]")
	f.Fuzz(func(t *testing.T, data string) { exercise(t, data, record.Spec{Layout: l, Format: record.JSON}) })
}
