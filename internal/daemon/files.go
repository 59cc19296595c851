package daemon

import "github.com/openbna/bna/internal/filesapi"

func (d *Daemon) serveFiles() { filesapi.Register(d.rpc, d.node.HostServices(), d.ports) }
