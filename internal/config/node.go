// Package config is a node's configuration as plain data.
//
// A command changes a clone, the clone is validated, and only then is it given
// to the levels, which bring themselves into line with it. So a refused command
// changes nothing, and an init file can be checked without starting anything.
// A Node that has been given out is never changed again.
//
// An attribute is declared once, as a tagged field. The operator language
// derives its parsing, HELP, completion and CONFIG from the tags:
//
//	oim:"NAME,ALIAS"  the keyword and its other spellings
//	range:"1..60"     the bounds of a number or a duration
//	is:"an address"   what a text value is called, if not a name, text or a path
//	case:"keep"       the value keeps its letter case, as paths and URLs must
//	case:"quoted"     the value keeps its case only in quotes
//	secret:"true"     the value is never shown, and keeps its case
//	path:"true"       keeps its case too; a relative path starts at the init file's folder
//	fixed:"true"      the value cannot change while the node is in the network
//	one:"bare"        a list of one item is written without its parentheses
//	help:"…"          one sentence for HELP and the command reference
//
// A string type with a Choices method is a keyword from that list, and a slice
// is a list in parentheses. If an object has a method Settle() error, ADD and
// MODIFY call it once they have assigned its attributes.
package config

import (
	"fmt"
	"maps"
	"slices"

	"github.com/openbna/bna/internal/wire"
)

// Node is the whole configuration. Names that key its maps are in upper case.
type Node struct {
	Attributes
	Watching

	Stations    map[string]Station
	Profiles    map[string]Profile
	Ensembles   map[string]Ensemble
	Connections []Connection

	Hosts       Hosts
	Nodes       map[wire.NodeAddress]struct{} // ADD NODE
	Resistances map[wire.NodeAddress]uint16   // ADD NEIGHBOR: overrides of link resistance
	Passwords   map[wire.NodeAddress]Password

	Authorizations  map[Agent]Classes
	ODTAgents       map[Agent]struct{} // TERM
	Programs        map[string]Program // by port name
	ProgramSecurity ProgramSecurity

	Users     map[Agent]User
	Packs     map[string]Pack
	Terminals map[string]Terminal

	X25Routes map[string]X25Route // by address pattern

	// Features is read with Entries, and written with SetEntry and DeleteEntry.
	Features featureTables
}

// New returns the default configuration of the named host.
func New(hostName string) *Node {
	return &Node{
		Attributes:      defaultAttributes(hostName),
		Watching:        defaultWatching(),
		Stations:        map[string]Station{},
		Profiles:        map[string]Profile{},
		Ensembles:       map[string]Ensemble{},
		Nodes:           map[wire.NodeAddress]struct{}{},
		Resistances:     map[wire.NodeAddress]uint16{},
		Passwords:       map[wire.NodeAddress]Password{},
		Authorizations:  map[Agent]Classes{},
		ODTAgents:       map[Agent]struct{}{},
		Programs:        map[string]Program{},
		ProgramSecurity: ProgramSecurity{Type: PublicPort},
		Users:           map[Agent]User{},
		Packs:           map[string]Pack{},
		Terminals:       map[string]Terminal{},
		X25Routes:       map[string]X25Route{},
		Features:        featureTables{},
	}
}

// Clone returns a copy that may be changed. Slices inside the maps' values are
// shared, so they are replaced rather than edited.
func (n *Node) Clone() *Node {
	c := *n
	c.Stations = maps.Clone(n.Stations)
	c.Profiles = maps.Clone(n.Profiles)
	c.Ensembles = maps.Clone(n.Ensembles)
	c.Connections = slices.Clone(n.Connections)
	c.Nodes = maps.Clone(n.Nodes)
	c.Resistances = maps.Clone(n.Resistances)
	c.Passwords = maps.Clone(n.Passwords)
	c.Authorizations = maps.Clone(n.Authorizations)
	c.ODTAgents = maps.Clone(n.ODTAgents)
	c.Programs = maps.Clone(n.Programs)
	c.Users = maps.Clone(n.Users)
	c.Packs = maps.Clone(n.Packs)
	c.Terminals = maps.Clone(n.Terminals)
	c.X25Routes = maps.Clone(n.X25Routes)
	c.Features = n.Features.clone()
	return &c
}

// Validate reports the first inconsistency among the parts.
func (n *Node) Validate() error {
	for _, check := range []func() error{
		n.validateAttributes, n.validateKeys, n.validateStations, n.validateUsers, n.validatePacks, n.validateTerminals, n.validateX25,
	} {
		if err := check(); err != nil {
			return err
		}
	}
	return nil
}

// Warnings lists what is valid but probably not what the operator wants.
func (n *Node) Warnings() []string {
	return slices.Concat(n.stationWarnings(), n.terminalWarnings(), n.accountWarnings(), n.userWarnings(), n.agentWarnings(), n.packWarnings())
}

// Password is the pair of passwords kept for another node. The station level
// and the port level use the same pair.
type Password struct {
	Send   string `oim:"SEND" secret:"true" help:"The password that this node presents."`
	Expect string `oim:"EXPECT" secret:"true" help:"The password that the other node must present."`
}

// Settle checks that the passwords fit their fields in the frames.
func (p *Password) Settle() error {
	if err := wire.CheckText(p.Send, wire.MaxNameLength); err != nil {
		return fmt.Errorf("the password to SEND %w", err)
	}
	if err := wire.CheckText(p.Expect, wire.MaxNameLength); err != nil {
		return fmt.Errorf("the password to EXPECT %w", err)
	}
	return nil
}
