package ctl

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"sync"

	"github.com/spf13/cobra"

	"github.com/openbna/bna/internal/files/transfer"
	"github.com/openbna/bna/internal/language/oim"
	"github.com/openbna/bna/internal/report"
	"github.com/openbna/bna/record"
)

func (a *app) convertCommand() *cobra.Command {
	var rejects string
	var describe bool
	var explain int64
	cmd := &cobra.Command{
		Use:   "convert [IN [OUT]]",
		Short: "Convert the records of a VAX, a PDP-10 or a mainframe to CSV or JSON, and back",
		Long: `convert reads records by a COBOL copybook or a list of fields, and writes them in
another format. IN and OUT are paths or HOST:PACK/title, and by default the standard
streams. Local files need no daemon. OUT takes its name only when it is complete.

A flag such as --records describes the input, and --to-records the output. A flag
that cannot apply to the input, as when that is CSV, describes the output.

If the values look wrong, --describe shows where the layout puts each field, and
--explain shows what one record has there.`,
		Example: `  bnactl convert --layout pay.cpy --from ibm --to csv pay.dat pay.csv
  bnactl convert --layout flux.txt --from vax --records vms --to json B:DATA/flux.dat
  bnactl convert --layout pay.cpy --from ibm --explain 3 pay.dat
  bnactl convert --from ibm --record-length 80 --to unix deck.ebc deck.txt`,
		Args: cobra.MaximumNArgs(2),
	}
	flags := addConversionFlags(cmd)
	cmd.Flags().StringVar(&rejects, "rejects", "", "with skip or null, save the bad records in `FILE`, as the input had them")
	cmd.Flags().BoolVar(&describe, "describe", false, "show each field's offset, size and type, and read no file")
	cmd.Flags().Int64Var(&explain, "explain", 0, "show the record of this `NUMBER` byte by byte, counting from 1")
	cmd.MarkFlagsMutuallyExclusive("describe", "explain")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		args = append(args, "-", "-")
		if describe || cmd.Flags().Changed("explain") {
			return a.inspectRecords(cmd.Context(), flags, args[0], describe, explain)
		}
		c, err := flags.conversion()
		switch {
		case err != nil:
			return err
		case rejects != "" && c.onError == record.PolicyStop:
			return usageError("--rejects needs --on-error skip or null")
		case rejects != "" && (rejects != "-" && sameName(rejects, args[0]) || sameName(rejects, args[1])):
			return usageError("--rejects must differ from IN and OUT")
		}
		return a.convertFile(cmd.Context(), c, args[0], args[1], rejects)
	}
	return cmd
}

