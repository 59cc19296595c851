package statuspage

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/nsm"
	"github.com/openbna/bna/internal/observe/health"
	"github.com/openbna/bna/internal/version"
)

const (
	// MaxRows bounds each table, and the nodes of the map.
	MaxRows = 200
	// MaxReports is how many of the latest reports are shown.
	MaxReports = 50
	// maxRoutings is how many routings are shown for each destination, the best first.
	maxRoutings = 8
)

// view is all that the page shows. Whoever can reach the page can read it, so a
// field is copied here by name or not at all.
type view struct {
	Time    time.Time `json:"time"`
	Host    string    `json:"host"`
	Node    uint32    `json:"node"`
	Phase   string    `json:"phase"`
	Version string    `json:"version"`

	Reachable int             `json:"reachableNodes"`
	Neighbors []link          `json:"neighborLinks"`
	Stations  table[station]  `json:"stations"`
	Routes    table[route]    `json:"routes"`
	Hosts     table[host]     `json:"hosts"`
	Subports  table[subport]  `json:"subports"`
	Tasks     table[task]     `json:"tasks"`
	Reports   table[logEntry] `json:"reports"`
	Features  []featureTable  `json:"features,omitempty"`

	Map networkMap `json:"map"`
	// Lab lists the hosts that a viewer of a lab can choose.
	Lab []string `json:"labHosts"`
}

// table is the first rows of a list.
type table[Row any] struct {
	Rows  []Row `json:"rows"`
	Total int   `json:"total"`
}

func tableOf[From, Row any](all []From, convert func(From) Row) table[Row] {
	t := table[Row]{Total: len(all)}
	for _, from := range all[:min(len(all), MaxRows)] {
		t.Rows = append(t.Rows, convert(from))
	}
	return t
}

type station struct {
	Name      string    `json:"name"`
	Type      string    `json:"type"`
	State     string    `json:"state"`
	Up        bool      `json:"up"`
	Expected  bool      `json:"expectedUp"`
	Reason    string    `json:"reason"`
	Since     time.Time `json:"since"`
	Line      string    `json:"line"`
	Neighbor  uint32    `json:"neighbor"`
	Host      string    `json:"host"`
	Speed     uint64    `json:"bitsPerSecond"`
	RoundTrip float64   `json:"roundTripSeconds"`
	Sent      uint64    `json:"bytesSent"`
	Received  uint64    `json:"bytesReceived"`
	Errors    uint64    `json:"errors"`
}

type routing struct {
	Via        uint32 `json:"via"`
	Hops       uint32 `json:"hops"`
	Resistance uint32 `json:"resistance"`
}

type route struct {
	Node      uint32 `json:"node"`
	Host      string `json:"host"`
	Reachable bool   `json:"reachable"`
	routing
	Others []routing `json:"otherRoutings"`
}

type host struct {
	Name     string `json:"name"`
	Node     uint32 `json:"node"`
	State    string `json:"state"`
	Reason   string `json:"reason"`
	Subports uint32 `json:"subports"`
	Sealing  string `json:"sealing"`
	Pinned   bool   `json:"pinned"`
	Warning  string `json:"warning"`
}

type subport struct {
	Title        string `json:"title"`
	Address      string `json:"address"`
	State        string `json:"state"`
	Usercode     string `json:"usercode"`
	YourHost     string `json:"yourHost"`
	YourUsercode string `json:"yourUsercode"`
	Sent         uint64 `json:"messagesSent"`
	Received     uint64 `json:"messagesReceived"`
	Sealing      string `json:"sealing"`
}

type logEntry struct {
	Sequence uint64    `json:"sequence"`
	Time     time.Time `json:"time"`
	Kind     string    `json:"kind"`
	Text     string    `json:"text"`
}

