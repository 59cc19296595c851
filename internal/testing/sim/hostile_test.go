package sim

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/openbna/bna/internal/wire"
	"github.com/openbna/bna/internal/wire/buffer"
)

// In this simulation a relay attacks two hosts that have pinned each other's keys:
//
//	N3 (protocol 1) - N0 (pinned) - N1 (the relay) - N2 (pinned)
//
// It reads all that passes, alters, drops, reorders and replays their frames, forges
// others, and poses as each of them (impostor_test.go). Their programs must keep every
// promise of the ordinary simulation. N3's dialogs with N2 are left alone, and show that
// the relay would have seen any text that was not sealed.
const (
	west, relay, east, legacy = 0, 1, 2, 3
	sharedPassword            = "OPEN SESAME"
)

func TestHostileRelay(t *testing.T) {
	var attacks, rejected uint64
	for seed := *firstSeed; seed < *firstSeed+max(1, *seeds/5); seed++ {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			p := hostilePlan(rand.New(rand.NewPCG(seed, 0)))
			defer watch(seed, p)()
			synctest.Test(t, func(t *testing.T) {
				a, r := resistRelay(t, seed, p)
				attacks, rejected = attacks+a, rejected+r
			})
		})
	}
	if t.Logf("%d attacks; %d frames were rejected as forged or replayed", attacks, rejected); rejected == 0 {
		t.Error("the attacks no longer reach the hosts")
	}
}

func hostilePlan(random *rand.Rand) *plan {
	p := &plan{layout: plainLayout(pick(random, 160, 1200, 16384), 4, fastLink(west, relay), fastLink(east, relay), fastLink(legacy, west))}
	password := fmt.Sprintf("(SEND=%q, EXPECT=%[1]q);", sharedPassword)
	p.nodes[west].more, p.nodes[east].more, p.nodes[legacy].more = "PASSWORD #3 "+password, "PASSWORD #1 "+password, "PORTPROTOCOL = 1;"
	if oneIn(random, 2) { // a new incarnation makes every recorded frame an old one
		p.faults = []fault{{kind: fastShutdown, node: pick(random, west, east), at: spread(random, time.Second, stormLength), length: time.Second}}
	}
	for _, nodes := range [][2]int{{west, east}, {east, west}, {west, east}, {legacy, east}} {
		c := p.randomConversation(random)
		c.nodes = nodes
		p.conversations = append(p.conversations, c)
	}
	// These always have much to say, and outlast the attacks.
	for _, i := range []int{0, 3} {
		talker := program{messages: 60, volume: 20_000, census: 512, slow: true}
		p.conversations[i].programs, p.conversations[i].rounds = [2]program{talker, talker}, 2
	}
	return p
}

func resistRelay(t *testing.T, seed uint64, p *plan) (attacks, rejected uint64) {
	e := &enemy{random: rand.New(rand.NewPCG(seed, 1))}
	p.tamper = e.tamper
	n := startNetwork(t, seed, p.layout)
	n.settle()
	for _, pair := range [][2]int{{west, east}, {east, west}} {
		n.do(pair[0], fmt.Sprintf("ADD HOST %s #%d (KEY=%q)", hostName(pair[1]), pair[1]+1, n.node(pair[1]).Ports().Key()))
	}
	n.began = time.Now()

	weather, people := newStorm(n), &society{network: n, plan: p}
	ctx, cancel := context.WithTimeout(t.Context(), finishLimit)
	defer cancel()
	var all sync.WaitGroup
	all.Go(func() { e.attack(n, rand.New(rand.NewPCG(seed, 2))) })
	for i := range p.conversations {
		all.Go(func() { people.converse(ctx, i) })
	}
	weather.blow(p.faults)
	all.Wait()
	checkPromise(people, weather, tally{})
	e.checkSecrecy(people)
	time.Sleep(10 * time.Second)
	n.ping(west, east)
	for _, i := range []int{west, east} {
		s := n.node(i).Ports().Statistics()
		rejected += s.UnauthenticFrames + s.ReplayedFrames
	}
	return e.attacks, rejected
}

// An enemy is what the relay knows and does.
type enemy struct {
	mu        sync.Mutex
	random    *rand.Rand
	active    bool
	attacks   uint64
	impostors []*impostor
	// seen is the frames between the pinned hosts, and others those of N3.
	seen, others []wire.RouterFrame
}

// tamperedConn is a line into the relay. Each write is whole frames in LENGTH framing.
type tamperedConn struct {
	net.Conn
	change func(unit []byte)
}

func (e *enemy) tamper(link int, c net.Conn) net.Conn {
	if link == 2 {
		return c
	}
	return tamperedConn{c, e.intercept}
}

func (c tamperedConn) Write(p []byte) (int, error) {
	p = bytes.Clone(p)
	for rest := p; len(rest) > 0; {
		end := 4 + int(binary.BigEndian.Uint32(rest))
		frame := rest[4 : end-wire.FCSSize]
		if f, err := wire.ParseLinkFrame(frame, wire.Modulo128); err == nil && f.Kind == wire.LinkI {
			c.change(f.Information)
			binary.LittleEndian.PutUint16(rest[end-wire.FCSSize:], wire.FCS(frame))
		}
		rest = rest[end:]
	}
	return c.Conn.Write(p)
}

