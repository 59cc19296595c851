package bdlc

import "github.com/openbna/bna/internal/wire"

// On a long, fast line, 127 frames do not fill a round trip. Both ends count frames from
// the opening of the link, so the numbers can be lengthened without a reset. An end that
// runs out of them sends only wide frames from then on, and so does one that receives a
// wide frame. An end uses WideWindow only once it has received a wide frame: on a line that
// keeps its order, no 7-bit N(R), which would then be ambiguous, can follow that.

// WideWindow is how many frames may then be unacknowledged.
const WideWindow = 2047

// numbering says which directions have changed to wide frames.
type numbering struct{ sendsWide, receivesWide bool }

// widenIfCrowded begins to send wide frames if the numbers are all in use.
func (m *Machine) widenIfCrowded() {
	s := &m.settings
	if s.Wide && !s.Datagram && !s.Alternate && s.Window == 0 && m.queued-m.acknowledged == wire.Modulo128-1 {
		m.sendsWide = true
	}
}

// widen follows the first wide frame from the other end.
func (m *Machine) widen() {
	m.sendsWide, m.receivesWide, m.wantAcknowledge = true, true, true
	if len(m.window) <= WideWindow {
		wider := make([]slot, WideWindow+1)
		for i := m.acknowledged; i < m.queued; i++ {
			wider[i%uint64(len(wider))] = *m.slot(i)
		}
		m.window = wider
	}
}

// mask returns the bits of a sequence number that a frame holds.
func (m *Machine) mask(wide bool) uint16 {
	if wide {
		return wire.Modulo32768 - 1
	}
	return uint16(m.modulo - 1)
}
