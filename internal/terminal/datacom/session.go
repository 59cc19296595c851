package datacom

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/openbna/bna/api/hostpb"
	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/hostsvc"
	"github.com/openbna/bna/internal/language/oim"
	"github.com/openbna/bna/internal/terminal/dcp"
	"github.com/openbna/bna/internal/terminal/ndl"
	"github.com/openbna/bna/internal/wire"
)

const (
	// builtInMCS is the MCS at which a user logs on and connects to a program.
	builtInMCS = "SYSTEM/CONNECT"
	prompt     = "#"
	// noEcho is the toggle of a message whose answer a discipline should not echo.
	noEcho ndl.Toggles = 1 << 7
	// patience is how long a log-on, or the start of a program, may take.
	patience = time.Minute
)

// session is SYSTEM/CONNECT at one station.
type session struct {
	*hold
	server  *Server
	station *station

	claimed string // the usercode whose password comes next
	user    string
	program *connection
	pending string // the blocks so far of a message
}

// serveUsers runs SYSTEM/CONNECT whenever no other program has the station.
func (s *Server) serveUsers(st *station) {
	for c := st.circuit; c.life.Err() == nil; _ = await(c.life, st.free) {
		h, taken, connected := newHold(c.life, builtInMCS, st), false, false
		c.do(func() {
			if taken, connected = st.holder == nil, c.line.Connected(); taken {
				h.yields = true
				h.seizeLocked(st, dcp.Session)
				// A password may be typed ahead of its prompt, or to a connected program, so
				// traces and captures show none of a session's characters.
				st.Secret = true
			}
		})
		if taken {
			(&session{hold: h, server: s, station: st}).run(connected)
		}
		h.release()
	}
}

func (s *session) run(connected bool) {
	defer s.disconnect()
	if connected {
		s.greet()
	}
	for s.life.Err() == nil {
		ctx := s.life
		if s.program != nil {
			ctx = s.program.life
		}
		st, input, err := s.next(ctx)
		switch {
		case err == nil:
			s.take(st, input)
		case s.program != nil:
			s.say(s.disconnect())
			s.ask(prompt, 0)
		}
	}
}

// fit returns text as a station can take it, with a question mark for each character that it cannot.
func fit(text string, t *ndl.Terminal) []byte {
	encoded := wire.AppendEBCDIC(nil, text)
	for i, c := range encoded {
		if c == ebcdicSubstitute || !t.Code.Encode(c).Exists || strings.IndexByte(string(t.Illegal), c) >= 0 {
			encoded[i] = ebcdicQuestionMark
		}
	}
	return encoded[:min(len(encoded), ndl.MaxText)]
}

const ebcdicSubstitute, ebcdicQuestionMark = 0x3F, 0x6F

// ask sends a message of the MCS's own. It never waits: one for which there is no room is
// left out, so that a terminal that takes nothing can still be logged off.
func (s *session) ask(text string, toggles ndl.Toggles) {
	_ = s.with(s.station, func() error {
		return s.station.Send(0, dcp.Message{Text: fit(text, s.station.Definition().Terminal), Toggles: toggles})
	})
}

func (s *session) say(text string) { s.ask(text, dcp.NewLineAfter) }

func (s *session) greet() {
	s.say(fmt.Sprintf("Host %s, terminal %s. Type LOGON and your usercode, or HELP.", s.server.hosts.HostName(), s.station.name))
	s.ask(prompt, 0)
}

// become records who is at the terminal. A station with nobody at it may be attached.
func (s *session) become(claimed, user string) {
	s.claimed, s.user = claimed, user
	_ = s.look(s.station, func() error { // life says if it was taken away
		s.yields, s.who = claimed == "" && user == "", builtInMCS
		if user != "" {
			s.who += " for " + user
		}
		return nil
	})
}

func (s *session) take(st *station, input dcp.Input) {
	switch input.Kind {
	case dcp.Connected:
		s.greet()
	case dcp.Disconnected:
		s.disconnect()
		s.become("", "")
		s.pending = ""
		_ = s.with(st, func() error { st.Withdraw(); return nil })
	case dcp.Idle:
		if s.user != "" || s.claimed != "" {
			s.logOff("Logged off, since nothing was typed.")
			s.ask(prompt, 0)
		}
	}
	// The line must not wait for an acknowledgment while a password is checked.
	s.settle(st, input)
	if input.Toggles&(ndl.BreakOnReceive) != 0 && s.program != nil {
		s.program.interrupt()
		return
	}
	if input.Kind != dcp.Text {
		return
	}
	if s.pending += wire.DecodeEBCDIC(input.Text); input.Toggles&ndl.MoreBlocks == 0 || len(s.pending) > maxLine {
		text := s.pending
		s.pending = ""
		s.hear(text)
	}
}

