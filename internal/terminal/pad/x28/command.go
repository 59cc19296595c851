// Package x28 parses a PAD's commands: those of X.28, and those of X3PAD.
package x28

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode"

	"github.com/openbna/bna/internal/language/oim"
	"github.com/openbna/bna/internal/language/textfile"
	"github.com/openbna/bna/internal/wire/packet"
	"github.com/openbna/bna/internal/wire/x29"
	"github.com/openbna/bna/internal/wire/x3"
)

// MaxLine is the most bytes in a line of commands.
const MaxLine = 1024

// Verb names a command.
type Verb string

// The commands. SetNamed is X3PAD's SET, and is spelled like X.28's.
const (
	Call       Verb = "CALL"
	Listen     Verb = "LISTEN"
	Clr        Verb = "CLR"
	Clear      Verb = "CLEAR"
	Invite     Verb = "ICLR"
	Stat       Verb = "STAT"
	Status     Verb = "STATUS"
	Read       Verb = "PAR?"
	Set        Verb = "SET"
	SetAndRead Verb = "SET?"
	RemoteRead Verb = "RPAR?"
	RemoteSet  Verb = "RSET?"
	Profile    Verb = "PROF"
	Reset      Verb = "RESET"
	Interrupt  Verb = "INT"
	Break      Verb = "BREAK"
	SetNamed   Verb = "SET name"
	Show       Verb = "SHOW"
	Resume     Verb = "RESUME"
	Send       Verb = "SEND"
	Receive    Verb = "RECEIVE"
	Log        Verb = "LOG"
	Out        Verb = "OUT"
	Obey       Verb = "OBEY"
	Volume     Verb = "VOLUME"
	Env        Verb = "ENV"
	Fix        Verb = "FC"
	Help       Verb = "HELP"
	Exit       Verb = "EXIT"
)

// Command is one parsed command.
type Command struct {
	Verb       Verb
	Selection  Selection       // of CALL; LISTEN has only ReverseCharging
	Parameters []x29.Parameter // of the X.28 commands about parameters
	Profile    x3.Parameters
	Changes    []Change  // of X3PAD's SET
	Settings   []Setting // of SHOW
	// Text is a file, a folder, a subaddress or a topic. LOG STOP and RECEIVE
	// STOP have none.
	Text string
}

// Returns reports whether the PAD goes back to the call after the command, as it
// does after X.28's. X3PAD's wait for RESUME.
func (c Command) Returns() bool {
	switch c.Verb {
	case Stat, Read, Set, SetAndRead, RemoteRead, RemoteSet, Profile, Reset, Interrupt, Invite, Break, Resume:
		return true
	}
	return false
}

// NeedsUser reports whether a command is only for a known user of the node, because it
// reaches files or takes other people's calls.
func (v Verb) NeedsUser() bool {
	switch v {
	case Send, Receive, Log, Out, Obey, Volume, Env, Listen:
		return true
	}
	return false
}

type syntax struct {
	verb           Verb
	operands, help string
	parse          func(c *Command, operands string) error // nil: there are none
}

var syntaxes = []syntax{
	{Call, "[facilities-]address[Ddata]", "Place a call. The word CALL may be left out.", parseCall},
	{Listen, "[R-]subaddress", "Wait for a call. R- accepts reverse charging.", parseListen},
	{Clr, "", "Clear the call.", nil},
	{Clear, "", "Clear the call, and show its figures.", nil},
	{Invite, "", "Invite the other end to clear.", nil},
	{Resume, "", "Go back to the call, as an empty line does.", nil},
	{Break, "", "Act as the break key, by parameter 7.", nil},
	{Interrupt, "", "Send an interrupt.", nil},
	{Reset, "", "Reset the call.", nil},
	{Stat, "", "Say FREE or ENGAGED.", nil},
	{Status, "", "Show the call, or how the last one ended.", nil},
	{Read, "[n, ...]", "Read X.3 parameters.", parseReferences},
	{Set, "n:value, ... | name value, ...", "Set parameters. HELP SET lists the names.", parseSet},
	{SetAndRead, "n:value, ...", "Set parameters and read them.", parseValues},
	{Show, "[name, ...]", "Show parameters by name.", parseShow},
	{Profile, "0 | 90 | 91", "Take the default, simple or transparent profile.", parseProfile},
	{RemoteRead, "[n, ...]", "Read the other PAD's parameters.", parseReferences},
	{RemoteSet, "n:value, ...", "Set the other PAD's parameters.", parseValues},
	{Send, "[file]", "Send a file as data.", parseText},
	{Receive, "TO file | STOP", "Add what arrives to a file, byte for byte.", parseCopy},
	{Log, "TO file | STOP", "Add what the terminal shows to a file, as plain text.", parseCopy},
	{Out, "[file]", "Send the output to a file, or to the terminal again.", parseText},
	{Obey, "file", "Take commands and data from a file.", parseFile},
	{Volume, "[folder]", "Choose the folder that files are named from.", parseText},
	{Env, "", "Show the files in use, and the folder.", nil},
	{Fix, "", "Edit the last line of commands.", nil},
	{Help, "[command]", "Show the commands.", parseText},
	{Exit, "", "Clear the call and end.", nil},
}

