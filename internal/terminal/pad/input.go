package pad

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/openbna/bna/internal/line/serial"
	"github.com/openbna/bna/internal/terminal/pad/x28"
	"github.com/openbna/bna/internal/wire/x3"
)

const (
	readSize = 4096
	// pasteGap is how long the keyboard must rest, after a call is lost, before
	// what comes from it is taken for commands.
	pasteGap = 300 * time.Millisecond

	endOfFile = 0x04
)

type read struct {
	data []byte
	err  error
}

// source is an OBEY or SEND file, or the session's own input.
type source struct {
	name   string
	unread []byte
	line   int  // of the last character taken
	last   byte // before it was translated
	data   bool // it is being sent, and holds no commands
	// after is the rest of the line that opened the file.
	after []x28.Command
}

// input is the session's own input, beneath the files that interrupt it.
type input struct {
	own      source
	files    []*source
	terminal bool
	incoming chan read
	// afterCommand says that the last character was part of a command.
	afterCommand bool
	ended        bool
}

func (in *input) start(ctx context.Context, from io.Reader, terminal bool) {
	in.own.name, in.terminal, in.incoming = "standard input", terminal, make(chan read)
	go func() {
		for err := error(nil); err == nil || serial.Passing(err); {
			var n int
			data := make([]byte, readSize)
			n, err = from.Read(data)
			select {
			case in.incoming <- read{data[:n], err}:
			case <-ctx.Done():
				return
			}
		}
	}()
}

func (in *input) reads() <-chan read {
	if len(in.own.unread) >= readSize {
		return nil
	}
	return in.incoming
}

func (in *input) exhausted() bool { return in.ended && len(in.files)+len(in.own.unread) == 0 }

func (in *input) current() *source {
	if len(in.files) > 0 {
		return in.files[len(in.files)-1]
	}
	return &in.own
}

// locate adds the script and its line to an error.
func (in *input) locate(err error) error {
	if from := in.current(); from.line > 0 && !from.data && (from != &in.own || !in.terminal) {
		return fmt.Errorf("%s:%d: %w", from.name, from.line, err)
	}
	return err
}

// typed takes a read of the input. On a terminal, Ctrl-C or the escape character
// abandons a file, or a call that is not answered yet.
func (s *session) typed(r read) {
	in, calling := &s.input, s.call != nil && s.call.call == nil
	s.active, in.ended = time.Now(), r.err != nil && !serial.Passing(r.err)
	in.own.unread = append(in.own.unread, r.data...)
	switch {
	case errors.Is(r.err, serial.ErrBreak):
		// The keys before the break go first, if they can.
		if s.advance(); s.mode == transferring && s.call != nil && s.call.call != nil && s.call.backlog < maxAnswers {
			s.machine.Break()
		}
		return
	case in.ended && !s.Guest && !errors.Is(r.err, io.EOF):
		s.end(r.err)
	case s.Guest && s.Selection != nil:
		return // all that comes before the answer is data for the call
	}
	stop := slices.IndexFunc(r.data, func(c byte) bool { return c == x3.ETX || s.machine.Parameters.Escapes(c) })
	if stop < 0 || !s.Terminal || !calling && len(in.files) == 0 {
		return
	}
	in.own.unread, in.files, s.pending, s.line = r.data[stop+1:], nil, nil, nil
	if s.machine.Forward(); calling {
		s.cleared(nil)
	}
	s.enterCommands()
}

// takeKey takes one character of the input, if there is one.
func (s *session) takeKey() bool {
	from := s.input.current()
	if len(from.unread) == 0 {
		return s.leaveFile()
	}
	c, last := from.unread[0], from.last
	from.unread, from.last = from.unread[1:], c
	if last == '\n' || from.line == 0 {
		from.line++
	}
	// A file's lines end as the Return key would end them, unless the data is
	// transparent. Commands are the same whatever the other end has set.
	script := s.scripted() && !from.data
	if script && (s.mode == commanding || s.machine.Parameters[x3.Forwarding]&x3.ForwardOnReturn != 0) && c == '\n' {
		c = '\r'
	}
	if (script || s.Guest) && from.last == '\n' && last == '\r' && (c == '\r' || s.input.afterCommand) {
		return true
	}
	s.input.afterCommand = s.mode == commanding && !from.data
	switch {
	case from.data && s.call == nil:
		s.fail(fmt.Errorf("the call ended before all of %s was sent", from.name))
	case from.data:
		s.machine.Assemble(c, time.Now())
	case s.mode == commanding:
		s.commandKey(c)
	case s.scripted() && s.machine.Parameters.Escapes(c), s.mode == dropping && s.machine.Parameters.Escapes(c):
		s.machine.Forward()
		s.enterCommands()
		s.recalled = true
	case s.mode == transferring && s.scripted():
		s.machine.Assemble(c, time.Now())
	case s.mode == transferring:
		s.machine.Key(c, time.Now())
	}
	return true
}

func (s *session) leaveFile() bool {
	in := &s.input
	if len(in.files) == 0 {
		return false
	}
	s.machine.Forward()
	s.pending, in.files = in.current().after, in.files[:len(in.files)-1]
	return true
}

func (s *session) enterCommands() { s.mode, s.prompted = commanding, false }

// resume goes back to data transfer. If the call has ended unknown to the user, the
// data is dropped.
func (s *session) resume() {
	switch {
	case s.call != nil:
		s.mode = transferring
	case s.engaged:
		s.mode = dropping
	}
}

func (s *session) showPrompt() {
	s.prompted = true
	s.machine.FreshLine()
	if s.machine.Parameters[x3.ServiceSignals]&x3.Prompt != 0 {
		s.machine.Echo([]byte(s.prompt + " ")...)
	}
	s.machine.Echo(x28.Shown(s.line)...)
}

// commandKey edits the command line. Its keys are fixed, since the other end of a
// call can set the editing parameters.
func (s *session) commandKey(c byte) {
	m, recalled := s.machine, s.recalled
	if !s.scripted() {
		c = m.AsTyped(c)
	}
	if s.recalled = false; !s.prompted {
		s.showPrompt()
	}
	switch {
	case recalled && m.Parameters.Escapes(c): // twice is the character itself
		if s.resume(); s.mode == transferring {
			m.Assemble(c, time.Now())
		}
	case c == '\r' || c == '\n':
		s.enter()
	case c == x3.BS || c == x3.DEL:
		s.line = m.DeleteCharacter(s.line, !x28.Hides(s.line[:max(len(s.line)-1, 0)]), x3.DisplayTerminal)
	case c == x3.CAN || c == x3.NAK || c == x3.ETX:
		s.line = nil
		fallthrough
	case c == x3.DC2:
		s.prompted = false
	case c == endOfFile && len(s.line) == 0:
		s.pending = []x28.Command{{Verb: x28.Exit}}
	case x3.IsControl(c) && c != '\t':
	case len(s.line) <= x28.MaxLine: // one byte more, and Parse names the limit
		if s.Terminal && !x28.Hides(s.line) {
			m.Echo(c)
		}
		s.line = append(s.line, c)
	}
}

func (s *session) enter() {
	line := s.line
	s.machine.Echo('\r', '\n')
	s.line, s.prompted = nil, false
	if s.scripted() && len(bytes.TrimSpace(line)) == 0 {
		return // in a script, an empty line is only layout
	}
	var err error
	if s.pending, err = x28.Parse(string(line)); err != nil {
		s.fail(SyntaxError{err})
	}
	if len(s.pending) == 0 || s.pending[0].Verb != x28.Fix {
		s.previous = line
	}
}
