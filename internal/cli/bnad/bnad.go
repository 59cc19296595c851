// Package bnad is the daemon's command line: flags, signals and exit statuses.
package bnad

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/openbna/bna/internal/cli/ctl"
	"github.com/openbna/bna/internal/cli/lab"
	"github.com/openbna/bna/internal/cli/usage"
	"github.com/openbna/bna/internal/daemon"
	"github.com/openbna/bna/internal/language/oim"
	"github.com/openbna/bna/internal/nsm"
	"github.com/openbna/bna/internal/version"
)

// failure is an error in running, as against one in the flags or the init file.
type failure struct{ error }

func (f failure) Unwrap() error { return f.error }

// Run is the whole of a bnad process. It returns 0, 1 for a failure, or 2 for a
// mistake in the flags or the init file.
func Run() int {
	cmd, err := Command().ExecuteC()
	var inFile oim.Errors
	switch {
	case err == nil:
		return 0
	case errors.As(err, &inFile):
		ctl.PrintError(os.Stderr, "", inFile)
		return 2
	case errors.As(err, new(failure)):
		ctl.PrintError(os.Stderr, "bnad: ", err)
		return 1
	default:
		ctl.PrintError(os.Stderr, "bnad: ", errors.New(usage.Explain(cmd, err)))
		return 2
	}
}

type flags struct {
	daemon.Options
	check           bool
	logLevel        string
	shutdownTimeout time.Duration
}

// Command returns bnad's command tree.
func Command() *cobra.Command {
	var f flags
	root := &cobra.Command{
		Use:   "bnad",
		Short: "Run a node of the Burroughs Network Architecture",
		Long: `bnad runs one BNA node. With --init it enters the network by itself. Without it,
the node is ISOLATED, serves local ports, and waits for 'bnactl NET+'.

SIGHUP is RELOAD: the running configuration becomes the init file's.
SIGTERM or SIGINT leaves the network in good order; a second signal leaves at once.`,
		Version:       version.String(),
		Args:          noArguments,
		SilenceErrors: true,
		SilenceUsage:  true,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if f.check {
				return check(cmd.ErrOrStderr(), f.InitFile)
			}
			f.EditInitFile = lab.LineMover()
			return f.serve(cmd.Context())
		},
	}
	set := root.Flags()
	set.StringVar(&f.InitFile, "init", "", "enter the network with this init `FILE`")
	set.BoolVar(&f.check, "check", false, "print the init file's errors and warnings, and start nothing")
	set.StringVar(&f.Socket, "socket", "", "the gRPC Unix socket's `PATH` (default $BNA_SOCKET, or one for this account)")
	set.StringVar(&f.StateDir, "state-dir", "", "keep the job spool in `DIR` (default one for this account and socket)")
	set.StringVar(&f.HTTP, "http", "", "serve metrics, health and the status page on `ADDR`")
	set.StringVar(&f.GRPC, "grpc", "", "serve the gRPC API, with mutual TLS, on `ADDR`")
	set.StringVar(&f.TLS.Certificate, "tls-certificate", "", "this node's certificate `FILE`, for --grpc")
	set.StringVar(&f.TLS.Key, "tls-key", "", "the certificate's private key `FILE`")
	set.StringVar(&f.TLS.Authority, "tls-authority", "", "the certificate `FILE` of the authority that signs operators")
	set.StringVar(&f.logLevel, "log-level", "info", "the least `LEVEL` to log: debug, info, warn or error")
	set.Var(usage.Duration(&f.shutdownTimeout, 5*time.Second), "shutdown-timeout", "how long open dialogs may delay the exit after a signal")
	root.MarkFlagsRequiredTogether("grpc", "tls-certificate", "tls-key", "tls-authority")
	root.AddCommand(labCommand())
	return root
}

func noArguments(cmd *cobra.Command, args []string) error {
	if len(args) > 0 {
		if info, err := os.Stat(args[0]); err == nil && !info.IsDir() {
			return fmt.Errorf("give an init file as --init %s", args[0])
		}
	}
	return cobra.NoArgs(cmd, args)
}

func check(out io.Writer, file string) error {
	if file == "" {
		return errors.New("--check needs --init FILE")
	}
	warnings, err := nsm.Check(file)
	for _, warning := range warnings {
		place := file
		if rest, positioned := strings.CutPrefix(warning, file+":"); positioned {
			position, text, _ := strings.Cut(rest, ": ")
			place, warning = file+":"+position, text
		}
		ctl.PrintError(out, place+": warning: ", errors.New(warning))
	}
	return err
}

func labCommand() *cobra.Command {
	var options lab.Options
	cmd := &cobra.Command{
		Use:   "lab [FOLDER]",
		Short: "Run a whole network on this machine, with a console",
		Long: `lab starts one bnad process for each .init file in FOLDER, or else the manual's
sample network of hosts A to E. Lines between the nodes move to free loopback
ports. It opens a console, and removes everything on exit. With no terminal it
runs the commands on its input, and goes on until it is signalled or told to QUIT.`,
		Args: cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) > 0 {
				options.Folder = args[0]
			}
			if err := lab.Run(cmd.Context(), options); err != nil {
				return failure{err}
			}
			return nil
		},
	}
	cmd.Flags().StringVar(&options.HTTP, "http", "127.0.0.1:0", "serve the lab's status page on `ADDR`")
	return cmd
}
