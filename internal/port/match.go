package port

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/port/fifo"
	"github.com/openbna/bna/internal/wire"
)

// maxSpawning bounds the subports that listeners and host services have made for
// one host's offers, and that still await its answer. So a host that never
// answers cannot use up a listener.
const maxSpawning = 256

// matching is the candidates-for-match list. The indexes hold only those that
// could be matched right now.
type matching struct {
	local, remote index
	sequence      uint64
	remoteOffers  int

	listeners        map[*Listener]struct{}
	touchedListeners fifo.Queue[*Listener]
}

func (l *Level) initMatching() {
	l.local, l.remote = newIndex(), newIndex()
	l.listeners = map[*Listener]struct{}{}
}

// enlist makes a CLOSED subport a candidate.
func (l *Level) enlist(s *Subport, option OpenOption) *candidate {
	s.acquire()
	c := l.describe(s.file, s.attributes)
	c.subport, c.option, s.candidate = s, option, c
	l.assignAddress(c)
	return c
}

func (l *Level) assignAddress(c *candidate) {
	c.address, c.exposed = l.unusedAddress(c.file.address), false
	l.candidates[c.address] = c
}

// seek is the matching algorithm for a local subport. It runs again whenever
// something changes that might let the subport match.
func (l *Level) seek(c *candidate) {
	l.local.remove(c)
	var h *host
	if c.namesRemoteHost() {
		c.yourHost = l.hostKey(c.yourHost)
	}
	if c.namesRemoteHost() {
		if h = l.names[c.yourHost]; h == nil || !h.usable() {
			l.awaitHost(c, h)
			return
		}
	}
	c.subport.setState(api.FileState_FILE_STATE_OFFERED)
	switch {
	case c.partner != nil:
		return
	case h != nil && !h.active():
		l.establish(h)
		return
	case c.offeredTo != nil && !h.responsible():
		return // the other host decides
	}
	if other := l.findMatch(c); other != nil {
		l.pair(c, other)
		return
	}
	switch {
	case c.isService() && c.yourHost == thisHost:
		if !l.startService(c) {
			l.giveUp(c, fmt.Errorf("%w: this host has no service %s with room for another dialog", ErrNoFileFound, c.title))
		}
		return
	case c.declined || c.option == Available && h == nil:
		l.giveUp(c, fmt.Errorf("%w: nothing titled %s is offered to this subport", ErrNoFileFound, c.file.attributes.Title))
		return
	case h != nil && c.offeredTo == nil:
		c.offeredTo = h
		l.offer(h, c, c.option == Available)
	}
	if h == nil || h.responsible() {
		l.local.add(c)
	}
}

func (l *Level) findMatch(c *candidate) *candidate {
	return l.remote.find(l, c, l.local.find(l, c, nil))
}

// awaitHost deals with a subport whose host cannot be used now. h is nil if no
// host has that name.
func (l *Level) awaitHost(c *candidate, h *host) {
	s := c.subport
	// An offer stands while its host is interrupted, but not through a shutdown.
	if h != nil && (h.leaving || l.phase != operating) && c.dealsWith(h) {
		l.retract(c)
		l.assignAddress(c)
	}
	greeting := l.phase == operating && (h == nil && l.inGrace > 0 || h != nil && h.graceUntil != 0)
	wasOffered := s.state == api.FileState_FILE_STATE_OFFERED
	switch {
	case greeting && wasOffered:
	case !greeting && (c.option == Available || c.option == Wait && wasOffered):
		l.giveUp(c, fmt.Errorf("%w: %s: %s", ErrUnreachableHost, s.attributes.Host, l.whyUnusable(h)))
	default:
		s.setState(api.FileState_FILE_STATE_AWAITING_HOST)
	}
}

func (l *Level) whyUnusable(h *host) string {
	switch {
	case l.phase == isolated:
		return "this node is not in a network"
	case l.phase != operating:
		return "this node is shutting down"
	case h == nil:
		return "no host of that name is known"
	}
	_, reason := h.state()
	return cmp.Or(reason, "its greetings are not complete")
}

// seekOffer is the matching algorithm for another host's offer.
func (l *Level) seekOffer(r *candidate) {
	l.remote.remove(r)
	h := r.host
	switch {
	case h.offers[r.address] != r || r.partner != nil:
		return
	case l.phase != operating:
		l.decline(r, true)
		return
	case !h.active():
		return
	}
	switch other := l.local.find(l, r, nil); {
	case other != nil:
		l.pair(other, r)
	case r.isService() && l.startService(r):
	case r.quick || r.isService():
		l.decline(r, false)
	default:
		l.remote.add(r)
	}
}

