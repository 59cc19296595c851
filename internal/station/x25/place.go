package x25

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/openbna/bna/internal/station/x25/circuit"
	"github.com/openbna/bna/internal/wire/packet"
)

// MaxLocalCalls bounds the calls that start or end in a node. A call within the
// node counts twice.
const MaxLocalCalls = 8192

// Request is a call to place.
type Request struct {
	// Called chooses the route. A call in a bilateral group is sent without it.
	Called string
	// Subaddress follows the node's own address in the calling address.
	Subaddress string
	Facilities packet.Facilities
	UserData   []byte
	// Owner is shown by CALLS.
	Owner string
}

func checkUserData(data []byte, fastSelect packet.FastSelect, plainLimit int) error {
	if fastSelect != packet.NoFastSelect && len(data) > packet.MaxFastSelectData {
		return fmt.Errorf("%d bytes of user data are over the limit of %d", len(data), packet.MaxFastSelectData)
	}
	if fastSelect == packet.NoFastSelect && len(data) > plainLimit {
		return fmt.Errorf("%d bytes of user data need a call with fast select", len(data))
	}
	return nil
}

// Place makes a call, and returns it once it is accepted. A refusal is a
// *ClearError. The call outlives ctx.
func (s *Switch) Place(ctx context.Context, request Request) (*Call, error) {
	s.mu.Lock()
	defer s.unlock()
	return s.place(ctx, request, nil)
}

// place sends the call out of via, or else by the routes.
func (s *Switch) place(ctx context.Context, request Request, via *link) (*Call, error) {
	if err := errors.Join(packet.CheckAddress(request.Called), packet.CheckAddress(request.Subaddress), request.Facilities.Check(),
		checkUserData(request.UserData, request.Facilities.FastSelect, packet.MaxCallData), ctx.Err()); err != nil {
		return nil, err
	}
	if s.localCalls >= MaxLocalCalls {
		return nil, fmt.Errorf("%w: the node has %d X.25 calls of its own", ErrLimit, MaxLocalCalls)
	}
	call := packet.Packet{Called: request.Called, Facilities: request.Facilities, Data: slices.Clone(request.UserData)}
	call.Facilities.Other = slices.Clone(call.Facilities.Other)
	to := destination{route: route{link: via}}
	var refused *ClearError
	if via == nil {
		to, refused = s.resolve(&call, nil)
	}
	call.Calling = s.ownAddress(to.route.link) + request.Subaddress
	if err := packet.CheckAddress(call.Calling); err != nil {
		return nil, fmt.Errorf("the subaddress is too long: %w", err)
	}

	c := s.newCall(&call, true)
	c.owner = request.Owner
	if refused == nil && to.listener != nil {
		s.placeWithin(c, call, to)
	} else if refused == nil {
		refused = c.placeOn(to.route, call)
	}
	if refused != nil {
		c.end(refused)
	}
	for !c.connected && !c.ended() {
		if err := s.await(ctx, &c.changed); err != nil {
			c.clear(packet.ClearByDTE, packet.NoInformation, nil)
			return nil, err
		}
	}
	if !c.connected {
		return nil, c.err
	}
	return c, nil
}

// ownAddress returns the address that the node calls from on a link. A network
// would refuse any but the link's own; elsewhere the node's first will do.
func (s *Switch) ownAddress(l *link) string {
	if l != nil && (l.settings.Address != "" || l.terms().Role == circuit.DTE) {
		return l.settings.Address
	}
	if len(s.addresses) > 0 {
		return s.addresses[0]
	}
	return ""
}

func (c *Call) placeOn(r route, call packet.Packet) *ClearError {
	c.info.Link = r.link.name
	if r.link.member() {
		if refused := r.link.screenCalled(&call); refused != nil {
			return refused
		}
	}
	if call.Facilities.Group.Kind == packet.BilateralGroup && r.link.terms().Role == circuit.DTE {
		call.Called = ""
	}
	f, placed, refused := r.link.place(call, (*callEvents)(c))
	if refused == nil {
		placed.Weight = r.weight
		c.attach(f, placed)
	}
	return refused
}

// placeWithin joins two users of the node by a pair of interfaces back to back,
// so that the call behaves as any other does.
func (s *Switch) placeWithin(c *Call, call packet.Packet, to destination) {
	terms := circuit.Config{Role: circuit.XOT, Modulo: 128, DataSize: packet.StandardDataSize, Window: packet.StandardWindow}
	var ends [2]*face
	for i := range ends {
		ends[i] = s.newFace(nil, terms, func() {
			for p, ok := ends[i].Next(); ok; p, ok = ends[i].Next() {
				s.scratch = p.Append(s.scratch[:0])
				_ = ends[1-i].Receive(s.scratch) // each end takes all that the other sends, so neither floods
			}
			if ends[i].Idle() {
				ends[i].fail("the call is over")
			}
		})
	}
	ends[1].incoming = func(f *face, incoming *circuit.Circuit) {
		if refused := s.deliver(f, incoming, incoming.Setup(), to); refused != nil {
			incoming.Clear(refused.Cause, refused.Diagnostic, nil)
		}
	}
	placed, _ := ends[0].Call(call, (*callEvents)(c)) // a new XOT interface is ready and free
	c.attach(ends[0], placed)
}
