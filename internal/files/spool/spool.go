// Package spool is a folder of numbered entries that outlasts a crash.
//
// An entry is a record, and any files that go with it. Each file is named by the
// entry's number and a suffix. The entry exists once its record does, so a user
// writes the record last, and Erase removes it first. Whatever a crash leaves
// half made, Recover removes.
package spool

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/openbna/bna/internal/files/disk"
)

const (
	// newSuffix marks contents that have not yet replaced a file's.
	newSuffix = ".new"
	// lastFile holds the highest number that an erased entry had.
	lastFile = "last"
)

// Suffix tells the files of one entry apart. It begins with a period.
type Suffix string

// Store is one spool's folder. Different entries may be used at once, and the
// caller orders the writes of each.
type Store struct {
	folder string
	record Suffix
	others []Suffix

	// Intercept, if set before the store is used, is called with a file's name before each
	// step that changes the folder. Its error stops that step, which lets a test stand for a crash.
	Intercept func(name string) error

	mu   sync.Mutex
	last uint32 // as lastFile has it
}

// New returns the store of a folder, whose entries have a record and may have the
// other files. It touches nothing until Recover.
func New(folder string, record Suffix, others ...Suffix) *Store {
	return &Store{folder: folder, record: record, others: others}
}

// Recover makes the folder, and removes what a crash left unfinished. It returns
// the entries' numbers, and the highest that was retired.
func (s *Store) Recover() (numbers []uint32, retired uint32, err error) {
	if err := os.MkdirAll(s.folder, 0o700); err != nil {
		return nil, 0, err
	}
	// The folder's own name must last as long as what is put in it.
	if err := syncFolder(filepath.Dir(s.folder)); err != nil {
		return nil, 0, err
	}
	files, err := os.ReadDir(s.folder)
	if err != nil {
		return nil, 0, err
	}
	recorded := map[uint32]bool{}
	for _, file := range files {
		if number, suffix, ours := parseName(file.Name()); ours && suffix == s.record {
			numbers, recorded[number] = append(numbers, number), true
		}
	}
	for _, file := range files {
		if number, _, ours := parseName(file.Name()); ours && (!recorded[number] || strings.HasSuffix(file.Name(), newSuffix)) {
			_ = os.Remove(filepath.Join(s.folder, file.Name())) // the next start tries again
		}
	}
	text, _ := s.ReadShared(lastFile) // there is none until an entry is retired
	s.mu.Lock()
	defer s.mu.Unlock()
	s.last, _, _ = parseName(strings.TrimSpace(string(text)))
	return numbers, s.last, nil
}

func parseName(name string) (number uint32, suffix Suffix, ours bool) {
	digits, _, _ := strings.Cut(name, ".")
	parsed, err := strconv.ParseUint(digits, 10, 32)
	if err != nil {
		return 0, "", false
	}
	return uint32(parsed), Suffix(name[len(digits):]), true
}

// Path returns where one of an entry's files is.
func (s *Store) Path(number uint32, suffix Suffix) string {
	return filepath.Join(s.folder, strconv.FormatUint(uint64(number), 10)+string(suffix))
}

// Has reports whether an entry has one of its files.
func (s *Store) Has(number uint32, suffix Suffix) bool {
	_, err := os.Stat(s.Path(number, suffix))
	return err == nil
}

// Size returns the length of one of an entry's files, or 0 if there is none.
func (s *Store) Size(number uint32, suffix Suffix) int64 {
	info, err := os.Stat(s.Path(number, suffix))
	if err != nil {
		return 0
	}
	return info.Size()
}

// Write gives one of an entry's files new contents, whole or not at all. They are
// on the disk when it returns.
func (s *Store) Write(number uint32, suffix Suffix, data []byte) error {
	return s.replace(s.Path(number, suffix), data)
}

// WriteShared is Write for a file that belongs to no entry. Its name begins with a letter.
func (s *Store) WriteShared(name string, data []byte) error {
	return s.replace(filepath.Join(s.folder, name), data)
}

// ReadShared returns what WriteShared wrote.
func (s *Store) ReadShared(name string) ([]byte, error) {
	return os.ReadFile(filepath.Join(s.folder, name))
}

// Replace is Write for a file that is in no spool. Only its owner may read it.
func Replace(path string, data []byte) error {
	return New(filepath.Dir(path), "").replace(path, data)
}

func (s *Store) replace(path string, data []byte) error {
	file, err := s.open(path+newSuffix, os.O_CREATE|os.O_TRUNC)
	if err != nil {
		return err
	}
	if err = s.finish(file, data); err == nil {
		err = s.step(path, func() error { return os.Rename(path+newSuffix, path) })
	}
	if err != nil {
		_ = s.remove(path + newSuffix)
		return err
	}
	return s.Sync()
}

// Append adds to the end of one of an entry's files, with one sync where Write needs
// two. A crash or an error may leave a part of the data, so the reader must know a torn end.
func (s *Store) Append(number uint32, suffix Suffix, data []byte) error {
	file, err := s.open(s.Path(number, suffix), os.O_APPEND)
	if err != nil {
		return err
	}
	return s.finish(file, data)
}

// finish writes to a file, syncs it and closes it.
func (s *Store) finish(file *os.File, data []byte) error {
	_, err := file.Write(data)
	return cmp.Or(err, s.step(file.Name(), file.Sync), file.Close())
}

// Create opens one of an entry's files for writing, and makes it if need be. The caller
// syncs it. Its name is on the disk after the next Write or Sync.
func (s *Store) Create(number uint32, suffix Suffix) (*os.File, error) {
	return s.open(s.Path(number, suffix), os.O_CREATE)
}

func (s *Store) open(path string, flag int) (file *os.File, err error) {
	err = s.step(path, func() error {
		file, err = os.OpenFile(path, os.O_WRONLY|flag, 0o600)
		return err
	})
	return file, err
}

// Sync puts the names of the folder's files on the disk.
func (s *Store) Sync() error {
	return s.step(s.folder, func() error { return syncFolder(s.folder) })
}

func (s *Store) step(path string, change func() error) error {
	if s.Intercept != nil {
		if err := s.Intercept(filepath.Base(path)); err != nil {
			return err
		}
	}
	return change()
}

func syncFolder(path string) error {
	root, err := os.OpenRoot(path)
	if err != nil {
		return err
	}
	defer root.Close()
	return disk.SyncFolder(root, ".")
}

// Remove removes one of an entry's files, if it is there.
func (s *Store) Remove(number uint32, suffix Suffix) error { return s.remove(s.Path(number, suffix)) }

func (s *Store) remove(path string) error {
	if err := s.step(path, func() error { return os.Remove(path) }); !os.IsNotExist(err) {
		return err
	}
	return nil
}

// Erase removes an entry, which may have more files than those that New was told of.
func (s *Store) Erase(number uint32, more ...Suffix) error {
	if err := s.Remove(number, s.record); err != nil {
		return err
	}
	for _, suffix := range slices.Concat(s.others, more) {
		_ = s.Remove(number, suffix) // or else the next Recover does
	}
	return nil
}

// Retire records an erased entry's number, so that it is never used again. Erase
// must not depend on its success, since erasing is how a full disk is mended.
func (s *Store) Retire(number uint32) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if number <= s.last {
		return nil
	}
	err := s.WriteShared(lastFile, fmt.Appendf(nil, "%d\n", number))
	if err == nil {
		s.last = number
	}
	return err
}
