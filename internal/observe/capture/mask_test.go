package capture

import (
	"bytes"
	"flag"
	"slices"
	"strconv"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/openbna/bna/internal/report/tap"
	"github.com/openbna/bna/internal/wire"
	"github.com/openbna/bna/internal/wire/packet"
)

// The seed is fixed unless -rapid.seed gives another.
func init() {
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
}

// The secrets are runs of a byte that nothing else in these frames has.
const secretByte = 0xE9 // Z in EBCDIC

var password = strings.Repeat("Z", wire.MaxNameLength)

func routed(portFrame []byte) []byte {
	header := make([]byte, wire.RouterHeaderSize)
	wire.PutRouterHeader(header, wire.RouterInformation, 2, 1)
	return append(header, portFrame...)
}

func segment(port uint16, sequence uint32, last bool, text []byte) []byte {
	return routed((&wire.SubportFrame{
		Destination: wire.SubportAddress{Port: port, Subport: 1}, Origin: wire.SubportAddress{Port: 9, Subport: 2},
		Numbered: true, HasText: true, Last: last, Sequence: sequence, Text: text,
	}).AppendTo(nil))
}

func units() [][]byte {
	return [][]byte{
		wire.Greeting1{Origin: 1, NetworkSegmentSize: 256, LinkSegmentSize: 256, Password: password, NetworkVersion: "V1"}.Append(nil),
		routed(wire.PLMIdentification{Version: wire.Version{Protocol: 1}, Revalidation: 1, Host: "A", Incarnation: 7, Password: password}.AppendTo(nil)),
		segment(wire.FirstConfidentialPort, 1, true, bytes.Repeat([]byte{secretByte}, 90)),
		segment(7, 1, true, []byte("an ordinary message, which is long enough to be cut up")),
	}
}

// redacted is what a unit should become.
func redacted(unit []byte) []byte {
	return bytes.ReplaceAll(unit, []byte{secretByte}, []byte{ebcdicMask})
}

func (m *masker) mask(c tap.Frame) []byte { return m.find(c).masked(c.Information) }

func onXOT(connection uint64, p packet.Packet) tap.Frame {
	p.Modulo, p.Channel = 8, 1
	return tap.Frame{Station: "X", X25: true, Connection: connection, Information: p.Append(nil)}
}

// circuitCarrying returns a call and then the units, cut into packets.
func circuitCarrying(connection uint64, size int, units [][]byte) []tap.Frame {
	frames := []tap.Frame{onXOT(connection, packet.Packet{Type: packet.Call, Called: "1", Data: []byte(packet.StationProtocol)})}
	for _, unit := range units {
		for at := 0; at < len(unit); at += size {
			end := min(at+size, len(unit))
			frames = append(frames, onXOT(connection, packet.Packet{Type: packet.Data, Send: uint8((len(frames) - 1) % 8), M: end < len(unit), Data: unit[at:end]}))
		}
	}
	return frames
}

func TestOnlyTheSecretsOfAUnitAreMasked(t *testing.T) {
	for _, unit := range units() {
		original := slices.Clone(unit)
		if got := newMasker().mask(tap.Frame{Header: []byte{1, 0}, Information: unit}); !bytes.Equal(got, redacted(unit)) {
			t.Errorf("got % X, want % X", got, redacted(unit))
		}
		if !bytes.Equal(unit, original) {
			t.Error("the frame itself was changed")
		}
	}
}

func TestSecretsAreMaskedWhereverPacketsCutThem(t *testing.T) {
	for size := 1; size < 120; size++ {
		m := newMasker()
		var got []byte
		for _, frame := range circuitCarrying(1, size, units()) {
			if p, _ := packet.Parse(m.mask(frame)); p.Type == packet.Data {
				got = append(got, p.Data...)
			}
		}
		if want := redacted(slices.Concat(units()...)); !bytes.Equal(got, want) {
			t.Fatalf("in packets of %d bytes:\n got % X\nwant % X", size, got, want)
		}
	}
}

