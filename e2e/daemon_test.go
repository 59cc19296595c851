package e2e

import (
	"encoding/json"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/testing/testnet"
)

func TestNodesJoinByCommands(t *testing.T) {
	t.Parallel()
	b := startNetwork(t, testnet.Link{"A", "B"})["B"]
	line := "tcp://" + testnet.FreeAddress(t)
	b.ctl("ADD", "STATION", "BTOC", "TYPE=BDLCDEDICATED", "LISTEN="+line)

	c := startNode(t, "")
	if status, _ := httpGet(t, c.http+"/readyz"); status != http.StatusServiceUnavailable {
		t.Errorf("an isolated node's /readyz is %d", status)
	}
	c.ctl("NET+")
	c.ctl("HOSTNAME", "=", "C")
	c.ctl("localidentity", "3")
	c.ctl("ADD", "STATION", "CTOB", "TYPE=BDLCDEDICATED", "DIAL="+line)
	c.ctl("ENDINIT")
	c.awaitHosts(2)

	var net api.Net
	if c.query(&net, "NET"); net.GetPhase() != api.Phase_PHASE_OPERATING || net.GetHost() != "C" || net.GetNode() != 3 {
		t.Errorf("NET is %v", &net)
	}
	if status, _ := httpGet(t, c.http+"/readyz"); status != http.StatusOK {
		t.Errorf("an operating node's /readyz is %d", status)
	}
	c.ctl("ping", "A", "-c", "1")
}

func TestIncompleteTraceFailsAndShowsItsHops(t *testing.T) {
	t.Parallel()
	a := startNetwork(t, testnet.Link{"A", "B"})["A"]
	for _, c := range []struct {
		args   []string
		status int
		output string
	}{
		{[]string{"TRACE", "B"}, 0, "1 -> 2"},
		{[]string{"TRACE", "FROM", "B", "TO", "9"}, 1, "  2  B  "},
		{[]string{"--json", "TRACE FROM B TO 9"}, 1, `"complete":false,"hops":[{"node":2,`},
		{[]string{"TRACE FROM B TO 9; NET"}, 1, "is incomplete"},
	} {
		if stdout, stderr, status := a.try(c.args...); status != c.status || !strings.Contains(stdout, c.output) {
			t.Errorf("%q: exit status %d, %q, %q", c.args, status, stdout, stderr)
		}
	}
}

func TestExitStatuses(t *testing.T) {
	t.Parallel()
	n := startNode(t, "")
	for _, c := range []struct {
		args    []string
		status  int
		message string
	}{
		{[]string{"NET"}, 0, ""},
		{[]string{"ENDINIT"}, 1, "ENDINIT"},
		{[]string{"ROUTNGS"}, 2, "ROUTINGS"},
		{[]string{"--jsno", "NET"}, 2, "--jsno"},
		{[]string{"NET", "--json"}, 0, ""},
		{[]string{"AUTHORIZE", "ANN", "-PORTS"}, 0, ""},
		{[]string{"ping", "-c", "1", "NOWHERE"}, 1, "NOWHERE"},
		{[]string{"ping", "NOWHERE", "-c", "1"}, 1, "NOWHERE"},
		{[]string{"-x", "NET"}, 2, "-x"},
		{[]string{"events", "now"}, 2, "now"},
		{[]string{"--socket", n.socket + ".absent", "NET"}, 3, "no daemon at " + n.socket + ".absent: no such file or directory\n"},
	} {
		if _, stderr, status := n.try(c.args...); status != c.status || !strings.Contains(stderr, c.message) {
			t.Errorf("%q: exit status %d, %q", c.args, status, stderr)
		}
	}
}

func TestScriptOnStandardInput(t *testing.T) {
	t.Parallel()
	script := startNode(t, "").command()
	script.Stdin = strings.NewReader("% a comment\r\nNET\r\nNONSENSE\r\nVERSION\r\n")
	if stdout, stderr, status := runProgram(t, script); status != 2 || !strings.Contains(stdout, "ISOLATED") || !strings.Contains(stderr, "line 3") {
		t.Errorf("exit status %d, %q, %q", status, stdout, stderr)
	}
}

func TestBadInitFileStartsNothing(t *testing.T) {
	t.Parallel()
	dir := testnet.ShortDir(t)
	file, socket := filepath.Join(dir, "bad.init"), filepath.Join(dir, "bnad.sock")
	if err := os.WriteFile(file, []byte("LOCALIDENTITY = #1;\n  HOSTNAM = A;\nMAXHC = 999;\nENDINIT;\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	for _, flag := range []string{"--check", "--state-dir=" + dir} {
		_, stderr, status := runProgram(t, exec.CommandContext(t.Context(), bnad, "--init", file, "--socket", socket, flag))
		if status != 2 || !strings.Contains(stderr, file+":2:3: ") || !strings.Contains(stderr, file+":3:") {
			t.Errorf("%s: exit status %d, %q", flag, status, stderr)
		}
		if _, err := os.Stat(socket); err == nil {
			t.Errorf("%s left a socket", flag)
		}
	}
}

func TestMistakeInTheFlagsExits2(t *testing.T) {
	t.Parallel()
	dir := testnet.ShortDir(t)
	for message, args := range map[string][]string{
		"as --init " + bnactl: {"--check", bnactl},
		"tls-certificate":     {"--grpc", "127.0.0.1:0"},
		"also needs --grpc":   {"--tls-certificate=c", "--tls-key=k", "--tls-authority=a"},
	} {
		args = append(args, "--socket", filepath.Join(dir, "s"), "--state-dir", dir)
		if _, stderr, status := runProgram(t, exec.CommandContext(t.Context(), bnad, args...)); status != 2 || !strings.Contains(stderr, message) {
			t.Errorf("%q: exit status %d, %q", args, status, stderr)
		}
	}
}

func TestSecondDaemonIsRefused(t *testing.T) {
	t.Parallel()
	n, dir := startNode(t, ""), testnet.ShortDir(t)
	for flag, args := range map[string][]string{
		"--socket":    {"--socket", n.socket, "--state-dir", dir},
		"--state-dir": {"--socket", filepath.Join(dir, "s"), "--state-dir", n.stateDir},
	} {
		if _, stderr, status := runProgram(t, exec.CommandContext(t.Context(), bnad, args...)); status != 1 || !strings.Contains(stderr, flag) {
			t.Errorf("%s: exit status %d, %q", flag, status, stderr)
		}
	}
	n.ctl("NET")
}

func TestSignalLeavesTheNetwork(t *testing.T) {
	t.Parallel()
	nodes := startNetwork(t, testnet.Link{"A", "B"})
	a := nodes["A"]
	a.signal(syscall.SIGTERM)
	<-a.exited
	if status := a.process.ProcessState.ExitCode(); status != 0 {
		t.Errorf("exit status %d", status)
	}
	for line := range strings.Lines(a.log()) {
		if !json.Valid([]byte(line)) {
			t.Errorf("log line is not JSON: %s", line)
		}
	}
	nodes["B"].awaitHosts(0)
	a.start()
	a.awaitReturn(nodes["B"])
}
