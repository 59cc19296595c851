package queue

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/openbna/bna/internal/wire"
	"github.com/openbna/bna/internal/wire/buffer"
)

const self, neighbor, stranger = 1, 2, 3

type fixture struct {
	*Neighbor
	outlet  *Outlet
	dropped map[Drop]int
}

func link(speed uint64) Link {
	return Link{Station: fmt.Sprint(speed), Neighbor: neighbor, Speed: speed, Efficiency: 95}
}

func newFixture(segmentSize int, speed uint64) *fixture {
	f := &fixture{dropped: map[Drop]int{}}
	f.Neighbor = NewNeighbor(Options{
		Self: self, Neighbor: neighbor, SegmentSize: segmentSize,
		Dropped: func(_ wire.RouterFrame, why Drop) { f.dropped[why]++ },
	})
	f.outlet = f.Attach(link(speed), func() {})
	return f
}

func segment(origin wire.NodeAddress, subport byte, sequence, size int) *buffer.Buffer {
	b := buffer.Get(size)
	frame := b.Extend(size)
	clear(frame)
	wire.PutRouterHeader(frame, wire.RouterInformation, neighbor, origin)
	frame[6], frame[12], frame[13], frame[14], frame[19] = 0x10, byte(sequence>>16), byte(sequence>>8), byte(sequence), subport
	return b
}

// send pushes full segments numbered first to last.
func (f *fixture) send(origin wire.NodeAddress, subport byte, first, last int) {
	for sequence := first; sequence <= last; sequence++ {
		f.Push([]*buffer.Buffer{segment(origin, subport, sequence, f.options.SegmentSize)})
	}
}

// take names up to n frames: a segment as subport.sequence.
func take(o *Outlet, n int) []string {
	batch := make([]*buffer.Buffer, n)
	var names []string
	for _, b := range batch[:o.Take(batch, 1<<30)] {
		frame := wire.RouterFrame(b.Bytes())
		if sequence, ok := frame.Segment(); ok {
			names = append(names, fmt.Sprintf("%d.%d", frame[19], sequence))
		} else {
			unit, _ := wire.ParseRouterControl(frame.Body())
			names = append(names, unit.String())
		}
		b.Release()
	}
	return names
}

func expect(t *testing.T, o *Outlet, n int, want ...string) {
	t.Helper()
	if got := take(o, n); !slices.Equal(got, want) {
		t.Fatalf("took %q, want %q", got, want)
	}
}

func narrative() []*buffer.Buffer {
	return []*buffer.Buffer{ControlFrame(neighbor, stranger, wire.Narrative{Text: "A"})}
}

func TestLanesAreServedInOrder(t *testing.T) {
	f := newFixture(256, 9600)
	f.send(self, 1, 1, 1)
	f.Push(narrative())
	f.Advertise([]wire.NetChangeEntry{{Node: 7, Reachable: true}, {Node: 8, Reachable: true}})
	f.Advertise([]wire.NetChangeEntry{{Node: 7}})
	change := wire.LinkChange{Cause: wire.TopologicalChange, MaxHopCount: 1, MaxResistance: 1}
	f.ChangeLink(change)
	change.Resistance = 5
	f.ChangeLink(change)
	expect(t, f.outlet, 9, change.String(), "NETCHANGE [#7 unreachable, #8 0/0]", `NARRATIVE "A"`, "1.1")
	if !f.Idle() {
		t.Error("not idle")
	}
}

func TestNetChangeIsSplit(t *testing.T) {
	for segmentSize, want := range map[int][]int{60: {56, 56, 32}, 16384: {1538, 1538, 32}} {
		f := newFixture(segmentSize, 9600)
		for node := range 2*wire.MaxNetChangeEntries(segmentSize) + 4 {
			f.Advertise([]wire.NetChangeEntry{{Node: wire.NodeAddress(node + 1)}})
		}
		var lengths []int
		for batch := make([]*buffer.Buffer, 9); f.outlet.Take(batch, 1) == 1; {
			lengths = append(lengths, batch[0].Len())
		}
		if !slices.Equal(lengths, want) {
			t.Errorf("segment size %d: frames of %v bytes, want %v", segmentSize, lengths, want)
		}
	}
}

