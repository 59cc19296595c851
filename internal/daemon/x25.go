package daemon

import "github.com/openbna/bna/internal/callapi"

func (d *Daemon) serveX25() { callapi.Register(d.rpc, d.node) }
