package network

import (
	"context"
	"errors"
	"io/fs"
	"strings"
	"time"

	"github.com/openbna/bna/internal/files/fault"
	"github.com/openbna/bna/internal/files/transfer"
)

// A file takes effect when its staging name is changed to its own. The note that it is staged is on
// our disk before that, and the copy is never made again afterward. So after a crash the rename
// either can be done now, or finds no such file because it was done. The other host needs no memory,
// and whoever takes the file away does not get it twice.

// placeArrivals places files as they arrive, as many together as have come meanwhile.
func (f fileTrip) placeArrivals(ctx context.Context, arrived <-chan *parcel) error {
	_ = f.tools.Prepare(f.target("")) // the first use tries again, and has the error
	for p := range arrived {
		group := []*parcel{p}
		for len(arrived) > 0 {
			group = append(group, <-arrived)
		}
		if err := f.place(ctx, group); err != nil {
			return err
		}
	}
	return nil
}

// place finishes files that are staged.
func (f fileTrip) place(ctx context.Context, parcels []*parcel) error {
	// A file that was found equal is not renamed, and needs its note only if its source is to go.
	plain, parcels := split(parcels, func(p *parcel) bool { return p.note.Placed && !p.Order.GetRemove() })
	for _, p := range plain {
		p.Done(p.remark)
	}
	for _, p := range parcels {
		if p.note.Refused { // this rename may succeed, and a crash hide that
			p.note.Refused = false
			setNote(p.Item, p.note)
		}
	}
	if err := f.Commit(); err != nil {
		return err
	}
	placed, parcels := split(parcels, func(p *parcel) bool { return p.note.Placed })
	for len(parcels) > 0 {
		run := nextRun(parcels)
		renamed, err := f.rename(ctx, run)
		if placed, parcels = append(placed, renamed...), parcels[len(run):]; err != nil {
			return errors.Join(err, f.conclude(ctx, placed))
		}
	}
	return f.conclude(ctx, placed)
}

// rename returns the files that now have their names.
func (f fileTrip) rename(ctx context.Context, parcels []*parcel) (placed []*parcel, err error) {
	parcels, _ = split(parcels, func(p *parcel) bool { return p.Context().Err() == nil })
	if len(parcels) == 0 {
		return nil, ctx.Err()
	}
	pairs := make([]transfer.Pair, len(parcels))
	for i, p := range parcels {
		pairs[i] = transfer.Pair{From: p.Staged(), To: p.To}
	}
	each, err := failures(f.tools.Rename(pairs, parcels[0].Order.GetNoReplace()), bySource)
	if err != nil {
		return nil, blame(ctx, err, items(parcels)...)
	}
	var gone, refused []*parcel
	for _, p := range parcels {
		switch failure := each[p.Staged()]; {
		case failure == nil:
			placed = append(placed, p)
		case !errors.Is(failure, fs.ErrNotExist):
			p.Fail(fault.New(fault.Code(failure), "%s: %v", p.To, errors.Unwrap(failure)))
			refused = append(refused, p)
		case p.doubtful:
			gone = append(gone, p)
		default:
			p.SetNote("")
			p.Fail(fault.New(fault.Changed, "%s: the copy was removed before it had its name", p.To))
		}
	}
	f.noteRefusals(refused)
	confirmed, err := f.confirm(ctx, gone)
	return append(placed, confirmed...), err
}

// noteRefusals records which copies are still staged after their renames failed. If such a one
// is missing later, it was deleted and not delivered.
func (f fileTrip) noteRefusals(parcels []*parcel) {
	places := make([]transfer.Place, len(parcels))
	for i, p := range parcels {
		places[i] = p.Staged()
	}
	_, absences, err := f.tools.Stat(places)
	for i, p := range parcels {
		if err == nil && absences[i] == nil { // or else the doubt stays
			p.note.Refused = true
			setNote(p.Item, p.note)
		}
	}
}

// confirm looks for files that an earlier turn must have renamed, and returns those that it finds.
// One that is not there counts as delivered too, but without a receipt its source stays.
func (f fileTrip) confirm(ctx context.Context, parcels []*parcel) (found []*parcel, err error) {
	var places []transfer.Place
	for _, p := range parcels {
		pack, _, _ := strings.Cut(p.To.Path, "/")
		places = append(places, f.target(pack), p.To)
	}
	entries, refusals, err := f.tools.Stat(places)
	if err != nil {
		return nil, blame(ctx, err, items(parcels)...)
	}
	for i, p := range parcels {
		target, remark := entries[2*i+1], p.To.String()+" was delivered before an interruption, and can no longer be seen there as it was sent"
		switch {
		case errors.Is(refusals[2*i], fs.ErrNotExist): // it is the pack that has gone, and it may come back
			p.Fail(refusals[2*i])
		// Some file systems keep times to two seconds.
		case refusals[2*i+1] == nil && target.Size == p.note.Size && target.Modified.Sub(p.note.Modified).Abs() <= 2*time.Second:
			found = append(found, p)
		case p.Order.GetRemove():
			p.Done(remark + ", so its source was not removed")
		default:
			p.Done(remark)
		}
	}
	return found, nil
}

// conclude finishes files that have their names, and removes their sources if that was asked for.
func (f fileTrip) conclude(ctx context.Context, parcels []*parcel) error {
	var receipts []transfer.Receipt
	moved, _ := split(parcels, func(p *parcel) bool {
		if !p.Order.GetRemove() {
			p.Done(p.remark)
			return false
		}
		p.note.Placed = true
		setNote(p.Item, p.note)
		return p.Context().Err() == nil
	})
	if err := f.Commit(); err != nil || len(moved) == 0 {
		return err
	}
	for _, p := range moved {
		p.From.Path = strings.TrimSuffix(p.From.Path, "/=")
		receipts = append(receipts, transfer.Receipt{From: p.From, To: p.To, Size: p.note.Size, Modified: p.note.Modified, SameFile: p.note.SameFile})
	}
	each, err := failures(f.tools.RemoveCopied(receipts), bySource)
	if err != nil {
		return blame(ctx, err, items(moved)...)
	}
	for _, p := range moved {
		if failure := each[p.From]; failure != nil && !errors.Is(failure, fs.ErrNotExist) {
			p.remark = "its source stays: " + failure.Error()
		}
		p.Done(p.remark)
	}
	return f.Commit()
}

// discard removes what aborted files have left at their host.
func (f fileTrip) discard(ctx context.Context, parcels []*parcel) error {
	pairs := make([]transfer.Pair, len(parcels))
	for i, p := range parcels {
		pairs[i] = p.Pair
	}
	each, err := failures(f.tools.Unstage(pairs), bySource)
	if err != nil {
		return blame(ctx, err, items(parcels)...)
	}
	for _, p := range parcels {
		if failure := each[p.Staged()]; failure != nil {
			p.Fail(failure)
		} else if p.note.Staged {
			p.Done(p.To.String() + " may have arrived all the same")
		} else {
			p.Done("")
		}
	}
	return nil
}
