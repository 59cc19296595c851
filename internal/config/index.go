package config

import "github.com/openbna/bna/internal/wire"

// HostAddresses returns what HostAddress would for each host, by folded name. It
// is for callers that look up many.
func (n *Node) HostAddresses() map[string]wire.NodeAddress {
	addresses := make(map[string]wire.NodeAddress, len(n.Hosts))
	for address, host := range n.Hosts {
		addresses[wire.FoldName(host)] = address
	}
	return addresses
}

// admissions returns the neighbors that Admitted would for each station.
func (n *Node) admissions() map[string][]wire.NodeAddress {
	neighbors := map[string][]wire.NodeAddress{}
	for _, c := range n.Connections {
		if c.Direction != Outgoing {
			for _, station := range n.StationsOf(c.By) {
				neighbors[station] = append(neighbors[station], c.Neighbor)
			}
		}
	}
	return neighbors
}

// certified tells, for each neighbor that has connections, whether all their
// stations demand a certificate.
func (n *Node) certified() map[wire.NodeAddress]bool {
	certified := map[wire.NodeAddress]bool{}
	for _, c := range n.Connections {
		stations := []string{c.By}
		if ensemble, ok := n.Ensembles[c.By]; ok {
			stations = ensemble.Stations
		}
		for _, station := range stations {
			soFar, seen := certified[c.Neighbor]
			certified[c.Neighbor] = (soFar || !seen) && n.Stations[station].Certificate != ""
		}
	}
	return certified
}
