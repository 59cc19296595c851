package client

import (
	"context"
	"errors"
	"net"
	"sync/atomic"

	"github.com/openbna/bna/api"
)

// PortListener keeps a title offered for any number of callers. It is a
// net.Listener.
type PortListener struct {
	session    *portSession
	number     uint32
	attributes PortAttributes
	closed     atomic.Bool
}

// Listen offers title to this user's programs on any host. ListenPort can admit
// other users. The listener is a *PortListener.
func (c *Client) Listen(ctx context.Context, title string) (net.Listener, error) {
	listener, err := c.ListenPort(ctx, PortAttributes{Title: title, Host: AnyHost})
	if err != nil {
		return nil, err
	}
	return listener, nil
}

// ListenPort is Listen with a choice of attributes. Set Host to AnyHost to serve
// the whole network. The context bounds only this call.
func (c *Client) ListenPort(ctx context.Context, attributes PortAttributes) (*PortListener, error) {
	attributes.MaxSubfiles = 1
	session, request, err := c.declaration(ctx, &attributes)
	if err != nil {
		return nil, err
	}
	handle, err := session.rpc.Listen(ctx, request)
	if err != nil {
		return nil, err
	}
	return &PortListener{session: session, number: handle.GetPort(), attributes: attributes}, nil
}

// AcceptSubfile waits for the next caller, and returns its dialog as messages.
// Once the listener is closed, the error is net.ErrClosed.
func (l *PortListener) AcceptSubfile(ctx context.Context) (*Subfile, error) {
	opened, err := l.session.rpc.Accept(ctx, &api.PortHandle{Port: l.number})
	if err := outcomeError(opened.GetOutcome(), err); err != nil {
		if l.closed.Load() {
			return nil, net.ErrClosed
		}
		return nil, err
	}
	return l.session.newPort(opened.GetPort(), &l.attributes).only(), nil
}

// Accept waits for the next caller, and returns its dialog as a *PortConn.
func (l *PortListener) Accept() (net.Conn, error) {
	var conn *PortConn
	subfile, err := l.AcceptSubfile(context.Background())
	if err == nil {
		conn, err = newPortConn(context.Background(), subfile, l.attributes.Title)
	}
	if errors.Is(err, ErrLimit) {
		err = temporaryError{err}
	}
	if err != nil {
		return nil, &net.OpError{Op: "accept", Net: l.Addr().Network(), Addr: l.Addr(), Err: err}
	}
	return conn, nil
}

// temporaryError keeps a server such as net/http's accepting.
type temporaryError struct{ error }

func (temporaryError) Temporary() bool { return true }
func (e temporaryError) Unwrap() error { return e.error }

// Close withdraws the title, and aborts callers that were not yet accepted.
func (l *PortListener) Close() error {
	if l.closed.Swap(true) {
		return net.ErrClosed
	}
	ctx, cancel := promptly()
	defer cancel()
	return outcomeError(l.session.rpc.Release(ctx, &api.PortHandle{Port: l.number}))
}

// Addr returns a PortAddr.
func (l *PortListener) Addr() net.Addr { return PortAddr{Title: l.attributes.Title} }
