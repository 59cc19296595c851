package memnet

import (
	"net"
	"net/netip"
	"slices"
	"syscall"
	"time"

	"github.com/openbna/bna/internal/line"
)

const (
	maxDatagram = 65507
	// datagramCost is charged to a socket's buffer for each datagram, on top of
	// its bytes, so that empty ones are bounded too.
	datagramCost = 64
	// reorderDelay, with the path's latency, is the most that a reordered
	// datagram is held back.
	reorderDelay = 10 * time.Millisecond
)

// A socket sends and receives datagrams.
type socket struct {
	*handle
	address  netip.AddrPort
	peer     netip.AddrPort // the only one heard, if the socket was dialed
	incoming []packet       // in order of arrival
	buffered int
}

// ListenPacket implements line.Network.
func (h *Host) ListenPacket(address string) (line.PacketConn, error) {
	h.network.mu.Lock()
	defer h.network.mu.Unlock()
	s, err := h.openSocket(address)
	if err != nil {
		return nil, err
	}
	return s, nil
}

func (h *Host) openSocket(address string) (*socket, error) {
	sockets := h.network.sockets
	local, err := h.bind(address, func(a netip.AddrPort) bool { return sockets[a] != nil })
	if err != nil {
		return nil, err
	}
	sockets[local] = &socket{handle: h.open(net.UDPAddrFromAddrPort(local)), address: local}
	return sockets[local], nil
}

func (h *Host) dialSocket(address string) (net.Conn, error) {
	target, port, err := h.resolve(address)
	if err != nil {
		return nil, err
	}
	s, err := h.openSocket(":0")
	if err != nil {
		return nil, err
	}
	s.peer = netip.AddrPortFrom(target.ip, port)
	return s, nil
}

func (s *socket) RemoteAddr() net.Addr { return net.UDPAddrFromAddrPort(s.peer) }

func (s *socket) Read(p []byte) (int, error) {
	n, _, err := s.ReadFromUDPAddrPort(p)
	return n, err
}

func (s *socket) Write(p []byte) (int, error) { return s.WriteToUDPAddrPort(p, s.peer) }

func (s *socket) ReadFromUDPAddrPort(p []byte) (int, netip.AddrPort, error) {
	s.lock()
	defer s.unlock()
	err := s.await(&s.readDeadline, func() (bool, time.Time) {
		if len(s.incoming) == 0 {
			return false, time.Time{}
		}
		return arrived(s.incoming[0].due)
	})
	if err != nil {
		return 0, netip.AddrPort{}, err
	}
	next := s.incoming[0]
	s.incoming[0] = packet{}
	s.incoming, s.buffered = s.incoming[1:], s.buffered-len(next.data)-datagramCost
	return copy(p, next.data), next.from, nil
}

func (s *socket) WriteToUDPAddrPort(p []byte, to netip.AddrPort) (int, error) {
	if len(p) > maxDatagram {
		return 0, syscall.EMSGSIZE
	}
	s.lock()
	defer s.unlock()
	if err := s.await(&s.writeDeadline, func() (bool, time.Time) { return true, time.Time{} }); err != nil {
		return 0, err
	}
	target := s.host.network.sockets[to]
	if target == nil || target.peer.IsValid() && target.peer != s.address {
		return len(p), nil
	}
	path := s.host.network.path(s.host, target.host)
	if path.Cut || path.Refuse || path.happens(path.Loss) {
		return len(p), nil
	}
	target.deliver(p, s.address, path)
	if path.happens(path.Duplicate) {
		target.deliver(p, s.address, path)
	}
	return len(p), nil
}

func (s *socket) deliver(data []byte, from netip.AddrPort, path *path) {
	if s.buffered >= bufferSize {
		return
	}
	sent := path.carry(data)
	sent.from = from
	if path.happens(path.Reorder) {
		sent.due = sent.due.Add(time.Duration(1 + path.random.Int64N(int64(path.Latency+reorderDelay))))
	}
	place := len(s.incoming)
	for place > 0 && s.incoming[place-1].due.After(sent.due) {
		place--
	}
	s.incoming, s.buffered = slices.Insert(s.incoming, place, sent), s.buffered+len(data)+datagramCost
	s.changed.Broadcast()
}

func (s *socket) Close() error {
	s.lock()
	defer s.unlock()
	if !s.release() {
		return net.ErrClosed
	}
	delete(s.host.network.sockets, s.address)
	return nil
}
