package nsm

import (
	"github.com/openbna/bna/internal/port"
	"github.com/openbna/bna/internal/queue"
	"github.com/openbna/bna/internal/queue/stage"
	"github.com/openbna/bna/internal/router"
	"github.com/openbna/bna/internal/wire"
	"github.com/openbna/bna/internal/wire/buffer"
)

// pipeline joins the levels for one stay in the network:
//
//	line reader + station ==> router ==> port level ==> program
//	line writer <== neighbor's queue <-- router <-- port level
//
// Each ==> is a hand-off to another goroutine. Frames that leave pass through the
// router on their sender's goroutine: that takes no lock and never waits, and a
// channel there could deadlock with the one that leads back up.
//
// A pipeline is the router as the station level sees it.
type pipeline struct {
	router            *router.Router
	toRouter, toPorts *stage.Stage
}

// startPipeline makes a router, and a stage for it and for the port level.
// options.Operating is called once the port level has heard of the first paths.
func startPipeline(ports *port.Level, options router.Options) *pipeline {
	p := &pipeline{toPorts: stage.Start(ports.Deliver, ports.TryDeliver)}
	operating := options.Operating
	options.Deliver = p.toPorts.Put
	// News of a path goes the way of the frames, so that it stays ahead of those that
	// use the path, and so that a busy port level does not hold up the router.
	options.PathChanged = func(to wire.NodeAddress, path queue.Path) {
		p.toPorts.Post(func() { ports.PathChanged(to, path) })
	}
	options.Operating = func() { p.toPorts.Post(operating) }
	p.router = router.New(options)
	p.toRouter = stage.Start(p.router.Receive, func(from wire.NodeAddress, frames []*buffer.Buffer) bool {
		p.router.Receive(from, frames)
		return true
	})
	return p
}

func (p *pipeline) Receive(from wire.NodeAddress, frames []*buffer.Buffer) {
	p.toRouter.Put(from, frames)
}

// A change of links waits for the frames that came before it. A routing update from
// a link that has since been reset would otherwise undo a newer one.

func (p *pipeline) Attach(link queue.Link, wake func()) *queue.Outlet {
	p.toRouter.Flush()
	return p.router.Attach(link, wake)
}

func (p *pipeline) Detach(outlet *queue.Outlet, unacknowledged []*buffer.Buffer) {
	p.toRouter.Flush()
	p.router.Detach(outlet, unacknowledged)
}

func (p *pipeline) NeighborRestart(neighbor wire.NodeAddress) {
	p.toRouter.Flush()
	p.router.NeighborRestart(neighbor)
}

func (p *pipeline) Refresh(neighbor wire.NodeAddress) {
	_ = p.router.Refresh(neighbor) // a neighbor that has gone sends its table when it returns
}

// stop closes the router and the stages. The stations have been closed.
func (p *pipeline) stop() {
	p.toRouter.Stop()
	p.router.Close()
	p.toPorts.Stop()
}
