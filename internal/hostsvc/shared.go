package hostsvc

import (
	"cmp"
	"context"
	"errors"
	"io"
	"sync"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/openbna/bna/api/hostpb"
	"github.com/openbna/bna/internal/files/fault"
	"github.com/openbna/bna/internal/wakeup"
)

const (
	// IdleTimeout is how long a shared dialog stays open with no conversation.
	IdleTimeout = time.Minute
	// drainTimeout takes its place while the node is leaving the network.
	drainTimeout = 20 * time.Millisecond

	// maxChannels bounds the conversations that one host begins on a shared dialog.
	maxChannels = 1024
	// maxControls bounds the short messages that wait to be written.
	maxControls = 16 * maxChannels
)

// errRetired means that a dialog ended before it was used, so another will do.
var errRetired = errors.New("the dialog has ended")

// sharedDialog carries all conversations of one protocol between two hosts. Its
// reader never waits for a conversation or for room to write, so none of them
// can hold up the others.
type sharedDialog struct {
	manager  *Manager
	protocol Protocol
	link     link
	host     string
	life     context.Context
	cancel   context.CancelCauseFunc
	wake     chan struct{} // there are controls

	mu       sync.Mutex
	channels map[int64]*channel // ours are positive
	theirs   int
	last     int64
	controls []*hostpb.Shared
	idle     *time.Timer
	idleAt   time.Time     // when idle is due
	asking   chan struct{} // set from our idle message until it is answered
	closing  bool
}

func (m *Manager) newSharedDialog(p Protocol, l link, host string) *sharedDialog {
	d := &sharedDialog{manager: m, protocol: p, link: l, host: host, wake: make(chan struct{}, 1), channels: map[int64]*channel{}}
	d.life, d.cancel = context.WithCancelCause(m.life)
	d.mu.Lock()
	defer d.mu.Unlock()
	d.idle = time.AfterFunc(IdleTimeout, d.offerToClose)
	d.idle.Stop() // until run
	return d
}

func (d *sharedDialog) violation(what string) error {
	return fault.New(fault.Unreachable, "the %s dialog was ended because host %s sent %s", d.protocol, d.host, what)
}

func leave(number int64, cause error) *hostpb.Shared {
	return &hostpb.Shared{Conversation: number, Kind: &hostpb.Shared_Leave{Leave: cmp.Or(fault.Encode(cause), &hostpb.Error{})}}
}

func (d *sharedDialog) write(ctx context.Context, message *hostpb.Shared) error {
	encoded, err := proto.Marshal(message)
	if err != nil {
		return err
	}
	return d.link.send(ctx, encoded)
}

func (d *sharedDialog) read(ctx context.Context) (*hostpb.Shared, error) {
	encoded, err := d.link.receive(ctx)
	if errors.Is(err, io.EOF) {
		return nil, fault.New(fault.Unreachable, "host %s ended the dialog", d.host)
	} else if err != nil {
		return nil, err
	}
	message := new(hostpb.Shared)
	if proto.Unmarshal(encoded, message) != nil {
		return nil, d.violation("a malformed message")
	}
	return message, nil
}

// run serves the dialog until it ends.
func (d *sharedDialog) run() {
	d.awaitIdle()
	var writer sync.WaitGroup
	defer writer.Wait()
	writer.Go(func() { d.end(d.writeControls()) })
	for {
		message, err := d.read(d.life)
		if err == nil {
			err = d.handle(message)
		}
		if err != nil {
			d.end(err)
			return
		}
	}
}

// end ends the dialog and every conversation on it.
func (d *sharedDialog) end(cause error) {
	d.mu.Lock()
	d.cancel(cause)
	for _, ch := range d.channels {
		ch.finish(context.Cause(d.life))
	}
	d.idle.Stop()
	d.mu.Unlock()
	d.link.abort()
}

// post queues a short message. The caller holds mu.
func (d *sharedDialog) post(message *hostpb.Shared) {
	if len(d.controls) == maxControls {
		d.cancel(d.violation("requests without reading the answers"))
		return
	}
	d.controls = append(d.controls, message)
	wakeup.Send(d.wake)
}

