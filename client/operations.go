package client

import (
	"context"
	"errors"
	"io"
	"iter"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/files/fault"
	"github.com/openbna/bna/internal/language/oim"
)

// Execute runs one command of the operator language. A file that NET+ or LOAD
// names is read here, with the program's own rights, and sent along.
func (c *Client) Execute(ctx context.Context, command string) (*api.ExecuteResponse, error) {
	request, err := oim.NewRequest(command)
	if err != nil {
		return nil, err
	}
	response, err := api.NewOperationsClient(c.conn).Execute(ctx, request)
	return response, c.statusError(err)
}

// ExecuteAt runs an operator command at a host, as AT does. With a logOn it runs
// as that user of the host, and not as the caller. If there is no way to the host,
// the error matches ErrUnreachableHost as well as ErrRefused.
func (c *Client) ExecuteAt(ctx context.Context, host, command string, logOn *LogOn) (*api.ExecuteResponse, error) {
	response, err := api.NewRemoteOperationsClient(c.conn).ExecuteAt(ctx, &api.ExecuteAtRequest{Host: host, Command: command, LogOn: logOn.encode()})
	if refusal := fault.FromStatus(err); fault.Code(refusal) == fault.Unreachable {
		return nil, &wordedError{errors.Join(ErrUnreachableHost, ErrRefused), refusal.Error()}
	}
	return response, c.statusError(err)
}

// Reports yields the node's reports as they happen. It ends after yielding an
// error, as when ctx is done or the daemon stops.
func (c *Client) Reports(ctx context.Context) iter.Seq2[*api.Report, error] {
	return func(yield func(*api.Report, error) bool) {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		stream, err := api.NewOperationsClient(c.conn).Watch(ctx, &api.WatchRequest{})
		for err == nil {
			var report *api.Report
			if report, err = stream.Recv(); err == nil && !yield(report, nil) {
				return
			}
		}
		if errors.Is(err, io.EOF) {
			err = errDaemonStopped
		}
		yield(nil, c.statusError(err))
	}
}
