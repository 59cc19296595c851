package record_test

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"golang.org/x/text/encoding/unicode"

	"github.com/openbna/bna/record"
)

func TestFramings(t *testing.T) {
	l := layoutOf(t, "01 A PIC X(3).")
	for framing, data := range map[record.Framing]string{
		record.FramingFixed:     "abcd  ",
		record.FramingLines:     "abc\nd\n",
		record.FramingVMS:       "\x03\x00abc\x00\x03\x00d  \x00",
		record.FramingSegmented: "\x05\x00\x03\x00abc\x00\x05\x00\x03\x00d  \x00",
		record.FramingRDW:       "\x00\x07\x00\x00abc\x00\x07\x00\x00d  ",
		record.FramingBDW:       "\x00\x12\x00\x00\x00\x07\x00\x00abc\x00\x07\x00\x00d  ",
		record.FramingFortran:   "\x03\x00\x00\x00abc\x03\x00\x00\x00\x03\x00\x00\x00d  \x03\x00\x00\x00",
	} {
		s := record.Spec{Layout: l, Format: record.VAX, Framing: framing}
		bothWays(t, s, data, `{"A":"abc"}`+"\n"+`{"A":"d"}`)
		// Many records cross the bounds of blocks, buffers and batches.
		var lines strings.Builder
		for i := range 20000 {
			fmt.Fprintf(&lines, `{"A":"%d"}`+"\n", i%997)
		}
		equal(t, convert(t, asJSON, convert(t, s, lines.String(), asJSON), s), lines.String())
		if framing == record.FramingLines {
			continue
		}
		_, _, err := try(t, asJSON, data[:len(data)-2], s, record.Options{})
		says(t, err, "record 2", "the file ends after")
		if framing != record.FramingFixed {
			_, _, err = try(t, asJSON, data+data, record.Spec{Layout: layoutOf(t, "01 A PIC 9(13)."), Format: record.VAX}, record.Options{})
			says(t, err, fmt.Sprintf("records are %q", framing))
		}
	}
	for _, c := range []struct {
		framing record.Framing
		data    string
	}{
		{record.FramingLines, "\ufeffabc\r\n\x1a"},
		{record.FramingVMS, "\xff\xff" + strings.Repeat("?", 510) + "\x03\x00abc"},
		{record.FramingSegmented, "\x03\x00\x01\x00a\x00\x03\x00\x00\x00b\x00\x03\x00\x02\x00c\x00"},
		{record.FramingBDW, "\x00\x0E\x00\x00\x00\x05\x01\x00a\x00\x05\x03\x00b\x80\x00\x00\x09\x00\x05\x02\x00c"},
		{record.FramingFortran, "\x00\x00\x00\x03abc\x00\x00\x00\x03"},
	} {
		equal(t, convert(t, asJSON, c.data, record.Spec{Layout: l, Format: record.Unix, Framing: c.framing}), `{"A":"abc"}`+"\n")
	}
	for data, want := range map[string]string{"\x00\x06\x00\x00ab": "ends after 2 bytes", "\x00\x08\x00\x00abcd": "describes only 3", "\x00\x07\x09\x00abc": "not a record descriptor"} {
		_, _, err := try(t, asJSON, data, record.Spec{Layout: l, Format: record.Unix, Framing: record.FramingRDW}, record.Options{})
		says(t, err, want)
	}
	_, _, err := try(t, record.Spec{Layout: l, Format: record.Unix, Framing: record.FramingLines}, `{"A":"a\nb"}`, asJSON, record.Options{})
	says(t, err, "holds a line end")
}

func TestPackings(t *testing.T) {
	l := layoutOf(t, "W SBF36")
	// Appendix F: the bytes 11 to 99 are the words 544332211 and 998877665.
	lines := fmt.Sprintf("{\"W\":%d}\n{\"W\":%d}\n{\"W\":1}", int64(0x544332211), int64(0x998877665)-1<<36)
	for packing, data := range map[record.Packing]string{
		"":                     bytesOf("11 22 33 44 55 66 77 88 99  01 00 00 00 00"),
		record.PackingCoreDump: bytesOf("54 43 32 21 01  99 88 77 66 05  00 00 00 00 01"),
		record.PackingSIMH:     words(0x544332211, 0x998877665, 1),
	} {
		s := record.Spec{Layout: l, Format: record.PDP10, Packing: packing}
		bothWays(t, s, data, lines)
		_, _, err := try(t, asJSON, data[:len(data)-1], s, record.Options{})
		says(t, err, "record 3", "ends inside a word")
	}
	_, _, err := try(t, asJSON, bytesOf("11 22 33 44 55 66 77 88 99"), record.Spec{Layout: l, Format: record.PDP10, Packing: record.PackingCoreDump}, record.Options{})
	says(t, err, "leaves 0", `the packing "dil" would fit`)
	_, _, err = try(t, asJSON, bytesOf("00 00 00 00 00  81 00 00 00 00"), record.Spec{Layout: layoutOf(t, "F FLOAT-36"), Format: record.PDP10, Packing: record.PackingCoreDump}, record.Options{})
	says(t, err, "record 2, field F, offset 5, words 402000000000")
}

