package sim

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"time"
)

// newPlan gives a plain plan its other kinds of station, its outages, files and reloads.
// They have random numbers of their own, so a new choice here changes no plain plan.
func newPlan(seed uint64) *plan {
	p, random := plainPlan(seed), rand.New(rand.NewPCG(seed, 1<<32))
	if oneIn(random, 2) {
		for i := range p.links {
			p.varyLink(random, &p.links[i])
		}
	}
	if oneIn(random, 6) {
		p.addOutage(random)
	}
	if oneIn(random, 4) {
		for range 1 + random.IntN(3) {
			p.addErrand(random, p.randomPair(random), nil)
		}
	}
	if oneIn(random, 8) {
		p.addSycomLine(random)
	}
	slices.SortStableFunc(p.faults, func(a, b fault) int { return cmp.Compare(a.at, b.at) })
	if oneIn(random, 3) {
		node := pick(random, p.conversations...).nodes[random.IntN(2)]
		for range 1 + random.IntN(4) {
			if oneIn(random, 3) {
				node = random.IntN(len(p.nodes))
			}
			p.nodes[node].reloads = true
			p.reloads = append(p.reloads, reload{at: time.Duration(random.Int64N(int64(p.calm()))), node: node, edition: edition(random.IntN(int(editions)))})
		}
	}
	return p
}

func (p *plan) varyLink(random *rand.Rand, k *link) {
	k.kind = pick(random, dedicated, dedicated, switched, fullDuplex, permanentCircuit, virtualCall)
	if k.kind != permanentCircuit && k.kind != virtualCall {
		return
	}
	if k.xot = oneIn(random, 4); k.xot {
		k.medium, k.paced, k.more = "tcp", false, ""
	}
	// A circuit carries one window in each round trip, which must hold a frame or so.
	size, window := pick(random, 128, 128, 1024, 4096), pick(random, 2, 7, 32)
	for size < 4096 && size*window < p.segmentSize {
		size *= 2
	}
	k.more += fmt.Sprintf(", PACKETSIZE=%d, PACKETWINDOW=%d", size, window)
	if window > 7 {
		k.more += ", PACKETMODULO=128"
	}
}

// addOutage parts the hosts of a conversation for less than HOSTUNREACHABLETIMEOUT, and often for nearly that.
func (p *plan) addOutage(random *rand.Rand) {
	f, c := p.randomFault(random), pick(random, p.conversations...)
	f.kind, f.node = pick(random, partition, partition, partition, freeze, cut, oneWayCut, crash, powerLoss), c.nodes[random.IntN(2)]
	if f.side = 1 << f.node; f.kind >= crash {
		f.node = random.IntN(len(p.nodes))
	}
	least := pick(random, 15*time.Second, 50*time.Second)
	f.length = (least + time.Duration(random.Int64N(int64(55*time.Second-least)))).Round(time.Millisecond)
	if oneIn(random, 2) { // the first dialogs are then under way
		f.at = spread(random, 10*time.Millisecond, time.Second).Round(time.Millisecond)
	}
	p.faults = append(p.faults, f)
}

// addSycomLine joins two nodes by a line that has faults of its own, beside those of its nodes.
func (p *plan) addSycomLine(random *rand.Rand) {
	k := link{
		kind: sycomLine, ends: p.randomPair(random), medium: "tcp", speed: pick(random, 9600, 64_000), paced: !oneIn(random, 4),
		latency: spread(random, 50*time.Microsecond, 80*time.Millisecond).Round(time.Microsecond), more: pick(random, "", ", BUFFER=400"),
	}
	p.links = append(p.links, k)
	for range 1 + random.IntN(3) {
		f := p.randomFault(random)
		f.link, f.node = len(p.links)-1, k.ends[random.IntN(2)]
		p.faults = append(p.faults, f)
	}
	for range 1 + random.IntN(3) {
		end := random.IntN(2)
		p.addErrand(random, [2]int{k.ends[end], k.ends[1-end]}, &k)
	}
}

// addErrand adds a file that goes through the network, or by the SYCOM line that was added last.
func (p *plan) addErrand(random *rand.Rand, nodes [2]int, sycom *link) {
	e := errand{means: pick(random, copies, copies, queues, spools, moves), nodes: nodes, fetches: oneIn(random, 3), replaces: oneIn(random, 3)}
	largest, origin := p.volume(), hostName(nodes[0])
	if sycom != nil {
		e.means, e.station = pick(random, queues, spools, moves), stationName(len(p.links)-1)
		largest, origin = sycom.speed/4, e.station
	}
	e.fetches = e.fetches && e.means != spools
	e.size = pick(random, 0, random.IntN(200), random.IntN(largest), largest, largest)
	// It begins just before a fault, so as to be under way when that strikes.
	e.at = max(0, pick(random, p.faults[len(p.faults)-1], pick(random, p.faults...)).at-spread(random, time.Millisecond, 2*time.Second))
	if oneIn(random, 2) {
		e.ambush = fault{
			kind: pick(random, crash, powerLoss, powerLoss, fastShutdown), node: pick(random, nodes[0], nodes[0], nodes[1]),
			length: spread(random, 20*time.Millisecond, 3*time.Second).Round(time.Millisecond),
		}
	}
	p.errands = append(p.errands, e)
	p.nodes[nodes[0]].stores, p.nodes[nodes[1]].stores = true, true
	if user := fmt.Sprintf(" ADD USER %s/ANN (ALLOW=(FILES));", origin); !strings.Contains(p.nodes[nodes[1]].more, user) {
		p.nodes[nodes[1]].more += user
	}
}
