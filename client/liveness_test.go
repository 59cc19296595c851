package client

import (
	"context"
	"errors"
	"net"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/health"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/test/bufconn"

	"github.com/openbna/bna/api"
)

// fakeDaemon has gRPC's defaults, as the first release does. It can freeze, and be away.
type fakeDaemon struct {
	frozen, away atomic.Bool
	health       grpc_health_v1.HealthClient
	client       *Client
	ports        stalledPorts
}

type freezingConn struct {
	net.Conn
	frozen *atomic.Bool
}

func (c freezingConn) Write(p []byte) (int, error) {
	if c.frozen.Load() {
		return len(p), nil
	}
	return c.Conn.Write(p)
}

func startFakeDaemon(t *testing.T) *fakeDaemon {
	d, listener, server := new(fakeDaemon), bufconn.Listen(1<<16), grpc.NewServer()
	grpc_health_v1.RegisterHealthServer(server, health.NewServer())
	api.RegisterPortsServer(server, &d.ports)
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(server.Stop)
	var err error
	d.client, err = connect(&Client{place: "here"}, "passthrough:///fake", insecure.NewCredentials(),
		grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) {
			if d.away.Load() {
				return nil, errors.New("connection refused")
			}
			conn, err := listener.DialContext(ctx)
			return freezingConn{conn, &d.frozen}, err
		}))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = d.client.Close() })
	d.health = grpc_health_v1.NewHealthClient(d.client.conn)
	return d
}

func TestAStreamOutlastsSilenceButNotAFrozenDaemon(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := startFakeDaemon(t)
		stream, err := d.health.Watch(t.Context(), &grpc_health_v1.HealthCheckRequest{})
		var frozenAt atomic.Int64
		time.AfterFunc(10*time.Minute+time.Second, func() { frozenAt.Store(time.Now().UnixNano()); d.frozen.Store(true) })
		for err == nil {
			_, err = stream.Recv()
		}
		err = d.client.statusError(err)
		if waited := time.Since(time.Unix(0, frozenAt.Load())); waited > 20*time.Second || !errors.Is(err, ErrNoDaemon) ||
			err.Error() != "no daemon at here: it has not answered for 15s" {
			t.Errorf("%v after the daemon froze: %v", waited, err)
		}
	})
}

func TestAClientReturnsSoonAfterALongOutage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := startFakeDaemon(t)
		d.away.Store(true)
		check := func() error {
			_, err := d.health.Check(t.Context(), &grpc_health_v1.HealthCheckRequest{})
			return err
		}
		if check() == nil {
			t.Fatal("a daemon that is away answered")
		}
		time.Sleep(80 * time.Second)
		d.away.Store(false)
		time.Sleep(1300 * time.Millisecond)
		if err := check(); err != nil {
			t.Error(err)
		}
	})
}

// Go's select chooses at random among what is ready, so this is tried many times.
func TestDataThatCameJustBeforeACallsStreamEndedIsReceived(t *testing.T) {
	call := &Call{gone: make(chan struct{}), err: ErrNoDaemon}
	close(call.gone)
	for range 100 {
		lane, data := &callLane{response: make(chan *api.X25Response, 1)}, new(api.X25Response)
		lane.response <- data
		if got, err := call.await(t.Context(), lane); got != data || err != nil {
			t.Fatalf("got %v, %v", got, err)
		}
		if _, err := call.await(t.Context(), lane); !errors.Is(err, ErrNoDaemon) {
			t.Fatalf("after the data came %v", err)
		}
	}
}