func TestText(t *testing.T) {
	unix := record.Spec{Format: record.Unix}
	for _, c := range []struct {
		spec       record.Spec
		data, text string
	}{
		{record.Spec{Format: record.IBM, Length: 3}, bytesOf("C1 51 40 40 40 40"), "Aé\n\n"},
		{record.Spec{Format: record.IBM}, bytesOf("C1 40 15 C2 15"), "A \nB\n"},
		{record.Spec{Format: record.VAX, Framing: record.FramingVMS}, "\x01\x00\xe9\x00\x00\x00", "é\n\n"},
		{record.Spec{Format: record.PDP10, Packing: record.PackingSIMH}, words(0o442131446236, '\r'<<29|'\n'<<22), "HELLO\n"},
	} {
		equal(t, convert(t, unix, c.data, c.spec), c.text)
		equal(t, convert(t, c.spec, c.text, unix), c.data)
	}
	_, _, err := try(t, record.Spec{Format: record.IBM, Length: 3}, "abc\nabcd\n", unix, record.Options{})
	says(t, err, "record 2, line 2", "DIX-TRUNC")
}

const nameAndSum = "05 NAME PIC X(12). 05 SUM PIC S9(5)V999 SIGN LEADING SEPARATE."

func TestFormulasStayText(t *testing.T) {
	s := record.Spec{Layout: layoutOf(t, "01 T PIC X(8)."), Format: record.Unix}
	for text, cell := range map[string]string{
		"=1+1": "'=1+1", "+1": "'+1", "-1": "'-1", "@A1": "'@A1", "' =A1": "'' =A1", "'=A1": "''=A1", "'tis": "'tis", "＝1": "'＝1",
		"\t=1": "\"'\t=1\"", "a;=1": `"a;=1"`, `a"b`: `"a""b"`, "a\r\nb": "\"a\r\nb\"", "": `""`, `"`: `""""`,
	} {
		data := text + strings.Repeat(" ", 8-len(text))
		equal(t, convert(t, asCSV, data, s), "T\n"+cell+"\n")
		equal(t, convert(t, s, "T\n"+cell+"\n", asCSV), data)
	}
}

func TestCSVAsSpreadsheetsSaveIt(t *testing.T) {
	s := record.Spec{Layout: layoutOf(t, nameAndSum), Format: record.Unix}
	const want = "Zoë; A.    -01234500B           +00002000"
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String("NAME\tSUM\r\nZoë; A.\t-1234.5\r\nB\t2\r\n")
	for _, file := range []string{
		"NAME,SUM\nZoë; A.,-1234.5\nB,2",
		"\ufeffsum;Name;;\r\n;;;\r\n-1234,5;\"Zoë; A.\";;\r\n\r\n2;B\r\n;;;\r\n\x1a",
		"sep=;\nNAME;SUM\n\"Zoë; A.\";-1.234,50\nB;2,000\n",
		"Sums for May,\r,\r NAME , SUM \rZoë; A.,\"(1,234.50)\"\rB, 2.000 \r",
		"\"NAME\"|\"SUM\"\n\"\"|\"\"\n\"Zoë; A.\"|\"1\u00a0234,5-\"\n\"B\"|\"2E+00\"\n",
		"SUM, NAME, Remarks\n-1234.5, Zoë; A., x\n2, B, y\n",
		utf16,
	} {
		equal(t, convert(t, s, file, asCSV), want)
	}
	equal(t, convert(t, s, "NAME,SUM\nZo\xeb; A.,-1234.5\nB,2", record.Spec{Format: record.CSV, CodePage: "1252"}), want)
	equal(t, convert(t, s, "NAME;SUM\nB;1.234", record.Spec{Format: record.CSV, DecimalMark: ','}), "B           +01234000")
	for file, want := range map[string]string{
		"NAME;SUM\nB;1.234":        "may group thousands",
		"NAME,SUM\nB,\"1,234\"":    "may group thousands",
		"NAME,SUM\nB,1,5":          "has 3 cells",
		"NAME,SUM\nB,1 2":          "not a number",
		"NAME,SUM\n\nB,":           "record 1, line 3, field SUM, offset 12: the number has no value",
		"NAME,SUM\n\xeb,1":         "code page",
		"NAME,SUM\n\"B,1\n":        "no closing quote",
		"NAME\nB":                  "lacks the column SUM",
		"NAME,SUMM\nB,1":           `lacks the column SUM, and has "SUMM"`,
		"NAME,SUM,name\nB,1,2":     "twice",
		"B,1\nC,2":                 "must name the layout's fields",
		"NAME,SUM\nB,100000\nC,1e": `field SUM, offset 11, text "100000": 100000 does not fit`,
	} {
		_, _, err := try(t, s, file, asCSV, record.Options{})
		says(t, err, want)
	}
}

