package client

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/api/hostpb"
	"github.com/openbna/bna/internal/language/deck"
	"github.com/openbna/bna/internal/language/render"
)

// Queue is the caller's requests in the daemon's transfer queue. A request is accepted while its
// host is down, outlasts the program and the daemon, and takes effect once.
type Queue struct {
	client *Client
	calls  api.TransferQueueClient
}

// Queue returns the transfer queue.
func (c *Client) Queue() *Queue { return &Queue{c, api.NewTransferQueueClient(c.conn)} }

// QueueOptions are the terms of any request.
type QueueOptions struct {
	// Priority is from 1 to 99, and 50 if it is zero. The caller's higher requests go first.
	Priority uint32
	// Deadline, if set, is when the request is held if it has not been delivered.
	Deadline time.Time
	// After are the caller's requests that must succeed first.
	After []uint32
	// LogOn is for the other host. The daemon keeps it on disk until the request has finished.
	LogOn *LogOn
	// Key makes a repeat harmless: if the caller has a request with it, that one is returned.
	Key string
}

func (o QueueOptions) order() *api.QueueOrder {
	order := &api.QueueOrder{Priority: o.Priority, After: o.After, LogOn: o.LogOn.encode(), Key: o.Key}
	if !o.Deadline.IsZero() {
		order.Deadline = timestamppb.New(o.Deadline)
	}
	return order
}

// Start queues the jobs of a deck, which it reads as StartJobs does. It returns those that are on
// the daemon's disk: with an error, the ones before it.
func (q *Queue) Start(ctx context.Context, file string, text []byte, host string, options QueueOptions) (requests []*api.QueueRequest, err error) {
	jobs, err := readJobs(file, text, host)
	if err != nil {
		return nil, err
	}
	for i, order := range deck.Orders(jobs, options.order()) {
		r, err := q.submit(ctx, order, nil)
		if err != nil {
			return requests, fmt.Errorf("%s:%d: job for %s: %w", jobs[i].File, jobs[i].Line, jobs[i].Host, err)
		}
		requests = append(requests, r)
	}
	return requests, nil
}

// StartScript queues a file as one job as it stands, with arguments. Its #! line is obeyed.
func (q *Queue) StartScript(ctx context.Context, name string, text []byte, args []string, host string, options QueueOptions) (*api.QueueRequest, error) {
	order, script := options.order(), new(hostpb.Script)
	for _, arg := range args {
		script.Arguments = append(script.Arguments, []byte(arg))
	}
	if err := deck.CheckScript(text, script.GetArguments()); err != nil {
		return nil, invalidf("%s: %v", name, err)
	}
	order.ToHost, order.Job = host, &api.QueueJob{Name: filepath.Base(name), Records: deck.ScriptRecords(text), Script: script}
	return q.submit(ctx, order, nil)
}

// submit sends an order, and then any content that it has.
func (q *Queue) submit(ctx context.Context, order *api.QueueOrder, content func(io.Writer) error) (*api.QueueRequest, error) {
	const filesPerMessage = 256            // whose titles fit a message
	ctx, cancel := context.WithCancel(ctx) // which leaves nothing in the queue, until the stream is closed
	defer cancel()
	stream, err := q.calls.Submit(ctx)
	if err != nil {
		return nil, q.client.hostError(err)
	}
	files := order.GetFiles()
	order.Files = nil
	for first := true; err == nil && (first || len(files) > 0); first = false {
		n := min(len(files), filesPerMessage)
		err = stream.Send(&api.QueueSubmission{Order: order, Files: files[:n]})
		order, files = nil, files[n:]
	}
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, q.client.hostError(err)
	} else if err == nil && content != nil {
		if err := content(submission{stream}); err != nil && !errors.Is(err, errSubmissionEnded) {
			return nil, err
		}
	}
	return q.one(stream.CloseAndRecv())
}

// errSubmissionEnded means that the daemon has answered early.
var errSubmissionEnded = errors.New("the submission has ended")

type submission struct {
	stream api.TransferQueue_SubmitClient
}

