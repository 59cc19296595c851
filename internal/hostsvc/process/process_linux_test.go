package process_test

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"os"
	"os/signal"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/openbna/bna/api/hostpb"
	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/files/fault"
	"github.com/openbna/bna/internal/hostsvc/process"
	"github.com/openbna/bna/internal/testing/testtool"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func specIn(t *testing.T, dir string) process.Spec {
	t.Helper()
	cfg := config.New("A")
	cfg.Packs["BIN"] = config.Pack{Path: dir, Access: config.Execute}
	program, err := process.Find(cfg, caller.Identity{Usercode: "ANN"}, "P")
	must(t, err)
	account, err := process.LookupAccount(testtool.Account())
	must(t, err)
	return process.Spec{Program: program, Account: account}
}

func script(t *testing.T, text string) process.Spec {
	return specIn(t, testtool.Programs(t, map[string]string{"p": text}))
}

func start(ctx context.Context, t *testing.T, spec process.Spec) (*process.Process, func() string) {
	t.Helper()
	p, err := process.Start(ctx, spec)
	must(t, err)
	t.Cleanup(p.Close)
	lines := bufio.NewScanner(p.Output)
	return p, func() string { lines.Scan(); return strings.TrimSpace(lines.Text()) }
}

func output(t *testing.T, spec process.Spec) string {
	t.Helper()
	p, _ := start(t.Context(), t, spec)
	text, err := io.ReadAll(p.Output)
	must(t, err)
	return string(text)
}

// stat returns a field of a process's row, or "" if it has gone.
func stat(pid string, position int) string {
	text, err := os.ReadFile("/proc/" + pid + "/stat")
	if err != nil {
		return ""
	}
	return strings.Fields(string(text))[position-1]
}

func TestNothingIsInherited(t *testing.T) {
	t.Setenv("DAEMON_SECRET", "x")
	signal.Ignore(syscall.SIGHUP, syscall.SIGTSTP)
	defer signal.Reset(syscall.SIGHUP, syscall.SIGTSTP)
	leaked, err := syscall.Open("/dev/zero", syscall.O_RDONLY, 0) // not closed on exec
	must(t, err)
	defer syscall.Close(leaked)
	must(t, syscall.Dup3(leaked, 77, 0))
	defer syscall.Close(77)
	if os.Geteuid() == 0 {
		groups, _ := syscall.Getgroups()
		must(t, syscall.Setgroups([]int{4242}))
		defer func() { must(t, syscall.Setgroups(groups)) }()
	}
	spec := script(t, `env; echo "uid $(id -u) groups $(id -G)"; echo fds $(ls /proc/self/fd); printf '<%s>' "$@"; exec grep '^Sig[IB]' /proc/self/status`)
	spec.Arguments = []string{"$(id); *", "", "-x\n", "\xff"}
	got := output(t, spec)
	for _, want := range []string{
		"uid " + testtool.Account(), "fds 0 1 2 3\n", "<$(id); *><><-x\n><\xff>", "SigIgn:\t0000000000000000", "SigBlk:\t0000000000000000",
	} {
		if !strings.Contains(got, want) {
			t.Errorf("no %q in\n%s", want, got)
		}
	}
	if strings.Contains(got, "DAEMON_SECRET") || strings.Contains(got, "GOMAXPROCS") || strings.Contains(got, " 4242") {
		t.Errorf("something was inherited:\n%s", got)
	}
}

func TestAccounts(t *testing.T) {
	refused := map[string]string{"no-such-account": "no Unix account", "4294967295": "no Unix account", "0": "not root"}
	if os.Geteuid() == 0 {
		delete(refused, "0")
		refused[""] = "names an ACCOUNT"
		if got, err := process.LookupAccount("54321:123"); err != nil || got.UID != 54321 || got.GID != 123 {
			t.Errorf("got %v, %v", got, err)
		}
	} else if got, err := process.LookupAccount(""); err != nil || int(got.UID) != os.Geteuid() {
		t.Errorf("the default is %v, %v", got, err)
	}
	for name, want := range refused {
		if _, err := process.LookupAccount(name); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v", name, err)
		}
	}
}

func TestAProgramThatIsSwappedForALinkIsNotRun(t *testing.T) {
	outside := testtool.Programs(t, map[string]string{"p": "echo outside"})
	for _, mode := range []os.FileMode{0o755, 0o777} {
		dir := testtool.Programs(t, map[string]string{"p": `echo inside "$0"`})
		must(t, os.Chmod(dir, mode))
		spec := specIn(t, dir)
		if got := output(t, spec); !strings.HasPrefix(got, "inside") || strings.Contains(got, "/dev/fd/") != (mode == 0o777) {
			t.Errorf("in a folder of mode %o it said %q", mode, got)
		}
		must(t, os.Remove(filepath.Join(dir, "p")))
		must(t, os.Symlink(filepath.Join(outside, "p"), filepath.Join(dir, "p")))
		if _, err := process.Start(t.Context(), spec); fault.Code(err) != fault.Denied {
			t.Errorf("in a folder of mode %o: %v", mode, err)
		}
	}
}

func TestNoDescendantIsLeft(t *testing.T) {
	const orphan = `(setsid sh -c 'trap "" TERM HUP; echo $$; exec sleep 600' &); read line`
	for _, ending := range []string{"exit", "loss"} {
		ctx, lose := context.WithCancel(t.Context())
		defer lose()
		p, next := start(ctx, t, script(t, orphan))
		pid := next()
		if stat(pid, 6) != pid {
			t.Fatalf("process %q does not lead a session", pid)
		}
		if ending == "exit" {
			must(t, p.Input.Close())
		} else {
			lose()
		}
		if result := p.Wait(); stat(pid, 3) != "" || (result.Reason != "") != (ending == "loss") {
			t.Errorf("after %s: %+v, and the orphan is %q", ending, result, stat(pid, 3))
		}
	}
}

