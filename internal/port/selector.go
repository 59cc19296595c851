package port

import (
	"errors"

	"github.com/openbna/bna/internal/port/greeting"
	"github.com/openbna/bna/internal/port/seal"
	"github.com/openbna/bna/internal/port/subport"
	"github.com/openbna/bna/internal/wire"
	"github.com/openbna/bna/internal/wire/buffer"
)

// Deliver takes port frames from the router. It keeps the buffers, but not the slice.
// Sealed frames are opened with the lock released.
func (l *Level) Deliver(from wire.NodeAddress, frames []*buffer.Buffer) {
	l.lock()
	defer l.unlock()
	ring := l.keyring(from)
	if ring == (seal.Keyring{}) {
		ring.Open(frames) // with no key, that is no work
	} else {
		l.mu.Unlock() // nothing has changed, so there is nothing to settle
		ring.Open(frames)
		l.lock()
	}
	l.deliver(from, &ring, frames)
}

// TryDeliver is Deliver for a light batch, which is not worth releasing the lock for. If
// the level is busy it takes nothing, and returns false.
func (l *Level) TryDeliver(from wire.NodeAddress, frames []*buffer.Buffer) bool {
	if !l.tryLock() {
		return false
	}
	ring := l.keyring(from)
	ring.Open(frames)
	l.direct.allowed = true
	l.deliver(from, &ring, frames)
	l.settle()
	then := l.direct.then
	l.direct = directCall{}
	if l.unlock(); then != nil {
		then()
	}
	return true
}

func (l *Level) keyring(from wire.NodeAddress) seal.Keyring {
	if h := l.hosts.byNode[from]; h != nil && h.channel != nil {
		return h.channel.Keyring()
	}
	return seal.Keyring{}
}

func (l *Level) deliver(from wire.NodeAddress, ring *seal.Keyring, frames []*buffer.Buffer) {
	h := l.hosts.byNode[from]
	if h == nil || l.phase == isolated {
		l.counts.strayFrames += uint64(len(frames))
		buffer.ReleaseAll(frames)
		return
	}
	h.selectPorts(ring, frames)
}

// selectPorts is section 5's PORT SELECTOR: it hands each frame to the subport that it is
// for. ring has opened those that were sealed.
func (h *host) selectPorts(ring *seal.Keyring, frames []*buffer.Buffer) {
	l := h.level
	var d *dialog
	var f wire.SubportFrame
	for _, b := range frames {
		if !h.classify(ring, b, &f) {
			b.Release()
			continue
		}
		if d == nil || d.Config().Mine != f.Destination {
			if d = l.addresses.dialogs[f.Destination]; d == nil && l.matcher.OpenEarly(h.matching, f.Destination, f.Origin) {
				d = l.addresses.dialogs[f.Destination]
			}
		}
		if d == nil || d.host != h || d.Config().Yours != f.Origin {
			h.answerStray(&f)
			b.Release()
			continue
		}
		d.Receive(l.now, &f, b)
		d.touch()
	}
}

// classify reports whether a frame is for a subport, and then decodes it into f. It acts on
// any other.
func (h *host) classify(ring *seal.Keyring, b *buffer.Buffer, f *wire.SubportFrame) bool {
	cameSealed := wire.IsSealed(b.Bytes())
	if cameSealed && !h.admit(ring, b) {
		return false
	}
	frame := b.Bytes()
	var err error
	switch {
	case wire.IsPLMControl(frame):
		h.level.hosts.met[h.node] = h
		h.receivePLMControl(frame, false)
		return false
	case cameSealed && wire.OpenedControl(frame) != nil:
		h.receivePLMControl(wire.OpenedControl(frame), true)
		return false
	case cameSealed:
		*f, err = wire.ParseOpenedFrame(frame)
	default:
		*f, err = wire.ParseSubportFrame(frame)
	}
	switch {
	case err != nil:
		h.malformed(frame, err)
	case cameSealed:
		return true
	case f.Destination == wire.VersionQuery && h.level.config.PortVersion(h.node).Speaks(greeting.Sealed):
		h.receiveQuery(f.Kind)
	case h.sealed():
		h.level.counts.unauthenticFrames++
	default:
		return true
	}
	return false
}

// admit reports whether a sealed frame is authentic, new and for this level to act on.
func (h *host) admit(ring *seal.Keyring, b *buffer.Buffer) bool {
	l := h.level
	c := h.openChannel()
	if c == nil {
		l.counts.strayFrames++
		return false
	}
	switch c.Admit(l.now, ring, b) {
	case seal.Admitted:
		return true
	case seal.Replayed:
		l.counts.replayedFrames++
	case seal.Unauthentic:
		// The host may be using a session that this one has lost, in a restart.
		l.counts.unauthenticFrames++
		c.Doubt(l.now)
	case seal.Consumed:
	}
	h.touch()
	return false
}

var errMisplaced = errors.New("a PLM control frame came sealed that never is, or the other way about")

func (h *host) receivePLMControl(frame []byte, cameSealed bool) {
	l := h.level
	control, err := wire.ParsePLMControl(frame)
	begin, isBegin := control.(wire.PLMBegin)
	switch {
	case err != nil:
		h.malformed(frame, err)
	case !h.path.Reachable:
		l.counts.strayFrames++ // no answer could be sent, and our own greeting will ask again
	case isBegin && cameSealed == h.sealed():
		h.receiveBegin(begin)
	case isBegin:
		l.counts.unauthenticFrames++
	case cameSealed || wire.IsPLMVerdict(frame):
		h.malformed(frame, errMisplaced)
	default:
		h.receiveGreeting(control)
	}
	h.touch()
}

// answerStray deals with a frame that belongs to no open dialog.
func (h *host) answerStray(f *wire.SubportFrame) {
	l := h.level
	l.counts.strayFrames++
	closed, resting := l.addresses.resting[f.Destination]
	switch {
	case h == l.self || f.Destination.Port == wire.PLMPort && has(l.addresses.reserved, f.Destination):
	case resting && closed.node == h.node:
		h.out = closed.timeWait.Answer(f, h.out)
	case h.plm != nil || f.Destination.Port == wire.PLMPort:
		// A host that has lost touch learns it through the PLM's subport, and
		// then blames the network for all its dialogs, not our programs.
		h.out = subport.Unknown(f).Answer(f, h.out)
	}
	h.touch()
}
