package ctl

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/line"
	"github.com/openbna/bna/internal/line/serial"
	"github.com/openbna/bna/internal/report"
	"github.com/openbna/bna/internal/terminal/pollselect"
)

// typeAhead is how many typed messages may wait for polls before the keyboard is left unread.
const typeAhead = 256

// terminalPlayer joins the standard streams to poll/select terminals.
type terminalPlayer struct {
	*app
	addresses []string
	terminals []*pollselect.Terminal
	line      pollselect.Line
	stay      bool
}

func (a *app) ndlTerminalCommand() *cobra.Command {
	p := &terminalPlayer{app: a}
	var medium config.Line
	var listen bool
	var parity string
	cmd := &cobra.Command{
		Use:   "terminal MEDIUM [ADDRESS…]",
		Short: "Play Burroughs poll/select terminals on a line",
		Long: "terminal calls a line address or opens a serial port, and answers polls and selects for\n" +
			"each ADDRESS, which is A1 by default. Each line of standard input is a message, and each\n" +
			"message from the host is printed. With several addresses, both begin with 'ADDRESS: '.\n" +
			"It ends when its input has ended and the host has taken all of it.",
		Example: "  bnactl ndl terminal tcp://127.0.0.1:2301 A1 A2\n  echo SALE 12.50 | bnactl ndl terminal /dev/ttyUSB0 A2",
		Args:    cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, words []string) error {
			switch p.line.Parity = config.Parity(strings.ToUpper(parity)); {
			case !slices.Contains([]config.Parity{config.ParityEven, config.ParityOdd, config.ParityNone}, p.line.Parity):
				return usageError("--parity is even, odd or none")
			case p.line.Digits < 0 || p.line.Digits > 3:
				return usageError("--transmission-digits is 0 to 3")
			case !strings.Contains(words[0], "://"):
				medium.Device = words[0]
			case listen:
				medium.Listen = words[0]
			default:
				medium.Dial = words[0]
			}
			if err := errors.Join(medium.Validate(), p.add(words[1:])); err != nil {
				return usageError(err.Error())
			}
			return p.play(cmd.Context(), medium)
		},
	}
	cmd.Flags().BoolVar(&listen, "listen", false, "wait for the host to call the address")
	cmd.Flags().BoolVar(&p.stay, "stay", false, "go on after the end of standard input")
	cmd.Flags().IntVar(&p.line.Digits, "transmission-digits", 1, "the digits of a transmission number")
	cmd.Flags().StringVar(&parity, "parity", "even", "each character's parity: even, odd or none")
	cmd.Flags().Uint64Var(&medium.Speed, "speed", 9600, "a serial port's bits per second")
	cmd.Flags().Float64Var(&medium.ErrorRate, "error-rate", 0, "the share of bits sent that are flipped, as 1e-3")
	return cmd
}

func (p *terminalPlayer) add(addresses []string) error {
	if p.addresses = addresses; len(addresses) == 0 {
		p.addresses = []string{"A1"}
	}
	for i, address := range p.addresses {
		if address == "" || len(address) > 3 || strings.ContainsFunc(address, func(r rune) bool { return r < ' ' || r > '~' }) || slices.Index(p.addresses, address) < i {
			return fmt.Errorf("%.40q cannot be an address: each has 1 to 3 characters of ASCII, and is given once", address)
		}
		p.terminals = append(p.terminals, p.line.Add(address))
	}
	p.line.Received = func(address, text string) {
		if len(p.addresses) > 1 {
			text = address + ": " + text
		}
		fmt.Fprintln(p.stdout, report.Printable(text))
	}
	return nil
}

func (p *terminalPlayer) play(ctx context.Context, medium config.Line) error {
	endpoint, err := line.NewEndpoint(line.Options{Config: medium})
	if err != nil {
		return err
	}
	defer endpoint.Close()
	port, err := endpoint.Next(ctx)
	if err != nil {
		return err
	}
	defer port.Close()
	ctx, end := context.WithCancelCause(ctx)
	defer end(nil)
	heard, typed := make(chan []byte), make(chan string)
	go func() { end(endpoint.Explain(readPort(ctx, port, heard))) }()
	go func() {
		if err := readLines(ctx, p.stdin, typed); err != nil {
			end(err)
		} else if ctx.Err() == nil {
			close(typed)
		}
	}()
	for ended := false; !ended || p.stay || p.waiting() > 0; {
		keyboard := typed
		if ended || p.waiting() >= typeAhead {
			keyboard = nil
		}
		select {
		case data := <-heard:
			if answer := p.line.Hear(data); len(answer) > 0 {
				_, _ = port.Write(answer) // the reader says why the line has failed
			}
		case text, ok := <-keyboard:
			if ended = !ok; ok {
				err = errors.Join(err, p.typeLine(text))
			}
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
	if err != nil {
		return exitStatus(exitFailed)
	}
	return nil
}

func (p *terminalPlayer) waiting() (messages int) {
	for _, t := range p.terminals {
		messages += t.Waiting()
	}
	return messages
}

// typeLine gives a line to the terminal that it names, or else to the first.
func (p *terminalPlayer) typeLine(text string) error {
	terminal := p.terminals[0]
	if address, rest, found := strings.Cut(text, ":"); found && len(p.addresses) > 1 && slices.Contains(p.addresses, address) {
		terminal, text = p.terminals[slices.Index(p.addresses, address)], strings.TrimPrefix(rest, " ")
	}
	err := terminal.Send(text)
	if err != nil {
		PrintError(p.stderr, Name+": not sent: ", err)
	}
	return err
}

func readPort(ctx context.Context, port serial.Port, into chan<- []byte) error {
	for buffer := make([]byte, 1024); ; {
		n, err := port.Read(buffer)
		select {
		case into <- slices.Clone(buffer[:n]):
		case <-ctx.Done():
			return ctx.Err()
		}
		if err != nil && !serial.Passing(err) {
			return err
		}
	}
}
