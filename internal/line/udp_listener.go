package line

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync"

	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/wakeup"
)

// maxDatagramLines bounds the lines of one listener, accepted or not.
const maxDatagramLines = 1024

// A datagramListener makes a line for each source of good frames. No source can
// touch another's line, so a stranger disturbs nobody, and a peer that comes
// back from a new port is simply a new call.
type datagramListener struct {
	conn        PacketConn
	limit       int
	nextOptions func() Options
	called      chan struct{}
	stopped     chan struct{}

	mu      sync.Mutex
	peers   map[netip.AddrPort]*inbox
	waiting []netip.AddrPort // not yet accepted, oldest first
}

func listenDatagrams(o Options, nextOptions func() Options) (*datagramListener, error) {
	address, err := config.ParseLineAddress(o.Config.Listen)
	if err != nil {
		return nil, err
	}
	conn, err := o.network().ListenPacket(address.Target)
	if err != nil {
		return nil, explainListen(err, address)
	}
	l := &datagramListener{
		conn: conn, limit: o.frameLimit(), nextOptions: nextOptions,
		called: make(chan struct{}, 1), stopped: make(chan struct{}),
		peers: map[netip.AddrPort]*inbox{},
	}
	go l.distribute()
	return l, nil
}

func (l *datagramListener) distribute() {
	defer close(l.stopped)
	datagram := make([]byte, l.limit+1)
	for {
		n, from, err := l.conn.ReadFromUDPAddrPort(datagram)
		if errors.Is(err, net.ErrClosed) {
			break
		}
		if err != nil {
			pause(nil, socketPause)
		} else if in := l.inboxFor(from, datagram[:n]); in != nil {
			in.put(datagram[:n])
		}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, in := range l.peers {
		in.fail(net.ErrClosed)
	}
	l.waiting = nil
}

func (l *datagramListener) inboxFor(from netip.AddrPort, datagram []byte) *inbox {
	l.mu.Lock()
	defer l.mu.Unlock()
	if in := l.peers[from]; in != nil || !intact(datagram) {
		return in
	}
	if len(l.waiting) == maxWaitingCalls || len(l.peers) == maxDatagramLines {
		if len(l.waiting) == 0 {
			return nil
		}
		delete(l.peers, l.waiting[0])
		l.waiting = slices.Delete(l.waiting, 0, 1)
	}
	remote := "udp://" + netip.AddrPortFrom(from.Addr().Unmap(), from.Port()).String()
	in := newDatagramLine(datagramPeer{l, from}, remote, l.nextOptions())
	l.peers[from], l.waiting = in, append(l.waiting, from)
	wakeup.Send(l.called)
	return in
}

func (l *datagramListener) accept(ctx context.Context) (*Line, error) {
	for {
		if line := l.nextCall(); line != nil {
			return line, nil
		}
		select {
		case <-l.called:
		case <-l.stopped:
			return nil, net.ErrClosed
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

func (l *datagramListener) nextCall() *Line {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.waiting) == 0 {
		return nil
	}
	line := l.peers[l.waiting[0]].line
	if l.waiting = slices.Delete(l.waiting, 0, 1); len(l.waiting) > 0 {
		wakeup.Send(l.called) // for another goroutine in accept
	}
	return line
}

func (l *datagramListener) close() error {
	err := l.conn.Close()
	<-l.stopped
	return err
}

// datagramPeer is one line's share of the listener's socket.
type datagramPeer struct {
	listener *datagramListener
	address  netip.AddrPort
}

func (p datagramPeer) Write(datagram []byte) (int, error) {
	return p.listener.conn.WriteToUDPAddrPort(datagram, p.address)
}

func (p datagramPeer) Close() error {
	p.listener.mu.Lock()
	defer p.listener.mu.Unlock()
	delete(p.listener.peers, p.address)
	return nil
}
