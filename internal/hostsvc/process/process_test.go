package process

import (
	"bytes"
	"encoding/gob"
	"errors"
	"io"
	"net"
	"os/exec"
	"syscall"
	"testing"

	"github.com/openbna/bna/internal/hostsvc/keeper"
)

// The asker may run again only when both the answer and the end have come.
func TestASignalThatEndsTheProgramHasSucceeded(t *testing.T) {
	for range 20 {
		var said bytes.Buffer
		events := gob.NewEncoder(&said)
		p := &Process{
			answers: make(chan keeper.Event, 1), done: make(chan struct{}),
			requests: gob.NewEncoder(io.Discard), keeper: exec.Command("/bin/sh", "-c", ":"),
		}
		p.socket, _ = net.Pipe()
		if err := errors.Join(events.Encode(keeper.Event{}), events.Encode(keeper.Event{Ended: true}), p.keeper.Start()); err != nil {
			t.Fatal(err)
		}
		p.listen(gob.NewDecoder(&said), p.keeper.Process.Pid, nil)
		if first, second := p.Signal(syscall.SIGTERM), p.Signal(syscall.SIGTERM); first != nil || !errors.Is(second, errEnded) {
			t.Fatalf("the signal that was answered gave %v, and the next %v", first, second)
		}
	}
}
