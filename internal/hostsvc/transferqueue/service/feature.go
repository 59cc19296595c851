// Package service joins the transfer queue to a node: its commands, configuration, gRPC service and metrics.
package service

import (
	"fmt"
	"path/filepath"
	"slices"
	"time"

	"google.golang.org/grpc"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/feature"
	"github.com/openbna/bna/internal/feature/command"
	"github.com/openbna/bna/internal/feature/meter"
	"github.com/openbna/bna/internal/feature/parts"
	"github.com/openbna/bna/internal/hostsvc"
	"github.com/openbna/bna/internal/hostsvc/transferqueue"
	"github.com/openbna/bna/internal/hostsvc/transferqueue/network"
	"github.com/openbna/bna/internal/language/oim"
	"github.com/openbna/bna/internal/port"
	"github.com/openbna/bna/internal/report"
	"github.com/openbna/bna/internal/wire"
)

// Feature is the transfer queue. Its part, a *transferqueue.Queue, is nil in a node with no state directory.
func Feature() feature.Feature {
	return feature.Feature{
		Commands: slices.Concat(
			command.Object[string, network.Host]{
				Kind: "QUEUEHOST", Operand: "host", Phases: command.AnyPhase, Help: "Say when and how the transfer queue calls a host.",
				ParseKey: func(p *oim.Parser) string { return wire.FoldName(p.Name(command.AHost)) }, FormatKey: oim.QuoteName, Standard: network.StandardHost,
			}.Commands(),
			command.Object[config.Agent, transferqueue.Allowance]{
				Kind: "QUEUEUSER", Operand: "[host/]usercode", Phases: command.AnyPhase, Help: "Give a user other limits in the transfer queue.",
				ParseKey: command.ParseAgent, FormatKey: command.FormatAgent,
			}.Commands(),
			[]command.Command{copyCommand(), startCommand()}, requestCommands(),
		),
		Warnings: network.Warnings, Start: feature.Needing(start),
	}
}

type needs struct {
	StateDir    feature.StateDir
	Manager     *hostsvc.Manager
	Ports       *port.Level
	Switchboard feature.Switchboard
	Report      report.Sink
	Seeds       feature.Seeds
}

func start(n needs) (feature.Running, error) {
	if n.StateDir == "" {
		return feature.Running{
			Parts:   []parts.Part{parts.Of[*transferqueue.Queue](nil)},
			Metrics: func(node meter.Scope) { collect(node, transferqueue.Counts{}, 0) },
		}, nil
	}
	carrier := network.New(network.Options{Manager: n.Manager, Ports: n.Ports, Switchboard: n.Switchboard, Seed: n.Seeds()})
	q, err := transferqueue.Open(transferqueue.Options{
		Folder: filepath.Join(string(n.StateDir), "queue"), Config: n.Manager.Config, Report: n.Report, Seed: n.Seeds(), Network: carrier,
	})
	if err != nil {
		return feature.Running{}, err
	}
	closeBoth := func() {
		q.Close()
		carrier.Close()
	}
	if err := carrier.Follow(q); err != nil {
		closeBoth()
		return feature.Running{}, err
	}
	return feature.Running{
		Parts:     []parts.Part{parts.Of(q)},
		Configure: func(*config.Node) { carrier.Reconsider() },
		Begin:     q.Begin,
		Drain:     carrier.Drain,
		Close:     closeBoth,
		Metrics:   func(node meter.Scope) { collect(node, q.Counts(), carrier.Calls()) },
		Tables:    func(show func(*api.Table)) { show(hostTable(q.Counts())) },
		Serve:     func(registrar grpc.ServiceRegistrar) { api.RegisterTransferQueueServer(registrar, &server{queue: q}) },
	}, nil
}

// collect has no label for hosts, since any user can name new ones.
func collect(node meter.Scope, counts transferqueue.Counts, calls uint64) {
	states := map[string]int{"waiting": 0, "active": 0, "started": 0, "held": 0, "unreadable": counts.Unreadable}
	var oldest time.Duration
	for _, h := range counts.Hosts {
		states["waiting"] += h.Waiting
		states["active"] += h.Active
		states["started"] += h.Started
		states["held"] += h.Held
		if !h.Oldest.IsZero() {
			oldest = max(oldest, time.Since(h.Oldest))
		}
	}
	s := node.Within("transfer_queue")
	s.Gauges("requests", "Requests in the transfer queue that have not finished.", "state", states)
	s.Gauge("oldest_request_age_seconds", "The age of the oldest request that is waiting or active.", oldest.Seconds())
	s.Gauge("size_bytes", "Bytes of spooled files, decks and output in the transfer queue.", float64(counts.Space))
	s.Counter("accepted_requests_total", "Requests that were queued.", counts.Accepted)
	s.Counters("finished_requests_total", "Requests that finished.", "outcome",
		map[string]uint64{"done": counts.Done, "failed": counts.Failed, "aborted": counts.Aborted})
	s.Counter("retries_total", "Pauses after passing failures.", counts.Retries)
	s.Counter("delivered_bytes_total", "Bytes of queued files that have arrived.", counts.Bytes)
	s.Counter("calls_total", "Calls that waiting work has placed.", calls)
}

// hostTable names no user and no file, since whoever can reach the status page reads it.
func hostTable(counts transferqueue.Counts) *api.Table {
	t := &api.Table{Title: "Transfer queue", Columns: []string{"Host", "Waiting", "Active", "Started", "Held", "Oldest", "Reason"}}
	for _, h := range counts.Hosts {
		var oldest string
		if !h.Oldest.IsZero() {
			oldest = time.Since(h.Oldest).Round(time.Second).String()
		}
		t.Rows = append(t.Rows, &api.Table_Row{Cells: []string{
			h.Host, fmt.Sprint(h.Waiting), fmt.Sprint(h.Active), fmt.Sprint(h.Started), fmt.Sprint(h.Held), oldest, h.Cause,
		}})
	}
	return t
}
