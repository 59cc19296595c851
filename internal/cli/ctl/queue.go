package ctl

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/client"
	"github.com/openbna/bna/internal/cli/usage"
	"github.com/openbna/bna/internal/language/render"
	"github.com/openbna/bna/internal/report"
)

func (a *app) queueCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "queue",
		Short: "Queue files and jobs for a host that may be down",
		Long: `queue leaves copies and jobs with the daemon, which delivers each once, whenever
its host can be reached. A request is on disk when its number is printed.`,
		Example: `  n=$(bnactl queue put data.csv B:FILES/in/)
  bnactl queue start report.job --host B --after $n
  bnactl queue list`,
		Args: cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			return usageError("queue takes put, fetch, start, list, wait, output, abort, retry, replay or forget")
		},
	}
	var retryAs, replayAs string
	retry := a.requestsCommand("retry NUMBER…", "Release held requests, or end their pauses", &retryAs, (*client.Queue).Retry, nil)
	replay := a.requestsCommand("replay NUMBER…", "Queue finished requests again, and print their new numbers", &replayAs, (*client.Queue).Replay, a.printNumber)
	cmd.AddCommand(
		a.queueCopyCommand("put SOURCE… HOST:PACK/title", "Queue files for a host",
			"  bnactl queue put report.txt photos B:FILES\n  bnactl queue put --no-clobber --remove :OUT/day/= B:IN/day/="),
		a.queueCopyCommand("fetch HOST:PACK/title… :PACK/title", "Queue a copy of a host's files to a pack of this one",
			"  bnactl queue fetch B:FILES/report.txt :IN\n  bnactl queue fetch --list --skip 9 B:FILES/release.txt :IN/release"),
		a.queueStartCommand(), a.queueListCommand(), a.queueWaitCommand(), a.queueOutputCommand(), retry, replay,
		a.requestsCommand("abort NUMBER…", "Give requests up, and terminate their jobs", nil, withoutLogOn((*client.Queue).Abort), nil),
		a.requestsCommand("forget NUMBER…", "Take finished requests out of the history, with their output", nil, withoutLogOn((*client.Queue).Forget), nil),
	)
	return cmd
}

type requestAction func(*client.Queue, context.Context, uint32, *client.LogOn) (*api.QueueRequest, error)

func withoutLogOn(do func(*client.Queue, context.Context, uint32) (*api.QueueRequest, error)) requestAction {
	return func(q *client.Queue, ctx context.Context, number uint32, _ *client.LogOn) (*api.QueueRequest, error) {
		return do(q, ctx, number)
	}
}

// requestsCommand acts on each request that it is given. With a usercode it has the flag --user.
func (a *app) requestsCommand(use, short string, usercode *string, do requestAction, show func(*api.QueueRequest) error) *cobra.Command {
	cmd := &cobra.Command{Use: use, Short: short, Args: cobra.MinimumNArgs(1)}
	if usercode != nil {
		cmd.Flags().StringVar(usercode, "user", "", userFlagHelp)
	} else {
		usercode = new(string)
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		numbers, err := parseRequestNumbers(args)
		if err != nil {
			return err
		}
		c, logOn, err := a.connectAs(cmd.Context(), *usercode)
		if err != nil {
			return err
		}
		var errs []error
		for _, number := range numbers {
			r, err := do(c.Queue(), cmd.Context(), number, logOn)
			if err == nil && a.json {
				err = a.printJSON(r)
			} else if err == nil && show != nil {
				err = show(r)
			}
			if errs = append(errs, err); errors.Is(err, client.ErrNoDaemon) || cmd.Context().Err() != nil {
				break
			}
		}
		return errors.Join(errs...)
	}
	return cmd
}

// parseRequestNumbers takes numbers, and ranges such as 12-20.
func parseRequestNumbers(words []string) (numbers []uint32, err error) {
	const most = 100_000
	for _, word := range words {
		from, to, isRange := strings.Cut(word, "-")
		if !isRange {
			to = from
		}
		first, err := strconv.ParseUint(from, 10, 32)
		last, other := strconv.ParseUint(to, 10, 32)
		if err != nil || other != nil || last < first {
			return nil, usageError(fmt.Sprintf("%q is not a request's number, or a range such as 12-20", word))
		} else if last-first+uint64(len(numbers)) >= most {
			return nil, usageError(fmt.Sprintf("one command takes at most %d requests", most))
		}
		for n := first; n <= last; n++ {
			numbers = append(numbers, uint32(n))
		}
	}
	return numbers, nil
}

func (a *app) printNumber(r *api.QueueRequest) error {
	if a.json {
		return a.printJSON(r)
	}
	_, err := fmt.Fprintln(a.stdout, r.GetNumber())
	return err
}

