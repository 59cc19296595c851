package sim

import (
	"bytes"
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/files/remotefile"
	"github.com/openbna/bna/internal/files/transfer"
	"github.com/openbna/bna/internal/hostsvc"
	"github.com/openbna/bna/internal/hostsvc/transferqueue"
	"github.com/openbna/bna/internal/nsm"
)

// A means is how a user moves a file.
type means int

const (
	copies means = iota // with the engine of cp, again after each failure
	queues
	spools // the queue keeps the content
	moves  // the queue removes the source
)

// An errand is one file that a user of the first node sends to the second, or fetches.
type errand struct {
	means   means
	nodes   [2]int
	fetches bool
	// station, if set, is the SYCOM station that stands for the other host at both ends.
	station string
	at      time.Duration
	size    int
	// replaces puts an older version of the file at the target.
	replaces bool
	// ambush, if it has a length, strikes when the file has its name, before its sender can know.
	ambush fault
}

func (e errand) String() string {
	text := fmt.Sprintf("at %v %s %s %d bytes %s %s", e.at, hostName(e.nodes[0]), [...]string{"copies", "queues", "spools", "moves"}[e.means], e.size,
		map[bool]string{false: "to", true: "from"}[e.fetches], hostName(e.nodes[1]))
	if e.station != "" {
		text += " by " + e.station
	}
	if e.replaces {
		text += ", over an older version"
	}
	if e.ambush.length > 0 {
		text += fmt.Sprintf("; when they arrive, %v for %v", e.ambush, e.ambush.length)
	}
	return text
}

// route returns the nodes that the file leaves and reaches.
func (e errand) route() (from, to int) {
	if e.fetches {
		return e.nodes[1], e.nodes[0]
	}
	return e.nodes[0], e.nodes[1]
}

var ann = caller.Identity{Usercode: "ANN", Privileged: true}

// errandPause is how often a user looks at a request, or tries a copy again.
const errandPause = 500 * time.Millisecond

// A delivery is an errand as it happened.
type delivery struct {
	errand
	weather        *storm
	name           string
	source, target string // paths
	content, older []byte
	arrived        chan struct{} // closed at the first arrival
	awaited        atomic.Bool   // from the beginning until then
	// broken is the copies that failed after their dialog had opened.
	broken []brokenCopy

	mu       sync.Mutex
	seen     os.FileInfo
	arrivals int
}

type brokenCopy struct {
	period
	err error
}

// prepare writes an errand's files, and watches its target.
func (s *storm) prepare(index int, e errand) *delivery {
	from, to := e.route()
	d := &delivery{errand: e, weather: s, name: fmt.Sprint("F", index), arrived: make(chan struct{})}
	d.source, d.target = filepath.Join(s.pack(from), d.name), filepath.Join(s.pack(to), d.name)
	random := rand.New(rand.NewPCG(s.seed, uint64(100+index)))
	d.content = fileContent(random, e.size)
	if e.means != spools {
		must(os.WriteFile(d.source, d.content, 0o600))
	}
	if e.replaces {
		cut := random.IntN(1 + e.size)
		d.older = slices.Concat(d.content[:cut/2], []byte("older"), d.content[cut:], []byte{^byte(e.size)})
		must(os.WriteFile(d.target, d.older, 0o600))
	}
	// Word of an arrival must leave in a frame, so the first is seen before its sender knows of it.
	s.beforeEachFrame(to, func() {
		if d.awaited.Load() {
			d.look()
		}
	})
	return d
}

// fileContent mixes lines of text, runs of blanks and of zeros, and random bytes.
func fileContent(random *rand.Rand, size int) (content []byte) {
	for len(content) < size {
		length := random.IntN(1 << random.IntN(13))
		if filler := pick(random, "", "", " ", "\x00", "a line of text\n"); filler != "" {
			content = append(content, bytes.Repeat([]byte(filler), 1+length/len(filler))...)
			continue
		}
		for range length {
			content = append(content, byte(random.Uint32()))
		}
	}
	return content[:size]
}

// look checks whatever has the target's name. It takes a queued file away, as a program
// that serves a folder does, so that a second delivery shows.
func (d *delivery) look() {
	d.mu.Lock()
	defer d.mu.Unlock()
	info, err := os.Lstat(d.target)
	if err != nil {
		if d.seen != nil {
			d.weather.t.Errorf("files: the target of %s vanished at %v", d.name, d.weather.now())
		}
		d.seen = nil
		return
	}
	if d.seen != nil && os.SameFile(info, d.seen) && info.Size() == d.seen.Size() {
		return
	}
	d.seen = info
	switch found, err := os.ReadFile(d.target); {
	case err == nil && bytes.Equal(found, d.content):
		if d.arrivals++; d.arrivals == 1 {
			d.awaited.Store(false)
			close(d.arrived)
		}
		if d.means != copies {
			d.seen = nil
			must(os.Remove(d.target))
		}
	case err != nil || d.older == nil || !bytes.Equal(found, d.older):
		d.weather.t.Errorf("files: at %v the target of %s has %d bytes that are neither the old file nor the new: %v", d.weather.now(), d.name, len(found), err)
	}
}

