package record_test

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/openbna/bna/record"
)

func TestCopybooksAsPeopleHaveThem(t *testing.T) {
	const fixed = `000100* Größe der Zeile                                                 ORD00010
000200 01  ORDER-RECORD.                                                ORD00020
000300     05  CUSTOMER-NA                                              ORD00030
000400-        ME        PIC X(3) VALUE 'A. B                           ORD00040
000500-        'C'.                                                     ORD00050
000600         88  KNOWN VALUES ARE 'A' THRU 'Z', SPACES.               ORD00060
000700/                                                                 ORD00070
000800     05  AMOUNT                                            PIC S9 ORD00080
000900                                                           COMP-3.ORD00090
`
	const free = "01 ORDER-RECORD. *> a comment\n05 CUSTOMER-NAME PICTURE IS XXX.\n05 AMOUNT USAGE IS PACKED-DECIMAL, PIC S9.\n"
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(fixed)
	latin1, _ := charmap.ISO8859_1.NewEncoder().String(fixed)
	cards, _ := charmap.CodePage037.NewEncoder().String(strings.ReplaceAll(fixed, "\n", ""))
	ebcdic, _ := charmap.CodePage037.NewEncoder().String(strings.ReplaceAll(free, "\n", "\u0085"))
	for name, source := range map[string]string{
		"fixed": fixed, "free": free, "UTF-16": utf16, "Latin-1": latin1, "EBCDIC cards": cards, "EBCDIC lines": ebcdic,
		"DOS":          "\ufeff" + strings.ReplaceAll(fixed, "\n", "\r\n") + "\x1a",
		"tabs":         "000100\t01 R.\n000200\t\t05 CUSTOMER-NAME\tPIC X(3).\n000300\t\t05 AMOUNT PIC S9" + strings.Repeat("\t", 7) + "COMP-3.",
		"no 01":        "  10 CUSTOMER-NAME pic a ( 3 ).\n  10 AMOUNT pic s9 computational-3",
		"160 columns":  fmt.Sprintf("%-74s%-86s", "01 R. 05", "CUSTOMER-NAME PIC X(3). 05 AMOUNT PIC S9 COMP-3."),
		"change marks": "JB0412 01 R.\nJB0412     05 CUSTOMER-NAME PIC X(3).\n           EJECT\n           05 AMOUNT PIC S9 COMP-3.\n",
		"group usage":  "FD ORDERS RECORD CONTAINS 4.\n01 R. 05 CUSTOMER-NAME PIC X(3). 05 COMP-3. 10 AMOUNT PIC S9.\n66 ALIAS RENAMES AMOUNT.",
		"list":         "% name type\nCUSTOMER-NAME\tebcdic-8  length = 3 % the name\n\nAMOUNT;PD8;LENGTH=1\n",
	} {
		t.Run(name, func(t *testing.T) {
			bothWays(t, record.Spec{Layout: layoutOf(t, source), Format: record.IBM}, bytesOf("C1 C2 40 7D"), `{"CUSTOMER-NAME":"AB","AMOUNT":-7}`)
		})
	}
}

