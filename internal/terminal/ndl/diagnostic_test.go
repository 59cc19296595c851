package ndl_test

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/openbna/bna/internal/terminal/ndl"
)

// sound draws no diagnostic. Each case makes its own fault by replacing parts of it.
const sound = `CONSTANT POLLCODE = "p".
REQUEST GET: ERROR[0] = TIMEOUT:9. {get} RECEIVE TEXT [ERROR[0], ETX]. TERMINATE NORMAL. 9: TERMINATE ERROR.
REQUEST PUT: TRANSMIT TEXT. TERMINATE NORMAL.
MODEM M: ADAPTER = 9, 15. TRANSMITDELAY = 0. NOISEDELAY = 0. {modem}
TERMINAL DEFAULT TD: CODE = ASC67. MODE = POLL. ADDRESS = 2. PARITY = NULL. TURNAROUND = 0. TIMEOUT = 1 SEC. ADAPTER = 15.
  BUFFER = 80. DUPLEX = FALSE. BLOCKED = FALSE. SCREEN = FALSE. REQUEST = GET:RECEIVE, PUT:TRANSMIT.
TERMINAL T: DEFAULT = TD. {terminal}
TERMINAL U: DEFAULT = TD. {other}
STATION DEFAULT SD: TERMINAL = T. MYUSE = INPUT, OUTPUT. ENABLEINPUT = TRUE. FREQUENCY = 0. MCS = A/B.
STATION ONE: DEFAULT = SD. ADDRESS = "01". {station}
STATION TWO: DEFAULT = SD. ADDRESS = "02". {second}
LINE DEFAULT LD1: ADAPTER = 5.
LINE L: DEFAULT = LD1. ADDRESS = 0:0:0. STATION = ONE, TWO. {line}
DCP 0: MEMORY = 0. {dcp}
FILE F: FAMILY = ONE. {file}
`

func edited(edits ...string) string {
	return regexp.MustCompile(`\{\w+\}`).ReplaceAllString(strings.NewReplacer(edits...).Replace(sound), "")
}

func many(count int, format, separator string) string {
	parts := make([]string, count)
	for i := range parts {
		parts[i] = fmt.Sprintf(format, i)
	}
	return strings.Join(parts, separator)
}

const (
	alone      = "STATION = ONE, TWO."
	spare      = " LINE X: ADDRESS = 0:0:1. ADAPTER = 5. "
	unit       = " LINE ACU1: ADDRESS = 0:0:9. ADAPTER = 8. ENDOFNUMBER = TRUE. "
	onOther    = "TERMINAL = U."
	withModem  = "MODEM = M."
	dialIn     = "STATION = ONE. TYPE = DIALIN. ANSWER = TRUE."
	contention = "MODE = CONTENTION. ADDRESS = NULL."
)

