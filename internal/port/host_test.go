package port

import (
	"fmt"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/port/greeting"
	"github.com/openbna/bna/internal/queue"
	"github.com/openbna/bna/internal/testing/testtool"
	"github.com/openbna/bna/internal/wire"
)

// view returns what a node's table says of the host at an address.
func (h *node) view(address uint32) string {
	for _, host := range h.Hosts().Hosts {
		if host.Node == address {
			return strings.TrimSpace(strings.TrimPrefix(host.State.String(), "HOST_STATE_") + " " + host.Reason)
		}
	}
	return "unknown"
}

func TestCommunicationsStates(t *testing.T) {
	simulate(t, func(t *testing.T, n *network) {
		a := n.start("A", func(c *config.Node) {
			c.Hosts.Put(2, config.Host{Name: "B"})
			c.HostInactiveDisconnect, c.HostInactiveTimeout = true, time.Minute
		})
		wantEqual(t, "B", a.view(2), "UNAVAILABLE this node is not in a network")
		a.enter()
		wantEqual(t, "B", a.view(2), "UNAVAILABLE no path leads to it")
		b := n.join("B")
		wantEqual(t, "B", a.view(2), "GREETING")
		pause(time.Second)
		wantEqual(t, "B", a.view(2), "QUIET")
		wantEqual(t, "the name that B learned", b.HostName(1), "A")
		x := a.offer("P", "B")
		wantEqual(t, "B", a.view(2), "ESTABLISHING")
		pause(time.Hour)
		wantEqual(t, "B, while an offer stands", a.view(2), "ACTIVE")

		x.Abort()
		pause(time.Minute)
		wantEqual(t, "B", a.view(2), "TERMINATING")
		pause(time.Second)
		wantEqual(t, "both", a.view(2)+b.view(1), "QUIETQUIET")
		must(testtool.Ping(t.Context(), b.DialService, "A", 1))

		n.partition(a, b)
		wantEqual(t, "B", a.view(2), "INTERRUPTED the path to it was lost")
		pause(time.Minute)
		wantEqual(t, "reports", strings.Join(a.reported(api.ReportKind_REPORT_KIND_HOST_STATE), "; "),
			strings.ReplaceAll("@QUIET; @ACTIVE; @TERMINATING; @QUIET; @ACTIVE; @INTERRUPTED: the path to it was lost; @UNAVAILABLE: no path leads to it",
				"@", "host B (node 2) is "))
	})
}

func TestOffersCrossInactivityTermination(t *testing.T) {
	for _, late := range []time.Duration{0, 1500 * time.Microsecond, 2500 * time.Microsecond} {
		simulate(t, func(t *testing.T, n *network) {
			a := n.join("A", func(c *config.Node) { c.HostInactiveDisconnect, c.HostInactiveTimeout = true, time.Minute })
			b := n.join("B")
			x := a.offer("P", "B")
			pause(time.Second)
			x.Abort()
			pause(time.Minute + late)
			x, y := a.offer("P", "B"), b.offer("P", "A")
			pause(time.Second)
			wantState(t, opened, x, y)
		})
	}
}

func TestHostValidation(t *testing.T) {
	for reason, adjust := range map[string]func(*config.Node){
		"its password is wrong: compare its SEND with our EXPECT": func(c *config.Node) { c.Passwords[2] = config.Password{Expect: "right"} },
		"hosts are validated, and no ADD HOST lists it":           func(c *config.Node) { c.Validation.Host = true },
		"it calls itself B, and ADD HOST calls it OTHER":          func(c *config.Node) { c.Hosts.Put(2, config.Host{Name: "OTHER"}) },
		"its host name B is a duplicate of node 7's":              func(c *config.Node) { c.Hosts.Put(7, config.Host{Name: "b"}) },
	} {
		t.Run(reason, func(t *testing.T) {
			simulate(t, func(t *testing.T, n *network) {
				a := n.join("A", adjust)
				b := n.join("B", func(c *config.Node) { c.Passwords[1] = config.Password{Send: "wrong"} })
				pause(time.Minute)
				wantEqual(t, "B at A", a.view(2), "UNAVAILABLE "+reason)
				wantEqual(t, "A at B", b.view(1), "GREETING it has not accepted this host: check the host name, and the password sent to it")
				wantEqual(t, "reports", len(a.reported(api.ReportKind_REPORT_KIND_HOST_REFUSED)), 1)
				_, err := testtool.Ping(t.Context(), b.DialService, "A", 1)
				wantError(t, err, ErrUnreachableHost)

				a.configure(func(c *config.Node) {
					c.Hosts, c.Passwords[2] = config.Hosts{}, config.Password{Expect: "wrong"}
					c.Hosts.Put(2, config.Host{Name: "B"})
				})
				pause(10 * time.Millisecond)
				must(testtool.Ping(t.Context(), b.DialService, "A", 1))
			})
		})
	}
}

