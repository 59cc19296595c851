package ctl

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/client"
	"github.com/openbna/bna/internal/cli/console"
	"github.com/openbna/bna/internal/language/deck"
	"github.com/openbna/bna/internal/language/render"
	"github.com/openbna/bna/internal/language/textfile"
	"github.com/openbna/bna/internal/report"
)

// submission is what start was asked to send, and how.
type submission struct {
	file, host, usercode string
	wait, script         bool
	args                 []string
}

const scriptAdvice = "--script sends a file untouched, with arguments, and obeys #!"

func (a *app) startCommand() *cobra.Command {
	var s submission
	cmd := &cobra.Command{
		Use:   "start FILE [--host HOST] [--script [-- ARG…]]",
		Short: "Send a deck of jobs, or a script, to be run at other hosts",
		Long: `start sends the jobs in FILE, or in standard input if that is -. A file is one
job, or has several between ?AT HOST BEGIN JOB and ?END JOB. With --script it is
one job as it stands, and no line is a control record. Each job is on its host's
disk when its number is printed, and runs whatever becomes of the sender.
` + passwordSources,
		Example: `  bnactl start --script backup.sh --host B -- --full /srv
  bnactl 'START JOB nightly; HOSTNAME=B'
  bnactl start --wait deck`,
		Args: cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := s.takeWords(args, cmd.ArgsLenAtDash()); err != nil {
				return err
			}
			return a.startJobs(cmd.Context(), s)
		},
	}
	cmd.Flags().StringVar(&s.host, "host", "", "send the jobs to this `HOST`")
	cmd.Flags().StringVar(&s.usercode, "user", "", userFlagHelp)
	cmd.Flags().BoolVar(&s.wait, "wait", false, "print the jobs' output, and exit as the first that fails")
	cmd.Flags().BoolVar(&s.script, "script", false, "send FILE untouched, with the arguments that follow, and obey its #! line")
	return cmd
}

// takeWords reads the operands, of which those from the index dash on followed "--".
func (s *submission) takeWords(words []string, dash int) error {
	if s.script {
		if s.file, s.args = words[0], words[1:]; s.host == "" {
			return usageError("start --script needs --host HOST")
		}
		return nil
	}
	file, named, err := parseStart(words)
	switch {
	case len(words) > 1 && (dash > 0 || named == "" && isFile(words[0]) && !isFile(file)):
		return usageError("a deck takes no arguments; " + scriptAdvice)
	case err != nil:
		return err
	case named != "" && s.host != "" && !strings.EqualFold(named, s.host):
		return usageError("HOSTNAME and --host differ")
	}
	s.file, s.host = file, cmp.Or(named, s.host)
	return nil
}

func isFile(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

// parseStart takes one word for a file's name if there is such a file.
func parseStart(words []string) (file, host string, err error) {
	if isFile(words[0]) && len(words) == 1 {
		return words[0], "", nil
	}
	if file, host, err = deck.ParseStart(strings.Join(words, " ")); err != nil {
		return "", "", usageError(err.Error())
	}
	return file, host, nil
}

func (a *app) startJobs(ctx context.Context, s submission) error {
	c, logOn, err := a.connectAs(ctx, s.usercode)
	if err != nil {
		return err
	}
	text, err := a.readSubmission(ctx, &s)
	if err != nil {
		return err
	}
	send := a.sendDeck
	if s.script {
		send = a.sendScript
	}
	jobs, err := send(ctx, c, logOn, s, text)
	notices := a.stdout
	if s.wait {
		notices = a.stderr
	}
	for _, job := range jobs {
		if a.json {
			fmt.Fprint(notices, render.MessageJSON(&api.AcceptedJob{Host: job.Spool.Host(), Job: job.Task}))
		} else {
			fmt.Fprintln(notices, report.Printable(fmt.Sprintf("%s accepted %s.", job.Spool.Host(), render.TaskName(job.Task))))
		}
	}
	if err != nil || !s.wait {
		return err
	}
	for _, job := range jobs {
		err = cmp.Or(err, a.followJob(ctx, job.Spool, job.Task.GetNumber()))
	}
	return err
}

func (a *app) sendDeck(ctx context.Context, c *client.Client, logOn *client.LogOn, s submission, text []byte) ([]client.Job, error) {
	jobs, err := c.StartJobs(ctx, s.file, text, s.host, logOn)
	return jobs, a.adviseScript(s.file, text, len(jobs), err)
}

// adviseScript takes the outcome of sending a file as a deck, and points to --script where
// that would have made a difference.
func (a *app) adviseScript(file string, text []byte, jobs int, err error) error {
	if errors.Is(err, client.ErrInvalid) && deck.MayBeScript(text) {
		return fmt.Errorf("%w\n%s was read as a deck; %s", err, file, scriptAdvice)
	}
	if lost := deck.LostAsDeck(text); lost != "" && jobs > 0 {
		a.warn("%s was sent as a deck, so %s; %s", file, lost, scriptAdvice)
	}
	return err
}

func (a *app) sendScript(ctx context.Context, c *client.Client, logOn *client.LogOn, s submission, text []byte) ([]client.Job, error) {
	spool := c.Spool(s.host, logOn)
	task, err := spool.StartScript(ctx, filepath.Base(s.file), text, s.args...)
	if err != nil {
		return nil, err
	}
	return []client.Job{{Spool: spool, Task: task}}, nil
}

// readSubmission returns the file's bytes. It gives standard input the name "stdin".
func (a *app) readSubmission(ctx context.Context, s *submission) ([]byte, error) {
	path := s.file
	read := func() ([]byte, error) { return textfile.Read(path, deck.MaxFile) }
	if path == "-" {
		s.file, read = "stdin", func() ([]byte, error) { return io.ReadAll(io.LimitReader(a.stdin, deck.MaxFile+1)) }
	}
	text, err := console.Interruptibly(ctx, read)
	first, _, _ := bytes.Cut(text, []byte("\n"))
	if clean, notText := textfile.Decode(first); s.script && notText == nil && clean != string(first) {
		a.warn("%s has CR line ends, a byte-order mark or a wide encoding, which --script keeps and a shell does not expect", s.file)
	}
	return text, err
}
