package service

import (
	"bytes"
	"context"
	"errors"
	"io"

	"google.golang.org/protobuf/proto"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/files/fault"
	"github.com/openbna/bna/internal/hostsvc/transferqueue"
)

// maxOrder bounds the bytes of an order's files, which are held in memory before any limit of the queue's applies.
const maxOrder = 32 << 20

// server is the gRPC service TransferQueue.
type server struct {
	api.UnimplementedTransferQueueServer
	queue *transferqueue.Queue
}

// plain gives every error a kind that the client can recover.
func plain(err error) error { return fault.Decode(fault.Encode(err)) }

func reply(r *api.QueueRequest, err error) (*api.QueueRequest, error) { return r, plain(err) }

func (s *server) Submit(stream api.TransferQueue_SubmitServer) error {
	order, data, err := receiveOrder(stream)
	if err != nil {
		return plain(err)
	}
	r, err := s.queue.Submit(stream.Context(), caller.FromContext(stream.Context()), order, data)
	if err != nil {
		return plain(err)
	}
	return stream.SendAndClose(r)
}

// receiveOrder receives up to the first data.
func receiveOrder(stream api.TransferQueue_SubmitServer) (order *api.QueueOrder, data *content, err error) {
	for size := 0; ; {
		message, err := stream.Recv()
		switch {
		case errors.Is(err, io.EOF) && order != nil:
			return order, &content{err: io.EOF}, nil
		case err != nil && !errors.Is(err, io.EOF):
			return nil, nil, err
		case (order == nil) == (message.GetOrder() == nil):
			return nil, nil, fault.New(fault.Invalid, "the first message of a submission has the order, and no other does")
		case order == nil:
			order = message.GetOrder()
		}
		order.Files = append(order.Files, message.GetFiles()...)
		if size += proto.Size(message) - len(message.GetData()); size > maxOrder || len(order.GetFiles()) > transferqueue.MaxFiles {
			return nil, nil, fault.New(fault.Invalid, "a request has at most %d files, whose names take at most %d MiB", transferqueue.MaxFiles, maxOrder>>20)
		} else if len(message.GetData()) > 0 && !order.GetSpooled() {
			return nil, nil, fault.New(fault.Invalid, "only a spooled order has data")
		} else if len(message.GetData()) > 0 {
			return order, &content{stream: stream, rest: message.GetData()}, nil
		}
	}
}

// content reads the data of a submission.
type content struct {
	stream api.TransferQueue_SubmitServer
	rest   []byte
	err    error
}

func (c *content) Read(b []byte) (int, error) {
	for len(c.rest) == 0 {
		if c.err != nil {
			return 0, c.err
		}
		var message *api.QueueSubmission
		if message, c.err = c.stream.Recv(); message.GetOrder() != nil || len(message.GetFiles()) > 0 {
			c.err = fault.New(fault.Invalid, "only data may follow data")
		} else {
			c.rest = message.GetData()
		}
	}
	n := copy(b, c.rest)
	c.rest = c.rest[n:]
	return n, nil
}

func (s *server) List(filter *api.QueueFilter, stream api.TransferQueue_ListServer) error {
	requests, err := s.queue.List(caller.FromContext(stream.Context()), filter)
	for _, r := range requests {
		if err := stream.Send(r); err != nil {
			return err
		}
	}
	return plain(err)
}

func (s *server) Wait(filter *api.QueueFilter, stream api.TransferQueue_WaitServer) error {
	return plain(s.queue.Wait(stream.Context(), caller.FromContext(stream.Context()), filter, stream.Send))
}

func (s *server) Output(target *api.QueueReference, stream api.TransferQueue_OutputServer) error {
	return plain(s.queue.Output(caller.FromContext(stream.Context()), target.GetNumber(), outputWriter{stream}))
}

type outputWriter struct {
	stream api.TransferQueue_OutputServer
}

func (w outputWriter) Write(data []byte) (int, error) {
	return len(data), w.stream.Send(&api.QueueOutput{Data: bytes.Clone(data)})
}

func (s *server) Abort(ctx context.Context, target *api.QueueReference) (*api.QueueRequest, error) {
	return reply(s.queue.Abort(caller.FromContext(ctx), target.GetNumber()))
}

func (s *server) Retry(ctx context.Context, target *api.QueueReference) (*api.QueueRequest, error) {
	return reply(s.queue.Retry(caller.FromContext(ctx), target.GetNumber(), target.GetLogOn()))
}

func (s *server) Replay(ctx context.Context, target *api.QueueReference) (*api.QueueRequest, error) {
	return reply(s.queue.Replay(ctx, caller.FromContext(ctx), target.GetNumber(), target.GetLogOn()))
}

func (s *server) Forget(ctx context.Context, target *api.QueueReference) (*api.QueueRequest, error) {
	return reply(s.queue.Forget(caller.FromContext(ctx), target.GetNumber()))
}
