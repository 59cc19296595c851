package ctl

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/openbna/bna/client"
	"github.com/openbna/bna/internal/files/transfer"
)

// withTitles returns the RunE of a tool whose operands are all HOST:PACK/title.
func (a *app) withTitles(run func(cmd *cobra.Command, c *client.Client, titles []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		for _, arg := range args {
			if !transfer.Parse(arg).Remote {
				return usageError(fmt.Sprintf("%s is not HOST:PACK/title; for this host's packs leave HOST empty", arg))
			}
		}
		c, err := a.connect()
		if err != nil {
			return err
		}
		return run(cmd, c, args)
	}
}

func (a *app) rmCommand() *cobra.Command {
	options := client.RemoveOptions{Patterns: true}
	cmd := &cobra.Command{
		Use:     "rm HOST:PACK/title…",
		Short:   "Remove files from a host's pack",
		Long:    "rm removes files and empty folders, and what an interrupted copy to such a name left behind.",
		Example: "  bnactl rm 'B:FILES/*.tmp'\n  bnactl rm -rf B:FILES/old",
		Args:    cobra.MinimumNArgs(1),
		RunE: a.withTitles(func(cmd *cobra.Command, c *client.Client, titles []string) error {
			options.Recursive = options.Recursive || cmd.Flags().Changed("R")
			return c.RemoveFiles(cmd.Context(), titles, options)
		}),
	}
	cmd.Flags().BoolVarP(&options.Recursive, "recursive", "r", false, "remove folders with all that is in them")
	cmd.Flags().BoolVarP(&options.Force, "force", "f", false, "say nothing of a name that does not exist")
	ignoreFlag(cmd, "R", "R")
	return cmd
}

func (a *app) catCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "cat HOST:PACK/title…",
		Short:   "Print files from a host's pack",
		Example: "  bnactl cat B:FILES/note\n  bnactl cat 'B:LOGS/*.log' | grep refused",
		Args:    cobra.MinimumNArgs(1),
		RunE: a.withTitles(func(cmd *cobra.Command, c *client.Client, titles []string) error {
			_, err := c.Copy(cmd.Context(), "-", titles, client.CopyOptions{Patterns: true, Stdout: a.stdout})
			return err
		}),
	}
}

func (a *app) mkdirCommand() *cobra.Command {
	var parents bool
	cmd := &cobra.Command{
		Use:     "mkdir HOST:PACK/title…",
		Short:   "Make folders in a host's pack",
		Example: "  bnactl mkdir -p B:FILES/2026/december",
		Args:    cobra.MinimumNArgs(1),
		RunE: a.withTitles(func(cmd *cobra.Command, c *client.Client, titles []string) error {
			return c.MakeFolders(cmd.Context(), titles, parents)
		}),
	}
	cmd.Flags().BoolVarP(&parents, "parents", "p", false, "make the folders above too, and accept one that exists")
	return cmd
}

func (a *app) mvCommand() *cobra.Command {
	options := client.CopyOptions{Patterns: true}
	cmd := &cobra.Command{
		Use:   "mv SOURCE… DESTINATION",
		Short: "Rename files, or move them between hosts",
		Long: `mv takes the names that cp does. Within a pack it renames. Otherwise it copies as
cp -a does, and removes each source once its copy is checked and on disk.`,
		Example: "  bnactl mv B:FILES/draft B:FILES/final\n  bnactl mv 'B:FILES/*.log' C:ARCHIVE/logs/",
		Args:    cobra.MinimumNArgs(2),
		RunE: func(cmd *cobra.Command, args []string) error {
			c, err := a.connect()
			if err != nil {
				return err
			}
			defer a.showProgress(&options).end()
			return c.MoveFiles(cmd.Context(), args[len(args)-1], args[:len(args)-1], options)
		},
	}
	cmd.Flags().BoolVarP(&options.NoReplace, "no-clobber", "n", false, "replace nothing")
	ignoreFlag(cmd, "force", "f")
	return cmd
}
