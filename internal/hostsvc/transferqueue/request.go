package transferqueue

import (
	"cmp"
	"container/list"
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/api/hostpb"
	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/language/render"
)

const (
	waiting = api.QueueState_QUEUE_STATE_WAITING
	active  = api.QueueState_QUEUE_STATE_ACTIVE
	started = api.QueueState_QUEUE_STATE_STARTED
	held    = api.QueueState_QUEUE_STATE_HELD
	done    = api.QueueState_QUEUE_STATE_DONE
	failed  = api.QueueState_QUEUE_STATE_FAILED
	aborted = api.QueueState_QUEUE_STATE_ABORTED
)

// request is an order and what has become of it.
type request struct {
	number uint32
	header
	progress
	schedule

	logOn                *hostpb.LogOn
	hasData              bool // its spooled files, or its job's records, are still there
	dataSize, outputSize int64
	outputSafe           int64 // the output that this run of the daemon has synced
	charged              usage
	inHistory            *list.Element
	replays              int // under way, which keep it from making way for themselves
	forgotten            bool

	saving sync.Mutex
	lines  int  // under saving: the length of the record
	torn   bool // under saving: its end may be half a line
}

// progress is the sum of a record's changes.
type progress struct {
	entries []*entry // a job has one, with an empty file
	// open counts the entries that are not done, and stuck those of them that failed.
	// noted counts those that have a note. All that come before first are done.
	open, stuck, noted, first int

	terms      terms
	job        *hostpb.Task
	aborted    string
	told, read bool
	changed    time.Time // of the last step
}

// schedule is what is known only to this run of the daemon.
type schedule struct {
	state      api.QueueState
	judged     time.Time // the state is no older than this
	recovered  bool      // it comes from disk, and its state was reported before
	dependents map[*request]struct{}
	waiters    map[*waiter]struct{}

	inLane *share
	place  int                // in that share's heap
	inTurn context.CancelFunc // ends its part in the present turn

	trouble         string // the last passing failure
	failures, looks int    // passing failures, and looks at its job, in a row
	pausedUntil     time.Time
	skipNextPause   bool // its pause was ended during its turn, so the turn begins none
	timer           *time.Timer
}

type entry struct {
	file *api.QueueFile
	step
	moved, size int64 // as the carrier last said, while it is not done
}

func (p *progress) apply(c *change) {
	for _, file := range c.Files {
		p.entries = append(p.entries, &entry{file: file})
		p.open++
	}
	for index, next := range c.Steps {
		p.count(p.entries[index].step, -1)
		p.count(next, 1)
		p.entries[index].step = next
	}
	for p.first < len(p.entries) && p.entries[p.first].Done {
		p.first++
	}
	if c.Terms != nil {
		p.terms = *c.Terms
	}
	if len(c.Files) > 0 || len(c.Steps) > 0 || c.Aborted != "" {
		p.changed = c.At
	}
	p.job, p.aborted = cmp.Or(c.Job, p.job), cmp.Or(c.Aborted, p.aborted)
	p.told, p.read = p.told || c.Told, p.read || c.Read
}

func (p *progress) count(s step, n int) {
	if s.Done {
		p.open -= n
		return
	}
	if s.Failure != "" {
		p.stuck += n
	}
	if s.Note != "" {
		p.noted += n
	}
}

func (p *progress) files() []*api.QueueFile {
	files := make([]*api.QueueFile, len(p.entries))
	for i, e := range p.entries {
		files[i] = e.file
	}
	return files
}

func (r *request) owner() caller.Identity {
	return caller.Identity{Usercode: r.Usercode, Host: r.Host, Privileged: r.Privileged}
}

func (r *request) agent() config.Agent { return config.AgentOf(r.owner()) }

func (r *request) route() Route { return routeOf(r.Order) }

func (r *request) isJob() bool { return r.Order.GetJob() != nil }

func (r *request) finished() bool { return r.state >= done }

// untidy reports whether an aborted request has left something at its host.
func (r *request) untidy() bool { return r.aborted != "" && r.noted > 0 }

// overdue reports whether the deadline has passed. It is for delivery, so a job that was accepted has met it.
func (r *request) overdue() bool {
	return !r.terms.Deadline.IsZero() && r.job == nil && !time.Now().Before(r.terms.Deadline)
}

func (r *request) stopTimer() {
	if r.timer != nil {
		r.timer.Stop()
		r.timer = nil
	}
}

// addLocked makes a request known. refreshLocked follows.
func (q *Queue) addLocked(r *request) {
	q.requests[r.number] = r
	if key := r.Order.GetKey(); key != "" {
		q.accountLocked(r.agent()).keys[key] = r
	}
	q.dependLocked(r)
}

