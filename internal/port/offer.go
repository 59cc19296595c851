package port

import (
	"fmt"

	"github.com/openbna/bna/internal/wire"
)

// The limits on other hosts' offers. One past either is answered with NO MATCH.
const (
	MaxOffersPerHost = MaxSubports
	MaxOffers        = 2 * MaxOffersPerHost
)

// offer sends an OFFER for a local candidate.
func (l *Level) offer(h *host, c *candidate, quick bool) {
	c.exposed = true
	m := wire.Offer{
		My: c.address, JudgeQuickly: quick,
		MaxTextSize: c.maxTextSize, Window: c.window,
		Preferred: c.preferred, Acceptable: c.acceptable, CompressionAllowed: c.compression,
		MyHost: l.config.HostName, PortName: c.file.attributes.Title,
		Opener: c.opener(), YourName: c.yourName,
	}
	if c.yourHost != "" && c.spawnedFor == nil {
		m.YourHost = h.name
	}
	l.tell(h, m)
}

func (l *Level) receiveOffer(h *host, m *wire.Offer) {
	l.dropOffer(h.offers[m.My])
	var problem string
	switch {
	case wire.FoldName(m.MyHost) != wire.FoldName(h.name):
		problem = "it claims to come from another host"
	case m.YourHost != "" && l.hostKey(m.YourHost) != thisHost:
		problem = "it is for another host"
	case wire.CheckName(m.PortName) != nil || wire.CheckText(m.YourName, MaxNameLength) != nil || !validOpener(m.Opener):
		problem = "a name in it is too long, or not printable"
	case max(len(h.offers), h.deferred.Len()) >= MaxOffersPerHost || l.remoteOffers >= MaxOffers:
		problem = fmt.Sprintf("too many offers wait; the limits are %d from one host and %d in all", MaxOffersPerHost, MaxOffers)
	}
	if problem != "" {
		l.refusedOffers++
		l.reportProblem(h, nil, fmt.Sprintf("an offer from host %s was refused: %s", h.name, problem))
		l.tell(h, wire.NoMatch{Your: m.My})
		return
	}
	r := l.describeRemote(h, m.My, m.PortName, m.Opener)
	r.yourName, r.quick = m.YourName, m.JudgeQuickly
	r.answering = m.YourHost == ""
	r.maxTextSize, r.window, r.compression = m.MaxTextSize, m.Window, m.CompressionAllowed
	r.preferred, r.acceptable = m.Preferred, m.Acceptable
	h.offers[m.My] = r
	l.remoteOffers++
	l.seekOffer(r)
}

func validOpener(o wire.Opener) bool {
	return wire.CheckName(o.Usercode) == nil && wire.CheckText(o.MyName, MaxNameLength) == nil
}

func (l *Level) describeRemote(h *host, address wire.SubportAddress, title string, opener wire.Opener) *candidate {
	l.sequence++
	return &candidate{
		description: description{
			title:  wire.FoldName(title),
			myHost: wire.FoldName(h.name), yourHost: thisHost,
			myName: opener.MyName, usercode: opener.Usercode,
		},
		sequence: l.sequence, address: address, host: h,
	}
}

// dropOffer forgets an offer, which may be nil or already forgotten. A local
// partner keeps it until the other host has answered.
func (l *Level) dropOffer(r *candidate) {
	if r != nil && r.host.offers[r.address] == r {
		l.remote.remove(r)
		delete(r.host.offers, r.address)
		l.remoteOffers--
	}
}

func (l *Level) decline(r *candidate, goingAway bool) {
	l.dropOffer(r)
	l.tell(r.host, wire.NoMatch{Your: r.address, GoingAway: goingAway})
}

// receiveMatch answers the host that has matching responsibility.
func (l *Level) receiveMatch(h *host, m *wire.MatchFound) {
	c, theirOffer := l.candidates[m.Your], h.offers[m.My]
	other := l.describeRemote(h, m.My, "", m.Opener)
	var refusal wire.MatchRefusal
	switch {
	case h.responsible() || c == nil || !c.dealsWith(h):
		refusal = wire.MatchNotFound
	case !validOpener(m.Opener) || !l.accepts(c, other):
		refusal = wire.MatchInaccessible
	case !c.agrees(m.Agreement):
		refusal = wire.MatchDisagreement
	}
	if refusal != 0 {
		// Our offer stands until the other host, having tried its other
		// candidates, says NO MATCH.
		if theirOffer != nil {
			theirOffer.generation++
		}
		l.tell(h, wire.RefuseMatch{My: m.Your, Your: m.My, Reason: refusal})
		return
	}
	l.dropOffer(theirOffer)
	l.tell(h, wire.AcceptMatch{My: m.Your, Your: m.My})
	expected := c.partner
	l.open(c, h, m.My, m.Agreement, l.peerOf(other))
	if expected != nil {
		expected.partner = nil // the other host may have chosen another
		l.seekOffer(expected)
	}
}

func (l *Level) receiveNoMatch(h *host, m wire.NoMatch) {
	c := l.candidates[m.Your]
	if c == nil || !c.dealsWith(h) {
		return
	}
	r := c.partner
	if r == nil || h.responsible() {
		c.offeredTo, c.declined = nil, true
		if r == nil {
			l.seek(c)
		}
		return
	}
	// We asked on account of r. If that is still offered, and was not engaged
	// with another of ours meanwhile, then its security has turned c down.
	c.partner, r.partner = nil, nil
	if c.generation == r.generation {
		r.refuses = append(r.refuses, c.usercode)
	}
	c.declined = c.option == Available && c.namesRemoteHost() && c.subport.origin == nil
	l.seekAfterFailure(c)
	l.seekOffer(r)
}

// answered returns the local candidate for which MATCH FOUND was sent, if it
// still waits for this answer.
func (l *Level) answered(h *host, mine, yours wire.SubportAddress) *candidate {
	c := l.candidates[mine]
	if c == nil || c.partner == nil || c.partner.host != h || c.partner.address != yours || !h.responsible() {
		return nil
	}
	return c
}

// openEarly opens a subport that is ALMOST OPENED, if there is one. Frames from
// its peer may overtake ACCEPT MATCH, and prove just as much.
func (l *Level) openEarly(h *host, mine, yours wire.SubportAddress) *dialog {
	c := l.answered(h, mine, yours)
	if c == nil {
		return nil
	}
	r := c.partner
	terms, _ := negotiate(c, r)
	l.dropOffer(r)
	l.open(c, h, yours, terms, l.peerOf(r))
	return c.subport.dialog
}

func (l *Level) receiveAccept(h *host, m wire.AcceptMatch) {
	if l.openEarly(h, m.Your, m.My) != nil {
		return
	}
	// Our subport is open already, or was closed before the answer came.
	if r := h.offers[m.My]; r != nil && r.partner != nil && h.responsible() {
		l.dropOffer(r)
	}
}

func (l *Level) receiveRefusal(h *host, m wire.RefuseMatch) {
	c, r := l.answered(h, m.Your, m.My), h.offers[m.My]
	switch {
	case r == nil || r.partner == nil || !h.responsible():
		r = nil
	case m.Reason == wire.MatchNotFound:
		l.dropOffer(r)
	default:
		r.refuses = append(r.refuses, r.partner.usercode)
		r.partner = nil
	}
	if c != nil {
		c.partner = nil
		l.seekAfterFailure(c)
	}
	if r != nil {
		l.seekOffer(r)
	}
}
