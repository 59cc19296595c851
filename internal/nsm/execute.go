package nsm

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/proto"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/caller"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/oim"
)

// MaxResponseSize bounds what the inquiries of one request return together.
const MaxResponseSize = 3 << 20

// Execute carries out a request for a caller. It reads no local file of
// commands: those come with the request. Its errors carry a gRPC status.
func (n *Node) Execute(ctx context.Context, id caller.Identity, request *api.ExecuteRequest) (*api.ExecuteResponse, error) {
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
	response, err := n.carryOut(ctx, pl)
	return response, withStatus(err)
}

// Do executes a command as the daemon itself.
func (n *Node) Do(ctx context.Context, command string) (*api.ExecuteResponse, error) {
	return n.Execute(ctx, caller.System(), &api.ExecuteRequest{Command: command})
}

func (n *Node) newPlan(ctx context.Context, id caller.Identity, readLocal func(string) ([]byte, error)) *plan {
	pl := &plan{table: n.commands, caller: id, classes: n.Config().ClassesOf(id)}
	pl.loader.Read = func(name string) ([]byte, error) {
		if oim.IsRemote(name) {
			return n.hostServices.readFile(ctx, id, name, oim.MaxLoadSize)
		}
		return readLocal(name)
	}
	return pl
}

func (n *Node) carryOut(ctx context.Context, pl *plan) (*api.ExecuteResponse, error) {
	summary, err := n.change(ctx, pl)
	if err != nil {
		n.reportDenial(pl)
		return nil, err
	}
	var responses []*api.ExecuteResponse
	size := 0
	for _, s := range pl.steps {
		if s.run == nil {
			continue
		}
		if size > MaxResponseSize && s.needs() == config.Inquiry {
			continue
		}
		response, err := s.run(ctx, n, pl.caller)
		switch {
		case err != nil && len(pl.steps) == 1:
			return nil, err
		case err != nil && summary == nil && responses == nil:
			return nil, s.at.Errorf("%w", err)
		case err != nil:
			return nil, s.at.Errorf("%w (earlier operations and any changes of configuration took effect)", err)
		}
		if size += proto.Size(response); size > MaxResponseSize {
			response = done(fmt.Sprintf("The rest is left out: responses are limited to %d bytes.", MaxResponseSize))
		}
		responses = append(responses, response)
	}
	if summary != nil || responses == nil {
		responses = slices.Insert(responses, 0, &api.ExecuteResponse{Result: &api.ExecuteResponse_Done{Done: orEmpty(summary)}})
	}
	if len(responses) == 1 {
		return responses[0], nil
	}
	return &api.ExecuteResponse{Result: &api.ExecuteResponse_Responses{Responses: &api.ResponseList{Responses: responses}}}, nil
}

func orEmpty(summary *api.Done) *api.Done {
	if summary == nil {
		return &api.Done{Message: "The file holds no command."}
	}
	return summary
}

// change checks a whole plan and makes its changes of configuration. It returns
// nil if there are none.
func (n *Node) change(ctx context.Context, pl *plan) (*api.Done, error) {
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
	for _, s := range pl.steps {
		if !s.inFile && s.needs() != config.Inquiry {
			n.Report(&api.Report{Kind: api.ReportKind_REPORT_KIND_COMMAND, Text: fmt.Sprintf("%s entered %s", config.AgentOf(pl.caller), s.text)})
		}
	}
	if !changes {
		return nil, nil
	}
	summary := &api.Done{Message: d.summary(before.phase, pl), Warnings: append(d.warnings, d.newWarnings(before)...)}
	for _, warning := range summary.Warnings {
		n.Report(&api.Report{Kind: api.ReportKind_REPORT_KIND_WARNING, Text: warning})
	}
	n.commit(d)
	return summary, nil
}

func (d *draft) summary(before api.Phase, pl *plan) string {
	var lines []string
	switch {
	case len(pl.steps) > 1:
		count := len(slices.DeleteFunc(slices.Clone(pl.steps), func(s *step) bool { return s.load != "" }))
		lines = append(lines, fmt.Sprintf("Commands entered: %d.", count))
	case d.message != "":
		lines = append(lines, d.message)
	}
	if d.phase != before || d.phase == api.Phase_PHASE_CONFIGURING {
		lines = append(lines, phaseReport(d.phase))
	}
	return strings.Join(lines, " ")
}

// newWarnings returns the warnings that the operator has not seen. ENDINIT gives
// them all, since until then a later command may still remove the cause.
func (d *draft) newWarnings(before *state) []string {
	if d.phase == api.Phase_PHASE_CONFIGURING {
		return nil
	}
	warnings := d.config.Warnings()
	if d.phase != before.phase {
		return warnings
	}
	seen := slices.Sorted(slices.Values(before.config.Warnings()))
	return slices.DeleteFunc(warnings, func(w string) bool {
		_, found := slices.BinarySearch(seen, w)
		return found
	})
}
