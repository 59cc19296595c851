// Package bias is the routing update mechanism: the table of potential routings
// (the manual's RTI), of routings in use (RTC) and of neighbors (RNT). See section 5,
// ROUTING UPDATE MECHANISM.
//
// It is a distance-vector protocol. Neighbors agree on their link's resistance with
// LINKCHANGE (neighbor.go), and advertise what they can reach with NETCHANGE. Each change
// "settles" the destinations that it affects (destination.go): the routing of least
// resistance is chosen, and forwarding, the port level and the neighbors are told.
// holddown.go keeps those choices from forming loops.
//
// A Table is a plain state machine. Each input carries the time, the results go
// to an Output, and Deadline says when Tick is due. It has no lock.
package bias

import (
	"maps"
	"math"
	"slices"
	"time"

	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/queue"
	"github.com/openbna/bna/internal/wire"
)

// Time is the time since any fixed earlier moment.
type Time = time.Duration

// Never is the deadline of a timer that is not running.
const Never Time = math.MaxInt64

// These stand for a neighbor in Output.Forward.
const (
	// Nowhere means that the destination is unreachable.
	Nowhere wire.NodeAddress = 0
	// Parked means that frames should wait, because a route may soon be found.
	Parked wire.NodeAddress = 0xFFFF
)

// nodeUpCap is how many node-up timeouts a starting router waits at most. Each update
// restarts that timer (section 5, NODE UP TIMEOUT VALUE), so without a cap one flapping
// neighbor would keep the router from ever advertising.
const nodeUpCap = 5

// Output receives a Table's results. It must not call the Table.
type Output interface {
	// ChangeLink sends a LINKCHANGE.
	ChangeLink(to wire.NodeAddress, change wire.LinkChange)
	// Advertise sends NETCHANGE entries. It must not keep the slice.
	Advertise(to wire.NodeAddress, entries []wire.NetChangeEntry)
	// Forward names the neighbor that frames for a node go to from now on.
	Forward(to, via wire.NodeAddress)
	// PathChanged is what the port level should be told.
	PathChanged(to wire.NodeAddress, path queue.Path)
	// Restarting says that a neighbor's restart began or ended.
	Restarting(neighbor wire.NodeAddress, restarting bool)
	// NeighborGone says that no link and no route leads to a neighbor any more.
	NeighborGone(neighbor wire.NodeAddress)
	// Operating says that the node-up wait is over.
	Operating()
	// Problem describes something about a neighbor that an operator should mend.
	Problem(neighbor wire.NodeAddress, text string)
}

// Statistics are a Table's counts.
type Statistics struct {
	RouteChanges, HoldDowns, Unlisted uint64
	Neighbors, Reachable, Unreachable int
}

type phase uint8

const (
	starting phase = iota // learning, but advertising nothing
	operating
	shutDown // advertising that nothing is reachable
)

// Table holds one node's routing tables.
type Table struct {
	config  *config.Node
	version wire.Version
	out     Output
	now     Time

	phase            phase
	quietAt, startBy Time // the node-up timer and its cap

	neighbors    []*neighbor    // by address
	destinations []*destination // by address
	timed        []*destination // those that have, or lately had, a deadline
	timedDue     Time           // no later than the first of their deadlines
	forgetAt     Time

	changed    []wire.NetChangeEntry // to advertise when this input is done
	statistics Statistics
}

// New returns empty tables.
func New(c *config.Node, version wire.Version, out Output) *Table {
	return &Table{config: c, version: version, out: out, quietAt: Never, startBy: Never, timedDue: Never, forgetAt: Never}
}

// Start starts the node-up timer.
func (t *Table) Start(now Time) {
	if t.phase == starting && t.startBy == Never {
		t.quietAt = now + t.config.NodeUpTimeout
		t.startBy = now + nodeUpCap*t.config.NodeUpTimeout
	}
}

// heardUpdate restarts the node-up timer, if it is running.
func (t *Table) heardUpdate() {
	if t.quietAt != Never {
		t.quietAt = min(t.now+t.config.NodeUpTimeout, t.startBy)
	}
}

