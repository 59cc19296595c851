package network

import (
	"cmp"
	"context"
	"errors"
	"path"
	"slices"
	"time"

	"github.com/openbna/bna/internal/files/fault"
	"github.com/openbna/bna/internal/files/remotefile"
	"github.com/openbna/bna/internal/files/transfer"
	"github.com/openbna/bna/internal/hostsvc"
	"github.com/openbna/bna/internal/hostsvc/transferqueue"
)

const (
	// leastTurn is how many bytes a turn moves before it can be cut short, so that each achieves something.
	leastTurn = 16 << 10
	// A file of notedSize is noted before it is begun, so that an abort after a crash still removes its part.
	notedSize = 1 << 20
)

// fileNote is how far a file has come. It has a note once something of it may be at its target's host.
type fileNote struct {
	Target string `json:"target"`
	// Staged is set once the whole copy is on disk under its staging name, and Placed once it has its own.
	Staged bool `json:"staged,omitempty"`
	Placed bool `json:"placed,omitempty"`
	// Refused is set while the copy is known to have its staging name still, since its rename failed.
	Refused bool `json:"refused,omitempty"`
	// These are the receipt's.
	Size     int64     `json:"size,omitempty"`
	Modified time.Time `json:"modified,omitzero"`
	SameFile bool      `json:"same_file,omitempty"`
}

// parcel is a file on its way.
type parcel struct {
	*transferqueue.Item
	transfer.Pair
	note fileNote
	size int64
	// doubtful marks one that was staged in an earlier turn, and so may have been renamed.
	doubtful bool
	remark   string
	// moved and settled are the copy's: it is settled by its receipt or its failure.
	moved   int64
	settled bool
}

func items(parcels []*parcel) (list []*transferqueue.Item) {
	for _, p := range parcels {
		list = append(list, p.Item)
	}
	return list
}

// split returns the parcels for which a test holds, and the rest.
func split(parcels []*parcel, test func(*parcel) bool) (with, without []*parcel) {
	for _, p := range parcels {
		if test(p) {
			with = append(with, p)
		} else {
			without = append(without, p)
		}
	}
	return with, without
}

// failures takes the engine's error apart: those of single files by a place of theirs, and that of the whole run.
func failures(err error, key func(*transfer.FileError) transfer.Place) (each map[transfer.Place]error, run error) {
	each = map[transfer.Place]error{}
	var visit func(error)
	visit = func(err error) {
		if joined, ok := err.(interface{ Unwrap() []error }); ok {
			for _, err := range joined.Unwrap() {
				visit(err)
			}
		} else if failure, ok := errors.AsType[*transfer.FileError](err); ok {
			each[key(failure)] = err
		} else {
			run = cmp.Or(run, err)
		}
	}
	visit(err)
	return each, run
}

func bySource(e *transfer.FileError) transfer.Place { return e.From }
func byTarget(e *transfer.FileError) transfer.Place { return e.To }

// fileTrip is a turn of files. Its tools are used by one goroutine at a time.
type fileTrip struct {
	trip
	tools transfer.Tools
}

func (t trip) dial(ctx context.Context, host string) (*remotefile.Session, error) {
	c, err := t.open(ctx, hostsvc.LogicalIO, host)
	if err != nil {
		return nil, err
	}
	return remotefile.New(c), nil
}

func (t trip) source(title string) transfer.Place {
	return transfer.Place{Remote: true, Host: t.Route.From, Path: title}
}

func (t trip) target(title string) transfer.Place {
	return transfer.Place{Remote: true, Host: t.Route.To, Path: title}
}

func (t trip) carryFiles(ctx context.Context) error {
	f := fileTrip{t, transfer.NewTools(ctx, t.dial)}
	defer f.tools.Close()
	var parcels []*parcel
	for _, item := range t.Items {
		p := &parcel{Item: item, note: noteOf[fileNote](item), size: item.File.GetSize()}
		p.note.Target = cmp.Or(p.note.Target, transferqueue.Member(item.File, "").GetTarget())
		p.Pair = transfer.Pair{From: t.source(item.File.GetSource()), To: t.target(p.note.Target), Stage: transferqueue.StagePrefix + item.ID}
		p.doubtful, parcels = p.note.Staged && !p.note.Placed && !p.note.Refused, append(parcels, p)
	}
	discarded, parcels := split(parcels, func(p *parcel) bool { return p.Discard })
	staged, parcels := split(parcels, func(p *parcel) bool { return p.note.Staged })
	err := f.discard(ctx, discarded)
	if err == nil {
		err = f.place(ctx, staged)
	}
	if err == nil {
		parcels, err = f.survey(ctx, parcels)
	}
	if err != nil || len(parcels) == 0 {
		return err
	}
	return f.copy(ctx, nextRun(parcels))
}

