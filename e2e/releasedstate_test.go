package e2e

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/client"
	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/language/oim"
	"github.com/openbna/bna/internal/port/seal"
	"github.com/openbna/bna/internal/testing/testnet"
	"github.com/openbna/bna/internal/testing/testtool"
)

// The second release's files must open in every later one. Host A was killed while it sent to B,
// over a BDLC line and a SYCOM line, and these are the requests that ROOT had in its queue.
var secondReleasesRequests = []struct {
	what   string
	state  api.QueueState
	reason string
}{
	{"a copy that had arrived", api.QueueState_QUEUE_STATE_DONE, ""},
	{"a job whose output was unread", api.QueueState_QUEUE_STATE_DONE, ""},
	{"a copy that was held", api.QueueState_QUEUE_STATE_HELD, "no pack NOPACK"},
	{"a job that B accepted and then removed, unknown to A", api.QueueState_QUEUE_STATE_FAILED, "removed"},
	{"a SYCOM file that B took and then removed, unknown to A", api.QueueState_QUEUE_STATE_DONE, ""},
	{"a job whose output was still at B", api.QueueState_QUEUE_STATE_DONE, ""},
	{"a copy that was cut short", api.QueueState_QUEUE_STATE_DONE, ""},
	{"a SYCOM file that was cut short", api.QueueState_QUEUE_STATE_DONE, ""},
	{"a copy with a log-on, after another", api.QueueState_QUEUE_STATE_DONE, ""},
}

// startSecondRelease runs A and B from a copy of their files, which it returns.
func startSecondRelease(t *testing.T) (dir string, a, b *node) {
	dir = testtool.Folder(t, 0o755)
	succeed(t, os.CopyFS(dir, os.DirFS(filepath.Join(released, "v2"))))
	succeed(t, os.Chmod(filepath.Join(dir, "b/files"), 0o777))

	// Finished requests are forgotten after a week, so their day becomes yesterday.
	records, err := filepath.Glob(filepath.Join(dir, "a/state/queue/*.request"))
	succeed(t, err)
	for _, path := range records {
		text, err := os.ReadFile(path)
		succeed(t, err)
		yesterday := time.Now().UTC().AddDate(0, 0, -1).Format(time.DateOnly)
		succeed(t, os.WriteFile(path, bytes.ReplaceAll(text, []byte("2026-12-21"), []byte(yesterday)), 0o600))
	}

	bdlc, sycom := testnet.FreeAddress(t), testnet.FreeAddress(t)
	start := func(host, end, users string) *node {
		lines := fmt.Sprintf(`ADD STATION LINK TYPE=BDLCDEDICATED (%s="tcp://%s"); ADD STATION R TYPE=SYCOM (%[1]s="tcp://%[3]s");`, end, bdlc, sycom)
		succeed(t, os.WriteFile(filepath.Join(dir, host, "machine.oim"), []byte(lines+users), 0o600))
		n := startNode(t, "", "--init", filepath.Join(dir, host, "node.init"), "--state-dir", filepath.Join(dir, host, "state"))
		n.ctl("NET") // it is answered once the init file has been obeyed
		return n
	}
	users := fmt.Sprintf(`ADD USER A/ROOT (ALLOW=(FILES, JOBS), ACCOUNT=%q); ADD USER R/ROOT (ALLOW=FILES, ACCOUNT=%[1]q); MODIFY USER CY (ACCOUNT=%[1]q);`, testtool.Account())
	if own := caller.OwnUsercode(); own != "ROOT" {
		users += fmt.Sprintf(`ADD USER A/%s (ALLOW=FILES, ACCOUNT=%q);`, oim.QuoteName(own), testtool.Account())
	}
	b = start("b", "LISTEN", users)
	return dir, start("a", "DIAL", ""), b
}

func TestSecondReleasesFilesOpen(t *testing.T) {
	t.Parallel()
	dir, a, b := startSecondRelease(t)
	read := func(name string) string {
		text, err := os.ReadFile(filepath.Join(dir, name))
		succeed(t, err)
		return string(text)
	}
	running := strings.ReplaceAll(a.ctl("CONFIG"), dir, "DIR")
	for line := range strings.Lines(read("a/config.txt")) {
		if !strings.Contains(running, line) {
			t.Errorf("the configuration lacks %s", line)
		}
	}

	// A has pinned B's key, so nothing arrives unless B has kept it.
	var requests []*api.QueueRequest
	c := a.client()
	testnet.Await(t, "every request to end", func() bool {
		var err error
		requests, err = c.Queue().List(t.Context(), &api.QueueFilter{All: true})
		succeed(t, err)
		return !slices.ContainsFunc(requests, func(r *api.QueueRequest) bool { return r.GetState() < api.QueueState_QUEUE_STATE_HELD })
	})
	if len(requests) != len(secondReleasesRequests) {
		t.Fatalf("the queue has %v", requests)
	}
	for i, want := range secondReleasesRequests {
		if r := requests[i]; r.GetState() != want.state || !strings.Contains(r.GetReason(), want.reason) {
			t.Errorf("%s is %v: %s", want.what, r.GetState(), r.GetReason())
		}
	}
	if caller.OwnUsercode() == "ROOT" { // only its owner may read a job's output
		if got := a.ctl("queue", "output", "2") + a.ctl("queue", "output", "6"); got != "unread\nunfetched\n" {
			t.Errorf("the jobs wrote %q", got)
		}
	}
	if last := requests[8]; last.GetPriority() != 70 || !slices.Equal(last.GetAfter(), []uint32{7}) || !strings.Contains(b.log(), "A/ROOT logged on as CY") {
		t.Errorf("the last request has lost its terms or its log-on: %v", last)
	}

	progress, err := c.Copy(t.Context(), "B:FILES/copied", []string{filepath.Join(dir, "a/files/big")}, client.CopyOptions{})
	if err != nil || progress.Resumed != 256<<10 {
		t.Errorf("the partial copy gave %d bytes: %v", progress.Resumed, err)
	}
	big := read("a/files/big")
	for name, want := range map[string]string{"queued": big, "staged": big, "copied": big, "after": "first\n"} {
		if read("b/files/"+name) != want {
			t.Errorf("%s arrived changed", name)
		}
	}
	// What was not taken up would be left over, and a lost receipt would bring a file back.
	for _, pattern := range []string{"b/files/.*", "b/state/sycom/*/incoming-*", "b/files/received"} {
		if left, _ := filepath.Glob(filepath.Join(dir, pattern)); len(left) > 0 {
			t.Errorf("B has %s", left)
		}
	}
}

// The key that B remembers for A is the public half of the one that A keeps.
func TestSecondReleasesKnownHostsOpen(t *testing.T) {
	t.Parallel()
	state := filepath.Join(released, "v2/%s/state")
	key, err := seal.LoadKey(fmt.Sprintf(state, "a"))
	succeed(t, err)
	known, err := seal.LoadKnown(fmt.Sprintf(state, "b"), nil)
	succeed(t, err)
	if known.Key("A") != key.Public() {
		t.Errorf("B remembers %v, and A has %v", known.Key("A"), key)
	}
}
