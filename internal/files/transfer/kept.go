package transfer

import (
	"context"
	"errors"
	"io/fs"

	"github.com/openbna/bna/api/hostpb"
	"github.com/openbna/bna/internal/files/remotefile"
)

// Tools looks at names and changes them over dialogs that it keeps, which saves a program
// that does so again and again the round trips of opening them. It is not safe for concurrent use.
// Each method's errors are *FileError, but for that of a whole run.
type Tools struct{ side *side }

// NewTools returns tools that last no longer than ctx.
func NewTools(ctx context.Context, dial Dialer) Tools { return Tools{newSide(ctx, dial)} }

// Close ends the dialogs.
func (t Tools) Close() { closeAll(t.side) }

// Prepare opens the dialog for a place ahead of its use.
func (t Tools) Prepare(p Place) error {
	_, err := t.side.open(p)
	return err
}

// Stat describes places, following links, and has an entry or a failure for each.
func (t Tools) Stat(places []Place) (entries []Entry, failures []error, err error) {
	listings, err := t.side.list(places, listing(0, true))
	if err != nil {
		return nil, nil, err
	}
	entries, failures = make([]Entry, len(places)), make([]error, len(places))
	for i, names := range listings {
		if f := names[0]; f.err != nil {
			failures[i] = &FileError{From: places[i], Err: f.err}
		} else {
			entries[i] = Entry{Place: places[i], Mode: remotefile.Mode(f.entry.GetKind(), f.entry.GetPermissions()),
				Size: f.entry.GetSize(), Modified: f.entry.GetModified().AsTime()}
		}
	}
	return entries, failures, nil
}

// Rename does what the package's Rename does, over the dialogs that are kept.
func (t Tools) Rename(pairs []Pair, add bool) error { return t.side.rename(pairs, add) }

// RemoveCopied removes the sources of receipts: each file that is still as it was
// copied and is not its own target, and then each folder that this leaves empty.
func (t Tools) RemoveCopied(receipts []Receipt) error { return t.side.removeCopied(receipts) }

// Unstage removes what copies with a Stage have left, whole or not. It leaves their targets,
// which are all at one host, alone.
func (t Tools) Unstage(pairs []Pair) error {
	places := make([]Place, len(pairs))
	for i, pair := range pairs {
		places[i] = pair.Staged()
	}
	outcomes, err := t.side.change(places, func(int) *hostpb.Step { return &hostpb.Step{Kind: &hostpb.Step_Remove_{Remove: &hostpb.Step_Remove{}}} })
	for i, outcome := range outcomes {
		if errors.Is(outcome, fs.ErrNotExist) {
			outcomes[i] = nil
		}
	}
	// A host of version 1 names the unfinished copy after the stage, and would take this for a plain remove.
	if err == nil && len(pairs) > 0 && !t.side.isReleased(pairs[0].To) {
		for i, pair := range pairs {
			places[i] = pair.To
		}
		_, err = t.side.change(places, func(int) *hostpb.Step {
			return &hostpb.Step{Kind: &hostpb.Step_Remove_{Remove: &hostpb.Step_Remove{Unfinished: true}}}
		})
	}
	return errors.Join(append(outcomes, err)...)
}

// Staged returns where a pair with a Stage leaves its file.
func (p Pair) Staged() Place { return p.To.parent().join(p.Stage) }
