package jobs

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/openbna/bna/api/hostpb"
	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/files/fault"
	"github.com/openbna/bna/internal/hostsvc"
	"github.com/openbna/bna/internal/hostsvc/mix"
	"github.com/openbna/bna/internal/hostsvc/status"
	"github.com/openbna/bna/internal/hostsvc/tasking"
	"github.com/openbna/bna/internal/hostsvc/terminal"
	"github.com/openbna/bna/internal/language/deck"
	"github.com/openbna/bna/internal/port"
	"github.com/openbna/bna/internal/report"
	"github.com/openbna/bna/internal/testing/testtool"
)

// host has the users ANN and BOB, who reach its services through local ports.
type host struct {
	*Spool
	t *testing.T
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newHost(t *testing.T, folder string, limits Limits, interpreter string) host {
	cfg := config.New("A")
	cfg.JobMixLimit, cfg.JobInterpreter = 1, interpreter
	for _, usercode := range []string{"ANN", "BOB"} {
		cfg.Users[config.Agent{Usercode: usercode}] = config.User{
			Allow: []config.Service{config.ServiceJobs, config.ServiceTasks, config.ServiceTerminal}, Account: testtool.Account(),
		}
	}
	ports := port.New(port.Options{Config: cfg, Report: report.Discard, Seed: 1})
	m, err := hostsvc.New(ports, cfg, report.Discard)
	must(t, err)
	reporter := status.New(m, report.Discard)
	s, err := Open(Options{Folder: folder, Limits: limits, Manager: m, Mix: mix.New(m, reporter), Status: reporter, Report: report.Discard})
	must(t, err)
	t.Cleanup(func() { reporter.Close(); s.Close(); m.Close(); ports.Close() })
	return host{s, t}
}

func (h host) ask(usercode string, requests ...*hostpb.JobRequest) (job *hostpb.Task, output string, err error) {
	c, err := h.options.Manager.Open(h.t.Context(), hostsvc.JobTransfer, "", caller.Identity{Usercode: usercode}, nil)
	must(h.t, err)
	defer c.Close()
	for _, request := range requests {
		must(h.t, c.Send(request))
	}
	must(h.t, c.CloseSend())
	for {
		var response hostpb.JobResponse
		if err := c.Receive(&response); errors.Is(err, io.EOF) {
			return job, output, nil
		} else if err != nil {
			return nil, "", err
		}
		job, output = response.GetJob(), output+string(response.GetOutput())
	}
}

func images(text string) []*hostpb.JobRequest {
	return []*hostpb.JobRequest{
		{Kind: &hostpb.JobRequest_Record{Record: &hostpb.JobRecord{Text: []byte(text)}}}, {Kind: &hostpb.JobRequest_Submit{Submit: "J"}},
	}
}

func (h host) start(usercode, text string) uint32 {
	h.t.Helper()
	job, _, err := h.ask(usercode, images(text)...)
	must(h.t, err)
	return job.GetNumber()
}

func (h host) follow(usercode string, number uint32) (*hostpb.Task, string) {
	h.t.Helper()
	job, output, err := h.ask(usercode, &hostpb.JobRequest{Kind: &hostpb.JobRequest_Follow{Follow: number}})
	must(h.t, err)
	return job, output
}

func (h host) refuses(code hostpb.Code, want, usercode string, requests ...*hostpb.JobRequest) {
	h.t.Helper()
	if _, _, err := h.ask(usercode, requests...); fault.Code(err) != code || !strings.Contains(err.Error(), want) {
		h.t.Errorf("got %v, want %q", err, want)
	}
}

func removal(number uint32) *hostpb.JobRequest {
	return &hostpb.JobRequest{Kind: &hostpb.JobRequest_Remove{Remove: number}}
}

func TestLimitsAndOwners(t *testing.T) {
	h := newHost(t, t.TempDir(), Limits{Jobs: 3, JobsPerUser: 2, Space: 3 << 10, SpacePerUser: 2 << 10, Output: 1500}, "")
	first := h.start("ANN", "printf %2000s; exit 3")
	if job, output := h.follow("ANN", first); len(output) != 1500 || job.GetOutputDropped() != 500 || job.GetExitStatus() != 3 {
		t.Errorf("%d bytes of %v", len(output), job)
	}
	h.refuses(fault.Limit, "2 KiB of spool space for one user", "ANN", images(strings.Repeat("#", 600))...)
	h.refuses(fault.Limit, "its limit of 3 KiB of spool space", "BOB", images(strings.Repeat("#", 2000))...)
	running := h.start("ANN", "sleep 600")
	h.refuses(fault.Limit, "2 jobs for one user", "ANN", images(":")...)
	waiting := h.start("BOB", ":")
	h.refuses(fault.Limit, "its limit of 3 jobs", "BOB", images(":")...)
	h.refuses(fault.Denied, "only its owner", "BOB", removal(first))
	h.refuses(fault.Denied, "only its owner", "BOB", &hostpb.JobRequest{Kind: &hostpb.JobRequest_Fetch{Fetch: first}})
	if _, err := h.Cancel(t.Context(), mix.Actor{Agent: config.Agent{Usercode: "BOB"}}, running); fault.Code(err) != fault.Denied {
		t.Errorf("BOB cancelled ANN's job: %v", err)
	}
	for _, job := range []struct {
		usercode string
		number   uint32
	}{{"BOB", waiting}, {"ANN", running}, {"ANN", first}} {
		removed, _, err := h.ask(job.usercode, removal(job.number))
		if err != nil || (removed.GetState() == hostpb.TaskState_TASK_STATE_TERMINATED) == (job.number == first) {
			t.Errorf("removed %v, %v", removed, err)
		}
	}
	if left, _ := os.ReadDir(h.options.Folder); len(left) != 1 || h.Counts().Bytes != 0 {
		t.Errorf("left %v, %+v", left, h.Counts())
	}
	if next := newHost(t, h.options.Folder, DefaultLimits(), "").start("ANN", ":"); next <= waiting {
		t.Errorf("number %d was used again", next)
	}
}

func TestAJobCannotChangeWhatItsDeckCost(t *testing.T) {
	h := newHost(t, t.TempDir(), DefaultLimits(), "")
	job, output := h.follow("ANN", h.start("ANN", `printf %5000s >> "$0" && echo grown; exit`))
	if got := h.Counts().Bytes; output != "grown\n" || got != int64(len(output)) {
		t.Errorf("the spool counts %d bytes after %v wrote %q", got, job, output)
	}
}

func TestTheReceiverBoundsAJob(t *testing.T) {
	var a arrival
	must(t, a.take(&hostpb.JobRecord{Text: make([]byte, deck.MaxJob)}))
	if err := a.take(&hostpb.JobRecord{Text: []byte("x")}); fault.Code(err) != fault.Limit {
		t.Errorf("got %v", err)
	}
}

func TestRecovery(t *testing.T) {
	folder := t.TempDir()
	s := newStore(folder)
	for number, state := range map[uint32]hostpb.TaskState{1: hostpb.TaskState_TASK_STATE_RUNNING, 2: hostpb.TaskState_TASK_STATE_WAITING} {
		must(t, s.Write(number, deckSuffix, []byte("ran")))
		must(t, saveRecord(s, &hostpb.Task{Number: number, Kind: hostpb.TaskKind_TASK_KIND_JOB, State: state, Usercode: "ANN", Origin: "A"},
			record{Account: testtool.Account(), Interpreter: "/bin/cat"}))
	}
	for name, text := range map[string]string{
		"1.out": "before", "3.deck": "never acknowledged", "2.job.new": "{", "9.job": `{"version":2}`,
		"8.job": `{"version":1,"job":{"number":8,"state":"TASK_STATE_HELD"}}`,
	} {
		must(t, os.WriteFile(filepath.Join(folder, name), []byte(text), 0o600))
	}
	h := newHost(t, folder, DefaultLimits(), "/no/such/shell")
	if got := h.Counts(); got.Waiting != 1 || got.Interrupted != 1 || got.Kept != 2 || s.Size(3, deckSuffix) != 0 || s.Size(9, recordSuffix) == 0 {
		t.Errorf("before the release: %+v", got)
	}
	h.Release()
	if job, output := h.follow("ANN", 1); job.GetState() != hostpb.TaskState_TASK_STATE_INTERRUPTED || output != "before" {
		t.Errorf("%v wrote %q", job, output)
	}
	if job, output := h.follow("ANN", 2); job.GetState() != hostpb.TaskState_TASK_STATE_COMPLETED || output != "ran" {
		t.Errorf("%v wrote %q", job, output)
	}
	if job, _ := h.follow("ANN", h.start("ANN", ":")); job.GetNumber() != 10 || !strings.Contains(job.GetReason(), "interpreter /no/such/shell") {
		t.Errorf("got %v", job)
	}
}

func TestAJobThatCannotBeSpooledIsNotAcknowledged(t *testing.T) {
	h := newHost(t, filepath.Join(t.TempDir(), "spool"), DefaultLimits(), "")
	must(t, os.Remove(h.options.Folder))
	h.refuses(fault.NotFound, "the job spool of host A", "ANN", images(":")...)
	if got := h.Counts(); got != (Counts{}) {
		t.Errorf("counted %+v", got)
	}
}

func TestAJobWaitsWhileItsRecordCannotBeWritten(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		folder := t.TempDir()
		s := newStore(folder)
		must(t, s.Write(1, deckSuffix, []byte("kept")))
		// With no such account the job starts no process, which virtual time could not wait for.
		must(t, saveRecord(s, &hostpb.Task{Number: 1, Kind: hostpb.TaskKind_TASK_KIND_JOB, State: hostpb.TaskState_TASK_STATE_WAITING, Usercode: "ANN", Origin: "A"},
			record{Account: "no-such-account"}))
		h := newHost(t, folder, DefaultLimits(), "")
		obstacle := s.Path(1, recordSuffix+".new")
		must(t, os.Mkdir(obstacle, 0o700))
		h.Release()
		time.Sleep(3*RetryInterval + time.Second)
		if h.Counts().Waiting != 1 || s.Size(1, deckSuffix) == 0 {
			t.Fatalf("the job was given up: %v", h.List(nil))
		}
		must(t, os.Remove(obstacle))
		time.Sleep(RetryInterval)
		if job := h.List(nil)[0]; !strings.Contains(job.GetReason(), "no Unix account") {
			t.Errorf("the job was not tried again: %v", job)
		}
	})
}

