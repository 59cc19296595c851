// Package daemon puts a node behind its interfaces: the Unix socket, gRPC over
// TLS, and HTTP.
package daemon

import (
	"context"
	"errors"
	"net"
	"net/http"
	"slices"
	"sync"

	"go.uber.org/zap"
	"google.golang.org/grpc"

	"github.com/openbna/bna/internal/auth/certs"
	"github.com/openbna/bna/internal/nsm"
	"github.com/openbna/bna/internal/version"
)

// Options say where a daemon keeps its state and where it listens.
type Options struct {
	InitFile string // empty: start ISOLATED
	Socket   string
	StateDir string
	HTTP     string      // empty: off
	GRPC     string      // empty: off
	TLS      certs.Files // for GRPC
	Logger   *zap.Logger

	EditInitFile func([]byte) []byte // as in nsm.Options
}

// Daemon is a running node with its interfaces.
type Daemon struct {
	Node *nsm.Node

	options Options
	log     *zap.Logger

	rpc *rpcServers

	socket      net.Listener
	rpcListener net.Listener // nil when off
	web         net.Listener // nil when off

	closers []func()
	closed  sync.Once
	serving sync.WaitGroup
}

// Start brings up a daemon, or nothing at all. Everything that can fail is
// claimed before the init file takes effect.
func Start(ctx context.Context, options Options) (*Daemon, error) {
	d := &Daemon{options: options, log: options.Logger}
	if err := d.start(ctx); err != nil {
		d.Close()
		return nil, err
	}
	return d, nil
}

func (d *Daemon) start(ctx context.Context) error {
	if err := d.listen(); err != nil {
		return err
	}
	state, err := openStateDir(d.options.StateDir)
	if err != nil {
		return err
	}
	d.onClose(func() { _ = state.Close() })

	d.Node, err = nsm.New(nsm.Options{
		StateDir: d.options.StateDir,
		Version:  version.String(),
		Logger:   d.log,
		TLS:      d.options.TLS,

		EditInitFile: d.options.EditInitFile,
	})
	if err != nil {
		return err
	}
	d.onClose(d.Node.Close)

	if d.rpc, err = newRPCServers(d.options); err != nil {
		return err
	}
	d.registerServices()

	// Spooled jobs wait for the init file's ENDINIT.
	if d.options.InitFile == "" {
		d.Node.Begin()
	} else if err := d.Node.Init(ctx, d.options.InitFile); err != nil {
		return err
	}
	d.serveRPC()
	d.serveHTTP()
	return nil
}

// listen opens the socket last, so that whoever finds it finds the rest too.
func (d *Daemon) listen() (err error) {
	if d.rpcListener, err = d.listenOnTCP("--grpc", d.options.GRPC, maxTLSConnections); err != nil {
		return err
	}
	if d.web, err = d.listenOnTCP("--http", d.options.HTTP, maxHTTPConnections); err != nil {
		return err
	}
	if d.socket, err = listenOnSocket(d.options.Socket); err != nil {
		return err
	}
	d.closeLater(d.socket)
	return nil
}

// HTTPAddress returns the address that HTTP is served on, or "".
func (d *Daemon) HTTPAddress() string { return addressOf(d.web) }

// GRPCAddress returns the TCP address that gRPC is served on, or "".
func (d *Daemon) GRPCAddress() string { return addressOf(d.rpcListener) }

// Shutdown leaves the network as NET- does, or as NET- NOW once ctx ends, and
// then ends the streams in good order and closes the daemon.
func (d *Daemon) Shutdown(ctx context.Context) {
	d.rpc.health.Shutdown()
	d.Node.Shutdown(ctx)
	d.rpc.stopGracefully()
	d.Close()
}

// Close stops everything at once, in the reverse of the order it was started in.
func (d *Daemon) Close() {
	d.closed.Do(func() {
		for _, closer := range slices.Backward(d.closers) {
			closer()
		}
		d.serving.Wait()
	})
}

func (d *Daemon) onClose(closer func()) { d.closers = append(d.closers, closer) }

func (d *Daemon) closeLater(listener net.Listener) { d.onClose(func() { _ = listener.Close() }) }

// serve runs a server until Close.
func (d *Daemon) serve(name string, run func() error) {
	d.serving.Go(func() {
		if err := run(); err != nil && !isClosed(err) {
			d.log.Error("server stopped", zap.String("server", name), zap.Error(err))
		}
	})
}

func isClosed(err error) bool {
	return errors.Is(err, http.ErrServerClosed) || errors.Is(err, grpc.ErrServerStopped)
}
