package daemon

import "github.com/openbna/bna/internal/tasksapi"

func (d *Daemon) serveTasks() {
	tasksapi.Register(d.rpc, d.node.HostServices())
	// With an init file, spooled jobs wait for its ENDINIT.
	if d.options.InitFile == "" {
		d.node.ReleaseJobs()
	}
}
