package nsm

import (
	"fmt"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/feature/command"
	"github.com/openbna/bna/internal/language/oim"
	"github.com/openbna/bna/internal/wire"
)

// address returns the address of a node that is named, listed or merely heard
// from. No name at all is the address 0.
func (n *Node) address(name oim.NodeName) (wire.NodeAddress, error) {
	c := n.Config()
	if name.Host == "" {
		return name.Address, nil
	}
	if wire.FoldName(name.Host) == wire.FoldName(c.HostName) {
		return c.Address, nil
	}
	if address, ok := c.Hosts.Address(name.Host); ok {
		return address, nil
	}
	if address, ok := n.ports.HostAddress(name.Host); ok {
		return address, nil
	}
	return 0, fmt.Errorf("no host is known as %s%s", name.Host, oim.Suggestion(name.Host, n.names(command.AHost)))
}

func (n *Node) hostName(node uint32) string {
	if c := n.Config(); node != 0 && wire.NodeAddress(node) == c.Address {
		return c.HostName
	}
	return n.ports.HostName(wire.NodeAddress(node))
}

// Stations returns the station list, with counts. Outside the network every
// station is closed.
func (n *Node) Stations() []*api.Station {
	s := n.state.Load()
	if s.network != nil {
		stations := s.network.stations.Stations()
		for _, station := range stations {
			station.Host = n.hostName(station.Neighbor)
		}
		describeStations(n.X25(), stations)
		return stations
	}
	reason := "the node is not in the network; enter NET+"
	if s.phase == api.Phase_PHASE_CONFIGURING {
		reason = "waiting for ENDINIT"
	}
	var stations []*api.Station
	for _, name := range sortedKeys(s.config.Stations) {
		station := s.config.ResolvedStation(name)
		stations = append(stations, &api.Station{
			Name: name, Type: string(station.Type), State: api.StationState_STATION_STATE_CLOSED, Reason: reason,
			Line: station.Line.Address(), Speed: station.Speed, Counts: &api.StationCounts{},
		})
	}
	return stations
}

// Routes returns the routing table, which is empty outside the network.
func (n *Node) Routes() []*api.Route {
	r := n.Router()
	if r == nil {
		return nil
	}
	routes := r.Routes().GetRoutes()
	for _, route := range routes {
		route.Host = n.hostName(route.Node)
	}
	return routes
}

// Neighbors returns the logical links, of which there are none outside the network.
func (n *Node) Neighbors() []*api.Neighbor {
	r := n.Router()
	if r == nil {
		return nil
	}
	neighbors := r.Neighbors().GetNeighbors()
	for _, neighbor := range neighbors {
		neighbor.Host = n.hostName(neighbor.Node)
	}
	return neighbors
}

// Hosts returns the remote hosts table.
func (n *Node) Hosts() []*api.Host { return n.ports.Hosts().GetHosts() }
