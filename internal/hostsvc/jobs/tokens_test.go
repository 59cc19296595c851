package jobs

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/openbna/bna/api/hostpb"
	"github.com/openbna/bna/internal/files/fault"
)

func TestAJobWithATokenIsAcceptedOnce(t *testing.T) {
	folder := t.TempDir()
	var h host
	restart := func() {
		if h.Spool != nil {
			h.Close()
		}
		h = newHost(t, folder, DefaultLimits(), "")
		h.Close() // so that no job starts
	}
	send := func(usercode, token string) uint32 {
		requests := images("true")
		requests[1].Token = token
		job, _, err := h.ask(usercode, requests...)
		must(t, err)
		return job.GetNumber()
	}
	remove := func(number uint32, token string) error {
		_, _, err := h.ask("ANN", &hostpb.JobRequest{Kind: &hostpb.JobRequest_Remove{Remove: number}, Token: token})
		return err
	}
	restart()
	first := send("ANN", "T")
	if plain := send("ANN", ""); send("BOB", "T") == first || send("ANN", "") == plain {
		t.Error("another user's job, or one without a token, was taken for a repeat")
	}
	for _, meanwhile := range []func(){func() {}, restart, func() { must(t, remove(first, "")) }, restart} {
		meanwhile()
		if accepted := h.Counts().Accepted; send("ANN", "T") != first || h.Counts().Accepted != accepted {
			t.Fatal("a repeat was accepted as a new job")
		}
	}

	send("ANN", "U")
	must(t, remove(0, "U"))
	if err := remove(0, "U"); fault.Code(err) != fault.NotFound || len(h.tokens.numbers) != 2 {
		t.Errorf("after its sender removed a job there are %d tokens, and %v", len(h.tokens.numbers), err)
	}
}

func TestANewerListOfRemovedJobsIsLeftAsItIs(t *testing.T) {
	const newer = `{"version":2,"tickets":{}}`
	path := filepath.Join(t.TempDir(), removedFile)
	must(t, os.WriteFile(path, []byte(newer), 0o600))
	h := newHost(t, filepath.Dir(path), DefaultLimits(), "")
	h.Close() // so that no job starts
	requests := images("true")
	requests[1].Token = "T"
	job, _, err := h.ask("ANN", requests...)
	must(t, err)
	_, _, err = h.ask("ANN", &hostpb.JobRequest{Kind: &hostpb.JobRequest_Remove{Remove: job.GetNumber()}})
	must(t, err)
	if kept, err := os.ReadFile(path); string(kept) != newer {
		t.Errorf("the list is now %q: %v", kept, err)
	}
}
