// Package status is the Status Change protocol: the host that began a task or a
// job is told when it starts, ends or displays a message. Changes wait, in
// order, while that host cannot be reached. Reports for an alternate ODT go the same way.
package status

import (
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/time/rate"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/api/hostpb"
	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/files/fault"
	"github.com/openbna/bna/internal/hostsvc"
	"github.com/openbna/bna/internal/report"
	"github.com/openbna/bna/internal/wakeup"
	"github.com/openbna/bna/internal/wire"
)

// The limits.
const (
	// MaxWaiting bounds the changes that wait for one host, and MaxHosts the
	// hosts that they wait for. Displayed messages are dropped first.
	MaxWaiting = 1024
	MaxHosts   = 64
	// MaxAge is how long a change waits.
	MaxAge = 24 * time.Hour
	// MaxRate is how many changes a second are taken from one host.
	MaxRate = 500

	maxBatch             = 32
	maxRelayed           = 1024 // bytes of a report, so that a batch fits one message
	maxSenders           = 1024 // remembered, to know changes that are sent again
	firstPause, maxPause = 100 * time.Millisecond, 2 * time.Second
)

// Counts is what a Reporter has done.
type Counts struct {
	Waiting                      int
	Delivered, Received, Dropped uint64
}

// Reporter is one host's end of the protocol.
type Reporter struct {
	manager     *hostsvc.Manager
	report      report.Sink
	incarnation uint64
	life        context.Context
	stop        context.CancelFunc
	workers     sync.WaitGroup
	tooOld      report.Repeats

	mu       sync.Mutex
	sequence uint64
	outboxes map[string]*outbox // by folded host name; each has a goroutine
	senders  map[string]*sender
	counts   Counts
}

type outbox struct {
	queue   []pending
	dropped uint64 // since the last change was added
	sending uint64 // the changes up to this sequence number are on their way
}

type pending struct {
	change    *hostpb.StatusChange
	delivered func()
}

type sender struct {
	incarnation, sequence uint64
	pace                  *rate.Limiter
}

// New returns a Reporter, and makes m take other hosts' changes.
func New(m *hostsvc.Manager, sink report.Sink) *Reporter {
	r := &Reporter{manager: m, report: sink, incarnation: rand.Uint64(), outboxes: map[string]*outbox{}, senders: map[string]*sender{}}
	r.life, r.stop = context.WithCancel(context.Background())
	m.Handle(hostsvc.StatusChange, hostsvc.Service{Noun: "status dialogs", Limit: 1024, PerUser: 4, Serve: r.serve})
	return r
}

// Close forgets the changes that are waiting.
func (r *Reporter) Close() {
	r.mu.Lock()
	r.stop()
	r.mu.Unlock()
	r.workers.Wait()
}

// Counts returns the counters.
func (r *Reporter) Counts() Counts {
	r.mu.Lock()
	defer r.mu.Unlock()
	counts := r.counts
	for _, box := range r.outboxes {
		counts.Waiting += len(box.queue)
	}
	return counts
}

// Display reports a message of a task. It does not block.
func (r *Reporter) Display(task *hostpb.Task, text string) {
	r.post(pending{change: &hostpb.StatusChange{Task: task, Display: text}})
}

// Change reports a task's state, here and at its origin. It does not block, and
// keeps the task. If delivered is set, it is called when the origin has the news.
func (r *Reporter) Change(task *hostpb.Task, delivered func()) {
	r.post(pending{&hostpb.StatusChange{Task: task}, delivered})
}

// Relay sends the text of a report to a user of another host. It does not block.
func (r *Reporter) Relay(to caller.Identity, text string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.enqueue(to.Host, pending{change: &hostpb.StatusChange{
		Time: timestamppb.Now(), OdtUsercode: to.Usercode, Display: strings.ToValidUTF8(text[:min(len(text), maxRelayed)], ""),
	}})
}

func (r *Reporter) post(l pending) {
	l.change.Time = timestamppb.Now()
	r.mu.Lock()
	defer r.mu.Unlock()
	r.report(reportOf(r.manager.HostName(), l.change))
	r.enqueue(l.change.GetTask().GetOrigin(), l)
}

// enqueue is called with the mutex held.
func (r *Reporter) enqueue(host string, l pending) {
	here, origin := r.manager.HostName(), wire.FoldName(host)
	box := r.outboxes[origin]
	switch {
	case r.life.Err() != nil:
		return
	case origin == wire.FoldName(here):
		if l.delivered != nil {
			r.workers.Go(l.delivered)
		}
		return
	case box == nil && len(r.outboxes) >= MaxHosts:
		r.counts.Dropped++
		return
	case box == nil:
		box = new(outbox)
		r.outboxes[origin] = box
		r.workers.Go(func() { r.deliver(host, box) })
	case len(box.queue) >= MaxWaiting:
		idle := slices.IndexFunc(box.queue, func(l pending) bool { return l.change.GetSequence() > box.sending })
		display := slices.IndexFunc(box.queue[idle:], func(l pending) bool { return l.change.GetDisplay() != "" })
		if display < 0 && l.change.GetDisplay() != "" {
			box.dropped++
			r.counts.Dropped++
			return
		}
		r.drop(box, idle+max(display, 0))
	}
	r.sequence++
	l.change.Sequence, l.change.Dropped, box.dropped = r.sequence, box.dropped, 0
	box.queue = append(box.queue, l)
}