// Deadline returns when Tick must next be called.
func (t *Table) Deadline() Time {
	deadline := min(t.quietAt, t.timedDue, t.forgetAt)
	for _, n := range t.neighbors {
		deadline = min(deadline, n.refreshAt, n.restartBy, n.forgetAt)
	}
	return deadline
}

// Tick runs the timers that are due.
func (t *Table) Tick(now Time) {
	t.now = now
	t.tickNeighbors()
	if t.timedDue <= now {
		t.tickDestinations()
	}
	if t.forgetAt <= now {
		t.forgetUnreachable()
	}
	if t.quietAt <= now {
		t.enter(operating)
		t.settleAll()
		t.out.Operating()
	}
	t.flush()
}

// Shutdown tells every neighbor that no node, not even this one, can be reached
// through here. The tables go on working, for the frames still on their way.
func (t *Table) Shutdown(now Time) {
	t.now = now
	t.enter(shutDown)
	t.flush()
}

func (t *Table) enter(p phase) {
	t.phase, t.quietAt = p, Never
	for _, n := range t.neighbors {
		n.needsTable = true
	}
}

// Configure applies a new configuration, which has the same address and segment
// size.
func (t *Table) Configure(now Time, c *config.Node) {
	old := t.config
	t.now, t.config = now, c
	limitsChanged := old.MaxHopCount != c.MaxHopCount || old.MaxResistance != c.MaxResistance
	widened := admitsMore(old, c)
	for _, n := range t.neighbors {
		if len(n.links) == 0 {
			continue
		}
		if local := n.local; t.measure(n) != local || limitsChanged {
			t.sendLinkChange(n, wire.OperationsChange)
		}
		if limitsChanged && n.heard {
			t.compareLimits(n)
		}
		if widened {
			// Entries that validation refused were not stored, so the neighbor must send them again.
			t.sendLinkChange(n, wire.RoutingRefresh)
		}
	}
	for _, d := range t.destinations {
		if !Admits(c, d.address) {
			d.routings = nil
		}
	}
	t.settleAll()
	t.flush()
}

// Admits reports whether router validation lets a node into the tables.
func Admits(c *config.Node, node wire.NodeAddress) bool {
	if !c.Validation.Router {
		return true
	}
	_, isNode := c.Nodes[node]
	return isNode || c.Hosts.Has(node)
}

func admitsMore(old, c *config.Node) bool {
	if !old.Validation.Router || !c.Validation.Router {
		return old.Validation.Router
	}
	return slices.ContainsFunc(slices.AppendSeq(c.Hosts.ChangedSince(old.Hosts), maps.Keys(c.Nodes)),
		func(node wire.NodeAddress) bool { return Admits(c, node) && !Admits(old, node) })
}

// flush sends each neighbor what this input changed, or the whole table if it
// needs that.
func (t *Table) flush() {
	var whole []wire.NetChangeEntry
	for _, n := range t.neighbors {
		switch {
		case t.phase == starting || !n.up():
		case n.needsTable:
			if whole == nil {
				whole = t.wholeTable()
			}
			n.needsTable = false
			t.out.Advertise(n.address, whole)
		case t.phase == operating && len(t.changed) > 0:
			t.out.Advertise(n.address, t.changed)
		}
	}
	t.changed = nil
}

// wholeTable lists unreachable nodes too: the update that a neighbor missed may
// have been the one that said so. This node comes last, as in the manual.
func (t *Table) wholeTable() []wire.NetChangeEntry {
	entries := make([]wire.NetChangeEntry, 0, len(t.destinations)+1)
	for _, d := range t.destinations {
		entries = append(entries, t.entry(d))
	}
	entries = append(entries, wire.NetChangeEntry{Node: t.config.Address, Reachable: true})
	if t.phase == shutDown {
		for i, e := range entries {
			entries[i] = t.unreachable(e.Node)
		}
	}
	return entries
}

func (t *Table) unreachable(node wire.NodeAddress) wire.NetChangeEntry {
	return wire.NetChangeEntry{Node: node, Hops: t.config.MaxHopCount, Resistance: t.config.MaxResistance}
}
