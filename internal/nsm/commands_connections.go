package nsm

import (
	"errors"
	"fmt"
	"slices"

	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/feature/command"
	"github.com/openbna/bna/internal/language/oim"
	"github.com/openbna/bna/internal/wire"
)

// connectionName picks out connections. Only the neighbor is needed.
type connectionName struct {
	direction config.Direction
	neighbor  oim.NodeName
	by        string
}

func parseConnectionName(p *oim.Parser, whole bool) (name connectionName) {
	directions := command.Keywords(name.direction.Choices())
	if whole {
		name.direction = config.Direction(p.OneOf(directions...))
	} else {
		name.direction = config.Direction(p.Keyword(directions...))
	}
	p.Keyword("WITH", "TO", "FROM")
	name.neighbor = p.Node()
	if p.Keyword("BY") != "" {
		name.by = p.Name(command.AStationOrEnsemble)
	} else if whole {
		p.Expected("BY and a station or an ensemble")
	}
	return name
}

// find returns the indexes of the connections that the name fits.
func (name connectionName) find(d *command.Draft) (found []int, err error) {
	neighbor, err := d.OtherAddress(name.neighbor)
	for i, c := range d.Config.Connections {
		if c.Neighbor == neighbor && (name.by == "" || name.by == c.By) && (name.direction == "" || name.direction == c.Direction) {
			found = append(found, i)
		}
	}
	return found, err
}

func (name connectionName) findOne(d *command.Draft) (int, error) {
	found, err := name.find(d)
	switch {
	case err != nil:
		return 0, err
	case len(found) == 0:
		return 0, fmt.Errorf("there is no such connection with %s; CONFIG lists the connections", name.neighbor)
	case len(found) > 1:
		return 0, fmt.Errorf("%d connections with %s fit; give the direction, and BY", len(found), name.neighbor)
	}
	return found[0], nil
}

func connectionCommands() []command.Command {
	attributes := oim.AttributesOf(config.Connection{})
	const some = "[PERMANENT|INCOMING|OUTGOING] WITH neighbor [BY station|ensemble]"
	return []command.Command{{
		Syntax: oim.Syntax{Name: "ADD CONNECTION", Attributes: attributes,
			Operands: "PERMANENT|INCOMING|OUTGOING WITH neighbor BY station|ensemble [(attributes)]",
			Help:     "Say how a neighbor is reached or admitted. A station that has a PERMANENT or INCOMING connection admits only the neighbors that those name."},
		Class: config.Configuration, Phases: command.AfterNetPlus,
		Parse: func(p *oim.Parser) command.Action {
			name, settings := parseConnectionName(p, true), p.Settings(attributes)
			return command.Action{Change: func(d *command.Draft) error { return addConnection(d, name, settings) }}
		},
		Write: func(c *config.Node) (lines []string) {
			for _, connection := range c.Connections {
				lines = append(lines, command.WithSettings(fmt.Sprintf("ADD CONNECTION %s WITH %s BY %s",
					connection.Direction, formatNode(c, connection.Neighbor), oim.QuoteName(connection.By)), oim.Changed(attributes, connection)))
			}
			return lines
		},
	}, {
		Syntax: oim.Syntax{Name: "MODIFY CONNECTION", Operands: some + " (attributes)", Attributes: attributes,
			Help: "Change attributes that ADD CONNECTION gave, and keep the others."},
		Class: config.Configuration, Phases: command.AfterNetPlus,
		Parse: func(p *oim.Parser) command.Action {
			name, settings := parseConnectionName(p, false), command.ParseSomeSettings(p, attributes)
			return command.Action{Change: func(d *command.Draft) error {
				i, err := name.findOne(d)
				if err != nil {
					return err
				}
				d.Message = "CONNECTION modified."
				return oim.Apply(&d.Config.Connections[i], settings)
			}}
		},
	}, {
		Syntax: oim.Syntax{Name: "DELETE CONNECTION", Operands: some, Help: "Undo ADD CONNECTION."},
		Class:  config.Configuration, Phases: command.AfterNetPlus,
		Parse: func(p *oim.Parser) command.Action {
			name := parseConnectionName(p, false)
			return command.Action{Change: func(d *command.Draft) error {
				i, err := name.findOne(d)
				if err != nil {
					return err
				}
				delete(d.ConnectionIndex(), d.Config.Connections[i].Key())
				d.Config.Connections, d.Message = slices.Delete(d.Config.Connections, i, i+1), "CONNECTION deleted."
				return nil
			}}
		},
	}}
}

// guessNeighbor reads a host that is not listed as the one node that is listed
// without a host. The manual's fourth init file names a neighbor so.
func guessNeighbor(d *command.Draft, name oim.NodeName) oim.NodeName {
	if _, err := d.Address(name); err == nil || wire.FoldName(name.Host) == wire.FoldName(d.Config.HostName) {
		return name
	}
	var nameless []wire.NodeAddress
	for node := range d.Config.Nodes {
		if !d.Config.Hosts.Has(node) {
			nameless = append(nameless, node)
		}
	}
	if len(nameless) != 1 {
		return name
	}
	d.Warnings = append(slices.Clip(d.Warnings), fmt.Sprintf(
		"no host is listed as %s, so ADD CONNECTION takes it for #%d, the only node listed without a host; write WITH #%[2]d to say so", name, nameless[0]))
	return oim.NodeName{Address: nameless[0]}
}

func addConnection(d *command.Draft, name connectionName, settings oim.Settings) error {
	name.neighbor = guessNeighbor(d, name.neighbor)
	neighbor, err := d.OtherAddress(name.neighbor)
	if err != nil {
		return err
	}
	connection := config.Connection{Direction: name.direction, Neighbor: neighbor, By: name.by}
	if d.ConnectionIndex()[connection.Key()] {
		return errors.New("that connection already exists; MODIFY CONNECTION changes it")
	}
	if err := command.Room("CONNECTION", len(d.Config.Connections)); err != nil {
		return err
	}
	d.ConnectionIndex()[connection.Key()] = true
	err = oim.Apply(&connection, settings)
	d.Config.Connections, d.Message = append(d.Config.Connections, connection), "CONNECTION added."
	return err
}
