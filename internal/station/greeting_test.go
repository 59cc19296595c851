package station_test

import (
	"bytes"
	"context"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/line/linetest"
	"github.com/openbna/bna/internal/line/memnet"
	"github.com/openbna/bna/internal/report/tap"
	"github.com/openbna/bna/internal/station"
	"github.com/openbna/bna/internal/wire"
)

func TestRefusalsAreExplainedAtBothEndsAndStay(t *testing.T) {
	nothing := func(*config.Node) {}
	for _, c := range []struct {
		name                     string
		caller, listener         option
		callerSays, listenerSays string
	}{
		{"caller's password", password(2, "wrong-one", ""), password(1, "", "right-one"), "SEND in PASSWORD #2", "its password is wrong"},
		{"no password", nothing, password(1, "", "right-one"), "PASSWORD MISMATCH", "sent no password"},
		{"listener's password", password(2, "", "right-one"), password(1, "wrong-one", ""), "its password is wrong", "SEND in PASSWORD #1"},
		{"segment size", func(c *config.Node) { c.SegmentSize = 512 }, nothing, "segment size is not 512", "segment size is 512 and this node's is 256"},
		{"network version", func(c *config.Node) { c.NetworkVersion = "V2" }, nothing, `version is not "V2"`, `version is "V2" and this node's is ""`},
		{"own address", func(c *config.Node) { c.Address = 2 }, nothing, "duplicate node address", "duplicate node address"},
		{"unlisted caller", nothing, func(c *config.Node) { c.Validation.Neighbor = true }, "does not accept node 1", "ADD CONNECTION PERMANENT WITH #1 BY S"},
		{"another neighbor expected", connection(config.Connection{Direction: config.Permanent, Neighbor: 7, By: "S"}), nothing,
			"ADD CONNECTION PERMANENT WITH #2 BY S", "does not accept node 2"},
	} {
		t.Run(c.name, func(t *testing.T) {
			simulate(t, func(t *testing.T, network *memnet.Network) {
				network.SetBoth("a", "b", memnet.Faults{Latency: 20 * time.Millisecond})
				b := start(t, network.Host("b"), 2, listens("S", "tcp://:4902"), c.listener)
				a := start(t, network.Host("a"), 1, dials("S", "tcp://b:4902"), c.caller)
				time.Sleep(time.Second)
				for range 180 {
					time.Sleep(37 * time.Millisecond)
					a.awaitReason("S", c.callerSays, 0)
					b.awaitReason("S", c.listenerSays, 0)
				}
				for _, n := range []*node{a, b} {
					failures := n.reported(api.ReportKind_REPORT_KIND_VALIDATION_FAILURE)
					if n.routerCalls() != "" || len(failures) != 1 || n.station("S").Counts.ValidationFailures < 5 {
						t.Errorf("router calls %q, reports %v, %v", n.routerCalls(), failures, n.Stations())
					}
					if strings.Contains(fmt.Sprint(n.Stations(), failures), "-one") {
						t.Errorf("a password is shown: %v", n.Stations())
					}
				}
				a.change(func(c *config.Node) { *c = *newConfig(1, dials("S", "tcp://b:4902")) })
				b.change(func(c *config.Node) { *c = *newConfig(2, listens("S", "tcp://:4902")) })
				a.awaitState("S", attached, 2*time.Second)
			})
		})
	}
}

func TestShutdownRefusesOnlyNewNeighbors(t *testing.T) {
	simulate(t, func(t *testing.T, network *memnet.Network) {
		_, b := pair(t, network, "tcp")
		b.change(listens("C", "tcp://:4903"))
		b.RefuseNeighbors(true)
		c := start(t, network.Host("c"), 3, dials("S", "tcp://b:4903"))
		c.awaitReason("S", "SHUTDOWN IN PROGRESS", time.Second)
		_, err := b.EstablishCall(station.Call{By: "C"})
		wantError(t, err, "shutting down")
		b.RefuseNeighbors(false)
		c.awaitState("S", attached, 2*time.Second)
		if calls := b.routerCalls(); strings.Contains(calls, "detach") {
			t.Errorf("router calls: %s", calls)
		}
	})
}

