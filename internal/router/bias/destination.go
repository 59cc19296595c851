package bias

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/openbna/bna/internal/queue"
	"github.com/openbna/bna/internal/wire"
)

const (
	// MaxUnreachable is how many unreachable nodes are remembered with no time limit.
	// Beyond that, those that have been so for forgetAfter are forgotten.
	MaxUnreachable = 1024
	forgetAfter    = time.Minute

	// infinite is above every sum of resistances.
	infinite = math.MaxInt32
)

// routing is what one neighbor advertised for a destination.
type routing struct {
	via        *neighbor
	hops       uint8
	resistance uint16
}

// distance returns the hops and resistance from this node, each capped at the most that
// its type holds.
func (r routing) distance() (hops uint8, resistance uint16) {
	sum := int32(r.resistance) + int32(r.via.working)
	if penalty := int32(r.via.penalty); sum < 2*penalty { // on a longer path the penalty could pass MAXRF, and make it unusable
		sum += penalty
	}
	return uint8(min(int(r.hops)+1, math.MaxUint8)), saturate(sum)
}

func saturate(resistance int32) uint16 { return uint16(min(resistance, math.MaxUint16)) }

// choice is a routing as seen from this node. The zero value is no routing.
type choice struct {
	via        *neighbor
	resistance uint16
}

// destination is a node's entry in both routing tables.
type destination struct {
	address  wire.NodeAddress
	routings []routing // the reachable ones, by neighbor address

	current choice
	hops    uint8 // the least of any routing, while there is a current one
	offered int32 // the resistance advertised, or infinite
	forward wire.NodeAddress

	holdDown
	reported    queue.Path // as last reported to the port level
	interrupted bool       // the route was lost, and that has not been reported
	timed       bool       // listed in Table.timed
	due         Time
}

func (d *destination) withdraw(n *neighbor) {
	d.routings = slices.DeleteFunc(d.routings, func(r routing) bool { return r.via == n })
}

func (t *Table) searchDestination(address wire.NodeAddress) (int, bool) {
	return slices.BinarySearchFunc(t.destinations, address, func(d *destination, a wire.NodeAddress) int {
		return cmp.Compare(d.address, a)
	})
}

// learn records a NETCHANGE entry, and returns the destination to settle, if any.
func (t *Table) learn(n *neighbor, entry wire.NetChangeEntry) *destination {
	i, known := t.searchDestination(entry.Node)
	switch {
	case entry.Node == t.config.Address, !entry.Reachable && !known:
		return nil
	case !entry.Reachable:
		t.destinations[i].withdraw(n)
		return t.destinations[i]
	case !Admits(t.config, entry.Node):
		t.statistics.Unlisted++
		t.out.Problem(n.address, fmt.Sprintf("neighbor #%d advertises node #%d, which VALIDATE = ALL refuses; ADD HOST or ADD NODE admits it",
			n.address, entry.Node))
		return nil
	case !known:
		t.destinations = slices.Insert(t.destinations, i,
			&destination{address: entry.Node, offered: infinite, holdDown: holdDown{feasible: infinite}, due: Never})
	}
	d := t.destinations[i]
	at, found := slices.BinarySearchFunc(d.routings, n.address, func(r routing, a wire.NodeAddress) int {
		return cmp.Compare(r.via.address, a)
	})
	if !found {
		d.routings = slices.Insert(d.routings, at, routing{})
	}
	d.routings[at] = routing{via: n, hops: entry.Hops, resistance: entry.Resistance}
	return d
}

func (t *Table) usable(hops uint8, resistance uint16) bool {
	return hops < t.config.MaxHopCount && resistance < t.config.MaxResistance
}

// survey returns the routing of least resistance, the least of those that cannot
// loop, and the least hop count. A tie goes to the routing in use.
func (t *Table) survey(d *destination) (best, safe choice, fewestHops uint8) {
	fewestHops = math.MaxUint8
	for _, r := range d.routings {
		hops, resistance := r.distance()
		if !t.usable(hops, resistance) {
			continue
		}
		fewestHops = min(fewestHops, hops)
		beats := func(c choice) bool {
			return c.via == nil || resistance < c.resistance || resistance == c.resistance && r.via == d.current.via
		}
		if beats(best) {
			best = choice{r.via, resistance}
		}
		if d.cannotLoop(r) && beats(safe) {
			safe = choice{r.via, resistance}
		}
	}
	return best, safe, fewestHops
}

