package client

import (
	"context"
	"errors"
	"net"
	"syscall"

	"google.golang.org/grpc/credentials"
)

// In TLS 1.3 a client finishes its handshake before the server has judged its
// certificate. A server that refuses sends an alert and closes, and the client's
// first write would race with that and fail with a mere "broken pipe".
type alertAwaitingCredentials struct {
	credentials.TransportCredentials
}

func (c alertAwaitingCredentials) ClientHandshake(ctx context.Context, authority string, conn net.Conn) (net.Conn, credentials.AuthInfo, error) {
	return c.TransportCredentials.ClientHandshake(ctx, authority, alertAwaitingConn{conn})
}

func (c alertAwaitingCredentials) Clone() credentials.TransportCredentials {
	return alertAwaitingCredentials{c.TransportCredentials.Clone()}
}

// alertAwaitingConn leaves it to the reader to tell that the server has closed,
// since the reader first gets what the server had to say.
type alertAwaitingConn struct{ net.Conn }

func (c alertAwaitingConn) Write(p []byte) (int, error) {
	n, err := c.Conn.Write(p)
	if errors.Is(err, syscall.EPIPE) || errors.Is(err, syscall.ECONNRESET) {
		return len(p), nil
	}
	return n, err
}