// The capture may begin anywhere, the link may lose and repeat packets within its
// window, and XOT connections share a channel number.
func TestNoOrderOfPacketsRevealsASecret(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var streams [2][]tap.Frame
		var next, acknowledged [2]int
		for i := range streams {
			streams[i] = circuitCarrying(uint64(i+1), rapid.IntRange(1, 64).Draw(t, "size"), rapid.SliceOfN(rapid.SampledFrom(units()), 1, 8).Draw(t, "units"))
			next[i] = rapid.IntRange(0, len(streams[i])/2).Draw(t, "start")
			acknowledged[i] = next[i]
		}
		m := newMasker()
		for range 200 {
			i := rapid.IntRange(0, 1).Draw(t, "connection")
			if rapid.IntRange(0, 9).Draw(t, "jump") == 9 {
				next[i] = acknowledged[i] + rapid.IntRange(0, 6).Draw(t, "within the window")
			}
			if next[i] >= len(streams[i]) {
				continue
			}
			if got := m.mask(streams[i][next[i]]); bytes.IndexByte(got, secretByte) >= 0 {
				t.Fatalf("packet %d shows a secret: % X", next[i], got)
			}
			next[i]++
			acknowledged[i] = max(acknowledged[i], next[i]-7)
		}
	})
}

func TestAPADCallKeepsItsDataButNotItsCallPassword(t *testing.T) {
	m := newMasker()
	call := m.mask(onXOT(1, packet.Packet{Type: packet.Call, Called: "1", Data: []byte("\x01\x00\x00\x00sesame")}))
	if !bytes.HasSuffix(call, []byte("\x01\x00\x00\x00******")) {
		t.Errorf("the call became %q", call)
	}
	// This line begins as a Greeting 1 does.
	line := onXOT(1, packet.Packet{Type: packet.Data, Data: []byte("1234567890 1234567890")})
	if got := m.mask(line); !bytes.Equal(got, line.Information) {
		t.Errorf("the data became %q", got)
	}
	line.Sent, line.Information[1] = true, 7
	if got := m.mask(line); !bytes.Equal(got, line.Information) {
		t.Errorf("an answer on another channel became %q", got)
	}
}

func TestCircuitsThatNeverClearAreBounded(t *testing.T) {
	m := newMasker()
	for connection := range uint64(MaxCircuits + 10) {
		m.find(onXOT(connection, packet.Packet{Type: packet.Data, M: true, Data: []byte{1}}))
	}
	if got := len(m.circuits.stations["X"]); got > MaxCircuits {
		t.Errorf("%d circuits are kept", got)
	}
}

func TestCircuitsAreBoundedOverAllStations(t *testing.T) {
	c := newCircuits(maxUnit)
	for i := range 2000 {
		c.follow(strconv.Itoa(i), 1, true, &packet.Packet{Type: packet.Call})
	}
	if got := len(c.stations); got > maxStations {
		t.Errorf("%d stations are kept", got)
	}

	c = newCircuits(maxUnit)
	held := func() (size int) {
		for _, f := range c.stations["X"] {
			size += len(f.message)
		}
		return size
	}
	data := &packet.Packet{Type: packet.Data, Modulo: 8, M: true, Data: make([]byte, maxUnit)}
	for connection := range uint64(600) {
		c.follow("X", connection+1, true, &packet.Packet{Type: packet.Call})
		c.follow("X", connection+1, true, data)
	}
	if got := held(); got > maxHeld {
		t.Errorf("%d bytes of unfinished messages are kept", got)
	}
}

func TestCircuitsThatEndDoNotCountTowardTheLimits(t *testing.T) {
	c := newCircuits(maxUnit)
	c.follow("X", 1, true, &packet.Packet{Type: packet.Call, Data: []byte{1}})
	for i := range 5000 {
		for _, p := range []packet.Packet{
			{Type: packet.Call}, {Type: packet.Data, Modulo: 8, M: true, Data: make([]byte, 100)},
			{Type: []packet.Type{packet.Clear, packet.Restart}[i%2]},
		} {
			c.follow(strconv.Itoa(i), 1, true, &p)
		}
	}
	if !c.follow("X", 1, true, &packet.Packet{Type: packet.Data, Modulo: 8}).foreign {
		t.Error("the one call that is open was forgotten")
	}
	if c.held != flowCost {
		t.Errorf("%d bytes are charged for one circuit", c.held)
	}
}