// pair acts on a match. The first candidate is local.
func (l *Level) pair(c, other *candidate) {
	if other.listener != nil {
		c, other = other, c
	}
	if c.listener != nil {
		if l.defers(other) {
			return
		}
		c = c.listener.spawn(other)
	}
	l.local.remove(c)
	terms, _ := negotiate(c, other)
	if !other.remote() {
		terms.Window = wire.MaxWindowSize
		l.open(c, l.self, other.address, terms, l.peerOf(other))
		l.open(other, l.self, c.address, terms, l.peerOf(c))
		return
	}
	h := other.host
	l.remote.remove(other)
	c.partner, other.partner, c.generation, c.exposed = other, c, other.generation, true
	if h.responsible() {
		l.tell(h, wire.MatchFound{Your: other.address, My: c.address, Agreement: terms, Opener: c.opener()})
	} else {
		l.offer(h, c, true)
	}
}

// defers puts an offer aside if its host owes too many answers already.
func (l *Level) defers(r *candidate) bool {
	if !r.remote() || r.host.spawning < maxSpawning {
		return false
	}
	l.remote.remove(r)
	if !r.deferred {
		r.deferred = true
		r.host.deferred.Push(r)
	}
	return true
}

func (l *Level) resumeDeferred(h *host) {
	for h.deferred.Len() > 0 && h.spawning < maxSpawning {
		r := h.deferred.Pop()
		r.deferred = false
		l.seekOffer(r)
	}
}

// open turns a local candidate into a dialog.
func (l *Level) open(c *candidate, h *host, yours wire.SubportAddress, terms wire.Agreement, peer Peer) {
	s := c.subport
	l.delist(c)
	s.peer, s.dialog = peer, l.openDialog(h, s, c.address, yours, terms)
	s.dialog.SetCompression(s.attributes.Compression)
	if s.byteStream {
		s.dialog.SetByteStream()
	}
	s.openedAt = l.now
	s.conclude(nil)
	s.refresh()
	l.opened++
	if s.origin != nil {
		s.origin.opened(s)
	}
}

func (l *Level) delist(c *candidate) {
	l.local.remove(c)
	delete(l.candidates, c.address)
	c.subport.candidate = nil
	if h := c.spawnedFor; h != nil {
		h.spawning--
	}
}

// retract takes back all that other hosts were told of a local candidate, and
// frees its address.
func (l *Level) retract(c *candidate) {
	goingAway := l.phase != operating
	if h := c.offeredTo; h != nil {
		l.tell(h, wire.RescindOffer{My: c.address, GoingAway: goingAway})
	}
	switch r := c.partner; {
	case r == nil:
	case r.host.responsible():
		// The offer stays engaged until the answer to MATCH FOUND says whether
		// it has been used up.
		l.tell(r.host, wire.DeactivateSubport{My: c.address, Your: r.address, GoingAway: goingAway})
	default:
		l.tell(r.host, wire.RescindOffer{My: c.address, GoingAway: goingAway})
		r.partner = nil
		defer l.seekOffer(r)
	}
	c.offeredTo, c.partner, c.declined = nil, nil, false
	l.local.remove(c)
	delete(l.candidates, c.address)
	if c.exposed {
		l.rest(c.address, grave{})
	}
}

// giveUp closes a subport that is still a candidate, with the open's result.
func (l *Level) giveUp(c *candidate, err error) {
	l.retract(c)
	l.delist(c)
	c.subport.finish(err)
}

// seekAfterFailure goes on with a local candidate whose match came to nothing.
func (l *Level) seekAfterFailure(c *candidate) {
	if c.subport.origin != nil {
		l.giveUp(c, nil) // it was made for that one offer
	} else {
		l.seek(c)
	}
}

// seekAgain runs the algorithm for some of the local subports, oldest first.
func (l *Level) seekAgain(which func(*candidate) bool) {
	for _, c := range l.localCandidates(which) {
		// An earlier one may have matched it.
		if c.subport.candidate == c && c.subport.origin == nil {
			l.seek(c)
		}
	}
}

func (l *Level) localCandidates(which func(*candidate) bool) []*candidate {
	var chosen []*candidate
	for _, c := range l.candidates {
		if which(c) {
			chosen = append(chosen, c)
		}
	}
	return sortChronologically(chosen)
}

// hostChanged reviews all that depends on whether a host can be used.
func (l *Level) hostChanged(h *host) {
	for _, d := range h.sortedDialogs() {
		l.touch(d)
	}
	// Offers go back into the index only after the local subports that they may
	// be waiting for, and leave it before any could match them in vain.
	offers := sortChronologically(slices.Collect(maps.Values(h.offers)))
	for _, r := range offers {
		l.remote.remove(r)
	}
	if name := wire.FoldName(h.name); name != "" {
		l.seekAgain(func(c *candidate) bool { return c.yourHost == name })
	}
	for _, r := range offers {
		l.seekOffer(r)
	}
}

// forgetOffers drops what was said in a PLM dialog that has ended.
func (l *Level) forgetOffers(h *host) {
	for _, r := range h.offers {
		l.dropOffer(r)
	}
	h.deferred = fifo.Queue[*candidate]{}
	for _, c := range l.localCandidates(func(c *candidate) bool { return c.dealsWith(h) }) {
		// A late frame for the old address must not open a new dialog.
		c.partner, c.offeredTo = nil, nil
		l.retract(c)
		l.assignAddress(c)
		l.seekAfterFailure(c)
	}
}
