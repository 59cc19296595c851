package portapi

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"sync"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/line/socket"
	"github.com/openbna/bna/internal/port"
	"github.com/openbna/bna/internal/portstream"
	"github.com/openbna/bna/internal/wakeup"
	"github.com/openbna/bna/internal/wire/buffer"
)

// stream is the daemon's end of a Go client's session. One goroutine receives,
// and never waits for anything but the client. Another sends, and takes input
// from the subports only as fast as the client reads. Each call has a third.
type stream struct {
	server  *Server
	session *session
	ctx     context.Context // has the caller, and ends with the stream
	source  io.Reader

	// The receiver's.
	lanes    map[uint32]*lane
	attached map[*port.Subport]bool
	writing  *lane // whose messages are in batch
	batch    []*buffer.Buffer
	running  sync.WaitGroup

	// The sender's. While it is idle, sendNow may take its place.
	sending sync.Mutex
	output
	borrowed [256]*buffer.Buffer

	mu      sync.Mutex // taken inside the port level's lock, so nothing is taken inside it
	calls   map[uint32]context.CancelFunc
	due     []*lane
	replies []reply
	wake    chan struct{}
}

// reply is a call's answer on its way to the client.
type reply struct {
	call uint32
	body []byte
}

// Tunnel serves a stream that gRPC carries.
func (s *Server) Tunnel(call grpc.BidiStreamingServer[api.TunnelData, api.TunnelData]) error {
	// Only this method's return interrupts the call's Send and Recv.
	ended := make(chan struct{})
	hangUp := sync.OnceFunc(func() { close(ended) })
	s.spawn(func() { s.serveStream(call.Context(), &portstream.Tunnel{Stream: call}, hangUp) })
	<-ended
	return nil
}

// serveStream runs one session. hangUp must interrupt conn's reads and writes.
func (s *Server) serveStream(ctx context.Context, conn io.ReadWriter, hangUp func()) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(s.ctx, cancel)()
	context.AfterFunc(ctx, hangUp)

	session, err := s.greet(ctx, conn)
	if err != nil {
		return
	}
	t := &stream{
		server: s, session: session, ctx: ctx, source: conn, output: output{conn: conn},
		lanes: map[uint32]*lane{}, attached: map[*port.Subport]bool{},
		calls: map[uint32]context.CancelFunc{}, wake: make(chan struct{}, 1),
	}
	t.socket, _ = conn.(*socket.Stream)
	t.running.Go(func() {
		defer cancel()
		_ = t.send() // the client is gone
	})
	_ = t.receive() // the client is gone, or has broken the protocol
	cancel()
	t.running.Wait()
	buffer.ReleaseAll(t.batch)
	for _, l := range t.lanes {
		t.detach(l)
	}
	session.account.calls.give(len(t.replies))
	s.end(session)
}

// greet checks the preamble, and answers with the session or the refusal.
func (s *Server) greet(ctx context.Context, conn io.ReadWriter) (*session, error) {
	preamble := make([]byte, len(portstream.Preamble))
	if _, err := io.ReadFull(conn, preamble); err != nil {
		return nil, err
	}
	var session *session
	var welcome api.BeginResponse
	err := status.Error(codes.FailedPrecondition, "this daemon does not speak the client's version of the port stream")
	if string(preamble) == portstream.Preamble {
		if session, err = s.begin(ctx); err == nil {
			welcome.Session = session.number
		}
	}
	_, _ = conn.Write(portstream.Append(nil, portstream.Reply, 0, replyBody(&welcome, err))) // a failure recurs
	return session, err
}

func replyBody(response proto.Message, err error) []byte {
	body := []byte{byte(codes.OK)}
	if err == nil {
		body, err = proto.MarshalOptions{}.MarshalAppend(body, response)
	}
	if err != nil {
		const maxText = 4 << 10
		failure := status.Convert(err)
		text := failure.Message()
		return append([]byte{byte(failure.Code())}, text[:min(len(text), maxText)]...)
	}
	return body
}

func (t *stream) receive() error {
	frames := portstream.NewReader(t.source)
	for {
		if err := frames.Fill(); err != nil {
			return err
		}
		for frame, ok := frames.Next(); ok; frame, ok = frames.Next() {
			if err := t.dispatch(frame); err != nil {
				return err
			}
		}
		if err := t.writeBatch(); err != nil {
			return err
		}
	}
}

func (t *stream) dispatch(frame portstream.Frame) error {
	const maxBatch = 256
	if frame.Kind != portstream.Data || len(t.batch) == maxBatch || t.writing != nil && t.writing.number != frame.Number {
		if err := t.writeBatch(); err != nil {
			return err
		}
	}
	switch frame.Kind {
	case portstream.Call:
		return t.call(frame)
	case portstream.Cancel:
		t.mu.Lock()
		cancel := t.calls[frame.Number]
		t.mu.Unlock()
		if cancel != nil {
			cancel()
		}
		return nil
	case portstream.Attach:
		return t.attach(frame.Number, frame.Word(0), frame.Word(1), frame.Word(2) == 1)
	}
	l := t.lanes[frame.Number]
	if l == nil {
		return fmt.Errorf("there is no lane %d", frame.Number)
	}
	switch frame.Kind {
	case portstream.Data:
		t.writing, t.batch = l, append(t.batch, buffer.From(frame.Body))
	case portstream.Settle:
		l.settle(frame.Amount(0), frame.Amount(1))
	case portstream.Want:
		l.want(frame.Amount(0))
	case portstream.Yield:
		l.yield(frame.Amount(0))
	case portstream.Detach:
		t.detach(l)
	default:
		return fmt.Errorf("unknown frame kind %d", frame.Kind)
	}
	return nil
}

