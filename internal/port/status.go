package port

import (
	"cmp"
	"maps"
	"slices"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/port/greeting"
	"github.com/openbna/bna/internal/port/match"
	"github.com/openbna/bna/internal/port/subport"
	"github.com/openbna/bna/internal/report"
	"github.com/openbna/bna/internal/report/histogram"
)

// MaxListed bounds the rows that Subports and Candidates return.
const MaxListed = 1000

// Statistics is the level's counters and gauges.
type Statistics struct {
	// Counts sums every dialog since the level was made, the PLM's own included.
	subport.Counts
	// RoundTrips are those of dialogs with other hosts.
	RoundTrips histogram.RoundTrips

	// Dialog ends that were opened, disconnected, and closed with data lost.
	Opened, Disconnected, DataLost uint64
	// StrayFrames were well formed, but belonged to no open dialog.
	MalformedFrames, StrayFrames uint64
	// RefusedOffers were invalid or past a limit.
	HostRefusals, RefusedOffers uint64
	// Handshakes made a session. KeyChanges and Downgrades are those of hosts with no KEY.
	Handshakes, KeyChanges, Downgrades uint64
	// UnauthenticFrames failed to open, or came plain where they must be sealed.
	UnauthenticFrames, ReplayedFrames uint64

	// Gauges. The maps have a key for every state but CLOSED.
	Subports                          map[api.FileState]int
	Hosts                             map[api.HostState]int
	LocalCandidates, RemoteCandidates int
	RestingAddresses, QueuedBytes     int
}

// Statistics returns the level's counters and gauges.
func (l *Level) Statistics() Statistics {
	l.lock()
	defer l.unlock()
	local, remote, _ := l.matcher.Counts()
	s := Statistics{
		Counts: l.counts.ended, RoundTrips: l.counts.roundTrips,
		Opened: l.counts.opened, Disconnected: l.counts.disconnections, DataLost: l.counts.losses,
		MalformedFrames: l.counts.malformedFrames, StrayFrames: l.counts.strayFrames,
		HostRefusals: l.counts.hostRefusals, RefusedOffers: l.counts.refusedOffers,
		Handshakes: l.counts.handshakes, KeyChanges: l.counts.keyChanges, Downgrades: l.counts.downgrades,
		UnauthenticFrames: l.counts.unauthenticFrames, ReplayedFrames: l.counts.replayedFrames,
		Subports: map[api.FileState]int{}, Hosts: map[api.HostState]int{},
		LocalCandidates: local + len(l.listeners), RemoteCandidates: remote,
		RestingAddresses: len(l.addresses.resting), QueuedBytes: l.budget.Used() + l.plmBudget.Used(),
	}
	for state := api.FileState_FILE_STATE_AWAITING_HOST; state <= api.FileState_FILE_STATE_DEACTIVATED; state++ {
		s.Subports[state] = 0
	}
	for state := api.HostState_HOST_STATE_UNAVAILABLE; state <= api.HostState_HOST_STATE_TERMINATING; state++ {
		s.Hosts[state] = 0
	}
	for _, d := range l.addresses.dialogs {
		s.Add(d.Counts())
	}
	for p := range l.inUse {
		s.Subports[p.state]++
	}
	for _, h := range l.hosts.byNode {
		state, _ := h.state()
		s.Hosts[state]++
	}
	return s
}

// Hosts returns the remote hosts table, by node address.
func (l *Level) Hosts() *api.HostList {
	l.lock()
	defer l.unlock()
	list := &api.HostList{}
	for _, h := range l.hosts.sorted() {
		state, reason := h.state()
		row := &api.Host{
			Name: h.name, Node: uint32(h.node), State: state, Reason: report.Printable(reason), Subports: uint32(len(h.dialogs)),
			Key: l.config.Hosts.At(h.node).Key.String(), Pinned: h.pinned(), Warning: h.warning,
		}
		if h.greeting.Known() {
			row.Protocol = uint32(h.greeting.Protocol())
		}
		if !row.Pinned && h.sealed() {
			row.Key = l.known.Key(h.name).String()
		}
		list.Hosts = append(list.Hosts, row)
	}
	return list
}

// Subports lists the subports that are not CLOSED.
func (l *Level) Subports() *api.SubportList {
	l.lock()
	defer l.unlock()
	all := slices.SortedFunc(maps.Keys(l.inUse), func(a, b *Subport) int {
		return cmp.Or(cmp.Compare(a.file.attributes.Title, b.file.attributes.Title), cmp.Compare(a.serial, b.serial))
	})
	list := &api.SubportList{Total: uint32(len(all))}
	for _, s := range all[:min(len(all), MaxListed)] {
		row := &api.Subport{
			Title: s.file.attributes.Title, PortAddress: uint32(s.file.address), State: s.state,
			Usercode: shownUsercode(s.file.owner.id.Usercode), Census: uint32(s.census),
		}
		if d := s.dialog; d != nil {
			usage := d.Counts()
			if d.Config().Wide {
				row.Protocol, row.Pinned = greeting.Sealed, d.host.pinned()
			} else if d.host != l.self {
				row.Protocol = greeting.Plain
			}
			row.SubportAddress = uint32(d.Config().Mine.Subport)
			row.YourHost, row.YourUsercode = s.peer.Host, shownUsercode(s.peer.Usercode)
			row.MessagesSent, row.MessagesReceived, row.Retransmissions = usage.MessagesSent, usage.MessagesReceived, usage.Retransmissions
		} else {
			row.SubportAddress, row.YourHost = uint32(s.candidate.Address().Subport), l.matcher.Describe(s.candidate).GetYourHost()
		}
		list.Subports = append(list.Subports, row)
	}
	return list
}

// Candidates lists the subports, listeners and other hosts' offers that wait for
// a match, oldest first.
func (l *Level) Candidates() *api.CandidateList {
	l.lock()
	defer l.unlock()
	var listeners []*match.Candidate
	for ln := range l.listeners {
		listeners = append(listeners, ln.candidate)
	}
	var hosts []*match.Host
	for _, h := range l.hosts.byNode {
		hosts = append(hosts, h.matching)
	}
	all := l.matcher.List(listeners, hosts)
	list := &api.CandidateList{Total: uint32(len(all))}
	for _, c := range all[:min(len(all), MaxListed)] {
		row := l.matcher.Describe(c)
		row.Usercode = shownUsercode(row.Usercode)
		list.Candidates = append(list.Candidates, row)
	}
	return list
}
