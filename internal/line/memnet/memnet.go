// Package memnet is a network in memory, with faults on demand. It starts no
// goroutine and waits only on timers and condition variables, so it runs in
// virtual time if it is made inside a testing/synctest bubble.
package memnet

import (
	"math/rand/v2"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/openbna/bna/internal/line"
)

const (
	// bufferSize bounds the bytes on their way to one connection or socket.
	bufferSize = 1 << 20
	// backlog bounds the connections that wait for Accept.
	backlog = 128
	// firstFreePort is where the ports start that nobody asked for by number.
	firstFreePort = 32768
)

// Faults is what happens to the traffic from one host to another.
type Faults struct {
	Latency time.Duration
	Jitter  time.Duration // up to this much more latency; a stream stays in order

	// Refuse turns away new connections, and drops datagrams.
	Refuse bool
	// Cut stalls streams until it is lifted, as TCP does, and drops datagrams.
	// A cut in either direction stalls a dial.
	Cut bool

	// The shares of datagrams that are dropped, doubled, or held back so that
	// later ones overtake them.
	Loss, Duplicate, Reorder float64
	// Corrupt is the share of datagrams, and of writes to a stream, in which one
	// bit is flipped.
	Corrupt float64
}

// Network is a set of hosts that can all reach each other.
type Network struct {
	seed uint64

	mu        sync.Mutex // guards everything in the network
	hosts     map[string]*Host
	addresses map[netip.Addr]*Host
	paths     map[[2]*Host]*path
	listeners map[endpoint]*listener
	sockets   map[netip.AddrPort]*socket
}

// A path is one direction between two hosts. Each has its own random numbers,
// so that traffic elsewhere does not change its fate.
type path struct {
	Faults
	random *rand.Rand
}

func (p *path) happens(share float64) bool { return share > 0 && p.random.Float64() < share }

// carry returns a copy of data as it will arrive.
func (p *path) carry(data []byte) packet {
	sent := packet{data: append([]byte{}, data...), due: time.Now().Add(p.Latency)}
	if p.Jitter > 0 {
		sent.due = sent.due.Add(time.Duration(p.random.Int64N(int64(p.Jitter))))
	}
	if len(data) > 0 && p.happens(p.Corrupt) {
		sent.data[p.random.IntN(len(data))] ^= 1 << p.random.IntN(8)
	}
	return sent
}

type packet struct {
	data []byte
	due  time.Time
	from netip.AddrPort // of a datagram
}

// New returns a network with no hosts, whose faults follow from seed.
func New(seed uint64) *Network {
	return &Network{
		seed: seed, hosts: map[string]*Host{}, addresses: map[netip.Addr]*Host{}, paths: map[[2]*Host]*path{},
		listeners: map[endpoint]*listener{}, sockets: map[netip.AddrPort]*socket{},
	}
}

// Host is one machine. Others dial it by its name or its IP address, and it
// dials itself on loopback too. Unix socket paths are common to all hosts.
type Host struct {
	network  *Network
	number   int
	ip       netip.Addr
	frozen   bool
	lastPort uint16
	handles  map[*handle]struct{}
}

var _ line.Network = (*Host)(nil)

// Host returns the host of that name, which it makes the first time.
func (n *Network) Host(name string) *Host {
	n.mu.Lock()
	defer n.mu.Unlock()
	name = strings.ToLower(name)
	if n.hosts[name] == nil {
		number := len(n.hosts) + 1
		h := &Host{network: n, number: number, handles: map[*handle]struct{}{}}
		h.ip = netip.AddrFrom4([4]byte{10, byte(number >> 16), byte(number >> 8), byte(number)})
		n.hosts[name], n.addresses[h.ip] = h, h
	}
	return n.hosts[name]
}

func (n *Network) path(from, to *Host) *path {
	key := [2]*Host{from, to}
	if n.paths[key] == nil {
		n.paths[key] = &path{random: rand.New(rand.NewPCG(n.seed, uint64(from.number)<<32|uint64(to.number)))}
	}
	return n.paths[key]
}

