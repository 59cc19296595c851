package station

import (
	"fmt"
	"time"

	"golang.org/x/time/rate"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/report"
	"github.com/openbna/bna/internal/wire"
)

const (
	// A station repeats a report no sooner than repeatInterval. Apart from
	// attaching and detaching, it makes one a second, in bursts of reportBurst.
	repeatInterval = time.Minute
	reportBurst    = 30

	// refusalHold outlasts the pause between tries, so that what happens between
	// two refusals does not hide them.
	refusalHold = 5 * time.Second
)

// reason is why a station is down. It stays until there is a newer one.
type reason struct {
	text       string
	refusal    bool // says what to change, where other failures only say what happened
	ofListener bool // ends when the address is bound
	at         time.Time
}

// repeatFilter keeps a station that retries, or a peer that misbehaves, from
// filling the log.
type repeatFilter struct {
	said    map[string]time.Time
	limiter *rate.Limiter
}

func (f *repeatFilter) forget() { f.said = nil }

func (st *station) withinRate() bool {
	if st.repeats.limiter == nil {
		st.repeats.limiter = rate.NewLimiter(1, reportBurst)
	}
	if st.repeats.limiter.Allow() {
		return true
	}
	st.counts.ReportsSuppressed++
	return false
}

// reportOnce reports what the station has not said lately.
func (st *station) reportOnce(kind api.ReportKind, node wire.NodeAddress, text string) {
	f := &st.repeats
	if at, said := f.said[text]; said && time.Since(at) < repeatInterval {
		st.counts.ReportsSuppressed++
		return
	}
	if !st.withinRate() {
		return
	}
	if f.said == nil || len(f.said) >= reportBurst {
		f.said = map[string]time.Time{}
	}
	f.said[text] = time.Now()
	st.report(kind, node, text)
}

func (st *station) report(kind api.ReportKind, node wire.NodeAddress, text string) {
	st.m.options.Report(st.newReport(kind, node, text))
}

func (st *station) newReport(kind api.ReportKind, node wire.NodeAddress, text string) *api.Report {
	name := st.config.Name
	return &api.Report{
		Kind: kind, Station: name, Node: uint32(node), Host: st.m.node.Hosts.At(node).Name,
		Text: report.Printable("station " + name + ": " + text),
	}
}

func (s *session) log(kind api.ReportKind, format string, args ...any) {
	s.station.reportOnce(kind, s.greeting.origin, fmt.Sprintf(format, args...))
}

// fail reports a failure, and makes it the reason why the station is down.
func (st *station) fail(why reason, kind api.ReportKind) { st.failIn(nil, why, kind) }

func (st *station) failIn(s *session, why reason, kind api.ReportKind) {
	var node wire.NodeAddress
	if s != nil {
		node = s.greeting.origin
	}
	if kind == api.ReportKind_REPORT_KIND_VALIDATION_FAILURE {
		st.counts.ValidationFailures++
	}
	st.reportOnce(kind, node, why.text)
	held := st.reason.refusal && !why.refusal && time.Since(st.reason.at) < refusalHold
	if !held && (!st.inService() || s != nil && s.holds()) {
		why.at = time.Now()
		st.reason = why
	}
}

// explain is fail for a session. How its connection then ends adds nothing.
func (s *session) explain(why reason, kind api.ReportKind) {
	if s.account != cleared {
		s.account = explained
		s.station.failIn(s, why, kind)
	}
}

// describe names a node, with its host if that is listed.
func (m *Manager) describe(address wire.NodeAddress) string {
	if host := m.node.Hosts.At(address).Name; host != "" {
		return fmt.Sprintf("node %d (%s)", address, host)
	}
	return fmt.Sprintf("node %d", address)
}
