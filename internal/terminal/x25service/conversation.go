package x25service

import (
	"context"
	"errors"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/openbna/bna/internal/station/x25"
	"github.com/openbna/bna/internal/wire/packet"
	"github.com/openbna/bna/internal/wire/x29"
)

const (
	// InvitationTimeout is how long a PAD has to clear, once it has acknowledged
	// all the output and the invitation.
	InvitationTimeout = 30 * time.Second

	// heldPackets is the input that waits for a program, beyond what the call holds.
	heldPackets = 64
	// heldAnswers is the PAD messages that wait to be sent. More are dropped.
	heldAnswers = 16
	readSize    = 4096
)

// program is what a call is joined to: a program here or at a host, or a TCP connection.
type program interface {
	// Read returns the output, and nothing when only the Parameters may have changed.
	io.Reader
	// Signal acts on the keys that interrupt the program, which must not wait behind
	// unread input. If there are any, it first calls discard. It returns what follows them.
	Signal(data []byte, discard func()) []byte
	// Type passes on input, and waits for the program until ctx ends.
	Type(ctx context.Context, data []byte) error
	// EndInput follows the last Type. Orderly says that one of the call's users ended it.
	EndInput(ctx context.Context, orderly bool)
	// Parameters returns those that the caller's PAD should have now.
	Parameters() []x29.Parameter
	// Break interrupts the program, and discards its unread output if it can.
	Break()
	// HangUp lets the program take its input, of which the last has been typed when fed is
	// closed, unless it stops reading or ctx ends. It then ends the program, makes the other
	// methods return, and says how the program ended.
	HangUp(ctx context.Context, fed <-chan struct{}) string
}

// callSettings says how a conversation treats its call.
type callSettings struct {
	// raw carries bytes alone, with no X.29.
	raw    bool
	parity parityRule
	// parameters override those that the program asks for.
	parameters  []x29.Parameter
	idleTimeout time.Duration
	// linger is how long a raw call must be silent, after the output has ended, before it is cleared.
	linger time.Duration
}

// input is a packet for the program. Its context ends with the next break.
type input struct {
	ctx  context.Context
	data []byte
}

type arrival struct {
	x25.Data
	err error
}

// traffic is counted as it passes, so that a long call shows in a rate.
type traffic struct{ bytesIn, bytesOut, breaks atomic.Uint64 }

// conversation joins a call to a program. Each direction is a chain of goroutines:
//
//	call -> receive -> listen -> feed -> program
//	call <- send <- read <- program
//
// The upper chain outlives the call, until the program has all that was acknowledged.
type conversation struct {
	callSettings
	call    *x25.Call
	program program
	inputs  chan input
	answers chan x29.Message
	idle    *time.Timer // nil without an idle timeout

	// These flags ask send for something, and wake makes it look at them.
	restoreOutput, resendParameters, ringBell atomic.Bool
	wake                                      chan struct{}

	// Only listen uses these.
	interrupted          bool // and the indication of that break has yet to come
	typing               context.Context
	endTyping            context.CancelFunc
	sequence             x29.Sequence
	faults, parityErrors uint64

	traffic, total *traffic      // of this call, and of its service
	typed          atomic.Uint64 // the packets that the program has taken
	timedOut       atomic.Bool
	gap            atomic.Bool // a raw call was reset, so its input may be incomplete
	broken         atomic.Bool // the program's connection failed, so its output may be incomplete
	ending         string
}

// converse returns when the call is cleared and the program has ended. If ctx ends first,
// input that the program has not read is lost.
func converse(ctx context.Context, call *x25.Call, p program, m callSettings, total *traffic) *conversation {
	ctx, cancel := context.WithCancel(ctx)
	c := &conversation{
		callSettings: m, call: call, program: p, traffic: new(traffic), total: total, inputs: make(chan input, heldPackets),
		answers: make(chan x29.Message, heldAnswers), wake: make(chan struct{}, 1),
	}
	if m.idleTimeout > 0 {
		c.idle = time.AfterFunc(m.idleTimeout, func() { c.timedOut.Store(call.Err() == nil); c.clear(packet.TimeExpired) })
		defer c.idle.Stop()
	}
	outputs, arrivals, fed := make(chan []byte), make(chan arrival), make(chan struct{})
	var workers sync.WaitGroup
	workers.Go(func() { c.read(outputs) })
	workers.Go(func() { c.send(ctx, outputs); c.clearAfterOutput() })
	workers.Go(func() { c.receive(ctx, arrivals) })
	workers.Go(func() { c.listen(ctx, arrivals); close(c.inputs) })
	workers.Go(func() { c.feed(ctx); close(fed) })
	<-call.Done()
	if c.ending = p.HangUp(ctx, fed); c.timedOut.Load() {
		c.ending = "it was idle for " + m.idleTimeout.String()
	}
	cancel()
	workers.Wait()
	return c
}

func (c *conversation) clear(diagnostic packet.Diagnostic) {
	_ = c.call.Clear(packet.ClearByDTE, diagnostic, nil) // only user data can be wrong
}

// clearAfterOutput keeps diagnostic 0 for a raw call whose output is whole, since the other
// end takes that for an end of file.
func (c *conversation) clearAfterOutput() {
	if c.raw && c.broken.Load() {
		c.clear(packet.NotOperational)
	} else {
		c.clear(packet.NoInformation)
	}
}

// count notes data that has passed, and restarts the idle timer.
func (c *conversation) count(ofCall, ofService *atomic.Uint64, bytes int) {
	ofCall.Add(uint64(bytes))
	ofService.Add(uint64(bytes))
	if c.idle != nil {
		c.idle.Reset(c.idleTimeout)
	}
}

func isReset(err error) bool { return errors.As(err, new(*x25.ResetError)) }

// read drops the output that comes after the clear, so that the program goes on reading its input.
func (c *conversation) read(outputs chan<- []byte) {
	defer close(outputs)
	for buffer := make([]byte, readSize); ; {
		n, err := c.program.Read(buffer)
		if n > 0 || err == nil {
			select {
			case outputs <- slices.Clone(buffer[:n]):
			case <-c.call.Done():
			}
		}
		if err != nil {
			if !errors.Is(err, io.EOF) {
				c.broken.Store(true)
			}
			return
		}
	}
}
