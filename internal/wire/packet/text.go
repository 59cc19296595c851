package packet

import (
	"fmt"
	"strings"
)

var typeNames = map[Type]string{
	Data:                     "DATA",
	ReceiveReady:             "RR",
	ReceiveNotReady:          "RNR",
	Reject:                   "REJ",
	Call:                     "CALL",
	CallAccepted:             "CALL ACCEPTED",
	Clear:                    "CLEAR",
	ClearConfirmation:        "CLEAR CONFIRMATION",
	Reset:                    "RESET",
	ResetConfirmation:        "RESET CONFIRMATION",
	Interrupt:                "INTERRUPT",
	InterruptConfirmation:    "INTERRUPT CONFIRMATION",
	DiagnosticReport:         "DIAGNOSTIC",
	Registration:             "REGISTRATION",
	PVCSetup:                 "PVC SETUP",
	RegistrationConfirmation: "REGISTRATION CONFIRMATION",
	Restart:                  "RESTART",
	RestartConfirmation:      "RESTART CONFIRMATION",
}

func (t Type) String() string {
	if name, ok := typeNames[t]; ok {
		return name
	}
	return "UNKNOWN"
}

// phrases collects the parts of a description that apply.
type phrases []string

func (w *phrases) add(applies bool, format string, values ...any) {
	if applies {
		*w = append(*w, fmt.Sprintf(format, values...))
	}
}

// String describes the packet on one line. User data may hold a password, so
// only its length is shown.
func (p Packet) String() string {
	words := phrases{p.Type.String()}
	words.add(p.Channel != 0, "channel %d", p.Channel)
	words.add(p.Type == Data, "P(S)=%d", p.Send)
	words.add(p.Type <= Reject, "P(R)=%d", p.Receive)
	words.add(p.Q, "Q")
	words.add(p.D, "D")
	words.add(p.M, "M")
	words.add(p.Type == Clear, "%s", Explain(ClearCause(p.Cause), p.Diagnostic))
	words.add(p.Type == Reset, "%s", Explain(ResetCause(p.Cause), p.Diagnostic))
	words.add(p.Type == Restart, "%s", Explain(RestartCause(p.Cause), p.Diagnostic))
	words.add(p.Type == DiagnosticReport, "%v", p.Diagnostic)
	words.add(p.Calling != "", "from %s", p.Calling)
	words.add(p.Called != "", "to %s", p.Called)
	facilities := p.Facilities.String()
	words.add(facilities != "", "[%s]", facilities)
	words.add(len(p.Data) > 0, "%d bytes", len(p.Data))
	return strings.Join(words, " ")
}

// String lists the facilities. Of the others it gives only the length, since a
// network user identification is a password.
func (f Facilities) String() string {
	var words phrases
	words.add(f.PacketSize != Pair{}, "packet size %v", f.PacketSize)
	words.add(f.Window != Pair{}, "window %v", f.Window)
	words.add(f.Throughput != Pair{}, "throughput %v",
		Pair{ThroughputRate(f.Throughput.FromCalled), ThroughputRate(f.Throughput.FromCaller)})
	words.add(f.ReverseCharging, "reverse charging")
	words.add(f.FastSelect == Unrestricted, "fast select")
	words.add(f.FastSelect == Restricted, "restricted fast select")
	words.add(f.Group.Kind == ClosedGroup, "closed user group %d", f.Group.Index)
	words.add(f.Group.Kind == OutgoingAccess, "closed user group %d with outgoing access", f.Group.Index)
	words.add(f.Group.Kind == BilateralGroup, "bilateral group %d", f.Group.Index)
	words.add(len(f.Other) > 0, "%d bytes of others", len(f.Other))
	return strings.Join(words, ", ")
}

// String gives one number, or the caller's and then the called end's.
func (p Pair) String() string {
	if p.FromCalled == p.FromCaller {
		return fmt.Sprint(p.FromCalled)
	}
	return fmt.Sprintf("%d/%d", p.FromCaller, p.FromCalled)
}
