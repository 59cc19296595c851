// Package lab runs a whole network on one machine: a real bnad process for each
// node, and one console for them all.
package lab

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"text/tabwriter"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/openbna/bna/internal/cli/console"
	"github.com/openbna/bna/internal/cli/ctl"
	"github.com/openbna/bna/internal/wire"
)

const (
	maxNodes = 100
	// settleTimeout bounds the wait for hosts to greet each other, which in a
	// user's network they may never all do.
	settleTimeout = 5 * time.Second
)

// Options configure a lab.
type Options struct {
	Folder string // of init files; empty for the sample network
	HTTP   string // where the status page is served
}

type lab struct {
	dir     string // holds sockets, logs and state until the lab ends
	program string
	ports   portPlan
	nodes   []*node
	page    string // the status page's URL
}

// Run runs a lab on the process's standard streams, until QUIT or a signal.
func Run(ctx context.Context, options Options) error {
	terminal := console.New(os.Stdin, os.Stdout)
	ctx, stop := signal.NotifyContext(ctx, syscall.SIGTERM, syscall.SIGHUP)
	defer stop()
	// A closed output must not end the lab before it has cleaned up.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	ctx = untilGoRunExits(ctx)
	// At the console Ctrl-C interrupts one command. Anywhere else it ends the lab.
	interruptible, stopInterrupts := signal.NotifyContext(ctx, os.Interrupt)
	defer stopInterrupts()
	if !terminal.Interactive() {
		ctx = interruptible
	}

	l := new(lab)
	defer l.close()
	web, err := net.Listen("tcp", options.HTTP)
	if err != nil {
		return fmt.Errorf("--http: %w", err)
	}
	defer web.Close()
	l.page = "http://" + web.Addr().String() + "/"
	if err := l.start(interruptible, options.Folder); err != nil {
		return err
	}
	server := &http.Server{Handler: l.pageHandler(), ReadHeaderTimeout: 10 * time.Second}
	defer server.Close()
	go server.Serve(web) //nolint:errcheck // it ends with the lab
	l.describe()
	fmt.Println("The lab is ready. HELP lists the commands, and QUIT ends it.")

	shell := newShell(ctx, l, terminal)
	defer shell.close()
	err = terminal.Run(ctx, shell, func(_ int, err error) error {
		ctl.ShowError(os.Stderr, err)
		return nil
	})
	if err == nil {
		<-ctx.Done()
	}
	if errors.Is(err, console.ErrQuit) || errors.Is(err, context.Canceled) {
		return nil
	}
	return err
}

func (l *lab) start(ctx context.Context, folder string) (err error) {
	if l.program, err = os.Executable(); err != nil {
		return err
	}
	if l.dir, err = os.MkdirTemp("", "bna-lab-"); err != nil {
		return err
	}
	if err := os.Symlink(l.program, filepath.Join(l.dir, ctl.Name)); err != nil {
		return err
	}
	if folder == "" {
		folder = l.dir
		if err := writeSample(folder); err != nil {
			return err
		}
	}
	if err := l.readFolder(folder); err != nil {
		return err
	}
	var group errgroup.Group
	for _, n := range l.nodes {
		group.Go(func() error { return n.start(ctx) })
	}
	if err := group.Wait(); err != nil {
		return err
	}
	for _, n := range l.nodes {
		if first := l.find(n.host); first != n {
			return fmt.Errorf("%s and %s are both host %s; give each a HOSTNAME of its own", first.file, n.file, n.host)
		}
	}
	l.settle(ctx)
	return ctx.Err()
}

// settle waits until every host has greeted every other, or for settleTimeout.
func (l *lab) settle(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, settleTimeout)
	defer cancel()
	for _, n := range l.nodes {
		for ctx.Err() == nil && n.greeted(ctx) < len(l.nodes)-1 {
			time.Sleep(pollInterval)
		}
	}
}

// find returns the node with a host name or a #address, or nil.
func (l *lab) find(name string) *node {
	for _, n := range l.nodes {
		if wire.FoldName(n.host) == wire.FoldName(name) || strings.TrimPrefix(name, "#") == fmt.Sprint(n.address) {
			return n
		}
	}
	return nil
}

func (l *lab) describe() {
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "HOST\tNODE\tPROCESS\tSOCKET\tMETRICS")
	for _, n := range l.nodes {
		process := "stopped"
		if n.running() {
			process = fmt.Sprint(n.process.Pid)
		}
		fmt.Fprintf(table, "%s\t%d\t%s\t%s\thttp://%s/metrics\n", n.host, n.address, process, n.socket(), n.web)
	}
	_ = table.Flush()
	fmt.Printf("\nStatus page: %s\n", l.page)
	fmt.Printf("Init files: %s\n", filepath.Dir(l.nodes[0].file))
	fmt.Printf("From another terminal: %s --socket %s ROUTINGS\n", filepath.Join(l.dir, ctl.Name), l.nodes[0].socket())
}

func (l *lab) close() {
	var stopping sync.WaitGroup
	for _, n := range l.nodes {
		stopping.Go(func() { n.stop(syscall.SIGTERM) })
	}
	stopping.Wait()
	l.ports.release()
	if l.dir != "" {
		_ = os.RemoveAll(l.dir)
	}
}

// untilGoRunExits ends the context if the program was started by 'go run' and
// that has exited, because 'go run' does not pass on a signal that kills it.
func untilGoRunExits(ctx context.Context) context.Context {
	if program, _ := os.Executable(); !strings.Contains(program, "go-build") {
		return ctx
	}
	ctx, cancel := context.WithCancel(ctx)
	parent := os.Getppid()
	go func() {
		defer cancel()
		for ctx.Err() == nil && os.Getppid() == parent {
			time.Sleep(time.Second / 4)
		}
	}()
	return ctx
}
