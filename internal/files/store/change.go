package store

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"path"
	"strings"
	"syscall"
	"time"

	"github.com/openbna/bna/api/hostpb"
	"github.com/openbna/bna/internal/files/disk"
	"github.com/openbna/bna/internal/files/fault"
	"github.com/openbna/bna/internal/report"
)

// This file has the steps that change a name, and have no content.

// Changes are synced when this many folders or steps are waiting.
const maxUnsyncedFolders, maxUnsyncedSteps = 64, 4096

// changes are made, but not yet on disk, and so not yet answered.
type changes struct {
	folders map[string]*os.Root // by path
	steps   []uint32
}

// Change performs one step that has no content, and waits until it is on disk.
func Change(tree Tree, step *hostpb.Step) error {
	var outcome error
	err := Do(tree, func(send Send) error { return send(step) }, func(answer *hostpb.Step) error {
		outcome = cmp.Or(outcome, fault.Decode(answer.GetError()))
		return nil
	})
	return cmp.Or(err, outcome)
}

func (r *Run) change(spot *Spot, step *hostpb.Step) error {
	defer r.nearby.close() // its folder's name may now mean another
	var err error
	switch kind := step.GetKind().(type) {
	case *hostpb.Step_MakeFolder:
		var there fs.FileInfo
		if there, err = r.makeFolder(spot, kind.MakeFolder); there != nil && !kind.MakeFolder.GetSync() {
			return r.say(step.GetNumber(), Found(describe(there)))
		}
	case *hostpb.Step_MakeLink:
		err = r.makeLink(spot, kind.MakeLink)
	case *hostpb.Step_Touch:
		err = touch(spot, kind.Touch)
	case *hostpb.Step_Remove_:
		err = r.remove(spot, kind.Remove)
	case *hostpb.Step_Rename_:
		err = r.rename(spot, kind.Rename)
	}
	if err != nil {
		return err
	}
	r.changes.note(spot, path.Dir(spot.Name))
	r.changes.steps = append(r.changes.steps, step.GetNumber())
	if len(r.changes.folders) >= maxUnsyncedFolders || len(r.changes.steps) >= maxUnsyncedSteps {
		return r.settle()
	}
	return nil
}

// note has a folder synced at the next settle.
func (c *changes) note(spot *Spot, folder string) {
	key := path.Join(spot.Root.Name(), folder)
	if c.folders == nil {
		c.folders = map[string]*os.Root{}
	} else if c.folders[key] != nil {
		return
	}
	if root, err := spot.Root.OpenRoot(folder + "/."); err == nil { // else it is gone, or closed to us
		c.folders[key] = root
	}
}

// settle syncs the folders that have changed, and answers the steps that changed them.
func (r *Run) settle() error {
	var outcome error
	for _, root := range r.changes.folders {
		if err := disk.SyncFolder(root, "."); !errors.Is(err, fs.ErrNotExist) {
			outcome = cmp.Or(outcome, err)
		}
		root.Close()
	}
	for _, number := range r.changes.steps {
		_ = r.conclude(number, "", outcome) // it is kept in r.err
	}
	r.changes = changes{}
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.err
}

func (s *Spot) errTop() error {
	if s.Pack {
		return fault.New(fault.Denied, "it is a pack, which only its operator can replace or remove")
	}
	return fault.New(fault.Invalid, "it is a folder that cannot be replaced or removed")
}

// makeFolder returns the folder's description if it was there, and has not been changed.
func (r *Run) makeFolder(spot *Spot, put *hostpb.Step_Put) (there fs.FileInfo, err error) {
	look := spot.Root.Stat
	if put.GetLinks() {
		look = spot.Root.Lstat
	}
	info, err := look(spot.Name)
	if errors.Is(err, fs.ErrNotExist) {
		if err = r.makeNewFolder(spot, put); !errors.Is(err, fs.ErrExist) {
			return nil, err
		} else if info, _ = look(spot.Name); info != nil { // another copy has just made it
			err = nil
		}
	}
	switch {
	case err != nil:
		return nil, err
	case put.GetAdd():
		return nil, syscall.EEXIST
	case !info.IsDir():
		return nil, fault.New(fault.Exists, "it is not a folder, so a folder cannot take its place")
	case put.GetModes() && info.Mode()&0o700 != 0o700 && spot.Name != ".":
		return nil, spot.Root.Chmod(spot.Name, info.Mode()|0o700) // until a touch, after its files
	}
	return info, nil
}

