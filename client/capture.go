package client

import (
	"context"
	"errors"
	"io"

	"google.golang.org/grpc"

	"github.com/openbna/bna/api"
)

// Capture is a stream of the frames on a node's lines, with passwords masked.
type Capture struct {
	client *Client
	stream grpc.ServerStreamingClient[api.CaptureResponse]
}

// Capture begins to capture a station or an ensemble, or with "" every station,
// until ctx ends. Only root and the daemon's own account may.
func (c *Client) Capture(ctx context.Context, station string) (*Capture, error) {
	stream, err := api.NewCaptureClient(c.conn).Frames(ctx, &api.CaptureRequest{Station: station})
	if err != nil {
		return nil, c.statusError(err)
	}
	capture := &Capture{client: c, stream: stream}
	// A refusal comes with no header.
	if header, _ := stream.Header(); header == nil {
		_, err := capture.Next()
		return nil, err
	}
	return capture, nil
}

// Next waits for more frames. A caller that is slow misses some, and the response
// says how many.
func (c *Capture) Next() (*api.CaptureResponse, error) {
	response, err := c.stream.Recv()
	if errors.Is(err, io.EOF) {
		err = errDaemonStopped
	}
	return response, c.client.statusError(err)
}
