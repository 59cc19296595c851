package x25

import (
	"cmp"
	"slices"
	"time"

	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/station/x25/circuit"
	"github.com/openbna/bna/internal/wire/packet"
)

// huntTimeout is how long a link has to answer while another is left to try, unless
// the route's TIMEOUT says otherwise.
const huntTimeout = 20 * time.Second

// hunt takes a call out of the node, trying the links of its route in turn. It serves
// both a bridge and a Call. Its methods need the switch's mutex.
type hunt struct {
	call    packet.Packet // before any rewriting for the way out
	from    *link         // nil if the node placed the call
	request *Request      // set if it did
	route   *route
	untried []*link

	// The present attempt.
	link  *link
	sent  packet.Packet
	timer *time.Timer
}

func newHunt(r *route, call packet.Packet, from *link) *hunt {
	links := r.linksFor(call.Called, from)
	switch r.Hunt {
	case config.HuntRotary:
		first := r.turn % len(links)
		links, r.turn = slices.Concat(links[first:], links[:first]), first+1
	case config.HuntLeastBusy:
		slices.SortStableFunc(links, func(a, b *link) int { return a.circuits() - b.circuits() })
	}
	return &hunt{call: call, from: from, route: r, untried: links, link: links[0]}
}

// next places the call on the first untried link that will take it, or returns why the
// last would not. If another link is left and no answer comes in time, it clears that
// attempt and calls again.
func (h *hunt) next(user circuit.User, again func()) (f *face, c *circuit.Circuit, refused *ClearError) {
	h.stopTimer()
	for c == nil && len(h.untried) > 0 {
		h.link, h.untried = h.untried[0], h.untried[1:]
		if refused = h.prepare(); refused == nil {
			f, c, refused = h.link.place(h.sent, user)
		}
	}
	if c == nil {
		return nil, nil, refused
	}
	if c.Weight = h.route.Weight; len(h.untried) > 0 {
		h.timer = f.s.after(cmp.Or(h.route.Timeout, huntTimeout), func() {
			if c.State() == circuit.Calling {
				c.Clear(packet.ClearByDTE, packet.CallExpired, nil)
				again()
			}
		})
	}
	return f, c, nil
}

// stopTimer ends the present attempt's timer, which would keep an ended call in memory.
func (h *hunt) stopTimer() {
	if h != nil {
		stop(h.timer)
	}
}

// prepare makes the packet for the present link. The route's rules come first, then the
// closed user groups, which know the network's addresses, and last the link's rules.
func (h *hunt) prepare() *ClearError {
	l := h.link
	if h.request != nil {
		h.call.Calling = h.request.calling(l.s, l)
	}
	h.sent = h.call
	refused := rewrite(h.route.rewriting, &h.sent)
	switch {
	case refused != nil:
	case h.from != nil:
		refused = screenTransit(&h.sent, h.from, l)
	case l.member():
		refused = l.screenCalled(&h.sent)
	case h.sent.Facilities.Group.Kind == packet.BilateralGroup && l.terms().Role == circuit.DTE:
		h.sent.Called = "" // the network knows the partner
	}
	return cmp.Or(refused, rewrite(l.outgoing, &h.sent))
}

func rewrite(rules config.X25Rewriting, call *packet.Packet) *ClearError {
	if err := rules.Apply(call); err != nil {
		return refusal(packet.NotObtainable, packet.InvalidCalledAddress, "after rewriting, %v", err)
	}
	return nil
}

// mayGoOn reports whether another link is left, and could do better. An answer from the
// called end itself is final, and so is the clear that unwinds a routing loop.
func (h *hunt) mayGoOn(why *ClearError) bool {
	if h == nil || len(h.untried) == 0 || why.Diagnostic == packet.RoutingProblem || len(why.UserData) > 0 {
		return false
	}
	switch why.Cause.Plain() {
	case packet.NumberBusy, packet.NetworkCongestion, packet.OutOfOrder, packet.NotObtainable, packet.RemoteProcedureError, packet.CarrierOutOfOrder:
		return true
	}
	return false
}
