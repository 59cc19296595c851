package daemon_test

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/openbna/bna/api/hostpb"
	"github.com/openbna/bna/client"
	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/hostsvc"
	"github.com/openbna/bna/internal/nsm"
	"github.com/openbna/bna/internal/testing/testnet"
	"github.com/openbna/bna/internal/testing/testtool"
)

var letter = strings.Repeat("a line of the letter\n", 200) + "and half a line"

// lateReader returns the arguments of a shell that starts to read only after the
// hang-up, and a check that it then read all of the letter.
func lateReader(t *testing.T) (args []string, check func()) {
	path := filepath.Join(testtool.Scratch(t), "kept")
	return []string{"-c", "echo ready; sleep 0.3; exec cat >" + path}, func() {
		testnet.Await(t, "the program to read the letter", func() bool {
			kept, _ := os.ReadFile(path)
			return string(kept) == letter
		})
	}
}

func TestAProgramReadsWhatWasTypedBeforeTheHangUp(t *testing.T) {
	n := newNetwork(t)
	args, check := lateReader(t)
	tty, err := n.a.Client.ConnectTerminal(t.Context(), "C", "BIN/sh", args, client.TerminalOptions{})
	must(t, err)
	wantLine(t, bufio.NewReader(tty), "ready")
	fmt.Fprint(tty, letter)
	must(t, tty.Close())
	check()
	awaitChanges(t, n.a, "terminated")
}

func TestATaskReadsWhatArrivedBeforeItsParentLeft(t *testing.T) {
	n := newNetwork(t)
	args, check := lateReader(t)
	c, err := nsm.Part[*hostsvc.Manager](n.a.Node).Open(t.Context(), hostsvc.RemoteTasking, "C", caller.Identity{Usercode: strings.TrimPrefix(n.user, "A/")}, nil)
	must(t, err)
	initiate := &hostpb.Initiate{Program: "BIN/sh", Arguments: [][]byte{[]byte(args[0]), []byte(args[1])}}
	must(t, c.Send(&hostpb.TaskRequest{Kind: &hostpb.TaskRequest_Initiate{Initiate: initiate}}))
	must(t, c.Receive(new(hostpb.TaskResponse)))
	must(t, c.Send(&hostpb.TaskRequest{Kind: &hostpb.TaskRequest_Data{Data: []byte(letter)}}))
	c.Abort()
	check()
	awaitChanges(t, n.a, "terminated") // it was given no end of file
}

func TestAnAttachedTerminalGetsWhatArrivedBeforeItsProgramLeft(t *testing.T) {
	n := newNetwork(t)
	address := testnet.FreeAddress(t)
	n.c.Execute(`ADD TERMINAL LOBBY (LISTEN="tcp://` + address + `")`)
	conn, err := net.Dial("tcp", address)
	must(t, err)
	defer conn.Close()
	c, err := nsm.Part[*hostsvc.Manager](n.a.Node).Open(t.Context(), hostsvc.StationTransfer, "C", caller.Identity{Usercode: strings.TrimPrefix(n.user, "A/")}, nil)
	must(t, err)
	must(t, c.Send(&hostpb.TaskRequest{Kind: &hostpb.TaskRequest_Attach{Attach: "LOBBY"}}))
	must(t, c.Receive(new(hostpb.TaskResponse)))
	for line := range strings.Lines(letter) {
		must(t, c.Send(&hostpb.TaskRequest{Kind: &hostpb.TaskRequest_Data{Data: []byte(line)}}))
	}
	must(t, c.Close())
	if got, err := io.ReadAll(conn); string(got) != letter {
		t.Errorf("the terminal got %d of %d bytes: %v", len(got), len(letter), err)
	}
}
