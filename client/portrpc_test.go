package client

import (
	"bytes"
	"context"
	"errors"
	"io"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/portstream"
)

const latePort = 7

// stalledPorts answers each call with latePort, but only after its caller has given up.
type stalledPorts struct {
	api.UnimplementedPortsServer
	released atomic.Uint32
}

func (p *stalledPorts) Tunnel(call api.Ports_TunnelServer) error {
	stream := &portstream.Tunnel{Stream: call}
	reply := func(number uint32, response proto.Message) {
		body, _ := proto.MarshalOptions{}.MarshalAppend([]byte{0}, response)
		_, _ = stream.Write(portstream.Append(nil, portstream.Reply, number, body))
	}
	_, _ = io.ReadFull(stream, make([]byte, len(portstream.Preamble)))
	reply(0, &api.BeginResponse{Session: 1})
	for frames := portstream.NewReader(stream); frames.Fill() == nil; {
		for frame, ok := frames.Next(); ok; frame, ok = frames.Next() {
			switch method, request, _ := bytes.Cut(frame.Body, []byte{0}); string(method) {
			case "Declare", "Listen":
				time.Sleep(2 * cancelGrace)
				reply(frame.Number, &api.PortHandle{Port: latePort})
			case "Accept", "Probe":
				time.Sleep(2 * cancelGrace)
				reply(frame.Number, &api.OpenedPort{Port: latePort})
			case "Release":
				var handle api.PortHandle
				_ = proto.Unmarshal(request, &handle)
				p.released.Store(handle.GetPort())
			}
		}
	}
	return nil
}

func TestAPortThatComesAfterItsCallerGaveUpIsReleased(t *testing.T) {
	for name, call := range map[string]func(context.Context, *Client) (any, error){
		"NewPort": func(ctx context.Context, c *Client) (any, error) { return c.NewPort(ctx, PortAttributes{Title: "T"}) },
		"Listen":  func(ctx context.Context, c *Client) (any, error) { return c.Listen(ctx, "T") },
		"Probe":   func(ctx context.Context, c *Client) (any, error) { return c.Probe(ctx, "B", ProbeEcho) },
		"Accept": func(ctx context.Context, c *Client) (any, error) {
			session, err := c.portSession(ctx)
			if err != nil {
				return nil, err
			}
			return (&PortListener{session: session}).AcceptSubfile(ctx)
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				d := startFakeDaemon(t)
				ctx, cancel := context.WithTimeout(t.Context(), cancelGrace/2)
				defer cancel()
				if _, err := call(ctx, d.client); !errors.Is(err, context.DeadlineExceeded) {
					t.Errorf("got the error %v", err)
				}
				time.Sleep(2 * cancelGrace)
				if port := d.ports.released.Load(); port != latePort {
					t.Errorf("port %d was released, want %d", port, latePort)
				}
			})
		})
	}
}
