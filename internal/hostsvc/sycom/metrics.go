package sycom

import (
	"fmt"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/feature/meter"
	"github.com/openbna/bna/internal/hostsvc/sycom/procedure"
)

// counts is what a station has done since it was added.
type counts struct {
	procedure.Counts
	charactersSent, charactersReceived uint64
	filesSent, filesReceived           uint64 // with decks and print
	sessions, calls, refusals          uint64
}

// view is a station at one moment.
type view struct {
	counts
	online    bool
	peerID    string
	terminals int
}

func (st *station) view() view {
	st.mu.Lock()
	defer st.mu.Unlock()
	v := view{counts: st.counts, online: st.onlineLocked(), peerID: st.peerID}
	if v.online {
		v.terminals = len(st.session.terminals)
	}
	return v
}

func (s *Server) collect(node meter.Scope) {
	for _, st := range s.sorted() {
		v, m := st.view(), node.Within("sycom").With("station", st.name)
		m.Flag("online", "Whether a SYCOM station has a session with its peer.", v.online)
		m.Gauge("terminals", "Virtual terminals on a SYCOM line, in both directions.", float64(v.terminals))
		m.Counter("sessions_total", "Sessions that a SYCOM station has begun.", v.sessions)
		m.Counter("calls_total", "Telephone calls that a SYCOM station has placed.", v.calls)
		m.Counter("refused_requests_total", "Requests of a SYCOM peer that were denied.", v.refusals)
		m.Traffic("characters_total", "Characters on a SYCOM line.", v.charactersSent, v.charactersReceived)
		m.Traffic("blocks_total", "Blocks on a SYCOM line, each counted once.", v.BlocksSent, v.BlocksReceived)
		m.Traffic("files_total", "Files, decks and print that have crossed a SYCOM line whole.", v.filesSent, v.filesReceived)
		m.Counters("errors_total", "Errors on a SYCOM line, from which its procedure recovers.", "cause", map[string]uint64{
			"damaged": v.Damaged, "nak": v.Naks, "timeout": v.Timeouts, "duplicate": v.Duplicates, "resent": v.Resent, "no_buffer": v.Refused,
		})
	}
}

func (s *Server) tables(show func(*api.Table)) {
	t := &api.Table{Title: "SYCOM lines", Columns: []string{"Station", "State", "Peer", "Terminals", "Files sent", "Files received", "Blocks resent"}}
	for _, st := range s.sorted() {
		v, state := st.view(), "OFFLINE"
		if v.online {
			state = "ONLINE"
		}
		t.Rows = append(t.Rows, &api.Table_Row{Cells: []string{
			st.name, state, v.peerID, fmt.Sprint(v.terminals), fmt.Sprint(v.filesSent), fmt.Sprint(v.filesReceived), fmt.Sprint(v.Resent),
		}})
	}
	show(t)
}
