package remotefile

import (
	"cmp"
	"math"

	"github.com/openbna/bna/api/hostpb"
	"github.com/openbna/bna/internal/files/disk"
	"github.com/openbna/bna/internal/files/fault"
	"github.com/openbna/bna/internal/files/store"
)

// get fetches a small file in the pipeline, and answers once it is known to be
// still as it was listed.
func (e *emulation) get(step *hostpb.Step) {
	listed := step.GetGet().GetListed()
	if listed.GetSize() > smallFile {
		e.inTurn(step, e.getAlone)
		return
	}
	var data []byte
	var failed error
	e.ask(openRequest(&hostpb.FileRequest_Open{Title: string(step.GetName())}), nil, func(_ *hostpb.FileResponse, err error) error {
		failed = err
		return nil
	})
	e.ask(readRequest(0, listed.GetSize()+1), nil, func(response *hostpb.FileResponse, err error) error {
		if data, failed = append(data, response.GetData()...), cmp.Or(failed, err); int64(len(data)) > listed.GetSize()+1 {
			return errTooMuch
		}
		return nil
	})
	e.ask(checksumRequest(listed.GetSize()), nil, func(response *hostpb.FileResponse, err error) error {
		if failed != nil {
			return e.conclude(step, failed)
		}
		if err != nil || int64(len(data)) != listed.GetSize() || !store.Same(entryOf(response.GetInfo()), listed) {
			e.answering.Lock()
			defer e.answering.Unlock()
			e.changed = append(e.changed, step)
			return nil
		}
		entry := entryOf(response.GetInfo())
		entry.Unsized = false
		for _, answer := range []*hostpb.Step{store.Found(entry), {Data: data}, store.Finish(disk.Sum{Size: entry.GetSize(), Checksum: response.GetChecksum()})} {
			if err := e.say(step.GetNumber(), answer); err != nil {
				return err
			}
		}
		return nil
	})
}

// getAlone fetches any file, waiting for each answer.
func (e *emulation) getAlone(step *hostpb.Step) error {
	open := &hostpb.FileRequest_Open{Title: string(step.GetName())}
	info, err := e.session.Open(open)
	if err != nil {
		return err
	}
	entry := entryOf(info)
	if err := e.say(step.GetNumber(), store.Found(entry)); err != nil {
		return err
	}
	var position int64
	if u := step.GetGet().GetBases().GetUnfinished(); u.GetLength() > 0 && u.GetLength() <= entry.GetSize() {
		if checksum, _, err := e.session.checksum(u.GetLength()); err == nil && checksum == u.GetChecksum() {
			position = u.GetLength()
			_ = e.say(step.GetNumber(), &hostpb.Step{Kind: &hostpb.Step_Keep{Keep: position}}) // it shows at the next
		}
	}
	count := entry.GetSize() - position
	if entry.GetUnsized() {
		count = math.MaxInt64
	}
	if err := e.session.Read(position, count, func(data []byte) error {
		position += int64(len(data))
		return e.say(step.GetNumber(), &hostpb.Step{Data: data})
	}); err != nil {
		return err
	}
	checksum, now, err := e.session.checksum(max(position, entry.GetSize()))
	if err == nil && !store.Same(entryOf(now), entry) {
		if err = disk.ErrChanged; now.GetSize() > entry.GetSize() {
			err = e.checkFront(open, position, checksum)
		}
	}
	if fault.Code(err) == fault.Changed {
		return disk.ErrChanged
	} else if err != nil {
		return err
	}
	return e.say(step.GetNumber(), store.Finish(disk.Sum{Size: position, Checksum: checksum}))
}

// checkFront makes sure that a file that has grown starts as it did. Opening it
// again makes the other host read it again.
func (e *emulation) checkFront(open *hostpb.FileRequest_Open, size int64, want uint32) error {
	if _, err := e.session.Open(open); err != nil {
		return err
	}
	checksum, _, err := e.session.checksum(size)
	if err == nil && checksum != want {
		return disk.ErrChanged
	}
	return err
}
