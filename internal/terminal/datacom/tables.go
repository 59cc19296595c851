package datacom

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/feature/command"
	"github.com/openbna/bna/internal/report"
	"github.com/openbna/bna/internal/terminal/dcp"
	"github.com/openbna/bna/internal/terminal/ndl"
)

func addRow(t *api.Table, cells ...string) {
	for i, cell := range cells {
		cells[i] = report.Printable(cell)
	}
	t.Rows = append(t.Rows, &api.Table_Row{Cells: cells})
}

func count(n uint64) string { return strconv.FormatUint(n, 10) }

// stateLocked returns a line's state and the reason for it. It needs the circuit's lock.
func (c *circuit) stateLocked() (state, reason string) {
	switch {
	case !c.reachable():
		return "NO MEDIUM", "ADD LINE " + c.name + " gives it one"
	case c.line.Saved():
		return "SAVED", ""
	case c.line.Connected():
		return "CONNECTED", ""
	case !c.answers:
		return "WAITING", "ANSWER is FALSE, until an operator readies it or a program asks"
	case c.definition.Type.Has(ndl.Remote):
		return "IDLE", c.trouble
	case c.endpoint != nil && (c.identity.settings.Listen != "" || c.identity.settings.Modem):
		return "WAITING", cmp.Or(c.trouble, "nobody has called")
	}
	return "DOWN", c.trouble
}

func (s *Server) lineTable() *api.Table {
	t := &api.Table{Title: "NDL lines", Columns: []string{"Line", "State", "Medium", "Mode", "Speed", "Ready", "Received", "Sent", "Discarded", "Reason"}}
	for _, c := range s.sorted() {
		c.mu.Lock()
		state, reason := c.stateLocked()
		medium, counts, ready := c.identity.settings.Line().Address(), c.line.Counts, 0
		if c.endpoint != nil {
			medium = c.endpoint.Addr()
		}
		for _, st := range c.stations {
			if st.Status(time.Now()).Ready {
				ready++
			}
		}
		c.mu.Unlock()
		addRow(t, c.name, state, cmp.Or(medium, c.definition.Phone), string(c.definition.Terminal().Mode),
			fmt.Sprint(cmp.Or(float64(c.identity.settings.Speed), c.definition.Adapter().Format().Speed)),
			fmt.Sprintf("%d of %d", ready, len(c.stations)), count(counts.Received), count(counts.Sent), count(counts.Discarded), reason)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, name := range slices.Sorted(maps.Keys(s.dialers)) {
		if d := s.dialers[name]; s.circuits[name] == nil {
			addRow(t, name, []string{"IDLE", "CONNECTED"}[len(d.inUse)], d.settings.Line().Address(), "DIALOUT", "", "", "", "", "", "")
		}
	}
	return t
}

// snapshot is a station as it was at one moment.
type snapshot struct {
	dcp.Status
	dcp.StationCounts
	dcp.Attributes
	state, holder string
}

func (st *station) snapshot() snapshot {
	c := st.circuit
	c.mu.Lock()
	defer c.mu.Unlock()
	s := snapshot{Status: st.Status(time.Now()), StationCounts: st.Counts, Attributes: st.Attributes(), state: "NOT READY"}
	switch {
	case s.Ready:
		s.state = "READY"
	case s.Saved:
		s.state = "SAVED"
	case !c.reachable():
		s.Reason = "its line has no medium"
	}
	if st.holder != nil {
		s.holder = st.holder.who
	}
	return s
}

func stationTable(circuits ...*circuit) *api.Table {
	t := &api.Table{Title: "NDL stations",
		Columns: []string{"Station", "Line", "State", "Program", "Received", "Sent", "Unread", "Unsent", "Retries", "Failures", "Reason"}}
	for _, c := range circuits {
		for _, st := range c.stations {
			s := st.snapshot()
			addRow(t, st.name, c.name, s.state, s.holder, count(s.Received), count(s.Sent), strconv.Itoa(s.Input), strconv.Itoa(s.Output),
				count(s.Retries), count(s.Failures), s.Reason)
		}
	}
	return t
}

// publicStationTable leaves out who has each station, since anyone may read the status page.
func publicStationTable(circuits []*circuit) *api.Table {
	t := stationTable(circuits...)
	column := slices.Index(t.Columns, "Program")
	for _, row := range t.Rows {
		if row.Cells[column] != "" {
			row.Cells[column] = "attached"
		}
	}
	return t
}

func (st *station) detailTable() *api.Table {
	s := st.snapshot()
	t := &api.Table{Title: "Terminal " + st.name, Columns: []string{"Attribute", "Value"}}
	logical := func(value bool) string { return strings.ToUpper(strconv.FormatBool(value)) }
	for _, row := range [][]string{
		{"Line", st.circuit.name}, {"State", s.state}, {"Reason", s.Reason}, {"Program", s.holder},
		{"ENABLEINPUT", logical(s.EnableInput)}, {"LOGICALACK", logical(s.LogicalAck)}, {"Application", strconv.Itoa(s.Application)},
		{"FREQUENCY", s.Frequency.String()}, {"TIMEOUT", s.Timeout.String()}, {"RETRY", strconv.Itoa(int(s.Retry))}, {"WIDTH", strconv.Itoa(s.Width)},
		{"Received", count(s.Received)}, {"Sent", count(s.Sent)}, {"Unread", strconv.Itoa(s.Input)}, {"Unsent", strconv.Itoa(s.Output)},
		{"Polls", count(s.Polls)}, {"Retries", count(s.Retries)}, {"Failures", count(s.Failures)},
	} {
		addRow(t, row...)
	}
	for _, name := range ndl.Errors.Names() {
		if n := s.Errors(ndl.ToggleNamed(name)); n > 0 {
			addRow(t, name, count(n))
		}
	}
	return t
}

func (c *circuit) traceTable() (*api.ExecuteResponse, error) {
	c.mu.Lock()
	steps, on := c.line.Steps()
	c.mu.Unlock()
	if !on {
		return nil, fmt.Errorf("line %s is not being traced; LINE %[1]s TRACE ON begins that", c.name)
	}
	t := &api.Table{Title: "Trace of line " + c.name, Columns: []string{"Time", "Station", "Request", "Statement", "Effect"}}
	for _, step := range steps {
		addRow(t, step.At.Format("15:04:05.000"), step.Station, fmt.Sprintf("%s:%d", step.Request, step.SourceLine), step.Brief(), step.Effect)
	}
	return command.Listing(t), nil
}
