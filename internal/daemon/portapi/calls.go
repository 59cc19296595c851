package portapi

import (
	"context"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/port"
)

// guardExpansion is about how much larger a guard file's rules are than its text.
const guardExpansion = 4

func fileUsage(a *api.PortAttributes) usage {
	return usage{subfiles: max(1, count(a.GetMaxSubfiles())), guardBytes: guardExpansion * len(a.GetSecurityGuard())}
}

// Declare makes a port file.
func (s *Server) Declare(ctx context.Context, request *api.DeclareRequest) (*api.PortHandle, error) {
	session, attributes, err := s.declaration(ctx, request)
	if err != nil {
		return nil, err
	}
	file, err := s.node.Ports().NewFile(port.User(caller.FromContext(ctx)), attributes)
	if err == nil {
		err = file.SetAll(merge(port.SubfileAttributes{}, request.GetSubfiles()))
	}
	if err != nil {
		return nil, statusOf(err)
	}
	number, err := s.add(session, &handle{file: file}, fileUsage(request.GetAttributes()))
	return &api.PortHandle{Port: number}, err
}

// Listen makes a listener.
func (s *Server) Listen(ctx context.Context, request *api.DeclareRequest) (*api.PortHandle, error) {
	session, attributes, err := s.declaration(ctx, request)
	if err != nil {
		return nil, err
	}
	// A listener matches waiting callers at once, so the limits are checked before it is made.
	need := usage{listeners: 1, guardBytes: fileUsage(request.GetAttributes()).guardBytes}
	if err := session.account.change(usage{}, need); err != nil {
		return nil, err
	}
	callers := merge(port.SubfileAttributes{}, request.GetSubfiles())
	listener, err := s.node.Ports().Listen(port.User(caller.FromContext(ctx)), attributes, callers)
	if err != nil {
		_ = session.account.change(need, usage{}) // giving back cannot fail
		return nil, statusOf(err)
	}
	number, err := s.add(session, &handle{listener: listener, usage: need}, need)
	return &api.PortHandle{Port: number}, err
}

func (s *Server) declaration(ctx context.Context, request *api.DeclareRequest) (*session, port.Attributes, error) {
	session, err := s.session(ctx, request.GetSession())
	if err != nil {
		return nil, port.Attributes{}, err
	}
	attributes, err := attributesFrom(request.GetAttributes())
	return session, attributes, err
}

// Accept waits for a listener's next caller.
func (s *Server) Accept(ctx context.Context, request *api.PortHandle) (*api.OpenedPort, error) {
	h, err := s.handle(ctx, request.GetPort())
	if err != nil {
		return nil, err
	}
	if h.listener == nil {
		return nil, status.Errorf(codes.InvalidArgument, "port %d is not a listener", h.number)
	}
	dialog, err := h.listener.Accept(ctx)
	// The Go client hears the reply to a call that it has cancelled, so a caller that has
	// left the listener is not aborted for that.
	return s.opened(context.WithoutCancel(ctx), h.session.number, dialog, err)
}

// Probe opens a dialog with a host's echo or discard service.
func (s *Server) Probe(ctx context.Context, request *api.ProbeRequest) (*api.OpenedPort, error) {
	if _, err := s.session(ctx, request.GetSession()); err != nil {
		return nil, err
	}
	title := port.EchoTitle
	if request.GetDiscard() {
		title = port.DiscardTitle
	}
	dialog, err := s.node.Ports().DialService(ctx, request.GetHost(), title)
	return s.opened(ctx, request.GetSession(), dialog, err)
}

// opened answers with a new dialog, or with the failure that came instead.
func (s *Server) opened(ctx context.Context, session uint32, dialog *port.Subport, failure error) (*api.OpenedPort, error) {
	outcome, err := outcomeOf(failure)
	response := &api.OpenedPort{Outcome: outcome}
	if failure == nil {
		response.Port, err = s.Adopt(ctx, session, dialog)
	}
	return response, err
}

// Open offers subfiles for matching.
func (s *Server) Open(ctx context.Context, request *api.OpenPortRequest) (*api.Outcome, error) {
	option, known := openOptions[request.GetOption()]
	if !known {
		return nil, status.Errorf(codes.InvalidArgument, "unknown open option %d", request.GetOption())
	}
	if err := s.authorize(ctx); err != nil {
		return nil, err
	}
	// A probe belongs to the host services, so opening it again would speak for them.
	if _, err := s.declared(ctx, request.GetPort()); err != nil {
		return nil, err
	}
	t, err := s.target(ctx, request.GetPort(), request.GetSubfile())
	if err != nil {
		return nil, err
	}
	t.mu.Lock()
	if t.released {
		t.mu.Unlock()
		return nil, noPort(t.number)
	}
	t.opening.Add(1)
	t.mu.Unlock()
	defer t.opening.Done()
	ctx, stop := t.bound(ctx)
	defer stop()
	if t.subport == nil {
		return outcomeOf(t.file.OpenAll(ctx, option))
	}
	return outcomeOf(t.subport.Open(ctx, option))
}

