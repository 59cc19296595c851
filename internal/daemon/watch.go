package daemon

import (
	"github.com/openbna/bna/internal/capture"
	"github.com/openbna/bna/internal/metrics"
	"github.com/openbna/bna/internal/statuspage"
)

func (d *Daemon) serveWatch() {
	capture.Register(d.rpc, d.node)
	if d.web == nil {
		return
	}
	page := statuspage.New(d.node)
	d.onClose(page.Close)
	d.mux.Handle("GET /", page)
	d.mux.Handle("GET /metrics", metrics.Handler(d.node))
}
