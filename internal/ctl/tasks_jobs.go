package ctl

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/api/hostpb"
	"github.com/openbna/bna/client"
	"github.com/openbna/bna/internal/hostsvc/deck"
	"github.com/openbna/bna/internal/render"
	"github.com/openbna/bna/internal/report"
	"github.com/openbna/bna/internal/textfile"
)

const userFlagHelp = "log on as this `USERCODE` of the host, with its password"

// askLogOn returns nil if no usercode was given.
func (a *app) askLogOn(ctx context.Context, usercode string) (*client.LogOn, error) {
	if usercode == "" {
		return nil, nil
	}
	text, err := a.readPassword(ctx, "Password: ")
	return &client.LogOn{Usercode: usercode, Password: text}, err
}

func (a *app) startCommand() *cobra.Command {
	var host, usercode string
	var wait bool
	cmd := &cobra.Command{
		Use:   "start FILE [--host HOST]",
		Short: "Send a deck of jobs to be run at other hosts",
		Long: `start sends the jobs in FILE, or in standard input if that is -. A file is one
job, or has several between ?AT HOST BEGIN JOB and ?END JOB. Each is on its host's
disk when its number is printed, and runs whatever becomes of the sender.
` + passwordSources,
		Example: `  bnactl start nightly.sh --host B
  bnactl 'START JOB nightly.sh; HOSTNAME=B'
  bnactl start --wait deck`,
		Args: cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			file, named, err := parseStart(args)
			if err != nil {
				return err
			} else if named != "" && host != "" && !strings.EqualFold(named, host) {
				return usageError("HOSTNAME and --host differ")
			}
			return a.startJobs(cmd.Context(), file, cmp.Or(named, host), usercode, wait)
		},
	}
	cmd.Flags().StringVar(&host, "host", "", "send the jobs to this `HOST`")
	cmd.Flags().StringVar(&usercode, "user", "", userFlagHelp)
	cmd.Flags().BoolVar(&wait, "wait", false, "print the jobs' output, and exit as the first that fails")
	return cmd
}

// parseStart takes one word for a file's name if there is such a file.
func parseStart(words []string) (file, host string, err error) {
	if _, err := os.Stat(words[0]); err == nil && len(words) == 1 {
		return words[0], "", nil
	}
	if file, host, err = deck.ParseStart(strings.Join(words, " ")); err != nil {
		return "", "", usageError(err.Error())
	}
	return file, host, nil
}

func (a *app) startJobs(ctx context.Context, file, host, usercode string, wait bool) error {
	c, err := a.connect()
	if err != nil {
		return err
	}
	logOn, err := a.askLogOn(ctx, usercode)
	if err != nil {
		return err
	}
	text, err := a.readDeck(ctx, file)
	if err != nil {
		return err
	} else if file == "-" {
		file = "stdin"
	}
	jobs, err := c.StartJobs(ctx, file, text, host, logOn)
	notices := a.stdout
	if wait {
		notices = a.stderr
	}
	for _, job := range jobs {
		if a.json {
			fmt.Fprint(notices, render.MessageJSON(&api.AcceptedJob{Host: job.Spool.Host(), Job: job.Task}))
		} else {
			fmt.Fprintln(notices, report.Printable(fmt.Sprintf("%s accepted %s.", job.Spool.Host(), render.TaskName(job.Task))))
		}
	}
	if err != nil || !wait {
		return err
	}
	for _, job := range jobs {
		err = cmp.Or(err, a.followJob(ctx, job.Spool, job.Task.GetNumber()))
	}
	return err
}

func (a *app) readDeck(ctx context.Context, file string) ([]byte, error) {
	read := func() ([]byte, error) { return textfile.Read(file, deck.MaxFile) }
	if file == "-" {
		read = func() ([]byte, error) { return io.ReadAll(io.LimitReader(a.stdin, deck.MaxFile+1)) }
	}
	done := make(chan struct{})
	var data []byte
	var readErr error
	go func() {
		defer close(done)
		data, readErr = read()
	}()
	select {
	case <-done:
		return data, readErr
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (a *app) followJob(ctx context.Context, spool *client.Spool, number uint32) error {
	job, err := spool.Wait(ctx, number, a.stdout)
	a.noteDropped(job)
	return a.exitAs(err)
}

func (a *app) noteDropped(job *hostpb.Task) {
	if dropped := job.GetOutputDropped(); dropped > 0 {
		PrintError(a.stderr, Name+": ", fmt.Errorf("job %d wrote %d more bytes, for which the spool had no room", job.GetNumber(), dropped))
	}
}

func (a *app) jobCommand() *cobra.Command {
	var usercode string
	var wait bool
	// withSpool runs a subcommand whose words are a host and jobs' numbers.
	withSpool := func(cmd *cobra.Command, run func(context.Context, *client.Spool, []uint32) error) *cobra.Command {
		cmd.RunE = func(cmd *cobra.Command, args []string) error {
			var numbers []uint32
			for _, word := range args[1:] {
				number, err := strconv.ParseUint(word, 10, 32)
				if err != nil {
					return usageError(fmt.Sprintf("%q is not a job's number", word))
				}
				numbers = append(numbers, uint32(number))
			}
			c, err := a.connect()
			if err != nil {
				return err
			}
			logOn, err := a.askLogOn(cmd.Context(), usercode)
			if err != nil {
				return err
			}
			return run(cmd.Context(), c.Spool(args[0], logOn), numbers)
		}
		return cmd
	}
	output := withSpool(&cobra.Command{Use: "output HOST NUMBER", Short: "Print a job's output", Args: cobra.ExactArgs(2)},
		func(ctx context.Context, spool *client.Spool, numbers []uint32) error {
			if wait {
				return a.followJob(ctx, spool, numbers[0])
			}
			return a.fetchJob(ctx, spool, numbers[0])
		})
	output.Flags().BoolVar(&wait, "wait", false, "go on until the job has ended, and exit as it did")
	cmd := &cobra.Command{
		Use: "job", Short: "List your jobs at a host, fetch their output, or remove them", Args: cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error { return usageError("job takes list, output or remove") },
	}
	cmd.PersistentFlags().StringVar(&usercode, "user", "", userFlagHelp)
	cmd.AddCommand(output,
		withSpool(&cobra.Command{Use: "list HOST", Short: "List your jobs", Args: cobra.ExactArgs(1)}, a.listJobs),
		withSpool(&cobra.Command{Use: "remove HOST NUMBER…", Short: "Remove jobs and their output, terminating any that have not ended", Args: cobra.MinimumNArgs(2)},
			func(ctx context.Context, spool *client.Spool, numbers []uint32) (err error) {
				for _, number := range numbers {
					err = errors.Join(err, spool.Remove(ctx, number))
				}
				return err
			}))
	return cmd
}

func (a *app) fetchJob(ctx context.Context, spool *client.Spool, number uint32) error {
	job, err := spool.Output(ctx, number, a.stdout)
	a.noteDropped(job)
	if err == nil && job.GetState() != hostpb.TaskState_TASK_STATE_COMPLETED {
		PrintError(a.stderr, Name+": ", &client.ExitError{Task: job})
	}
	return err
}

func (a *app) listJobs(ctx context.Context, spool *client.Spool, _ []uint32) error {
	jobs, err := spool.Jobs(ctx)
	if err != nil {
		return err
	}
	list := &api.JobList{Jobs: jobs}
	if a.json {
		return a.printJSON(list)
	}
	_, err = io.WriteString(a.stdout, render.Text(&api.ExecuteResponse{Result: &api.ExecuteResponse_Jobs{Jobs: list}}))
	return err
}