func TestCertificateMustBeThatOfTheNodeAddress(t *testing.T) {
	simulate(t, func(t *testing.T, network *memnet.Network) {
		authority := linetest.NewAuthority(t)
		secured := func(name string, address wire.NodeAddress, dial, listen string) option {
			l := authority.Node(address)
			l.Dial, l.Listen = dial, listen
			return with(name, config.BDLCDedicated, l)
		}
		host := network.Host("a")
		b := start(t, host, 2, secured("S", 2, "", "tls://localhost:4902"))
		a := start(t, host, 1, secured("S", 3, "tls://localhost:4902", ""))
		b.awaitReason("S", "its certificate is that of node 3", 2*time.Second)
		a.awaitReason("S", "certificate is not that of node 1", 2*time.Second)
		a.change(secured("S", 1, "tls://localhost:4902", ""))
		a.awaitState("S", attached, 2*time.Second)
	})
}

func TestGreetingsOnTheWire(t *testing.T) {
	simulate(t, func(t *testing.T, network *memnet.Network) {
		version := func(c *config.Node) { c.NetworkVersion = "V1" }
		start(t, network.Host("b"), 2, listens("S", "tcp://:4902", segments(300)), password(1, "PW", "OURS"), version)
		p := dialPeer(t, network.Host("a"), "tcp://b:4902")
		p.expect(wire.Greeting0{Version: wire.Version{Protocol: 2, Compatibility: wire.AlsoThePrevious}, Origin: 2})
		p.send(wire.Greeting0{Version: wire.Version{Protocol: 3, Compatibility: 0x400000}, Origin: 1})
		p.expectNothing() // no password for a caller that has shown none
		p.send(wire.Greeting1{Origin: 1, NetworkSegmentSize: 256, LinkSegmentSize: 256, Password: "OURS", NetworkVersion: "V1"})
		p.expect(wire.Greeting1{Origin: 2, NetworkSegmentSize: 256, LinkSegmentSize: 300, Password: "PW", NetworkVersion: "V1"})
		p.expect(wire.Greeting2{Answer: wire.GreetingAccepted})
	})
}

type rawFrame []byte

func (f rawFrame) Append(b []byte) []byte { return append(b, f...) }
func (f rawFrame) String() string         { return fmt.Sprintf("% X", []byte(f)) }

func TestBadGreetingsAreRefused(t *testing.T) {
	hello := wire.Greeting0{Version: wire.Version{Protocol: 1}, Origin: 1}
	terms := wire.Greeting1{Origin: 1, NetworkSegmentSize: 256, LinkSegmentSize: 256}
	for name, c := range map[string]struct {
		frames []wire.StationFrame
		answer wire.GreetingAnswer
	}{
		"newer protocol only":  {[]wire.StationFrame{wire.Greeting0{Version: wire.Version{Protocol: 3}, Origin: 1}}, wire.GreetingVersionNotResolved},
		"short":                {[]wire.StationFrame{rawFrame{0x36, 1}}, wire.GreetingInvalidFormat},
		"no Greeting 0":        {[]wire.StationFrame{terms}, wire.GreetingInvalidFormat},
		"Greeting 0 twice":     {[]wire.StationFrame{hello, hello}, wire.GreetingInvalidFormat},
		"two origins":          {[]wire.StationFrame{wire.Greeting0{Version: hello.Version, Origin: 5}, terms}, wire.GreetingInvalidFormat},
		"acceptance unasked":   {[]wire.StationFrame{hello, wire.Greeting2{Answer: wire.GreetingAccepted}}, wire.GreetingInvalidFormat},
		"LMSS less than NMSS":  {[]wire.StationFrame{hello, wire.Greeting1{Origin: 1, NetworkSegmentSize: 256, LinkSegmentSize: 60}}, wire.GreetingInvalidFormat},
		"traffic before leave": {[]wire.StationFrame{rawFrame{0, 0, 0, 2, 0, 1, 9, 9, 9, 9}, rawFrame{}, rawFrame{0x3F}}, wire.GreetingInvalidFormat},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(t *testing.T, network *memnet.Network) {
				b := start(t, network.Host("b"), 2, listens("S", "tcp://:4902"))
				p := dialPeer(t, network.Host("a"), "tcp://b:4902")
				p.expect(wire.Greeting0{Version: wire.Version{Protocol: 2, Compatibility: wire.AlsoThePrevious}, Origin: 2})
				p.send(c.frames...)
				p.expect(wire.Greeting2{Answer: c.answer})
				b.awaitReason("S", c.answer.String(), 0)
				if b.routerCalls() != "" || len(b.delivered()) != 0 {
					t.Errorf("router calls %q, frames %v", b.routerCalls(), b.delivered())
				}
			})
		})
	}
}