func (s submission) Write(data []byte) (int, error) {
	if s.stream.Send(&api.QueueSubmission{Data: bytes.Clone(data)}) != nil {
		return 0, errSubmissionEnded
	}
	return len(data), nil
}

func (q *Queue) one(r *api.QueueRequest, err error) (*api.QueueRequest, error) {
	if err != nil {
		return nil, q.client.hostError(err)
	}
	return r, nil
}

// receiveAll passes on the messages of the stream that open returns.
func receiveAll[Request, Message any](ctx context.Context, c *Client, request *Request,
	open func(context.Context, *Request, ...grpc.CallOption) (grpc.ServerStreamingClient[Message], error), take func(*Message) error,
) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := open(ctx, request)
	for err == nil {
		var message *Message
		if message, err = stream.Recv(); errors.Is(err, io.EOF) {
			return nil
		} else if err == nil {
			if err := take(message); err != nil {
				return err
			}
		}
	}
	return c.hostError(err)
}

// List returns the requests that a filter chooses, oldest first. A nil filter chooses all of the caller's.
func (q *Queue) List(ctx context.Context, filter *api.QueueFilter) (requests []*api.QueueRequest, err error) {
	err = receiveAll(ctx, q.client, cmp.Or(filter, new(api.QueueFilter)), q.calls.List, func(r *api.QueueRequest) error {
		requests = append(requests, r)
		return nil
	})
	return requests, err
}

// Wait returns requests once each has finished or is held, in the order in which that happened. Each that
// did not succeed also has a *QueueRequestError among the joined errors. With no numbers it waits for all of
// the caller's unfinished requests, and adds those that ended badly since the caller last asked.
// A request that comes after a held one is returned too, still waiting. Giving up leaves the requests alone.
func (q *Queue) Wait(ctx context.Context, numbers ...uint32) (requests []*api.QueueRequest, err error) {
	var errs []error
	err = receiveAll(ctx, q.client, &api.QueueFilter{Numbers: numbers}, q.calls.Wait, func(r *api.QueueRequest) error {
		if requests = append(requests, r); r.GetState() != api.QueueState_QUEUE_STATE_DONE {
			errs = append(errs, &QueueRequestError{r})
		}
		return nil
	})
	return requests, errors.Join(append(errs, err)...)
}

// QueueRequestError is a request that is held, waits for one that is, failed or was aborted.
type QueueRequestError struct{ Request *api.QueueRequest }

func (e *QueueRequestError) Error() string {
	return fmt.Sprintf("request %d %s", e.Request.GetNumber(), render.RequestOutcome(e.Request))
}

// Output writes the output of a job that has ended. Until then the error is ErrBusy.
func (q *Queue) Output(ctx context.Context, number uint32, to io.Writer) error {
	return receiveAll(ctx, q.client, &api.QueueReference{Number: number}, q.calls.Output, func(piece *api.QueueOutput) error {
		_, err := to.Write(piece.GetData())
		return err
	})
}

// Abort gives a request up. Files that have arrived stay, and a job that its host has accepted is terminated.
func (q *Queue) Abort(ctx context.Context, number uint32) (*api.QueueRequest, error) {
	return q.one(q.calls.Abort(ctx, &api.QueueReference{Number: number}))
}

// Retry releases a held request, or ends the pause of a waiting one. A logOn replaces the request's.
func (q *Queue) Retry(ctx context.Context, number uint32, logOn *LogOn) (*api.QueueRequest, error) {
	return q.one(q.calls.Retry(ctx, &api.QueueReference{Number: number, LogOn: logOn.encode()}))
}

// Replay queues a finished request again, and returns the new one. One that logged on needs its logOn again.
func (q *Queue) Replay(ctx context.Context, number uint32, logOn *LogOn) (*api.QueueRequest, error) {
	return q.one(q.calls.Replay(ctx, &api.QueueReference{Number: number, LogOn: logOn.encode()}))
}

// Forget takes a finished request out of the history, with its output.
func (q *Queue) Forget(ctx context.Context, number uint32) (*api.QueueRequest, error) {
	return q.one(q.calls.Forget(ctx, &api.QueueReference{Number: number}))
}