// run does the errand, and returns when its user has been told that it is done.
func (d *delivery) run(ctx context.Context) {
	time.Sleep(d.at - d.weather.now())
	d.awaited.Store(true)
	var ambush sync.WaitGroup
	defer ambush.Wait()
	ended := make(chan struct{})
	defer close(ended)
	if d.ambush.length > 0 {
		ambush.Go(func() {
			select {
			case <-d.arrived:
				d.weather.strike(d.ambush)
			case <-ended:
			}
		})
	}
	try, t := d.copy, d.weather.t
	if d.means != copies {
		try = d.request()
	}
	for err := try(ctx); err != nil; err = try(ctx) {
		if ctx.Err() != nil {
			t.Errorf("liveness: %s did not finish: %v", d.name, err)
			return
		}
		time.Sleep(errandPause)
		d.look()
	}
	d.look()
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.arrivals == 0 {
		t.Errorf("files: %s was said to be done at %v, and has not arrived", d.name, d.weather.now())
	}
}

// copy is one run of cp, at the daemon that its user has now.
func (d *delivery) copy(ctx context.Context) error {
	from, to := transfer.Place{Path: d.source}, transfer.Place{Remote: true, Host: hostName(d.nodes[1]), Path: "P/" + d.name}
	if d.fetches {
		from, to = to, transfer.Place{Path: d.target}
	}
	manager, began, opened := nsm.Part[*hostsvc.Manager](d.weather.node(d.nodes[0])), d.weather.now(), false
	_, err := transfer.Copy(ctx, to, []transfer.Place{from}, transfer.Options{Dial: func(ctx context.Context, host string) (*remotefile.Session, error) {
		c, err := manager.OpenFor(ctx, hostsvc.LogicalIO, host, ann, nil)
		if err != nil {
			return nil, err
		}
		opened = true
		return remotefile.New(c), nil
	}})
	if err != nil && opened {
		d.broken = append(d.broken, brokenCopy{period{began, d.weather.now()}, err})
	}
	return err
}

// request returns a step that queues the file until that is acknowledged, and then
// returns nil once there is nothing more to wait for.
func (d *delivery) request() func(context.Context) error {
	other, title := hostName(d.nodes[1]), "P/"+d.name
	if d.station != "" {
		other = d.station
	}
	order := &api.QueueOrder{ToHost: other, Files: []*api.QueueFile{{Source: title, Target: title}}, Key: d.name, Remove: d.means == moves}
	if d.fetches {
		order.FromHost, order.ToHost = other, ""
	}
	if d.means == spools {
		order.Spooled, order.Files[0].Size = true, int64(d.size)
	}
	var number uint32
	return func(ctx context.Context) error {
		queue, t := nsm.Part[*transferqueue.Queue](d.weather.node(d.nodes[0])), d.weather.t
		if number == 0 {
			r, err := queue.Submit(ctx, ann, order, bytes.NewReader(d.content))
			if err != nil {
				return err
			}
			number = r.GetNumber()
		}
		found, err := queue.List(ann, &api.QueueFilter{Numbers: []uint32{number}})
		if err != nil || len(found) != 1 {
			t.Errorf("queue: at %v the request for %s is lost: %v, %v", d.weather.now(), d.name, found, err)
			return nil
		}
		switch r := found[0]; r.GetState() {
		case api.QueueState_QUEUE_STATE_WAITING, api.QueueState_QUEUE_STATE_ACTIVE:
			return fmt.Errorf("its request is %v", r)
		case api.QueueState_QUEUE_STATE_DONE:
			// A move that cannot be sure of its copy keeps the source, and says so.
			if _, err := os.Lstat(d.source); d.means == moves && err == nil && r.GetReason() == "" || d.means == queues && err != nil {
				t.Errorf("queue: the source of %s is wrongly kept or removed: %v, %v", d.name, r, err)
			}
		default:
			t.Errorf("queue: faults that pass have stopped %s: %v", d.name, r)
		}
		return nil
	}
}

// check is for when the network is at rest again.
func (d *delivery) check(sum tally) {
	d.look()
	d.mu.Lock()
	defer d.mu.Unlock()
	t := d.weather.t
	if d.means != copies && d.arrivals != 1 {
		t.Errorf("queue: %s was delivered %d times", d.name, d.arrivals)
	}
	for _, attempt := range d.broken {
		if !d.weather.excuses(d.nodes, attempt.period) {
			t.Errorf("liveness: the copy of %s failed although its hosts stayed up, and were not long apart: %v to %v: %v", d.name, attempt.from, attempt.to, attempt.err)
		}
	}
	if hidden, _ := filepath.Glob(filepath.Join(filepath.Dir(d.target), ".*")); len(hidden) > 0 {
		t.Errorf("leak: every file has arrived, and %v remain", hidden)
	}
	switch sum[brokenCopies] += len(d.broken); {
	case d.means == copies:
		sum[filesCopied]++
	case d.station != "":
		sum[filesBySycom]++
	default:
		sum[filesQueued]++
	}
}
