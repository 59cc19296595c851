package sycom

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path"

	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/files/fault"
	"github.com/openbna/bna/internal/files/transfer"
	"github.com/openbna/bna/internal/hostsvc/transferqueue"
)

// delivery takes a file that has arrived to its pack, once, with the rights of its user.
//
// The file is copied beside its target under a hidden name. That is noted on disk, and only then
// is the file renamed. So after a crash, a file with a note either still has the hidden name and
// can be renamed now, or has been delivered, even if somebody has since taken it away.
type delivery struct {
	user  user
	title string
	add   bool
	// move says that the sender will remove its source, if that has not changed.
	move bool
	// id is the same at each try, and is part of the hidden name.
	id string
	// note records on disk whether the hidden copy has been made.
	note func(made bool) error
}

func (d delivery) pair() transfer.Pair {
	return transfer.Pair{To: transfer.Place{Remote: true, Path: d.title}, Stage: transferqueue.StagePrefix + d.id}
}

// explain names the target in a failure of the copy engine, in place of the hidden names.
func (d delivery) explain(err error) error {
	if failure, ok := errors.AsType[*transfer.FileError](err); ok {
		return fault.Of(d.title, failure.Err)
	}
	return err
}

// check refuses, before a slow line is spent on it, a file that deliver would.
func (d delivery) check(size uint64) error {
	return d.user.inPack(d.title, config.ReadWrite, func(root *os.Root, name string) error {
		switch info, err := root.Lstat(name); {
		case err != nil:
			return nil //nolint:nilerr // nothing is in the way, or the copy will say what is
		case !info.Mode().IsRegular():
			return fault.New(fault.Denied, "%s: a copy replaces only a plain file, and this is a folder, a link or a device", d.title)
		// ADD succeeds for a file that is equal, but only a user who may read it may learn that.
		// It leaves that file untouched, so a sender that shares the folder would then remove the only copy.
		case d.add && (d.move || uint64(info.Size()) != size || d.user.checkRead(d.title) != nil):
			return fault.New(fault.Exists, "%s exists already, and ADD never replaces a file", d.title)
		}
		return nil
	})
}

// deliver copies, notes and renames a file that has no note yet. It does none of that if the target is equal.
func (d delivery) deliver(ctx context.Context, file *stagedFile) (equal bool, err error) {
	pair := d.pair()
	pair.From = transfer.Place{Path: file.file.Name()}
	_, err = transfer.CopyEach(ctx, []transfer.Pair{pair}, transfer.Options{
		Dial: d.user.dial, Add: d.add, Durable: true,
		Receipt: func(r transfer.Receipt) { equal = equal || !r.Folder && r.Outcome == transfer.Unchanged },
	})
	if err != nil || equal {
		return equal, d.explain(err)
	} else if err := d.note(true); err != nil {
		return false, err // the hidden copy stays, since the note may be on disk all the same
	}
	return false, d.rename(ctx)
}

func (d delivery) rename(ctx context.Context) error {
	pair := d.pair()
	err := transfer.Rename(ctx, d.user.dial, []transfer.Pair{{From: pair.Staged(), To: pair.To}}, d.add)
	// A note with no hidden copy means a delivery, so after a refusal the note goes first.
	if _, refused := errors.AsType[*transfer.FileError](err); refused && d.note(false) == nil {
		_ = d.discard(ctx) // or else the next try replaces it
	}
	return d.explain(err)
}

// resume finishes a delivery that has its note. It reports whether the target now has this size.
func (d delivery) resume(ctx context.Context, size uint64) (there bool, err error) {
	var hidden bool
	err = d.user.inPack(d.title, config.ReadWrite, func(root *os.Root, name string) error {
		info, err := root.Lstat(name)
		there = err == nil && uint64(info.Size()) == size
		_, err = root.Lstat(path.Join(path.Dir(name), d.pair().Stage))
		if hidden = err == nil; errors.Is(err, fs.ErrNotExist) {
			return nil
		}
		return err
	})
	if hidden {
		return true, d.rename(ctx)
	}
	return there, err
}

// discard removes the hidden copy.
func (d delivery) discard(ctx context.Context) error {
	tools := transfer.NewTools(ctx, d.user.dial)
	defer tools.Close()
	return d.explain(tools.Unstage([]transfer.Pair{d.pair()}))
}
