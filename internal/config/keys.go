package config

import (
	"errors"
	"fmt"
	"slices"

	"github.com/openbna/bna/internal/wire"
)

// HostAttributes are those of ADD HOST.
type HostAttributes struct {
	Key wire.HostKey `oim:"KEY" is:"a key" help:"The host's public key, as KEY shows it there. Only its holder is believed, and never in port protocol 1."`
}

// PortVersion returns the port protocols that this host may speak with a node.
func (n *Node) PortVersion(node wire.NodeAddress) wire.Version {
	switch {
	case !slices.Contains(n.PortProtocols, 2) || n.SegmentSize < wire.MinSealedSegmentSize:
		return wire.Version{Protocol: 1}
	case n.Hosts.At(node).Pinned() || !slices.Contains(n.PortProtocols, 1):
		return wire.Version{Protocol: 2}
	}
	return wire.Version{Protocol: 2, Compatibility: wire.AlsoThePrevious}
}

// validateKeys refuses a configuration that asks for protocol 2 and rules it out.
func (n *Node) validateKeys() error {
	var obstacle string
	switch {
	case len(n.PortProtocols) == 0:
		return errors.New("PORTPROTOCOL is 1, 2 or (1, 2)")
	case !slices.Contains(n.PortProtocols, 2):
		obstacle = "PORTPROTOCOL is 1"
	case n.SegmentSize < wire.MinSealedSegmentSize:
		obstacle = fmt.Sprintf("that needs an NMSS of at least %d, not %d", wire.MinSealedSegmentSize, n.SegmentSize)
	default:
		return nil
	}
	if !slices.Contains(n.PortProtocols, 1) {
		return fmt.Errorf("PORTPROTOCOL allows only port protocol 2, but %s", obstacle)
	}
	for _, node := range n.Hosts.Nodes() {
		if host := n.Hosts.At(node); host.Pinned() && node != n.Address {
			return fmt.Errorf("the KEY of host %s needs port protocol 2, but %s", host.Name, obstacle)
		}
	}
	return nil
}