func (d *sharedDialog) writeControls() error {
	for {
		select {
		case <-d.wake:
		case <-d.life.Done():
			return context.Cause(d.life)
		}
		d.mu.Lock()
		controls, closing := d.controls, d.closing
		d.controls = nil
		d.mu.Unlock()
		for _, message := range controls {
			if err := d.write(d.life, message); err != nil {
				<-d.life.Done() // the reader ends the dialog, after what has arrived
				return err
			}
		}
		if closing {
			return cmp.Or(d.link.close(d.life), errRetired)
		}
	}
}

// awaitIdle restarts the timer whose end closes the dialog, if it is unused then.
func (d *sharedDialog) awaitIdle() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.awaitIdleLocked()
}

func (d *sharedDialog) awaitIdleLocked() {
	wait := IdleTimeout
	if d.manager.draining.Load() {
		wait = drainTimeout
	}
	d.idleAt = time.Now().Add(wait)
	d.idle.Reset(wait)
}

func (d *sharedDialog) offerToClose() {
	d.mu.Lock()
	defer d.mu.Unlock()
	// The timer may have fired just before a conversation's end restarted it.
	if len(d.channels) == 0 && d.asking == nil && !time.Now().Before(d.idleAt) {
		d.asking = make(chan struct{})
		d.post(&hostpb.Shared{Kind: &hostpb.Shared_Idle{Idle: true}})
	}
}

// open returns a new channel. While the dialog may be about to close, it waits.
func (d *sharedDialog) open(ctx context.Context) (*channel, error) {
	d.mu.Lock()
	for d.asking != nil || d.closing || d.life.Err() != nil {
		answered := d.asking
		d.mu.Unlock()
		select {
		case <-answered:
		case <-d.life.Done():
			return nil, cmp.Or(context.Cause(ctx), errRetired)
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
		d.mu.Lock()
	}
	defer d.mu.Unlock()
	if len(d.channels)-d.theirs >= maxChannels || len(d.controls) >= maxChannels {
		return nil, d.full()
	}
	d.last++
	return d.newChannel(d.last), nil
}

func (d *sharedDialog) full() error {
	return fault.New(fault.Limit, "the %s dialog between hosts %s and %s is at its limit of %d conversations",
		d.protocol, d.manager.HostName(), d.host, maxChannels)
}

func (d *sharedDialog) handle(message *hostpb.Shared) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	number := -message.GetConversation()
	ch := d.channels[number]
	switch kind := message.GetKind().(type) {
	case *hostpb.Shared_Idle:
		if d.closing = len(d.channels) == 0; d.closing {
			wakeup.Send(d.wake)
		} else {
			d.post(&hostpb.Shared{Kind: &hostpb.Shared_Stay{Stay: true}})
		}
	case *hostpb.Shared_Stay:
		if d.asking != nil {
			close(d.asking)
			d.asking = nil
			d.awaitIdleLocked()
		}
	case *hostpb.Shared_Begin:
		if number >= 0 || ch != nil {
			return d.violation("a conversation's number twice")
		}
		return d.accept(number, kind.Begin)
	case *hostpb.Shared_Message:
		if ch != nil {
			return ch.arrive(kind.Message)
		}
	case *hostpb.Shared_Credit:
		if ch != nil {
			ch.credit = min(ch.credit+int(min(kind.Credit, window)), window)
			wakeup.Send(ch.writable)
		}
	case *hostpb.Shared_Leave:
		if ch != nil {
			ch.finish(fault.Decode(kind.Leave))
		}
	}
	return nil
}

// accept starts to serve a conversation that the other host began. The caller holds mu.
func (d *sharedDialog) accept(number int64, begin []byte) error {
	if d.theirs >= maxChannels {
		d.post(leave(number, d.full()))
		return nil
	}
	ch := d.newChannel(number)
	if err := ch.arrive(begin); err != nil {
		return err
	}
	// The dialog's own goroutine is a worker, so the group cannot be at zero.
	d.manager.workers.Go(func() { d.manager.serve(d.protocol, ch, d.host, false) })
	return nil
}
