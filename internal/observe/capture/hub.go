// Package capture copies the frames of a node's stations for operators, and
// stores and explains them.
//
// In the daemon a frame passes through:
//
//	hub.go      on the line's goroutine it is copied to each reader's queue, or dropped
//	mask.go     before that, the secrets in the copy are overwritten
//	service.go  a reader's goroutine sends its queue over gRPC
//
// The client then gives it to pcapng.go or to explain.go.
package capture

import (
	"bytes"
	"fmt"
	"slices"
	"sync"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/report/tap"
	"github.com/openbna/bna/internal/wakeup"
)

const (
	// MaxReaders is how many captures may run at once.
	MaxReaders = 8
	// MaxBacklog is how many bytes may wait for one reader. Later frames are dropped.
	MaxBacklog = 8 << 20

	// frameCost is charged besides a frame's bytes, for the memory that describes it.
	frameCost = 256
	// maxBatch keeps a response well under gRPC's limit on a message.
	maxBatch = 1 << 20
)

// hub shares a node's tap among readers. The tap is on only while there is one.
type hub struct {
	tap   *tap.Tap
	isDCE func(station string) bool // takes no lock

	mu      sync.Mutex
	readers []*reader
	masker  *masker
}

// reader is one capture's queue. The hub's lock guards it.
type reader struct {
	stations []string // nil for all
	ready    chan struct{}

	frames       []*api.CapturedFrame
	size         int
	gap, dropped uint64 // since the last frame that was queued, and in all
}

func (h *hub) open(stations []string) (*reader, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(h.readers) >= MaxReaders {
		return nil, fmt.Errorf("%d captures are running, which is the limit", MaxReaders)
	}
	r := &reader{stations: stations, ready: make(chan struct{}, 1)}
	if h.readers = append(h.readers, r); len(h.readers) == 1 {
		h.masker = newMasker()
		h.tap.Set(h.observe)
	}
	return r, nil
}

func (h *hub) close(r *reader) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.readers = slices.DeleteFunc(h.readers, func(other *reader) bool { return other == r }); len(h.readers) == 0 {
		h.tap.Set(nil)
		h.masker = nil
	}
}

func (h *hub) observe(c tap.Frame) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.masker == nil {
		return
	}
	// The masker must see every frame, even one that no reader takes.
	secret := h.masker.find(c)
	cost := frameCost + len(c.Information)
	var frame *api.CapturedFrame
	for _, r := range h.readers {
		if r.stations != nil && !slices.Contains(r.stations, c.Station) {
			continue
		}
		if r.size+cost > MaxBacklog {
			r.gap++
			r.dropped++
			continue
		}
		if frame == nil {
			frame = &api.CapturedFrame{
				Time: timestamppb.Now(), Station: c.Station, Sent: c.Sent, Modulo: uint32(c.Modulo), X25: c.X25,
				Connection: c.Connection, Code: c.Code, Header: bytes.Clone(c.Header), Information: secret.masked(c.Information),
				Dce: c.X25 && len(c.Header) > 0 && h.isDCE(c.Station),
			}
		}
		r.push(frame, cost)
	}
}

// push queues a frame, which other readers may share.
func (r *reader) push(frame *api.CapturedFrame, cost int) {
	if r.gap > 0 {
		frame = proto.CloneOf(frame)
		frame.Dropped, r.gap = r.gap, 0
	}
	r.frames, r.size = append(r.frames, frame), r.size+cost
	wakeup.Send(r.ready)
}

// take removes the oldest frames from a reader's queue.
func (h *hub) take(r *reader) *api.CaptureResponse {
	h.mu.Lock()
	defer h.mu.Unlock()
	count, size := 0, 0
	for ; count < len(r.frames) && size < maxBatch; count++ {
		size += frameCost + len(r.frames[count].Information)
	}
	response := &api.CaptureResponse{Frames: slices.Clone(r.frames[:count]), Dropped: r.dropped}
	clear(r.frames[:count])
	if r.frames, r.size = r.frames[count:], r.size-size; len(r.frames) > 0 {
		wakeup.Send(r.ready)
	}
	return response
}
