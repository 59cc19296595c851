package statuspage

import (
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/openbna/bna/api"
)

// model is a network whose links all have resistance 1, as seen from node 1.
type model struct {
	links  []ends
	hidden uint32 // a node that is not in the table, as under VALIDATE or past MaxRows
	now    time.Time
	survey survey
}

func grid(side uint32) *model {
	m := &model{now: time.Unix(0, 0)}
	for node := uint32(1); node <= side*side; node++ {
		if node%side != 0 {
			m.links = append(m.links, ends{node, node + 1})
		}
		if node+side <= side*side {
			m.links = append(m.links, ends{node, node + side})
		}
	}
	return m
}

// pathsFrom returns a shortest path to each node in reach.
func (m *model) pathsFrom(source uint32) map[uint32][]uint32 {
	paths := map[uint32][]uint32{source: {source}}
	for queue := []uint32{source}; len(queue) > 0; queue = queue[1:] {
		for _, e := range m.links {
			if other := e.Low + e.High - queue[0]; (e.Low == queue[0] || e.High == queue[0]) && paths[other] == nil {
				paths[other], queue = append(slices.Clip(paths[queue[0]]), other), append(queue, other)
			}
		}
	}
	return paths
}

// look is a viewer who stays for some seconds. It returns the last map and the traces run.
func (m *model) look(seconds int) (last networkMap, traces int) {
	for range seconds {
		m.now = m.now.Add(time.Second)
		v := &view{Time: m.now, Node: 1}
		for node, path := range m.pathsFrom(1) {
			if hops := uint32(len(path) - 1); hops > 0 && node != m.hidden {
				v.Routes.Rows = append(v.Routes.Rows, route{Node: node, Host: fmt.Sprint("H", node), Reachable: true, routing: routing{path[1], hops, hops}})
			}
			if len(path) == 2 {
				v.Neighbors = append(v.Neighbors, link{endsOf(1, node), 1, linkUp})
			}
		}
		m.survey.observe(v)
		last = m.survey.draw(v)
		for _, p := range m.survey.plan(m.now, MaxTracesPerRound) {
			trace := &api.Trace{Complete: true}
			path := slices.Concat(m.pathsFrom(p.source)[p.destination], []uint32{0})
			for i, node := range path[:len(path)-1] {
				trace.Hops = append(trace.Hops, &api.TraceHop{Node: node, Via: path[i+1], LinkResistance: 1})
			}
			m.survey.learn(p, trace, m.now)
			traces++
		}
	}
	return last, traces
}

func linksIn(m networkMap, state linkState) (found []ends) {
	for _, l := range m.Links {
		if l.State == state {
			found = append(found, l.ends)
		}
	}
	return found
}

func TestTracesFindEveryLinkAndThenGrowRare(t *testing.T) {
	m := grid(5)
	drawn, _ := m.look(12)
	if diff := cmp.Diff(m.links, linksIn(drawn, linkUp)); diff != "" {
		t.Errorf("-real +drawn:\n%s", diff)
	}
	if got, want := drawn.Nodes[24].Path, m.pathsFrom(1)[25]; !slices.Equal(got, want) {
		t.Errorf("the path to the far corner is %v, want %v", got, want)
	}
	if _, traces := m.look(60); traces == 0 || traces > 2*(24+len(m.links)) {
		t.Errorf("a settled network took %d traces in a minute", traces)
	}
}

func TestLinksThatFailAreMarkedAndLaterForgotten(t *testing.T) {
	m := grid(3)
	m.look(5)
	cut := func(links ...ends) {
		m.links = slices.DeleteFunc(m.links, func(e ends) bool { return slices.Contains(links, e) })
	}
	cut(ends{1, 2}, ends{7, 8}, ends{6, 9}, ends{8, 9})
	drawn, _ := m.look(3)
	if diff := cmp.Diff([]ends{{1, 2}, {6, 9}, {8, 9}}, linksIn(drawn, linkDown)); diff != "" {
		t.Errorf("down:\n%s", diff)
	}
	if diff := cmp.Diff([]ends{{7, 8}}, linksIn(drawn, linkLost)); diff != "" {
		t.Errorf("lost:\n%s", diff)
	}
	if corner := drawn.Nodes[8]; corner.Host != "H9" || corner.Path != nil {
		t.Errorf("the node that was cut off is drawn as %+v", corner)
	}
	m.now = m.now.Add(lostLinkTime)
	if drawn, _ = m.look(3); len(drawn.Links) != len(m.links) || len(drawn.Nodes) != 8 {
		t.Errorf("old links or nodes remain: %+v", drawn)
	}
}

func TestAPathThroughAnUnknownNodeIsAnAnswerToo(t *testing.T) {
	// Nodes 4 and 5 are linked, and have a second path through node 6.
	m := &model{now: time.Unix(0, 0), hidden: 6, links: []ends{{1, 2}, {1, 3}, {2, 4}, {3, 5}, {4, 5}, {4, 6}, {5, 6}}}
	m.look(3)
	m.links = slices.DeleteFunc(m.links, func(e ends) bool { return e == ends{4, 5} })
	drawn, traces := m.look(90)
	if diff := cmp.Diff([]ends{{4, 5}}, linksIn(drawn, linkLost)); diff != "" {
		t.Errorf("lost:\n%s", diff)
	}
	if paths, links := 4, 3; traces > 3*(paths+links) {
		t.Errorf("%d traces were run in 90 s", traces)
	}
}

func TestAnswersCannotInventNodes(t *testing.T) {
	m := grid(2)
	m.look(3)
	trace := &api.Trace{Complete: true}
	for node := range uint32(200) {
		trace.Hops = append(trace.Hops, &api.TraceHop{Node: 2, Via: 1000 + node}, &api.TraceHop{Node: 2000 + node, Via: 2})
	}
	m.survey.learn(probe{2, 3}, trace, m.now)
	if drawn, _ := m.look(1); len(drawn.Nodes) != 4 || len(drawn.Links) != 4 {
		t.Errorf("got %+v", drawn)
	}
}

func TestViewersShareASnapshot(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		taken := 0
		get := cached(func() int { taken++; return taken })
		for range 2000 {
			get()
			time.Sleep(time.Millisecond)
		}
		if want := int(2 * time.Second / SnapshotAge); taken != want {
			t.Errorf("2,000 requests in 2 s took %d snapshots, want %d", taken, want)
		}
	})
}