// errorCases must each draw their number as the first error.
var errorCases = map[int][]string{
	300: {"POLLCODE", "ABCDEFGHIJKLMNOPQR"},
	301: {`"p"`, `"` + strings.Repeat("x", 65) + `"`},
	302: {"{get}", "CHAR = 1;"},
	303: {"{get}", "CHAR = 123456789012."},
	400: {"CONSTANT", "KONSTANT"},
	401: {"MODEM M:", "MODEM DEFAULT M:"},
	402: {"REQUEST PUT:", "REQUEST PUT"},
	404: {"{file}", `CONSTANT LATE = "x".`},
	405: {"{get}", "PAGE = TRUE."},
	406: {`"p"`, `40"00"`},
	407: {`"p"`, `"€"`},
	408: {`"p"`, `"` + strings.Repeat("x", 64) + `" "y"`},
	450: {"{get}", "RECEIBE CHAR."},
	451: {"{get}", "IF TIMEOUT GO TO 9."},
	452: {"{get}", "9: FETCH [9]."},
	453: {"{get}", "FETCH [TIMEOUT:9]."},
	454: {"{get}", "TERMINATE NOW."},
	455: {"{get}", "INITIATE TEXT."},
	456: {"{get}", "INITIALIZE RETRY."},
	457: {"{get}", `SUM "AB".`},
	458: {"{get}", "STORE 12."},
	459: {"{get}", "RECEIVE [TIMOUT:9]."},
	460: {"{get}", "TRANSMIT ADDREZS."},
	461: {"{get}", "CHAR = TRUE."},
	462: {"{get}", "TALLY[3] = 1."},
	463: {"{get}", "TOG[8] = TRUE."},
	464: {"{get}", "FINISH RECEIVE."},
	465: {"{terminal}", "REQUEST[7] = GET:RECEIVE."},
	466: {"{get}", "CHAR = 1. ERROR[1] = PARITY:9."},
	467: {"{get}", "RECEIVE [ERROR[4]]."},
	468: {"{get}", "RECEIVE [0, PARITY:9]."},
	469: {"{get}", "TRANSMIT [TIMEOUT:9]."},
	500: {"POLLCODE", "12POLL"},
	501: {`"p".`, `"p"`},
	502: {"{station}", "RETRY 3."},
	503: {`"p"`, "12"},
	504: {"{terminal}", "SCREEN = YES."},
	505: {"{terminal}", "WIDTH = WIDE."},
	506: {`"01"`, "1"},
	507: {"{terminal}", `END = "AB".`},
	508: {"{get}", `CHAR = "AB".`},
	510: {"{get}", "DELAY 1 SEC."},
	511: {"{get}", "DELAY (1 SEC."},
	512: {"{get}", "3 CHAR = 1."},
	513: {"{get}", "DELAY (1.5 SEC)."},
	514: {"{get}", "TALLY = 1."},
	515: {"{get}", "TALLY[0 = 1."},
	516: {"{get}", "IF CHAR <= 1 THEN GO TO 9."},
	517: {"{get}", "BREAK (*)."},
	518: {`"p"`, `"p`},
	519: {`"p"`, `4"123"`},
	520: {"{get}", "IF THEN GO TO 9."},
	522: {"{terminal}", "REQUEST = 1."},
	525: {"{terminal}", "REQUEST = GOT:RECEIVE."},
	526: {"{terminal}", "REQUEST = GET:RECEIVE, PUT:RECEIVE."},
	527: {"{dcp}", "SPEED = 1."},
	528: {"{station}", "MCS = 1."},
	530: {"{terminal}", "TIMEOUT = 1 SEC (STATIC)."},
	531: {"LD1: ", "LD1: TYPE = DIALIN. "},
	532: {"LD1: ", "LD1: STATION = ONE. "},
	533: {"{terminal}", "PAGE = 256."},
	534: {"{terminal}", "CODE = ASCII."},
	535: {"{line}", "ADAPTER = 15."},
	536: {"{terminal}", "ADAPTER = 31."},
	537: {"{station}", "WIDTH = 81."},
	538: {`"01"`, many(51, `"%02d"`, ",")},
	539: {`"01"`, `"01", "2"`},
	540: {"{get}", "GO TO 8."},
	541: {"{get}", "ERROR[1] = ."},
	542: {"{get}", "ERROR[1] = BCCERR:9."},
	544: {"{station}", "MYUSE = INPUT, INPUT."},
	545: {"{station}", "MYUSE = OUTPUT, OUTPUT."},
	546: {"{station}", "MYUSE = BOTH."},
	548: {"TERMINAL U:", "TERMINAL 5:"},
	549: {`"01"`, `"0001"`},
	550: {"{terminal}", "BUFFER = 8193."},
	551: {"{terminal}", "PARITY = VERTICAL:CRC16."},
	552: {"{terminal}", "PARITY = EVEN."},
	553: {"{terminal}", "MODE = POLLED."},
	555: {"{terminal}", "PARITY = VERTICAL:EVEN, HORIZONTAL:CRC16."},
	556: {"MEMORY = 0", "MEMORY = 99999999"},
	557: {"{station}", "TERMINAL = V."},
	558: {"STATION TWO:", "STATION 2:"},
	559: {"{line}", spare + "TYPE = DIALOUT:NONE."},
	560: {"{dcp}", "DCP 8: MEMORY = 0."},
	561: {alone, "STATION = ONE, TOO."},
	562: {"{line}", spare + "TYPE = DUPLEX(RECEIVE):L."},
	563: {"{line}", "TYPE = DUPLEX(TRANSMIT):X, DIALOUT:X."},
	564: {"{line}", "TYPE = DIALIN, DIALIN."},
	565: {"{line}", "TYPE = DUPLEX(TRANSMIT):X, DIALIN."},
	566: {"{station}", "RETRY = 256."},
	567: {"{line}", "TYPE = DUPLEX(TRANSMIT):X, DUPLEX(RECEIVE):X."},
	568: {"{line}", spare + "TYPE = DUPLEX(TRANSMIT):Y. LINE Y: TYPE = DUPLEX(RECEIVE):Z. LINE Z: TYPE = DUPLEX(TRANSMIT):Y."},
	569: {"{line}", spare + "TYPE = DIALOUT:L."},
	570: {"{line}", spare + "TYPE = DUPLEX(TRANSMIT):L."},
	571: {"{line}", "TYPE = LEASED."},
	572: {"{line}", "TYPE = PASSIVE, DIALIN."},
	573: {"{line}", "TYPE = REMOTE, DIALIN."},
	574: {"{terminal}", "TRANSMISSION = 4."},
	575: {alone, "STATION = ONE, TWO, ONE."},
	576: {"{station}", "ALTERNATE = ONE."},
	577: {"{line}", "TYPE = DUPLEX."},
	578: {"{line}", spare + "STATION = ONE."},
	579: {"{line}", "LINE X: ADDRESS = 0:0:0. ADAPTER = 1. TYPE = PASSIVE."},
	580: {"{station}", "PHONE = 375-0123."},
	581: {"0:0:0", "1:0:0"},
	582: {"0:0:0", "0:0:16"},
	583: {"0:0:0", "0:16:0"},
	584: {`"02"`, `"01"`},
	585: {"{other}", "MODE = HYBRID.", "{second}", onOther},
	586: {"{other}", "DUPLEX = TRUE.", "{second}", onOther},
	587: {"{other}", "ADDRESS = 1.", "{second}", onOther, `"02"`, `"2"`},
	588: {"MODE = POLL", "MODE = HYBRID", "{other}", "REQUEST = PUT:RECEIVE, GET:TRANSMIT.", "{second}", onOther},
	589: {"{other}", "ADAPTER = 9.", "{second}", onOther},
	590: {"{other}", "CODE = ASC63.", "{second}", onOther},
	591: {`"01"`, `"01", "03"`},
	592: {"{line}", spare + "TYPE = DIALOUT:X."},
	593: {"T: DEFAULT = TD", "T: DEFAULT = DT"},
	594: {"ONE: DEFAULT = SD", "ONE: DEFAULT = DS"},
	595: {"DEFAULT = LD1", "DEFAULT = LD2"},
	596: {"{file}", "DEFAULT = FD."},
	597: {"{terminal}", "ADDRESS = 4."},
	598: {"{terminal}", "ADDRESS = 2 (SAME)."},
	599: {"{second}", withModem},
	601: {"{station}", "RETRY = 1. RETRY = 2."},
	604: {"{get}", "RECEIVE BCC."},
	605: {"{get}", "RECEIVE [END]."},
	606: {"{get}", "RECEIVE [BACKSPACE]."},
	607: {"{get}", "RECEIVE [LINEDELETE]."},
	608: {"{terminal}", "MODE = CONTENTION."},
	609: {"{get}", "RECEIVE [WRU]."},
	610: {"SD: ", "SD: ALTERNATE = ONE. "},
	611: {"{terminal}", "REQUEST = GET:RECEIVE. REQUEST[1] = PUT:TRANSMIT."},
	612: {"REQUEST = GET", "REQUEST[2] = GET"},
	613: {"{terminal}", "REQUEST[2] = GET:RECEIVE."},
	614: {"{get}", "ERROR[0] = PARITY:9."},
	615: {"{get}", "ERROR[1] = PARITY:9, PARITY:NULL."},
	617: {"{get}", "RECEIVE () CHAR."},
	619: {"POLLCODE", "CLEAR"},
	620: {"TERMINAL U:", "TERMINAL T:"},
	622: {"{terminal}", "SPEED = 9600."},
	623: {"CODE = ASC67.", ""},
	624: {"MODE = POLL.", ""},
	627: {"REQUEST = GET:RECEIVE, PUT:TRANSMIT.", ""},
	630: {"{terminal}", "WIDTH = 81."},
	634: {"{terminal}", "MAXINPUT = 72."},
	637: {"{station}", "COLOR = 1."},
	638: {"TERMINAL = T.", ""},
	642: {"{terminal}", "REQUEST = GET:RECEIVE."},
	644: {`ADDRESS = "01".`, ""},
	645: {"{terminal}", `WRU = "?".`, "{station}", `CONTROL = "?".`},
	646: {"{get}", "RECEIVE [CONTROL]."},
	647: {"{terminal}", `END = "?".`, "{station}", `CONTROL = "?".`},
	648: {"{terminal}", `BACKSPACE = "?".`, "{station}", `CONTROL = "?".`},
	649: {"{terminal}", `LINEDELETE = "?".`, "{station}", `CONTROL = "?".`},
	650: {"{terminal}", "WRU = CR. END = CR."},
	651: {"{terminal}", "WRU = CR. BACKSPACE = CR."},
	652: {"{terminal}", "WRU = CR. LINEDELETE = CR."},
	653: {"{terminal}", "END = CR. BACKSPACE = CR."},
	654: {"{terminal}", "END = CR. LINEDELETE = CR."},
	655: {"{terminal}", "BACKSPACE = CR. LINEDELETE = CR."},
	656: {"{terminal}", "PAGE = 24.", "{station}", "PAGE = 25."},
	658: {"{station}", "ADAPTER = 9."},
	659: {"{terminal}", "ADAPTER = 12.", "{station}", withModem},
	660: {"{station}", "MODEM = N."},
	662: {"{line}", "SPEED = 9600."},
	663: {"{terminal}", "ADDRESS = NULL."},
	668: {"{line}", "TYPE = PASSIVE."},
	669: {"{line}", "TYPE = DIALIN. ANSWER = TRUE."},
	670: {"{line}", spare + "TYPE = DIALOUT:ACU1." + strings.Replace(unit, "0:0:9", "1:0:9", 1), "{dcp}", "DCP 1: MEMORY = 0."},
	671: {`"01"`, `"01", "03"`, alone, "STATION = ONE."},
	672: {"{line}", "ADAPTER = 1."},
	673: {`"01"`, `"1"`},
	675: {"{terminal}", "ADAPTER = 30."},
	676: {"{terminal}", "CODE = EBCDIC."},
	677: {"{terminal}", "CODE = BAUDOT. ADAPTER = 1. PARITY = VERTICAL:ODD."},
	680: {"{line}", unit + "TYPE = DIALIN."},
	681: {"{line}", "ADAPTER = 8. ENDOFNUMBER = TRUE."},
	682: {"{line}", "ADAPTER = 5 (MODEM)."},
	685: {"{line}", "ADAPTER = 5 (MODEM). " + withModem},
	686: {"{line}", withModem},
	687: {"{terminal}", "ADAPTER = 29."},
	688: {"{get}", "RECEIVE (0) CHAR."},
	689: {"{get}", "RECEIVE TEXT [BCCERR:9]."},
	690: {"{modem}", "SPEED = 1."},
	696: {"{dcp}", "DCP 1: MEMORY = 0."},
	701: {"{get}", "TRANSMIT TEXT [ERROR[0]]."},
	702: {"{get}", "RECEIVE [TIMEOUT:LATER]."},
	703: {"{get}", "RECEIVE ADDRESS.", "{terminal}", contention},
	704: {"{get}", "TRANSMIT ADDRESS.", "{terminal}", contention},
	705: {"{get}", "INCREMENT TRAN."},
	706: {"{get}", "TERMINATE BLOCK."},
	707: {"{line}", "ADAPTER = FAST."},
	708: {"{line}", "ADAPTER = 5 (WIRE)."},
	709: {"{line}", "ADAPTER = 6 (DIRECT)."},
	710: {"{get}", "INCREMENT RETRY."},
	711: {"{get}", "TERMINATE LOGICALACK (NOW)."},
	712: {"{file}", "MEMBERS = ONE."},
	713: {"FAMILY = ONE.", ""},
	714: {"FILE F:", "FILE DEFAULT F:"},
	715: {"FAMILY = ONE.", "FAMILY = G. FILE G: FAMILY = F."},
	718: {sound, "REQUEST R: TERMINATE NORMAL. TERMINAL T: CODE = BCL. MODE = CONTENTION. REQUEST = R:RECEIVE."},
	719: {sound, ""},
	720: {"LINE DEFAULT" + strings.SplitN(sound, "LINE DEFAULT", 2)[1], ""},
	722: {"TRANSMIT TEXT.", "BEGIN TRANSMIT TEXT."},
	728: {"{line}", "ADAPTER = 1. " + withModem},
	729: {"{terminal}", "ADAPTER = 12.", "{station}", "ADAPTER = 12. " + withModem},
	731: {"{line}", "ANSWER = TRUE."},
	733: {"{line}", "ENDOFNUMBER = TRUE."},
	734: {"LD1: ", "LD1: ANSWER = TRUE. "},
	735: {"LD1: ", "LD1: ENDOFNUMBER = TRUE. "},
	737: {"{terminal}", "PARITY = HORIZONTAL(2):EVEN."},
	738: {"{get}", "INITIALIZE TOG[0], BCC."},
	739: {"{dcp}", "EXCHANGE = 0."},
	740: {"{second}", many(24, `STATION S%d: DEFAULT = SD. ADDRESS = 4"C1%02[1]d".`, " "), alone, "STATION = ONE, TWO, " + many(24, "S%d", ",") + "."},
	741: {"{line}", "MAXSTATIONS = 1."},
	742: {"{dcp}", "DCP 1: EXCHANGE = 0. DCP 2: EXCHANGE = 0."},
	743: {"{dcp}", "EXCHANGE = 1. DCP 1: EXCHANGE = 2. DCP 2: EXCHANGE = 1."},
	744: {"{dcp}", "DCP 1: EXCHANGE = 2. DCP 2: EXCHANGE = 1."},
	745: {"{line}", "LINE X: ADDRESS = 1:0:1. TYPE = PASSIVE.", "{dcp}", "EXCHANGE = 1. DCP 1: EXCHANGE = 0."},
	746: {"{dcp}", "TERMINAL = U."},
	747: {"{terminal}", "WIDTH = 0."},
	748: {"{dcp}", "EXCHANGE = 1."},
	900: {"{get}", strings.Repeat("BEGIN ", ndl.MaxDepth+1)},
	901: {"{get}", "\x00 "},
}

