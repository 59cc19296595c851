package e2e

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"google.golang.org/grpc/health/grpc_health_v1"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/testing/testnet"
	"github.com/openbna/bna/internal/testing/testtool"
)

func (n *node) initFile() string { return n.args[len(n.args)-1] }

// extend adds commands to the init file, before its ENDINIT.
func (n *node) extend(commands string) {
	n.t.Helper()
	text, err := os.ReadFile(n.initFile())
	if err := errors.Join(err, os.WriteFile(n.initFile(), []byte(strings.Replace(string(text), "ENDINIT", commands+";\nENDINIT", 1)), 0o600)); err != nil {
		n.t.Fatal(err)
	}
}

func (n *node) awaitLog(words string) {
	n.t.Helper()
	testnet.Await(n.t, "the log to say "+words, func() bool { return strings.Contains(n.log(), words) })
}

func (n *node) restart() {
	n.signal(syscall.SIGTERM)
	<-n.exited
	n.start()
}

// background starts a tool, and returns the func that waits for words on either of its streams.
// That enters its commands, if it is given any, until they appear.
func (n *node) background(args ...string) (await func(words string, commands ...string)) {
	output := filepath.Join(n.t.TempDir(), "output")
	file, err := os.Create(output)
	tool := n.command(args...)
	tool.Stdout, tool.Stderr = file, file
	if err := errors.Join(err, tool.Start(), file.Close()); err != nil {
		n.t.Fatal(err)
	}
	n.t.Cleanup(func() { _ = tool.Wait() })
	return func(words string, commands ...string) {
		n.t.Helper()
		testnet.Await(n.t, args[0]+" to say "+words, func() bool {
			for _, command := range commands {
				n.ctl(command)
			}
			text, _ := os.ReadFile(output)
			return strings.Contains(string(text), words)
		})
	}
}

func TestSIGHUPReloads(t *testing.T) {
	t.Parallel()
	n := startNode(t, "LOCALIDENTITY = #1; ENDINIT")
	n.awaitLog("started")
	n.extend("ADD NODE #7")
	if got := n.ctl("NET"); !strings.Contains(got, "RELOAD would add NODE #7.") {
		t.Errorf("NET says %s", got)
	}
	n.signal(syscall.SIGHUP)
	n.awaitLog("entered ADD NODE #7")
	n.extend("ADD NODE #8; ADD NOD")
	n.signal(syscall.SIGHUP)
	n.awaitLog("node.init:2:14: unknown command")
	if got := n.ctl("CONFIG"); !strings.Contains(got, "#7") || strings.Contains(got, "#8") {
		t.Errorf("CONFIG is %s", got)
	}
	if _, metrics := httpGet(t, n.http+"/metrics"); !strings.Contains(metrics, "bna_init_file_differs 1") || !strings.Contains(metrics, "bna_init_file_reload_refused 1") {
		t.Error("the metrics do not show the refused file")
	}
}

func TestACrashIsNotTakenForAMistakeInTheInitFile(t *testing.T) {
	t.Parallel()
	// The shell keeps the crash from leaving a core file.
	wrapper := filepath.Join(testtool.Programs(t, map[string]string{"bnad": fmt.Sprintf(`ulimit -c 0; exec %s "$@"`, bnad)}), "bnad")
	n := startDaemon(t, wrapper, "")
	n.awaitLog("started")
	n.signal(syscall.SIGSEGV)
	<-n.exited
	if status := n.process.ProcessState.Sys().(syscall.WaitStatus); !status.Signaled() || status.Signal() != syscall.SIGABRT {
		t.Errorf("it ended with %v", n.process.ProcessState)
	}
}

