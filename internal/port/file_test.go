package port

import (
	"context"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/auth/guard"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/wire"
	"github.com/openbna/bna/internal/wire/buffer"
)

func TestExchangeAndCleanClose(t *testing.T) {
	everywhere(t, func(t *testing.T, a, b *node) {
		x, y := talk(t, a, b)
		wantState(t, opened, x, y)
		wantEqual(t, "peer", y.Peer(), Peer{Host: "A", Usercode: "ANN", Local: a == b})
		longest := strings.Repeat("0123456789ABCDE", MaxMessageSize/15)
		send(t, x, "MESSAGE1", "", longest)
		expect(t, y, "MESSAGE1", "", longest)
		send(t, y, "MESSAGE2")
		expect(t, x, "MESSAGE2")

		send(t, x, "last")
		wantError(t, x.Close(t.Context()), nil)
		wantState(t, closed, x)
		wantState(t, deactivationPending, y)
		wantError(t, y.Write(t.Context(), nil), ErrPeerClosed)
		expect(t, y, "last")
		wantState(t, deactivated, y)
		expectEnd(t, y, io.EOF)
		wantError(t, y.Close(t.Context()), nil)
		wantError(t, y.Close(t.Context()), ErrNotOpen)
		pause(time.Second)
		a.checkEmpty(t)
		b.checkEmpty(t)
	})
}

func TestOnlyAnOpenSubfileDoesIO(t *testing.T) {
	simulate(t, func(t *testing.T, n *network) {
		a := n.start("A")
		unopened := must(must(a.NewFile(user("ANN"), Attributes{Title: "P"})).Subfile(1))
		for state, s := range map[api.FileState]*Subport{closed: unopened, offered: a.offer("P", ""), awaitingHost: a.offer("P", "B")} {
			wantState(t, state, s)
			expectEnd(t, s, ErrNotOpen)
			wantError(t, s.Write(t.Context(), nil), ErrNotOpen)
			wantError(t, s.Flush(t.Context()), ErrNotOpen)
			if state != closed {
				wantError(t, s.Open(t.Context(), Offer), ErrAlreadyOpen)
				wantError(t, s.Close(t.Context()), nil)
				wantState(t, closed, s)
			}
		}
	})
}

func TestSubfileOpensAgainWithItsAttributes(t *testing.T) {
	everywhere(t, func(t *testing.T, a, b *node) {
		x, y := talk(t, a, b)
		for range 3 {
			wantError(t, x.Close(t.Context()), nil)
			wantError(t, y.Close(t.Context()), nil)
			wantError(t, y.Open(t.Context(), Offer), nil)
			wantError(t, x.Open(t.Context(), Wait), nil)
			pause(time.Second)
			send(t, y, "again")
			expect(t, x, "again")
		}
	})
}

func TestBadAttributesAreNamed(t *testing.T) {
	rules := must(guard.Parse(nil))
	for want, c := range map[string]struct {
		owner   Owner
		file    Attributes
		subfile SubfileAttributes
	}{
		`TITLE "" is empty`:                      {owner: user("ANN")},
		"has 18 characters, and the limit is 17": {user("ANN"), Attributes{Title: strings.Repeat("T", 18)}, SubfileAttributes{}},
		`TITLE "A B" contains a blank`:           {user("ANN"), Attributes{Title: "A B"}, SubfileAttributes{}},
		"code page 037":                          {user("ANN"), Attributes{Title: "港"}, SubfileAttributes{}},
		"MYNAME":                                 {user("ANN"), Attributes{Title: "P", MyName: strings.Repeat("N", 101)}, SubfileAttributes{}},
		"YOURNAME":                               {user("ANN"), Attributes{Title: "P"}, SubfileAttributes{YourName: "\n"}},
		"HOSTNAME":                               {user("ANN"), Attributes{Title: "P"}, SubfileAttributes{Host: "A B"}},
		"MAXRECSIZE is 65536":                    {user("ANN"), Attributes{Title: "P", MaxRecordSize: 65536}, SubfileAttributes{}},
		"MAXCENSUS is -1":                        {user("ANN"), Attributes{Title: "P"}, SubfileAttributes{MaxCensus: -1}},
		"GUARDED and a guard file":               {user("ANN"), Attributes{Title: "P", Security: Guarded}, SubfileAttributes{}},
		"a guard file go together":               {user("ANN"), Attributes{Title: "P", Security: Public, Guard: rules}, SubfileAttributes{}},
		"the usercode is BADBAD":                 {user(wire.HostServicesUsercode), Attributes{Title: "P"}, SubfileAttributes{}},
		"YOURUSERCODE is BADBAD":                 {user("ANN"), Attributes{Title: "P"}, SubfileAttributes{YourUsercode: wire.HostServicesUsercode}},
		`the usercode "" is empty`:               {Owner{}, Attributes{Title: "P"}, SubfileAttributes{}},
		`a user of host "B"`:                     {User(caller.Identity{Usercode: "ANN", Host: "B"}), Attributes{Title: "P"}, SubfileAttributes{}},
	} {
		simulate(t, func(t *testing.T, n *network) {
			_, err := n.start("A").Dial(t.Context(), c.owner, c.file, c.subfile, Offer)
			wantError(t, err, ErrBadAttribute)
			if !strings.Contains(err.Error(), want) {
				t.Errorf("%q does not say %q", err, want)
			}
		})
	}
}