// viewOf reads a node's tables. It leaves the map empty.
func viewOf(node *nsm.Node) *view {
	c, routes := node.Config(), node.Routes()
	v := &view{
		Time: time.Now(), Host: c.HostName, Node: uint32(c.Address), Phase: words(node.Phase(), "PHASE_"), Version: version.String(),
		Routes: tableOf(routes, routeOf), Tasks: tasksOf(node), Reports: reportsOf(node), Features: featureTablesOf(node),
	}
	for _, r := range routes {
		if r.GetReachable() {
			v.Reachable++
		}
	}
	for _, n := range node.Neighbors() {
		v.Neighbors = append(v.Neighbors, link{ends: endsOf(v.Node, n.GetNode()), Resistance: n.GetResistance(), State: linkUp})
	}
	v.Stations = tableOf(node.Stations(), func(s *api.Station) station {
		n := s.GetCounts()
		return station{
			Name: s.GetName(), Type: s.GetType(), State: words(s.GetState(), "STATION_STATE_"), Reason: s.GetReason(),
			Up: health.Up(s), Expected: health.Expected(s, c), Since: s.GetSince().AsTime(), Line: s.GetLine(),
			Neighbor: s.GetNeighbor(), Host: s.GetHost(), Speed: s.GetSpeed(), RoundTrip: s.GetRoundTrip().AsDuration().Seconds(),
			Sent: n.GetBytesSent(), Received: n.GetBytesReceived(),
			Errors: n.GetFcsFailures() + n.GetMalformedFrames() + n.GetInvalidAddresses() + n.GetFrameRejectsSent() +
				n.GetFrameRejectsReceived() + n.GetTimeouts() + n.GetRetryLimitFailures(), // the sum of bna_station_errors_total
		}
	})
	v.Hosts = tableOf(node.Hosts(), func(h *api.Host) host {
		return host{
			Name: h.GetName(), Node: h.GetNode(), State: words(h.GetState(), "HOST_STATE_"), Reason: h.GetReason(), Subports: h.GetSubports(),
			Sealing: sealing(h.GetProtocol()), Pinned: h.GetPinned(), Warning: h.GetWarning(),
		}
	})
	subports := node.Ports().Subports()
	v.Subports = tableOf(subports.GetSubports(), func(s *api.Subport) subport {
		return subport{
			Title: s.GetTitle(), Address: fmt.Sprintf("%d.%d", s.GetPortAddress(), s.GetSubportAddress()),
			State: words(s.GetState(), "FILE_STATE_"), Usercode: s.GetUsercode(), YourHost: s.GetYourHost(),
			YourUsercode: s.GetYourUsercode(), Sent: s.GetMessagesSent(), Received: s.GetMessagesReceived(),
			Sealing: sealing(s.GetProtocol()),
		}
	})
	v.Subports.Total = int(subports.GetTotal())
	return v
}

// sealing says what a port protocol does for the traffic, since its number would read as a count.
func sealing(protocol uint32) string {
	switch protocol {
	case 0:
		return ""
	case 1:
		return "not sealed"
	}
	return "sealed"
}

func routeOf(r *api.Route) route {
	row := route{Node: r.GetNode(), Host: r.GetHost(), Reachable: r.GetReachable(), routing: routing{r.GetVia(), r.GetHops(), r.GetResistance()}}
	for _, other := range r.GetRoutings() {
		if other.GetReachable() && other.GetVia() != r.GetVia() {
			row.Others = append(row.Others, routing{other.GetVia(), other.GetHops(), other.GetResistance()})
		}
	}
	slices.SortStableFunc(row.Others, func(a, b routing) int { return int(a.Resistance) - int(b.Resistance) })
	row.Others = row.Others[:min(len(row.Others), maxRoutings-1)]
	return row
}

// reportsOf returns the latest reports that any user may see, newest first.
func reportsOf(node *nsm.Node) table[logEntry] {
	var t table[logEntry]
	for _, r := range slices.Backward(node.Log(caller.Identity{}, nsm.MaxLogEntries)) {
		if len(t.Rows) < MaxReports && aboutTheNetwork(r.GetKind()) {
			t.Rows = append(t.Rows, logEntry{r.GetSequence(), r.GetTime().AsTime(), words(r.GetKind(), "REPORT_KIND_"), r.GetText()})
		}
	}
	t.Total = len(t.Rows)
	return t
}

// aboutTheNetwork admits the kinds of report that hold nothing that a user typed or sent.
func aboutTheNetwork(kind api.ReportKind) bool {
	switch kind {
	case api.ReportKind_REPORT_KIND_PHASE, api.ReportKind_REPORT_KIND_ATTACH, api.ReportKind_REPORT_KIND_DETACH,
		api.ReportKind_REPORT_KIND_LINK_RESET, api.ReportKind_REPORT_KIND_NEIGHBOR_RESTART, api.ReportKind_REPORT_KIND_NEIGHBOR_BUSY,
		api.ReportKind_REPORT_KIND_VALIDATION_FAILURE, api.ReportKind_REPORT_KIND_STATION_FAILURE,
		api.ReportKind_REPORT_KIND_NODE_REACHABLE, api.ReportKind_REPORT_KIND_NODE_UNREACHABLE,
		api.ReportKind_REPORT_KIND_ROUTING_CHANGE, api.ReportKind_REPORT_KIND_ROUTER_ERROR,
		api.ReportKind_REPORT_KIND_HOST_STATE, api.ReportKind_REPORT_KIND_HOST_REFUSED, api.ReportKind_REPORT_KIND_PORT_ERROR,
		api.ReportKind_REPORT_KIND_X25_LINK, api.ReportKind_REPORT_KIND_X25_CALL, api.ReportKind_REPORT_KIND_NDL_LINE:
		return true
	}
	return false
}

func words(value fmt.Stringer, prefix string) string {
	return strings.ToLower(strings.ReplaceAll(strings.TrimPrefix(value.String(), prefix), "_", " "))
}