func TestAProgramThatIgnoresTerminationIsKilled(t *testing.T) {
	t.Parallel()
	p, next := start(t.Context(), t, script(t, `trap "" TERM; echo ready; read line`))
	next()
	p.Terminate("enough")
	if got := p.Wait(); got.Signal != "SIGKILL" || got.Reason != "enough" || got.ExitStatus != -1 {
		t.Errorf("got %+v", got)
	}
}

func TestSuspendResumeAndPriority(t *testing.T) {
	t.Parallel()
	spec := script(t, `sleep 600 & echo $!; wait`)
	spec.Attributes = &hostpb.TaskAttributes{Priority: new(uint32(25))}
	p, next := start(t.Context(), t, spec)
	pid, own := next(), stat(strconv.Itoa(os.Getpid()), 19)
	if stat(pid, 19) == own && own != "19" {
		t.Errorf("it started with our nice value, %s", own)
	}
	must(t, p.Set(&hostpb.TaskAttributes{Priority: new(uint32(1))}))
	if stat(pid, 19) != "19" || p.Attributes().GetPriority() != 1 {
		t.Errorf("nice is %s, with %v", stat(pid, 19), p.Attributes())
	}
	must(t, p.Suspend())
	for stat(pid, 3) != "T" {
		time.Sleep(time.Millisecond)
	}
	must(t, p.Resume())
	if stat(pid, 3) == "T" {
		t.Error("the child is still stopped")
	}
}

func TestLimitsTerminate(t *testing.T) {
	t.Parallel()
	brief := durationpb.New(20 * time.Millisecond)
	for name, attributes := range map[string]*hostpb.TaskAttributes{
		"MAXPROCTIME": {MaxProcTime: brief}, "ELAPSEDLIMIT": {ElapsedLimit: brief}, "MEMORYLIMIT": {MemoryLimit: new(uint64(1))},
	} {
		p, _ := start(t.Context(), t, script(t, `(while :; do :; done) & wait`))
		must(t, p.Set(attributes))
		got := p.Wait()
		used := got.Accounting.GetUserTime().AsDuration() + got.Accounting.GetSystemTime().AsDuration()
		if !strings.Contains(got.Reason, name) || name == "MAXPROCTIME" && used < brief.AsDuration() || got.Accounting.GetPeakMemory() == 0 {
			t.Errorf("%s: %+v", name, got)
		}
	}
}

func TestTerminalAndDisplay(t *testing.T) {
	t.Parallel()
	spec := script(t, `stty raw; echo $TERM $(stty size); read line; stty size; echo "$BNA_DISPLAY"; echo $line > "$BNA_DISPLAY"; exec cat`)
	spec.Terminal = &hostpb.Terminal{Type: "../etc", Window: &hostpb.Window{Rows: 30}, NoEcho: true}
	var displayed []string
	spec.Display = func(text string) { displayed = append(displayed, text) }
	p, next := start(t.Context(), t, spec)
	first := next()
	must(t, p.Resize(&hostpb.Window{Rows: 50, Columns: 132}))
	fmt.Fprint(p.Input, "hello\nagain\n")
	size, pipe := next(), next()
	if last := next(); first != "dumb 30 80" || size != "50 132" || last != "again" {
		t.Errorf("got %q, %q, %q", first, size, last)
	}
	must(t, p.Break())
	if got := p.Wait(); got.Signal != "SIGINT" || fmt.Sprint(displayed) != "[hello]" {
		t.Errorf("got %+v, with %q", got, displayed)
	}
	if _, err := os.Lstat(pipe); !os.IsNotExist(err) {
		t.Errorf("%s is left: %v", pipe, err)
	}
}

func TestAProgramEndsWithItsKeeper(t *testing.T) {
	t.Parallel()
	p, next := start(t.Context(), t, script(t, `echo $PPID $BNA_DISPLAY; read line`))
	parent, pipe, _ := strings.Cut(next(), " ")
	keeper, err := strconv.Atoi(parent)
	must(t, err)
	if pipe != os.DevNull {
		defer os.Remove(pipe)
	}
	must(t, syscall.Kill(keeper, syscall.SIGKILL))
	if got := p.Wait(); got.Signal != "SIGKILL" || got.Reason != "its keeper was lost" {
		t.Errorf("got %+v", got)
	}
}

func TestANameWithNoPackSaysWhyItsFileCannotBeRun(t *testing.T) {
	plain := t.TempDir()
	must(t, os.WriteFile(filepath.Join(plain, "p"), []byte("#!/bin/sh\n"), 0o600))
	cfg := config.New("A")
	find := func(pack config.Pack, code hostpb.Code, want string) {
		t.Helper()
		cfg.Packs["BIN"] = pack
		if _, err := process.Find(cfg, caller.Identity{Usercode: "ANN"}, "P"); fault.Code(err) != code || !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	find(config.Pack{Path: plain, Access: config.Execute}, fault.Denied, "BIN/p is not an executable file")
	find(config.Pack{Path: t.TempDir(), Access: config.Execute}, fault.NotFound, "has no program P")
	// A pack that is closed to the user is not named.
	find(config.Pack{Path: plain, Access: config.ReadOnly}, fault.NotFound, "has no program P")
	// The search goes on to a pack that has the program.
	cfg.Packs["MORE"] = config.Pack{Path: testtool.Programs(t, map[string]string{"p": ":"}), Access: config.Execute}
	find(config.Pack{Path: plain, Access: config.Execute}, hostpb.Code_CODE_UNSPECIFIED, "")
}
