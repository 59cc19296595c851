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
	// A neighbor whose LINKCHANGE does not come is asked for it, with a pause
	// that doubles between these bounds.
	firstRefreshPause = 2 * time.Second
	maxRefreshPause   = time.Minute
	// attachTimeout is how long a LINKCHANGE is kept that arrived before this end
	// attached the link.
	attachTimeout = 10 * time.Second
)

// neighbor is an entry of the Router Neighbor Table.
type neighbor struct {
	address wire.NodeAddress
	links   []queue.Link // the first carries the routing updates

	heard    bool            // remote holds a LINKCHANGE of a version that we speak
	remote   wire.LinkChange // the latest
	protocol uint8

	// local is this end's resistance for the link, and working is the larger of the two ends'.
	local, working uint16
	// penalty is added to the routings through a neighbor that has gone quiet.
	quiet       bool
	penalty     uint16
	segmentSize int
	pdn         uint8
	updateTime  time.Duration // for the shortest NETCHANGE to cross the link
	needsTable  bool

	refreshPause                   time.Duration
	refreshAt, restartBy, forgetAt Time
}

// up reports whether routing updates may be exchanged.
func (n *neighbor) up() bool { return n.heard && len(n.links) > 0 }

func (n *neighbor) restarting() bool { return n.restartBy != Never }

// LinkResistance returns the default resistance of parallel links: about the
// milliseconds that a full segment takes to cross them (section 5, LINK RESISTANCE FACTOR).
func LinkResistance(segmentSize int, maxResistance uint16, links ...queue.Link) uint16 {
	rate := 0.0
	for _, link := range links {
		rate += link.Rate()
	}
	resistance := math.Round(float64(segmentSize) * 8 * 1000 / rate)
	return uint16(max(1, min(resistance, float64(maxResistance)-1)))
}

func (t *Table) searchNeighbor(address wire.NodeAddress) (int, bool) {
	return slices.BinarySearchFunc(t.neighbors, address, func(n *neighbor, a wire.NodeAddress) int {
		return cmp.Compare(n.address, a)
	})
}

func (t *Table) findNeighbor(address wire.NodeAddress) *neighbor {
	if i, ok := t.searchNeighbor(address); ok {
		return t.neighbors[i]
	}
	return nil
}

func (t *Table) addNeighbor(address wire.NodeAddress) *neighbor {
	i, ok := t.searchNeighbor(address)
	if !ok {
		t.neighbors = slices.Insert(t.neighbors, i, &neighbor{address: address, refreshAt: Never, restartBy: Never, forgetAt: Never})
	}
	return t.neighbors[i]
}

// SetLinks records an attach or a detach. links are those that now lead to the
// neighbor, with the one that carries routing updates first.
func (t *Table) SetLinks(now Time, address wire.NodeAddress, links []queue.Link) {
	t.now = now
	defer t.flush()
	n := t.addNeighbor(address)
	detached := len(links) < len(n.links)
	n.links, n.forgetAt = links, Never
	if len(links) == 0 {
		n.heard, n.refreshAt = false, Never
		if !n.restarting() {
			t.removeNeighbor(n)
		}
		return
	}
	t.measure(n)
	t.sendLinkChange(n, wire.TopologicalChange)
	n.needsTable = true
	if detached {
		// Old updates from the failed link may have arrived after the neighbor's newer
		// table, and overwritten it. No more can come now, so a table that is asked for
		// now will be correct.
		t.sendLinkChange(n, wire.RoutingRefresh)
	}
	if !n.heard && n.refreshAt == Never {
		n.refreshPause, n.refreshAt = firstRefreshPause, now+firstRefreshPause
	}
	t.settleAll()
}

// SetQuiet makes the routings through a neighbor that has stopped answering worse than
// nearly any other, here and upstream. They stay usable here, so this node loses no destination.
func (t *Table) SetQuiet(now Time, address wire.NodeAddress, quiet bool) {
	if n := t.findNeighbor(address); n != nil && n.quiet != quiet {
		t.now, n.quiet = now, quiet
		t.settleAll()
		t.flush()
	}
}

// penalize works out the penalties afresh, since MAXRF and the number of neighbors can
// change while a neighbor is quiet. Every destination must be settled afterward.
func (t *Table) penalize() {
	for _, n := range t.neighbors {
		n.penalty = 0
		if n.quiet && len(t.neighbors) > 1 { // with one neighbor, no path can avoid it
			n.penalty = t.config.MaxResistance / 4
		}
	}
}

// measure derives the logical link from the physical ones, of which there is at
// least one. It returns this end's resistance.
func (t *Table) measure(n *neighbor) uint16 {
	if n.local = t.config.Resistances[n.address]; n.local == 0 {
		n.local = LinkResistance(t.config.SegmentSize, t.config.MaxResistance, n.links...)
	}
	if n.heard {
		n.working = max(n.local, n.remote.Resistance)
	}
	n.segmentSize = wire.MaxSegmentSize
	for _, link := range n.links {
		n.segmentSize = min(n.segmentSize, max(link.SegmentSize, t.config.SegmentSize))
	}
	n.pdn = n.links[0].PDN
	n.updateTime = time.Duration(shortestUpdateBits / n.links[0].Rate() * float64(time.Second))
	return n.local
}

