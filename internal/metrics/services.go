package metrics

import "github.com/openbna/bna/internal/nsm"

func collectServices(root scope, node *nsm.Node) {
	for _, n := range node.HostServices().Counts() {
		s := root.within("service").with("protocol", n.Protocol.String())
		s.gauge("active_conversations", "Commands, files, jobs, tasks or terminals that this host is serving.", float64(n.Active))
		s.counters("conversations_total", "Uses of a host service.", "role", map[string]uint64{"initiating": n.Begun, "cooperating": n.Served})
		s.counters("refusals_total", "Requests that this host refused.", "cause", map[string]uint64{"denied": n.Denied, "limit": n.Limited})
		s.counter("failed_logons_total", "Wrong usercodes or passwords; they also count as denied.", n.FailedLogOns)
		s.traffic("bytes_total", "Bytes of a host service's messages.", n.BytesSent, n.BytesReceived)
	}
}
