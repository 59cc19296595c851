package station

import (
	"cmp"
	"context"
	"reflect"
	"time"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/station/bdlc"
	"github.com/openbna/bna/internal/wire"
)

// goal is the manual's automatic command: what a station is trying to do.
type goal uint8

const (
	stayClosed goal = iota
	stayConnected
	awaitCalls
	placeCall
)

// station is one entry of the station list. The manager's lock guards it.
type station struct {
	m      *Manager
	config config.Station // resolved

	goal   goal
	call   outgoingCall // of placeCall
	manual manualStep
	saved  bool

	attempt      context.CancelFunc // of the goroutine that makes or runs a connection
	pause        time.Duration      // before the next attempt
	firstAttempt bool
	listener     *listener
	session      *session              // the connection that holds the station
	sessions     map[*session]struct{} // also callers that have not been admitted
	serving      bool                  // an XOT station is in service
	duplicate    duplicate

	since   time.Time
	reason  reason
	counts  *api.StationCounts // of sessions that have ended, and the manager's own
	repeats repeatFilter
}

type outgoingCall struct {
	neighbor wire.NodeAddress // zero if the operator named none
	data     string
	standing *config.Connection // made for this connection's INITQUANTITY, and made again when lost
}

func newStation(m *Manager, c config.Station) *station {
	st := &station{m: m, config: c, sessions: map[*session]struct{}{}, counts: &api.StationCounts{}}
	st.rest()
	return st
}

func byName(a, b *station) int { return cmp.Compare(a.config.Name, b.config.Name) }

// rest gives the station the goal that it has without a command.
func (st *station) rest() {
	switch c := &st.config; {
	case st.m.closed || st.saved || !c.AutoInit || st.obstacle() != "":
		st.aim(stayClosed)
	case !c.Type.Switched():
		st.aim(stayConnected)
	case st.canAnswer():
		st.aim(awaitCalls)
	default:
		st.aim(stayClosed)
	}
}

func (st *station) aim(g goal) {
	st.goal, st.call, st.manual = g, outgoingCall{}, automatic
	st.since, st.pause, st.duplicate = time.Now(), 0, duplicate{}
}

// interrupt ends whatever the station is doing, but leaves its goal.
func (st *station) interrupt(why string) {
	for s := range st.sessions {
		s.clear(why)
	}
	if st.attempt != nil {
		st.attempt()
	}
}

// close ends the station's connection, and leaves it closed.
func (st *station) close(why string) {
	st.interrupt(why)
	st.aim(stayClosed)
	st.reason = reason{text: why}
	st.pursue()
}

// pursue starts whatever the goal needs and the station is not yet doing.
func (st *station) pursue() {
	if st.saved && st.goal != stayClosed && st.session == nil && !st.serving {
		st.interrupt("the station was saved")
		st.aim(stayClosed)
	}
	listens := st.kind().listens(&st.config) && (st.goal == stayConnected || st.goal == awaitCalls)
	// A UDP line ends with its listener, so a closing session keeps that open.
	if st.listener != nil && (!listens || st.listener.key != st.listenerKey()) && st.session == nil {
		st.listener.leave(st)
	}
	switch {
	case st.goal == stayClosed || st.attempt != nil || st.session != nil:
	case st.goal == placeCall && st.m.refusing:
	case !listens:
		st.startAttempt()
	case st.listener == nil:
		st.m.listen(st)
	}
}

// connectionEnded moves on after a session that held the station, or an attempt
// that made none.
func (st *station) connectionEnded(wasAttached bool) {
	st.firstAttemptEnded()
	switch {
	case st.goal == placeCall && st.call.standing == nil:
		st.rest()
	case st.goal == awaitCalls && (wasAttached && !st.config.AutoInit || st.manual != automatic):
		st.rest()
	}
}

func (st *station) firstAttemptEnded() {
	if !st.firstAttempt {
		return
	}
	st.firstAttempt = false
	if st.m.firstAttempts--; st.m.firstAttempts == 0 && !st.m.closed {
		st.m.completeInitialization()
	}
}

// configure applies new attributes, to the live connection where they allow.
func (st *station) configure(c config.Station) {
	old := st.config
	if reflect.DeepEqual(old, c) {
		return
	}
	obstacle := st.obstacle()
	couldOpen := obstacle == "" && (st.canAnswer() || !old.Type.Switched())
	st.config, st.duplicate = c, duplicate{}
	if needsNewConnection(old, c) || st.obstacle() != obstacle {
		const why = "its attributes were changed"
		st.interrupt(why)
		st.reason, st.pause = reason{}, 0
		// A closed station starts over only if it had nothing to open, since otherwise an operator closed it.
		closed := st.goal == stayClosed
		if old.Type != c.Type || st.obstacle() != "" || closed && !couldOpen || !closed && c.Type.Switched() && !st.keepsGoal() {
			st.rest()
		}
	}
	if c.AutoInit && !old.AutoInit && st.goal == stayClosed {
		st.rest()
	}
	for s := range st.sessions {
		s.carrier.adjust()
		if s.neighbor != 0 && (old.Speed != c.Speed || old.Efficiency != c.Efficiency || old.PDN != c.PDN) {
			s.reattach()
		}
	}
}

// keepsGoal reports whether a switched station's goal still makes sense after
// its line has changed.
func (st *station) keepsGoal() bool {
	return st.goal == awaitCalls && st.canAnswer() || st.call.standing != nil
}

func needsNewConnection(old, c config.Station) bool {
	return old.Type != c.Type || !old.SameConnection(c.Line) ||
		old.Link != c.Link || old.Channel != c.Channel || old.Role != c.Role ||
		old.SegmentSize != c.SegmentSize || old.Modulo != c.Modulo || old.Duplex != c.Duplex
}

func (st *station) linkSettings(medium config.Medium, incoming bool) bdlc.Settings {
	c := &st.config
	const sample = 1 << 20 // bytes; enough that no speed rounds to no time
	settings := bdlc.Settings{
		Modulo:         c.Modulo,
		Window:         c.Window,
		MaxInformation: c.SegmentSize,
		Speed:          sample / c.TransmitTime(sample).Seconds(),
		Delay:          c.Delay,
		Nominal:        !c.Pace && medium != config.MediumSerial && medium != config.MediumRFC2217,
		Datagram:       medium == config.MediumUDP,
		Alternate:      c.Duplex == config.HalfDuplex,
		Incoming:       incoming,
		RetryLimit:     c.RetryLimit,
		ResponseTimer:  c.ResponseTimer,
		IdleTimer:      c.IdleTimer,
	}
	st.kind().adaptLink(c, &settings)
	return settings
}

// greetingTimeout allows for the round trips of a greeting on a slow or long line.
func (st *station) greetingTimeout() time.Duration {
	const greetingBytes, trips = 1024, 8
	return st.m.node.GreetingTimeout + st.config.TransmitTime(greetingBytes) + trips*st.config.Delay
}

// inService reports whether the station is attached, or carries X.25 calls.
func (st *station) inService() bool {
	s := st.session
	return st.serving || s != nil && (s.neighbor != 0 || s.packets != nil && s.dialog == dialogOpen)
}