// dependLocked tells the requests that r waits for of it.
func (q *Queue) dependLocked(r *request) {
	for _, number := range r.terms.After {
		if earlier := q.requests[number]; earlier != nil {
			if earlier.dependents == nil {
				earlier.dependents = map[*request]struct{}{}
			}
			earlier.dependents[r] = struct{}{}
		}
	}
}

// obstacleLocked returns a request that r must wait for, or 0. If it is hopeless it can no longer succeed.
// One that has left the history succeeded, since a failure stays there while another waits for it.
func (q *Queue) obstacleLocked(r *request) (number uint32, hopeless bool) {
	for _, n := range r.terms.After {
		if q.hopelessLocked(n) {
			return n, true
		} else if earlier := q.requests[n]; earlier != nil && !earlier.finished() {
			number = cmp.Or(number, n)
		}
	}
	return number, false
}

func (q *Queue) hopelessLocked(number uint32) bool {
	_, unreadable := slices.BinarySearch(q.unreadable, number)
	earlier := q.requests[number]
	return unreadable || earlier != nil && earlier.state > done
}

// judgeLocked returns a request's state, and whether a carrier could work on it now.
func (q *Queue) judgeLocked(r *request) (state api.QueueState, ready bool) {
	free := r.inTurn == nil && !time.Now().Before(r.pausedUntil)
	obstacle, hopeless := q.obstacleLocked(r)
	switch {
	case r.aborted != "":
		return aborted, free && r.untidy()
	case r.open == 0 && r.job != nil && r.job.GetState() > hostpb.TaskState_TASK_STATE_COMPLETED:
		return failed, false
	case r.open == 0:
		return done, false
	case hopeless || r.overdue() || r.open == r.stuck:
		return held, false
	case r.job != nil:
		return started, free
	case r.inTurn != nil:
		return active, false
	}
	return waiting, free && obstacle == 0
}

// refreshLocked follows every change to a request, and acts on its new state.
func (q *Queue) refreshLocked(r *request) {
	if r.forgotten {
		return
	}
	r.judged = time.Now()
	state, ready := q.judgeLocked(r)
	q.setReadyLocked(r, ready)
	if state != r.state {
		q.enterLocked(r, state)
	}
	r.recovered = false
	if r.finished() {
		q.tendLocked(r)
	}
	q.armLocked(r)
}

// enterLocked is the passage from one state to another.
func (q *Queue) enterLocked(r *request, state api.QueueState) {
	fresh := r.state == api.QueueState_QUEUE_STATE_UNSPECIFIED
	r.state = state
	if name := (jobName{r.route().To, r.job.GetNumber()}); state == started {
		q.started[name] = r
	} else if q.started[name] == r {
		delete(q.started, name)
	}
	if fresh && !r.finished() {
		q.accountLocked(r.agent()).routes[r.route()]++
	}
	if state < held {
		return
	}
	if r.inTurn != nil && (state == aborted || r.overdue()) {
		r.inTurn()
	}
	if !r.recovered || state == held {
		q.announceLocked(r)
	}
	for w := range r.waiters {
		w.tell(q.describeLocked(r))
	}
	if r.waiters = nil; r.finished() {
		q.finishLocked(r, fresh)
	} else {
		q.endWaitsBehindLocked(r)
	}
}

func (q *Queue) announceLocked(r *request) {
	kind, view := api.ReportKind_REPORT_KIND_REQUEST, q.describeLocked(r)
	switch r.state {
	case held:
		kind = api.ReportKind_REPORT_KIND_REQUEST_HELD
	case done:
		q.counts.Done++
	case failed:
		q.counts.Failed++
	default:
		q.counts.Aborted++
	}
	q.options.Report(&api.Report{
		Kind: kind, Host: view.GetHost(), Text: fmt.Sprintf("request %d of %s %s", r.number, r.agent(), render.RequestOutcome(view)),
		Counts: map[string]uint64{"number": uint64(r.number), "files": uint64(view.GetFilesDone()), "bytes": uint64(view.GetBytesDone())},
	})
}

// armLocked sets a request's timer for the next moment at which time alone changes it.
func (q *Queue) armLocked(r *request) {
	r.stopTimer()
	moments := []time.Time{r.pausedUntil, r.terms.Deadline}
	if r.finished() {
		moments[1] = r.changed.Add(HistoryAge)
	}
	moments = slices.DeleteFunc(moments, func(t time.Time) bool { return t.IsZero() || !t.After(r.judged) })
	if len(moments) == 0 || r.forgotten || q.life.Err() != nil {
		return
	}
	r.timer = time.AfterFunc(time.Until(slices.MinFunc(moments, time.Time.Compare)), func() {
		q.mu.Lock()
		defer q.mu.Unlock()
		if q.life.Err() == nil {
			q.refreshLocked(r)
		}
	})
}
