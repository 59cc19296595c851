package station_test

import (
	"context"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/line"
	"github.com/openbna/bna/internal/line/linetest"
	"github.com/openbna/bna/internal/line/memnet"
	"github.com/openbna/bna/internal/report/tap"
	"github.com/openbna/bna/internal/station"
	"github.com/openbna/bna/internal/wire"
)

const hubAddress = "tcp://hub:4900"

func answers(name string, edits ...func(*config.Station)) option {
	return with(name, config.BDLCSwitched, config.Line{Listen: "tcp://:4900"}, edits...)
}

func calls(name string, edits ...func(*config.Station)) option {
	return with(name, config.BDLCSwitched, config.Line{}, edits...)
}

func ensemble(name string, direction config.Direction, stations ...string) option {
	return func(c *config.Node) { c.Ensembles[name] = config.Ensemble{Direction: direction, Stations: stations} }
}

func outgoing(neighbor wire.NodeAddress, by string, quantity int) option {
	return connection(config.Connection{Direction: config.Outgoing, Neighbor: neighbor, By: by, CallData: hubAddress, InitQuantity: quantity})
}

func TestEstablishAwaitAndClearCall(t *testing.T) {
	simulate(t, func(t *testing.T, network *memnet.Network) {
		hub := start(t, network.Host("hub"), 9, answers("IN", func(s *config.Station) { s.AutoInit = false }))
		a := start(t, network.Host("a"), 1, calls("OUT"), outgoing(9, "OUT", 0))

		a.mustName(a.EstablishCall(station.Call{Neighbor: 9}))
		a.awaitState("OUT", closed, time.Second)
		if failures := a.reported(api.ReportKind_REPORT_KIND_STATION_FAILURE); len(failures) != 1 {
			t.Errorf("a call that nobody awaited was reported as %v", failures)
		}

		hub.mustName(hub.AwaitCall("IN"))
		a.mustName(a.EstablishCall(station.Call{Neighbor: 9}))
		a.send(9, 200, 256)
		hub.send(1, 200, 256)
		hub.awaitInOrder(200, time.Second)
		a.awaitInOrder(200, time.Second)
		_, err := a.EstablishCall(station.Call{Neighbor: 9})
		wantError(t, err, "already has a call")

		hub.mustName(hub.ClearCall(1, ""))
		time.Sleep(time.Minute)
		a.awaitState("OUT", closed, 0)
		hub.awaitState("IN", closed, 0)
		_, err = a.ClearCall(9, "")
		wantError(t, err, "no such call")
	})
}

func TestWrongNumberGetsNoPassword(t *testing.T) {
	simulate(t, func(t *testing.T, network *memnet.Network) {
		accept := listenPeer(t, network.Host("hub"), "tcp://:4900")
		a := start(t, network.Host("a"), 1, calls("OUT"), password(8, "FOR8", ""), password(9, "FOR9", ""))
		a.mustName(a.EstablishCall(station.Call{Neighbor: 8, By: "OUT", CallData: hubAddress}))
		p := accept()
		p.expect(wire.Greeting0{Version: wire.Version{Protocol: 2, Compatibility: wire.AlsoThePrevious}, Origin: 1})
		p.send(wire.Greeting0{Version: wire.Version{Protocol: 1}, Origin: 9})
		p.expect(wire.Greeting2{Answer: wire.GreetingAddressInvalid})
		a.awaitState("OUT", closed, time.Second)
		a.awaitReason("OUT", "wrong number", 0)
	})
}

