package nsm

import (
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"runtime"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/grpc/codes"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/port"
	"github.com/openbna/bna/internal/testing/testtool"
)

// openDialog returns the two ends of a dialog between two hosts.
func openDialog(from, to host) (near, far *port.Subport) {
	from.t.Helper()
	ctx, file := from.t.Context(), port.Attributes{Title: "TEST"}
	far, err := to.Ports().Dial(ctx, port.User(ann), file, port.SubfileAttributes{Host: port.AnyHost}, port.Offer)
	if err == nil {
		near, err = from.Ports().Dial(ctx, port.User(ann), file, port.SubfileAttributes{Host: to.Config().HostName}, port.Available)
	}
	if err != nil {
		from.t.Fatal(err)
	}
	synctest.Wait()
	return near, far
}

func (h host) reaches(name string) bool {
	ctx, cancel := context.WithTimeout(h.t.Context(), 20*time.Second)
	defer cancel()
	_, err := testtool.Ping(ctx, h.Ports().DialService, name, 8)
	return err == nil
}

// access is which of B, C and D a node admits at each level.
type access struct{ neighbors, routes, hosts string }

func (h host) access() (got access) {
	for _, n := range h.must("NEIGHBOR").GetNeighbors().GetNeighbors() {
		got.neighbors += string(rune('A' + n.Node - 1))
	}
	for _, r := range h.must("NODE").GetRoutes().GetRoutes() {
		if r.Reachable {
			got.routes += string(rune('A' + r.Node - 1))
		}
	}
	for _, name := range []string{"B", "C", "D"} {
		if h.reaches(name) {
			got.hosts += name
		}
	}
	return got
}

// sectionSeven starts B, C and D, which validate nothing, and A from a file that
// gives its stations no lines.
func (w *world) sectionSeven(init string) host {
	a := w.start("A", init)
	w.lettered('D', "AC", "")
	w.lettered('C', "ABD", "")
	w.lettered('B', "AC", "")
	settle()
	a.isIn(api.Phase_PHASE_OPERATING)
	for _, s := range a.Stations() {
		if s.State != api.StationState_STATION_STATE_CLOSED || s.Reason == "" {
			w.t.Errorf("a station with no line stays closed and says why: %v", s)
		}
		a.must(fmt.Sprintf("MODIFY STATION %s %s", s.Name, lineOf('A', rune(s.Name[3]))))
	}
	settle()
	return a
}

func TestTheManualsFiveInitFiles(t *testing.T) {
	for i, want := range []access{{"BCD", "BCD", "BCD"}, {"CD", "CD", "CD"}, {"BC", "BCD", "BC"}, {"BCD", "BCD", "BC"}, {"BC", "BCD", "BCD"}} {
		init, err := os.ReadFile(fmt.Sprintf("testdata/validation/%d.init", i+1))
		if err != nil {
			t.Fatal(err)
		}
		inWorld(t, func(w *world) {
			if got := w.sectionSeven(string(init)).access(); got != want {
				w.t.Errorf("file %d admits %+v, want %+v", i+1, got, want)
			}
		})
	}
}

func TestEachValidateSettingAtEachLevel(t *testing.T) {
	// Only C is listed, so B and D are admitted wherever a level does not validate.
	const init = `LOCALIDENTITY = #1; VALIDATE = %s; ADD HOST C #3; ADD STATION ATOB TYPE=BDLCDEDICATED; ADD STATION ATOC TYPE=BDLCDEDICATED;
		ADD CONNECTION PERMANENT WITH C BY ATOC; ENDINIT`
	for setting, want := range map[string]access{
		"NONE": {"BC", "BCD", "BCD"}, "NEIGHBOR": {"C", "BCD", "BCD"}, "HOST": {"BC", "BCD", "C"}, "HOSTS, NEIGHBORS": {"C", "BCD", "C"}, "ALL": {"C", "C", "C"},
	} {
		inWorld(t, func(w *world) {
			if got := w.sectionSeven(fmt.Sprintf(init, setting)).access(); got != want {
				w.t.Errorf("VALIDATE = %s admits %+v, want %+v", setting, got, want)
			}
		})
		inWorld(t, func(w *world) {
			a := w.sectionSeven(fmt.Sprintf(init, "OFF"))
			a.must("VALIDATE = " + setting)
			settle()
			if got := a.access(); got != want {
				w.t.Errorf("VALIDATE = %s, entered while operating, admits %+v, want %+v", setting, got, want)
			}
		})
	}
}

