package port

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/port/seal"
	"github.com/openbna/bna/internal/port/subport"
	"github.com/openbna/bna/internal/testing/testtool"
	"github.com/openbna/bna/internal/wire"
)

func everything(packet) bool { return true }

func isStep(step wire.HandshakeStep) func(packet) bool {
	return func(p packet) bool {
		control, _ := wire.ParsePLMControl(p.frame)
		f, ok := control.(wire.PLMHandshake)
		return ok && f.Step == step
	}
}

func (h *node) pin(other *node, key wire.HostKey) {
	h.configure(func(c *config.Node) {
		c.Hosts.Put(other.config.Address, config.Host{Name: other.config.HostName, Key: key})
	})
}

func (n *network) pinned() (a, b *node) {
	a, b = n.two(bothProtocols)
	a.pin(b, b.Key())
	b.pin(a, a.Key())
	return a, b
}

func password(send, expect string) func(*config.Node) {
	return func(c *config.Node) { c.Passwords[3-c.Address] = config.Password{Send: send, Expect: expect} }
}

func (h *node) ping(to string) error {
	return second(testtool.Ping(h.net.t.Context(), h.DialService, to, 1))
}

func (h *node) row() *api.Host { return h.Hosts().GetHosts()[0] }

func wantText(t *testing.T, got any, want string) {
	t.Helper()
	if !strings.Contains(fmt.Sprint(got), want) {
		t.Fatalf("got %q, want %q in it", fmt.Sprint(got), want)
	}
}

func shows(packets []packet, text string) bool {
	return slices.ContainsFunc(packets, func(p packet) bool {
		return bytes.Contains(p.frame, []byte(text)) || bytes.Contains(p.frame, wire.AppendEBCDIC(nil, text))
	})
}

func TestHandsAreShakenOnlyForADialog(t *testing.T) {
	simulate(t, func(t *testing.T, n *network) {
		hellos := n.record(false, isStep(wire.HandshakeHello))
		a, b := n.two(bothProtocols)
		n.join("C", bothProtocols)
		pause(time.Hour)
		wantEqual(t, "handshakes among idle hosts", len(hellos()), 0)
		wantEqual(t, "protocol", a.row().GetProtocol(), 2)
		talk(t, a, b)
		wantError(t, b.ping("A"), nil)
		pause(time.Hour)
		wantEqual(t, "handshakes for two dialogs", len(hellos()), 1)
		wantEqual(t, "the key shown", a.row().GetKey(), b.Key().String())
	})
}

func TestPasswordsCrossOnlyToAHostWithoutProtocol2(t *testing.T) {
	for _, protocols := range [][]int{{1}, {2}, {1, 2}} {
		simulate(t, func(t *testing.T, n *network) {
			frames := n.record(false, everything)
			a := n.join("A", bothProtocols, password("OPENSESAME", "SWORDFISH"))
			n.protocols = protocols
			b := n.join("B", password("SWORDFISH", "OPENSESAME"))
			wantError(t, a.ping("B"), nil)
			// After a restart that no router notices, B does not greet first.
			a.Leave()
			a.Join(a)
			a.PathChanged(2, n.path)
			wantError(t, a.ping("B"), nil)
			plain := len(protocols) == 1 && protocols[0] == 1
			wantEqual(t, "A's password was sent", shows(frames(), "OPENSESAME"), plain)
			wantEqual(t, "B's password was sent", shows(frames(), "SWORDFISH"), plain)
			wantEqual(t, "the title was sent", shows(frames(), EchoTitle), plain)
			wantEqual(t, "refusals", a.Statistics().HostRefusals+b.Statistics().HostRefusals, 0)
		})
	}
}

func TestRefusalsNameTheirCauseAtBothEnds(t *testing.T) {
	for name, c := range map[string]struct {
		spoil          func(judge, other *node)
		judged, judges string
	}{
		"password": {func(judge, _ *node) { judge.configure(password("", "RIGHT")) }, "compare our SEND with its EXPECT", "its password is wrong"},
		"key":      {func(judge, other *node) { judge.pin(other, seal.NewKey().Public()) }, "compare our key", "is not the KEY of its ADD HOST"},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(t *testing.T, n *network) {
				a, b := n.two(bothProtocols)
				c.spoil(b, a)
				err := a.ping("B")
				wantError(t, err, ErrUnreachableHost)
				wantText(t, err, c.judged)
				wantText(t, b.reported(api.ReportKind_REPORT_KIND_HOST_REFUSED), c.judges)
				pause(time.Minute)
				wantText(t, b.ping("A"), c.judges)
				wantEqual(t, "state", b.row().GetState(), api.HostState_HOST_STATE_UNAVAILABLE)
				wantEqual(t, "sessions", a.Statistics().Handshakes+b.Statistics().Handshakes, 0)

				a.configure(password("RIGHT", ""))
				b.pin(a, a.Key())
				wantError(t, a.ping("B"), nil)
				wantEqual(t, "state", b.row().GetState(), api.HostState_HOST_STATE_ACTIVE)
			})
		})
	}
}

