package remotefile

import (
	"cmp"
	"io"
	"os"
	"path"
	"slices"
	"time"

	"github.com/openbna/bna/api/hostpb"
	"github.com/openbna/bna/internal/files/store"
)

// A write asks for an answer after this many pieces or this long. The first
// maxOutstanding pieces all ask, since buffers take them at once however slow the line.
const (
	answerPieces   = 32
	answerInterval = 50 * time.Millisecond
)

// outgoing is a file on its way to a host of version 1.
type outgoing struct {
	put      *hostpb.Step
	accepted bool // otherwise its content is dropped
	begun    bool
	// held has content of unknown length until its end, since BeginCopy needs the size.
	held *os.File

	position, told int64
	pieces         int
	askedAt        time.Time
	failed         bool // only handlers use it
}

func (o *outgoing) close() {
	if o.held != nil {
		o.held.Close()
	}
}

func (e *emulation) check(step *hostpb.Step) {
	title, source := string(step.GetName()), step.GetCheck().GetSource()
	if !step.GetCheck().GetSign() {
		e.ask(statRequest(&title), nil, func(response *hostpb.FileResponse, _ error) error {
			entry := entryOf(response.GetInfo())
			entry.Unfinished = source.GetSize() > smallFile && !source.GetUnsized() // only BeginCopy can tell
			return e.say(step.GetNumber(), store.Found(entry))
		})
		return
	}
	e.ask(beginCopyRequest(staged(title, step.GetCheck().GetStage()), source, source.GetSize()), nil, func(response *hostpb.FileResponse, _ error) error {
		unfinished := &hostpb.Signature{Length: response.GetPosition(), Checksum: response.GetChecksum()}
		return e.say(step.GetNumber(), &hostpb.Step{Kind: &hostpb.Step_Bases{Bases: &hostpb.Bases{Unfinished: unfinished}}})
	})
	e.ask(closeRequest(), nil, ignore)
}

// staged returns the title that a copy goes to.
func staged(title string, stage []byte) string {
	if len(stage) == 0 {
		return title
	}
	return path.Join(path.Dir(title), string(stage))
}

func ignore(*hostpb.FileResponse, error) error { return nil }

// expect returns a handler that answers a file's first failure, or else with success.
func (e *emulation) expect(o *outgoing, success *hostpb.Step) handler {
	return func(_ *hostpb.FileResponse, err error) error {
		switch {
		case o.failed || err == nil && success == nil:
			return nil
		case err == nil:
			return e.say(o.put.GetNumber(), success)
		}
		o.failed = true
		return e.conclude(o.put, err)
	}
}

func (e *emulation) content(step *hostpb.Step) {
	o := e.outgoing
	if step.GetFinish() != nil || step.GetCancel() {
		e.outgoing = nil
		defer o.close()
	}
	if !o.accepted {
		return
	}
	var err error
	switch kind := step.GetKind().(type) {
	case nil:
		err = e.write(o, step.GetData())
	case *hostpb.Step_Keep:
		o.position, o.told = o.position+kind.Keep, o.told+kind.Keep
	case *hostpb.Step_Hole:
		zeros := make([]byte, min(kind.Hole, smallFile))
		for left := kind.Hole; left > 0 && cmp.Or(err, e.failure()) == nil; left -= smallFile {
			err = e.write(o, zeros[:min(left, smallFile)])
		}
	case *hostpb.Step_Finish_:
		err = e.finish(o, kind.Finish)
	default:
		e.ask(closeRequest(), nil, ignore)
	}
	if err != nil {
		o.accepted = false
		_ = e.conclude(o.put, err) // it shows in failure
	}
}

func (e *emulation) begin(o *outgoing, size int64) {
	if !o.begun {
		o.begun = true
		e.ask(beginCopyRequest(staged(string(o.put.GetName()), o.put.GetPut().GetStage()), o.put.GetPut().GetSource(), size), nil, e.expect(o, nil))
	}
}

func (e *emulation) write(o *outgoing, data []byte) (err error) {
	if source := o.put.GetPut().GetSource(); !source.GetUnsized() {
		e.begin(o, source.GetSize())
		e.writePieces(o, data)
		return nil
	}
	if o.held == nil {
		if o.held, err = os.CreateTemp("", "bna-copy"); err != nil {
			return err
		}
		_ = os.Remove(o.held.Name()) // it lasts until it is closed
	}
	_, err = o.held.Write(data)
	return err
}

func (e *emulation) writePieces(o *outgoing, data []byte) {
	for piece := range slices.Chunk(data, len(e.session.room())) {
		position := o.position
		o.position, o.pieces = position+int64(len(piece)), o.pieces+1
		var handle handler
		if o.pieces <= maxOutstanding || o.pieces%answerPieces == 0 || time.Since(o.askedAt) >= answerInterval {
			handle = e.expect(o, &hostpb.Step{Kind: &hostpb.Step_Taken{Taken: o.position - o.told}})
			o.told, o.askedAt = o.position, time.Now()
		}
		e.ask(writeRequest(position, handle == nil), piece, handle)
	}
}

func (e *emulation) finish(o *outgoing, finish *hostpb.Step_Finish) error {
	e.begin(o, finish.GetSize())
	if o.held != nil {
		buffer := make([]byte, 4*len(e.session.room()))
		for e.failure() == nil && o.position < finish.GetSize() {
			n, err := o.held.ReadAt(buffer, o.position)
			if n == 0 {
				return cmp.Or(err, io.ErrUnexpectedEOF)
			}
			e.writePieces(o, buffer[:n])
		}
	}
	commit := &hostpb.FileRequest_CommitCopy{Checksum: finish.GetChecksum()}
	e.ask(&hostpb.FileRequest{Request: &hostpb.FileRequest_CommitCopy_{CommitCopy: commit}}, nil, e.expect(o, store.Done()))
	return nil
}
