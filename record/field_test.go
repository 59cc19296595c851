package record_test

import (
	"errors"
	"math"
	"strings"
	"testing"

	"github.com/openbna/bna/record"
)

func TestKnownBits(t *testing.T) {
	for _, c := range []struct{ typ, value, data string }{
		{"F-FLOAT", "1", bytesOf("80 40 00 00")},
		{"H-FLOAT", "1", bytesOf("01 40" + strings.Repeat("00", 14))},
		{"FLOAT-36", "-1", words(0o576400000000)},
		{"G-FLOAT72", "1", words(0o200140000000, 0)},
		{"G-FLOAT72", "-0.1", words(0o600214631463, 0o063146314632)},
		{"IBM-32", "-118.625", bytesOf("C2 76 A0 00")},
		{"IBM-64", "0.1", bytesOf("40 19 99 99 99 99 99 9A")},
		{"IEEE-32", "-0", bytesOf("00 00 00 80")},
		{"IEEE-32", "1e-45", bytesOf("01 00 00 00")},
		{"IEEE-64 ORDER=BIG", "-Infinity", bytesOf("FF F0 00 00 00 00 00 00")},
		{"IEEE-64 ORDER=BIG", "NaN", bytesOf("7F F8 00 00 00 00 00 00")},
		{"BURROUGHS-48", "-5", bytesOf("40 00 00 00 00 05")},
		{"BURROUGHS-48", "0.5", bytesOf("26 C0 00 00 00 00")}, // 4×8^12 × 8^-13
		{"BURROUGHS-48", "8000000000000", bytesOf("01 1D 1A 94 A2 00")},
		{"SBF48 SCALE=2", "-0.02", bytesOf("FE FF FF FF FF FF")},
		{"SBF36", "-34359738368", words(1 << 35)},
		{"SBF72", "1180591620717411303423", words(1<<35-1, 1<<35-1)},
		{"SBF128", "-170141183460469231731687303715884105728", bytesOf(strings.Repeat("00", 15) + "80")},
		{"UBF16 SCALE=-2", "6553500", bytesOf("FF FF")},
		{"PD8 LENGTH=4 SCALE=1", "-123.4", bytesOf("01 23 4D")},
		{"PD9 LENGTH=7", "1234567", words(0x12<<27 | 0x34<<18 | 0x56<<9 | 0x7C)},
		{"SIXBIT LENGTH=7", "SIXBIT!", words(0o635170425164, 0o010000000000)},
		{"ASCII-7 LENGTH=5", "HELLO", words(0o442131446236)},
		{"ASCIZ LENGTH=5", "HI", words(0o442220000000)},
		{"EBCDIC-9 LENGTH=4", "A1", words(0o301361100100)},
		{"DN6TO LENGTH=2", "-10", words(0o217500000000)}, // 1]
		{"DN7LO LENGTH=2", "-5", words(']'<<29 | '5'<<22)},
		{"DN9TO LENGTH=2", "-10", words(0xF1<<27 | 0xD0<<18)},
		{"DN8TO LENGTH=3", "-120", "12}"},
		{"DN8TO LENGTH=3", "121", "121"},
		{"DN8LS LENGTH=3", "-7", "-07"},
		{"DNUTO LENGTH=2", "-19", "1y"},
		{"DNELO LENGTH=2", "19", bytesOf("C1 F9")},
	} {
		typ := typeOf(t, c.typ)
		if v, err := typ.Decode([]byte(c.data)); err != nil || v.String() != c.value {
			t.Errorf("%s % X is %v, %v; want %s", c.typ, c.data, v, err, c.value)
		}
		if data, _, err := typ.Encode(record.Text(c.value)); err != nil || string(data) != c.data {
			t.Errorf("%s of %s is % X, %v; want % X", c.typ, c.value, data, err, c.data)
		}
	}
}