func TestPasswordGuessesArePaced(t *testing.T) {
	simulate(t, func(t *testing.T, n *network) {
		a := n.join("A", func(c *config.Node) { c.Passwords[2] = config.Password{Expect: "right"} })
		a.PathChanged(2, n.path)
		answers := n.record(true, isAcceptance)
		guess := func(password string) {
			id := wire.PLMIdentification{Version: wire.Version{Protocol: 1}, Revalidation: 1, Host: "B", Incarnation: 5, Password: password}
			n.inject(packet{from: 2, to: 1, frame: id.AppendTo(nil)})
		}
		guess("wrong")
		pause(greeting.GuessPause - time.Millisecond)
		guess("right")
		wantEqual(t, "answers within the pause", len(answers()), 0)
		pause(time.Millisecond)
		guess("right")
		wantEqual(t, "answers after it", len(answers()), 1)
	})
}

func TestHostThatReturnsUnnoticedAndRefusesUs(t *testing.T) {
	simulate(t, func(t *testing.T, n *network) {
		a, b := n.two()
		must(testtool.Ping(t.Context(), a.DialService, "B", 1))
		<-b.Shutdown(true)
		wantEqual(t, "B", a.view(2), "UNAVAILABLE it has left the network")
		b.configure(func(c *config.Node) { c.Validation.Host = true })
		b.Join(b)
		b.PathChanged(1, n.path)
		pause(recallDelay + 2*greeting.Grace)
		wantEqual(t, "B", a.view(2), "GREETING it has not accepted this host: check the host name, and the password sent to it")
	})
}

func TestAbsentHostsAreForgotten(t *testing.T) {
	simulate(t, func(t *testing.T, n *network) {
		a := n.join("A", func(c *config.Node) { c.Hosts.Put(3, config.Host{Name: "LISTED"}) })
		b := n.join("B")
		x, _ := talk(t, a, b)
		n.partition(a, b)
		const first, last = 100, 100 + MaxAbsentHosts
		for _, named := range []bool{false, true} {
			for node := wire.NodeAddress(first); node <= last; node++ {
				a.PathChanged(node, n.path)
				if named {
					id := wire.PLMIdentification{Version: wire.Version{Protocol: 1}, Revalidation: 1, Host: fmt.Sprint("H", node), Incarnation: 5}
					n.inject(packet{from: node, to: 1, frame: id.AppendTo(nil)})
				}
				a.PathChanged(node, queue.Path{})
			}
			if !named {
				wantEqual(t, "hosts, after nameless ones came and went", len(a.Hosts().Hosts), 2)
			}
		}
		wantEqual(t, "hosts", len(a.Hosts().Hosts), 2+MaxAbsentHosts)
		wantEqual(t, "names", len(a.hosts.byName), 2+MaxAbsentHosts)
		wantEqual(t, "the first to go", a.view(first), "unknown")
		wantEqual(t, "the last to go", a.HostName(last), fmt.Sprint("H", last))

		n.heal(a, b)
		pause(time.Second)
		wantState(t, opened, x)
		a.configure(func(c *config.Node) { c.Hosts.Delete(3) })
		wantEqual(t, "a deleted host", a.view(3), "unknown")
	})
}

func TestUnlistedHostIsNotSentThePassword(t *testing.T) {
	simulate(t, func(t *testing.T, n *network) {
		sent := n.record(false, func(p packet) bool { return p.from == 1 })
		n.two(func(c *config.Node) { c.Validation.Host = c.Address == 1 })
		wantEqual(t, "frames", len(sent()), 0)
	})
}

func TestDeletingAValidatedHostEndsItsDialogs(t *testing.T) {
	simulate(t, func(t *testing.T, n *network) {
		a, b := n.two(func(c *config.Node) {
			c.Validation.Host = true
			c.Hosts.Put(1, config.Host{Name: "A"})
			c.Hosts.Put(2, config.Host{Name: "B"})
		})
		x, y := talk(t, a, b)
		a.configure(func(c *config.Node) { c.Hosts.Delete(2) })
		expectEnd(t, x, ErrDisconnected)
		expectEnd(t, y, ErrDisconnected)
		_, err := testtool.Ping(t.Context(), b.DialService, "A", 1)
		wantError(t, err, ErrUnreachableHost)
	})
}

