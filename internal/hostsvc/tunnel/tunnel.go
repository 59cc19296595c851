package tunnel

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/auth/guard"
	"github.com/openbna/bna/internal/port"
	"github.com/openbna/bna/internal/report"
)

// retryPause is the wait before an entrance that could not be opened is tried again. An
// address may belong to an interface that is not up yet, or to a program that is leaving.
const retryPause = 2 * time.Second

// settings is the attributes of either kind of tunnel.
type settings interface {
	service | forward
	// open makes an entrance, and serves it in the tunnel's goroutines.
	open(t *tunnel) (*entrance, error)
	// slowToOpen reports whether open may wait, as for a name's lookup.
	slowToOpen() bool
	// isStale reports whether a file that the entrance was made from is named, and has changed.
	isStale(e *entrance, named func(path string) bool) bool
	// ends returns where connections come from and go to, for people.
	ends(name string) (from, to string)
}

// entrance is what a tunnel listens with.
type entrance struct {
	close func()
	// address is that of a socket, with the port that the system chose.
	address string
	// At a service, admits judges the callers that an earlier entrance let in.
	admits func(port.Peer) bool
	guard  *guard.Rules
}

// surroundings is what all the tunnels of a set share.
type surroundings struct {
	needs
	workers sync.WaitGroup
	repeats report.Repeats
}

// tunnel is one SERVICE or FORWARD, for as long as its name is configured.
type tunnel struct {
	*surroundings
	name, label string
	life        context.Context // of its connections
	end         context.CancelFunc

	bytesSent, bytesReceived atomic.Uint64

	mu       sync.Mutex
	entrance *entrance // nil while it is not listening
	// retire stops the attempts to open an entrance with the present settings.
	retire      context.CancelFunc
	connections map[*connection]struct{}
	counts      counts
	// trouble is why it is not listening, or else the last failure of a connection.
	trouble string
}

type counts struct{ opened, failed, busy uint64 }

// connection is one use of a tunnel.
type connection struct {
	caller port.Peer // at a service
	end    context.CancelFunc
}

func (t *tunnel) present() *entrance {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.entrance
}

// shut stops listening. The connections go on.
func (t *tunnel) shut() {
	t.mu.Lock()
	t.retire()
	e := t.entrance
	t.entrance = nil
	t.mu.Unlock()
	if e != nil {
		e.close()
	}
}

// keepOpen tries to open an entrance until it succeeds or shut is called. The first try is
// made at once if it is quick, so that a tunnel works by the time its command is answered.
func (t *tunnel) keepOpen(open func(*tunnel) (*entrance, error), slow bool) {
	ctx, retire := context.WithCancel(t.life)
	t.mu.Lock()
	t.retire, t.trouble = retire, ""
	t.mu.Unlock()
	if !slow && t.try(ctx, open) {
		return
	}
	t.workers.Go(func() {
		if slow && t.try(ctx, open) {
			return
		}
		for {
			select {
			case <-time.After(retryPause):
				if t.try(ctx, open) {
					return
				}
			case <-ctx.Done():
				return
			}
		}
	})
}

// try reports whether there is no point in trying again. Whoever is no longer admitted is
// cut off, and that is everyone if a service cannot say whom it admits.
func (t *tunnel) try(ctx context.Context, open func(*tunnel) (*entrance, error)) bool {
	e, err := open(t)
	t.mu.Lock()
	if ctx.Err() != nil {
		t.mu.Unlock() // closing waits for the goroutine that accepts, which takes the mutex
		if e != nil {
			e.close()
		}
		return true
	}
	defer t.mu.Unlock()
	for c := range t.connections {
		if c.caller != (port.Peer{}) && (e == nil || !e.admits(c.caller)) {
			c.end()
		}
	}
	switch was := t.trouble; {
	case err == nil:
		t.entrance, t.trouble = e, ""
		if was != "" {
			t.Report(&api.Report{Kind: api.ReportKind_REPORT_KIND_SERVICE, Text: t.label + " is now listening"})
		}
	case errors.Is(err, errNobody): // the configuration's warnings have said so
		t.trouble = err.Error()
		return true
	case err.Error() != was:
		t.trouble = err.Error()
		t.Report(&api.Report{Kind: api.ReportKind_REPORT_KIND_WARNING, Text: fmt.Sprintf("%s is not listening, and will keep trying: %v", t.label, err)})
	}
	return err == nil
}

// carry runs one connection in a goroutine. If the tunnel is full, refuse runs instead.
func (t *tunnel) carry(caller port.Peer, limit int, run func(context.Context) error, refuse func(error)) {
	ctx, end := context.WithCancel(t.life)
	c := &connection{caller, end}
	t.mu.Lock()
	full := len(t.connections) >= limit
	if full {
		t.counts.busy++
	} else {
		t.counts.opened++
		t.connections[c] = struct{}{}
	}
	t.mu.Unlock()
	t.workers.Go(func() {
		defer end()
		if full {
			err := fmt.Errorf("%s has its MAXCONNECTIONS, %d", t.label, limit)
			t.complain(caller, err)
			refuse(err)
			return
		}
		err := run(ctx)
		failed := err != nil && ctx.Err() == nil
		if failed {
			t.complain(caller, err)
		}
		t.mu.Lock()
		defer t.mu.Unlock()
		delete(t.connections, c)
		if failed {
			t.counts.failed++
		}
	})
}

// complain keeps a connection's failure for the tunnel's table, and logs it.
func (t *tunnel) complain(caller port.Peer, err error) {
	t.mu.Lock()
	if t.entrance != nil {
		t.trouble = report.Printable(err.Error())
	}
	t.mu.Unlock()
	text := fmt.Sprintf("%s: %v", t.label, err)
	if caller != (port.Peer{}) {
		text = fmt.Sprintf("%s, called by %s/%s: %v", t.label, caller.Host, caller.Usercode, err)
	}
	if t.repeats.IsNews(text) {
		t.Report(&api.Report{Kind: api.ReportKind_REPORT_KIND_SERVICE, Host: caller.Host, Text: text})
	}
}