func TestOtherSpellingsAreRead(t *testing.T) {
	for _, c := range []struct{ typ, data, value string }{
		{"DN8TO LENGTH=2", "1{", "10"}, {"DN8TO LENGTH=2", "1[", "10"}, {"DN8TO LENGTH=2", "1?", "10"}, {"DN8TO LENGTH=2", "1I", "19"},
		{"DN8TO LENGTH=2", "1]", "-10"}, {"DN8TO LENGTH=2", "1:", "-10"}, {"DN8TO LENGTH=2", "1!", "-10"}, {"DN8TO LENGTH=2", "1q", "-11"},
		{"DN8TO LENGTH=2", "0}", "0"}, {"DN8LS LENGTH=2", " 4", "4"},
		{"DN6LS LENGTH=6", words(0o000015210022), "-102"}, // two blanks, a minus, 1, a blank and 2
		{"PD8 LENGTH=1", "\x1A", "1"}, {"PD8 LENGTH=1", "\x1B", "-1"}, {"PD8 LENGTH=1", "\x1E", "1"}, {"PD8 LENGTH=1", "\x1F", "1"},
		{"PD9 LENGTH=1", words(0x11D << 27), "-1"},
		{"F-FLOAT", bytesOf("12 00 34 56"), "0"},
		{"FLOAT-72", words(0o201400000000, 1<<35), "1"}, {"SBF72", words(0, 1<<35|3), "3"},
		{"BURROUGHS-48", bytesOf("A0 80 00 00 00 04"), "0.5"},
	} {
		if v, err := typeOf(t, c.typ).Decode([]byte(c.data)); err != nil || v.String() != c.value {
			t.Errorf("%s %q is %v, %v; want %s", c.typ, c.data, v, err, c.value)
		}
	}
}

func TestBadFieldsHaveTheirDIXNames(t *testing.T) {
	check := func(what string, err, want error, name string) {
		t.Helper()
		if !errors.Is(err, want) || !strings.Contains(err.Error(), "(DIX-"+name+")") {
			t.Errorf("%s: %v; want DIX-%s", what, err, name)
		}
	}
	for _, c := range []struct {
		typ, data string
		err       error
		name      string
	}{
		{"F-FLOAT", bytesOf("00 80 00 00"), record.ErrUnnormalized, "UNNORM"},
		{"FLOAT-36", words(0o201200000000), record.ErrUnnormalized, "UNNORM"},
		{"FLOAT-36", words(0o400000000000), record.ErrUnnormalized, "UNNORM"},
		{"IBM-32", bytesOf("41 01 00 00"), record.ErrUnnormalized, "UNNORM"},
		{"PD8 LENGTH=3", bytesOf("1A 2C"), record.ErrPackedDigit, "INVPDDGT"},
		{"PD8 LENGTH=2", bytesOf("11 2C"), record.ErrPackedDigit, "INVPDDGT"},
		{"PD8 LENGTH=3", bytesOf("12 34"), record.ErrPackedSign, "INVPDSGN"},
		{"DN8U LENGTH=2", " 1", record.ErrDisplayDigit, "INVDNUMCHR"},
		{"DNEU LENGTH=1", "\xD1", record.ErrDisplayDigit, "INVDNUMCHR"},
		{"DN8TO LENGTH=2", "1*", record.ErrDisplaySign, "INVDNUMSGN"},
		{"DN8TS LENGTH=2", "11", record.ErrDisplaySign, "INVDNUMSGN"},
		{"DN7TO LENGTH=1", words('A' << 29), record.ErrDisplaySign, "INVDNUMSGN"},
		{"EBCDIC-9 LENGTH=1", words(0o701 << 27), record.ErrInvalidChar, "INVALCHAR"},
		{"SBF16", "1", record.ErrInvalidLength, "INVLNG"},
	} {
		_, err := typeOf(t, c.typ).Decode([]byte(c.data))
		check(c.typ, err, c.err, c.name)
	}
	for _, c := range []struct {
		typ, value string
		err        error
		name       string
	}{
		{"SBF8", "127.5", record.ErrTooBig, "TOOBIG"},
		{"F-FLOAT", "1.8e38", record.ErrTooBig, "TOOBIG"},
		{"H-FLOAT", "1e999999999999", record.ErrTooBig, "TOOBIG"},
		{"D-FLOAT", "Infinity", record.ErrTooBig, "TOOBIG"},
		{"D-FLOAT", "NaN", record.ErrUnimplemented, "UNIMP"},
		{"UBF8", "-1", record.ErrUnsigned, "UNSIGNED"},
		{"UBF8", "one", record.ErrDisplayDigit, "INVDNUMCHR"},
		{"ASCIZ LENGTH=3", "abc", record.ErrTruncated, "TRUNC"},
		{"ASCII-7 LENGTH=3", "é", record.ErrInvalidChar, "INVALCHAR"},
		{"SIXBIT LENGTH=3", "A\tB", record.ErrFormatLost, "FMTLOST"},
		{"SIXBIT LENGTH=3", "A\aB", record.ErrNonPrinting, "NONPRINT"},
	} {
		_, _, err := typeOf(t, c.typ).Encode(record.Text(c.value))
		check(c.typ, err, c.err, c.name)
	}
	_, err := record.ParseType("E-FLOAT")
	check("E-FLOAT", err, record.ErrInvalidType, "INVDATTYP")
	_, err = record.ParseType("PD8 LENGTH=2 SCALE=99")
	check("SCALE", err, record.ErrInvalidScale, "INVSCAL")
	check("cdc", record.Spec{Format: "cdc"}.Check(), record.ErrUnknownSystem, "UNKSYS")
}

