package e2e

import (
	"bytes"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/api/hostpb"
	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/language/oim"
	"github.com/openbna/bna/internal/testing/testnet"
	"github.com/openbna/bna/internal/testing/testtool"
)

var (
	queueKills = flag.Int("queue-kills", 8, "how often TestQueuedWorkSurvivesKills kills a daemon")
	queueSeed  = flag.Uint64("queue-seed", 1, "its seed")
)

// queueEnds are A, and B with its pack IN. Jobs can write to that folder.
type queueEnds struct {
	a, b      *node
	near, far string
}

func startQueueEnds(t *testing.T, programOfB, line string) queueEnds {
	e, files := queueEnds{near: t.TempDir(), far: testtool.Folder(t, 0o777)}, testnet.InitFiles(t, testnet.Link{"A", "B"})
	with := func(host, more string) string {
		return strings.Replace(strings.Replace(files[host], `");`, `" `+line+");", 1), "ENDINIT;", more+"ENDINIT;", 1)
	}
	e.a = startNode(t, with("A", fmt.Sprintf("ADD PACK OUT (PATH=%q, ACCESS=READWRITE);\n", e.near)))
	e.b = startDaemon(t, programOfB, with("B", fmt.Sprintf("ADD PACK IN (PATH=%q, ACCESS=READWRITE);\nADD USER A/%s (ALLOW=(FILES, JOBS), ACCOUNT=%q);\n",
		e.far, oim.QuoteName(caller.OwnUsercode()), testtool.Account())))
	e.b.kill()
	return e
}

func (e queueEnds) queue(args ...string) string {
	e.a.t.Helper()
	return strings.TrimSpace(e.a.ctl(append([]string{"queue"}, args...)...))
}

func randomFile(t *testing.T, name string, size int, random *rand.Rand) []byte {
	data := make([]byte, size)
	for i := range data {
		data[i] = byte(random.Uint32())
	}
	succeed(t, os.WriteFile(name, data, 0o644))
	return data
}

func wantFile(t *testing.T, name string, want []byte) {
	t.Helper()
	if got, err := os.ReadFile(name); err != nil || !bytes.Equal(got, want) {
		t.Errorf("%s has %d bytes that are not the %d sent: %v", name, len(got), len(want), err)
	}
}

func TestQueuedWorkSurvivesKills(t *testing.T) {
	t.Parallel()
	random, e := rand.New(rand.NewPCG(*queueSeed, 0)), startQueueEnds(t, bnad, "SPEED=8000000 PACE=TRUE")
	local, want := t.TempDir(), map[string][]byte{}
	var jobs []string
	for i := range *queueKills / 2 {
		name := fmt.Sprint(i)
		want[filepath.Join(e.far, "spooled", name)] = randomFile(t, filepath.Join(local, name), random.IntN(400_000), random)
		want[filepath.Join(e.far, "moved", name)] = randomFile(t, filepath.Join(e.near, name), random.IntN(4000), random)
		want[filepath.Join(e.near, "fetched", name)] = randomFile(t, filepath.Join(e.far, name), random.IntN(400_000), random)
		put := e.queue("put", "--no-clobber", filepath.Join(local, name), "B:IN/spooled/")
		e.queue("put", "--remove", ":OUT/"+name, "B:IN/moved/")
		e.queue("fetch", "--remove", "B:IN/"+name, ":OUT/fetched/")
		deck := filepath.Join(local, "deck")
		succeed(t, os.WriteFile(deck, fmt.Appendf(nil, "cd %s; test -f spooled/%s && echo ran >>ran%[2]s && echo job %[2]s\n", e.far, name), 0o644))
		jobs = append(jobs, e.queue("start", deck, "--host", "B", "--after", put))
	}

	e.b.start()
	for range *queueKills {
		time.Sleep(time.Duration(random.IntN(500)) * time.Millisecond)
		victim := []*node{e.a, e.b}[random.IntN(2)]
		victim.kill()
		victim.start()
	}
	_, stderr, _ := e.a.try("queue", "wait", "--timeout", "5m")
	for line := range strings.Lines(stderr) {
		// A job that its host's death cut short is not run again, and its user is told.
		if !strings.Contains(line, "was interrupted: the daemon stopped while it ran") {
			t.Errorf("queue wait: %s", line)
		}
	}
	for name, data := range want {
		wantFile(t, name, data)
	}
	for i, number := range jobs {
		var r api.QueueRequest
		e.a.query(&r, "queue", "list", number)
		ran, _ := os.ReadFile(filepath.Join(e.far, fmt.Sprint("ran", i)))
		if r.GetJob().GetState() == hostpb.TaskState_TASK_STATE_INTERRUPTED && len(ran) <= len("ran\n") {
			continue
		} else if output := e.queue("output", number); string(ran) != "ran\n" || output != fmt.Sprint("job ", i) {
			t.Errorf("job %d left %q, and wrote %q", i, ran, output)
		}
	}
	// A job that was accepted twice would still be in B's spool, since the queue removes only the one that it knows.
	if left := e.b.ctl("JOBS"); !strings.Contains(left, "There are no jobs") {
		t.Errorf("B's spool has:\n%s", left)
	}
	for _, pattern := range []string{e.far + "/[0-9]*", e.near + "/[0-9]*", e.far + "/*/.*", e.near + "/*/.*"} {
		if left, _ := filepath.Glob(pattern); len(left) > 0 {
			t.Errorf("left behind: %s", left)
		}
	}
}

