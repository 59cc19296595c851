package x25service

import (
	"context"
	"errors"
	"io"
	"sync/atomic"

	"github.com/openbna/bna/internal/hostsvc/terminal"
	"github.com/openbna/bna/internal/line"
	"github.com/openbna/bna/internal/line/serial"
	"github.com/openbna/bna/internal/line/telnet"
	"github.com/openbna/bna/internal/wakeup"
	"github.com/openbna/bna/internal/wire/x29"
)

// farEnd is the way to a program elsewhere.
type farEnd interface {
	io.ReadWriteCloser
	Break() error
}

// remote is a program at a BNA host, or the other end of a TCP connection. It echoes and
// edits for itself.
type remote struct {
	end      farEnd
	name     string       // for reports
	endInput func() error // tells it that nothing follows

	breaks      chan struct{}
	outputEnded chan struct{}
	readError   error // set before outputEnded is closed
	written     atomic.Uint64
}

// newRemote sends breaks from a goroutine, since they may have to wait for the other end.
func newRemote(end farEnd, name string, endInput func() error) *remote {
	r := &remote{end: end, name: name, endInput: endInput, breaks: make(chan struct{}, 1), outputEnded: make(chan struct{})}
	go func() {
		for {
			select {
			case <-r.breaks:
				_ = end.Break() // Read notices an end that has gone
			case <-r.outputEnded:
				return
			}
		}
	}()
	return r
}

func newTransfer(session *terminal.Session) *remote {
	return newRemote(session, "the program at the host", session.HangUp)
}

func newConnection(stream *line.Stream) *remote {
	return newRemote(stream.Port(), "the connection", func() error { return closeWrite(stream) })
}

// closeWrite sends the end of file. Closing the whole connection over unread input would
// reset it, and the other end could lose what it has yet to read.
func closeWrite(stream *line.Stream) error {
	conn := stream.Conn
	if session, ok := conn.(*telnet.Conn); ok {
		conn = session.Conn
	}
	if half, ok := conn.(interface{ CloseWrite() error }); ok {
		return half.CloseWrite()
	}
	return conn.Close()
}

func (r *remote) Read(into []byte) (int, error) {
	n, err := r.end.Read(into)
	if err == nil || serial.Passing(err) {
		return n, nil
	}
	r.readError = err
	close(r.outputEnded)
	return n, err
}

func (*remote) Signal(data []byte, _ func()) []byte { return data }
func (*remote) Parameters() []x29.Parameter         { return characterMode(false) }

func (r *remote) Type(_ context.Context, data []byte) error {
	n, err := r.end.Write(data)
	r.written.Add(uint64(n))
	return err
}

func (r *remote) EndInput(context.Context, bool) {
	_ = r.endInput() // Read notices an end that has gone
}

func (r *remote) Break() {
	wakeup.Send(r.breaks)
}

func (r *remote) HangUp(ctx context.Context, fed <-chan struct{}) string {
	ending := "the call was cleared, and " + r.name + " was hung up on"
	select {
	case <-r.outputEnded:
		if ending = r.name + " ended"; !errors.Is(r.readError, io.EOF) {
			ending = r.readError.Error()
		}
	default:
	}
	terminal.AwaitWriting(ctx, fed, &r.written)
	terminal.AwaitWriting(ctx, r.outputEnded, &r.written)
	r.end.Close()
	return ending
}
