package station_test

import (
	"bytes"
	"encoding/binary"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/line/memnet"
	"github.com/openbna/bna/internal/report"
	"github.com/openbna/bna/internal/station"
	"github.com/openbna/bna/internal/station/x25"
)

func TestDedicatedStationsAttachAndCarryFrames(t *testing.T) {
	for _, scheme := range []string{"tcp", "udp"} {
		t.Run(scheme, func(t *testing.T) {
			simulate(t, func(t *testing.T, network *memnet.Network) {
				a, b := pair(t, network, scheme)
				a.send(2, 500, 256)
				b.send(1, 500, 64)
				a.awaitInOrder(500, time.Second)
				b.awaitInOrder(500, time.Second)
				time.Sleep(time.Minute)
				if s := a.station("S"); s.Neighbor != 2 || s.Modulo != 128 || s.Reason != "" || s.Counts.Retransmissions != 0 {
					t.Errorf("station: %v", s)
				}
				a.stop()
				b.awaitReason("S", "the other end closed the station dialog", time.Second)
				if calls := b.routerCalls(); calls != "attach S 1, detach S" {
					t.Errorf("router calls: %s", calls)
				}
			})
		})
	}
}

func TestGlobalMemory(t *testing.T) {
	simulate(t, func(t *testing.T, network *memnet.Network) {
		b := start(t, network.Host("a"), 2, with("G", config.GlobalMemory, config.Line{Listen: "unix:///memory"}))
		a := start(t, network.Host("a"), 1, with("G", config.GlobalMemory, config.Line{Dial: "unix:///memory"}))
		a.send(2, 10, 256)
		b.awaitInOrder(10, time.Second)
	})
}

func TestModuloFallsBackWhenEitherEndAsksFor8(t *testing.T) {
	for _, modulos := range [][2]int{{8, 128}, {128, 8}} {
		simulate(t, func(t *testing.T, network *memnet.Network) {
			network.SetBoth("a", "b", memnet.Faults{Latency: 5 * time.Millisecond})
			b := start(t, network.Host("b"), 2, listens("S", "tcp://:4902", func(s *config.Station) { s.Modulo = modulos[0] }))
			a := start(t, network.Host("a"), 1, dials("S", "tcp://b:4902", func(s *config.Station) { s.Modulo = modulos[1] }))
			a.send(2, 50, 256)
			b.awaitInOrder(50, time.Second)
			if x, y := a.station("S"), b.station("S"); x.Modulo != 8 || y.Modulo != 8 || x.Counts.LinkResets+y.Counts.LinkResets != 0 {
				t.Errorf("%v:\n%v\n%v", modulos, x, y)
			}
		})
	}
}

func TestSilentLineIsNoticedAndRedialed(t *testing.T) {
	for _, scheme := range []string{"tcp", "udp"} {
		for _, outage := range []time.Duration{3 * time.Second, 7700 * time.Millisecond, 45 * time.Second} {
			simulate(t, func(t *testing.T, network *memnet.Network) {
				a, b := pair(t, network, scheme)
				time.Sleep(outage / 7) // so that the cut falls anywhere in the idle poll's cycle
				network.SetBoth("a", "b", memnet.Faults{Cut: true})
				time.Sleep(outage / 64)
				a.send(2, 5, 256)
				time.Sleep(3*time.Second - outage/64)
				if a.station("S").State == attached || b.station("S").State == attached {
					t.Fatalf("%s: still attached after 3 s of silence", scheme)
				}
				time.Sleep(outage - 3*time.Second)
				network.SetBoth("a", "b", memnet.Faults{})
				a.awaitState("S", attached, 2*time.Second)
				b.await("frames handed back", time.Second, func() bool { return len(b.delivered()) >= 5 })
			})
		}
	}
}

func TestOneWayCutIsNoticedAtBothEnds(t *testing.T) {
	simulate(t, func(t *testing.T, network *memnet.Network) {
		a, b := pair(t, network, "udp")
		network.SetFaults("a", "b", memnet.Faults{Cut: true})
		time.Sleep(3 * time.Second)
		if a.station("S").State == attached || b.station("S").State == attached {
			t.Errorf("still attached:\n%v\n%v", a.Stations(), b.Stations())
		}
	})
}

func TestInitializationDoesNotWaitForAnAbsentNeighbor(t *testing.T) {
	simulate(t, func(t *testing.T, network *memnet.Network) {
		network.Host("b")
		network.SetBoth("a", "b", memnet.Faults{Cut: true})
		began := time.Now()
		a := start(t, network.Host("a"), 1, dials("S", "tcp://b:4902"), dials("NOWHERE", ""))
		<-a.Initialized()
		if took := time.Since(began); took > time.Second {
			t.Errorf("initialization took %v", took)
		}
		if s := a.station("NOWHERE"); s.State != closed || !strings.Contains(s.Reason, "no line address") {
			t.Errorf("station: %v", s)
		}
	})
}

