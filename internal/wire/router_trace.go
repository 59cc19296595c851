package wire

import "fmt"

// TraceStart asks the node that it is sent to for a trace. The results go to
// the node that it came from.
type TraceStart struct {
	Destination NodeAddress
	Reference   uint16
}

// AppendTo appends the unit.
func (t TraceStart) AppendTo(b []byte) []byte {
	return appendUint16(appendUint16(append(b, byte(ControlTraceStart)), t.Destination), t.Reference)
}

func (t TraceStart) String() string {
	return fmt.Sprintf("TRACE START %d, to #%d", t.Reference, t.Destination)
}

// Trace travels from a trace's source to its destination. Each node on the way
// sends a TraceResult to the receiver.
type Trace struct {
	Receiver  NodeAddress
	Reference uint16
}

// AppendTo appends the unit.
func (t Trace) AppendTo(b []byte) []byte {
	return appendUint16(appendUint16(append(b, byte(ControlTrace)), t.Receiver), t.Reference)
}

func (t Trace) String() string {
	return fmt.Sprintf("TRACE %d, results to #%d", t.Reference, t.Receiver)
}

// TraceResult is what one node knows of the rest of a traced path.
type TraceResult struct {
	Reference           uint16
	TransitCount        uint8 // of the Trace as it arrived; 0 at the source
	Source, Destination NodeAddress
	NodeResistance      uint16
	Reachable           bool
	Hops                uint8
	Resistance          uint16

	// These describe the next link, and mean nothing where the trace ends.
	Neighbor       NodeAddress
	LinkResistance uint16
	PDN            uint8
}

// AppendTo appends the unit.
func (t TraceResult) AppendTo(b []byte) []byte {
	b = append(appendUint16(append(b, byte(ControlTraceResult)), t.Reference), t.TransitCount)
	b = appendUint16(appendUint16(b, t.Source), t.Destination)
	b = appendUint16(append(appendUint16(b, t.NodeResistance), bitIf(t.Reachable, 1), t.Hops), t.Resistance)
	return append(appendUint16(appendUint16(b, t.Neighbor), t.LinkResistance), t.PDN)
}

func (t TraceResult) String() string {
	text := fmt.Sprintf("TRACE RESULT %d, #%d to #%d, hop %d, node resistance %d: ",
		t.Reference, t.Source, t.Destination, t.TransitCount, t.NodeResistance)
	switch {
	case !t.Reachable:
		return text + "unreachable"
	case t.Neighbor == 0:
		return text + "arrived"
	}
	return fmt.Sprintf("%s%d/%d via #%d, link resistance %d, PDN %d",
		text, t.Hops, t.Resistance, t.Neighbor, t.LinkResistance, t.PDN)
}

func (r *reader) traceResult() TraceResult {
	r.frame = "TRACE RESULT"
	return TraceResult{
		Reference:      r.uint16("reference"),
		TransitCount:   r.uint8("transit count"),
		Source:         r.node("trace source"),
		Destination:    r.node("trace destination"),
		NodeResistance: r.uint16("node resistance"),
		Reachable:      r.reachable(),
		Hops:           r.uint8("hop count"),
		Resistance:     r.uint16("resistance"),
		Neighbor:       NodeAddress(r.uint16("neighbor")),
		LinkResistance: r.uint16("link resistance"),
		PDN:            r.uint8("PDN"),
	}
}
