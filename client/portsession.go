package client

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"syscall"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/portstream"
)

const (
	// burstGap tells a burst of writes, which share system calls, from a
	// conversation, whose writes go out at once.
	burstGap = 20 * time.Microsecond
	// A longMessage is worth a system call of its own, which saves copying it.
	longMessage = 16 << 10
	// socketBuffer is what the kernel is asked to hold on the way to the daemon.
	socketBuffer = 1 << 20
)

var errClientClosed = &wordedError{ErrNoDaemon, "the client is closed"}

// portSessions makes a Client's session at first use, and again after it is lost.
type portSessions struct {
	mu      sync.Mutex
	current *portSession
	closed  bool
}

func (p *portSessions) close() {
	p.mu.Lock()
	session := p.current
	p.current, p.closed = nil, true
	p.mu.Unlock()
	if session != nil {
		session.fail(errClientClosed)
		session.running.Wait()
	}
}

// portSession is the one stream that carries all of a Client's ports. Package
// portstream describes it.
type portSession struct {
	client  *Client
	rpc     api.PortsClient
	running sync.WaitGroup
	ready   chan struct{} // closed once number is known
	number  uint32
	ctx     context.Context // ends with the session; its cause is the error of every later call
	cancel  context.CancelCauseFunc
	kick    chan struct{} // hands the stream to the sender

	mu      sync.Mutex
	direct  syscall.RawConn // nil over TCP
	out     []byte          // frames to send
	sending []byte          // those being sent
	sent    int             // how much of sending has gone
	busy    bool            // somebody is sending, and will look at out afterward
	idle    time.Time       // since when nobody has been
	last    uint32          // the latest number of a call or a lane
	calls   map[uint32]chan<- []byte
	lanes   map[uint32]*lane

	unsettled []*lane
	settling  alarm
	sweeping  alarm
}

