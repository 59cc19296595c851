package line

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/openbna/bna/internal/config"
)

const (
	// maxWaitingCalls bounds the callers that a listener holds and has not yet
	// handed out. One more displaces the oldest, so that idle connections
	// cannot keep a real caller out.
	maxWaitingCalls = 64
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
