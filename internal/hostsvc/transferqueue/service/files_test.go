package service_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/hostsvc/transferqueue"
	"github.com/openbna/bna/internal/line/memnet"
)

const slowLine = "SPEED=1000000 PACE=TRUE"

func TestWorkWaitsForItsHostAndOutlastsTheDaemon(t *testing.T) {
	inWorld(t, func(w *world) {
		a, b := w.pair("")
		a.write("ref", "old")
		b.write("theirs/x", "X")
		b.write("theirs/deep/y", "Y")
		b.write("folder/keep", "K")
		numbers := []uint32{
			a.put("B:P/new/spooled", "S"), a.put("B:P/empty", ""),
			a.submit(ann, copying(":P/ref", "B:P"), ""), a.submit(ann, copying(":P/ref", "B:P/folder"), ""),
			a.submit(ann, copying("B:P/theirs", ":P/"), ""), a.submit(ann, copying("B:P/theirs/=", ":P/as/="), ""),
			a.submit(ann, copying("B:P/theirs/x", ":P/one"), ""),
		}
		a.write("ref", "read when its turn comes")
		time.Sleep(time.Minute)
		a.is(1, waiting, "no host B is known yet")
		a.restart()
		b.start()
		begun := time.Now()
		for _, number := range numbers {
			a.ends(number, done, "")
		}
		if took := time.Since(begun); took > 10*time.Second {
			t.Errorf("the work took %v once its host was back", took)
		}
		const ref = "read when its turn comes"
		a.holds("ref", ref, "theirs/x", "X", "theirs/deep/y", "Y", "as/x", "X", "as/deep/y", "Y", "one", "X")
		b.holds("theirs/x", "X", "theirs/deep/y", "Y", "folder/keep", "K", "folder/ref", ref, "ref", ref, "new/spooled", "S", "empty", "")
	})
}

func TestListsAndSkip(t *testing.T) {
	for _, way := range [][2]string{{"", "B"}, {"B", ""}} {
		inWorld(t, func(w *world) {
			a, b := w.pair("")
			from, to := a, b.start()
			if way[0] != "" {
				from, to = to, from
			}
			for _, name := range []string{"f/1", "f/2", "f/3", "two words"} {
				from.write(name, name)
			}
			from.write("list", "f/1 % skipped\r\n\r\nf/2 second\r\n\"two words\"\r\nf/= all/=\r\n")
			list, family := copying(way[0]+":P/list", way[1]+":P/l"), copying(way[0]+":P/f/=", way[1]+":P/g/=")
			list.Files[0].List, list.Skip, family.Skip = true, 1, 2
			a.ends(a.submit(ann, list, ""), done, "")
			a.ends(a.submit(ann, family, ""), done, "")
			to.holds("l/second", "f/2", "l/two words", "two words", "l/all/1", "f/1", "l/all/2", "f/2", "l/all/3", "f/3", "g/3", "f/3")
			if r := a.request(1); r.GetFiles() != 5 || r.GetBytesDone() != 21 {
				t.Errorf("the list had %d files and %d bytes", r.GetFiles(), r.GetBytesDone())
			}
		})
	}
}

// A shell makes such a file from "x >= 1".
func TestAFileNamedAsAFamilyIsRefused(t *testing.T) {
	inWorld(t, func(w *world) {
		a, b := w.pair("")
		for _, h := range []*host{a, b.start()} {
			h.write("f/=", "=")
			h.write("f/x", "x")
		}
		const words = `"P/f/=" cannot be queued`
		_, err := a.queue.Submit(w.Context(), ann, copying(":P/f", "B:P/g"), nil)
		if w.refused(err, words); w.Failed() {
			return // the fetch would list its folder 50,000 times
		}
		a.ends(a.submit(ann, copying("B:P/f", ":P/g"), ""), held, words)
	})
}

