package lab

import (
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"time"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/client"
)

const (
	pollInterval = 20 * time.Millisecond
	// stopTimeout is how long a node has to exit before it is killed.
	stopTimeout = 5 * time.Second
)

// node is one bnad process.
type node struct {
	file    string
	program string
	base    string // the socket, log and state are this with a suffix
	web     string // the address of --http
	moves   string // the environment variable that moves its lines

	// Learned at the first start.
	host    string
	address uint32

	process *os.Process
	exited  chan struct{}
}

func (n *node) socket() string { return n.base + ".sock" }

func (n *node) running() bool {
	select {
	case <-n.exited:
		return false
	default:
		return n.process != nil
	}
}

// start runs the process, and waits until it has taken its init file.
func (n *node) start(ctx context.Context) error {
	log, err := os.OpenFile(n.base+".log", os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	defer log.Close()
	logged, err := log.Seek(0, io.SeekEnd) // by earlier runs
	if err != nil {
		return err
	}
	daemon := exec.Command(n.program, "--init", n.file, "--socket", n.socket(), "--state-dir", n.base+".state",
		"--http", n.web, "--shutdown-timeout", "1s")
	daemon.Env, daemon.Stderr, daemon.SysProcAttr = append(os.Environ(), n.moves), log, childAttributes()
	if err := daemon.Start(); err != nil {
		return err
	}
	exited := make(chan struct{})
	go func() {
		_ = daemon.Wait()
		close(exited)
	}()
	n.process, n.exited = daemon.Process, exited
	for {
		if response, err := n.execute(ctx, "NET"); err == nil {
			if n.host == "" {
				n.host, n.address = response.GetNet().GetHost(), response.GetNet().GetNode()
			}
			return nil
		}
		select {
		case <-exited:
			text, _ := os.ReadFile(log.Name())
			return fmt.Errorf("the node of %s did not start:\n%s", n.file, text[min(int(logged), len(text)):])
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(pollInterval):
		}
	}
}

func (n *node) stop(signal os.Signal) {
	if !n.running() {
		return
	}
	_ = n.process.Signal(signal)
	select {
	case <-n.exited:
	case <-time.After(stopTimeout):
		_ = n.process.Kill()
		<-n.exited
	}
}

// execute connects afresh, so that it works as soon as a node is back.
func (n *node) execute(ctx context.Context, command string) (*api.ExecuteResponse, error) {
	c, err := client.Connect(n.socket())
	if err != nil {
		return nil, err
	}
	defer c.Close()
	return c.Execute(ctx, command)
}

// greeted counts the hosts that the node can open dialogs with.
func (n *node) greeted(ctx context.Context) int {
	response, _ := n.execute(ctx, "HOST")
	return response.GetHosts().Greeted()
}
