package dcp

import (
	"errors"
	"fmt"
	"slices"

	"github.com/openbna/bna/internal/terminal/ndl"
)

// NewLineAfter is the carriage control of an ordinary line of text.
const NewLineAfter = ndl.Carriage | ndl.LineFeed

// queued is an output message that waits, or is being sent.
type queued struct {
	Message
	// Number is the program's name for it, or zero if no result is wanted.
	Number uint64
	sent   int // characters, in earlier parts
	// retry and flags last while TERMINATE ENABLEINPUT holds the message.
	retry byte
	flags ndl.Toggles
	// numbered is set while the terminal may have this message under the present
	// transmission number.
	numbered bool
}

// Result says what became of an output.
type Result struct {
	// Message has the flags and tallies that its request ended with. If it was withdrawn, it
	// is the message itself.
	Message
	Number    uint64
	Retry     byte
	Truncated bool
}

// ErrFull is the error of an output for which a station's queue has no room.
var ErrFull = fmt.Errorf("the station has %d messages waiting, which is the limit", MaxOutput)

// check reports why a text cannot be sent.
func (s *Station) check(text []byte) error {
	t := s.definition.Terminal
	if !s.definition.Output {
		return errors.New("the station takes no output")
	}
	if len(text) > ndl.MaxText {
		return fmt.Errorf("a message has at most %d characters, and this has %d", ndl.MaxText, len(text))
	}
	for i, c := range text {
		if slices.Contains(t.Illegal, c) {
			return fmt.Errorf("character %d is %s, an ILLEGALCHR of terminal %s", i+1, ndl.SpellEBCDIC(c), t.Name)
		}
		if !t.Code.Encode(c).Exists {
			return fmt.Errorf("character %d is %s, which the code %s lacks", i+1, ndl.SpellEBCDIC(c), t.Code.Name)
		}
	}
	return nil
}

// Send queues a message, and owns its text from then on. Unless its number is zero, it
// will have a result.
func (s *Station) Send(number uint64, m Message) error {
	if err := s.check(m.Text); err != nil {
		return err
	}
	if len(s.output)+len(s.results) >= MaxOutput {
		return ErrFull
	}
	m.Toggles &= ndl.UserToggles | ndl.Variants
	s.output = append(s.output, &queued{Message: m, Number: number, retry: s.attributes.Retry})
	return nil
}

// Results returns the results that have not yet been taken.
func (s *Station) Results() []Result {
	results := s.results
	s.results = nil
	return results
}

// Withdraw takes back the outputs that are waiting, and returns them. One that a request is
// sending at this moment is left.
func (s *Station) Withdraw() (withdrawn []Result) {
	s.output = slices.DeleteFunc(s.output, func(q *queued) bool {
		if s.line.running && s.line.run.output == q {
			return false
		}
		s.giveUp(q)
		withdrawn = append(withdrawn, Result{Message: q.Message, Number: q.Number})
		return true
	})
	s.line.options.Changed(s)
	return withdrawn
}

// giveUp skips the transmission number of a message that will not be sent again. If the
// terminal did get it, it would take the next for a repeat.
func (s *Station) giveUp(q *queued) {
	if q.numbered {
		s.transmitted.advance(s.definition.Terminal.Transmission)
	}
}

// partSize returns the most characters that one request is given, and whether the parts
// of a longer message are blocks of one line rather than lines.
func (s *Station) partSize() (size int, blocks bool) {
	t := s.definition.Terminal
	switch {
	case !t.Blocked && !t.Wraparound || s.attributes.Width < t.Width:
		return s.attributes.Width, false
	case t.Buffer > 0:
		return t.Buffer, true
	}
	return ndl.MaxText, true
}

// nextPart returns what the next request sends of a message, and its toggles. Carriage
// control that comes before the text goes with the first part alone.
func (s *Station) nextPart(q *queued) ([]byte, ndl.Toggles) {
	text, toggles := q.Text[q.sent:], q.Toggles&ndl.Variants|q.flags
	if q.sent > 0 {
		toggles &^= ndl.Page | ndl.SkipLines | ndl.PaperMotion
	}
	size, blocks := s.partSize()
	switch {
	case len(text) <= size:
		return text, toggles
	case blocks:
		toggles = toggles&^NewLineAfter | ndl.MoreBlocks
	case s.attributes.Wraparound:
		toggles |= NewLineAfter
	}
	return text[:size], toggles
}

// partSent is TERMINATE NORMAL for a transmit request.
func (s *Station) partSent(r *run) {
	q := r.output
	q.sent += len(r.text)
	q.retry, q.flags, q.numbered = s.attributes.Retry, 0, false
	s.activeAt, s.idle = s.line.now, false
	rest := q.sent < len(q.Text)
	if _, blocks := s.partSize(); rest && (blocks || s.attributes.Wraparound) {
		return
	}
	s.output = slices.Delete(s.output, 0, 1)
	if s.Counts.Sent++; q.Number != 0 {
		header := Message{Toggles: s.toggles | r.flags&ndl.Flags, Tallies: s.tallies}
		s.results = append(s.results, Result{Message: header, Number: q.Number, Retry: r.retry, Truncated: rest})
	}
	s.line.options.Changed(s)
}
