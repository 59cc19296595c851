package e2e

import (
	"bytes"
	"fmt"
	"os"
	"os/user"
	"path/filepath"
	"strings"
	"testing"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/testing/testnet"
)

func TestRecordsAreConvertedBetweenHosts(t *testing.T) {
	t.Parallel()
	account, err := user.Current()
	succeed(t, err)
	local, pack := t.TempDir(), t.TempDir()
	n := startNetwork(t, testnet.Link{"A", "B"})
	a := n["A"]
	n["B"].ctl(fmt.Sprintf(`ADD PACK FILES PATH="%s" ACCESS=READWRITE; ADD USER "A/%s" ALLOW=FILES`, pack, account.Username))
	layout := filepath.Join(local, "r.cpy")
	succeed(t, os.WriteFile(layout, []byte("05 NAME PIC XX. 05 SUM PIC S9V99 COMP-3."), 0o600))
	succeed(t, os.WriteFile(filepath.Join(pack, "good"), []byte("\xC1\xC2\x12\x3D"), 0o600))
	succeed(t, os.WriteFile(filepath.Join(pack, "bad"), []byte("\xC1\xC2\x12\x3D\xC1\xC2\x12\x34"), 0o600))
	holds := func(name, want string) {
		t.Helper()
		if got, err := os.ReadFile(filepath.Join(pack, name)); err != nil || string(got) != want {
			t.Errorf("%s has %.80q, %v; want %.80q", name, got, err, want)
		}
	}

	for _, tool := range []string{"convert", "cp"} {
		a.ctl(tool, "--layout", layout, "--from", "ibm", "--to", "csv", "B:FILES/good", "B:FILES/"+tool)
		holds(tool, "NAME,SUM\nAB,-1.23\n")
		_, stderr, status := a.try(tool, "--layout", layout, "--from", "ibm", "--to", "json", "B:FILES/bad", "B:FILES/"+tool)
		if status != 1 || !strings.Contains(stderr, "record 2, field SUM, offset 6, bytes 12 34") {
			t.Errorf("%s of a bad file: %d, %s", tool, status, stderr)
		}
		holds(tool, "NAME,SUM\nAB,-1.23\n")
	}

	// A copy of text whose size changes on the way is cut off, and goes on.
	var text, cards bytes.Buffer
	for i := range 60000 {
		line := fmt.Sprint(uint64(i) * 0x9E3779B97F4A7C15)
		fmt.Fprintln(&text, line)
		for _, digit := range []byte(line) {
			cards.WriteByte(digit | 0xF0)
		}
		cards.WriteString(strings.Repeat("\x40", 24-len(line)))
	}
	source := filepath.Join(local, "deck")
	succeed(t, os.WriteFile(source, text.Bytes(), 0o600))
	args := []string{"cp", "--from", "unix", "--to", "ibm", "--to-record-length", "24", source, "B:FILES"}
	a.ctl("MODIFY STATION ATOB SPEED=400000 PACE=TRUE")
	first := a.command(args...)
	succeed(t, first.Start())
	defer func() { _ = first.Process.Kill() }()
	testnet.Await(t, "a part of the copy", func() bool {
		part, _ := os.ReadFile(filepath.Join(pack, ".deck.bnapart"))
		return bytes.HasPrefix(part, cards.Bytes()[:128<<10])
	})
	succeed(t, first.Process.Signal(os.Interrupt))
	if err := first.Wait(); err == nil {
		t.Fatal("the first try was not cut off")
	}
	a.ctl("MODIFY STATION ATOB SPEED=DEFAULT PACE=FALSE")
	a.awaitHosts(1)
	var done api.CopySummary
	if a.query(&done, args...); done.GetResumed() == 0 {
		t.Errorf("the second try resumed nothing: %v", &done)
	}
	holds("deck", cards.String())
}

func TestRecordHasNoTieToTheDaemon(t *testing.T) {
	t.Parallel()
	const module = "github.com/openbna/bna/"
	for _, path := range goList(t, "-deps", "./record") {
		if strings.HasPrefix(path, module) && !strings.HasPrefix(path, module+"record") && path != internal+"language/textfile" {
			t.Errorf("record links %s", path)
		}
	}
}
