package sim

import (
	"context"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/openbna/bna/internal/line"
	"github.com/openbna/bna/internal/line/memnet"
	"github.com/openbna/bna/internal/nsm"
	"github.com/openbna/bna/internal/report/tap"
)

// A layout is a network's nodes and links. Both are known by their index.
type layout struct {
	segmentSize int
	nodes       []nodeSpec
	links       []link
	// tamper, if set, may wrap the dialing end of each link.
	tamper func(link int, c net.Conn) net.Conn
}

type nodeSpec struct {
	address, resistance int
	more                string // commands for its init file
	// One that stores has a state directory and the pack P. One that reloads has its init file on disk.
	stores, reloads bool
}

func hostName(node int) string { return fmt.Sprint("N", node) }

// plainLayout numbers the nodes from 1, and joins them by the links given.
func plainLayout(segmentSize, nodes int, links ...link) layout {
	l := layout{segmentSize: segmentSize, links: links}
	for i := range nodes {
		l.nodes = append(l.nodes, nodeSpec{address: i + 1, resistance: 1})
	}
	return l
}

// machine names an end of a link. Each end is a memnet host of its own, so that
// parallel links fail separately.
func machine(link, end int) string { return fmt.Sprintf("l%d-%d", link, end) }

// wiring is the line.Network of every node. An address names a link's listening end.
type wiring struct {
	*memnet.Network
	tamper      func(link int, c net.Conn) net.Conn
	mu          sync.Mutex
	connections map[string]net.Conn // the latest that each machine dialed
}

func (w *wiring) listening(address string) *memnet.Host {
	name, _, _ := strings.Cut(address, ":")
	return w.Host(name)
}

func (w *wiring) Dial(ctx context.Context, network, address string) (net.Conn, error) {
	link, _, _ := strings.Cut(address, "-")
	connection, err := w.Host(link+"-0").Dial(ctx, network, address)
	if err == nil && w.tamper != nil {
		index, _ := strconv.Atoi(link[1:])
		connection = w.tamper(index, connection)
	}
	if err == nil {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.connections[link+"-0"] = connection
	}
	return connection, err
}

// dialed returns the dialing end of a link's latest connection.
func (w *wiring) dialed(link int) net.Conn {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.connections[machine(link, 0)]
}

func (w *wiring) Listen(network, address string) (net.Listener, error) {
	return w.listening(address).Listen(network, address)
}

func (w *wiring) ListenPacket(address string) (line.PacketConn, error) {
	return w.listening(address).ListenPacket(address)
}

// A network is a layout's nodes, running inside a synctest bubble.
type network struct {
	layout
	t     *testing.T
	seed  uint64
	lines *wiring
	// running holds each node's present daemon, or its last.
	running []atomic.Pointer[nsm.Node]
	starts  atomic.Uint64
	began   time.Time
	// folder has the files of every node.
	folder string
	// watchers holds what is called before each node sends a frame.
	watchers []atomic.Pointer[[]func()]
}

// startNetwork starts every node, and closes them all when the test ends.
func startNetwork(t *testing.T, seed uint64, l layout) *network {
	n := &network{
		layout: l, t: t, seed: seed, began: time.Now(), running: make([]atomic.Pointer[nsm.Node], len(l.nodes)),
		watchers: make([]atomic.Pointer[[]func()], len(l.nodes)),
		lines:    &wiring{Network: memnet.New(seed), tamper: l.tamper, connections: map[string]net.Conn{}},
	}
	for i, k := range l.links {
		n.lines.SetBoth(machine(i, 0), machine(i, 1), memnet.Faults{Latency: k.latency})
	}
	for i, spec := range l.nodes {
		if n.folder == "" && (spec.stores || spec.reloads) {
			n.folder = t.TempDir()
		}
		if spec.stores {
			must(os.Mkdir(n.pack(i), 0o700))
			must(os.Mkdir(n.stateDir(i), 0o700))
		}
		if spec.reloads {
			n.edit(i, original)
		}
		n.boot(i)
	}
	t.Cleanup(func() {
		for i := range l.nodes {
			n.node(i).Close()
		}
		if synctest.Wait(); n.lines.Open() != 0 {
			t.Errorf("leak: %d connections or listeners outlived their nodes", n.lines.Open())
		}
	})
	return n
}

func (n *network) node(i int) *nsm.Node { return n.running[i].Load() }

func (n *network) now() time.Duration { return time.Since(n.began) }

func (n *network) pack(node int) string { return filepath.Join(n.folder, hostName(node)+".pack") }

func (n *network) stateDir(node int) string {
	if !n.nodes[node].stores {
		return ""
	}
	return filepath.Join(n.folder, hostName(node)+".state")
}

func (n *network) boot(i int) {
	node, err := nsm.New(nsm.Options{HostName: hostName(i), Seed: n.seed<<16 + n.starts.Add(1), Network: n.lines, StateDir: n.stateDir(i)})
	must(err)
	if *frames {
		n.printReports(i, node)
	}
	if *frames || n.nodes[i].stores {
		node.Tap().Set(func(frame tap.Frame) { n.observe(i, frame) })
	}
	if n.nodes[i].reloads {
		must(node.Init(n.t.Context(), n.initPath(i)))
	} else {
		must(node.InitText(n.t.Context(), hostName(i), n.initFile(i, original)))
	}
	n.running[i].Store(node)
}

// beforeEachFrame has a function called whenever a node that stores sends a frame. One goroutine adds them all.
func (n *network) beforeEachFrame(node int, watcher func()) {
	watchers := []func(){watcher}
	if earlier := n.watchers[node].Load(); earlier != nil {
		watchers = append(watchers, *earlier...)
	}
	n.watchers[node].Store(&watchers)
}

func (n *network) observe(node int, frame tap.Frame) {
	if *frames {
		n.printFrame(node, frame)
	}
	if watchers := n.watchers[node].Load(); watchers != nil && frame.Sent {
		for _, watcher := range *watchers {
			watcher()
		}
	}
}

func (n *network) do(node int, command string) {
	if _, err := n.node(node).Do(n.t.Context(), command); err != nil {
		n.t.Errorf("%s at %s: %v", command, hostName(node), err)
	}
}

// sever cuts a link silently and for good.
func (n *network) sever(link int) {
	n.lines.SetBoth(machine(link, 0), machine(link, 1), memnet.Faults{Cut: true})
}

// kill stops a node for good. Its neighbors hear nothing, except by XOT, where
// an idle circuit is not polled and only the end of its connection tells.
func (n *network) kill(node int) {
	for i, k := range n.links {
		if !k.xot && (k.ends[0] == node || k.ends[1] == node) {
			n.sever(i)
		}
	}
	n.node(node).Close()
}

// eventually waits until check finds no fault, and returns how long that took.
func (n *network) eventually(limit time.Duration, check func() error) time.Duration {
	n.t.Helper()
	for began := time.Now(); ; time.Sleep(max(20*time.Millisecond, time.Since(began)/8)) {
		synctest.Wait()
		err := check()
		if err == nil {
			return time.Since(began)
		}
		if time.Since(began) > limit {
			n.t.Fatalf("%v (at %v, after %v of waiting)", err, n.now(), limit)
		}
	}
}
