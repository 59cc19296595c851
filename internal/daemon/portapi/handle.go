package portapi

import (
	"context"
	"sync"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/port"
)

// handle is what a port number stands for: a declared file, a dialog that came
// open, or a listener.
type handle struct {
	number   uint32
	session  *session
	file     *port.File
	dialog   *port.Subport
	listener *port.Listener

	mu       sync.Mutex
	released bool
	opening  sync.WaitGroup // Open calls, which must not outlast the handle
	ctx      context.Context
	cancel   context.CancelFunc
	usage    usage
}

// add raises a new handle's usage to need and gives it its number, or else disposes of it.
func (s *Server) add(session *session, h *handle, need usage) (uint32, error) {
	h.session = session
	h.ctx, h.cancel = context.WithCancel(context.Background())
	err := session.account.change(h.usage, need)
	if err == nil {
		h.usage = need
		s.mu.Lock()
		if session.handles == nil {
			err = noSession(session.number)
		} else {
			h.number = s.nextNumber()
			s.handles[h.number], session.handles[h.number] = h, h
		}
		s.mu.Unlock()
	}
	if err != nil {
		s.dispose(h)
	}
	return h.number, err
}

// Adopt hands an open subport to one of the caller's sessions, and returns its
// port number. On failure the subport is aborted. It fails once ctx has ended, since
// the number would then reach nobody.
func (s *Server) Adopt(ctx context.Context, sessionNumber uint32, dialog *port.Subport) (uint32, error) {
	session, err := s.session(ctx, sessionNumber)
	if err == nil {
		err = statusOf(ctx.Err())
	}
	if err != nil {
		dialog.Abort()
		return 0, err
	}
	return s.add(session, &handle{dialog: dialog}, usage{subfiles: 1})
}

// handle returns one of the caller's handles.
func (s *Server) handle(ctx context.Context, number uint32) (*handle, error) {
	account := s.accountOf(caller.FromContext(ctx))
	s.mu.Lock()
	defer s.mu.Unlock()
	if h := s.handles[number]; h != nil && h.session.account == account {
		return h, nil
	}
	return nil, noPort(number)
}

func noPort(number uint32) error {
	return status.Errorf(codes.NotFound, "there is no port %d: it was released, or its session ended", number)
}

// target is what a request is about: one subport, or else the whole of a file.
type target struct {
	*handle
	subport *port.Subport
}

// target looks up a subfile, where index 0 stands for all of them.
func (s *Server) target(ctx context.Context, number, index uint32) (target, error) {
	h, err := s.handle(ctx, number)
	switch {
	case err != nil:
		return target{}, err
	case h.listener != nil:
		return target{}, status.Errorf(codes.InvalidArgument, "port %d is a listener, which has no subfiles", number)
	case h.dialog != nil && index > 1:
		return target{}, status.Errorf(codes.InvalidArgument, "bad subfile index %d: the port has one subfile", index)
	case h.dialog != nil || index == 0:
		return target{h, h.dialog}, nil
	}
	subport, err := h.file.Subfile(count(index))
	return target{h, subport}, statusOf(err)
}

// subport looks up one subfile.
func (s *Server) subport(ctx context.Context, number, index uint32) (*port.Subport, error) {
	t, err := s.target(ctx, number, index)
	if err == nil && t.subport == nil {
		err = status.Error(codes.InvalidArgument, "bad subfile index 0: this call is about one subfile, and indexes start at 1")
	}
	return t.subport, err
}

// declared looks up a handle that Declare made.
func (s *Server) declared(ctx context.Context, number uint32) (*handle, error) {
	h, err := s.handle(ctx, number)
	if err == nil && h.file == nil {
		err = status.Errorf(codes.InvalidArgument, "port %d was not declared: it cannot be opened again, and has no file attributes", number)
	}
	return h, err
}

// bound returns a context that also ends when the handle is released.
func (h *handle) bound(ctx context.Context) (context.Context, func()) {
	ctx, cancel := context.WithCancel(ctx)
	stop := context.AfterFunc(h.ctx, cancel)
	return ctx, func() { stop(); cancel() }
}

// subports returns every subfile.
func (h *handle) subports() []*port.Subport {
	if h.dialog != nil {
		return []*port.Subport{h.dialog}
	}
	var all []*port.Subport
	for index := 1; h.file != nil; index++ {
		subport, err := h.file.Subfile(index)
		if err != nil {
			break
		}
		all = append(all, subport)
	}
	return all
}

// Release forgets a port file or a listener.
func (s *Server) Release(ctx context.Context, request *api.PortHandle) (*api.Outcome, error) {
	h, err := s.handle(ctx, request.GetPort())
	if err != nil {
		return nil, err
	}
	s.mu.Lock()
	first := s.handles[h.number] == h
	delete(s.handles, h.number)
	delete(h.session.handles, h.number)
	s.mu.Unlock()
	if first {
		s.dispose(h)
	}
	return outcomeOf(nil)
}

// dispose aborts what is open. A subfile that the program has closed may still
// be delivering to a slow reader: it goes on, and counts against the user until
// it is done.
func (s *Server) dispose(h *handle) {
	h.mu.Lock()
	h.released = true
	held := h.usage
	h.mu.Unlock()
	h.cancel()
	h.opening.Wait()
	if h.listener != nil {
		h.listener.Close()
	}
	account := h.session.account
	for _, subport := range h.subports() {
		if subport.Status().State != api.FileState_FILE_STATE_CLOSE_PENDING {
			subport.Abort()
			continue
		}
		held.subfiles--
		s.spawn(func() {
			_ = subport.Close(s.ctx) // nobody is left to hear the result
			subport.Abort()
			account.subfiles.give(1)
		})
	}
	_ = account.change(held, usage{}) // giving back cannot fail
}
