package memnet

import (
	"context"
	"io"
	"net"
	"net/netip"
	"syscall"
	"time"
)

// An endpoint is where a listener is found: at an address, or at a path.
type endpoint struct {
	address netip.AddrPort
	path    string
}

func (e endpoint) addr() net.Addr {
	if e.path != "" {
		return &net.UnixAddr{Net: "unix", Name: e.path}
	}
	return net.TCPAddrFromAddrPort(e.address)
}

type listener struct {
	*handle
	endpoint endpoint
	waiting  []*stream
}

// Listen implements line.Network.
func (h *Host) Listen(network, address string) (net.Listener, error) {
	n := h.network
	n.mu.Lock()
	defer n.mu.Unlock()
	at := endpoint{path: address}
	if network != "unix" {
		local, err := h.bind(address, func(a netip.AddrPort) bool { return n.listeners[endpoint{address: a}] != nil })
		if err != nil {
			return nil, err
		}
		at = endpoint{address: local}
	}
	if n.listeners[at] != nil {
		return nil, syscall.EADDRINUSE
	}
	n.listeners[at] = &listener{handle: h.open(at.addr()), endpoint: at}
	return n.listeners[at], nil
}

func (l *listener) Addr() net.Addr { return l.local }

func (l *listener) Accept() (net.Conn, error) {
	l.lock()
	defer l.unlock()
	if err := l.await(&l.readDeadline, func() (bool, time.Time) { return len(l.waiting) > 0, time.Time{} }); err != nil {
		return nil, err
	}
	s := l.waiting[0]
	l.waiting = l.waiting[1:]
	return s, nil
}

func (l *listener) Close() error {
	l.lock()
	defer l.unlock()
	if !l.release() {
		return net.ErrClosed
	}
	delete(l.host.network.listeners, l.endpoint)
	for _, s := range l.waiting {
		s.reset()
		s.release()
	}
	return nil
}

// Dial implements line.Network. A connection takes a round trip to make.
func (h *Host) Dial(ctx context.Context, network, address string) (net.Conn, error) {
	n := h.network
	n.mu.Lock()
	defer n.mu.Unlock()
	if network == "udp" {
		return h.dialSocket(address)
	}
	target, at, err := h.locate(network, address)
	if err != nil {
		return nil, err
	}
	out, back := n.path(h, target), n.path(target, h)
	near := &stream{handle: h.open(net.TCPAddrFromAddrPort(h.nextAddress())), out: out}
	defer context.AfterFunc(ctx, near.wake)()
	answered := time.Now().Add(out.Latency + back.Latency)
	for ctx.Err() == nil && time.Now().Before(answered) {
		near.wait(answered)
	}
	for ctx.Err() == nil && (h.frozen || out.Cut || back.Cut) {
		near.wait(time.Time{})
	}
	l := n.listeners[at]
	if err = ctx.Err(); err == nil && (l == nil || out.Refuse || len(l.waiting) == backlog) {
		err = syscall.ECONNREFUSED
	}
	if err != nil {
		near.release()
		return nil, err
	}
	far := &stream{handle: l.host.open(l.local), peer: near, out: back}
	near.peer, near.owner, far.owner = far, near, far
	l.waiting = append(l.waiting, far)
	l.changed.Broadcast()
	return near, nil
}

func (h *Host) locate(network, address string) (*Host, endpoint, error) {
	if network == "unix" {
		if l := h.network.listeners[endpoint{path: address}]; l != nil {
			return l.host, l.endpoint, nil
		}
		return nil, endpoint{}, syscall.ENOENT
	}
	target, port, err := h.resolve(address)
	if err != nil {
		return nil, endpoint{}, err
	}
	return target, endpoint{address: netip.AddrPortFrom(target.ip, port)}, nil
}

// A stream is one end of a connection.
type stream struct {
	*handle
	peer *stream
	out  *path

	incoming []packet
	buffered int       // the bytes in incoming
	ended    time.Time // when news of the peer's Close arrives; zero until it closes
	broken   bool
}

func (s *stream) RemoteAddr() net.Addr { return s.peer.local }

func (s *stream) reset() {
	for _, end := range []*stream{s, s.peer} {
		end.broken, end.incoming = true, nil
		end.changed.Broadcast()
	}
}

// peerGone is a try for await: it is done once this end knows of the peer's Close.
func (s *stream) peerGone() (bool, time.Time) {
	if s.ended.IsZero() || s.peer.out.Cut {
		return false, time.Time{}
	}
	return arrived(s.ended)
}

func (s *stream) readable() (bool, time.Time) {
	switch {
	case s.broken:
		return true, time.Time{}
	case len(s.incoming) == 0 || s.peer.out.Cut:
		return s.peerGone()
	}
	return arrived(s.incoming[0].due)
}

func (s *stream) Read(p []byte) (n int, err error) {
	s.lock()
	defer s.unlock()
	switch err := s.await(&s.readDeadline, s.readable); {
	case err != nil:
		return 0, err
	case s.broken:
		return 0, syscall.ECONNRESET
	case len(s.incoming) == 0:
		return 0, io.EOF
	}
	for now := time.Now(); n < len(p) && len(s.incoming) > 0 && !s.incoming[0].due.After(now); {
		next := &s.incoming[0]
		copied := copy(p[n:], next.data)
		n += copied
		if next.data = next.data[copied:]; len(next.data) == 0 {
			next.data, s.incoming = nil, s.incoming[1:]
		}
	}
	if s.buffered == bufferSize {
		s.peer.changed.Broadcast()
	}
	s.buffered -= n
	return n, nil
}

func (s *stream) writable() (bool, time.Time) {
	if s.broken || s.peer.buffered < bufferSize {
		return true, time.Time{}
	}
	return s.peerGone()
}

func (s *stream) Write(p []byte) (n int, err error) {
	s.lock()
	defer s.unlock()
	for n < len(p) && err == nil {
		if err = s.await(&s.writeDeadline, s.writable); err == nil {
			var sent int
			sent, err = s.send(p[n:])
			n += sent
		}
	}
	return n, err
}

func (s *stream) send(p []byte) (int, error) {
	if gone, _ := s.peerGone(); gone || s.broken {
		return 0, syscall.EPIPE
	}
	n := min(len(p), bufferSize-s.peer.buffered)
	if n > 0 {
		s.peer.incoming, s.peer.buffered = append(s.peer.incoming, s.out.carry(p[:n])), s.peer.buffered+n
		s.peer.changed.Broadcast()
	}
	return n, nil
}

func (s *stream) Close() error {
	s.lock()
	defer s.unlock()
	if !s.release() {
		return net.ErrClosed
	}
	s.incoming, s.peer.ended = nil, time.Now().Add(s.out.Latency)
	s.peer.changed.Broadcast()
	return nil
}
