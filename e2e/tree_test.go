package e2e

import (
	"bytes"
	"flag"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/language/oim"
	"github.com/openbna/bna/internal/testing/testnet"
)

var copyKills = flag.Int("copy-kills", 6, "how many tree copies to kill")

// startWithPack runs hosts A and B, of these programs. The user at A may use B's pack FILES.
func startWithPack(t *testing.T, programA, programB string) (a, b *node, folder string) {
	folder = t.TempDir()
	inits := testnet.InitFiles(t, testnet.Link{"A", "B"})
	grant := fmt.Sprintf("ADD PACK FILES (PATH=%q, ACCESS=READWRITE); ADD USER A/%s ALLOW=FILES; ENDINIT;", folder, oim.QuoteName(caller.OwnUsercode()))
	b = startDaemon(t, programB, strings.Replace(inits["B"], "ENDINIT;", grant, 1))
	a = startDaemon(t, programA, inits["A"])
	a.awaitHosts(1)
	return a, b, folder
}

// tree is the contents of files, by their names.
type tree map[string][]byte

func randomTree(random *rand.ChaCha8) tree {
	files := tree{}
	for i := range 60 {
		data := make([]byte, 1<<(random.Uint64()%19))
		_, _ = random.Read(data)
		files[fmt.Sprintf("%d/%d/%d", i%3, i%2, i)] = data
	}
	return files
}

func (files tree) write(t *testing.T, folder string) {
	for name, data := range files {
		succeed(t, os.MkdirAll(filepath.Dir(filepath.Join(folder, name)), 0o755))
		succeed(t, os.WriteFile(filepath.Join(folder, name), data, 0o644))
	}
}

// check counts the files in a folder that are the tree's, and those that are unfinished.
// Any other must be as it was before.
func (files tree) check(t *testing.T, folder string, before tree) (right, unfinished int) {
	t.Helper()
	_ = fs.WalkDir(os.DirFS(folder), ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return nil //nolint:nilerr // a copy that is still ending may rename it
		}
		switch data, _ := os.ReadFile(filepath.Join(folder, name)); {
		case strings.HasSuffix(name, ".bnapart"):
			unfinished++
		case bytes.Equal(data, files[name]):
			right++
		case before[name] == nil || !bytes.Equal(data, before[name]):
			t.Errorf("%s has its final name and wrong contents", name)
		}
		return nil
	})
	return right, unfinished
}

func TestATreesCopySurvivesKillsAtRandom(t *testing.T) {
	t.Parallel()
	a, b, pack := startWithPack(t, bnad, bnad)
	home, random := t.TempDir(), rand.NewChaCha8([32]byte{16})
	interrupted := 0
	for round := range *copyKills {
		// The line is slow enough for the kill to come in the middle.
		for n, station := range map[*node]string{a: "ATOB", b: "BTOA"} {
			n.ctl("MODIFY STATION " + station + " SPEED=40000000 PACE=TRUE")
		}
		a.awaitHosts(1)
		name := fmt.Sprint(round)
		source, target := filepath.Join(home, "from"+name), filepath.Join(pack, "to"+name)
		args := []string{"cp", "-a", source, "B:FILES/to" + name + "/"}
		if round%2 == 1 {
			source, target = filepath.Join(pack, "from"+name), filepath.Join(home, "to"+name)
			args = []string{"cp", "-a", "B:FILES/from" + name, target + "/"}
		}
		target = filepath.Join(target, "from"+name)
		files, before := randomTree(random), tree{}
		for name, data := range files {
			if len(name)%2 == 0 {
				before[name] = append([]byte("older"), data[:len(data)/2]...)
			}
		}
		files.write(t, source)
		before.write(t, target)

		first, exited := a.command(args...), make(chan error, 1)
		succeed(t, first.Start())
		go func() { exited <- first.Wait() }()
		for goal := int(random.Uint64() % 50); len(exited) == 0; time.Sleep(time.Millisecond) {
			if right, unfinished := files.check(t, target, before); right+unfinished > goal {
				break
			}
		}
		if victim := []*node{nil, a, b}[round%3]; victim == nil {
			_ = first.Process.Kill()
		} else {
			victim.kill()
			victim.start()
		}
		if <-exited != nil {
			interrupted++
		}
		right, _ := files.check(t, target, before)

		var done api.CopySummary
		testnet.Await(t, "the hosts to meet again", func() bool {
			_, _, status := a.try("ls", "B:")
			return status == 0
		})
		if a.query(&done, args...); int(done.GetUnchanged()) < right {
			t.Errorf("round %d: %d files were in place, and the repeat gave %v", round, right, &done)
		}
		if right, unfinished := files.check(t, target, nil); right != len(files) || unfinished > 0 {
			t.Errorf("round %d: after the repeat %d files are right, and %d unfinished", round, right, unfinished)
		}
	}
	if t.Logf("%d of %d copies were interrupted", interrupted, *copyKills); interrupted == 0 {
		t.Error("every kill came too late")
	}
}

