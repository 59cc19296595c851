package station

import (
	"fmt"
	"slices"
	"time"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/queue"
	"github.com/openbna/bna/internal/wire"
	"github.com/openbna/bna/internal/wire/buffer"
)

// neighbor is an entry of the neighbor table, kept while a link is attached.
type neighbor struct {
	m           *Manager
	address     wire.NodeAddress
	links       []*session
	operating   bool
	operatingAt time.Time
	allBusy     bool
	busy        alarm
}

func (n *neighbor) setOperating() {
	if !n.operating {
		n.operating, n.operatingAt = true, time.Now()
	}
}

// watchBusy reports a neighbor whose links have all been busy for too long.
func (n *neighbor) watchBusy() {
	allBusy := len(n.links) > 0 && !slices.ContainsFunc(n.links, func(s *session) bool { return !s.busy })
	if allBusy == n.allBusy {
		return
	}
	n.allBusy = allBusy
	n.busy.stop()
	if allBusy {
		timeout := n.m.node.NeighborBusyTimeout
		n.m.setAlarm(&n.busy, timeout, func() {
			n.links[0].station.report(api.ReportKind_REPORT_KIND_NEIGHBOR_BUSY, n.address,
				fmt.Sprintf("%s has been busy on every link for %v, and takes no traffic; look at that node", n.m.describe(n.address), timeout))
		})
	}
}

func (s *session) attachIfAgreed() {
	g, st, m := &s.greeting, s.station, s.m
	if !g.accepted || !g.granted {
		return
	}
	s.deadline.stop()
	s.neighbor, s.previous = g.origin, 0
	n := m.neighbors[s.neighbor]
	if n == nil {
		n = &neighbor{m: m, address: s.neighbor}
		m.neighbors[s.neighbor] = n
	}
	n.links = append(n.links, s)
	if !g.initializing {
		n.setOperating()
	}
	n.watchBusy()

	s.established()
	st.manual = automatic
	st.counts.Attaches++
	st.report(api.ReportKind_REPORT_KIND_ATTACH, s.neighbor, "attached to "+m.describe(s.neighbor))
	s.announceOperating()
	s.reattach()
	st.firstAttemptEnded()
}

// segmentSize returns the working LMSS.
func (s *session) segmentSize() int {
	return min(s.station.config.SegmentSize, int(s.greeting.terms.LinkSegmentSize))
}

// reattach gives the router the link's present attributes. The new outlet comes
// before any old one goes, so that the neighbor is never lost.
func (s *session) reattach() {
	c, router := &s.station.config, s.m.options.Router
	link := queue.Link{Station: c.Name, Neighbor: s.neighbor, Speed: c.Speed, Efficiency: c.Efficiency, SegmentSize: s.segmentSize(), PDN: c.PDN}
	s.m.routerCalls = append(s.m.routerCalls, func() {
		outlet := router.Attach(link, s.carrier.Wake)
		if c, ok := s.carrier.(*lineCarrier); ok {
			outlet.SetSender(c.Send)
		}
		if old := s.outlet.Swap(outlet); old != nil {
			router.Detach(old, nil)
		}
		s.carrier.Wake()
	})
}

// setQuiet tells the router that the neighbor has stopped answering, or answers again.
func (s *session) setQuiet(quiet bool) {
	if s.neighbor == 0 {
		return
	}
	text := "the neighbor answers again"
	if quiet {
		text = "the neighbor has gone quiet, so other routes are preferred"
	}
	s.log(api.ReportKind_REPORT_KIND_STATION_LOG, "%s", text)
	s.m.routerCalls = append(s.m.routerCalls, func() {
		if outlet := s.outlet.Load(); outlet != nil {
			outlet.SetQuiet(quiet)
		}
	})
}

// refreshRoutes has the neighbor's routing table sent again. The port level finds out for itself
// that a link lost or repeated a frame, but a routing update would stay wrong for ever.
func (s *session) refreshRoutes() {
	if m, neighbor := s.m, s.neighbor; neighbor != 0 {
		m.routerCalls = append(m.routerCalls, func() { m.options.Router.Refresh(neighbor) })
	}
}

// detach takes the link from the router, and hands back the router's frames.
func (s *session) detach(unacknowledged []*buffer.Buffer, why string) {
	m, st := s.m, s.station
	n := m.neighbors[s.neighbor]
	frames := make([]*buffer.Buffer, 0, len(unacknowledged))
	for _, unit := range unacknowledged {
		if n == nil || wire.IsStationFrame(unit.Bytes()) {
			unit.Release()
		} else {
			frames = append(frames, unit)
		}
	}
	if n == nil {
		return
	}
	m.routerCalls = append(m.routerCalls, func() { m.options.Router.Detach(s.outlet.Swap(nil), frames) })
	n.links = slices.DeleteFunc(n.links, func(link *session) bool { return link == s })
	n.watchBusy()
	if len(n.links) == 0 {
		delete(m.neighbors, n.address)
	}
	if s.neighbor = 0; n.operating {
		s.previous = n.address
	}
	st.since = time.Now()
	st.counts.Detaches++
	st.report(api.ReportKind_REPORT_KIND_DETACH, n.address, fmt.Sprintf("detached from %s: %s", m.describe(n.address), why))
	s.retractProof()
	s.yieldToClaimants()
}