// warningCases must each draw their number as a warning, and still compile.
var warningCases = map[int][]string{
	310: {"CONSTANT", "$ SET MERGE SEQ 100 + 10\nCONSTANT"},
	454: {"TRANSMIT TEXT. TERMINATE NORMAL.", "TRANSMIT TEXT."},
	501: {"{get}", "FETCH [9]\n"},
	602: {"BUFFER = 80.", ""},
	603: {"DUPLEX = FALSE.", ""},
	608: {"{terminal}", contention, alone, "STATION = ONE."},
	628: {"BLOCKED = FALSE.", ""},
	629: {"SCREEN = FALSE.", ""},
	631: {"{terminal}", "SCREEN = TRUE."},
	632: {"{terminal}", "SCREEN = TRUE."},
	633: {"{terminal}", "SCREEN = TRUE."},
	635: {"{terminal}", "SCREEN = TRUE."},
	636: {"TIMEOUT = 1 SEC.", ""},
	639: {"MCS = A/B.", ""},
	663: {"ADDRESS = 0:0:0.", ""},
	664: {"SEC. ADAPTER = 15.", "SEC."},
	665: {"MYUSE = INPUT, OUTPUT.", ""},
	667: {"{line}", spare},
	674: {"PARITY = NULL.", ""},
	678: {"{terminal}", "ADAPTER = 26."},
	679: {"ENABLEINPUT = TRUE.", ""},
	683: {"FREQUENCY = 0.", ""},
	684: {"{get}", "TERMINATE LOGICALACK."},
	691: {"ADAPTER = 9, 15.", ""},
	692: {"TURNAROUND = 0.", ""},
	693: {"NOISEDELAY = 0.", ""},
	695: {"{station}", "PAGE = 24."},
	697: {"MEMORY = 0.", ""},
	716: {alone, dialIn},
	717: {"TRANSMITDELAY = 0.", ""},
	721: {"DCP 0: MEMORY = 0.", ""},
	730: {alone, "STATION = ONE. TYPE = DIALIN."},
	732: {"{line}", "LINE X: ADDRESS = 0:0:1. ADAPTER = 8."},
	902: {"{station}", "FREQUENCY = 100 MILLI."},
}

