package disk_test

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/openbna/bna/internal/files/disk"
	"github.com/openbna/bna/internal/files/transfer"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// syncs is what a power cut would leave: each file and folder as it was when it was last synced.
type syncs struct {
	mu   sync.Mutex
	seen []string // as `to/f = content` or `to/ = names`
}

func watchSyncs(t *testing.T, top string) *syncs {
	s := new(syncs)
	disk.ReplaceSync(t, func(file *os.File) error {
		info, err := file.Stat()
		if err != nil {
			return err
		}
		s.mu.Lock()
		defer s.mu.Unlock()
		return fs.WalkDir(os.DirFS(top), ".", func(name string, entry fs.DirEntry, err error) error {
			if path := filepath.Join(top, name); err == nil {
				if other, _ := entry.Info(); other != nil && os.SameFile(info, other) {
					s.seen = append(s.seen, name+describe(path))
				}
			}
			return err
		})
	})
	return s
}

func describe(path string) string {
	if content, err := os.ReadFile(path); err == nil {
		return " = " + string(content)
	}
	var names []string
	entries, _ := os.ReadDir(path)
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	return "/ = " + strings.Join(names, " ")
}

// want checks for syncs in this order since the last call. There may be others between.
func (s *syncs) want(t *testing.T, wanted ...string) {
	t.Helper()
	s.mu.Lock()
	defer s.mu.Unlock()
	rest := s.seen
	for _, one := range wanted {
		at := slices.Index(rest, one)
		if at < 0 {
			t.Errorf("%q is not in its place among the syncs %q", one, s.seen)
		}
		rest = rest[at+1:]
	}
	s.seen = nil
}

func TestEveryChangeIsOnDiskBeforeItsAnswer(t *testing.T) {
	top, source, ctx := t.TempDir(), filepath.Join(t.TempDir(), "f"), t.Context()
	in := func(name string) transfer.Place { return transfer.Place{Path: filepath.Join(top, name)} }
	must(t, os.WriteFile(source, []byte("content"), 0o644))
	s := watchSyncs(t, top)
	copyWanting := func(wanted ...string) {
		t.Helper()
		progress, err := transfer.CopyEach(ctx, []transfer.Pair{{From: transfer.Place{Path: source}, To: in("to/f")}}, transfer.Options{
			Durable: true, Receipt: func(r transfer.Receipt) {
				if !r.Folder {
					s.want(t, wanted...)
				}
			},
		})
		if must(t, err); progress.Copied != 1 {
			t.Errorf("the copy gave %+v", progress)
		}
	}

	must(t, transfer.MakeFolders(ctx, nil, []transfer.Place{in("to")}, false))
	s.want(t, "./ = to")
	copyWanting(fmt.Sprintf("to/%s = content", disk.PartialName("f")), "to/ = f")
	copyWanting("to/f = content", "to/ = f") // it is equal, but another program may have written it
	must(t, transfer.Rename(ctx, nil, []transfer.Pair{{From: in("to/f"), To: in("to/g")}}, false))
	s.want(t, "to/ = g")
	must(t, transfer.Remove(ctx, nil, []transfer.Place{in("to/g")}, transfer.RemoveOptions{}))
	s.want(t, "to/ = ")
}

func TestAFailedSyncFailsTheCopy(t *testing.T) {
	for _, ofFolder := range []bool{false, true} {
		top := t.TempDir()
		source, target := filepath.Join(top, "from"), filepath.Join(top, "to")
		must(t, os.WriteFile(source, []byte("content"), 0o644))
		disk.ReplaceSync(t, func(file *os.File) error {
			if info, err := file.Stat(); err != nil || info.IsDir() != ofFolder {
				return err
			}
			return syscall.EIO
		})
		progress, err := transfer.CopyEach(t.Context(), []transfer.Pair{{From: transfer.Place{Path: source}, To: transfer.Place{Path: target}}}, transfer.Options{})
		if !errors.As(err, new(*transfer.FileError)) || progress.Copied > 0 {
			t.Errorf("the copy gave %+v, and %v", progress, err)
		}
		// What is read back after a failed sync may not be what the disk has, so nothing is kept to resume from.
		if left := describe(top); !ofFolder && left != "/ = from" {
			t.Errorf("the folder has %s", left)
		}
	}
}
