package x28

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/openbna/bna/internal/language/oim"
	"github.com/openbna/bna/internal/wire/x29"
	"github.com/openbna/bna/internal/wire/x3"
)

// form is how a setting's value is written.
type form int

const (
	switched form = iota // ON or OFF, for the bits of the mask
	number
	character
	sum // of named bits
	address
	speed
)

// Setting is one of X3PAD's names for an X.3 parameter, or for a part of one.
type Setting struct {
	Name      string
	reference uint8
	form      form
	mask      uint8
	bits      []string // from the lowest up
}

// The settings that are more than a parameter.
const (
	AddressSetting = "ADDRESS"
	PromptSetting  = "PROMPT"
)

var settings = []Setting{
	{Name: AddressSetting, form: address},
	{"BREAK", x3.BreakAction, sum, 0xFF, []string{"INTERRUPT", "RESET", "SEND", "ESCAPE", "DISCARD"}},
	{"CHARKILL", x3.CharacterDelete, character, 0xFF, nil},
	{"CRDELAY", x3.ReturnPadding, number, 0xFF, nil},
	{"DISCARD", x3.DiscardOutput, switched, 1, nil},
	{"ECHO", x3.Echo, switched, 1, nil},
	{"EDITING", x3.Editing, switched, 1, nil},
	{"ESCAPE", x3.Escape, character, 0xFF, nil},
	{"LFDELAY", x3.LineFeedPadding, number, 0xFF, nil},
	{"LFINSERT", x3.LineFeedInsertion, sum, 0xFF, []string{"RECEIVE", "SEND", "ECHO"}},
	{"LINEFOLD", x3.LineFolding, number, 0xFF, nil},
	{"LINEKILL", x3.LineDelete, character, 0xFF, nil},
	{"NOTIFY", x3.ServiceSignals, switched, x3.Notify, nil},
	{PromptSetting, x3.ServiceSignals, switched, x3.Prompt, nil},
	{"SEND", x3.Forwarding, sum, 0xFF, []string{"ALPHANUMERIC", "CR", "ESC", "DEL", "ETX", "LF", "OTHER"}},
	{Name: "SPEED", form: speed},
}

var controlNames = strings.Fields(`NUL SOH STX ETX EOT ENQ ACK BEL BS HT LF VT FF CR SO SI
	DLE DC1 DC2 DC3 DC4 NAK SYN ETB CAN EM SUB ESC FS GS RS US`)

func (s Setting) choices() string {
	switch {
	case s.Name == PromptSetting:
		return `ON ["character"] | OFF`
	case s.form == sum:
		return "NONE, or any of (" + strings.Join(s.bits, ", ") + ")"
	case s.reference == x3.Escape:
		return `DLE, NONE or a quoted character, as "~"`
	}
	return [...]string{
		switched: "ON | OFF", number: "NONE, or a number up to 255", character: `a name such as BS, or a quoted character, as "#"`,
		address: "digits", speed: "only shown",
	}[s.form]
}

// Show returns the setting's value as SET takes it, given the parameters.
func (s Setting) Show(p *x3.Parameters) string {
	value := p[s.reference] & s.mask
	switch {
	case s.form == speed:
		return "9600 BPS"
	case s.form == switched && value == 0:
		return "OFF"
	case s.form == switched:
		return "ON"
	case value == 0:
		return "NONE"
	case s.form == number:
		return strconv.Itoa(int(value))
	case s.form == sum:
		var names []string
		for bit, name := range s.bits {
			if value>>bit&1 != 0 {
				names = append(names, name)
			}
		}
		return "(" + strings.Join(names, ", ") + ")"
	case s.reference == x3.Escape && value == 1:
		return "DLE"
	case value == x3.DEL:
		return "DEL"
	case value < ' ':
		return controlNames[value]
	}
	return `"` + strings.ReplaceAll(string(rune(value)), `"`, `""`) + `"`
}

// Change is a setting and its new value.
type Change struct {
	Setting
	value uint8
	// Text is the address, or the prompt if one is given.
	Text string
}

// Apply returns the parameter that results from the change.
func (c Change) Apply(p *x3.Parameters) x29.Parameter {
	return x29.Parameter{Reference: c.reference, Value: p[c.reference]&^c.mask | c.value}
}

func findSetting(name string) (Setting, error) {
	name = strings.ToUpper(name)
	var known []string
	for _, s := range settings {
		if s.Name == name {
			return s, nil
		}
		known = append(known, s.Name)
	}
	return Setting{}, fmt.Errorf("%q is not a parameter that HELP SET lists%s", name, oim.Suggestion(name, known))
}

func parseShow(c *Command, operands string) error {
	if operands == "" || strings.EqualFold(operands, "ALL") {
		c.Settings = settings
		return nil
	}
	for name := range strings.FieldsSeq(strings.ReplaceAll(operands, ",", " ")) {
		s, err := findSetting(name)
		if err != nil {
			return err
		}
		c.Settings = append(c.Settings, s)
	}
	return nil
}

func parseChanges(c *Command, operands string) error {
	items, err := split(operands, ',')
	for _, item := range items {
		name, text := cutWord(item)
		s, err := findSetting(name)
		if err != nil {
			return err
		}
		change := Change{Setting: s}
		if !change.parse(strings.TrimSpace(strings.TrimPrefix(text, "="))) {
			return fmt.Errorf("%s is %s", s.Name, s.choices())
		}
		c.Changes = append(c.Changes, change)
	}
	return err
}

func (c *Change) parse(text string) (valid bool) {
	word := strings.ToUpper(text)
	switch {
	case c.form == speed:
		return false
	case c.form == address:
		selection, err := ParseSelection(text)
		c.Text = selection.Address
		return err == nil && addressBlock.FindString(text) == text
	case c.form == switched:
		word, rest := cutWord(text)
		if strings.EqualFold(word, "ON") {
			c.value, c.Text = c.mask, oim.Unquote(rest)
			return rest == "" || c.Name == PromptSetting && len(c.Text) == 1 && !x3.IsControl(c.Text[0])
		}
		return strings.EqualFold(text, "OFF")
	case word == "NONE":
		return true
	case c.form == number:
		value, err := strconv.ParseUint(text, 10, 8)
		c.value = uint8(value)
		return err == nil
	case c.form == sum:
		for name := range strings.FieldsFuncSeq(word, func(r rune) bool { return strings.ContainsRune("(), ", r) }) {
			bit := slices.Index(c.bits, name)
			if bit < 0 {
				return false
			}
			c.value |= 1 << bit
		}
		return c.value != 0
	}
	c.value, valid = parseCharacter(text)
	if c.reference == x3.Escape && c.value == x3.DLE {
		c.value = 1
		return true
	}
	return valid && (c.reference != x3.Escape || !x3.IsControl(c.value))
}

func parseCharacter(text string) (uint8, bool) {
	name, literal := strings.ToUpper(text), oim.Unquote(text)
	switch code := slices.Index(controlNames, name); {
	case code >= 0:
		return uint8(code), true
	case name == "DEL":
		return x3.DEL, true
	case name == "CANCEL":
		return x3.CAN, true
	case len(literal) == 1 && literal[0] < x3.DEL:
		return literal[0], true
	}
	return 0, false
}
