package nsm

import (
	"fmt"
	"slices"
	"strings"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/auth/guard"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/feature/command"
	"github.com/openbna/bna/internal/language/oim"
	"github.com/openbna/bna/internal/wire"
)

// MaxPrograms is the most ports that PROGRAM may offer at once.
const MaxPrograms = 64

func programCommands() []command.Command {
	attributes := oim.AttributesOf(config.Program{})
	return []command.Command{{
		Syntax: oim.Syntax{Name: "PROGRAMAGENTSECURITY", Operands: "[= PUBLIC|PRIVATE usercode|GUARDED file]",
			Help: "Say who may open the ports of PROGRAM; by default PUBLIC. Only root and the daemon's account may name a guard file."},
		Class: config.AttributeEntry, Phases: command.AnyPhase, Parse: parseProgramSecurity,
		Write: func(c *config.Node) []string {
			if c.ProgramSecurity.Type == config.PublicPort {
				return nil
			}
			return []string{"PROGRAMAGENTSECURITY = " + formatProgramSecurity(c)}
		},
	}, {
		Syntax: oim.Syntax{Name: "PROGRAM", Operands: "[title [(attributes)|OFF]]", Attributes: attributes,
			Help: "Offer a port on which programs enter commands, each with the classes of its own usercode. OFF withdraws it and ends its agents."},
		Class: config.Operation, Phases: command.AnyPhase,
		Parse: func(p *oim.Parser) command.Action { return parseProgram(p, attributes) },
		Write: func(c *config.Node) (lines []string) {
			for _, title := range sortedKeys(c.Programs) {
				lines = append(lines, command.WithSettings("PROGRAM "+oim.QuoteName(title), oim.Changed(attributes, c.Programs[title])))
			}
			return lines
		},
	}}
}

func formatProgramSecurity(c *config.Node) string {
	switch s := c.ProgramSecurity; s.Type {
	case config.PrivatePort:
		return "PRIVATE " + oim.QuoteName(s.Usercode)
	case config.GuardedPort:
		return "GUARDED " + oim.Quote(s.Guard)
	}
	return "PUBLIC"
}

func parseProgramSecurity(p *oim.Parser) command.Action {
	if !p.Punctuation('=') && !p.More() {
		return command.ShowingOne("PROGRAMAGENTSECURITY", formatProgramSecurity)
	}
	security := config.ProgramSecurity{Type: config.PortSecurity(p.OneOf(command.Keywords(config.PublicPort.Choices())...))}
	switch security.Type {
	case config.PrivatePort:
		security.Usercode = p.Name("a usercode")
	case config.GuardedPort:
		security.Guard = p.Path("a guard file")
	}
	return command.Action{Change: func(d *command.Draft) error {
		if security.Guard != "" {
			if !d.Caller.Privileged {
				return denied("only root and the daemon's account may name a file for the daemon to read")
			}
			d.WillRead(security.Guard)
			if _, err := guard.Load(security.Guard); err != nil {
				return err
			}
			d.Warnings = slices.Concat(d.Warnings, guard.Warnings(security.Guard))
		}
		d.Config.ProgramSecurity = security
		d.Message = "PROGRAMAGENTSECURITY is " + formatProgramSecurity(d.Config) + "."
		return nil
	}}
}

func parseProgram(p *oim.Parser, attributes []oim.Attribute) command.Action {
	if !p.Optional(command.AProgram) {
		return command.Showing(func(c *config.Node) (values []*api.AttributeValue) {
			for _, title := range sortedKeys(c.Programs) {
				value := strings.TrimSuffix("ON, "+oim.Changed(attributes, c.Programs[title]).String(), ", ")
				values = append(values, &api.AttributeValue{Name: title, Value: value})
			}
			return values
		})
	}
	title := p.Name(command.AProgram)
	if p.Keyword("ON", "OFF") == "OFF" {
		return command.Action{Change: func(d *command.Draft) error {
			if _, offered := d.Config.Programs[title]; !offered {
				return fmt.Errorf("PROGRAM %s is not offered", title)
			}
			delete(d.Config.Programs, title)
			d.Message = fmt.Sprintf("PROGRAM %s is withdrawn.", title)
			return nil
		}}
	}
	settings := p.Settings(attributes)
	return command.Action{Change: func(d *command.Draft) error {
		var program config.Program
		if err := oim.Apply(&program, settings); err != nil {
			return err
		}
		if err := wire.CheckName(program.Host); program.Host != "" && err != nil {
			return fmt.Errorf("HOST %w", err)
		}
		if d.Config.Programs[title] = program; len(d.Config.Programs) > MaxPrograms {
			return fmt.Errorf("PROGRAM offers at most %d ports", MaxPrograms)
		}
		d.Message = fmt.Sprintf("PROGRAM %s is offered, under the usercode SYSTEM.", title)
		return nil
	}}
}
