package sim

import (
	"fmt"
	"time"
)

// A linkKind is the stations at the two ends of a line.
type linkKind int

const (
	dedicated  linkKind = iota
	switched            // a standing call, in half duplex
	fullDuplex          // the same, in full duplex
	permanentCircuit
	virtualCall
	sycomLine // it carries files, and is no part of the network
)

func (k linkKind) String() string {
	return [...]string{"dedicated", "switched", "switched in full duplex", "an X.25 permanent circuit", "an X.25 call", "SYCOM"}[k]
}

type link struct {
	kind    linkKind
	ends    [2]int // the first dials
	medium  string
	speed   int
	paced   bool
	latency time.Duration
	more    string // attributes for the line's stations, each after a comma
	// xot puts an X.25 circuit straight on TCP, and not on LAPB.
	xot bool
}

func fastLink(a, b int) link {
	return link{ends: [2]int{a, b}, medium: "tcp", speed: 1e9, latency: 100 * time.Microsecond}
}

func slowLink(a, b int) link {
	return link{ends: [2]int{a, b}, medium: "tcp", speed: 9600, paced: true, latency: time.Millisecond}
}

func (k link) attributes() string {
	return fmt.Sprintf("SPEED=%d, PACE=%t%s", k.speed, k.paced, k.more)
}

// rate is the bits a second that the link counts for in routing.
func (k link) rate() float64 {
	if k.kind == switched {
		return float64(k.speed) * 45 / 100
	}
	return float64(k.speed) * 95 / 100
}

func stationName(link int) string { return fmt.Sprint("L", link) }

// stations returns the commands that make one end of a link. Its stations also get the attributes in more.
func (l *layout) stations(index, end int, more string) string {
	k, name := l.links[index], stationName(index)
	add := func(name, kind, attributes string) string {
		return fmt.Sprintf("ADD STATION %s TYPE=%s (%s%s);\n", name, kind, attributes, more)
	}
	call := func(data string) string {
		if end != 0 {
			return ""
		}
		return fmt.Sprintf("ADD CONNECTION OUTGOING WITH #%d BY %s (CALLDATA=%q, INITQUANTITY=1);\n", l.nodes[k.ends[1]].address, name, data)
	}
	address := fmt.Sprintf("%s://%s:4900", k.medium, machine(index, 1))
	line := fmt.Sprintf("%s=%q, %s", [...]string{"DIAL", "LISTEN"}[end], address, k.attributes())
	switch k.kind {
	case dedicated:
		return add(name, "BDLCDEDICATED", line)
	case sycomLine:
		return add(name, "SYCOM", line)
	case switched, fullDuplex:
		if end == 0 {
			line = k.attributes()
		}
		if k.kind == fullDuplex {
			line += ", DUPLEX=FULL"
		}
		return add(name, "BDLCSWITCHED", line) + call(address)
	}
	x121 := func(end int) string { return fmt.Sprintf("31%02d%d", index, end) }
	carrier, circuit := "X"+name, "LINK=X"+name
	line += fmt.Sprintf(", ADDRESS=%q", x121(end))
	text := add(carrier, "X25LINK", line+[...]string{", ROLE=DTE", ", ROLE=DCE"}[end])
	if k.xot {
		text = add(carrier, "XOT", line+[...]string{"", `, PEERS=("10.0.0.0/8")`}[end])
	}
	if k.kind == permanentCircuit {
		return text + add(name, "X25PVC", circuit+", CHANNEL=1")
	}
	return text + add(name, "X25SVC", circuit) + call(x121(1))
}