func TestLayouts(t *testing.T) {
	const table = "01 R. 05 N PIC 9. 05 T PIC X OCCURS 0 TO 3 DEPENDING ON N OF R INDEXED BY I. 05 LAST-ONE PIC X."
	unix, ibm, vax := record.Spec{Format: record.Unix}, record.Spec{Format: record.IBM}, record.Spec{Format: record.VAX}
	pdp10 := record.Spec{Format: record.PDP10, Packing: record.PackingSIMH}
	for _, c := range []struct {
		name, source string
		spec         record.Spec
		data, lines  string
	}{
		{"filler", "01 R. 05 FILLER PIC X. 05 G. 10 PIC X. 10 A PIC X. 05 FILLER. 10 B PIC X. 05 B PIC X.", unix, "  abc", `{"G":{"A":"a"},"B":"b","B#2":"c"}`},
		{"names of headers", "DATA DIVISION. FILE SECTION. 01 R. 05 DIVISION PIC X. 05 SECTION PIC X. 05 A PIC X.", unix, "dsa", `{"DIVISION":"d","SECTION":"s","A":"a"}`},
		{"nested tables", "05 T OCCURS 2. 10 U PIC 9 OCCURS 2 TIMES.", unix, "1234", `{"T":[{"U":[1,2]},{"U":[3,4]}]}`},
		{"sign on a group", "01 R SIGN LEADING SEPARATE. 05 A PIC S9. 05 B PIC 9. 05 C PIC S9 SIGN TRAILING.", unix, "-12s", `{"A":-1,"B":2,"C":-3}`},
		{"P in packed", "05 A PIC SPP999 COMP-3. 05 B PIC 999PP COMP-3.", ibm, bytesOf("123D 123F"), `{"A":-0.00123,"B":12300}`},
		{"S with a point", "01 A PIC S9.99.", ibm, bytesOf("F1 4B F2 D3"), `{"A":-1.23}`},
		{"floating after a sign", "01 A PIC -$$$9.", unix, "- $12   $3", `{"A":-12}` + "\n" + `{"A":3}`},
		{"asterisks, blank when zero", "05 A PIC S*9.9 BLANK WHEN ZERO. 05 B PIC *9 BLANK WHEN ZERO.", unix, "      *1.r*3", `{"A":0.0,"B":0}` + "\n" + `{"A":-1.2,"B":3}`},
		{"decimal comma", "DECIMAL-POINT IS COMMA. 01 A PIC Z.ZZ9,99.", unix, "1.234,50", `{"A":1234.50}`},
		{"a record of blanks", "05 A PIC X. 05 FILLER PIC 9. 05 B PIC ZZ.", record.Spec{Format: record.Unix, Framing: record.FramingLines},
			"\na  1\n", `{"A":"","B":0}` + "\n" + `{"A":"a","B":1}`},
		{"justified", "01 A PIC X(3) JUST RIGHT.", unix, "  a", `{"A":"a"}`},
		{"wide binary", "01 A PIC S9(20) COMP.", ibm, bytesOf("01 0000 0000 0000 0000"), `{"A":18446744073709551616}`},
		{"VAX", "05 A PIC S9(4) COMP. 05 B COMP-1. 05 C PIC S9.", vax, bytesOf("FEFF 80400000") + "J", `{"A":-2,"B":1,"C":-1}`},
		{"G floats", "01 A COMP-2.", record.Spec{Format: record.VAX, Floats: record.FloatsG}, bytesOf("1040 0000 0000 0000"), `{"A":1}`},
		{"IEEE on IBM", "01 A COMP-1.", record.Spec{Format: record.IBM, Floats: record.FloatsIEEE}, bytesOf("3F80 0000"), `{"A":1}`},
		{"slack", "05 A PIC X. 05 T OCCURS 2. 10 B PIC S9(18) COMP SYNC. 10 C PIC X.", ibm,
			bytesOf("C1 404040 0000000000000001 C2 404040 0000000000000002 C3"), `{"A":"A","T":[{"B":1,"C":"B"},{"B":2,"C":"C"}]}`},
		{"slack after an occurrence", "05 T OCCURS 2. 10 A PIC X. 10 B PIC 9(4) COMP SYNC. 10 C PIC X.", vax,
			"a \x01\x00b c \x02\x00d ", `{"T":[{"A":"a","B":1,"C":"b"},{"A":"c","B":2,"C":"d"}]}`},
		{"PDP-10", "05 A PIC X. 05 B PIC X(5) DISPLAY-7. 05 C PIC S9(10) COMP. 05 D PIC X SYNC RIGHT. 05 E PIC 9(11) COMP.", pdp10,
			words(0o41<<30|'a'<<22|'b'<<15|'c'<<8|'d'<<1, 'e'<<29, 1<<36-1, 0o42, 0, 5), `{"A":"A","B":"abcde","C":-1,"D":"B","E":5}`},
		{"counterparts", "A SBF36\nB FLOAT-36\nC DN6U LENGTH=1\nD IEEE-32 EXACT", vax,
			bytesOf("0200000000000000 80400000 33 0000803F"), `{"A":2,"B":1,"C":3,"D":1}`},
		{"padded", table, unix, "1a  z", `{"N":1,"T":["a"],"LAST-ONE":"z"}`},
		{"compact", table, record.Spec{Format: record.Unix, Tables: record.TablesCompact}, "1az0y", `{"N":1,"T":["a"],"LAST-ONE":"z"}` + "\n" + `{"N":0,"T":[],"LAST-ONE":"y"}`},
		{"compact in a fixed length", table, record.Spec{Format: record.Unix, Tables: record.TablesCompact, Length: 6}, "1az   ", `{"N":1,"T":["a"],"LAST-ONE":"z"}`},
		{"compact words", "N SBF36\nT SIXBIT LENGTH=3 OCCURS=6 DEPENDING=N\nX SBF36", record.Spec{Format: record.PDP10, Packing: record.PackingSIMH, Tables: record.TablesCompact},
			words(1, 0o410000000000, 7), `{"N":1,"T":["A"],"X":7}`},
		{"counters in a table", "05 G OCCURS 2. 10 N PIC 9. 10 T PIC X OCCURS 2 DEPENDING N.", record.Spec{Format: record.Unix, Framing: record.FramingLines},
			"1a2bc\n", `{"G":[{"N":1,"T":["a"]},{"N":2,"T":["b","c"]}]}`},
		{"redefines", "05 A PIC 99. 05 B REDEFINES A PIC XX. 05 C REDEFINES A. 10 D PIC X. 10 E PIC 9.", unix, "x1xy",
			`{"A":null,"B":"x1","C":{"D":"x","E":1}}` + "\n" + `{"A":null,"B":"xy","C":null}`},
		{"redefines after slack", "05 X PIC X. 05 A PIC 9(9) COMP SYNC. 05 B REDEFINES A PIC X(4). 05 Y PIC X.", unix, "x   abcdy", `{"X":"x","A":1633837924,"B":"abcd","Y":"y"}`},
		{"redefines a word", "05 X PIC X. 05 A PIC S9(10) COMP. 05 B REDEFINES A PIC X(6).", pdp10, words(0o41<<30, 0o42), `{"X":"A","A":34,"B":"     B"}`},
		{"text over binary", "05 A PIC XX. 05 B REDEFINES A PIC 9(4) COMP.", vax, "\x01\x00", `{"A":"\u0001\u0000","B":1}`},
	} {
		t.Run(c.name, func(t *testing.T) {
			c.spec.Layout = layoutOf(t, c.source)
			bothWays(t, c.spec, c.data, c.lines)
			equal(t, convert(t, c.spec, convert(t, asCSV, c.data, c.spec), asCSV), c.data)
			equal(t, convert(t, c.spec, c.data, c.spec), c.data)
		})
	}
}