// nextRun returns the parcels that can go together. It ends before one that uses a file that an
// earlier one writes or removes, so that such requests take effect in their order.
func nextRun(parcels []*parcel) []*parcel {
	changed, read := map[transfer.Place]bool{}, map[transfer.Place]bool{}
	for i, p := range parcels {
		if changed[p.From] || changed[p.To] || read[p.To] || p.Order.GetNoReplace() != parcels[0].Order.GetNoReplace() {
			return parcels[:i]
		}
		changed[p.To], changed[p.From], read[p.From] = true, p.Order.GetRemove() || p.From == p.To, true
	}
	return parcels
}

// copy has the engine stage files, while another goroutine places those that have their receipts.
func (f fileTrip) copy(ctx context.Context, parcels []*parcel) error {
	pairs, byPlace := make([]transfer.Pair, len(parcels)), map[transfer.Place]*parcel{}
	for i, p := range parcels {
		if pairs[i], byPlace[p.To] = p.Pair, p; p.size >= notedSize {
			setNote(p.Item, p.note)
		}
	}
	if err := f.Commit(); err != nil {
		return err
	}
	copying, cut := context.WithCancel(ctx)
	defer cut()
	arrived, placed := make(chan *parcel, len(parcels)), make(chan error, 1)
	go func() {
		err := f.placeArrivals(ctx, arrived)
		if placed <- err; err != nil {
			cut()
		}
	}()
	_, err := transfer.CopyEach(copying, pairs, transfer.Options{
		Dial: f.dial, Add: parcels[0].Order.GetNoReplace(), Durable: true,
		Progress: func(progress transfer.Progress) {
			if share(parcels, progress.Done); progress.Done-progress.Resumed >= leastTurn && f.Overdue() {
				cut()
			}
		},
		Receipt: func(r transfer.Receipt) {
			if p := byPlace[r.To]; p != nil && !r.Folder && !p.settled {
				p.receive(r)
				arrived <- p
			}
		},
	})
	close(arrived)
	unsettled := settleFailures(parcels, err)
	if trouble := <-placed; trouble != nil || copying.Err() != nil {
		return trouble
	}
	_, err = failures(err, byTarget)
	if len(unsettled) > 0 {
		err = cmp.Or(err, fault.New(fault.Failed, "the source is no longer a plain file"))
	}
	return blame(ctx, err, items(unsettled)...)
}

func (p *parcel) receive(r transfer.Receipt) {
	p.settled, p.size = true, r.Size
	p.note.Staged, p.note.Size, p.note.Modified, p.note.SameFile = true, r.Size, r.Modified, r.SameFile
	if p.note.Placed = r.Outcome == transfer.Unchanged; p.note.Placed && p.Order.GetNoReplace() {
		p.remark = p.To.String() + " was there already, with the same content"
	}
	p.Progress(r.Size, r.Size)
	setNote(p.Item, p.note)
}

// share tells the files of the bytes that have arrived, which the engine counts only in sum.
func share(parcels []*parcel, bytes int64) {
	for _, p := range parcels {
		if p.settled {
			bytes -= p.size
		}
	}
	for _, p := range parcels {
		if moved := min(bytes, p.size); !p.settled && moved > 0 {
			bytes, p.moved = bytes-moved, moved
			p.Progress(moved, p.size)
		}
	}
}

// settleFailures fails the files that the engine refused, and returns those of which it said nothing.
func settleFailures(parcels []*parcel, err error) []*parcel {
	each, _ := failures(err, byTarget)
	return slices.DeleteFunc(slices.Clone(parcels), func(p *parcel) bool {
		if failure := each[p.To]; failure != nil && !p.settled {
			p.Fail(p.explain(failure))
			return true
		} else if !p.settled && p.moved > 0 {
			setNote(p.Item, p.note)
		}
		return p.settled
	})
}

// explain names a spooled file as its user does, rather than by its place in the spool.
func (p *parcel) explain(err error) error {
	if failure, ok := errors.AsType[*transfer.FileError](err); ok && p.Order.GetSpooled() && !failure.AtTarget {
		return fault.New(fault.Code(err), "the spool's copy of %s: %v", path.Base(p.File.GetSource()), failure.Err)
	}
	return err
}
