package nsm

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/feature/command"
	"github.com/openbna/bna/internal/language/oim"
	"github.com/openbna/bna/internal/wire"
)

// nodeCommands keep what is configured about other nodes and their hosts.
func nodeCommands() []command.Command {
	declare := func(name, operands, help string, parse func(*oim.Parser) command.Action) command.Command {
		return command.Command{Syntax: oim.Syntax{Name: name, Operands: operands, Help: help}, Class: config.Configuration, Phases: command.AfterNetPlus, Parse: parse}
	}
	key := oim.AttributesOf(config.HostAttributes{})
	addHost := declare("ADD HOST", "name #address [(attributes)]", "List a host and its node, for validation, to pin its key, and so that commands can name it.", parseHost(key, false))
	modifyHost := declare("MODIFY HOST", "name [#address] [(attributes)]",
		"Give a listed host another node or key. Its key goes with it; connections and passwords stay with the old address.", parseHost(key, true))
	addHost.Attributes, modifyHost.Attributes = key, key
	addHost.Write = writeHosts
	addNode := declare("ADD NODE", "#address", "List a node that frames may be routed to under VALIDATE = ALL, without admitting its host.", parseAddNode)
	addNode.Write = writeEach(func(c *config.Node) map[wire.NodeAddress]struct{} { return c.Nodes },
		func(_ *config.Node, node wire.NodeAddress) string { return fmt.Sprintf("ADD NODE #%d", node) })

	resistance := oim.AttributesOf(neighborAttributes{})
	addNeighbor := declare("ADD NEIGHBOR", "neighbor (attributes)", "Set the resistance of the link to a neighbor, in place of the one that its speed gives.", parseNeighbor(resistance, false))
	addNeighbor.Write = writeEach(func(c *config.Node) map[wire.NodeAddress]uint16 { return c.Resistances },
		func(c *config.Node, node wire.NodeAddress) string {
			return fmt.Sprintf("ADD NEIGHBOR %s (RESISTANCE=%d)", formatNode(c, node), c.Resistances[node])
		})
	modifyNeighbor := declare("MODIFY NEIGHBOR", "neighbor (attributes)", "Set or change the resistance of the link to a neighbor.", parseNeighbor(resistance, true))
	addNeighbor.Attributes, modifyNeighbor.Attributes = resistance, resistance

	return []command.Command{
		addHost,
		modifyHost,
		declare("DELETE HOST", "host", "Undo ADD HOST. Connections and passwords stay, by address.", parseDeleteHost),
		addNode,
		declare("MODIFY NODE", "#address #address", "List the second node in place of the first.", parseModifyNode),
		declare("DELETE NODE", "#address", "Undo ADD NODE.",
			parseDeleteEntry("NODE", func(c *config.Node) map[wire.NodeAddress]struct{} { return c.Nodes })),
		addNeighbor, modifyNeighbor,
		declare("DELETE NEIGHBOR", "neighbor", "Let the link's speed give its resistance again.",
			parseDeleteEntry("NEIGHBOR", func(c *config.Node) map[wire.NodeAddress]uint16 { return c.Resistances })),
		passwordCommand(),
	}
}

// formatNode writes a node by its host's name, if it has one that reads back.
func formatNode(c *config.Node, node wire.NodeAddress) string {
	if host := c.Hosts.At(node).Name; host != "" && node != c.Address {
		return oim.QuoteName(host)
	}
	return fmt.Sprintf("#%d", node)
}

func writeEach[V any](table func(*config.Node) map[wire.NodeAddress]V, line func(*config.Node, wire.NodeAddress) string) func(*config.Node) []string {
	return func(c *config.Node) (lines []string) {
		for _, node := range slices.Sorted(maps.Keys(table(c))) {
			lines = append(lines, line(c, node))
		}
		return lines
	}
}

func parseDeleteEntry[V any](kind string, table func(*config.Node) map[wire.NodeAddress]V) func(*oim.Parser) command.Action {
	return func(p *oim.Parser) command.Action {
		name := p.Node()
		return command.Action{Change: func(d *command.Draft) error {
			node, _ := d.Address(name)
			if _, listed := table(d.Config)[node]; !listed {
				return fmt.Errorf("there was no ADD %s for %s", kind, name)
			}
			delete(table(d.Config), node)
			d.Message = fmt.Sprintf("%s %s deleted.", kind, name)
			return nil
		}}
	}
}

func writeHosts(c *config.Node) (lines []string) {
	for _, node := range c.Hosts.Nodes() {
		host := c.Hosts.At(node)
		line := fmt.Sprintf("ADD HOST %s #%d", oim.QuoteName(host.Name), node)
		if host.Pinned() {
			line += fmt.Sprintf(" (KEY=%s)", oim.Quote(host.Key.String()))
		}
		lines = append(lines, line)
	}
	return lines
}

func parseDeleteHost(p *oim.Parser) command.Action {
	name := p.Node()
	return command.Action{Change: func(d *command.Draft) error {
		node, _ := d.Address(name)
		if !d.Config.Hosts.Has(node) {
			return fmt.Errorf("there was no ADD HOST for %s", name)
		}
		d.Config.Hosts.Delete(node)
		d.Message = fmt.Sprintf("HOST %s deleted.", name)
		return nil
	}}
}

