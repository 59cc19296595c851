package seal

import (
	"bytes"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/flynn/noise"

	"github.com/openbna/bna/internal/port/greeting"
	"github.com/openbna/bna/internal/wire"
	"github.com/openbna/bna/internal/wire/buffer"
)

// end is a channel whose frames wait in sent.
type end struct {
	*Channel
	self     Self
	sent     []*buffer.Buffer
	failures []string
	// nameRefusal is what CheckName answers.
	nameRefusal string
}

func (e *end) Self() Self              { return e.self }
func (e *end) CheckName(string) string { return e.nameRefusal }
func (*end) Timeouts() greeting.Timeouts {
	return greeting.Timeouts{First: time.Second, Longest: time.Minute}
}
func (*end) MayAnswer() bool         { return true }
func (e *end) Send(b *buffer.Buffer) { e.sent = append(e.sent, b) }
func (*end) Established(Peer, bool)  {}
func (e *end) Failed(reason string)  { e.failures = append(e.failures, reason) }

const now = time.Second

func pair() (a, b *end) {
	a = &end{self: Self{Key: NewKey(), Node: 1, Other: 2, Host: "A", Incarnation: 1}}
	b = &end{self: Self{Key: NewKey(), Node: 2, Other: 1, Host: "B", Incarnation: 1}}
	a.Channel, b.Channel = NewChannel(a), NewChannel(b)
	a.self.Pinned, b.self.Pinned = b.self.Key.Public(), a.self.Key.Public()
	return a, b
}

func (e *end) take(b *buffer.Buffer) Admission {
	if !wire.IsSealed(b.Bytes()) {
		control, _ := wire.ParsePLMControl(b.Bytes())
		if f, ok := control.(wire.PLMHandshake); ok {
			e.ReceiveHandshake(now, f)
		}
		return Consumed
	}
	ring := e.Keyring()
	ring.Open([]*buffer.Buffer{b})
	return e.Admit(now, &ring, b)
}

// converse passes frames both ways until there are none. before, if set, sees each first.
func converse(a, b *end, before func(to *end, frame []byte)) {
	for ; len(a.sent)+len(b.sent) > 0; a, b = b, a {
		frames := a.sent
		a.sent = nil
		for _, frame := range frames {
			if before != nil {
				before(b, frame.Bytes())
			}
			b.take(frame)
		}
	}
}

func segment(text []byte) *buffer.Buffer {
	address := wire.SubportAddress{Port: 7, Subport: 9}
	return buffer.From((&wire.SubportFrame{Wide: true, Destination: address, Origin: address, Text: text}).AppendTo(nil))
}

func (e *end) seal(t testing.TB, frames ...*buffer.Buffer) []*buffer.Buffer {
	s := e.Current(now)
	if s == nil || !s.Number(frames) {
		t.Fatalf("%s has no session: %v", e.self.Host, e.failures)
	}
	s.Seal(frames)
	return frames
}

func TestBothCiphersAreThoseOfNoise(t *testing.T) {
	key := [32]byte{1, 2, 3}
	for kind, theirs := range map[wire.Cipher]noise.CipherFunc{wire.CipherAESGCM: noise.CipherAESGCM, wire.CipherChaChaPoly: noise.CipherChaChaPoly} {
		const counter = 0x01020304
		header := wire.SealedHeader{Counter: counter}.AppendTo(nil)
		b := buffer.From(append(header, "text"...))
		newFrameCipher(kind, key).seal(b)
		if want := theirs.Cipher(key).Encrypt(bytes.Clone(header), counter, header, []byte("text")); !bytes.Equal(b.Bytes(), want) {
			t.Errorf("%v: got %x, want %x", kind, b.Bytes(), want)
		}
	}
}

func TestNoSessionWithTheWrongKeyPasswordOrNode(t *testing.T) {
	for fault, spoil := range map[string]func(*Self){
		"":         func(s *Self) { s.Password.Expect = "right" },
		"key":      func(s *Self) { s.Pinned = NewKey().Public() },
		"password": func(s *Self) { s.Password.Expect = "other" },
		"node":     func(s *Self) { s.Other = 3 }, // as when a relay diverts a handshake
	} {
		for side := range 2 {
			a, b := pair()
			a.self.Password.Send, b.self.Password.Send = "right", "right"
			spoil(&[]*end{a, b}[side].self)
			a.Current(now)
			converse(a, b, nil)
			for _, e := range []*end{a, b} {
				if _, has := e.Peer(); has != (fault == "") {
					t.Errorf("with the fault %q at side %d, %s has a session: %v", fault, side, e.self.Host, has)
				}
			}
		}
	}
}

func TestNoSessionIfTheNameIsTakenDuringTheHandshake(t *testing.T) {
	for side := range 2 {
		a, b := pair()
		judge := []*end{a, b}[side]
		a.Current(now)
		converse(a, b, func(to *end, frame []byte) {
			if to == judge && wire.IsSealed(frame) { // the VERDICT, which the other host can delay
				judge.nameRefusal = "a duplicate"
			}
		})
		if _, has := judge.Peer(); has || len(judge.failures) != 1 {
			t.Errorf("%s has a session: %v; its failures are %q", judge.self.Host, has, judge.failures)
		}
	}
}

func TestCrossingHandshakesInDifferentCiphers(t *testing.T) {
	a, b := pair()
	b.cipher = wire.CipherChaChaPoly
	a.Current(now)
	b.Current(now)
	converse(a, b, nil)
	if b.take(a.seal(t, segment(nil))[0]) != Admitted || a.take(b.seal(t, segment(nil))[0]) != Admitted {
		t.Error("a frame was not admitted")
	}
}