func (a *app) queueListCommand() *cobra.Command {
	var history bool
	filter := new(api.QueueFilter)
	cmd := &cobra.Command{
		Use: "list [NUMBER…]", Short: "List your requests, and why each waits or is held",
		Long: "list shows the requests that have not finished, and those whose output or failure you have yet to see.",
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			if filter.Numbers, err = parseRequestNumbers(args); err != nil {
				return err
			}
			c, err := a.connect()
			if err != nil {
				return err
			}
			filter.Pending = !history
			requests, err := c.Queue().List(cmd.Context(), filter)
			if err == nil && !a.json {
				_, err = fmt.Fprint(a.stdout, render.Requests(requests))
			}
			return errors.Join(err, a.printEach(requests))
		},
	}
	cmd.Flags().BoolVar(&history, "history", false, "also list those that have finished")
	cmd.Flags().BoolVar(&filter.All, "all", false, "list every user's, which needs the class OPERATION")
	cmd.Flags().StringVar(&filter.Host, "host", "", "list only those to or from this `HOST`")
	return cmd
}

// printEach prints requests if JSON was asked for, one on each line.
func (a *app) printEach(requests []*api.QueueRequest) (err error) {
	for i := 0; a.json && err == nil && i < len(requests); i++ {
		err = a.printJSON(requests[i])
	}
	return err
}

func (a *app) queueWaitCommand() *cobra.Command {
	var timeout time.Duration
	cmd := &cobra.Command{
		Use: "wait [NUMBER…]", Short: "Wait for requests, and exit 0 if each has succeeded",
		Long: `wait returns when each request has finished, is held, or comes after one that is
held. With no numbers it waits for all of yours, and also tells of those that
ended badly since you last asked.`,
		RunE: func(cmd *cobra.Command, args []string) error {
			numbers, err := parseRequestNumbers(args)
			if err != nil {
				return err
			}
			ctx, cancel := context.WithCancelCause(cmd.Context())
			defer cancel(nil)
			if timeout > 0 {
				late := fmt.Errorf("not every request had finished after %v; 'bnactl queue list' shows why", timeout)
				defer time.AfterFunc(timeout, func() { cancel(late) }).Stop()
			}
			if err = a.awaitRequests(ctx, numbers...); errors.Is(err, context.Canceled) {
				return context.Cause(ctx)
			}
			return err
		},
	}
	cmd.Flags().Var(usage.Duration(&timeout, 0), "timeout", "give up after this `TIME`, which leaves the requests alone")
	return cmd
}

func (a *app) awaitRequests(ctx context.Context, numbers ...uint32) error {
	c, err := a.connect()
	if err != nil {
		return err
	}
	requests, err := c.Queue().Wait(ctx, numbers...)
	for _, r := range requests {
		if r.GetState() == api.QueueState_QUEUE_STATE_DONE && r.GetReason() != "" {
			fmt.Fprintln(a.stderr, report.Printable(fmt.Sprintf("%s: request %d %s", Name, r.GetNumber(), render.RequestOutcome(r))))
		}
	}
	return errors.Join(err, a.printEach(requests))
}

func (a *app) queueOutputCommand() *cobra.Command {
	var wait bool
	cmd := &cobra.Command{
		Use: "output NUMBER", Short: "Print the output of a queued job", Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			numbers, err := parseRequestNumbers(args)
			if err != nil {
				return err
			}
			c, err := a.connect()
			if err != nil {
				return err
			}
			for _, number := range numbers {
				err = errors.Join(err, a.showOutput(cmd.Context(), c.Queue(), number, wait))
			}
			return err
		},
	}
	cmd.Flags().BoolVar(&wait, "wait", false, "wait for it, and exit as the job did")
	return cmd
}

func (a *app) showOutput(ctx context.Context, q *client.Queue, number uint32, wait bool) error {
	if wait {
		if _, err := q.Wait(ctx, number); err != nil && !errors.As(err, new(*client.QueueRequestError)) {
			return err
		}
	}
	if err := q.Output(ctx, number, a.stdout); err != nil {
		return err
	}
	requests, err := q.List(ctx, &api.QueueFilter{Numbers: []uint32{number}})
	if err != nil {
		return err
	}
	job := requests[0].GetJob()
	if a.noteDropped(job); requests[0].GetState() != api.QueueState_QUEUE_STATE_FAILED {
		return nil
	} else if wait {
		return a.exitAs(&client.ExitError{Task: job})
	}
	PrintError(a.stderr, Name+": ", &client.QueueRequestError{Request: requests[0]})
	return nil
}
