package ctl

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/openbna/bna/internal/language/textfile"
	"github.com/openbna/bna/record"
)

// conversionFlags are the flags that convert and cp share.
type conversionFlags struct {
	set *pflag.FlagSet
	// plain describes the input, or the output where only that can take a flag.
	// Target describes the output.
	plain, target          fileFlags
	rules                  []string
	onError                string
	delimiter, decimalMark string
	blankControls          bool
}

// fileFlags describe one file.
type fileFlags struct {
	format, layout, codePage, records, packing, tables, floats string
	length                                                     int
}

func addConversionFlags(cmd *cobra.Command) *conversionFlags {
	f := &conversionFlags{set: pflag.NewFlagSet("", pflag.ContinueOnError)}
	set, choices := f.set, map[string]string{"on-error": "stop skip null", "from": formatNames, "to": formatNames}
	set.StringVar(&f.plain.format, "from", "", "the input's `FORMAT`: vax, pdp10, ibm, unix, csv or json")
	set.StringVar(&f.target.format, "to", "", "the output's `FORMAT`")
	both := func(plain, target *string, name, value, values, usage string) {
		set.StringVar(plain, name, "", usage)
		set.StringVar(target, "to-"+name, "", fmt.Sprintf("the output's `%s`, as for --%s", value, name))
		choices[name], choices["to-"+name] = values, values
	}
	both(&f.plain.layout, &f.target.layout, "layout", "FILE", "", "the `FILE` with the records' copybook or field list; without one they are lines of text")
	both(&f.plain.codePage, &f.target.codePage, "codepage", "PAGE", "037 273 500 1047 1140 1252 latin1 utf-8", "the code `PAGE` of text, such as 500, 1047 or 1252")
	both(&f.plain.records, &f.target.records, "records", "KIND", "fixed lines vms rdw bdw fortran segmented", "the `KIND` of records: fixed, lines, vms, rdw, bdw, fortran or segmented")
	both(&f.plain.packing, &f.target.packing, "packing", "PACKING", "dil core-dump simh", "the `PACKING` of 36-bit words: dil (the default), core-dump or simh")
	both(&f.plain.tables, &f.target.tables, "tables", "STYLE", "padded compact", "the `STYLE` of OCCURS DEPENDING ON: padded or compact")
	both(&f.plain.floats, &f.target.floats, "floats", "KIND", "ieee g", "the `KIND` of floats, if not the machine's usual ones: ieee or g")
	set.IntVar(&f.plain.length, "record-length", 0, "the `LENGTH` of fixed records, if the layout does not fill them")
	set.IntVar(&f.target.length, "to-record-length", 0, "the output's `LENGTH`, as for --record-length")
	set.StringArrayVar(&f.rules, "choose", nil, "a `RULE` for REDEFINES: ALTERNATIVE:FIELD=VALUE,…, ALTERNATIVE:CONDITION or ALTERNATIVE")
	set.StringVar(&f.onError, "on-error", string(record.PolicyStop), "the `POLICY` for a bad field: stop, skip its record, or null")
	set.StringVar(&f.delimiter, "delimiter", "", "the `CHARACTER` between cells of CSV: , ; | or tab")
	set.StringVar(&f.decimalMark, "decimal-mark", "", "the decimal `MARK` in CSV: . or ,")
	set.BoolVar(&f.blankControls, "blank-controls", false, "read control characters in text as blanks")
	cmd.Flags().AddFlagSet(set)
	for name, values := range choices {
		if values != "" {
			_ = cmd.RegisterFlagCompletionFunc(name, cobra.FixedCompletions(strings.Fields(values), cobra.ShellCompDirectiveNoFileComp)) // the flags exist
		}
	}
	return f
}

const formatNames = "vax pdp10 ibm unix csv json"

// given reports whether the user has asked for a conversion.
func (f *conversionFlags) given() (given bool) {
	f.set.VisitAll(func(flag *pflag.Flag) { given = given || flag.Changed })
	return given
}

// conversion is what the flags ask for.
type conversion struct {
	from, to record.Spec
	onError  record.Policy
}

