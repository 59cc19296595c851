package nsm

import (
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/hostsvc"
	"github.com/openbna/bna/internal/hostsvc/logicalio"
	"github.com/openbna/bna/internal/hostsvc/odt"
)

// hostServices is the extension that runs the host services. They need only the
// port level, and so outlast each stay in the network.
type hostServices struct {
	manager *hostsvc.Manager
}

// HostServices returns the node's host services.
func (n *Node) HostServices() *hostsvc.Manager { return n.hostServices.manager }

func (h *hostServices) start(n *Node) (err error) {
	if h.manager, err = hostsvc.New(n.Ports(), n.Config(), n.reportSparingly); err != nil {
		return err
	}
	odt.Serve(h.manager, n.executeForAT)
	logicalio.Serve(h.manager)
	return nil
}

func (h *hostServices) configure(c *config.Node) { h.manager.Configure(c) }
func (*hostServices) join(*network)              {}
func (h *hostServices) drain(draining bool)      { h.manager.Drain(draining) }
func (h *hostServices) leave()                   { h.manager.Drain(false) }

func (h *hostServices) close() {
	if h.manager != nil {
		h.manager.Close()
	}
}
