// Package process runs programs for other people. A program gets its account's
// groups, a clean environment and three streams, and nothing of the daemon's.
// Neither it nor its descendants outlive their context or the daemon: package
// keeper sees to that.
package process

import (
	"cmp"
	"context"
	"encoding/gob"
	"errors"
	"io"
	"net"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/openbna/bna/api/hostpb"
	"github.com/openbna/bna/internal/files/fault"
	"github.com/openbna/bna/internal/hostsvc/keeper"
)

// keeperTimeout is how long a keeper may take to answer or to finish. A program
// that shares its account can stop it.
const keeperTimeout = 30 * time.Second

// Spec says what to run.
type Spec struct {
	Program   Program
	Arguments []string
	Account   Account
	// Environment is added to PATH, LANG, HOME, USER, LOGNAME and BNA_DISPLAY.
	Environment []string
	// Terminal asks for a pseudo-terminal in place of pipes.
	Terminal *hostpb.Terminal
	// Prepare, if set, is given both ends of the pseudo-terminal before the
	// program starts. They stay open until Close.
	Prepare func(master, slave *os.File) error
	// MergeErrors sends standard error to Output.
	MergeErrors bool
	Attributes  *hostpb.TaskAttributes
	// Display, if set, takes each line that is written to $BNA_DISPLAY. It must
	// not block.
	Display func(text string)
}

// Result is how a program ended.
type Result struct {
	// ExitStatus is -1 if Signal, a name such as SIGINT, ended it.
	ExitStatus int
	Signal     string
	// Reason is set if it was terminated.
	Reason     string
	Accounting *hostpb.Accounting
}

// Process is a running program with its descendants.
type Process struct {
	// Input's Close is the end of file. Errors is nil if it is part of Output.
	Input          io.WriteCloser
	Output, Errors io.Reader

	title    string
	files    []*os.File // our ends of the streams
	terminal *os.File
	input    *input
	keeper   *exec.Cmd
	socket   net.Conn
	answers  chan keeper.Event // closed after done
	done     chan struct{}
	result   Result // set before done is closed

	asking   sync.Mutex
	requests *gob.Encoder

	setting sync.Mutex
	limits  keeper.Limits
}

// Start runs a program until it ends or ctx does. The caller must Close it.
func Start(ctx context.Context, spec Spec) (*Process, error) {
	p := &Process{title: spec.Program.Title, answers: make(chan keeper.Event, 1), done: make(chan struct{})}
	if err := p.start(spec); err != nil {
		closeAll(p.files)
		return nil, err
	}
	go func() {
		select {
		case <-ctx.Done():
			p.Terminate("its parent or the connection was lost")
		case <-p.done:
		}
	}()
	return p, nil
}

func (p *Process) start(spec Spec) (err error) {
	if spec.Account.Name == "" {
		return fault.New(fault.Denied, "%s has no account to run as", p.title)
	}
	if slices.ContainsFunc(spec.Arguments, func(text string) bool { return strings.ContainsRune(text, 0) }) {
		return fault.New(fault.Invalid, "an argument cannot hold a NUL")
	}
	if p.limits, err = withAttributes(keeper.Limits{Priority: keeper.MaxPriority}, spec.Attributes); err != nil {
		return err
	}
	order := keeper.Order{
		Environment: append(spec.Account.environment(), spec.Environment...),
		Credential:  spec.Account.credential(), Terminal: spec.Terminal != nil, Limits: p.limits,
	}
	if order.Terminal {
		order.Environment = append(order.Environment, "TERM="+terminalType(spec.Terminal))
	}
	file, err := spec.Program.locate(&order, spec.Account)
	if err != nil {
		return err
	} else if file != nil && file != spec.Program.script {
		defer file.Close()
	}
	order.Arguments = append(order.Arguments, spec.Arguments...)

	streams, err := p.openStreams(spec)
	if err == nil {
		err = p.startKeeper(cmp.Or(file, streams[0]), streams)
	}
	closeAll(streams)
	if err != nil {
		return fault.Of("cannot start "+p.title, err)
	}
	events := gob.NewDecoder(p.socket)
	var started keeper.Event
	_ = p.socket.SetDeadline(time.Now().Add(keeperTimeout))
	if err = p.requests.Encode(order); err == nil {
		err = events.Decode(&started)
	}
	_ = p.socket.SetDeadline(time.Time{})
	if err != nil || started.Errno != 0 {
		p.dismissKeeper()
		return explainStart(spec, started.Errno)
	}
	go p.listen(events, started.PID, spec.Display)
	return nil
}

func explainStart(spec Spec, errno syscall.Errno) error {
	switch title := spec.Program.Title; {
	case errno == 0:
		return fault.New(fault.Failed, "cannot start %s: its keeper failed", title)
	case errno == syscall.EACCES:
		return fault.New(fault.Denied, "the Unix account %s may not run %s, or may not enter its folder", spec.Account.Name, title)
	case errno == syscall.ENOEXEC:
		return fault.New(fault.Failed, "%s is not a program for this machine; a script needs a first line such as #!/bin/sh", title)
	case errno == syscall.ENOENT && spec.Program.script == nil:
		return fault.New(fault.Failed, "the interpreter that %s names is missing; a script saved with CRLF line ends has this effect too", title)
	default:
		return fault.Of("cannot start "+title, errno)
	}
}

