package terminal

import (
	"cmp"
	"context"
	"errors"
	"io"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/openbna/bna/api/hostpb"
	"github.com/openbna/bna/internal/files/fault"
	"github.com/openbna/bna/internal/hostsvc"
	"github.com/openbna/bna/internal/hostsvc/mix"
	"github.com/openbna/bna/internal/hostsvc/process"
	"github.com/openbna/bna/internal/line/serial"
)

// attach is the ATTACH case, at the station host.
func (s *Server) attach(c *hostsvc.Conversation, name string) error {
	s.mu.Lock()
	st := s.stations[strings.ToUpper(name)]
	s.mu.Unlock()
	if st == nil {
		return fault.New(fault.NotFound, "host %s has no terminal %.40s; its operator can ADD TERMINAL", s.manager.HostName(), name)
	}
	if !st.attached.CompareAndSwap(false, true) {
		return fault.New(fault.Busy, "terminal %s of host %s is attached to another program", st.name, s.manager.HostName())
	}
	defer st.attached.Store(false)
	ctx, cancel := context.WithCancelCause(c.OwnContext())
	defer cancel(nil)
	defer context.AfterFunc(st.life, func() { cancel(context.Cause(st.life)) })()

	stopWaiting := context.AfterFunc(c.Context(), func() { cancel(context.Cause(c.Context())) })
	d, err := st.open(ctx)
	if stopWaiting(); err != nil {
		return err
	}
	// Hanging up keeps the next program from finding this one's user at the screen.
	defer d.Close()
	s.manager.Announce(c, "attached terminal "+st.name)
	if err := c.Send(&hostpb.TaskResponse{Kind: &hostpb.TaskResponse_Attached{Attached: true}}); err != nil {
		return err
	}
	go func() {
		err := pour(c, d)
		if err == nil && st.life.Err() == nil && ctx.Err() == nil {
			err = c.Send(&hostpb.TaskResponse{Kind: &hostpb.TaskResponse_EndOfData{EndOfData: true}})
		}
		if err != nil && c.Context().Err() == nil {
			cancel(fault.Of("terminal "+st.name, err))
		}
	}()
	var written atomic.Uint64
	go func() { cancel(st.write(c, d, &written)) }()
	select {
	case <-ctx.Done():
	case <-c.Context().Done():
		// What the program sent before it went is still written, while the terminal takes it.
		AwaitWriting(ctx, nil, &written)
	}
	return cmp.Or(context.Cause(ctx), context.Cause(c.Context()))
}

// pour sends what is typed at a terminal, and its breaks, until it hangs up.
func pour(c *hostsvc.Conversation, d serial.Port) error {
	for {
		err := mix.Pour(c, keyboard{d}, mix.Data)
		if !errors.Is(err, serial.ErrBreak) {
			return err
		}
		if err := c.Send(&hostpb.TaskResponse{Kind: &hostpb.TaskResponse_BreakKey{BreakKey: true}}); err != nil {
			return err
		}
	}
}

// AwaitWriting waits for a writer to finish with the data of a user who has gone. It
// returns when done is closed, when ctx ends, or when the count of what was written
// stands still for process.ReadTimeout.
func AwaitWriting(ctx context.Context, done <-chan struct{}, written *atomic.Uint64) {
	for {
		before := written.Load()
		select {
		case <-time.After(process.ReadTimeout):
			if written.Load() != before {
				continue
			}
		case <-done:
		case <-ctx.Done():
		}
		return
	}
}

// write returns io.EOF when the program has finished with the terminal.
func (st *station) write(c *hostsvc.Conversation, d serial.Port, written *atomic.Uint64) error {
	for {
		var request hostpb.TaskRequest
		err := c.Receive(&request)
		if err != nil {
			return err
		}
		switch kind := request.GetKind().(type) {
		case *hostpb.TaskRequest_Data:
			for piece := range slices.Chunk(kind.Data, pieceSize) {
				if _, err = d.Write(piece); err != nil {
					break
				}
				written.Add(uint64(len(piece)))
			}
		case *hostpb.TaskRequest_BreakKey:
			if err = d.Break(); errors.Is(err, errors.ErrUnsupported) {
				err = nil // a plain connection has no way to carry one
			}
		case *hostpb.TaskRequest_EndOfData:
			return io.EOF
		case *hostpb.TaskRequest_Window:
		default:
			err = errors.New("that request does not apply to it")
		}
		if err != nil {
			return fault.Of("terminal "+st.name, err)
		}
	}
}