func TestAttributesOfAnOpenSubfileAreFixed(t *testing.T) {
	simulate(t, func(t *testing.T, n *network) {
		s := n.start("A").offer("P", "B")
		wantError(t, s.Set(SubfileAttributes{Host: "C"}), ErrAlreadyOpen)
		wantError(t, s.file.SetAll(SubfileAttributes{Host: "C"}), ErrAlreadyOpen)
		wantError(t, s.file.Set(Attributes{Title: "Q"}), ErrAlreadyOpen)
		wantError(t, s.Set(SubfileAttributes{Host: "B", MaxCensus: 3}), nil)
		s.Abort()
		wantError(t, s.file.Set(Attributes{Title: "Q", MaxSubfiles: 2}), nil)
		wantError(t, s.Set(SubfileAttributes{Host: "C"}), nil)
		for _, index := range []int{-1, 0, 3} {
			_, err := s.file.Subfile(index)
			wantError(t, err, ErrBadSubfileIndex)
		}
	})
}

func TestNegotiation(t *testing.T) {
	simulate(t, func(t *testing.T, n *network) {
		a := n.join("A", func(c *config.Node) { c.PortWindowSize = 7 })
		b := n.join("B", func(c *config.Node) { c.PortCompressionAllowed = false })
		x := must(a.Dial(t.Context(), user("ANN"), Attributes{Title: "P", CharacterSet: wire.ASCII}, SubfileAttributes{Host: "B", Compression: true}, Offer))
		y := must(b.Dial(t.Context(), user("ANN"),
			Attributes{Title: "P", MaxRecordSize: 80, CharacterSet: wire.EBCDIC, OnlyCharacterSet: true}, SubfileAttributes{Host: "A"}, Wait))
		pause(time.Second)
		for _, s := range []*Subport{x, y} {
			status := s.Status()
			if status.MaxRecordSize != 80 || status.Window != 7 || status.CharacterSet != wire.EBCDIC || status.Compression || compress(s, true) {
				t.Errorf("negotiated %+v", status)
			}
		}
		err := x.Write(t.Context(), make([]byte, 81))
		wantError(t, err, ErrTooLong)
		wantEqual(t, "error", err.Error(), "the message is too long: it has 81 bytes, and this dialog's MAXRECSIZE is 80")
		send(t, x, strings.Repeat("x", 80))
		expect(t, y, strings.Repeat("x", 80))
	})
}

func TestCompressionSwitchesInMidDialog(t *testing.T) {
	simulate(t, func(t *testing.T, n *network) {
		a, b := n.two(func(c *config.Node) { c.SegmentSize = 60 })
		x, y := talk(t, a, b)
		n.set(func(c *conditions) { c.jitter = 5 * time.Millisecond })
		segments := n.record(false, func(p packet) bool { return p.is(wire.SubportSegment) })
		blanks, escapes := strings.Repeat(" ", 2000), strings.Repeat("\x27ab", 100)
		wantEqual(t, "compression", compress(x, true), true)
		send(t, x, blanks)
		expect(t, y, blanks)
		wantEqual(t, "segments for 2,000 blanks", len(segments()), 1)
		for i := range 6 {
			compress(x, i%2 == 0)
			send(t, x, escapes, "", blanks)
		}
		for range 6 {
			expect(t, y, escapes, "", blanks)
		}
	})
}

