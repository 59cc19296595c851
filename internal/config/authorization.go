package config

import (
	"github.com/openbna/bna/internal/caller"
	"github.com/openbna/bna/internal/wire"
)

// Agent names a user in the network. Host is folded with wire.FoldName, and is
// empty for a user of this host.
type Agent struct {
	Host, Usercode string
}

// AgentOf returns the agent that a caller is listed as.
func AgentOf(id caller.Identity) Agent {
	return Agent{Host: wire.FoldName(id.Host), Usercode: id.Usercode}
}

// String returns the agent as the operator language writes it.
func (a Agent) String() string {
	if a.Host == "" {
		return a.Usercode
	}
	return a.Host + "/" + a.Usercode
}

// Classes is a set of command classes.
type Classes uint8

// The manual's five classes, and Ports: the use of port files, X.25 calls and
// other hosts' services.
const (
	AttributeEntry Classes = 1 << iota
	Configuration
	Operation
	Manual
	Inquiry
	Ports

	AllClasses = AttributeEntry | Configuration | Operation | Manual | Inquiry | Ports
)

// Has reports whether c includes every class of want.
func (c Classes) Has(want Classes) bool { return c&want == want }

// ClassesOf returns what a caller may do.
func (n *Node) ClassesOf(id caller.Identity) Classes {
	if id.Privileged {
		return AllClasses
	}
	if classes, ok := n.Authorizations[AgentOf(id)]; ok {
		return classes
	}
	if id.Host != "" {
		return Inquiry
	}
	return Inquiry | Ports
}
