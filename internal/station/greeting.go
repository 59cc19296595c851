package station

import (
	"fmt"
	"time"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/wire"
	"github.com/openbna/bna/internal/wire/buffer"
)

// Version returns the station level protocols that this node speaks (section 5,
// STATION LEVEL VERSION).
func Version() wire.Version { return wire.Version{Protocol: 1} }

// wideProtocol adds BDLC's wide frames to that, and nothing else.
const wideProtocol = 2

// version offers wideProtocol only on a line that can send all of modulo 128's numbers
// within a second. Any other greets exactly as the manual has it.
func (st *station) version() wire.Version {
	if c := &st.config; c.Modulo == wire.Modulo128 && c.TransmitTime(wire.Modulo128*c.SegmentSize) < time.Second {
		return wire.Version{Protocol: wideProtocol, Compatibility: wire.AlsoThePrevious}
	}
	return Version()
}

// greeting is the state of the interchange that follows each opening of a
// station dialog (section 7, STATION LEVEL GREETINGS). Greeting 0 gives each end's version
// and address, Greeting 1 its sizes and password, and Greeting 2 accepts or refuses.
type greeting struct {
	openedAt time.Time
	saved    []wire.StationFrame // received before VALIDATE AND ATTACH

	sent0, sent1     bool
	saidInitializing bool             // and has not sent INIT COMPLETE since
	origin           wire.NodeAddress // from Greeting 0
	offered          wire.Version     // in our Greeting 0
	protocol         uint8            // agreed from Greeting 0
	terms            *wire.Greeting1
	awaitsTurn       bool // to have its password checked
	initializing     bool // the other end still is
	accepted         bool // by this end
	granted          bool // by the other

	// While it is not known whether links attached under the same address are
	// alive, they are rivals.
	rivals    []*session
	verdict   alarm
	overruled bool // as a rival, this link is being reset
	restart   bool // accepting this greeting means that the neighbor restarted
}

func (s *session) greet() {
	g := &s.greeting
	g.sent0, g.offered = true, s.station.version()
	s.send(wire.Greeting0{Version: g.offered, Origin: s.m.node.Address})
	timeout := s.station.greetingTimeout()
	s.m.setAlarm(&s.deadline, timeout, func() {
		s.failValidation(fmt.Sprintf("%s did not finish greeting within %v: check that its station is open and not in manual mode, or raise GREETINGTIMEOUT",
			s.peer(), timeout.Round(100*time.Millisecond)))
	})
	saved := g.saved
	g.saved = nil
	for _, frame := range saved {
		s.handle(frame)
	}
}

func (s *session) receiveControl(unit *buffer.Buffer) {
	frame, err := wire.ParseStationFrame(unit.Bytes())
	unit.Release()
	s.m.mu.Lock()
	defer s.m.unlock()
	if err != nil {
		s.rejectFrame(err.Error())
	} else {
		s.handle(frame)
	}
}

func (s *session) handle(frame wire.StationFrame) {
	g := &s.greeting
	if test, ok := frame.(wire.XTest); ok {
		s.carrier.receiveXTest(test)
		return
	}
	if s.course != running {
		return
	}
	if !g.sent0 {
		if len(g.saved) < maxControlFrames {
			g.saved = append(g.saved, frame)
		}
		return
	}
	switch frame := frame.(type) {
	case wire.Greeting0:
		s.receiveGreeting0(frame)
	case wire.Greeting1:
		s.receiveGreeting1(frame)
	case wire.Greeting2:
		s.receiveGreeting2(frame.Answer)
	case wire.InitComplete:
		g.initializing = false
		if n := s.m.neighbors[s.neighbor]; n != nil {
			n.setOperating()
		}
	}
}

// rejectFrame handles a station level frame that is malformed or out of turn.
func (s *session) rejectFrame(problem string) {
	s.station.counts.MalformedFrames++
	if s.neighbor == 0 && s.greeting.sent0 && !s.course.closesDialog() {
		s.refuse(refuse(wire.GreetingInvalidFormat, "%s; check that it is a BNA node", problem))
	} else {
		s.log(api.ReportKind_REPORT_KIND_STATION_LOG, "ignored a station level frame: %s", problem)
	}
}

func (s *session) receiveGreeting0(frame wire.Greeting0) {
	g := &s.greeting
	if g.origin != 0 {
		s.rejectFrame("a second GREETING 0")
		return
	}
	g.origin = frame.Origin
	s.chooseStation()
	if r := s.checkIdentity(frame); r != nil {
		s.refuse(r)
		return
	}
	if s.role == answering {
		return
	}
	// No password goes to a node that would be refused anyway.
	if r := s.checkAddress(); r != nil {
		s.refuse(r)
		return
	}
	s.sendTerms()
}

