package x25

import (
	"cmp"
	"slices"
	"strings"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/station/x25/circuit"
	"github.com/openbna/bna/internal/wire/packet"
)

// route is an X25ROUTE for calls, or the one that a SUBSCRIBER implies.
type route struct {
	pattern string
	link    *link
	weight  int
}

// fit says how closely a pattern fits an address: 0 is not at all, and the whole
// address is closer than any prefix.
func fit(pattern, address string) int {
	if prefix, wild := strings.CutSuffix(pattern, "*"); wild && strings.HasPrefix(address, prefix) {
		return 1 + len(prefix)
	}
	if pattern == address {
		return 2 + packet.MaxAddress
	}
	return 0
}

func (s *Switch) configureRoutes() {
	s.routes, s.addresses = nil, nil
	for pattern, r := range s.config.X25Routes {
		if r.Channel == 0 {
			s.routes = append(s.routes, route{pattern, s.links[r.Via], r.Weight})
		}
	}
	for _, l := range s.links {
		if subscriber := l.settings.Subscriber; subscriber != "" && (l.station.Type != config.XOT || l.station.Dial != "") {
			s.routes = append(s.routes, route{subscriber + "*", l, 0})
		}
		if l.settings.Address != "" {
			s.addresses = append(s.addresses, l.settings.Address)
		}
	}
	slices.SortFunc(s.addresses, func(a, b string) int { return cmp.Or(len(b)-len(a), strings.Compare(a, b)) })
}

// bestRoute returns the closest route; an X25ROUTE wins a tie. A call is not sent
// back down the link that it came from, unless a subscriber is calling itself.
func (s *Switch) bestRoute(called string, from *link) (best route, closeness int) {
	for _, r := range s.routes {
		subscriber := r.link.settings.Subscriber
		back := r.link == from && from.station.Type == config.X25Link && (subscriber == "" || !strings.HasPrefix(called, subscriber))
		if f := fit(r.pattern, called); f > closeness && !back {
			best, closeness = r, f
		}
	}
	return best, closeness
}

// subaddress strips the longest of the node's own addresses from an address.
func (s *Switch) subaddress(called string) (subaddress string, own bool) {
	for _, address := range s.addresses {
		if rest, ok := strings.CutPrefix(called, address); ok {
			return rest, true
		}
	}
	return called, false
}

// destination is where a call goes: one of its fields is set.
type destination struct {
	route    route
	listener *Listener
	station  bool
}

// resolve finds the destination of a call, which came from a link or from the node.
func (s *Switch) resolve(call *packet.Packet, from *link) (destination, *ClearError) {
	r, routeFit := s.bestRoute(call.Called, from)
	subaddress, own := s.subaddress(call.Called)
	if own && 1+len(call.Called)-len(subaddress) > routeFit || call.Called == "" && from != nil {
		routeFit = 0
	}
	here := routeFit == 0
	forStation := here && from != nil && s.hasStationFor(call, from.name)
	if forStation && string(call.Data) == packet.StationProtocol {
		return destination{station: true}, nil
	}
	listeners := s.listenersFor(call.Called, subaddress, routeFit)
	switch {
	case len(listeners) > 0:
		return chooseListener(listeners, call)
	case !here:
		return destination{route: r}, nil
	case forStation && len(call.Data) == 0:
		return destination{station: true}, nil
	case own:
		return destination{}, refusal(packet.NotObtainable, packet.InvalidCalledAddress, "nothing listens on subaddress %q", subaddress)
	}
	return destination{}, refusal(packet.NotObtainable, packet.InvalidCalledAddress, "no X25ROUTE fits %q", call.Called)
}

// incoming handles a call from a link.
func (s *Switch) incoming(f *face, c *circuit.Circuit) {
	from, call := f.link, *c.Setup()
	from.counts.CallsIn++
	refused := from.screenCaller(&call)
	var to destination
	if refused == nil {
		to, refused = s.resolve(&call, from)
	}
	if refused == nil && to.route.link != nil {
		refused = screenTransit(&call, from, to.route.link)
	} else if refused == nil {
		refused = s.deliver(f, c, &call, to)
	}
	summary := &api.X25Call{Called: call.Called, Calling: call.Calling}
	switch {
	case refused != nil:
		from.counts.CallsRefused++
		summary.FromSide = side(from.name, 0, c)
		c.Clear(refused.Cause, refused.Diagnostic, nil)
		s.leave(summary, refused)
	case to.route.link != nil:
		b := s.newBridge(summary)
		b.call, b.route = call, to.route
		b.legs[0].attach(f, c)
		b.legs[1].link = to.route.link.name
		s.forwardOrHold(b)
	}
}

// deliver gives an incoming call to a listener, or keeps it for a BNA station.
func (s *Switch) deliver(f *face, incoming *circuit.Circuit, call *packet.Packet, to destination) *ClearError {
	if s.localCalls >= MaxLocalCalls || to.station && len(s.unclaimed) >= Backlog {
		return refusal(packet.NumberBusy, packet.ResourceConstraint, "the node has too many calls")
	}
	c := s.newCall(call, false)
	c.attach(f, incoming)
	if to.station {
		s.keepForStation(c)
	} else {
		to.listener.offer(c)
	}
	return nil
}
