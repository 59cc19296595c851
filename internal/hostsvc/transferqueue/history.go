package transferqueue

import (
	"slices"
	"time"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/files/spool"
)

const (
	// HistoryAge is how long a finished request is kept, unless its room is needed.
	HistoryAge = 7 * 24 * time.Hour
	// For replay, each user's last finished requests keep their spooled files, up to these bounds.
	// The count is the manual's.
	replayCount, replaySpace = 99, 64 << 20
)

// finishLocked moves a request to its owner's history. A fresh one was never counted as unfinished.
func (q *Queue) finishLocked(r *request, fresh bool) {
	a := q.accountLocked(r.agent())
	if !fresh {
		if a.routes[r.route()]--; a.routes[r.route()] == 0 {
			delete(a.routes, r.route())
		}
	}
	r.inHistory = a.history.PushBack(r)
	if r.hasData {
		q.keepDataLocked(a, r)
	}
	q.releaseLocked(r, r.terms.After)
	for dependent := range r.dependents {
		if dependent.state != api.QueueState_QUEUE_STATE_UNSPECIFIED { // or else it is still being written, or recovered
			q.refreshLocked(dependent)
		}
	}
}

// releaseLocked records that r no longer waits for some requests.
func (q *Queue) releaseLocked(r *request, numbers []uint32) {
	for _, number := range numbers {
		if earlier := q.requests[number]; earlier != nil {
			delete(earlier.dependents, r)
		}
	}
}

func (q *Queue) keepDataLocked(a *account, r *request) {
	if r.dataSize > replaySpace {
		q.dropDataLocked(r)
		return
	}
	a.replayable = append(a.replayable, r)
	var space int64
	for _, kept := range a.replayable {
		space += kept.dataSize
	}
	for len(a.replayable) > replayCount || space > replaySpace {
		space -= a.replayable[0].dataSize
		q.dropDataLocked(a.replayable[0])
		a.replayable = slices.Delete(a.replayable, 0, 1)
	}
}

func (q *Queue) dropDataLocked(r *request) {
	q.chargeLocked(r, usage{space: -r.dataSize})
	r.hasData, r.dataSize = false, 0
	q.choreLocked(func() {
		// The first file goes last, since a restart judges by it whether any are left.
		for _, suffix := range slices.Backward(r.dataSuffixes()) {
			_ = q.store.Remove(r.number, suffix) // or else it goes with the record
		}
	})
}

func (r *request) dataSuffixes() (suffixes []spool.Suffix) {
	if r.isJob() || r.Order.GetSpooled() {
		for index := range r.Given {
			suffixes = append(suffixes, dataSuffix(index))
		}
	}
	return suffixes
}

// tendLocked removes what a finished request no longer needs, and in the end the request.
func (q *Queue) tendLocked(r *request) {
	if r.logOn != nil && !r.untidy() && r.inTurn == nil {
		r.logOn = nil
		q.choreLocked(func() { _ = q.store.Remove(r.number, logOnSuffix) }) // or else the next start does
	}
	if time.Since(r.changed) >= HistoryAge && !r.wanted() {
		q.forgetLocked(r)
	}
}

// news reports whether a request ended badly, and its owner has yet to learn of it.
func (r *request) news() bool { return r.state > done && !r.told }

// pending reports whether a finished request has something left to tell or to withdraw.
func (r *request) pending() bool {
	return r.news() || r.outputSize > 0 && r.aborted == "" && !r.read || r.untidy()
}

// wanted reports whether forgetting a finished request would lose something.
func (r *request) wanted() bool {
	return r.pending() || r.replays > 0 || r.inTurn != nil || r.state > done && len(r.dependents) > 0
}

func (q *Queue) forgetLocked(r *request) {
	a := q.accountLocked(r.agent())
	a.history.Remove(r.inHistory)
	a.replayable = slices.DeleteFunc(a.replayable, func(kept *request) bool { return kept == r })
	delete(a.keys, r.Order.GetKey())
	delete(q.requests, r.number)
	q.setReadyLocked(r, false)
	q.chargeLocked(r, r.charged.negated())
	r.forgotten = true
	r.stopTimer()
	last := q.last
	q.choreLocked(func() {
		r.saving.Lock()
		defer r.saving.Unlock()
		// The number is retired first, so that no crash frees it. On a full disk, erasing makes room for that.
		retired := q.store.Retire(last) == nil
		err := q.store.Erase(r.number, r.dataSuffixes()...)
		if err == nil && !retired {
			err = q.store.Retire(last)
		}
		if err != nil {
			q.warn("request %d cannot be removed from the transfer queue: %v", r.number, err)
		}
	})
}

// choreLocked has files removed in the background, in the order of asking.
func (q *Queue) choreLocked(chore func()) {
	if q.chores = append(q.chores, chore); len(q.chores) > 1 {
		return
	}
	q.goLocked(func() {
		q.mu.Lock()
		defer q.mu.Unlock()
		for len(q.chores) > 0 {
			next := q.chores[0]
			q.mu.Unlock()
			next()
			q.mu.Lock()
			q.chores[0], q.chores = nil, q.chores[1:]
		}
	})
}
