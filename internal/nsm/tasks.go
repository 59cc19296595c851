package nsm

import (
	"path/filepath"

	"github.com/openbna/bna/api/hostpb"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/hostsvc/jobs"
	"github.com/openbna/bna/internal/hostsvc/mix"
	statuschange "github.com/openbna/bna/internal/hostsvc/status"
	"github.com/openbna/bna/internal/hostsvc/tasking"
	"github.com/openbna/bna/internal/hostsvc/terminal"
)

// tasks is the extension that runs tasks, jobs and terminals.
type tasks struct {
	status    *statuschange.Reporter
	mix       *mix.Table
	terminals *terminal.Server
	spool     *jobs.Spool // nil without a state directory
}

func (t *tasks) start(n *Node) (err error) {
	m := n.HostServices()
	t.status = statuschange.New(m, n.Report)
	t.mix = mix.New(m, t.status)
	t.terminals = terminal.Serve(m, t.mix, n.Report)
	tasking.Serve(m, t.mix, tasking.Limits{Tasks: tasking.MaxTasks, PerUser: tasking.MaxTasksPerUser})
	if n.options.StateDir != "" {
		t.spool, err = jobs.Open(jobs.Options{
			Folder: filepath.Join(n.options.StateDir, "spool"), Limits: jobs.DefaultLimits(),
			Manager: m, Mix: t.mix, Status: t.status, Report: n.Report,
		})
	}
	return err
}

func (t *tasks) configure(c *config.Node) {
	t.terminals.Configure(c.Terminals)
	if t.spool != nil {
		t.spool.Reconsider()
	}
}

func (t *tasks) join(*network) { t.releaseJobs() }
func (*tasks) drain(bool)      {}
func (*tasks) leave()          {}

func (t *tasks) close() {
	// The spool hears of no delivery once it has begun to close.
	t.status.Close()
	if t.spool != nil {
		t.spool.Close()
	}
	t.terminals.Close()
}

func (t *tasks) releaseJobs() {
	if t.spool != nil {
		t.spool.Release()
	}
}

// ReleaseJobs lets spooled jobs run. ENDINIT does so too.
func (n *Node) ReleaseJobs() { n.tasks.releaseJobs() }

// Tasks returns what this host is running for its users, without accounting. The
// tasks are shared and must not be changed.
func (n *Node) Tasks() []*hostpb.Task { return n.tasks.mix.Tasks() }

// TaskCounts returns the counters of what this host has run.
func (n *Node) TaskCounts() mix.Counts { return n.tasks.mix.Counts() }

// StatusCounts returns the counters of the Status Change protocol.
func (n *Node) StatusCounts() statuschange.Counts { return n.tasks.status.Counts() }

// SpoolCounts returns the counters of the job spool.
func (n *Node) SpoolCounts() jobs.Counts {
	if n.tasks.spool == nil {
		return jobs.Counts{}
	}
	return n.tasks.spool.Counts()
}
