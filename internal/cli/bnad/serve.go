package bnad

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"runtime/debug"
	"sync"
	"syscall"
	"time"

	systemd "github.com/coreos/go-systemd/v22/daemon"
	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/openbna/bna/internal/daemon"
	"github.com/openbna/bna/internal/portstream/paths"
	"github.com/openbna/bna/internal/version"
)

// serve runs the daemon until a signal stops it.
func (f *flags) serve(ctx context.Context) error {
	if err := f.complete(); err != nil {
		return err
	}
	// Go ends a crash with status 2, which is also ours for a mistake that no restart
	// can mend. This makes a crash end by SIGABRT, so a supervisor can tell them apart.
	debug.SetTraceback("crash")

	stops, hangUps := make(chan os.Signal, 2), make(chan os.Signal, 1)
	signal.Notify(stops, os.Interrupt, syscall.SIGTERM)
	defer signal.Stop(stops)
	signal.Notify(hangUps, syscall.SIGHUP)
	// Losing the reader of the log must not end the node. Unlike ignoring the
	// signal, catching it is not inherited by tasks.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)

	d, err := f.start(func() (*daemon.Daemon, error) { return daemon.Start(ctx, f.Options) }, stops)
	if err != nil {
		return failure{err}
	}
	f.Logger.Info("started", zap.String("version", version.String()), zap.String("socket", f.Socket),
		zap.String("state", f.StateDir), optional("http", d.HTTPAddress()), optional("grpc", d.GRPCAddress()))
	f.notify(systemd.SdNotifyReady)

	var tending sync.WaitGroup
	running, stop := context.WithCancel(ctx)
	tending.Go(func() { reloadAt(running, hangUps, d) })
	if limit, _ := systemd.SdWatchdogEnabled(false); limit > 0 { // systemd sets no malformed value
		tending.Go(func() {
			f.feedWatchdog(running, limit, d.Node.CheckHealth, func() { f.notify(systemd.SdNotifyWatchdog) })
		})
	}

	f.Logger.Info("stopping", zap.Stringer("signal", <-stops))
	f.notify(systemd.SdNotifyStopping)
	stop()
	f.shutDown(ctx, d, stops)
	tending.Wait()
	f.Logger.Info("stopped")
	return nil
}

// start waits for the daemon to start, which may take for ever if its init file is a pipe.
// After a signal it waits only until the timeout, or until another signal. If the daemon
// starts in that time, the signal is left in the channel, to stop it in good order.
func (f *flags) start(begin func() (*daemon.Daemon, error), signals chan os.Signal) (*daemon.Daemon, error) {
	var (
		d     *daemon.Daemon
		err   error
		first os.Signal
	)
	started := make(chan struct{})
	go func() {
		defer close(started)
		d, err = begin()
	}()
	select {
	case <-started:
		return d, err
	case first = <-signals:
	}
	select {
	case <-started:
		select {
		case signals <- first:
		default: // later signals fill the channel, and serve as well
		}
		return d, err
	case <-signals:
	case <-time.After(f.shutdownTimeout):
	}
	return nil, errors.New("a signal ended the start, which was still waiting for a file or for a command of the init file")
}

// complete makes the logger, and gives the paths their defaults.
func (f *flags) complete() error {
	level, err := zapcore.ParseLevel(f.logLevel)
	if err != nil {
		return fmt.Errorf("--log-level: %w", err)
	}
	f.Logger = newLogger(os.Stderr, level)
	f.Socket = cmp.Or(f.Socket, os.Getenv(paths.SocketVariable), paths.OwnSocket())
	if f.StateDir == "" {
		if f.StateDir, err = paths.StateDir(f.Socket); err != nil {
			return fmt.Errorf("no default state directory (%w): give --state-dir", err)
		}
	}
	return nil
}

// reloadAt enters RELOAD at each signal.
func reloadAt(ctx context.Context, signals <-chan os.Signal, d *daemon.Daemon) {
	for {
		select {
		case <-signals:
			_, _ = d.Node.Do(ctx, "RELOAD") // the node logs what comes of it
		case <-ctx.Done():
			return
		}
	}
}

// feedWatchdog tells the supervisor that the node is alive, but only while it passes
// its check. Three checks fit in the limit, so that one slow one costs no restart.
func (f *flags) feedWatchdog(ctx context.Context, limit time.Duration, check func(context.Context) error, feed func()) {
	ticks := time.NewTicker(limit / 3)
	defer ticks.Stop()
	for {
		if err := check(ctx); err == nil {
			feed()
		} else if ctx.Err() == nil {
			f.Logger.Error("not healthy, so the watchdog is not fed", zap.Error(err))
		}
		select {
		case <-ticks.C:
		case <-ctx.Done():
			return
		}
	}
}

// shutDown gives open dialogs until the timeout, or until another signal.
func (f *flags) shutDown(ctx context.Context, d *daemon.Daemon, signals <-chan os.Signal) {
	ctx, cancel := context.WithTimeout(ctx, f.shutdownTimeout)
	defer cancel()
	go func() {
		select {
		case <-signals:
			cancel()
		case <-ctx.Done():
		}
	}()
	d.Shutdown(ctx)
}

// notify tells systemd, if it started the daemon.
func (f *flags) notify(state string) {
	if _, err := systemd.SdNotify(false, state); err != nil {
		f.Logger.Warn("cannot notify systemd", zap.Error(err))
	}
}
