package nsm

import (
	"context"
	"sync"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/caller"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/oim"
	"github.com/openbna/bna/internal/station"
	"github.com/openbna/bna/internal/station/x25"
)

// x25Services is the extension that runs the X.25 packet level. It lives as long
// as the node, so that listeners outlast NET- and calls within the node always
// work. Its links are stations, which are open only from ENDINIT to shutdown.
type x25Services struct {
	packets *x25.Switch

	mu        sync.Mutex
	config    *config.Node
	followers []func(*config.Node)
}

func (x *x25Services) start(n *Node) error {
	x.packets = x25.New(x25.Options{
		Report:  n.Report,
		Network: n.options.Network,
		Seed:    n.random.Uint64(),
		Observe: func(name string, connection uint64, sent bool, b []byte) {
			n.tap.Observe(station.Captured{Station: name, Connection: connection, Sent: sent, X25: true, Information: b})
		},
	})
	return nil
}

func (x *x25Services) configure(c *config.Node) {
	x.packets.Configure(c)
	x.mu.Lock()
	defer x.mu.Unlock()
	x.config = c
	for _, follow := range x.followers {
		follow(c)
	}
}

func (x *x25Services) join(net *network) { net.x25 = x.packets }
func (*x25Services) drain(bool)          {}
func (*x25Services) leave()              {}
func (x *x25Services) close()            { x.packets.Close() }

// X25 returns the X.25 packet level, which lives as long as the node.
func (n *Node) X25() *x25.Switch { return n.x25.packets }

// OnX25Configure calls follow with the configuration, now and after the packet
// level has taken each change. It must not block or enter commands.
func (n *Node) OnX25Configure(follow func(*config.Node)) {
	n.x25.mu.Lock()
	defer n.x25.mu.Unlock()
	n.x25.followers = append(n.x25.followers, follow)
	follow(n.x25.config)
}

// describeStations adds what only the packet level knows about its links.
func (x *x25Services) describeStations(stations []*api.Station) {
	links := map[string]*api.X25Link{}
	for _, link := range x.packets.Links() {
		links[link.Name] = link
	}
	for _, entry := range stations {
		link := links[entry.Name]
		switch {
		case link == nil:
		case entry.Type == string(config.XOT):
			entry.Counts = &api.StationCounts{
				FramesSent: link.PacketsSent, FramesReceived: link.PacketsReceived,
				InformationFramesSent: link.PacketsSent, InformationFramesReceived: link.PacketsReceived,
				BytesSent: link.BytesSent, BytesReceived: link.BytesReceived,
			}
			if link.Ready {
				entry.Reason = link.Trouble
			}
		case entry.State == api.StationState_STATION_STATE_OPEN && !link.Ready:
			entry.Reason = "the packet level's restart is not answered"
			if link.Trouble != "" {
				entry.Reason += ": " + link.Trouble
			}
		}
	}
}

func x25Commands() []command {
	return []command{{
		Syntax: oim.Syntax{Name: "CALLS", Help: "Show the X.25 calls and permanent circuits, the links, and who listens."},
		class:  config.Inquiry, phases: anyPhase,
		parse: always(func(_ context.Context, n *Node, _ caller.Identity) (*api.ExecuteResponse, error) {
			return &api.ExecuteResponse{Result: &api.ExecuteResponse_Calls{Calls: n.X25().Calls()}}, nil
		}),
	}}
}
