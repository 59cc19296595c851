package x25

import (
	"bufio"
	"container/list"
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"time"

	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/line"
	"github.com/openbna/bna/internal/wire/packet"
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

	writeTimeout = 60 * time.Second
	writeBatch   = 32 << 10
	// lastWords is the time to read what a peer sent before it stopped taking data.
	lastWords = time.Second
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

// xotConnection is a TCP connection that carries one circuit at a time. It has a
// goroutine that reads, and one that writes while there is something to write.
type xotConnection struct {
	link     *link
	serial   uint64
	face     *face
	stream   *line.Stream // nil while dialing
	outbound bool
	cancel   context.CancelFunc // ends the dialing

	output   []byte
	writing  bool
	finished bool // close once the output is written

	permanent *permanent
	idle      *list.Element
	idleTimer *time.Timer
}

func (l *link) newConnection() *xotConnection {
	l.s.lastConnection++
	x := &xotConnection{link: l, serial: l.s.lastConnection, cancel: func() {}}
	x.face = l.s.newFace(l, l.terms(), x.flush)
	l.connections[x] = struct{}{}
	l.s.xotConnections++
	return x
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

func (x *xotConnection) fault(text string) {
	if x.face.failure == "" {
		x.link.fault(text)
		x.close(x.link.name + ": " + text)
	}
}

func (x *xotConnection) close(reason string) {
	if x.face.failure != "" {
		return
	}
	x.cancel()
	if x.stream != nil {
		x.stream.Close()
	}
	x.setIdle(false)
	delete(x.link.connections, x)
	x.link.s.xotConnections--
	x.face.fail(reason)
	if x.permanent != nil {
		x.permanent.disconnected(reason)
	}
}

func (x *xotConnection) setIdle(idle bool) {
	l := x.link
	if !idle && x.idle != nil {
		l.idle.Remove(x.idle)
		x.idle = nil
		x.idleTimer.Stop()
	}
	if idle && x.idle == nil {
		place := l.idle.PushBack(x)
		x.idle = place
		x.idleTimer = l.s.after(IdleTimeout, func() {
			if x.idle == place {
				x.close("the peer sent nothing")
			}
		})
		if l.idle.Len() > MaxIdleConnections {
			l.idle.Front().Value.(*xotConnection).close("too many connections are idle")
		}
	}
}

func (x *xotConnection) read() {
	s, reader := x.link.s, bufio.NewReaderSize(x.stream, packet.XOTHeaderSize+packet.MaxSize)
	for open := true; open; {
		b, err := peekPacket(reader, true)
		s.mu.Lock()
		for ; b != nil && x.face.failure == ""; b, err = peekPacket(reader, false) {
			x.receive(b)
			_, _ = reader.Discard(packet.XOTHeaderSize + len(b)) // it is all in the buffer
		}
		switch {
		case errors.Is(err, io.EOF) || err != nil && x.face.Idle():
			x.close(x.link.name + ": the peer closed the connection")
		case err != nil:
			x.fault(err.Error())
		}
		open = x.face.failure == ""
		s.unlock()
	}
}

// peekPacket returns the next packet without consuming it. Unless it may wait,
// it returns nil for a packet that has not all arrived.
func peekPacket(reader *bufio.Reader, wait bool) ([]byte, error) {
	if !wait && reader.Buffered() < packet.XOTHeaderSize {
		return nil, nil
	}
	header, err := reader.Peek(packet.XOTHeaderSize)
	if err != nil {
		return nil, err
	}
	length, err := packet.ParseXOTHeader([packet.XOTHeaderSize]byte(header))
	if err != nil || !wait && reader.Buffered() < packet.XOTHeaderSize+length {
		return nil, err
	}
	whole, err := reader.Peek(packet.XOTHeaderSize + length)
	if err != nil {
		return nil, err
	}
	return whole[packet.XOTHeaderSize:], nil
}

func (x *xotConnection) observe(sent bool, b []byte) {
	if observe := x.link.s.options.Observe; observe != nil {
		observe(x.link.name, x.serial, sent, b)
	}
}

func (x *xotConnection) receive(b []byte) {
	x.link.countReceived(b)
	x.observe(false, b)
	x.face.Wake()
	idle := x.face.Idle()
	switch {
	case x.finished:
	case idle && packet.Type(b[2]) == packet.PVCSetup:
		x.receiveSetup(b)
	case idle && x.outbound: // only the end that connected may call
	default:
		if err := x.face.Receive(b); err != nil {
			x.fault(err.Error())
		}
		if !x.face.Idle() {
			x.setIdle(false)
		}
	}
}

func (x *xotConnection) queue(p *packet.Packet) {
	at := len(x.output) + packet.XOTHeaderSize
	x.output = p.AppendXOT(x.output)
	x.link.countSent(x.output[at:])
	x.observe(true, x.output[at:])
}

// flush starts a write, or decides what becomes of a connection whose circuit
// has ended. The end that connected closes it; the other lets it be used again.
func (x *xotConnection) flush() {
	if x.face.failure != "" {
		return
	}
	for x.stream != nil && !x.writing && len(x.output) < writeBatch {
		p, ok := x.face.Next()
		if !ok {
			break
		}
		x.queue(&p)
	}
	idle := x.face.Idle()
	if x.stream != nil && !x.writing && len(x.output) > 0 {
		x.writing = true
		x.link.s.workers.Go(x.write)
	}
	if !x.writing && (x.finished || idle && x.outbound && x.permanent == nil) {
		x.close("the call is over")
	} else {
		x.setIdle(idle)
	}
}

func (x *xotConnection) write() {
	s := x.link.s
	s.mu.Lock()
	output := x.output
	x.output = nil
	s.unlock()

	_ = x.stream.SetWriteDeadline(time.Now().Add(writeTimeout)) // fails only when the write will
	if _, err := x.stream.Write(output); err != nil {
		// A peer may close as soon as it has sent its clear. The reader ends
		// the connection, once it has seen that.
		_ = x.stream.SetReadDeadline(time.Now().Add(lastWords))
		return
	}

	s.mu.Lock()
	defer s.unlock()
	if x.writing = false; x.output == nil {
		x.output = output[:0]
	}
	x.face.Wake()
}
