package sim

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/openbna/bna/api"
)

// An edition is what an operator has made of an init file.
type edition int

const (
	original edition = iota
	withSpareStation
	withUser
	monitored // every station has an attribute that changes on a live link

	// These have lost their stations too, so taking any part of one would show.
	misspelt
	cutShort
	renumbered
	editions
)

func (e edition) String() string {
	return [...]string{"as it began", "with a spare station", "with a new user", "with its stations monitored", "misspelt", "cut short", "with another address"}[e]
}

func (e edition) faulty() bool { return e >= misspelt }

const spareStation = "SPARE"

// A reload is an operator's RELOAD. Unlike a fault, it excuses nothing.
type reload struct {
	at      time.Duration
	node    int
	edition edition
}

func (n *network) initFile(node int, e edition) string {
	var text strings.Builder
	spec, more := n.nodes[node], ""
	switch e {
	case withSpareStation:
		text.WriteString("ADD STATION " + spareStation + " TYPE=BDLCSWITCHED;\n")
	case withUser:
		text.WriteString("ADD USER BOB (ALLOW=(ODT));\n")
	case monitored:
		more = ", MONITOR=TRUE"
	case misspelt:
		text.WriteString("ADD STATIONERY " + spareStation + ";\n")
	case renumbered:
		spec.address += 100
	}
	fmt.Fprintf(&text, "LOCALIDENTITY = #%d; NMSS = %d; NODERF = %d; %s\n", spec.address, n.segmentSize, spec.resistance, spec.more)
	if spec.stores {
		fmt.Fprintf(&text, "ADD PACK P (PATH=%q, ACCESS=READWRITE);\n", n.pack(node))
	}
	for i, k := range n.links {
		for end := range k.ends {
			if k.ends[end] == node && !e.faulty() {
				text.WriteString(n.stations(i, end, more))
			}
		}
	}
	if e == cutShort {
		return text.String()
	}
	return text.String() + "ENDINIT"
}

func (n *network) initPath(node int) string { return filepath.Join(n.folder, hostName(node)+".init") }

// edit writes a node's init file.
func (n *network) edit(node int, e edition) {
	must(os.WriteFile(n.initPath(node), []byte(n.initFile(node, e)), 0o600))
}

// standing describes all of a node that a harmless RELOAD must leave alone.
func (n *network) standing(i int) string {
	node := n.node(i)
	ports := node.Ports().Statistics()
	text := fmt.Sprint(node.Phase(), ", hosts ", ports.Hosts, ", subports ", ports.Subports)
	for _, s := range node.Stations() {
		if s.GetName() != spareStation {
			text += fmt.Sprintf(", %s %v since %s", s.GetName(), s.GetState(), s.GetSince().AsTime().Format("04:05.000000"))
		}
	}
	return text
}

// reload edits a node's init file, enters RELOAD, and checks what that did.
func (s *storm) reload(r reload) {
	time.Sleep(r.at - s.now())
	defer s.operate(r.node)()
	// At an instant of its own, nothing else changes the node.
	time.Sleep(time.Microsecond + r.at%time.Millisecond)
	node, was := s.node(r.node), s.editions[r.node]
	before, configuration := s.standing(r.node), node.Config()
	s.edit(r.node, r.edition)
	response, err := node.Do(s.t.Context(), "RELOAD")
	time.Sleep(time.Nanosecond)

	what := fmt.Sprintf("%s's file, %v, at %v", hostName(r.node), r.edition, s.now())
	if after := s.standing(r.node); after != before {
		s.t.Errorf("reload: %s disturbed the node.\nBefore: %s\nAfter:  %s", what, before, after)
	}
	if r.edition.faulty() {
		if err == nil || node.Config() != configuration {
			s.t.Errorf("reload: %s was not refused whole: %v, %v", what, response, err)
		}
		s.edit(r.node, was) // the node may have to start again
		return
	}
	s.editions[r.node] = r.edition
	hasSpare := false
	for _, station := range node.Stations() {
		hasSpare = hasSpare || station.GetName() == spareStation
	}
	unchanged := strings.Contains(response.GetDone().GetMessage(), "unchanged")
	if err != nil || unchanged != (r.edition == was) || node.Phase() == api.Phase_PHASE_OPERATING && hasSpare != (r.edition == withSpareStation) {
		s.t.Errorf("reload: %s was not taken in place of the one %v: %v, %v", what, was, response, err)
	}
}