var synonyms = map[Verb]Verb{"CON": Call, "PAR": Read, "RPAR": RemoteRead, "RSET": RemoteSet, "PROFILE": Profile, "QUIT": Exit, "?": Help}

func lookUp(word string) (syntax, error) {
	verb := Verb(strings.ToUpper(word))
	var known []string
	for _, s := range syntaxes {
		if s.verb == verb || s.verb == synonyms[verb] {
			return s, nil
		}
		known = append(known, string(s.verb))
	}
	return syntax{}, fmt.Errorf("%q is neither a command nor an address%s", word, oim.Suggestion(string(verb), known))
}

// Parse returns the commands of a line. Semicolons part them, and ! or % at the
// start of a word begins a comment. An empty line means RESUME.
func Parse(line string) ([]Command, error) {
	if len(line) > MaxLine {
		return nil, fmt.Errorf("a line of commands has at most %d bytes", MaxLine)
	}
	if line = strings.Map(textfile.PlainRune, line); strings.TrimSpace(line) == "" {
		return []Command{{Verb: Resume}}, nil
	}
	texts, err := split(line, ';')
	var commands []Command
	for _, text := range texts {
		command, err := parseCommand(text)
		if err != nil {
			return nil, err
		}
		commands = append(commands, command)
	}
	return commands, err
}

// split cuts text at each separator outside quotes and parentheses, and leaves
// out comments and empty parts.
func split(text string, separator byte) (parts []string, err error) {
	start, depth, quoted := 0, 0, false
	add := func(end int) {
		if part := strings.TrimSpace(text[start:end]); part != "" {
			parts = append(parts, part)
		}
		start = end + 1
	}
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case c == '"':
			quoted = !quoted
		case quoted:
		case (c == '!' || c == '%') && (i == start || text[i-1] == ' '):
			text = text[:i]
		case c == '(':
			depth++
		case c == ')':
			depth--
		case c == separator && depth <= 0:
			add(i)
		}
	}
	if quoted {
		return nil, errors.New("a quotation mark is not closed")
	}
	add(len(text))
	return parts, nil
}

// cutWord parts the leading letters from the rest. X.28 needs no blank there.
func cutWord(text string) (word, rest string) {
	rest = strings.TrimLeftFunc(text, unicode.IsLetter)
	rest = strings.TrimPrefix(rest, "?")
	return text[:len(text)-len(rest)], strings.TrimSpace(rest)
}

func parseCommand(text string) (Command, error) {
	word, operands := cutWord(text)
	s, err := lookUp(word)
	if err != nil && (word == "" || facilityBlock.MatchString(text)) {
		s, _ = lookUp(string(Call))
		operands = text
	} else if err != nil {
		return Command{}, err
	}
	c := Command{Verb: s.verb}
	if s.parse != nil {
		return c, s.parse(&c, operands)
	}
	if operands != "" {
		return c, fmt.Errorf("%s takes nothing after it", s.verb)
	}
	return c, nil
}

func parseCall(c *Command, operands string) (err error) {
	c.Selection, err = ParseSelection(operands)
	return err
}

func parseListen(c *Command, operands string) error {
	c.Text, c.Selection.Options.ReverseCharging = strings.CutPrefix(strings.ToUpper(operands), "R-")
	return packet.CheckAddress(c.Text)
}

func parseText(c *Command, operands string) error {
	c.Text = oim.Unquote(operands)
	return nil
}

