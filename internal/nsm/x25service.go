package nsm

import (
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/x25service"
)

// terminalCalls is the extension that runs each X25SERVICE.
type terminalCalls struct{ server *x25service.Server }

func (t *terminalCalls) start(n *Node) error {
	t.server = x25service.New(n.X25(), n.HostServices(), n.Report)
	return nil
}

func (t *terminalCalls) configure(c *config.Node) { t.server.Configure(c) }
func (*terminalCalls) join(*network)              {}
func (*terminalCalls) drain(bool)                 {}
func (*terminalCalls) leave()                     {}
func (t *terminalCalls) close()                   { t.server.Close() }

// X25ServiceCounts returns the figures of each X25SERVICE.
func (n *Node) X25ServiceCounts() []x25service.Counts { return n.terminalCalls.server.Counts() }
