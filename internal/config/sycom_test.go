package config

import (
	"strings"
	"testing"
)

func TestSycomStationRules(t *testing.T) {
	wire, dial := Line{Device: "/dev/ttyS0"}, Line{Dial: "tcp://b:1"}
	for words, s := range map[string]Station{
		"needs SIDE=USER":    {Type: Sycom, Line: wire},
		"udp:// does not":    {Type: Sycom, Line: Line{Dial: "udp://b:1"}},
		"of 7 or 8":          {Type: Sycom, Line: Line{Dial: "tcp://b:1", CharacterSize: 6}},
		"DUPLEX=HALF":        {Type: Sycom, Line: dial, Duplex: FullDuplex},
		"do not apply":       {Type: Sycom, Line: dial, Modulo: 8},
		"PHONE:":             {Type: Sycom, Line: wire, SycomStation: SycomStation{Phone: "1;H0"}},
		"this host's packs":  {Type: Sycom, Line: dial, SycomStation: SycomStation{Printer: "/var/spool"}},
		"are for TYPE=SYCOM": {Type: BDLCDedicated, Line: dial, SycomStation: SycomStation{Buffer: 400}},
	} {
		n := New("A")
		n.Stations["R"] = s
		if err := n.validateStations(); err == nil || !strings.Contains(err.Error(), words) {
			t.Errorf("got %v, want %q", err, words)
		}
	}

	n := New("A")
	n.Stations["R"] = Station{Type: Sycom, Line: wire, SycomStation: SycomStation{Phone: "555"}}
	s := n.ResolvedStation("R")
	if err := n.validateStations(); err != nil || !s.Modem || s.Side != SycomUser || s.CharacterSize != 7 || s.Parity != ParityEven || s.SystemID != "A" {
		t.Errorf("got %+v, %v", s, err)
	}
	n.Hosts.Put(2, Host{Name: "R"})
	if err := n.validateStations(); err == nil || !strings.Contains(err.Error(), "cannot be that of a host") {
		t.Errorf("got %v", err)
	}
}
