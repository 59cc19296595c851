// Package line turns a transport into a carrier of link frames: bytes in,
// frames out.
//
// Receiving has two stages, both on the caller's goroutine. One read fills a
// pooled chunk (source.go), and the framing's decoder cuts it into frames and
// checks each FCS (framing*.go).
//
// Sending encodes a batch and makes one write (send.go). A line with PACE,
// DELAY, LOSS or ERRORRATE sends through a queue instead (shaper.go).
//
// Below those are the transports: stream.go for TCP and Unix sockets, tls.go,
// udp.go, and the packages serial, telnet and modem. An Endpoint gives the same
// transports as character lines, with no framing.
package line

import (
	"context"
	"errors"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/line/serial"
	"github.com/openbna/bna/internal/line/socket"
	"github.com/openbna/bna/internal/wire"
	"github.com/openbna/bna/internal/wire/buffer"
)

// MaxFrame is the longest frame that a line receives, not counting its FCS: the
// longest segment, with room for link and packet headers.
const MaxFrame = wire.MaxSegmentSize + 16

// Options describes a line to make.
type Options struct {
	Config config.Line
	// MaxFrame lowers the limit on received frames. It counts the link header
	// and not the FCS.
	MaxFrame int
	// Network is the operating system's if nil.
	Network Network
	// Seed decides which frames and bits LOSS and ERRORRATE hit.
	Seed uint64
	// Echo tells a person's Telnet client that this end echoes, and reads its keys as text.
	Echo bool
}

// frameLimit returns the most bytes that a frame may have, with its FCS.
func (o Options) frameLimit() int {
	if o.MaxFrame > 0 {
		return min(o.MaxFrame, MaxFrame) + wire.FCSSize
	}
	return MaxFrame + wire.FCSSize
}

// Frame is a frame to send. The line neither changes nor keeps its bytes.
type Frame struct {
	Header []byte // address and control
	Body   []byte // information
}

func (f Frame) size() int { return len(f.Header) + len(f.Body) }

// Counts is what one connection has carried and thrown away.
type Counts struct {
	BytesIn, BytesOut uint64 // with framing and FCS

	FCSErrors uint64
	Short     uint64 // frames without room for an address, a control byte and an FCS
	Aborted   uint64
	Oversize  uint64
}

type counters struct {
	bytesIn, bytesOut                   atomic.Uint64
	fcsErrors, short, aborted, oversize atomic.Uint64
}

// A receiver fills batch with at least one good frame, waiting if it must.
type receiver interface {
	receive(batch []*buffer.Buffer) (int, error)
}

// Line is a connected line. One goroutine may read it, and any may write.
type Line struct {
	transport io.WriteCloser
	remote    string
	secured   *securedConn // nil without TLS
	counters  counters

	receiver  receiver
	readError error

	sender
	shaper shaper

	mu         sync.Mutex // orders the start of background work with Close
	closed     chan struct{}
	closeOnce  sync.Once
	background sync.WaitGroup
}

func newLine(transport io.WriteCloser, remote string, o Options) *Line {
	l := &Line{transport: transport, remote: remote, closed: make(chan struct{})}
	l.writer, l.turn = transport, make(chan struct{}, 1)
	l.shaper.init(l, o)
	return l
}

func newStreamLine(stream io.ReadWriteCloser, remote string, o Options) *Line {
	l := newLine(stream, remote, o)
	frames := assembler{limit: o.frameLimit(), counters: &l.counters}
	receiver := &streamReceiver{source: newSource(stream), counters: &l.counters}
	receiver.opening.over = o.Config.Medium() != config.MediumTCP || o.Config.Modem
	l.receiver = receiver
	raw := rawSocket(stream)
	if raw != nil {
		l.writer = socket.New(raw)
	}
	switch o.Config.EffectiveFraming() {
	case config.FramingAsync:
		l.encode, receiver.decoder = appendAsync, &asyncDecoder{assembler: frames}
	case config.FramingSync:
		l.encode, receiver.decoder = appendSync, &syncDecoder{assembler: frames}
	default:
		l.encode, receiver.decoder = appendLength, &lengthDecoder{assembler: frames}
		l.gathers = raw != nil
	}
	return l
}

// Dial calls the address in DIAL, or opens the serial port in DEVICE. The
// context covers only the call.
func Dial(ctx context.Context, o Options) (*Line, error) {
	switch {
	case o.Config.Modem:
		return nil, errors.New("a line with MODEM=TRUE needs a number to dial: give the connection CALLDATA")
	case o.Config.Device != "":
		return o.framed(serial.Open(o.Config))
	case o.Config.Medium() == config.MediumUDP:
		return dialDatagrams(ctx, o)
	}
	stream, err := DialStream(ctx, o)
	if err != nil {
		return nil, err
	}
	return stream.line(o), nil
}

// DialModem calls a telephone number through the line's modem.
func DialModem(ctx context.Context, o Options, number string) (*Line, error) {
	return o.framed(dialModem(ctx, o, number))
}

// AnswerModem waits for the line's modem to ring, and answers.
func AnswerModem(ctx context.Context, o Options) (*Line, error) { return o.framed(answerModem(ctx, o)) }

func (o Options) framed(port serial.Port, err error) (*Line, error) {
	if err != nil {
		return nil, err
	}
	return newStreamLine(watchIfAsked(port, o.Config), o.Config.Address(), o), nil
}

// Read waits for a frame, and fills batch with as many as have arrived. Each
// has a good FCS, which is removed, and belongs to the caller. Damaged frames
// are counted and skipped. An error is final.
func (l *Line) Read(batch []*buffer.Buffer) (int, error) {
	if l.readError == nil {
		n, err := l.receiver.receive(batch)
		if err != nil {
			l.readError = l.explain(err)
		}
		if n > 0 {
			return n, nil
		}
	}
	return 0, l.readError
}

func (l *Line) explain(err error) error {
	if isClosed(l.closed) {
		return net.ErrClosed
	}
	return explainFailure(err, l.remote)
}

// Adjust applies the SPEED, PACE, DELAY, LOSS and ERRORRATE of c from now on.
func (l *Line) Adjust(c config.Line) { l.shaper.adjust(c) }

// PeerNode returns the node address in the other end's verified certificate.
// It reports false on a line without TLS.
func (l *Line) PeerNode() (wire.NodeAddress, bool) { return l.secured.peerNode() }

// Remote names the other end, or the serial port.
func (l *Line) Remote() string { return l.remote }

// Counts returns the counts since the line was connected.
func (l *Line) Counts() Counts {
	c := &l.counters
	return Counts{
		BytesIn: c.bytesIn.Load(), BytesOut: c.bytesOut.Load(),
		FCSErrors: c.fcsErrors.Load(), Short: c.short.Load(), Aborted: c.aborted.Load(), Oversize: c.oversize.Load(),
	}
}

// Close ends the line, and makes Read and Write return net.ErrClosed. Frames
// that Flush would wait for are lost. Only a modem makes it slow.
func (l *Line) Close() (err error) {
	l.closeOnce.Do(func() {
		l.mu.Lock()
		close(l.closed)
		l.mu.Unlock()
		err = l.transport.Close()
	})
	l.background.Wait()
	return err
}

// start runs work in a goroutine that Close waits for. It reports false, and
// runs nothing, if the line is closed.
func (l *Line) start(work func()) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if isClosed(l.closed) {
		return false
	}
	l.background.Go(work)
	return true
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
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
