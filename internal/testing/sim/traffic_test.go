package sim

import (
	"flag"
	"fmt"

	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/nsm"
	"github.com/openbna/bna/internal/report/tap"
	"github.com/openbna/bna/internal/wire"
)

var frames = flag.Bool("frames", false, "print every report and link frame")

func (n *network) printFrame(i int, frame tap.Frame) {
	text := fmt.Sprintf("%x", frame.Information)
	if routed := wire.RouterFrame(frame.Information); !frame.X25 && len(frame.Header) > 0 && routed.Check() == nil {
		if text = routed.String(); !routed.IsControl() {
			text += " " + describePortFrame(routed.Body())
		}
	}
	direction := map[bool]string{true: "sends", false: "gets"}[frame.Sent]
	fmt.Printf("%11.6f %s %s %s %x %s\n", n.now().Seconds(), hostName(i), frame.Station, direction, frame.Header, text)
}

// printReports prints a node's reports until it closes.
func (n *network) printReports(i int, node *nsm.Node) {
	subscription, err := node.Subscribe(caller.System(), false)
	must(err)
	go func() {
		for report := range subscription.Reports() {
			fmt.Printf("%11.6f %s reports %s\n", n.now().Seconds(), hostName(i), report.GetText())
		}
	}()
}

// describePortFrame explains any port frame in one line, which shows neither a
// password nor a user's text.
func describePortFrame(frame []byte) string {
	if wire.IsSealed(frame) {
		return wire.ParseSealedHeader(frame).String()
	}
	if wire.IsPLMControl(frame) {
		control, err := wire.ParsePLMControl(frame)
		if err != nil {
			return err.Error()
		}
		return control.String()
	}
	f, err := wire.ParseSubportFrame(frame)
	if err != nil {
		return err.Error()
	}
	if f.Kind == wire.SubportSegment && f.Last && f.Destination.Port == wire.PLMPort {
		// This fails for the tail of a message that took several segments.
		if message, err := wire.ParsePLMMessage(f.Text); err == nil {
			return f.String() + ": " + message.String()
		}
	}
	return f.String()
}
