package nsm

import (
	"flag"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/feature/command"
)

var update = flag.Bool("update", false, "rewrite docs/reference/commands.md")

const referenceHead = `# Command reference

Generated from the command table by ` + "`go test ./internal/nsm -run Reference -update`" + `. ` + "`HELP`" + ` shows the same text.
[Operations](operations.md) describes the language, the classes and the phases.

Brackets mark what is optional, and a bar separates choices. A command that sets something shows the setting
when it is given alone; that form needs only the INQUIRY class, and works in any phase.
`

func TestTheReferenceIsCurrent(t *testing.T) {
	const path = "../../docs/reference/commands.md"
	want := reference(t)
	if *update {
		if err := os.WriteFile(path, []byte(want), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	if got, err := os.ReadFile(path); err != nil || string(got) != want {
		t.Errorf("%s is out of date (%v); run go test ./internal/nsm -run Reference -update", path, err)
	}
}

func reference(t *testing.T) string {
	var out, attributes strings.Builder
	out.WriteString(referenceHead)
	all, _ := commandTable().help("")
	class, described, firstUnder := "", map[string]bool{}, map[string]string{}
	for _, summary := range all.Commands {
		one, err := commandTable().help(summary.Name)
		if err != nil || len(one.Commands) != 1 || one.Commands[0].Name != summary.Name {
			t.Fatalf("HELP %s: %v, %v", summary.Name, one, err)
		}
		c := one.Commands[0]
		if c.Help == "" || len(c.Phases) == 0 {
			t.Errorf("%s lacks help or phases", c.Name)
		}
		if c.CommandClass != class {
			class = c.CommandClass
			fmt.Fprintf(&out, "\n## Class %s\n\n| Command | Phases | What it does |\n| --- | --- | --- |\n", class)
		}
		help := c.Help
		if len(c.Aliases) > 0 {
			help += " Also `" + strings.Join(c.Aliases, "`, `") + "`."
		}
		if len(c.Attributes) > 0 {
			owner := strings.TrimPrefix(strings.TrimPrefix(strings.Replace(c.Name, "PROFILE", "STATION", 1), "ADD "), "MODIFY ")
			help += " " + link("Attributes", owner) + "."
			if !described[owner] && !strings.HasSuffix(c.Name, "PROFILE") {
				described[owner] = true
				fmt.Fprintf(&attributes, "\n### %s\n\n%s", owner, attributeTable(t, c, owner, firstUnder))
			}
		}
		out.WriteString(markdownRow("`"+c.Usage+"`", phasesInWords(c.Phases), help))
	}
	out.WriteString("\n## Attributes\n" + attributes.String())

	out.WriteString("\n## Kinds of report\n\n| Kind | Logged from | Consoles show it by default | Visible to |\n| --- | --- | --- | --- |\n")
	for _, kind := range reportKinds() {
		shown := "yes"
		if slices.Contains(config.New("").Muted, kindName(kind)) {
			shown = "no"
		}
		out.WriteString(markdownRow(kindName(kind), string(loggedFrom(kind)), shown, string(audienceOf(kind))))
	}
	return out.String()
}

func link(text, heading string) string {
	return fmt.Sprintf("[%s](#%s)", text, strings.ToLower(strings.ReplaceAll(heading, " ", "-")))
}

// attributeTable only names an attribute whose row stands under an earlier heading.
func attributeTable(t *testing.T, c *api.CommandHelp, owner string, firstUnder map[string]string) string {
	var text string
	repeated := map[string][]string{}
	for _, a := range c.Attributes {
		if a.Help == "" {
			t.Errorf("%s of %s lacks help", a.Name, c.Name)
		}
		values := a.Values
		if a.Default != "" {
			values += "; by default " + a.Default
		}
		row := markdownRow(strings.Join(append([]string{a.Name}, a.Aliases...), ", "), values, a.Help)
		if earlier, ok := firstUnder[row]; ok {
			repeated[earlier] = append(repeated[earlier], a.Name)
		} else {
			firstUnder[row], text = owner, text+row
		}
	}
	var parts []string
	if text != "" {
		parts = append(parts, "| Attribute | Value | Meaning |\n| --- | --- | --- |\n"+text)
	}
	for _, earlier := range slices.Sorted(maps.Keys(repeated)) {
		parts = append(parts, fmt.Sprintf("As for %s: %s.\n", link(earlier, earlier), strings.Join(repeated[earlier], ", ")))
	}
	return strings.Join(parts, "\n")
}

func phasesInWords(list []api.Phase) string {
	var set command.Phases
	for _, phase := range list {
		set |= 1 << phase
	}
	if set == command.AnyPhase {
		return "any"
	}
	return strings.ToLower(set.String())
}

func markdownRow(cells ...string) string {
	for i := range cells {
		cells[i] = strings.ReplaceAll(cells[i], "|", `\|`)
	}
	return "| " + strings.Join(cells, " | ") + " |\n"
}
