package ctl

import (
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/openbna/bna/internal/language/oim"
	"github.com/openbna/bna/internal/language/textfile"
	"github.com/openbna/bna/internal/report"
	"github.com/openbna/bna/internal/terminal/ndl"
	"github.com/openbna/bna/internal/terminal/transcript"
)

func (a *app) ndlCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "ndl check|list|test|terminal",
		Short: "Compile and test line disciplines in the Network Definition Language",
		Long: "These tools need no daemon. As the operator command, 'bnactl NDL' shows which source\n" +
			"the node runs, and 'bnactl NDL = /path' gives it another.",
		Example: "  bnactl ndl check site.ndl\n  bnactl ndl test site.ndl site.transcript",
		Args:    cobra.ArbitraryArgs,
		RunE: func(cmd *cobra.Command, words []string) error {
			if len(words) > 0 && !strings.HasPrefix(words[0], "=") {
				return usageError(fmt.Sprintf("ndl takes check, list, test or terminal, and not %.40q", words[0]))
			}
			return a.operate(cmd, append([]string{"NDL"}, words...))
		},
	}
	cmd.AddCommand(&cobra.Command{
		Use:   "check FILE",
		Short: "Compile a source, and show its errors and warnings",
		Long:  "check prints each diagnostic as file:line:column: number: message. It exits 1 if any is an error.",
		Args:  cobra.ExactArgs(1),
		RunE:  func(_ *cobra.Command, words []string) error { return a.checkNDL(words[0]) },
	}, &cobra.Command{
		Use:   "list FILE",
		Short: "Show a source's tables and its compiled requests",
		Args:  cobra.ExactArgs(1),
		RunE: func(_ *cobra.Command, words []string) error {
			network, _, err := a.compileNDL(words[0], false)
			if err != nil {
				return err
			}
			return network.List(a.stdout)
		},
	}, a.ndlTestCommand(), a.ndlTerminalCommand())
	return cmd
}

// compileNDL prints a source's errors, and its warnings too if asked. It returns how many
// warnings there are.
func (a *app) compileNDL(path string, warn bool) (*ndl.Network, int, error) {
	network, diagnostics, err := ndl.CompileFile(path)
	if err != nil {
		return nil, 0, err
	}
	errors := diagnostics.Errors()
	if warn {
		fmt.Fprint(a.stderr, diagnostics)
	} else {
		fmt.Fprint(a.stderr, errors)
	}
	if network == nil {
		return nil, 0, fmt.Errorf("%s has %s", path, oim.Counted(len(errors), "error"))
	}
	return network, len(diagnostics), nil
}

func (a *app) checkNDL(path string) error {
	network, warnings, err := a.compileNDL(path, true)
	if err != nil {
		return err
	}
	_, err = fmt.Fprintf(a.stdout, "%s%s: %s, %s, %s; %s\n", network.Asked(), report.Printable(path), oim.Counted(len(network.Requests), "request"),
		oim.Counted(len(network.Stations), "station"), oim.Counted(len(network.Lines), "line"), oim.Counted(warnings, "warning"))
	return err
}

func (a *app) ndlTestCommand() *cobra.Command {
	var trace bool
	cmd := &cobra.Command{
		Use:   "test FILE TRANSCRIPT…",
		Short: "Run a source against transcripts of what the line and the program say",
		Long: "test runs in virtual time, and shows where a source and a transcript part. Each line of a\n" +
			"transcript is one of these:\n\n" +
			"  DCP EOT \"A1p\" ENQ                 the DCP must send this next\n" +
			"  TERMINAL STX (\"12\" ETX) BCC       the terminal sends this; the BCC covers the parentheses\n" +
			"  WRITE [station] \"text\"            the program queues a message\n" +
			"  SENT [station] [WITH flags]       its request must end normally\n" +
			"  READ [station] \"text\" [WITH …]    the program must get this next\n" +
			"  FAILED [station]                  the station must become not ready\n" +
			"  WAIT 2 SEC                        the DCP must send nothing for so long\n" +
			"  LINE name, SET, ACKNOWLEDGE, HANGUP, CONNECT",
		Args: cobra.MinimumNArgs(2),
		RunE: func(_ *cobra.Command, words []string) error {
			network, _, err := a.compileNDL(words[0], false)
			if err != nil {
				return err
			}
			for _, path := range words[1:] {
				if !a.runTranscript(network, path, trace) {
					err = exitStatus(exitFailed)
				}
			}
			return err
		},
	}
	cmd.Flags().BoolVar(&trace, "trace", false, "show each statement that was run")
	return cmd
}

func (a *app) runTranscript(network *ndl.Network, path string, trace bool) bool {
	var summary transcript.Summary
	text, err := textfile.Read(path, transcript.MaxSize)
	if err == nil {
		summary, err = transcript.Run(network, path, text)
	}
	if trace {
		fmt.Fprint(a.stdout, transcript.Format(summary.Steps))
	}
	if err != nil {
		PrintError(a.stderr, "", err)
		return false
	}
	fmt.Fprintf(a.stdout, "%s: ok, %s in %v of the line's time\n", report.Printable(path), oim.Counted(summary.Lines, "step"), summary.Elapsed.Round(time.Millisecond))
	return true
}
