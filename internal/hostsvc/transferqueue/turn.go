package transferqueue

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/api/hostpb"
	"github.com/openbna/bna/internal/auth/caller"
)

// Turn is one user's next files or jobs on one route. Its methods and its items' may be
// called from any goroutine, until Carry returns.
type Turn struct {
	Route Route
	Owner caller.Identity
	// LogOn is for the route's peer, if it is set.
	LogOn *hostpb.LogOn
	Items []*Item

	queue    *Queue
	share    *share
	requests []*request
	priority uint32
	group    int
	begun    time.Time

	committing sync.Mutex // taken before a request's saving lock

	// These are under the queue's lock.
	uncommitted []*Item
	settled     int
	advanced    bool // some item has come further
}

// takeLocked adds a request's next items, up to a limit for the turn.
func (t *Turn) takeLocked(ctx context.Context, r *request, limit int) {
	ctx, r.inTurn = context.WithCancel(ctx)
	t.requests = append(t.requests, r)
	discard := r.aborted != ""
	for i := r.first; i < len(r.entries) && len(t.Items) < limit; i++ {
		if e := r.entries[i]; !e.Done && (discard && e.Note != "" || !discard && e.Failure == "") {
			t.Items = append(t.Items, &Item{
				ID: fmt.Sprintf("%s-%d", r.Token, i), Number: r.number, Order: r.Order, File: e.file, Note: e.Note, Discard: discard,
				ctx: ctx, turn: t, request: r, index: i, step: e.step,
			})
		}
	}
	t.queue.refreshLocked(r)
}

// Over reports whether the carrier should return before it begins another item: the user has
// had a group of files while others wait, or has queued something more urgent.
func (t *Turn) Over() bool {
	t.queue.mu.Lock()
	defer t.queue.mu.Unlock()
	return t.yieldsLocked(t.settled >= t.group)
}

// Overdue is Over for a carrier that can resume, and so can stop within a file.
func (t *Turn) Overdue() bool {
	t.queue.mu.Lock()
	defer t.queue.mu.Unlock()
	return t.yieldsLocked(time.Since(t.begun) >= timeSlice || t.settled >= t.group)
}

func (t *Turn) yieldsLocked(hadShare bool) bool {
	s := t.share
	return hadShare && len(s.lane.shares) > 1 || len(s.requests) > 0 && s.requests[0].Order.GetPriority() > t.priority
}

// Commit returns once all that has been said of the items is on disk. After an error it is
// lost, and the carrier must return.
func (t *Turn) Commit() error {
	t.committing.Lock()
	defer t.committing.Unlock()
	q, changes := t.queue, map[*request]*change{}
	q.mu.Lock()
	for _, item := range t.uncommitted {
		c := changes[item.request]
		if c == nil {
			c = &change{Steps: map[int]step{}}
			changes[item.request] = c
		}
		c.Steps[item.index], c.Job, c.Files = item.step, item.job, append(c.Files, item.found...)
		item.found, item.uncommitted = nil, false
	}
	t.uncommitted = nil
	q.mu.Unlock()

	var group errgroup.Group
	group.SetLimit(diskWorkers)
	for _, r := range t.requests {
		if c := changes[r]; c != nil {
			group.Go(func() error { return q.save(r, func() (*change, error) { return c, nil }) })
		}
	}
	return group.Wait()
}

// end commits, and gives the requests back to their lane, where the user now comes last.
// carried says that the carrier returned no error.
func (t *Turn) end(carried bool) error {
	err := t.Commit()
	q, s := t.queue, t.share
	q.mu.Lock()
	defer q.mu.Unlock()
	cut := t.yieldsLocked(true) || slices.ContainsFunc(t.Items, func(i *Item) bool { return i.ctx.Err() != nil })
	if err == nil && carried && !t.advanced && t.settled == 0 && !cut {
		err = errors.New("the carrier did nothing with its turn") // or else the lane would spin
	}
	if t.advanced && err == nil {
		s.lane.failures = 0
	}
	for _, r := range t.requests {
		r.inTurn()
		if r.inTurn = nil; r.skipNextPause {
			r.pausedUntil, r.skipNextPause = time.Time{}, false
		}
		q.refreshLocked(r)
	}
	s.inTurn = false
	s.lane.order.MoveToBack(s.inOrder)
	s.leaveIfEmpty()
	return err
}

// Item is one file, or one job, of a request. The carrier settles it with Done, Fail, Later
// or Found. What it says takes effect at Commit, or when Carry returns.
type Item struct {
	// ID is unique among all hosts' items, and the same at each try.
	ID     string
	Number uint32
	// Order lacks its files and its job's records. Neither it nor File may be changed.
	Order *api.QueueOrder
	// File names one file and its whole target, unless the source is at another host. Then it may
	// still be a family or a list, and its target a folder with a final slash.
	File *api.QueueFile
	// Note is what SetNote last recorded in an earlier turn.
	Note string
	// Discard asks the carrier only to undo what Note tells of, since the request was aborted.
	Discard bool

	ctx     context.Context
	turn    *Turn
	request *request
	index   int

	// These are under the queue's lock.
	step        step
	job         *hostpb.Task
	found       []*api.QueueFile
	uncommitted bool
}
