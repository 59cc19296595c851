package sim

import (
	"bytes"
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"runtime/pprof"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

var (
	seeds     = flag.Uint64("seeds", 50, "how many seeds to simulate")
	firstSeed = flag.Uint64("seed", 1, "the first seed")
	processes = flag.Int("processes", 0, "share the seeds among so many processes, and go on past one that panics or hangs")
	patience  = flag.Int("patience", 60, "the seconds of real time after which a seed has hung")
	journal   = flag.String("journal", "", "a file for each seed's outcome, which -processes reads")
)

func TestMain(m *testing.M) {
	// A small network leaves much garbage beside a small heap, so collecting seldom saves time.
	if flag.Parse(); *nodes <= 50 {
		debug.SetGCPercent(800)
	}
	m.Run()
}

// batchSize is how many seeds one process is given.
const batchSize = 250

// An outcome is what one seed came to.
type outcome struct {
	Seed   uint64
	Failed bool
	Tally  tally
}

func TestSimulation(t *testing.T) {
	t.Setenv("GODEBUG", "tracebacklabels=1")
	run := runHere
	if *processes > 0 {
		run = runInProcesses
	}
	sum, failed := tally{}, []uint64(nil)
	for _, o := range run(t) {
		for c, n := range o.Tally {
			sum[c] += n
		}
		if o.Failed {
			failed = append(failed, o.Seed)
		}
	}
	t.Log(sum)
	if slices.Sort(failed); len(failed) > 0 {
		t.Errorf("%d seeds failed: %v", len(failed), failed)
	} else if sum[seedsRun] >= 50 && !sum.reachesAll() {
		t.Error("the seeds no longer exercise all that they should")
	}
}

func runHere(t *testing.T) (outcomes []outcome) {
	var record *json.Encoder
	if *journal != "" {
		file, err := os.Create(*journal)
		must(err)
		defer file.Close()
		record = json.NewEncoder(file)
	}
	for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
		o := outcome{Seed: seed, Tally: tally{}}
		// The label names the seed in the traceback of a node that panics.
		pprof.Do(t.Context(), pprof.Labels("seed", fmt.Sprint(seed)), func(context.Context) {
			o.Failed = !t.Run(fmt.Sprint(seed), func(t *testing.T) { simulate(t, seed, newPlan(seed), o.Tally) })
		})
		if outcomes = append(outcomes, o); record != nil {
			must(record.Encode(o))
		}
	}
	return outcomes
}

func runInProcesses(t *testing.T) (outcomes []outcome) {
	var mu sync.Mutex
	var taken atomic.Uint64
	var workers sync.WaitGroup
	for range *processes {
		path := filepath.Join(t.TempDir(), "journal")
		workers.Go(func() {
			for begin := taken.Add(batchSize) - batchSize; begin < *seeds; begin = taken.Add(batchSize) - batchSize {
				for end := min(begin+batchSize, *seeds); begin < end; {
					batch := runBatch(t, path, *firstSeed+begin, end-begin)
					begin += uint64(len(batch))
					mu.Lock()
					outcomes = append(outcomes, batch...)
					mu.Unlock()
				}
			}
		})
	}
	workers.Wait()
	return outcomes
}

// runBatch runs seeds in a process of their own. If that dies, the last outcome is of the seed that it died in.
func runBatch(t *testing.T, path string, first, count uint64) (outcomes []outcome) {
	must(os.WriteFile(path, nil, 0o600))
	output, failure := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^TestSimulation$", "-journal="+path,
		fmt.Sprint("-seed=", first), fmt.Sprint("-seeds=", count), fmt.Sprint("-patience=", *patience)).CombinedOutput()
	text, err := os.ReadFile(path)
	must(err)
	for line := range bytes.Lines(text) {
		var o outcome
		must(json.Unmarshal(line, &o))
		outcomes = append(outcomes, o)
	}
	if done := uint64(len(outcomes)); done < count {
		outcomes = append(outcomes, outcome{Seed: first + done, Failed: true})
	}
	if failure != nil {
		t.Errorf("seeds %d to %d: %v\n%s", first, outcomes[len(outcomes)-1].Seed, failure, output)
	}
	return outcomes
}

// watch ends the process unless stop is called in time, since nothing else ends a
// goroutine that spins or is deadlocked. It must be called outside a bubble.
func watch(seed uint64, p *plan) (stop func()) {
	stopped := make(chan struct{})
	go func() {
		// Counting seconds one by one leaves out any time for which the process is suspended.
		for range *patience {
			select {
			case <-stopped:
				return
			case <-time.After(time.Second):
			}
		}
		debug.SetTraceback("all")
		panic(fmt.Sprintf("hang: seed %d has not ended after %d s of real time:\n%v", seed, *patience, p))
	}()
	return func() { close(stopped) }
}

// must is for what fails only if the simulation itself is wrong.
func must(err error) {
	if err != nil {
		panic(err)
	}
}
