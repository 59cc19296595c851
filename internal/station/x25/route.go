package x25

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/station/x25/circuit"
	"github.com/openbna/bna/internal/wire/packet"
)

// route is an X25ROUTE for calls, or the one that a SUBSCRIBER implies.
type route struct {
	config.X25Route
	pattern   config.X25Pattern
	rewriting config.X25Rewriting
	links     []*link
	turn      int // of HUNT=ROTARY
}

// digitFit is what one digit of an address adds to a fit: more than any user data can.
const digitFit = 256

// fit says how closely a pattern fits a call, and is 0 if it does not. A whole address is
// closer than any prefix, and user data decides only between equal addresses.
func fit(pattern config.X25Pattern, called string, userData []byte) int {
	length, matches := pattern.MatchData(userData)
	prefix, wild := strings.CutSuffix(pattern.Address, "*")
	switch {
	case matches && wild && strings.HasPrefix(called, prefix):
		return prefixFit(len(prefix)) + length
	case matches && pattern.Address == called:
		return prefixFit(packet.MaxAddress+1) + length
	}
	return 0
}

func prefixFit(digits int) int { return (1 + digits) * digitFit }

func directRoute(l *link) *route { return &route{links: []*link{l}} }

func (s *Switch) configureRoutes() {
	s.routes, s.addresses = nil, nil
	for _, text := range slices.Sorted(maps.Keys(s.config.X25Routes)) {
		pattern, err := config.ParseX25Pattern(text)
		if err != nil {
			continue // it joins two permanent circuits
		}
		r := &route{X25Route: s.config.X25Routes[text], pattern: pattern}
		r.rewriting, _ = r.Rewriting() // validated
		for _, name := range r.Via {
			r.links = append(r.links, s.links[name])
		}
		s.routes = append(s.routes, r)
	}
	for _, l := range s.links {
		if subscriber := l.settings.Subscriber; subscriber != "" && l.station.PlacesX25Calls() {
			r := directRoute(l)
			r.pattern.Address = subscriber + "*"
			s.routes = append(s.routes, r)
		}
		if l.settings.Address != "" {
			s.addresses = append(s.addresses, l.settings.Address)
		}
	}
	slices.SortFunc(s.addresses, func(a, b string) int { return cmp.Or(len(b)-len(a), strings.Compare(a, b)) })
}

// linksFor returns the links of a route that a call may take. It is not sent back down
// the X25LINK that it came from, unless a subscriber is calling itself. Only the node's own
// calls reach a permanent circuit.
func (r *route) linksFor(called string, from *link) []*link {
	if r.Channel != 0 && from != nil {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(r.links), func(l *link) bool {
		subscriber := l.settings.Subscriber
		return l == from && l.station.Type == config.X25Link && (subscriber == "" || !strings.HasPrefix(called, subscriber))
	})
}

// bestRoute returns the closest route, or nil. An X25ROUTE wins a tie.
func (s *Switch) bestRoute(call *packet.Packet, from *link) (best *route, closeness int) {
	for _, r := range s.routes {
		if f := fit(r.pattern, call.Called, call.Data); f > closeness && len(r.linksFor(call.Called, from)) > 0 {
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
	route    *route
	listener *Listener
	station  bool
}

// resolve finds the destination of a call, which came from a link or from the node.
func (s *Switch) resolve(call *packet.Packet, from *link) (destination, *ClearError) {
	r, routeFit := s.bestRoute(call, from)
	subaddress, own := s.subaddress(call.Called)
	if own && prefixFit(len(call.Called)-len(subaddress)) > routeFit || call.Called == "" && from != nil {
		routeFit = 0
	}
	here := routeFit == 0
	forStation := here && from != nil && s.hasStationFor(call, from.name)
	if forStation && string(call.Data) == packet.StationProtocol {
		return destination{station: true}, nil
	}
	listeners := s.listenersFor(call, subaddress, routeFit)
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
	refused := rewrite(from.incoming, &call)
	if refused == nil {
		refused = from.screenCaller(&call)
	}
	var to destination
	if refused == nil {
		to, refused = s.resolve(&call, from)
	}
	if refused == nil && to.route == nil {
		refused = s.deliver(f, c, &call, to)
	}
	summary := &api.X25Call{Called: call.Called, Calling: call.Calling}
	switch {
	case refused != nil:
		from.counts.CallsRefused++
		summary.FromSide = side(from.name, 0, c)
		c.Clear(refused.Cause, refused.Diagnostic, nil)
		s.leave(summary, refused)
	case to.route != nil:
		b := s.newBridge(summary)
		b.setup, b.hunt = *c.Setup(), newHunt(to.route, call, from)
		b.legs[0].attach(f, c)
		b.legs[1].link = b.hunt.link.name
		s.forwardOrHold(b)
	}
}

// deliver gives an incoming call to a listener, or keeps it for a BNA station.
func (s *Switch) deliver(f *face, incoming *circuit.Circuit, call *packet.Packet, to destination) *ClearError {
	if s.localCalls >= MaxLocalCalls || to.station && len(s.unclaimed) >= Backlog {
		return refusal(packet.NumberBusy, packet.ResourceConstraint, "the node has too many calls")
	}
	// The node takes calls from outside every group too, but a program must not be shown a mere claim.
	if f.link != nil && f.link.outsider() {
		call.Facilities.Group = packet.Group{}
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