func TestTheSoundSourceDrawsNothing(t *testing.T) {
	if _, diagnostics := ndl.Compile("s.ndl", []byte(edited())); len(diagnostics) > 0 {
		t.Error(diagnostics)
	}
}

func TestEachError(t *testing.T) {
	for number, edits := range errorCases {
		network, diagnostics := ndl.Compile("s.ndl", []byte(edited(edits...)))
		faults := diagnostics.Errors()
		if network != nil || len(faults) == 0 || faults[0].Number != number {
			t.Errorf("want %d first, got:\n%v", number, faults)
		}
		// One slip must not bury its author in errors that only follow from it.
		if len(faults) > 3 {
			t.Errorf("%d draws %d errors:\n%v", number, len(faults), faults)
		}
		for _, d := range diagnostics {
			if !strings.Contains(d.Message, "; ") || strings.Contains(d.Message, "%!") {
				t.Errorf("no suggestion in %v", d)
			}
		}
	}
}

func TestEachWarning(t *testing.T) {
	for number, edits := range warningCases {
		network, diagnostics := ndl.Compile("s.ndl", []byte(edited(edits...)))
		if network == nil || !slices.ContainsFunc(diagnostics, func(d ndl.Diagnostic) bool { return d.Number == number && !strings.Contains(d.Message, "%!") }) {
			t.Errorf("want the warning %d, got:\n%v", number, diagnostics)
		}
	}
}

