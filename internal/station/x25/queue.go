package x25

import "github.com/openbna/bna/internal/station/x25/circuit"

// queue holds the data that waits for one circuit's window, and cuts or joins it
// into packets of that circuit's size. Each piece put in earns one credit, paid
// when the last of its bytes is acknowledged.
type queue struct {
	size   int
	pieces []piece
	unsent int   // bytes
	flight []int // the credit that each unacknowledged packet will pay
}

type piece struct {
	circuit.Segment
	joinable bool // it may share a packet with the next piece
	credit   int
}

// push keeps s.Data. Only a full packet with M and without D is joinable.
func (q *queue) push(s circuit.Segment, joinable bool) {
	q.unsent += len(s.Data)
	if n := len(q.pieces); n > 0 && q.pieces[n-1].joinable && len(q.pieces[n-1].Data)%q.size != 0 {
		last := &q.pieces[n-1]
		s.Data = append(last.Data, s.Data...)
		*last = piece{s, joinable, last.credit + 1}
		return
	}
	q.pieces = append(q.pieces, piece{s, joinable, 1})
}

// cut returns the next packet. When it must wait for more to fill one, the
// credit of what it holds is paid early: the sender's window may be smaller than
// the packet.
func (q *queue) cut() (s circuit.Segment, ok bool, credit int) {
	if len(q.pieces) == 0 {
		return s, false, 0
	}
	head := &q.pieces[0]
	switch {
	case len(head.Data) > q.size:
		s = circuit.Segment{Data: head.Data[:q.size], Q: head.Q, M: true}
		head.Data = head.Data[q.size:]
		q.flight = append(q.flight, 0)
	case len(head.Data) == q.size || !head.joinable:
		s = head.Segment
		q.flight = append(q.flight, head.credit)
		*head = piece{}
		q.pieces = q.pieces[1:]
	default:
		credit, head.credit = head.credit, 0
		if n := len(q.flight); n > 0 { // credit is paid in order
			q.flight[n-1] += credit
			credit = 0
		}
		return s, false, credit
	}
	q.unsent -= len(s.Data)
	return s, true, 0
}

// acknowledge returns the credit of the oldest packets.
func (q *queue) acknowledge(packets int) (credit int) {
	for _, c := range q.flight[:packets] {
		credit += c
	}
	q.flight = q.flight[packets:]
	return credit
}

func (q *queue) discard() { *q = queue{size: q.size} }