func (f *conversionFlags) conversion() (c conversion, err error) {
	if f.plain.format == "" || f.target.format == "" {
		return c, usageError("a conversion needs --from and --to, each one of " + strings.ReplaceAll(formatNames, " ", ", "))
	}
	if c.onError = record.Policy(strings.ToLower(f.onError)); c.onError != record.PolicyStop && c.onError != record.PolicySkip && c.onError != record.PolicyNull {
		return c, usageError(fmt.Sprintf("--on-error is stop, skip or null, not %q", f.onError))
	}
	c.from, c.to = f.plain.spec(), f.target.spec()
	if c.from.Layout, c.to.Layout, err = f.layouts(); err != nil {
		return c, err
	}
	c.from.BlankControls = f.blankControls
	if err := f.share(&c.from, &c.to); err != nil {
		return c, err
	}
	return c, cmp.Or(checkSpec(c.from, f.plain.layout), checkSpec(c.to, cmp.Or(f.target.layout, f.plain.layout)))
}

func (f fileFlags) spec() record.Spec {
	lower := strings.ToLower
	return record.Spec{
		Format: record.Format(lower(f.format)), CodePage: f.codePage, Framing: record.Framing(lower(f.records)), Length: f.length,
		Packing: record.Packing(lower(f.packing)), Tables: record.Tables(lower(f.tables)), Floats: record.Floats(lower(f.floats)),
	}
}

func isMachine(s *record.Spec) bool { return s.Format != record.CSV && s.Format != record.JSON }

// share gives the output those plain flags that cannot describe the input.
func (f *conversionFlags) share(from, to *record.Spec) error {
	if !isMachine(from) && isMachine(to) {
		to.Framing, to.Length = cmp.Or(to.Framing, from.Framing), cmp.Or(to.Length, from.Length)
		to.Tables, to.Floats = cmp.Or(to.Tables, from.Tables), cmp.Or(to.Floats, from.Floats)
		from.Framing, from.Length, from.Tables, from.Floats = "", 0, "", ""
	}
	if to.Format == record.PDP10 {
		if to.Packing = cmp.Or(to.Packing, from.Packing); from.Format != record.PDP10 {
			from.Packing = ""
		}
	}
	takes := func(s *record.Spec) bool {
		return record.Spec{Format: s.Format, Layout: s.Layout, CodePage: from.CodePage}.Check() == nil
	}
	if to.CodePage == "" && !takes(from) && (takes(to) || from.Format == record.JSON) {
		to.CodePage, from.CodePage = from.CodePage, ""
	}
	csv := to
	if from.Format == record.CSV {
		csv = from
	}
	delimiter := strings.NewReplacer("tab", "\t", `\t`, "\t").Replace(f.delimiter)
	if len(delimiter) > 1 || len(f.decimalMark) > 1 {
		return usageError("--delimiter and --decimal-mark each take one character")
	}
	csv.Delimiter, csv.DecimalMark = (delimiter + "\x00")[0], (f.decimalMark + "\x00")[0]
	return nil
}

// layouts reads the layouts. Each takes the rules that are about it.
func (f *conversionFlags) layouts() (from, to *record.Layout, err error) {
	if f.plain.layout == "" {
		if f.target.layout != "" || len(f.rules) > 0 {
			err = usageError("--to-layout and --choose need --layout")
		}
		return nil, nil, err
	}
	var layouts []*record.Layout
	for _, path := range []string{f.plain.layout, f.target.layout} {
		if path == "" {
			break
		}
		source, err := textfile.Read(path, record.MaxLayoutSize)
		if err != nil {
			return nil, nil, err
		}
		layout, err := record.ParseLayout(source)
		if err != nil {
			return nil, nil, inLayout(path, err)
		}
		layouts = append(layouts, layout)
	}
	for _, rule := range f.rules {
		var refusals []error
		for i := range layouts {
			if chosen, err := layouts[i].Choose(rule); err != nil {
				refusals = append(refusals, err)
			} else {
				layouts[i] = chosen
			}
		}
		if len(refusals) == len(layouts) {
			return nil, nil, usageError(refusals[0].Error())
		}
	}
	return layouts[0], layouts[len(layouts)-1], nil
}

// checkSpec tells a mistake in the layout at path from one in the flags.
func checkSpec(s record.Spec, path string) error {
	err := s.Check()
	if _, ok := errors.AsType[*record.LayoutError](err); ok {
		return inLayout(path, err)
	} else if err != nil {
		return usageError(err.Error())
	}
	return nil
}

func inLayout(path string, err error) error {
	return fmt.Errorf("%s: %w", path, err)
}
