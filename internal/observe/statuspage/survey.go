package statuspage

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/openbna/bna/api"
)

const (
	// recheckInterval is how often the paths in use and the known links are traced again.
	recheckInterval = 30 * time.Second
	// searchInterval is how often each pair of nodes is tried for a link.
	searchInterval = 10 * time.Minute
	// retryInterval follows a trace that went unanswered.
	retryInterval = 5 * time.Second
	// lostLinkTime is how long a link stays on the map when it is no longer seen.
	lostLinkTime = 15 * time.Minute
	// maxLinks bounds what other nodes' answers can put on the map.
	maxLinks = 4 * MaxRows
)

// probe is a trace to run.
type probe struct{ source, destination uint32 }

// survey learns the network's shape from one node. A routing table names only
// the first hop, so the rest comes from traces: from this node for the paths in
// use, and between other nodes for the links that those paths leave out.
//
// It is a plain state machine: observe takes the tables, plan says what to
// trace, and learn takes the answers.
type survey struct {
	self   uint32
	routes map[uint32]route
	paths  map[uint32][]uint32
	names  map[uint32]string // of the nodes on the map, which outlast the tables
	links  map[ends]seenLink
	due    map[probe]time.Time // absent: at once
}

type seenLink struct {
	link
	at time.Time
}

func (s *survey) observe(v *view) {
	if s.self != v.Node || s.links == nil {
		*s = survey{self: v.Node, paths: map[uint32][]uint32{}, links: map[ends]seenLink{}, due: map[probe]time.Time{}}
	}
	routes, changed := map[uint32]route{}, false
	for _, r := range v.Routes.Rows {
		routes[r.Node] = r
		if old := s.routes[r.Node]; old.routing != r.routing || old.Reachable != r.Reachable {
			changed = true
			delete(s.paths, r.Node)
			delete(s.due, probe{s.self, r.Node})
		}
	}
	s.routes = routes
	// A node that the router has forgotten stays on the map as long as its links do.
	maps.DeleteFunc(s.paths, func(node uint32, _ []uint32) bool { return !routes[node].Reachable })
	maps.DeleteFunc(s.due, func(p probe, _ time.Time) bool { return !s.reaches(p.source) || !s.reaches(p.destination) })
	for e, l := range s.links {
		switch {
		case v.Time.Sub(l.at) > lostLinkTime && l.State != linkUp:
			delete(s.links, e)
			continue
		case e.Low == s.self || e.High == s.self || s.reaches(e.Low) != s.reaches(e.High):
			l.State = linkDown // unless it is among the neighbors, below
		case !s.reaches(e.Low):
			l.State = linkLost
		case changed:
			delete(s.due, probe{e.Low, e.High})
		}
		s.links[e] = l
	}
	for _, l := range v.Neighbors {
		s.see(l, v.Time)
	}
}

func (s *survey) reaches(node uint32) bool { return node == s.self || s.routes[node].Reachable }

func (s *survey) see(l link, now time.Time) {
	if _, known := s.links[l.ends]; known || len(s.links) < maxLinks {
		s.links[l.ends] = seenLink{l, now}
	}
}

// plan returns at most limit traces that are due: the paths in use that are not
// known, those that are, the known links, and then pairs that might have one.
func (s *survey) plan(now time.Time, limit int) []probe {
	var probes []probe
	add := func(p probe) {
		if len(probes) < limit && !now.Before(s.due[p]) && s.reaches(p.source) && s.reaches(p.destination) && !slices.Contains(probes, p) {
			probes = append(probes, p)
		}
	}
	nodes := slices.SortedFunc(maps.Keys(s.routes), func(a, b uint32) int {
		return cmp.Or(cmp.Compare(len(s.paths[a]), len(s.paths[b])), cmp.Compare(a, b))
	})
	for _, node := range nodes {
		add(probe{s.self, node})
	}
	// The longest waiting first, so that a large map is rechecked in turn.
	for _, e := range slices.SortedFunc(maps.Keys(s.links), func(a, b ends) int {
		return s.due[probe{a.Low, a.High}].Compare(s.due[probe{b.Low, b.High}])
	}) {
		if e.Low != s.self && e.High != s.self {
			add(probe{e.Low, e.High})
		}
	}
	for _, a := range nodes {
		for _, b := range nodes {
			// Two ends of a link are within one hop of the same distance from here.
			if hopsA, hopsB := s.routes[a].Hops, s.routes[b].Hops; a < b && max(hopsA, hopsB)-min(hopsA, hopsB) <= 1 {
				add(probe{a, b})
			}
		}
	}
	return probes
}

// learn takes the outcome of a probe, which is nil if it failed.
func (s *survey) learn(p probe, trace *api.Trace, now time.Time) {
	if !trace.GetComplete() {
		// Pairs that never answer must not use up every round.
		wait := retryInterval
		if _, known := s.links[endsOf(p.source, p.destination)]; !known && p.source != s.self {
			wait = searchInterval
		}
		s.due[p] = now.Add(wait)
		return
	}
	var path []uint32
	for _, hop := range trace.GetHops() {
		path = append(path, hop.GetNode())
		s.learnHop(hop, p.destination, now)
	}
	if p.source == s.self {
		s.paths[p.destination], s.due[p] = path, now.Add(recheckInterval)
	}
}

// learnHop takes one node's word on where it sends frames for a destination. A
// link that any route uses is also the best route between its own ends.
func (s *survey) learnHop(hop *api.TraceHop, destination uint32, now time.Time) {
	node, via := hop.GetNode(), hop.GetVia()
	if node == s.self || via == 0 || via == node || !s.reaches(node) {
		return
	}
	// A next node that is not on the map adds no link, but still shows that the route is not direct.
	if next := endsOf(node, via); via != s.self && s.reaches(via) {
		s.see(link{ends: next, Resistance: hop.GetLinkResistance(), State: linkUp}, now)
		s.due[probe{next.Low, next.High}] = now.Add(recheckInterval)
	}
	if direct := endsOf(node, destination); via != destination && destination != s.self {
		wait := searchInterval
		if l, known := s.links[direct]; known {
			l.State, wait = linkLost, recheckInterval
			s.links[direct] = l
		}
		s.due[probe{direct.Low, direct.High}] = now.Add(wait)
	}
}

func (s *survey) draw(v *view) networkMap {
	if v.Node == 0 {
		return networkMap{}
	}
	nodes := map[uint32]mapNode{v.Node: {Node: v.Node, Host: v.Host}}
	for _, r := range s.routes {
		nodes[r.Node] = mapNode{Node: r.Node, Host: cmp.Or(r.Host, s.names[r.Node]), Path: s.paths[r.Node]}
	}
	links, names := map[ends]link{}, map[uint32]string{}
	for e, l := range s.links {
		links[e] = l.link
		for _, node := range []uint32{e.Low, e.High} {
			if nodes[node].Node == 0 && len(nodes) <= MaxRows {
				nodes[node] = mapNode{Node: node, Host: s.names[node]}
			}
			names[node] = nodes[node].Host
		}
	}
	s.names = names
	return newMap(nodes, links)
}
