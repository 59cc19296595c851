package capture

import "github.com/openbna/bna/internal/wire/packet"

// MaxCircuits is how many directions of X.25 circuits are followed on one
// station. Past it all are forgotten, and so masked up to their next message.
const MaxCircuits = 16384

const (
	// maxStations with circuits are followed, and maxHeld bytes are kept for all of them.
	// Past either, the circuits of every station are forgotten.
	maxStations, maxHeld = 1024, 32 << 20
	// flowCost is charged besides a flow's message, for the memory that describes it.
	flowCost = 128
)

// circuits follows the M-bit sequences of X.25 circuits from their packets alone.
type circuits struct {
	keep     int // bytes of each message
	held     int // the cost of all flows
	stations map[string]map[circuitKey]*flow
}

type circuitKey struct {
	connection uint64
	channel    uint16
	sent       bool
}

// flow is one direction of a circuit.
type flow struct {
	// calledBNA and calledOther say what this end's call request was for.
	calledBNA, calledOther bool

	// placed is set while every packet of the message so far has been seen, in order.
	placed  bool
	next    uint8 // P(S)
	message []byte
	length  int
}

// piece is where a data packet stands in its message.
type piece struct {
	// foreign is set when the call is known not to be between BNA stations.
	foreign bool
	// placed is unset when the message's start was missed. Then the rest is zero.
	placed  bool
	offset  int
	message []byte // the start of the message, up to the end of this packet
}

func newCircuits(keep int) circuits {
	return circuits{keep: keep, stations: map[string]map[circuitKey]*flow{}}
}

// follow takes each packet in turn. Its result means something for data.
func (c *circuits) follow(station string, connection uint64, sent bool, p *packet.Packet) piece {
	key := circuitKey{connection, p.Channel, sent}
	if connection != 0 { // an XOT connection has one circuit, which each end numbers as it likes
		key.channel = 0
	}
	switch p.Type {
	case packet.Restart, packet.RestartConfirmation:
		c.forgetStation(station)
	case packet.Clear, packet.ClearConfirmation:
		c.forget(station, key)
	case packet.Call, packet.CallAccepted, packet.PVCSetup, packet.Reset, packet.ResetConfirmation, packet.Data:
		f := c.flow(station, key)
		before := len(f.message)
		result := f.take(p, c.stations[station][circuitKey{connection, key.channel, !sent}], c.keep)
		if c.held += len(f.message) - before; c.held > maxHeld {
			*c = newCircuits(c.keep)
		}
		return result
	}
	return piece{}
}

// take applies a packet to its flow. The other direction, back, is nil if it has not been seen.
func (f *flow) take(p *packet.Packet, back *flow, keep int) piece {
	switch p.Type {
	case packet.Call:
		other := len(p.Data) > 0 && string(p.Data) != packet.StationProtocol
		*f = flow{placed: true, calledBNA: !other, calledOther: other}
	case packet.CallAccepted, packet.PVCSetup:
		*f = flow{placed: true}
	case packet.Reset, packet.ResetConfirmation:
		f.restart(0)
	case packet.Data:
		if back == nil {
			back = new(flow)
		}
		result := f.add(p, keep)
		// When calls collide there is one from each end, and either may have won.
		result.foreign = (f.calledOther || back.calledOther) && !f.calledBNA && !back.calledBNA
		return result
	}
	return piece{}
}

func (c *circuits) flow(station string, key circuitKey) *flow {
	flows := c.stations[station]
	if flows[key] != nil {
		return flows[key]
	}
	if flows == nil || len(flows) >= MaxCircuits {
		if c.forgetStation(station); len(c.stations) >= maxStations {
			*c = newCircuits(c.keep)
		}
		flows = map[circuitKey]*flow{}
		c.stations[station] = flows
	}
	flows[key] = new(flow)
	c.held += flowCost
	return flows[key]
}

func (c *circuits) forget(station string, key circuitKey) {
	flows := c.stations[station]
	if f := flows[key]; f != nil {
		c.held -= flowCost + len(f.message)
		if delete(flows, key); len(flows) == 0 {
			delete(c.stations, station)
		}
	}
}

func (c *circuits) forgetStation(station string) {
	for key := range c.stations[station] {
		c.forget(station, key)
	}
}

func (f *flow) restart(next uint8) { f.placed, f.next, f.message, f.length = true, next, nil, 0 }

// add places a data packet. One that the link repeats or has skipped to is out of
// order, and the place is lost until a message ends.
func (f *flow) add(p *packet.Packet, keep int) piece {
	var result piece
	if f.placed = f.placed && p.Send == f.next; f.placed {
		f.message = append(f.message, p.Data[:min(len(p.Data), keep-len(f.message))]...)
		result = piece{placed: true, offset: f.length, message: f.message}
		f.length = min(f.length+len(p.Data), 1<<20)
	}
	if f.next = uint8((int(p.Send) + 1) % p.Modulo); !p.M {
		f.restart(f.next)
	}
	return result
}
