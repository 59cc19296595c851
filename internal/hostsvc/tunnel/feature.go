// Package tunnel is SERVICE and FORWARD: standing tunnels that carry TCP and Unix
// connections over subports, with no program to keep running.
//
//	client --> FORWARD ==subport==> SERVICE --> socket, or a program for each caller
//
// Each entry of the configuration is a tunnel (tunnel.go), which keeps its counts and its
// connections for as long as its name is configured. What it listens with is an entrance:
// a port for a service (service.go), and a socket for a forward (forward.go). A change of
// attributes replaces only the entrance. Package splice carries the bytes.
package tunnel

import (
	"context"
	"slices"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/feature"
	"github.com/openbna/bna/internal/feature/command"
	"github.com/openbna/bna/internal/feature/meter"
	"github.com/openbna/bna/internal/feature/parts"
	"github.com/openbna/bna/internal/language/oim"
	"github.com/openbna/bna/internal/line"
	"github.com/openbna/bna/internal/port"
	"github.com/openbna/bna/internal/report"
)

const (
	aService oim.Noun = "a service"
	aForward oim.Noun = "a forward"
)

// Feature is SERVICE and FORWARD.
func Feature() feature.Feature {
	return feature.Feature{
		Commands: slices.Concat(
			command.Object[string, service]{
				Kind: "SERVICE", Operand: "title", Phases: command.AnyPhase, Noun: aService, ParseKey: command.Named(aService), FormatKey: oim.QuoteName,
				Help:  "Offer a title whose callers are joined to a socket, or each to a new program. It admits nobody until its security says who.",
				Apply: applyToService,
			}.Commands(),
			command.Object[string, forward]{
				Kind: "FORWARD", Operand: "name", Phases: command.AnyPhase, Noun: aForward, ParseKey: command.Named(aForward), FormatKey: oim.QuoteName,
				Help: "Listen on a socket, and carry each connection to a title at a host. Whoever can connect acts under its USERCODE.",
			}.Commands(),
			[]command.Command{inquiry[service]("SERVICES"), inquiry[forward]("FORWARDS")},
		),
		Validate: validate, Warnings: warnings, Start: feature.Needing(start),
	}
}

// applyToService has a guard file read again whenever a command names it.
func applyToService(d *command.Draft, s *service, given oim.Settings) error {
	if guard, ok := given.Get("SECURITYGUARD"); ok && guard.Plain() != "" {
		d.WillRead(guard.Plain())
	}
	return oim.Apply(s, given)
}

func inquiry[S settings](name string) command.Command {
	return command.Command{
		Syntax: oim.Syntax{Name: name, Help: "Show the " + name + ", their connections, and the last failure of each."},
		Class:  config.Inquiry, Phases: command.AnyPhase,
		Parse: command.Always(func(_ context.Context, s *set[S], _ caller.Identity) (*api.ExecuteResponse, error) {
			return command.Listing(s.table()), nil
		}),
	}
}

type needs struct {
	Ports   *port.Level
	Network line.Network
	Config  config.Source
	Report  report.Sink
}

func start(n needs) (feature.Running, error) {
	n.Network = line.OrSystem(n.Network)
	services, forwards := newSet[service](n, "SERVICE", "Services"), newSet[forward](n, "FORWARD", "Forwards")
	return feature.Running{
		Parts:     []parts.Part{parts.Of(services), parts.Of(forwards)},
		Configure: func(c *config.Node) { services.configure(c); forwards.configure(c) },
		Reread:    services.reread,
		Close:     func() { forwards.close(); services.close() },
		Metrics:   func(node meter.Scope) { services.collect(node); forwards.collect(node) },
		Tables:    func(show func(*api.Table)) { show(services.table()); show(forwards.table()) },
	}, nil
}
