package x25

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/line"
)

// Limits of XOT.
const (
	// MaxXOTConnections bounds a node's connections, in and out.
	MaxXOTConnections = 8192
	// MaxIdleConnections bounds those of one station that carry no circuit. The
	// oldest makes room for a new one.
	MaxIdleConnections = 1024
	// IdleTimeout is how long a connection is kept with no circuit on it.
	IdleTimeout = 60 * time.Second

	// maxDials is how many connections a station makes at once, so that a burst of
	// calls does not overflow the peer's listen queue. dialTimeout includes the
	// wait for a turn.
	maxDials    = 32
	dialTimeout = 30 * time.Second
)

// ServeXOT runs an XOT station until ctx is done.
func (s *Switch) ServeXOT(ctx context.Context, station string, ready func()) error {
	s.mu.Lock()
	l, entry := s.links[station], s.config.Stations[station]
	s.unlock()
	if l == nil || entry.Dial == "" && entry.Listen == "" {
		return errors.New("it has no line address: give it LISTEN, DIAL or both")
	}
	var listener *line.StreamListener
	if _, listen := entry.XOTLines(); listen.Listen != "" {
		var err error
		if listener, err = line.ListenStreams(line.Options{Config: listen, Network: s.options.Network}); err != nil {
			return err
		}
		defer listener.Close()
	}

	s.mu.Lock()
	if s.links[station] == l {
		l.serving = ctx
		l.openPermanents()
	}
	s.unlock()
	defer func() {
		s.mu.Lock()
		defer s.unlock()
		if l.serving == ctx {
			l.down(station + " was closed")
		}
	}()
	ready()
	if listener == nil {
		<-ctx.Done()
		return ctx.Err()
	}
	return l.acceptAll(ctx, listener)
}

func (l *link) acceptAll(ctx context.Context, listener *line.StreamListener) error {
	for {
		stream, err := listener.Accept(ctx)
		_, refused := errors.AsType[*line.RefusedError](err)
		if err != nil && !refused {
			return err
		}
		l.s.mu.Lock()
		if err == nil {
			err = l.accept(stream)
		}
		if err != nil {
			l.counts.CallsRefused++
			l.fault(err.Error())
		}
		l.s.unlock()
	}
}

func (l *link) admits(stream *line.Stream) bool {
	if _, listen := l.station.XOTLines(); listen.Medium() == config.MediumUnix {
		return true // the socket's permissions decide
	}
	peer, err := netip.ParseAddrPort(stream.RemoteAddr().String())
	return err == nil && l.settings.Admits(peer.Addr())
}

func (l *link) accept(stream *line.Stream) error {
	var problem string
	switch {
	case l.serving == nil:
		problem = "the station is closed"
	case !l.admits(stream):
		problem = "PEERS does not list it"
	case l.s.xotConnections >= MaxXOTConnections:
		problem = fmt.Sprintf("the node has %d XOT connections", MaxXOTConnections)
	default:
		x := l.newConnection()
		x.stream = stream
		x.face.Wake()
		l.s.workers.Go(x.read)
		return nil
	}
	stream.Close()
	return fmt.Errorf("refused a connection from %v: %s", stream.RemoteAddr(), problem)
}

// dial returns a connection at once. Its packets wait until it is made.
func (l *link) dial() *xotConnection {
	x := l.newConnection()
	ctx, cancel := context.WithTimeout(l.serving, dialTimeout)
	x.outbound, x.cancel = true, cancel
	target, _ := l.station.XOTLines()
	l.s.workers.Go(func() {
		stream, err := l.connect(ctx, target)
		l.s.mu.Lock()
		switch {
		case err != nil:
			x.fault(err.Error())
		case x.face.failure != "":
			stream.Close()
		default:
			x.stream = stream
			x.face.Wake()
			defer x.read()
		}
		l.s.unlock()
	})
	return x
}

func (l *link) connect(ctx context.Context, target config.Line) (*line.Stream, error) {
	select {
	case l.dials <- struct{}{}:
		defer func() { <-l.dials }()
		return line.DialStream(ctx, line.Options{Config: target, Network: l.s.options.Network})
	case <-ctx.Done():
		return nil, fmt.Errorf("cannot call %s: it has yet to answer %d other connections", target.Dial, maxDials)
	}
}
