package ctl

import (
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/openbna/bna/internal/cli/usage"
	"github.com/openbna/bna/internal/terminal/pad"
	"github.com/openbna/bna/internal/terminal/pad/x28"
	"github.com/openbna/bna/internal/wire/x3"
)

func (a *app) padCommand() *cobra.Command {
	var profile, set string
	var linger time.Duration
	var trustHost bool
	cmd := &cobra.Command{
		Use:   "pad [ADDRESS]",
		Short: "Make X.25 calls from this terminal, as an X.3/X.28/X.29 PAD",
		Long: `pad with an ADDRESS calls it, and ends with that call. Without one it prompts for
commands; HELP lists them. During a call, Ctrl-P gives the prompt.

It exits 0 when a call is cleared by either end, and 1 when the call is refused
or the network clears it.`,
		Example: `  bnactl pad 7370
  bnactl pad R,P256-3110244Dhello
  echo WHO | bnactl pad 7370`,
		Args: cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			options, err := padOptions(profile, set, args)
			if err != nil {
				return usageError(err.Error())
			}
			options.Linger, options.TrustHost = linger, trustHost
			err = a.runPAD(cmd, options)
			if errors.As(err, new(pad.SyntaxError)) {
				return usageError(err.Error())
			}
			return err
		},
	}
	cmd.Flags().StringVar(&profile, "profile", "0", "the X.3 profile `N` to begin with: 0, 90 (simple) or 91 (transparent)")
	cmd.Flags().StringVar(&set, "set", "", "a `LIST` of X.3 parameters to change, as 2:0,3:126")
	cmd.Flags().Var(usage.Duration(&linger, 2*time.Second), "linger", "after the input ends, clear a call that has been silent this long")
	cmd.Flags().BoolVar(&trustHost, "trust-host", false, "let the other end set parameter 1, the escape character, as some file transfers need")
	return cmd
}

func padOptions(profile, set string, args []string) (options pad.Options, err error) {
	if options.Parameters, err = x28.StartingParameters(profile, set); err != nil {
		return options, fmt.Errorf("--profile or --set: %w", err)
	}
	if len(args) == 0 {
		return options, nil
	}
	selection, err := x28.ParseSelection(args[0])
	options.Selection = &selection
	return options, err
}

func (a *app) runPAD(cmd *cobra.Command, options pad.Options) error {
	bna, err := a.connect()
	if err != nil {
		return err
	}
	options.Network, options.Input, options.Output, options.Signals = pad.Daemon{Client: bna}, a.stdin, a.stdout, a.stderr
	fd, ok := terminalOf(a.stdin)
	if !ok {
		return pad.Run(cmd.Context(), options)
	}
	// These signals would end the process with the terminal still raw.
	ctx, stop := signal.NotifyContext(cmd.Context(), syscall.SIGHUP, syscall.SIGQUIT)
	defer stop()
	brokenPipes := make(chan os.Signal, 1)
	signal.Notify(brokenPipes, syscall.SIGPIPE)
	defer signal.Stop(brokenPipes)

	options.Terminal = true
	if options.Parameters.Escapes(x3.DLE) {
		fmt.Fprintln(a.stderr, "During a call, Ctrl-P gives the PAD's prompt. HELP lists the commands, and EXIT ends.")
	}
	state, err := term.MakeRaw(fd)
	if err != nil {
		return err
	}
	defer func() { _ = term.Restore(fd, state) }() // nothing more can be done for it
	return pad.Run(ctx, options)
}
