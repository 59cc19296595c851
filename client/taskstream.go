package client

import (
	"context"
	"errors"
	"io"
	"slices"
	"sync"

	"google.golang.org/grpc"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/api/hostpb"
)

// taskPiece is the most data in one request.
const taskPiece = 32 << 10

// taskStream is a conversation of remote tasking or station transfer.
type taskStream struct {
	client *Client
	ctx    context.Context
	cancel context.CancelCauseFunc
	stream api.Tasks_TaskClient

	sending sync.Mutex
}

type taskMethod func(api.TasksClient, context.Context, ...grpc.CallOption) (api.Tasks_TaskClient, error)

// beginTaskStream sends a first request and returns its response.
func (c *Client) beginTaskStream(ctx context.Context, method taskMethod, to *api.Destination, request *hostpb.TaskRequest) (*taskStream, *hostpb.TaskResponse, error) {
	call := &taskStream{client: c}
	call.ctx, call.cancel = context.WithCancelCause(ctx)
	var response *hostpb.TaskResponse
	var err error
	if call.stream, err = method(api.NewTasksClient(c.conn), call.ctx); err == nil {
		err = call.stream.Send(&api.TaskCall{Destination: to, Request: request})
	}
	if err == nil || errors.Is(err, io.EOF) {
		response, err = call.stream.Recv()
	}
	if err != nil {
		call.cancel(nil)
		return nil, nil, unanswered(c.hostError(err))
	}
	return call, response, nil
}

func (call *taskStream) receive() (*hostpb.TaskResponse, error) {
	response, err := call.stream.Recv()
	if err != nil && call.ctx.Err() != nil {
		return nil, context.Cause(call.ctx)
	}
	return response, call.client.hostError(err)
}

func (call *taskStream) send(request *hostpb.TaskRequest) error {
	call.sending.Lock()
	defer call.sending.Unlock()
	if call.stream.Send(&api.TaskCall{Request: request}) != nil {
		return io.ErrClosedPipe // receive says why
	}
	return nil
}

func (call *taskStream) Write(data []byte) (n int, err error) {
	for piece := range slices.Chunk(data, taskPiece) {
		if err := call.send(&hostpb.TaskRequest{Kind: &hostpb.TaskRequest_Data{Data: piece}}); err != nil {
			return n, err
		}
		n += len(piece)
	}
	return n, nil
}

func (call *taskStream) endData() error {
	return call.send(&hostpb.TaskRequest{Kind: &hostpb.TaskRequest_EndOfData{EndOfData: true}})
}