const kinds = `01 R. 05 KIND PIC X. 88 IS-SUM VALUE 'S' THRU 'U'.
05 BODY PIC X(3). 05 PERSON REDEFINES BODY. 10 NAME PIC XXX. 05 TOTAL REDEFINES BODY PIC S999 COMP-3.`

func TestRulesChooseAlternatives(t *testing.T) {
	s := record.Spec{Layout: layoutOf(t, kinds, "PERSON:KIND=P,Q", "total:is_sum"), Format: record.Unix}
	bothWays(t, s, "QAnnT\x12\x3D ?abc", `{"KIND":"Q","BODY":null,"PERSON":{"NAME":"Ann"},"TOTAL":null}
{"KIND":"T","BODY":null,"PERSON":null,"TOTAL":-123}
{"KIND":"?","BODY":"abc","PERSON":null,"TOTAL":null}`)
	equal(t, convert(t, record.Spec{Format: record.IBM}, "T\x12\x3D ", s), bytesOf("E3 123D 40"))
	if _, _, err := try(t, asJSON, "Sabc", s, record.Options{}); !errors.Is(err, record.ErrPackedSign) {
		t.Errorf("a chosen alternative that does not decode gives %v", err)
	}
	_, summary, _ := try(t, record.Spec{Format: record.IBM}, "QAnn", record.Spec{Layout: layoutOf(t, kinds), Format: record.Unix}, record.Options{})
	if summary.Guessed != 1 {
		t.Errorf("without a rule: %+v", summary)
	}

	// Several records, each with the selector inside it.
	s = record.Spec{Layout: layoutOf(t, "01 HEAD. 05 T PIC 9. 05 D PIC X(4). 01 LINE-ITEM. 05 T PIC 9. 05 Q PIC 9.", "HEAD:T=1", "LINE-ITEM:T=02"),
		Format: record.Unix, Framing: record.FramingVMS}
	bothWays(t, s, "\x05\x001abcd\x00\x02\x0027", `{"HEAD":{"T":1,"D":"abcd"},"LINE-ITEM":null}`+"\n"+`{"HEAD":null,"LINE-ITEM":{"T":2,"Q":7}}`)
	_, _, err := try(t, asJSON, "\x02\x0037", s, record.Options{})
	says(t, err, "no rule chooses", "bytes 33")

	for rule, want := range map[string]string{
		"KIND:KIND=A": "neither REDEFINES", "PERSON:SORT=A": `no "SORT"`, "PERSON:MAYBE": "no level 88", "PERSON:TOTAL=x": "is a number", "PERSON=A": "a rule is",
	} {
		_, err := layoutOf(t, kinds).Choose(rule)
		says(t, err, want)
	}
}