func TestRounding(t *testing.T) {
	for _, c := range []struct {
		typ        string
		value      record.Value
		want, name string
	}{
		{"SBF16", number(t, "-2.5"), "-3", "DIX-ROUNDED"},
		{"UBF16", number(t, "-0.4"), "0", "DIX-ROUNDED"},
		{"F-FLOAT", number(t, "16777217"), "16777216", "DIX-ROUNDED"},
		{"F-FLOAT", number(t, "16777219"), "16777220", "DIX-ROUNDED"},
		// By way of a float64 this would be a tie, and go down.
		{"F-FLOAT", number(t, "16777217."+strings.Repeat("0", 60)+"1"), "16777218", "DIX-ROUNDED"},
		{"F-FLOAT", number(t, "-1e-999999"), "0", "DIX-ROUNDED"},
		{"F-FLOAT", record.Float(math.Copysign(0, -1)), "0", "SS-NORMAL"},
		{"PD8 LENGTH=3 SCALE=2", record.Float(2.675), "2.67", "DIX-ROUNDED"},
		{"SIXBIT LENGTH=2", record.Text("ab"), "AB", "DIX-GRAPHIC"},
		{"ASCII-8 LENGTH=6", number(t, "-1.50"), "-1.50", "SS-NORMAL"},
	} {
		typ := typeOf(t, c.typ)
		data, status, err := typ.Encode(c.value)
		if got, _ := typ.Decode(data); err != nil || got.String() != c.want || status.String() != c.name {
			t.Errorf("%s of %v is %v, %v, %v; want %s, %s", c.typ, c.value, got, status, err, c.want, c.name)
		}
	}
	if x := number(t, "-1e400").Float64(); !math.IsInf(x, -1) || number(t, "0.1").Float64() != 0.1 {
		t.Errorf("Float64 gives %v", x)
	}
}

func TestCodePages(t *testing.T) {
	l := layoutOf(t, "01 T PIC X(4).")
	for page, text := range map[string]string{"": "¢!$¤", "cp500": "[]$¤", "IBM-273": "ÄÜ$¤", "1141": "ÄÜ$€", "285": "$!£¤", "1140": "¢!$€"} {
		bothWays(t, record.Spec{Layout: l, Format: record.IBM, CodePage: page}, bytesOf("4A 5A 5B 9F"), `{"T":"`+text+`"}`)
	}
	bothWays(t, record.Spec{Layout: l, Format: record.Unix}, "é  ", `{"T":"é"}`)
	bothWays(t, record.Spec{Layout: l, Format: record.Unix, CodePage: "Windows-1252"}, "\x80   ", `{"T":"€"}`)
	bothWays(t, record.Spec{Layout: l, Format: record.VAX}, "\xe9\x1b\x9b\"", `{"T":"é\u001b\u009b\""}`)
	equal(t, convert(t, asJSON, "a\x00b\x01", record.Spec{Layout: l, Format: record.VAX, BlankControls: true}), `{"T":"a b"}`+"\n")
	_, _, err := try(t, asJSON, "\xe9   ", record.Spec{Layout: l, Format: record.Unix}, record.Options{})
	says(t, err, "not UTF-8", "code page")
}

func TestAnUnsignedPackedFieldHasNoMinus(t *testing.T) {
	from := record.Spec{Format: record.IBM, Layout: layoutOf(t, "01 R. 05 N PIC 9(3) COMP-3.")}
	equal(t, convert(t, asJSON, bytesOf("12 3F"), from), `{"N":123}`+"\n")
	if _, _, err := try(t, asJSON, bytesOf("12 3D"), from, record.Options{}); !errors.Is(err, record.ErrPackedSign) {
		t.Errorf("got %v", err)
	}
}
