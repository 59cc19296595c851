package daemon

import (
	"context"
	"errors"
	"fmt"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/health"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/reflection"
	"google.golang.org/grpc/status"

	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/auth/certs"
	"github.com/openbna/bna/internal/daemon/allowance"
)

const (
	handshakeTimeout = 10 * time.Second
	minPingInterval  = 500 * time.Millisecond
)

// rpcServers serves one set of services on the Unix socket and, if asked, on TCP.
type rpcServers struct {
	local  *grpc.Server
	remote *grpc.Server // nil when off
	health *health.Server
	ledger *allowance.Ledger

	stopping      context.Context
	beginStopping context.CancelFunc
	closing       context.Context // its end closes every connection
	closeAll      context.CancelFunc
}

func newRPCServers(options Options) (*rpcServers, error) {
	s := &rpcServers{health: health.NewServer(), ledger: allowance.NewLedger(callerOf)}
	s.stopping, s.beginStopping = context.WithCancel(context.Background())
	s.closing, s.closeAll = context.WithCancel(context.Background())
	if options.GRPC != "" {
		if options.TLS.Certificate == "" || options.TLS.Key == "" || options.TLS.Authority == "" {
			return nil, errors.New("--grpc is served with mutual TLS only: give --tls-certificate, --tls-key and --tls-authority ('bnactl certs' makes them)")
		}
		config, err := options.TLS.ServerConfig()
		if err != nil {
			return nil, fmt.Errorf("--grpc: %w", err)
		}
		// Pings find a remote program that died, so that its ports are closed.
		s.remote = s.newServer(grpc.Creds(closingCredentials{credentials.NewTLS(config), s.closing}),
			grpc.KeepaliveParams(keepalive.ServerParameters{Time: 15 * time.Second, Timeout: 15 * time.Second}))
	}
	s.local = s.newServer(grpc.Creds(closingCredentials{newPeerCredentials(), s.closing}))
	return s, nil
}

func (s *rpcServers) newServer(options ...grpc.ServerOption) *grpc.Server {
	options = append(options, s.ledger.ServerOptions()...)
	server := grpc.NewServer(append(options,
		grpc.ConnectionTimeout(handshakeTimeout),
		grpc.MaxConcurrentStreams(2*allowance.MaxPrivilegedCalls), // so that a call too many fails, and does not wait
		// By default gRPC throws out a client that pings more often than every five minutes.
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: minPingInterval, PermitWithoutStream: true}),
		grpc.ChainStreamInterceptor(s.endWhenStopping),
		grpc.UnaryInterceptor(identifyUnary),
		grpc.StreamInterceptor(identifyStream))...)
	grpc_health_v1.RegisterHealthServer(server, s.health)
	reflection.Register(server)
	return server
}

// RegisterService implements grpc.ServiceRegistrar.
func (s *rpcServers) RegisterService(description *grpc.ServiceDesc, service any) {
	s.local.RegisterService(description, service)
	if s.remote != nil {
		s.remote.RegisterService(description, service)
	}
	s.health.SetServingStatus(description.ServiceName, grpc_health_v1.HealthCheckResponse_SERVING)
}

func (d *Daemon) serveRPC() {
	d.onClose(d.rpc.stop)
	d.serve("socket", func() error { return d.rpc.local.Serve(d.socket) })
	if d.rpc.remote != nil {
		d.serve("grpc", func() error { return d.rpc.remote.Serve(d.rpcListener) })
	}
}

// callerOf returns the caller that a connection's handshake established.
func callerOf(ctx context.Context) (caller.Identity, error) {
	if p, ok := peer.FromContext(ctx); ok {
		switch info := p.AuthInfo.(type) {
		case peerIdentity:
			return info.Identity, nil
		case credentials.TLSInfo:
			usercode, err := certs.Usercode(info.State)
			if err != nil {
				return caller.Identity{}, status.Error(codes.Unauthenticated, err.Error())
			}
			return caller.Identity{Usercode: usercode}, nil
		}
	}
	return caller.Identity{}, status.Error(codes.Unauthenticated, "the caller is not identified")
}

// identify puts the caller into a call's context.
func identify(ctx context.Context) (context.Context, error) {
	id, err := callerOf(ctx)
	return caller.NewContext(ctx, id), err
}

func identifyUnary(ctx context.Context, request any, _ *grpc.UnaryServerInfo, handler grpc.UnaryHandler) (any, error) {
	ctx, err := identify(ctx)
	if err != nil {
		return nil, err
	}
	return handler(ctx, request)
}

func identifyStream(service any, stream grpc.ServerStream, _ *grpc.StreamServerInfo, handler grpc.StreamHandler) error {
	ctx, err := identify(stream.Context())
	if err != nil {
		return err
	}
	return handler(service, streamWith{stream, ctx})
}

// streamWith is a stream with another context.
type streamWith struct {
	grpc.ServerStream
	ctx context.Context
}

func (s streamWith) Context() context.Context { return s.ctx }