func tested(number int) bool { return errorCases[number] != nil || warningCases[number] != nil }

func TestEveryNumberInTheCompilerHasACase(t *testing.T) {
	files, _ := filepath.Glob("*.go")
	found := 0
	for _, file := range files {
		text, err := os.ReadFile(file)
		if err != nil {
			t.Fatal(err)
		}
		if strings.HasSuffix(file, "_test.go") || file == "adapter.go" {
			continue
		}
		code := regexp.MustCompile("(?m)//.*$|`[^`]*`|'.'|\"(\\\\.|[^\"\\\\\n])*\"").ReplaceAllString(string(text), "")
		for _, digits := range regexp.MustCompile(`\b[3-79]\d\d\b`).FindAllString(code, -1) {
			if number, _ := strconv.Atoi(digits); !tested(number) {
				t.Errorf("%s gives %d, which has no case", file, number)
			}
			found++
		}
	}
	if found < len(errorCases) {
		t.Errorf("found only %d numbers", found)
	}
}

func TestTheDocsListTheNumbersNeverGiven(t *testing.T) {
	page, err := os.ReadFile("../../../docs/reference/ndl.md")
	if err != nil {
		t.Fatal(err)
	}
	_, section, _ := strings.Cut(string(page), "### Numbers that are never given")
	section, _, _ = strings.Cut(section, "\n#")
	var listed, want []int
	for _, cell := range regexp.MustCompile(`(?m)^\| [\d, ]+\|`).FindAllString(section, -1) {
		for _, digits := range regexp.MustCompile(`\d+`).FindAllString(cell, -1) {
			number, _ := strconv.Atoi(digits)
			listed = append(listed, number)
		}
	}
	// The numbers of the manual's section 3.3.
	for _, span := range [][2]int{{300, 303}, {310, 310}, {400, 408}, {450, 469}, {500, 697}, {701, 722}, {728, 735}, {737, 748}} {
		for number := span[0]; number <= span[1]; number++ {
			if !tested(number) {
				want = append(want, number)
			}
		}
	}
	if slices.Sort(listed); !slices.Equal(listed, want) {
		t.Errorf("the page lists %v\nwant %v", listed, want)
	}
}

