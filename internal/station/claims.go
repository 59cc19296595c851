package station

import (
	"slices"
	"time"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/wire"
)

const (
	// An attached link has this many response times to show that it is alive,
	// when another claims its neighbor's address with or without proof.
	provenClaimTimeouts   = 2
	unprovenClaimTimeouts = 5

	// duplicateMemory outlasts the pause between a refused node's tries.
	duplicateMemory = 10 * time.Second
)

// duplicate remembers a node that had an attached neighbor's address. Only its
// first greeting, made while it initializes, sets it apart from a parallel link.
type duplicate struct {
	of   *neighbor
	host string
	at   time.Time
	// witness is the link whose answer showed the neighbor to be alive, at provedAt.
	witness  *session
	provedAt time.Time
}

// claimants returns the sessions whose greetings wait to learn whether this link is alive.
func (s *session) claimants() []*session {
	var waiting []*session
	for other := range s.m.sessions {
		if other.course == running && slices.Contains(other.greeting.rivals, s) {
			waiting = append(waiting, other)
		}
	}
	slices.SortFunc(waiting, func(a, b *session) int { return a.greeting.openedAt.Compare(b.greeting.openedAt) })
	return waiting
}

// yieldToClaimants lets the greetings go on whose last rival was this link.
func (s *session) yieldToClaimants() {
	for _, claimant := range s.claimants() {
		g := &claimant.greeting
		if g.rivals = slices.DeleteFunc(g.rivals, func(rival *session) bool { return rival == s }); len(g.rivals) == 0 {
			g.verdict.stop()
			claimant.announceRestart()
			claimant.admit()
		}
	}
}

// revealsRestart reports whether a neighbor that was operating says that it is
// initializing. A greeting that began before its INIT COMPLETE came is only late.
func (s *session) revealsRestart() bool {
	g := &s.greeting
	if n := s.m.neighbors[g.origin]; n != nil {
		return g.terms.Initializing && n.operating && g.openedAt.After(n.operatingAt)
	}
	return g.terms.Initializing && s.previous == g.origin
}

// admit accepts a valid greeting, unless its station or its address is taken.
// A link that only seems to be in the way is cleared out of it first.
func (s *session) admit() {
	g, st := &s.greeting, s.station
	n, holder := s.m.neighbors[g.origin], st.session
	// SAVE and manual mode keep a station for the operator, so no new connection may take it over.
	if holder != s && (st.saved || st.manual != automatic) {
		s.refuse(refuse(wire.GreetingNoResources, "the station is saved or in manual mode, and takes no new call"))
		return
	}
	if s.isKnownDuplicate(n) {
		s.refuseDuplicate(n.links[0])
		return
	}
	if g.restart && n != nil {
		g.rivals = slices.Clone(n.links)
	}
	switch {
	case holder == nil || holder == s || slices.Contains(g.rivals, holder):
	case holder.neighbor == g.origin:
		g.rivals = append(g.rivals, holder)
	case holder.neighbor != 0 || st.config.Type.Switched() && holder.greeting.accepted && holder.greeting.origin != g.origin:
		s.refuse(refuse(wire.GreetingNoResources, "the station is in use by %s; add a station for each caller", s.m.describe(holder.greeting.origin)))
		return
	default:
		holder.drop("another caller took its place")
	}

	switch {
	case len(g.rivals) == 0:
		s.announceRestart()
		s.accept()
	case g.restart && s.previous == g.origin: // the same line led to that neighbor a moment ago
		s.overrule()
	default:
		s.challenge()
	}
}

// challenge asks the rivals for a sign of life. A neighbor that restarted or
// lost its connection gives none, and another node with the same address does.
func (s *session) challenge() {
	g := &s.greeting
	timeouts := unprovenClaimTimeouts
	if s.medium == config.MediumTLS || s.m.node.Passwords[g.origin].Expect != "" {
		timeouts = provenClaimTimeouts
	}
	var wait time.Duration
	for _, rival := range g.rivals {
		wait = max(wait, rival.carrier.probe())
	}
	s.m.setAlarm(&g.verdict, time.Duration(timeouts)*wait, s.overrule)
}

// overrule resets the rivals. The greeting goes on when the last has detached.
func (s *session) overrule() {
	why := "the neighbor connected again"
	if s.greeting.restart {
		why = "the neighbor restarted"
	}
	s.announceRestart()
	for _, rival := range s.greeting.rivals {
		rival.greeting.overruled = true
		if rival.station == s.station || rival.course.closesDialog() {
			rival.drop(why)
		} else {
			rival.carrier.Open()
		}
	}
}

func (s *session) announceRestart() {
	m, address := s.m, s.greeting.origin
	if !s.greeting.restart {
		return
	}
	// The neighbor's other links will say the same, and that is no news.
	for other := range m.sessions {
		if other.greeting.origin == address {
			other.greeting.restart = false
		}
		if other.previous == address {
			other.previous = 0
		}
	}
	if n := m.neighbors[address]; n != nil {
		n.operating = false
	}
	m.routerCalls = append(m.routerCalls, func() { m.options.Router.NeighborRestart(address) })
	s.station.report(api.ReportKind_REPORT_KIND_NEIGHBOR_RESTART, address, m.describe(address)+" restarted")
}

// provedAlive refuses the greetings that claimed this link's neighbor's address.
func (s *session) provedAlive() {
	if s.greeting.overruled {
		return
	}
	for _, claimant := range s.claimants() {
		if claimant.station != s.station {
			claimant.station.duplicate = duplicate{of: s.m.neighbors[s.neighbor], host: claimant.host, at: time.Now(), witness: s, provedAt: time.Now()}
		}
		claimant.refuseDuplicate(s)
	}
}

func (s *session) isKnownDuplicate(n *neighbor) bool {
	stations := []*station{s.station}
	if s.listener != nil {
		stations = s.listener.stations
	}
	for _, st := range stations {
		if known := &st.duplicate; n != nil && known.of == n && known.host == s.host && time.Since(known.at) < duplicateMemory {
			known.at = time.Now()
			return true
		}
	}
	return false
}

func (s *session) refuseDuplicate(attached *session) {
	s.refuse(refuse(wire.GreetingAddressInvalid,
		"duplicate node address: another node with that address is attached by station %s and still answers; change LOCALIDENTITY at one of them",
		attached.station.config.Name))
}

// retractProof forgets the duplicates that this link's answer exposed, if it is lost soon
// after. A neighbor can restart while its last answers are still on a long line, and would
// then be refused as its own duplicate for ever.
func (s *session) retractProof() {
	for _, st := range s.m.stations {
		if st.duplicate.witness == s && time.Since(st.duplicate.provedAt) < duplicateMemory {
			st.duplicate = duplicate{}
		}
	}
}
