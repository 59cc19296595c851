package ndl_test

import (
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/openbna/bna/internal/terminal/ndl"
	"github.com/openbna/bna/internal/wire"
)

func compile(t *testing.T, source string) *ndl.Network {
	t.Helper()
	network, diagnostics := ndl.Compile("s.ndl", []byte(source))
	if network == nil {
		t.Fatal(diagnostics.Errors())
	}
	return network
}

func listing(t *testing.T, source string) string {
	t.Helper()
	var out strings.Builder
	if err := compile(t, source).List(&out); err != nil {
		t.Fatal(err)
	}
	return out.String()
}

func shipped(t testing.TB) (sources []string) {
	files, _ := filepath.Glob("../../../examples/ndl/*.ndl")
	for _, file := range files {
		text, err := os.ReadFile(file)
		if err != nil {
			t.Fatal(err)
		}
		sources = append(sources, string(text))
	}
	if len(sources) < 4 {
		t.Fatal("the shipped disciplines are missing")
	}
	return sources
}

// These have the forms of the manual's examples, in their order there.
func TestTheFormsOfTheManualsExamples(t *testing.T) {
	const editing = `END = CR. WRU = ENQ. BACKSPACE = BS. PARITY = HORIZONTAL:EVEN.`
	for name, edits := range map[string][]string{
		"constants":        {"CONSTANT", `CONSTANT IDLE = 4"00", SORRY = "SAY AGAIN", SEVENTEENLETTERSX = "A B". CONSTANT MARK = "". CONSTANT SHARE = "%". CONSTANT`},
		"a block":          {"{get}", "IF STOPBIT THEN\nBEGIN\nSTORE \"GARBLED-RESEND\".\nGO TO 9\nEND."},
		"loading CHAR":     {"{get}", `RECEIVE CHAR. RECEIVE TEXT. RECEIVE. CHARACTER = "Q". FETCH[NULL]. FETCH[2]. 2: STORE "FRED...".`},
		"SUM":              {"{get}", "RECEIVE. IF CHAR = SOH THEN SUM CHAR. SUM CHARACTER. SUM.", "ADDRESS = 2. PARITY = NULL.", "ADDRESS = 2. " + editing},
		"a last label":     {"TRANSMIT TEXT. TERMINATE NORMAL.", "3: FETCH [ENDOFBUFFER :4]\nTRANSMIT.\nGO TO 3.\n4:"},
		"parentheses":      {"{get}", "3:TALLY[1] = TALLY [1] + 2. RECEIVE TEXT(END , WRU, BACKSPACE: 3).", "ADDRESS = 2. PARITY = NULL.", "ADDRESS = 2. " + editing},
		"defaults":         {"{other}", "TERMINAL DEFAULT D: CODE = ASC63. MODE = CONTENTION. PARITY = VERTICAL:ODD. REQUEST = GET:RECEIVE, PUT:TRANSMIT. BLOCK = FALSE. BUFFER = NULL. ADDRESS = NULL. WIDTH = 20. MAXINPUT = 64. TIMEOUT = 200 SEC. TERMINAL V: DEFAULT = D. WIDTH = 40."},
		"a passive line":   {"{line}", "LINE X: ADDRESS = 0:3:2. ADAPTER = 1. TYPE = PASSIVE."},
		"a remote line":    {"DEFAULT = LD1. ADDRESS = 0:0:0.", "TYPE = REMOTE. PHONE = 2125550100.", "{line}", "LINE Y: ADDRESS = 0 : 1 : 15. TYPE = DIALOUT: ACU1." + unit},
		"a duplex pair":    {"DUPLEX = FALSE", "DUPLEX = TRUE", "{line}", "TYPE = DUPLEX(RECEIVE):X." + spare + "TYPE = DUPLEX(TRANSMIT):L."},
		"files":            {"{file}", ", FILE G: FAMILY = F, TWO. FILE H/\"a\": FAMILY = G."},
		"ELSE and a label": {"{get}", "IF TRUE THEN 3: GO 9 ELSE IF TOG[1] THEN BEGIN END. ELSE BREAK (*, NULL)."},
	} {
		if network, diagnostics := ndl.Compile(name, []byte(edited(edits...))); network == nil {
			t.Error(diagnostics.Errors())
		}
	}
	_, diagnostics := ndl.Compile("s.ndl", []byte(edited("CONSTANT", "CONSTANT 7WOMBAT = % no letter first\n 7.\nCONSTANT HOME =\n 41\"000\".\nCONSTANT")))
	var numbers []int
	for _, d := range diagnostics {
		numbers = append(numbers, d.Number)
	}
	if want := []int{500, 503, 619, 406}; !slices.Equal(numbers, want) {
		t.Errorf("the faulty constants draw %v, want %v", diagnostics, want)
	}
}

