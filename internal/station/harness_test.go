package station_test

import (
	"context"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/line"
	"github.com/openbna/bna/internal/line/memnet"
	"github.com/openbna/bna/internal/queue"
	"github.com/openbna/bna/internal/report/tap"
	"github.com/openbna/bna/internal/station"
	"github.com/openbna/bna/internal/wire"
	"github.com/openbna/bna/internal/wire/buffer"
)

const (
	closed   = api.StationState_STATION_STATE_CLOSED
	awaiting = api.StationState_STATION_STATE_AWAITING
	attached = api.StationState_STATION_STATE_ATTACHED
)

// simulate runs a test in virtual time, on a network in memory.
func simulate(t *testing.T, test func(t *testing.T, network *memnet.Network)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		network := memnet.New(1)
		t.Cleanup(func() {
			time.Sleep(time.Minute)
			if open := network.Open(); open != 0 {
				t.Errorf("%d connections or listeners were left open", open)
			}
		})
		test(t, network)
	})
}

// node is a station level under a router that only queues and records.
type node struct {
	*station.Manager
	t      testing.TB
	config *config.Node
	tap    tap.Tap

	mu       sync.Mutex
	queues   map[wire.NodeAddress]*queue.Neighbor
	calls    []string // to the router
	reports  []*api.Report
	received []uint32 // the numbers of the frames delivered
}

type option func(*config.Node)

func newConfig(address wire.NodeAddress, options ...option) *config.Node {
	c := config.New("TEST")
	c.Address, c.SegmentSize = address, 256
	for _, apply := range options {
		apply(c)
	}
	return c
}

func start(t testing.TB, network line.Network, address wire.NodeAddress, options ...option) *node {
	t.Helper()
	return startWith(t, station.Options{Network: network}, newConfig(address, options...))
}

func startWith(t testing.TB, options station.Options, c *config.Node) *node {
	t.Helper()
	n := &node{t: t, config: c, queues: map[wire.NodeAddress]*queue.Neighbor{}}
	options.Router, options.Report, options.Tap, options.Seed = router{n}, n.report, &n.tap, uint64(c.Address)
	n.Manager = station.New(options)
	t.Cleanup(n.stop)
	n.change()
	return n
}

func (n *node) stop() { n.Close(context.Background()) }

// crash ends the node without a word to its neighbors, as far as its network
// lets the hang-up go unseen.
func (n *node) crash() {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	n.Close(ctx)
}

func (n *node) change(options ...option) {
	n.t.Helper()
	n.config = n.config.Clone()
	for _, apply := range options {
		apply(n.config)
	}
	if err := n.config.Validate(); err != nil {
		n.t.Fatal(err)
	}
	n.Configure(n.config)
}

func with(name string, kind config.StationType, l config.Line, edits ...func(*config.Station)) option {
	return func(c *config.Node) {
		s := config.NewStation(name)
		s.Type, s.Line = kind, l
		c.Stations[name] = s
		modify(name, edits...)(c)
	}
}

func modify(name string, edits ...func(*config.Station)) option {
	return func(c *config.Node) {
		s := c.Stations[name]
		for _, edit := range edits {
			edit(&s)
		}
		c.Stations[name] = s
	}
}

func dials(name, address string, edits ...func(*config.Station)) option {
	return with(name, config.BDLCDedicated, config.Line{Dial: address}, edits...)
}

func listens(name, address string, edits ...func(*config.Station)) option {
	return with(name, config.BDLCDedicated, config.Line{Listen: address}, edits...)
}

func connection(c config.Connection) option {
	return func(n *config.Node) { n.Connections = append(n.Connections, c) }
}

func password(peer wire.NodeAddress, send, expect string) option {
	return func(c *config.Node) { c.Passwords[peer] = config.Password{Send: send, Expect: expect} }
}

// pair starts node 1 on host a, whose station S dials that of node 2 on host b.
func pair(t *testing.T, network *memnet.Network, scheme string, edits ...func(*config.Station)) (a, b *node) {
	t.Helper()
	b = start(t, network.Host("b"), 2, listens("S", scheme+"://:4902", edits...))
	a = start(t, network.Host("a"), 1, dials("S", scheme+"://b:4902", edits...))
	a.awaitState("S", attached, 5*time.Second)
	b.awaitState("S", attached, 5*time.Second)
	time.Sleep(50 * time.Millisecond) // for INIT COMPLETE
	return a, b
}

func (n *node) report(r *api.Report) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.reports = append(n.reports, r)
}

