package station

import (
	"errors"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/line"
	"github.com/openbna/bna/internal/report/tap"
	"github.com/openbna/bna/internal/station/bdlc"
	"github.com/openbna/bna/internal/wire"
	"github.com/openbna/bna/internal/wire/buffer"
)

// lineCarrier is the carrier of a station that runs BDLC or LAPB on a line (section 5,
// BDLC STATION GROUP). It is also that link's observer.
type lineCarrier struct {
	*bdlc.Link
	s    *session
	line *line.Line
}

func newLineCarrier(s *session, l *line.Line) *lineCarrier {
	c := &lineCarrier{s: s, line: l}
	c.Link = bdlc.NewLink(l, c.settings(), c)
	return c
}

func (*lineCarrier) outlivesDialog() bool                      { return true }
func (c *lineCarrier) await()                                  { c.Await() }
func (c *lineCarrier) remote() string                          { return c.line.Remote() }
func (c *lineCarrier) certifiedNode() (wire.NodeAddress, bool) { return c.line.PeerNode() }
func (c *lineCarrier) closeLimit() time.Duration               { return closeLimit + 4*c.Status().ResponseTime }
func (c *lineCarrier) receiveXTest(wire.XTest)                 { c.s.rejectFrame("X TEST on a BDLC line") }
func (*lineCarrier) count(bool, []*buffer.Buffer)              {} // the link counts its own frames

func (c *lineCarrier) adjust() {
	if !c.s.course.endsConnection() {
		c.line.Adjust(c.s.station.config.Line)
		c.Configure(c.settings())
	}
}

// settings gives the incoming F-response timer to the end that answered, and after
// Greeting 1 to the node with the higher address.
func (c *lineCarrier) settings() bdlc.Settings {
	s := c.s
	incoming := s.role == answering
	if s.greeting.terms != nil {
		incoming = s.m.node.Address > s.greeting.origin
	}
	settings := s.station.linkSettings(s.medium, incoming)
	settings.Wide, settings.ReportsQuiet = s.greeting.protocol == wideProtocol, true
	return settings
}

// resumeClose sends DISC again if a reset cut the close short.
func (c *lineCarrier) resumeClose(cause error) {
	if c.s.ctx.Err() == nil && !errors.Is(cause, bdlc.ErrClosed) && !errors.Is(cause, bdlc.ErrDisconnected) {
		c.Close()
	}
}

func (c *lineCarrier) hangUp() {
	c.HangUp(bdlc.ErrClosed)
	c.s.m.setAlarm(&c.s.deadline, c.closeLimit(), c.s.cancel)
}

func (c *lineCarrier) probe() time.Duration {
	c.Probe()
	return c.Status().ResponseTime
}

func (c *lineCarrier) sendTest(text string) time.Duration {
	c.Test(wire.AppendEBCDIC(nil, text))
	return 2 * c.Status().RoundTrip
}

func (c *lineCarrier) diagnoseSilence() string {
	s := c.s
	text := "the line" + s.where(" to ")
	switch {
	case c.line.Counts().BytesIn == 0 && s.role == answering:
		text += " is silent: the line is cut, or the caller is not a BNA station"
	case c.line.Counts().BytesIn == 0:
		text += " is silent: check the line, and that a station with the same FRAMING is open at its other end"
	case c.Status().FramesReceived > 0:
		text += " opens no station dialog: check the line in both directions, and the station at its other end"
	case s.leased():
		text += " carries bytes but no frames: check that SPEED and FRAMING are the same at both ends"
	default:
		text += " carries bytes but no frames: its other end is not a BNA station, or FRAMING differs"
	}
	return text + s.station.impairments()
}

func (c *lineCarrier) addCounts(to *api.StationCounts) {
	link, line := c.Status().Counts, c.line.Counts()
	to.FramesSent += link.FramesSent
	to.FramesReceived += link.FramesReceived
	to.BytesSent += link.BytesSent
	to.BytesReceived += link.BytesReceived
	to.InformationFramesSent += link.InformationFramesSent
	to.InformationFramesReceived += link.InformationFramesReceived
	to.Retransmissions += link.Retransmissions
	to.FcsFailures += line.FCSErrors
	to.MalformedFrames += link.Malformed + line.Short + line.Aborted + line.Oversize
	to.Timeouts += link.Timeouts
	to.RejectsSent += link.RejectsSent
	to.RejectsReceived += link.RejectsReceived
	to.FrameRejectsSent += link.FrameRejectsSent
	to.FrameRejectsReceived += link.FrameRejectsReceived
	to.InvalidAddresses += link.InvalidAddresses
}

func (c *lineCarrier) describe(status *api.Station) {
	link := c.Status()
	status.Remote, status.Modulo, status.RoundTrip = c.remote(), uint32(link.Modulo), durationpb.New(link.RoundTrip)
}

// Capturing reports whether the tap is on. It takes no lock.
func (c *lineCarrier) Capturing() bool { return c.s.m.options.Tap.On() }

// Capture gives a link frame to the tap. It takes no lock.
func (c *lineCarrier) Capture(sent bool, modulo int, header, information []byte) {
	c.s.m.options.Tap.Observe(tap.Frame{
		Station: *c.s.label.Load(), Sent: sent, Modulo: modulo, X25: c.s.packets != nil, Header: header, Information: information,
	})
}

// Notice acts on a link's other events. It takes the manager's lock.
func (c *lineCarrier) Notice(event bdlc.Event) {
	s := c.s
	s.m.mu.Lock()
	defer s.m.unlock()
	switch event.Kind {
	case bdlc.Disconnected:
		s.disconnected()
	case bdlc.NoAnswer:
		s.unanswered()
	case bdlc.Refused:
		s.explain(reason{text: "the other end answers DM, so its station dialog is closed: use OPEN SD or ESTABLISH CALL there"},
			api.ReportKind_REPORT_KIND_STATION_FAILURE)
		c.allowTesting()
	case bdlc.Answered:
		s.provedAlive()
	case bdlc.Quiet, bdlc.Heard:
		s.setQuiet(event.Kind == bdlc.Quiet)
	case bdlc.Doubtful:
		s.refreshRoutes()
	case bdlc.TestCommand:
		s.receiveTest(wire.DecodeEBCDIC(event.Information))
		c.allowTesting()
	case bdlc.TestResponse:
		s.receiveTestResponse(wire.DecodeEBCDIC(event.Information))
	case bdlc.InvalidAddress:
		s.log(api.ReportKind_REPORT_KIND_STATION_LOG, "received a frame with the invalid address and control % X", event.Information)
	case bdlc.WrongRole:
		text := "the other end addresses its frames as X.25 does: the TYPE of the two stations must agree"
		if s.packets != nil {
			text = "the other end has the same ROLE, or the line is looped back: one end must be DTE and the other DCE"
		}
		if s.dialog == dialogOpen {
			s.log(api.ReportKind_REPORT_KIND_STATION_LOG, "received a misaddressed frame, % X", event.Information)
		} else {
			s.explain(reason{text: text, refusal: true}, api.ReportKind_REPORT_KIND_STATION_FAILURE)
		}
	}
}

// allowTesting keeps a connection whose other end is under manual control. A
// modem is not kept, since nobody else can call while it is.
func (c *lineCarrier) allowTesting() {
	s := c.s
	if s.dialog != dialogOpen && s.course == running && !s.station.config.Modem {
		s.limitOpening()
	}
}
