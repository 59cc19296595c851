package station_test

import (
	"strings"
	"testing"
	"time"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/line/memnet"
	"github.com/openbna/bna/internal/station"
)

const (
	connected = api.StationState_STATION_STATE_CONNECTED
	open      = api.StationState_STATION_STATE_OPEN
)

func TestManualStepsAgainstAnAutomaticNeighbor(t *testing.T) {
	for _, end := range []string{"dialing", "listening"} {
		t.Run(end, func(t *testing.T) {
			simulate(t, func(t *testing.T, network *memnet.Network) {
				n, other := pair(t, network, "tcp")
				if end == "listening" {
					n, other = other, n
				}
				wantError(t, n.OpenConnectionPort("S", ""), "CLEAR CALL first")
				wantError(t, n.OpenStationDialog("S"), "not in manual mode")
				n.mustName(n.ClearCall(0, "S"))

				n.must(n.OpenConnectionPort("S", ""))
				time.Sleep(time.Minute)
				n.awaitState("S", connected, 0)
				other.awaitReason("S", "OPEN SD", 0)
				wantError(t, n.ValidateAndAttach("S"), "OPEN SD first")
				_, err := n.EstablishCall(station.Call{By: "S"})
				wantError(t, err, "manual mode")
				for _, tester := range []*node{n, other} {
					if result, err := tester.SendTest(t.Context(), "S", "Hello"); err != nil || result.Text != "Hello" {
						t.Fatalf("got %v, %v", result, err)
					}
				}
				if got := other.reported(api.ReportKind_REPORT_KIND_TEST_COMMAND); len(got) != 1 || !strings.Contains(got[0].Text, "Hello") {
					t.Errorf("reports: %v", got)
				}

				n.must(n.OpenStationDialog("S"))
				time.Sleep(3 * time.Second)
				n.awaitState("S", open, 0)
				wantError(t, n.CloseConnectionPort("S"), "CLOSE SD first")
				n.must(n.CloseStationDialog("S"))
				n.must(n.OpenStationDialog("S"))
				time.Sleep(3 * time.Second)
				n.must(n.ValidateAndAttach("S"))
				n.awaitState("S", attached, time.Second)
				if n.station("S").Manual {
					t.Error("attaching did not end manual mode")
				}

				n.must(n.Detach("S"))
				time.Sleep(time.Minute)
				if s := n.station("S"); s.State != connected || !s.Manual || s.Counts.Connections != 2 || !strings.HasSuffix(other.routerCalls(), "detach S") {
					t.Errorf("after DETACH: %v", s)
				}
				n.must(n.CloseConnectionPort("S"))
				time.Sleep(time.Minute)
				if s := n.station("S"); s.State != closed || s.Manual {
					t.Errorf("after CLOSE CPD: %v", s)
				}
			})
		})
	}
}

func TestManualStepsMayBeEnteredWithoutWaiting(t *testing.T) {
	simulate(t, func(t *testing.T, network *memnet.Network) {
		network.SetBoth("a", "hub", memnet.Faults{Latency: 50 * time.Millisecond})
		byHand := func(s *config.Station) { s.AutoInit = false }
		hub := start(t, network.Host("hub"), 9, answers("S", byHand))
		a := start(t, network.Host("a"), 1, calls("S", byHand))
		hub.must(hub.OpenConnectionPort("S", ""))
		hub.awaitReason("S", "in manual mode; waiting for a call", 0)
		a.must(a.OpenConnectionPort("S", hubAddress))
		for _, n := range []*node{hub, a} {
			n.must(n.OpenStationDialog("S"))
			n.must(n.ValidateAndAttach("S"))
		}
		a.awaitState("S", attached, 2*time.Second)
	})
}

func TestSendTestFailsClearly(t *testing.T) {
	simulate(t, func(t *testing.T, network *memnet.Network) {
		a, b := pair(t, network, "udp", func(s *config.Station) { s.IdleTimer = time.Hour })
		for text, words := range map[string]string{"snow ☃": "EBCDIC", strings.Repeat("x", 256): "limit is 255"} {
			_, err := a.SendTest(t.Context(), "S", text)
			wantError(t, err, words)
		}
		_, err := a.SendTest(t.Context(), "T", "")
		wantError(t, err, "no station T")

		network.SetBoth("a", "b", memnet.Faults{Cut: true})
		_, err = a.SendTest(t.Context(), "S", "")
		wantError(t, err, "not answered")
		b.mustName(b.ClearCall(0, "S"))
		_, err = b.SendTest(t.Context(), "S", "")
		wantError(t, err, "not connected")
	})
}
