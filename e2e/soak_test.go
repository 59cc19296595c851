package e2e

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"regexp"
	"slices"
	"strconv"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/openbna/bna/internal/testing/testnet"
)

var soak = flag.Duration("soak", 0, "run TestSoak for this long")

// soakHosts are those that keep running.
var soakHosts = []string{"A", "B", "E"}

// soakGauges are what must stay flat, each with the growth that is taken for noise.
var soakGauges = []struct {
	metric      string
	unit, slack float64
}{
	{"process_resident_memory_bytes", 1 << 20, 8},
	{"go_memstats_next_gc_bytes", 1 << 20, 8}, // about twice the live heap
	{"go_goroutines", 1, 10},
	{"process_open_fds", 1, 5},
}

// soakCounts follow the work in progress, and must be no higher than at first once it has ended.
var soakCounts = []string{"go_goroutines", "process_open_fds"}

// TestSoak runs mixed traffic from A to E while C and D, the two relays between B
// and E, are killed, frozen and impaired. A, B and E are never restarted.
func TestSoak(t *testing.T) {
	if *soak == 0 {
		t.Skip("give -soak 10m")
	}
	nodes := startNetwork(t, testnet.Link{"A", "B"},
		testnet.Link{"B", "C"}, testnet.Link{"C", "E"}, testnet.Link{"B", "D"}, testnet.Link{"D", "E"})
	ctx, cancel := context.WithTimeout(t.Context(), *soak)
	var work sync.WaitGroup
	defer work.Wait()
	defer cancel()
	operations := soakOperations(t, nodes)
	for name, operation := range operations {
		// Each client makes its lasting connections.
		if err := operation.try(t.Context(), 0); err != nil {
			t.Fatalf("%s: %v", name, err)
		}
	}
	long := &flow{size: 20000, pause: 5 * time.Millisecond}
	finish := long.start(t, "LONG", nodes["A"], nodes["E"], "E")
	resting := map[string]float64{}
	for _, host := range soakHosts {
		for _, metric := range soakCounts {
			resting[host+metric] = nodes[host].gauge(metric)
		}
	}
	for name, operation := range operations {
		work.Go(func() {
			count := 0
			for ; ctx.Err() == nil; count++ {
				if err := operation.try(t.Context(), count+1); err != nil {
					t.Errorf("%s: %v", name, err)
					cancel()
				}
				time.Sleep(200 * time.Millisecond)
			}
			t.Logf("%d %s", count, name)
		})
	}

	samples := map[string][]float64{}
	random, faults := rand.New(rand.NewPCG(1, 1)), 0
	for ; ctx.Err() == nil; faults++ {
		disturb(nodes, random)
		for _, host := range soakHosts {
			for _, gauge := range soakGauges {
				samples[host+gauge.metric] = append(samples[host+gauge.metric], nodes[host].gauge(gauge.metric)/gauge.unit)
			}
		}
	}
	finish()
	work.Wait()
	t.Logf("%d faults; one dialog carried %d messages through them all", faults, long.received.Load())

	// The first quarter is left for pools and the log to fill.
	for _, host := range soakHosts {
		for _, gauge := range soakGauges {
			all := samples[host+gauge.metric]
			early, late := median(all[len(all)/4:len(all)/2]), median(all[len(all)*3/4:])
			t.Logf("%s %s: %.0f, then %.0f", host, gauge.metric, early, late)
			if late > early+gauge.slack {
				t.Errorf("%s's %s grew", host, gauge.metric)
			}
		}
		for _, metric := range soakCounts {
			first, last := resting[host+metric], 0.0
			testnet.Await(t, fmt.Sprintf("%s's %s to return to %.0f", host, metric, first), func() bool {
				last = nodes[host].gauge(metric)
				return last <= first
			})
			t.Logf("%s %s at rest: %.0f, then %.0f", host, metric, first, last)
		}
	}
}

func (n *node) gauge(metric string) float64 {
	n.t.Helper()
	_, page := httpGet(n.t, n.http+"/metrics")
	value, err := strconv.ParseFloat(regexp.MustCompile(`(?m)^` + metric + ` (.*)$`).FindStringSubmatch(page)[1], 64)
	if err != nil {
		n.t.Fatal(err)
	}
	return value
}

// disturb applies one fault to a relay for a few seconds, and then undoes it.
func disturb(nodes map[string]*node, random *rand.Rand) {
	name := []string{"C", "D"}[random.IntN(2)]
	relay, station := nodes[name], "MODIFY STATION "+name+"TOE "
	hold := func() { time.Sleep(time.Second + time.Duration(random.Int64N(int64(3*time.Second)))) }
	switch kind := random.IntN(6); kind {
	case 0, 1:
		relay.signal([]os.Signal{syscall.SIGKILL, syscall.SIGTERM}[kind])
		<-relay.exited
		hold()
		relay.start()
	case 2:
		relay.signal(syscall.SIGSTOP)
		hold()
		relay.signal(syscall.SIGCONT)
	default:
		relay.ctl(station + []string{"LOSS=1", "LOSS=0.05 DELAY=5ms", "ERRORRATE=1e-6"}[kind-3])
		hold()
		relay.ctl(station + "LOSS=0 DELAY=0 ERRORRATE=0")
	}
	relay.awaitHosts(len(nodes) - 1)
	time.Sleep(time.Second)
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }
