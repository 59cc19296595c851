package client_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/client"
	"github.com/openbna/bna/internal/testing/testnet"
)

func TestMessagesOfEverySizeArriveInOrder(t *testing.T) {
	network := testnet.Line(t, 3)
	a, b := dialog(t, network.Host("A").Client, network.Host("C").Client, "C", client.PortAttributes{})
	exchangeAllSizes(t, a, b)
}

func exchangeAllSizes(t *testing.T, a, b *client.Subfile) {
	const count = 700
	sizes := []int{0, 1, 128, 16364, 16365, client.MaxRecordSize, 3}
	message := func(i int) []byte { return bytes.Repeat([]byte{byte(i)}, sizes[i%len(sizes)]) }
	closed := make(chan error)
	go func() {
		var err error
		for i := 0; i < count && err == nil; i++ {
			if i%100 == 0 {
				err = a.SetCompression(t.Context(), i%200 == 0)
			}
			err = errors.Join(err, a.Write(t.Context(), message(i)))
		}
		closed <- errors.Join(err, a.Close(t.Context()))
	}()
	for i := range count {
		if !bytes.Equal(got(b.Read(t.Context()))(t), message(i)) {
			t.Fatalf("message %d differs", i)
		}
	}
	wantError(t, failure(b.Read(t.Context())), io.EOF)
	wantError(t, b.Write(t.Context(), nil), client.ErrPeerClosed)
	wantError(t, errors.Join(<-closed, b.Close(t.Context())), nil)
	wantError(t, failure(b.Read(t.Context())), client.ErrNotOpen)
}

func TestPrefetchedInputCountsAsUnread(t *testing.T) {
	a, b := localDialog(t, client.PortAttributes{})
	writeAll(t, a, "1", "2", "3")
	wantError(t, a.Close(t.Context()), nil)
	for i, state := range []api.FileState{
		api.FileState_FILE_STATE_DEACTIVATION_PENDING, api.FileState_FILE_STATE_DEACTIVATION_PENDING, api.FileState_FILE_STATE_DEACTIVATED,
	} {
		wantMessages(t, b, fmt.Sprint(i+1))
		status := got(b.Status(t.Context()))(t)
		if status.GetCensus() != uint32(2-i) || status.GetState() != state || status.GetEvents().GetInput() != (i < 2) {
			t.Errorf("after %d reads: %v", i+1, status)
		}
	}
}

func TestClosingOverPrefetchedInputAborts(t *testing.T) {
	a, b := localDialog(t, client.PortAttributes{})
	writeAll(t, a, "read", "unread")
	wantError(t, a.Flush(t.Context()), nil)
	wantMessages(t, b, "read")
	writeAll(t, b, "farewell")
	_ = b.Close(t.Context())
	wantMessages(t, a, "farewell")
	wantError(t, failure(a.Read(t.Context())), client.ErrAborted)
	wantError(t, a.Close(t.Context()), client.ErrDataLost)
}

func TestMaxCensusHoldsDespitePrefetching(t *testing.T) {
	const maxCensus, window = 5, 60
	a, b := localDialog(t, client.PortAttributes{MaxCensus: maxCensus})
	// Reading widens the prefetch far past MAXCENSUS.
	for range 500 {
		writeAll(t, a, "warm")
		wantMessages(t, b, "warm")
	}
	written := 0
	for a.TryWrite(t.Context(), []byte("x")) == nil {
		written++
	}
	if e := got(a.Status(t.Context()))(t).GetError(); e != api.SubfileError_SUBFILE_ERROR_NO_BUFFER {
		t.Errorf("SUBFILEERROR is %v", e)
	}
	if census := got(b.Status(t.Context()))(t).GetCensus(); census < maxCensus || census > maxCensus+window {
		t.Errorf("CENSUS is %d", census)
	}
	for range written {
		wantMessages(t, b, "x")
	}
	got(a.Wait(t.Context(), client.OutputEvent))(t)
	wantError(t, a.TryWrite(t.Context(), []byte("x")), nil)
}

