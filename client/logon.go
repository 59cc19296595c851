package client

import (
	"context"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/api/hostpb"
)

// LogOn is a usercode and a password of another host.
type LogOn struct {
	Usercode, Password string
}

// ExecuteAt runs an operator command at a host, as AT does. With a logOn it runs
// as that user of the host, and not as the caller.
func (c *Client) ExecuteAt(ctx context.Context, host, command string, logOn *LogOn) (*api.ExecuteResponse, error) {
	request := &api.ExecuteAtRequest{Host: host, Command: command}
	if logOn != nil {
		request.LogOn = &hostpb.LogOn{Usercode: logOn.Usercode, Password: logOn.Password}
	}
	response, err := api.NewRemoteOperationsClient(c.conn).ExecuteAt(ctx, request)
	return response, c.statusError(err)
}