func TestMistakesNameTheirLine(t *testing.T) {
	deep := "01 R.\n"
	for level := range 8 {
		deep += fmt.Sprintf("%d T OCCURS 1. ", level+2)
	}
	for source, want := range map[string]string{
		"01 R.\n05 A PIC X(3) COMP-9.":                           `"COMP-9" is not understood`,
		"000100 01 R.\n000200     05 A PIC X WRONG.":             `"WRONG" is not understood`,
		"01 R.\n05 A PIC X\n05 B PIC X.":                         "A has no period",
		"01 R. 05 A PIC X.\n78 MOST VALUE 3\n05 B PIC X.":        "has no period",
		"01 R.\n05 SIGN PIC X.":                                  "SIGN needs",
		"01 R.\n05 A.":                                           "no PICTURE",
		"01 R PIC X.\n05 A PIC X.":                               "which has a PICTURE",
		"01 R.\n05 A PIC 9(39).":                                 "from 1 to 38 digits",
		"01 R.\n05 A PIC N(3).":                                  `"N" is not supported`,
		"01 R.\n05 A PIC 9Z9.":                                   "order",
		"01 R.\n05 A PIC Z.ZZ9,99.":                              "DECIMAL-POINT",
		"01 R.\n05 A PIC X COMP-3.":                              "needs a picture of 9",
		"01 R.\n05 A PIC X VALUE 'open.":                         "no closing quote",
		"01 R.\nCOPY OTHER.":                                     "COPY is not followed",
		"01 R.\n55 A PIC X.":                                     "not a level",
		"01 R.\n05 A PIC X OCCURS 2 DEPENDING N. 05 N PIC 9.":    "not a field before it",
		"01 R. 05 A PIC X. 05 B PIC X.\n05 C REDEFINES A PIC X.": "not the item just before",
		"01 R.\n05 A PIC X(99999999999999999999).":               "limit",
		"01 R.\n05 A PIC X OCCURS 999999999.":                    "limit",
		"01 R.\n05 A OCCURS 9999. 10 B PIC X OCCURS 9999.":       "limit",
		"01 R.\n05 A PIC X(4000000) OCCURS 200000.":              "limit",
		deep + "20 A PIC X.":                                     "nest deeper",
		"A SBF16\nB D-FLOT":                                      "the nearest is D-FLOAT",
		"A SBF16\nB SIXBIT":                                      "needs a LENGTH",
		"A SBF16\nB F-FLOAT SCALE=2":                             "takes no SCALE",
		"A SBF16\nB SBF16 OCCURS=9999999":                        "must be from 1 to",
		"A SBF16\na SBF16":                                       "already the name",
	} {
		_, err := record.ParseLayout([]byte(source))
		if mistake, ok := errors.AsType[*record.LayoutError](err); !ok || mistake.Line != 2 || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v; want line 2 and %q", source, err, want)
		}
	}
	says(t, record.Spec{Layout: layoutOf(t, "01 R. 05 A PIC X(4000000).\n05 B PIC X(4000000)."), Format: record.IBM}.Check(), "line 2", "limit")
	_, err := record.ParseLayout(make([]byte, record.MaxLayoutSize+1))
	says(t, err, "limit")
}

