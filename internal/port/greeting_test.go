package port

import (
	"testing"
	"time"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/queue"
	"github.com/openbna/bna/internal/wire"
)

func TestADowngradeIsReportedAtANodeThatHadAnotherName(t *testing.T) {
	simulate(t, func(t *testing.T, n *network) {
		a, b := n.two(bothProtocols)
		wantError(t, a.ping("B"), nil)
		b.Leave()
		a.PathChanged(2, queue.Path{})
		n.join("C")
		pause(time.Hour)
		n.join("B", func(c *config.Node) { c.Address = 3 })
		pause(time.Second)
		wantError(t, a.ping("B"), nil)
		wantText(t, a.reported(api.ReportKind_REPORT_KIND_WARNING), "host B (node 3) has dropped back from port protocol 2 to 1")
		wantEqual(t, "downgrades", a.Statistics().Downgrades, 1)
	})
}

func TestAGreetingCannotRenameAHostThatHasASession(t *testing.T) {
	simulate(t, func(t *testing.T, n *network) {
		a, b := n.two(bothProtocols, func(c *config.Node) { c.HostInactiveDisconnect, c.HostInactiveTimeout = true, time.Second })
		wantError(t, a.ping("B"), nil)
		pause(time.Minute) // the PLM dialog ends, and the session stays
		wantEqual(t, "state", a.row().GetState(), api.HostState_HOST_STATE_QUIET)
		b.configure(func(c *config.Node) { c.HostName = "Z" })
		greeting := wire.PLMIdentification{Version: wire.Version{Protocol: 2}, Revalidation: 9, Host: "Z", Incarnation: b.incarnation}
		n.inject(packet{from: 2, to: 1, frame: greeting.AppendTo(nil)})
		pause(time.Second)
		if err := a.ping("Z"); err == nil {
			t.Errorf("B answered as Z, after %d handshakes and the warnings %q", a.Statistics().Handshakes, a.reported(api.ReportKind_REPORT_KIND_WARNING))
		}
		wantEqual(t, "the name of node 2", a.HostName(2), "B")
	})
}

func TestReportsOfRefusedGreetingsAreLimited(t *testing.T) {
	simulate(t, func(t *testing.T, n *network) {
		a, _ := n.two(bothProtocols)
		for i := range 500 {
			greeting := wire.PLMIdentification{Version: wire.Version{Protocol: 3 + uint8(i%2)}, Revalidation: 9, Host: "B", Incarnation: 1}
			n.inject(packet{from: 2, to: 1, frame: greeting.AppendTo(nil)})
		}
		wantEqual(t, "reports", len(a.reported(api.ReportKind_REPORT_KIND_HOST_REFUSED)), 100)
	})
}
