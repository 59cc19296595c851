package sycom

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"io"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/openbna/bna/internal/files/fault"
	"github.com/openbna/bna/internal/files/spool"
	"github.com/openbna/bna/internal/wire/sycom"
)

const (
	// maxStaged is how many files a station's folder holds. One more displaces the oldest that is not in use.
	maxStaged = 8
	// maxReceipts is how many delivered files are remembered, so that a repeat is known.
	maxReceipts = 99

	// The names carry the version of their format. A staged file is the front of its original,
	// and the receipts are one key a line.
	stagedPrefix = "incoming-1-"
	receiptsName = "receipts-1"
)

var versionedName = regexp.MustCompile(`^(?:incoming|receipts)-([0-9]+)`)

var (
	errNoStateDir = fault.New(fault.Unsupported, "this host has no state directory, which files and jobs on a SYCOM line need")
	errDelivering = fault.New(fault.Busy, "earlier files are still being delivered")
)

// staging is a station's folder, where incoming files wait until they are whole and checked. Only
// then do they go to a pack, so a transfer that fails leaves its target alone.
type staging struct {
	folder string // empty without a state directory

	mu      sync.Mutex      // held across I/O, and never with the station's
	inUse   map[string]bool // by path
	claimed map[string]bool // by key
}

func newStaging(stateDir, station string) *staging {
	if stateDir == "" {
		return new(staging)
	}
	return &staging{folder: filepath.Join(stateDir, "sycom", "station-"+url.PathEscape(station)), inUse: map[string]bool{}, claimed: map[string]bool{}}
}

// keyOf names the content of a Put for one request, which its parts identify.
func keyOf(put sycom.Control, parts ...string) string {
	return fmt.Sprintf("%.16x", sha256.Sum256(fmt.Appendf(nil, "%d %d %q %q", put.Size, put.Checksum, put.Title, parts)))
}

func (s *staging) prepare() error {
	if s.folder == "" {
		return errNoStateDir
	}
	// To pass over a newer bnad's receipts would be to deliver its files again.
	entries, _ := os.ReadDir(s.folder) // there is none at first
	for _, entry := range entries {
		if match := versionedName.FindStringSubmatch(entry.Name()); match != nil && match[1] != "1" {
			return fault.New(fault.Unsupported, "the SYCOM station's folder has a file of version %s, and this daemon reads version 1", match[1])
		}
	}
	return stagingFault(os.MkdirAll(s.folder, 0o700))
}

func stagingFault(err error) error {
	if err == nil {
		return nil
	}
	return fault.Of("the SYCOM station's folder", err)
}

// stagedFile is an incoming file.
type stagedFile struct {
	io.ReaderAt
	staging *staging
	file    *os.File
	size    int64
}

// open returns what has arrived under a key. It is not synced, since the checksum will tell.
func (s *staging) open(key string, total int64) (*stagedFile, error) {
	if err := s.prepare(); err != nil {
		return nil, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	path := filepath.Join(s.folder, stagedPrefix+key)
	if s.inUse[path] || !s.makeRoomLocked(path) {
		return nil, errDelivering
	}
	// The folder keeps others out. These are the permissions that the file will have in its pack.
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o644) //nolint:gosec // see above
	if err != nil {
		return nil, stagingFault(err)
	}
	size, err := file.Seek(0, io.SeekEnd)
	if err != nil || size > total {
		file.Close()
		return nil, cmp.Or(stagingFault(cmp.Or(err, os.Remove(path))), errDamaged)
	}
	s.inUse[path] = true
	return &stagedFile{file, s, file, size}, nil
}

func (s *staging) makeRoomLocked(path string) bool {
	entries, _ := os.ReadDir(s.folder) // opening the file will say what is wrong
	var others []string
	times := map[string]time.Time{}
	for _, entry := range entries {
		other := filepath.Join(s.folder, entry.Name())
		if info, err := entry.Info(); err == nil && other != path && strings.HasPrefix(entry.Name(), stagedPrefix) {
			others, times[other] = append(others, other), info.ModTime()
		}
	}
	slices.SortFunc(others, func(a, b string) int { return times[a].Compare(times[b]) })
	excess := len(others) + 1 - maxStaged
	for _, other := range others {
		if excess > 0 && !s.inUse[other] && os.Remove(other) == nil {
			excess--
		}
	}
	return excess <= 0
}

func (f *stagedFile) write(data []byte) error {
	n, err := f.file.Write(data)
	f.size += int64(n)
	return stagingFault(err)
}

func (f *stagedFile) reader() io.Reader { return io.NewSectionReader(f, 0, f.size) }

// close keeps the file for another try, unless discard is set or it is empty.
func (f *stagedFile) close(discard bool) {
	f.staging.mu.Lock()
	defer f.staging.mu.Unlock()
	f.file.Close()
	if delete(f.staging.inUse, f.file.Name()); discard || f.size == 0 {
		_ = os.Remove(f.file.Name()) // or else a later file displaces it
	}
}

// scratch returns an empty file that has no name.
func (s *staging) scratch() (*os.File, error) {
	if err := s.prepare(); err != nil {
		return nil, err
	}
	file, err := os.CreateTemp(s.folder, stagedPrefix)
	if err == nil {
		_ = os.Remove(file.Name()) // or else a later file displaces it
	}
	return file, stagingFault(err)
}

func (s *staging) receiptsLocked() []string {
	text, _ := os.ReadFile(filepath.Join(s.folder, receiptsName)) // without them a repeat is delivered again
	return strings.Fields(string(text))
}

// claim keeps a repeat of a Put out until release is called, so that its receipt cannot change meanwhile.
func (s *staging) claim(key string) (release func(), err error) {
	if s.folder == "" {
		return nil, errNoStateDir
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.claimed[key] {
		return nil, errDelivering
	}
	s.claimed[key] = true
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.claimed, key)
	}, nil
}

// discard removes what a crash has left of a claimed key's file.
func (s *staging) discard(key string) {
	_ = os.Remove(filepath.Join(s.folder, stagedPrefix+key)) // or else a later file displaces it
}

// hasReceipt reports whether a key's file has been copied to its pack. A receipt is the note of a delivery.
func (s *staging) hasReceipt(key string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Contains(s.receiptsLocked(), key)
}

// setReceipt adds or removes a key's receipt, and returns when that is on disk.
func (s *staging) setReceipt(key string, present bool) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	receipts := slices.DeleteFunc(s.receiptsLocked(), func(other string) bool { return other == key })
	if present {
		receipts = append(receipts, key)
	}
	text := strings.Join(receipts[max(0, len(receipts)-maxReceipts):], "\n") + "\n"
	return stagingFault(spool.Replace(filepath.Join(s.folder, receiptsName), []byte(text)))
}