// Close ends dialogs.
func (s *Server) Close(ctx context.Context, request *api.ClosePortRequest) (*api.Outcome, error) {
	t, err := s.target(ctx, request.GetPort(), request.GetSubfile())
	if err != nil {
		return nil, err
	}
	wait, start, abort := t.subport.Close, t.subport.StartClose, t.subport.Abort
	if t.subport == nil {
		wait, start, abort = t.file.CloseAll, t.file.StartCloseAll, t.file.Abort
	}
	switch request.GetOption() {
	case api.CloseOption_CLOSE_OPTION_UNSPECIFIED, api.CloseOption_CLOSE_OPTION_WAIT:
		return outcomeOf(wait(ctx))
	case api.CloseOption_CLOSE_OPTION_DONT_WAIT:
		return outcomeOf(start())
	case api.CloseOption_CLOSE_OPTION_ABORT:
		abort()
		return outcomeOf(nil)
	}
	return nil, status.Errorf(codes.InvalidArgument, "unknown close option %d", request.GetOption())
}

// Wait waits for events.
func (s *Server) Wait(ctx context.Context, request *api.WaitPortRequest) (*api.PortEvents, error) {
	t, err := s.target(ctx, request.GetPort(), request.GetSubfile())
	if err != nil {
		return nil, err
	}
	events, wait := eventsFrom(request.GetEvents()), t.subport.Wait
	if t.subport == nil {
		events, wait = events&(port.ChangeEvent|port.InputEvent), t.file.Wait
	}
	if events == 0 {
		return nil, status.Error(codes.InvalidArgument, "no event to wait for: a file has change and input events, and a subfile also output and end")
	}
	ctx, stop := t.bound(ctx)
	defer stop()
	events, err = wait(ctx, events)
	if err != nil && t.ctx.Err() != nil {
		return nil, noPort(t.number)
	}
	return eventsOf(events), statusOf(err)
}

// GetPort returns the file's attributes.
func (s *Server) GetPort(ctx context.Context, request *api.PortHandle) (*api.PortStatus, error) {
	h, err := s.declared(ctx, request.GetPort())
	if err != nil {
		return nil, err
	}
	return portStatusOf(h.file.Status()), nil
}

// GetSubfile returns a subfile's attributes.
func (s *Server) GetSubfile(ctx context.Context, request *api.SubfileHandle) (*api.SubfileStatus, error) {
	subport, err := s.subport(ctx, request.GetPort(), request.GetSubfile())
	if err != nil {
		return nil, err
	}
	// The state that is reported must be the one whose event was reset.
	now := subport.Status()
	for subport.State() != now.State {
		now = subport.Status()
		now.Events |= port.ChangeEvent
	}
	return subfileStatusOf(now), nil
}

// SetPort replaces the file's attributes.
func (s *Server) SetPort(ctx context.Context, request *api.SetPortRequest) (*api.Outcome, error) {
	h, err := s.declared(ctx, request.GetPort())
	if err != nil {
		return nil, err
	}
	attributes, err := attributesFrom(request.GetAttributes())
	if err != nil {
		return nil, err
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.released {
		return nil, noPort(h.number)
	}
	account, need := h.session.account, fileUsage(request.GetAttributes())
	both := usage{subfiles: max(need.subfiles, h.usage.subfiles), guardBytes: max(need.guardBytes, h.usage.guardBytes)}
	if err := account.change(h.usage, both); err != nil {
		return nil, err
	}
	if err = h.file.Set(attributes); err == nil {
		h.usage = need
	}
	_ = account.change(both, h.usage) // giving back cannot fail
	return outcomeOf(err)
}

// SetSubfile changes subfiles' attributes.
func (s *Server) SetSubfile(ctx context.Context, request *api.SetSubfileRequest) (*api.Outcome, error) {
	t, err := s.target(ctx, request.GetPort(), request.GetSubfile())
	if err != nil {
		return nil, err
	}
	subports := []*port.Subport{t.subport}
	if t.subport == nil {
		subports = t.subports()
	}
	for _, subport := range subports {
		if err := subport.Set(merge(subport.Status().SubfileAttributes, request.GetAttributes())); err != nil {
			return outcomeOf(err)
		}
	}
	return outcomeOf(nil)
}