func TestManyErrorsInOnePassWithCaretsAndSuggestions(t *testing.T) {
	_, diagnostics := ndl.Compile("s.ndl", []byte(edited("TRANSMIT TEXT.", "\n\tTRANSMIT TXT.\n  IF CHAR = 1 THEN BEGIN SUN CHAR. END.\n", "{station}", "\nRETYR = 1.")))
	const want = `s.ndl:4:11: 460: an item belongs here, not TXT; did you mean TEXT?
     TRANSMIT TXT.
              ^
s.ndl:5:26: 450: SUN is not a statement; did you mean SUM?
      IF CHAR = 1 THEN BEGIN SUN CHAR. END.
                             ^
s.ndl:14:1: 637: RETYR is not an attribute of a station; did you mean RETRY?
    RETYR = 1.
    ^
`
	if got := diagnostics.String(); got != want {
		t.Errorf("got:\n%s", got)
	}
}

// numbersOf returns the numbers of all that an edited source draws.
func numbersOf(edits ...string) (numbers []int) {
	_, diagnostics := ndl.Compile("s.ndl", []byte(edited(edits...)))
	for _, d := range diagnostics {
		numbers = append(numbers, d.Number)
	}
	return numbers
}

func TestNothingAfterADefaultsNameIsPassedOver(t *testing.T) {
	for _, edits := range [][]string{
		{"T: DEFAULT = TD.", "T: DEFAULT = TD\nTIMEOUT = 9 SEC."}, {"T: DEFAULT = TD.", "T: DEFAULT = TD, OTHER."},
		{"ONE: DEFAULT = SD.", "ONE: DEFAULT = SD\nLOGICALACK = TRUE."}, {"DEFAULT = LD1.", "DEFAULT = LD1 MAXSTATIONS = 1."},
	} {
		if got := numbersOf(edits...); !slices.Equal(got, []int{501}) {
			t.Errorf("%q draws %v, want only the missing period", edits[1], got)
		}
	}
}

