package ctl

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/openbna/bna/client"
	"github.com/openbna/bna/internal/report"
)

const (
	escapeKey  = 0x1D // Ctrl-]
	escapeHelp = "Ctrl-] then . disconnects, Ctrl-] then B sends a break, and Ctrl-] twice sends itself."
	// plainScreen undoes what a full-screen program that was cut off leaves behind: its
	// colors, hidden cursor, alternate screen, keypad, mouse and paste modes.
	plainScreen = "\x1b[0m\x1b[?25h\x1b[?1047l\x1b[?1l\x1b>\x1b[?1000l\x1b[?1002l\x1b[?1004l\x1b[?2004l"
)

var errDisconnected = errors.New("disconnected")

// parsePlace reads [TO] HOST:name and what follows.
func parsePlace(words []string, form string) (host, name string, rest []string, err error) {
	if len(words) > 1 && strings.EqualFold(words[0], "TO") {
		words = words[1:]
	}
	host, name, found := strings.Cut(strings.TrimSuffix(words[0], ";"), ":")
	if !found || name == "" {
		return "", "", nil, usageError("write " + form)
	}
	return host, name, words[1:], nil
}

// terminalOf returns the descriptor of a standard stream, if it is a terminal.
func terminalOf[S any](stream S) (fd int, ok bool) {
	file, ok := any(stream).(*os.File)
	if !ok {
		return 0, false
	}
	return int(file.Fd()), term.IsTerminal(int(file.Fd()))
}

func (a *app) connectCommand() *cobra.Command {
	var usercode string
	cmd := &cobra.Command{
		Use:   "connect HOST:PACK/program [ARG…]",
		Short: "Connect this terminal to a program at a host",
		Long: "connect runs a program on a pseudo-terminal of the host, and exits as it does. A\n" +
			"name with no pack is sought in every EXECUTE pack. Flags go before the program.\n" + escapeHelp + "\n" + passwordSources,
		Example: "  bnactl connect B:BIN/top\n  bnactl connect --user ANN B:BIN/sh\n  bnactl CONNECT TO B:APPL",
		Args:    cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, words []string) error {
			host, program, args, err := parsePlace(words, cmd.Use)
			if err != nil {
				return err
			}
			return a.transferStation(cmd.Context(), usercode, func(ctx context.Context, c *client.Client, logOn *client.LogOn) error {
				options := client.TerminalOptions{Type: os.Getenv("TERM"), LogOn: logOn}
				options.Rows, options.Columns = a.windowSize()
				t, err := c.ConnectTerminal(ctx, host, program, args, options)
				if err != nil {
					return err
				}
				if err := a.converse(ctx, t, words[len(words)-len(args)-1], false); err != nil {
					return err
				}
				_, err = t.Wait()
				return a.exitAs(err)
			})
		},
	}
	cmd.Flags().SetInterspersed(false)
	cmd.Flags().StringVar(&usercode, "user", "", userFlagHelp)
	return cmd
}

func (a *app) attachCommand() *cobra.Command {
	var usercode string
	var stay bool
	cmd := &cobra.Command{
		Use:   "attach HOST:TERMINAL [COMMAND [ARG…]]",
		Short: "Take a host's named terminal",
		Long: "attach joins a terminal of ADD TERMINAL to standard input and output, or to those\n" +
			"of a local COMMAND. It waits for a TCP terminal to connect. Flags go first.\n" + escapeHelp + "\n" + passwordSources,
		Example: "  bnactl attach B:CONSOLE\n  bnactl attach B:LOBBY ./menu\n  bnactl attach --stay B:SCALE < /dev/null > readings",
		Args:    cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, words []string) error {
			host, name, command, err := parsePlace(words, cmd.Use)
			if err != nil {
				return err
			}
			return a.transferStation(cmd.Context(), usercode, func(ctx context.Context, c *client.Client, logOn *client.LogOn) error {
				waited := a.hint("waiting for terminal %s to connect", name)
				t, err := c.AttachTerminal(ctx, host, name, logOn)
				if waited(); err != nil {
					return err
				}
				if len(command) > 0 {
					err = a.serveTerminal(ctx, t, command)
				} else if err = a.converse(ctx, t, host+":"+name, stay); err != nil {
					return err
				}
				return cmp.Or(t.Close(), err)
			})
		},
	}
	cmd.Flags().SetInterspersed(false)
	cmd.Flags().StringVar(&usercode, "user", "", userFlagHelp)
	cmd.Flags().BoolVar(&stay, "stay", false, "keep the terminal after the end of standard input")
	return cmd
}

