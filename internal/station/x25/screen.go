package x25

import (
	"slices"
	"strings"

	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/station/x25/circuit"
	"github.com/openbna/bna/internal/wire/packet"
)

// maxBareSubaddress is the longest calling address that is taken for a
// subaddress, to which the network adds the subscriber's address.
const maxBareSubaddress = 3

// member reports whether the link's subscriber belongs to any closed user group.
func (l *link) member() bool { return len(l.settings.Groups)+len(l.bilateral) > 0 }

// trusted reports whether the other end is a network that checks groups itself.
func (l *link) trusted() bool { return l.settings.Trunk || l.terms().Role == circuit.DTE }

// outsider reports whether nothing has checked the group that a call from the link selects.
func (l *link) outsider() bool { return !l.member() && !l.trusted() }

func barred(diagnostic packet.Diagnostic, format string, values ...any) *ClearError {
	return refusal(packet.AccessBarred, diagnostic, format, values...)
}

// screenCaller checks a call that came from the link, and fills in what the
// subscriber may leave out: its address, its preferred group, and the address of
// a bilateral partner.
func (l *link) screenCaller(call *packet.Packet) *ClearError {
	x, group := &l.settings, &call.Facilities.Group
	if !strings.HasPrefix(call.Calling, x.Subscriber) {
		if len(call.Calling) > min(maxBareSubaddress, packet.MaxAddress-len(x.Subscriber)) {
			return refusal(packet.LocalProcedureError, packet.InvalidCallingAddress, "the SUBSCRIBER of %s is %s", l.name, x.Subscriber)
		}
		call.Calling = x.Subscriber + call.Calling
	}
	switch {
	case !l.member():
	case group.Kind == packet.BilateralGroup:
		i := slices.IndexFunc(l.bilateral, func(g config.BilateralGroup) bool { return g.Index == group.Index })
		if i < 0 {
			return barred(packet.FacilityParameterNotAllowed, "%s has no bilateral group %d", l.name, group.Index)
		}
		if partner := l.bilateral[i].Partner; !strings.HasPrefix(call.Called, partner) {
			call.Called = partner
		}
	case group.Kind != packet.NoGroup && !slices.Contains(x.Groups, group.Index):
		return barred(packet.FacilityParameterNotAllowed, "%s is not in closed user group %d", l.name, group.Index)
	case group.Kind == packet.NoGroup && len(x.Groups) > 0:
		*group = packet.Group{Kind: packet.ClosedGroup, Index: x.Groups[0]}
		if x.OutgoingAccess {
			group.Kind = packet.OutgoingAccess
		}
	case group.Kind != packet.ClosedGroup && !x.OutgoingAccess:
		return barred(packet.FacilityNotAllowed, "%s has no OUTGOINGACCESS", l.name)
	}
	return nil
}

// screenTransit checks a call that crosses the switch. A link with no groups is
// outside all of them, unless it is trusted.
func screenTransit(call *packet.Packet, from, to *link) *ClearError {
	group := &call.Facilities.Group
	if group.Kind != packet.NoGroup && from.outsider() {
		return barred(packet.FacilityNotAllowed, "%s is in no closed user group", from.name)
	}
	switch {
	case to.member():
		return to.screenCalled(call)
	case to.trusted():
	case group.Kind == packet.ClosedGroup || group.Kind == packet.BilateralGroup:
		return barred(packet.IncomingBarred, "%s is in no closed user group", to.name)
	default:
		*group = packet.Group{}
	}
	return nil
}

// screenCalled checks a call to a member of closed user groups, and leaves in it
// the selection that the member expects to see.
func (l *link) screenCalled(call *packet.Packet) *ClearError {
	x, group := &l.settings, &call.Facilities.Group
	switch {
	case group.Kind == packet.BilateralGroup:
		i := slices.IndexFunc(l.bilateral, func(g config.BilateralGroup) bool { return strings.HasPrefix(call.Calling, g.Partner) })
		if i < 0 {
			return barred(packet.IncomingBarred, "%s has no bilateral group with %q", l.name, call.Calling)
		}
		group.Index = l.bilateral[i].Index
	case group.Kind != packet.NoGroup && slices.Contains(x.Groups, group.Index):
		group.Kind = packet.ClosedGroup
		if len(x.Groups) == 1 && !x.IncomingAccess { // it could be no other
			*group = packet.Group{}
		}
	case group.Kind == packet.ClosedGroup || !x.IncomingAccess:
		return barred(packet.IncomingBarred, "%s takes calls only from its closed user groups", l.name)
	default:
		*group = packet.Group{}
	}
	return nil
}