func (s *session) chooseStation() {
	if s.listener == nil || s.holds() {
		return
	}
	if st := s.listener.stationFor(s.greeting.origin); st != nil {
		s.moveTo(st)
	}
}

func (s *session) sendTerms() {
	g, node := &s.greeting, s.m.node
	g.sent1, g.saidInitializing = true, !s.m.operating
	s.send(wire.Greeting1{
		Origin:             node.Address,
		NetworkSegmentSize: uint16(node.SegmentSize),
		LinkSegmentSize:    uint16(s.station.config.SegmentSize),
		Initializing:       g.saidInitializing,
		Password:           node.Passwords[g.origin].Send,
		NetworkVersion:     node.NetworkVersion,
	})
}

func (s *session) receiveGreeting1(frame wire.Greeting1) {
	g := &s.greeting
	switch {
	case g.origin == 0 || g.terms != nil:
		s.rejectFrame("GREETING 1 out of turn")
		return
	case frame.Origin != g.origin:
		s.rejectFrame(fmt.Sprintf("GREETING 1 names node %d, and GREETING 0 named node %d", frame.Origin, g.origin))
		return
	}
	g.terms, g.initializing = &frame, frame.Initializing
	if pace := s.guesses(); pace == nil || !pace.mustWait(s) {
		s.judgeTerms()
	}
}

// judgeTerms answers Greeting 1.
func (s *session) judgeTerms() {
	s.chooseStation()
	s.carrier.adjust()
	r := s.checkTerms()
	if pace := s.guesses(); pace != nil {
		pace.note(s.host, r)
	}
	if r != nil {
		s.refuse(r)
		return
	}
	s.greeting.restart = s.revealsRestart()
	s.admit()
}

// accept grants the other end permission to send traffic.
func (s *session) accept() {
	s.hold()
	if !s.greeting.sent1 {
		s.sendTerms()
	}
	s.send(wire.Greeting2{Answer: wire.GreetingAccepted})
	s.greeting.accepted = true
	s.attachIfAgreed()
}

func (s *session) receiveGreeting2(answer wire.GreetingAnswer) {
	g := &s.greeting
	switch {
	case answer != wire.GreetingAccepted:
		s.failValidation(fmt.Sprintf("%s refused this node (%v): %s", s.peer(), answer, s.adviseRefused(answer)))
	case !g.sent1 || g.granted:
		s.rejectFrame("GREETING 2 out of turn")
	default:
		g.granted = true
		s.attachIfAgreed()
	}
}

// announceOperating sends INIT COMPLETE to a neighbor that was told that this
// node was initializing.
func (s *session) announceOperating() {
	if s.m.operating && s.neighbor != 0 && s.greeting.saidInitializing {
		s.greeting.saidInitializing = false
		s.send(wire.InitComplete{})
	}
}

// revalidate expels a neighbor that the configuration no longer admits. A greeting that
// waits for its rivals has passed its checks already, so it is checked again too.
func (s *session) revalidate() {
	if g := &s.greeting; (g.accepted || len(g.rivals) > 0) && s.course == running {
		if r := s.checkAddress(); r != nil {
			s.refuse(r)
		}
	}
}

func (s *session) refuse(r *refusal) {
	s.send(wire.Greeting2{Answer: r.answer})
	s.failValidation(fmt.Sprintf("refused %s (%v): %s", s.peer(), r.answer, r.advice))
}

func (s *session) failValidation(text string) {
	s.closeReason = text
	s.explain(reason{text: text, refusal: true}, api.ReportKind_REPORT_KIND_VALIDATION_FAILURE)
	st := s.station
	if s.holds() {
		st.pause = max(st.pause, maxPause)
		st.firstAttemptEnded()
	}
	switch {
	case s.manual() != automatic && s.carrier.outlivesDialog():
		st.manual = portOpened
		s.closeDialog()
	case s.leased() && !st.saved:
		s.closeDialog()
	default:
		s.end()
	}
}

// peer names the other end as well as it is known.
func (s *session) peer() string {
	name := "the other end"
	if s.greeting.origin != 0 {
		name = s.m.describe(s.greeting.origin)
	}
	if s.listener != nil {
		name += s.where(" at ")
	}
	return name
}