func (t *stream) writeBatch() error {
	if t.writing == nil {
		return nil
	}
	err := t.writing.write(t.batch)
	clear(t.batch)
	t.writing, t.batch = nil, t.batch[:0]
	return err
}

// call starts a method of the Ports service. A call counts against the user
// until its reply has been sent.
func (t *stream) call(frame portstream.Frame) error {
	account := t.session.account
	used := account.calls.used.Add(1) // even a refusal is a reply that waits
	name, request, _ := bytes.Cut(frame.Body, []byte{0})
	number := frame.Number
	switch {
	case used > 2*MaxCalls:
		account.calls.give(1)
		return errors.New("the client does not read its replies")
	case len(name) == 0:
		t.reply(number, []byte{byte(codes.OK)})
		return nil
	case used > MaxCalls:
		t.reply(number, replyBody(nil, account.calls.exceeded()))
		return nil
	}
	handler := methodNamed(string(name))
	if handler == nil {
		t.reply(number, replyBody(nil, status.Errorf(codes.Unimplemented, "this daemon has no port call %.40q", name)))
		return nil
	}
	if err := account.held.take(len(request)); err != nil {
		t.reply(number, replyBody(nil, err))
		return nil
	}
	request = bytes.Clone(request)
	ctx, cancel := context.WithCancel(t.ctx)
	t.mu.Lock()
	t.calls[number] = cancel
	t.mu.Unlock()
	t.running.Go(func() {
		defer cancel()
		result, err := handler(t.server, ctx, func(into any) error { return proto.Unmarshal(request, into.(proto.Message)) }, nil)
		response, _ := result.(proto.Message)
		account.held.give(len(request))
		t.reply(number, replyBody(response, err))
	})
	return nil
}

// methodNamed returns the handler of a unary method. Read is left out: lanes
// replace it, and its responses are too large to queue.
func methodNamed(name string) grpc.MethodHandler {
	for _, method := range api.Ports_ServiceDesc.Methods {
		if method.MethodName == name && name != "Read" {
			return method.Handler
		}
	}
	return nil
}

func (t *stream) reply(call uint32, body []byte) {
	t.mu.Lock()
	delete(t.calls, call)
	t.replies = append(t.replies, reply{call, body})
	t.mu.Unlock()
	t.wakeSender()
}

// schedule has the sender attend to a lane.
func (t *stream) schedule(l *lane) {
	if t.markDue(l) {
		t.wakeSender()
	}
}

// markDue adds a lane to those that are due, and reports whether it was not yet.
func (t *stream) markDue(l *lane) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if l.scheduled {
		return false
	}
	l.scheduled, t.due = true, append(t.due, l)
	return true
}

// sendNow attends to one lane that is due on the caller's goroutine, which is quicker than
// waking the sender. It leaves to the sender whatever is more, or would have to wait.
func (t *stream) sendNow() {
	if !t.sending.TryLock() {
		t.wakeSender()
		return
	}
	var l *lane
	t.mu.Lock()
	if len(t.due) == 1 && t.size() == 0 {
		l, t.due[0], t.due = t.due[0], nil, t.due[:0]
		l.scheduled = false
	}
	t.mu.Unlock()
	if l != nil {
		l.attend()
	}
	finished := l != nil && t.flushNow()
	if t.sending.Unlock(); !finished {
		t.wakeSender()
	}
}

func (t *stream) wakeSender() {
	wakeup.Send(t.wake)
}

// send attends to the lanes that are due before it sends the replies that were
// ready by then, which is what keeps a reply behind its causes.
func (t *stream) send() error {
	var due []*lane
	for {
		select {
		case <-t.wake:
		case <-t.ctx.Done():
		}
		t.sending.Lock() // and kept, once the stream has ended
		if err := t.ctx.Err(); err != nil {
			return err
		}
		t.mu.Lock()
		due, t.due = t.due, due[:0]
		for _, l := range due {
			l.scheduled = false
		}
		replies := t.replies
		t.replies = nil
		t.mu.Unlock()
		err := t.sendRound(due, replies)
		t.session.account.calls.give(len(replies))
		clear(due)
		if err != nil {
			return err
		}
		t.sending.Unlock()
	}
}

func (t *stream) sendRound(due []*lane, replies []reply) error {
	for _, l := range due {
		l.attend()
		if err := t.flush(flushSize); err != nil {
			return err
		}
	}
	for _, r := range replies {
		t.out = portstream.Append(t.out, portstream.Reply, r.call, r.body)
		if err := t.flush(flushSize); err != nil {
			return err
		}
	}
	return t.flush(1)
}