func TestBulkDataDelaysNoOtherDialog(t *testing.T) {
	f := newFixture(256, 9600)
	f.send(stranger, 1, 1, 60)
	f.send(self, 2, 1, 60)
	expect(t, f.outlet, 5, "1.1", "2.1", "1.2", "2.2", "1.3")
	f.Push([]*buffer.Buffer{segment(self, 3, 1, 30)})
	expect(t, f.outlet, 3, "3.1", "2.3", "1.4")
}

func TestOneFrameAtATimeCannotStarveBulkData(t *testing.T) {
	f := newFixture(256, 9600)
	f.send(stranger, 1, 1, 60)
	bulk := 0
	for i := 1; i <= 40; i++ {
		f.send(stranger, 2, i, i)
		if take(f.outlet, 1)[0][0] == '1' {
			bulk++
		}
	}
	if bulk < 19 {
		t.Errorf("the bulk dialog had %d of 40 turns", bulk)
	}
}

func TestLimitFollowsTheSpeed(t *testing.T) {
	for _, c := range []struct {
		segmentSize int
		speed       uint64
		want        int
	}{{256, 9600, 128}, {256, 1200, 16}, {16384, 9600, 4}, {16384, 10e6, 128}, {16384, 1e9, 724}, {16384, 100e9, 1020}} {
		f := newFixture(c.segmentSize, c.speed)
		f.send(stranger, 1, 1, 1100)
		if got := len(take(f.outlet, 1100)); got != c.want || f.dropped[Full] != 1100-c.want {
			t.Errorf("%+v: kept %d segments, and dropped %v", c, got, f.dropped)
		}
	}
}

func TestOverflowFallsOnTheFattestDialog(t *testing.T) {
	f := newFixture(256, 9600)
	f.send(stranger, 1, 1, 128)
	f.send(stranger, 2, 1, 10)
	f.send(self, 3, 1, 20)
	got := take(f.outlet, 999)
	for name, want := range map[string]bool{"1.1": true, "1.118": true, "1.119": false, "2.10": true, "3.20": true} {
		if slices.Contains(got, name) != want {
			t.Errorf("segment %s sent: %v", name, !want)
		}
	}
}

func TestTwinIsDroppedOnlyWhileItWaits(t *testing.T) {
	f := newFixture(256, 9600)
	f.send(stranger, 1, 1, 3)
	expect(t, f.outlet, 1, "1.1")
	f.send(stranger, 1, 1, 3)
	different := segment(stranger, 1, 3, 256)
	different.Bytes()[255] = 1
	f.Push([]*buffer.Buffer{different})
	expect(t, f.outlet, 9, "1.2", "1.3", "1.1", "1.3")
	if f.dropped[Twin] != 2 {
		t.Errorf("dropped %v", f.dropped)
	}
}

func TestLocalSendersWait(t *testing.T) {
	f := newFixture(256, 9600)
	woken := 0
	wake := func() { woken++ }
	f.send(stranger, 1, 1, 500)
	if !f.Writable(wake) {
		t.Fatal("transit frames stopped local senders")
	}
	f.send(self, 2, 1, 130)
	if f.Writable(wake) {
		t.Fatal("writable when full")
	}
	if take(f.outlet, 4); woken != 0 {
		t.Fatal("woken while full")
	}
	take(f.outlet, 2)
	if rest := take(f.outlet, 999); woken != 1 || !slices.Contains(rest, "2.130") {
		t.Errorf("woken %d times; then sent %v", woken, rest)
	}
}