func TestAFractionOfATimeIsNamedWhereverItStands(t *testing.T) {
	for _, edits := range [][]string{{"{terminal}", "TIMEOUT = 0.5 SEC."}, {"{get}", "DELAY (0.5 SEC)."}, {"{get}", "RECEIVE (1.5 SEC) CHAR."}} {
		if got := numbersOf(edits...); !slices.Equal(got, []int{513}) {
			t.Errorf("%q draws %v, want only 513", edits[1], got)
		}
	}
}

func TestAStationsModemChoosesTheAdapterThatItsTerminalLeavesOpen(t *testing.T) {
	remote := func(types string) []string {
		return []string{"SEC. ADAPTER = 15.", "SEC.", "9, 15", types, "SD: ", "SD: " + withModem, "{line}", "TYPE = REMOTE. PHONE = 1.", "ADDRESS = 0:0:0.", "", "DCP 0: MEMORY = 0.", ""}
	}
	for types, want := range map[string]ndl.AdapterType{"7": 7, "3, 9, 7": 9, "9, 15": 15} {
		if got := compile(t, edited(remote(types)...)).Line("L").Adapter(); got != want {
			t.Errorf("a modem of %s gives the type %v, want %v", types, got, want)
		}
	}
	if got := numbersOf(remote("3")...); !slices.Contains(got, 659) {
		t.Errorf("a five-bit modem for ASCII draws %v", got)
	}
}

func TestACharacterThatTheCodeLacksDrawsAWarning(t *testing.T) {
	for _, edits := range [][]string{
		{"{get}", `TRANSMIT "A" 4"41".`}, {"{get}", `RECEIVE 4"06".`}, {"{get}", `RECEIVE [4"0A"].`},
		{"{terminal}", `END = 4"0A".`}, {"{station}", `CONTROL = "¢".`}, {`"01"`, `4"3031"`},
	} {
		if got := slices.Compact(numbersOf(edits...)); !slices.Equal(got, []int{902}) {
			t.Errorf("%s draws %v", edits[1], got)
		}
		if got := numbersOf(append(edits, "ASC67", "EBCDIC", "SEC. ADAPTER = 15.", "SEC. ADAPTER = 27. INHIBITSYNC = FALSE.")...); got != nil {
			t.Errorf("in EBCDIC, %s draws %v", edits[1], got)
		}
	}
}

func TestAFaultInADefaultCountsOnceTowardTheLimit(t *testing.T) {
	users := many(ndl.MaxDiagnostics, "TERMINAL V%d: DEFAULT = TD.", "\n")
	if got := numbersOf("TD: ", "TD: END = CR. WRU = CR. ", "{other}", users, "{file}", "MEMBERS = ONE."); !slices.Equal(got, []int{650, 712}) {
		t.Errorf("the errors are %v", got)
	}
	if got := numbersOf("TD: ", `TD: END = 4"0A". `, "{other}", users, "MEMORY = 0.", ""); !slices.Equal(got, []int{902, 697}) {
		t.Errorf("the warnings are %v", got)
	}
}