func TestColumnsMayLeaveOutTheirGroups(t *testing.T) {
	s := record.Spec{Layout: layoutOf(t, "05 A. 10 B. 15 X PIC 9. 15 Y-Z PIC 9. 05 C. 10 X PIC 9."), Format: record.Unix}
	equal(t, convert(t, s, "c.x,y_z,B.X\n3,2,1", asCSV), "123")
	_, _, err := try(t, s, "X,Y-Z,C.X\n1,2,3", asCSV, record.Options{})
	says(t, err, "could be several fields")
}

func TestTextFormatsGetTheLayoutsTypes(t *testing.T) {
	from := record.Spec{Layout: layoutOf(t, nameAndSum), Format: record.CSV}
	out, summary, err := try(t, asJSON, "NAME,SUM,Remarks\n7,1.0005,x\nB,1e1", from, record.Options{})
	equal(t, fmt.Sprint(out, summary.Rounded, summary.Notes, err), `{"NAME":"7","SUM":1.001}
{"NAME":"B","SUM":10.000}
1 [the layout has no field for the columns "Remarks", which are left out] <nil>`)
	for row, want := range map[string]string{"B,1e5": "DIX-TOOBIG", "B,NaN": "DIX-TOOBIG", "thirteen long,1": "DIX-TRUNC"} {
		_, _, err := try(t, asJSON, "NAME,SUM\n"+row, from, record.Options{})
		says(t, err, want)
	}
	swapped := record.Spec{Layout: layoutOf(t, "05 SUM PIC X(9). 05 NAME PIC 9V9."), Format: record.JSON}
	equal(t, convert(t, swapped, "7           +00001500", record.Spec{Layout: from.Layout, Format: record.Unix}), `{"SUM":"1.500","NAME":7.0}`+"\n")
}

func TestJSONInput(t *testing.T) {
	s := record.Spec{Layout: layoutOf(t, "05 THE-COUNT PIC 9. 05 T PIC X OCCURS 2 DEPENDING THE-COUNT."), Format: record.Unix}
	for _, file := range []string{
		"\ufeff{\"T\":[\"}\"],\"the_count\":\"1\"}\r\n\r\n{\"T\":[7,\"\\u0062\"]}",
		"[\n {\"T\": [\"}\"]},\n {\n  \"T\": [\"7\", \"b\"]\n }\n]\n",
		"{\n \"T\": [\"}\"]\n}\n{\n \"T\": [\"7\", \"b\"]\n}\n",
	} {
		equal(t, convert(t, s, file, asJSON), "1} 27b")
	}
	for file, want := range map[string]string{
		`{"T":["a"],"THE-COUNT":2}`: "it is 2, but T has 1", `{"T":["a","b","c"]}`: "there are 3 occurrences", `{"T":[true]}`: "field T(1)",
		`{}`: "lacks this key", `{"T":[],"U":1}`: "no such field", `{"T":[],"t":[]}`: "twice", `{"T":[`: "not JSON", `7`: "not a JSON object", `[{"T":[]},`: "before its array",
	} {
		_, _, err := try(t, s, file, asJSON, record.Options{})
		says(t, err, want)
	}
}

func TestHalfASurrogatePairIsRefused(t *testing.T) {
	s := asJSON
	s.Layout = layoutOf(t, "05 A PIC X(20).")
	equal(t, convert(t, asCSV, `{"A":"\ud83d\uDE00\ufffd\\ud800"}`, s), "A\n\U0001F600\uFFFD\\ud800\n")
	for _, text := range []string{`\ud83d`, `a\uDE00b`, `\ud83d\u0041`, `\ud83dx\ude00`, `\ude00\ud83d`, `\ud83d\ud83d\ude00`} {
		_, _, err := try(t, asCSV, `{"A":"`+text+`"}`, s, record.Options{})
		says(t, err, "field A", "half of a surrogate pair")
	}
}