// drop leaves word of the gap with the change that follows it.
func (r *Reporter) drop(box *outbox, i int) {
	gap := &box.dropped
	if i+1 < len(box.queue) {
		gap = &box.queue[i+1].change.Dropped
	}
	*gap += box.queue[i].change.GetDropped() + 1
	box.queue = slices.Delete(box.queue, i, i+1)
	r.counts.Dropped++
}

// deliver runs until the outbox is empty.
func (r *Reporter) deliver(host string, box *outbox) {
	for pause := firstPause; ; {
		batch := r.nextBatch(host, box)
		if len(batch) == 0 {
			return
		}
		if r.send(host, batch) != nil {
			wakeup.Sleep(r.life, pause)
			pause = min(2*pause, maxPause)
			continue
		}
		pause = firstPause
		r.mu.Lock()
		box.queue = slices.Delete(box.queue, 0, len(batch))
		r.counts.Delivered += uint64(len(batch))
		r.mu.Unlock()
		for _, l := range batch {
			if l.delivered != nil {
				l.delivered()
			}
		}
	}
}

func (r *Reporter) nextBatch(host string, box *outbox) []pending {
	r.mu.Lock()
	defer r.mu.Unlock()
	for len(box.queue) > 0 && time.Since(box.queue[0].change.GetTime().AsTime()) > MaxAge {
		r.drop(box, 0)
	}
	if len(box.queue) == 0 || r.life.Err() != nil {
		delete(r.outboxes, wire.FoldName(host))
		return nil
	}
	batch := slices.Clone(box.queue[:min(len(box.queue), maxBatch)])
	box.sending = batch[len(batch)-1].change.GetSequence()
	return batch
}

func (r *Reporter) send(host string, batch []pending) error {
	c, err := r.manager.Open(r.life, hostsvc.StatusChange, host, caller.Identity{}, nil)
	if err != nil {
		return err
	}
	defer c.Close()
	message := &hostpb.StatusChanges{Incarnation: r.incarnation}
	for _, l := range batch {
		// An older host would show a report as a task's message, to every inquirer.
		if l.change.GetOdtUsercode() == "" || c.Accepted().GetVersion() >= hostsvc.RemoteReportVersion {
			message.Changes = append(message.Changes, l.change)
		} else if text := "host " + host + " needs a newer bnad to be an alternate ODT, and gets no reports"; r.tooOld.IsNews(text) {
			r.report(&api.Report{Kind: api.ReportKind_REPORT_KIND_SERVICE, Host: host, Text: text})
		}
	}
	if err := c.Send(message); err != nil {
		return err
	}
	if _, err := c.ReceiveBytes(); !errors.Is(err, io.EOF) {
		return fault.New(fault.Failed, "host %s did not take the changes: %v", host, err)
	}
	return nil
}

func (r *Reporter) serve(c *hostsvc.Conversation) error {
	// Nobody is admitted to this protocol, so nobody may sit in it.
	defer time.AfterFunc(5*time.Minute, c.Abort).Stop()
	var message hostpb.StatusChanges
	if err := c.Receive(&message); err != nil {
		return err
	}
	return r.receive(c.Context(), c.Host(), &message)
}

func (r *Reporter) receive(ctx context.Context, host string, message *hostpb.StatusChanges) error {
	if len(message.GetChanges()) > maxBatch {
		return fault.New(fault.Invalid, "a message has at most %d status changes", maxBatch)
	}
	from := r.senderAt(wire.FoldName(host))
	if err := from.pace.WaitN(ctx, len(message.GetChanges())); err != nil {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if from.incarnation != message.GetIncarnation() {
		from.incarnation, from.sequence = message.GetIncarnation(), 0
	}
	for _, change := range message.GetChanges() {
		if change.GetSequence() > from.sequence {
			from.sequence = change.GetSequence()
			r.counts.Received++
			r.report(reportOf(host, change))
		}
	}
	return nil
}

func (r *Reporter) senderAt(host string) *sender {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.senders[host] == nil {
		if len(r.senders) >= maxSenders {
			clear(r.senders)
		}
		r.senders[host] = &sender{pace: rate.NewLimiter(MaxRate, MaxRate)}
	}
	return r.senders[host]
}