func TestAnAttributeOverridesItsDefaultWhereverItStands(t *testing.T) {
	network := compile(t, edited("TERMINAL T: DEFAULT = TD.", "TERMINAL T: TIMEOUT = 5 MIN. DEFAULT = TD. WIDTH = 50."))
	own, other := network.Terminals[0], network.Terminals[1]
	if own.Timeout != 5*time.Minute || own.Width != 50 || own.Buffer != 80 || other.Timeout != time.Second || other.Width != 80 {
		t.Errorf("got %+v and %+v", own, other)
	}
}

func TestSourcesAsPeopleSaveThem(t *testing.T) {
	for _, source := range shipped(t) {
		source = regexp.MustCompile(`(?m) *%.*`).ReplaceAllString(source, "")
		want := listing(t, source)
		wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(source)
		var cards strings.Builder
		for i, line := range strings.Split(source, "\n") {
			if len(line) <= 72 {
				line = fmt.Sprintf("%-72sNDL%05d", line, i*10)
			}
			cards.WriteString(line + "\n")
		}
		for name, variant := range map[string]string{
			"CRLF": strings.ReplaceAll(source, "\n", "\r\n"), "UTF-16": wide, "a mark": "\ufeff" + source + "\x1a", "cards": cards.String(),
			"small letters": regexp.MustCompile(`"[^"]*"|[^"]+`).ReplaceAllStringFunc(source, func(part string) string {
				if part[0] == '"' {
					return part
				}
				return strings.ToLower(part)
			}),
			"a word processor":    strings.ReplaceAll(regexp.MustCompile(`"([^"]*)"`).ReplaceAllString(source, "“$1”"), " = ", "\u00a0=\t"),
			"Latin-1 in comments": strings.ReplaceAll(source, "\n", " % caf\xe9\n"),
		} {
			if got := listing(t, variant); got != want {
				t.Errorf("%s gives:\n%s", name, got)
			}
		}
	}
}

func TestDollarOptions(t *testing.T) {
	network := compile(t, edited("CONSTANT", "$ SET SYNTAX VOID\nnot NDL at all;\n$ POP VOID\n$ SET LIST SINGLE\nCONSTANT",
		"REQUEST GET", "$ RESET LIST\nREQUEST GET", "REQUEST PUT", "$ CODE\nREQUEST PUT", "FILE F", "$ POP LIST RESET SINGLE\nFILE F"))
	const want = "    5  CONSTANT POLLCODE = \"p\".\n   22  FILE F: FAMILY = ONE.\n\n   23  \n\nREQUEST PUT\n"
	if got := network.Asked(); !network.SyntaxOnly || !strings.HasPrefix(got, want) || strings.Contains(got, "GET") {
		t.Errorf("SYNTAX is %v, and the listing is %q", network.SyntaxOnly, got)
	}
}

func TestTheFingerprintFollowsWhatALineDoes(t *testing.T) {
	fingerprint := func(edits ...string) string { return compile(t, edited(edits...)).Line("L").Fingerprint() }
	plain := fingerprint("{get}", "TRANSMIT POLLCODE. IF CHAR = POLLCODE THEN GO TO 9.")
	for i, edits := range [][]string{{"CONSTANT", "% a remark\n\nCONSTANT"}, {"{other}", "WIDTH = 5."}, {"{line}", spare}} {
		if fingerprint(append(edits, "{get}", "TRANSMIT POLLCODE. IF CHAR = POLLCODE THEN GO TO 9.")...) != plain {
			t.Errorf("harmless change %d alters it", i)
		}
	}
	for _, edits := range [][]string{
		{`"p"`, `"q"`}, {"9: TERMINATE ERROR", "TERMINATE NOINPUT. 9: TERMINATE ERROR"}, {"TIMEOUT:9", "PARITY:9"}, {`"02"`, `"03"`}, {"A/B", "A/C"},
		{"{terminal}", "ICTDELAY = 1 MILLI."}, {"{terminal}", "ILLEGALCHR = ETX."}, {"{terminal}", "END = CR."}, {"{terminal}", "PARITY = VERTICAL:ODD."},
		{"{terminal}", "REQUEST[2] = PUT:RECEIVE, GET:TRANSMIT."}, {"{station}", "RETRY = 9."}, {"{station}", "TIMELIMIT = 1 MIN."}, {"{station}", "LOGICALACK = TRUE."},
	} {
		if fingerprint(append(edits, "{get}", "TRANSMIT POLLCODE. IF CHAR = POLLCODE THEN GO TO 9.")...) == plain {
			t.Errorf("%q leaves it as it was", edits)
		}
	}
}