func TestPolicies(t *testing.T) {
	s := record.Spec{Layout: layoutOf(t, "05 A PIC X. 05 T PIC 9 COMP-3 OCCURS 2."), Format: record.VAX}
	const data = "a\x1C\x2Cb\x3C\xACc\x5C\x6Cd\x7C"
	out, _, err := try(t, asCSV, data, s, record.Options{})
	equal(t, out, "A,T(1),T(2)\na,1,2\n")
	bad, _ := errors.AsType[*record.DataError](err)
	if bad == nil || bad.Record != 2 || bad.Field != "T(2)" || bad.Offset != 5 || string(bad.Data) != "\xAC" || !errors.Is(err, record.ErrPackedDigit) {
		t.Fatalf("the error is %#v", err)
	}
	says(t, err, "record 2, field T(2), offset 5, bytes AC: A is not a packed digit (DIX-INVPDDGT)", "it has 11 bytes, which leaves 2 after whole records of 3", "records of 11 bytes would fit")

	for policy, want := range map[record.Policy]string{record.PolicySkip: "a,1,2\nc,5,6\n {2 2 0}", record.PolicyNull: "a,1,2\nb,3,\nc,5,6\n {3 1 1}"} {
		var rejects bytes.Buffer
		var reported []int64
		out, sum, err := try(t, asCSV, data, s, record.Options{OnError: policy, Rejects: &rejects, Report: func(e *record.DataError) { reported = append(reported, e.Record) }})
		equal(t, fmt.Sprintf("%s {%d %d %d} %v %v", out, sum.Written, sum.Skipped, sum.Nulled, reported, err), "A,T(1),T(2)\n"+want+" [2 4] <nil>")
		equal(t, rejects.String(), "b\x3C\xACd\x7C")
	}

	var rejects bytes.Buffer
	out, sum, err := try(t, s, "A;T(1);T(2)\r\nx;1;2\r\ny;z;44\r\n", asCSV, record.Options{OnError: record.PolicyNull, Rejects: &rejects})
	equal(t, fmt.Sprint(out, sum.Nulled, err), "x\x1F\x2Fy\x0F\x0F2 <nil>")
	equal(t, rejects.String(), "A;T(1);T(2)\ny;z;44\n")

	// A compact table of unknown length hides the fields after it, so no null can mend its record.
	s = record.Spec{Layout: layoutOf(t, "05 N PIC 9. 05 T PIC X OCCURS 2 DEPENDING N. 05 Z PIC X."), Format: record.Unix, Framing: record.FramingLines}
	out, sum, err = try(t, asJSON, "3abz\n0z\n", s, record.Options{OnError: record.PolicyNull})
	equal(t, fmt.Sprint(out, sum.Skipped, err), `{"N":0,"T":[],"Z":"z"}`+"\n1 <nil>")
}

func TestAFaultFarIntoAFileIsPlacedRightly(t *testing.T) {
	s := record.Spec{Layout: layoutOf(t, "05 A PIC X. 05 B PIC 99."), Format: record.Unix}
	out, summary, err := try(t, asCSV, strings.Repeat("a12", 123456)+"b1?"+strings.Repeat("c3?", 50000), s, record.Options{})
	says(t, err, "record 123457, field B, offset 370369")
	if equal(t, out, "A,B\n"+strings.Repeat("a,12\n", 123456)); summary.Written != 123456 || summary.Skipped != 0 {
		t.Errorf("%+v", summary)
	}
}

func TestAdviceOnAWrongDescription(t *testing.T) {
	l := layoutOf(t, "01 A PIC 9(4).")
	_, _, err := try(t, asJSON, strings.Repeat("1234\r\n", 5), record.Spec{Layout: l, Format: record.Unix}, record.Options{})
	says(t, err, "does not fit the layout", `records are "lines"`)
	_, _, err = try(t, asJSON, strings.Repeat("1234", 5), record.Spec{Layout: l, Format: record.IBM}, record.Options{})
	says(t, err, "looks like ASCII")
	_, _, err = try(t, asJSON, bytesOf("01 25 0C 15  01 25 0C 15"), record.Spec{Layout: layoutOf(t, "01 A PIC S9(5) COMP-3."), Format: record.IBM}, record.Options{})
	says(t, err, "a line end follows each record", "length 4")
}