func TestTheSampleNetwork(t *testing.T) {
	inWorld(t, func(w *world) {
		speeds := map[string]int{"AB": 9600, "BC": 9600, "AD": 19200, "BE": 4800, "CE": 9600, "DE": 9600}
		var hosts []host
		for i, resistance := range []int{10, 150, 10, 70, 30} {
			letter := rune('A' + i)
			neighbors, more := "", fmt.Sprintf("NMSS = 256; NODERESISTANCEFACTOR = %d", resistance)
			for link, speed := range speeds {
				if other := strings.Trim(link, string(letter)); other != link {
					neighbors, more = neighbors+other, fmt.Sprintf("%s; MODIFY STATION %cTO%s SPEED=%d", more, letter, other, speed)
				}
			}
			hosts = append(hosts, w.lettered(letter, neighbors, more))
		}
		settle()
		settle()
		b := hosts[1]
		b.shows("ROUTINGS", `NODE  HOST  REACHABLE  VIA  HOPS  RESISTANCE  VIA 1   VIA 3   VIA 5
   1  A     yes          1     1         225  1/225*  3/835   3/886
   3  C     yes          3     1         225  3/835   1/225*  2/704
   4  D     yes          1     2         347  2/347*  3/715   2/704
   5  E     yes          5     1         449  3/642   2/460   1/449*
`)
		b.shows("TRACE D", "Path: 2 -> 1 -> 4\n", "   1  A ")
		b.shows("TRACE FROM C TO #4", "Path: 3 -> 5 -> 4\n")
		b.shows("NEIGHBOR E", "449", "BTOE")
		b.shows("STATION BTOA COUNTS", "ATTACHED", "frames sent")
		b.shows("HOST D", "D        4")
	})
}

func TestANodeJoinsByHandAndGainsANeighborWhileOperating(t *testing.T) {
	inWorld(t, func(w *world) {
		a, b := w.start("X", ""), w.lettered('B', "", "")
		a.shows("NET+", "WAITING FOR NETWORK INITIALIZATION INPUT")
		a.shows("HOSTNAME = A", "WAITING FOR NETWORK INITIALIZATION INPUT")
		a.must("LOCALIDENTITY = #1")
		a.must("ADD STATION ATOB TYPE=BDLCDEDICATED " + lineOf('A', 'B'))
		a.shows("STATION", "ATOB: waiting for ENDINIT")
		a.shows("ENDINIT", "NODE IS NOW NETWORK INITIALIZING")
		time.Sleep(2 * time.Second)
		a.isIn(api.Phase_PHASE_OPERATING)
		b.must("ADD STATION BTOA TYPE=BDLCDEDICATED " + lineOf('B', 'A'))
		settle()
		if !b.reaches("A") {
			w.t.Error("B does not reach A")
		}
		// It was configured by hand, so it waits for ENDINIT again.
		a.must("NET-")
		a.shows("NET+", "WAITING")
		a.must("NET-")
		a.must("NET+; HOSTNAME = Z; ENDINIT")
		settle()
		if !b.reaches("Z") {
			w.t.Error("B does not reach A by its new name")
		}
	})
}

func TestANodeLeavesAndReturnsAnyNumberOfTimes(t *testing.T) {
	inWorld(t, func(w *world) {
		a, b := w.pair()
		a.must("ADD HOST B #2")
		var goroutines []int
		for i := range 12 {
			a.shows([]string{"NET-", "NET- NOW"}[i%2], "NODE IS NOW ISOLATED")
			if i%3 > 0 { // sometimes it returns before its neighbor has recovered
				settle()
				if b.reaches("A") {
					w.t.Fatal("B reaches A, which has left")
				}
			}
			a.must("NET+")
			settle()
			a.isIn(api.Phase_PHASE_OPERATING)
			if !a.reaches("B") || !b.reaches("A") {
				w.t.Fatalf("the hosts are apart after return %d", i)
			}
			settle()
			goroutines = append(goroutines, runtime.NumGoroutine())
		}
		if goroutines[11] > goroutines[1]+4 {
			w.t.Errorf("goroutines grow: %v", goroutines)
		}
		a.shows("CONFIG", "ADD HOST B #2")

		a.must("NET-")
		if err := a.InitText(w.t.Context(), "new", "LOCALIDENTITY = #7; ENDINIT"); err != nil || a.Config().Hosts.Len() != 0 {
			w.t.Errorf("a file replaces the earlier configuration: %v, %v", err, a.Config().Hosts)
		}
		a.must("NET- NOW") // while it is still initializing
	})
}

func TestASlowShutdownWaitsForDialogsAndCanBeCancelled(t *testing.T) {
	inWorld(t, func(w *world) {
		a, b := w.pair()
		near, far := openDialog(a, b)
		a.shows("NET-", "SHUTTING DOWN")
		settle()
		a.isIn(api.Phase_PHASE_SHUTTING_DOWN)
		if b.reaches("A") {
			w.t.Error("a new dialog began during shutdown")
		}
		a.shows("NET- CANCEL", "IN NETWORK MODE")
		settle()
		if !b.reaches("A") || !a.reaches("B") {
			w.t.Error("the hosts are apart after NET- CANCEL")
		}

		a.must("NET-")
		if err := near.Write(w.t.Context(), []byte("last")); err != nil {
			w.t.Fatal(err)
		}
		if message, err := far.Read(w.t.Context()); err != nil || string(message.Bytes()) != "last" {
			w.t.Fatalf("a dialog goes on during shutdown: %v", err)
		}
		if err := near.Close(w.t.Context()); err != nil {
			w.t.Fatal(err)
		}
		settle()
		a.isIn(api.Phase_PHASE_ISOLATED)
		a.refuses(system, "NET- CANCEL", codes.FailedPrecondition, "it is ISOLATED")
	})
}

