// Package seal is the cryptography of port protocol 2. It makes keys for two hosts with
// Noise's XX handshake, and seals the frames between their port levels.
//
//	initiator                                 responder
//	HELLO    e                          -->
//	                                    <--   REPLY    e, ee, s, es, credentials
//	FINISH   s, se, credentials, proof  -->
//	                                    <--   VERDICT  proof (sealed)
//	VERDICT  (sealed)                   -->
//
// Each host proves its password only after it has checked the other's key. Only the
// initiator repeats frames. A host may be the initiator of one handshake and the
// responder of another at once, so crossing handshakes need no tie-break, and a forged
// HELLO cannot cancel a real one of ours. Nothing that is not authentic ends a session:
// at most it starts a handshake, whose outcome is believed.
//
// A Channel has no lock, clock or I/O. Its methods need the port level's lock, and call
// its Owner with that lock held. The work for each byte, Session.Seal and Keyring.Open,
// needs no lock. Times are durations since a fixed moment, and zero means never.
package seal

import (
	"time"

	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/port/greeting"
	"github.com/openbna/bna/internal/wire"
	"github.com/openbna/bna/internal/wire/buffer"
)

const (
	// keptSessions covers frames that are still on their way when two handshakes cross.
	keptSessions = 3
	// doubtPause is the least time between handshakes that unproved frames can cause.
	doubtPause = time.Second
)

// Self is what this host brings to a handshake.
type Self struct {
	Key         Key
	Node, Other wire.NodeAddress
	Host        string
	Incarnation uint64
	Password    config.Password
	// Pinned is the only key that the other host may have, or zero for any.
	Pinned wire.HostKey
}

// Peer is what a handshake proved of the other host.
type Peer struct {
	Key         wire.HostKey
	Host        string
	Incarnation uint64
	Cipher      wire.Cipher
}

// Owner is the host's entry in the remote hosts table.
type Owner interface {
	Self() Self
	// CheckName returns why the node may not be the host of a name, or "".
	CheckName(name string) string
	Timeouts() greeting.Timeouts
	// MayAnswer reports whether there is processor time for another's handshake.
	MayAnswer() bool
	// Send takes a frame that is to go as it is.
	Send(*buffer.Buffer)
	// Established hears of each new session. restarted says that the earlier ones were
	// with another incarnation.
	Established(peer Peer, restarted bool)
	// Failed hears why a handshake came to nothing. Earlier sessions go on.
	Failed(reason string)
}

// Channel is the sessions with one host, and the handshakes that make them.
type Channel struct {
	owner Owner
	// sessions has the one to send in first, and then the older ones.
	sessions   [keptSessions]*Session
	lastNumber uint8
	cipher     wire.Cipher // for the handshakes that we begin

	initiated, answered *handshake
	retry               greeting.Retry
	doubtAgainAt        time.Duration
	ignoreUntil         time.Duration // the end of a greeting.GuessPause

	// events counts the beginnings and ends of handshakes, to put them in order.
	// peerSince is where the present incarnation was first proved.
	events, peerSince uint64
}

// NewChannel returns a channel with no session.
func NewChannel(owner Owner) *Channel { return &Channel{owner: owner, cipher: fastestCipher()} }

// Peer returns the host of the newest session, if there is one.
func (c *Channel) Peer() (Peer, bool) {
	if s := c.sessions[0]; s != nil {
		return s.peer, true
	}
	return Peer{}, false
}

// Current returns the session to send in, or nil. It begins a handshake if there is
// none, or that one is old.
func (c *Channel) Current(now time.Duration) *Session {
	s := c.sessions[0]
	if s == nil && c.initiated == nil {
		c.initiate(now)
	} else if s != nil && (now >= s.rekeyAt || s.sent >= rekeyFrames) {
		c.Doubt(now)
	}
	return s
}

// Doubt says that the other host may no longer have our sessions. A handshake finds out.
func (c *Channel) Doubt(now time.Duration) {
	if c.initiated == nil && now >= c.doubtAgainAt {
		c.initiate(now)
	}
}

// Keyring returns the keys for frames that have just arrived.
func (c *Channel) Keyring() Keyring {
	var ring Keyring
	copy(ring[:], c.sessions[:])
	for i, h := range [...]*handshake{c.initiated, c.answered} {
		if h != nil {
			ring[keptSessions+i] = h.session
		}
	}
	return ring
}

// Admission is what became of a sealed frame.
type Admission uint8

// The admissions.
const (
	Admitted    Admission = iota // it is authentic and new, and for the port level
	Consumed                     // it was authentic, and there is nothing more to do with it
	Replayed                     // it has been seen before, or is too old to tell
	Unauthentic                  // it was forged or damaged, or its session is not known
)

// Admit decides on a sealed frame that ring has opened. The caller keeps the buffer.
func (c *Channel) Admit(now time.Duration, ring *Keyring, b *buffer.Buffer) Admission {
	header := wire.ParseSealedHeader(b.Bytes())
	s := ring.find(header.Session)
	if s == nil || b.Len() == wire.SealedHeaderSize {
		return Unauthentic
	}
	if !s.replay.admit(header.Counter) {
		return Replayed
	}
	if control := wire.OpenedControl(b.Bytes()); wire.IsPLMVerdict(control) {
		c.receiveVerdict(now, s, control)
		return Consumed
	}
	if h := c.answered; h != nil && h.session == s && h.verdict.Verdict == wire.VerdictAccepted {
		// The initiator's verdict was lost, but it uses only a session that it accepted.
		c.answered = nil
		c.establish(now, s, RekeyAfter+RekeyAfter/4)
	}
	for _, established := range c.sessions {
		if established == s {
			return Admitted
		}
	}
	return Consumed
}

// establish makes a session the one to send in.
func (c *Channel) establish(now time.Duration, s *Session, lifetime time.Duration) {
	former, known := c.Peer()
	restarted := known && (former.Incarnation != s.peer.Incarnation || former.Key != s.peer.Key)
	if restarted && s.began < c.peerSince {
		return // a relay has held back the end of a former incarnation's handshake
	}
	// The other host can delay its VERDICT, and a third may have taken the name meanwhile.
	if reason := c.owner.CheckName(s.peer.Host); reason != "" {
		c.owner.Failed(reason)
		return
	}
	if restarted || !known {
		c.events++
		c.sessions, c.peerSince = [keptSessions]*Session{}, c.events
	}
	copy(c.sessions[1:], c.sessions[:])
	c.sessions[0], s.rekeyAt = s, now+lifetime
	c.owner.Established(s.peer, restarted)
}

// nextNumber returns a session number that is not in use.
func (c *Channel) nextNumber() uint8 {
	ring := c.Keyring()
	for {
		n := (c.lastNumber + 1) % wire.SealedSessions
		c.lastNumber = n
		if ring.find(n) == nil && !c.initiated.has(n) && !c.answered.has(n) {
			return n
		}
	}
}

// Deadline returns when Expire must next be called, or zero.
func (c *Channel) Deadline() time.Duration { return c.retry.At }
