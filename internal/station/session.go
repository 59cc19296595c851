package station

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/queue"
	"github.com/openbna/bna/internal/station/bdlc"
	"github.com/openbna/bna/internal/station/dialog"
	"github.com/openbna/bna/internal/wire"
)

// closeLimit bounds an orderly close on a fast line, after which this end just
// hangs up.
const closeLimit = 2 * time.Second

// session is one connection of a station, from when its connection port dialog
// opens until it closes. The manager's lock guards all but the fields of the
// data path.
type session struct {
	m *Manager
	connection
	dialog  dialog.Dialog
	link    *bdlc.Link  // nil on a circuit
	packets dialog.User // the packet level, above an X25LINK
	host    string      // of the other end
	ctx     context.Context
	cancel  context.CancelFunc

	// The data path.
	label                    atomic.Pointer[string] // the station's name
	outlet                   atomic.Pointer[queue.Outlet]
	control                  controlQueue
	carrying                 atomic.Bool // the packet level has been told of the open link
	unitsSent, unitsReceived atomic.Uint64
	bytesSent, bytesReceived atomic.Uint64

	station   *station
	deadline  alarm // of opening, greeting or closing
	reopening alarm
	greeting  greeting
	test      *test

	open, everOpen, busy bool
	neighbor             wire.NodeAddress // while attached
	previous             wire.NodeAddress // the operating neighbor before a link reset
	everAttached         bool
	explained            bool   // the station's reason already tells of this session's end
	farewell             string // why this end is closing it
	cleared              bool   // by a command, which has also set the station's goal
	closing              bool   // the station dialog is being closed
	ending               bool   // and then the connection
}

func newSession(st *station, c connection) *session {
	s := &session{m: st.m, connection: c, dialog: c.circuit}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	s.moveTo(st)
	if c.line != nil {
		s.host = hostOf(c.line.Remote())
		s.link = bdlc.NewLink(c.line, s.linkSettings(), s)
		s.dialog = s.link
		s.adjust()
	}
	if st.config.Type == config.X25Link {
		s.packets = st.m.options.X25.Link(st.config.Name, s.link)
	}
	st.m.sessions[s] = struct{}{}
	return s
}

// moveTo puts the session under a station, which a caller to a shared address
// changes once it is known.
func (s *session) moveTo(st *station) {
	if s.station != nil {
		delete(s.station.sessions, s)
	}
	name := st.config.Name
	s.station, st.sessions[s] = st, struct{}{}
	s.label.Store(&name)
	s.adjust()
}

// adjust gives the live line and link the station's attributes.
func (s *session) adjust() {
	if s.link != nil && !s.ending {
		s.line.Adjust(s.station.config.Line)
		s.link.Configure(s.linkSettings())
	}
}

// linkSettings gives the incoming F-response timer to the end that answered,
// and after Greeting 1 to the node with the higher address.
func (s *session) linkSettings() bdlc.Settings {
	incoming := s.role == answering
	if s.greeting.terms != nil {
		incoming = s.m.node.Address > s.greeting.origin
	}
	return s.station.linkSettings(s.medium, incoming)
}

func (s *session) holds() bool { return s.station.session == s }

// manual returns how far the operator has taken this session by hand.
func (s *session) manual() manualStep {
	if s.holds() {
		return s.station.manual
	}
	return automatic
}

// leased reports whether there is nothing to gain by hanging up.
func (s *session) leased() bool { return s.link != nil && s.role == equal }

func (s *session) start() {
	s.station.counts.Connections++
	s.log(api.ReportKind_REPORT_KIND_STATION_LOG, "connection port dialog opened%s", s.where(" with "))
	if s.manual() != portOpened {
		s.openDialog()
	}
}

func (s *session) openDialog() {
	if s.ending {
		return
	}
	s.closing = false
	if s.link != nil && s.role == answering && s.station.config.Type.Switched() {
		s.link.Await()
	} else {
		s.dialog.Open()
	}
	s.limitOpening()
}

// limitOpening bounds how long a connection may go without a station dialog.
func (s *session) limitOpening() {
	if s.role == equal || s.manual() != automatic {
		s.deadline.stop()
		return
	}
	s.m.setAlarm(&s.deadline, s.station.greetingTimeout(), s.unanswered)
}

