package transferqueue

import (
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/api/hostpb"
	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/files/fault"
	"github.com/openbna/bna/internal/language/render"
)

var errStopping = fault.New(fault.Unreachable, "the daemon is stopping")

// noSuchRequest is also the answer for another user's request, whose existence is their business.
func noSuchRequest(number uint32) error {
	return fault.New(fault.NotFound, "you have no request %d", number)
}

func (q *Queue) isOperator(id caller.Identity) bool {
	return q.options.Config().ClassesOf(id).Has(config.Operation)
}

// findLocked returns a request of the caller's, or with others any user's.
func (q *Queue) findLocked(id caller.Identity, number uint32, others bool) (*request, error) {
	if r := q.requests[number]; r != nil && (others || r.agent() == config.AgentOf(id)) {
		return r, nil
	}
	return nil, noSuchRequest(number)
}

// control changes a request for its owner or an operator, and returns its new state.
func (q *Queue) control(id caller.Identity, number uint32, decide func(*request) (*change, error), then func(*request)) (*api.QueueRequest, error) {
	q.mu.Lock()
	r, err := q.findLocked(id, number, q.isOperator(id))
	q.mu.Unlock()
	if err == nil {
		err = q.save(r, func() (*change, error) { return decide(r) })
	}
	if err != nil {
		return nil, err
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	if then != nil {
		then(r)
	}
	return q.describeLocked(r), nil
}

func hasFinished(r *request) error {
	return fault.New(fault.Failed, "request %d has already finished", r.number)
}

// Abort gives a request up. Files that have arrived stay. A job that its host has accepted
// is removed there when that host can next be reached.
func (q *Queue) Abort(id caller.Identity, number uint32) (*api.QueueRequest, error) {
	return q.control(id, number, func(r *request) (*change, error) {
		if r.finished() {
			return nil, hasFinished(r)
		}
		by := config.AgentOf(id)
		return &change{Aborted: by.String(), Told: by == r.agent()}, nil
	}, q.endPauseLocked)
}

// Retry releases a held request: its failed files go again, a deadline that has passed is lifted,
// and it no longer waits for requests that cannot succeed. It also ends any pause. The owner may
// give a new logOn.
func (q *Queue) Retry(id caller.Identity, number uint32, logOn *hostpb.LogOn) (*api.QueueRequest, error) {
	if logOn != nil {
		if err := q.replaceLogOn(id, number, logOn); err != nil {
			return nil, err
		}
	}
	var lifted []uint32
	return q.control(id, number, func(r *request) (*change, error) {
		if r.finished() {
			return nil, hasFinished(r)
		}
		c := &change{Steps: map[int]step{}, Terms: &terms{Deadline: r.terms.Deadline, LogsOn: r.logOn != nil}}
		if r.overdue() {
			c.Terms.Deadline = time.Time{}
		}
		for _, earlier := range r.terms.After {
			if q.hopelessLocked(earlier) {
				lifted = append(lifted, earlier)
			} else {
				c.Terms.After = append(c.Terms.After, earlier)
			}
		}
		for index, e := range r.entries {
			if s := e.step; s.Failure != "" {
				s.Failure = ""
				c.Steps[index] = s
			}
		}
		if len(c.Steps)+len(lifted) == 0 && !r.overdue() && c.Terms.LogsOn == r.terms.LogsOn {
			return nil, nil
		}
		return c, nil
	}, func(r *request) {
		q.releaseLocked(r, lifted)
		r.failures, r.looks, r.trouble = 0, 0, ""
		q.endPauseLocked(r)
		if l := q.lanes[r.route()]; l != nil && !l.connected {
			l.interrupt()
		}
	})
}

func (q *Queue) replaceLogOn(id caller.Identity, number uint32, logOn *hostpb.LogOn) error {
	q.mu.Lock()
	r, err := q.findLocked(id, number, false)
	switch {
	case err != nil:
	case r.finished():
		err = hasFinished(r)
	case r.noted > 0 && !strings.EqualFold(logOn.GetUsercode(), r.logOn.GetUsercode()):
		// The other host would take the same job for a new one, if it came from another user.
		err = invalid("request %d has been begun at its host, so it must keep its usercode", number)
	default:
		err = checkLogOn(logOn)
	}
	q.mu.Unlock()
	if err != nil {
		return err
	}
	r.saving.Lock()
	defer r.saving.Unlock()
	if err := q.writeLogOn(number, logOn); err != nil {
		return err
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	r.logOn = logOn
	q.refreshLocked(r) // if it has finished meanwhile, the password goes again
	return nil
}

// Forget takes a finished request out of the history, with its output and anything that it has yet to withdraw.
func (q *Queue) Forget(id caller.Identity, number uint32) (*api.QueueRequest, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	r, err := q.findLocked(id, number, q.isOperator(id))
	switch {
	case err != nil:
		return nil, err
	case !r.finished():
		return nil, fault.New(fault.Busy, "request %d has not finished; abort it first", number)
	case r.state > done && len(r.dependents) > 0:
		return nil, fault.New(fault.Busy, "another request is held for request %d; retry or abort that first", number)
	}
	view := q.describeLocked(r)
	q.forgetLocked(r)
	return view, nil
}

// Output writes the output of a job that has ended. An operator cannot read another's,
// but a privileged user can, who could as well read the spool.
func (q *Queue) Output(id caller.Identity, number uint32, to io.Writer) error {
	q.mu.Lock()
	r, err := q.findLocked(id, number, id.Privileged)
	var size int64
	switch {
	case err != nil:
	case !r.isJob():
		err = invalid("request %d is not a job, and has no output", number)
	case !slices.Contains([]api.QueueState{done, failed}, r.state):
		err = fault.New(fault.Busy, "request %d has no output here: it %s", number, render.RequestOutcome(q.describeLocked(r)))
	default:
		size = r.outputSize
	}
	q.mu.Unlock()
	if err != nil {
		return err
	}
	if size > 0 {
		file, err := os.Open(q.store.Path(number, outputSuffix))
		if err != nil {
			return fault.Of(fmt.Sprintf("the output of request %d", number), err)
		}
		defer file.Close()
		if _, err := io.Copy(to, file); err != nil {
			return err
		}
	}
	if r.agent() == config.AgentOf(id) || r.Privileged {
		q.acknowledge(r, true)
	}
	return nil
}

// acknowledge records that the owner knows how a request ended, and perhaps has its output.
// If that cannot be written, the request only stays in the history for longer.
func (q *Queue) acknowledge(r *request, read bool) {
	_ = q.save(r, func() (*change, error) {
		if !r.news() && (!read || r.read) {
			return nil, nil
		}
		return &change{Told: true, Read: read}, nil
	})
}
