package daemon

import (
	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/callapi"
	"github.com/openbna/bna/internal/capture"
	"github.com/openbna/bna/internal/filesapi"
	"github.com/openbna/bna/internal/opsapi"
	"github.com/openbna/bna/internal/portapi"
	"github.com/openbna/bna/internal/tasksapi"
)

// registerServices gives the node its gRPC services.
func (d *Daemon) registerServices() {
	ports := portapi.New(d.node)
	d.onClose(ports.Stop)
	// Go programs' port streams arrive on the same socket as gRPC.
	d.socket = ports.Share(d.socket)

	api.RegisterPortsServer(d.rpc, ports)
	opsapi.Register(d.rpc, d.node)
	filesapi.Register(d.rpc, d.node.HostServices(), ports)
	tasksapi.Register(d.rpc, d.node.HostServices())
	callapi.Register(d.rpc, d.node)
	capture.Register(d.rpc, d.node)
}
