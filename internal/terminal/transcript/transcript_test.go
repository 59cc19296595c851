package transcript_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/openbna/bna/internal/terminal/ndl"
	"github.com/openbna/bna/internal/terminal/transcript"
)

const examples = "../../../examples/ndl/"

func example(t testing.TB, name string) *ndl.Network {
	t.Helper()
	network, diagnostics, err := ndl.CompileFile(examples + name + ".ndl")
	if err != nil || len(diagnostics) > 0 {
		t.Fatal(err, diagnostics)
	}
	return network
}

func TestShippedDisciplinesAgreeWithTheirTranscripts(t *testing.T) {
	for _, name := range []string{"teletype", "pollselect", "contention", "instrument"} {
		paths, _ := filepath.Glob(examples + name + "*.transcript")
		if len(paths) == 0 {
			t.Errorf("%s has no transcript", name)
		}
		for _, path := range paths {
			text, err := os.ReadFile(path)
			if err != nil {
				t.Fatal(err)
			}
			for _, variant := range []string{string(text), "\ufeff" + strings.ReplaceAll(string(text), "\n", "\r\n")} {
				if _, err := transcript.Run(example(t, name), path, []byte(variant)); err != nil {
					t.Error(err)
				}
			}
		}
	}
}

func TestPartings(t *testing.T) {
	const block = "DCP EOT \"A1p\" ENQ\nTERMINAL SOH (\"A10\" STX \"X\" ETX) BCC\nDCP ACK\nTERMINAL EOT\n"
	for text, want := range map[string]string{
		`DCP EOT "A2p" ENQ`:                         `t:1: the DCP sent EOT "A1p" ENQ; character 3 is "1", where the transcript has "2"`,
		`DCP $04 $41 $31`:                           `character 1 is EOT, where the transcript has $04`,
		"\nTERMINAL EOT":                            `t:2: the DCP sent EOT "A1p" ENQ, which the transcript does not have`,
		`DCP EOT "A1p"`:                             `the DCP sent ENQ, which`,
		"DCP EOT \"A1p\" ENQ\nWAIT 1 SEC":           `after 205.2`,
		block:                                       `the program got "X" from TILL/ONE, which`,
		block + `READ TILL/ONE "Y"`:                 `t:5: the program got "X" from`,
		block + `READ TILL/ONE "X" WITH BCCERR`:     `the program got "X" from`,
		block + `READ TILL/ONE "X" WITH TALLY[1]=1`: `TALLY[1] is 240`,
		block + `FAILED TILL/ONE`:                   `the program got "X"`,
		`READ TILL/ONE "X"`:                         `the failure of TILL/ONE (request POLLING at line`,
		"WRITE TILL/ONE \"X\"\nSENT TILL/ONE":       `nothing was sent to TILL/ONE: request SELECTING`,
		`ACKNOWLEDGE TILL/ONE`:                      `not waiting`,
		`WRITE "X"`:                                 `name the station: TILL/ONE or TILL/TWO`,
		`WRITE TILL/ONE ETX`:                        `ILLEGALCHR`,
		`DCP STX BCC`:                               `put parentheses`,
		`DCP "open`:                                 `is not a character`,
		`TERMINAL BAD $41`:                          `BAD comes before`,
		`TERMINAL BAD ("A" ETX) BCC`:                `BAD comes before`,
		`SEND "X"`:                                  `a line begins with`,
		`LINE NONE`:                                 `has stations: DROP`,
		"% nothing":                                 `is empty`,
	} {
		if _, err := transcript.Run(example(t, "pollselect"), "t", []byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s\ngives %v\nwant %s", text, err, want)
		}
	}
}

// discipline is a source of one line, and a transcript whose lines end at semicolons.
type discipline struct{ receive, transmit, terminal, stations, line, transcript string }

