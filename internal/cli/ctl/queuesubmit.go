package ctl

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"
	"unicode"

	"github.com/spf13/cobra"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/client"
	"github.com/openbna/bna/internal/language/oim"
)

// queueFlags are the flags of every command that queues a request.
type queueFlags struct {
	priority                uint32
	deadline, usercode, key string
	after                   []string
	wait                    bool
}

func (f *queueFlags) addTo(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.Uint32Var(&f.priority, "priority", 50, "a `NUMBER` from 1 to 99; your higher requests go first")
	flags.StringVar(&f.deadline, "deadline", "", "hold it if it has not been delivered by this `TIME`, such as 2h, 18:30 or \"2030-01-31 18:30\"")
	flags.StringSliceVar(&f.after, "after", nil, "begin only when these requests, by `NUMBER`, have succeeded")
	flags.StringVar(&f.usercode, "user", "", userFlagHelp)
	flags.StringVar(&f.key, "key", "", "if you have a request with this `TEXT` as its key, print its number and queue nothing")
	flags.BoolVar(&f.wait, "wait", false, "then wait for it, and exit 0 if it has succeeded")
}

// parseDeadline takes a length of time, the next such time of day, or a date and time.
func parseDeadline(text string, now time.Time) (time.Time, error) {
	// A length needs its unit here, since 1830 could be meant as a time of day.
	if length, err := oim.ParseDuration(text); err == nil && strings.ContainsFunc(text, unicode.IsLetter) {
		return now.Add(length), nil
	}
	if clock, err := time.Parse("15:04", text); err == nil {
		today := time.Date(now.Year(), now.Month(), now.Day(), clock.Hour(), clock.Minute(), 0, 0, now.Location())
		if today.After(now) {
			return today, nil
		}
		return today.AddDate(0, 0, 1), nil
	}
	for _, layout := range []string{time.RFC3339, time.DateTime, "2006-01-02 15:04", "2006-01-02T15:04", "2006-01-02T15:04:05", time.DateOnly} {
		if t, err := time.ParseInLocation(layout, text, now.Location()); err == nil {
			return t, nil
		}
	}
	return time.Time{}, usageError(fmt.Sprintf(`%q is not a deadline, such as 2h, 18:30 or "2030-01-31 18:30"`, text))
}

// enqueue runs a command that queues requests, and prints their numbers.
func (a *app) enqueue(ctx context.Context, f *queueFlags, submit func(*client.Queue, client.QueueOptions) ([]*api.QueueRequest, error)) (err error) {
	options := client.QueueOptions{Priority: f.priority, Key: f.key}
	if f.priority == 0 {
		return usageError("a priority is from 1 to 99")
	} else if options.After, err = parseRequestNumbers(f.after); err != nil {
		return err
	} else if f.deadline != "" {
		if options.Deadline, err = parseDeadline(f.deadline, time.Now()); err != nil {
			return err
		}
	}
	c, logOn, err := a.connectAs(ctx, f.usercode)
	if err != nil {
		return err
	}
	options.LogOn = logOn
	requests, err := submit(c.Queue(), options)
	var numbers []uint32
	for _, r := range requests {
		numbers, err = append(numbers, r.GetNumber()), errors.Join(err, a.printNumber(r))
	}
	if err != nil || !f.wait {
		return err
	}
	return a.awaitRequests(ctx, numbers...)
}

func (a *app) queueCopyCommand(use, short, example string) *cobra.Command {
	var flags queueFlags
	var options client.QueueCopyOptions
	cmd := &cobra.Command{
		Use: use, Short: short, Example: example, Args: cobra.MinimumNArgs(2),
		Long: short + `, and print the request's number.

A source is HOST:PACK/title, which is read when its turn comes, or a local file,
which is copied into the spool now. A folder, or X/=, stands for its files. The
sources go into the destination if that is a pack or ends with a slash, or if
there are several. Otherwise it is the new name.
` + passwordSources,
		RunE: func(cmd *cobra.Command, args []string) error {
			return a.enqueue(cmd.Context(), &flags, func(q *client.Queue, terms client.QueueOptions) ([]*api.QueueRequest, error) {
				options.QueueOptions, options.Stdin = terms, a.stdin
				return single(q.Copy(cmd.Context(), args[len(args)-1], args[:len(args)-1], options))
			})
		},
	}
	flags.addTo(cmd)
	cmd.Flags().BoolVarP(&options.NoReplace, "no-clobber", "n", false, "never replace a file")
	cmd.Flags().BoolVar(&options.Remove, "remove", false, "remove each source from its pack once its copy has arrived")
	cmd.Flags().BoolVar(&options.List, "list", false, "the source lists the files, with 'source [target] [% note]' on each line")
	cmd.Flags().Uint32Var(&options.Skip, "skip", 0, "leave out this `NUMBER` of files from the start of the folder or list")
	return cmd
}

func (a *app) queueStartCommand() *cobra.Command {
	var flags queueFlags
	var s submission
	cmd := &cobra.Command{
		Use: "start DECK [--host HOST] [--script [-- ARG…]]", Short: "Queue a deck of jobs, or a script", Args: cobra.MinimumNArgs(1),
		Long: `start queues each job of DECK, which is a local file, or - for the standard input,
and prints each request's number. The output comes back by itself, for
'bnactl queue output'.
` + passwordSources,
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := s.takeWords(args, cmd.ArgsLenAtDash()); err != nil {
				return err
			}
			return a.enqueue(cmd.Context(), &flags, func(q *client.Queue, terms client.QueueOptions) ([]*api.QueueRequest, error) {
				return a.queueJobs(cmd.Context(), q, s, terms)
			})
		},
	}
	flags.addTo(cmd)
	cmd.Flags().StringVar(&s.host, "host", "", "send the jobs to this `HOST`")
	cmd.Flags().BoolVar(&s.script, "script", false, "send the file untouched, with the arguments that follow, and obey its #! line")
	return cmd
}

func (a *app) queueJobs(ctx context.Context, q *client.Queue, s submission, terms client.QueueOptions) ([]*api.QueueRequest, error) {
	text, err := a.readSubmission(ctx, &s)
	if err != nil {
		return nil, err
	}
	if s.script {
		return single(q.StartScript(ctx, s.file, text, s.args, s.host, terms))
	}
	requests, err := q.Start(ctx, s.file, text, s.host, terms)
	return requests, a.adviseScript(s.file, text, len(requests), err)
}

func single(r *api.QueueRequest, err error) ([]*api.QueueRequest, error) {
	if err != nil {
		return nil, err
	}
	return []*api.QueueRequest{r}, nil
}
