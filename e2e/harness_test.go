// Package e2e tests the built binaries, as a user runs them.
package e2e

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/openbna/bna/client"
	"github.com/openbna/bna/internal/testing/testnet"
	"github.com/openbna/bna/internal/testing/testtool"

	// The test cache must notice a change to either program.
	_ "github.com/openbna/bna/internal/cli/bnad"
)

// The paths of the binaries under test.
var bnad, bnactl string

func TestMain(m *testing.M) {
	testtool.Overlap()
	status, err := buildAndRun(m)
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
	}
	os.Exit(status)
}

func buildAndRun(m *testing.M) (int, error) {
	dir, err := os.MkdirTemp("", "bna-bin")
	if err != nil {
		return 1, err
	}
	defer os.RemoveAll(dir)
	if err := os.Chmod(dir, 0o755); err != nil {
		return 1, err
	}
	// Unlike go build, go run keeps what it has linked in the cache. It is copied, and not run.
	copyOut := fmt.Sprintf(`sh -c 'cp "$1" "$0"' '%s'`, dir)
	for _, program := range []string{"bnad", "bnactl"} {
		if output, err := exec.Command("go", "run", "-exec", copyOut, "../cmd/"+program).CombinedOutput(); err != nil {
			return 1, fmt.Errorf("building %s: %w\n%s", program, err, output)
		}
	}
	bnad, bnactl = filepath.Join(dir, "bnad"), filepath.Join(dir, "bnactl")
	return m.Run(), nil
}

// node is a bnad process.
type node struct {
	socket, stateDir string
	http             string // the base URL

	t       testing.TB
	program string
	args    []string
	logFile string
	process *exec.Cmd
	exited  chan struct{}
}

// startNode runs a daemon from the text of an init file, or ISOLATED if that is
// empty. A test that fails prints the daemon's log.
func startNode(t testing.TB, initText string, flags ...string) *node {
	t.Helper()
	return startDaemon(t, bnad, initText, flags...)
}

func startDaemon(t testing.TB, program, initText string, flags ...string) *node {
	t.Helper()
	dir, web := testnet.ShortDir(t), testnet.FreeAddress(t)
	n := &node{
		t: t, program: program, socket: filepath.Join(dir, "bnad.sock"), stateDir: filepath.Join(dir, "state"),
		http: "http://" + web, logFile: filepath.Join(dir, "log"),
	}
	n.args = append([]string{"--socket", n.socket, "--state-dir", n.stateDir, "--http", web}, flags...)
	if initText != "" {
		file := filepath.Join(dir, "node.init")
		if err := os.WriteFile(file, []byte(initText), 0o600); err != nil {
			t.Fatal(err)
		}
		n.args = append(n.args, "--init", file)
	}
	n.start()
	t.Cleanup(func() {
		n.kill()
		if t.Failed() {
			t.Logf("log of %s:\n%s", n.socket, n.log())
		}
	})
	return n
}

// startNetwork runs the hosts that the links name, until all know each other.
func startNetwork(t testing.TB, links ...testnet.Link) map[string]*node {
	t.Helper()
	nodes := map[string]*node{}
	for name, text := range testnet.InitFiles(t, links...) {
		nodes[name] = startNode(t, text)
	}
	for _, n := range nodes {
		n.awaitHosts(len(nodes) - 1)
	}
	return nodes
}

func (n *node) start() {
	n.t.Helper()
	log, err := os.OpenFile(n.logFile, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
	if err != nil {
		n.t.Fatal(err)
	}
	defer log.Close()
	process, exited := exec.Command(n.program, n.args...), make(chan struct{})
	process.Stderr = log
	if err := process.Start(); err != nil {
		n.t.Fatal(err)
	}
	go func() {
		_ = process.Wait()
		close(exited)
	}()
	n.process, n.exited = process, exited
	testnet.Await(n.t, "the daemon's socket", func() bool {
		select {
		case <-exited:
			n.t.Fatalf("bnad exited:\n%s", n.log())
		default:
		}
		conn, err := net.Dial("unix", n.socket)
		return err == nil && conn.Close() == nil
	})
}

func (n *node) kill() {
	_ = n.process.Process.Kill()
	<-n.exited
}

func (n *node) signal(signal os.Signal) {
	n.t.Helper()
	if err := n.process.Process.Signal(signal); err != nil {
		n.t.Fatal(err)
	}
}

func (n *node) log() string {
	text, _ := os.ReadFile(n.logFile)
	return string(text)
}

// client connects to the node until the test ends.
func (n *node) client() *client.Client {
	n.t.Helper()
	c, err := client.Connect(n.socket)
	if err != nil {
		n.t.Fatal(err)
	}
	n.t.Cleanup(func() { _ = c.Close() })
	return c
}

// command prepares a bnactl that the end of the test kills.
func (n *node) command(args ...string) *exec.Cmd {
	return exec.CommandContext(n.t.Context(), bnactl, append([]string{"--socket", n.socket}, args...)...)
}

// try runs bnactl, whatever its exit status.
func (n *node) try(args ...string) (stdout, stderr string, status int) {
	n.t.Helper()
	return runProgram(n.t, n.command(args...))
}

// ctl runs a bnactl that must succeed, and returns what it printed.
func (n *node) ctl(args ...string) string {
	n.t.Helper()
	stdout, stderr, status := n.try(args...)
	if status != 0 {
		n.t.Fatalf("bnactl %q: exit status %d: %s", args, status, stderr)
	}
	return stdout
}

// query decodes the JSON response to a command.
func (n *node) query(response proto.Message, args ...string) {
	n.t.Helper()
	if err := protojson.Unmarshal([]byte(n.ctl(append([]string{"--json"}, args...)...)), response); err != nil {
		n.t.Fatal(err)
	}
}

func (n *node) awaitHosts(count int) {
	n.t.Helper()
	c := n.client()
	defer c.Close()
	testnet.Await(n.t, fmt.Sprintf("%d hosts to be greeted", count), func() bool {
		response, err := c.Execute(n.t.Context(), "HOST")
		if err != nil {
			n.t.Fatal(err)
		}
		return response.GetHosts().Greeted() == count
	})
}

// awaitReturn waits for a restarted node and its one neighbor to know each other. The neighbor
// is asked last, since for a moment it still lists the incarnation that has gone.
func (n *node) awaitReturn(neighbor *node) {
	n.t.Helper()
	n.awaitHosts(1)
	neighbor.awaitHosts(1)
}

func runProgram(t testing.TB, program *exec.Cmd) (stdout, stderr string, status int) {
	t.Helper()
	var out, errs bytes.Buffer
	program.Stdout, program.Stderr = &out, &errs
	if err := program.Run(); err != nil && !errors.As(err, new(*exec.ExitError)) {
		t.Fatal(err)
	}
	return out.String(), errs.String(), program.ProcessState.ExitCode()
}

func succeed(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func httpGet(t testing.TB, url string) (status int, body string) {
	t.Helper()
	response, err := http.Get(url)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	if err != nil {
		t.Fatal(err)
	}
	return response.StatusCode, string(text)
}