func parseHost(attributes []oim.Attribute, modify bool) func(*oim.Parser) command.Action {
	return func(p *oim.Parser) command.Action {
		name := p.Name(command.AHost)
		p.Punctuation('=')
		var node wire.NodeAddress
		if !modify || p.Punctuation('#') || p.NumberIsNext() {
			node = p.Address()
		}
		settings := p.Settings(attributes)
		return command.Action{Defines: name, Change: func(d *command.Draft) error { return listHost(d, name, node, settings, modify) }}
	}
}

// listHost adds or modifies a host. A node of 0 is the one that it has.
func listHost(d *command.Draft, name string, node wire.NodeAddress, settings oim.Settings, modify bool) error {
	hosts := &d.Config.Hosts
	old, listed := hosts.Address(name)
	node = cmp.Or(node, old)
	switch {
	case modify && !listed:
		return fmt.Errorf("there was no ADD HOST for %s", name)
	case !modify && listed:
		return fmt.Errorf("HOST %s is already listed, as #%d; MODIFY HOST changes it", name, old)
	case hosts.Has(node) && node != old:
		return fmt.Errorf("#%d is already the node of host %s", node, hosts.At(node).Name)
	}
	given := config.HostAttributes{Key: hosts.At(old).Key}
	hosts.Delete(old)
	if err := errors.Join(oim.Apply(&given, settings), command.Room("HOST", hosts.Len())); err != nil {
		return err
	}
	hosts.Put(node, config.Host{Name: name, Key: given.Key})
	d.Message = fmt.Sprintf("HOST %s is #%d.", name, node)
	if hosts.At(node).Pinned() {
		d.Message = fmt.Sprintf("HOST %s is #%d, and its key is pinned.", name, node)
	}
	return nil
}

func parseAddNode(p *oim.Parser) command.Action {
	node := p.Address()
	return command.Action{Change: func(d *command.Draft) error { return addNode(d, node) }}
}

func parseModifyNode(p *oim.Parser) command.Action {
	old := p.Address()
	p.Punctuation('=')
	node := p.Address()
	return command.Action{Change: func(d *command.Draft) error {
		if _, listed := d.Config.Nodes[old]; !listed {
			return fmt.Errorf("there was no ADD NODE for #%d", old)
		}
		delete(d.Config.Nodes, old)
		return addNode(d, node)
	}}
}

func addNode(d *command.Draft, node wire.NodeAddress) error {
	if _, listed := d.Config.Nodes[node]; listed {
		return fmt.Errorf("NODE #%d is already listed", node)
	}
	if err := command.Room("NODE", len(d.Config.Nodes)); err != nil {
		return err
	}
	d.Config.Nodes[node], d.Message = struct{}{}, fmt.Sprintf("NODE #%d added.", node)
	return nil
}

type neighborAttributes struct {
	Resistance uint16 `oim:"RESISTANCE,RESISTANCEFACTOR,RF" range:"1..65534" help:"This end's resistance for the link. The larger of the two ends' values is used."`
}

func parseNeighbor(attributes []oim.Attribute, modify bool) func(*oim.Parser) command.Action {
	return func(p *oim.Parser) command.Action {
		name, settings := p.Node(), command.ParseSomeSettings(p, attributes)
		return command.Action{Change: func(d *command.Draft) error {
			var given neighborAttributes
			node, err := d.OtherAddress(name)
			if err := errors.Join(err, oim.Apply(&given, settings)); err != nil {
				return err
			}
			if _, exists := d.Config.Resistances[node]; exists && !modify {
				return fmt.Errorf("NEIGHBOR %s already has a resistance; MODIFY NEIGHBOR changes it", name)
			}
			d.Message = fmt.Sprintf("NEIGHBOR %s has %s.", name, settings)
			return command.Put("NEIGHBOR", d.Config.Resistances, node, given.Resistance)
		}}
	}
}

// leftOut starts the comment that CONFIG writes in place of a command that is all secret.
const leftOut = "% Left out: "

func passwordCommand() command.Command {
	attributes := oim.AttributesOf(config.Password{})
	return command.Command{
		Syntax: oim.Syntax{Name: "PASSWORD", Operands: "host|#address (attributes)|NONE", Attributes: attributes,
			Help: "Set the passwords, of up to 17 characters, that the station level and the port level exchange with another node. They apply from its next greeting."},
		Class: config.Configuration, Phases: command.AnyPhase,
		Parse: func(p *oim.Parser) command.Action {
			name := p.Node()
			var settings oim.Settings
			if p.Keyword("NONE") == "" {
				settings = command.ParseSomeSettings(p, attributes)
			}
			return command.Action{Change: func(d *command.Draft) error {
				node, err := d.OtherAddress(name)
				if err != nil {
					return err
				}
				password := d.Config.Passwords[node]
				if settings == nil {
					password = config.Password{}
				}
				if err := oim.Apply(&password, settings); err != nil {
					return err
				}
				d.Message = fmt.Sprintf("PASSWORD for %s changed.", name)
				return command.Put("PASSWORD", d.Config.Passwords, node, password)
			}}
		},
		Write: writeEach(func(c *config.Node) map[wire.NodeAddress]config.Password { return c.Passwords },
			func(c *config.Node, node wire.NodeAddress) string {
				return leftOut + "PASSWORD " + formatNode(c, node)
			}),
	}
}
