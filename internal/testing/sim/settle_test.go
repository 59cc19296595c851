package sim

import (
	"bytes"
	"context"
	"fmt"
	"math"
	"runtime"
	"slices"
	"time"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/testing/testtool"
)

const unreachable = math.MaxInt32

// paths is the best that routing can do, by the manual's definitions and with
// none of the router's code.
type paths struct {
	// The resistance of the logical link between two nodes; then the least
	// resistance and the least hop count over all paths.
	link, resistance, hops [][]int
}

// bestPaths applies the Floyd-Warshall algorithm to the links that are up.
func (l *layout) bestPaths(up func(link int) bool) paths {
	matrix := func() [][]int {
		rows := make([][]int, len(l.nodes))
		for i := range rows {
			rows[i] = slices.Repeat([]int{unreachable}, len(l.nodes))
		}
		return rows
	}
	rates := map[[2]int]float64{}
	for i, k := range l.links {
		if k.kind != sycomLine && up(i) {
			rates[k.ends] += k.rate()
			rates[[2]int{k.ends[1], k.ends[0]}] += k.rate()
		}
	}
	p := paths{matrix(), matrix(), matrix()}
	for pair, rate := range rates {
		a, b := pair[0], pair[1]
		p.link[a][b] = max(1, int(math.Round(float64(l.segmentSize)*8000/rate)))
		p.resistance[a][b], p.hops[a][b] = p.link[a][b], 1
	}
	for via, node := range l.nodes {
		for a := range l.nodes {
			for b := range l.nodes {
				if a != b && p.hops[a][via] != unreachable && p.hops[via][b] != unreachable {
					p.resistance[a][b] = min(p.resistance[a][b], p.resistance[a][via]+node.resistance+p.resistance[via][b])
					p.hops[a][b] = min(p.hops[a][b], p.hops[a][via]+p.hops[via][b])
				}
			}
		}
	}
	return p
}

func everyLink(int) bool { return true }

func (l *layout) linksWithout(node int) func(int) bool {
	return func(i int) bool { return !slices.Contains(l.links[i].ends[:], node) }
}

// routesAreBest returns a check that each running node routes by the best paths
// over the links that are up.
func (n *network) routesAreBest(up func(link int) bool) func() error {
	best, index := n.bestPaths(up), map[uint32]int{}
	for i, spec := range n.nodes {
		index[uint32(spec.address)] = i
	}
	return func() error {
		for a := range n.nodes {
			router := n.node(a).Router()
			if router == nil {
				continue
			}
			routes := make([]*api.Route, len(n.nodes))
			for _, route := range router.Routes().GetRoutes() {
				if b, exists := index[route.GetNode()]; exists {
					routes[b] = route
				} else if route.GetReachable() {
					return fmt.Errorf("routes: %s has a route to a node that never was: %v", hostName(a), route)
				}
			}
			for b, route := range routes {
				if !n.isBest(best, a, b, index[route.GetVia()], route) {
					return fmt.Errorf("routes: from %s to %s the best is %d hops and resistance %d, and the route is {%v}",
						hostName(a), hostName(b), best.hops[a][b], best.resistance[a][b], route)
				}
			}
		}
		return nil
	}
}

func (l *layout) isBest(best paths, a, b, via int, route *api.Route) bool {
	if best.hops[a][b] == unreachable {
		return !route.GetReachable()
	}
	taken := int64(best.link[a][via])
	if via != b {
		taken += int64(l.nodes[via].resistance) + int64(best.resistance[via][b])
	}
	return route.GetReachable() && int(route.GetHops()) == best.hops[a][b] &&
		int(route.GetResistance()) == best.resistance[a][b] && taken == int64(best.resistance[a][b])
}

// hostsAreUp checks that every node operates, with every station in service and every host validated.
func (n *network) hostsAreUp() error {
	for i := range n.nodes {
		node := n.node(i)
		if node.Phase() != api.Phase_PHASE_OPERATING {
			return fmt.Errorf("liveness: %s is in %v", hostName(i), node.Phase())
		}
		for _, s := range node.Stations() {
			if s.GetName() != spareStation && s.GetState() != stateInService(s) {
				return fmt.Errorf("liveness: at %s, %v", hostName(i), s)
			}
		}
		states := node.Ports().Statistics().Hosts
		if states[api.HostState_HOST_STATE_QUIET]+states[api.HostState_HOST_STATE_ACTIVE] != len(n.nodes)-1 {
			return fmt.Errorf("liveness: %s has the hosts %v", hostName(i), node.Hosts())
		}
	}
	return nil
}

func stateInService(s *api.Station) api.StationState {
	if kind := config.StationType(s.GetType()); kind.CarriesX25() || kind == config.Sycom {
		return api.StationState_STATION_STATE_OPEN
	}
	return api.StationState_STATION_STATE_ATTACHED
}

// ping opens a new dialog, and has a message echoed.
func (n *network) ping(from, to int) time.Duration {
	ctx, cancel := context.WithTimeout(n.t.Context(), time.Minute)
	defer cancel()
	roundTrip, err := testtool.Ping(ctx, n.node(from).Ports().DialService, hostName(to), 100)
	if err != nil {
		n.t.Errorf("liveness: no new dialog from %s to %s at %v: %v", hostName(from), hostName(to), n.now(), err)
	}
	return roundTrip
}

// holdings is what a network holds, which must be the same whenever it is idle.
type holdings struct {
	goroutines, connections, subports, candidates, portBytes, routerBytes int
}

func (n *network) holdings() holdings {
	h := n.resources()
	h.goroutines = bubbleGoroutines()
	return h
}

// resources is the holdings but for the goroutines, which are costly to count.
func (n *network) resources() holdings {
	h := holdings{connections: n.lines.Open()}
	for i := range n.nodes {
		ports := n.node(i).Ports().Statistics()
		for _, count := range ports.Subports {
			h.subports += count
		}
		h.candidates += ports.LocalCandidates + ports.RemoteCandidates
		h.portBytes += ports.QueuedBytes
		h.routerBytes += n.node(i).Router().Counters().QueuedBytes
	}
	return h
}

// bubbleGoroutines counts the simulation's goroutines, and not those that the
// test runner or the fuzzer start meanwhile.
func bubbleGoroutines() int {
	for size := 1 << 18; ; size *= 4 {
		stacks := make([]byte, size)
		if n := runtime.Stack(stacks, true); n < size {
			return bytes.Count(stacks[:n], []byte(", synctest bubble "))
		}
	}
}

// holdsNoMoreThan returns a check that nothing has leaked.
func (n *network) holdsNoMoreThan(idle holdings) func() error {
	return func() error {
		now := n.resources()
		if now == (holdings{connections: idle.connections}) {
			now.goroutines = bubbleGoroutines()
		}
		if now != (holdings{goroutines: min(now.goroutines, idle.goroutines), connections: idle.connections}) {
			return fmt.Errorf("leak: the idle network holds %+v, and held %+v", now, idle)
		}
		return nil
	}
}

// stationTotal sums one of the counts of every station.
func (n *network) stationTotal(count func(*api.StationCounts) uint64) (total uint64) {
	for i := range n.nodes {
		for _, s := range n.node(i).Stations() {
			total += count(s.GetCounts())
		}
	}
	return total
}

// entriesSent sums the NETCHANGE entries that the running nodes have sent.
func (n *network) entriesSent() (total uint64) {
	for i := range n.nodes {
		if router := n.node(i).Router(); router != nil {
			total += router.Counters().NetChangeEntriesSent
		}
	}
	return total
}
