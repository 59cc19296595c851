package daemon_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/api/hostpb"
	"github.com/openbna/bna/client"
	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/hostsvc"
	"github.com/openbna/bna/internal/hostsvc/mix"
	"github.com/openbna/bna/internal/hostsvc/tasking"
	"github.com/openbna/bna/internal/nsm"
	"github.com/openbna/bna/internal/testing/testnet"
	"github.com/openbna/bna/internal/testing/testtool"
)

// network is A, the relay B, and C, where the test's user has every service and
// CY has a password.
type network struct {
	a, b, c *testnet.Host
	user    string // as C lists the test's user
	bin     string
}

func wantError(t *testing.T, err, kind error, text string) {
	t.Helper()
	if !errors.Is(err, kind) || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v, want %v with %q", err, kind, text)
	}
}

func newNetwork(t *testing.T) *network {
	t.Parallel()
	hosts := testnet.Line(t, 3)
	n := &network{a: hosts.Host("A"), b: hosts.Host("B"), c: hosts.Host("C")}
	n.bin = testtool.Programs(t, map[string]string{"sh": `exec sh "$@"`, "cat": "exec cat"})
	// The refusal of an unlisted user tells who the test is.
	err := n.a.Client.Command(t.Context(), "C", "BIN/cat").Run()
	wantError(t, err, client.ErrDenied, "does not list the user A/")
	_, n.user, _ = strings.Cut(strings.Split(err.Error(), ";")[0], "the user ")
	n.c.Execute(fmt.Sprintf(`ADD PACK BIN (PATH="%s", ACCESS=EXECUTE); ADD USER %s (ALLOW=(TASKS, JOBS, TERMINAL, ODT), ACCOUNT="%s")`, n.bin, n.user, testtool.Account()))
	return n
}

func (n *network) addCy() *client.LogOn {
	n.c.Execute(`ADD USER CY (PASSWORD="hunter2", ALLOW=(JOBS, TERMINAL), ACCOUNT="` + testtool.Account() + `")`)
	return &client.LogOn{Usercode: "CY", Password: "hunter2"}
}

func (n *network) shell(ctx context.Context, text string) *client.Cmd {
	return n.a.Client.Command(ctx, "C", "BIN/sh", "-c", text)
}

// idle starts a task that waits for input.
func (n *network) idle(ctx context.Context, t *testing.T) (*client.Cmd, error) {
	task := n.a.Client.Command(ctx, "C", "BIN/cat")
	input, feed := io.Pipe()
	t.Cleanup(func() { feed.Close() })
	task.Stdin = input
	return task, task.Start()
}

// awaitChanges waits until a host has had these status changes, in this order.
func awaitChanges(t *testing.T, h *testnet.Host, endings ...string) {
	t.Helper()
	testnet.Await(t, fmt.Sprintf("the reports %q", endings), func() bool {
		left := endings
		for _, r := range h.Node.Log(caller.System(), 1000) {
			if len(left) > 0 && r.GetKind() == api.ReportKind_REPORT_KIND_STATUS_CHANGE && strings.Contains(r.GetText(), left[0]) {
				left = left[1:]
			}
		}
		return len(left) == 0
	})
}

func TestStreamsStatusAndAccounting(t *testing.T) {
	n := newNetwork(t)
	input := bytes.Repeat([]byte("0123456789\x00\xff"), 100_000)
	var stdout, stderr bytes.Buffer
	task := n.shell(t.Context(), `cat; echo "$BNA_ORIGIN" >&2; echo half way > "$BNA_DISPLAY"; exit 7`)
	task.Stdin, task.Stdout, task.Stderr = bytes.NewReader(input), &stdout, &stderr
	must(t, task.Start())
	ended, err := task.Wait()
	if exit, ok := errors.AsType[*client.ExitError](err); !ok || exit.ExitCode() != 7 || ended.GetAccounting().GetElapsed().AsDuration() <= 0 {
		t.Errorf("ended as %v, %v", ended, err)
	}
	if !bytes.Equal(stdout.Bytes(), input) || stderr.String() != "A\n" {
		t.Errorf("%d bytes came back, and %q", stdout.Len(), &stderr)
	}
	awaitChanges(t, n.a, "at C, task 1 (BIN/sh) of "+n.user+" is running", "displays: half way", "failed with exit status 7")
}