func TestParallelLinkTakesOverFramesHandedBack(t *testing.T) {
	simulate(t, func(t *testing.T, network *memnet.Network) {
		paced := func(s *config.Station) { s.Speed, s.Pace = 1_000_000, true }
		b := start(t, network.Host("b"), 2, listens("TCP", "tcp://:4902", paced), listens("UDP", "udp://:4902", paced))
		a := start(t, network.Host("a"), 1, dials("TCP", "tcp://b:4902", paced), dials("UDP", "udp://b:4902", paced))
		a.awaitState("TCP", attached, time.Second)
		a.awaitState("UDP", attached, time.Second)
		const frames = 1000
		a.send(2, frames, 256)
		time.Sleep(300 * time.Millisecond)
		a.change(modify("UDP", func(s *config.Station) { s.Loss = 1 }))
		b.await("every frame", 5*time.Second, func() bool {
			return len(slices.Compact(slices.Sorted(slices.Values(b.delivered())))) == frames
		})
		if tcp, udp := a.station("TCP").Counts, a.station("UDP").Counts; tcp.Detaches != 0 || udp.Detaches != 1 || udp.InformationFramesSent < 100 {
			t.Errorf("counts:\n%v\n%v", tcp, udp)
		}
		if restarts := b.reported(api.ReportKind_REPORT_KIND_NEIGHBOR_RESTART); len(restarts) != 0 {
			t.Errorf("a parallel link was taken for a restart: %v", restarts)
		}
	})
}

func TestConfigureDisturbsOnlyWhatChanged(t *testing.T) {
	simulate(t, func(t *testing.T, network *memnet.Network) {
		a, b := pair(t, network, "tcp")
		c := start(t, network.Host("c"), 3, listens("S", "tcp://:4903"), listens("T", "tcp://:4904"))

		a.change(dials("C", "tcp://c:4903"), modify("S", func(s *config.Station) { s.Delay = 40 * time.Millisecond }))
		a.awaitState("C", attached, time.Second)
		a.send(2, 1, 64)
		if took := b.awaitInOrder(1, time.Second); took < 40*time.Millisecond {
			t.Errorf("a frame took %v under DELAY=40ms", took)
		}

		a.change(modify("C", func(s *config.Station) { s.Dial = "tcp://c:4904" }))
		c.awaitState("T", attached, time.Second)
		a.change(modify("S", func(s *config.Station) { s.Speed = 64000 }))
		a.change(func(n *config.Node) { delete(n.Stations, "C") })
		c.awaitState("T", awaiting, 2*time.Second)

		if links := a.queueTo(2).Links(); len(links) != 1 || links[0].Speed != 64000 {
			t.Errorf("the router has links %v", links)
		}
		if calls := b.routerCalls(); calls != "attach S 1" {
			t.Errorf("the neighbor on the station that stayed saw: %s", calls)
		}
	})
}

func TestListenerTakesLongerFramesAfterAChangeOfType(t *testing.T) {
	simulate(t, func(t *testing.T, network *memnet.Network) {
		const size = 16384
		packets := x25.New(x25.Options{Report: report.Discard, Network: network.Host("b")})
		t.Cleanup(packets.Close)
		b := startWith(t, station.Options{Network: network.Host("b"), X25: packets},
			newConfig(2, with("S", config.X25Link, config.Line{Listen: "tcp://:4902"}, segments(size))))
		b.change(listens("S", "tcp://:4902", segments(size)))
		a := start(t, network.Host("a"), 1, dials("S", "tcp://b:4902", segments(size)))
		a.send(2, 3, size)
		b.awaitInOrder(3, 2*time.Second)
	})
}

func TestListenAddressInUseIsRetried(t *testing.T) {
	simulate(t, func(t *testing.T, network *memnet.Network) {
		first := start(t, network.Host("b"), 3, listens("S", "tcp://:4902"))
		b := start(t, network.Host("b"), 2, listens("S", "tcp://:4902"))
		b.awaitReason("S", "in use", time.Second)
		time.Sleep(30 * time.Second)
		if failures := b.reported(api.ReportKind_REPORT_KIND_STATION_FAILURE); len(failures) != 1 {
			t.Errorf("the failure was reported as %v", failures)
		}
		first.stop()
		b.awaitReason("S", "waiting for a call", 2*time.Second)
		start(t, network.Host("a"), 1, dials("S", "tcp://b:4902")).awaitState("S", attached, time.Second)
	})
}

