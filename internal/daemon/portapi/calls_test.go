package portapi

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/port"
)

// directCaller calls the methods of a server of its own, in one session.
type directCaller struct {
	*Server
	ctx context.Context
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// callDirectly runs a test in virtual time.
func callDirectly(t *testing.T, test func(*testing.T, directCaller)) {
	synctest.Test(t, func(t *testing.T) {
		settings := config.New("A")
		level := port.New(port.Options{Config: settings})
		defer level.Close()
		c := directCaller{New(isolatedNode{level, settings}), caller.NewContext(t.Context(), caller.Identity{Usercode: "ANN"})}
		defer c.Stop()
		c.last = 0
		defer c.end(must(c.begin(c.ctx)))
		test(t, c)
	})
}

func titled(title string, subfiles uint32) *api.DeclareRequest {
	return &api.DeclareRequest{Session: testSession, Attributes: &api.PortAttributes{Title: title, MaxSubfiles: subfiles}}
}

// offer declares a file, and opens all its subfiles by OFFER.
func (c directCaller) offer(title string, subfiles uint32) uint32 {
	number := must(c.Declare(c.ctx, titled(title, subfiles))).GetPort()
	must(c.Open(c.ctx, &api.OpenPortRequest{Port: number, Option: api.OpenOption_OPEN_OPTION_OFFER}))
	return number
}

func (c directCaller) subfile(number, index uint32) *api.SubfileStatus {
	return must(c.GetSubfile(c.ctx, &api.SubfileHandle{Port: number, Subfile: index}))
}

func TestCancelledCallsLeaveNoDialog(t *testing.T) {
	callDirectly(t, func(t *testing.T, c directCaller) {
		listener := must(c.Listen(c.ctx, titled("T", 1)))
		c.offer("T", 1)
		cancelled, cancel := context.WithCancel(c.ctx)
		cancel()
		if opened, err := c.Probe(cancelled, &api.ProbeRequest{Session: testSession}); status.Code(err) != codes.Canceled {
			t.Errorf("Probe gave %v, %v", opened, err)
		}
		if opened, err := c.Accept(cancelled, listener); status.Code(err) != codes.Canceled {
			t.Fatalf("Accept gave %v, %v", opened, err)
		}
		if state := c.subfile(must(c.Accept(c.ctx, listener)).GetPort(), 1).GetState(); state != api.FileState_FILE_STATE_OPENED {
			t.Errorf("the next Accept got a dialog that is %v", state)
		}
		synctest.Wait()
		if open := c.node.Ports().Subports(); open.GetTotal() != 2 {
			t.Errorf("these are open: %v", open)
		}
	})
}

func TestRefusedListenLeavesCallersWaiting(t *testing.T) {
	callDirectly(t, func(t *testing.T, c directCaller) {
		if _, err := c.Listen(c.ctx, titled("NOT A TITLE", 1)); status.Code(err) != codes.InvalidArgument {
			t.Fatalf("got %v", err)
		}
		for range MaxListeners {
			must(c.Listen(c.ctx, titled("OTHER", 1)))
		}
		waiting := c.offer("T", 1)
		if _, err := c.Listen(c.ctx, titled("T", 1)); status.Code(err) != codes.ResourceExhausted {
			t.Fatalf("got %v", err)
		}
		if state := c.subfile(waiting, 1).GetState(); state != api.FileState_FILE_STATE_OFFERED {
			t.Errorf("the caller is %v", state)
		}
	})
}

// fill writes to a subfile until it takes no more.
func (c directCaller) fill(number, index uint32) {
	write := &api.WritePortRequest{Port: number, Subfile: index, Messages: [][]byte{{1}}, Timeout: durationpb.New(0)}
	for room := true; room; {
		room = must(c.Write(c.ctx, write)).GetWritten() > 0
	}
}

func TestBroadcastThatTimesOutNamesWhomItMissed(t *testing.T) {
	callDirectly(t, func(t *testing.T, c directCaller) {
		hub, _ := c.offer("T", 2), c.offer("T", 2)
		c.fill(hub, 2)
		write := &api.WritePortRequest{Port: hub, Messages: [][]byte{{2}}, Timeout: durationpb.New(time.Second)}
		if outcome := must(c.Write(c.ctx, write)).GetOutcome(); outcome.GetResult() != api.PortResult_PORT_RESULT_SOME_SUBFILES_FAILED {
			t.Errorf("one subfile took the message, and the outcome is %v", outcome)
		}
	})
}

// The Go client aborts a close that its context has ended, and knows it by this status.
func TestCancelledCloseOfAllSubfilesSaysSo(t *testing.T) {
	callDirectly(t, func(t *testing.T, c directCaller) {
		hub, _ := c.offer("T", 2), c.offer("T", 2)
		c.fill(hub, 2)
		ctx, cancel := context.WithCancel(c.ctx)
		time.AfterFunc(time.Second, cancel)
		if outcome, err := c.Close(ctx, &api.ClosePortRequest{Port: hub}); status.Code(err) != codes.Canceled {
			t.Errorf("got %v, %v", outcome, err)
		}
	})
}