func TestUnreadOutputBlocksNoOtherTask(t *testing.T) {
	n := newNetwork(t)
	unread, output := io.Pipe()
	flood := n.shell(t.Context(), "exec cat /dev/zero")
	flood.Stdout = output
	must(t, flood.Start())
	_, err := unread.Read(make([]byte, 1))
	must(t, err)
	for range 3 {
		if got, err := n.shell(t.Context(), "head -c 1000000 /dev/zero").Output(); err != nil || len(got) != 1000000 {
			t.Fatalf("%d bytes, %v", len(got), err)
		}
	}
	dialogs := slices.DeleteFunc(n.a.Execute("PORTS").GetSubports().GetSubports(), func(s *api.Subport) bool { return s.GetTitle() != "TASKPORT" })
	if len(dialogs) != 1 {
		t.Errorf("the tasking dialogs are %v", dialogs)
	}
	must(t, flood.Signal(syscall.SIGUSR1))
	go io.Copy(io.Discard, unread) //nolint:errcheck // it ends with the pipe
	defer unread.Close()
	if ended, _ := flood.Wait(); ended.GetSignal() != "SIGUSR1" {
		t.Errorf("ended as %v", ended)
	}
}

func TestControl(t *testing.T) {
	n := newNetwork(t)
	task, err := n.idle(t.Context(), t)
	must(t, err)
	for _, step := range []struct{ command, want string }{
		{"ST 1 AT C", "SUSPENDED 50"}, {"AT C OK 1", "RUNNING 50"}, {"MODIFY TASK 1 AT C PRIORITY=40", "RUNNING 40"}, {"TASKS AT C", "RUNNING 40"},
	} {
		got := n.a.Execute(step.command).GetTasks().GetTasks()
		if len(got) != 1 || fmt.Sprint(got[0].GetState(), " ", got[0].GetAttributes().GetPriority()) != "TASK_STATE_"+step.want {
			t.Errorf("%s gave %v", step.command, got)
		}
	}
	wantError(t, task.Set(&hostpb.TaskAttributes{Priority: new(uint32(51))}), client.ErrInvalid, "from 1 to 50")
	must(t, task.Suspend())
	if got, err := task.Status(); got.GetState() != hostpb.TaskState_TASK_STATE_SUSPENDED {
		t.Errorf("got %v, %v", got, err)
	}

	// The same usercode at another host is someone else.
	stranger := "B" + n.user[1:]
	n.c.Execute("ADD USER " + stranger + " ALLOW=(TASKS, ODT)")
	for _, command := range []string{"DS 1 AT C", "AT C DS 1", "AT C OK 1", "AT C MODIFY TASK 1 PRIORITY=1"} {
		_, err := n.b.Client.Execute(t.Context(), command)
		wantError(t, err, client.ErrDenied, "only its owner")
	}
	if got := n.b.Execute("TASKS AT C").GetTasks().GetTasks(); len(got) != 0 {
		t.Errorf("a stranger's own tasks are %v", got)
	}
	_, err = n.b.Client.Execute(t.Context(), "AT C DS 1 AT A")
	wantError(t, err, client.ErrDenied, "chaining")
	n.c.Execute("AUTHORIZE " + stranger + " ALL")
	n.b.Execute("AT C DS 1")
	if ended, _ := task.Wait(); ended.GetState() != hostpb.TaskState_TASK_STATE_TERMINATED || !strings.Contains(ended.GetReason(), stranger) {
		t.Errorf("ended as %v", ended)
	}
	awaitChanges(t, n.a, "is running", "is suspended", "is running", "is suspended", "was terminated")
}