func TestRecordsComeOutAsTheyArrive(t *testing.T) {
	in, feed := io.Pipe()
	results, out := io.Pipe()
	ctx, cancel := context.WithCancel(t.Context())
	done := make(chan error)
	s := record.Spec{Layout: layoutOf(t, "01 A PIC 99."), Format: record.Unix}
	go func() {
		_, err := record.Convert(ctx, out, asJSON, in, s, record.Options{})
		done <- err
	}()
	lines := bufio.NewReader(results)
	for _, step := range [][2]string{{"123", "12"}, {"4", "34"}} {
		fmt.Fprint(feed, step[0])
		line, _ := lines.ReadString('\n')
		equal(t, line, `{"A":`+step[1]+"}\n")
	}
	if cancel(); !errors.Is(<-done, context.Canceled) {
		t.Error("the conversion did not stop")
	}
	feed.Close()
}

func TestFailuresOfTheStreamsAreReported(t *testing.T) {
	l, failure := layoutOf(t, "01 A PIC 99."), fmt.Errorf("the line dropped: %w", io.EOF)
	for format, data := range map[record.Format]string{record.Unix: "12", record.PDP10: "\x00\x00\x00\x00\x00\x00\x00\x00\x00", record.CSV: "A\n1\n", record.JSON: `{"A":1}` + "\n"} {
		_, err := record.Convert(t.Context(), io.Discard, asJSON, io.MultiReader(strings.NewReader(data), iotest.ErrReader(failure)), record.Spec{Layout: l, Format: format}, record.Options{OnError: record.PolicySkip})
		says(t, err, "the line dropped")
	}
	_, closed := io.Pipe()
	closed.Close()
	if _, err := record.Convert(t.Context(), closed, asJSON, strings.NewReader("12"), record.Spec{Layout: l, Format: record.Unix}, record.Options{}); !errors.Is(err, io.ErrClosedPipe) {
		t.Error(err)
	}
}

func TestOnlyNumbersShowTheDecimalMark(t *testing.T) {
	from := record.Spec{Layout: layoutOf(t, nameAndSum), Format: record.CSV}
	for _, rows := range []string{"NAME,SUM\nA,1.250\nB,n.a.", "NAME,SUM\nA,1.250\nB,1.2.2020", "NAME;SUM\nA;1,250\nB;."} {
		out, _, err := try(t, asJSON, rows, from, record.Options{OnError: record.PolicySkip})
		equal(t, fmt.Sprint(out, err), `{"NAME":"A","SUM":1.250}`+"\n<nil>")
	}
}

func TestSeparatorLinesAreNoHeader(t *testing.T) {
	_, _, err := try(t, asJSON, strings.Repeat("sep=;\n", 21)+"\f\n", record.Spec{Layout: layoutOf(t, nameAndSum), Format: record.CSV}, record.Options{})
	says(t, err, "none of the first 21 rows names")
}

func TestLinesAreBlamedOnlyIfAFieldHoldsALineEnd(t *testing.T) {
	s := record.Spec{Layout: layoutOf(t, "05 A PIC 9(4) COMP. 05 B PIC 9."), Format: record.Unix, Framing: record.FramingLines}
	_, _, err := try(t, asJSON, "ab1\nabx\n", s, record.Options{})
	equal(t, fmt.Sprint(err), "record 2, line 2, field B, offset 6, bytes 78: 'x' is not a digit (DIX-INVDNUMCHR)")
	_, _, err = try(t, asJSON, "ab1\na\n2\n", s, record.Options{})
	says(t, err, "fixed records of the length 4")
}

func TestRejectsThatCannotBeWrittenAsRecords(t *testing.T) {
	s := record.Spec{Layout: layoutOf(t, "01 A PIC 99."), Format: record.Unix, Framing: record.FramingLines}
	var rejects bytes.Buffer
	skip := record.Options{OnError: record.PolicySkip, Rejects: &rejects}
	out, _, err := try(t, asJSON, "12\r\r\n13\n", s, skip)
	equal(t, fmt.Sprint(out, &rejects, err), `{"A":13}`+"\n12\r\r\n <nil>")

	s.Framing = record.FramingRDW
	_, _, err = try(t, asJSON, "\x80\x04\x00\x00"+strings.Repeat("x", 1<<15), s, skip)
	says(t, err, "saving record 1 among the rejects", "IBM allows")
}
