// Package pad is the PAD that a person or a script uses, in bnactl pad or through an
// X25LISTENER. It joins the state machine and the command language to streams, files
// and a Network of calls. It imports no level of the node, so that bnactl can link it.
//
// One goroutine owns a session. Commands come only from its input, and the other
// end of a call has no say in which of that input is a command.
package pad

import (
	"cmp"
	"context"
	"errors"
	"io"
	"strings"
	"time"

	"github.com/openbna/bna/internal/report"
	"github.com/openbna/bna/internal/terminal/pad/assembly"
	"github.com/openbna/bna/internal/terminal/pad/x28"
	"github.com/openbna/bna/internal/wire/x3"
)

// Options describe a session.
type Options struct {
	Network Network
	// Input may report the break key with serial.ErrBreak.
	Input  io.Reader
	Output io.Writer
	// Signals takes the PAD's own messages when there is no terminal.
	Signals io.Writer
	// Terminal says that a person types the input, on a terminal in raw mode.
	Terminal bool
	// Guest says that the terminal is a network connection from nobody in particular. It
	// has no commands that need a user, and may go at any moment.
	Guest bool
	// TrustHost lets the other end of a call set the escape character.
	TrustHost  bool
	Parameters x3.Parameters
	// Selection, if set, is called at once, and the session ends with that call.
	Selection *x28.Selection
	// Linger is how long a call must be silent, after the input has ended, before
	// it is cleared.
	Linger time.Duration
	// IdleTimeout, if set, ends the session when nothing has passed for so long.
	IdleTimeout time.Duration
}

// SyntaxError is a command that could not be understood.
type SyntaxError struct{ error }

// ErrIdle ends a session at its IdleTimeout.
var ErrIdle = errors.New("the session was idle for too long")

// maxUnwritten is the output at which the PAD writes before it takes another key. With
// folding and padding one key can print megabytes, and a read holds thousands of keys.
const maxUnwritten = 64 << 10

// mode is what the input is taken for.
type mode int

const (
	commanding mode = iota
	transferring
	// dropping is data transfer with no call. The input was meant as data, and so
	// must not be obeyed.
	dropping
)

type session struct {
	Options
	ctx     context.Context
	machine *assembly.Machine
	files   files
	input   input

	mode     mode
	line     []byte // the command being typed
	previous []byte
	prompted bool
	recalled bool // the last key was the escape character
	prompt   string
	pending  []x28.Command

	call       *circuit
	engaged    bool // the user has called and not cleared, even if the call has since ended
	address    string
	lastEnding []string
	active     time.Time // of the last key, packet or acknowledgment

	failure      error // of the last call
	outputFailed bool  // and what the guest typed is still being sent
	ended        bool
	err          error
}

// Run runs a PAD until EXIT, the end of its input, or the end of the call that
// Options.Selection names. It may leave a read of Options.Input behind.
func Run(ctx context.Context, options Options) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	s := &session{Options: options, ctx: ctx, machine: assembly.New(options.Parameters), prompt: "}"}
	s.machine.Unattended, s.machine.TrustHost, s.active = !s.Terminal, s.TrustHost, time.Now()
	s.input.start(ctx, s.Input, s.Terminal)
	if s.Selection != nil {
		s.pending = []x28.Command{{Verb: x28.Call, Selection: *s.Selection}}
	}
	for s.advance(); !s.ended; s.advance() {
		s.wait()
	}
	if s.call != nil {
		s.call.close()
	}
	s.machine.FreshLine()
	s.flush()
	return cmp.Or(s.err, s.files.close())
}

func (s *session) end(err error) { s.ended, s.err = true, cmp.Or(s.err, err) }

// advance does all that can be done without waiting.
func (s *session) advance() {
	for s.settle(); !s.ended && s.ready(); s.settle() {
		if len(s.pending) > 0 {
			command := s.pending[0]
			s.pending = s.pending[1:]
			s.execute(command)
		} else if !s.takeKey() {
			break
		}
		if s.machine.Unwritten() >= maxUnwritten {
			s.flush()
		}
		if err := s.ctx.Err(); err != nil {
			s.end(err)
		}
	}
	if s.input.exhausted() && s.ready() && !s.ended {
		s.inputEnded()
	}
	if s.mode == commanding && !s.prompted && !s.ended && s.ready() {
		s.showPrompt()
	}
	s.flush()
}

// ready reports whether the next command or key may be taken. A script's command
// waits until the data before it has been sent, so that it cannot overtake that.
func (s *session) ready() bool {
	switch c := s.call; {
	case c == nil:
		return true
	case c.call == nil || c.clearing:
		return false
	case s.Guest:
		return c.backlog < maxGuestTyped
	case !s.scripted():
		return c.backlog < maxTyped
	case s.mode == commanding || len(s.pending) > 0:
		return c.backlog == 0
	default:
		return c.backlog < maxScripted
	}
}

