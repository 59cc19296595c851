package daemon

import (
	"context"
	"net"
	"slices"
	"sync"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/status"

	"github.com/openbna/bna/api"
)

// stopGrace is how long calls have to end once the node has left the network.
const stopGrace = time.Second

// isWatch reports whether a stream has no end of its own. The daemon's stopping is its
// proper end, and no error. Any other stream has been cut short.
func isWatch(method string) bool {
	return slices.Contains([]string{
		api.Operations_Watch_FullMethodName, api.Capture_Frames_FullMethodName, grpc_health_v1.Health_Watch_FullMethodName,
	}, method)
}

// endWhenStopping is the interceptor that ends each stream with a status, where closing
// its connection would leave the client to guess.
func (s *rpcServers) endWhenStopping(service any, stream grpc.ServerStream, info *grpc.StreamServerInfo, handler grpc.StreamHandler) error {
	ctx, cancel := context.WithCancel(stream.Context())
	defer cancel()
	defer context.AfterFunc(s.stopping, cancel)()
	err := handler(service, streamWith{stream, ctx})
	switch {
	case s.stopping.Err() == nil:
		return err
	case isWatch(info.FullMethod):
		return nil
	}
	return status.Error(codes.Unavailable, "it is stopping")
}

// stopGracefully refuses new calls, ends the streams, and waits a little for the rest.
func (s *rpcServers) stopGracefully() {
	defer time.AfterFunc(stopGrace, s.stop).Stop()
	var servers sync.WaitGroup
	for _, server := range []*grpc.Server{s.local, s.remote} {
		if server != nil {
			servers.Go(server.GracefulStop)
		}
	}
	s.beginStopping()
	servers.Wait()
}

// stop closes the listeners and every connection at once.
func (s *rpcServers) stop() {
	s.closeAll()
	s.local.Stop()
	if s.remote != nil {
		s.remote.Stop()
	}
}

// closingCredentials close each connection when a context ends. gRPC's own Stop leaves
// a connection that is in its handshake open, and waits for the handshake's timeout.
type closingCredentials struct {
	credentials.TransportCredentials
	closing context.Context
}

func (c closingCredentials) ServerHandshake(raw net.Conn) (net.Conn, credentials.AuthInfo, error) {
	forget := context.AfterFunc(c.closing, func() { _ = raw.Close() })
	conn, info, err := c.TransportCredentials.ServerHandshake(raw)
	if err != nil {
		forget()
		return nil, nil, err
	}
	return countedConn{conn, func() { forget() }}, info, nil
}

func (c closingCredentials) Clone() credentials.TransportCredentials {
	return closingCredentials{c.TransportCredentials.Clone(), c.closing}
}
