package nsm

import (
	"fmt"
	"runtime"
	"strings"
	"testing"

	"github.com/openbna/bna/internal/testing/testtool"
)

// crowds are commands that fill a table, given a number from 2 up.
var crowds = map[string]func(i int) string{
	"packs": func(i int) string {
		return fmt.Sprintf(`ADD PACK P%d (PATH="/srv/%d", ACCESS=%s);`, i, i, []string{"READWRITE", "EXECUTE"}[i%2])
	},
	"packs of one folder": func(i int) string {
		return fmt.Sprintf(`ADD PACK P%d (PATH="/", ACCESS=%s);`, i, []string{"READWRITE", "EXECUTE"}[i%2])
	},
	"hosts": func(i int) string { return fmt.Sprintf("ADD HOST HOST%d #%d;", i, i) },
	"users": func(i int) string { return fmt.Sprintf("ADD USER H%d/ANN (ALLOW=FILES);", i) },
	"stations": func(i int) string {
		return fmt.Sprintf("ADD STATION S%d TYPE=BDLCDEDICATED; ADD CONNECTION PERMANENT WITH #%[1]d BY S%[1]d;", i)
	},
}

// crowded returns a func that makes one small change to a node with a table of some size.
func crowded(tb testing.TB, entry func(int) string, size int) (change func()) {
	var text strings.Builder
	for i := range size {
		text.WriteString(entry(i + 2))
	}
	n, err := New(Options{HostName: "A"})
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(n.Close)
	if err := n.InitText(tb.Context(), "init", "LOCALIDENTITY = #1;"+text.String()+"ENDINIT"); err != nil {
		tb.Fatal(err)
	}
	turn := 0
	return func() {
		turn++
		if _, err := n.Do(tb.Context(), []string{"DELETE HOST NEW", "ADD HOST NEW #60000"}[turn%2]); err != nil {
			tb.Fatal(err)
		}
	}
}

func BenchmarkOneChange(b *testing.B) {
	for _, name := range sortedKeys(crowds) {
		for _, size := range []int{400, 4000} {
			b.Run(fmt.Sprintf("%s/%d", name, size), func(b *testing.B) {
				change := crowded(b, crowds[name], size)
				b.ReportAllocs()
				for b.Loop() {
					change()
				}
			})
		}
	}
}

// Work is counted in allocations, which a busy machine does not change.
func TestTheWorkOfAChangeGrowsNoFasterThanTheConfiguration(t *testing.T) {
	testtool.NeedSteadyPools(t)
	for name, entry := range crowds {
		small, large := testing.AllocsPerRun(2, crowded(t, entry, 50)), testing.AllocsPerRun(2, crowded(t, entry, 500))
		if large > 12*small {
			t.Errorf("a change makes %.0f allocations beside 50 %s, and %.0f beside 500", small, name, large)
		}
	}
}

// Scripts enter a whole network's hosts a line at a time.
func TestListingAHostCopiesNoMoreOfALongList(t *testing.T) {
	testtool.NeedSteadyPools(t)
	allocated := func(size int) uint64 {
		change := crowded(t, crowds["hosts"], size)
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		for range 100 {
			change()
		}
		runtime.ReadMemStats(&after)
		return (after.TotalAlloc - before.TotalAlloc) / 100
	}
	if small, large := allocated(400), allocated(4000); large > 2*small {
		t.Errorf("a change allocates %d bytes beside 400 hosts, and %d beside 4,000", small, large)
	}
}
