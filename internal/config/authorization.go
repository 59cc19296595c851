package config

import (
	"errors"
	"fmt"
	"slices"

	"github.com/openbna/bna/internal/auth/caller"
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

// Local drops this host's own name from an agent.
func (n *Node) Local(agent Agent) Agent {
	if agent.Host == wire.FoldName(n.HostName) {
		agent.Host = ""
	}
	return agent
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

// classNames lists the classes in the order of their bits.
func classNames() []string {
	return []string{"ATTRIBUTEENTRY", "CONFIGURATION", "OPERATION", "MANUAL", "INQUIRY", "PORTS"}
}

// Keywords lists the words of AUTHORIZE.
func (*Classes) Keywords() []string { return append(classNames(), "ALL", "NONE") }

// Words returns the classes as they are written.
func (c Classes) Words() []string {
	switch c {
	case 0:
		return []string{"NONE"}
	case AllClasses:
		return []string{"ALL"}
	}
	var words []string
	for bit, name := range classNames() {
		if c.Has(1 << bit) {
			words = append(words, name)
		}
	}
	return words
}

// SetWords sets the classes from their keywords.
func (c *Classes) SetWords(words []string) error {
	if len(words) > 1 && slices.Contains(words, "NONE") {
		return errors.New("NONE cannot be given with a class")
	}
	*c = 0
	for bit, name := range classNames() {
		if slices.Contains(words, name) || slices.Contains(words, "ALL") {
			*c |= 1 << bit
		}
	}
	return nil
}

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

// agentWarnings names each AUTHORIZE and TERM that was taken for another host's user,
// because HOSTNAME gave this host that name only afterwards. No caller matches it.
func (n *Node) agentWarnings() (warnings []string) {
	warn := func(command string, agent Agent) {
		if n.Local(agent) != agent {
			warnings = append(warnings, fmt.Sprintf("%s %s has no effect, since it came before HOSTNAME made %s this host: "+
				"put HOSTNAME first, or write %[1]s %[4]s", command, agent, agent.Host, agent.Usercode))
		}
	}
	for agent := range n.Authorizations {
		warn("AUTHORIZE", agent)
	}
	for agent := range n.ODTAgents {
		warn("TERM", agent)
	}
	slices.Sort(warnings)
	return warnings
}