func TestChangesOfAHostWithNoPinAreReported(t *testing.T) {
	simulate(t, func(t *testing.T, n *network) {
		a, first := n.two(bothProtocols)
		x, _ := talk(t, a, first)
		pause(time.Second)
		b := n.join("B", bothProtocols)
		expectEnd(t, x, ErrDisconnected)
		wantError(t, a.ping("B"), nil)
		wantText(t, a.reported(api.ReportKind_REPORT_KIND_WARNING), fmt.Sprintf("changed its key from %v to %v", first.Key(), b.Key()))

		n.join("B")
		pause(time.Second)
		wantError(t, a.ping("B"), nil)
		wantText(t, a.reported(api.ReportKind_REPORT_KIND_WARNING), "dropped back from port protocol 2 to 1")
		wantText(t, a.row().GetWarning(), "dropped back")
		wantEqual(t, "counts", [2]uint64{a.Statistics().KeyChanges, a.Statistics().Downgrades}, [2]uint64{1, 1})
	})
}

func TestPinningEndsDialogsWithAnyoneElse(t *testing.T) {
	for _, protocols := range [][]int{{1}, {1, 2}} {
		simulate(t, func(t *testing.T, n *network) {
			a := n.join("A", bothProtocols)
			n.protocols = protocols
			b := n.join("B")
			x, _ := talk(t, a, b)
			a.pin(b, seal.NewKey().Public())
			expectEnd(t, x, ErrDisconnected)
			pause(time.Second)
			wantError(t, a.ping("B"), ErrUnreachableHost)
			wantText(t, a.row().GetReason(), "KEY")
		})
	}
}

func TestForgeriesAndReplaysEndNoPinnedDialog(t *testing.T) {
	simulate(t, func(t *testing.T, n *network) {
		frames := n.record(false, everything)
		a, b := n.pinned()
		wantError(t, a.ping("B"), nil)
		b.Leave() // so that some of the frames are a former incarnation's
		b.enter()
		pause(time.Second)
		x, y := talk(t, a, b)
		send(t, y, "once")
		expect(t, x, "once")

		forged := frames()
		slices.Reverse(forged)
		forged = append(forged, frames()...)
		forge := func(frame []byte) { forged = append(forged, packet{from: 2, to: 1, frame: frame}) }
		for _, version := range []wire.Version{{Protocol: 1}, {Protocol: 2}} {
			for _, host := range []string{"B", "Z"} {
				forge(wire.PLMIdentification{Version: version, Revalidation: 9, Host: host, Incarnation: 1 << 63}.AppendTo(nil))
			}
		}
		forge(wire.PLMBegin{Address: wire.SubportAddress{Port: 1, Subport: 7}, MaxTextSize: wire.MaxPLMMessageSize, Window: 1}.AppendTo(nil))
		for _, d := range []*dialog{x.dialog, x.dialog.host.plm} {
			for _, f := range []wire.SubportFrame{{Kind: wire.SubportAbort}, {Numbered: true, HasText: true, Last: true, Sequence: 2, Text: []byte("forged")}} {
				f.Destination, f.Origin = d.Config().Mine, d.Config().Yours
				forge(f.AppendTo(nil))
				f.Wide = true
				forge(append(f.AppendTo(nil), make([]byte, wire.SealTagSize)...))
			}
		}
		for _, p := range forged {
			n.inject(p)
			pause(300 * time.Millisecond)
		}
		send(t, y, "twice")
		expect(t, x, "twice")
		wantState(t, opened, x, y)
		if s := a.Statistics(); s.ReplayedFrames == 0 || s.UnauthenticFrames < 9 || !a.row().GetPinned() || a.row().GetProtocol() != 2 {
			t.Errorf("%v: %+v", a.row(), s)
		}
	})
}