func TestCodesAgreeWithTheirTables(t *testing.T) {
	for name, want := range map[string]string{
		"ASC67": "\x41\x7a\x30\x20", "ASC63": "\x41\x5a\x30\x20", "EBCDIC": "\xc1\xa9\xf0\x40",
		"BCL": "\061\031\012\020", "BCD": "\061\031\012\000", "BAUDOT": "\x03\x11\x16\x04",
	} {
		code := ndl.CodeNamed(name)
		for i, c := range wire.AppendEBCDIC(nil, "Az0 ") {
			if got := code.Encode(c); got.Value != want[i] || !got.Exists {
				t.Errorf("%s gives %+v for character %d, want %#o", name, got, i, want[i])
			}
		}
		for value := range 1 << code.Bits {
			for _, in := range []ndl.Case{ndl.Letters, ndl.Figures} {
				if again := code.Encode(code.Decode(byte(value), in)); int(again.Value) != value && (name != "ASC63" || value < 'a') {
					t.Errorf("%s reads %#x, and writes it as %#x", name, value, again.Value)
				}
			}
		}
	}
}

func TestSourcesPastALimitAreRefused(t *testing.T) {
	for name, source := range map[string]string{
		"size":        sound + strings.Repeat(" ", ndl.MaxSource),
		"depth":       edited("{get}", strings.Repeat("IF TRUE THEN ", 50_000)),
		"faulty nest": edited("{get}", strings.Repeat("IF X BEGIN ", 50_000)),
		"errors":      strings.Repeat("@", 500_000),
		"definitions": many(ndl.MaxDefinitions+1, "REQUEST R%d: TERMINATE NORMAL.", "\n"),
		"constants":   "CONSTANT " + many(ndl.MaxDefinitions+1, "K%d = CR", ",") + ".",
		"files":       edited("{file}", many(ndl.MaxFiles, "FILE F%d: FAMILY = ONE.", "\n")),
		"time":        edited("{get}", "DELAY (99999999999 MIN)."),
	} {
		network, diagnostics := ndl.Compile("s.ndl", []byte(source))
		if network != nil || len(diagnostics) > 2*ndl.MaxDiagnostics+1 || !slices.ContainsFunc(diagnostics, func(d ndl.Diagnostic) bool { return d.Number == 900 }) {
			t.Errorf("%s: got %.500v", name, diagnostics)
		}
	}
}

// Faults come in pairs and in any place, which leaves definitions half made.
func TestSeveralFaultsAtOnceAreStillReported(t *testing.T) {
	random, numbers := rand.New(rand.NewPCG(1, 2)), slices.Sorted(maps.Keys(errorCases))
	for range 600 {
		edits := slices.Concat(errorCases[numbers[random.IntN(len(numbers))]], errorCases[numbers[random.IntN(len(numbers))]])
		words := strings.Fields(edited(edits[:len(edits)*random.IntN(2)]...) + " .")
		for range random.IntN(3) {
			words[random.IntN(len(words))] = []string{"", words[random.IntN(len(words))]}[random.IntN(2)]
		}
		network, diagnostics := ndl.Compile("s.ndl", []byte(strings.Join(words, " ")))
		if (network == nil) != (len(diagnostics.Errors()) > 0) || network != nil && network.List(io.Discard) != nil {
			t.Fatalf("%s\ngives %v", words, diagnostics)
		}
	}
}

func FuzzCompile(f *testing.F) {
	for _, source := range shipped(f) {
		f.Add(source)
	}
	for _, edits := range errorCases {
		f.Add(edited(edits...))
	}
	f.Fuzz(func(t *testing.T, source string) {
		network, diagnostics := ndl.Compile("s.ndl", []byte(source))
		if (network == nil) != (len(diagnostics.Errors()) > 0) || strings.ContainsAny(diagnostics.String(), "\x1b\r") {
			t.Fatalf("network %v with %q", network != nil, diagnostics)
		}
		if network == nil {
			return
		}
		_ = network.List(new(strings.Builder))
		for _, r := range network.Requests {
			for _, in := range r.Code {
				if in.Else < ndl.Ignore || int(in.Else) >= len(r.Code) {
					t.Fatalf("%s goes to %d", in.Text, in.Else)
				}
			}
		}
	})
}