func TestSaveTakesEffectWhenTheStationCloses(t *testing.T) {
	simulate(t, func(t *testing.T, network *memnet.Network) {
		a, _ := pair(t, network, "tcp")
		a.must(a.Save("S"))
		time.Sleep(5 * time.Second)
		if s := a.station("S"); s.State != attached || !s.Saved {
			t.Fatalf("station: %v", s)
		}
		network.Reset("a", "b")
		time.Sleep(5 * time.Second)
		if s := a.station("S"); s.State != closed || !strings.Contains(s.Reason, "READY") {
			t.Fatalf("station: %v", s)
		}
		_, err := a.AwaitCall("S")
		wantError(t, err, "saved")
		wantError(t, a.OpenConnectionPort("S", ""), "saved")
		a.must(a.Ready("S"))
		a.awaitState("S", attached, time.Second)
		wantError(t, a.Ready("S"), "not saved")
	})
}

func TestMonitorReportsCountsAtIntervalsAndAtClose(t *testing.T) {
	simulate(t, func(t *testing.T, network *memnet.Network) {
		a, _ := pair(t, network, "tcp", func(s *config.Station) { s.Monitor = true })
		a.send(2, 10, 64)
		time.Sleep(2*a.config.Monitor.Interval + time.Second)
		a.stop()
		reports := a.reported(api.ReportKind_REPORT_KIND_STATION_MONITOR)
		const greetings = 4
		if len(reports) != 3 || reports[2].Counts["information_frames_sent"] != 10+greetings {
			t.Errorf("reports: %v", reports)
		}
	})
}

func TestNominalSpeedDoesNotSlowTheNoticeOfSilence(t *testing.T) {
	for _, frames := range []int{0, 50} {
		simulate(t, func(t *testing.T, network *memnet.Network) {
			a, b := pair(t, network, "tcp", segments(16384), func(s *config.Station) { s.Speed = 9600 })
			a.send(2, frames, 16384)
			b.awaitInOrder(frames, time.Second)
			time.Sleep(time.Second)
			a.change(modify("S", func(s *config.Station) { s.Loss = 1 }))
			b.change(modify("S", func(s *config.Station) { s.Loss = 1 }))
			a.send(2, frames, 16384)
			for _, limit := range []time.Duration{3 * time.Second, time.Minute} {
				time.Sleep(limit)
				a.awaitReason("S", "LOSS=1", 0)
				b.awaitReason("S", "LOSS=1", 0)
			}
			a.awaitReason("S", "is silent", 0)
			b.awaitReason("S", "is silent", 0)
		})
	}
}

func TestNeighborThatIsNoLongerListedIsExpelled(t *testing.T) {
	simulate(t, func(t *testing.T, network *memnet.Network) {
		a, b := pair(t, network, "tcp")
		b.change(func(c *config.Node) { c.Validation.Neighbor = true })
		b.awaitReason("S", "not a listed neighbor", 100*time.Millisecond)
		a.awaitReason("S", "does not accept node 1", 100*time.Millisecond)
		b.change(connection(config.Connection{Direction: config.Permanent, Neighbor: 1, By: "S"}))
		a.awaitState("S", attached, 2*time.Second)
	})
}

func TestCallerDoesNotTakeOverAStationThatIsSavedOrDetached(t *testing.T) {
	for _, command := range []string{"SAVE", "DETACH"} {
		t.Run(command, func(t *testing.T) {
			simulate(t, func(t *testing.T, network *memnet.Network) {
				_, b := pair(t, network, "tcp")
				network.SetBoth("a", "b", memnet.Faults{Cut: true})
				if command == "SAVE" {
					b.must(b.Save("S"))
				}
				start(t, network.Host("c"), 1, dials("S", "tcp://b:4902"))
				time.Sleep(100 * time.Millisecond)
				if command == "DETACH" {
					b.must(b.Detach("S"))
				}
				time.Sleep(10 * time.Second)
				if s := b.station("S"); s.State == attached || s.Counts.Attaches != 1 || s.Manual != (command == "DETACH") {
					t.Errorf("station: %v", s)
				}
			})
		})
	}
}

func TestListenerSetsASerialServerToTheModifiedSpeed(t *testing.T) {
	simulate(t, func(t *testing.T, network *memnet.Network) {
		b := start(t, network.Host("b"), 2, listens("S", "rfc2217://:7001"))
		for _, speed := range []uint32{9600, 19200} {
			b.change(modify("S", func(s *config.Station) { s.Speed = uint64(speed) }))
			time.Sleep(time.Second)
			server, err := network.Host("server").Dial(t.Context(), "tcp", "b:7001")
			b.must(err)
			const iac, do, begin, comPort, setSpeed = 255, 253, 250, 44, 1
			_, err = server.Write([]byte{iac, do, comPort})
			b.must(err)
			asked, _ := io.ReadAll(server) // the node hangs up, since nothing is confirmed
			server.Close()
			if !bytes.Contains(asked, binary.BigEndian.AppendUint32([]byte{iac, begin, comPort, setSpeed}, speed)) {
				t.Errorf("for SPEED=%d the server got % X", speed, asked)
			}
		}
	})
}