func TestHubGivesEachCallerAStationThatAdmitsIt(t *testing.T) {
	simulate(t, func(t *testing.T, network *memnet.Network) {
		hub := start(t, network.Host("hub"), 9, answers("A"), answers("B"), answers("PRIVATE"),
			ensemble("POOL", config.Incoming, "A", "B"),
			connection(config.Connection{Direction: config.Incoming, Neighbor: 1, By: "POOL"}),
			connection(config.Connection{Direction: config.Incoming, Neighbor: 2, By: "POOL"}),
			connection(config.Connection{Direction: config.Incoming, Neighbor: 3, By: "PRIVATE"}))
		start(t, network.Host("a"), 1, calls("X"), calls("Y"), calls("Z"), ensemble("OUT", config.Outgoing, "X", "Y", "Z"), outgoing(9, "OUT", 2))
		start(t, network.Host("c"), 3, calls("X"), outgoing(9, "X", 1))
		time.Sleep(time.Second)
		var neighbors []uint32
		for _, s := range hub.Stations() {
			neighbors = append(neighbors, s.Neighbor)
		}
		if !slices.Equal(neighbors, []uint32{1, 1, 3}) {
			t.Fatalf("stations: %v", hub.Stations())
		}
		start(t, network.Host("d"), 4, calls("X"), outgoing(9, "X", 1)).awaitReason("X", "NODE ADDRESS VALIDITY FAILURE", time.Second)
		b := start(t, network.Host("b"), 2, calls("X"), outgoing(9, "X", 1))
		b.awaitReason("X", "no free station", time.Second)
		hub.mustName(hub.ClearCall(0, "A"))
		b.awaitState("X", attached, 2*time.Second)
	})
}

func TestInitQuantityCallsAreMadeAgainUntilCleared(t *testing.T) {
	simulate(t, func(t *testing.T, network *memnet.Network) {
		network.Host("hub")
		a := start(t, network.Host("a"), 1, calls("X"), outgoing(9, "X", 1))
		for range 2 {
			time.Sleep(20 * time.Second)
			hub := start(t, network.Host("hub"), 9, answers("IN"))
			a.awaitState("X", attached, 2*time.Second)
			hub.stop()
		}
		a.mustName(a.ClearCall(9, ""))
		start(t, network.Host("hub"), 9, answers("IN"))
		time.Sleep(time.Minute)
		a.awaitState("X", closed, 0)
	})
}

func TestCallerThatIsNotAStationIsDropped(t *testing.T) {
	simulate(t, func(t *testing.T, network *memnet.Network) {
		hub := start(t, network.Host("hub"), 9, answers("IN"))
		caller, err := line.Dial(t.Context(), line.Options{Config: config.Line{Dial: hubAddress}, Network: network.Host("x")})
		hub.must(err)
		defer caller.Close()
		hub.awaitReason("IN", "is silent: the line is cut, or the caller is not a BNA station", 11*time.Second)
		if s := hub.station("IN"); s.State != awaiting || s.Counts.NonBnaCallers != 1 || s.Counts.FramesSent != 0 {
			t.Errorf("station: %v", s)
		}
	})
}

func TestSwitchedStationsTakeTurns(t *testing.T) {
	simulate(t, func(t *testing.T, network *memnet.Network) {
		hub := start(t, network.Host("hub"), 9, answers("IN", paced(9600)))
		a := start(t, network.Host("a"), 1, calls("X", paced(9600)), outgoing(9, "X", 1))
		time.Sleep(2 * time.Second)

		// Each end's frames occupy the one line from when its earlier ones have left.
		var mu sync.Mutex
		var busyUntil [2]time.Time
		collisions := 0
		for i, n := range []*node{a, hub} {
			n.tap.Set(func(c tap.Frame) {
				mu.Lock()
				defer mu.Unlock()
				if now := time.Now(); c.Sent {
					if now.Before(busyUntil[1-i]) {
						collisions++
					}
					busyUntil[i] = now.Add(max(busyUntil[i].Sub(now), 0) + config.Line{Speed: 9600}.TransmitTime(len(c.Header)+len(c.Information)))
				}
			})
		}
		a.send(9, 100, 256)
		time.Sleep(600 * time.Millisecond) // until the hub has heard the turn begin
		hub.send(1, 60, 256)
		hub.awaitInOrder(100, time.Minute)
		a.awaitInOrder(60, 0)
		time.Sleep(time.Minute)
		mu.Lock()
		defer mu.Unlock()
		if s := a.station("X"); collisions != 0 || s.Efficiency != 45 {
			t.Errorf("%d collisions: %v", collisions, s)
		}
	})
}