// Each mix of releases copies trees, and resumes what the old one left.
func TestOldReleaseCopiesWithToday(t *testing.T) {
	checkpoints := needOldRelease(t)
	oldBnad, oldBnactl := filepath.Join(*oldPrograms, "bnad"), filepath.Join(*oldPrograms, "bnactl")
	random := rand.NewChaCha8([32]byte{1})
	files, large := randomTree(random), make([]byte, 12<<20)
	_, _ = random.Read(large)
	home := t.TempDir()
	files.write(t, filepath.Join(home, "tree"))
	succeed(t, os.WriteFile(filepath.Join(home, "large"), large, 0o644))

	// The old release leaves a partial file.
	a, _, pack := startWithPack(t, oldBnad, oldBnad)
	a.ctl("MODIFY STATION ATOB SPEED=1000000 PACE=TRUE")
	first := exec.CommandContext(t.Context(), oldBnactl, "--socket", a.socket, "cp", filepath.Join(home, "large"), "B:FILES")
	succeed(t, first.Start())
	var partial []byte
	testnet.Await(t, "a part to resume from", func() bool {
		partial, _ = os.ReadFile(filepath.Join(pack, ".large.bnapart"))
		if checkpoints {
			return len(partial) > len(large)
		}
		return bytes.HasPrefix(partial, large[:256<<10])
	})
	_, _ = first.Process.Kill(), first.Wait()

	for _, mix := range [][3]string{{bnactl, bnad, bnad}, {bnactl, bnad, oldBnad}, {bnactl, oldBnad, bnad}, {oldBnactl, bnad, bnad}, {oldBnactl, oldBnad, bnad}} {
		a, _, pack := startWithPack(t, mix[1], mix[2])
		cp := func(resumes bool, from, to string) {
			t.Helper()
			stdout, stderr, status := runProgram(t, exec.CommandContext(t.Context(), mix[0], "--socket", a.socket, "--json", "cp", from, to))
			if status != 0 || strings.Contains(stdout, `"resumed":"0"`) == resumes {
				t.Errorf("%q, to %s: exit status %d, %s%s", mix, to, status, stdout, stderr)
			}
		}
		back := t.TempDir()
		for _, folder := range []string{pack, back} {
			succeed(t, os.WriteFile(filepath.Join(folder, ".large.bnapart"), partial, 0o600))
		}
		cp(true, filepath.Join(home, "large"), "B:FILES")
		cp(true, "B:FILES/large", back)
		cp(false, filepath.Join(home, "tree"), "B:FILES")
		cp(false, "B:FILES/tree", back)
		got, _ := os.ReadFile(filepath.Join(back, "large"))
		if right, unfinished := files.check(t, filepath.Join(back, "tree"), nil); right != len(files) || unfinished > 0 || !bytes.Equal(got, large) {
			t.Errorf("%q: %d files came back right, and the large one with %d bytes", mix, right, len(got))
		}
	}
}