func (d discipline) source() string {
	standard := func(text, otherwise string) string { return map[bool]string{true: otherwise, false: text}[text == ""] }
	return fmt.Sprintf(`REQUEST GET: %s
		REQUEST PUT: %s
		REQUEST OTHER: TRANSMIT "2". TERMINATE NORMAL.
		MODEM SLOW: NOISEDELAY = 300 MILLI. TRANSMITDELAY = 100 MILLI.
		TERMINAL DEFAULT TD: CODE = ASC67. MODE = CONTENTION. BUFFER = 8. TIMEOUT = 1 SEC. REQUEST = GET:RECEIVE, PUT:TRANSMIT.
		TERMINAL T: DEFAULT = TD. %s
		STATION DEFAULT SD: TERMINAL = T. FREQUENCY = 0.
		STATION S: DEFAULT = SD. %s
		LINE L: %s`,
		standard(d.receive, "RECEIVE (NULL) TEXT [CR]. TERMINATE NORMAL."), standard(d.transmit, "TRANSMIT TEXT. TERMINATE NORMAL."),
		d.terminal, d.stations, standard(d.line, "STATION = S."))
}

const (
	summed = "INITIALIZE BCC. TRANSMIT TEXT. TRANSMIT BCC. TERMINATE NORMAL."
	checks = "INITIALIZE BCC. RECEIVE (NULL) TEXT [\"9\":1]. 1: RECEIVE BCC [BCCERR:NULL, PARITY:NULL]. TERMINATE NORMAL."
	poll   = "INITIATE TRANSMIT. TRANSMIT ADDRESS. FINISH TRANSMIT. RECEIVE [TIMEOUT:1, EOT:2]. STORE. TERMINATE NORMAL. 1: TERMINATE ERROR. 2: TERMINATE NOINPUT."
	polled = "MODE = POLL. ADDRESS = 1."
	two    = `ADDRESS = "A". STATION S2: DEFAULT = SD. ADDRESS = "B".`
)

