package transferqueue

import (
	"cmp"
	"container/heap"
	"container/list"
	"context"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/files/fault"
	"github.com/openbna/bna/internal/wakeup"
)

const (
	// FirstPause follows a passing failure, and each next pause is twice as long.
	FirstPause = time.Second
	// LongestPause bounds how late work is tried again.
	LongestPause = 15 * time.Minute
	// longestLook is the longest that a started job goes unasked after. Its host also tells of its end.
	longestLook = time.Hour
	// longTurn is the most items in the turn of a user for whom nobody waits.
	longTurn = 256
	// timeSlice is how long one user's large file can keep others waiting.
	timeSlice = time.Minute
)

// pause returns the length of the nth pause in a row.
func pause(n int, longest time.Duration) time.Duration {
	return min(FirstPause<<min(n-1, 20), longest)
}

// lane is the ready requests of one route. It lasts while there are any, and has one goroutine.
type lane struct {
	route  Route
	shares map[config.Agent]*share
	order  list.List // of *share, whose turn is next at the front

	cancel      context.CancelFunc // ends the present connection, or the wait for it
	connected   bool
	cause       string // why it is not
	failures    int
	pausedUntil time.Time
}

// share is one user's part of a lane. It is a heap, by priority and then by age.
type share struct {
	lane     *lane
	user     config.Agent
	inOrder  *list.Element
	requests []*request
	inTurn   bool
}

func (s *share) Len() int { return len(s.requests) }

func (s *share) Less(i, j int) bool {
	a, b := s.requests[i], s.requests[j]
	return cmp.Or(cmp.Compare(b.Order.GetPriority(), a.Order.GetPriority()), cmp.Compare(a.number, b.number)) < 0
}

func (s *share) Swap(i, j int) {
	s.requests[i], s.requests[j] = s.requests[j], s.requests[i]
	s.requests[i].place, s.requests[j].place = i, j
}

func (s *share) Push(x any) {
	r := x.(*request)
	r.inLane, r.place, s.requests = s, len(s.requests), append(s.requests, r)
}

func (s *share) Pop() any {
	last := len(s.requests) - 1
	r := s.requests[last]
	r.inLane, s.requests[last], s.requests = nil, nil, s.requests[:last]
	return r
}

// leaveIfEmpty takes a share that has no work out of its lane.
func (s *share) leaveIfEmpty() {
	if l := s.lane; len(s.requests) == 0 && !s.inTurn {
		l.order.Remove(s.inOrder)
		if delete(l.shares, s.user); len(l.shares) == 0 && !l.connected {
			l.interrupt() // no call is placed for work that has gone
		}
	}
}

func (l *lane) interrupt() {
	if l.cancel != nil {
		l.cancel()
	}
}

func (l *lane) endPause() {
	if !l.pausedUntil.IsZero() {
		l.interrupt()
	}
}

// setReadyLocked puts a request in its lane, or takes it out.
func (q *Queue) setReadyLocked(r *request, ready bool) {
	if s := r.inLane; s != nil && !ready {
		heap.Remove(s, r.place)
		s.leaveIfEmpty()
	}
	if !ready || r.inLane != nil {
		return
	}
	l := q.lanes[r.route()]
	if l == nil {
		l = &lane{route: r.route(), shares: map[config.Agent]*share{}}
		if q.lanes[l.route] = l; q.begun {
			q.goLocked(func() { q.drive(l) })
		}
	}
	s := l.shares[r.agent()]
	if s == nil {
		s = &share{lane: l, user: r.agent()}
		l.shares[s.user], s.inOrder = s, l.order.PushBack(s)
	}
	heap.Push(s, r)
}

// drive is a lane's goroutine.
func (q *Queue) drive(l *lane) {
	for {
		ctx, cancel := context.WithCancel(q.life)
		q.mu.Lock()
		if len(l.shares) == 0 || ctx.Err() != nil {
			delete(q.lanes, l.route)
			q.mu.Unlock()
			cancel()
			return
		}
		l.cancel, l.pausedUntil = cancel, time.Time{}
		carrier := cmp.Or(q.carriers[l.route.To], q.carriers[l.route.From], q.options.Network)
		q.mu.Unlock()

		if err := q.connect(ctx, l, carrier); err != nil && ctx.Err() == nil {
			wakeup.Sleep(ctx, q.beginPause(l, err))
		}
		cancel()
	}
}

func (q *Queue) beginPause(l *lane, cause error) time.Duration {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(l.shares) == 0 {
		return 0
	}
	l.failures++
	q.counts.Retries++
	length := pause(l.failures, LongestPause)
	l.cause, l.pausedUntil = causeOf(cause), time.Now().Add(length)
	return length
}

// connect gives turns to a carrier until the lane is empty or the connection fails.
func (q *Queue) connect(ctx context.Context, l *lane, carrier Carrier) error {
	set := func(connected bool, cause string) {
		q.mu.Lock()
		defer q.mu.Unlock()
		l.connected, l.cause = connected, cause
	}
	link, err := carrier.Connect(ctx, l.route, func(cause string) { set(false, cause) })
	if err != nil {
		return err
	}
	defer link.Close()
	set(true, "")
	defer set(false, "")
	for ctx.Err() == nil {
		turn := q.nextTurn(ctx, l, max(link.GroupSize(), 1))
		if turn == nil {
			break
		}
		err := link.Carry(ctx, turn)
		if err = cmp.Or(turn.end(err == nil), err); err != nil {
			return err
		}
	}
	return nil
}

// nextTurn takes the next user's first requests, as far as they have one priority and one
// log-on. While others wait it takes only a group of files, as the manual's GROUPSIZE has it.
func (q *Queue) nextTurn(ctx context.Context, l *lane, group int) *Turn {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(l.shares) == 0 {
		return nil
	}
	s, limit := l.order.Front().Value.(*share), longTurn
	if s.inTurn = true; len(l.shares) > 1 {
		limit = group
	}
	head := s.requests[0]
	t := &Turn{
		Route: l.route, Owner: head.owner(), LogOn: head.logOn,
		queue: q, share: s, priority: head.Order.GetPriority(), group: group, begun: time.Now(),
	}
	for len(s.requests) > 0 && len(t.Items) < limit {
		r := s.requests[0]
		if r.Order.GetPriority() != t.priority || r.Privileged != head.Privileged || !proto.Equal(r.logOn, t.LogOn) {
			break
		}
		t.takeLocked(ctx, r, limit)
	}
	return t
}

// causeOf returns an error's text, at a length that bounds the records.
func causeOf(err error) string { return clip(fault.Encode(err).GetText()) }
