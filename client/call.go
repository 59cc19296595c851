package client

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/openbna/bna/api"
)

const (
	// MaxCallMessage is the most that Call.Send takes, and Call.Receive returns,
	// at once. A longer message goes in parts, with More.
	MaxCallMessage = 65535

	callCloseTimeout = 30 * time.Second
	heldInterrupts   = 8
)

// CallData is a message on an X.25 call, or a part of one.
type CallData struct {
	Bytes []byte
	// Qualified is the Q bit, which marks control data such as a PAD's.
	Qualified bool
	// More is the M bit: the message goes on. Unless Confirm is set too, X.25
	// allows it only after whole packets of CallInfo.SendSize.
	More bool
	// Confirm is the D bit: Send waits until the other end has taken the data.
	Confirm bool
}

// A call has one request of each kind in progress at most, so the kind serves as
// the request's id.
const (
	setupRequest = 1 + iota
	sendRequest
	receiveRequest
	interruptRequest
	resetRequest
	clearRequest
	requestKinds
)

// callLane is the requests of one kind.
type callLane struct {
	turn       chan struct{}
	response   chan *api.X25Response
	unanswered bool // the last user gave up waiting
}

// Call is an X.25 call. It is safe for concurrent use. End it with Close or
// Clear, even after the other end has cleared it.
type Call struct {
	stream     grpc.BidiStreamingClient[api.X25Request, api.X25Response]
	cancel     context.CancelFunc
	lanes      [requestKinds]callLane
	interrupts chan []byte
	done       chan struct{} // the call has ended
	gone       chan struct{} // and so has the stream
	sending    sync.Mutex

	mu   sync.Mutex
	info CallInfo
	err  error
}

func (c *Client) beginCall(ctx context.Context, first *api.X25Request) (*Call, error) {
	life, cancel := context.WithCancel(context.WithoutCancel(ctx))
	detach := context.AfterFunc(ctx, cancel)
	stream, err := api.NewX25Client(c.conn).Call(life)
	if !detach() {
		return nil, ctx.Err()
	}
	if err != nil {
		cancel()
		return nil, c.statusError(err)
	}
	call := &Call{
		stream: stream, cancel: cancel, interrupts: make(chan []byte, heldInterrupts),
		done: make(chan struct{}), gone: make(chan struct{}),
	}
	for i := range call.lanes {
		call.lanes[i] = callLane{turn: make(chan struct{}, 1), response: make(chan *api.X25Response, 1)}
	}
	go call.read(c)
	if _, err := call.request(ctx, setupRequest, first); err != nil {
		call.release()
		return nil, err
	}
	return call, nil
}

func (c *Call) read(client *Client) {
	closeInterrupts := sync.OnceFunc(func() { close(c.interrupts) })
	defer close(c.gone)
	defer closeInterrupts()
	for cleared := false; ; {
		response, err := c.stream.Recv()
		if err != nil {
			c.end(client.statusError(err))
			return
		}
		switch result := response.Result.(type) {
		case *api.X25Response_Info:
			c.mu.Lock()
			c.info = callInfoFrom(result.Info)
			c.mu.Unlock()
		case *api.X25Response_Cleared:
			c.end(callFailure(response))
			if cleared = cleared || response.Id == 0; cleared {
				closeInterrupts()
			}
		case *api.X25Response_Interrupt:
			if !cleared && len(c.interrupts) < cap(c.interrupts) {
				c.interrupts <- result.Interrupt
			}
		}
		if id := response.Id; id > 0 && id < requestKinds && len(c.lanes[id].response) == 0 {
			c.lanes[id].response <- response
		}
	}
}

func (c *Call) end(why error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.err == nil {
		c.err = why
		close(c.done)
	}
}

// release ends the stream, and with it the call.
func (c *Call) release() {
	c.end(&ClearError{Local: true})
	c.cancel()
}

