package port

import (
	"fmt"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/port/greeting"
	"github.com/openbna/bna/internal/wire"
	"github.com/openbna/bna/internal/wire/buffer"
)

func (h *host) checkListed() string {
	l := h.level
	if validation := l.config.Validation; (validation.Host || validation.Router) && !l.config.Hosts.Has(h.node) {
		return "hosts are validated, and no ADD HOST lists it"
	}
	return ""
}

// checkName returns why a node may not be the host of this name, if it may not.
func (h *host) checkName(name string) string {
	l := h.level
	if err := wire.CheckName(name); err != nil {
		return "its host name " + err.Error()
	}
	folded := wire.FoldName(name)
	if listed := l.config.Hosts.At(h.node).Name; listed != "" && wire.FoldName(listed) != folded {
		return fmt.Sprintf("it calls itself %s, and ADD HOST calls it %s", name, listed)
	}
	holder, taken := l.config.Hosts.Address(name)
	if other := l.hosts.byName[folded]; !taken && other != nil && other != h && other.greeting.HoldsName() {
		holder, taken = other.node, true
	}
	if folded == wire.FoldName(l.config.HostName) {
		holder, taken = l.config.Address, true
	}
	if taken && holder != h.node {
		return fmt.Sprintf("its host name %s is a duplicate of node %d's", name, holder)
	}
	return h.checkListed()
}

// sendAsIs sends a greeting, or a frame of a handshake.
func (h *host) sendAsIs(frame *buffer.Buffer) {
	h.greetings = append(h.greetings, frame)
	h.touch()
}

// receiveGreeting takes a PLM control frame that is never sealed.
func (h *host) receiveGreeting(control wire.PLMControl) {
	l := h.level
	switch f := control.(type) {
	case wire.PLMIdentification:
		h.greeting.ReceiveIdentification(l.now, f)
	case wire.PLMAcceptance:
		h.greeting.ReceiveAcceptance(f)
	case wire.PLMHandshake:
		if c := h.openChannel(); c != nil {
			c.ReceiveHandshake(l.now, f)
		} else {
			l.counts.strayFrames++
		}
	}
}

// receiveQuery takes a frame for the address wire.VersionQuery.
func (h *host) receiveQuery(kind wire.SubportKind) {
	switch {
	case !h.path.Reachable:
	case kind == wire.SubportReceiveReady:
		h.greeting.ReceiveQuery()
	case kind == wire.SubportAbort:
		h.greeting.ReceiveQueryAbort()
	}
}

// greetedHost is a host as package greeting sees it. Its methods need the level's lock.
type greetedHost host

func (g *greetedHost) Self() greeting.Self {
	l := g.level
	return greeting.Self{
		Version: l.config.PortVersion(g.node), Host: l.config.HostName, Incarnation: l.incarnation, Password: l.config.Passwords[g.node],
	}
}

func (g *greetedHost) Name() string                 { return g.name }
func (g *greetedHost) CheckListed() string          { return (*host)(g).checkListed() }
func (g *greetedHost) CheckName(name string) string { return (*host)(g).checkName(name) }
func (g *greetedHost) Timeouts() greeting.Timeouts  { return (*host)(g).controlTimeouts() }
func (g *greetedHost) Send(frame wire.PLMControl) {
	(*host)(g).sendAsIs(buffer.From(frame.AppendTo(nil)))
}
func (g *greetedHost) Agreed(former, protocol uint8) { (*host)(g).noteProtocol(former, protocol) }
func (g *greetedHost) GraceBegan()                   { g.level.hosts.inGrace++ }

// SendQuery asks after a subport that cannot exist, which protocol 1 answers with ABORT.
func (g *greetedHost) SendQuery() {
	f := wire.SubportFrame{Kind: wire.SubportReceiveReady, Destination: wire.VersionQuery, Origin: wire.VersionQuery, Sequence: 1}
	(*host)(g).sendAsIs(buffer.From(f.AppendTo(nil)))
}

func (g *greetedHost) Claimed(incarnation uint64) bool {
	h := (*host)(g)
	switch peer, proved := h.peer(); {
	case !proved || peer.Incarnation == incarnation:
	case h.engaged():
		h.channel.Doubt(h.level.now)
	default:
		h.closeChannel() // the next dialog shakes hands afresh
	}
	_, proved := h.peer()
	return proved
}

func (g *greetedHost) Probe() bool {
	if g.plm != nil {
		(*host)(g).probePLM()
	}
	return g.plm != nil
}

func (g *greetedHost) GraceEnded() {
	l := g.level
	if l.hosts.inGrace--; l.hosts.inGrace == 0 {
		l.matcher.SeekHosts(func(name string) bool { return l.hosts.byName[name] == nil })
	}
	(*host)(g).changed()
}

func (g *greetedHost) Refused(news string) {
	g.level.counts.hostRefusals++
	if news != "" && g.level.warnings.Allow() {
		(*host)(g).report(api.ReportKind_REPORT_KIND_HOST_REFUSED, "is refused: "+news)
	}
	(*host)(g).touch()
}

func (g *greetedHost) Renamed(name string) {
	former := wire.FoldName(g.name)
	g.level.hosts.rename((*host)(g), name)
	g.level.matcher.SeekHosts(func(name string) bool { return name == former })
}

func (g *greetedHost) Validated() {
	(*host)(g).reroute()
	g.Probe()
	(*host)(g).changed()
}

func (g *greetedHost) Lost(cause string) { (*host)(g).endPLMDialog(cause) }

func (h *host) controlTimeouts() greeting.Timeouts {
	return greeting.Timeouts{First: h.firstTimeout(), Longest: h.level.config.PortSegmentTimeout}
}
