package capture

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/wire/packet"
)

const (
	xotPort = 1998
	// maxConnections are followed at once. Past that all are forgotten, and those on xotPort
	// are found again at their next packet.
	maxConnections = 16384
	// Segments that come ahead of a missing one wait for it, up to maxEarly in one direction
	// and maxEarlyBytes in all. Past either, the missing one counts as lost.
	maxEarly, maxEarlyBytes = 1024, 16 << 20
)

// xotStreams finds the XOT packets in captured TCP segments. It gives them as frames whose
// station is the address that was connected to, and which are "sent" toward that address.
// The libraries that put TCP together hold a stream back until they have seen its SYN, and
// would so misorder a capture that begins in the middle of a call.
type xotStreams struct {
	connections     map[ends]*connection
	earlyBytes      int
	examined, found uint64 // packets, and XOT connections
	frames          []*api.CapturedFrame
}

type ends struct{ client, server netip.AddrPort }

type connection struct {
	ends
	number             uint64 // 0 until it has carried XOT
	toServer, toClient byteStream
}

// byteStream is one direction of a connection.
type byteStream struct {
	started bool
	next    uint32       // the sequence number that is due
	early   []tcpSegment // in order
	partial []byte       // the start of an XOT packet
	gap     bool         // bytes were lost since the last packet
}

type tcpSegment struct {
	sequence uint32
	data     []byte
	time     time.Time
}

func newXOTStreams() *xotStreams { return &xotStreams{connections: map[ends]*connection{}} }

// after compares sequence numbers, which wrap.
func after(a, b uint32) bool { return int32(a-b) > 0 }

func decoderFor(linkType layers.LinkType) (gopacket.Decoder, error) {
	switch linkType {
	case layers.LinkTypeEthernet, layers.LinkTypeNull, layers.LinkTypeLoop, layers.LinkTypeLinuxSLL, layers.LinkTypeLinuxSLL2, layers.LinkTypePPP:
		return linkType, nil
	case layers.LinkTypeRaw, layers.LinkTypeIPv4, layers.LinkTypeIPv6:
		return layers.LinkTypeRaw, nil
	}
	return nil, fmt.Errorf("its link type is %d, so %w, nor on Ethernet, loopback or raw IP", linkType, errNotOurs)
}

// add takes a captured packet, and returns the XOT packets that it completes.
func (x *xotStreams) add(r record) ([]*api.CapturedFrame, error) {
	decoder, err := decoderFor(r.linkType)
	if err != nil {
		return nil, err
	}
	x.examined++
	decoded := gopacket.NewPacket(r.data, decoder, gopacket.DecodeOptions{Lazy: true, NoCopy: true})
	tcp, isTCP := decoded.TransportLayer().(*layers.TCP)
	if !isTCP || decoded.NetworkLayer() == nil {
		return nil, nil
	}
	source, destination := decoded.NetworkLayer().NetworkFlow().Endpoints()
	fromIP, _ := netip.AddrFromSlice(source.Raw())
	toIP, _ := netip.AddrFromSlice(destination.Raw())
	from, to := netip.AddrPortFrom(fromIP, uint16(tcp.SrcPort)), netip.AddrPortFrom(toIP, uint16(tcp.DstPort))

	c := x.connectionOf(from, to, tcp)
	if r.CaptureLength < r.Length && c.isXOT() {
		return nil, fmt.Errorf("%w; tcpdump -s 0 saves them all", r.truncated())
	}
	out, back := &c.toServer, &c.toClient
	if from != c.client {
		out, back = back, out
	}
	// What the receiver has acknowledged will not be sent again, so the capture has missed it.
	for tcp.ACK && len(back.early) > 0 && after(tcp.Ack, back.early[0].sequence) {
		x.skipGap(c, back)
	}
	sequence := tcp.Seq
	if tcp.SYN {
		sequence++
	}
	if !out.started {
		out.started, out.next = true, sequence
	}
	if len(tcp.Payload) > 0 {
		x.insert(c, out, tcpSegment{sequence, tcp.Payload, r.Timestamp})
	}
	return x.take(), nil
}

func (c *connection) isXOT() bool { return c.number != 0 || c.server.Port() == xotPort }

