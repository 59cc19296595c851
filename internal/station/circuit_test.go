package station_test

import (
	"strings"
	"testing"
	"time"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/line"
	"github.com/openbna/bna/internal/line/memnet"
	"github.com/openbna/bna/internal/report"
	"github.com/openbna/bna/internal/station"
	"github.com/openbna/bna/internal/station/x25"
	"github.com/openbna/bna/internal/wire"
)

// startX25 starts a node with the X25LINK L, the permanent circuit P and the
// virtual call V.
func startX25(t *testing.T, network line.Network, address wire.NodeAddress, l config.Line, link config.X25Station, more ...option) *node {
	t.Helper()
	attributes := func(x config.X25Station) func(*config.Station) { return func(s *config.Station) { s.X25Station = x } }
	c := newConfig(address, with("L", config.X25Link, l, attributes(link)),
		with("P", config.X25PVC, config.Line{}, attributes(config.X25Station{Link: "L", Channel: 1})),
		with("V", config.X25SVC, config.Line{}, attributes(config.X25Station{Link: "L"})))
	for _, apply := range more {
		apply(c)
	}
	packets := x25.New(x25.Options{Report: report.Discard, Network: network})
	t.Cleanup(packets.Close)
	packets.Configure(c)
	return startWith(t, station.Options{Network: network, X25: packets}, c)
}

func x25Pair(t *testing.T, network *memnet.Network, role config.X25Role) (a, b *node) {
	t.Helper()
	network.SetBoth("a", "b", memnet.Faults{Latency: time.Millisecond})
	b = startX25(t, network.Host("b"), 2, config.Line{Listen: "tcp://:4925"}, config.X25Station{Address: "31102", Role: role})
	return startX25(t, network.Host("a"), 1, config.Line{Dial: "tcp://b:4925"}, config.X25Station{Address: "31101", PDN: 7}), b
}

func TestCircuitsGreetCarryAndRecover(t *testing.T) {
	simulate(t, func(t *testing.T, network *memnet.Network) {
		a, b := x25Pair(t, network, config.DCE)
		a.awaitState("P", attached, 2*time.Second)
		a.send(2, 20, 256)
		b.awaitInOrder(20, time.Second)
		a.mustName(a.EstablishCall(station.Call{Neighbor: 2, By: "V", CallData: "31102"}))
		a.awaitState("V", attached, time.Second)
		time.Sleep(time.Second)
		if links := a.queueTo(2).Links(); len(links) != 2 || links[0].PDN != 7 || a.station("L").State != open {
			t.Errorf("the router has %v, of %v", links, a.Stations())
		}
		for _, name := range []string{"L", "P", "V"} {
			if _, err := a.SendTest(t.Context(), name, "Hello"); err != nil {
				t.Error(err)
			}
		}
		if tests := b.reported(api.ReportKind_REPORT_KIND_TEST_COMMAND); len(tests) != 3 {
			t.Errorf("reports: %v", tests)
		}

		network.Reset("a", "b")
		time.Sleep(3 * time.Second)
		a.awaitState("P", attached, 0)
		a.awaitState("V", awaiting, 0)
	})
}

func TestShutdownClearsCallsBeforeTheirLink(t *testing.T) {
	simulate(t, func(t *testing.T, network *memnet.Network) {
		a, b := x25Pair(t, network, config.DCE)
		a.mustName(a.EstablishCall(station.Call{By: "V", CallData: "31102"}))
		time.Sleep(time.Second)
		a.stop()
		if s := b.station("V"); s.Counts.Detaches != 1 || !strings.Contains(s.Reason, "cleared") || strings.Contains(s.Reason, "out of order") {
			t.Errorf("station: %v", s)
		}
	})
}

func TestCircuitsByHand(t *testing.T) {
	simulate(t, func(t *testing.T, network *memnet.Network) {
		a, b := x25Pair(t, network, config.DCE)
		time.Sleep(2 * time.Second)
		for name, callData := range map[string]string{"P": "", "V": "31102"} {
			a.mustName(a.ClearCall(0, name))
			wantError(t, a.OpenConnectionPort(name, ""), "use OPEN XSD")
			a.must(a.OpenX25Dialog(name, callData))
			wantError(t, a.OpenX25Dialog(name, callData), "CLOSE XSD first")
			for range 2 {
				time.Sleep(2 * time.Second)
				a.awaitState(name, open, 0)
				a.must(a.ValidateAndAttach(name))
				b.awaitState(name, attached, time.Second)
				a.awaitState(name, attached, time.Second)
				a.must(a.Detach(name))
			}
			a.must(a.CloseX25Dialog(name))
			time.Sleep(time.Second)
			if s := a.station(name); s.Manual || s.Counts.Attaches != s.Counts.Detaches {
				t.Errorf("station: %v", s)
			}
		}
	})
}

func TestLinkWithOneRoleAtBothEndsSaysSo(t *testing.T) {
	simulate(t, func(t *testing.T, network *memnet.Network) {
		a, b := x25Pair(t, network, config.DTE)
		for range 20 {
			time.Sleep(1100 * time.Millisecond)
			a.awaitReason("L", "same ROLE", 0)
			b.awaitReason("L", "same ROLE", 0)
		}
	})
}

func TestXOTStationOpensAndClosesWithItsGateways(t *testing.T) {
	simulate(t, func(t *testing.T, network *memnet.Network) {
		packets := x25.New(x25.Options{Network: network.Host("a")})
		t.Cleanup(packets.Close)
		a := startWith(t, station.Options{Network: network.Host("a"), X25: packets}, newConfig(1, with("G", config.XOT, config.Line{})))
		for _, step := range []struct {
			gateways []string
			state    api.StationState
		}{{[]string{`^(...)=\1.example.org`}, open}, {nil, closed}} {
			edit := modify("G", func(s *config.Station) { s.Gateways = step.gateways })
			next := a.config.Clone()
			edit(next)
			packets.Configure(next)
			a.change(edit)
			a.awaitState("G", step.state, time.Second)
		}
	})
}
