// Package transferqueue keeps copies and jobs on disk until their host can be reached, as the
// SYCOM manual's PUTQUEUE does. It decides what goes when, and a Carrier moves it.
//
//	order.go    an order is checked, and its families in this host's packs are listed
//	submit.go   it is written to the spool, and only then given its number
//	record.go   each step that it takes is appended to its record, which a restart reads again
//	request.go  its state follows from that record, the time, and the requests that it waits for
//	lane.go     while it is ready it stands in the lane of its route, where users take turns
//	carrier.go  a turn's items go to the route's carrier, which says what became of each
//	history.go  once finished, it is kept for a time
//
// A step takes effect once because the carrier records a note before anything that must not be
// repeated, and is handed that note after a crash.
//
// Queue.mu guards everything in memory, and is never held during I/O. A request's saving lock
// orders the writes of its record, and is taken first.
package transferqueue

import (
	"context"
	"fmt"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/files/spool"
	"github.com/openbna/bna/internal/report"
	"github.com/openbna/bna/internal/wire"
)

// Options are a queue's place and its neighbors.
type Options struct {
	Folder string
	Config config.Source
	Report report.Sink
	Seed   uint64
	// Network carries for every host that has no carrier attached.
	Network Carrier
	// Intercept is the spool's, for tests.
	Intercept func(name string) error
}

// Queue is one host's requests. Its methods may be called from any goroutine.
type Queue struct {
	options Options
	store   *spool.Store
	life    context.Context
	stop    context.CancelFunc
	workers sync.WaitGroup

	mu       sync.Mutex
	random   *rand.Rand
	begun    bool
	last     uint32 // the highest number given out
	requests map[uint32]*request
	accounts map[config.Agent]*account
	total    usage
	lanes    map[Route]*lane
	carriers map[string]Carrier // by the peer's name
	started  map[jobName]*request
	chores   []func() // removals of files, the first of which is under way
	counts   Counts

	unreadable []uint32 // in order; fixed once Open has returned
}

// jobName is a job as its own host knows it.
type jobName struct {
	host   string
	number uint32
}

// Open reads a queue's folder. Nothing is carried until Begin.
func Open(options Options) (*Queue, error) {
	q := &Queue{
		options: options, store: spool.New(options.Folder, recordSuffix, logOnSuffix, outputSuffix),
		// The time keeps a fixed seed from giving the same tokens to a new spool.
		random:   rand.New(rand.NewPCG(options.Seed, uint64(time.Now().UnixNano()))),
		requests: map[uint32]*request{}, accounts: map[config.Agent]*account{},
		lanes: map[Route]*lane{}, carriers: map[string]Carrier{}, started: map[jobName]*request{},
	}
	q.store.Intercept = options.Intercept
	q.life, q.stop = context.WithCancel(context.Background())
	if err := q.recover(); err != nil {
		return nil, fmt.Errorf("transfer queue: %w", err)
	}
	return q, nil
}

// Begin lets the requests go.
func (q *Queue) Begin() {
	q.mu.Lock()
	defer q.mu.Unlock()
	if !q.begun {
		q.begun = true
		for _, l := range q.lanes {
			q.goLocked(func() { q.drive(l) })
		}
	}
}

// Close interrupts the carriers, and leaves no goroutine. The requests stay on disk.
func (q *Queue) Close() {
	q.mu.Lock()
	q.stop()
	for _, r := range q.requests {
		r.stopTimer()
	}
	q.mu.Unlock()
	q.workers.Wait()
}

// goLocked starts a worker, unless the queue is closed.
func (q *Queue) goLocked(work func()) {
	if q.life.Err() == nil {
		q.workers.Go(work)
	}
}

// Attach gives the requests that name a peer to a carrier, until detach is called.
func (q *Queue) Attach(peer string, carrier Carrier) (detach func()) {
	peer = wire.FoldName(peer)
	set := func(change func()) {
		q.mu.Lock()
		defer q.mu.Unlock()
		change()
		for _, l := range q.lanes {
			if l.route.Touches(peer) {
				l.interrupt()
			}
		}
	}
	set(func() { q.carriers[peer] = carrier })
	return func() {
		set(func() {
			if q.carriers[peer] == carrier {
				delete(q.carriers, peer)
			}
		})
	}
}

// Wake cuts short the pauses of the work for a host, which may have come back.
func (q *Queue) Wake(host string) {
	host = wire.FoldName(host)
	q.mu.Lock()
	defer q.mu.Unlock()
	for _, l := range q.lanes {
		if l.route.Touches(host) {
			l.endPause()
		}
	}
	for name, r := range q.started {
		if name.host == host {
			q.endPauseLocked(r)
		}
	}
}

// JobChanged has a job that a host runs for the queue looked at now. Any other job is ignored.
func (q *Queue) JobChanged(host string, number uint32) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if host = wire.FoldName(host); host == wire.FoldName(q.options.Config().HostName) {
		host = ""
	}
	if r := q.started[jobName{host, number}]; r != nil {
		q.endPauseLocked(r)
	}
}

// endPauseLocked ends a request's pause, and the one that its present turn may lead to.
func (q *Queue) endPauseLocked(r *request) {
	r.pausedUntil, r.skipNextPause = time.Time{}, r.inTurn != nil
	q.refreshLocked(r)
}

func (q *Queue) warn(format string, args ...any) {
	q.options.Report(&api.Report{Kind: api.ReportKind_REPORT_KIND_WARNING, Text: fmt.Sprintf(format, args...)})
}
