package port

import (
	"cmp"
	"maps"
	"slices"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/port/deadline"
	"github.com/openbna/bna/internal/port/fifo"
	"github.com/openbna/bna/internal/port/greeting"
	"github.com/openbna/bna/internal/port/match"
	"github.com/openbna/bna/internal/queue"
	"github.com/openbna/bna/internal/wire"
	"github.com/openbna/bna/internal/wire/buffer"
)

// host is an entry of the remote hosts table. Its methods need the level's lock.
type host struct {
	level  *Level
	router Router // nil while the level is isolated
	node   wire.NodeAddress
	name   string // listed or learned; empty when neither
	path   queue.Path
	alarm  alarm

	greeting greeting.Exchange
	matching *match.Host
	plmDialog
	sealing
	dialogs  map[wire.SubportAddress]*dialog
	reported api.HostState
	inAbsent bool // it is in hostTable.absent

	// Frames wait in out until the level settles. Dialogs with more data than the
	// router has room for wait in turns. Greetings and handshakes, which go as they are,
	// wait apart.
	out, spare          []*buffer.Buffer
	greetings           []*buffer.Buffer
	outbox              outbox
	outBytes            int
	turns               fifo.Queue[*dialog]
	hasRoom, awaitsRoom bool
	roomMade            func()
	touched             bool
}

// isAbsent reports whether nothing but its name is left of a host.
func (h *host) isAbsent() bool {
	settings := h.level.config
	return !h.path.Reachable && h.router != nil && !h.greeting.Known() && !settings.Hosts.Has(h.node) && !has(settings.Passwords, h.node)
}

// sortedDialogs returns the users' dialogs, in an order that a seed reproduces.
func (h *host) sortedDialogs() []*dialog {
	return slices.SortedFunc(maps.Values(h.dialogs), func(a, b *dialog) int { return cmp.Compare(a.user.serial, b.user.serial) })
}

func (h *host) allDialogs() []*dialog {
	if h.plm == nil {
		return nil
	}
	return append([]*dialog{h.plm}, h.sortedDialogs()...)
}

// usable reports whether new dialogs with the host may be sought.
func (h *host) usable() bool {
	return h.greeting.Validated() && !h.leaving && h.refusedUntil == 0 && h.level.phase == operating
}

// active reports whether offers can be exchanged with the host right now.
func (h *host) active() bool { return h.usable() && h.plm != nil && !h.terminating }

func (h *host) schedule() {
	if h.router != nil {
		h.alarm.set(h.level, deadline.Earliest(h.greeting.Deadline(), h.begin.At, h.inactiveAt(), h.sealingDeadline()))
	}
}

func (h *host) expire() {
	now := h.level.now
	h.greeting.Expire(now)
	h.expireSealing()
	if deadline.Due(h.begin.At, now) {
		h.retryBegin()
	}
	if deadline.Due(h.inactiveAt(), now) {
		h.checkInactivity()
	}
	h.touch()
}

// changed reviews all that depends on whether the host can be used.
func (h *host) changed() {
	for _, d := range h.sortedDialogs() {
		d.touch()
	}
	h.level.matcher.HostChanged(h.matching)
}

// state returns the COMMUNICATIONS STATE, and the reason if it is not a useful one.
func (h *host) state() (api.HostState, string) {
	const unavailable = api.HostState_HOST_STATE_UNAVAILABLE
	switch {
	case h.router == nil:
		return unavailable, "this node is not in a network"
	case h.greeting.Validated() && h.terminating:
		return api.HostState_HOST_STATE_TERMINATING, ""
	case h.greeting.Validated() && h.leaving:
		return api.HostState_HOST_STATE_ACTIVE, "it is shutting down"
	case h.greeting.Validated() && h.plm != nil:
		return api.HostState_HOST_STATE_ACTIVE, ""
	case h.greeting.Validated() && h.failure != "":
		return unavailable, h.failure
	case h.greeting.Validated() && h.begin.At != 0:
		return api.HostState_HOST_STATE_ESTABLISHING, ""
	case h.greeting.Validated():
		return api.HostState_HOST_STATE_QUIET, ""
	case h.greeting.Interrupted():
		return api.HostState_HOST_STATE_INTERRUPTED, cmp.Or(h.greeting.Refusal(), "the path to it was lost")
	case !h.path.Reachable:
		return unavailable, "no path leads to it"
	case h.greeting.Refusal() != "":
		return unavailable, h.greeting.Refusal()
	case !h.greeting.InProgress():
		return unavailable, "it has left the network"
	case h.greeting.Unanswered() && !h.level.config.PortVersion(h.node).Speaks(greeting.Plain):
		return api.HostState_HOST_STATE_GREETING, "it has not accepted this host: check the host name, and that it has port protocol 2, which PORTPROTOCOL or its KEY requires"
	case h.greeting.Unanswered():
		return api.HostState_HOST_STATE_GREETING, "it has not accepted this host: check the host name, and the password sent to it"
	}
	return api.HostState_HOST_STATE_GREETING, ""
}

// HostName returns the name of the host at a node, or "" if that is unknown.
func (l *Level) HostName(node wire.NodeAddress) string {
	l.lock()
	defer l.unlock()
	if h := l.hosts.byNode[node]; h != nil {
		return h.name
	}
	if node == l.config.Address {
		return l.config.HostName
	}
	return ""
}

// HostAddress returns the node of a host that is listed or has identified itself.
func (l *Level) HostAddress(name string) (wire.NodeAddress, bool) {
	l.lock()
	defer l.unlock()
	name = wire.FoldName(name)
	if name == wire.FoldName(l.config.HostName) {
		return l.config.Address, l.config.Address.Valid()
	}
	if h := l.hosts.byName[name]; h != nil {
		return h.node, true
	}
	return 0, false
}