func TestASecondLayoutDescribesTheTarget(t *testing.T) {
	from := record.Spec{Layout: layoutOf(t, "01 R. 05 G. 10 A PIC 9V99. 10 B PIC X. 05 N PIC 9. 05 T OCCURS 2 DEPENDING N. 10 X PIC 9. 10 Y PIC 9."), Format: record.Unix}
	to := record.Spec{Layout: layoutOf(t, "05 N PIC 9. 05 T OCCURS 3 DEPENDING N. 10 Y PIC XX. 05 a PIC 9V9 COMP-3."), Format: record.Unix, Tables: record.TablesCompact}
	out, summary, err := try(t, to, "125b178  ", from, record.Options{})
	if equal(t, out, "18 \x01\x3F"); err != nil || summary.Rounded != 1 || fmt.Sprint(summary.Notes) != "[the target's layout leaves out G.B, T.X]" {
		t.Errorf("%+v, %v", summary, err)
	}
	_, _, err = try(t, record.Spec{Layout: layoutOf(t, "01 A PIC V99."), Format: record.IBM}, "125b178  ", from, record.Options{})
	says(t, err, "record 1, field A, offset 0, bytes 31 32 35: 1.25 does not fit", "DIX-TOOBIG")
	_, _, err = try(t, record.Spec{Layout: layoutOf(t, "A SBF8\nZ SBF8"), Format: record.JSON}, "", from, record.Options{})
	says(t, err, "line 2: Z has no match")
}

func TestDescribeAndExplain(t *testing.T) {
	var out strings.Builder
	if err := record.Describe(&out, record.Spec{Layout: layoutOf(t, "BADGE DN6U LENGTH=7\nNOTE ASCII-7 LENGTH=2\nFLUX D-FLOAT OCCURS=2"), Format: record.PDP10}); err != nil {
		t.Fatal(err)
	}
	equal(t, out.String(), `WORD.BIT  BITS  LINE  NAME   TYPE
0.0       42    1     BADGE  DN6U DIGITS=7
1.7       14    2     NOTE   ASCII-7 LENGTH=2
2.0       72    3     FLUX   FLOAT-72 OCCURS=2
A record has 6 words.
`)
	out.Reset()
	s := record.Spec{Layout: layoutOf(t, "05 A PIC X. 05 B PIC 9(4) COMP SYNC. 05 C PIC 9 COMP-3."), Format: record.VAX}
	if err := record.Explain(&out, strings.NewReader("a \x01\x00\x1Fb?\x02\x00\x13"), s, 2); err != nil {
		t.Fatal(err)
	}
	equal(t, out.String(), `Record 2 has 5 bytes, at offset 5.
OFFSET  BYTES  FIELD     TYPE              VALUE
0       62     A         ASCII-8 LENGTH=1  "b"
1       3F     (unused)
2       02 00  B         UBF16             2
4       13     C         PD8 DIGITS=1      BAD: 3 is not a packed sign (DIX-INVPDSGN)
`)
	says(t, record.Explain(&out, strings.NewReader("a \x01\x00\x1F"), s, 2), "ends before record 2")
}