func TestTaskRefusals(t *testing.T) {
	n := newNetwork(t)
	outside := testtool.Programs(t, map[string]string{"x": "echo escaped"})
	must(t, os.Symlink(filepath.Join(outside, "x"), filepath.Join(n.bin, "link")))
	must(t, os.Symlink(outside, filepath.Join(n.bin, "folder")))
	n.c.Execute(`ADD PACK DATA (PATH="` + outside + `", ACCESS=READWRITE)`)
	for program, want := range map[string]string{
		"BIN/../" + filepath.Base(outside) + "/x": "cannot contain ..",
		"BIN/link": "leads out of the pack", "BIN/folder/x": "leads out of the pack", "DATA/x": "only from an EXECUTE pack",
	} {
		wantError(t, n.a.Client.Command(t.Context(), "C", program).Run(), client.ErrDenied, want)
		_, err := n.a.Client.ConnectTerminal(t.Context(), "C", program, nil, client.TerminalOptions{})
		wantError(t, err, client.ErrDenied, want)
	}
	wantError(t, n.a.Client.Command(t.Context(), "C", "x").Run(), fs.ErrNotExist, "no program x")
	wantError(t, n.a.Client.Command(t.Context(), "C", "/bin/sh").Run(), client.ErrInvalid, "not a title")
	wantError(t, n.a.Client.Command(t.Context(), "C", "BIN/cat", strings.Repeat("x", 1<<16)).Run(), client.ErrInvalid, "over the limit")

	everyService := func(logOn *client.LogOn, want string) {
		t.Helper()
		_, err := n.a.Client.StartJobs(t.Context(), "deck", []byte(":"), "C", logOn)
		wantError(t, err, client.ErrDenied, want)
		_, err = n.a.Client.ConnectTerminal(t.Context(), "C", "BIN/cat", nil, client.TerminalOptions{LogOn: logOn})
		wantError(t, err, client.ErrDenied, want)
		if logOn == nil {
			wantError(t, n.shell(t.Context(), ":").Run(), client.ErrDenied, want)
		}
	}
	everyService(&client.LogOn{Usercode: "BADBAD", Password: "x"}, "BADBAD")
	if os.Geteuid() == 0 {
		n.c.Execute("MODIFY USER " + n.user + ` ACCOUNT=""`)
		everyService(nil, "names an ACCOUNT")
	} else {
		n.c.Execute("MODIFY USER " + n.user + ` ACCOUNT="0"`)
		everyService(nil, "not root")
	}
	n.c.Execute("MODIFY USER " + n.user + " ALLOW=FILES")
	everyService(nil, "does not allow")
	n.c.Execute("DELETE USER " + n.user)
	everyService(nil, "does not list")
	if got := nsm.Part[*mix.Table](n.c.Node).Counts(); got.Tasks.Started+got.Jobs.Started+got.Terminals.Started != 0 {
		t.Errorf("something ran: %+v", got)
	}
}

func TestADialogDoesNotOutlastItsUsersRights(t *testing.T) {
	n := newNetwork(t)
	initiate := &hostpb.TaskRequest{Kind: &hostpb.TaskRequest_Initiate{Initiate: &hostpb.Initiate{Program: "BIN/cat"}}}
	requests := map[*hostsvc.Conversation]proto.Message{}
	for protocol, request := range map[hostsvc.Protocol]proto.Message{
		hostsvc.RemoteTasking: initiate, hostsvc.StationTransfer: initiate,
		hostsvc.JobTransfer: &hostpb.JobRequest{Kind: &hostpb.JobRequest_List{List: true}},
		hostsvc.ODT:         &hostpb.OperatorInput{Command: "WT"},
	} {
		c, err := nsm.Part[*hostsvc.Manager](n.a.Node).Open(t.Context(), protocol, "C", caller.Identity{Usercode: n.user[2:]}, nil)
		must(t, err)
		requests[c] = request
	}
	n.c.Execute("DELETE USER " + n.user)
	for c, request := range requests {
		must(t, c.Send(request))
		_, err := c.ReceiveBytes()
		wantError(t, err, fs.ErrPermission, "does not list")
	}
}

func TestLimitOnTasks(t *testing.T) {
	n := newNetwork(t)
	for _, test := range []struct {
		limits tasking.Limits
		want   string
	}{{tasking.Limits{Tasks: 1, PerUser: 9}, "host C is at its limit of 1 tasks"}, {tasking.Limits{Tasks: 9, PerUser: 1}, "1 tasks for one user"}} {
		m := nsm.Part[*hostsvc.Manager](n.c.Node)
		tasking.Serve(m, newMix(t, m), test.limits)
		task, err := n.idle(t.Context(), t)
		must(t, err)
		wantError(t, n.shell(t.Context(), ":").Run(), client.ErrLimit, test.want)
		must(t, task.Terminate())
		_, _ = task.Wait()
		must(t, n.shell(t.Context(), ":").Run())
	}
}

func TestATaskEndsWithItsParentOrTheConnection(t *testing.T) {
	n := newNetwork(t)
	n.c.Execute("HOSTUNREACHABLETIMEOUT = 100ms")
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	for _, lose := range []func(){cancel, n.b.Stop} {
		_, err := n.idle(ctx, t)
		must(t, err)
		lose()
		testnet.Await(t, "the task to end", func() bool { return len(nsm.Part[*mix.Table](n.c.Node).Tasks()) == 0 })
		ctx = t.Context()
	}
	n.b.Start()
	awaitChanges(t, n.a, "task 1 (BIN/cat) of "+n.user+" was terminated", "task 2 (BIN/cat) of "+n.user+" was terminated")
}

