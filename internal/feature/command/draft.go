package command

import (
	"fmt"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/language/oim"
	"github.com/openbna/bna/internal/wire"
)

// Draft is the state that a request would leave, while it is being made.
type Draft struct {
	Config *config.Node
	// connections is made at its first use, so that the time to take a file follows its length.
	connections map[config.Connection]bool
	Phase       api.Phase
	// Entered is set once the node has been in the network, and Automatic if the last
	// ENDINIT came from a file.
	Entered, Automatic bool
	// named holds the paths that were given to WillRead.
	named map[string]bool

	// Running is the configuration that RELOAD would replace with Config, or else nil.
	Running *config.Node
	// NoteFile is set while the init file is read. Commands call it through WillRead.
	NoteFile func(path string)

	DefaultHostName string
	Caller          caller.Identity
	Classes         config.Classes
	// InFile says where the current command came from, and Message is what it has
	// to tell the operator, if anything.
	InFile  bool
	Message string
	// Warnings are about the commands, where config.Warnings is about their result.
	Warnings []string
}

// WillRead is called by a Change whose command names a file that is read now or at the commit,
// and not at each use. Whatever was made from that file is then made again, and NET notices
// when the file no longer holds what the node is running with.
func (d *Draft) WillRead(path string) {
	if d.named == nil {
		d.named = map[string]bool{}
	}
	d.named[path] = true
	if d.NoteFile != nil {
		d.NoteFile(path)
	}
}

// Names reports whether a command has named a file. What the file holds may have changed
// although Config has not.
func (d *Draft) Names(path string) bool { return d.named[path] }

// Address returns a node's address. Only ADD HOST counts: a name that another
// node merely claimed must not earn it a password or a connection.
func (d *Draft) Address(name oim.NodeName) (wire.NodeAddress, error) {
	if name.Host == "" {
		return name.Address, nil
	}
	if address, ok := d.Config.Hosts.Address(name.Host); ok {
		return address, nil
	}
	return 0, fmt.Errorf("no host is listed as %s; enter ADD HOST first, or give the node's address", name.Host)
}

// OtherAddress is Address for a command that makes no sense of this node.
func (d *Draft) OtherAddress(name oim.NodeName) (wire.NodeAddress, error) {
	if wire.FoldName(name.Host) == wire.FoldName(d.Config.HostName) || name.Host == "" && name.Address == d.Config.Address {
		return 0, fmt.Errorf("%s is this node", name)
	}
	return d.Address(name)
}

// Replace gives the draft a configuration that it may change.
func (d *Draft) Replace(c *config.Node) { d.Config, d.connections = c, nil }

// ConnectionIndex returns the set of the connections' keys.
func (d *Draft) ConnectionIndex() map[config.Connection]bool {
	if d.connections == nil {
		d.connections = make(map[config.Connection]bool, len(d.Config.Connections))
		for _, c := range d.Config.Connections {
			d.connections[c.Key()] = true
		}
	}
	return d.connections
}
