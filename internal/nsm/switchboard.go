package nsm

import (
	"cmp"
	"slices"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/station"
)

// switchboard is the node's feature.Switchboard.
type switchboard struct{ node *Node }

func (s switchboard) Call(host string) (string, error) {
	// Only ADD HOST counts, since a name that another node merely claimed must not cost a call.
	c := s.node.Config()
	neighbor, listed := c.Hosts.Address(host)
	var refusal error
	for _, connection := range c.Connections {
		if !listed || connection.Neighbor != neighbor || connection.Direction != config.Outgoing {
			continue
		}
		net, err := s.node.network()
		if err != nil {
			return "", err
		}
		names, err := net.stations.EstablishCall(station.Call{Neighbor: neighbor, By: connection.By})
		if err == nil {
			return names[0], nil
		}
		refusal = cmp.Or(refusal, err)
	}
	return "", refusal
}

func (s switchboard) Clear(name string) {
	if net, err := s.node.network(); err == nil {
		_, _ = net.stations.ClearCall(0, name) // it fails only if there is no call left to clear
	}
}

func (s switchboard) Station(name string) *api.Station {
	if net, err := s.node.network(); err == nil {
		for _, st := range net.stations.Stations() {
			if st.GetName() == name {
				return st
			}
		}
	}
	return nil
}

func (s switchboard) Watch(kinds ...api.ReportKind) (<-chan *api.Report, func(), error) {
	subscription, err := s.node.reports.subscribe(caller.System(), func(_ *config.Node, r *api.Report) bool { return slices.Contains(kinds, r.GetKind()) })
	if err != nil {
		return nil, nil, err
	}
	return subscription.Reports(), subscription.Close, nil
}
