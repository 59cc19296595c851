package queue

import (
	"github.com/openbna/bna/internal/wire"
	"github.com/openbna/bna/internal/wire/buffer"
)

const (
	// twinSearch is how many of a dialog's newest frames are compared with a
	// retransmission: a full window and the control frames among it.
	twinSearch = twoWindows
	// sequenceMask keeps the 24 bits of a send sequence number.
	sequenceMask = 1<<24 - 1
	// maxSurplusFlows is how far the flows may outnumber the frames while new dialogs
	// still go first. Emptied flows are retired only in the busy round, which an
	// endless run of new dialogs would otherwise never let come.
	maxSurplusFlows = 1024
)

// class separates the accounts of local and transit frames, so that neither
// can crowd out the other.
type class uint8

const (
	transit class = iota
	local
	classes
)

// flow is the waiting frames of one dialog.
type flow struct {
	dialog  wire.RoutedDialog
	class   class
	frames  list[*buffer.Buffer]
	bytes   int
	deficit int    // the bytes that it may still send in this round
	newest  uint32 // the highest send sequence number seen
}

// fair is the routine lane: deficit round robin among dialogs, in which a
// dialog that had nothing waiting goes first (as in RFC 8290).
type fair struct {
	quantum      int
	flows        map[wire.RoutedDialog]*element[flow]
	sparse, busy list[flow]
	bytes        [classes]int
	frames       [classes]int
	// fattest is the largest flow of each class among those lately pushed to or
	// served. That finds the culprit of an overflow without a search.
	fattest     [classes]*flow
	spareFlows  spares[flow]
	spareFrames spares[*buffer.Buffer]
}

func (q *fair) empty() bool { return q.bytes[transit]+q.bytes[local] == 0 }

// push adds a frame, unless its twin is waiting.
func (q *fair) push(b *buffer.Buffer, c class, atFront bool) bool {
	frame := wire.RouterFrame(b.Bytes())
	dialog := frame.Dialog()
	sequence, isSegment := frame.Segment()
	e := q.flows[dialog]
	if e == nil {
		round := &q.sparse
		if len(q.flows) >= q.frames[transit]+q.frames[local]+maxSurplusFlows {
			round = &q.busy
		}
		e = q.spareFlows.get(flow{dialog: dialog, class: c, deficit: q.quantum})
		q.flows[dialog] = e
		round.insert(e, false)
	}
	f := &e.value
	if isSegment {
		ahead := (sequence - f.newest) & sequenceMask
		if f.frames.empty() || ahead > 0 && ahead < sequenceMask/2 {
			f.newest = sequence
		} else if f.holds(frame) {
			return false
		}
	}
	f.frames.insert(q.spareFrames.get(b), atFront)
	q.frames[c]++
	q.account(f, b.Footprint())
	return true
}

func (f *flow) holds(frame wire.RouterFrame) bool {
	for e, n := f.frames.back, 0; e != nil && n < twinSearch; e, n = e.previous, n+1 {
		if frame.SameSegment(e.value.Bytes()) {
			return true
		}
	}
	return false
}

func (q *fair) account(f *flow, bytes int) {
	f.bytes += bytes
	q.bytes[f.class] += bytes
	switch fattest := &q.fattest[f.class]; {
	case *fattest == f && f.bytes == 0:
		*fattest = nil
	case f.bytes > 0 && (*fattest == nil || f.bytes > (*fattest).bytes):
		*fattest = f
	}
}

func (q *fair) remove(f *flow, e *element[*buffer.Buffer]) *buffer.Buffer {
	f.frames.remove(e)
	b := q.spareFrames.put(e)
	q.frames[f.class]--
	q.account(f, -b.Footprint())
	return b
}

// shed removes a frame of a class that has some. It is the newest of the
// fattest flow, since the receiver can deliver nothing without the oldest.
func (q *fair) shed(c class) *buffer.Buffer {
	if q.fattest[c] == nil {
		q.findFattest(c)
	}
	f := q.fattest[c]
	b := q.remove(f, f.frames.back)
	if f.frames.empty() {
		// No round may come to retire it while the links are stalled.
		q.retire(q.flows[f.dialog])
	}
	return b
}

// findFattest settles for the first flow with frames; account improves on it.
func (q *fair) findFattest(c class) {
	for _, round := range [...]*list[flow]{&q.busy, &q.sparse} {
		for e := round.back; e != nil; e = e.previous {
			if e.value.class == c && e.value.bytes > 0 {
				q.fattest[c] = &e.value
				return
			}
		}
	}
}

func (q *fair) retire(e *element[flow]) {
	// Only the ends of a list are recorded in it, so an inner element can be
	// removed through either.
	if q.sparse.front == e || q.sparse.back == e {
		q.sparse.remove(e)
	} else {
		q.busy.remove(e)
	}
	delete(q.flows, e.value.dialog)
	q.spareFlows.put(e)
}

// next returns the flow whose turn it is, or nil if no frame waits.
func (q *fair) next() *flow {
	for {
		round := &q.sparse
		if round.empty() {
			round = &q.busy
		}
		e := round.front
		if e == nil {
			return nil
		}
		f := &e.value
		switch {
		case f.deficit <= 0:
			f.deficit += q.quantum
		case !f.frames.empty():
			return f
		case round == &q.busy:
			q.retire(e)
			continue
		}
		// An emptied sparse flow waits out one round too. Otherwise a dialog
		// that sends one frame at a time could always go first.
		round.remove(e)
		q.busy.insert(e, false)
	}
}

// pop removes the oldest frame of the flow that next returned.
func (q *fair) pop(f *flow) *buffer.Buffer {
	b := q.remove(f, f.frames.front)
	f.deficit -= b.Len()
	return b
}
