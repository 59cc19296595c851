package oim

import (
	"strings"
	"testing"
	"time"
)

type typed struct {
	Speed      uint64        `oim:"SPEED"`
	Efficiency int           `oim:"EFFICIENCY"`
	Delay      time.Duration `oim:"DELAY"`
	Loss       float64       `oim:"LOSS"`
	Window     int           `oim:"WINDOW,K"`
	Sizes      []int         `oim:"SIZES"`
	Name       string        `oim:"NAME"`
	Ports      []string      `oim:"PORTS"`
	Pace       bool          `oim:"PACE"`
}

// parseTyped returns the settings of each command or its fault, and then the warnings.
func parseTyped(text string) (result, warnings string) {
	p := NewParser(&Source{Text: text})
	for p.Next() {
		if p.Keyword("SEND") != "" {
			result += p.Phrase()
		} else {
			result += p.Settings(AttributesOf(typed{})).String()
		}
		if err := p.Finish(); err != nil {
			result = err.Error()
		}
	}
	return result, strings.Join(p.Warnings(), "\n")
}

func TestNumbersAsPeopleWriteThem(t *testing.T) {
	for text, want := range map[string]string{
		"SPEED=115,200":               "SPEED=115200",
		"(SPEED=1,544,000, PACE)":     "SPEED=1544000, PACE=TRUE",
		"SPEED=10M":                   "SPEED=10000000",
		"speed=1g":                    "SPEED=1000000000",
		"SPEED=115.2k":                "SPEED=115200",
		"SPEED=2 M PACE":              "SPEED=2000000, PACE=TRUE",
		"SPEED=16Ki":                  "SPEED=16384",
		"SPEED=010":                   "SPEED=10",
		"DELAY=25 ms, PACE":           "DELAY=25ms, PACE=TRUE",
		`DELAY="25 ms"`:               "DELAY=25ms",
		"DELAY=1d":                    "DELAY=24h",
		"DELAY=365d":                  "DELAY=8760h",
		"DELAY=3651d":                 "DELAY must be a time",
		"DELAY=1.5d1h":                "DELAY=37h",
		"DELAY=2 Days":                "DELAY=48h",
		"DELAY=10M":                   "DELAY=10m",
		"DELAY=5µs":                   "DELAY=5µs",
		"SPEED=96 K=7":                "SPEED=96, WINDOW=7",
		"SPEED=96 K 7":                "SPEED=96, WINDOW=7",
		"SPEED=960,WINDOW=7":          "SPEED=960, WINDOW=7",
		"SIZES=(128,256)":             "SIZES=(128, 256)",
		"LOSS=0,5":                    "LOSS has a comma inside its number: write a fraction with a point, as 1.5",
		"DELAY=1,500":                 "DELAY has a comma inside its number: write a fraction with a point, as 1.5",
		"SPEED=115 200":               "SPEED has a blank inside its value: write it as one word",
		"SPEED=9600 bps":              "SPEED is followed by BPS, which is no attribute: write the number without a unit, and end a command with ;",
		`EFFICIENCY="90%"`:            "EFFICIENCY is a whole number, with no % sign",
		"DELAY=2 weeks":               "DELAY is followed by WEEKS, which is no attribute and no unit of time: those are ms, s, m, h and d",
		"SPEED=9600 PAEC":             "unknown attribute PAEC; did you mean PACE?",
		"SPEED=1.0005K":               "SPEED must be a whole number",
		"SPEED=99999999999999999999G": "SPEED must be a whole number",
		"DELAY=999999d":               "DELAY must be a time",
	} {
		if got, warnings := parseTyped(text); got != want || warnings != "" {
			t.Errorf("%s: got %s %s, want %s", text, got, warnings, want)
		}
	}
}

func TestACommentThatMayNotBeMeantIsNamed(t *testing.T) {
	for _, c := range []struct{ text, result, named string }{
		{"EFFICIENCY=90% SPEED=2400", "EFFICIENCY=90", "% SPEED=2400"},
		{"EFFICIENCY=90 % SPEED=2400", "EFFICIENCY=90", "% SPEED=2400"},
		{"NAME=LINE#A PACE", "NAME=LINE", "#A PACE"},
		{`NAME=LINE#A; PASSWORD B (SEND="hunter2");`, "NAME=LINE", "#A"},
		{"NAME= %x\nY", "NAME=Y", "%x"},
		{"PACE # 2", "PACE=TRUE", "# 2"},
		{"SEND the disk is 90 % full", "the disk is 90", "% full"},
		{"SEND see #general", "see", "#general"},

		{"SEND the disk is 90% full", "the disk is 90% full", ""},
		{"SEND hello; % a greeting", "hello", ""},
		{"EFFICIENCY=90%", "EFFICIENCY=90", ""},
		{"(SPEED=9600, % DELAY=5,\n PACE)", "SPEED=9600, PACE=TRUE", ""},
		{"SPEED=9600 % as leased\n% DELAY=5\n;% 2\n", "SPEED=9600", ""},
		{"SPEED=9600 # 2 wires", "SPEED=9600", ""},
	} {
		result, warnings := parseTyped(c.text)
		if want := `"` + c.named + `" was taken for a comment`; result != c.result || (warnings == "") != (c.named == "") ||
			c.named != "" && (!strings.HasPrefix(warnings, want) || strings.Contains(warnings, "\n")) {
			t.Errorf("%q gave %q, and the warnings %q", c.text, result, warnings)
		}
	}
	if got, _ := parseTyped("(EFFICIENCY=90% SPEED=2400)"); got != `expected a closing ); "% SPEED=2400)" was taken for a comment` {
		t.Errorf("the fault is %s", got)
	}
}

func TestASwitchEndsAListThatHasNoParentheses(t *testing.T) {
	for text, want := range map[string]string{
		"PORTS=A, PACE":         "PORTS=(A), PACE=TRUE",
		"(PORTS=A B pace off)":  "PORTS=(A, B), PACE=FALSE",
		"SIZES=1,2 PACE":        "SIZES=(1, 2), PACE=TRUE",
		"PORTS=(A, PACE)":       "PORTS=(A, PACE)",
		`PORTS=PACE, "PACE", K`: "PORTS=(PACE, PACE, K)",
	} {
		if got, _ := parseTyped(text); got != want {
			t.Errorf("%s: got %s, want %s", text, got, want)
		}
	}
}