func TestInitCompleteFollowsAGreetingMadeWhileInitializing(t *testing.T) {
	simulate(t, func(t *testing.T, network *memnet.Network) {
		accept := listenPeer(t, network.Host("b"), "tcp://:4902")
		start(t, network.Host("a"), 1, dials("S", "tcp://b:4902"))
		p := accept()
		if terms := p.greet(2, false); !terms.Initializing {
			t.Errorf("got %v", terms)
		}
		p.expect(wire.InitComplete{})
		p.link.Open()
		if terms := p.greet(2, false); terms.Initializing {
			t.Errorf("after a reset, got %v", terms)
		}
		p.expectNothing()
	})
}

func TestGreetingThatIsNeverFinishedTimesOut(t *testing.T) {
	simulate(t, func(t *testing.T, network *memnet.Network) {
		b := start(t, network.Host("b"), 2, listens("S", "tcp://:4902"))
		p := dialPeer(t, network.Host("a"), "tcp://b:4902")
		b.awaitReason("S", "did not finish greeting within 10s", 11*time.Second)
		<-p.ended
	})
}

func TestStrangersNeitherDisplaceNorLockOutTheNeighbor(t *testing.T) {
	simulate(t, func(t *testing.T, network *memnet.Network) {
		a, b := pair(t, network, "tcp")
		flood := func() {
			for range 5 * station.MaxCallers {
				dialPeer(t, network.Host("x"), "tcp://b:4902")
				time.Sleep(time.Millisecond)
			}
		}
		flood()
		if open := network.Open(); open > 2*(station.MaxCallers+2)+1 {
			t.Errorf("%d connection ends are open", open)
		}
		other := start(t, network.Host("c"), 3, dials("S", "tcp://b:4902"))
		other.awaitReason("S", "INSUFFICIENT RESOURCES", time.Second)
		twin := start(t, network.Host("d"), 1, dials("S", "tcp://b:4902"))
		twin.awaitReason("S", "duplicate node address", time.Second)
		time.Sleep(5 * time.Second)
		if calls := b.routerCalls(); calls != "attach S 1" {
			t.Fatalf("router calls: %s", calls)
		}
		other.stop()
		twin.stop()

		network.SetBoth("a", "b", memnet.Faults{Latency: 5 * time.Millisecond})
		network.Reset("a", "b")
		flood()
		a.awaitState("S", attached, 0)
	})
}

func TestNeighborThatRedialsAfterAHalfOpenConnectionGetsIn(t *testing.T) {
	simulate(t, func(t *testing.T, network *memnet.Network) {
		b := start(t, network.Host("b"), 2, listens("S", "udp://:4902", func(s *config.Station) { s.IdleTimer = time.Hour }), password(1, "", "PW"))
		a := start(t, network.Host("a"), 1, dials("S", "udp://b:4902"), password(2, "PW", ""))
		time.Sleep(time.Second)
		a.crash()
		a = start(t, network.Host("a"), 1, dials("S", "udp://b:4902"), password(2, "PW", ""))
		a.awaitState("S", attached, 500*time.Millisecond)
		b.awaitState("S", attached, time.Millisecond)
		if calls := b.routerCalls(); calls != "attach S 1, restart 1, detach S, attach S 1" {
			t.Errorf("router calls: %s", calls)
		}
	})
}

func TestNeighborRestartResetsItsOtherLinks(t *testing.T) {
	simulate(t, func(t *testing.T, network *memnet.Network) {
		b := start(t, network.Host("b"), 2, listens("S", "tcp://:4902"), listens("T", "tcp://:4903"))
		first, second := dialPeer(t, network.Host("a"), "tcp://b:4902"), dialPeer(t, network.Host("a"), "tcp://b:4903")
		first.greet(1, false)
		second.greet(1, false)

		first.link.Open()
		first.greet(1, false)
		if calls := b.routerCalls(); calls != "attach S 1, attach T 1, detach S, attach S 1" {
			t.Fatalf("after a plain reset: %s", calls)
		}
		first.link.Open()
		first.greet(1, true)
		second.greet(1, true)
		if calls := b.routerCalls(); !strings.HasSuffix(calls, "detach S, restart 1, detach T, attach S 1, attach T 1") {
			t.Errorf("after a restart: %s", calls)
		}
		if resets, restarts := b.reported(api.ReportKind_REPORT_KIND_LINK_RESET), b.reported(api.ReportKind_REPORT_KIND_NEIGHBOR_RESTART); len(resets) != 2 || len(restarts) != 1 {
			t.Errorf("reports: %v %v", resets, restarts)
		}
	})
}

