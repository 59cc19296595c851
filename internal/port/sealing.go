package port

import (
	"fmt"
	"time"

	"golang.org/x/time/rate"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/port/deadline"
	"github.com/openbna/bna/internal/port/greeting"
	"github.com/openbna/bna/internal/port/seal"
	"github.com/openbna/bna/internal/wire"
	"github.com/openbna/bna/internal/wire/buffer"
)

const (
	// Anyone can make a handshake frame that costs this host a key agreement. So each
	// host may cause this many a second, and all that are not listed this many together.
	hostHandshakes, strangerHandshakes = 20, 500
	// After a failed handshake, opens fail for a pause that doubles up to this.
	longestRefusal = 5 * time.Second
)

// sealing is a host's state in protocol 2.
type sealing struct {
	// channel is made by the first handshake. It is dropped, keys and all, when there has
	// been no PLM dialog for RestTime.
	channel    *seal.Channel
	handshakes *rate.Limiter

	// failure is why the last handshake failed, until one succeeds.
	failure      string
	refusedFor   time.Duration
	refusedUntil time.Duration
	// warning is the last change that may be an attack.
	warning string
}

// Key returns this host's public key.
func (l *Level) Key() wire.HostKey { return l.key.Public() }

func (h *host) pinned() bool { return h.level.config.Hosts.At(h.node).Pinned() }

// sealed reports whether all but greetings must be sealed, in both directions.
func (h *host) sealed() bool {
	if h == h.level.self {
		return false
	}
	return h.greeting.Protocol() == greeting.Sealed || !h.level.config.PortVersion(h.node).Speaks(greeting.Plain)
}

// openChannel returns the host's channel, or nil if it may not shake hands now.
func (h *host) openChannel() *seal.Channel {
	l := h.level
	admitted := l.hosts.channels < MaxHostDialogs || l.config.Hosts.Has(h.node)
	if h.channel == nil && admitted && h.router != nil && h.path.Reachable && h.sealed() && h.checkListed() == "" {
		h.channel, h.handshakes = seal.NewChannel((*sealedHost)(h)), rate.NewLimiter(hostHandshakes, hostHandshakes)
		h.lastUsed = l.now
		l.hosts.channels++
	}
	return h.channel
}

func (h *host) closeChannel() {
	if h.channel != nil {
		h.channel, h.handshakes = nil, nil
		h.level.hosts.channels--
	}
}

// session returns the one to send in, or nil while a handshake is needed.
func (h *host) session() *seal.Session {
	if c := h.openChannel(); c != nil {
		return c.Current(h.level.now)
	}
	return nil
}

// peer returns what the newest handshake proved, if there has been one.
func (h *host) peer() (seal.Peer, bool) {
	if h.channel == nil {
		return seal.Peer{}, false
	}
	return h.channel.Peer()
}

// engaged reports whether there is a PLM dialog, or one is being begun.
func (h *host) engaged() bool { return h.plm != nil || h.begin.At != 0 }

func (h *host) sealingDeadline() time.Duration {
	switch {
	case h.channel == nil:
		return h.refusedUntil
	case h.engaged():
		return deadline.Earliest(h.refusedUntil, h.channel.Deadline())
	}
	return deadline.Earliest(h.refusedUntil, h.channel.Deadline(), h.lastUsed+RestTime)
}

func (h *host) expireSealing() {
	now := h.level.now
	if h.channel != nil {
		h.channel.Expire(now)
		if !h.engaged() && now >= h.lastUsed+RestTime {
			h.closeChannel()
		}
	}
	if deadline.Due(h.refusedUntil, now) {
		h.refusedUntil = 0
		h.changed()
	}
}

