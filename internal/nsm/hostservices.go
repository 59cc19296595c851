package nsm

import (
	"context"
	"io"
	"os"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/api/hostpb"
	"github.com/openbna/bna/internal/caller"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/hostsvc"
	"github.com/openbna/bna/internal/hostsvc/disk"
	"github.com/openbna/bna/internal/hostsvc/fault"
	"github.com/openbna/bna/internal/hostsvc/logicalio"
	"github.com/openbna/bna/internal/hostsvc/odt"
	"github.com/openbna/bna/internal/hostsvc/pack"
	"github.com/openbna/bna/internal/hostsvc/remotefile"
	"github.com/openbna/bna/internal/hostsvc/transfer"
	"github.com/openbna/bna/internal/oim"
	"github.com/openbna/bna/internal/wire"
)

// hostServices is the extension that runs the host services. They need only the
// port level, and so outlast each stay in the network.
type hostServices struct {
	manager *hostsvc.Manager
}

// HostServices returns the node's host services.
func (n *Node) HostServices() *hostsvc.Manager { return n.hostServices.manager }

func (h *hostServices) start(n *Node) (err error) {
	if h.manager, err = hostsvc.New(n.Ports(), n.Config(), n.Report); err != nil {
		return err
	}
	odt.Serve(h.manager, n.Execute)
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

func hostServiceCommands() []command {
	return []command{{
		Syntax: oim.Syntax{
			Name: "AT", Operands: "host [(USERCODE=name, PASSWORD=text)] command", Private: true,
			Help: "Runs a command at another host, with the classes that you, or the usercode given, have there. It needs the class PORTS here.",
		},
		// The class is checked when the dialog is opened, after chaining has been refused as such.
		class: config.Inquiry, phases: anyPhase, parse: parseAt,
	}}
}

func parseAt(p *oim.Parser) action {
	host := p.Name("a host")
	var logOn *hostpb.LogOn
	if parenthesis := p.Punctuation('('); p.Keyword("USERCODE") != "" {
		p.Punctuation('=')
		logOn = &hostpb.LogOn{Usercode: p.Name("a usercode")}
		p.Punctuation(',')
		p.OneOf("PASSWORD")
		p.Punctuation('=')
		logOn.Password = p.Text("a password")
		p.Punctuation(')')
	} else if parenthesis {
		p.Expected("USERCODE")
	}
	text := p.Rest("a command")
	return action{run: func(ctx context.Context, n *Node, id caller.Identity) (*api.ExecuteResponse, error) {
		return odt.Execute(ctx, n.HostServices(), host, id, logOn, text)
	}}
}

// readFile returns the file HOST:PACK/title for LOAD, if it has at most limit bytes.
func (h *hostServices) readFile(ctx context.Context, id caller.Identity, name string, limit int) (data []byte, err error) {
	place := transfer.Parse(name)
	if err = odt.CheckNotChained(ctx, id); err == nil {
		data, err = h.readByDialog(ctx, id, place, limit+1)
	} else if wire.FoldName(place.Host) == wire.FoldName(h.manager.HostName()) {
		data, err = h.readOwnPack(id, place.Path, limit+1)
	}
	if len(data) > limit {
		return nil, fault.New(fault.Limit, "it is larger than the limit of %d bytes", limit)
	}
	return data, err
}

func (h *hostServices) readByDialog(ctx context.Context, id caller.Identity, place transfer.Place, count int) (data []byte, err error) {
	c, err := h.manager.Open(ctx, hostsvc.LogicalIO, place.Host, id, nil)
	if err != nil {
		return nil, err
	}
	session := remotefile.New(c)
	defer session.Close()
	if _, err := session.Open(&hostpb.FileRequest_Open{Title: place.Path}); err != nil {
		return nil, err
	}
	err = session.Read(0, int64(count), func(piece []byte) error {
		data = append(data, piece...)
		return nil
	})
	return data, err
}

// readOwnPack reads for a user of another host, for whom this one opens no dialog.
func (h *hostServices) readOwnPack(id caller.Identity, text string, count int) ([]byte, error) {
	cfg := h.manager.Config()
	if _, err := hostsvc.Allowed(cfg, id, config.ServiceFiles); err != nil {
		return nil, err
	}
	title, err := pack.ParseTitle(text)
	if err != nil {
		return nil, err
	}
	root, err := pack.Open(cfg, id, title.Pack, config.ReadOnly)
	if err != nil {
		return nil, err
	}
	defer root.Close()
	file, _, err := disk.OpenPlain(root, title.Name, os.O_RDONLY, 0)
	if err != nil {
		return nil, fault.Of(text, err)
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, int64(count)))
	return data, fault.Of(text, err)
}
