package lab

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"sync"
	"syscall"

	"github.com/openbna/bna/internal/cli/console"
	"github.com/openbna/bna/internal/cli/ctl"
	"github.com/openbna/bna/internal/report"
)

// shell is the lab's console: the lab's own commands, and all of bnactl at the
// current host.
type shell struct {
	lab      *lab
	terminal *console.Console
	current  *node

	ctx          context.Context // ends with the shell
	cancel       func()
	stopWatching func()
	background   sync.WaitGroup
}

func newShell(ctx context.Context, l *lab, terminal *console.Console) *shell {
	s := &shell{lab: l, terminal: terminal, stopWatching: func() {}}
	s.ctx, s.cancel = context.WithCancel(ctx)
	s.moveTo(l.nodes[0])
	return s
}

func (s *shell) close() {
	s.cancel()
	s.background.Wait()
}

// moveTo makes a node the current one, whose reports are shown.
func (s *shell) moveTo(n *node) {
	s.stopWatching()
	s.current = n
	session, err := ctl.NewSession(n.socket(), nil, io.Discard, io.Discard)
	if err != nil {
		ctl.ShowError(os.Stderr, err)
		return
	}
	ctx, stop := context.WithCancel(s.ctx)
	s.stopWatching = stop
	s.background.Go(func() {
		defer session.Close()
		session.Watch(ctx, s.terminal.Notify)
	})
}

func (s *shell) Prompt() string { return s.current.host + "> " }

func (s *shell) Execute(ctx context.Context, line string) error {
	return s.executeAt(ctx, s.current, line)
}

func (s *shell) executeAt(ctx context.Context, n *node, line string) error {
	word, rest := cutWord(line)
	if command, ok := s.commandFor(word, rest); ok {
		return command.run(s, ctx, rest)
	}
	if !n.running() {
		return fmt.Errorf("%s is stopped; START %[1]s starts it", n.host)
	}
	if line, ok := strings.CutSuffix(line, " &"); ok {
		s.background.Go(func() { s.runInBackground(n, line) })
		return nil
	}
	var stdin io.Reader
	if s.terminal.Interactive() {
		stdin = os.Stdin
	}
	err := s.runAt(ctx, n, line, stdin, os.Stdout, os.Stderr)
	if strings.EqualFold(word, "HELP") && rest == "" {
		fmt.Println()
		printLabHelp()
	}
	return err
}

func (s *shell) runAt(ctx context.Context, n *node, line string, stdin io.Reader, stdout, stderr io.Writer) error {
	if script, ok := strings.CutPrefix(line, "!"); ok {
		return s.runScript(ctx, n, script, stdin, stdout, stderr)
	}
	session, err := ctl.NewSession(n.socket(), stdin, stdout, stderr)
	if err != nil {
		return err
	}
	defer session.Close()
	return session.Execute(ctx, line)
}

// runScript gives a line to the system's shell, where bnactl and any other client
// reach the node.
func (s *shell) runScript(ctx context.Context, n *node, script string, stdin io.Reader, stdout, stderr io.Writer) error {
	sh := exec.CommandContext(ctx, "/bin/sh", "-c", script)
	sh.Env = append(os.Environ(), "BNA_SOCKET="+n.socket(), "PATH="+s.lab.dir+string(os.PathListSeparator)+os.Getenv("PATH"))
	sh.Stdin, sh.Stdout, sh.Stderr, sh.WaitDelay = stdin, stdout, stderr, stopTimeout
	// A script that has the terminal gets Ctrl-C from there. Any other has a process
	// group of its own, so that all of it ends with the lab.
	if stdin == nil {
		sh.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
		sh.Cancel = func() error { return syscall.Kill(-sh.Process.Pid, syscall.SIGTERM) }
	}
	if err := sh.Run(); ctx.Err() == nil {
		return err
	}
	return nil
}

// runInBackground shows a command's output line by line, after its host's name.
func (s *shell) runInBackground(n *node, line string) {
	output, writer := io.Pipe()
	go func() {
		defer writer.Close()
		if err := s.runAt(s.ctx, n, line, nil, writer, writer); err != nil && s.ctx.Err() == nil {
			ctl.ShowError(writer, err)
		}
	}()
	show := s.terminal.Notify
	if !s.terminal.Interactive() {
		show = func(line string) { fmt.Println(line) }
	}
	for lines := bufio.NewReader(output); ; {
		text, _, err := lines.ReadLine()
		if errors.Is(err, io.EOF) {
			return
		}
		show("[" + n.host + "] " + report.Printable(string(text)))
	}
}

func (s *shell) Complete(ctx context.Context, line string) []string {
	var words []string
	word, rest := cutWord(line)
	if _, ok := s.commandFor(word, rest); ok && strings.Contains(line, " ") {
		for _, n := range s.lab.nodes {
			words = append(words, n.host)
		}
		return words
	}
	if !strings.Contains(line, " ") {
		for _, command := range labCommands() {
			words = append(words, command.name)
		}
	}
	session, err := ctl.NewSession(s.current.socket(), nil, io.Discard, io.Discard)
	if err != nil {
		return words
	}
	defer session.Close()
	return append(words, session.Complete(ctx, line)...)
}

func cutWord(line string) (word, rest string) {
	word = strings.TrimSpace(line)
	if end := strings.IndexAny(word, " \t"); end >= 0 {
		word, rest = word[:end], word[end:]
	}
	return strings.TrimSuffix(word, ";"), strings.TrimSpace(rest)
}
