package transferqueue

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/files/fault"
)

var ann, bob = caller.Identity{Usercode: "ANN"}, caller.Identity{Usercode: "BOB"}

// rig is a queue whose carrier takes a second for each file, once it is up.
type rig struct {
	*Queue
	t      *testing.T
	config *config.Node
	folder string
	up     chan struct{}

	mu             sync.Mutex
	sent, warnings []string
}

func withRig(t *testing.T, test func(*rig)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		g := &rig{t: t, config: config.New("A"), folder: t.TempDir(), up: make(chan struct{})}
		g.restart()
		defer func() { g.Close() }()
		test(g)
	})
}

func (g *rig) must(err error) {
	g.t.Helper()
	if err != nil {
		g.t.Fatal(err)
	}
}

func (g *rig) restart() {
	if g.Queue != nil {
		g.Close()
	}
	var err error
	g.Queue, err = Open(Options{Folder: g.folder, Config: func() *config.Node { return g.config }, Network: line{g}, Report: func(r *api.Report) {
		if r.GetKind() == api.ReportKind_REPORT_KIND_WARNING {
			g.warnings = append(g.warnings, r.GetText())
		}
	}})
	g.must(err)
	g.Begin()
}

type line struct{ *rig }

func (w line) Connect(ctx context.Context, _ Route, _ func(string)) (Link, error) {
	select {
	case <-w.up:
		return w, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (line) GroupSize() int { return 2 }
func (line) Close()         {}

func (w line) Carry(_ context.Context, turn *Turn) error {
	for _, item := range turn.Items {
		time.Sleep(time.Second)
		if name := filepath.Base(item.File.GetTarget()); name == "bad" {
			item.Fail(errors.New("no"))
		} else {
			w.mu.Lock()
			w.sent = append(w.sent, name)
			w.mu.Unlock()
			item.Done("")
		}
		if err := turn.Commit(); err != nil || turn.Over() {
			return err
		}
	}
	return nil
}

// files returns an order with a file of one byte for each name.
func files(names string) *api.QueueOrder {
	order := &api.QueueOrder{ToHost: "B", Spooled: true}
	for name := range strings.FieldsSeq(names) {
		order.Files = append(order.Files, &api.QueueFile{Source: name, Target: "P", Size: 1})
	}
	return order
}

func (g *rig) try(id caller.Identity, order *api.QueueOrder) (uint32, error) {
	r, err := g.Submit(g.t.Context(), id, order, strings.NewReader(strings.Repeat("x", int(dataSize(order.GetFiles())))))
	return r.GetNumber(), err
}

func (g *rig) add(id caller.Identity, order *api.QueueOrder) uint32 {
	g.t.Helper()
	number, err := g.try(id, order)
	g.must(err)
	return number
}

func (g *rig) hasSent(want string) {
	g.t.Helper()
	time.Sleep(time.Minute)
	g.mu.Lock()
	defer g.mu.Unlock()
	if got := strings.Join(g.sent, " "); got != want {
		g.t.Errorf("sent %q, want %q", got, want)
	}
}

// shows checks the numbers and states of all requests.
func (g *rig) shows(want string) {
	g.t.Helper()
	synctest.Wait()
	list, err := g.List(caller.System(), &api.QueueFilter{All: true})
	var got []string
	for _, r := range list {
		got = append(got, fmt.Sprint(r.GetNumber(), strings.TrimPrefix(r.GetState().String(), "QUEUE_STATE")))
	}
	if g.must(err); strings.Join(got, " ") != want {
		g.t.Errorf("the queue has %q, want %q", got, want)
	}
}

func (g *rig) refused(err error, words string) {
	g.t.Helper()
	if err == nil || !strings.Contains(err.Error(), words) {
		g.t.Errorf("got %v, want an error with %q", err, words)
	}
}

func (g *rig) done(_ *api.QueueRequest, err error) {
	g.t.Helper()
	g.must(err)
}

func TestUsersTakeTurnsAndPrioritiesOrderTheirOwn(t *testing.T) {
	withRig(t, func(g *rig) {
		g.add(ann, files("a1 a2 a3 a4 a5 a6 a7"))
		close(g.up)
		time.Sleep(2500 * time.Millisecond)
		g.add(bob, files("b1"))
		urgent := files("u1 u2 u3")
		urgent.Priority = 99
		g.add(bob, urgent)
		g.hasSent("a1 a2 a3 u1 u2 a4 a5 u3 a6 a7 b1")
	})
}

func TestADeadlineHoldsARequestUntilItIsRetried(t *testing.T) {
	withRig(t, func(g *rig) {
		order := files("late")
		order.Deadline = timestamppb.New(time.Now().Add(time.Hour))
		g.add(ann, order)
		g.restart()
		time.Sleep(time.Hour - time.Second)
		g.shows("1_WAITING")
		time.Sleep(time.Second)
		g.shows("1_HELD")
		close(g.up)
		g.hasSent("")
		g.done(g.Retry(ann, 1, nil))
		g.hasSent("late")
	})
}

func TestWhatComesAfterAFailureIsHeld(t *testing.T) {
	withRig(t, func(g *rig) {
		close(g.up)
		after := files("after")
		after.After = []uint32{g.add(ann, files("bad good"))}
		g.add(ann, after)
		_, err := g.try(bob, after)
		g.refused(err, "you have no request 1")
		g.hasSent("good")
		g.shows("1_HELD 2_WAITING")
		g.done(g.Abort(ann, 1))
		_, err = g.Forget(ann, 1)
		g.refused(err, "another request is held for request 1")
		time.Sleep(2 * HistoryAge)
		g.restart()
		g.shows("1_ABORTED 2_HELD")
		g.done(g.Retry(ann, 2, nil))
		g.hasSent("good after")
	})
}

func TestAWaitEndsBehindAHeldRequest(t *testing.T) {
	withRig(t, func(g *rig) {
		last := g.add(ann, files("bad"))
		for _, name := range []string{"second", "third"} {
			order := files(name)
			order.After = []uint32{last}
			last = g.add(ann, order)
		}
		time.AfterFunc(time.Second, func() { close(g.up) })
		for _, when := range []string{"before", "after"} {
			ctx, cancel := context.WithTimeout(g.t.Context(), time.Hour)
			var reasons []string
			err := g.Wait(ctx, ann, &api.QueueFilter{Numbers: []uint32{2, 3}}, func(r *api.QueueRequest) error {
				reasons = append(reasons, r.GetReason())
				return nil
			})
			const want = "it comes after request 1, which is held"
			if cancel(); err != nil || !slices.Equal(reasons, []string{want, want}) {
				t.Errorf("a wait begun %s the hold gave %q, %v", when, reasons, err)
			}
		}
		g.shows("1_HELD 2_WAITING 3_WAITING")
	})
}

func TestLimitsAndHistory(t *testing.T) {
	withRig(t, func(g *rig) {
		config.SetEntry(g.config, config.AgentOf(ann), Allowance{MaxRequests: 2, Quota: 1 << 20})
		big := files("big")
		big.Files[0].Size = 1 << 20
		g.add(ann, files("1"))
		_, err := g.try(ann, big)
		g.refused(err, "ANN would pass the limit of 1 MiB")
		g.add(ann, files("2"))
		_, err = g.try(ann, files("3"))
		g.refused(err, "ANN is at the limit of 2 requests")
		g.add(bob, big)

		close(g.up)
		g.hasSent("1 2 big")
		g.restart()
		g.done(g.Replay(t.Context(), ann, 1, nil)) // request 2 makes way for it
		g.hasSent("1 2 big 1")
		g.shows("1_DONE 3_DONE 4_DONE")
		time.Sleep(HistoryAge)
		g.shows("")
		if left, _ := filepath.Glob(g.folder + "/[0-9]*"); len(left) > 0 || g.total != (usage{}) || len(g.accounts) > 0 {
			t.Errorf("an empty queue has the files %s, and is charged %+v", left, g.total)
		}
		g.restart()
		if number := g.add(ann, files("5")); number != 5 {
			t.Errorf("the next number is %d", number)
		}
	})
}

func TestHistoryIsForgottenOnlyIfThatMakesRoom(t *testing.T) {
	withRig(t, func(g *rig) {
		config.SetEntry(g.config, config.AgentOf(ann), Allowance{Quota: 10})
		sized := func(name string, size int64) *api.QueueOrder {
			order := files(name)
			order.Key, order.Files[0].Size = name, size
			return order
		}
		close(g.up)
		g.add(ann, sized("empty", 0))
		g.add(ann, sized("sent", 2))
		g.add(ann, sized("bad", 6))
		g.hasSent("empty sent")

		_, err := g.try(ann, sized("large", 5))
		g.refused(err, "would pass the limit of 10 bytes")
		g.shows("1_DONE 2_DONE 3_HELD")

		g.add(ann, sized("fits", 4)) // request 1 takes no space, so it stays, and its key with it
		g.add(ann, sized("empty", 0))
		g.hasSent("empty sent fits")
		g.shows("1_DONE 3_HELD 4_DONE")
	})
}

func TestBadOrdersLeaveNothing(t *testing.T) {
	withRig(t, func(g *rig) {
		for words, spoil := range map[string]func(*api.QueueOrder){
			"is not a host name":         func(o *api.QueueOrder) { o.ToHost = strings.Repeat("B", 18) },
			"cannot contain ..":          func(o *api.QueueOrder) { o.Files[0].Target = "P/../x" },
			"is not a title":             func(o *api.QueueOrder) { o.Files[0].Target = "" },
			"must be UTF-8":              func(o *api.QueueOrder) { o.Files[0].Source = "\xff" },
			"would both become P/y":      func(o *api.QueueOrder) { o.Files[0].Source = "other/y" },
			"needs a valid size":         func(o *api.QueueOrder) { o.Files[0].Size = -1 },
			"y ended before its 9 bytes": func(o *api.QueueOrder) { o.Files[1].Size = 9 },
			"there is more data":         func(o *api.QueueOrder) { o.Files[1].Size = 0 },
			"a priority is from 1 to 99": func(o *api.QueueOrder) { o.Priority = 100 },
			"not in the future":          func(o *api.QueueOrder) { o.Deadline = timestamppb.Now() },
			"nothing to copy":            func(o *api.QueueOrder) { o.Files = nil },
			"a job has no files":         func(o *api.QueueOrder) { o.Job = new(api.QueueJob) },
		} {
			order := files("x y")
			order.Key = "key"
			spoil(order)
			_, err := g.Submit(t.Context(), ann, order, strings.NewReader("xy"))
			g.refused(err, words)
		}
		if left, _ := os.ReadDir(g.folder); len(left) > 0 || g.total != (usage{}) {
			t.Errorf("they left %v, and a charge of %+v", left, g.total)
		}
	})
}

func TestAFullDiskStopsTheWorkUntilItIsMended(t *testing.T) {
	withRig(t, func(g *rig) {
		g.add(ann, files("1"))
		g.store.Intercept = func(string) error { return fault.New(fault.Full, "the disk is full") }
		_, err := g.Abort(ann, 1)
		g.refused(err, "the disk is full")
		g.shows("1_WAITING")
		g.store.Intercept = nil
		g.done(g.Abort(ann, 1))
		g.restart()
		g.shows("1_ABORTED")
	})
}

func TestADamagedRecordIsReportedAndLeftAlone(t *testing.T) {
	for words, spoil := range map[string]func(string) string{
		"it has version 2":  func(s string) string { return strings.Replace(s, `"version":1`, `"version":2`, 1) },
		"line 2 is damaged": func(s string) string { return s[:len(s)-9] },
		"it is empty":       func(string) string { return "" },
	} {
		withRig(t, func(g *rig) {
			after := files("after")
			after.After = []uint32{g.add(ann, files("1"))}
			g.add(ann, after)
			path := g.store.Path(1, recordSuffix)
			record, err := os.ReadFile(path)
			g.must(errors.Join(err, os.WriteFile(path, []byte(spoil(string(record))), 0o600)))
			g.restart()
			g.shows("2_HELD")
			if len(g.warnings) != 1 || !strings.Contains(g.warnings[0], words) || g.Counts().Unreadable != 1 {
				t.Errorf("the warnings are %q, want %q", g.warnings, words)
			}
			g.must(os.WriteFile(path, record, 0o600))
			g.restart()
			close(g.up)
			g.hasSent("1 after")
		})
	}
}

func TestAChangeAfterATornLineIsKept(t *testing.T) {
	withRig(t, func(g *rig) {
		g.add(ann, files("1"))
		g.must(g.store.Append(1, recordSuffix, []byte(`{"at":`)))
		g.restart()
		g.done(g.Abort(ann, 1))
		g.restart()
		g.shows("1_ABORTED")
	})
}

func TestRetriesDoNotGrowARecord(t *testing.T) {
	withRig(t, func(g *rig) {
		close(g.up)
		g.add(ann, files("good bad"))
		for range 60 {
			time.Sleep(5 * time.Second)
			g.done(g.Retry(ann, 1, nil))
		}
		g.hasSent("good")
		if record, _ := os.ReadFile(g.store.Path(1, recordSuffix)); strings.Count(string(record), "\n") > 80 {
			t.Errorf("the record has %d lines", strings.Count(string(record), "\n"))
		}
		g.restart()
		g.shows("1_HELD")
	})
}

func FuzzRecord(f *testing.F) {
	order := files("x y")
	f.Add(encodeLines(&header{Version: formatVersion, Given: 2, Order: order}, &change{Files: order.GetFiles()},
		&change{Steps: map[int]step{1: {Note: "n", Failure: "f"}}}, &change{Aborted: "ANN"}))
	f.Fuzz(func(t *testing.T, data []byte) {
		r, err := decodeRecord(1, data)
		if err != nil {
			return
		}
		again, err := decodeRecord(1, encodeLines(&r.header, r.summaryLocked()))
		if err != nil || again.open != r.open || again.stuck != r.stuck || again.noted != r.noted {
			t.Errorf("its summary reads back as %+v, and %v", again, err)
		}
	})
}

// BenchmarkOpen reads a spool of 10,000 waiting requests.
func BenchmarkOpen(b *testing.B) {
	folder, order := b.TempDir(), files("x")
	record := encodeLines(&header{Version: formatVersion, Usercode: "ANN", Given: 1, Order: &api.QueueOrder{ToHost: "B", Spooled: true}}, &change{Files: order.GetFiles()})
	for number := 1; number <= 10_000; number++ {
		name := filepath.Join(folder, fmt.Sprint(number))
		if err := errors.Join(os.WriteFile(name+string(recordSuffix), record, 0o600), os.WriteFile(name+string(dataSuffix(0)), []byte("x"), 0o600)); err != nil {
			b.Fatal(err)
		}
	}
	cfg := config.New("A")
	for b.Loop() {
		q, err := Open(Options{Folder: folder, Config: func() *config.Node { return cfg }})
		if err != nil || len(q.requests) != 10_000 {
			b.Fatal(err)
		}
		q.Close()
	}
}
