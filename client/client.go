package client

import (
	"context"
	"crypto/tls"
	"net"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/openbna/bna/internal/portstream/paths"
)

// maxResponse leaves room for the routing tables of a large network.
const maxResponse = 64 << 20

// Client is a connection to one bnad. It is safe for concurrent use.
type Client struct {
	conn   *grpc.ClientConn
	socket string // empty over TCP
	place  string // the socket or the address, for errors
	ports  portSessions
}

// Connect returns a client of the daemon on a Unix socket, which knows the
// caller by its Unix account. An empty path stands for $BNA_SOCKET, or else the
// default socket. The connection is made at first use, and made again after it
// is lost; a call fails with ErrNoDaemon meanwhile. A daemon that has answered
// nothing for 15 seconds counts as lost, except by ports and remote files, whose
// calls wait for it until their context ends.
func Connect(socket string) (*Client, error) {
	if socket == "" {
		socket = paths.FindSocket()
	}
	dial := func(ctx context.Context, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "unix", socket)
	}
	return connect(&Client{socket: socket, place: socket}, "passthrough:///bnad", insecure.NewCredentials(), grpc.WithContextDialer(dial))
}

// ConnectTLS returns a client of the daemon whose --grpc address is given. The
// configuration must hold an operator's certificate, whose common name is the
// caller's usercode. If either end refuses the other's, calls fail with ErrDenied.
func ConnectTLS(address string, config *tls.Config) (*Client, error) {
	return connect(&Client{place: address}, "passthrough:///"+address, alertAwaitingCredentials{credentials.NewTLS(config)})
}

func connect(c *Client, target string, security credentials.TransportCredentials, options ...grpc.DialOption) (*Client, error) {
	conn, err := grpc.NewClient(target, append(options,
		grpc.WithTransportCredentials(watchingCredentials{security, c.askHealth}),
		// Calls fail until the next try to connect, and gRPC's own pause grows to two minutes.
		grpc.WithConnectParams(grpc.ConnectParams{
			Backoff:           backoff.Config{BaseDelay: 100 * time.Millisecond, Multiplier: 1.6, Jitter: 0.2, MaxDelay: time.Second},
			MinConnectTimeout: 20 * time.Second,
		}),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(maxResponse)))...)
	if err != nil {
		return nil, err
	}
	c.conn = conn
	return c, nil
}

// Conn returns the gRPC connection, for use with the services of package api.
func (c *Client) Conn() *grpc.ClientConn { return c.conn }

// Close ends the connection. Close port files and remote files first: the
// daemon aborts what a program leaves open.
func (c *Client) Close() error {
	c.ports.close()
	return c.conn.Close()
}
