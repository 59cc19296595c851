package line

import (
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"slices"
	"sync"
	"syscall"

	"github.com/openbna/bna/internal/buffer"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/wire"
)

const (
	// maxDatagramLines bounds the lines of one listener, accepted or not.
	maxDatagramLines = 1024
	// The memory that unread datagrams may hold, after and before the first Read.
	maxInboxBytes    = 4 << 20
	maxUnopenedBytes = 4 << 10
)

// An inbox holds the good frames that have come from one peer.
type inbox struct {
	line    *Line
	limit   int
	arrived chan struct{}

	mu     sync.Mutex
	frames []*buffer.Buffer
	bytes  int
	opened bool
	err    error
}

func newDatagramLine(transport io.WriteCloser, remote string, o Options) *inbox {
	l := newLine(lossyWriter{transport}, remote, o)
	in := &inbox{line: l, limit: o.frameLimit(), arrived: make(chan struct{}, 1)}
	l.receiver, l.encode, l.datagrams = in, appendPlain, true
	return in
}

func (in *inbox) put(datagram []byte) {
	counters := &in.line.counters
	counters.bytesIn.Add(uint64(len(datagram)))
	switch {
	case len(datagram) > in.limit:
		counters.oversize.Add(1)
		return
	case !intact(datagram):
		counters.countDamaged(len(datagram))
		return
	}
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.bytes >= maxInboxBytes || !in.opened && in.bytes >= maxUnopenedBytes {
		counters.overruns.Add(1)
		return
	}
	frame := buffer.From(datagram[:len(datagram)-wire.FCSSize])
	in.frames, in.bytes = append(in.frames, frame), in.bytes+frame.Footprint()
	nudge(in.arrived)
}

// fail ends the line once its frames have been read.
func (in *inbox) fail(err error) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.err = err
	nudge(in.arrived)
}

func (in *inbox) receive(batch []*buffer.Buffer) (int, error) {
	for {
		if n, err := in.take(batch); n > 0 || err != nil || len(batch) == 0 {
			return n, err
		}
		select {
		case <-in.arrived:
		case <-in.line.closed:
			return 0, net.ErrClosed
		}
	}
}

func (in *inbox) take(batch []*buffer.Buffer) (int, error) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.opened = true
	if len(in.frames) == 0 {
		return 0, in.err
	}
	n := copy(batch, in.frames)
	in.frames = slices.Delete(in.frames, 0, n)
	for _, frame := range batch[:n] {
		in.bytes -= frame.Footprint()
	}
	return n, nil
}

// lossyWriter takes a full interface queue for the loss of a datagram.
type lossyWriter struct{ io.WriteCloser }

func (w lossyWriter) Write(p []byte) (int, error) {
	n, err := w.WriteCloser.Write(p)
	if err != nil && errors.Is(err, syscall.ENOBUFS) {
		return 0, nil
	}
	return n, err
}

func dialDatagrams(ctx context.Context, o Options) (*Line, error) {
	address, err := config.ParseLineAddress(o.Config.Dial)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	conn, err := o.network().Dial(ctx, "udp", address.Target)
	if err != nil {
		return nil, explainDial(err, address)
	}
	in := newDatagramLine(conn, address.String(), o)
	in.line.start(func() {
		datagram := make([]byte, in.limit+1) // the extra byte shows one that is too long
		for {
			n, err := conn.Read(datagram)
			switch {
			case err == nil:
				in.put(datagram[:n])
			case errors.Is(err, syscall.EMSGSIZE): // the kernel has learned to fragment for this path
			default:
				in.fail(err)
				return
			}
		}
	})
	return in.line, nil
}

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
	nudge(l.called)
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
		nudge(l.called) // for another goroutine in accept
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
