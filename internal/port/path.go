package port

import (
	"time"

	"github.com/openbna/bna/internal/port/subport"
	"github.com/openbna/bna/internal/queue"
	"github.com/openbna/bna/internal/wire"
)

// PathChanged takes the router's word on the way to a node.
func (l *Level) PathChanged(to wire.NodeAddress, path queue.Path) {
	l.lock()
	defer l.unlock()
	if l.phase == isolated || to == l.config.Address {
		return
	}
	h := l.hosts.get(to)
	l.hosts.met[to] = h
	wasReachable := h.path.Reachable
	if path.Reachable {
		h.path = path
	}
	h.path.Reachable, h.awaitsRoom = path.Reachable, false
	switch {
	case !path.Reachable:
		h.interrupt()
	case !wasReachable:
		h.greeting.Begin(l.now)
	case h.greeting.Validated():
		h.reroute()
	case h.greeting.InProgress():
		h.greeting.Repeat(l.now)
	}
	h.touch()
}

// interrupt blocks the dialogs with a host that has become unreachable (section 5,
// SUBPORT STATE, BLOCKED).
func (h *host) interrupt() {
	if h.greeting.Validated() {
		h.stopBeginning()
		for _, d := range h.allDialogs() {
			d.Block()
			d.touch()
		}
	}
	h.greeting.Interrupt(h.level.now, h.level.config.HostUnreachableTimeout)
	h.changed()
}

func (h *host) reroute() {
	path, timeout := h.subportPath(), h.firstTimeout()
	for _, d := range h.allDialogs() {
		d.Reroute(path, timeout)
		d.touch()
	}
	if h.channel != nil {
		h.channel.Hurry(h.level.now)
	}
	if h.begin.At != 0 {
		h.sendBegin()
	}
}

const (
	// longestFrameTime is how long a segment should take on a slow path, unless
	// it would then be shorter than leastCutSize, and mostly headers.
	longestFrameTime = 250 * time.Millisecond
	leastCutSize     = 256
	// leastSealedCutSize makes up for the longer headers of protocol 2.
	leastSealedCutSize = 512
	// unmeasuredTimeout is added to a first timeout, for the delay that a
	// resistance does not show.
	unmeasuredTimeout = 100 * time.Millisecond
)

// subportPath sizes segments from the route's resistance, which is about the
// milliseconds that a frame of NMSS bytes takes.
func (h *host) subportPath() subport.Path {
	if h == h.level.self {
		return subport.Path{SegmentSize: MaxMessageSize}
	}
	full, resistance := int64(h.level.config.SegmentSize), int64(h.path.Resistance)
	size, headers := full, wire.RouterHeaderSize+wire.SegmentHeaderSize
	least := int64(leastCutSize)
	if h.sealed() {
		headers, least = wire.RouterHeaderSize+wire.WideSegmentHeaderSize+wire.SealTagSize, leastSealedCutSize
	}
	if longest := longestFrameTime.Milliseconds(); resistance > longest {
		size = min(full, max(least, full*longest/resistance))
	}
	if h.path.SegmentSize >= wire.MinSegmentSize {
		size = min(size, int64(h.path.SegmentSize))
	}
	return subport.Path{
		SegmentSize: max(1, int(size)-headers),
		FrameTime:   time.Duration(resistance * int64(time.Millisecond) * size / full),
	}
}

// firstTimeout is how long to wait for an answer that has not been timed yet.
func (h *host) firstTimeout() time.Duration {
	timeout := unmeasuredTimeout + 2*h.subportPath().FrameTime
	if h.plm != nil {
		// Not its timeout, which one late frame can inflate for as long as it is idle.
		timeout += min(h.plm.LeastRoundTrip(), time.Second)
	}
	return min(timeout, h.level.config.PortSegmentTimeout)
}
