package line

import (
	"context"
	"errors"
	"io"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/openbna/bna/internal/config"
)

const (
	// maxWaitingCalls bounds the callers that a listener holds and has not yet
	// handed out. One more displaces the oldest, so that idle connections
	// cannot keep a real caller out.
	maxWaitingCalls = 64
	// handshakeTimeout bounds the TLS handshake of a caller.
	handshakeTimeout = 10 * time.Second
	// refusalLinger is how long a refused caller has to read the reason.
	// Closing over its unread input would reset the connection first.
	refusalLinger = time.Second
	// maxRefusals is how many refusals wait for Accept; more go untold.
	maxRefusals = 8
	// socketPause follows a failure of a listening socket, as when the process
	// has no descriptors left.
	socketPause = 100 * time.Millisecond
)

// Listener answers calls on the address in LISTEN.
type Listener struct {
	options Options
	calls   atomic.Uint64

	// One of these is set.
	streams   *StreamListener
	datagrams *datagramListener
}

// Listen starts to answer calls. Its lines take their attributes from o.
func Listen(o Options) (*Listener, error) {
	l := &Listener{options: o}
	var err error
	if o.Config.Medium() == config.MediumUDP {
		l.datagrams, err = listenDatagrams(o, l.nextOptions)
	} else {
		l.streams, err = ListenStreams(o)
	}
	if err != nil {
		return nil, err
	}
	return l, nil
}

// nextOptions gives each call a seed of its own. Otherwise a loss that ends one
// call would end each later one at the same frame.
func (l *Listener) nextOptions() Options {
	o := l.options
	o.Seed += l.calls.Add(1)
	return o
}

// Accept waits for a call. After a *RefusedError it may be called again; any
// other error is the context's, or net.ErrClosed.
func (l *Listener) Accept(ctx context.Context) (*Line, error) {
	if l.datagrams != nil {
		return l.datagrams.accept(ctx)
	}
	stream, err := l.streams.Accept(ctx)
	if err != nil {
		return nil, err
	}
	return stream.line(l.nextOptions()), nil
}

// Addr returns the line address that is being answered, with its real port.
func (l *Listener) Addr() string {
	if l.datagrams != nil {
		return "udp://" + l.datagrams.conn.LocalAddr().String()
	}
	return l.streams.Addr()
}

// Close stops answering. Accepted lines live on, except those over UDP, which
// share the listener's socket.
func (l *Listener) Close() error {
	if l.datagrams != nil {
		return l.datagrams.close()
	}
	return l.streams.Close()
}

// StreamListener is a Listener for connections with no framing.
type StreamListener struct {
	listener net.Listener
	config   config.Line
	medium   config.Medium
	calls    chan *Stream
	refusals chan error

	ctx     context.Context // ends at Close
	stop    context.CancelFunc
	workers sync.WaitGroup

	mu      sync.Mutex
	waiting []*waitingCall // oldest first
}

type waitingCall struct{ displace context.CancelFunc }

// ListenStreams starts to answer on the tcp://, tls:// or unix:// address in
// LISTEN.
func ListenStreams(o Options) (*StreamListener, error) {
	address, network, err := streamAddress(o.Config.Listen)
	if err != nil {
		return nil, err
	}
	if address.Medium == config.MediumTLS {
		if _, err := loadCredentials(o.Config); err != nil {
			return nil, explainf(err, "cannot listen on %s: %v", address, err)
		}
	}
	listener, err := o.network().Listen(network, address.Target)
	if err != nil {
		return nil, explainListen(err, address)
	}
	l := &StreamListener{
		listener: listener, config: o.Config, medium: address.Medium,
		calls: make(chan *Stream), refusals: make(chan error, maxRefusals),
	}
	l.ctx, l.stop = context.WithCancel(context.Background())
	l.workers.Go(l.answer)
	return l, nil
}

// Accept waits for a call. After a *RefusedError it may be called again; any
// other error is the context's, or net.ErrClosed.
func (l *StreamListener) Accept(ctx context.Context) (*Stream, error) {
	select {
	case stream := <-l.calls:
		return stream, nil
	case err := <-l.refusals:
		return nil, err
	case <-l.ctx.Done():
		return nil, net.ErrClosed
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// Addr returns the line address that is being answered, with its real port.
func (l *StreamListener) Addr() string { return l.name(l.listener.Addr()) }

func (l *StreamListener) name(address net.Addr) string {
	return config.LineAddress{Medium: l.medium, Target: address.String()}.String()
}

// Close stops answering. Accepted streams live on.
func (l *StreamListener) Close() error {
	l.stop()
	err := l.listener.Close()
	l.workers.Wait()
	return err
}

func (l *StreamListener) answer() {
	for {
		conn, err := l.listener.Accept()
		if err != nil {
			if errors.Is(err, net.ErrClosed) || !pause(l.ctx.Done(), socketPause) {
				return
			}
			continue
		}
		limitUnsent(conn, l.config)
		switch l.medium {
		case config.MediumTLS:
			l.startHandshake(conn)
		case config.MediumUnix: // a caller has no name of its own
			l.offer(l.ctx, &Stream{Conn: conn, remote: l.Addr()})
		default:
			l.offer(l.ctx, &Stream{Conn: conn, remote: l.name(conn.RemoteAddr())})
		}
	}
}

func (l *StreamListener) offer(ctx context.Context, stream *Stream) {
	select {
	case l.calls <- stream:
	case <-ctx.Done():
		stream.Close()
	}
}

func (l *StreamListener) startHandshake(conn net.Conn) {
	ctx, cancel := context.WithTimeout(l.ctx, handshakeTimeout)
	call := &waitingCall{cancel}
	l.mu.Lock()
	if len(l.waiting) == maxWaitingCalls {
		l.waiting[0].displace()
		l.waiting = slices.Delete(l.waiting, 0, 1)
	}
	l.waiting = append(l.waiting, call)
	l.mu.Unlock()

	l.workers.Go(func() {
		defer cancel()
		l.handshake(ctx, conn)
		l.mu.Lock()
		defer l.mu.Unlock()
		l.waiting = slices.DeleteFunc(l.waiting, func(c *waitingCall) bool { return c == call })
	})
}

func (l *StreamListener) handshake(ctx context.Context, conn net.Conn) {
	remote := l.name(conn.RemoteAddr())
	secured, err := secure(ctx, conn, l.config, answering)
	if err == nil {
		l.offer(ctx, &Stream{secured, remote, secured})
		return
	}
	defer conn.Close()
	if ctx.Err() != nil || hungUp(err) {
		return // a port scan or a health check says nothing about the station
	}
	select {
	case l.refusals <- &RefusedError{remote, err}:
	default:
	}
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	_ = conn.SetReadDeadline(time.Now().Add(refusalLinger))
	_, _ = io.Copy(io.Discard, conn)
}

// pause waits for d, and reports false if stop was closed first.
func pause(stop <-chan struct{}, d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
		return true
	case <-stop:
		return false
	}
}