func TestTheWatchdogIsFed(t *testing.T) {
	t.Parallel()
	socket := filepath.Join(testnet.ShortDir(t), "notify")
	supervisor, err := net.ListenPacket("unixgram", socket)
	succeed(t, err)
	defer supervisor.Close()
	script := fmt.Sprintf(`NOTIFY_SOCKET=%s WATCHDOG_USEC=90000 exec %s "$@"`, socket, bnad)
	n := startDaemon(t, filepath.Join(testtool.Programs(t, map[string]string{"bnad": script}), "bnad"), "LOCALIDENTITY = #1; ENDINIT")
	succeed(t, supervisor.SetDeadline(time.Now().Add(time.Minute)))
	for _, want := range []string{"READY=1", "WATCHDOG=1", "WATCHDOG=1"} {
		message := make([]byte, 64)
		if size, _, err := supervisor.ReadFrom(message); err != nil || string(message[:size]) != want {
			t.Fatalf("got %q, %v; want %s", message[:size], err, want)
		}
	}
	if status, body := httpGet(t, n.http+"/healthz"); status != http.StatusOK || body != "ok\n" {
		t.Errorf("/healthz is %d %q", status, body)
	}
}

func TestSIGTERMEndsWatchersInGoodOrder(t *testing.T) {
	t.Parallel()
	n := startNode(t, "LOCALIDENTITY = #1; ENDINIT")
	conn := n.client().Conn()
	reports, err := api.NewOperationsClient(conn).Watch(t.Context(), &api.WatchRequest{})
	succeed(t, err)
	_, err = reports.Header()
	succeed(t, err)
	health, err := grpc_health_v1.NewHealthClient(conn).Watch(t.Context(), &grpc_health_v1.HealthCheckRequest{})
	succeed(t, err)
	_, err = health.Recv()
	succeed(t, err)
	n.signal(syscall.SIGTERM)
	for err == nil {
		_, err = health.Recv()
	}
	var texts string
	report, end := reports.Recv()
	for ; end == nil; report, end = reports.Recv() {
		texts += report.GetText() + "\n"
	}
	if !errors.Is(err, io.EOF) || !errors.Is(end, io.EOF) || !strings.Contains(texts, "NODE IS NOW ISOLATED") {
		t.Errorf("the health stream ended with %v, and the reports with %v after:\n%s", err, end, texts)
	}
}

func TestToolsOutlastTheirDaemon(t *testing.T) {
	t.Parallel()
	nodes := startNetwork(t, testnet.Link{"A", "B"})
	a, b := nodes["A"], nodes["B"]
	near, far := testnet.FreeAddress(t), testnet.FreeAddress(t)
	expose, events, forward := b.background("expose", "WEB", far), b.background("events"), a.background("forward", "WEB", near, "--host", "B")
	expose("Exposing")
	forward("Forwarding")
	events("hello", "SEND B hello")
	b.restart()
	expose("the daemon is back")
	b.awaitReturn(a)
	conn, err := net.Dial("tcp", near)
	if err == nil { // the reset may overtake the connection
		defer conn.Close()
	}
	forward("the far end says: dial tcp " + far + ": connect: connection refused")
	events("again", "SEND B again")

	a.background("forward", "WEB", "0", "--host", "NOWHERE")("warning: no host is known as NOWHERE")
	a.background("port", "send", "X", "--host", "BB")("warning: no host is known as BB yet; did you mean B?")
}

