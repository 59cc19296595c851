package sim

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"time"
)

// stormLength is the time within which faults begin.
const stormLength = 15 * time.Second

// A plan is all that a seed decides before the nodes start.
type plan struct {
	layout
	faults        []fault // in order of beginning
	conversations []conversation
	errands       []errand
	reloads       []reload
	// casualty dies for good once all else is over.
	casualty int
}

func pick[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

func oneIn(random *rand.Rand, n int) bool { return random.IntN(n) == 0 }

// spread returns a time between two bounds, with each order of magnitude as likely.
func spread(random *rand.Rand, least, most time.Duration) time.Duration {
	return time.Duration(float64(least) * math.Pow(float64(most)/float64(least), random.Float64()))
}

// plainPlan has dedicated stations, faults and conversations, and nothing else.
func plainPlan(seed uint64) *plan {
	random := rand.New(rand.NewPCG(seed, 0))
	p := &plan{layout: randomLayout(random)}
	for range 1 + random.IntN(8) {
		p.faults = append(p.faults, p.randomFault(random))
	}
	slices.SortFunc(p.faults, func(a, b fault) int { return cmp.Compare(a.at, b.at) })
	for range 1 + random.IntN(4) {
		p.conversations = append(p.conversations, p.randomConversation(random))
	}
	p.casualty = random.IntN(len(p.nodes))
	return p
}

func randomLayout(random *rand.Rand) layout {
	l := layout{segmentSize: pick(random, 60, 61, 256, 256, 1200, 4096, 16384)}
	count := pick(random, 2, 3, 3, 4, 4, 5, 6, 8)
	for _, address := range random.Perm(2 * count)[:count] {
		l.nodes = append(l.nodes, nodeSpec{
			address: address + 1, resistance: pick(random, 0, 1, 1, 10, 150),
			more: fmt.Sprintf("PORTWINDOWSIZE = %d; PORTCOMPRESSIONALLOWED = %t; %s", pick(random, 1, 2, 8, 60, 60, 60), !oneIn(random, 8),
				pick(random, "", "", "", "HOSTINACTIVEDISCONNECT = TRUE; HOSTINACTIVETIMEOUT = 2s;")) +
				pick(random, "", "", " PORTPROTOCOL = 1;"),
		})
	}
	speeds := pick(random, []int{1e9}, []int{1e7, 1e9}, []int{64_000, 1_500_000, 1e9}, []int{9600, 64_000, 1e7})
	join := func(a, b int) {
		k := link{
			ends: [2]int{a, b}, medium: pick(random, "tcp", "tcp", "udp"),
			// A full frame takes at most about a second.
			speed:   max(pick(random, speeds...), 8*l.segmentSize),
			latency: spread(random, 50*time.Microsecond, 80*time.Millisecond).Round(time.Microsecond),
			more:    pick(random, "", "", "", ", MODULO=8"),
		}
		if oneIn(random, 2) {
			k.ends = [2]int{b, a}
		}
		if k.medium == "tcp" {
			k.more += pick(random, "", "", "", ", FRAMING=ASYNC", ", FRAMING=SYNC")
		}
		k.paced = k.speed < 1e7 && !oneIn(random, 4)
		l.links = append(l.links, k)
	}
	for i := 1; i < count; i++ {
		join(i, pick(random, i-1, random.IntN(i)))
	}
	for range random.IntN(4) { // rings, and parallel links
		a := random.IntN(count)
		join(a, (a+1+random.IntN(count-1))%count)
	}
	return l
}

func (p *plan) randomFault(random *rand.Rand) fault {
	f := fault{
		kind: faultKind(random.IntN(int(faultKinds))), link: random.IntN(len(p.links)), node: random.IntN(len(p.nodes)),
		at:     time.Duration(random.Int64N(int64(stormLength))).Round(time.Millisecond),
		length: spread(random, 20*time.Millisecond, 10*time.Second).Round(time.Millisecond),
	}
	if oneIn(random, 3) {
		f.kind = noise
	}
	switch f.kind {
	case noise:
		f.length = (time.Second + spread(random, time.Second, 10*time.Second)).Round(time.Millisecond)
		share := func() float64 { return pick(random, 0, 0, 0.02, 0.1, 0.3) }
		f.noise.Loss, f.noise.Duplicate, f.noise.Reorder, f.noise.Corrupt = share(), share(), share(), share()
		f.noise.Jitter = pick(random, 0, 0, time.Millisecond, 30*time.Millisecond, 300*time.Millisecond)
	case oneWayCut:
		f.from = random.IntN(2)
	case flapping:
		f.period = spread(random, 30*time.Millisecond, 4*time.Second).Round(time.Millisecond)
	case partition:
		f.side = 1 + random.Uint64N(1<<len(p.nodes)-2)
	}
	if f.kind != noise && f.kind != flapping && oneIn(random, 25) {
		f.length = pick(random, 59*time.Second, 63*time.Second, 70*time.Second, 200*time.Second) // around the port level's timers
	}
	return f
}

func (p *plan) randomConversation(random *rand.Rand) conversation {
	c := conversation{meeting: meeting(random.IntN(int(meetings))), rounds: pick(random, 1, 1, 2, 4)}
	c.nodes = p.randomPair(random)
	volume := p.volume()
	for side := range c.programs {
		c.programs[side] = program{
			messages: pick(random, 0, 3, 20, 60, 400), volume: pick(random, volume/20, volume) / c.rounds,
			census: pick(random, 1, 3, 20, 512), slow: oneIn(random, 3), compresses: oneIn(random, 2),
		}
		c.programs[side].messages = min(c.programs[side].messages, volume/16) / c.rounds
	}
	first := random.IntN(2)
	c.programs[first].ending = pick(random, closes, closes, closes, closes, closes, quits, aborts)
	c.programs[1-first].ending = pick(random, follows, follows, follows, follows, closes, closes, quits)
	return c
}

func (p *plan) randomPair(random *rand.Rand) [2]int {
	a := random.IntN(len(p.nodes))
	return [2]int{a, (a + 1 + random.IntN(len(p.nodes)-1)) % len(p.nodes)}
}

// volume is the bytes that keep a dialog to some seconds of the slowest line.
func (p *plan) volume() int {
	volume := min(100*p.segmentSize, 200_000)
	for _, k := range p.links {
		if k.paced {
			volume = min(volume, k.speed/2)
		}
	}
	return volume
}

// calm returns when the last fault ends.
func (p *plan) calm() (at time.Duration) {
	for _, f := range p.faults {
		at = max(at, f.at+f.length)
	}
	return at
}

func (p *plan) String() string {
	var text strings.Builder
	fmt.Fprintf(&text, "NMSS %d\n", p.segmentSize)
	for i, n := range p.nodes {
		fmt.Fprintf(&text, "%s: #%d, resistance %d, %s\n", hostName(i), n.address, n.resistance, n.more)
	}
	for i, k := range p.links {
		fmt.Fprintf(&text, "L%d: %s dials %s, %v, XOT %t, %s, %v, %s\n", i, hostName(k.ends[0]), hostName(k.ends[1]), k.kind, k.xot, k.medium, k.latency, k.attributes())
	}
	for i, c := range p.conversations {
		fmt.Fprintf(&text, "%s: %s calls %s %d times, %v; %+v\n", title(i), hostName(c.nodes[calling]), hostName(c.nodes[answering]), c.rounds, c.meeting, c.programs)
	}
	for i, e := range p.errands {
		fmt.Fprintf(&text, "F%d: %v\n", i, e)
	}
	for _, r := range p.reloads {
		fmt.Fprintf(&text, "at %v %s reloads its file, %v\n", r.at, hostName(r.node), r.edition)
	}
	for _, f := range p.faults {
		fmt.Fprintf(&text, "at %v for %v: %v\n", f.at, f.length, f)
	}
	fmt.Fprintf(&text, "at the end %s dies", hostName(p.casualty))
	return text.String()
}
