package disk

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"os"
	"path"
	"strings"
	"syscall"
	"time"
)

// This file names, locks and removes the hidden files of partial copies.

const (
	partialSuffix = ".bnapart"

	// listStep is how many names of a folder are in memory at once.
	listStep = 256
)

// IsPartial reports whether a name within a folder is kept for partial files.
func IsPartial(name string) bool {
	return strings.HasPrefix(name, ".") && strings.HasSuffix(strings.ToLower(name), partialSuffix)
}

// PartialName returns the hidden name of a copy to a name in the same folder.
func PartialName(name string) string {
	if len(name) > 200 { // the longer name might pass the file system's limit
		name = fmt.Sprintf("%x", sha256.Sum256([]byte(name)))
	}
	return "." + name + partialSuffix
}

func lock(file *os.File) error {
	return syscall.Flock(int(file.Fd()), syscall.LOCK_EX|syscall.LOCK_NB)
}

// unlock also closes the file. Closing alone would leave the lock with any
// process that is just being started, which has every descriptor until its exec.
func unlock(file *os.File) {
	_ = syscall.Flock(int(file.Fd()), syscall.LOCK_UN)
	file.Close()
}

// lockPartial opens a partial file for this copy alone. It fails with
// EWOULDBLOCK while another has it, in this process or any other.
func lockPartial(folder *os.Root, name string, perm fs.FileMode) (*os.File, error) {
	for range 3 {
		file, _, err := OpenSeen(folder, name, os.O_RDWR|os.O_CREATE|os.O_EXCL, perm)
		fresh := err == nil
		if errors.Is(err, fs.ErrExist) {
			if info, err := folder.Lstat(name); err == nil && info.Mode()&fs.ModeSymlink != 0 {
				_ = folder.Remove(name) // left on its way to replace something, or put in our way
				continue
			}
			file, _, err = reopen(folder, name)
		}
		if errors.Is(err, fs.ErrNotExist) {
			continue // its holder has just finished
		} else if err != nil {
			return nil, err
		}
		if err := lock(file); err != nil {
			file.Close()
			return nil, err
		}
		// The last holder may have renamed the file into place before we locked it.
		opened, _ := file.Stat()
		named, err := folder.Lstat(name)
		same := err == nil && os.SameFile(opened, named)
		if same && (fresh || isOurs(named)) {
			return file, nil
		}
		if err == nil && (same || named.Mode()&fs.ModeSymlink != 0) {
			_ = folder.Remove(name) // somebody put it in our way
		}
		unlock(file)
	}
	return nil, syscall.EWOULDBLOCK
}

// reopen opens a partial file that is there. One whose process was killed just
// before the rename has its final permissions, which may forbid writing.
func reopen(root *os.Root, name string) (*os.File, fs.FileInfo, error) {
	file, info, err := OpenPlain(root, name, os.O_RDWR, 0)
	if !errors.Is(err, fs.ErrPermission) {
		return file, info, err
	}
	found, failure := root.OpenFile(name, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if failure != nil {
		return nil, nil, err
	}
	// The lock shows that no copy is about to give it its name.
	if failure = lock(found); failure == nil {
		if named, err := root.Lstat(name); err == nil && named.Mode().IsRegular() && isOurs(named) {
			_ = found.Chmod(named.Mode().Perm() | 0o600) // the next open tells
		}
	}
	if unlock(found); failure != nil {
		return nil, nil, failure
	}
	return OpenPlain(root, name, os.O_RDWR, 0)
}

// isOurs reports whether a file is this account's, and has no other name.
func isOurs(info fs.FileInfo) bool {
	uid, _ := Owner(info)
	return uid == os.Geteuid() && hasOneName(info)
}

func partialPath(name string) string { return path.Join(path.Dir(name), PartialName(path.Base(name))) }

// MarkPartial leaves an empty partial file for name.
func MarkPartial(root *os.Root, name string) error {
	file, err := root.OpenFile(partialPath(name), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	return file.Close()
}

// OpenPartial opens what an interrupted copy to name left, for reading, and
// returns the length that a new copy may keep.
func OpenPartial(root *os.Root, name string) (*os.File, int64, error) {
	named, err := root.Lstat(partialPath(name))
	if err != nil {
		return nil, 0, err
	}
	file, info, err := OpenPlain(root, partialPath(name), os.O_RDONLY, 0)
	if err != nil {
		return nil, 0, err
	} else if !os.SameFile(named, info) || !isOurs(info) {
		file.Close()
		return nil, 0, fs.ErrNotExist
	}
	return file, contentLength(file, info.Size()), nil
}

// RemovePartial removes what an interrupted copy to name left, and reports
// whether there was anything. It leaves a running copy alone.
func RemovePartial(root *os.Root, name string) bool {
	return removeUnlocked(root, partialPath(name))
}

// RemovePartials does the same for a folder that holds nothing else.
func RemovePartials(root *os.Root, folder string) {
	for entry := range entries(root, folder) {
		if !IsPartial(entry.Name()) {
			return
		}
	}
	for entry := range entries(root, folder) {
		if IsPartial(entry.Name()) {
			removeUnlocked(root, path.Join(folder, entry.Name()))
		}
	}
}

// ExpirePartials removes this account's partial files below root that were last
// written before a time, and passes each name to removed. It follows no link.
func ExpirePartials(ctx context.Context, root *os.Root, before time.Time, removed func(name string)) {
	for name, entry := range below(root, ".") {
		if ctx.Err() != nil {
			return
		} else if !entry.Type().IsRegular() || !IsPartial(entry.Name()) {
			continue
		}
		if info, err := root.Lstat(name); err == nil && isOurs(info) && info.ModTime().Before(before) && removeUnlocked(root, name) {
			removed(name)
		}
	}
}

// below yields every name under a folder that can be read. It follows no link.
func below(root *os.Root, top string) iter.Seq2[string, fs.DirEntry] {
	return func(yield func(string, fs.DirEntry) bool) {
		for folders := []string{top}; len(folders) > 0; {
			folder := folders[len(folders)-1]
			folders = folders[:len(folders)-1]
			for entry := range entries(root, folder) {
				name := path.Join(folder, entry.Name())
				if !yield(name, entry) {
					return
				} else if entry.IsDir() {
					folders = append(folders, name)
				}
			}
		}
	}
}

// entries yields as much of a folder as can be read.
func entries(root *os.Root, name string) iter.Seq[fs.DirEntry] {
	return func(yield func(fs.DirEntry) bool) {
		folder, _, err := OpenPlain(root, name, os.O_RDONLY, 0)
		if err != nil {
			return
		}
		defer folder.Close()
		for err == nil {
			var some []fs.DirEntry
			some, err = folder.ReadDir(listStep)
			for _, entry := range some {
				if !yield(entry) {
					return
				}
			}
		}
	}
}

func removeUnlocked(root *os.Root, name string) bool {
	if info, err := root.Lstat(name); err != nil || info.Mode()&fs.ModeSymlink != 0 {
		return err == nil && root.Remove(name) == nil // a link on its way to replace something
	}
	file, opened, err := reopen(root, name)
	if err != nil {
		return false
	}
	defer unlock(file)
	if lock(file) != nil {
		return false
	}
	// Its holder may have finished since, and the name be another copy's.
	named, err := root.Stat(name)
	return err == nil && os.SameFile(opened, named) && root.Remove(name) == nil
}