// reconsiderSealing follows a change in the hosts, their keys or their passwords.
func (h *host) reconsiderSealing(formerPin wire.HostKey) {
	pin := h.level.config.Hosts.At(h.node).Key
	peer, proved := h.peer()
	if h.channel != nil {
		h.channel.Abandon()
	}
	if pin != formerPin && h.pinned() {
		h.warning = ""
		if proved && peer.Key != pin || h.greeting.Protocol() == greeting.Plain {
			h.closeChannel()
			h.greeting.Lose("the host has not proved its KEY")
		}
	}
	if h.failure != "" {
		h.failure, h.refusedFor, h.refusedUntil = "", 0, 0
		h.changed()
	}
}

// noteProtocol reports a host that has spoken protocol 2, and now is not spoken to in it.
func (h *host) noteProtocol(former, protocol uint8) {
	l := h.level
	if protocol == greeting.Sealed {
		return
	}
	h.closeChannel()
	h.failure = ""
	hadSealed := former == greeting.Sealed || l.known.Key(h.name) != wire.HostKey{}
	if hadSealed && l.config.PortVersion(h.node).Speaks(greeting.Sealed) {
		l.counts.downgrades++
		h.warn("dropped back from port protocol 2 to 1, which relays can read and forge")
	}
}

func (h *host) warn(what string) {
	h.warning = "it has " + what
	if h.level.warnings.Allow() {
		h.report(api.ReportKind_REPORT_KIND_WARNING,
			"has "+what+". Unless its operator did that, a relay may be posing as it; KEY on ADD HOST prevents this")
	}
}

// sealedHost is a host as package seal sees it. Its methods need the level's lock.
type sealedHost host

func (s *sealedHost) Self() seal.Self {
	l := s.level
	return seal.Self{
		Key: l.key, Node: l.config.Address, Other: s.node, Host: l.config.HostName, Incarnation: l.incarnation,
		Password: l.config.Passwords[s.node], Pinned: l.config.Hosts.At(s.node).Key,
	}
}

func (s *sealedHost) CheckName(name string) string { return (*host)(s).checkName(name) }
func (s *sealedHost) Timeouts() greeting.Timeouts  { return (*host)(s).controlTimeouts() }
func (s *sealedHost) Send(frame *buffer.Buffer)    { (*host)(s).sendAsIs(frame) }

func (s *sealedHost) MayAnswer() bool {
	l := s.level
	return s.handshakes.Allow() && (l.config.Hosts.Has(s.node) || s.plm != nil || l.strangers.Allow())
}

func (s *sealedHost) Established(peer seal.Peer, restarted bool) {
	h, l := (*host)(s), s.level
	l.counts.handshakes++
	h.failure, h.refusedFor = "", 0
	if !h.engaged() {
		h.lastUsed = l.now
	}
	renamed := wire.FoldName(peer.Host) != wire.FoldName(h.name)
	if restarted || renamed {
		h.endPLMDialog("the host was restarted")
	}
	if renamed {
		(*greetedHost)(h).Renamed(peer.Host)
	}
	if former := l.known.Remember(peer.Host, peer.Key); former != peer.Key && former != (wire.HostKey{}) && !h.pinned() {
		l.counts.keyChanges++
		h.warn(fmt.Sprintf("changed its key from %v to %v", former, peer.Key))
	}
	if h.begin.At != 0 {
		h.begin.Attempts = 0
		h.sendBegin()
	}
	if h.refusedUntil != 0 || renamed {
		h.refusedUntil = 0
		h.changed()
	}
	h.touch()
}

// Failed ends no dialog, since whoever failed has not proved to be the host.
func (s *sealedHost) Failed(reason string) {
	h, l := (*host)(s), s.level
	l.counts.hostRefusals++
	if reason != h.failure && l.warnings.Allow() {
		h.report(api.ReportKind_REPORT_KIND_HOST_REFUSED, "is refused: "+reason)
	}
	if h.failure = reason; h.plm == nil {
		h.refusedFor = min(max(2*h.refusedFor, greeting.GuessPause), longestRefusal)
		h.refusedUntil = l.now + h.refusedFor
		h.stopBeginning()
		h.changed()
	}
	h.touch()
}
