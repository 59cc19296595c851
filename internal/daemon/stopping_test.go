package daemon

import (
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/grpc/test/bufconn"

	"github.com/openbna/bna/internal/auth/certs"
)

func TestAConnectionInItsHandshakeDoesNotDelayTheStop(t *testing.T) {
	dir := t.TempDir()
	synctest.Test(t, func(t *testing.T) {
		if _, err := certs.CreateAuthority(dir, 0); err != nil {
			t.Fatal(err)
		}
		files, err := certs.CreateNode(dir, 1, nil, 0)
		if err != nil {
			t.Fatal(err)
		}
		servers, err := newRPCServers(Options{GRPC: "on", TLS: files})
		if err != nil {
			t.Fatal(err)
		}
		listener := bufconn.Listen(1 << 16)
		go func() { _ = servers.remote.Serve(listener) }()
		silent, err := listener.Dial()
		if err != nil {
			t.Fatal(err)
		}
		defer silent.Close()
		synctest.Wait()
		start := time.Now()
		servers.stopGracefully()
		if took := time.Since(start); took > stopGrace {
			t.Errorf("the stop took %v", took)
		}
	})
}
