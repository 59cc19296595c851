package x25

import (
	"cmp"
	"container/list"
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/time/rate"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/report"
	"github.com/openbna/bna/internal/station/x25/circuit"
	"github.com/openbna/bna/internal/wire/packet"
)

// A link reports this many faults at once, and then one in each interval. It does not
// repeat a report until a call or a restart has succeeded in between. All are counted.
// Restarts of a link that is ready have the same rate, apart from the faults, and so has its coming up.
const (
	faultReportBurst    = 5
	faultReportInterval = 10 * time.Second
)

// link is an X25LINK or XOT station.
type link struct {
	s                  *Switch
	name               string
	station            config.Station
	settings           config.X25Station
	bilateral          []config.BilateralGroup
	incoming, outgoing config.X25Rewriting
	gateways           config.XOTGateways
	permanents         map[int]*permanent

	lapb *lapbUser // of the open LAPB link

	socketID    config.XOTListener
	serving     context.Context // set while an XOT station is in service
	dials       chan struct{}   // holds one for each connection being made
	connections map[*xotConnection]struct{}
	idle        list.List // the connections that have no circuit, oldest first

	counts       *api.X25Link
	faultReports *rate.Limiter
	// restartReports holds back "ready" only while saidReady, so that the log's last word is true.
	restartReports *rate.Limiter
	saidReady      bool
	// upReports puts off "ready" after "down", and lateReady runs while it does.
	upReports *rate.Limiter
	lateReady *time.Timer
}

func newLink(s *Switch, name string) *link {
	return &link{
		s: s, name: name, counts: &api.X25Link{Name: name},
		permanents:     map[int]*permanent{},
		connections:    map[*xotConnection]struct{}{},
		dials:          make(chan struct{}, maxDials),
		faultReports:   rate.NewLimiter(rate.Every(faultReportInterval), faultReportBurst),
		restartReports: rate.NewLimiter(rate.Every(faultReportInterval), faultReportBurst),
		upReports:      rate.NewLimiter(rate.Every(faultReportInterval), faultReportBurst),
	}
}

func (l *link) configure(station config.Station, settings config.X25Station) {
	before := l.terms()
	l.station, l.settings, l.socketID = station, settings, station.XOTListener()
	// The configuration is valid, so none of these fails.
	l.bilateral, _ = settings.BilateralGroups()
	l.incoming, l.outgoing, _ = settings.Rewriting()
	l.gateways, _ = settings.XOTGateways()
	const changed = "the link's attributes changed"
	switch u := l.lapb; {
	case u == nil || l.terms() == before:
	case settings.PacketModulo != before.Modulo:
		// A restart in the other modulo was discarded, and its sender would take
		// the next for one that crosses it. A link reset starts both ends afresh.
		l.down(changed)
		l.s.workers.Go(u.below.Open)
	default:
		u.face.fail(changed)
		u.start()
	}
	for x := range l.connections {
		if !x.outbound && l.settings.Peers.Fit(x.stream.RemoteAddr()) == 0 {
			x.close("the peer is no longer listed")
		}
	}
}

func (l *link) terms() circuit.Config {
	x := &l.settings
	terms := circuit.Config{
		Role: circuit.DTE, Modulo: x.PacketModulo, Low: uint16(x.LowChannel), High: uint16(x.HighChannel),
		DataSize: x.PacketSize, Window: x.PacketWindow, Fixed: x.FixedFlow,
	}
	if l.station.Type == config.XOT {
		terms.Role = circuit.XOT
	} else if x.Role == config.DCE {
		terms.Role = circuit.DCE
	}
	return terms
}

func (l *link) ready() bool { return l.serving != nil || l.lapb != nil && l.lapb.face.Ready() }

// circuits returns how many are open or being set up.
func (l *link) circuits() int {
	n := len(l.connections) - l.idle.Len()
	if l.lapb != nil {
		for range l.lapb.face.Circuits {
			n++
		}
	}
	return n
}

// down ends everything on the link.
func (l *link) down(reason string) {
	u := l.lapb
	if l.saidReady {
		l.report("packet level down: " + reason)
	}
	l.lapb, l.serving, l.saidReady = nil, nil, false
	if u != nil {
		u.face.fail(reason)
	}
	for x := range l.connections {
		x.close(reason)
	}
}

func (l *link) restarted() {
	l.counts.Restarts++
	l.counts.Trouble = ""
	l.reportReady()
	l.openPermanents()
}

// reportReady keeps a peer that restarts or resets the link from filling the log. While the
// log says that the link is down, the report is put off and not dropped.
func (l *link) reportReady() {
	switch {
	case l.saidReady && !l.restartReports.Allow():
	case l.saidReady || l.upReports.Allow():
		l.saidReady = true
		l.report("packet level ready")
	case l.lateReady == nil:
		l.lateReady = l.s.after(faultReportInterval, func() {
			if l.lateReady = nil; l.ready() && !l.saidReady {
				l.reportReady()
			}
		})
	}
}

func (l *link) report(text string) {
	l.s.options.Report(&api.Report{Kind: api.ReportKind_REPORT_KIND_X25_LINK, Station: l.name, Text: l.name + ": " + text})
}

func (l *link) fault(text string) {
	text = report.Printable(text)
	l.counts.Faults++
	if text != l.counts.Trouble && l.faultReports.Allow() {
		l.report(text)
	}
	l.counts.LastFault, l.counts.Trouble = text, text
}

func (l *link) countSent(b []byte) {
	l.counts.PacketsSent++
	l.counts.BytesSent += uint64(len(b))
}

func (l *link) countReceived(b []byte) {
	if len(b) >= packet.MinSize && (packet.Type(b[2]) == packet.Call || packet.Type(b[2]) == packet.CallAccepted) {
		l.counts.Trouble = ""
	}
	l.counts.PacketsReceived++
	l.counts.BytesReceived += uint64(len(b))
}

// place sends a call out of the link.
func (l *link) place(call packet.Packet, user circuit.User) (*face, *circuit.Circuit, *ClearError) {
	var f *face
	switch {
	case !l.ready():
		return nil, nil, refusal(packet.OutOfOrder, packet.NoInformation, "%s is down", l.name)
	case l.lapb != nil:
		f = l.lapb.face
	case l.s.xotConnections >= MaxXOTConnections:
		return nil, nil, refusal(packet.NetworkCongestion, packet.NoChannel, "the node has %d XOT connections", MaxXOTConnections)
	default:
		target, _ := l.station.XOTLines()
		if target.Dial = cmp.Or(l.gateways.Find(call.Called), target.Dial); target.Dial == "" {
			return nil, nil, refusal(packet.NotObtainable, packet.InvalidCalledAddress, "no rule in the GATEWAYS of %s fits %q", l.name, call.Called)
		}
		f = l.dial(target).face
	}
	c, err := f.Call(call, user)
	if errors.Is(err, circuit.ErrNoChannel) {
		return nil, nil, refusal(packet.NumberBusy, packet.NoChannel, "every channel of %s is in use", l.name)
	} else if err != nil {
		return nil, nil, refusal(packet.OutOfOrder, packet.NoInformation, "%s: %v", l.name, err)
	}
	l.counts.CallsOut++
	return f, c, nil
}

func refusal(cause packet.ClearCause, diagnostic packet.Diagnostic, format string, values ...any) *ClearError {
	return &ClearError{Cause: cause, Diagnostic: diagnostic, Detail: fmt.Sprintf(format, values...)}
}
