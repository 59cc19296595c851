package port

import (
	"testing"
	"time"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/queue"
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
