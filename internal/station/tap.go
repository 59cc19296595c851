package station

import (
	"sync/atomic"

	"github.com/openbna/bna/internal/wire"
	"github.com/openbna/bna/internal/wire/packet"
)

// Captured is one link frame, without its FCS. Its slices are only lent.
type Captured struct {
	Station string
	Sent    bool
	Modulo  int
	X25     bool   // Information is an X.25 packet
	Header  []byte // the address and control field; none on XOT

	Information []byte
	Connection  uint64 // tells an XOT station's TCP connections apart; 0 elsewhere
}

// Tap lets one observer see every station's frames. The zero value is off, and
// then it costs one atomic load for each batch of frames.
type Tap struct {
	observer atomic.Pointer[func(Captured)]
}

// Set replaces the observer; nil turns the tap off. The observer runs on the
// lines' goroutines, so it must not block or call the station level.
func (t *Tap) Set(observe func(Captured)) {
	if observe == nil {
		t.observer.Store(nil)
	} else {
		t.observer.Store(&observe)
	}
}

// On reports whether anyone is observing. A nil Tap is off.
func (t *Tap) On() bool { return t != nil && t.observer.Load() != nil }

// Observe shows a frame to the observer, with the password of a Greeting 1 masked.
func (t *Tap) Observe(frame Captured) {
	if t == nil {
		return
	}
	observe := t.observer.Load()
	if observe == nil {
		return
	}
	if frame.X25 {
		frame.Information = packet.Mask(frame.Information)
	} else if len(frame.Header) > 1 && wire.LinkKind(frame.Header[1]).Numbered() {
		frame.Information = wire.MaskGreeting(frame.Information)
	}
	(*observe)(frame)
}

// Capturing reports whether the tap is on.
func (s *session) Capturing() bool { return s.m.options.Tap.On() }

// Capture gives a link frame to the tap.
func (s *session) Capture(sent bool, modulo int, header, information []byte) {
	s.m.options.Tap.Observe(Captured{
		Station: *s.label.Load(), Sent: sent, Modulo: modulo, X25: s.packets != nil, Header: header, Information: information,
	})
}
