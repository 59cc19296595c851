package disk

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/openbna/bna/internal/files/fault"
)

var (
	content  = bytes.Repeat([]byte("0123456789"), 100)
	modified = time.Date(1981, 4, 1, 12, 0, 0, 0, time.UTC)
)

func source() Target {
	return Target{Size: int64(len(content)), Modified: modified, Permissions: 0o500}
}

func sumOf(data []byte) (s Sum) {
	s.Add(data)
	return s
}

func never() error { return nil }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newRoot(t *testing.T) *os.Root {
	root, err := os.OpenRoot(t.TempDir())
	must(t, err)
	t.Cleanup(func() { root.Close() })
	return root
}

// begin starts a copy, and keeps all of an earlier one.
func begin(t *testing.T, root *os.Root, name string, target Target, wantPosition int64) *Partial {
	t.Helper()
	p, err := BeginCopy(root, name, target)
	must(t, err)
	t.Cleanup(func() { p.Close(fs.ErrClosed) })
	must(t, p.Keep(p.Earlier(), never))
	if p.Sum() != sumOf(content[:wantPosition]) {
		t.Fatalf("the copy starts with %+v, want %d bytes", p.Sum(), wantPosition)
	}
	return p
}

func finish(t *testing.T, root *os.Root, p *Partial) {
	t.Helper()
	must(t, p.Write(content[p.Sum().Size:]))
	must(t, p.Finish(sumOf(content)))
	must(t, Commit(p)[0])
	if got, err := root.ReadFile(p.name); !bytes.Equal(got, content) {
		t.Errorf("the file holds %q, %v", got, err)
	}
	if _, err := root.Lstat(PartialName(p.name)); err == nil {
		t.Error("the partial file remains")
	}
}

func TestChecksumIsCRC32C(t *testing.T) {
	if got := extend(0, []byte("123456789")); got != 0xE3069283 {
		t.Errorf("got %X", got)
	}
}

func TestCopyTakesItsNameOnlyAtCommit(t *testing.T) {
	for _, name := range []string{"f", strings.Repeat("é", 127)} {
		root := newRoot(t)
		p := begin(t, root, name, source(), 0)
		must(t, p.Write(content[:300]))
		p.Close(fs.ErrClosed)
		if _, err := root.Stat(name); err == nil {
			t.Fatal("a partial file has the final name")
		}
		finish(t, root, begin(t, root, name, source(), 300))
		if info, _ := root.Stat(name); !info.ModTime().Equal(modified) || info.Mode() != 0o500 {
			t.Errorf("the file is %v of %v", info.Mode(), info.ModTime())
		}
	}
}

func TestAKilledCopyResumesFromAllThatItWrote(t *testing.T) {
	root := newRoot(t)
	p := begin(t, root, "f", source(), 0)
	must(t, p.Write(content[:300]))
	must(t, p.file.Chmod(0o400)) // as just before its rename
	p.file.Close()               // as the kernel does for a process that was killed
	p.file = nil
	finish(t, root, begin(t, root, "f", source(), 300))
}

// released is the checkpoint that the first release wrote after 300 bytes of content.
const released = "424e41504152540100000000000003e80000000015287ac000000000000000000000012ce87d019484f53f68"

func releasedPartial(t testing.TB) []byte {
	stored, err := hex.DecodeString(released)
	if err != nil {
		t.Fatal(err)
	}
	return slices.Concat(content[:300], []byte("a tail that was never synced"), make([]byte, 1024-328), stored)
}

func TestTheFirstReleasesPartialFileResumes(t *testing.T) {
	root, stored := newRoot(t), releasedPartial(t)
	must(t, root.WriteFile(PartialName("f"), stored, 0o600))
	finish(t, root, begin(t, root, "f", source(), 300))

	// A damaged checkpoint is only content, which no source will match.
	stored[len(stored)-9]++
	if got := checkpointed(stored[1024:], int64(len(stored))); got != int64(len(stored)) {
		t.Errorf("a damaged checkpoint gave %d", got)
	}
}

func TestAHolesChecksumIsThatOfItsZeros(t *testing.T) {
	for _, n := range []int{0, 1, 2, 3, 4095, 4096, 1<<20 + 7} {
		got := sumOf(content)
		if got.AddZeros(int64(n)); got != sumOf(append(slices.Clone(content), make([]byte, n)...)) {
			t.Errorf("%d zeros gave %+v", n, got)
		}
	}
}

