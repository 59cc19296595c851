package service_test

import (
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/feature"
	"github.com/openbna/bna/internal/hostsvc"
	"github.com/openbna/bna/internal/hostsvc/transferqueue"
	"github.com/openbna/bna/internal/hostsvc/transferqueue/network"
	"github.com/openbna/bna/internal/nsm"
	"github.com/openbna/bna/internal/report"
)

var crashSeed = flag.Uint64("crash-seed", 1, "the seed of TestAKillAtEachWrite")

// killer stands for a crash at one step of the spool: from then on nothing reaches the disk.
// What was appended and not yet synced is cut off at random, as by a loss of power.
type killer struct {
	folder string
	random *rand.Rand

	mu    sync.Mutex
	left  int
	sizes map[string]int64
}

func (k *killer) dead() bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.left < 0
}

func (k *killer) intercept(name string) error {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.left--
	path := filepath.Join(k.folder, name)
	if info, err := os.Stat(path); err == nil && strings.HasSuffix(name, ".request") {
		if synced, known := k.sizes[name]; k.left < 0 && known && info.Size() > synced {
			if err := os.Truncate(path, synced+k.random.Int64N(info.Size()-synced+1)); err != nil {
				panic(err)
			}
		}
		k.sizes[name] = info.Size()
	}
	if k.left < 0 {
		return errors.New("killed")
	}
	return nil
}

// openQueue gives a host another queue in place of its own, and returns what closes it.
func (h *host) openQueue(folder string, intercept func(string) error) (closeIt func()) {
	carrier := network.New(network.Options{
		Manager: nsm.Part[*hostsvc.Manager](h.node), Ports: h.node.Ports(), Switchboard: nsm.Part[feature.Switchboard](h.node), Seed: 1,
	})
	q, err := transferqueue.Open(transferqueue.Options{Folder: folder, Config: h.node.Config, Report: report.Discard, Seed: 1, Network: carrier, Intercept: intercept})
	h.must(err)
	h.must(carrier.Follow(q))
	h.queue = q
	q.Begin()
	return func() {
		q.Close()
		carrier.Close()
	}
}

// TestAKillAtEachWrite runs one day's work once for each step at which the spool changes the disk, and
// kills the sender there. Sometimes the receiver goes down with it. A consumer takes each file away as it
// arrives, so a second delivery would show.
func TestAKillAtEachWrite(t *testing.T) {
	step := 0
	for killed := true; killed && !t.Failed(); step++ {
		inWorld(t, func(w *world) { killed = w.killAt(step) })
	}
	if t.Logf("killed at each of %d steps", step-1); step < 40 {
		t.Errorf("it ended at step %d", step-1)
	}
}

func (w *world) killAt(step int) (killed bool) {
	a, b := w.pair("")
	b.start().write("theirs", "T")
	a.write("ours", "O")
	k := &killer{folder: w.TempDir(), random: rand.New(rand.NewPCG(*crashSeed, uint64(step))), left: step, sizes: map[string]int64{}}
	taken := map[string][]string{}
	consume := func() {
		for name, content := range b.files() {
			if strings.HasPrefix(name, "drop/") && !strings.Contains(name, "/.") {
				taken[name] = append(taken[name], content)
				w.must(os.Remove(filepath.Join(b.packDir, name)))
			}
		}
	}

	closeQueue, accepted := a.openQueue(k.folder, k.intercept), map[string]uint32{}
	w.until("the work ends or the sender dies", func() bool { return a.daysWork(accepted) || k.dead() })
	closeQueue()
	consume()
	jobs := uint64(0)
	if k.random.IntN(3) == 0 {
		time.Sleep(time.Second) // a job that is cut short would be reported as interrupted
		jobs = b.jobCounts().Accepted
		b.restart()
	}
	defer a.openQueue(k.folder, nil)()
	w.until("the work ends", func() bool {
		consume()
		return a.daysWork(accepted)
	})
	consume()

	requests, _ := a.queue.List(ann, nil)
	for _, r := range requests {
		if r.GetState() != done {
			w.Errorf("killed at step %d: %v", step, r)
		}
	}
	if got := fmt.Sprint(len(requests), taken, jobs+b.jobCounts().Accepted, b.jobCounts().Kept); got != "4 map[drop/1:[one] drop/2:[two]] 1 0" {
		w.Errorf("killed at step %d: requests, deliveries, jobs accepted and jobs left are %s", step, got)
	}
	a.wrote(ann, accepted["job"], "ran\n")
	a.holds("theirs", "T")
	b.holds("ours", "O")
	return k.dead()
}

// daysWork queues what has not been acknowledged, as a user's script would, and reports whether all has ended.
func (h *host) daysWork(accepted map[string]uint32) bool {
	drop, move, fetch, work := spooling("B:P/drop/1", "one"), copying(":P/ours", "B:P"), copying("B:P/theirs", ":P"), job("echo ran")
	drop.Files = append(drop.Files, spooling("B:P/drop/2", "two").GetFiles()...)
	drop.Key, move.Key, fetch.Key, work.Key = "drop", "move", "fetch", "job"
	drop.NoReplace, move.Remove, fetch.Remove = true, true, true
	for _, order := range []*api.QueueOrder{drop, move, fetch, work} {
		if work.After = []uint32{accepted["drop"]}; accepted[order.GetKey()] == 0 {
			r, err := h.queue.Submit(h.Context(), ann, order, strings.NewReader("onetwo"))
			if err != nil {
				return false
			}
			accepted[order.GetKey()] = r.GetNumber()
		}
	}
	unfinished, _ := h.queue.List(ann, &api.QueueFilter{Unfinished: true})
	return len(unfinished) == 0
}