// command returns the text of a message for the MCS: one that begins with the station's
// CONTROL character (2.3.5), or with a question mark if it has none.
func (s *session) command(text string) (string, bool) {
	mark := "?"
	_ = s.look(s.station, func() error {
		if control := s.station.Attributes().Specials.Control; control.Set {
			mark = wire.DecodeEBCDIC([]byte{control.Value})
		}
		return nil
	})
	return strings.CutPrefix(strings.TrimLeft(text, " "), mark)
}

func (s *session) hear(text string) {
	command, marked := s.command(text)
	switch {
	case s.claimed != "":
		s.logOn(text)
	case s.program == nil || marked:
		s.obey(strings.Fields(strings.TrimSuffix(strings.TrimSpace(command), ";")))
	case !s.program.typeLine(text):
		s.say("The program is not reading, so that line was not passed on.")
	}
	if s.program == nil && s.claimed == "" {
		s.ask(prompt, 0)
	}
}

var sessionCommands = []string{"LOGON", "CONNECT", "DISCONNECT", "LOGOFF", "HELP"}

func (s *session) obey(words []string) {
	if len(words) == 0 {
		return
	}
	switch verb := strings.ToUpper(words[0]); {
	case (verb == "LOGON" || verb == "HELLO") && len(words) == 2:
		s.disconnect()
		s.become(strings.ToUpper(words[1]), "")
		s.ask("Password: ", noEcho)
	case verb == "LOGON" || verb == "HELLO":
		s.say("Type LOGON and your usercode. The password is asked for next.")
	case verb == "CONNECT":
		s.connect(words[1:])
	case verb == "DISCONNECT" && s.program == nil:
		s.say("No program is connected.")
	case verb == "DISCONNECT":
		s.disconnect()
		_ = s.with(s.station, func() error { s.station.Withdraw(); return nil })
		s.say("Disconnected.")
	case verb == "LOGOFF" || verb == "BYE":
		s.logOff("Logged off.")
		_ = s.with(s.station, func() error {
			if s.station.circuit.definition.Type.Has(ndl.DialIn) {
				s.station.Call(false)
			}
			return nil
		})
	case verb == "HELP":
		s.say("LOGON usercode, CONNECT TO host:program, DISCONNECT, LOGOFF.")
		s.say("While a program is connected, begin a command with the control character.")
	default:
		s.say("That is not a command" + cmp.Or(oim.Suggestion(verb, sessionCommands), "; HELP lists them."))
	}
}

func (s *session) logOff(farewell string) {
	s.disconnect()
	s.become("", "")
	s.say(farewell)
}

// logOn has the password checked as for any log-on to this host, which also slows guessing
// and reports the attempt.
func (s *session) logOn(password string) {
	ctx, cancel := context.WithTimeout(s.life, patience)
	defer cancel()
	c, err := s.server.hosts.Open(ctx, hostsvc.StationTransfer, "", caller.System(), &hostpb.LogOn{Usercode: s.claimed, Password: password})
	if err != nil {
		s.become("", "")
		s.say("Refused: " + err.Error())
		return
	}
	c.Abort()
	s.become("", s.claimed)
	s.say(s.user + " is logged on. Type CONNECT TO host:program.")
}

func (s *session) connect(words []string) {
	if len(words) > 0 && strings.EqualFold(words[0], "TO") {
		words = words[1:]
	}
	host, program, found := strings.Cut(append(words, "")[0], ":")
	id := caller.Identity{Usercode: s.user}
	// A user may have lost the right since logging on.
	_, err := hostsvc.Allowed(s.server.hosts.Config(), id, config.ServiceTerminal)
	switch {
	case s.user == "":
		s.say("LOGON first.")
	case s.program != nil:
		s.say("DISCONNECT first.")
	case !found || program == "":
		s.say("Type CONNECT TO host:program.")
	case err != nil:
		s.logOff("Logged off: " + err.Error())
	default:
		if s.program, err = s.start(id, host, program, words[1:]); err != nil {
			s.say("Not connected: " + err.Error())
		}
	}
}

// disconnect ends any program, and says how it ended.
func (s *session) disconnect() string {
	if s.program == nil {
		return ""
	}
	defer func() { s.program = nil }()
	return s.program.close()
}