func TestALastingFailureIsHeldUntilRetried(t *testing.T) {
	inWorld(t, func(w *world) {
		a, b := w.pair("")
		b.start().write("f/1", "theirs")
		a.write("f/1", "ours")
		a.write("f/2", "2")
		order := copying(":P/f", "B:P")
		order.NoReplace, order.Remove = true, true
		n := a.submit(ann, order, "")
		a.ends(n, held, "B:P/f/1: it exists")
		a.holds("f/1", "ours")
		b.holds("f/1", "theirs", "f/2", "2")

		w.must(os.Remove(filepath.Join(b.packDir, "f/1")))
		a.restart()
		time.Sleep(time.Minute)
		a.is(n, held, "B:P/f/1: it exists")
		if log := a.do("LOG"); !strings.Contains(log, "request 1 of ANN is held: B:P/f/1") {
			t.Errorf("the log lacks the held request:\n%s", log)
		}
		a.retry(n)
		a.ends(n, done, "")
		a.holds()
		b.holds("f/1", "ours", "f/2", "2")

		a.ends(a.put("B:NONE/x", "x"), held, "has no pack NONE")
		a.ends(a.submit(ann, copying("B:P/absent", ":P"), ""), held, "B:P/absent: no such file")
		b.do("DELETE USER A/ANN")
		a.ends(a.put("B:P/x", "x"), held, "does not list the user A/ANN")
	})
}

func TestACopyThatIsDeletedWhileItsRenameIsRefusedGoesAgain(t *testing.T) {
	inWorld(t, func(w *world) {
		w.lines.SetBoth("a", "b", memnet.Faults{Latency: 100 * time.Millisecond})
		a, b := w.pair("")
		b.start()
		order := spooling("B:P/x", "ours")
		order.NoReplace = true
		n := a.submit(ann, order, "ours")
		var staged []string
		w.until("the copy is staged", func() bool {
			staged, _ = filepath.Glob(filepath.Join(b.packDir, transferqueue.StagePrefix+"*-0"))
			return len(staged) > 0
		})
		b.write("x", "theirs")
		a.ends(n, held, "B:P/x: it exists")
		a.retry(n)
		a.ends(n, held, "B:P/x: it exists")

		w.must(os.Remove(staged[0]))
		w.must(os.Remove(filepath.Join(b.packDir, "x")))
		a.restart()
		a.retry(n)
		a.ends(n, done, "")
		b.holds("x", "ours")
	})
}

func TestAPassingFailureIsRetriedWithGrowingPauses(t *testing.T) {
	inWorld(t, func(w *world) {
		a, b := w.pair("")
		b.start().write("x", "old")
		b.do("MODIFY PACK P (QUOTA=100000)")
		content := noise(200_000, 1)
		n := a.put("B:P/x", content)
		time.Sleep(300 * time.Second)
		if r := a.request(n); r.GetState() != waiting || r.GetFailures() != 9 || !strings.Contains(r.GetReason(), "B:P/x") {
			t.Errorf("after 300 s, pauses from 1 s that double have had 9 failures; got %v", r)
		}
		if b.files()["x"] != "old" {
			t.Error("a failed copy touched the old target")
		}
		b.do("MODIFY PACK P (QUOTA=1000000)")
		a.ends(n, done, "")
		b.holds("x", content)
	})
}

func TestASourceThatIsItsTargetIsNeverRemoved(t *testing.T) {
	inWorld(t, func(w *world) {
		a, b := w.pair("")
		b.start().do(fmt.Sprintf("ADD PACK SHARED (PATH=%q, ACCESS=READWRITE)", a.packDir))
		a.do(fmt.Sprintf("ADD PACK TWIN (PATH=%q, ACCESS=READWRITE)", a.packDir))
		a.write("d/x", "only copy")
		w.must(os.Symlink("d", filepath.Join(a.packDir, "link")))
		for _, target := range []string{":TWIN/d/x", "B:SHARED/d/x", ":P/link/x", ":P/d"} {
			order := copying(":P/d/x", target)
			order.Remove = true
			a.ends(a.submit(ann, order, ""), done, "it may be the same file")
			a.holds("d/x", "only copy", "link", "")
		}
		_, err := a.queue.Submit(t.Context(), ann, copying(":p/d//x", "A:P/d/"), nil)
		w.refused(err, "onto itself")
	})
}