// scripted reports whether the input now comes from a pipe or a file.
func (s *session) scripted() bool { return !s.Terminal || len(s.input.files) > 0 }

func (s *session) inputEnded() {
	switch {
	case len(s.line) > 0:
		s.enter()
		s.advance()
	case s.call == nil:
		s.end(s.failure)
	case !s.call.draining:
		s.machine.Forward()
		s.settle()
		s.call.draining = true
		s.call.enqueue(operation{run: Call.Flush})
	}
}

// deadline returns when the next timer runs out, and what is then done.
func (s *session) deadline() (time.Time, func()) {
	if idle, running := s.machine.Deadline(); running {
		return idle, func() { s.machine.Tick(time.Now()) }
	}
	switch c := s.call; {
	case s.mode == dropping && !s.scripted():
		return s.active.Add(pasteGap), func() { s.engaged = false; s.enterCommands() }
	case c != nil && c.clearing && (!s.scripted() || c.invited):
		return c.clearingSince.Add(clearTimeout), func() { s.cleared(nil) }
	case c != nil && c.draining && c.backlog == 0 && s.outputFailed:
		return time.Time{}, func() { s.clear(false) }
	case c != nil && c.draining && c.backlog == 0:
		return s.active.Add(s.Linger), func() { s.clear(false) }
	case c != nil && s.Guest && (s.input.ended || s.outputFailed):
		return s.active.Add(guestTimeout), func() { s.end(ErrIdle) }
	case s.IdleTimeout > 0:
		return s.active.Add(s.IdleTimeout), func() { s.end(ErrIdle) }
	}
	return time.Time{}, nil
}

func (s *session) wait() {
	var expired <-chan time.Time
	when, expire := s.deadline()
	if expire != nil {
		timer := time.NewTimer(time.Until(when))
		defer timer.Stop()
		expired = timer.C
	}
	var answers <-chan answer
	var arrivals <-chan arrival
	var outcomes <-chan outcome
	if c := s.call; c != nil {
		answers, outcomes = c.answers, c.outcomes
		if !s.machine.Stopped() && c.backlog < maxAnswers {
			arrivals = c.arrivals
		}
	}
	select {
	case <-s.ctx.Done():
		s.end(s.ctx.Err())
	case <-expired:
		expire()
	case read := <-s.input.reads():
		s.typed(read)
	case a := <-answers:
		s.answered(a)
	case a := <-arrivals:
		s.arrived(a)
	case o := <-outcomes:
		s.completed(o)
	}
}

// settle carries out the actions that the machine has queued.
func (s *session) settle() {
	for _, action := range s.machine.Actions() {
		if action.Kind == assembly.Recall {
			s.enterCommands()
			s.recalled = true
		} else if s.call != nil {
			s.perform(action)
		}
	}
	s.machine.Throttle(s.call != nil && s.call.backlog >= maxScripted)
}

func (s *session) flush() {
	if output := s.machine.Output(); len(output) > 0 {
		s.emit(s.Output, output)
	}
}

func (s *session) emit(to io.Writer, output []byte) {
	if s.files.out != nil {
		to = s.files.out
	}
	if _, err := to.Write(output); err != nil && s.Guest {
		// A write no longer slows the guest's keys, so they must not cost the work of printing.
		s.outputFailed, s.machine.Unseen = true, true
	} else if err != nil {
		s.end(err)
	}
	s.copyTo(&s.files.log, output)
}

// say shows lines of the PAD's own.
func (s *session) say(lines ...string) {
	var text strings.Builder
	for _, line := range lines {
		text.WriteString(report.Printable(line) + "\n")
	}
	if !s.Terminal {
		s.flush()
		s.emit(s.Signals, []byte(text.String()))
		return
	}
	s.machine.FreshLine()
	s.machine.Echo([]byte(strings.ReplaceAll(text.String(), "\n", "\r\n"))...)
	s.prompted = false
}

// signal shows lines that nobody asked for, if parameter 6 allows it.
func (s *session) signal(lines ...string) {
	if s.machine.Parameters[x3.ServiceSignals]&x3.Notify != 0 {
		s.say(lines...)
	}
}

// fail abandons the commands under way. Without a terminal that is the session,
// since nobody is there to put things right.
func (s *session) fail(err error) {
	err = s.input.locate(err)
	s.pending, s.input.files = nil, nil
	if !s.Terminal || errors.Is(err, context.Canceled) {
		s.end(err)
		return
	}
	s.say("ERR " + err.Error())
	s.enterCommands()
}
