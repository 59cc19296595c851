package config

import (
	"strings"
	"testing"
)

// stationNode has a dedicated station D, and switched stations S and T in the
// incoming ensemble IN.
func stationNode() *Node {
	n := New("A")
	n.Address = 1
	n.Stations["D"] = Station{Type: BDLCDedicated, Line: Line{Listen: "tcp://127.0.0.1:4901"}}
	n.Stations["S"] = Station{Type: BDLCSwitched, Line: Line{Listen: "tcp://127.0.0.1:4900"}}
	n.Stations["T"] = n.Stations["S"]
	n.Ensembles["IN"] = Ensemble{Direction: Incoming, Stations: []string{"S", "T"}}
	n.Connections = []Connection{
		{Direction: Permanent, Neighbor: 2, By: "D"},
		{Direction: Incoming, Neighbor: 3, By: "IN"},
		{Direction: Outgoing, Neighbor: 3, By: "S", CallData: "tcp://example.net:4900", InitQuantity: 1},
	}
	return n
}

func TestStationRules(t *testing.T) {
	if err := stationNode().Validate(); err != nil {
		t.Fatal(err)
	}
	station := func(s Station) func(*Node) { return func(n *Node) { n.Stations["X"] = s } }
	ensemble := func(d Direction, stations ...string) func(*Node) {
		return func(n *Node) { n.Ensembles["E"] = Ensemble{d, stations} }
	}
	connection := func(c Connection) func(*Node) { return func(n *Node) { n.Connections = append(n.Connections, c) } }
	for words, change := range map[string]func(*Node){
		"needs a TYPE":           station(Station{}),
		"8 or 128":               station(Station{Type: BDLCDedicated, Modulo: 16}),
		"less than NMSS":         station(Station{Type: BDLCDedicated, SegmentSize: 256}),
		"cannot carry segments":  station(Station{Type: BDLCDedicated, SegmentSize: 65535, Line: Line{Dial: "udp://b:1"}}),
		"begins with unix://":    station(Station{Type: GlobalMemory, Line: Line{Dial: "tcp://b:1"}}),
		"uses a modem":           station(Station{Type: BDLCDedicated, Line: Line{Device: "/dev/ttyS0", Modem: true}}),
		"D already listens":      station(Station{Type: BDLCSwitched, Line: Line{Listen: "tcp://127.0.0.1:4901"}}),
		"the same for both":      station(Station{Type: BDLCSwitched, Line: Line{Listen: "tcp://127.0.0.1:4900", Framing: FramingSync}}),
		"needs STATIONS":         ensemble(Incoming),
		"already in the":         ensemble(Incoming, "T"),
		"its use is PERMANENT":   ensemble(Outgoing, "D"),
		"INCOMING or OUTGOING":   ensemble(Permanent, "S"),
		"belongs to ensemble E":  ensemble(Permanent, "D"),
		"added already":          connection(Connection{Direction: Permanent, Neighbor: 2, By: "D"}),
		"own address":            connection(Connection{Direction: Permanent, Neighbor: 1, By: "D"}),
		"IN is INCOMING":         connection(Connection{Direction: Outgoing, Neighbor: 4, By: "IN"}),
		"for OUTGOING":           connection(Connection{Direction: Incoming, Neighbor: 4, By: "IN", InitQuantity: 1}),
		"needs CALLDATA":         connection(Connection{Direction: Outgoing, Neighbor: 4, By: "T"}),
		"cannot call that":       connection(Connection{Direction: Outgoing, Neighbor: 4, By: "T", CallData: "5551234"}),
		"INITQUANTITY is 2":      connection(Connection{Direction: Outgoing, Neighbor: 4, By: "T", InitQuantity: 2}),
		"the same name":          func(n *Node) { n.Stations["IN"] = Station{Type: BDLCDedicated} },
		"refers to D":            func(n *Node) { delete(n.Stations, "D") },
		"IN: it refers to T":     func(n *Node) { delete(n.Stations, "T") },
		"refers to IN, which mu": func(n *Node) { delete(n.Ensembles, "IN") },
	} {
		n := stationNode()
		change(n)
		if err := n.Validate(); err == nil || !strings.Contains(err.Error(), words) {
			t.Errorf("got %v, want %q", err, words)
		}
	}
}

func TestStationDefaults(t *testing.T) {
	n := stationNode()
	n.Stations["MODEM"] = Station{Type: BDLCSwitched, Line: Line{Device: "/dev/ttyS0"}}
	n.Stations["PDN"] = Station{Type: X25Link, Line: Line{Speed: 64000}, X25Station: X25Station{PDN: 7}}
	n.Stations["V"] = Station{Type: X25SVC, X25Station: X25Station{Link: "PDN"}}
	if s := n.ResolvedStation("D"); s.Speed != 1e9 || s.Modulo != 128 || s.Efficiency != 95 || s.SegmentSize != 16384 || s.Duplex != FullDuplex {
		t.Errorf("dedicated: %+v", s)
	}
	if s := n.ResolvedStation("MODEM"); s.Speed != 9600 || s.Modulo != 8 || s.Efficiency != 45 || !s.Modem || s.Duplex != HalfDuplex {
		t.Errorf("switched: %+v", s)
	}
	if s := n.ResolvedStation("V"); s.Speed != 64000 || s.PDN != 7 || n.ResolvedStation("PDN").Modulo != 8 {
		t.Errorf("circuit: %+v", s)
	}
}

func TestStationWarnings(t *testing.T) {
	for _, c := range []struct {
		line   Line
		size   int
		change func(*Node)
		words  string
	}{
		{line: Line{Dial: "tcp://b:1"}, size: 16384},
		{line: Line{Dial: "tcp://b:1", Speed: 4800}, size: 256},
		{line: Line{Dial: "udp://b:1"}, size: 1200},
		{line: Line{Dial: "tcp://b:1", Speed: 9600}, size: 16384, words: "5 such links passes MAXRF 65535; set NMSS = 256"},
		{line: Line{Dial: "tcp://b:1", Speed: 9600}, size: 2048, words: "1.8 s; set NMSS = 256"},
		{line: Line{Dial: "udp://b:1"}, size: 16384, words: "set NMSS = 1200"},
		{line: Line{Device: "/dev/ttyS0", Speed: 921600}, size: 16384, words: "set NMSS = 1024"},
		{line: Line{Listen: "tcp://:1"}, size: 256, words: "no password for node 2"},
		{line: Line{Listen: "tcp://:1"}, size: 256, change: func(n *Node) { n.Passwords[2] = Password{Expect: "PW"} }},
		{line: Line{Listen: "tls://:1"}, size: 256},
		{line: Line{Listen: "tcp://:1"}, size: 256, words: "nodes that are not listed",
			change: func(n *Node) { n.Passwords[2], n.Connections = Password{Expect: "PW"}, nil }},
	} {
		n := stationNode()
		n.SegmentSize, n.Stations["D"] = c.size, Station{Type: BDLCDedicated, Line: c.line}
		if c.change != nil {
			c.change(n)
		}
		if got := strings.Join(n.Warnings(), "\n"); !strings.Contains(got, c.words) || c.words == "" && got != "" {
			t.Errorf("%+v with NMSS %d: got %q, want %q", c.line, c.size, got, c.words)
		}
	}
}
