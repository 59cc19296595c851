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
	"github.com/openbna/bna/internal/hostsvc/fault"
)

// taskPiece is the most data in one request.
const taskPiece = 32 << 10

// taskCall is a conversation of remote tasking or station transfer.
type taskCall struct {
	client *Client
	ctx    context.Context
	cancel context.CancelCauseFunc
	stream api.Tasks_TaskClient

	sending sync.Mutex
}

type taskMethod func(api.TasksClient, context.Context, ...grpc.CallOption) (api.Tasks_TaskClient, error)

func destination(host string, logOn *LogOn) *api.Destination {
	to := &api.Destination{Host: host}
	if logOn != nil {
		to.LogOn = &hostpb.LogOn{Usercode: logOn.Usercode, Password: logOn.Password}
	}
	return to
}

// beginTaskCall sends a first request and returns its response.
func (c *Client) beginTaskCall(ctx context.Context, method taskMethod, to *api.Destination, request *hostpb.TaskRequest) (*taskCall, *hostpb.TaskResponse, error) {
	call := &taskCall{client: c}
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

// hostError translates a status that may carry another host's refusal.
func (c *Client) hostError(err error) error {
	if refusal := fault.FromStatus(err); refusal != nil && fault.Code(refusal) != fault.Invalid {
		return asServiceError(refusal)
	}
	return c.statusError(err)
}

// unanswered is for an end of file that came too soon.
func unanswered(err error) error {
	if errors.Is(err, io.EOF) {
		return &daemonError{ErrRefused, "the other host ended the conversation without an answer"}
	}
	return err
}

func (call *taskCall) receive() (*hostpb.TaskResponse, error) {
	response, err := call.stream.Recv()
	if err != nil && call.ctx.Err() != nil {
		return nil, context.Cause(call.ctx)
	}
	return response, call.client.hostError(err)
}

func (call *taskCall) send(request *hostpb.TaskRequest) error {
	call.sending.Lock()
	defer call.sending.Unlock()
	if call.stream.Send(&api.TaskCall{Request: request}) != nil {
		return io.ErrClosedPipe // receive says why
	}
	return nil
}

func (call *taskCall) Write(data []byte) (n int, err error) {
	for piece := range slices.Chunk(data, taskPiece) {
		if err := call.send(&hostpb.TaskRequest{Kind: &hostpb.TaskRequest_Data{Data: piece}}); err != nil {
			return n, err
		}
		n += len(piece)
	}
	return n, nil
}

func (call *taskCall) endData() error {
	return call.send(&hostpb.TaskRequest{Kind: &hostpb.TaskRequest_EndOfData{EndOfData: true}})
}
