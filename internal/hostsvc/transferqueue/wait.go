package transferqueue

import (
	"context"
	"fmt"
	"slices"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/config"
)

// waiter is one call of Wait. It has room for the news of all that it waits for.
type waiter struct{ news chan *api.QueueRequest }

func (w *waiter) tell(view *api.QueueRequest) { w.news <- view }

// Wait passes each request that a filter chooses to tell, once it has finished, is held, or comes
// after one that is held. A filter without numbers chooses the unfinished requests, and those that
// ended badly without their owner's knowing.
func (q *Queue) Wait(ctx context.Context, id caller.Identity, filter *api.QueueFilter, tell func(*api.QueueRequest) error) error {
	w, awaited, err := q.watch(id, filter)
	if err != nil {
		return err
	}
	defer func() {
		q.mu.Lock()
		defer q.mu.Unlock()
		for _, r := range awaited {
			delete(r.waiters, w)
		}
	}()
	for range len(awaited) {
		select {
		case view := <-w.news:
			if err := tell(view); err != nil {
				return err
			} else if r := awaited[view.GetNumber()]; view.GetState() > done && r.agent() == config.AgentOf(id) {
				q.acknowledge(r, false)
			}
		case <-ctx.Done():
			return ctx.Err()
		case <-q.life.Done():
			return errStopping
		}
	}
	return nil
}

func (q *Queue) watch(id caller.Identity, filter *api.QueueFilter) (*waiter, map[uint32]*request, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	chosen, err := q.chooseLocked(id, filter)
	if len(filter.GetNumbers()) == 0 {
		chosen = slices.DeleteFunc(chosen, func(r *request) bool { return r.finished() && !r.news() })
	}
	w, awaited := &waiter{make(chan *api.QueueRequest, len(chosen))}, map[uint32]*request{}
	holders := map[*request]*request{}
	for _, r := range chosen {
		if awaited[r.number] = r; r.state >= held {
			w.tell(q.describeLocked(r))
		} else if holder := q.holderLocked(r, holders); holder != nil {
			w.tell(q.describeBehindLocked(r, holder))
		} else if r.waiters == nil {
			r.waiters = map[*waiter]struct{}{w: {}}
		} else {
			r.waiters[w] = struct{}{}
		}
	}
	return w, awaited, err
}

// holderLocked returns a held request that r comes after, directly or through others, or nil.
// known keeps the answers, so that no request is visited twice.
func (q *Queue) holderLocked(r *request, known map[*request]*request) *request {
	holder, visited := known[r]
	if visited || r.state != waiting {
		return holder
	}
	known[r] = nil
	for _, number := range r.terms.After {
		if earlier := q.requests[number]; earlier != nil && earlier.state == held {
			holder = earlier
		} else if earlier != nil {
			holder = q.holderLocked(earlier, known)
		}
		if holder != nil {
			break
		}
	}
	known[r] = holder
	return holder
}

// endWaitsBehindLocked ends the waits for all that come after a request that is now held, since
// they too go nowhere until someone acts.
func (q *Queue) endWaitsBehindLocked(holder *request) {
	seen := map[*request]bool{}
	for behind := []*request{holder}; len(behind) > 0; behind = behind[1:] {
		for r := range behind[0].dependents {
			if r.state != waiting || seen[r] {
				continue
			}
			for w := range r.waiters {
				w.tell(q.describeBehindLocked(r, holder))
			}
			r.waiters, seen[r], behind = nil, true, append(behind, r)
		}
	}
}

func (q *Queue) describeBehindLocked(r, holder *request) *api.QueueRequest {
	view := q.describeLocked(r)
	view.Reason = fmt.Sprintf("it comes after request %d, which is held", holder.number)
	return view
}
