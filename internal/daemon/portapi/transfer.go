package portapi

import (
	"bytes"
	"context"
	"errors"
	"slices"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/daemon/allowance"
	"github.com/openbna/bna/internal/port"
	"github.com/openbna/bna/internal/wire/buffer"
)

// A Read stops gathering messages at either of these.
const (
	maxReadMessages = 1024
	maxReadBytes    = 256 << 10
)

// maxSelected bounds the subfiles that one Select names.
const maxSelected = 256

// waitLimit is how long a read or a write may wait.
type waitLimit struct {
	ctx      context.Context
	dontWait bool
}

// within runs an operation under a request's timeout, and gives expired as the
// error when that runs out.
func within(ctx context.Context, timeout *durationpb.Duration, expired error, operation func(waitLimit) error) error {
	if timeout == nil || timeout.AsDuration() <= 0 {
		return operation(waitLimit{ctx, timeout != nil})
	}
	limited, cancel := context.WithTimeout(ctx, timeout.AsDuration())
	defer cancel()
	err := operation(waitLimit{ctx: limited})
	if errors.Is(err, context.DeadlineExceeded) && ctx.Err() == nil {
		return expired
	}
	return err
}

// Read takes a batch of messages.
func (s *Server) Read(ctx context.Context, request *api.ReadPortRequest) (*api.ReadPortResponse, error) {
	t, err := s.target(ctx, request.GetPort(), request.GetSubfile())
	if err != nil {
		return nil, err
	}
	next := make([]*buffer.Buffer, 1)
	err = within(ctx, request.GetTimeout(), port.ErrNoData, func(p waitLimit) error { return t.readFirst(p, next) })
	response := new(api.ReadPortResponse)
	if err != nil {
		response.Outcome, err = outcomeOf(err)
		return response, err
	}
	response.Subfile = uint32(t.subport.Index())
	for size := 0; err == nil; _, err = t.subport.TryRead(next) {
		size += next[0].Len()
		response.Messages = append(response.Messages, bytes.Clone(next[0].Bytes()))
		next[0].Release()
		if size >= maxReadBytes || len(response.Messages) >= min(count(request.GetMaxMessages()), maxReadMessages) {
			break
		}
	}
	if ctx.Err() != nil {
		t.subport.Abort() // the messages will reach nobody, and their sender must hear of it
		return nil, statusOf(ctx.Err())
	}
	response.Outcome, err = outcomeOf(nil)
	return response, err
}

// readFirst reads one message, and narrows the target to its subfile. While the
// user leaves earlier responses unread, it leaves the message in its subport.
func (t *target) readFirst(p waitLimit, into []*buffer.Buffer) error {
	for {
		if err := t.awaitInput(p); err != nil {
			return err
		}
		if err := allowance.Reserve(p.ctx, maxReadBytes+port.MaxMessageSize); err != nil {
			return err
		}
		if err := t.tryRead(into); p.dontWait || !errors.Is(err, port.ErrNoData) {
			return err
		}
		allowance.Release(p.ctx) // another call has taken the message
	}
}

func (t *target) awaitInput(p waitLimit) error {
	switch {
	case p.dontWait:
		return nil
	case t.subport != nil:
		return t.subport.AwaitInput(p.ctx)
	}
	return t.file.AwaitInput(p.ctx)
}

func (t *target) tryRead(into []*buffer.Buffer) (err error) {
	if t.subport != nil {
		_, err = t.subport.TryRead(into)
		return err
	}
	var index int
	if index, into[0], err = t.file.TryRead(); err == nil {
		t.subport, err = t.file.Subfile(index)
	}
	return err
}

// Write queues a batch of messages.
func (s *Server) Write(ctx context.Context, request *api.WritePortRequest) (*api.WritePortResponse, error) {
	t, err := s.target(ctx, request.GetPort(), request.GetSubfile())
	if err != nil {
		return nil, err
	}
	const sliceSize = 24 // what even an empty message of the request takes
	held, size := &s.accountOf(caller.FromContext(ctx)).held, proto.Size(request)+sliceSize*len(request.GetMessages())
	if err := held.take(size); err != nil {
		return nil, err
	}
	defer held.give(size)
	response := new(api.WritePortResponse)
	response.Outcome, err = outcomeOf(within(ctx, request.GetTimeout(), port.ErrNoBuffer, func(p waitLimit) error {
		for _, message := range request.GetMessages() {
			if err := t.write(p, message); err != nil {
				return err
			}
			response.Written++
		}
		return nil
	}))
	return response, err
}

func (t *target) write(p waitLimit, message []byte) error {
	switch {
	case t.subport == nil && p.dontWait:
		return t.file.TryBroadcast(message)
	case t.subport == nil:
		return t.file.Broadcast(p.ctx, message)
	case !p.dontWait:
		return t.subport.Write(p.ctx, message)
	}
	batch := []*buffer.Buffer{buffer.From(message)}
	n, err := t.subport.TryWrite(batch)
	buffer.ReleaseAll(batch[n:])
	return err
}

// Flush waits for the acknowledgment of all that was written.
func (s *Server) Flush(ctx context.Context, request *api.SubfileHandle) (*api.Outcome, error) {
	subport, err := s.subport(ctx, request.GetPort(), request.GetSubfile())
	if err != nil {
		return nil, err
	}
	return outcomeOf(subport.Flush(ctx))
}

// Select names subfiles that have input.
func (s *Server) Select(ctx context.Context, request *api.SelectRequest) (*api.SelectResponse, error) {
	h, err := s.declared(ctx, request.GetPort())
	if err != nil {
		return nil, err
	}
	index, err := h.file.Select(ctx, !request.GetDontWait())
	response := new(api.SelectResponse)
	for more := err; more == nil && !slices.Contains(response.Subfiles, uint32(index)); index, more = h.file.Select(ctx, false) {
		if response.Subfiles = append(response.Subfiles, uint32(index)); len(response.Subfiles) == maxSelected {
			break
		}
	}
	response.Outcome, err = outcomeOf(err)
	return response, err
}
