package ctl

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/client"
	"github.com/openbna/bna/internal/report"
)

func (a *app) cpCommand() *cobra.Command {
	options := client.CopyOptions{Patterns: true}
	var archive, verbose bool
	var conversion *conversionFlags
	cmd := &cobra.Command{
		Use:   "cp SOURCE… DESTINATION",
		Short: "Copy files and folders between hosts",
		Long: `cp copies files and whole folders. Each is a local path, HOST:PACK/title, or - for
standard input or output. Leave HOST empty for this host's packs, and write ./a:b
for a local name with a colon. A source may be a pattern in quotes. A destination
that ends with a slash is a folder, and is made if need be.

Only what the destination lacks is sent. A file takes its name only when it is
complete, checked and on disk. After an interruption, the same command goes on
from where it was.

With --from and --to, each file is converted on the way, as by convert: lines of
text, or records by a --layout.`,
		Example: "  bnactl cp report.txt photos B:FILES\n  bnactl cp 'B:FILES/*.log' .\n  bnactl cp -a B:FILES/site C:BACKUP/monday/\n  tar c src | bnactl cp - B:FILES/src.tar",
		Args:    cobra.MinimumNArgs(2),
		RunE: func(cmd *cobra.Command, args []string) error {
			destination, sources := args[len(args)-1], args[:len(args)-1]
			options.Links, options.Modes = archive, options.Modes || archive
			options.Stdin = a.stdin
			out := a.stdout
			if destination == "-" {
				options.Stdout, out = a.stdout, a.stderr
			}
			if slices.Contains(sources, "-") && len(sources) > 1 {
				return usageError("standard input must be the only source")
			} else if a.json && destination == "-" {
				return usageError("--json cannot share standard output with a file")
			}
			if a.json {
				out = a.stderr
			}
			if verbose || options.DryRun {
				options.Receipt = func(r client.CopyReceipt) {
					if !r.Unchanged {
						fmt.Fprintf(out, "%s -> %s\n", report.Printable(r.Source), report.Printable(r.Target))
					}
				}
			}
			ctx, cancel := context.WithCancel(cmd.Context())
			defer cancel()
			if conversion.given() {
				c, err := conversion.conversion()
				if err != nil {
					return err
				}
				options.Transform = c.transform(ctx, a.stderr)
			}
			return a.copyFiles(ctx, destination, sources, options)
		},
	}
	flags := cmd.Flags()
	flags.BoolVarP(&archive, "archive", "a", false, "as -p, and copy links as links")
	flags.BoolVarP(&options.Modes, "preserve", "p", false, "keep permissions, and folders' times; a file's time is always kept")
	flags.BoolVarP(&verbose, "verbose", "v", false, "name each file that is copied")
	flags.BoolVar(&options.Quick, "quick", false, "take a file of the same size and time to be equal, without reading it")
	flags.BoolVar(&options.DryRun, "dry-run", false, "name the files that would be copied, and change nothing")
	flags.BoolVarP(&options.NoReplace, "no-clobber", "n", false, "replace nothing; a target that differs is an error")
	flags.BoolP("recursive", "r", true, "accepted from habit: folders are always copied whole")
	ignoreFlag(cmd, "R", "R")
	ignoreFlag(cmd, "force", "f")
	conversion = addConversionFlags(cmd)
	return cmd
}

// ignoreFlag accepts a flag that users type for other programs, and that needs no help here.
func ignoreFlag(cmd *cobra.Command, name, letter string) {
	cmd.Flags().BoolP(name, letter, false, "accepted from habit")
	cmd.Flags().Lookup(name).Hidden = true
}

func (a *app) copyFiles(ctx context.Context, destination string, sources []string, options client.CopyOptions) error {
	c, err := a.connect()
	if err != nil {
		return err
	}
	bar := a.showProgress(&options)
	done, err := c.Copy(ctx, destination, sources, options)
	bar.end()

	if a.json {
		err = errors.Join(err, a.printJSON(&api.CopySummary{
			Files: uint32(done.Copied), Bytes: uint64(done.Done), Resumed: uint64(done.Resumed), Unchanged: uint32(done.Unchanged),
		}))
	} else if done.Resumed > 0 && done.Unchanged < done.Files && !options.DryRun {
		fmt.Fprintf(a.stderr, "%d of %d bytes were there already\n", done.Resumed, done.Total)
	}
	if done.Done > 0 && done.Copied < done.Files && options.Stdout == nil && (errors.Is(err, client.ErrUnreachableHost) || errors.Is(err, client.ErrNoDaemon)) {
		err = errors.Join(err, errors.New("the same command will go on from where this one stopped"))
	}
	return err
}