// diagnoseSilence says why no station dialog opens, from what has arrived.
func (s *session) diagnoseSilence() string {
	text := "the line" + s.where(" to ")
	switch {
	case s.link == nil:
		return "the circuit's station dialog did not open"
	case s.line.Counts().BytesIn == 0 && s.role == answering:
		text += " is silent: the line is cut, or the caller is not a BNA station"
	case s.line.Counts().BytesIn == 0:
		text += " is silent: check the line, and that a station with the same FRAMING is open at its other end"
	case s.link.Status().FramesReceived > 0:
		text += " opens no station dialog: check the line in both directions, and the station at its other end"
	case s.leased():
		text += " carries bytes but no frames: check that SPEED and FRAMING are the same at both ends"
	default:
		text += " carries bytes but no frames: its other end is not a BNA station, or FRAMING differs"
	}
	return text + s.station.impairments()
}

// impairments names the attributes that may be the cause of a failure.
func (st *station) impairments() string {
	if c := &st.config; c.Loss > 0 || c.ErrorRate > 0 {
		return fmt.Sprintf(" (this station has LOSS=%v, ERRORRATE=%v)", c.Loss, c.ErrorRate)
	}
	return ""
}

// unanswered gives up on an end that opens no station dialog.
func (s *session) unanswered() {
	text := s.diagnoseSilence()
	if s.role == answering && !s.everOpen {
		s.station.counts.NonBnaCallers++
	}
	s.explain(reason{text: text}, api.ReportKind_REPORT_KIND_STATION_FAILURE)
	if !s.leased() && s.manual() == automatic {
		s.drop(text)
	}
}

// run serves the connection until it ends. The manager's lock is not held.
func (s *session) run() {
	began := time.Now()
	err := s.dialog.Run(s.ctx, s)
	s.cancel()

	s.m.mu.Lock()
	defer s.m.unlock()
	st := s.station
	if !s.ending && !s.explained && err != nil {
		text := err.Error()
		switch {
		case s.link == nil || s.everOpen:
		case time.Since(began) > closeLimit: // the other end gave up first
			text = s.diagnoseSilence()
		default:
			text = "the connection" + s.where(" with ") + " ended before a station dialog opened: " + text
		}
		s.explain(reason{text: text}, api.ReportKind_REPORT_KIND_STATION_FAILURE)
	}
	s.log(api.ReportKind_REPORT_KIND_STATION_LOG, "connection port dialog closed%s", s.where(" with "))
	s.deadline.stop()
	s.reopening.stop()
	s.addCounts(st.counts)
	delete(s.m.sessions, s)
	delete(st.sessions, s)
	if s.listener != nil {
		s.listener.forget(s)
	}
	if s.holds() {
		st.session = nil
		if st.config.Monitor && s.everAttached {
			st.reportCounts()
		}
		if !s.cleared {
			st.connectionEnded(s.everAttached)
		}
	}
	st.pursue()
}

// clear ends the session in order, for a reason of this end's own.
func (s *session) clear(why string) {
	if s.ending && s.cleared {
		return
	}
	s.cleared, s.explained, s.farewell = true, true, why
	s.end()
}

// end closes the station dialog and then the connection.
func (s *session) end() {
	s.ending = true
	if !s.open {
		s.hangUp()
		return
	}
	s.closeDialog()
}

// closeDialog sends the greetings that are queued, and then DISC.
func (s *session) closeDialog() {
	if s.closing {
		return
	}
	s.closing = true
	s.greeting.verdict.stop()
	s.control.finish(s.dialog)
	s.m.setAlarm(&s.deadline, s.closeLimit(), s.cancel)
}

func (s *session) closeLimit() time.Duration {
	if s.link == nil {
		return closeLimit + s.station.config.TransmitTime(2*s.station.config.SegmentSize)
	}
	return closeLimit + 4*s.link.Status().ResponseTime
}

// hangUp ends a connection that has no station dialog, once its last frames
// have left.
func (s *session) hangUp() {
	s.ending = true
	if s.link == nil {
		s.cancel()
		return
	}
	s.link.HangUp(bdlc.ErrClosed)
	s.m.setAlarm(&s.deadline, s.closeLimit(), s.cancel)
}

// drop ends the connection at once.
func (s *session) drop(why string) {
	s.ending, s.closing, s.explained = true, true, true
	if s.farewell == "" {
		s.farewell = why
	}
	s.cancel()
}

// where names the other end, after a preposition, if the line knows it.
func (s *session) where(preposition string) string {
	switch {
	case s.line == nil:
		return ""
	case s.listener != nil:
		return preposition + s.host
	}
	return preposition + s.line.Remote()
}