// The work for a record must not double with each level of REDEFINES.
func TestDeepAlternativesAfterACompactTable(t *testing.T) {
	source := "48 X PIC 9(4) COMP SYNC."
	for level := 47; level > 1; level-- {
		source = fmt.Sprintf("%d G%[1]d. %s %[1]d FILLER REDEFINES G%[1]d PIC X.", level, source)
	}
	l := layoutOf(t, "02 N PIC 9. 02 T PIC X OCCURS 2 DEPENDING N. "+source)
	s := record.Spec{Layout: l, Format: record.Unix, Tables: record.TablesCompact}
	equal(t, convert(t, s, "1a\x00\x07", s), "1a\x00\x07")
}

func TestASelectorIsFoundInAnAlternativeThatWasNotRead(t *testing.T) {
	const source = `05 H PIC X. 05 K REDEFINES H PIC X. 05 N PIC 9. 05 T PIC X OCCURS 9 DEPENDING N.
05 U OCCURS 2. 10 A PIC X. 10 B REDEFINES A PIC 9. 05 LATER PIC X.`
	s := record.Spec{Layout: layoutOf(t, source, "H", "A:K=a", "B:K=b"), Format: record.Unix, Tables: record.TablesCompact}
	equal(t, convert(t, asJSON, "b012z", s), `{"H":"b","K":null,"N":0,"T":[],"U":[{"A":null,"B":1},{"A":null,"B":2}],"LATER":"z"}`+"\n")
	_, _, err := try(t, asJSON, "c012z", s, record.Options{})
	says(t, err, "field K, offset 0, bytes 63: no rule chooses")
	_, err = layoutOf(t, source).Choose("B:LATER=z")
	says(t, err, "LATER follows the table U")
}

func TestDataThatNoAlternativeReadsIsAFault(t *testing.T) {
	s := record.Spec{Layout: layoutOf(t, "05 K PIC X. 05 A PIC 99. 05 B REDEFINES A PIC 9V9."), Format: record.Unix}
	const null = `{"K":"K","A":null,"B":null}`
	bothWays(t, s, "K  ", null)
	_, _, err := try(t, asJSON, "K1x", s, record.Options{})
	says(t, err, "field A, offset 1, bytes 31 78: no alternative can be read here; in A, 'x' is not a digit (DIX-INVDNUMCHR)")
	out, summary, err := try(t, asJSON, "K1x", s, record.Options{OnError: record.PolicyNull})
	equal(t, fmt.Sprint(out, summary.Nulled, err), null+"\n1 <nil>")

	// The neighbors in the same word are no part of the place.
	s = record.Spec{Layout: layoutOf(t, "01 R DISPLAY-7. 05 K PIC X. 05 A PIC 99. 05 B REDEFINES A PIC 9V9. 05 Z PIC X."), Format: record.PDP10, Packing: record.PackingSIMH}
	bothWays(t, s, words('K'<<29|'Z'<<8), `{"K":"K","A":null,"B":null,"Z":"Z"}`)
	_, _, err = try(t, asJSON, words('K'<<29|1<<15|'Z'<<8), s, record.Options{})
	says(t, err, "no alternative can be read")
}

func TestDataBeyondAShortAlternativeIsNotDropped(t *testing.T) {
	for _, source := range []string{"05 LONG PIC 9(4). 05 SHORT REDEFINES LONG PIC XX.", "05 SHORT PIC XX. 05 LONG REDEFINES SHORT PIC 9(4)."} {
		s := record.Spec{Layout: layoutOf(t, source+" 05 Z PIC X."), Format: record.Unix}
		equal(t, convert(t, s, convert(t, asJSON, "ab  z1234z", s), asJSON), "ab  z1234z")
		_, _, err := try(t, asJSON, "123xz", s, record.Options{})
		says(t, err, "offset 2, bytes 33 78: no alternative can be read beyond SHORT; in LONG, 'x' is not a digit")
		out, summary, err := try(t, s, "123xz", s, record.Options{OnError: record.PolicyNull})
		equal(t, fmt.Sprint(out, summary.Nulled, err), "12  z1 <nil>")

		s.Layout = layoutOf(t, source+" 05 Z PIC X.", "SHORT:Z=z")
		equal(t, convert(t, s, "123xz", s), "12  z")
	}
}

