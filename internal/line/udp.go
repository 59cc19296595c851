package line

import (
	"context"
	"errors"
	"io"
	"net"
	"slices"
	"sync"
	"syscall"

	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/wakeup"
	"github.com/openbna/bna/internal/wire"
	"github.com/openbna/bna/internal/wire/buffer"
)

// The memory that unread datagrams may hold, after and before the first Read.
const (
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
		return // as a full socket would; the link sends it again
	}
	frame := buffer.From(datagram[:len(datagram)-wire.FCSSize])
	in.frames, in.bytes = append(in.frames, frame), in.bytes+frame.Footprint()
	wakeup.Send(in.arrived)
}

// fail ends the line once its frames have been read.
func (in *inbox) fail(err error) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.err = err
	wakeup.Send(in.arrived)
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

// maxDatagram is the most that every UDP datagram may hold. IPv6 allows a little more.
const maxDatagram = 65507

// lossyWriter takes a passing failure to send a datagram for its loss.
type lossyWriter struct{ io.WriteCloser }

func (w lossyWriter) Write(p []byte) (int, error) {
	n, err := w.WriteCloser.Write(p)
	// A router's word that an earlier datagram was too long for the path fails the next
	// call on the socket. The kernel fragments from then on, so this one can go again.
	pathNarrowed := func() bool { return err != nil && len(p) <= maxDatagram && errors.Is(err, syscall.EMSGSIZE) }
	if pathNarrowed() {
		n, err = w.WriteCloser.Write(p)
	}
	if pathNarrowed() || err != nil && errors.Is(err, syscall.ENOBUFS) {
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