func TestNeighborRestartOnItsOnlyLink(t *testing.T) {
	simulate(t, func(t *testing.T, network *memnet.Network) {
		b := start(t, network.Host("b"), 2, listens("S", "tcp://:4902"))
		p := dialPeer(t, network.Host("a"), "tcp://b:4902")
		p.greet(1, true)
		p.send(wire.InitComplete{})
		time.Sleep(time.Second)
		p.link.Open()
		p.greet(1, true)
		if calls := b.routerCalls(); calls != "attach S 1, detach S, restart 1, attach S 1" {
			t.Errorf("router calls: %s", calls)
		}
	})
}

func TestSecondNodeWithANeighborsAddressIsRefused(t *testing.T) {
	simulate(t, func(t *testing.T, network *memnet.Network) {
		_, b := pair(t, network, "tcp")
		b.change(listens("T", "tcp://:4903"))
		twin := start(t, network.Host("c"), 1, dials("S", "tcp://b:4903"))
		time.Sleep(time.Minute)
		twin.awaitReason("S", "duplicate node address", 0)
		b.awaitReason("T", "attached by station S and still answers", 0)
		if calls := b.routerCalls(); calls != "attach S 1" {
			t.Errorf("router calls: %s", calls)
		}
		twin.change(func(c *config.Node) { c.Address = 3 })
		twin.awaitState("S", attached, 2*time.Second)
	})
}

func TestNeighborBusyOnEveryLinkIsReported(t *testing.T) {
	simulate(t, func(t *testing.T, network *memnet.Network) {
		b := start(t, network.Host("b"), 2, listens("S", "tcp://:4902"), listens("T", "tcp://:4903"))
		first, second := dialPeer(t, network.Host("a"), "tcp://b:4902"), dialPeer(t, network.Host("a"), "tcp://b:4903")
		first.greet(1, false)
		second.greet(1, false)
		for want, p := range []*peer{first, second} {
			p.link.SetBusy(true)
			time.Sleep(2 * b.config.NeighborBusyTimeout)
			if reports := b.reported(api.ReportKind_REPORT_KIND_NEIGHBOR_BUSY); len(reports) != want || !b.station("S").RemoteBusy {
				t.Fatalf("with %d links busy: %v %v", want+1, reports, b.Stations())
			}
		}
	})
}

func TestTapShowsFramesWithoutPasswords(t *testing.T) {
	simulate(t, func(t *testing.T, network *memnet.Network) {
		b := start(t, network.Host("b"), 2, listens("S", "tcp://:4902"), password(1, "SECRET", "SECRET"))
		var mu sync.Mutex
		var seen []string
		b.tap.Set(func(c tap.Frame) {
			mu.Lock()
			defer mu.Unlock()
			if bytes.Contains(c.Information, wire.AppendEBCDIC(nil, "SECRET")) {
				t.Errorf("a password was captured: % X", c.Information)
			}
			if frame, err := wire.ParseStationFrame(c.Information); err == nil {
				seen = append(seen, fmt.Sprint(c.Station, " ", c.Sent, " ", c.Modulo, " ", frame))
			}
		})
		start(t, network.Host("a"), 1, dials("S", "tcp://b:4902"), password(2, "SECRET", "SECRET"))
		b.awaitState("S", attached, time.Second)
		b.Close(context.Background())
		for _, want := range []string{"S false 128 GREETING 1 node=1", "S true 128 GREETING 1 node=2"} {
			if !strings.Contains(strings.Join(seen, "\n"), want) {
				t.Errorf("no %q among %q", want, seen)
			}
		}
	})
}

func TestCallerThatWaitsForARivalIsRefusedOnceItIsNotListed(t *testing.T) {
	simulate(t, func(t *testing.T, network *memnet.Network) {
		_, b := pair(t, network, "tcp")
		network.SetBoth("a", "b", memnet.Faults{Cut: true})
		start(t, network.Host("c"), 1, dials("S", "tcp://b:4902"))
		time.Sleep(100 * time.Millisecond)
		b.change(func(c *config.Node) { c.Validation.Neighbor = true })
		time.Sleep(5 * time.Second)
		if calls := b.routerCalls(); strings.Count(calls, "attach") != 1 || b.station("S").State == attached {
			t.Errorf("router calls: %s", calls)
		}
	})
}