func (x *xotStreams) connectionOf(from, to netip.AddrPort, tcp *layers.TCP) *connection {
	c := cmp.Or(x.connections[ends{from, to}], x.connections[ends{to, from}])
	opening := tcp.SYN && !tcp.ACK
	if c != nil && !opening {
		return c
	}
	if c != nil { // the ports are being used again
		x.drain(c)
		delete(x.connections, c.ends)
	}
	if len(x.connections) >= maxConnections {
		x.drainAll()
	}
	c = &connection{ends: ends{from, to}}
	if !opening && (tcp.SYN || from.Port() == xotPort) {
		c.ends = ends{to, from}
	}
	x.connections[c.ends] = c
	return c
}

func (x *xotStreams) insert(c *connection, s *byteStream, arrived tcpSegment) {
	at := len(s.early)
	for at > 0 && after(s.early[at-1].sequence, arrived.sequence) {
		at--
	}
	arrived.data = slices.Clone(arrived.data) // so that it holds no more memory than is counted
	s.early = slices.Insert(s.early, at, arrived)
	x.earlyBytes += len(arrived.data)
	x.advance(c, s)
	for len(s.early) > maxEarly || len(s.early) > 0 && x.earlyBytes > maxEarlyBytes {
		x.skipGap(c, s)
	}
}

// advance takes the segments that are due, less any bytes that came before.
func (x *xotStreams) advance(c *connection, s *byteStream) {
	for len(s.early) > 0 && !after(s.early[0].sequence, s.next) {
		due := s.early[0]
		s.early = slices.Delete(s.early, 0, 1)
		x.earlyBytes -= len(due.data)
		if seen := s.next - due.sequence; seen < uint32(len(due.data)) {
			s.partial = append(s.partial, due.data[seen:]...)
			s.next = due.sequence + uint32(len(due.data))
			x.cutPackets(c, s, due.time)
		}
	}
}

func (x *xotStreams) skipGap(c *connection, s *byteStream) {
	s.next, s.partial, s.gap = s.early[0].sequence, nil, true
	x.advance(c, s)
}

// cutPackets takes the whole packets. After bytes that are not XOT it starts again with the
// next segment, since senders begin one with a packet.
func (x *xotStreams) cutPackets(c *connection, s *byteStream, when time.Time) {
	for len(s.partial) >= packet.XOTHeaderSize+packet.MinSize {
		length, err := packet.ParseXOTHeader([packet.XOTHeaderSize]byte(s.partial))
		body := s.partial[packet.XOTHeaderSize:]
		header, _ := packet.Parse(body[:packet.MinSize])
		if err != nil || header.Modulo == 0 || !c.isXOT() && header.Type != packet.Call && header.Type != packet.PVCSetup {
			s.partial, s.gap = nil, true
			return
		}
		if len(body) < length {
			break
		}
		if c.number == 0 {
			x.found++
			c.number = x.found
		}
		frame := &api.CapturedFrame{
			Station: c.server.String(), Connection: c.number, Time: timeOf(when),
			Sent: s == &c.toServer, X25: true, Information: slices.Clone(body[:length]),
		}
		if s.gap {
			frame.Dropped = 1 // at least
		}
		x.frames, s.partial, s.gap = append(x.frames, frame), body[length:], false
	}
	s.partial = slices.Clone(s.partial) // let the rest of the segment go
}

func (x *xotStreams) drain(c *connection) {
	for _, s := range []*byteStream{&c.toServer, &c.toClient} {
		for len(s.early) > 0 {
			x.skipGap(c, s)
		}
	}
}

func (x *xotStreams) drainAll() {
	for _, c := range slices.SortedFunc(maps.Values(x.connections), func(a, b *connection) int { return cmp.Compare(a.number, b.number) }) {
		x.drain(c)
	}
	clear(x.connections)
}

// finish returns the packets that still wait for a missing segment.
func (x *xotStreams) finish() []*api.CapturedFrame {
	x.drainAll()
	return x.take()
}

func (x *xotStreams) take() []*api.CapturedFrame {
	frames := x.frames
	x.frames = nil
	return frames
}