func TestQueueCommands(t *testing.T) {
	t.Parallel()
	testQueueCommands(t, bnad)
}

func TestOldReleaseTakesQueuedWork(t *testing.T) {
	needOldRelease(t)
	t.Parallel()
	testQueueCommands(t, filepath.Join(*oldPrograms, "bnad"))
}

func testQueueCommands(t *testing.T, programOfB string) {
	e, local := startQueueEnds(t, programOfB, ""), t.TempDir()
	in := func(name string) string { return filepath.Join(local, name) }
	succeed(t, os.MkdirAll(in("tree/sub"), 0o755))
	for name, content := range map[string]string{
		in("tree/1"): "1", in("tree/sub/2"): "2", in("deck"): "echo out; exit 4", in("list"): in("tree/1") + " renamed % a note\r\n",
		e.far + "/taken": "theirs", e.far + "/theirs": "T", e.near + "/ours": "O",
	} {
		succeed(t, os.WriteFile(name, []byte(content), 0o644))
	}
	expect := func(status int, words string, args ...string) {
		t.Helper()
		if stdout, stderr, got := e.a.try(append([]string{"queue"}, args...)...); got != status || !strings.Contains(stdout+stderr, words) {
			t.Errorf("queue %q: status %d, want %d and %q:\n%s%s", args, got, status, words, stdout, stderr)
		}
	}
	expect(0, "1\n", "put", in("tree"), "B:IN")
	expect(0, "2\n", "put", "--skip", "1", in("tree/="), "b:in/as")
	expect(0, "3\n", "put", "--list", in("list"), "B:IN/listed")
	expect(0, "4\n", "put", "--no-clobber", in("tree/1"), "B:IN/taken")
	expect(0, "5\n", "start", in("deck"), "--host", "B", "--after", "1,2")
	expect(0, "6\n", "put", "--remove", "--key", "k", ":OUT/ours", "B:IN")
	expect(0, "6\n", "put", "--remove", "--key", "k", ":OUT/ours", "B:IN")
	expect(0, "7\n", "fetch", "B:IN/theirs", ":OUT")
	expect(0, "it comes after request 1", "list")
	expect(1, "not every request had finished", "wait", "--timeout", "50ms")
	expect(1, "no such file", "put", in("absent"), "B:IN")
	expect(2, "REMOVE is for files in packs", "put", "--remove", in("deck"), "B:IN")
	expect(2, "delivers only to packs", "fetch", "B:IN/theirs", local)
	expect(2, "is not a deadline", "put", "--deadline", "soon", in("deck"), "B:IN")
	expect(1, "has no output here", "output", "5")

	e.b.start()
	expect(1, "request 4 is held: B:IN/taken: it exists", "wait")
	expect(0, "", "wait", "1-3", "6", "7")
	expect(4, "out\n", "output", "--wait", "5")
	expect(0, "", "abort", "4")
	expect(0, "", "wait")
	expect(0, "Requests: none", "list")
	succeed(t, os.RemoveAll(e.far+"/tree"))
	expect(0, "8\n", "replay", "1")
	expect(0, "", "wait")
	expect(0, "", "forget", "1")
	expect(1, "you have no request 1", "list", "1")
	for name, content := range map[string]string{"tree/1": "1", "tree/sub/2": "2", "as/sub/2": "2", "listed/renamed": "1", "taken": "theirs", "ours": "O"} {
		wantFile(t, filepath.Join(e.far, name), []byte(content))
	}
	if left, _ := filepath.Glob(e.near + "/*"); fmt.Sprint(left) != "["+e.near+"/theirs]" {
		t.Errorf("A's pack has %s", left)
	}
}
