package ctl

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/client"
	"github.com/openbna/bna/internal/report"
)

func portCommands(a *app) []*cobra.Command {
	port := &cobra.Command{
		Use:   "port",
		Short: "Pipe data through a subport",
		Args:  cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			return usageError("say 'port send' or 'port recv'; PORTS lists the open subports")
		},
	}
	port.AddCommand(a.sendCommand(), a.receiveCommand())
	return []*cobra.Command{port, a.pingCommand(), a.forwardCommand(), a.exposeCommand(), a.benchCommand()}
}

// callingFlags adds the flags of a tool that calls a title at a named host.
// Such a tool accepts whichever user serves it, as a TCP client does.
func callingFlags(cmd *cobra.Command, attributes *client.PortAttributes) {
	flags := cmd.Flags()
	flags.StringVar(&attributes.Host, "host", "", "the `HOST` where the title is served")
	flags.StringVar(&attributes.YourUsercode, "user", "", "talk only to a program of this `USERCODE`")
	flags.BoolVar(&attributes.Compression, "compress", false, "compress what is sent")
	_ = cmd.MarkFlagRequired("host") // it exists
	cmd.PreRun = func(_ *cobra.Command, args []string) {
		attributes.Title = args[0]
		if attributes.YourUsercode == "" {
			attributes.Security = client.Public
		}
	}
}

// servingFlags adds the flags of a tool that waits for callers.
func servingFlags(cmd *cobra.Command, attributes *client.PortAttributes) {
	flags := cmd.Flags()
	flags.StringVar(&attributes.Host, "host", client.AnyHost, "admit only callers at this `HOST`; \".\" is any")
	flags.StringVar(&attributes.YourUsercode, "user", "", "admit this `USERCODE` in place of your own")
	flags.StringVar(&attributes.GuardFile, "guard", "", "admit the users that this guard `FILE` allows")
	public := flags.Bool("public", false, "admit every user")
	cmd.MarkFlagsMutuallyExclusive("user", "guard", "public")
	cmd.PreRun = func(_ *cobra.Command, args []string) {
		attributes.Title = args[0]
		switch {
		case *public:
			attributes.Security = client.Public
		case attributes.GuardFile != "":
			attributes.Security = client.Guarded
		}
	}
}

func (a *app) sendCommand() *cobra.Command {
	var attributes client.PortAttributes
	cmd := &cobra.Command{
		Use:   "send TITLE --host HOST",
		Short: "Copy standard input into a subport",
		Long: `Waits for a program at HOST to open TITLE, and sends it standard input.
Exits 0 only when all was acknowledged.`,
		Example: "  tar c src | bnactl port send BACKUP --host B",
		Args:    cobra.ExactArgs(1),
	}
	callingFlags(cmd, &attributes)
	available := cmd.Flags().Bool("available", false, "fail unless the receiver is already waiting")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		option := client.Wait
		if *available {
			option = client.Available
		}
		return a.send(cmd.Context(), attributes, option)
	}
	return cmd
}

func (a *app) send(ctx context.Context, attributes client.PortAttributes, option client.OpenOption) error {
	c, err := a.connect()
	if err != nil {
		return err
	}
	stopHint := a.hint("waiting for a program at %s to open %s", attributes.Host, attributes.Title)
	conn, err := c.DialPort(ctx, attributes, option)
	stopHint()
	if err != nil {
		return err
	}
	subfile := conn.Subfile()
	defer subfile.Abort()

	// A read of standard input cannot be interrupted, so it is left behind when
	// the dialog ends first.
	var sent int64
	copied, ended := make(chan error, 1), make(chan error, 1)
	go func() {
		var err error
		sent, err = copyStream(conn, a.stdin)
		copied <- err
	}()
	go func() { ended <- awaitFailure(ctx, subfile) }()
	select {
	case err = <-copied:
	case err = <-ended:
	}
	if err == nil {
		err = subfile.Close(ctx)
	}
	if err != nil || !a.json {
		return err
	}
	return a.printJSON(&api.SendSummary{Host: conn.RemoteAddr().(client.PortAddr).Host, Bytes: uint64(sent)})
}

// awaitFailure waits until a dialog is aborted or lost, or ctx ends. A clean
// close is no failure until something more is written.
func awaitFailure(ctx context.Context, subfile *client.Subfile) error {
	_, err := subfile.Wait(ctx, client.EndEvent)
	if err == nil {
		err = subfile.Write(ctx, nil)
	}
	if errors.Is(err, client.ErrPeerClosed) {
		<-ctx.Done()
		return ctx.Err()
	}
	return err
}

// copyStream is io.Copy in pieces that suit a subport.
func copyStream(to io.Writer, from io.Reader) (int64, error) {
	const piece = 4 * (16384 - 20)
	return io.CopyBuffer(struct{ io.Writer }{to}, struct{ io.Reader }{from}, make([]byte, piece))
}

func (a *app) receiveCommand() *cobra.Command {
	var attributes client.PortAttributes
	cmd := &cobra.Command{
		Use:   "recv TITLE",
		Short: "Copy one subport to standard output",
		Long: `Waits for one of your programs, on any host, to open TITLE, and writes out what
it sends. Exits 0 only on a clean close.`,
		Example: "  bnactl port recv BACKUP | tar x",
		Args:    cobra.ExactArgs(1),
		RunE:    func(cmd *cobra.Command, _ []string) error { return a.receive(cmd.Context(), attributes) },
	}
	servingFlags(cmd, &attributes)
	return cmd
}

func (a *app) receive(ctx context.Context, attributes client.PortAttributes) error {
	c, err := a.connect()
	if err != nil {
		return err
	}
	stopHint := a.hint("waiting for a program to open %s", attributes.Title)
	subfile, err := c.OpenPort(ctx, attributes, client.Wait)
	stopHint()
	if err != nil {
		return err
	}
	defer subfile.Abort()
	// A write to standard output cannot be interrupted, so a signal leaves it behind.
	copied := make(chan error, 1)
	go func() {
		_, err := io.CopyBuffer(struct{ io.Writer }{a.stdout}, messageReader{ctx, subfile}, make([]byte, client.MaxRecordSize))
		copied <- err
	}()
	select {
	case err = <-copied:
	case <-ctx.Done():
		err = ctx.Err()
	}
	if err != nil {
		return err
	}
	return subfile.Close(ctx)
}

// messageReader reads a subfile's messages up to its close. An empty message is
// not the end.
type messageReader struct {
	ctx     context.Context
	subfile *client.Subfile
}

func (r messageReader) Read(p []byte) (int, error) { return r.subfile.ReadInto(r.ctx, p) }

// hint tells a person at a terminal why nothing seems to happen, unless it is
// stopped within a second.
func (a *app) hint(format string, args ...any) (stop func() bool) {
	return time.AfterFunc(time.Second, func() {
		if file, ok := a.stderr.(*os.File); ok && term.IsTerminal(int(file.Fd())) {
			fmt.Fprintln(file, report.Printable(fmt.Sprintf(format, args...)))
		}
	}).Stop
}