func TestDontWaitRead(t *testing.T) {
	a, b := localDialog(t, client.PortAttributes{})
	for range 50 {
		wantError(t, failure(b.TryRead(t.Context())), client.ErrNoData)
		writeAll(t, a, "now")
		if message := got(b.TryRead(t.Context()))(t); string(message) != "now" {
			t.Fatalf("read %q", message)
		}
	}
}

func TestWriteThatMeetsACloseIsReportedLost(t *testing.T) {
	c := testnet.Start(t, "").Client
	for range 50 {
		a, b := dialog(t, c, c, "", client.PortAttributes{})
		writeAll(t, a, "first")
		wantMessages(t, b, "first")
		closed := make(chan error)
		go func() { closed <- b.Close(t.Context()) }()
		written := a.Write(t.Context(), []byte("never read"))
		wantError(t, <-closed, nil)
		if written == nil {
			wantError(t, a.Close(t.Context()), client.ErrDataLost)
		}
		a.Abort()
	}
}

func TestPausedReadersDelayNobodyAndLoseNothing(t *testing.T) {
	network := testnet.Line(t, 2)
	near, far := network.Host("A").Client, network.Host("B").Client
	a, b := dialog(t, near, far, "B", client.PortAttributes{})
	message := make([]byte, 60000)
	written := fillUp(t, a, message)
	if written*len(message) > 8<<20 {
		t.Errorf("%d bytes were taken for a reader that has paused", written*len(message))
	}
	c, d := dialog(t, near, far, "B", client.PortAttributes{})
	exchangeAllSizes(t, c, d)
	wantError(t, a.StartClose(t.Context()), nil)
	wantError(t, near.Close(), nil)
	for range written {
		got(b.ReadInto(t.Context(), message))(t)
	}
	wantError(t, failure(b.Read(t.Context())), io.EOF)
}

func TestDeathOfAProgramAborts(t *testing.T) {
	host := testnet.Start(t, "")
	dying := got(client.Connect(host.Socket))(t)
	a, b := dialog(t, dying, host.Client, "", client.PortAttributes{})
	writeAll(t, a, "last words")
	wantError(t, a.Flush(t.Context()), nil)
	wantError(t, dying.Close(), nil)
	wantMessages(t, b, "last words")
	wantError(t, failure(b.Read(t.Context())), client.ErrAborted)
	wantError(t, a.Write(t.Context(), nil), client.ErrNoDaemon)
}

func TestClientOutlivesItsDaemon(t *testing.T) {
	host := testnet.Start(t, "")
	c := got(client.Connect(host.Socket))(t)
	defer c.Close()
	a, _ := dialog(t, c, c, "", client.PortAttributes{})
	host.Stop()
	if _, err := a.Read(t.Context()); !errors.Is(err, client.ErrNoDaemon) && !errors.Is(err, client.ErrAborted) {
		t.Errorf("a read gave %v", err)
	}
	wantError(t, failure(c.Dial(t.Context(), "", "TEST")), client.ErrNoDaemon)
	host.Start()
	a, b := dialog(t, c, c, "", client.PortAttributes{})
	writeAll(t, a, "again")
	wantMessages(t, b, "again")
}

func TestContextsEndWaitsAndNothingElse(t *testing.T) {
	c := testnet.Start(t, "").Client
	brief := func() context.Context {
		ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
		t.Cleanup(cancel)
		return ctx
	}
	a, b := dialog(t, c, c, "", client.PortAttributes{})
	wantError(t, failure(b.Read(brief())), context.DeadlineExceeded)
	wantError(t, failure(b.Wait(brief(), client.InputEvent)), context.DeadlineExceeded)
	writeAll(t, a, "still here")
	wantMessages(t, b, "still here")

	wantError(t, failure(c.OpenPort(brief(), client.PortAttributes{Title: "GONE"}, client.Wait)), context.DeadlineExceeded)
	wantError(t, failure(c.Dial(t.Context(), "", "GONE")), client.ErrNoFileFound)
}