func TestAFormerIncarnationsHandshakeCannotBeFinishedLate(t *testing.T) {
	simulate(t, func(t *testing.T, n *network) {
		a, b := n.pinned()
		held := n.record(true, func(p packet) bool { return p.from == 2 && wire.IsSealed(p.frame) })
		b.offer("NEVER", "A").Abort()
		pause(50 * time.Millisecond)
		n.dropping(nil)
		b.Leave()
		b.enter()
		pause(time.Second)
		x, y := talk(t, a, b)
		wantEqual(t, "frames were held", len(held()) > 0, true)
		n.inject(held()...)
		send(t, x, "still here")
		expect(t, y, "still here")
	})
}

func TestEachFrameOfAHandshakeMayBeLostOrDamaged(t *testing.T) {
	for victim := range 8 {
		for _, damage := range []bool{false, true} {
			simulate(t, func(t *testing.T, n *network) {
				a, _ := n.pinned()
				seen := 0
				n.dropping(func(p packet) bool {
					if seen++; seen == victim+1 && damage {
						p.frame[len(p.frame)-1] ^= 1
					}
					return seen == victim+1 && !damage
				})
				began := time.Now()
				if err := a.ping("B"); err != nil || time.Since(began) > time.Second {
					t.Errorf("frame %d, damaged %t: %v after %v", victim, damage, err, time.Since(began))
				}
			})
		}
	}
}

func TestKeysChangeAndNoNonceIsUsedTwice(t *testing.T) {
	simulate(t, func(t *testing.T, n *network) {
		a, b := n.pinned()
		frames := n.record(false, func(p packet) bool { return wire.IsSealed(p.frame) })
		n.set(func(c *conditions) { c.loss = 0.1 })
		x, y := talk(t, a, b)
		for range 100 {
			send(t, x, "tick")
			expect(t, y, "tick")
			pause(seal.RekeyAfter / 20)
		}
		type nonce struct {
			from    wire.NodeAddress
			session uint8
			counter uint32
		}
		used := map[nonce]bool{}
		for _, p := range frames() {
			header := wire.ParseSealedHeader(p.frame)
			used[nonce{p.from, header.Session, header.Counter}] = true
		}
		wantEqual(t, "nonces", len(used), len(frames()))
		if s := a.Statistics(); s.Handshakes < 5 || s.Handshakes > 6 || s.Retransmissions == 0 {
			t.Errorf("in five lifetimes of a key: %+v", s)
		}
	})
}

func TestUnusedKeysAreForgotten(t *testing.T) {
	simulate(t, func(t *testing.T, n *network) {
		a, _ := n.two(bothProtocols, func(c *config.Node) { c.HostInactiveDisconnect = true })
		wantError(t, a.ping("B"), nil)
		pause(time.Hour)
		a.lock()
		channels := a.hosts.channels
		a.unlock()
		wantEqual(t, "channels", channels, 0)
		wantError(t, a.ping("B"), nil)
	})
}

func TestShortMessagesShareSegmentsButALoneOneDoesNotWait(t *testing.T) {
	for _, compressed := range []bool{false, true} {
		simulate(t, func(t *testing.T, n *network) {
			a, b := n.two(bothProtocols)
			x, y := talk(t, a, b)
			compress(x, compressed)
			pause(time.Second)
			began := time.Now()
			send(t, x, "alone")
			expect(t, y, "alone")
			wantEqual(t, "a lone message's delay", time.Since(began), n.delay)

			var texts []string
			for i := range 3000 {
				texts = append(texts, strings.Repeat(string(rune(0x25+i%4)), i%200))
			}
			before := a.Statistics().SegmentsSent
			send(t, x, texts...)
			expect(t, y, texts...)
			if segments := a.Statistics().SegmentsSent - before; segments > 40 {
				t.Errorf("%d messages took %d segments", len(texts), segments)
			}
		})
	}
}

func TestALongPathGetsAWideWindowAndAStalledReaderBoundsIt(t *testing.T) {
	simulate(t, func(t *testing.T, n *network) {
		const count, size = 1000, 60_000
		n.set(func(c *conditions) { c.delay = 25 * time.Millisecond })
		a, b := n.two(bothProtocols)
		x, y := talk(t, a, b)
		began := time.Now()
		pour(t, x, y, count, size)
		// The manual's window would take three seconds.
		if took := time.Since(began); took > 700*time.Millisecond {
			t.Errorf("%d MB took %v", count*size/1_000_000, took)
		}
		text := strings.Repeat("x", size)
		for fill(x, text) > 0 {
			pause(time.Second)
		}
		if held := max(a.Statistics().QueuedBytes, b.Statistics().QueuedBytes); held > subport.MaxWideQueueBytes+2*size || b.Statistics().Refused > 0 {
			t.Errorf("a host holds %d bytes, and %d segments were refused", held, b.Statistics().Refused)
		}
	})
}