// offer returns the resistance to advertise for a choice.
func (t *Table) offer(c choice) int32 {
	if c.via == nil {
		return infinite
	}
	return int32(c.resistance) + int32(t.config.NodeResistance)
}

func (t *Table) entry(d *destination) wire.NetChangeEntry {
	if d.current.via == nil {
		return t.unreachable(d.address)
	}
	return wire.NetChangeEntry{Node: d.address, Reachable: true, Hops: d.hops, Resistance: saturate(d.offered)}
}

func (t *Table) settleAll() {
	t.penalize()
	for _, d := range t.destinations {
		t.settle(d)
	}
}

// settle chooses a destination's routing, updates forwarding and the port level, and
// queues any change for the neighbors.
func (t *Table) settle(d *destination) {
	d.due = Never
	best, safe, hops := t.survey(d)
	chosen := t.choose(d, best, safe)

	advertised := t.entry(d)
	if chosen.via != d.current.via {
		t.statistics.RouteChanges++
		if chosen.via == nil {
			t.statistics.Reachable--
		} else if d.current.via == nil {
			t.statistics.Reachable++
		}
	}
	d.current, d.hops, d.offered = chosen, hops, t.offer(chosen)
	if entry := t.entry(d); entry != advertised {
		t.changed = append(t.changed, entry)
	}
	t.publish(d)

	if d.due != Never {
		t.timedDue = min(t.timedDue, d.due)
		if !d.timed {
			d.timed, t.timed = true, append(t.timed, d)
		}
	}
	if len(d.routings) == 0 && t.forgetAt == Never && len(t.destinations)-t.statistics.Reachable > MaxUnreachable {
		t.forgetAt = t.now + forgetAfter
	}
}

// publish brings forwarding and the port level into line with the tables.
func (t *Table) publish(d *destination) {
	path := t.path(d)
	forward := path.Via
	if !path.Reachable && t.conceal(d) {
		forward = Parked
	}
	if forward != d.forward {
		d.forward = forward
		t.out.Forward(d.address, forward)
	}
	// An interrupted path is announced even if it is the same as before, so that
	// the port level resends what was lost on it.
	if forward != Parked && t.phase != starting && (path != d.reported || d.interrupted) {
		d.reported, d.interrupted = path, false
		t.out.PathChanged(d.address, path)
	}
}

func (t *Table) path(d *destination) queue.Path {
	via := d.current.via
	if via == nil {
		return queue.Path{}
	}
	path := queue.Path{Reachable: true, Via: via.address, Hops: d.hops, Resistance: d.current.resistance, SegmentSize: t.config.SegmentSize}
	if via.penalty != 0 {
		// The port level sizes its segments by the resistance. A penalty does not make the
		// line slower, so it is left out.
		r := d.routings[slices.IndexFunc(d.routings, func(r routing) bool { return r.via == via })]
		path.Resistance = saturate(int32(r.resistance) + int32(via.working))
	}
	if via.address == d.address {
		path.SegmentSize = via.segmentSize
	}
	return path
}

func (t *Table) tickDestinations() {
	timed := t.timed
	t.timed, t.timedDue = nil, Never
	for _, d := range timed {
		if d.due <= t.now {
			t.settle(d)
		}
		if d.timed = d.due != Never; d.timed {
			t.timed, t.timedDue = append(t.timed, d), min(t.timedDue, d.due)
		}
	}
}

func (t *Table) forgetUnreachable() {
	t.forgetAt = Never
	t.destinations = slices.DeleteFunc(t.destinations, func(d *destination) bool {
		if len(d.routings) > 0 {
			return false
		}
		if t.now-d.worsened < forgetAfter {
			t.forgetAt = t.now + forgetAfter
			return false
		}
		return true
	})
	if len(t.destinations)-t.statistics.Reachable <= MaxUnreachable {
		t.forgetAt = Never
	}
}