func TestAddLosesToAFileThatAppearsMeanwhile(t *testing.T) {
	root, target := newRoot(t), source()
	target.Add = true
	p := begin(t, root, "f", target, 0)
	must(t, errors.Join(p.Write(content), p.Finish(sumOf(content)), p.do(p.dressLocked), root.WriteFile("f", []byte("first"), 0o600)))
	if err := p.do(p.renameLocked); !errors.Is(err, fs.ErrExist) {
		t.Errorf("got %v", err)
	}
	if got, _ := root.ReadFile("f"); string(got) != "first" {
		t.Errorf("the file holds %q", got)
	}
}

func TestWrongChecksumKeepsTheOldFile(t *testing.T) {
	root := newRoot(t)
	must(t, root.WriteFile("f", []byte("old"), 0o600))
	p := begin(t, root, "f", source(), 0)
	must(t, p.Write(content))
	if err := p.Finish(Sum{int64(len(content)), extend(0, content) + 1}); fault.Code(err) != fault.Changed || Commit(p)[0] == nil {
		t.Errorf("got %v", err)
	}
	if got, _ := root.ReadFile("f"); string(got) != "old" {
		t.Errorf("the file holds %q", got)
	}
	finish(t, root, begin(t, root, "f", source(), 0))
	if info, _ := root.Stat("f"); info.Mode() != 0o600 {
		t.Errorf("the replaced file's permissions became %v", info.Mode())
	}
}

func TestAPrivateFilesNewContentIsNeverOpenToOthers(t *testing.T) {
	root, open := newRoot(t), source()
	open.Permissions = 0o644
	must(t, root.WriteFile("key", nil, 0o600))
	p := begin(t, root, "key", open, 0)
	info, err := root.Stat(PartialName("key"))
	must(t, err)
	if info.Mode().Perm() != 0o600 {
		t.Errorf("the partial file has the mode %v", info.Mode())
	}
	finish(t, root, p)
}

func TestTwoCopiesDoNotMix(t *testing.T) {
	root := newRoot(t)
	p := begin(t, root, "f", source(), 0)
	if _, err := BeginCopy(root, "f", source()); fault.Code(err) != fault.Busy {
		t.Errorf("the second copy: %v", err)
	}
	if RemovePartial(root, "f") {
		t.Error("a running copy was removed")
	}
	finish(t, root, p)
}

func TestAForkKeepsNoLock(t *testing.T) {
	root := newRoot(t)
	p := begin(t, root, "f", source(), 0)
	must(t, p.Write(content[:300]))
	inherited, err := syscall.Dup(int(p.file.Fd()))
	must(t, err)
	defer syscall.Close(inherited)
	p.Close(fs.ErrClosed)
	finish(t, root, begin(t, root, "f", source(), 300))
}

func TestAFolderOfManyPartialFilesIsEmptied(t *testing.T) {
	root := newRoot(t)
	must(t, errors.Join(root.Mkdir("d", 0o700), root.WriteFile("first", nil, 0o600)))
	for i := range 5 * listStep {
		must(t, root.Link("first", "d/"+PartialName(fmt.Sprint(i))))
	}
	RemovePartials(root, "d")
	must(t, root.Remove("d"))
}

func TestOnlyAbandonedPartialFilesExpire(t *testing.T) {
	root, outside := newRoot(t), newRoot(t)
	must(t, errors.Join(root.MkdirAll("a/b", 0o700), root.Symlink(outside.Name(), "link"), root.WriteFile("plain", nil, 0o600)))
	begin(t, root, "running", source(), 0)
	for _, name := range []string{"a/b/.old.bnapart", ".recent.bnapart", ".linked.bnapart"} {
		must(t, root.WriteFile(name, nil, 0o600))
	}
	must(t, root.Link(".linked.bnapart", "other"))
	for _, name := range []string{"a/b/.old.bnapart", ".running.bnapart", ".linked.bnapart", "plain"} {
		must(t, root.Chtimes(name, modified, modified))
	}
	must(t, errors.Join(outside.WriteFile(".old.bnapart", nil, 0o600), outside.Chtimes(".old.bnapart", modified, modified)))

	var removed []string
	ExpirePartials(t.Context(), root, modified.Add(time.Hour), func(name string) { removed = append(removed, name) })
	if _, err := root.Stat("a/b/.old.bnapart"); err == nil || fmt.Sprint(removed) != "[a/b/.old.bnapart]" {
		t.Errorf("removed %q", removed)
	}
}

