package daemon

import "github.com/openbna/bna/internal/metrics"

func (d *Daemon) serveWatch() {
	if d.web != nil {
		d.mux.Handle("GET /metrics", metrics.Handler(d.node))
	}
}
