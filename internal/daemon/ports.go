package daemon

import (
	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/portapi"
)

func (d *Daemon) servePorts() {
	d.ports = portapi.New(d.node)
	api.RegisterPortsServer(d.rpc, d.ports)
	d.socket = d.ports.Share(d.socket)
	d.onClose(d.ports.Stop)
}
