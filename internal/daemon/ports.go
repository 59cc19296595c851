package daemon

import (
	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/portapi"
)

func (d *Daemon) servePorts() {
	ports := portapi.New(d.node)
	api.RegisterPortsServer(d.rpc, ports)
	d.socket = ports.Share(d.socket)
	d.onClose(ports.Stop)
}
