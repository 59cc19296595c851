package nsm

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/feature"
	"github.com/openbna/bna/internal/feature/command"
	"github.com/openbna/bna/internal/language/oim"
	"github.com/openbna/bna/internal/report"
)

// MaxResponseSize bounds what the inquiries of one request return together.
const MaxResponseSize = 3 << 20

// Execute carries out a request for a caller. It reads no local file of
// commands: those come with the request. Its errors carry a gRPC status.
func (n *Node) Execute(ctx context.Context, id caller.Identity, request *api.ExecuteRequest) (*api.ExecuteResponse, error) {
	response, err := n.execute(ctx, id, request)
	n.reportDenial(id, err)
	return response, withStatus(err)
}

// executeForAT is Execute for the ODT protocol, which itself reports a request
// whose status is a denial.
func (n *Node) executeForAT(ctx context.Context, id caller.Identity, request *api.ExecuteRequest) (*api.ExecuteResponse, error) {
	response, err := n.execute(ctx, id, request)
	if status.Code(err) != codes.PermissionDenied {
		n.reportDenial(id, err)
	}
	return response, withStatus(err)
}

func (n *Node) execute(ctx context.Context, id caller.Identity, request *api.ExecuteRequest) (*api.ExecuteResponse, error) {
	if len(request.GetCommand()) > oim.MaxLoadSize {
		return nil, &refusal{codes.InvalidArgument, fmt.Errorf("the command is longer than %d bytes", oim.MaxLoadSize)}
	}
	source := &oim.Source{Text: request.GetCommand()}
	if id.Host == "" && strings.HasPrefix(request.GetDirectory(), "/") {
		source.Folder = request.GetDirectory()
	}
	pl := n.newPlan(ctx, id, func(name string) ([]byte, error) {
		for _, file := range request.GetFiles() {
			if file.GetName() == name {
				return file.GetContent(), nil
			}
		}
		return nil, errors.New("it did not come with the command, and the daemon opens no local file for an agent; a file in a pack is HOST:PACK/title")
	})
	if pl.read(source); len(pl.steps) == 0 {
		return nil, &refusal{codes.InvalidArgument, errors.New("expected a command; HELP lists them")}
	}
	return n.carryOut(ctx, pl)
}

// Do executes a command as the daemon itself.
func (n *Node) Do(ctx context.Context, command string) (*api.ExecuteResponse, error) {
	return n.Execute(ctx, caller.System(), &api.ExecuteRequest{Command: command})
}

func (n *Node) newPlan(ctx context.Context, id caller.Identity, readLocal func(string) ([]byte, error)) *plan {
	pl := &plan{table: n.commands, caller: id, classes: n.Config().ClassesOf(id)}
	pl.loader.Read = func(name string) ([]byte, error) {
		if oim.IsRemote(name) {
			return Part[feature.PackReader](n)(ctx, id, name, oim.MaxLoadSize)
		}
		return readLocal(name)
	}
	return pl
}

func (n *Node) carryOut(ctx context.Context, pl *plan) (*api.ExecuteResponse, error) {
	summary, err := n.reconfigure(ctx, pl)
	if err != nil {
		return nil, err
	}
	responses, ran, err := n.operate(ctx, pl)
	if err != nil {
		err = fmt.Errorf("%w%s", err, aftermath(summary != nil, ran, pl.operations-ran-1))
		// The changes stay, so the caller still needs their warnings.
		for _, warning := range summary.GetWarnings() {
			err = fmt.Errorf("%w\nWarning: %s", err, report.Printable(warning))
		}
		return nil, err
	}
	switch {
	case summary != nil:
		responses = slices.Insert(responses, 0, &api.ExecuteResponse{Result: &api.ExecuteResponse_Done{Done: summary}})
	case pl.warnings != nil:
		if len(responses) == 0 || responses[len(responses)-1].GetDone() == nil {
			responses = append(responses, command.Done(""))
		}
		last := responses[len(responses)-1].GetDone()
		last.Warnings = append(last.Warnings, pl.warnings...)
	}
	switch len(responses) {
	case 0:
		return command.Done("The file holds no command."), nil
	case 1:
		return responses[0], nil
	}
	return &api.ExecuteResponse{Result: &api.ExecuteResponse_Responses{Responses: &api.ResponseList{Responses: responses}}}, nil
}