func TestDuplicateHostName(t *testing.T) {
	simulate(t, func(t *testing.T, n *network) {
		a, b := n.two()
		n.join("C", func(c *config.Node) { c.HostName = "b" })
		pause(time.Second)
		wantEqual(t, "at A", a.view(3), "UNAVAILABLE its host name b is a duplicate of node 2's")
		wantEqual(t, "at B", b.view(3), "UNAVAILABLE its host name b is a duplicate of node 2's")

		// A name is free again once its holder has gone.
		<-b.Shutdown(true)
		a.PathChanged(2, queue.Path{})
		pause(2 * time.Minute)
		address, _ := a.HostAddress("B")
		wantEqual(t, "B's address", address, 3)
	})
}

func TestVersionNegotiation(t *testing.T) {
	simulate(t, func(t *testing.T, n *network) {
		a := n.join("A")
		a.PathChanged(2, n.path)
		answers := n.record(true, isAcceptance)
		id := wire.PLMIdentification{Version: wire.Version{Protocol: 3}, Revalidation: 9, Host: "B", Incarnation: 5}
		n.inject(packet{from: 2, to: 1, frame: id.AppendTo(nil)})
		wantEqual(t, "B", a.view(2), "UNAVAILABLE its port level speaks protocol 3, which has nothing in common with ours")
		id.Version.Compatibility = 1 << 22
		n.inject(packet{from: 2, to: 1, frame: id.AppendTo(nil)})
		wantEqual(t, "answers", len(answers()), 1)
		wantEqual(t, "answer", must(wire.ParsePLMControl(answers()[0].frame)),
			wire.PLMControl(wire.PLMAcceptance{Protocol: 1, Revalidation: 9, Host: "B", Incarnation: 5}))
	})
}

func TestBlockedAndBack(t *testing.T) {
	simulate(t, func(t *testing.T, n *network) {
		// The retry limit would pass many times over, if the timers did not rest.
		a, b := n.two(func(c *config.Node) { c.PortSegmentTimeout = time.Second })
		x, y := talk(t, a, b)
		n.dropping(func(packet) bool { return true })
		send(t, x, "in flight")
		n.partition(a, b)
		wantState(t, blocked, x, y)
		send(t, x, "queued")
		wantError(t, x.StartClose(), nil)
		wantState(t, closePending, x)
		pause(59 * time.Second)
		n.heal(a, b)
		wantError(t, x.Close(t.Context()), nil)
		expect(t, y, "in flight", "queued")
		expectEnd(t, y, io.EOF)
	})
}

func TestUnreachableForTooLong(t *testing.T) {
	simulate(t, func(t *testing.T, n *network) {
		a, b := n.two()
		x, y := talk(t, a, b)
		send(t, y, "arrived")
		pause(time.Second)
		// Only A's router notices.
		n.dropping(func(packet) bool { return true })
		a.PathChanged(2, queue.Path{})
		send(t, x, "lost")
		pause(time.Minute)
		wantState(t, deactivationPending, x)
		expect(t, x, "arrived")
		expectEnd(t, x, ErrDisconnected)
		wantEqual(t, "SUBFILEERROR", x.Status().Error, Disconnected)
		wantError(t, x.Close(t.Context()), ErrDataLost)
		wantEqual(t, "SUBFILEERROR", x.Status().Error, DataLost)

		wantState(t, opened, y)
		n.heal(a, b)
		expectEnd(t, y, ErrDisconnected)
		must(testtool.Ping(t.Context(), b.DialService, "A", 1))
	})
}

func TestRetryLimit(t *testing.T) {
	simulate(t, func(t *testing.T, n *network) {
		a, b := n.two()
		x, y := talk(t, a, b)
		copies := n.record(true, func(p packet) bool { return p.is(wire.SubportSegment) })
		start := time.Now()
		send(t, x, "never")
		err := x.Flush(t.Context())
		wantError(t, err, ErrDataLost)
		wantError(t, err, ErrDisconnected)
		wantEqual(t, "only full timeouts count, so it took", time.Since(start), 6*30*time.Second)
		if n := len(copies()); n < 10 || n > 30 {
			t.Errorf("the segment was sent %d times", n)
		}
		expectEnd(t, y, ErrDisconnected)
	})
}

