package nsm

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/language/render"
	"github.com/openbna/bna/internal/port"
)

// agentCloseTimeout bounds the wait for an agent to acknowledge its last answer.
const agentCloseTimeout = 10 * time.Second

// programAgent is one program's dialog. Each message from it is a command. Each
// message to it starts with a line that says what the rest is.
type programAgent struct {
	node    *Node
	port    *programPort
	subport *port.Subport
}

// identity is never privileged: a usercode in a port is not the kernel's word.
func (a *programAgent) identity() caller.Identity {
	peer := a.subport.Peer()
	if peer.Local {
		peer.Host = ""
	}
	return caller.Identity{Usercode: strings.ToUpper(peer.Usercode), Host: peer.Host}
}

func (a *programAgent) report(id caller.Identity, what string) {
	a.node.Report(&api.Report{Kind: api.ReportKind_REPORT_KIND_PROGRAM_AGENT, Host: id.Host,
		Text: fmt.Sprintf("program agent %s %s %s", config.AgentOf(id), what, a.port.title)})
}

func (a *programAgent) turnAway(ctx context.Context, limit int) {
	if a.node.denials.Allow() {
		a.report(a.identity(), "is beyond MAXPROGRAMAGENTS, and was refused on")
	}
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	if a.send(ctx, "REFUSED", fmt.Sprintf("MAXPROGRAMAGENTS is %d, and no place is free\n", limit)) == nil {
		// Closing over an unread command would tell the agent that we failed.
		if command, err := a.subport.Read(ctx); err == nil {
			command.Release()
		}
	}
	a.close(ctx)
}

func (a *programAgent) close(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, agentCloseTimeout)
	defer cancel()
	_ = a.subport.Close(ctx) // the agent learns of a failure from the abort
	a.subport.Abort()
}

func (a *programAgent) serve(ctx context.Context) {
	id := a.identity()
	a.report(id, "opened")
	defer a.report(id, "closed")
	if a.port.Reports {
		defer a.sendReports(ctx, id)()
	}
	for {
		message, err := a.subport.Read(ctx)
		if err != nil {
			return
		}
		command := string(message.Bytes())
		message.Release()
		if command == "" {
			return // how a byte stream marks its end
		}
		if a.answer(ctx, id, command) != nil {
			return
		}
	}
}

func (a *programAgent) answer(ctx context.Context, id caller.Identity, command string) error {
	response, err := a.node.Execute(ctx, id, &api.ExecuteRequest{Command: command})
	switch code := status.Code(err); {
	case code == codes.InvalidArgument:
		return a.send(ctx, "SYNTAX", err.Error()+"\n")
	case code == codes.PermissionDenied:
		return a.send(ctx, "DENIED", err.Error()+"\n")
	case err != nil:
		return a.send(ctx, "REFUSED", err.Error()+"\n")
	case a.port.JSON:
		return a.send(ctx, "OK", render.JSON(response))
	}
	return a.send(ctx, "OK", render.Text(response))
}

func (a *programAgent) sendReports(ctx context.Context, id caller.Identity) (stop func()) {
	subscription, err := a.node.Subscribe(id, true)
	if err != nil {
		return func() {} // an agent without the Inquiry class gets none
	}
	ctx, cancel := context.WithCancel(ctx)
	var sending sync.WaitGroup
	sending.Go(func() {
		const head = "REPORT\n"
		for r := range subscription.Reports() {
			text := head + render.Report(r) + "\n"
			if a.port.JSON {
				text = head + render.MessageJSON(r)
			}
			// Cutting it up would mix its pieces with those of a response.
			text = text[:min(len(text), a.subport.Status().MaxRecordSize)]
			if a.subport.Write(ctx, []byte(text)) != nil {
				return
			}
		}
	})
	return func() {
		cancel()
		subscription.Close()
		sending.Wait()
	}
}

// send writes text under a heading. What does not fit one message goes ahead in
// messages that are headed MORE.
func (a *programAgent) send(ctx context.Context, heading, text string) error {
	room := max(1, a.subport.Status().MaxRecordSize-len("REFUSED\n"))
	for ; len(text) > room; text = text[room:] {
		if err := a.subport.Write(ctx, []byte("MORE\n"+text[:room])); err != nil {
			return err
		}
	}
	return a.subport.Write(ctx, []byte(heading+"\n"+text))
}