func TestEveryBitOfAFrameIsAuthenticated(t *testing.T) {
	a, b := pair()
	a.Current(now)
	converse(a, b, nil)
	frame := a.seal(t, segment([]byte("text")))[0].Bytes()
	for bit := range 8 * len(frame) {
		damaged := buffer.From(frame)
		if damaged.Bytes()[bit/8] ^= 1 << (bit % 8); b.take(damaged) == Admitted {
			t.Errorf("bit %d may be changed", bit)
		}
	}
	if first, second := b.take(buffer.From(frame)), b.take(buffer.From(frame)); first != Admitted || second != Replayed {
		t.Errorf("the frame itself got %v, and then %v", first, second)
	}
}

func TestALargeBatchIsSharedAmongProcessors(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(8))
	a, b := pair()
	a.Current(now)
	converse(a, b, nil)
	var frames []*buffer.Buffer
	for i := range 37 {
		frames = append(frames, segment(bytes.Repeat([]byte{byte(i)}, 16000)))
	}
	ring := b.Keyring()
	ring.Open(a.seal(t, frames...))
	for i, frame := range frames {
		admission := b.Admit(now, &ring, frame)
		if f, _ := wire.ParseOpenedFrame(frame.Bytes()); admission != Admitted || bytes.Count(f.Text, []byte{byte(i)}) != 16000 {
			t.Errorf("frame %d: %v", i, admission)
		}
	}
}

func TestABusySessionIsReplacedAndASpentOneStops(t *testing.T) {
	a, b := pair()
	a.Current(now)
	converse(a, b, nil)
	s := a.Current(now)
	s.sent = rekeyFrames
	if a.Current(time.Minute); len(a.sent) != 1 {
		t.Error("no handshake began")
	}
	if s.sent = maxFrames; s.Number([]*buffer.Buffer{segment(nil)}) {
		t.Error("a frame was numbered past the limit")
	}
}

func TestTheReplayWindowAgreesWithASet(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	var window replayWindow
	seen, highest := map[uint32]bool{}, 0
	for range 200_000 {
		step := random.IntN(1 << random.IntN(16))
		counter := max(0, highest-step)
		if random.IntN(8) == 0 {
			counter = highest + step
		}
		want := !seen[uint32(counter)] && highest-counter <= ReplayWindow
		if window.admit(uint32(counter)) != want {
			t.Fatalf("counter %d, after %d: want %t", counter, highest, want)
		}
		seen[uint32(counter)], highest = true, max(highest, counter)
	}
}

// FuzzHandshake puts a changed copy before each frame of a handshake. That must neither be
// believed nor spoil the handshake.
func FuzzHandshake(f *testing.F) {
	f.Add(uint8(11), make([]byte, 32)) // a key of low order
	f.Add(uint8(40), []byte{1})
	f.Add(uint8(90), []byte{1})
	f.Fuzz(func(t *testing.T, at uint8, change []byte) {
		a, b := pair()
		a.Current(now)
		converse(a, b, func(to *end, frame []byte) {
			// Anyone can begin a handshake, so a changed HELLO only takes the place of the last.
			forged := buffer.From(frame)
			copy(forged.Bytes()[min(int(at), len(frame)):], change)
			to.take(forged)
		})
		if b.take(a.seal(t, segment(nil))[0]) != Admitted {
			t.Error("a frame was not admitted")
		}
	})
}

func TestKeysOutliveTheDaemon(t *testing.T) {
	dir := t.TempDir()
	first, err := LoadKey(dir)
	again, _ := LoadKey(dir)
	info, _ := os.Stat(filepath.Join(dir, KeyFile))
	if err != nil || again != first || info.Mode().Perm() != 0o600 {
		t.Fatalf("%v, then %v; %v; %v", first, again, info, err)
	}
	known, _ := LoadKnown(dir, func(err error) { t.Error(err) })
	known.Remember("b", first.Public())
	known.Close()
	if known, err = LoadKnown(dir, nil); err != nil || known.Key("B") != first.Public() {
		t.Errorf("the known key was lost: %v", err)
	}
}

func TestAKeyFileThatCannotBeReadIsKept(t *testing.T) {
	for text, want := range map[string]string{
		"": "is damaged", `{"version": 2}`: "has format 2", `{"version": 1, "private": "AAAA"}`: "holds no key", `{"version": 1, "private": "?"}`: "is damaged",
		"{\r\n\"version\": 1,\r\n}": "is damaged at line 3", "\ufeff{\"version\": 1}\r\n": "holds no key",
	} {
		path := filepath.Join(t.TempDir(), KeyFile)
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		_, err := LoadKey(filepath.Dir(path))
		if kept, _ := os.ReadFile(path); err == nil || !strings.Contains(err.Error(), want) || string(kept) != text {
			t.Errorf("%q: %v, and the file now holds %q", text, err, kept)
		}
	}
}

func TestALinkToAMissingFileIsKept(t *testing.T) {
	dir := t.TempDir()
	for _, name := range []string{KeyFile, KnownFile} {
		if err := os.Symlink(filepath.Join(dir, "unmounted", name), filepath.Join(dir, name)); err != nil {
			t.Fatal(err)
		}
	}
	_, err := LoadKey(dir)
	if _, linkErr := os.Readlink(filepath.Join(dir, KeyFile)); err == nil || linkErr != nil {
		t.Errorf("loading the key gave %v, and reading the link then %v", err, linkErr)
	}
	if _, err := LoadKnown(dir, nil); err == nil {
		t.Error("the other hosts' keys were taken to be none")
	}
}
