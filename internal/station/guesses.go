package station

import (
	"slices"
	"time"

	"github.com/openbna/bna/internal/wire"
)

const (
	// GuessPause is how long no caller's password is looked at after a wrong one.
	GuessPause = 250 * time.Millisecond
	// maxSuspects bounds the machines whose wrong passwords are remembered.
	maxSuspects = 1024
)

// guesses paces the checking of callers' passwords. Delaying only refusals
// would not do: a guesser would hang up whenever it was not accepted at once.
// All machines share one pace, since a guesser may have many addresses.
// Callers wait and are not refused, so it locks nobody out.
type guesses struct {
	until    time.Time
	waiting  []*session // in order of greeting
	suspects map[string]struct{}
	resume   alarm
}

// guesses returns the pace that this session's password keeps to, or nil if the
// other end did not call.
func (s *session) guesses() *guesses {
	switch {
	case s.listener != nil:
		return &s.listener.guesses
	case s.role == answering:
		return &s.m.guesses
	}
	return nil
}

// mustWait reports whether a caller's password cannot be checked yet, and then
// arranges for its greeting to be judged in its turn.
func (g *guesses) mustWait(s *session) bool {
	g.prune()
	if s.m.node.Passwords[s.greeting.origin].Expect == "" || len(g.waiting) == 0 && !time.Now().Before(g.until) {
		return false
	}
	s.greeting.awaitsTurn, g.waiting = true, append(g.waiting, s)
	s.m.setAlarm(&g.resume, time.Until(g.until), g.judgeWaiting)
	return true
}

// judgeWaiting judges greetings until another password is wrong. Machines that
// have not given a wrong one go first.
func (g *guesses) judgeWaiting() {
	for g.prune(); len(g.waiting) > 0; g.prune() {
		if pause := time.Until(g.until); pause > 0 {
			g.waiting[0].m.setAlarm(&g.resume, pause, g.judgeWaiting)
			return
		}
		next := g.waiting[max(0, slices.IndexFunc(g.waiting, func(s *session) bool {
			_, suspect := g.suspects[s.host]
			return !suspect
		}))]
		next.greeting.awaitsTurn = false
		next.judgeTerms()
	}
}

func (g *guesses) prune() {
	g.waiting = slices.DeleteFunc(g.waiting, func(s *session) bool { return !s.greeting.awaitsTurn || s.course != running })
}

// note takes the answer to a machine's Greeting 1.
func (g *guesses) note(machine string, r *refusal) {
	if r == nil {
		delete(g.suspects, machine)
	}
	if r == nil || r.answer != wire.GreetingPasswordMismatch {
		return
	}
	if g.suspects == nil || len(g.suspects) == maxSuspects {
		g.suspects = map[string]struct{}{}
	}
	g.suspects[machine], g.until = struct{}{}, time.Now().Add(GuessPause)
}
