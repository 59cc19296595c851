package ctl

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"strings"
	"text/tabwriter"
	"time"
	"unicode/utf8"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/openbna/bna/api/hostpb"
	"github.com/openbna/bna/client"
	"github.com/openbna/bna/internal/files/transfer"
	"github.com/openbna/bna/internal/report"
)

// lister prints the listings of one ls.
type lister struct {
	*app
	recursive, namesOnly bool
	several              bool
}

func (a *app) lsCommand() *cobra.Command {
	l := &lister{app: a}
	cmd := &cobra.Command{
		Use:     "ls HOST:[PACK[/title]]…",
		Short:   "List a host's packs or files",
		Example: "  bnactl ls B:\n  bnactl ls B:FILES/reports\n  bnactl ls 'B:FILES/*.log'",
		Args:    cobra.MinimumNArgs(1),
		RunE: a.withTitles(func(cmd *cobra.Command, c *client.Client, titles []string) error {
			var errs []error
			l.several = len(titles) > 1
			for _, title := range titles {
				entries, err := l.list(cmd.Context(), c, title)
				if errs = append(errs, l.print(title, entries), err); errors.Is(err, client.ErrNoDaemon) || cmd.Context().Err() != nil {
					break
				}
			}
			return errors.Join(errs...)
		}),
	}
	cmd.Flags().BoolP("long", "l", true, "show mode, size and time, which is the default")
	cmd.Flags().BoolVarP(&l.namesOnly, "names", "1", false, "show names alone")
	cmd.Flags().BoolVarP(&l.recursive, "recursive", "R", false, "also list the folders within folders")
	ignoreFlag(cmd, "all", "a")
	return cmd
}

func (l *lister) list(ctx context.Context, c *client.Client, title string) ([]client.ListEntry, error) {
	place := transfer.Parse(title)
	if path.Clean(place.Path) != "." {
		return c.ListFiles(ctx, title, client.ListOptions{Recursive: l.recursive, Patterns: true})
	}
	packs, err := fs.ReadDir(c.Pack(ctx, place.Host, ""), ".")
	if pathError, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, pathError.Err // it names the host already
	}
	entries := []client.ListEntry{{Path: title, Mode: fs.ModeDir}}
	for _, pack := range packs {
		info, _ := pack.Info() // it came with the listing
		entries = append(entries, client.ListEntry{Name: pack.Name(), Mode: info.Mode(), Modified: info.ModTime()})
	}
	return entries, err
}

// print lists as ls does: the files that were named, and then what each folder holds,
// under a heading if there is more than one thing.
func (l *lister) print(title string, entries []client.ListEntry) error {
	type group struct {
		heading string
		entries []client.ListEntry
	}
	groups := []group{{heading: title}}
	for _, e := range entries {
		switch last := &groups[len(groups)-1]; {
		case e.Name != "":
			last.entries = append(last.entries, e)
		case e.Mode.IsDir():
			groups = append(groups, group{heading: e.Path})
		default:
			e.Name = matchedPart(title, e.Path)
			groups[0].entries = append(groups[0].entries, e)
		}
	}
	headed := l.several || len(groups) > 2 || len(groups) == 2 && len(groups[0].entries) > 0
	for i, g := range groups {
		if !l.json && (i > 0 && headed || l.several && len(g.entries) > 0) {
			fmt.Fprintln(l.stdout, report.Printable(g.heading))
		}
		if err := l.printTable(g.entries); err != nil {
			return err
		}
	}
	return nil
}

// matchedPart returns the end of a name, from the first element that a pattern chose.
func matchedPart(pattern, name string) string {
	count := 1
	if first := strings.IndexAny(pattern, "*?["); first >= 0 {
		count += strings.Count(path.Clean(pattern[first:]), "/")
	}
	elements := strings.Split(name, "/")
	return strings.Join(elements[max(len(elements)-count, 0):], "/")
}

func (l *lister) printTable(entries []client.ListEntry) error {
	table := tabwriter.NewWriter(l.stdout, 0, 0, 2, ' ', tabwriter.AlignRight)
	for _, e := range entries {
		name := report.Printable(e.Name)
		switch {
		case l.json:
			if err := l.printJSON(fileInfo(e)); err != nil {
				return err
			}
			continue
		case l.namesOnly:
			fmt.Fprintln(l.stdout, name)
			continue
		case e.Mode.IsDir():
			name += "/"
		case e.Link != "":
			name += " -> " + report.Printable(e.Link)
		}
		fmt.Fprintf(table, "%s\t%d\t%s\t  %s\n", e.Mode, e.Size, e.Modified.Format(time.DateTime), name)
	}
	return table.Flush()
}

func fileInfo(e client.ListEntry) *hostpb.FileInfo {
	kind, ok := map[fs.FileMode]hostpb.FileKind{
		0: hostpb.FileKind_FILE_KIND_FILE, fs.ModeDir: hostpb.FileKind_FILE_KIND_FOLDER, fs.ModeSymlink: hostpb.FileKind_FILE_KIND_LINK,
	}[e.Mode.Type()]
	if !ok {
		kind = hostpb.FileKind_FILE_KIND_OTHER
	}
	text := func(name string) string { // JSON can hold only UTF-8
		if utf8.ValidString(name) {
			return name
		}
		return report.Printable(name)
	}
	return &hostpb.FileInfo{Name: text(e.Name), Kind: kind, Size: e.Size, Modified: timestamppb.New(e.Modified), Permissions: uint32(e.Mode.Perm()), Link: text(e.Link)}
}