// operate runs a plan's operations and inquiries until one fails, and counts those
// before it.
func (n *Node) operate(ctx context.Context, pl *plan) (responses []*api.ExecuteResponse, ran int, err error) {
	size := 0
	for _, s := range pl.steps {
		if s.Run == nil {
			continue
		}
		full := size > MaxResponseSize
		if full && s.needs() == config.Inquiry && !s.Acts {
			ran++
			continue
		}
		response, err := s.Run(ctx, &n.parts, pl.caller)
		if err != nil {
			if len(pl.steps) > 1 {
				err = s.at.Errorf("%w", err)
			}
			return nil, ran, err
		}
		ran++
		if size += proto.Size(response); size <= MaxResponseSize {
			responses = append(responses, response)
		} else if !full {
			responses = append(responses, command.Done(fmt.Sprintf("The rest is left out: responses are limited to %d bytes.", MaxResponseSize)))
		}
	}
	return responses, ran, nil
}

// aftermath says what became of the rest of a request in which an operation failed.
func aftermath(changed bool, before, after int) string {
	var facts []string
	if changed {
		facts = append(facts, "every change of configuration was made first, and stays")
	}
	if before > 0 {
		facts = append(facts, "the operations and inquiries before it ran, and are not undone")
	}
	if after > 0 {
		facts = append(facts, "the operations and inquiries after it did not run")
	}
	if facts == nil {
		return ""
	}
	return " (" + strings.Join(facts, "; ") + ")"
}

// reconfigure checks a whole plan and makes its changes of configuration. It returns
// nil if there are none.
func (n *Node) reconfigure(ctx context.Context, pl *plan) (*api.Done, error) {
	changes := pl.changes()
	if changes {
		if err := n.enter(ctx); err != nil {
			return nil, err
		}
		defer n.unlock()
	}
	before := n.state.Load()
	d, err := pl.try(ctx, before, strings.ToUpper(n.options.HostName))
	if err != nil {
		return nil, err
	}
	n.logSteps(pl.caller, pl.steps)
	if !changes {
		return nil, nil
	}
	summary := &api.Done{Message: summarize(d, before.phase, pl), Warnings: append(d.Warnings, n.newWarnings(d, before)...)}
	n.warn(summary.Warnings...)
	n.commit(d)
	return summary, nil
}

func (n *Node) warn(warnings ...string) {
	for _, warning := range warnings {
		n.Report(&api.Report{Kind: api.ReportKind_REPORT_KIND_WARNING, Text: warning})
	}
}

func summarize(d *command.Draft, before api.Phase, pl *plan) string {
	var lines []string
	switch {
	case len(pl.steps) > 1:
		count := len(slices.DeleteFunc(slices.Clone(pl.steps), func(s *step) bool { return s.Load != "" }))
		lines = append(lines, fmt.Sprintf("Commands entered: %d.", count))
	case d.Message != "":
		lines = append(lines, d.Message)
	}
	if d.Phase != before || d.Phase == api.Phase_PHASE_CONFIGURING {
		lines = append(lines, phaseReport(d.Phase))
	}
	return strings.Join(lines, " ")
}

// newWarnings returns the warnings that the operator has not seen. ENDINIT gives
// them all, since until then a later command may still remove the cause. The gate is held.
func (n *Node) newWarnings(d *command.Draft, before *state) (news []string) {
	if d.Phase == api.Phase_PHASE_CONFIGURING {
		n.warned = nil
		return nil
	}
	seen, warnings := n.warned, warningsOf(d.Config)
	n.warned = make(map[string]bool, len(warnings))
	for _, warning := range warnings {
		if n.warned[warning] = true; !seen[warning] || d.Phase != before.phase {
			news = append(news, warning)
		}
	}
	return news
}