func FuzzRecord(f *testing.F) {
	f.Add([]byte(`{"version":1,"job":{"number":1,"state":"TASK_STATE_WAITING"},"account":"x"}`))
	f.Add([]byte(`{"version":2,"job":{"number":1,"state":"TASK_STATE_WAITING"},"option":"-e"}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		if task, r, err := decodeRecord(1, data); err == nil && (task.GetNumber() != 1 || r.Version != spoolVersion && r.Version != scriptVersion) {
			t.Errorf("took %v, %+v", task, r)
		}
	})
}

// FuzzRequests sends two messages to each of the protocols that users speak. The
// host has nothing that it could run.
func FuzzRequests(f *testing.F) {
	for protocol, pair := range [][2]proto.Message{
		{images("x")[0], images("x")[1]},
		{&hostpb.TaskRequest{Kind: &hostpb.TaskRequest_Initiate{Initiate: &hostpb.Initiate{Program: "BIN/x"}}}, removal(1)},
		{&hostpb.TaskRequest{Kind: &hostpb.TaskRequest_Attach{Attach: "T"}}, removal(1)},
	} {
		first, _ := proto.Marshal(pair[0])
		second, _ := proto.Marshal(pair[1])
		f.Add(uint8(protocol), first, second)
	}
	f.Fuzz(func(t *testing.T, protocol uint8, first, second []byte) {
		h := newHost(t, t.TempDir(), DefaultLimits(), "/no/such/shell")
		m := h.options.Manager
		tasking.Serve(m, h.options.Mix, tasking.Limits{Tasks: 1, PerUser: 1})
		terminal.Serve(m, h.options.Mix, report.Discard)
		p := []hostsvc.Protocol{hostsvc.JobTransfer, hostsvc.RemoteTasking, hostsvc.StationTransfer}[protocol%3]
		c, err := m.Open(t.Context(), p, "", caller.Identity{Usercode: "ANN"}, nil)
		must(t, err)
		defer c.Abort()
		_, _, _ = c.SendBytes(first), c.SendBytes(second), c.CloseSend()
		for err == nil {
			_, err = c.ReceiveBytes()
		}
		if fault.Code(err) == fault.Unreachable || m.Counts()[p].Active != 0 {
			t.Errorf("the conversation ended with %v, and left %+v", err, m.Counts()[p])
		}
	})
}