// transferStation logs on, and turns the signals that would leave the local
// terminal raw into the end of the context.
func (a *app) transferStation(ctx context.Context, usercode string, run func(context.Context, *client.Client, *client.LogOn) error) error {
	c, err := a.connect()
	if err != nil {
		return err
	}
	logOn, err := a.askLogOn(ctx, usercode)
	if err != nil {
		return err
	}
	ctx, stop := signal.NotifyContext(ctx, syscall.SIGHUP, syscall.SIGQUIT, syscall.SIGPIPE)
	defer stop()
	if err := run(ctx, c, logOn); !errors.Is(err, errDisconnected) {
		return err
	}
	return nil
}

// windowSize returns zeros if there is no terminal.
func (a *app) windowSize() (rows, columns int) {
	fd, ok := terminalOf(a.stdout)
	if !ok {
		fd, ok = terminalOf(a.stdin)
	}
	if ok {
		columns, rows, _ = term.GetSize(fd)
	}
	return rows, columns
}

// converse joins the standard streams to a terminal until its output ends.
func (a *app) converse(ctx context.Context, t *client.Terminal, place string, stay bool) (err error) {
	ctx, end := context.WithCancelCause(ctx)
	defer end(nil)
	if fd, ok := terminalOf(a.stdin); ok {
		fmt.Fprintf(a.stderr, "Connected to %s. Ctrl-] then . disconnects.\n", report.Printable(place))
		state, rawErr := term.MakeRaw(fd)
		if rawErr != nil {
			return rawErr
		}
		defer func() {
			_ = term.Restore(fd, state)
			if _, screen := terminalOf(a.stdout); err != nil && screen && os.Getenv("TERM") != "dumb" {
				fmt.Fprintln(a.stdout, plainScreen)
			}
		}()
		go a.followWindow(ctx, t)
		go func() { end(typeKeys(ctx, t, a.stdin)) }()
	} else {
		go func() {
			if _, err := io.Copy(t, a.stdin); err == nil && !stay {
				_ = t.CloseWrite() // the output says how it ended
			} else if err != nil && !errors.Is(err, io.ErrClosedPipe) {
				end(err)
			}
		}()
	}
	go func() {
		_, err := io.Copy(a.stdout, t)
		end(cmp.Or(err, io.EOF))
	}()
	<-ctx.Done()
	if err := context.Cause(ctx); !errors.Is(err, io.EOF) {
		return err
	}
	return nil
}

func (a *app) followWindow(ctx context.Context, t *client.Terminal) {
	changes := make(chan os.Signal, 1)
	signal.Notify(changes, syscall.SIGWINCH)
	defer signal.Stop(changes)
	// The first Resize covers a change while the program was starting.
	for t.Resize(a.windowSize()) == nil {
		select {
		case <-changes:
		case <-ctx.Done():
			return
		}
	}
}

// keyTarget is what keys are typed at.
type keyTarget interface {
	io.Writer
	Break() error
}

// typeKeys sends keys and obeys the escape. Sending has a goroutine of its own, so
// that the escape works when the other host has stopped taking keys.
func typeKeys(ctx context.Context, t keyTarget, keyboard io.Reader) error {
	sends := make(chan func(), 1024)
	defer close(sends)
	go func() {
		for send := range sends {
			send()
		}
	}()
	var keys []byte
	flush := func() {
		if piece := keys; len(piece) > 0 {
			sends <- func() { _, _ = t.Write(piece) } // the output says how it ended
		}
		keys = nil
	}
	escaped := false
	for typed := make([]byte, 4096); ctx.Err() == nil; flush() {
		n, err := keyboard.Read(typed)
		if err != nil {
			return errDisconnected
		}
		for _, key := range typed[:n] {
			switch {
			case !escaped && key == escapeKey:
				escaped = true
				continue
			case !escaped || key == escapeKey:
				keys = append(keys, key)
			case key == '.':
				return errDisconnected
			case key == 'b' || key == 'B':
				flush()
				sends <- func() { _ = t.Break() }
			default:
				keys = append(keys, escapeKey, key)
			}
			escaped = false
		}
	}
	return ctx.Err()
}

// serveTerminal runs a local command with the terminal as its input and output.
func (a *app) serveTerminal(ctx context.Context, t *client.Terminal, command []string) error {
	program := exec.CommandContext(ctx, command[0], command[1:]...)
	program.Stdout, program.Stderr, program.WaitDelay = t, a.stderr, time.Minute
	input, err := program.StdinPipe()
	if err != nil {
		return err
	}
	go func() {
		_, _ = io.Copy(input, t) // Close says how the terminal ended
		input.Close()
	}()
	err = program.Run()
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		return exitStatus(max(exit.ExitCode(), exitFailed))
	}
	return err
}