func TestDontWaitAndCensus(t *testing.T) {
	everywhere(t, func(t *testing.T, a, b *node) {
		x, y := talk(t, a, b)
		const maxCensus = 100
		wantError(t, y.Set(SubfileAttributes{Host: AnyHost, MaxCensus: maxCensus}), nil)
		batch := make([]*buffer.Buffer, 1)
		_, err := y.TryRead(batch)
		wantError(t, err, ErrNoData)

		written := 0
		for ; ; written++ {
			if _, err := x.TryWrite([]*buffer.Buffer{buffer.From([]byte{byte(written)})}); err != nil {
				wantError(t, err, ErrNoBuffer)
				break
			}
			pause(5 * time.Millisecond)
		}
		wantEqual(t, "SUBFILEERROR", x.Status().Error, NoBuffer)
		wantEqual(t, "OUTPUTEVENT", x.Status().Events&OutputEvent, 0)
		wantEqual(t, "CENSUS", y.Status().Census, maxCensus)
		wantEqual(t, "the file's CENSUS", y.file.Status().Census, maxCensus)

		// The sender resumes only below half of MAXCENSUS.
		for read := range written {
			expect(t, y, string([]byte{byte(read)}))
			if read <= maxCensus/2 {
				pause(20 * time.Millisecond)
				wantEqual(t, "more arrived", y.Status().Census > maxCensus-read-1, read == maxCensus/2)
			}
		}
		must(x.Wait(t.Context(), OutputEvent))
		wantError(t, x.Flush(t.Context()), nil)
	})
}

func TestEvents(t *testing.T) {
	everywhere(t, func(t *testing.T, a, b *node) {
		x, y := talk(t, a, b)
		wantEqual(t, "events", y.Status().Events, ChangeEvent|OutputEvent)
		wantEqual(t, "CHANGEDSUBFILE", y.file.Status().ChangedSubfile, 1)
		wantEqual(t, "FILESTATE", y.State(), opened)
		wantEqual(t, "events", y.Status().Events, OutputEvent)
		wantEqual(t, "CHANGEDSUBFILE", y.file.Status().ChangedSubfile, 0)

		time.AfterFunc(time.Second, func() { _ = x.Write(t.Context(), nil) })
		wantEqual(t, "the file's events", must(y.file.Wait(t.Context(), InputEvent|ChangeEvent)), InputEvent)
		time.AfterFunc(time.Second, func() { _ = x.StartClose() })
		wantEqual(t, "events", must(y.Wait(t.Context(), EndEvent)), ChangeEvent|InputEvent|EndEvent)
		index, status := y.file.Status().ChangedSubfile, y.Status()
		if index != 1 || y.State() != deactivationPending || status.End != io.EOF { //nolint:errorlint // it must be io.EOF itself
			t.Fatalf("got subfile %d, %+v", index, status)
		}
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		wantError(t, second(y.file.Wait(ctx, ChangeEvent)), context.DeadlineExceeded)
	})
}

func TestBroadcastAndReadFromAny(t *testing.T) {
	everywhere(t, func(t *testing.T, a, b *node) {
		f := must(a.NewFile(user("ANN"), Attributes{Title: "CONTEST", MyName: "JUDGE", MaxSubfiles: 3}))
		wantError(t, f.SetAll(SubfileAttributes{Host: AnyHost}), nil)
		wantError(t, f.Broadcast(t.Context(), nil), ErrNotOpen)
		err := f.OpenAll(t.Context(), Available)
		wantError(t, err, ErrOpenAll)
		wantEqual(t, "SUBFILEERROR", must(f.Subfile(3)).Status().Error, NoFileFound)

		players := make([]*Subport, 3)
		for i := range players {
			players[i] = must(b.Dial(t.Context(), user("ANN"), Attributes{Title: "CONTEST"}, SubfileAttributes{Host: "A", YourName: "JUDGE"}, Offer))
		}
		wantError(t, f.OpenAll(t.Context(), Wait), nil)
		wantError(t, f.Broadcast(t.Context(), []byte("go")), nil)
		pause(time.Second)
		for _, p := range players {
			expect(t, p, "go")
			send(t, p, "1", "2")
		}
		pause(time.Second)
		var order string
		for range 6 {
			index, m, err := readAny(t, f)
			wantError(t, err, nil)
			wantEqual(t, "LASTSUBFILE", f.Status().LastSubfile, index)
			order += string(m.Bytes())
		}
		wantEqual(t, "the subfiles take turns", order, "111222")
		_, _, err = f.TryRead()
		wantError(t, err, ErrNoData)

		wantError(t, players[0].Close(t.Context()), nil)
		wantError(t, f.TryBroadcast([]byte("over")), ErrBroadcast)
		expect(t, players[1], "over")
		expect(t, players[2], "over")
		wantError(t, players[1].Close(t.Context()), nil)
		time.AfterFunc(time.Second, players[2].Abort)
		_, _, err = readAny(t, f)
		wantError(t, err, io.EOF)
		wantError(t, f.CloseAll(t.Context()), ErrCloseAll)
		wantEqual(t, "SUBFILEERROR", must(f.Subfile(1)).Status().Error, NoError)
		wantEqual(t, "SUBFILEERROR", must(f.Subfile(3)).Status().Error, DataLost)
	})
}

