package disk

import (
	"errors"
	"io/fs"
	"os"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/openbna/bna/internal/files/fault"
)

// syncsAtOnce is how many syncs wait together. A file system serves them with one
// write of its journal and one flush of the disk's cache.
const syncsAtOnce = 32

// Commit gives finished copies their names, and closes them. It returns an outcome
// for each. Every file is on disk before it is renamed, so no crash leaves a final
// name with wrong contents, and each folder is synced once for all of them.
func Commit(copies ...*Partial) []error {
	errs := make([]error, len(copies))
	for _, p := range copies {
		_ = p.do(p.dressLocked) // a failure shows again at the next step
	}
	var group errgroup.Group
	group.SetLimit(syncsAtOnce)
	for _, p := range copies {
		group.Go(func() error { return p.do(p.syncLocked) })
	}
	_ = group.Wait() // likewise

	folders := map[string][]int{}
	for i, p := range copies {
		errs[i] = p.do(func() error {
			err := p.renameLocked()
			if err == nil {
				folders[p.folder.Name()] = append(folders[p.folder.Name()], i)
			}
			return err
		})
	}
	for _, within := range folders {
		group.Go(func() error {
			err := fault.Cause(SyncFolder(copies[within[0]].folder, "."))
			for _, i := range within {
				errs[i] = err
			}
			return nil
		})
	}
	_ = group.Wait()
	for i, p := range copies {
		if errors.Is(errs[i], fs.ErrExist) {
			p.Discard()
		}
		p.Close(errEnded)
		p.folder.Close()
	}
	return errs
}

// dressLocked gives the file the permissions, time and owner that it will have under its name.
func (p *Partial) dressLocked() error {
	replaced, err := p.replaced()
	if err != nil {
		return err
	}
	info, err := p.file.Stat()
	if err != nil {
		return err
	}
	perm, owner := info.Mode().Perm()&p.target.Permissions, p.target.Owner // the first has been through the umask
	if replaced != nil {
		if perm = replaced.Mode().Perm(); owner != nil {
			owner = AccountOf(replaced)
		}
		p.target.Quota.Freed()
	}
	if p.target.Exact {
		perm = p.target.Permissions
	}
	if perm != info.Mode().Perm() {
		_ = p.file.Chmod(perm) // not every file system has permissions
	}
	if err := p.folder.Chtimes(PartialName(p.name), time.Time{}, p.target.Modified); err != nil {
		return err
	}
	owner.Adopt(p.file)
	startWriting(p.file, 0, 0)
	return nil
}

func (p *Partial) syncLocked() error {
	err := Sync(p.file)
	if err != nil {
		p.length = 0 // after a failed sync, what is read back may not be what the disk has
	}
	return err
}

func (p *Partial) renameLocked() (err error) {
	switch hidden := PartialName(p.name); {
	case p.target.Stage != "":
		err = p.folder.Rename(hidden, p.target.Stage)
	case p.target.Add:
		err = renameNew(p.folder, hidden, p.name)
	default:
		err = p.folder.Rename(hidden, p.name)
	}
	if err == nil {
		unlock(p.file)
		p.file, p.named = nil, true
	}
	return err
}

// renameNew renames unless the new name is taken.
func renameNew(root *os.Root, name, newName string) error {
	err := renameExclusive(root, name, newName)
	// A link also fails if the name is taken, but not every file system has links.
	if errors.Is(err, errors.ErrUnsupported) || errors.Is(err, syscall.EINVAL) {
		if err = root.Link(name, newName); err == nil {
			return root.Remove(name)
		} else if _, err = root.Lstat(newName); err != nil {
			return root.Rename(name, newName)
		}
		return ErrExists
	} else if errors.Is(err, fs.ErrExist) {
		return ErrExists
	}
	return err
}