func TestRestartIsKnownByTheIncarnation(t *testing.T) {
	for name, clockWentBack := range map[string]bool{"later": false, "earlier": true} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(t *testing.T, n *network) {
				old := n.record(false, func(p packet) bool { return p.from == 2 })
				a, b := n.two()
				x, y := talk(t, a, b)
				send(t, y, "first life")
				expect(t, x, "first life")
				waiting := a.offer("P", "B")
				pause(time.Second)
				replay := old()

				// A's router never sees B go.
				b = n.start("B")
				b.Join(b)
				if clockWentBack {
					b.incarnation = 1
				}
				b.PathChanged(1, n.path)
				expectEnd(t, x, ErrDisconnected)
				y = b.offer("P", "A")
				pause(time.Second)
				wantState(t, opened, waiting, y)
				if clockWentBack {
					return
				}

				// No frame of the first life disturbs the second.
				n.inject(replay...)
				pause(time.Second)
				send(t, y, "second life")
				expect(t, waiting, "second life")
				wantState(t, opened, waiting, y)
			})
		})
	}
}

func TestSlowShutdown(t *testing.T) {
	simulate(t, func(t *testing.T, n *network) {
		a, b := n.two()
		wantError(t, a.CancelShutdown(), ErrCannotCancel)
		x, y := talk(t, a, b)
		here, there := talk(t, a, a)
		ours, theirs := a.offer("P", "B"), b.offer("Q", "A")
		pause(time.Second)

		cancelled := a.Shutdown(false)
		pause(time.Second)
		wantState(t, shuttingDown, x, y)
		wantState(t, opened, here)
		wantState(t, awaitingHost, ours, theirs)
		for _, err := range []error{second(testtool.Ping(t.Context(), a.DialService, "B", 1)), second(testtool.Ping(t.Context(), b.DialService, "A", 1))} {
			wantError(t, err, ErrUnreachableHost)
		}
		wantError(t, a.CancelShutdown(), nil)
		pause(time.Second)
		wantState(t, opened, x, y, b.offerAndPause("P", "A"), a.offerAndPause("Q", "B"), ours, theirs)
		ours.Abort()
		theirs.Abort()

		left := a.Shutdown(false)
		pause(time.Hour)
		send(t, x, "still works")
		expect(t, y, "still works")
		wantEqual(t, "isolated", isDone(left), false)
		wantError(t, y.Close(t.Context()), nil)
		<-left
		wantEqual(t, "the cancelled shutdown ended", isDone(cancelled), false)
		expectEnd(t, x, io.EOF)
		wantEqual(t, "A at B", b.view(1), "UNAVAILABLE it has left the network")
		send(t, here, "local")
		expect(t, there, "local")
	})
}

func TestFastShutdownAndJoiningAgain(t *testing.T) {
	simulate(t, func(t *testing.T, n *network) {
		a, b := n.two()
		here, there := talk(t, a, a)
		for round := range 5 {
			x, y := talk(t, a, b)
			if round == 4 {
				n.dropping(func(packet) bool { return true })
				y.Abort()
			}
			a.Shutdown(false)
			left := a.Shutdown(true)
			wantError(t, a.CancelShutdown(), ErrCannotCancel)
			expectEnd(t, x, ErrDisconnected)
			<-left
			if round < 4 {
				expectEnd(t, y, ErrDisconnected)
			}
			send(t, here, "local")
			expect(t, there, "local")
			<-a.Shutdown(false)
			a.enter()
		}
	})
}

func TestMalformedFramesAreCounted(t *testing.T) {
	simulate(t, func(t *testing.T, n *network) {
		a, _ := n.two()
		id := wire.PLMIdentification{Version: wire.Version{Protocol: 1}, Revalidation: 1, Host: "B", Incarnation: 5, Password: "secret"}.AppendTo(nil)
		for length := range id {
			n.inject(packet{from: 2, to: 1, frame: id[:length]})
		}
		wantEqual(t, "malformed", a.Statistics().MalformedFrames, uint64(len(id)))
		wantEqual(t, "reports", len(a.reported(api.ReportKind_REPORT_KIND_PORT_ERROR)), maxProblemReports)
		must(testtool.Ping(t.Context(), a.DialService, "B", 1))
	})
}

func (h *node) offerAndPause(title, host string) *Subport {
	defer pause(time.Second)
	return h.offer(title, host)
}

func second[T any](_ T, err error) error { return err }

func isDone(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

func isAcceptance(p packet) bool {
	control, _ := wire.ParsePLMControl(p.frame)
	_, ok := control.(wire.PLMAcceptance)
	return ok
}
