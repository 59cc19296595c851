package bias

import "time"

// Neighbors advertise routings that lead back through this node. When the route
// in use fails, taking one of those makes the nodes of the loop count upward,
// a few units a round, until they reach the resistance of the real alternative.
//
// A routing cannot lead back through here if its neighbor advertises less than
// this node ever has (the feasibility condition of DUAL and Babel). Such a
// routing is taken at once. Any other is held down: this node first advertises
// the best safe routing, or that it has none, and gives the neighbors time to
// withdraw the routings that depend on this node. When that time is up the hold-down
// is released, and the best routing that remains is taken.
//
// Updates are not acknowledged, so that time is an estimate. If it was too short
// the route fails again, and the next hold-down is twice as long.
const (
	firstHoldDown = 60 * time.Millisecond
	maxHoldDown   = 8 * time.Second
	maxDoublings  = 7
	// holdDownMemory is the time after a release from which hold-downs are short again.
	holdDownMemory = 10 * time.Second
	// shortestUpdateBits is a NETCHANGE of one entry, with its link framing.
	shortestUpdateBits = 24 * 8

	// Concealment is how long the loss of a route is hidden from the port level.
	// It covers the hold-downs of nodes nearer to the failure.
	Concealment = time.Second
)

// holdDown is a destination's defense against loops.
type holdDown struct {
	feasible       int32 // the feasible distance: the least resistance advertised since the last release
	feasibleBefore int32 // that distance before the first of the recent releases
	releases       uint8 // how many hold-downs have recently run out
	holding        bool
	worsened       Time // when the advertised resistance last rose
	released       Time
}

func (h *holdDown) cannotLoop(r routing) bool { return int32(r.resistance) < h.feasible }

// choose returns the routing to use now, and sets d.due if a better one is held
// down.
func (t *Table) choose(d *destination, best, safe choice) choice {
	if t.offer(safe) > d.offered {
		d.worsened = t.now
		if t.now-d.released > holdDownMemory {
			d.releases = 0
		}
	}
	chosen := safe
	if t.offer(best) < t.offer(safe) {
		wait := min((firstHoldDown+2*best.via.updateTime)<<d.releases, maxHoldDown)
		if until := d.worsened + wait; t.now < until {
			d.due = until
		} else {
			d.release(t.now)
			chosen = best
		}
	}
	holding := d.due != Never
	if holding && !d.holding {
		t.statistics.HoldDowns++
	}
	d.holding = holding
	if t.phase != starting { // until then nothing is advertised
		d.feasible = min(d.feasible, t.offer(chosen))
	}
	if t.offer(chosen) <= d.feasibleBefore {
		d.releases = 0 // the route is as good as before, which one through a loop cannot be
	}
	return chosen
}

func (h *holdDown) release(now Time) {
	if h.releases == 0 {
		h.feasibleBefore = h.feasible
	}
	h.feasible, h.released, h.releases = infinite, now, min(h.releases+1, maxDoublings)
}

// conceal reports whether the loss of a route is still to be hidden from the port
// level, and sets d.due for when that ends.
func (t *Table) conceal(d *destination) bool {
	if !d.reported.Reachable {
		return false
	}
	until := d.worsened + Concealment
	if d.holding {
		until = d.due // a routing that is held down here is taken then, within maxHoldDown
	}
	if t.now >= until {
		return false
	}
	d.interrupted, d.due = true, min(d.due, until)
	return true
}
