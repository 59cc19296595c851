package daemon_test

import (
	"context"
	"errors"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/openbna/bna/client"
	"github.com/openbna/bna/internal/hostsvc"
	"github.com/openbna/bna/internal/nsm"
	"github.com/openbna/bna/internal/testing/testnet"
)

func TestFolderGoesRoundTheNetwork(t *testing.T) {
	s := newSite(t)
	files := map[string]string{"empty": "", "a b/café ñ.txt": "text", "a b/c/large": random(3 << 20), "-rf": "x", "one": "1", "two": "2"}
	modified := time.Date(1981, 4, 1, 12, 0, 0, 0, time.UTC)
	for name, text := range files {
		must(t, os.Chtimes(s.put("", "tree/"+name, text), modified, modified))
	}
	must(t, os.Mkdir(s.path("", "tree/hollow"), 0o755))
	s.contains(s.bnactl(0, "", "--json", "cp", s.path("", "tree"), "C:FILES"), `"files":6`)
	s.bnactl(0, "", "cp", "-r", "c:files/tree", "B:FILES/renamed")
	s.bnactl(0, "", "cp", "B:FILES/renamed/", ":FILES/")
	s.bnactl(0, "", "cp", "A:FILES/renamed", s.path("", "back"))
	for name, text := range files {
		s.want("", "back/"+name, text)
		if info, err := os.Stat(s.path("", "back/"+name)); err != nil || !info.ModTime().Equal(modified) {
			t.Errorf("%s lost its time", name)
		}
	}
	s.contains(s.bnactl(0, "", "ls", "A:FILES/renamed", "C:", "C:FILES/tree/one"), "hollow/\n", "a b/\n", "FILES/\n", "1981-04-0")
	s.bnactl(1, "", "rm", "C:FILES/tree")
	s.bnactl(0, "", "rm", "-r", "C:FILES/tree")
	s.wantMissing("C", "tree")
}

func TestOneBadSourceDoesNotStopTheRest(t *testing.T) {
	s := newSite(t)
	s.put("C", "d/good", "good")
	s.put("C", "d/\x1b[2J", "escape")
	must(t, errors.Join(syscall.Mkfifo(s.path("C", "d/fifo"), 0o600), os.Symlink(".", s.path("C", "d/loop")), os.Symlink("good", s.path("C", "d/alias"))))
	s.contains(s.bnactl(1, "", "cp", "C:FILES/none", "C:FILES/d", s.folders[""]), "FILES/none: no such file", "d/fifo was left out", "d/loop was left out")
	s.want("", "d/good", "good")
	s.want("", "d/alias", "good")
	s.contains(s.bnactl(0, "", "ls", "C:FILES/d"), `\x1b[2J`)
	s.contains(s.bnactl(1, "", "cp", s.path("", "d/good"), s.path("", "d/alias"), "C:FILES/d/good"), "is not a folder")
	s.contains(s.bnactl(1, "", "cp", s.path("", "d/good"), "C:FILES/d/good", "B:FILES"), "would both become")
}

func TestCopyStaysInTheLocalFolder(t *testing.T) {
	s := newSite(t)
	s.put("C", "d/sub/x", "x")
	s.put("", "into/d/mine", "")
	s.put("", "elsewhere/mine", "")
	must(t, os.Symlink("../../elsewhere", s.path("", "into/d/sub")))
	s.contains(s.bnactl(1, "", "cp", "C:FILES/d", s.path("", "into")), "leads out")
	s.wantMissing("", "elsewhere/x")
}

func TestCOPY(t *testing.T) {
	s := newSite(t)
	for _, name := range []string{"A", "B", "DATA/FILE", "with blank"} {
		s.put("A", name, name)
	}
	s.bnactl(0, "", "COPY A, B, DATA/FILE FROM FILES (KIND=DISK) TO FILES (KIND=DISK, HOSTNAME=C)")
	s.bnactl(0, "", "copy", "with blank", "from", "files", "to", "files", "hostname=c")
	s.bnactl(0, "", `COPY DATA/=, "with blank" FROM FILES (HOSTNAME = C) TO FILES (HOSTNAME = B);`)
	s.want("C", "A", "A")
	s.want("C", "B", "B")
	s.want("B", "DATA/FILE", "DATA/FILE")
	s.want("B", "with blank", "with blank")
	s.contains(s.bnactl(2, "", "COPY A FROM FILES TO FILES (KIND=TAPE)"), "KIND=TAPE")
	s.bnactl(2, "", "COPY A TO FILES")
}

func TestResume(t *testing.T) {
	s := newSite(t)
	data := random(16 << 20) // more than the buffers on the way hold
	// interrupt cancels a copy once some of it has arrived.
	interrupt := func(from, to, host, name string) {
		t.Helper()
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		_, err := s.a.Client.Copy(ctx, to, []string{from}, client.CopyOptions{Progress: func(p client.CopyProgress) {
			if p.Done > 100_000 {
				cancel()
			}
		}})
		s.wantError(err, context.Canceled, "")
		testnet.Await(t, "the dialogs to end", func() bool { return nsm.Part[*hostsvc.Manager](s.c.Node).Counts()[hostsvc.LogicalIO].Active == 0 })
		s.wantMissing(host, name)
	}
	finish := func(from, to string, resumes bool) {
		t.Helper()
		done, err := s.a.Client.Copy(t.Context(), to, []string{from}, client.CopyOptions{})
		if err != nil || done.Done != int64(len(data)) || (done.Resumed > 100_000) != resumes {
			t.Errorf("got %+v, %v", done, err)
		}
	}

	interrupt(s.put("", "up", data), "C:FILES/f", "C", "f")
	if listing := s.bnactl(0, "", "ls", "C:FILES"); listing != "" {
		t.Errorf("the partial file shows: %s", listing)
	}
	finish(s.path("", "up"), "C:FILES/f", true)
	interrupt("C:FILES/f", s.path("", "down"), "", "down")
	finish("C:FILES/f", s.path("", "down"), true)
	s.want("", "down", data)

	// A change that keeps the size and the time.
	interrupt("C:FILES/f", s.path("", "changed"), "", "changed")
	info, _ := os.Stat(s.path("C", "f"))
	must(t, os.Chtimes(s.put("C", "f", "new"+data[3:]), info.ModTime(), info.ModTime()))
	finish("C:FILES/f", s.path("", "changed"), false)
	s.want("", "changed", "new"+data[3:])

	interrupt(s.path("", "up"), "C:FILES/g", "C", "g")
	s.bnactl(0, "", "rm", "C:FILES/f", "C:FILES/g")
	if left, _ := os.ReadDir(s.folders["C"]); len(left) > 0 {
		t.Errorf("rm left %v", left)
	}
}

func TestSourceThatChangesIsNotCommitted(t *testing.T) {
	s := newSite(t)
	source := s.put("", "f", strings.Repeat("x", 1<<20))
	s.put("C", "f", "old")
	_, err := s.a.Client.Copy(t.Context(), "C:FILES/f", []string{source}, client.CopyOptions{Progress: func(p client.CopyProgress) {
		if p.Path != "" { // it has been opened
			_ = os.Truncate(source, 500_000)
		}
	}})
	s.wantError(err, client.ErrFileChanged, "changed while it was being copied")
	s.want("C", "f", "old")
}
