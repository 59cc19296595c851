package router

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/router/bias"
	"github.com/openbna/bna/internal/wire"
)

// MaxTrafficPairs bounds the traffic matrix. Further pairs, and frames with no
// valid header, are counted together under origin 0 and destination 0.
const MaxTrafficPairs = 1024

type pair struct {
	origin, destination wire.NodeAddress
}

// cell is one element of the traffic matrix.
type cell struct {
	information, control, errors Volume
}

func (c *cell) routed(frame wire.RouterFrame) *Volume {
	if frame.IsControl() {
		return &c.control
	}
	return &c.information
}

func (v *Volume) add(frame wire.RouterFrame) {
	v.Frames++
	v.Bytes += uint64(len(frame))
}

func (v *Volume) averageLength() uint32 { return uint32((v.Bytes + v.Frames/2) / max(v.Frames, 1)) }

// monitor is the traffic matrix of one interval.
type monitor struct {
	mu       sync.Mutex
	cells    map[pair]*cell // nil while MONITOR TRAFFIC is off
	began    bias.Time
	interval time.Duration
}

// configure returns the last interval's traffic, if it turns the matrix off.
func (m *monitor) configure(now bias.Time, c config.Monitor) (ended []*api.Traffic) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.interval = max(c.Interval, time.Second)
	if !c.Traffic {
		ended, m.cells = m.entries(), nil
	} else if m.cells == nil {
		m.cells, m.began = map[pair]*cell{}, now
	}
	return ended
}

func (m *monitor) deadline() bias.Time {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.cells == nil {
		return bias.Never
	}
	return m.began + m.interval
}

// tick returns an interval's traffic once it has ended, and begins the next.
func (m *monitor) tick(now bias.Time) (ended []*api.Traffic) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.cells != nil && now >= m.began+m.interval {
		ended, m.began = m.entries(), now
		clear(m.cells)
	}
	return ended
}

// count changes the cell that a frame belongs to.
func (m *monitor) count(frame wire.RouterFrame, change func(*cell)) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.cells == nil {
		return
	}
	var key pair
	if frame.Check() == nil {
		key = pair{frame.Origin(), frame.Destination()}
	}
	if m.cells[key] == nil && len(m.cells) >= MaxTrafficPairs {
		key = pair{}
	}
	if m.cells[key] == nil {
		m.cells[key] = new(cell)
	}
	change(m.cells[key])
}

// retract counts as an error a frame that was counted as routed, unless that was
// in an earlier interval.
func (m *monitor) retract(frame wire.RouterFrame) {
	m.count(frame, func(c *cell) {
		if v := c.routed(frame); v.Frames > 0 && v.Bytes >= uint64(len(frame)) {
			v.Frames--
			v.Bytes -= uint64(len(frame))
		}
		c.errors.add(frame)
	})
}

func (m *monitor) entries() []*api.Traffic {
	var entries []*api.Traffic
	for key, c := range m.cells {
		entries = append(entries, &api.Traffic{
			Origin:                   uint32(key.origin),
			Destination:              uint32(key.destination),
			InformationFrames:        c.information.Frames,
			InformationAverageLength: c.information.averageLength(),
			ControlFrames:            c.control.Frames,
			ControlAverageLength:     c.control.averageLength(),
			ErrorFrames:              c.errors.Frames,
			ErrorAverageLength:       c.errors.averageLength(),
		})
	}
	slices.SortFunc(entries, func(a, b *api.Traffic) int {
		return cmp.Or(cmp.Compare(a.Origin, b.Origin), cmp.Compare(a.Destination, b.Destination))
	})
	return entries
}

// Traffic returns the traffic matrix of this interval so far.
func (r *Router) Traffic() *api.TrafficMatrix {
	r.monitor.mu.Lock()
	defer r.monitor.mu.Unlock()
	return &api.TrafficMatrix{Entries: r.monitor.entries()}
}

func (r *Router) reportTraffic(entries []*api.Traffic) {
	for _, e := range entries {
		r.options.Report(&api.Report{
			Kind: api.ReportKind_REPORT_KIND_TRAFFIC,
			Node: e.Origin,
			Text: fmt.Sprintf("traffic from #%d to #%d, as frames x average length: information %d x %d, control %d x %d, in error %d x %d",
				e.Origin, e.Destination, e.InformationFrames, e.InformationAverageLength,
				e.ControlFrames, e.ControlAverageLength, e.ErrorFrames, e.ErrorAverageLength),
			Counts: map[string]uint64{
				"origin":                     uint64(e.Origin),
				"destination":                uint64(e.Destination),
				"information_frames":         e.InformationFrames,
				"information_average_length": uint64(e.InformationAverageLength),
				"control_frames":             e.ControlFrames,
				"control_average_length":     uint64(e.ControlAverageLength),
				"error_frames":               e.ErrorFrames,
				"error_average_length":       uint64(e.ErrorAverageLength),
			},
		})
	}
}

// observe shows the monitor a frame that was routed.
func (r *Router) observe(frame wire.RouterFrame, from, to wire.NodeAddress) {
	if r.config.Load().Monitor.Traffic {
		r.monitor.count(frame, func(c *cell) { c.routed(frame).add(frame) })
	}
	r.copyFrame(frame, from, to)
}

// observeError shows the monitor a frame that was not routed.
func (r *Router) observeError(frame wire.RouterFrame, from wire.NodeAddress) {
	if r.config.Load().Monitor.Traffic {
		r.monitor.count(frame, func(c *cell) { c.errors.add(frame) })
	}
	r.copyFrame(frame, from, bias.Nowhere)
}

func (r *Router) copyFrame(frame wire.RouterFrame, from, to wire.NodeAddress) {
	if !r.config.Load().Monitor.Copy {
		return
	}
	fate := fmt.Sprintf("out to #%d", to)
	switch to {
	case bias.Nowhere:
		fate = "discarded"
	case bias.Parked:
		fate, to = "waiting for a route", bias.Nowhere
	}
	r.options.Report(&api.Report{
		Kind:   api.ReportKind_REPORT_KIND_FRAME_COPY,
		Text:   fmt.Sprintf("frame in from #%d, %s: %s", from, fate, frame),
		Counts: map[string]uint64{"length": uint64(len(frame)), "from": uint64(from), "to": uint64(to)},
		Frame:  bytes.Clone(frame.Redacted()),
	})
}
