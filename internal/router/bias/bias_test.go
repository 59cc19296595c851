package bias

import (
	"testing"

	"github.com/openbna/bna/internal/queue"
)

// The tables are tested through whole routers, in the package above.

func TestTheManualsLinkResistances(t *testing.T) {
	for _, row := range []struct {
		segmentSize int
		speed       uint64
		want        [4]uint16 // one link at 95% and 45%, then two
	}{
		{256, 1200, [4]uint16{1796, 3793, 898, 1896}},
		{256, 9600, [4]uint16{225, 474, 112, 237}},
		{256, 56000, [4]uint16{38, 81, 19, 41}},
		{128, 1200, [4]uint16{898, 1896, 449, 948}},
		{128, 9600, [4]uint16{112, 237, 56, 119}},
		{128, 56000, [4]uint16{19, 41, 10, 20}},
	} {
		for i, want := range row.want {
			link := queue.Link{Speed: row.speed, Efficiency: []int{95, 45}[i%2]}
			links := []queue.Link{link, link}[:1+i/2]
			if got := LinkResistance(row.segmentSize, 65535, links...); got != want {
				t.Errorf("segment size %d, %+v: %d, want %d", row.segmentSize, links, got, want)
			}
		}
	}
}

func TestLinkResistanceStaysUsable(t *testing.T) {
	for speed, want := range map[uint64]uint16{1 << 63: 1, 1e9: 1, 300: 999, 0: 999} {
		if got := LinkResistance(16384, 1000, queue.Link{Speed: speed, Efficiency: 95}); got != want {
			t.Errorf("speed %d: %d, want %d", speed, got, want)
		}
	}
}
