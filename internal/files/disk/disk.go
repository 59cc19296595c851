// Package disk is what file transfer and Logical I/O do to a machine's own
// files. The daemon uses it inside packs, and a client on its user's files.
package disk

import (
	"errors"
	"io/fs"
	"os"
	"syscall"
	"unicode/utf8"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/openbna/bna/api/hostpb"
	"github.com/openbna/bna/internal/report"
)

// Describe returns a file's description as it is sent.
func Describe(info fs.FileInfo) *hostpb.FileInfo {
	described := &hostpb.FileInfo{
		Name:        info.Name(),
		Kind:        hostpb.FileKind_FILE_KIND_OTHER,
		Modified:    timestamppb.New(info.ModTime()),
		Permissions: uint32(info.Mode().Perm()),
	}
	switch {
	case !utf8.ValidString(info.Name()):
		described.Name = report.Printable(info.Name())
	case info.Mode().IsRegular():
		described.Kind, described.Size = hostpb.FileKind_FILE_KIND_FILE, info.Size()
	case info.IsDir():
		described.Kind = hostpb.FileKind_FILE_KIND_FOLDER
	case info.Mode()&fs.ModeSymlink != 0:
		described.Kind = hostpb.FileKind_FILE_KIND_LINK
	}
	return described
}

// Folder finds files by name. *os.Root is one.
type Folder interface {
	Stat(name string) (fs.FileInfo, error)
	Lstat(name string) (fs.FileInfo, error)
	Readlink(name string) (string, error)
	OpenFile(name string, flag int, perm fs.FileMode) (*os.File, error)
}

var errSpecial = errors.New("is not a plain file or a folder")

// OpenPlain opens a regular file or a folder. Opening a FIFO can wait for ever,
// and opening a device can do anything, so it looks first, and again afterward
// in case the name changed hands.
func OpenPlain(folder Folder, name string, flag int, perm fs.FileMode) (*os.File, fs.FileInfo, error) {
	if info, err := folder.Stat(name); err == nil && !plain(info) {
		return nil, nil, errSpecial
	}
	return OpenSeen(folder, name, flag, perm)
}

func plain(info fs.FileInfo) bool { return info.Mode().IsRegular() || info.IsDir() }

// OpenSeen is OpenPlain for a caller that has just looked.
func OpenSeen(folder Folder, name string, flag int, perm fs.FileMode) (*os.File, fs.FileInfo, error) {
	file, err := folder.OpenFile(name, flag|syscall.O_NONBLOCK|syscall.O_NOCTTY, perm)
	if err != nil {
		return nil, nil, err
	}
	info, err := file.Stat()
	if err == nil && !plain(info) {
		err = errSpecial
	}
	if err != nil {
		file.Close()
		return nil, nil, err
	}
	return file, info, nil
}

// Owner returns a file's user and group.
func Owner(info fs.FileInfo) (uid, gid int) {
	stat := info.Sys().(*syscall.Stat_t)
	return int(stat.Uid), int(stat.Gid)
}

// Account is whom a daemon that is root gives a file to. A nil Account leaves it alone.
type Account struct{ UID, GID int }

// AccountOf returns the owner of a file, or nil if this process cannot give files away.
func AccountOf(info fs.FileInfo) *Account {
	if os.Geteuid() != 0 {
		return nil
	}
	uid, gid := Owner(info)
	return &Account{uid, gid}
}

// Adopt gives the account a file.
func (a *Account) Adopt(file *os.File) {
	if a != nil {
		_ = file.Chown(a.UID, a.GID) // not every file system has owners
	}
}

// Occupied returns the bytes that a file takes on disk.
func Occupied(info fs.FileInfo) int64 { return info.Sys().(*syscall.Stat_t).Blocks * 512 }

// Inode returns a file's number within its file system.
func Inode(info fs.FileInfo) uint64 { return info.Sys().(*syscall.Stat_t).Ino }

func hasOneName(info fs.FileInfo) bool { return info.Sys().(*syscall.Stat_t).Nlink == 1 }

// OpenFolder opens a folder, and nothing else.
func OpenFolder(folder Folder, name string) (*os.File, error) {
	return folder.OpenFile(name, os.O_RDONLY|syscall.O_DIRECTORY|syscall.O_NONBLOCK, 0)
}

// syncFile is a variable so that a test can see each sync, which otherwise only a power cut shows.
var syncFile = (*os.File).Sync

// Sync puts a file on disk.
func Sync(file *os.File) error { return syncFile(file) }

// SyncFolder puts a folder's names on disk. Not every file system can, and a folder
// that may be written but not read cannot be opened; neither is an error.
func SyncFolder(folder Folder, name string) error {
	file, err := OpenFolder(folder, name)
	if err == nil {
		defer file.Close()
		err = Sync(file)
	}
	if errors.Is(err, errors.ErrUnsupported) || errors.Is(err, syscall.EINVAL) || errors.Is(err, fs.ErrPermission) {
		return nil
	}
	return err
}