func TestAPortsOpenAndBroadcastTellThatTheirContextEnded(t *testing.T) {
	c := testnet.Start(t, "").Client
	hub := got(c.NewPort(t.Context(), client.PortAttributes{Title: "HUB", MaxSubfiles: 2, YourName: "SPOKE", MaxCensus: 1}))(t)
	ctx, cancel := context.WithCancel(t.Context())
	opened := make(chan error, 1)
	go func() { opened <- hub.Open(ctx, client.Wait) }()
	got(c.OpenPort(t.Context(), client.PortAttributes{Title: "HUB", MyName: "SPOKE", MaxCensus: 1}, client.Wait))(t)
	cancel()
	err := <-opened
	wantError(t, err, client.ErrSomeSubfiles)
	wantError(t, err, context.Canceled)

	// The one subfile that was matched fills up, since its peer reads nothing.
	message := make([]byte, client.MaxRecordSize)
	for err = nil; !errors.Is(err, client.ErrSomeSubfiles); {
		ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
		err = hub.Broadcast(ctx, message)
		if cancel(); err != nil {
			wantError(t, err, context.DeadlineExceeded)
		}
	}
}

func TestPortReadsFromAnyAndWritesToAll(t *testing.T) {
	c := testnet.Start(t, "").Client
	hub := got(c.NewPort(t.Context(), client.PortAttributes{Title: "HUB", MaxSubfiles: 4, YourName: "SPOKE"}))(t)
	wantError(t, hub.Open(t.Context(), client.Offer), nil)
	wantError(t, hub.Subfile(1).Open(t.Context(), client.Offer), client.ErrAlreadyOpen)
	wantError(t, hub.Subfile(1).Write(t.Context(), nil), client.ErrNotOpen)
	const each = 100
	var spokes []*client.Subfile
	for range 3 {
		spoke := got(c.OpenPort(t.Context(), client.PortAttributes{Title: "HUB", MyName: "SPOKE"}, client.Available))(t)
		for i := range each {
			writeAll(t, spoke, fmt.Sprint(i))
		}
		spokes = append(spokes, spoke)
	}
	next := map[*client.Subfile]int{}
	for read := range 3 * each {
		from, message, err := hub.Read(t.Context())
		wantError(t, err, nil)
		status := got(hub.Status(t.Context()))(t)
		if string(message) != fmt.Sprint(next[from]) || int(status.GetLastSubfile()) != from.Index() || int(status.GetCensus()) != 3*each-read-1 {
			t.Fatalf("read %d gave %q from subfile %d, and then %v", read, message, from.Index(), status)
		}
		if next[from]++; read == each && len(next) < 3 {
			t.Fatalf("only %d subfiles have had a turn", len(next))
		}
	}
	_, _, err := hub.TryRead(t.Context())
	wantError(t, err, client.ErrNoData)

	wantError(t, hub.Broadcast(t.Context(), []byte("all")), nil)
	if last := got(hub.Status(t.Context()))(t).GetLastSubfile(); last != 0 {
		t.Errorf("LASTSUBFILE is %d after a broadcast", last)
	}
	wantError(t, hub.Close(t.Context()), nil)
	for _, spoke := range spokes {
		wantMessages(t, spoke, "all")
		wantError(t, failure(spoke.Read(t.Context())), io.EOF)
	}
	_, _, err = hub.Read(t.Context())
	wantError(t, err, io.EOF)

	// A closed subfile opens again, to another peer.
	wantError(t, hub.Subfile(2).SetPeer(t.Context(), "", "OTHER", ""), nil)
	wantError(t, hub.Subfile(2).Open(t.Context(), client.Offer), nil)
	other := got(c.OpenPort(t.Context(), client.PortAttributes{Title: "HUB", MyName: "OTHER"}, client.Available))(t)
	writeAll(t, hub.Subfile(2), "new")
	wantMessages(t, other, "new")
	hub.Release()
	wantError(t, failure(other.Read(t.Context())), client.ErrAborted)
}