func TestLinksInThePartialFilesPlaceAreNotWrittenThrough(t *testing.T) {
	root := newRoot(t)
	for _, link := range []func(string, string) error{root.Symlink, root.Link} {
		must(t, root.WriteFile("other", []byte("keep"), 0o600))
		must(t, link("other", PartialName("f")))
		finish(t, root, begin(t, root, "f", source(), 0))
		if got, _ := root.ReadFile("other"); string(got) != "keep" {
			t.Errorf("the other file holds %q", got)
		}
	}
}

func TestFIFOIsNeitherOpenedNorReplaced(t *testing.T) {
	root := newRoot(t)
	must(t, syscall.Mkfifo(filepath.Join(root.Name(), "fifo"), 0o600))
	if _, _, err := OpenPlain(root, "fifo", os.O_RDONLY, 0); !errors.Is(err, errSpecial) {
		t.Errorf("open: %v", err)
	}
	for _, name := range []string{"fifo", "fifo/x"} {
		if _, err := BeginCopy(root, name, source()); err == nil {
			t.Errorf("a copy to %s began", name)
		}
	}
}

func FuzzCheckpoint(f *testing.F) {
	f.Add(releasedPartial(f)[1024:], int64(1068))
	f.Add(releasedPartial(f)[1024:], int64(44))
	f.Fuzz(func(t *testing.T, stored []byte, size int64) {
		if got := checkpointed(stored, size); size >= 0 && (got < 0 || got > size) {
			t.Errorf("%x was read as %d of %d bytes", stored, got, size)
		}
	})
}

func TestALargeFileThatArrivesFastIsWholeWhereverItStops(t *testing.T) {
	root, data := newRoot(t), make([]byte, 4*stride+12345)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	synctest.Test(t, func(t *testing.T) { // no time passes, so it is fast
		for _, end := range []int{2*stride + 777, len(data)} {
			p, err := BeginCopy(root, "f", Target{Size: int64(len(data)), Permissions: 0o600})
			must(t, err)
			must(t, p.Keep(p.Earlier(), never))
			for part := range slices.Chunk(data[p.Earlier():end], 100_001) {
				must(t, p.Write(part))
			}
			if end == len(data) {
				must(t, errors.Join(p.Finish(sumOf(data)), Commit(p)[0]))
			}
			p.Close(fs.ErrClosed)
			if got, _ := root.ReadFile(map[bool]string{true: "f", false: PartialName("f")}[end == len(data)]); !bytes.Equal(got, data[:end]) {
				t.Errorf("the file has %d bytes, and should have the first %d", len(got), end)
			}
		}
	})
}

// The bubble fails the test if the first content's writer is left behind.
func TestARestartEndsTheWritingOfWhatCameBefore(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		root, target := newRoot(t), source()
		target.Size = 4 * stride
		p := begin(t, root, "f", target, 0)
		must(t, p.Write(make([]byte, 2*stride)))
		if p.out.direct == nil {
			t.Skip("this file system reserves no room")
		}
		must(t, p.Restart())
		finish(t, root, p)
	})
}

func TestASyncThatFailsInTheBackgroundFailsTheCopy(t *testing.T) {
	root, failures := newRoot(t), make(chan error, 1)
	failures <- syscall.EIO
	close(failures)
	ReplaceSync(t, func(*os.File) error { return <-failures }) // as the system does, it tells only once
	data := make([]byte, syncStride+stride)
	synctest.Test(t, func(t *testing.T) { // no time passes, so it is fast
		p, err := BeginCopy(root, "f", Target{Size: int64(len(data)), Permissions: 0o600})
		must(t, err)
		if err := errors.Join(p.Write(data), p.Finish(sumOf(data))); p.reserved == 0 {
			t.Skip("this file system reserves no room, so nothing is written directly")
		} else if err == nil || !strings.Contains(err.Error(), syscall.EIO.Error()) {
			t.Errorf("the copy gave %v", err)
		}
		p.Close(fs.ErrClosed)
	})
	if _, err := root.Stat(PartialName("f")); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("what the disk may not have was kept: %v", err)
	}
}
