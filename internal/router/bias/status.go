package bias

import (
	"maps"
	"slices"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/wire"
)

// Statistics returns the counts.
func (t *Table) Statistics() Statistics {
	s := t.statistics
	s.Unreachable = len(t.destinations) - s.Reachable
	for _, n := range t.neighbors {
		if n.up() {
			s.Neighbors++
		}
	}
	return s
}

// Routes returns both routing tables, with the nodes that are only listed.
func (t *Table) Routes() []*api.Route {
	nodes := slices.AppendSeq(t.config.Hosts.Nodes(), maps.Keys(t.config.Nodes))
	for _, d := range t.destinations {
		nodes = append(nodes, d.address)
	}
	slices.Sort(nodes)
	var routes []*api.Route
	for _, node := range slices.Compact(nodes) {
		if node != t.config.Address && Admits(t.config, node) {
			routes = append(routes, t.route(node))
		}
	}
	return routes
}

func (t *Table) route(node wire.NodeAddress) *api.Route {
	route := &api.Route{Node: uint32(node)}
	i, known := t.searchDestination(node)
	if !known {
		return route
	}
	d := t.destinations[i]
	path := t.path(d)
	route.Reachable, route.Via = path.Reachable, uint32(path.Via)
	route.Hops, route.Resistance = uint32(path.Hops), uint32(path.Resistance)
	for _, r := range d.routings {
		hops, resistance := r.distance()
		route.Routings = append(route.Routings, &api.Routing{
			Via: uint32(r.via.address), Reachable: t.usable(hops, resistance), Hops: uint32(hops), Resistance: uint32(resistance),
		})
	}
	return route
}

// Neighbors returns the neighbor table. The protocol is 0 for a neighbor with
// which none is agreed.
func (t *Table) Neighbors() []*api.Neighbor {
	var neighbors []*api.Neighbor
	for _, n := range t.neighbors {
		if len(n.links) == 0 && !n.restarting() {
			continue
		}
		entry := &api.Neighbor{
			Node:             uint32(n.address),
			Resistance:       uint32(n.working),
			LocalResistance:  uint32(n.local),
			RemoteResistance: uint32(n.remote.Resistance),
			SegmentSize:      uint32(n.segmentSize),
			Pdn:              uint32(n.pdn),
			Restarting:       n.restarting(),
		}
		if n.heard {
			entry.Protocol = uint32(n.protocol)
		}
		for _, link := range n.links {
			entry.Stations = append(entry.Stations, link.Station)
		}
		slices.Sort(entry.Stations)
		neighbors = append(neighbors, entry)
	}
	return neighbors
}

// TraceResult returns this node's part of a trace to a destination. The caller
// fills in the fields that identify the trace.
func (t *Table) TraceResult(to wire.NodeAddress) wire.TraceResult {
	result := wire.TraceResult{Destination: to, NodeResistance: t.config.NodeResistance, Reachable: to == t.config.Address}
	if i, known := t.searchDestination(to); known && t.destinations[i].current.via != nil {
		d := t.destinations[i]
		via := d.current.via
		result.Reachable, result.Hops, result.Resistance = true, d.hops, d.current.resistance
		result.Neighbor, result.LinkResistance, result.PDN = via.address, via.working, via.pdn
	} else if !result.Reachable {
		result.Hops, result.Resistance = t.config.MaxHopCount, t.config.MaxResistance
	}
	return result
}
