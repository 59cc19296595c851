package terminal

import (
	"cmp"
	"context"
	"errors"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/files/fault"
	"github.com/openbna/bna/internal/line"
	"github.com/openbna/bna/internal/line/serial"
	"github.com/openbna/bna/internal/report"
)

// station is a terminal of ADD TERMINAL.
type station struct {
	name     string
	config   config.Terminal
	workers  *sync.WaitGroup
	report   report.Sink
	refusals report.Repeats
	life     context.Context
	stop     context.CancelCauseFunc
	attached atomic.Bool
	calls    chan *call // holds the caller that no program has taken yet

	mu       sync.Mutex
	endpoint *line.Endpoint
}

func newStation(name string, c config.Terminal, workers *sync.WaitGroup, sink report.Sink) *station {
	st := &station{name: name, config: c, workers: workers, report: sink, calls: make(chan *call, 1)}
	st.life, st.stop = context.WithCancelCause(context.Background())
	return st
}

func (st *station) close() {
	st.mu.Lock()
	defer st.mu.Unlock()
	st.stop(fault.New(fault.Changed, "terminal %s was changed or deleted, or its host is stopping", st.name))
	if st.endpoint != nil {
		st.endpoint.Close()
	}
}

// listen makes the terminal's endpoint unless it has one, which starts to answer on LISTEN.
func (st *station) listen() error {
	st.mu.Lock()
	defer st.mu.Unlock()
	if st.endpoint != nil || st.life.Err() != nil {
		return context.Cause(st.life)
	}
	endpoint, err := line.NewEndpoint(line.Options{Config: st.config.Line(), Echo: st.config.Listen != ""})
	if err != nil {
		return fault.New(fault.Failed, "terminal %s: %v", st.name, err)
	}
	if st.endpoint = endpoint; st.config.Listen != "" {
		st.workers.Go(st.answer)
	}
	return nil
}

// answer keeps one caller at a time.
func (st *station) answer() {
	var current *call
	for {
		stream, err := st.endpoint.Next(st.life)
		switch refused, ok := errors.AsType[*line.RefusedError](err); {
		case ok:
			// Repeats are known by the reason alone, since each call has another address.
			if st.refusals.IsNews(refused.Err.Error()) {
				st.report(&api.Report{Kind: api.ReportKind_REPORT_KIND_SERVICE, Text: "terminal " + st.name + ": " + refused.Error()})
			}
		case err != nil:
			return
		case current != nil && !current.gone():
			_ = stream.SetWriteDeadline(time.Now().Add(time.Second))
			_, _ = io.WriteString(stream, "terminal "+st.name+" is in use\r\n") // a courtesy
			stream.Close()
		default:
			select {
			case stale := <-st.calls:
				stale.Close()
			default:
			}
			current = newCall(st.life, stream)
			st.workers.Go(current.listen)
			st.calls <- current
		}
	}
}

// open waits, if need be, for the terminal to connect.
func (st *station) open(ctx context.Context) (serial.Port, error) {
	if err := st.listen(); err != nil {
		return nil, err
	}
	if st.config.Listen == "" {
		port, err := st.endpoint.Next(ctx)
		if err != nil {
			return nil, cmp.Or(context.Cause(ctx), fault.New(fault.Failed, "terminal %s: %v", st.name, err))
		}
		return port, nil
	}
	for {
		select {
		case c := <-st.calls:
			if !c.gone() {
				return c, nil
			}
			c.Close()
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
	}
}