// portSession returns a session that the daemon has admitted.
func (c *Client) portSession(ctx context.Context) (*portSession, error) {
	c.ports.mu.Lock()
	s := c.ports.current
	if !c.ports.closed && (s == nil || s.ctx.Err() != nil) {
		s = newPortSession(c)
		c.ports.current = s
	}
	c.ports.mu.Unlock()
	if s == nil {
		return nil, errClientClosed
	}
	select {
	case <-s.ready:
		return s, nil
	case <-s.ctx.Done():
		return nil, context.Cause(s.ctx)
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func newPortSession(c *Client) *portSession {
	s := &portSession{
		client: c, ready: make(chan struct{}), kick: make(chan struct{}, 1),
		calls: map[uint32]chan<- []byte{}, lanes: map[uint32]*lane{},
	}
	s.ctx, s.cancel = context.WithCancelCause(context.Background())
	s.rpc = api.NewPortsClient(sessionCalls{s})
	s.running.Go(func() { s.fail(s.explain(s.run())) })
	return s
}

func (s *portSession) run() error {
	stream, err := s.dial()
	if err != nil {
		return err
	}
	// When this write fails, the read says why.
	_, _ = io.WriteString(stream, portstream.Preamble)
	s.running.Go(func() { s.send(stream) })
	frames := portstream.NewReader(stream)
	for err == nil {
		if err = frames.Fill(); err == nil {
			err = s.receive(frames)
		}
	}
	return err
}

func (s *portSession) dial() (io.ReadWriter, error) {
	if s.client.socket == "" {
		call, err := api.NewPortsClient(s.client.conn).Tunnel(s.ctx)
		return &portstream.Tunnel{Stream: call}, err
	}
	conn, err := new(net.Dialer).DialContext(s.ctx, "unix", s.client.socket)
	if err != nil {
		return nil, err
	}
	context.AfterFunc(s.ctx, func() { _ = conn.Close() })
	local := conn.(*net.UnixConn)
	_ = local.SetWriteBuffer(socketBuffer) // the default is only slower
	s.mu.Lock()
	defer s.mu.Unlock()
	s.direct, err = local.SyscallConn()
	return local, err
}

// explain words the error that ended the stream.
func (s *portSession) explain(err error) error {
	if _, isStatus := status.FromError(err); isStatus {
		return s.client.statusError(err)
	}
	if errors.Is(err, io.EOF) {
		err = errors.New("the daemon has ended the session")
	}
	return fmt.Errorf("%w at %s: %s", ErrNoDaemon, s.client.place, err.Error())
}

// fail ends the session, and with it every call and lane.
func (s *portSession) fail(cause error) {
	s.cancel(cause)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.settling.stop()
	s.sweeping.stop()
	for _, l := range s.lanes {
		l.end(context.Cause(s.ctx))
	}
}

// receive acts on the frames that have arrived.
func (s *portSession) receive(frames *portstream.Reader) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	for frame, ok := frames.Next(); ok; frame, ok = frames.Next() {
		switch {
		case frame.Kind != portstream.Reply:
			if l := s.lanes[frame.Number]; l != nil {
				l.receive(frame)
			}
		case frame.Number != 0:
			if reply := s.calls[frame.Number]; reply != nil {
				delete(s.calls, frame.Number)
				reply <- append([]byte(nil), frame.Body...)
			}
		case s.number == 0:
			var welcome api.BeginResponse
			if err := decodeReply(frame.Body, &welcome); err != nil {
				return err
			}
			if s.number = welcome.GetSession(); s.number == 0 {
				return status.Error(codes.Internal, "the daemon named no session")
			}
			close(s.ready)
		}
	}
	return nil
}

func (s *portSession) nextNumber() uint32 {
	for {
		s.last++
		if s.last != 0 && s.calls[s.last] == nil && s.lanes[s.last] == nil {
			return s.last
		}
	}
}

// flushLater has the sender send what is in out. The lock must be held.
func (s *portSession) flushLater() {
	if !s.busy && len(s.out) > 0 {
		s.busy = true
		s.kick <- struct{}{}
	}
}

// flush sends what is in out, without a hand-off if the socket takes it at
// once. The lock must be held, and is let go meanwhile.
func (s *portSession) flush() {
	if s.busy || len(s.out) == 0 || s.direct == nil {
		s.flushLater()
		return
	}
	s.flushWith(nil)
}

// flushWith is flush for a direct stream that is not busy. The body follows what is in
// out, and is copied only as far as the socket does not take it.
func (s *portSession) flushWith(body []byte) {
	s.busy = true
	s.sending, s.out = s.out, s.sending[:0]
	frames, sent := s.sending, 0
	s.mu.Unlock()
	// The sender meets any error again, and reports it.
	_ = s.direct.Write(func(fd uintptr) bool {
		sent = writeBoth(fd, frames, body)
		return true
	})
	s.mu.Lock()
	s.sent = min(sent, len(frames))
	s.sending = append(s.sending, body[max(sent-len(frames), 0):]...)
	if s.sent < len(s.sending) || len(s.out) > 0 {
		s.kick <- struct{}{}
		return
	}
	s.busy, s.idle = false, time.Now()
}

// send does the writing that may have to wait.
func (s *portSession) send(stream io.Writer) {
	for {
		select {
		case <-s.kick:
		case <-s.ctx.Done():
			return
		}
		s.mu.Lock()
		for s.sent < len(s.sending) || len(s.out) > 0 {
			if s.sent == len(s.sending) {
				s.sending, s.out, s.sent = s.out, s.sending[:0], 0
			}
			frames := s.sending[s.sent:]
			s.mu.Unlock()
			if _, err := stream.Write(frames); err != nil {
				return // the stream is broken, and the receiver learns why
			}
			s.mu.Lock()
			s.sent = len(s.sending)
		}
		s.busy, s.idle = false, time.Now()
		s.mu.Unlock()
	}
}

// alarm is a timer that is set only when there is work for it. The session's
// lock guards it.
type alarm struct {
	timer *time.Timer
	set   bool
}

// after runs ring with the lock held, unless the alarm is set already.
func (a *alarm) after(s *portSession, delay time.Duration, ring func(*portSession)) {
	switch {
	case a.set:
	case a.timer != nil:
		a.timer.Reset(delay)
	default:
		a.timer = time.AfterFunc(delay, func() {
			s.mu.Lock()
			defer s.mu.Unlock()
			if s.ctx.Err() == nil {
				a.set = false
				ring(s)
				s.flushLater()
			}
		})
	}
	a.set = true
}

func (a *alarm) stop() {
	if a.timer != nil {
		a.timer.Stop()
	}
}