// The DCP's rules, each as a transcript. Checks are written as bytes, worked out apart from the DCP.
var disciplines = map[string]discipline{
	"odd parity": {terminal: "PARITY = VERTICAL:ODD.", transcript: `WRITE "AC"; DCP $C143; TERMINAL $C1 $0D; READ "A"; TERMINAL $41; FAILED WITH PARITY`},
	"no parity":  {transcript: `TERMINAL $C1 $8D; READ "A"`},
	"even BCC":   {terminal: "PARITY = VERTICAL:EVEN, HORIZONTAL:EVEN.", transmit: summed, transcript: `WRITE "AB@"; DCP $4142C0 $C3`},
	"odd BCC":    {terminal: "PARITY = VERTICAL:ODD, HORIZONTAL:ODD.", transmit: summed, transcript: `WRITE "AB"; DCP $C1C2 $7C`},
	"variant 0":  {terminal: "PARITY = VERTICAL:ODD, HORIZONTAL(0):EVEN.", transmit: summed, transcript: `WRITE "AB"; DCP $C1C2 $83`},
	"variant 1": {terminal: "PARITY = VERTICAL:ODD, HORIZONTAL(1):EVEN.", transmit: summed, receive: checks,
		transcript: `WRITE "AB"; DCP $C1C2 $03; TERMINAL $C1B9 $78; READ "A"; TERMINAL $C1B9 $F8; READ "A" WITH BCCERR`},
	"the BCC is of the line's code": {terminal: "CODE = EBCDIC. PARITY = HORIZONTAL:EVEN.", transmit: summed, transcript: `WRITE "A1"; DCP $C1F1 $30`},
	"sums":                          {terminal: "PARITY = HORIZONTAL:SUM.", transmit: summed, transcript: `WRITE "ABC"; DCP "ABC" $46`},
	"sums of eight bits": {terminal: "PARITY = HORIZONTAL(1):SUM.", transmit: summed, receive: checks,
		transcript: `WRITE "ABC"; DCP "ABC" $C6; TERMINAL "AB9" $BC; READ "AB"; TERMINAL "AB9" $3C; READ "AB" WITH BCCERR`},
	// The check values of CRC-16/ARC and CRC-16/MODBUS are BB3D and 4B37.
	"CRC-16": {terminal: "BUFFER = 9. PARITY = HORIZONTAL:CRC16.", transmit: summed, receive: checks,
		transcript: `WRITE "123456789"; DCP "123456789" $3DBB; TERMINAL "123456789" $3DBB; READ "12345678"; TERMINAL "123456789" $3DBA; READ "12345678" WITH BCCERR`},
	"Modbus CRC": {terminal: "BUFFER = 9. PARITY = HORIZONTAL(1):CRC16.", transmit: summed, transcript: `WRITE "123456789"; DCP "123456789" $374B`},
	"SUM takes a character out": {terminal: "PARITY = HORIZONTAL:EVEN.", transmit: `TRANSMIT "ABD". SUM. SUM "A". TRANSMIT BCC. TERMINATE NORMAL.`,
		transcript: `WRITE ""; DCP "ABD" $42`},
	"Baudot shifts": {terminal: "CODE = BAUDOT.", transcript: `WRITE "a1 2B"; DCP $1F03 $1B17 $04 $13 $1F19; TERMINAL $03 $1B03 $1F03 $08; READ "A-A"`},
	"SHIFT":         {terminal: "CODE = BAUDOT.", receive: "SHIFT UP. RECEIVE (NULL) TEXT [CR]. TERMINATE NORMAL.", transcript: `TERMINAL $17 $08; READ "1"`},
	"BCL":           {terminal: "CODE = BCL. PARITY = VERTICAL:ODD.", transcript: `WRITE "A0 "; DCP $31 $8A $10`},
	"a string is compared and not stored": {receive: `RECEIVE (NULL) "OK" [FORMATERR:1]. TERMINATE NORMAL. 1: STORE. TERMINATE NORMAL.`,
		transcript: `TERMINAL "OK" "OX"; READ ""; READ "X" WITH FORMATERR`},
	"editing": {terminal: `END = CR. BACKSPACE = BS. LINEDELETE = CAN. WRU = ENQ.`, stations: `CONTROL = "?".`,
		receive:    "RECEIVE (NULL) TEXT [END, BACKSPACE:NULL, LINEDELETE:NULL, WRU, CONTROL:NULL]. TERMINATE NORMAL.",
		transcript: `TERMINAL BS "AB" BS "C" CR "XY" CAN "?Z" ENQ; READ "AC"; READ "?Z" WITH CONTROLFLAG, WRUFLAG`},
	"a full buffer": {transcript: `TERMINAL "12345678" CR; READ "12345678"; TERMINAL "123456789"; FAILED WITH ENDOFBUFFER`},
	"arithmetic": {receive: `RECEIVE (NULL). TALLY[0] = TALLY[0] - 1. TALLY[1] = 300 + TALLY[0]. STORE TALLY[1]. TALLY[1] = 0.
		IF TALLY[0] GE 255 THEN TOG[3] = TRUE ELSE TOG[4] = TOG[3]. IF TALLY[0] < 255 THEN STORE "LESS". TERMINATE NORMAL.`,
		transcript: `TERMINAL "xx"; READ "" WITH TOG[3], TALLY[0] = 255, TALLY[1] = 43; READ "LESS" WITH TOG[4], TALLY[0] = 254`},
	"a timeout counts between characters": {receive: `RECEIVE (NULL). RECEIVE TEXT [TIMEOUT]. TRANSMIT "!". TERMINATE NORMAL.`,
		transcript: `TERMINAL "xA"; WAIT 999 MILLI; TERMINAL "B"; WAIT 1 SEC; DCP "!"; READ "AB" WITH TIMEOUT`},
	"blocks in": {terminal: "BLOCKED = TRUE.",
		receive:    "1: RECEIVE (NULL) BLKN [BLKNERR:NULL]. INCREMENT BLKN. RECEIVE TEXT [ETB, ETX:2]. TERMINATE BLOCK. GO TO 1. 2: TERMINATE NORMAL.",
		transcript: `TERMINAL "0AB" ETB "1CD" ETB "5E" ETX; READ "AB" WITH BLOCK; READ "CD" WITH BLOCK; READ "E" WITH BLKNERR`},
	"blocks out": {terminal: "BLOCKED = TRUE.", transmit: "TRANSMIT TEXT. IF BLOCK THEN TRANSMIT ETB. IF CARRIAGE THEN TRANSMIT CR. TERMINATE NORMAL.",
		transcript: `WRITE "123456789"; DCP "12345678" ETB "9" CR; SENT`},
	"wraparound": {stations: "WIDTH = 3.", transmit: "IF PAGE THEN TRANSMIT FF. TRANSMIT TEXT. IF LINEFEED THEN TRANSMIT LF. TERMINATE NORMAL.",
		transcript: `WRITE "ABCDE" WITH PAGE; DCP FF "ABC" LF "DE"; SET WRAPAROUND = FALSE; WRITE "ABCDE"; DCP "ABC" LF; WAIT 1 SEC`},
	"three digits of TRAN": {terminal: "TRANSMISSION = 3.", transmit: "TRANSMIT TRAN. INCREMENT TRAN. TERMINATE NORMAL.",
		receive:    "RECEIVE (NULL) TRAN [TRANERR:NULL]. INCREMENT TRAN. TERMINATE NORMAL.",
		transcript: `WRITE ""; WRITE ""; DCP "000001"; TERMINAL "000" "002"; READ ""; READ "" WITH TRANERR`},
	"LOGICALACK holds the message, and never loses it": {receive: "RECEIVE (NULL) TEXT [CR]. TERMINATE LOGICALACK. TRANSMIT ACK. RECEIVE. TERMINATE NORMAL.",
		transcript: `TERMINAL "A" CR; DCP ACK; READ "A" WITH TIMEOUT; FAILED; TERMINAL "B" CR; DCP ACK; HANGUP; READ "B" WITH LOSSOFCARRIER`},
	"INITIALIZE TEXT begins a message after one that was acknowledged": {
		receive:    `1: INITIALIZE TEXT. RECEIVE (NULL) TEXT [CR, CAN:1, EOT:2]. TERMINATE LOGICALACK. TRANSMIT ACK. GO TO 1. 2: TERMINATE NOINPUT.`,
		transcript: `TERMINAL "A" CR; DCP ACK; TERMINAL "bad" CAN "B" CR; DCP ACK; TERMINAL EOT; READ "A"; READ "B"`},
	"INITIALIZE TEXT drops what followed the acknowledgment": {
		receive:    `1: RECEIVE (NULL) TEXT [CR, CAN:2]. TERMINATE LOGICALACK. GO TO 1. 2: INITIALIZE TEXT. GO TO 1.`,
		transcript: `TERMINAL "A" CR "B" CR "bad" CAN; READ "AB"`},
	"RETURN passes it on at once": {receive: "RECEIVE (NULL) TEXT [CR]. TERMINATE LOGICALACK(RETURN). RECEIVE (NULL). TERMINATE NORMAL.",
		transcript: `TERMINAL "A" CR; READ "A"; TERMINAL EOT; WAIT 1 MIN`},
	"a program that never acknowledges": {stations: "LOGICALACK = TRUE.", receive: "RECEIVE (NULL) TEXT [CR]. TERMINATE LOGICALACK. TRANSMIT ACK. TERMINATE NORMAL.",
		transcript: `TERMINAL "A" CR; READ "A"; WAIT 29 SEC; FAILED`},
	"ENABLEINPUT with input off": {stations: "ENABLEINPUT = FALSE.", transmit: "TERMINATE ENABLEINPUT. TRANSMIT TEXT. TERMINATE NORMAL.",
		transcript: `WRITE "A"; DCP "A"; SENT WITH NAKONSELECT`},
	"applications": {terminal: "REQUEST[2] = GET:RECEIVE, OTHER:TRANSMIT.", transcript: `SET APPLICATION = 2; WRITE "A"; DCP "2"; SET APPLICATION = 1; WRITE "A"; DCP "A"`},
	"breaks and delays": {transmit: `BREAK (250 MILLI, 1 SEC). TRANSMIT "A". DELAY (2 SEC). TRANSMIT "B". TERMINATE NORMAL.`,
		transcript: `WRITE ""; DCP BREAK; WAIT 1250 MILLI; DCP "A"; WAIT 2 SEC; DCP "B"`},
	"a break stops output": {terminal: "ICTDELAY = 1 SEC.", transmit: `INITIATE TRANSMIT. TRANSMIT TEXT [BREAK]. FINISH TRANSMIT. TERMINATE NORMAL.`,
		transcript: `WRITE "ABC"; DCP "A"; WAIT 1 SEC; DCP "B"; TERMINAL BREAK; SENT WITH BREAK[TRANSMIT]; WAIT 5 SEC`},
	"a modem's delay": {stations: "MODEM = SLOW.", line: "STATION = S. MODEM = SLOW.",
		transmit:   `INITIATE TRANSMIT. TRANSMIT "A". INITIATE RECEIVE. INITIATE TRANSMIT (NULL). TRANSMIT "B". TERMINATE NORMAL.`,
		transcript: `WRITE ""; WAIT 200 MILLI; DCP "A"; WAIT 200 MILLI; DCP "B"`},
	"RECEIVE while transmitting": {transmit: "INITIATE TRANSMIT. RECEIVE. TERMINATE NORMAL.", transcript: `WRITE ""; TERMINAL "x"; FAILED`},
	"FETCH past the end":         {transmit: "FETCH [NULL]. FETCH. TERMINATE NORMAL.", transcript: `WRITE ""; FAILED`},
	"a request that never waits": {receive: "1: GO TO 1.", transcript: `FAILED`},
	"input before a hang-up":     {transcript: `TERMINAL "A" CR "B" CR "C"; HANGUP; READ "A"; READ "B"; CONNECT; TERMINAL "D" CR; READ "D"`},
	"LOSSOFCARRIER":              {receive: "RECEIVE (NULL) TEXT [LOSSOFCARRIER]. TERMINATE NORMAL.", transcript: `TERMINAL "AB"; HANGUP; READ "AB" WITH LOSSOFCARRIER`},
	"a poll discards stale input, and keeps the line's pace": {terminal: polled + " ADAPTER = 4.", stations: `ADDRESS = "A".`, receive: poll,
		transcript: `DCP "A"; TERMINAL EOT "late"; WAIT 200 MILLI; DCP "A"; TERMINAL "x"; READ "x"`},
	"frequencies": {terminal: polled, stations: "FREQUENCY = 2 SEC. " + two + " FREQUENCY = 3 SEC.", line: "STATION = S, S2.", receive: poll,
		transcript: `DCP "A"; TERMINAL EOT; DCP "B"; TERMINAL EOT; WAIT 1990 MILLI; DCP "A"; TERMINAL EOT; WAIT 1 SEC; DCP "B"; TERMINAL EOT; WAIT 990 MILLI; DCP "A"`},
	"output does not starve input": {terminal: polled, stations: `ADDRESS = "A".`, receive: poll,
		transcript: `WRITE "1"; WRITE "2"; DCP "1" "A"; TERMINAL EOT; DCP "2"`},
	"a caller has any of its station's addresses": {terminal: polled, stations: `ADDRESS = "A", "B", "C".`, line: "STATION = S. TYPE = DIALIN.", receive: poll,
		transcript: `DCP "A"; DCP "B"; TERMINAL EOT; DCP "B"; FAILED; CONNECT; DCP "A" "B" "C"; FAILED`},
	"a hybrid line hears whoever speaks": {terminal: "MODE = HYBRID. ADDRESS = 1.", stations: two, line: "STATION = S, S2.",
		receive:    "RECEIVE (NULL) ADDRESS [ADDERR:1]. RECEIVE TEXT [CR]. TERMINATE NORMAL. 1: TERMINATE NOINPUT.",
		transmit:   "TRANSMIT ADDRESS. TRANSMIT TEXT. TERMINATE NORMAL.",
		transcript: `TERMINAL "Bx" CR "By" CR "Z" "Az" CR; READ S2 "x"; READ S2 "y"; READ S "z"; WAIT 1 SEC; WRITE S2 "w"; DCP "Bw"`},
	"different addresses": {terminal: "MODE = POLL. ADDRESS = 1, 2.", stations: `ADDRESS = ("r", "tt").`,
		receive: "TRANSMIT ADDRESS. TRANSMIT ADDRESS (RECEIVE). RECEIVE ADDRESS. TERMINATE NORMAL.", transcript: `DCP "ttr"; TERMINAL "r"; READ ""`},
}

func TestTheDCPsRules(t *testing.T) {
	for name, d := range disciplines {
		network, diagnostics := ndl.Compile(name, []byte(d.source()))
		if network == nil {
			t.Error(diagnostics.Errors())
		} else if _, err := transcript.Run(network, name, []byte(strings.ReplaceAll(d.transcript, ";", "\n"))); err != nil {
			t.Error(err)
		}
	}
}

func FuzzTranscript(f *testing.F) {
	for _, d := range disciplines {
		f.Add(strings.ReplaceAll(d.transcript, ";", "\n"))
	}
	network := example(f, "teletype")
	f.Fuzz(func(t *testing.T, text string) {
		if _, err := transcript.Run(network, "t", []byte(text)); err != nil && strings.Contains(err.Error(), "\x1b") {
			t.Fatalf("%q", err)
		}
	})
}