// intercept reads a frame, and may spoil it. If so, a later replay of it is a reordering.
func (e *enemy) intercept(unit []byte) {
	frame := wire.RouterFrame(unit)
	if frame.Check() != nil || frame.IsControl() {
		return
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	if from, to := frame.Origin(), frame.Destination(); min(from, to) != west+1 || max(from, to) != east+1 {
		e.others = append(e.others, bytes.Clone(frame))
		return
	}
	e.seen = append(e.seen, bytes.Clone(frame))
	for _, i := range e.impostors {
		i.overhear(frame)
	}
	if e.active && oneIn(e.random, 8) {
		e.attacks++
		frame.Body()[e.random.IntN(len(frame.Body()))] ^= 1 << e.random.IntN(8)
	}
}

// inject has the relay pass on a frame of its own making.
func (n *network) inject(from, to wire.NodeAddress, body []byte) {
	b := buffer.From(body)
	wire.PutRouterHeader(b.Prepend(wire.RouterHeaderSize), wire.RouterInformation, to, from)
	n.node(relay).Router().Receive(from, []*buffer.Buffer{b})
}

func (e *enemy) attack(n *network, random *rand.Rand) {
	time.Sleep(pick(random, 0, 50*time.Millisecond)) // before the first handshake, or after it
	var impostors []*impostor
	for _, protocol := range []int{1, 2} {
		impostors = append(impostors, newImpostor(n, pick(random, west, east), protocol))
	}
	e.mu.Lock()
	e.active, e.impostors = true, impostors
	e.mu.Unlock()
	for end := time.Now().Add(stormLength); time.Now().Before(end) && n.staysSealed(); time.Sleep(spread(random, 100*time.Microsecond, 100*time.Millisecond)) {
		e.mu.Lock()
		seen := e.seen
		e.attacks++
		e.mu.Unlock()
		if len(seen) > 0 {
			frame := seen[len(seen)-1-random.IntN(min(len(seen), 1<<random.IntN(14)))]
			if from, to := frame.Origin(), frame.Destination(); oneIn(random, 10) {
				n.inject(to, from, frame.Body()) // reflected
			} else {
				n.inject(from, to, forge(random, frame))
			}
		}
	}
	e.mu.Lock()
	e.active, e.impostors = false, nil
	e.mu.Unlock()
	for _, i := range impostors {
		i.stop()
	}
}

// staysSealed checks that neither pinned host has agreed on protocol 1 with the other. An
// attack that has got so far must stop, or the impostor and the host would take each other's
// place at every round trip.
func (n *network) staysSealed() bool {
	for _, i := range []int{west, east} {
		if n.node(i).Ports().Statistics().Downgrades > 0 {
			n.t.Errorf("identity: %s dropped back to protocol 1 with a pinned host", hostName(i))
			return false
		}
	}
	return true
}

// forge returns a port frame like one that was seen: that one, or another for its addresses.
func forge(random *rand.Rand, seen wire.RouterFrame) []byte {
	body := bytes.Clone(seen.Body())
	if oneIn(random, 2) {
		return body
	}
	if !wire.IsSealed(body) || oneIn(random, 8) {
		return wire.PLMIdentification{
			Version:      pick(random, wire.Version{Protocol: 1}, wire.Version{Protocol: 2, Compatibility: wire.AlsoThePrevious}),
			Revalidation: uint8(1 + random.IntN(255)), Host: hostName(int(seen.Origin()) - 1), Incarnation: 1 + random.Uint64N(1<<63), Password: sharedPassword,
		}.AppendTo(nil)
	}
	header := wire.ParseSealedHeader(body)
	if oneIn(random, 3) {
		header.Counter += uint32(1 << random.IntN(20))
		return append(header.AppendTo(nil), body[wire.SealedHeaderSize:]...)
	}
	f := wire.SubportFrame{
		Kind: pick(random, wire.SubportSegment, wire.SubportAbort, wire.SubportCloseRequest), Wide: oneIn(random, 2),
		Destination: header.Destination, Origin: header.Origin, Sequence: uint32(1 + random.IntN(8)),
		Numbered: true, HasText: true, Last: true, Text: []byte("a message that nobody wrote"),
	}
	return f.AppendTo(nil)
}

// checkSecrecy searches all that the relay saw.
func (e *enemy) checkSecrecy(s *society) {
	e.mu.Lock()
	defer e.mu.Unlock()
	secrets := [][]byte{wire.AppendEBCDIC(nil, sharedPassword), wire.AppendEBCDIC(nil, fmt.Sprintf("%-17s", title(0)))}
	var plain [][]byte
	for _, end := range s.ends {
		for i := 1; i < min(end.written, 20); i++ {
			if text := end.message(i, s.segmentSize); len(text) < 8 {
				continue
			} else if s.plan.conversations[end.conversation].nodes[calling] == legacy {
				plain = append(plain, text[:8])
			} else {
				secrets = append(secrets, text[:8])
			}
		}
	}
	shownIn := func(frames []wire.RouterFrame) func([]byte) bool {
		all := slices.Concat(frames...)
		return func(text []byte) bool { return bytes.Contains(all, text) }
	}
	if i := slices.IndexFunc(secrets, shownIn(e.seen)); i >= 0 {
		s.t.Errorf("secrecy: the relay read %x", secrets[i])
	}
	if !slices.ContainsFunc(plain, shownIn(e.others)) {
		s.t.Error("the relay read nothing even of protocol 1, so the search is broken")
	}

	// The first bytes of frames are much alike, so under one key and nonce they would
	// also be alike when sealed.
	beginnings := map[[6]byte]wire.RouterFrame{}
	for _, frame := range e.seen {
		if wire.IsSealed(frame.Body()) {
			beginning := [6]byte(frame.Body()[wire.SealedHeaderSize:])
			if other := beginnings[beginning]; other != nil && !bytes.Equal(other, frame) {
				s.t.Errorf("secrecy: a nonce was used twice, for %v and %v", wire.ParseSealedHeader(other.Body()), wire.ParseSealedHeader(frame.Body()))
				return
			}
			beginnings[beginning] = frame
		}
	}
}
