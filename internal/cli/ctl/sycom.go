package ctl

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"

	"github.com/spf13/cobra"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/client"
	"github.com/openbna/bna/internal/language/deck"
	"github.com/openbna/bna/internal/language/render"
	"github.com/openbna/bna/internal/language/textfile"
	"github.com/openbna/bna/internal/report"
)

func (a *app) sycomCommand() *cobra.Command {
	c := &sycomConsole{app: a}
	cmd := &cobra.Command{
		Use:   "sycom STATION [COMMAND…]",
		Short: "Enter the SYCOM manual's commands for a station",
		Long: "sycom enters one command, or reads lines. A line that begins with a period is a\n" +
			"command, and .HELP lists them. Any other goes to the program that .CONNECT has\n" +
			"reached, or from an operator to the other system's operator. Lines that do not\n" +
			"come from a terminal stop at the first that fails. Flags go before the station.",
		Example: "  bnactl sycom R1\n  bnactl sycom R1 WHAT\n  bnactl sycom --wait R1 READ nightly.deck",
		Args:    cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, words []string) error {
			return c.run(cmd.Context(), words[0], strings.Join(words[1:], " "))
		},
	}
	cmd.Flags().SetInterspersed(false)
	cmd.Flags().BoolVar(&c.wait, "wait", false, "at the end, wait for the requests that were queued and for the connected program")
	cmd.Flags().BoolVar(&c.yes, "yes", false, "let RESTART abort requests without asking")
	return cmd
}

// sycomConsole is one run of the sycom tool.
type sycomConsole struct {
	*app
	wait, yes bool
	attended  bool
	lines     <-chan string
	readError error // set before lines is closed

	showing sync.Mutex
	midLine bool // what a program wrote last has no line feed
}

func (c *sycomConsole) run(ctx context.Context, station, command string) error {
	daemon, err := c.connect()
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	_, c.attended = terminalOf(c.stdin)
	console, err := daemon.OpenSycom(ctx, station, client.SycomOptions{
		Show: c.show, Cards: readDeck, Person: true, Attended: c.attended && command == "",
		Confirm: func(question string) bool { return c.confirm(ctx, question) },
	})
	if err != nil {
		return err
	}
	if command != "" {
		err = c.reply(console.Command(command))
	} else {
		err = c.enterLines(ctx, console)
	}
	if err == nil && c.wait {
		err = console.Wait()
	}
	if errors.Is(err, io.EOF) { // BYE
		err = nil
	}
	return cmp.Or(err, console.Close())
}

func readDeck(name string) ([]byte, error) {
	cards, err := textfile.Read(name, deck.MaxFile)
	if err != nil && !errors.Is(err, textfile.ErrTooLarge) {
		err = fmt.Errorf("%w; for a file in a pack, write READ PACK/title DISK", err)
	}
	return cards, err
}

// input returns the lines of standard input. It begins to read only now, so that one command leaves it alone.
func (c *sycomConsole) input(ctx context.Context) <-chan string {
	if c.lines != nil {
		return c.lines
	}
	lines := make(chan string)
	c.lines = lines
	go func() {
		defer close(lines)
		if c.stdin != nil {
			c.readError = readLines(ctx, c.stdin, lines)
		}
	}()
	return lines
}

func (c *sycomConsole) enterLines(ctx context.Context, console *client.Sycom) error {
	if c.attended {
		_ = c.reply(console.Greeting+"\nCommands begin with a period, and .HELP lists them.", nil)
	}
	for number := 1; ; number++ {
		select {
		case <-console.Done():
			return io.EOF // Close says why
		case line, more := <-c.input(ctx):
			if !more {
				return c.readError
			}
			switch err := c.reply(console.Enter(line)); {
			case errors.Is(err, client.ErrRefused) && c.attended:
				PrintError(c.stderr, "", err)
			case errors.Is(err, client.ErrRefused):
				return fmt.Errorf("line %d: %w", number, err)
			case err != nil:
				return err
			}
		}
	}
}

func (c *sycomConsole) confirm(ctx context.Context, question string) bool {
	if c.yes {
		return true
	} else if !c.attended {
		fmt.Fprintln(c.stderr, report.Printable(question), "There is no terminal to ask at; --yes says yes.")
		return false
	}
	fmt.Fprint(c.stderr, report.Printable(question), " [y/N] ")
	select {
	case answer := <-c.input(ctx):
		answer = strings.ToLower(strings.TrimSpace(answer))
		return answer == "y" || answer == "yes"
	case <-ctx.Done():
		return false
	}
}

func (c *sycomConsole) reply(text string, err error) error {
	if text != "" {
		c.show(&api.SycomOutput{Kind: api.SycomOutputKind_SYCOM_OUTPUT_KIND_REPLY, Text: []byte(text)})
	}
	return err
}

// show writes notices to standard error, so that print and replies can be kept apart from them.
func (c *sycomConsole) show(output *api.SycomOutput) {
	c.showing.Lock()
	defer c.showing.Unlock()
	text := output.GetText()
	_, screen := terminalOf(c.stdout)
	switch kind := output.GetKind(); {
	case c.json:
		fmt.Fprint(c.stdout, render.MessageJSON(output))
	case kind == api.SycomOutputKind_SYCOM_OUTPUT_KIND_TERMINAL, kind == api.SycomOutputKind_SYCOM_OUTPUT_KIND_PRINT:
		if screen {
			text = []byte(render.PrintableLines(strings.ReplaceAll(string(text), "\r\n", "\n")))
		}
		_, _ = c.stdout.Write(text)
		c.midLine = screen && !bytes.HasSuffix(text, []byte("\n"))
	default:
		to := c.stdout
		if kind == api.SycomOutputKind_SYCOM_OUTPUT_KIND_NOTICE {
			to = c.stderr
		}
		if c.midLine {
			c.midLine = false
			fmt.Fprintln(c.stdout)
		}
		fmt.Fprintln(to, render.PrintableLines(string(text)))
	}
}
