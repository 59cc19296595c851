package nsm

import (
	"slices"
	"strings"
	"sync"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/report"
	"github.com/openbna/bna/internal/wire"
)

// The limits on what reports may hold.
const (
	// The log forgets its oldest entries past either of these.
	MaxLogEntries = 4096
	MaxLogSize    = 2 << 20 // bytes

	// MaxSubscribers bounds the watchers, and MaxSubscribersPerUser those of one
	// user who is not privileged.
	MaxSubscribers        = 256
	MaxSubscribersPerUser = 32
	// SubscriberBacklog is how far a watcher may fall behind before it misses reports.
	SubscriberBacklog = 1024

	maxReportText = 4096 // bytes
)

// reports is the log and the watchers. Its lock is the innermost of the node.
type reports struct {
	mu          sync.Mutex
	sequence    uint64
	log         []*api.Report
	logSize     int
	hosts       map[uint32]string // as the port level has reported them
	subscribers []*Subscription
	closed      bool
}

// Subscription is a stream of reports.
type Subscription struct {
	from    *reports
	user    config.Agent
	wants   func(*config.Node, *api.Report) bool
	reports chan *api.Report
}

// Reports returns the reports, which are shared and must not be changed. It is
// closed by Close, and when the node closes.
func (s *Subscription) Reports() <-chan *api.Report { return s.reports }

// Close ends the subscription.
func (s *Subscription) Close() {
	s.from.mu.Lock()
	defer s.from.mu.Unlock()
	if i := slices.Index(s.from.subscribers, s); i >= 0 {
		s.from.subscribers = slices.Delete(s.from.subscribers, i, i+1)
		close(s.reports)
	}
}

// Report is the node's report.Sink.
func (n *Node) Report(r *api.Report) {
	c := n.Config()
	if r.Text = report.Printable(r.Text); len(r.Text) > maxReportText {
		r.Text = strings.ToValidUTF8(r.Text[:maxReportText], "") + "…"
	}
	r.Host, r.Station = report.Printable(r.Host), report.Printable(r.Station)
	if from, to := wire.SecretBytes(r.Frame); from < to && r.Kind == api.ReportKind_REPORT_KIND_FRAME_COPY {
		r.Frame = slices.Clone(r.Frame[:min(from, len(r.Frame))])
	}

	rs := &n.reports
	rs.mu.Lock()
	defer rs.mu.Unlock()
	rs.sequence++
	r.Sequence, r.Time = rs.sequence, timestamppb.Now()
	rs.nameHost(c, r)
	if logged(c, r) {
		rs.keep(r)
	}
	for _, s := range rs.subscribers {
		if s.wants(c, r) {
			select {
			case s.reports <- r:
			default:
			}
		}
	}
}

// nameHost fills in the host of a report's node. It cannot ask the port level,
// whose lock the reporter may hold.
func (rs *reports) nameHost(c *config.Node, r *api.Report) {
	switch {
	case r.Node == 0:
	case r.Host != "" && r.Kind == api.ReportKind_REPORT_KIND_HOST_STATE:
		if rs.hosts == nil {
			rs.hosts = map[uint32]string{}
		}
		rs.hosts[r.Node] = r.Host
	case r.Host == "":
		if r.Host = c.Hosts.At(wire.NodeAddress(r.Node)).Name; r.Host == "" {
			r.Host = rs.hosts[r.Node]
		}
	}
}

func weight(r *api.Report) int {
	const fixed, perCount = 96, 40
	return fixed + len(r.Text) + len(r.Frame) + perCount*len(r.Counts)
}

func (rs *reports) keep(r *api.Report) {
	rs.log, rs.logSize = append(rs.log, r), rs.logSize+weight(r)
	for len(rs.log) > MaxLogEntries || rs.logSize > MaxLogSize {
		rs.logSize -= weight(rs.log[0])
		rs.log[0], rs.log = nil, rs.log[1:]
	}
}

func (rs *reports) close() {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	for _, s := range rs.subscribers {
		close(s.reports)
	}
	rs.subscribers, rs.closed = nil, true
}

func (rs *reports) subscribe(id caller.Identity, wants func(*config.Node, *api.Report) bool) (*Subscription, error) {
	s := &Subscription{from: rs, user: config.AgentOf(id), wants: wants, reports: make(chan *api.Report, SubscriberBacklog)}
	rs.mu.Lock()
	defer rs.mu.Unlock()
	own := 0
	for _, other := range rs.subscribers {
		if other.user == s.user {
			own++
		}
	}
	switch {
	case rs.closed:
		return nil, withStatus(errClosed)
	case len(rs.subscribers) >= MaxSubscribers || own >= MaxSubscribersPerUser && !id.Privileged:
		return nil, status.Errorf(codes.ResourceExhausted, "too many watchers: the limit is %d, and %d for one user", MaxSubscribers, MaxSubscribersPerUser)
	}
	rs.subscribers = append(rs.subscribers, s)
	return s, nil
}

// Subscribe returns the reports that a caller may see from now on; for a console,
// only those that REPORTS has on. A subscriber that falls behind misses some.
func (n *Node) Subscribe(id caller.Identity, console bool) (*Subscription, error) {
	if !n.Config().ClassesOf(id).Has(config.Inquiry) {
		return nil, denied("%s is not authorized for reports, which need the class INQUIRY; AUTHORIZE grants it", config.AgentOf(id))
	}
	return n.reports.subscribe(id, func(c *config.Node, r *api.Report) bool {
		return visible(c, id, r) && (!console || !slices.Contains(c.Muted, kindName(r.Kind)))
	})
}

// Log returns the last entries of the log that a caller may see, oldest first.
// They are shared and must not be changed.
func (n *Node) Log(id caller.Identity, last int) []*api.Report { return n.logOf(id, last, nil) }

func (n *Node) logOf(id caller.Identity, last int, kinds []string) []*api.Report {
	n.reports.mu.Lock()
	entries := slices.Clone(n.reports.log)
	n.reports.mu.Unlock()
	c := n.Config()
	entries = slices.DeleteFunc(entries, func(r *api.Report) bool {
		return !visible(c, id, r) || kinds != nil && !slices.Contains(kinds, kindName(r.Kind))
	})
	return entries[max(0, len(entries)-last):]
}
