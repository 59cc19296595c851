package sim

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/openbna/bna/internal/line/memnet"
)

type faultKind int

const (
	noise faultKind = iota
	cut
	oneWayCut
	flapping
	partition
	freeze
	crash     // the daemon stops, so its connections close
	powerLoss // the machine stops, and says nothing
	slowShutdown
	fastShutdown
	faultKinds
)

// shutdownPatience is how long a slow shutdown waits for dialogs to end.
const shutdownPatience = 3 * time.Second

// A fault lasts for a while. Which other fields count depends on its kind.
type fault struct {
	kind       faultKind
	at, length time.Duration
	link, node int
	from       int    // the end of the link whose frames are lost
	side       uint64 // a bit for each node on one side of a partition
	period     time.Duration
	noise      memnet.Faults
}

func (f fault) String() string {
	switch f.kind {
	case noise:
		return fmt.Sprintf("L%d suffers %+v", f.link, f.noise)
	case cut:
		return fmt.Sprintf("L%d is cut", f.link)
	case oneWayCut:
		return fmt.Sprintf("L%d is cut from its end %d", f.link, f.from)
	case flapping:
		return fmt.Sprintf("L%d flaps every %v", f.link, f.period)
	case partition:
		return fmt.Sprintf("the nodes %b (N0 is the low bit) are cut off", f.side)
	}
	return hostName(f.node) + " " + [...]string{"freezes", "crashes", "loses power", "leaves by NET-", "leaves by NET- NOW"}[f.kind-freeze]
}

// cuts reports whether the fault drops what one end of a link sends.
func (f fault) cuts(index int, k link, from int) bool {
	switch f.kind {
	case cut, flapping:
		return f.link == index
	case oneWayCut:
		return f.link == index && f.from == from
	case partition:
		return f.side>>k.ends[0]&1 != f.side>>k.ends[1]&1
	case powerLoss:
		return slices.Contains(k.ends[:], f.node)
	}
	return false
}

// period is a stretch of a network's time.
type period struct{ from, to time.Duration }

func (p period) overlaps(q period) bool { return p.from <= q.to && q.from <= p.to }

// An episode is a fault as it happened.
type episode struct {
	fault
	period
}

// A storm inflicts faults, which may overlap, and remembers when they held.
type storm struct {
	*network
	// operators gives a node to one restart, shutdown or reload at a time.
	operators []chan struct{}
	// editions has the init file that each node runs by. It is its operator's.
	editions []edition

	mu      sync.Mutex
	active  []*fault
	history []episode
}

func newStorm(n *network) *storm {
	s := &storm{network: n, editions: make([]edition, len(n.nodes))}
	for range n.nodes {
		s.operators = append(s.operators, make(chan struct{}, 1))
	}
	return s
}

// operate waits for a node's operator, and returns what frees them.
func (s *storm) operate(node int) (free func()) {
	s.operators[node] <- struct{}{}
	return func() { <-s.operators[node] }
}

// blow inflicts the faults at their times, and returns when all have ended.
func (s *storm) blow(faults []fault) {
	var all sync.WaitGroup
	for _, f := range faults {
		all.Go(func() {
			time.Sleep(f.at - s.now())
			s.strike(f)
		})
	}
	all.Wait()
}

// strike inflicts a fault now, and remembers it.
func (s *storm) strike(f fault) {
	if f.kind >= crash {
		defer s.operate(f.node)()
	}
	from := s.now()
	s.inflict(&f)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.history = append(s.history, episode{f, period{from, s.now()}})
}

func (s *storm) inflict(f *fault) {
	switch f.kind {
	case flapping:
		for end, turn := time.Now().Add(f.length), 0; time.Now().Before(end); turn++ {
			s.during(f, func() { time.Sleep(f.period / 2) })
			if turn%2 == 0 {
				s.lines.Reset(machine(f.link, 0), machine(f.link, 1))
			}
			time.Sleep(f.period / 2)
		}
	case crash, powerLoss:
		s.during(f, func() {
			s.node(f.node).Close()
			time.Sleep(f.length)
		})
		s.boot(f.node)
	case slowShutdown, fastShutdown:
		if f.kind == fastShutdown {
			s.do(f.node, "NET- NOW")
		} else {
			patience, cancel := context.WithTimeout(s.t.Context(), shutdownPatience)
			defer cancel()
			s.node(f.node).Shutdown(patience)
		}
		time.Sleep(f.length)
		s.do(f.node, "NET+")
	default:
		s.during(f, func() { time.Sleep(f.length) })
	}
}

// during holds the lines under a fault while wait runs.
func (s *storm) during(f *fault, wait func()) {
	s.change(func() { s.active = append(s.active, f) })
	wait()
	s.change(func() { s.active = slices.DeleteFunc(s.active, func(other *fault) bool { return other == f }) })
}

func (s *storm) change(edit func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	edit()
	for i, k := range s.links {
		for end, node := range k.ends {
			var sum memnet.Faults
			var isCut, frozen bool
			for _, f := range s.active {
				if f.kind == noise && f.link == i {
					sum = f.noise
				}
				isCut, frozen = isCut || f.cuts(i, k, end), frozen || f.kind == freeze && f.node == node
			}
			if k.xot {
				sum.Corrupt = 0 // XOT has no check of its own, and rests on TCP's
			}
			sum.Latency, sum.Cut = k.latency, isCut
			s.lines.SetFaults(machine(i, end), machine(i, 1-end), sum)
			if host := s.lines.Host(machine(i, end)); frozen {
				host.Freeze()
			} else {
				host.Thaw()
			}
		}
	}
}

// struck reports whether a fault of one of the kinds held at a node within a period.
func (s *storm) struck(node int, within period, kinds ...faultKind) bool {
	return slices.ContainsFunc(s.history, func(e episode) bool {
		return e.node == node && slices.Contains(kinds, e.kind) && e.overlaps(within)
	})
}

// downs reports whether the fault keeps a link from carrying anything.
func (f fault) downs(index int, k link) bool {
	return f.cuts(index, k, 0) || f.cuts(index, k, 1) || f.kind >= freeze && slices.Contains(k.ends[:], f.node)
}

// longestOutage returns the longest stretch of a period in which no path joined two
// nodes. A link is out during an episode, and afterward, for the time that out returns.
func (s *storm) longestOutage(nodes [2]int, within period, out func(e episode, link int) (is bool, after time.Duration)) (longest time.Duration) {
	outages, changes := make([][]period, len(s.links)), []time.Duration{within.from, within.to}
	for i := range s.links {
		for _, e := range s.history {
			if is, after := out(e, i); is {
				outages[i] = append(outages[i], period{e.period.from, e.to + after})
				changes = append(changes, min(max(e.period.from, within.from), within.to), min(max(e.to+after, within.from), within.to))
			}
		}
	}
	slices.Sort(changes)
	changes = slices.Compact(changes)
	began := within.from
	for i, at := range changes[1:] {
		middle := (changes[i] + at) / 2
		paths := s.bestPaths(func(link int) bool { return !slices.ContainsFunc(outages[link], period{middle, middle}.overlaps) })
		if paths.hops[nodes[0]][nodes[1]] != unreachable {
			began = at
		}
		longest = max(longest, at-began)
	}
	return longest
}