// SetFaults replaces the faults in one direction, for live connections too.
func (n *Network) SetFaults(from, to string, faults Faults) {
	a, b := n.Host(from), n.Host(to)
	n.mu.Lock()
	defer n.mu.Unlock()
	n.path(a, b).Faults = faults
	a.wakeAll()
	b.wakeAll()
}

// SetBoth replaces the faults in both directions.
func (n *Network) SetBoth(a, b string, faults Faults) {
	n.SetFaults(a, b, faults)
	n.SetFaults(b, a, faults)
}

// Reset breaks the stream connections between two hosts.
func (n *Network) Reset(a, b string) {
	other := n.Host(b)
	n.Host(a).reset(func(peer *Host) bool { return peer == other })
}

// Open returns how many connections, listeners and sockets have not been closed.
func (n *Network) Open() (count int) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, h := range n.hosts {
		count += len(h.handles)
	}
	return count
}

// IP returns the host's address.
func (h *Host) IP() netip.Addr { return h.ip }

// Reset breaks all of the host's stream connections.
func (h *Host) Reset() { h.reset(func(*Host) bool { return true }) }

func (h *Host) reset(chosen func(peer *Host) bool) {
	h.network.mu.Lock()
	defer h.network.mu.Unlock()
	for handle := range h.handles {
		if s := handle.owner; s != nil && chosen(s.peer.host) {
			s.reset()
		}
	}
}

// Freeze makes the host's reads, writes, accepts and dials wait, as those of a
// stopped process do. Others can still connect to it and fill its buffers.
func (h *Host) Freeze() { h.setFrozen(true) }

// Thaw ends a Freeze.
func (h *Host) Thaw() { h.setFrozen(false) }

func (h *Host) setFrozen(frozen bool) {
	h.network.mu.Lock()
	defer h.network.mu.Unlock()
	h.frozen = frozen
	h.wakeAll()
}

func (h *Host) wakeAll() {
	for handle := range h.handles {
		handle.changed.Broadcast()
	}
}

// resolve finds the host and the port in an address, as h sees them.
func (h *Host) resolve(address string) (*Host, uint16, error) {
	name, digits, err := net.SplitHostPort(address)
	if err != nil {
		return nil, 0, err
	}
	port, err := strconv.ParseUint(digits, 10, 16)
	if err != nil {
		return nil, 0, err
	}
	target, missing := h.network.hosts[strings.ToLower(name)], error(&net.DNSError{Name: name, IsNotFound: true})
	ip, err := netip.ParseAddr(name)
	if err == nil {
		target, missing = h.network.addresses[ip], syscall.EHOSTUNREACH
	}
	if name == "" || name == "localhost" || ip.IsLoopback() || ip.IsUnspecified() {
		target = h
	}
	if target == nil {
		return nil, 0, missing
	}
	return target, uint16(port), nil
}

// bind returns the local address for a listener or a socket.
func (h *Host) bind(address string, taken func(netip.AddrPort) bool) (netip.AddrPort, error) {
	owner, port, err := h.resolve(address)
	switch {
	case err != nil:
		return netip.AddrPort{}, err
	case owner != h:
		return netip.AddrPort{}, syscall.EADDRNOTAVAIL
	}
	local := netip.AddrPortFrom(h.ip, port)
	for tries := 0; port == 0 && tries < firstFreePort && (local.Port() == 0 || taken(local)); tries++ {
		local = h.nextAddress()
	}
	if taken(local) {
		return netip.AddrPort{}, syscall.EADDRINUSE
	}
	return local, nil
}

func (h *Host) nextAddress() netip.AddrPort {
	h.lastPort = max(h.lastPort+1, firstFreePort)
	return netip.AddrPortFrom(h.ip, h.lastPort)
}