func TestReadIntoNeverCutsAMessage(t *testing.T) {
	a, b := localDialog(t, client.PortAttributes{MaxRecordSize: 8, BlankFill: true, CharacterSet: api.CharacterSet_CHARACTER_SET_ASCII, OnlyCharacterSet: true})
	err := a.Write(t.Context(), []byte("123456789"))
	if !errors.Is(err, client.ErrTooLong) || !strings.Contains(err.Error(), "MAXRECSIZE is 8") {
		t.Errorf("got %v", err)
	}
	writeAll(t, a, "ABC")
	record := make([]byte, 10)
	wantError(t, failure(b.ReadInto(t.Context(), record[:2])), io.ErrShortBuffer)
	if n := got(b.ReadInto(t.Context(), record))(t); string(record[:n]) != "ABC     " {
		t.Errorf("read %q", record[:n])
	}
}

func TestMistakesAreNamed(t *testing.T) {
	c := testnet.Start(t, "").Client
	badGuard := filepath.Join(t.TempDir(), "guard")
	wantError(t, os.WriteFile(badGuard, []byte("ALLOW ANN\nPERMIT BOB\n"), 0o600), nil)
	for _, test := range []struct {
		attributes client.PortAttributes
		want       error
		words      string
	}{
		{client.PortAttributes{}, client.ErrInvalid, "is empty"},
		{client.PortAttributes{Title: "EIGHTEEN-LETTERS-X"}, client.ErrInvalid, "limit is 17"},
		{client.PortAttributes{Title: "A B"}, client.ErrInvalid, "blank"},
		{client.PortAttributes{Title: "\xff"}, client.ErrInvalid, "UTF-8"},
		{client.PortAttributes{Title: "T", Host: "日本"}, client.ErrInvalid, "EBCDIC"},
		{client.PortAttributes{Title: "T", MaxRecordSize: 70000}, client.ErrInvalid, "65535"},
		{client.PortAttributes{Title: "T", MaxCensus: -1}, client.ErrInvalid, "MaxCensus"},
		{client.PortAttributes{Title: "T", Security: client.Guarded}, client.ErrInvalid, "guard file"},
		{client.PortAttributes{Title: "T", Security: client.Guarded, GuardFile: badGuard}, client.ErrInvalid, "line 2"},
		{client.PortAttributes{Title: "T", Security: client.Guarded, GuardFile: badGuard + "s"}, os.ErrNotExist, "guards"},
		{client.PortAttributes{Title: "T"}, client.ErrNoFileFound, "T"},
		{client.PortAttributes{Title: "T", Host: "NOWHERE"}, client.ErrUnreachableHost, "NOWHERE"},
	} {
		_, err := c.OpenPort(t.Context(), test.attributes, client.Available)
		if !errors.Is(err, test.want) || !strings.Contains(err.Error(), test.words) {
			t.Errorf("%+v: got %v, want %v with %q", test.attributes, err, test.want, test.words)
		}
	}
}

func TestGuardFileDecides(t *testing.T) {
	network := testnet.Line(t, 3)
	rules := filepath.Join(t.TempDir(), "guard")
	wantError(t, os.WriteFile(rules, []byte("\ufeffallow a/*\r\n"), 0o600), nil)
	got(network.Host("B").Client.ListenPort(t.Context(), client.PortAttributes{
		Title: "CLUB", Host: client.AnyHost, Security: client.Guarded, GuardFile: rules,
	}))(t)
	got(network.Host("A").Client.Dial(t.Context(), "B", "CLUB"))(t)
	wantError(t, failure(network.Host("C").Client.Dial(t.Context(), "B", "CLUB")), client.ErrNoFileFound)
}
