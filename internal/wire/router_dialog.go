package wire

import (
	"bytes"
	"encoding/binary"
)

// The router looks into a port frame only to share its queues among dialogs and
// to keep text out of its log. These are offsets from the start of the router
// frame.
const (
	routedPortsAt      = RouterHeaderSize + 1
	routedPortEnd      = RouterHeaderSize + PortHeaderSize
	routedSequenceAt   = routedPortEnd + 1
	routedSegmentEnd   = routedPortEnd + 9  // the subport header of a segment
	routedControlEnd   = routedPortEnd + 11 // that of a subport control frame
	routedSubportsSize = 4                  // the two addresses that end either header
)

// RoutedDialog identifies one direction of one subport dialog. Frames between
// two Port Level Managers that belong to no subport share one value.
type RoutedDialog struct {
	nodes, ports, subports uint32
}

// subportHeaderEnd returns where the subport header ends, or 0 if the frame
// does not hold a whole one.
func (f RouterFrame) subportHeaderEnd() int {
	switch {
	case len(f) < routedSegmentEnd || RouterFrameType(f[0]) != RouterInformation:
		return 0
	case PortFrameType(f[RouterHeaderSize]) == PortInformation:
		return routedSegmentEnd
	case PortFrameType(f[RouterHeaderSize]) == PortSubportControl && len(f) >= routedControlEnd:
		return routedControlEnd
	}
	return 0
}

// Dialog returns the dialog that an information frame belongs to.
func (f RouterFrame) Dialog() RoutedDialog {
	dialog := RoutedDialog{nodes: binary.BigEndian.Uint32(f[2:])}
	if end := f.subportHeaderEnd(); end > 0 {
		dialog.ports = binary.BigEndian.Uint32(f[routedPortsAt:])
		dialog.subports = binary.BigEndian.Uint32(f[end-routedSubportsSize:])
	}
	return dialog
}

// Segment returns the send sequence number, if the frame carries a segment of a
// message.
func (f RouterFrame) Segment() (sequence uint32, ok bool) {
	if f.subportHeaderEnd() != routedSegmentEnd {
		return 0, false
	}
	return uint24(f[routedSequenceAt:]), true
}

// SameSegment reports whether two frames of one dialog carry the same segment.
// Their flags and acknowledgments may differ.
func (f RouterFrame) SameSegment(other RouterFrame) bool {
	mine, ok := f.Segment()
	theirs, otherOK := other.Segment()
	return ok && otherOK && mine == theirs && bytes.Equal(f[routedSegmentEnd:], other[routedSegmentEnd:])
}

// Headers returns the router, port and subport headers: the part of a frame
// that holds no text and no password.
func (f RouterFrame) Headers() []byte {
	if end := f.subportHeaderEnd(); end > 0 {
		return f[:end]
	}
	if len(f) > routedPortEnd && RouterFrameType(f[0]) == RouterInformation {
		return f[:routedPortEnd+1] // with the type of the PLM control frame
	}
	return f[:min(len(f), RouterHeaderSize+1)]
}

// Redacted returns the frame, or only its headers if it is of a kind that can
// hold a password.
func (f RouterFrame) Redacted() []byte {
	if _, secretEnd := SecretBytes(f); f.ControlType() != 0 || f.subportHeaderEnd() > 0 && secretEnd == 0 {
		return f
	}
	return f.Headers()
}