func (r *Run) makeNewFolder(spot *Spot, put *hostpb.Step_Put) error {
	owner, err := spot.owner()
	if err == nil {
		err = spot.Quota.Take(disk.NameCost)
	}
	if err == nil {
		err = spot.Root.Mkdir(spot.Name, spot.permissions(put.GetSource().GetPermissions()))
	}
	if err != nil {
		return err
	}
	if mark := string(put.GetMark()); IsElement(mark) {
		_ = disk.MarkPartial(spot.Root, spot.Name+"/"+mark) // the files that follow meet the same failure
	}
	if folder, err := disk.OpenFolder(spot.Root, spot.Name); err == nil {
		owner.Adopt(folder)
		folder.Close()
	}
	r.tree.Did("made the folder " + spot.Title)
	return nil
}

func (r *Run) makeLink(spot *Spot, put *hostpb.Step_Put) error {
	owner, err := spot.owner()
	if err == nil {
		err = spot.Quota.Take(disk.NameCost)
	}
	if err == nil {
		err = disk.MakeLink(spot.Root, spot.Name, string(put.GetSource().GetLink()), put.GetAdd(), owner)
	}
	if err == nil {
		r.tree.Did("made the link " + spot.Title)
	}
	return err
}

// touch leaves a pack's own folder as it is, since that is the operator's. With
// add it changes nothing, and only syncs.
func touch(spot *Spot, put *hostpb.Step_Put) error {
	source := put.GetSource()
	if spot.Name == "." && spot.Pack {
		return nil
	} else if source.GetModified().CheckValid() != nil {
		return fault.New(fault.Invalid, "the source has no valid time")
	}
	file, info, err := disk.OpenPlain(spot.Root, spot.Name, os.O_RDONLY, 0)
	if err != nil {
		return err
	}
	defer file.Close()
	if spot.WriteOnly && !info.IsDir() {
		return fault.New(fault.Denied, "a file that may not be read cannot be changed in place")
	}
	if modified := source.GetModified().AsTime(); !put.GetAdd() && !modified.Equal(info.ModTime()) {
		if err := spot.Root.Chtimes(spot.Name, time.Time{}, modified); err != nil {
			return err
		}
	}
	if perm := spot.permissions(source.GetPermissions()); !put.GetAdd() && put.GetModes() && perm != info.Mode().Perm() {
		if info.IsDir() {
			perm |= info.Mode() & (fs.ModeSetgid | fs.ModeSticky)
		}
		if err := file.Chmod(perm); err != nil {
			return err
		}
	}
	if !info.IsDir() { // a file that was found equal needs no unfinished copy
		disk.RemovePartial(spot.Root, spot.Name)
	}
	if put.GetSync() {
		return disk.Sync(file)
	}
	return nil
}

func (r *Run) remove(spot *Spot, asked *hostpb.Step_Remove) error {
	if spot.Name == "." {
		return spot.errTop()
	}
	if want := asked.GetUnchanged(); want != nil {
		if info, err := spot.Root.Lstat(spot.Name); err == nil && !Same(describe(info), want) {
			return fault.New(fault.Changed, "it has changed since it was copied, and was not removed")
		}
	}
	defer spot.Quota.Freed()
	if asked.GetUnfinished() {
		disk.RemovePartial(spot.Root, spot.Name)
		return nil
	}
	err := spot.Root.Remove(spot.Name)
	if errors.Is(err, fs.ErrExist) && asked.GetRecursive() {
		err = inner(spot.Root.RemoveAll(spot.Name), spot.Name)
	} else if errors.Is(err, fs.ErrExist) { // a folder that is not empty, although it may look so
		disk.RemovePartials(spot.Root, spot.Name)
		err = spot.Root.Remove(spot.Name)
	}
	if disk.RemovePartial(spot.Root, spot.Name) && errors.Is(err, fs.ErrNotExist) {
		err = nil
	}
	if err == nil {
		r.tree.Did("removed " + spot.Title)
	}
	return err
}

// inner names the file within a folder that an error is about.
func inner(err error, folder string) error {
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		if name, ok := strings.CutPrefix(e.Path, folder+"/"); ok {
			return fault.About(report.Printable(name), err)
		}
	}
	return err
}

func (r *Run) rename(spot *Spot, asked *hostpb.Step_Rename) error {
	if spot.Name == "." {
		return spot.errTop()
	}
	to, err := r.tree.Find(string(asked.GetNewTitle()), true)
	if err != nil {
		return err
	}
	defer to.Close()
	if to.Root.Name() != spot.Root.Name() {
		return fault.New(fault.Invalid, "it cannot be renamed out of its pack; copy it instead")
	}
	if err := disk.Rename(spot.Root, spot.Name, to.Name, asked.GetAdd()); err != nil {
		return err
	}
	spot.Quota.Freed()
	if info, err := to.Root.Lstat(to.Name); err != nil || !info.Mode().IsRegular() {
		// The paths by which folders were noted may now lead to others.
		if err := r.settle(); err != nil {
			return err
		}
	}
	r.changes.note(to, path.Dir(to.Name))
	r.tree.Did("renamed " + spot.Title + " to " + to.Title)
	return nil
}