func TestAChosenNumberCannotBeNull(t *testing.T) {
	s := record.Spec{Layout: layoutOf(t, kinds, "TOTAL:IS-SUM"), Format: record.Unix}
	_, _, err := try(t, s, "KIND,TOTAL\nS,\n", asCSV, record.Options{})
	says(t, err, "field TOTAL", "has no value")
	out, summary, err := try(t, s, "Sabc", s, record.Options{OnError: record.PolicyNull})
	equal(t, fmt.Sprint(out, summary.Nulled, err), "S\x00\x0C 1 <nil>")
}

func TestABadCountIsNeverWritten(t *testing.T) {
	padded := record.Spec{Layout: layoutOf(t, "05 N PIC 9. 05 T PIC X OCCURS 2 DEPENDING N. 05 Z PIC X."), Format: record.Unix}
	compact := padded
	compact.Tables = record.TablesCompact
	lenient := record.Options{OnError: record.PolicyNull}
	out, summary, err := try(t, compact, `{"N":3,"T":["a","b","c"],"Z":"y"}`+"\n"+`{"T":["a"],"Z":"z"}`, asJSON, lenient)
	equal(t, fmt.Sprint(out, summary.Skipped, err), "1az1 <nil>")
	out, summary, err = try(t, compact, "3aby1a z", padded, lenient)
	equal(t, fmt.Sprint(out, summary.Skipped, err), "1az1 <nil>")
	out, summary, err = try(t, padded, "3aby1a z", padded, lenient)
	equal(t, fmt.Sprint(out, summary.Skipped, err), "   y1a z0 <nil>")
}

func TestARecordThatGoesOnPastItsTableIsBad(t *testing.T) {
	s := record.Spec{Layout: layoutOf(t, "05 N PIC 9. 05 T PIC X OCCURS 4 DEPENDING N."), Format: record.Unix, Framing: record.FramingRDW}
	_, _, err := try(t, asJSON, "\x00\x08\x00\x001abc", s, record.Options{})
	says(t, err, "bytes 62 63: the record has 4 bytes, and the layout describes only 2")
	equal(t, convert(t, asJSON, "\x00\x08\x00\x001a  \x00\x09\x00\x001abcd", s), strings.Repeat(`{"N":1,"T":["a"]}`+"\n", 2))
}

func TestASelectorMayLieInALaterAlternativeOrAfterTheSet(t *testing.T) {
	const source = `01 BODY. 05 N PIC 9. 05 T PIC X OCCURS 9 DEPENDING N. 05 A PIC X. 05 B REDEFINES A PIC 9. 05 Z PIC X.
01 HEAD. 05 K PIC X.`
	for _, rule := range []string{"B:K=0", "B:Z=z"} {
		s := record.Spec{Layout: layoutOf(t, source, "BODY", "A", rule), Format: record.Unix, Tables: record.TablesCompact}
		equal(t, convert(t, asJSON, "07z", s), `{"BODY":{"N":0,"T":[],"A":null,"B":7,"Z":"z"},"HEAD":null}`+"\n")
	}
}

func TestARecordOfNoLengthStopsTheRun(t *testing.T) {
	l := layoutOf(t, "01 A. 05 N PIC 9. 05 P PIC 9 COMP-3. 01 B. 05 T PIC X OCCURS 2 DEPENDING N.")
	s := record.Spec{Layout: l, Format: record.PDP10, Packing: record.PackingSIMH, Tables: record.TablesCompact}
	_, _, err := try(t, asJSON, words(0, 0), s, record.Options{OnError: record.PolicySkip, Rejects: io.Discard})
	says(t, err, "record 1", "no length")
}