func (n *node) reported(kind api.ReportKind) []*api.Report {
	n.mu.Lock()
	defer n.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(n.reports), func(r *api.Report) bool { return r.Kind != kind })
}

func (n *node) routerCalls() string {
	synctest.Wait() // a station shows its new state before it tells the router
	n.mu.Lock()
	defer n.mu.Unlock()
	return strings.Join(n.calls, ", ")
}

func (n *node) station(name string) *api.Station {
	n.t.Helper()
	for _, s := range n.Stations() {
		if s.Name == name {
			return s
		}
	}
	n.t.Fatalf("there is no station %s", name)
	return nil
}

// await returns how long it took for a condition to hold.
func (n *node) await(what string, limit time.Duration, holds func() bool) time.Duration {
	n.t.Helper()
	began := time.Now()
	for !holds() {
		if time.Since(began) > limit {
			n.t.Fatalf("node %d, after %v: not yet %s\n%v", n.config.Address, limit, what, n.Stations())
		}
		time.Sleep(max(time.Since(began)/200, time.Millisecond))
	}
	return time.Since(began)
}

func (n *node) awaitState(name string, state api.StationState, limit time.Duration) time.Duration {
	n.t.Helper()
	return n.await(name+" "+state.String(), limit, func() bool { return n.station(name).State == state })
}

func (n *node) awaitReason(name, words string, limit time.Duration) time.Duration {
	n.t.Helper()
	return n.await(name+" saying "+words, limit, func() bool { return strings.Contains(n.station(name).Reason, words) })
}

func (n *node) must(err error) {
	n.t.Helper()
	if err != nil {
		n.t.Fatal(err)
	}
}

func (n *node) mustName(_ []string, err error) {
	n.t.Helper()
	n.must(err)
}

func wantError(t *testing.T, err error, words string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), words) {
		t.Errorf("got error %v, want one that says %q", err, words)
	}
}

func (n *node) queueTo(neighbor wire.NodeAddress) *queue.Neighbor {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.queues[neighbor] == nil {
		n.queues[neighbor] = queue.NewNeighbor(queue.Options{Self: 1, Neighbor: neighbor, SegmentSize: wire.MaxSegmentSize})
	}
	return n.queues[neighbor]
}

func numberedFrame(to wire.NodeAddress, number, size int) *buffer.Buffer {
	frame := buffer.Get(size)
	bytes := frame.Extend(size)
	clear(bytes)
	wire.PutRouterHeader(bytes, wire.RouterInformation, to, 1)
	binary.BigEndian.PutUint32(bytes[size-4:], uint32(number))
	return frame
}

// send queues frames numbered from 0.
func (n *node) send(to wire.NodeAddress, count, size int) {
	for i := range count {
		n.queueTo(to).Push([]*buffer.Buffer{numberedFrame(to, i, size)})
	}
}

func (n *node) delivered() []uint32 {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.received
}

// awaitInOrder checks that frames 0 to count-1 arrive, each once and in order.
func (n *node) awaitInOrder(count int, limit time.Duration) time.Duration {
	n.t.Helper()
	took := n.await(fmt.Sprint(count, " frames delivered"), limit, func() bool { return len(n.delivered()) >= count })
	for i, number := range n.delivered() {
		if int(number) != i {
			n.t.Fatalf("frame %d arrived in place %d", number, i)
		}
	}
	return took
}

type router struct{ *node }

func (r router) record(format string, args ...any) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.calls = append(r.calls, fmt.Sprintf(format, args...))
}

func (r router) Attach(link queue.Link, wake func()) *queue.Outlet {
	r.record("attach %s %d", link.Station, link.Neighbor)
	return r.queueTo(link.Neighbor).Attach(link, wake)
}

func (r router) Detach(outlet *queue.Outlet, unacknowledged []*buffer.Buffer) {
	r.record("detach %s", outlet.Link().Station)
	q := r.queueTo(outlet.Link().Neighbor)
	q.Detach(outlet)
	q.PutBack(unacknowledged)
}

func (r router) Refresh(neighbor wire.NodeAddress) { r.record("refresh %d", neighbor) }

func (r router) NeighborRestart(neighbor wire.NodeAddress) { r.record("restart %d", neighbor) }

func (r router) Receive(_ wire.NodeAddress, frames []*buffer.Buffer) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, frame := range frames {
		r.received = append(r.received, binary.BigEndian.Uint32(frame.Bytes()[frame.Len()-4:]))
		frame.Release()
	}
}
