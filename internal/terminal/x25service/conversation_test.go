package x25service

import (
	"context"
	"errors"
	"io"
	"net"
	"strings"
	"syscall"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"github.com/openbna/bna/internal/hostsvc/process"
	"github.com/openbna/bna/internal/report"
	"github.com/openbna/bna/internal/station/x25"
	"github.com/openbna/bna/internal/wire/packet"
	"github.com/openbna/bna/internal/wire/x29"
)

// deaf is a program that never reads its input.
type deaf struct {
	io.Reader
	breaks chan struct{}
}

func (deaf) Type(ctx context.Context, _ []byte) error       { <-ctx.Done(); return ctx.Err() }
func (deaf) EndInput(context.Context, bool)                 {}
func (deaf) Parameters() []x29.Parameter                    { return nil }
func (d deaf) Break()                                       { d.breaks <- struct{}{} }
func (deaf) Signal(data []byte, _ func()) []byte            { return data }
func (deaf) HangUp(context.Context, <-chan struct{}) string { return "" }

func call(t *testing.T, p program) *x25.Call { return callWith(t, p, callSettings{}) }

func callWith(t *testing.T, p program, m callSettings) *x25.Call {
	packets := x25.New(x25.Options{Report: report.Discard})
	t.Cleanup(packets.Close)
	listener, err := packets.Listen(x25.ListenOptions{Address: "1", Service: true})
	if err != nil {
		t.Fatal(err)
	}
	go func() {
		if called, err := listener.Next(t.Context()); err == nil && called.Accept(nil) == nil {
			converse(t.Context(), called, p, m, new(traffic))
		}
	}()
	placed, err := packets.Place(t.Context(), x25.Request{Called: "1"})
	if err != nil {
		t.Fatal(err)
	}
	return placed
}

func TestAnIgnoredInvitationEndsInAClear(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const size = 3 * x25.QueueLimit
		c := call(t, deaf{Reader: strings.NewReader(strings.Repeat("x", size))})
		time.Sleep(time.Hour) // a slow reader is not cut off
		received := 0
		for {
			data, err := c.Receive(t.Context())
			if err != nil {
				t.Fatalf("after %d bytes: %v", received, err)
			}
			if data.Qualified {
				break
			}
			received += len(data.Bytes)
		}
		invited := time.Now()
		if <-c.Done(); received != size || time.Since(invited) != InvitationTimeout {
			t.Errorf("%d bytes came, and the clear after %v", received, time.Since(invited))
		}
	})
}

func TestABreakOvertakesUnreadInputAndCountsOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		silence, end := io.Pipe()
		defer end.Close()
		p := deaf{silence, make(chan struct{}, 8)}
		c := call(t, p)
		_ = c.Send(t.Context(), x25.Data{Bytes: make([]byte, 2*heldPackets*128)})
		synctest.Wait()
		_ = c.Interrupt(t.Context(), []byte{0})
		_ = c.Send(t.Context(), x25.Data{Bytes: []byte{3, 8, 1}, Qualified: true})
		if synctest.Wait(); len(p.breaks) != 1 {
			t.Errorf("the program had %d breaks", len(p.breaks))
		}
	})
}

// stalled is a far end that takes a packet each time that its reader does.
type stalled struct{ net.Conn }

func (stalled) Break() error { return nil }

func TestAHangUpWaitsOnlyWhileInputIsTaken(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ours, theirs := net.Pipe()
		c := call(t, newRemote(stalled{ours}, "", func() error { return nil }))
		_ = c.Send(t.Context(), x25.Data{Bytes: make([]byte, 10*128), Confirm: true})
		_ = c.Clear(0, 0, nil)
		for i := range 8 {
			time.Sleep(process.ReadTimeout - time.Second)
			if _, err := io.ReadFull(theirs, make([]byte, 128)); err != nil {
				t.Fatalf("packet %d: %v", i, err)
			}
		}
		time.Sleep(3 * process.ReadTimeout)
		if _, err := theirs.Read(make([]byte, 1)); err == nil {
			t.Error("a reader that had stopped was not hung up on")
		}
	})
}

// late is a program that reads nothing until its call has ended.
type late struct {
	deaf
	hungUp  chan struct{}
	orderly chan bool
}

func newLate(output io.Reader) late {
	return late{deaf{Reader: output}, make(chan struct{}), make(chan bool, 1)}
}

func (l late) Type(context.Context, []byte) error       { <-l.hungUp; return nil }
func (l late) EndInput(_ context.Context, orderly bool) { l.orderly <- orderly }

func (l late) HangUp(_ context.Context, fed <-chan struct{}) string {
	close(l.hungUp)
	<-fed
	return ""
}

// backlog is enough data to keep a conversation from reading what follows it.
var backlog = x25.Data{Bytes: make([]byte, 2*heldPackets*128)}

func TestARawCallThatWasResetHasNoOrderlyEnd(t *testing.T) {
	for _, reset := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			silence, end := io.Pipe()
			defer end.Close()
			p := newLate(silence)
			c := callWith(t, p, callSettings{raw: true})
			_ = c.Send(t.Context(), backlog)
			if synctest.Wait(); reset {
				_ = c.Reset(t.Context(), 0)
			}
			_ = c.Clear(0, 0, nil)
			if orderly := <-p.orderly; orderly == reset {
				t.Errorf("with reset %v, orderly is %v", reset, orderly)
			}
		})
	}
}

func TestAResetThatTakesARawCallsLastOutputIsNotHidden(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := callWith(t, newLate(strings.NewReader(strings.Repeat("x", x25.QueueLimit))), callSettings{raw: true})
		_ = c.Send(t.Context(), backlog)
		synctest.Wait()
		_ = c.Reset(t.Context(), 0)
		<-c.Done()
		if why, _ := errors.AsType[*x25.ClearError](c.Err()); why.Diagnostic != packet.DataExpired {
			t.Errorf("the call ended with %v", why)
		}
	})
}

// severed is a connection whose writes fail.
type severed struct {
	deaf
	failure error
}

func (s severed) Type(context.Context, []byte) error { return s.failure }

func TestARawCallSaysThatItsConnectionBroke(t *testing.T) {
	for name, c := range map[string]struct {
		read, write error
		want        packet.Diagnostic
	}{
		"an end of file":           {io.EOF, nil, packet.NoInformation},
		"a close before an answer": {io.EOF, syscall.EPIPE, packet.NoInformation},
		"a read finds the reset":   {syscall.ECONNRESET, nil, packet.NotOperational},
		"a write finds the reset":  {io.EOF, syscall.ECONNRESET, packet.NotOperational},
	} {
		synctest.Test(t, func(t *testing.T) {
			output := io.MultiReader(strings.NewReader("part"), iotest.ErrReader(c.read))
			call := callWith(t, severed{deaf{Reader: output}, c.write}, callSettings{raw: true, linger: linger})
			_ = call.Send(t.Context(), x25.Data{Bytes: []byte("answer")})
			got, err := call.Receive(t.Context())
			<-call.Done()
			if why, _ := errors.AsType[*x25.ClearError](call.Err()); string(got.Bytes) != "part" || why.Diagnostic != c.want {
				t.Errorf("%s: received %q, %v, and the call ended with %v", name, got.Bytes, err, why)
			}
		})
	}
}