func TestDeckWithALogOn(t *testing.T) {
	n := newNetwork(t)
	cy := n.addCy()
	const deck = "?AT C BEGIN JOB ONE\n?USER = CY/hunter2\necho $BNA_USERCODE\ncat\necho more >&2\n?END JOB\n" +
		"?AT C BEGIN JOB TWO\n?PRIORITY = 99\n?END JOB\n"
	jobs, err := n.a.Client.StartJobs(t.Context(), "deck", []byte(deck), "", nil)
	wantError(t, err, client.ErrInvalid, "line 8: PRIORITY is from 1 to 50")
	if len(jobs) != 1 {
		t.Fatalf("accepted %v", jobs)
	}
	var output strings.Builder
	_, err = n.b.Client.Spool("C", cy).Wait(t.Context(), 1, &output)
	if err != nil || output.String() != "CY\nmore\n" {
		t.Errorf("wrote %q, %v", &output, err)
	}
	_, err = n.a.Client.Spool("C", nil).Output(t.Context(), 1, io.Discard)
	wantError(t, err, client.ErrDenied, "only its owner")
	awaitChanges(t, n.a, "job 1 (ONE) of CY is running", "job 1 (ONE) of CY completed")
	seen := fmt.Sprint(n.c.Execute("JOBS"), n.c.Node.Log(caller.System(), 1000), n.a.Node.Log(caller.System(), 1000))
	files, _ := filepath.Glob(filepath.Join(n.c.StateDir, "spool", "*"))
	for _, file := range files {
		text, _ := os.ReadFile(file)
		seen += string(text)
	}
	if len(files) == 0 || strings.Contains(seen, "hunter2") {
		t.Errorf("in %v or the logs: %s", files, seen)
	}
	must(t, jobs[0].Spool.Remove(t.Context(), 1))
	if left, err := jobs[0].Spool.Jobs(t.Context()); len(left) != 0 || err != nil {
		t.Errorf("left %v, %v", left, err)
	}
}

func TestAnOperatorRemovesADepartedUsersJobs(t *testing.T) {
	n := newNetwork(t)
	n.c.Execute("JOBMIXLIMIT = 1")
	for _, text := range []string{"echo one", "echo two", "sleep 600", "echo waiting"} {
		_, err := n.a.Client.StartJobs(t.Context(), "deck", []byte(text), "C", nil)
		must(t, err)
	}
	_, err := n.a.Client.Spool("C", nil).Wait(t.Context(), 2, io.Discard)
	must(t, err)
	stranger := "B" + n.user[1:]
	n.c.Execute("DELETE USER " + n.user + "; ADD USER " + stranger + " ALLOW=(JOBS, ODT)")
	for _, command := range []string{"AT C DELETE JOB 1", "AT C DELETE JOB OF " + n.user} {
		_, err := n.b.Client.Execute(t.Context(), command)
		wantError(t, err, client.ErrDenied, "needs the class OPERATION")
	}

	n.c.Execute("AUTHORIZE " + stranger + " OPERATION")
	_, err = n.b.Client.Spool("C", nil).Output(t.Context(), 1, io.Discard)
	wantError(t, err, client.ErrDenied, "only its owner may fetch")
	must(t, n.b.Client.Spool("C", nil).Remove(t.Context(), 1))
	if got := n.c.Execute("DELETE JOB OF " + n.user).GetDone().GetMessage(); got != "Jobs removed: 3." {
		t.Errorf("got %q", got)
	}
	if left, _ := filepath.Glob(filepath.Join(n.c.StateDir, "spool", "*.*")); len(left) != 0 {
		t.Errorf("left %v", left)
	}
	if log := fmt.Sprint(n.c.Node.Log(caller.System(), 1000)); !strings.Contains(log, stranger+" removed job 1 of "+n.user) {
		t.Errorf("the removal is not in the log: %s", log)
	}
	if _, err := n.c.Client.Execute(t.Context(), "DELETE JOB 2"); err == nil || !strings.Contains(err.Error(), "has no job 2") {
		t.Errorf("a second removal gave %v", err)
	}
}