func TestASourceThatChangesIsNotLost(t *testing.T) {
	inWorld(t, func(w *world) {
		a, b := w.pair(slowLine)
		a.write("x", noise(100_000, 1))
		order := copying(":P/x", "B:P")
		order.Remove = true
		n := a.submit(ann, order, "")
		b.start()
		w.until("the copy has begun", func() bool { return a.request(n).GetBytesDone() > 0 })
		a.write("x", "newer")
		time.Sleep(time.Minute)
		if a.files()["x"] != "newer" && b.files()["x"] != "newer" {
			t.Errorf("the newer content is nowhere: %v", a.request(n))
		}
	})
}

func (h *host) bytesSent() uint64 {
	response, err := h.node.Do(h.Context(), "STATION ATOB")
	h.must(err)
	return response.GetStations().GetStations()[0].GetCounts().GetBytesSent()
}

func TestItResumesWithinAFile(t *testing.T) {
	inWorld(t, func(w *world) {
		a, b := w.pair(slowLine)
		content := noise(2_000_000, 1)
		n := a.put("B:P/big", content)
		b.start()
		w.until("most has arrived", func() bool { return a.request(n).GetBytesDone() > 1_500_000 })
		b.restart()
		a.restart()
		a.ends(n, done, "")
		if sent := a.bytesSent(); sent > 700_000 {
			t.Errorf("%d bytes were sent after the restart", sent)
		}
		b.holds("big", content)
	})
}

func TestAbortLeavesNothingBehind(t *testing.T) {
	inWorld(t, func(w *world) {
		a, b := w.pair(slowLine)
		b.start().write("big", "old")
		n, other := a.put("B:P/big", noise(2_000_000, 1)), a.put("B:P/other", "O")
		w.until("it has begun", func() bool { return a.request(n).GetBytesDone() > 100_000 })
		_, err := a.queue.Abort(ann, n)
		w.must(err)
		a.ends(other, done, "")
		w.until("it is withdrawn", func() bool { return a.request(n).GetReason() == "by ANN" })
		b.holds("big", "old", "other", "O")
	})
}

func TestRequestsForOneTargetKeepTheirOrder(t *testing.T) {
	inWorld(t, func(w *world) {
		a, b := w.pair("")
		a.put("B:P/x", noise(300_000, 1))
		a.put("B:P/x", "second")
		last := a.put("B:P/x", "third")
		b.start()
		a.ends(last, done, "")
		a.is(1, done, "")
		b.holds("x", "third")
	})
}

func TestALargeFileYieldsToOthers(t *testing.T) {
	inWorld(t, func(w *world) {
		a, b := w.pair("SPEED=100000 PACE=TRUE")
		b.start()
		content := noise(1_500_000, 1)
		big := a.put("B:P/big", content)
		w.until("it has begun", func() bool { return a.request(big).GetBytesDone() > 0 })
		urgent := spooling("B:P/urgent", "U")
		urgent.Priority = 60
		for _, n := range []uint32{a.submit(ann, urgent, "U"), a.submit(bob, spooling("B:P/bob", "B"), "B")} {
			a.ends(n, done, "")
		}
		if a.request(big).GetState() == api.QueueState_QUEUE_STATE_DONE {
			t.Error("they waited for the whole of the large file")
		}
		a.ends(big, done, "")
		b.holds("big", content, "urgent", "U", "bob", "B")
	})
}

func TestLeavingTheNetworkDoesNotWaitForTheQueue(t *testing.T) {
	inWorld(t, func(w *world) {
		a, b := w.pair(slowLine)
		b.start()
		n := a.put("B:P/big", noise(3_000_000, 1))
		w.until("it has begun", func() bool { return a.request(n).GetBytesDone() > 0 })
		a.do("NET-")
		w.until("it has left", func() bool { return a.node.Phase() == api.Phase_PHASE_ISOLATED })
		a.is(n, waiting, "")
		a.restart()
		a.ends(n, done, "")
	})
}