func TestShutdownEndsDialogsAtItsDeadline(t *testing.T) {
	inWorld(t, func(w *world) {
		a, b := w.pair()
		_, far := openDialog(a, b)
		ctx, cancel := context.WithTimeout(w.t.Context(), 5*time.Second)
		defer cancel()
		start := time.Now()
		a.Shutdown(ctx)
		a.isIn(api.Phase_PHASE_ISOLATED)
		if _, err := far.Read(w.t.Context()); err == nil || time.Since(start) < 5*time.Second || time.Since(start) > 7*time.Second {
			w.t.Errorf("the far end read %v after %v", err, time.Since(start))
		}
	})
}

func TestASlowCommandHoldsUpNoOther(t *testing.T) {
	inWorld(t, func(w *world) {
		a, _ := w.pair()
		w.lines.Host("b").Freeze()
		defer w.lines.Host("b").Thaw()
		traced := make(chan *api.ExecuteResponse)
		go func() {
			response, _ := a.as(system, "TRACE B")
			traced <- response
		}()
		synctest.Wait()
		start := time.Now()
		a.must("ADD HOST C #3")
		if time.Since(start) != 0 {
			w.t.Error("ADD HOST waited for TRACE")
		}
		if trace := (<-traced).GetTrace(); trace.GetComplete() || len(trace.GetHops()) != 1 {
			w.t.Errorf("a trace that gets no answer shows how far it came: %v", trace)
		}
	})
}

func TestStationCommands(t *testing.T) {
	inWorld(t, func(w *world) {
		a, _ := w.pair()
		step := func(command string, want api.StationState) {
			w.t.Helper()
			a.must(command)
			time.Sleep(time.Second)
			if s := a.Stations()[0]; s.State != want {
				w.t.Fatalf("after %s the station is %v", command, s)
			}
		}
		a.shows("SENDTEST ATOB Hello, there", `"Hello, there" came back on ATOB`)
		a.must("REFRESH B; SAVE ATOB")
		step("CLEAR CALL WITH B", api.StationState_STATION_STATE_CLOSED)
		a.refuses(system, "ESTABLISH CALL ATOB", codes.FailedPrecondition, "ATOB")
		step("READY ATOB", api.StationState_STATION_STATE_ATTACHED)
		step("CLEAR CALL BY ATOB", api.StationState_STATION_STATE_CLOSED)
		step("ESTABLISHCALL BY ATOB", api.StationState_STATION_STATE_ATTACHED)
		step("CLEAR CALL ATOB", api.StationState_STATION_STATE_CLOSED)
		step("OPEN CPD ATOB", api.StationState_STATION_STATE_CONNECTED)
		step("OPEN SD ATOB", api.StationState_STATION_STATE_OPEN)
		step("VALIDATE AND ATTACH ATOB", api.StationState_STATION_STATE_ATTACHED)
		step("DETACH ATOB", api.StationState_STATION_STATE_CONNECTED)
		step("CLOSE CPD ATOB", api.StationState_STATION_STATE_CLOSED)
	})
}

func TestOperatorsAtCrossPurposesNeverWedgeANode(t *testing.T) {
	commands := []string{
		"NET+", "NET+", "NET+", "NET-", "NET- NOW", "NET- CANCEL", "TRACE B", "SENDTEST ATOB", "CLEAR CALL ATOB", "ESTABLISH CALL ATOB", "REFRESH",
		"ADD HOST B #2", "DELETE HOST B", "MODIFY STATION ATOB SPEED=64000", "PROGRAM OPS", "PROGRAM OPS OFF", "ROUTINGS", "STATION", "CONFIG",
	}
	for seed := range uint64(6) {
		inWorld(t, func(w *world) {
			a, b := w.pair()
			openDialog(a, b)
			var operators sync.WaitGroup
			for operator := range uint64(4) {
				operators.Go(func() {
					random := rand.New(rand.NewPCG(seed, operator))
					for range 60 {
						_, _ = a.as(system, commands[random.IntN(len(commands))]) // many are refused
						time.Sleep(time.Duration(random.IntN(3)) * 100 * time.Millisecond)
					}
				})
			}
			if seed%2 == 1 { // the bubble fails if anything is left waiting
				time.Sleep(3 * time.Second)
				a.Close()
				operators.Wait()
				return
			}
			operators.Wait()
			a.Shutdown(ended())
			a.must("NET+")
			settle()
			if a.isIn(api.Phase_PHASE_OPERATING); !a.reaches("B") {
				w.t.Errorf("seed %d: A does not reach B", seed)
			}
		})
	}
}

func ended() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	return ctx
}
