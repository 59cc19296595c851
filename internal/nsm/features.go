package nsm

import (
	"cmp"
	"slices"
	"sync"

	"google.golang.org/grpc"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/feature"
	"github.com/openbna/bna/internal/feature/command"
	"github.com/openbna/bna/internal/feature/meter"
	"github.com/openbna/bna/internal/feature/parts"
	"github.com/openbna/bna/internal/hostsvc"
	"github.com/openbna/bna/internal/hostsvc/jobs"
	"github.com/openbna/bna/internal/hostsvc/logicalio"
	"github.com/openbna/bna/internal/hostsvc/mix"
	"github.com/openbna/bna/internal/hostsvc/odt"
	statuschange "github.com/openbna/bna/internal/hostsvc/status"
	"github.com/openbna/bna/internal/hostsvc/sycom"
	"github.com/openbna/bna/internal/hostsvc/tasking"
	"github.com/openbna/bna/internal/hostsvc/terminal"
	queueservice "github.com/openbna/bna/internal/hostsvc/transferqueue/service"
	"github.com/openbna/bna/internal/hostsvc/tunnel"
	"github.com/openbna/bna/internal/report"
	"github.com/openbna/bna/internal/terminal/datacom"
	"github.com/openbna/bna/internal/terminal/x25service"
)

// features lists what stands on the levels, each after those that it needs. CONFIG
// writes their commands in this order.
var features = sync.OnceValue(func() []feature.Feature {
	return []feature.Feature{
		hostsvc.Feature(),
		odt.Feature(),
		logicalio.Feature(),
		statuschange.Feature(),
		mix.Feature(),
		terminal.Feature(),
		datacom.Feature(),
		jobs.Feature(),
		tasking.Feature(),
		queueservice.Feature(),
		sycom.Feature(),
		x25Feature(),
		x25service.Feature(),
		tunnel.Feature(),
		certificateFeature(),
	}
})

func featureCommands() (commands []command.Command) {
	for _, f := range features() {
		commands = append(commands, f.Commands...)
	}
	return commands
}

// validate reports the first fault of a configuration, the features' parts included.
func validate(c *config.Node) error {
	err := c.Validate()
	for _, f := range features() {
		if err == nil && f.Validate != nil {
			err = f.Validate(c)
		}
	}
	return err
}

// warningsOf returns each warning about a configuration once.
func warningsOf(c *config.Node) []string {
	warnings := c.Warnings()
	for _, f := range features() {
		if f.Warnings != nil {
			warnings = append(warnings, f.Warnings(c)...)
		}
	}
	seen := map[string]bool{}
	return slices.DeleteFunc(warnings, func(w string) (repeated bool) {
		repeated, seen[w] = seen[w], true
		return repeated
	})
}

func (n *Node) startFeatures() error {
	err := n.parts.Add(
		parts.Of(n.ports), parts.Of(n.options.TLS), parts.Of(&n.tap), parts.Of(n.options.Network), parts.Of(feature.StateDir(n.options.StateDir)),
		parts.Of[config.Source](n.Config), parts.Of[report.Sink](n.reportSparingly),
		parts.Of[feature.Seeds](n.random.Uint64), parts.Of[feature.Interpreter](n.executeForAT), parts.Of[feature.Switchboard](switchboard{n}),
	)
	for _, f := range features() {
		if err != nil {
			return err
		}
		if f.Start != nil {
			err = n.startFeature(f)
		}
	}
	// The node itself comes last, so that only the NSM's own commands can take it.
	return cmp.Or(err, n.parts.Add(parts.Of(n)))
}

func (n *Node) startFeature(f feature.Feature) error {
	running, err := f.Start(&n.parts)
	if err != nil {
		return err
	}
	n.features = append(n.features, running)
	if running.Configure != nil {
		running.Configure(n.Config())
	}
	return n.parts.Add(running.Parts...)
}

// Part returns the part of a node that has the type T. There must be one.
func Part[T any](n *Node) T {
	part, err := parts.Get[T](&n.parts)
	if err != nil {
		panic(err)
	}
	return part
}

// tellFeatures calls one hook of each running feature that has it.
func tellFeatures[T any](n *Node, hook func(*feature.Running) func(T), value T) {
	for i := range n.features {
		if call := hook(&n.features[i]); call != nil {
			call(value)
		}
	}
}

// rereadFeatures is called with the gate held.
func (n *Node) rereadFeatures(named func(path string) bool) {
	tellFeatures(n, func(f *feature.Running) func(func(string) bool) { return f.Reread }, named)
}

// configureFeatures is called with the gate held.
func (n *Node) configureFeatures(c *config.Node) {
	tellFeatures(n, func(f *feature.Running) func(*config.Node) { return f.Configure }, c)
}

// drainFeatures is called with the gate held.
func (n *Node) drainFeatures(draining bool) {
	tellFeatures(n, func(f *feature.Running) func(bool) { return f.Drain }, draining)
}

// CollectFeatures emits the features' metrics.
func (n *Node) CollectFeatures(s meter.Scope) {
	tellFeatures(n, func(f *feature.Running) func(meter.Scope) { return f.Metrics }, s)
}

// FeatureTables returns what the features show on the status page.
func (n *Node) FeatureTables() (tables []*api.Table) {
	tellFeatures(n, func(f *feature.Running) func(func(*api.Table)) { return f.Tables }, func(t *api.Table) { tables = append(tables, t) })
	return tables
}

// ServeFeatures registers the features' gRPC services.
func (n *Node) ServeFeatures(server grpc.ServiceRegistrar) {
	tellFeatures(n, func(f *feature.Running) func(grpc.ServiceRegistrar) { return f.Serve }, server)
}

// Begin lets stored work, such as spooled jobs, start. ENDINIT does so too.
func (n *Node) Begin() {
	n.lock()
	defer n.unlock()
	n.beginFeatures()
}

// beginFeatures is called with the gate held.
func (n *Node) beginFeatures() {
	for _, f := range n.features {
		if f.Begin != nil {
			f.Begin()
		}
	}
}

func (n *Node) closeFeatures() {
	for _, f := range slices.Backward(n.features) {
		if f.Close != nil {
			f.Close()
		}
	}
}