func TestPermanentEnsembleIsClearedAndEstablishedAsOne(t *testing.T) {
	simulate(t, func(t *testing.T, network *memnet.Network) {
		start(t, network.Host("b"), 2, listens("S", "tcp://:4902"), listens("T", "tcp://:4903"))
		a := start(t, network.Host("a"), 1, dials("S", "tcp://b:4902"), dials("T", "tcp://b:4903"), ensemble("BOTH", config.Permanent, "S", "T"))
		for _, step := range []struct {
			command func() ([]string, error)
			state   api.StationState
		}{
			{func() ([]string, error) { return a.ClearCall(0, "BOTH") }, closed},
			{func() ([]string, error) { return a.EstablishCall(station.Call{By: "BOTH"}) }, attached},
		} {
			time.Sleep(time.Second)
			names, err := step.command()
			if err != nil || strings.Join(names, " ") != "S T" {
				t.Fatalf("got %v, %v", names, err)
			}
			time.Sleep(5 * time.Second)
			a.awaitState("S", step.state, 0)
			a.awaitState("T", step.state, 0)
		}
	})
}

func TestCallThroughModems(t *testing.T) {
	t.Parallel()
	exchange := linetest.NewExchange(t)
	called := exchange.Modem("5551234")
	b := start(t, nil, 2, with("M", config.BDLCSwitched, config.Line{Device: called.Device}))
	a := start(t, nil, 1, with("M", config.BDLCSwitched, config.Line{Device: exchange.Modem("5550000").Device}))
	_, err := a.EstablishCall(station.Call{By: "M", CallData: "1;ATZ"})
	wantError(t, err, "not a telephone number")
	a.mustName(a.EstablishCall(station.Call{Neighbor: 2, By: "M", CallData: "5551234"}))
	a.send(2, 20, 256)
	b.awaitInOrder(20, 40*time.Second)
	var closing sync.WaitGroup
	closing.Go(func() { a.Close(context.Background()) })
	b.await("detached", 40*time.Second, func() bool { return b.station("M").Counts.Detaches == 1 })
	b.stop()
	closing.Wait()
}

func TestSerialLineStaysOpenForANeighborThatReturns(t *testing.T) {
	t.Parallel()
	deviceA, deviceB := linetest.NullModem(t)
	serial := func(device string) option { return with("S", config.BDLCDedicated, config.Line{Device: device}) }
	b := start(t, nil, 2, serial(deviceB))
	for run := range 2 {
		a := start(t, nil, 1, serial(deviceA))
		a.awaitState("S", attached, 30*time.Second)
		a.send(2, 1, 64)
		b.await("a frame", 30*time.Second, func() bool { return len(b.delivered()) > run })
		a.crash()
	}
	if counts := b.station("S").Counts; counts.Connections != 1 || counts.Attaches < 2 {
		t.Errorf("counts: %v", counts)
	}
}

func TestInitQuantityCallIsMadeAgainAfterItsStationIsModified(t *testing.T) {
	simulate(t, func(t *testing.T, network *memnet.Network) {
		start(t, network.Host("hub"), 9, answers("IN"))
		a := start(t, network.Host("a"), 1, calls("X"), outgoing(9, "X", 1))
		a.awaitState("X", attached, time.Second)
		a.change(modify("X", func(s *config.Station) { s.Modulo = 8 }))
		time.Sleep(5 * time.Second)
		if s := a.station("X"); s.State != attached || s.Modulo != 8 {
			t.Errorf("station: %v", s)
		}
	})
}

func TestConnectionDeletedAsItsStationIsModifiedIsNotCalledAgain(t *testing.T) {
	simulate(t, func(t *testing.T, network *memnet.Network) {
		start(t, network.Host("hub"), 9, answers("IN"))
		a := start(t, network.Host("a"), 1, answers("X"), outgoing(9, "X", 1))
		a.awaitState("X", attached, time.Second)
		a.change(modify("X", func(s *config.Station) { s.Modulo = 8 }), func(c *config.Node) { c.Connections = nil })
		time.Sleep(5 * time.Second)
		if s := a.station("X"); s.State != awaiting || s.Counts.Connections != 1 {
			t.Errorf("station: %v", s)
		}
	})
}
