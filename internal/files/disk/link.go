package disk

import (
	"errors"
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"

	"github.com/openbna/bna/internal/files/fault"
)

// This file keeps the links that users make from leading out of a root. The daemon
// would not follow such a link, but other programs on its machine would.

var errOwnFile = fault.New(fault.Invalid, "a link cannot replace the file that it leads to")

// isOnlyName reports whether a plain file has this name and no other.
func isOnlyName(root *os.Root, name string, file fs.FileInfo) bool {
	named, err := root.Lstat(name)
	return err == nil && os.SameFile(named, file) && named.Mode().IsRegular() && hasOneName(named)
}

// climbs returns how many folders a link's text goes up. It is not plain if it is
// absolute, or has a .. after a name: that name may be a link itself, now or later.
func climbs(link string) (up int, plain bool) {
	elements := slices.DeleteFunc(strings.Split(link, "/"), func(e string) bool { return e == "" || e == "." })
	for up < len(elements) && elements[up] == ".." {
		up++
	}
	return up, !path.IsAbs(link) && !slices.Contains(elements[up:], "..")
}

// canClimb reports whether a folder really has that many above it within root,
// whatever links its name goes through.
func canClimb(root *os.Root, folder string, up int) bool {
	if up <= 0 {
		return true
	}
	_, err := root.Stat(folder + strings.Repeat("/..", up))
	return err == nil
}

// MakeLink makes name a link, in place of a file or a link unless add is set.
func MakeLink(root *os.Root, name, link string, add bool, owner *Account) error {
	if up, plain := climbs(link); !plain || !canClimb(root, path.Dir(name), up) {
		return fault.New(fault.Denied, "the link was not made: %q might lead out of the pack or folder", link)
	}
	err := root.Symlink(link, name)
	if errors.Is(err, fs.ErrExist) {
		err = replaceWithLink(root, name, link, add)
	}
	if err == nil && owner != nil {
		_ = root.Lchown(name, owner.UID, owner.GID) // not every file system has owners
	}
	return err
}

func replaceWithLink(root *os.Root, name, link string, add bool) error {
	if info, err := root.Lstat(name); add {
		return ErrExists
	} else if err == nil && !info.Mode().IsRegular() && info.Mode()&fs.ModeSymlink == 0 {
		return fault.New(fault.Exists, "a link replaces only a plain file or a link")
	} else if end, err := root.Lstat(path.Dir(name) + "/" + link); err == nil && isOnlyName(root, name, end) {
		return errOwnFile
	}
	hidden := partialPath(name)
	RemovePartial(root, name)
	if err := root.Symlink(link, hidden); err != nil {
		return err
	}
	return root.Rename(hidden, name)
}

// Rename renames within a root, unless a link that leads nowhere outside it would
// then do so. With add it replaces nothing.
func Rename(root *os.Root, name, newName string, add bool) error {
	from, to := path.Dir(name), path.Dir(newName)
	check := func(inner string) error {
		link, _ := root.Readlink(inner)
		up, plain := climbs(link)
		up -= strings.Count(inner[len(name):], "/")
		if plain && canClimb(root, from, up) && !canClimb(root, to, up) {
			return fault.New(fault.Denied, "the link %q would then lead out of the pack", path.Base(inner))
		}
		return nil
	}
	info, err := root.Lstat(name)
	if err == nil {
		_, err = root.Stat(to)
	}
	if err == nil && !add && info.Mode()&fs.ModeSymlink != 0 {
		if end, err := root.Stat(name); err == nil && isOnlyName(root, newName, end) {
			return errOwnFile
		}
	}
	switch {
	case err != nil || from == to:
	case info.Mode()&fs.ModeSymlink != 0:
		err = check(name)
	case info.IsDir():
		for inner, entry := range below(root, name) {
			if entry.Type()&fs.ModeSymlink != 0 && err == nil {
				err = check(inner)
			}
		}
	}
	if err != nil {
		return err
	} else if add {
		return renameNew(root, name, newName)
	}
	return root.Rename(name, newName)
}
