// Package feature is what a part of the node that stands on the levels is written
// against. A Feature brings its own commands, configuration, metrics and gRPC
// service, and takes only the parts that it names. The NSM lists the features, and
// knows nothing else of them. CONTRIBUTING.md has the recipe.
package feature

import (
	"context"

	"google.golang.org/grpc"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/feature/command"
	"github.com/openbna/bna/internal/feature/meter"
	"github.com/openbna/bna/internal/feature/parts"
)

// Feature is a feature's declaration, which all nodes share. Every field is optional.
type Feature struct {
	// Commands join the node's table. Those made by a command.Object keep the
	// feature's configuration.
	Commands []command.Command
	// Validate reports the first fault in the feature's part of a configuration, and
	// Warnings what is valid but probably not meant. Neither needs a running node.
	Validate func(*config.Node) error
	Warnings func(*config.Node) []string
	// Start is made by Needing. It is called once, when the port level and the features
	// listed before this one are running.
	Start func(*parts.Set) (Running, error)
}

// Needing returns the Start of a feature that needs one part, or a struct of them.
func Needing[Needs any](start func(Needs) (Running, error)) func(*parts.Set) (Running, error) {
	return func(s *parts.Set) (Running, error) {
		needs, err := parts.Get[Needs](s)
		if err != nil {
			return Running{}, err
		}
		return start(needs)
	}
}

// Running is a feature at work in one node. Every field is optional. Configure,
// Reread, Begin and Drain are called one at a time, while no command can change the node,
// so they must neither block nor enter commands.
type Running struct {
	// Parts are for the feature's own commands, and for the features listed after it.
	Parts []parts.Part
	// Configure is called after Start and at each change, once the port level has
	// the change and before the stations do.
	Configure func(*config.Node)
	// Reread is called before Configure at each change. It notes what was made from a file that
	// the commands gave to Draft.WillRead, for Configure to make again although it is equal. To
	// have a fault in such a file refuse the change, look for it in Validate or in the Change.
	Reread func(named func(path string) bool)
	// Begin lets stored work start. It is called at each ENDINIT, or at once if the
	// daemon has no init file, so that a file with a fault starts nothing.
	Begin func()
	// Drain is called with true at NET-, which waits for every dialog with another
	// host to end, and with false when that is over or cancelled.
	Drain func(draining bool)
	// Close is called in the reverse of the order of starting, and leaves no goroutine.
	Close func()
	// Metrics is called at each scrape.
	Metrics func(meter.Scope)
	// Tables gives the status page the feature's tables, of which it shows those that have
	// rows. Whoever can reach the page reads them. A column headed State is shown as badges,
	// colored if its words are those of the levels, such as ACTIVE and UNAVAILABLE.
	Tables func(show func(*api.Table))
	// Serve registers the feature's gRPC services. Each call's context has its caller.
	Serve func(grpc.ServiceRegistrar)
}

// These are parts that every node has, besides *port.Level, config.Source,
// report.Sink, *tap.Tap and line.Network, which is nil for the machine's own.
type (
	// StateDir is where to keep what must outlive the daemon. It may be empty in tests.
	StateDir string
	// Seeds gives the seeds of a feature's random choices. Call it only in Start.
	Seeds func() uint64
	// Interpreter runs an operator command for a caller, within the caller's classes.
	// If it is denied as a whole, reporting that is left to the feature.
	Interpreter func(context.Context, caller.Identity, *api.ExecuteRequest) (*api.ExecuteResponse, error)
)

// PackReader is the part with which LOAD reads HOST:PACK/title for a caller. It
// refuses a file of more than limit bytes.
type PackReader func(ctx context.Context, id caller.Identity, name string, limit int) ([]byte, error)
