package transferqueue

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/files/fault"
	"github.com/openbna/bna/internal/language/render"
	"github.com/openbna/bna/internal/wire"
)

// List returns the requests that a filter chooses, in the order of their numbers.
func (q *Queue) List(id caller.Identity, filter *api.QueueFilter) ([]*api.QueueRequest, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	chosen, err := q.chooseLocked(id, filter)
	views := make([]*api.QueueRequest, len(chosen))
	for i, r := range chosen {
		views[i] = q.describeLocked(r)
	}
	return views, err
}

func (q *Queue) chooseLocked(id caller.Identity, filter *api.QueueFilter) (chosen []*request, err error) {
	operator, user := q.isOperator(id), config.AgentOf(id)
	if filter.GetAll() && !operator {
		return nil, fault.New(fault.Denied, "%s is not authorized for the class OPERATION, which other users' requests need", user)
	}
	for _, number := range slices.Compact(slices.Sorted(slices.Values(filter.GetNumbers()))) {
		r, err := q.findLocked(id, number, operator)
		if err != nil {
			return nil, err
		}
		chosen = append(chosen, r)
	}
	if len(chosen) > 0 {
		return chosen, nil
	}
	host := wire.FoldName(filter.GetHost())
	for _, r := range q.requests {
		if (filter.GetAll() || r.agent() == user) && (!r.finished() || !filter.GetUnfinished() && (!filter.GetPending() || r.pending())) &&
			(host == "" || r.route().Touches(host) || q.hostOf(r) == host) {
			chosen = append(chosen, r)
		}
	}
	slices.SortFunc(chosen, func(a, b *request) int { return cmp.Compare(a.number, b.number) })
	return chosen, nil
}

func (q *Queue) hostOf(r *request) string {
	return cmp.Or(r.route().Peer(), wire.FoldName(q.options.Config().HostName))
}

func stamp(t time.Time) *timestamppb.Timestamp {
	if t.IsZero() {
		return nil
	}
	return timestamppb.New(t)
}

func (q *Queue) describeLocked(r *request) *api.QueueRequest {
	view := &api.QueueRequest{
		Number: r.number, Kind: kindOf(r.route()), State: r.state, Owner: r.agent().String(), Host: q.hostOf(r),
		Source: r.Source, Target: r.Target, Reason: q.causeLocked(r), Priority: r.Order.GetPriority(), After: r.terms.After,
		Submitted: stamp(r.Submitted), Deadline: stamp(r.terms.Deadline), Job: r.job,
	}
	if r.finished() {
		view.Finished = stamp(r.changed)
	} else if l := q.lanes[r.route()]; l != nil && r.inLane != nil {
		view.Failures, view.NextTry = uint32(l.failures), stamp(l.pausedUntil)
	} else if r.state != held && r.pausedUntil.After(time.Now()) {
		view.Failures, view.NextTry = uint32(r.failures), stamp(r.pausedUntil)
	}
	for _, e := range r.entries {
		if e.Listed || r.isJob() {
			continue
		}
		size := cmp.Or(e.size, e.Size, e.file.GetSize())
		if view.Files, view.Bytes = view.Files+1, view.Bytes+size; e.Done {
			view.FilesDone, view.BytesDone = view.FilesDone+1, view.BytesDone+size
		} else {
			view.BytesDone += e.moved
		}
	}
	return view
}

func kindOf(route Route) api.QueueKind {
	switch {
	case route.Jobs:
		return api.QueueKind_QUEUE_KIND_JOB
	case route.From == "" && route.To != "":
		return api.QueueKind_QUEUE_KIND_PUT
	case route.From != "" && route.To == "":
		return api.QueueKind_QUEUE_KIND_FETCH
	}
	return api.QueueKind_QUEUE_KIND_COPY
}

// causeLocked explains a request's state.
func (q *Queue) causeLocked(r *request) string {
	obstacle, hopeless := q.obstacleLocked(r)
	remarks := r.gather(func(e *entry) string { return e.Remark })
	switch {
	case r.untidy():
		return "by " + r.aborted + "; what was sent has yet to be withdrawn"
	case r.state == aborted && remarks != "":
		return "by " + r.aborted + "; " + remarks
	case r.state == aborted:
		return "by " + r.aborted
	case r.state == failed:
		return render.TaskName(r.job) + " " + render.TaskOutcome(r.job)
	case r.state == done:
		return remarks
	case hopeless:
		return fmt.Sprintf("request %d, which it waits for, did not succeed", obstacle)
	case r.state == held && r.open != r.stuck:
		return "its deadline has passed"
	case r.state == held:
		return r.gather(func(e *entry) string { return e.Failure })
	case obstacle != 0:
		return fmt.Sprintf("it comes after request %d", obstacle)
	case r.inLane != nil && !q.begun:
		return "the node has not had its ENDINIT"
	case r.inLane != nil:
		return cmp.Or(r.inLane.lane.cause, r.trouble)
	}
	return r.trouble
}

// gather returns the first of the entries' texts, and counts the rest.
func (r *request) gather(text func(*entry) string) (first string) {
	count := 0
	for _, e := range r.entries {
		if t := text(e); t != "" {
			first, count = cmp.Or(first, t), count+1
		}
	}
	if count > 1 {
		return fmt.Sprintf("%s (and %d more)", first, count-1)
	}
	return first
}

// Counts is what a queue holds and has done since the daemon started.
type Counts struct {
	// Hosts have unfinished requests, and are in the order of their names.
	Hosts      []HostCounts
	Unreadable int
	Space      int64

	Accepted, Done, Failed, Aborted uint64
	// Retries counts pauses after passing failures, and Bytes what has arrived.
	Retries, Bytes uint64
}

// HostCounts is the unfinished requests of one host. It names no user and no file.
type HostCounts struct {
	Host                           string
	Waiting, Active, Started, Held int
	// Oldest is when the oldest request that is waiting or active was submitted.
	Oldest time.Time
	// Cause says why the host is not being reached.
	Cause string
}

// Counts returns the counts.
func (q *Queue) Counts() Counts {
	q.mu.Lock()
	defer q.mu.Unlock()
	counts, hosts := q.counts, map[string]*HostCounts{}
	counts.Space, counts.Unreadable = q.total.space, len(q.unreadable)
	for _, r := range q.requests {
		if r.finished() {
			continue
		}
		name := q.hostOf(r)
		h := cmp.Or(hosts[name], &HostCounts{Host: name})
		hosts[name] = h
		h.add(r)
	}
	for _, name := range slices.Sorted(maps.Keys(hosts)) {
		counts.Hosts = append(counts.Hosts, *hosts[name])
	}
	return counts
}

func (h *HostCounts) add(r *request) {
	switch r.state {
	case held:
		h.Held++
	case started:
		h.Started++
	case active:
		h.Active++
	default:
		h.Waiting++
	}
	if r.state < started && (h.Oldest.IsZero() || r.Submitted.Before(h.Oldest)) {
		h.Oldest = r.Submitted
	}
	if r.inLane != nil {
		h.Cause = max(h.Cause, r.inLane.lane.cause)
	}
}
