// Package console is the interactive prompt of bnactl and the lab: line editing,
// history, completion, and reports that do not disturb what is being typed.
package console

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"slices"
	"strings"

	"golang.org/x/term"
)

// maxLine bounds a line that is read from a pipe or a file.
const maxLine = 1 << 20

// Shell is what a console talks to.
type Shell interface {
	Prompt() string
	// Execute runs a line and prints its result. The terminal is in its normal
	// mode meanwhile, and Ctrl-C cancels ctx.
	Execute(ctx context.Context, line string) error
	// Complete returns the words that could stand last in an unfinished line.
	Complete(ctx context.Context, line string) []string
}

// Console reads lines for a Shell.
type Console struct {
	in     io.Reader
	out    io.Writer
	editor *editor // nil unless both streams are a terminal
}

// New returns a console on the given streams.
func New(in io.Reader, out io.Writer) *Console {
	c := &Console{in: in, out: out}
	inFile, inOK := in.(*os.File)
	outFile, outOK := out.(*os.File)
	if inOK && outOK && term.IsTerminal(int(inFile.Fd())) && term.IsTerminal(int(outFile.Fd())) {
		c.editor = newEditor(inFile, outFile)
	}
	return c
}

// Interactive reports whether a person is typing.
func (c *Console) Interactive() bool { return c.editor != nil }

// Notify shows a line above the prompt, or after the command that is running.
// It is safe to call from any goroutine, and does nothing unless interactive.
func (c *Console) Notify(line string) {
	if c.editor != nil {
		c.editor.notify(line)
	}
}

// Run executes lines until QUIT, the end of input or the end of ctx. Input that
// is not a terminal is a script: it stops at the first error, and returns it.
// At a terminal, errors go to show.
func (c *Console) Run(ctx context.Context, shell Shell, show func(error)) error {
	if c.editor == nil {
		return c.runScript(ctx, shell)
	}
	for {
		line, err := c.editor.readLine(ctx, shell)
		if errors.Is(err, io.EOF) || ctx.Err() != nil || isQuit(line) {
			return nil //nolint:nilerr // each of these is a way to leave
		}
		if err != nil {
			return err
		}
		if strings.TrimSpace(line) == "" {
			continue
		}
		lineCtx, stop := signal.NotifyContext(ctx, os.Interrupt)
		err = shell.Execute(lineCtx, line)
		stop()
		if err != nil {
			show(err)
		}
	}
}

func (c *Console) runScript(ctx context.Context, shell Shell) error {
	lines := bufio.NewScanner(c.in)
	lines.Buffer(nil, maxLine)
	for number := 1; lines.Scan() && !isQuit(lines.Text()); number++ {
		line := strings.TrimSpace(strings.TrimPrefix(lines.Text(), "\ufeff"))
		if line == "" || line[0] == '%' {
			continue
		}
		if err := shell.Execute(ctx, line); err != nil {
			return fmt.Errorf("line %d: %w", number, err)
		}
	}
	return lines.Err()
}

func isQuit(line string) bool {
	return slices.Contains([]string{"QUIT", "EXIT", "BYE"}, strings.ToUpper(strings.Trim(line, " ;\r")))
}
