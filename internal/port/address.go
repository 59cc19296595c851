package port

import (
	"time"

	"github.com/openbna/bna/internal/port/fifo"
	"github.com/openbna/bna/internal/port/subport"
	"github.com/openbna/bna/internal/wire"
)

// Frames carry no incarnation, and every dialog starts at sequence number 1. So
// addresses are chosen at random, a subport gets a new one at each open, and a
// freed one rests.
const (
	// RestTime outlasts the other end's retries, with the default timers.
	RestTime = 3 * time.Minute
	// MaxResting bounds the addresses that rest. The oldest gives way.
	MaxResting = 16384
)

// addressBook knows what each address of this node stands for.
type addressBook struct {
	ports      map[uint16]struct{}
	dialogs    map[wire.SubportAddress]*dialog
	candidates map[wire.SubportAddress]*candidate
	beginning  map[wire.SubportAddress]struct{} // of PLM subports not yet open

	resting   map[wire.SubportAddress]grave
	restOrder fifo.Queue[restEnd]
	restAlarm alarm
}

type grave struct {
	node    wire.NodeAddress
	remains subport.Remains
}

type restEnd struct {
	address wire.SubportAddress
	at      time.Duration
}

func (l *Level) initAddresses() {
	l.ports = map[uint16]struct{}{wire.PLMPort: {}}
	l.dialogs = map[wire.SubportAddress]*dialog{}
	l.candidates = map[wire.SubportAddress]*candidate{}
	l.beginning = map[wire.SubportAddress]struct{}{}
	l.restAlarm.ring = l.endRests
}

// reservedAddress is the one after the last that a port or a subport may have.
const reservedAddress = 0xFFFF

// randomAddress returns one from first up to end. The level's limits keep about
// half of each range free, so the loops that call it end soon.
func (l *Level) randomAddress(first, end int) uint16 { return uint16(first + l.random.IntN(end-first)) }

func (l *Level) allocatePort(confidential bool) uint16 {
	first, end := 1, int(wire.FirstConfidentialPort)
	if confidential {
		first, end = end, reservedAddress
	}
	for {
		if port := l.randomAddress(first, end); !has(l.ports, port) {
			l.ports[port] = struct{}{}
			return port
		}
	}
}

func (l *Level) unusedAddress(port uint16) wire.SubportAddress {
	for {
		a := wire.SubportAddress{Port: port, Subport: l.randomAddress(1, reservedAddress)}
		if !has(l.dialogs, a) && !has(l.candidates, a) && !has(l.beginning, a) && !has(l.resting, a) {
			return a
		}
	}
}

func has[K comparable, V any](m map[K]V, key K) bool {
	_, ok := m[key]
	return ok
}

// rest keeps an address that another node has seen out of use for a while.
func (l *Level) rest(address wire.SubportAddress, g grave) {
	if l.resting == nil {
		l.resting = map[wire.SubportAddress]grave{}
	}
	if l.restOrder.Len() == MaxResting {
		delete(l.resting, l.restOrder.Pop().address)
	}
	l.resting[address] = g
	l.restOrder.Push(restEnd{address: address, at: l.now + RestTime})
	l.restAlarm.set(l, l.now+RestTime)
}

func (l *Level) endRests() {
	for l.restOrder.Len() > 0 && l.restOrder.At(0).at <= l.now {
		delete(l.resting, l.restOrder.Pop().address)
	}
	if l.restOrder.Len() == 0 {
		l.resting = nil // a map never shrinks
		return
	}
	l.restAlarm.set(l, max(l.restOrder.At(0).at, l.now+RestTime/8))
}
