package status

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/api/hostpb"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/hostsvc"
	"github.com/openbna/bna/internal/port"
	"github.com/openbna/bna/internal/report"
)

// isolated returns a Reporter that can reach nobody.
func isolated(t *testing.T, sink report.Sink) *Reporter {
	cfg := config.New("A")
	ports := port.New(port.Options{Config: cfg, Report: report.Discard, Seed: 1})
	m, err := hostsvc.New(ports, cfg, report.Discard)
	if err != nil {
		t.Fatal(err)
	}
	r := New(m, sink)
	t.Cleanup(func() { r.Close(); m.Close(); ports.Close() })
	return r
}

func TestWaitingChangesAreBoundedAndDisplaysGoFirst(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := isolated(t, report.Discard)
		for number := range uint32(MaxWaiting) {
			task := &hostpb.Task{Number: number, Origin: "B"}
			if number%2 == 0 {
				r.Change(task, func() { t.Error("delivered to an unreachable host") })
			}
			r.Display(task, "chatter")
		}
		r.mu.Lock()
		changes, gaps := 0, r.outboxes["B"].dropped
		for _, l := range r.outboxes["B"].queue {
			if gaps += l.change.GetDropped(); l.change.GetDisplay() == "" {
				changes++
			}
		}
		r.mu.Unlock()
		if got := r.Counts(); got.Waiting != MaxWaiting || got.Dropped != MaxWaiting/2 || gaps != got.Dropped || changes != MaxWaiting/2 {
			t.Errorf("%+v, with %d changes of state kept and %d told of as dropped", got, changes, gaps)
		}
		time.Sleep(MaxAge + time.Minute)
		if got := r.Counts(); got.Waiting != 0 {
			t.Errorf("after a day: %+v", got)
		}
	})
}

func TestChangesWaitForOnlySoManyHosts(t *testing.T) {
	r := isolated(t, report.Discard)
	for i := range MaxHosts + 1 {
		r.Change(&hostpb.Task{Origin: fmt.Sprint("H", i)}, nil)
	}
	if got := r.Counts(); got.Waiting != MaxHosts || got.Dropped != 1 {
		t.Errorf("counted %+v", got)
	}
}

func TestAHostsChangesArePaced(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, start := isolated(t, report.Discard), time.Now()
		for range 3 * MaxRate / 20 {
			if err := r.receive(t.Context(), "B", &hostpb.StatusChanges{Changes: make([]*hostpb.StatusChange, 20)}); err != nil {
				t.Fatal(err)
			}
		}
		if took := time.Since(start).Round(time.Millisecond); took != 2*time.Second { // the first second's come at once
			t.Errorf("three seconds' worth took %v", took)
		}
	})
}

func TestAChangeThatIsSentAgainIsReportedOnce(t *testing.T) {
	var got []uint64
	r := isolated(t, func(report *api.Report) { got = append(got, report.GetCounts()["number"]) })
	for _, batch := range [][3]uint64{{7, 1, 2}, {7, 2, 3}, {8, 1, 2}} {
		message := &hostpb.StatusChanges{Incarnation: batch[0]}
		for _, sequence := range batch[1:] {
			message.Changes = append(message.Changes, &hostpb.StatusChange{Sequence: sequence, Task: &hostpb.Task{Number: uint32(sequence)}})
		}
		if err := r.receive(t.Context(), "B", message); err != nil {
			t.Fatal(err)
		}
	}
	if !slices.Equal(got, []uint64{1, 2, 3, 1, 2}) {
		t.Errorf("reported %v", got)
	}
}

func FuzzReceive(f *testing.F) {
	seed, _ := proto.Marshal(&hostpb.StatusChanges{Changes: []*hostpb.StatusChange{{Sequence: 1, Display: "\x1b[2J\n", Task: &hostpb.Task{State: 99}}}})
	f.Add(seed)
	f.Fuzz(func(t *testing.T, data []byte) {
		var message hostpb.StatusChanges
		if proto.Unmarshal(data, &message) != nil {
			return
		}
		_ = isolated(t, func(r *api.Report) {
			if !strings.HasPrefix(r.GetText(), "at B, ") || strings.ContainsAny(r.GetText(), "\x1b\r\n") {
				t.Errorf("reported %q", r.GetText())
			}
		}).receive(t.Context(), "B", &message)
	})
}