func parseFile(c *Command, operands string) error {
	if c.Text = oim.Unquote(operands); c.Text == "" {
		return fmt.Errorf("%s needs a file", c.Verb)
	}
	return nil
}

func parseCopy(c *Command, operands string) error {
	word, file, _ := strings.Cut(operands, " ")
	switch {
	case strings.EqualFold(operands, "STOP"):
		return nil
	case strings.EqualFold(word, "TO"):
		return parseFile(c, strings.TrimSpace(file))
	}
	return fmt.Errorf("say %s TO file, or %[1]s STOP", c.Verb)
}

func parseProfile(c *Command, operands string) (err error) {
	c.Profile, err = ParseProfile(operands)
	return err
}

// ParseProfile returns the profile with a number.
func ParseProfile(text string) (x3.Parameters, error) {
	number, err := strconv.Atoi(text)
	if profile, known := x3.Profile(number); err == nil && known {
		return profile, nil
	}
	return x3.Parameters{}, errors.New("the profiles are 0 (the default), 90 (simple) and 91 (transparent)")
}

func parseSet(c *Command, operands string) error {
	if word, _ := cutWord(operands); word == "" {
		return parseValues(c, operands)
	}
	c.Verb = SetNamed
	return parseChanges(c, operands)
}

func parseReferences(c *Command, operands string) (err error) {
	c.Parameters, err = parseParameters(operands, false)
	return err
}

func parseValues(c *Command, operands string) (err error) {
	c.Parameters, err = ParseValues(operands)
	return err
}

// ParseValues reads a list such as 2:0, 3:126.
func ParseValues(text string) ([]x29.Parameter, error) {
	parameters, err := parseParameters(text, true)
	if err == nil && len(parameters) == 0 {
		return nil, errors.New("name the parameters and their values, as 2:0, 3:126")
	}
	return parameters, err
}

func parseParameters(text string, valued bool) ([]x29.Parameter, error) {
	items := strings.Fields(strings.NewReplacer(",", " ", " : ", ":", ": ", ":", " :", ":").Replace(text))
	if most := (x29.MaxLength - 1) / 2; len(items) > most {
		return nil, fmt.Errorf("a list has at most %d parameters", most)
	}
	var parameters []x29.Parameter
	for _, item := range items {
		referenceText, valueText, hasValue := strings.Cut(item, ":")
		reference, err := strconv.ParseUint(referenceText, 10, 7)
		value, valueErr := strconv.ParseUint(valueText, 10, 8)
		switch {
		case valued && (err != nil || valueErr != nil):
			return nil, fmt.Errorf("%q is not a parameter's number and a value up to 255, as 3:126", item)
		case !valued && (err != nil || hasValue):
			return nil, fmt.Errorf("%q is not a parameter's number", item)
		}
		parameters = append(parameters, x29.Parameter{Reference: uint8(reference), Value: uint8(value)})
	}
	return parameters, nil
}

// Describe returns the lines that HELP shows for a command, or for them all. For a
// guest, the list leaves out those that need a user.
func Describe(topic string, guest bool) ([]string, error) {
	line := func(s syntax) string { return fmt.Sprintf("%-35s %s", string(s.verb)+" "+s.operands, s.help) }
	var lines []string
	if topic == "" {
		for _, s := range syntaxes {
			if !guest || !s.verb.NeedsUser() {
				lines = append(lines, line(s))
			}
		}
		return lines, nil
	}
	s, err := lookUp(topic)
	if err != nil {
		return nil, err
	}
	lines = append(lines, line(s))
	switch s.verb {
	case Call:
		lines = append(lines, selectionHelp...)
	case Set, Show:
		for _, setting := range settings {
			lines = append(lines, fmt.Sprintf("  %-9s %s", setting.Name, setting.choices()))
		}
	}
	return lines, nil
}

// StartingParameters returns a profile, by its number, with a list of changes, which may be empty.
func StartingParameters(profile, changes string) (x3.Parameters, error) {
	parameters, err := ParseProfile(profile)
	if err != nil || changes == "" {
		return parameters, err
	}
	list, err := ParseValues(changes)
	for _, p := range parameters.Set(list, x3.Check) {
		if p.Refused() {
			return parameters, fmt.Errorf("parameter %v", p)
		}
	}
	return parameters, err
}
