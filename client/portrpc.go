package client

import (
	"context"
	"errors"
	"path"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/portstream"
)

const (
	// cancelGrace is how long a cancelled call waits to hear whether it took
	// effect. Only a daemon that is frozen needs all of it.
	cancelGrace = 2 * time.Second
	// promptTimeout bounds the calls that take no context, and that the daemon
	// answers without waiting.
	promptTimeout = 30 * time.Second
)

// sessionCalls lets the generated client of the Ports service call through a
// session, in order with its messages. Its errors are this package's.
type sessionCalls struct{ *portSession }

func (s sessionCalls) Invoke(ctx context.Context, method string, request, response any, _ ...grpc.CallOption) error {
	return s.call(ctx, path.Base(method), request.(proto.Message), response.(proto.Message))
}

func (sessionCalls) NewStream(context.Context, *grpc.StreamDesc, string, ...grpc.CallOption) (grpc.ClientStream, error) {
	return nil, errors.ErrUnsupported
}

// catchUp returns once all that the daemon had to tell has arrived.
func (s *portSession) catchUp(ctx context.Context) error {
	return s.call(ctx, "", new(api.BeginRequest), new(api.BeginResponse))
}

// release gives up a port or a listener, and waits for nothing.
func (s *portSession) release(port uint32) {
	_, _ = s.start("Release", &api.PortHandle{Port: port}, nil) // this request always encodes
}

func (s *portSession) start(method string, request proto.Message, reply chan<- []byte) (uint32, error) {
	body, err := proto.MarshalOptions{}.MarshalAppend(append([]byte(method), 0), request)
	switch {
	case err != nil:
		return 0, &wordedError{ErrInvalid, "a name is not valid UTF-8"}
	case len(body) > portstream.MaxBody:
		return 0, &wordedError{ErrInvalid, "the attributes are far too long"}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ctx.Err() != nil {
		return 0, context.Cause(s.ctx)
	}
	number := s.nextNumber()
	if reply != nil {
		s.calls[number] = reply
	}
	s.settleAll()
	s.out = portstream.Append(s.out, portstream.Call, number, body)
	s.flush()
	return number, nil
}

func (s *portSession) call(ctx context.Context, method string, request, response proto.Message) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	reply := make(chan []byte, 1)
	number, err := s.start(method, request, reply)
	if err != nil {
		return err
	}
	cancelled, abandoned := ctx.Done(), (<-chan time.Time)(nil)
	for {
		select {
		case body := <-reply:
			return s.callError(ctx, decodeReply(body, response))
		case <-s.ctx.Done():
			if len(reply) == 0 {
				return context.Cause(s.ctx)
			}
		case <-abandoned:
			if made, ok := response.(portResponse); ok {
				go s.releaseLate(reply, made)
			}
			return ctx.Err()
		case <-cancelled:
			cancelled, abandoned = nil, time.After(cancelGrace)
			s.mu.Lock()
			s.out = portstream.Append(s.out, portstream.Cancel, number, nil)
			s.flush()
			s.mu.Unlock()
		}
	}
}

// portResponse is the response of a call that makes a port or a listener.
type portResponse interface {
	proto.Message
	GetPort() uint32
}

// releaseLate waits for the reply to a call that was given up, and releases what
// the call made, since the program will never learn its number.
func (s *portSession) releaseLate(reply <-chan []byte, response portResponse) {
	select {
	case body := <-reply:
		if decodeReply(body, response) == nil && response.GetPort() != 0 {
			s.release(response.GetPort())
		}
	case <-s.ctx.Done():
	}
}

func (s *portSession) callError(ctx context.Context, err error) error {
	switch code := status.Code(err); {
	case code == codes.Canceled && ctx.Err() != nil:
		return ctx.Err()
	case code == codes.Canceled, code == codes.NotFound:
		return errPortReleased
	}
	return s.client.statusError(err)
}

// decodeReply fills in the response, or returns a gRPC status.
func decodeReply(body []byte, response proto.Message) error {
	if len(body) > 0 && codes.Code(body[0]) != codes.OK {
		return status.Error(codes.Code(body[0]), string(body[1:]))
	}
	if len(body) == 0 || proto.Unmarshal(body[1:], response) != nil {
		return status.Error(codes.Internal, "the daemon's reply is malformed")
	}
	return nil
}

// promptly returns a context for a call that takes none.
func promptly() (context.Context, context.CancelFunc) {
	return context.WithTimeout(context.Background(), promptTimeout)
}
