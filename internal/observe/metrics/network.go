package metrics

import (
	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/feature/meter"
	"github.com/openbna/bna/internal/nsm"
	"github.com/openbna/bna/internal/router"
)

// collectRouter emits nothing outside the network, where there is no router.
func collectRouter(s meter.Scope, node *nsm.Node) {
	r := node.Router()
	if r == nil {
		return
	}
	n := r.Counters()
	for flow, volume := range map[string]router.Volume{"originated": n.Originated, "delivered": n.Delivered, "forwarded": n.Forwarded} {
		s.With("flow", flow).Counter("frames_total", "Frames from this node, to it and in transit, without routing updates.", volume.Frames)
		s.With("flow", flow).Counter("bytes_total", "Bytes of those frames.", volume.Bytes)
	}
	s.Counters("discarded_frames_total", "Frames that the router dropped.", "cause", n.Discarded)
	s.Counter("rerouted_frames_total", "Queued frames that were moved to another neighbor.", n.Rerouted)
	s.Traffic("linkchanges_total", "LINKCHANGE frames.", n.LinkChangesSent, n.LinkChangesReceived)
	s.Traffic("netchange_entries_total", "Entries of NETCHANGE frames.", n.NetChangeEntriesSent, n.NetChangeEntriesReceived)
	s.Counter("refused_netchange_entries_total", "NETCHANGE entries that validation refused.", n.NetChangeEntriesRefused)
	s.Counter("route_changes_total", "Changes of the routing in use to some node.", n.RouteChanges)
	s.Counter("hold_downs_total", "Times that a destination was held unreachable to rule out a loop.", n.HoldDowns)
	s.Gauge("neighbors", "Nodes that are one link away.", float64(n.Neighbors))
	s.Gauges("nodes", "Other nodes that the router knows.", "state", map[string]int{"reachable": n.Reachable, "unreachable": n.Unreachable})
	s.Gauge("queued_bytes", "Bytes that wait for a link.", float64(n.QueuedBytes))
}

// collectHosts covers only the hosts of ADD HOST, since other nodes choose the rest.
func collectHosts(level meter.Scope, node *nsm.Node) {
	c := node.Config()
	if c.Hosts.Len() == 0 {
		return
	}
	routes, hosts := map[uint32]*api.Route{}, map[uint32]*api.Host{}
	for _, route := range node.Routes() {
		routes[route.GetNode()] = route
	}
	for _, host := range node.Hosts() {
		hosts[host.GetNode()] = host
	}
	for _, address := range c.Hosts.Nodes() {
		if address == c.Address {
			continue
		}
		s, route, host := level.With("remote_host", c.Hosts.At(address).Name), routes[uint32(address)], hosts[uint32(address)]
		state := host.GetState()
		s.Flag("reachable", "1 if the router has a route to a listed host.", route.GetReachable())
		s.Flag("available", "1 if the port level has greeted a listed host, so that dialogs can open.",
			state >= api.HostState_HOST_STATE_QUIET && state != api.HostState_HOST_STATE_INTERRUPTED)
		s.Gauge("port_protocol", "The port protocol agreed with a listed host: 1 is plain, 2 is sealed, and 0 is none yet.", float64(host.GetProtocol()))
		s.Flag("key_pinned", "1 if ADD HOST gives a listed host's KEY.", host.GetPinned())
		if route.GetReachable() {
			s.Gauge("hops", "The least hop count to a listed host, while it is reachable.", float64(route.GetHops()))
			s.Gauge("resistance", "The resistance of the route to a listed host, while it is reachable.", float64(route.GetResistance()))
		}
	}
}

func collectPorts(s meter.Scope, node *nsm.Node) {
	n := node.Ports().Statistics()
	s.Traffic("messages_total", "Messages of all subports.", n.MessagesSent, n.MessagesReceived)
	s.Traffic("bytes_total", "Bytes of messages, before compression.", n.BytesSent, n.BytesReceived)
	s.Traffic("segments_total", "Segments, each counted once.", n.SegmentsSent, n.SegmentsReceived)
	s.Traffic("control_frames_total", "Subport control frames.", n.ControlFramesSent, n.ControlFramesReceived)
	s.Counter("retransmissions_total", "Segments that were sent again.", n.Retransmissions)
	s.Counter("out_of_order_segments_total", "Segments that arrived ahead of a gap.", n.OutOfOrder)
	s.Counter("pauses_total", "Times that a subport told its peer to pause.", n.NotReady)
	s.Counter("timeouts_total", "Waits for an acknowledgment that ran out, and count toward the retry limit.", n.Timeouts)
	s.Counter("opened_subports_total", "Subports that were opened here. A dialog within this host has two.", n.Opened)
	s.Counter("disconnected_subports_total", "Subports whose dialog with another host failed.", n.Disconnected)
	s.Counter("data_losses_total", "Subports that closed with data lost, whether or not they were disconnected.", n.DataLost)
	s.Counter("refused_hosts_total", "Times that another host's greeting was refused.", n.HostRefusals)
	s.Counter("handshakes_total", "Handshakes of port protocol 2 that made new keys.", n.Handshakes)
	s.Counter("key_changes_total", "Times that a host with no pinned KEY proved another key than before.", n.KeyChanges)
	s.Counter("downgrades_total", "Times that a host with no pinned KEY dropped back to port protocol 1.", n.Downgrades)
	s.Counter("refused_offers_total", "Other hosts' offers that were invalid or past a limit.", n.RefusedOffers)
	s.Counters("discarded_frames_total", "Frames that the port level dropped.", "cause", map[string]uint64{
		"duplicate": n.Duplicates, "no_room": n.Refused, "stray": n.StrayFrames, "malformed": n.MalformedFrames,
		"unauthentic": n.UnauthenticFrames, "replayed": n.ReplayedFrames,
	})
	for state, count := range n.Subports {
		s.With("state", word(state, "FILE_STATE_")).Gauge("subports", "Subports that are not closed.", float64(count))
	}
	for state, count := range n.Hosts {
		s.With("state", word(state, "HOST_STATE_")).Gauge("hosts", "Entries of the remote hosts table.", float64(count))
	}
	s.Gauges("candidates", "Offers that wait for a match.", "origin", map[string]int{"local": n.LocalCandidates, "remote": n.RemoteCandidates})
	s.Gauge("queued_bytes", "Bytes of unread input and unacknowledged output.", float64(n.QueuedBytes))
	s.Histogram("round_trip_seconds", "Round trips of dialogs with other hosts.", n.RoundTrips)
}