func TestAScriptIsSentUntouched(t *testing.T) {
	a, c := taskingHosts(t)
	dir := testtool.Scratch(t)
	write := func(name, text string) string {
		succeed(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
		return filepath.Join(dir, name)
	}
	shell := write("case.sh", "case $1 in\n?) echo \"one letter, then $2\";;\nesac\n")
	const shown = "#!/usr/bin/env cat\n?END JOB\r\n??\xff"
	cat := write("shown", shown)
	for _, try := range []struct {
		args           []string
		stdout, stderr string
		status         int
	}{
		{[]string{"--script", shell, "--", "x", "-y z"}, "one letter, then -y z\n", "accepted job 1 (case.sh)", 0},
		{[]string{"--script", cat}, shown, "accepted", 0},
		{[]string{"--script", write("relative", "#!sh\n")}, "", "by a path from /", 2},
		{[]string{shell}, "", "--script", 2},
		{[]string{shell, "--", "x"}, "", "--script", 2},
		{[]string{write("bash.sh", "#!/bin/bash\necho ran\n")}, "ran\n", "its #! line is not obeyed; --script", 0},
	} {
		stdout, stderr, status := a.try(append([]string{"start", "--wait", "--host", "C"}, try.args...)...)
		if stdout != try.stdout || !strings.Contains(stderr, try.stderr) || status != try.status {
			t.Errorf("%q: %q, %q, exit status %d", try.args, stdout, stderr, status)
		}
	}
	if _, stderr, _ := a.try("start", "--host", "C", write("plain.sh", "#!/bin/sh\ntrue\n")); stderr != "" {
		t.Errorf("a script that loses nothing drew %q", stderr)
	}
	c.ctl(`JOBINTERPRETER = "/bin/sh"`)
	if got := a.ctl("start", "--wait", "--host", "C", "--script", write("sh", "#!/bin/false\necho $1"), "operator"); got != "operator\n" {
		t.Errorf("with JOBINTERPRETER set, the job wrote %q", got)
	}

	input, err := os.Open(shell)
	succeed(t, err)
	defer input.Close()
	run := a.command("run", "-n", "C:BIN/sh", "-c", "cat")
	run.Stdin = input
	stdout, _, _ := runProgram(t, run)
	if first, _ := bufio.NewReader(input).ReadString('\n'); stdout != "" || first != "case $1 in\n" {
		t.Errorf("run -n passed on %q, and left %q", stdout, first)
	}
}

// The service starts sshd for each caller, as inetd would, so no other program is running.
func TestSSHOpensThroughStandingTunnelsAfterRestarts(t *testing.T) {
	t.Parallel()
	ssh, keygen, sshd := testtool.Need(t, "ssh"), testtool.Need(t, "ssh-keygen"), testtool.Need(t, "/usr/sbin/sshd")
	me, err := user.Current()
	succeed(t, err)
	if _, err := os.Stat("/run/sshd"); err != nil && os.Geteuid() == 0 {
		succeed(t, os.Mkdir("/run/sshd", 0o755)) // as root, sshd insists on it
	}
	dir, near := testnet.ShortDir(t), testnet.FreeAddress(t)
	for _, key := range []string{"host", "user"} {
		succeed(t, exec.CommandContext(t.Context(), keygen, "-q", "-t", "ed25519", "-N", "", "-f", filepath.Join(dir, key)).Run())
	}
	bin := testtool.Programs(t, map[string]string{"sshd": fmt.Sprintf(
		"exec %s -i -e -f /dev/null -h %s/host -o AuthorizedKeysFile=%[2]s/user.pub -o StrictModes=no -o PasswordAuthentication=no", sshd, dir)})
	nodes := startNetwork(t, testnet.Link{"A", "B"})
	a, b := nodes["A"], nodes["B"]
	a.extend(fmt.Sprintf(`ADD FORWARD SSH (LISTEN="tcp://%s", HOST=B, USERCODE=ANN)`, near))
	b.extend(fmt.Sprintf(`ADD PACK BIN (PATH=%q, ACCESS=EXECUTE); ADD SERVICE SSH (PROGRAM="BIN/sshd", ACCOUNT=%q, HOST=A, USERCODE=ANN)`, bin, me.Username))
	a.restart()
	b.restart()
	b.awaitReturn(a)
	stdout, stderr, status := runProgram(t, exec.CommandContext(t.Context(), ssh, "-F", "/dev/null", "-i", dir+"/user", "-o", "BatchMode=yes", "-o", "IdentitiesOnly=yes",
		"-o", "StrictHostKeyChecking=no", "-o", "UserKnownHostsFile=/dev/null", "ssh://"+me.Username+"@"+near, "echo through; exit 7"))
	if !strings.HasSuffix(stdout, "through\n") || status != 7 {
		t.Errorf("ssh gave %q, %q and the exit status %d", stdout, stderr, status)
	}
}
