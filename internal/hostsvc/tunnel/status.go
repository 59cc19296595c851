package tunnel

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/feature/meter"
)

// status is a tunnel at one moment.
type status struct {
	counts
	listening        bool
	active           int
	address, trouble string
}

func (t *tunnel) status() status {
	t.mu.Lock()
	defer t.mu.Unlock()
	s := status{counts: t.counts, listening: t.entrance != nil, active: len(t.connections), trouble: t.trouble}
	if s.listening {
		s.address = t.entrance.address
	}
	return s
}

func (s *set[S]) table() *api.Table {
	table := &api.Table{Title: s.title, Columns: []string{"Name", "State", "From", "To", "Open", "Total", "Failed", "Reason"}}
	for _, t := range s.sorted() {
		now, state := t.status(), "UNAVAILABLE"
		if now.listening {
			state = "ACTIVE"
		}
		from, to := t.settings.ends(t.name)
		table.Rows = append(table.Rows, &api.Table_Row{Cells: []string{
			t.name, state, cmp.Or(now.address, from), to,
			fmt.Sprint(now.active), fmt.Sprint(now.opened + now.busy), fmt.Sprint(now.failed + now.busy), now.trouble,
		}})
	}
	return table
}

func (s *set[S]) collect(node meter.Scope) {
	for _, t := range s.sorted() {
		now, m := t.status(), node.Within("tunnel").With("kind", strings.ToLower(s.kind)).With("name", t.name)
		m.Flag("listening", "Whether a SERVICE is offered, or a FORWARD has its socket.", now.listening)
		m.Gauge("active_connections", "Connections that a tunnel is carrying.", float64(now.active))
		m.Counter("connections_total", "Connections to a tunnel, failed ones included.", now.opened+now.busy)
		m.Counters("failed_connections_total", "Connections that met an error, or MAXCONNECTIONS.", "cause", map[string]uint64{"error": now.failed, "limit": now.busy})
		m.Traffic("bytes_total", "Bytes that a tunnel sent into its dialogs, and received from them.", t.bytesSent.Load(), t.bytesReceived.Load())
	}
}
