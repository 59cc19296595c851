package client

import (
	"context"
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"time"
)

// streamPiece is the longest message of a byte stream. It fills four
// segments of the default size.
const streamPiece = 4 * (16384 - 20)

// PortAddr is one end of a PortConn.
type PortAddr struct {
	// Host and Usercode are empty at this program's own end.
	Host, Title, Usercode string
}

// Network returns "bna".
func (PortAddr) Network() string { return "bna" }

// String returns the address as HOST:TITLE.
func (a PortAddr) String() string { return a.Host + ":" + a.Title }

// PortConn is a byte stream over a subfile, and a net.Conn. An empty message
// marks the end of each direction.
type PortConn struct {
	subfile                     *Subfile
	remote                      PortAddr
	readDeadline, writeDeadline deadline

	readEnded bool // under the session's lock

	writing    sync.Mutex // keeps one Write's pieces together
	writeEnded bool
}

// Dial connects to the program that listens for title on host. Like a TCP
// client, it accepts whichever user that is, and fails at once when there is
// none. The connection is a *PortConn.
func (c *Client) Dial(ctx context.Context, host, title string) (net.Conn, error) {
	conn, err := c.DialPort(ctx, PortAttributes{Title: title, Host: host, Security: Public}, Available)
	if err != nil {
		return nil, err
	}
	return conn, nil
}

// DialPort is Dial with a choice of attributes, and of Wait or Available.
func (c *Client) DialPort(ctx context.Context, attributes PortAttributes, option OpenOption) (*PortConn, error) {
	if option == Offer {
		return nil, &wordedError{ErrInvalid, "a connection is opened by Wait or Available"}
	}
	subfile, err := c.OpenPort(ctx, attributes, option)
	if err != nil {
		return nil, err
	}
	return newPortConn(ctx, subfile, attributes.Title)
}

func newPortConn(ctx context.Context, subfile *Subfile, title string) (*PortConn, error) {
	status, err := subfile.Status(ctx)
	if err != nil {
		subfile.Abort()
		return nil, err
	}
	subfile.byteStream = true
	return &PortConn{subfile: subfile, remote: PortAddr{status.GetPeerHost(), title, status.GetPeerUsercode()}}, nil
}

// Subfile returns the subfile below, for its Status, Wait, Flush and Abort. Its
// Close is the one that waits, and tells whether all was delivered.
func (c *PortConn) Subfile() *Subfile { return c.subfile }

// Read returns io.EOF after the other end's CloseWrite or clean close.
func (c *PortConn) Read(p []byte) (n int, err error) {
	err = c.within(&c.readDeadline, func(l *lane, expired <-chan struct{}) error {
		if len(p) == 0 {
			return nil
		}
		if c.readEnded {
			return io.EOF
		}
		message, err := l.next(expired)
		if err != nil {
			return err
		}
		if c.readEnded = message.Len() == 0; c.readEnded {
			l.consume()
			l.readErr = io.EOF // for readers that wait beside this one
			l.readable.open()
			return io.EOF
		}
		for ; message != nil && message.Len() > 0 && n < len(p); message = l.peek() {
			copied := copy(p[n:], message.Bytes())
			n += copied
			if message.TrimFront(copied); message.Len() == 0 {
				l.consume()
			}
		}
		return nil
	})
	return n, c.explain("read", err)
}

// Write queues p, and waits while the subfile is full.
func (c *PortConn) Write(p []byte) (n int, err error) {
	c.writing.Lock()
	defer c.writing.Unlock()
	err = c.within(&c.writeDeadline, func(l *lane, expired <-chan struct{}) error {
		if c.writeEnded {
			return io.ErrClosedPipe
		}
		for n < len(p) {
			sent, err := l.write(expired, p[n:min(len(p), n+streamPiece)], true)
			if n += sent; err != nil {
				return err
			}
		}
		return nil
	})
	return n, c.explain("write", err)
}

// CloseWrite ends this direction of the stream, and leaves the other open.
func (c *PortConn) CloseWrite() error {
	c.writing.Lock()
	defer c.writing.Unlock()
	if c.writeEnded {
		return nil
	}
	err := c.within(&c.writeDeadline, func(l *lane, expired <-chan struct{}) error {
		if _, err := l.write(expired, nil, false); !errors.Is(err, ErrPeerClosed) {
			return err
		}
		return nil
	})
	c.writeEnded = err == nil
	return c.explain("close", err)
}

// Close returns at once, as a TCP connection's does, and the daemon goes on to
// deliver what was written. If input is unread, the other end sees ErrAborted.
func (c *PortConn) Close() error {
	ctx, cancel := promptly()
	defer cancel()
	c.readDeadline.set(time.Time{})
	c.writeDeadline.set(time.Time{})
	return c.explain("close", c.subfile.StartClose(ctx))
}

func (c *PortConn) within(d *deadline, operation func(l *lane, expired <-chan struct{}) error) error {
	expired := d.channel()
	return c.subfile.withLane(context.Background(), func(l *lane) error {
		select {
		case <-expired:
			return errStopped
		default:
			return operation(l, expired)
		}
	})
}

func (c *PortConn) explain(operation string, err error) error {
	switch {
	case err == nil, errors.Is(err, io.EOF):
		return err
	case errors.Is(err, errStopped):
		err = os.ErrDeadlineExceeded
	case errors.Is(err, ErrNotOpen):
		err = net.ErrClosed
	}
	return &net.OpError{Op: operation, Net: c.remote.Network(), Addr: c.remote, Err: err}
}

// LocalAddr returns a PortAddr.
func (c *PortConn) LocalAddr() net.Addr { return PortAddr{Title: c.remote.Title} }

// RemoteAddr returns a PortAddr, with the usercode that the other host vouches for.
func (c *PortConn) RemoteAddr() net.Addr { return c.remote }

// SetDeadline sets both deadlines.
func (c *PortConn) SetDeadline(t time.Time) error {
	c.readDeadline.set(t)
	c.writeDeadline.set(t)
	return nil
}

// SetReadDeadline sets when reads give up with os.ErrDeadlineExceeded.
func (c *PortConn) SetReadDeadline(t time.Time) error {
	c.readDeadline.set(t)
	return nil
}

// SetWriteDeadline sets when writes give up with os.ErrDeadlineExceeded.
func (c *PortConn) SetWriteDeadline(t time.Time) error {
	c.writeDeadline.set(t)
	return nil
}
