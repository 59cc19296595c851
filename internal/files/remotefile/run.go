package remotefile

import (
	"cmp"

	"github.com/openbna/bna/api/hostpb"
	"github.com/openbna/bna/internal/files/fault"
	"github.com/openbna/bna/internal/files/store"
)

// RunsVersion is the version of Logical I/O that brought runs.
const RunsVersion = 2

// maxDescription bounds an entry or an error in an answer, since a copy keeps one for
// each name. A link's text has at most 4 KiB, and an error's twice that once it is UTF-8.
const maxDescription = 16 << 10

// HasRuns reports whether the other host performs steps itself. If it does not, Do
// carries out what it can of them with the requests of version 1.
func (s *Session) HasRuns() bool { return s.dialog.Accepted().GetVersion() >= RunsVersion }

// Do makes a session a store.Store. Only the port's window holds ask back.
func (s *Session) Do(ask func(store.Send) error, answer store.Send) error {
	if err := cmp.Or(s.broken, s.Flush()); err != nil {
		return err
	} else if !s.HasRuns() {
		return s.emulate(ask, answer)
	}
	if s.steps == nil {
		s.steps = newRequestWriter(s.messageSize(), s.dialog.SendBytes)
	}
	answered := make(chan error, 1)
	go func() {
		err := s.readAnswers(answer)
		if err != nil {
			s.dialog.Abort() // stops the sender
		}
		answered <- err
	}()
	asked := ask(s.steps.Send)
	_ = s.steps.Send(End()) // if it fails, the reason is there to be received
	if err := <-answered; err != nil {
		return s.fail(err)
	}
	return asked
}

func (s *Session) readAnswers(answer store.Send) error {
	for ended := false; !ended; {
		response, err := s.receive()
		if err = cmp.Or(err, fault.Decode(response.GetError())); err == nil {
			err = s.answers.Read(response.GetData(), response.GetCompressed(), func(step *hostpb.Step) error {
				if ended || !isSensible(step) {
					return errMalformed
				} else if ended = step.GetEnd(); ended {
					return nil
				}
				return answer(step)
			})
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// isSensible reports whether an answer can be acted on. An error of no kind would
// decode as success.
func isSensible(answer *hostpb.Step) bool {
	switch kind := answer.GetKind().(type) {
	case *hostpb.Step_Error:
		return fault.Decode(kind.Error) != nil && len(kind.Error.GetText()) < maxDescription
	case *hostpb.Step_Entry:
		return len(kind.Entry.GetLink())+len(kind.Entry.GetDigest()) < maxDescription
	}
	return answer.GetHole() >= 0 && answer.GetKeep() >= 0
}