// inspectRecords serves --describe and --explain. They need only the machine's side.
func (a *app) inspectRecords(ctx context.Context, flags *conversionFlags, name string, describe bool, number int64) error {
	if flags.plain.layout == "" {
		return usageError("--describe and --explain need --layout")
	}
	flags.plain.format, flags.target.format = cmp.Or(flags.plain.format, string(record.JSON)), cmp.Or(flags.target.format, string(record.JSON))
	c, err := flags.conversion()
	if err != nil {
		return err
	}
	switch {
	case describe && isMachine(&c.from):
		return record.Describe(a.stdout, c.from)
	case describe && isMachine(&c.to):
		return record.Describe(a.stdout, c.to)
	case !isMachine(&c.from):
		return usageError("offsets depend on the machine: give --from vax, pdp10, ibm or unix")
	case number < 1:
		return usageError("--explain counts records from 1")
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	in, err := a.openInput(ctx, name)
	if err != nil {
		return err
	}
	defer in.Close()
	// Nothing interrupts a read of standard input, so Ctrl-C does not wait for one.
	done := make(chan error, 1)
	go func() { done <- record.Explain(a.stdout, in, c.from, number) }()
	select {
	case err = <-done:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (a *app) convertFile(ctx context.Context, c conversion, inName, outName, rejectsName string) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	in, err := a.openInput(ctx, inName)
	if err != nil {
		return err
	}
	defer in.Close()
	out, err := a.createOutput(ctx, outName)
	if err != nil {
		return err
	}
	defer out.discard()
	reporter := &conversionReporter{out: a.stderr}
	options := record.Options{OnError: c.onError, Report: reporter.fault}
	var rejects output
	if rejectsName != "" {
		if rejects, err = a.createOutput(ctx, rejectsName); err != nil {
			return err
		}
		defer rejects.discard()
		options.Rejects = rejects
	}
	summary, err := record.Convert(ctx, out, c.to, in, c.from, options)
	// The rejects go first: OUT may replace IN, which is all else that has them.
	if err == nil && rejects != nil {
		err = rejects.commit()
	}
	if err == nil {
		err = out.commit()
	}
	switch {
	case err != nil:
		reporter.notes(summary)
		return err
	case a.json && outName != "-" && rejectsName != "-":
		return printConversion(a.stdout, summary)
	}
	reporter.summary(summary)
	return nil
}

func printConversion(out io.Writer, s record.Summary) error {
	return json.NewEncoder(out).Encode(struct {
		Written int64    `json:"written"`
		Skipped int64    `json:"skipped"`
		Nulled  int64    `json:"nulled"`
		Rounded int64    `json:"rounded"`
		Folded  int64    `json:"folded"`
		Guessed int64    `json:"guessed"`
		Notes   []string `json:"notes"`
	}{s.Written, s.Skipped, s.Nulled, s.Rounded, s.Folded, s.Guessed, append([]string{}, s.Notes...)})
}

// transform returns cp's step that converts each file. A conversion gives the same
// bytes each time, which is what a copy needs in order to resume.
func (c conversion) transform(ctx context.Context, messages io.Writer) func(string, io.Reader) io.Reader {
	var mu sync.Mutex
	return func(name string, source io.Reader) io.Reader {
		in := input{ReadCloser: io.NopCloser(source), size: -1}
		if info, err := os.Stat(name); err == nil && info.Mode().IsRegular() && name != "-" && !transfer.Parse(name).Remote {
			in.size = info.Size()
		}
		converted, feed := io.Pipe()
		// A copy that fails stops reading, and says nothing.
		stop := context.AfterFunc(ctx, func() { feed.CloseWithError(ctx.Err()) })
		go func() {
			defer stop()
			reporter := &conversionReporter{out: lockedWriter{&mu, messages}, prefix: report.Printable(name) + ": "}
			summary, err := record.Convert(ctx, feed, c.to, in, c.from, record.Options{OnError: c.onError, Report: reporter.fault})
			if err == nil {
				reporter.summary(summary)
			}
			feed.CloseWithError(err)
		}()
		return converted
	}
}

type lockedWriter struct {
	mu *sync.Mutex
	w  io.Writer
}

func (l lockedWriter) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.w.Write(p)
}

// conversionReporter tells the user what a conversion passed over or changed.
type conversionReporter struct {
	out    io.Writer
	prefix string
	faults int
}

// shownFaults is how many faults are shown. The summary counts them all.
const shownFaults = 10

func (t *conversionReporter) fault(e *record.DataError) {
	if t.faults++; t.faults <= shownFaults || e.Advice != nil {
		PrintError(t.out, t.prefix, e)
	}
}

func (t *conversionReporter) notes(s record.Summary) {
	for _, note := range s.Notes {
		fmt.Fprintf(t.out, "%snote: %s\n", t.prefix, report.Printable(note))
	}
}

// summary says nothing of a conversion that kept every value.
func (t *conversionReporter) summary(s record.Summary) {
	t.notes(s)
	text := ""
	for _, part := range []struct {
		count      int64
		noun, rest string
	}{
		{s.Skipped, "record", "skipped"},
		{s.Nulled, "field", "made null"},
		{s.Rounded, "number", "rounded (DIX-ROUNDED)"},
		{s.Folded, "text", "put in capitals for SIXBIT (DIX-GRAPHIC)"},
		{s.Guessed, "place", "written from the first alternative with a value (see --choose)"},
	} {
		if part.count > 0 {
			text += fmt.Sprintf(", %s %s", oim.Counted(int(part.count), part.noun), part.rest)
		}
	}
	if text != "" {
		fmt.Fprintf(t.out, "%s%s written%s\n", t.prefix, oim.Counted(int(s.Written), "record"), text)
	}
}