func (t *Table) sendLinkChange(n *neighbor, cause wire.LinkChangeCause) {
	t.out.ChangeLink(n.address, wire.LinkChange{
		Version:       t.version,
		Resistance:    n.local,
		Cause:         cause,
		MaxHopCount:   t.config.MaxHopCount,
		MaxResistance: t.config.MaxResistance,
	})
}

func (t *Table) removeNeighbor(n *neighbor) {
	i, _ := t.searchNeighbor(n.address)
	t.neighbors = slices.Delete(t.neighbors, i, i+1)
	t.forgetRoutings(n)
	t.settleAll()
	t.out.NeighborGone(n.address)
}

func (t *Table) forgetRoutings(n *neighbor) {
	for _, d := range t.destinations {
		d.withdraw(n)
	}
}

// LinkChange takes a neighbor's LINKCHANGE.
func (t *Table) LinkChange(now Time, from wire.NodeAddress, change wire.LinkChange) {
	t.now = now
	defer t.flush()
	t.heardUpdate()
	n := t.addNeighbor(from)
	if len(n.links) == 0 && !n.restarting() {
		n.forgetAt = now + attachTimeout
	}
	n.refreshAt = Never
	protocol, ok := t.version.Negotiate(change.Version)
	if !ok {
		t.out.Problem(from, fmt.Sprintf("neighbor #%d is not used: it speaks router protocol %d, this node speaks %d, and they have none in common",
			from, change.Version.Protocol, t.version.Protocol))
		n.heard = false
		t.forgetRoutings(n)
		t.settleAll()
		return
	}
	first, old, working := !n.heard, n.remote, n.working
	n.heard, n.remote, n.protocol = true, change, protocol
	if first || old.MaxHopCount != change.MaxHopCount || old.MaxResistance != change.MaxResistance {
		t.compareLimits(n)
	}
	if len(n.links) == 0 {
		return // it arrived before our own attach, and SetLinks does the rest
	}
	// After a topological change the neighbor may have lost all that we told it.
	if first || change.Cause == wire.TopologicalChange || change.Cause == wire.RoutingRefresh {
		n.needsTable = true
	}
	t.measure(n)
	if change.Cause == wire.RoutingRefresh {
		t.sendLinkChange(n, wire.RoutingRefreshResponse)
	}
	if n.working != working {
		t.settleAll()
	}
}

func (t *Table) compareLimits(n *neighbor) {
	if c := t.config; n.remote.MaxHopCount != c.MaxHopCount || n.remote.MaxResistance != c.MaxResistance {
		t.out.Problem(n.address, fmt.Sprintf("neighbor #%d has MAXHOPCOUNT %d and MAXRESISTANCEFACTOR %d, but this node has %d and %d; give every node the same values",
			n.address, n.remote.MaxHopCount, n.remote.MaxResistance, c.MaxHopCount, c.MaxResistance))
	}
}

// NetChange takes a neighbor's NETCHANGE. It returns false, and ignores it, if
// it came before the attach or the LINKCHANGE; those bring the table afresh.
func (t *Table) NetChange(now Time, from wire.NodeAddress, change wire.NetChange) bool {
	t.now = now
	n := t.findNeighbor(from)
	if n == nil || !n.up() {
		return false
	}
	t.heardUpdate()
	restarted := n.restarting()
	if restarted {
		t.endRestart(n)
	}
	for _, entry := range change {
		if d := t.learn(n, entry); d != nil && !restarted {
			t.settle(d)
		}
	}
	if restarted {
		t.settleAll()
	}
	t.flush()
	return true
}

// Refresh exchanges LINKCHANGEs and whole tables with a neighbor, or with all of
// them for the address 0. It reports whether there was such a neighbor.
func (t *Table) Refresh(now Time, address wire.NodeAddress) bool {
	t.now = now
	found := false
	for _, n := range t.neighbors {
		if len(n.links) > 0 && (address == 0 || n.address == address) {
			t.sendLinkChange(n, wire.RoutingRefresh)
			n.needsTable, found = true, true
		}
	}
	t.flush()
	return found
}

// NeighborRestart keeps the routings through a neighbor that is starting afresh,
// until its first NETCHANGE or the timeout (section 5, NEIGHBOR RESTART TIMEOUT VALUE).
// A further restart meanwhile does not lengthen the wait.
func (t *Table) NeighborRestart(now Time, address wire.NodeAddress) {
	n := t.findNeighbor(address)
	if n == nil || !n.up() {
		return
	}
	n.heard = false
	n.refreshPause, n.refreshAt = firstRefreshPause, now+firstRefreshPause
	if !n.restarting() {
		n.restartBy = now + t.config.NeighborRestartTimeout
		t.out.Restarting(address, true)
	}
}

func (t *Table) endRestart(n *neighbor) {
	n.restartBy = Never
	t.forgetRoutings(n)
	t.out.Restarting(n.address, false)
}

func (t *Table) tickNeighbors() {
	for _, n := range slices.Clone(t.neighbors) {
		if n.refreshAt <= t.now {
			n.refreshPause = min(2*n.refreshPause, maxRefreshPause)
			n.refreshAt = t.now + n.refreshPause
			t.sendLinkChange(n, wire.RoutingRefresh)
		}
		if n.restartBy > t.now && n.forgetAt > t.now {
			continue
		}
		if n.restarting() {
			t.endRestart(n)
		}
		if len(n.links) == 0 {
			t.removeNeighbor(n)
		} else {
			t.settleAll()
		}
	}
}