func TestClosingWakesBlockedCalls(t *testing.T) {
	simulate(t, func(t *testing.T, n *network) {
		a := n.start("A")
		x, _ := talk(t, a, a)
		time.AfterFunc(time.Second, x.Abort)
		expectEnd(t, x, ErrNotOpen)

		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		wantError(t, x.Open(ctx, Wait), context.DeadlineExceeded)
		wantState(t, closed, x)

		time.AfterFunc(time.Second, a.Close)
		wantError(t, x.Open(t.Context(), Wait), ErrClosed)
		wantError(t, x.Open(t.Context(), Wait), ErrClosed)
	})
}

func TestAccounting(t *testing.T) {
	simulate(t, func(t *testing.T, n *network) {
		a, b := n.two()
		x, y := talk(t, a, b)
		send(t, x, "secret", strings.Repeat("x", 20000))
		a.configure(func(c *config.Node) { c.PortLogInterval = time.Minute })
		pause(90 * time.Second)
		wantEqual(t, "listed", a.Subports().Subports[0].MessagesSent, 2)
		wantEqual(t, "listed", b.Subports().Subports[0].Census, 2)
		wantError(t, x.Close(t.Context()), nil)
		y.Abort()
		wantEqual(t, "reports", strings.Join(a.reported(api.ReportKind_REPORT_KIND_SUBPORT_ACCOUNTING), "\n"),
			"subport 1 of ANN's port TALK, with B/ANN, is open: 2 messages sent, 0 received\n"+
				"subport 1 of ANN's port TALK, with B/ANN, was closed: 2 messages sent, 0 received")
		counts := a.reports[len(a.reports)-1].Counts
		wantEqual(t, "segments", counts["segments_sent"], 3)
		wantEqual(t, "seconds open", (counts["closed_unix_ms"]-counts["opened_unix_ms"])/1000, 90)
		statistics := a.Statistics()
		_, _, buckets := statistics.RoundTrips.Cumulative()
		if statistics.Opened != 1 || statistics.BytesSent < 20006 || buckets[0.0032] != statistics.RoundTrips.Count || statistics.RoundTrips.Count == 0 {
			t.Errorf("statistics: %+v", statistics)
		}
	})
}

func TestBroadcastThatGivesUpMarksTheFullSubfiles(t *testing.T) {
	simulate(t, func(t *testing.T, n *network) {
		a := n.start("A")
		x, _ := talk(t, a, a)
		for x.Status().Events&OutputEvent != 0 {
			send(t, x, "text")
		}
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		wantError(t, x.file.Broadcast(ctx, nil), ErrBroadcast)
		wantEqual(t, "SUBFILEERROR", x.Status().Error, NoBuffer)
	})
}

func TestLoweringMaxSubfilesForgetsTheRest(t *testing.T) {
	simulate(t, func(t *testing.T, n *network) {
		f := must(n.start("A").NewFile(user("ANN"), Attributes{Title: "P", MaxSubfiles: 100}))
		wantError(t, f.OpenAll(t.Context(), Offer), nil)
		wantError(t, f.CloseAll(t.Context()), nil)
		former := must(f.Subfile(2))
		wantError(t, f.Set(Attributes{Title: "P"}), nil)
		wantEqual(t, "CHANGEDSUBFILE", f.Status().ChangedSubfile, 1)
		must(f.Subfile(1)).State()
		wantEqual(t, "CHANGEDSUBFILE", f.Status().ChangedSubfile, 0)
		wantEqual(t, "their memory is freed", cap(f.subfiles) < 10, true)

		wantError(t, f.Set(Attributes{Title: "P", MaxSubfiles: 2}), nil)
		wantError(t, former.Open(t.Context(), Offer), ErrBadSubfileIndex)
		wantError(t, must(f.Subfile(2)).Open(t.Context(), Offer), nil)
	})
}