func (p *Process) startKeeper(file *os.File, streams []*os.File) error {
	path, err := keeper.Executable()
	if err != nil {
		return err
	}
	syscall.ForkLock.RLock()
	pair, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM, 0)
	if err == nil {
		syscall.CloseOnExec(pair[0])
		syscall.CloseOnExec(pair[1])
	}
	syscall.ForkLock.RUnlock()
	if err != nil {
		return err
	}
	ours, theirs := os.NewFile(uintptr(pair[0]), "keeper"), os.NewFile(uintptr(pair[1]), "daemon")
	defer closeAll([]*os.File{ours, theirs})
	if p.socket, err = net.FileConn(ours); err != nil {
		return err
	}
	p.requests = gob.NewEncoder(p.socket)
	// The title is only for ps. As a flag, it stops a test program that lacks
	// keepertest.Main, which would otherwise run its tests again.
	p.keeper = &exec.Cmd{
		Path: path, Args: []string{keeper.Name, "--for=" + p.title}, Env: []string{"GOMAXPROCS=1"}, Dir: "/",
		ExtraFiles: append([]*os.File{theirs, file}, streams...),
		// In its own session it survives a signal to the daemon's whole group.
		SysProcAttr: &syscall.SysProcAttr{Setsid: true},
	}
	if err = p.keeper.Start(); err != nil {
		p.socket.Close()
	}
	return err
}

func (p *Process) dismissKeeper() {
	p.socket.Close()
	_ = p.keeper.Process.Kill()
	_ = p.keeper.Wait() // it has said all that it will
}

func (p *Process) listen(events *gob.Decoder, pid int, display func(string)) {
	var event keeper.Event
	for !event.Ended {
		event = keeper.Event{}
		switch err := events.Decode(&event); {
		case err != nil:
			_ = syscall.Kill(-pid, syscall.SIGKILL)
			event = keeper.Event{Ended: true, Status: syscall.WaitStatus(syscall.SIGKILL), Reason: "its keeper was lost"}
		case event.Display != "" && display != nil:
			display(strings.ToValidUTF8(event.Display, "\uFFFD"))
		case event.Display == "" && !event.Ended:
			p.answers <- event
		}
	}
	p.dismissKeeper()
	p.result = Result{ExitStatus: event.Status.ExitStatus(), Reason: event.Reason, Accounting: accounting(event.Usage)}
	if event.Status.Signaled() {
		p.result.Signal = cmp.Or(unix.SignalName(event.Status.Signal()), event.Status.Signal().String())
	}
	for _, file := range p.files {
		_ = file.SetDeadline(time.Unix(1, 0)) // Input may be closed
	}
	close(p.done)
	close(p.answers)
}

// errEnded is the answer of a program that is no longer running.
var errEnded = fault.New(fault.NotFound, "the task has ended")

func (p *Process) ask(request keeper.Request) (keeper.Usage, error) {
	p.asking.Lock()
	defer p.asking.Unlock()
	giveUp := time.AfterFunc(keeperTimeout, func() { p.socket.Close() })
	defer giveUp.Stop()
	_ = p.requests.Encode(request) // listen notices a keeper that has gone
	// The answer to a signal that ended the program is still there after the close.
	switch answer, answered := <-p.answers; {
	case !answered:
		return keeper.Usage{}, errEnded
	case answer.Errno != 0:
		return answer.Usage, answer.Errno
	default:
		return answer.Usage, nil
	}
}

func (p *Process) tell(request keeper.Request) error {
	_, err := p.ask(request)
	return fault.Of(p.title, err)
}

// Signal signals the program's process group, as a terminal's keys do.
func (p *Process) Signal(signal syscall.Signal) error {
	return p.tell(keeper.Request{Action: keeper.Signal, Signal: signal})
}

// Suspend stops the program and its descendants.
func (p *Process) Suspend() error { return p.tell(keeper.Request{Action: keeper.Suspend}) }

// Resume lets them go on.
func (p *Process) Resume() error { return p.tell(keeper.Request{Action: keeper.Resume}) }

// Terminate asks them to end, and kills those that remain after keeper.Grace.
func (p *Process) Terminate(reason string) {
	if p.tell(keeper.Request{Action: keeper.Terminate, Reason: reason}) == nil {
		_ = p.socket.SetReadDeadline(time.Now().Add(keeperTimeout))
	}
}

// Set changes the attributes that are present.
func (p *Process) Set(attributes *hostpb.TaskAttributes) error {
	p.setting.Lock()
	defer p.setting.Unlock()
	limits, err := withAttributes(p.limits, attributes)
	if err != nil {
		return err
	}
	if _, err = p.ask(keeper.Request{Action: keeper.SetLimits, Limits: limits}); errors.Is(err, os.ErrPermission) {
		return fault.New(fault.Denied, "the system does not let the daemon raise a priority once it is lowered")
	} else if err == nil {
		p.limits = limits
	}
	return fault.Of(p.title, err)
}

// Attributes returns those in effect.
func (p *Process) Attributes() *hostpb.TaskAttributes {
	p.setting.Lock()
	defer p.setting.Unlock()
	return &hostpb.TaskAttributes{
		Priority: new(uint32(p.limits.Priority)), MemoryLimit: new(p.limits.Memory),
		MaxProcTime: durationpb.New(p.limits.Processor), ElapsedLimit: durationpb.New(p.limits.Elapsed),
	}
}

// Accounting returns what has been used so far.
func (p *Process) Accounting() *hostpb.Accounting {
	usage, err := p.ask(keeper.Request{Action: keeper.Measure})
	if err != nil {
		return p.Wait().Accounting
	}
	return accounting(usage)
}

// Wait returns when the program and its descendants have ended. What they wrote
// can still be read.
func (p *Process) Wait() Result {
	<-p.done
	return p.result
}

// Close terminates the program if it is running, waits, and frees the streams.
func (p *Process) Close() {
	p.Terminate("its parent or the connection was lost")
	<-p.done
	closeAll(p.files)
}

func closeAll(files []*os.File) {
	for _, file := range files {
		file.Close()
	}
}
