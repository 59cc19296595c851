package datacom

import (
	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/feature"
	"github.com/openbna/bna/internal/feature/meter"
	"github.com/openbna/bna/internal/feature/parts"
	"github.com/openbna/bna/internal/hostsvc"
	"github.com/openbna/bna/internal/hostsvc/terminal"
	"github.com/openbna/bna/internal/line"
	"github.com/openbna/bna/internal/report"
	"github.com/openbna/bna/internal/report/tap"
	"github.com/openbna/bna/internal/terminal/ndl"
)

// Feature is NDL, ADD LINE, and the commands for lines and their stations.
func Feature() feature.Feature {
	return feature.Feature{Commands: commands(), Validate: validate, Warnings: warnings, Start: feature.Needing(start)}
}

type needs struct {
	Hosts    *hostsvc.Manager
	Transfer *terminal.Server
	Network  line.Network
	Tap      *tap.Tap
	Report   report.Sink
}

func start(n needs) (feature.Running, error) {
	s := &Server{hosts: n.Hosts, network: n.Network, tap: n.Tap, sink: n.Report, programs: make(chan struct{}, MaxPrograms),
		source: new(ndl.Network), circuits: map[string]*circuit{}, stations: map[string]*station{}}
	n.Transfer.Offer(s)
	return feature.Running{Parts: []parts.Part{parts.Of(s)}, Configure: s.Configure, Close: s.Close, Metrics: s.collect, Tables: s.tables}, nil
}

func (s *Server) tables(show func(*api.Table)) {
	show(s.lineTable())
	show(publicStationTable(s.sorted()))
}

// errorCauses groups the error flags for the metrics.
var errorCauses = map[string]ndl.Toggles{
	"timeout":   ndl.Timeout,
	"character": ndl.ParityError | ndl.StopBit | ndl.Overflow,
	"bcc":       ndl.BCCError,
	"format":    ndl.AddressError | ndl.FormatError | ndl.EndOfBuffer,
	"number":    ndl.TranError | ndl.BlockNumberError | ndl.SequenceError,
}

func (s *Server) collect(node meter.Scope) {
	for _, c := range s.sorted() {
		c.mu.Lock()
		counts, connected := c.line.Counts, c.line.Connected()
		expected := c.reachable() && !c.line.Saved() && !c.definition.Type.Has(ndl.DialIn|ndl.DialOut|ndl.Remote)
		c.mu.Unlock()
		scope := node.Within("ndl").With("line", c.name)
		l := scope.Within("line")
		l.Flag("connected", "Whether an NDL line has its connection.", connected)
		l.Flag("expected_up", "Whether an NDL line should be connected: it has a medium, and is neither saved nor dialled on demand.", expected)
		l.Counter("connections_total", "Connections that an NDL line has had.", counts.Connections)
		l.Traffic("characters_total", "Characters on an NDL line.", counts.Sent, counts.Received)
		l.Counter("discarded_characters_total", "Characters that arrived when no request wanted them.", counts.Discarded)
		for _, st := range c.stations {
			st.snapshot().collect(scope.Within("station").With("station", st.name))
		}
	}
}

func (s snapshot) collect(scope meter.Scope) {
	scope.Flag("ready", "Whether an NDL station is ready.", s.Ready)
	scope.Flag("attached", "Whether a program has the station.", s.holder != "")
	scope.Traffic("messages_total", "Messages to and from an NDL station.", s.Sent, s.Received)
	scope.Gauges("queued_messages", "Messages that wait for the program, or for the line.", "queue", map[string]int{"input": s.Input, "output": s.Output})
	scope.Counter("polls_total", "Receive requests begun.", s.Polls)
	scope.Counter("retries_total", "Times that a request has lowered RETRY.", s.Retries)
	scope.Counter("failures_total", "Requests that ended in an error, and left the station not ready.", s.Failures)
	for cause, flags := range errorCauses {
		scope.With("cause", cause).Counter("errors_total", "Error flags that the DCP has raised, whether or not the request recovered.", s.Errors(flags))
	}
}