func TestPriorityFloodIsBoundedAndLetsDataThrough(t *testing.T) {
	f := newFixture(256, 9600)
	for range 2000 {
		f.Push(narrative())
	}
	if f.Bytes() > MaxPriorityBytes || f.dropped[Full] == 0 {
		t.Errorf("%d bytes wait; dropped %v", f.Bytes(), f.dropped)
	}
	f.send(self, 1, 1, 1)
	if got := take(f.outlet, 17); got[16] != "1.1" {
		t.Errorf("took %q", got)
	}
}

func TestParallelLinks(t *testing.T) {
	f := newFixture(256, 9600)
	slow, fast := f.outlet, f.Attach(link(1e9), func() {})
	f.Advertise([]wire.NetChangeEntry{{Node: 7}})
	f.send(self, 1, 1, 4)
	expect(t, fast, 2, "1.1", "1.2")
	expect(t, slow, 9, "NETCHANGE [#7 unreachable]") // updates stay; data shuns the slow link

	f.Detach(fast)
	f.PutBack([]*buffer.Buffer{segment(self, 1, 1, 99), ControlFrame(neighbor, self, wire.NetChange{}), segment(self, 1, 2, 99)})
	expect(t, fast, 9)
	peer := f.Attach(link(19200), func() {})
	expect(t, slow, 2, "1.1", "1.2")
	expect(t, peer, 9, "1.3", "1.4")

	f.Advertise([]wire.NetChangeEntry{{Node: 8}})
	expect(t, peer, 9)
	f.Detach(slow)
	expect(t, peer, 9, "NETCHANGE [#8 unreachable]")
}

func TestUpdatesStayWithAStationThatAttachesAnew(t *testing.T) {
	f := newFixture(256, 9600)
	other, again := f.Attach(link(19200), func() {}), f.Attach(link(9600), func() {})
	f.Detach(f.outlet)
	f.Advertise([]wire.NetChangeEntry{{Node: 7}})
	expect(t, other, 9)
	expect(t, again, 9, "NETCHANGE [#7 unreachable]")
}

func TestRandomTrafficIsAccountedForAndInOrder(t *testing.T) {
	for seed := range uint64(20) {
		random := rand.New(rand.NewPCG(seed, 0))
		f := newFixture(256, 1200)
		var pushed, taken [40]int
		in, out := 0, 0
		drain := func(n int) {
			for _, name := range take(f.outlet, n) {
				var subport, sequence int
				if _, err := fmt.Sscanf(name, "%d.%d", &subport, &sequence); err != nil || sequence <= taken[subport] {
					t.Fatalf("seed %d: %s after %d", seed, name, taken[subport])
				}
				taken[subport] = sequence
				out++
			}
		}
		for ; in < 2000; in++ {
			subport := random.IntN(1 + random.IntN(len(pushed)))
			pushed[subport]++
			f.Push([]*buffer.Buffer{segment(stranger, byte(subport), pushed[subport], 20+random.IntN(236))})
			if f.Bytes() > f.limit || len(f.routine.flows) > len(pushed) {
				t.Fatalf("seed %d: %d bytes in %d flows", seed, f.Bytes(), len(f.routine.flows))
			}
			drain(random.IntN(4) / 3 * random.IntN(7))
		}
		drain(999)
		if in != out+f.dropped[Full] || f.Bytes() != 0 || len(f.routine.flows) != 0 {
			t.Fatalf("seed %d: %d in, %d out, dropped %v, %d flows left", seed, in, out, f.dropped, len(f.routine.flows))
		}
	}
}

func TestEverNewDialogsNeitherPileUpNorStarveAnOldOne(t *testing.T) {
	f := newFixture(256, 1e9)
	f.send(self, 1, 1, 3)
	old, flows := 0, 0
	for i := range 10_000 {
		f.Push([]*buffer.Buffer{segment(wire.NodeAddress(stranger+i), 2, 1, 30)})
		if take(f.outlet, 1)[0] != "2.1" {
			old++
		}
		flows = max(flows, len(f.routine.flows))
	}
	if flows > 1100 || old != 3 {
		t.Errorf("%d flows were kept, and the old dialog sent %d frames of 3", flows, old)
	}
}