// request makes a request and waits for its response. One that an earlier user
// gave up on is finished first, and its data or its failure is not lost.
func (c *Call) request(ctx context.Context, kind uint64, request *api.X25Request) (*api.X25Response, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	lane := &c.lanes[kind]
	select {
	case lane.turn <- struct{}{}:
		defer func() { <-lane.turn }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if lane.unanswered {
		if response, err := c.await(ctx, lane); err != nil || kind == receiveRequest {
			return response, err
		}
	}
	request.Id, lane.unanswered = kind, true
	c.sending.Lock()
	if err := c.stream.Send(request); err != nil {
		<-c.gone // a failed Send ends the stream, and Recv tells why
	}
	c.sending.Unlock()
	return c.await(ctx, lane)
}

func (c *Call) await(ctx context.Context, lane *callLane) (*api.X25Response, error) {
	var response *api.X25Response
	select {
	case response = <-lane.response:
	case <-c.gone:
		if len(lane.response) == 0 { // one that came before the stream ended still counts
			return nil, c.Err()
		}
		response = <-lane.response
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	lane.unanswered = false
	return response, callFailure(response)
}

func (c *Call) perform(ctx context.Context, kind uint64, request *api.X25Request) error {
	_, err := c.request(ctx, kind, request)
	return err
}

// Info describes the call.
func (c *Call) Info() CallInfo {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.info
}

// Done is closed when the call has ended. Receive may still have data.
func (c *Call) Done() <-chan struct{} { return c.done }

// Err returns nil until the call has ended, and then why: a *ClearError, or
// ErrNoDaemon.
func (c *Call) Err() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.err
}

// Accept answers a call from CallListener.Next. User data needs fast select.
func (c *Call) Accept(ctx context.Context, userData []byte) error {
	return c.perform(ctx, setupRequest, &api.X25Request{Operation: &api.X25Request_Accept{Accept: slices.Clone(userData)}})
}

// Send queues a message, which the daemon cuts into packets, and waits while the
// other end is behind. If a reset has discarded earlier data, it returns that
// *ResetError once and sends nothing. If ctx ends, the message may still be sent.
func (c *Call) Send(ctx context.Context, data CallData) error {
	if len(data.Bytes) > MaxCallMessage {
		return &wordedError{ErrInvalid, fmt.Sprintf("a message of %d bytes is over the limit of %d: send it in parts, with More", len(data.Bytes), MaxCallMessage)}
	}
	return c.perform(ctx, sendRequest, &api.X25Request{Operation: &api.X25Request_Send{Send: &api.X25Data{
		Data: slices.Clone(data.Bytes), Qualified: data.Qualified, More: data.More, Confirm: data.Confirm,
	}}})
}

// Flush waits until all that was sent is acknowledged. It fails if a reset or a
// clear has discarded any of it.
func (c *Call) Flush(ctx context.Context) error {
	return c.perform(ctx, sendRequest, &api.X25Request{Operation: &api.X25Request_Flush{Flush: &emptypb.Empty{}}})
}

// Receive returns the next whole message. A reset is returned as a *ResetError in
// its place among the messages, and the *ClearError after the last of them, which
// has More if the clear cut it short. If ctx ends, nothing is lost.
func (c *Call) Receive(ctx context.Context) (CallData, error) { return c.receive(ctx, false) }

// ReceivePacket is like Receive, but returns each packet as it comes.
func (c *Call) ReceivePacket(ctx context.Context) (CallData, error) { return c.receive(ctx, true) }

func (c *Call) receive(ctx context.Context, byPacket bool) (CallData, error) {
	response, err := c.request(ctx, receiveRequest, &api.X25Request{Operation: &api.X25Request_Receive{Receive: &api.X25Receive{Packet: byPacket}}})
	data := response.GetData()
	return CallData{data.GetData(), data.GetQualified(), data.GetMore(), data.GetConfirm()}, err
}

// Interrupts delivers the data of each interrupt, ahead of any unread messages.
// It holds eight, drops more, and is closed when the call ends.
func (c *Call) Interrupts() <-chan []byte { return c.interrupts }

// Interrupt sends 1 to 32 bytes past the flow control, and returns when the other
// end has confirmed them. Equipment older than 1984 takes only one byte.
func (c *Call) Interrupt(ctx context.Context, data []byte) error {
	return c.perform(ctx, interruptRequest, &api.X25Request{Operation: &api.X25Request_Interrupt{Interrupt: slices.Clone(data)}})
}

// Reset discards what is under way in both directions, and returns when the other
// end has confirmed that.
func (c *Call) Reset(ctx context.Context, diagnostic uint8) error {
	return c.perform(ctx, resetRequest, &api.X25Request{Operation: &api.X25Request_ResetCircuit{ResetCircuit: uint32(diagnostic)}})
}

// Clear ends or refuses the call at once, ahead of any data that is still queued.
// User data needs fast select: without it Clear returns ErrInvalid, and the call
// goes on.
func (c *Call) Clear(diagnostic uint8, userData []byte) error {
	ctx, cancel := context.WithTimeout(context.Background(), callCloseTimeout)
	defer cancel()
	err := c.perform(ctx, clearRequest, &api.X25Request{Operation: &api.X25Request_Clear{
		Clear: &api.X25Clear{Diagnostic: uint32(diagnostic), UserData: userData},
	}})
	if errors.Is(err, ErrInvalid) {
		return err
	}
	c.end(&ClearError{Diagnostic: diagnostic, Local: true})
	c.release()
	if errors.Is(err, ErrCleared) {
		return nil
	}
	return err
}

// Close waits up to 30 seconds for what was sent to be acknowledged, and clears
// the call. It returns an error if some of that data may not have arrived.
func (c *Call) Close() error {
	if cleared, ok := errors.AsType[*ClearError](c.Err()); ok && cleared.Local {
		return c.Clear(0, nil)
	}
	ctx, cancel := context.WithTimeout(context.Background(), callCloseTimeout)
	defer cancel()
	flushed := c.Flush(ctx)
	if err := c.Clear(0, nil); flushed == nil {
		return err
	}
	return flushed
}
