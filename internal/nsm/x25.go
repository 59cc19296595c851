package nsm

import (
	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/feature"
	"github.com/openbna/bna/internal/feature/command"
	"github.com/openbna/bna/internal/feature/parts"
	"github.com/openbna/bna/internal/language/oim"
	"github.com/openbna/bna/internal/line"
	"github.com/openbna/bna/internal/report"
	"github.com/openbna/bna/internal/report/tap"
	"github.com/openbna/bna/internal/station/x25"
)

// x25Feature is the X.25 packet level. It lives as long as the node, so that
// listeners outlast NET- and calls within the node always work. Its links are
// stations, which are open only from ENDINIT to shutdown.
func x25Feature() feature.Feature {
	return feature.Feature{Commands: command.Object[string, config.X25Route]{
		Kind: "X25ROUTE", Operand: "pattern", Phases: command.AfterNetPlus, Help: "Send the X.25 calls that fit the pattern out of a link, or put a permanent circuit to use.",
		ParseKey: func(p *oim.Parser) string { return p.Word("an X.25 address") }, FormatKey: oim.Quote,
		Table: func(c *config.Node) map[string]config.X25Route { return c.X25Routes },
	}.Commands(), Start: feature.Needing(startX25)}
}

type x25Needs struct {
	Config  config.Source
	Report  report.Sink
	Network line.Network
	Seeds   feature.Seeds
	Tap     *tap.Tap
}

func startX25(n x25Needs) (feature.Running, error) {
	packets := x25.New(x25.Options{
		Report: n.Report, Network: n.Network, Seed: n.Seeds(),
		Observe: func(name string, connection uint64, sent bool, b []byte) {
			n.Tap.Observe(tap.Frame{Station: name, Connection: connection, Sent: sent, X25: true, Information: b})
		},
	})
	tables := func(show func(*api.Table)) {
		list := packets.Calls()
		show(x25RouteTable(n.Config().X25Routes, list.GetLinks()))
		show(x25CallTable(list.GetCalls()))
	}
	return feature.Running{Parts: []parts.Part{parts.Of(packets)}, Configure: packets.Configure, Close: packets.Close, Tables: tables}, nil
}

// X25 returns the X.25 packet level, which lives as long as the node.
func (n *Node) X25() *x25.Switch { return Part[*x25.Switch](n) }

// describeStations adds what only the packet level knows about its links.
func describeStations(packets *x25.Switch, stations []*api.Station) {
	links := map[string]*api.X25Link{}
	for _, link := range packets.Links() {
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
