package port

import (
	"cmp"
	"maps"
	"reflect"
	"slices"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/port/fifo"
	"github.com/openbna/bna/internal/port/greeting"
	"github.com/openbna/bna/internal/port/match"
	"github.com/openbna/bna/internal/wire"
)

// MaxAbsentHosts bounds the hosts that are remembered only for their names: those
// that no path leads to, and that the configuration does not mention.
const MaxAbsentHosts = 1024

// hostTable is section 5's REMOTE HOSTS TABLE. Its methods need the level's lock.
type hostTable struct {
	level  *Level
	byNode map[wire.NodeAddress]*host
	byName map[string]*host // by folded name
	// met leaves out the hosts that are only listed: no path or greeting has told of them.
	met map[wire.NodeAddress]*host
	// absent holds hosts in the order in which they went. Some may be back.
	absent fifo.Queue[*host]
	// inGrace counts the hosts whose greetings began a moment ago.
	inGrace int
	// channels counts the hosts that have one.
	channels int
}

func everyHost(string) bool { return true }

// reset forgets all but the hosts that the configuration lists.
func (t *hostTable) reset() {
	for _, h := range t.byNode {
		h.alarm.stop()
		h.closeChannel()
		h.router = nil
	}
	t.byNode, t.byName, t.inGrace = map[wire.NodeAddress]*host{}, map[string]*host{}, 0
	t.met, t.absent = map[wire.NodeAddress]*host{}, fifo.Queue[*host]{}
	t.list(t.level.config.Hosts.Nodes())
}

// list gives these nodes the names that ADD HOST gave them, if any.
func (t *hostTable) list(nodes []wire.NodeAddress) {
	for _, node := range nodes {
		name := t.level.config.Hosts.At(node).Name
		if name == "" || node == t.level.config.Address {
			continue
		}
		if h := t.get(node); wire.FoldName(h.name) != wire.FoldName(name) {
			t.rename(h, name)
		}
	}
}

func (t *hostTable) get(node wire.NodeAddress) *host {
	h := t.byNode[node]
	if h == nil {
		h = &host{level: t.level, router: t.level.router, node: node, reported: api.HostState_HOST_STATE_UNAVAILABLE}
		h.alarm.ring = h.expire
		h.greeting, h.matching = greeting.New((*greetedHost)(h)), match.NewHost((*matchingHost)(h))
		h.roomMade = h.noteRoom
		t.byNode[node] = h
	}
	return h
}

// forgetAbsent keeps the nodes that a neighbor invents from staying in the table.
func (t *hostTable) forgetAbsent(h *host) {
	switch {
	case !h.isAbsent():
	case h.name == "":
		t.forget(h)
	case !h.inAbsent:
		h.inAbsent = true
		if t.absent.Push(h); t.absent.Len() > MaxAbsentHosts {
			oldest := t.absent.Pop()
			if oldest.inAbsent = false; oldest.isAbsent() {
				t.forget(oldest)
			}
		}
	}
}

func (t *hostTable) forget(h *host) {
	t.rename(h, "")
	h.alarm.stop()
	h.closeChannel()
	h.router = nil
	delete(t.byNode, h.node)
	delete(t.met, h.node)
}

// rename gives a name to a host, and takes it from any other.
func (t *hostTable) rename(h *host, name string) {
	folded := wire.FoldName(name)
	if other := t.byName[folded]; other != nil {
		t.rename(other, "")
	}
	delete(t.byName, wire.FoldName(h.name))
	h.name = name
	if name != "" {
		t.byName[folded] = h
	}
}

func (t *hostTable) sorted() []*host {
	return slices.SortedFunc(maps.Values(t.byNode), func(a, b *host) int { return cmp.Compare(a.node, b.node) })
}

func (t *hostTable) reconcile(old *config.Node) {
	node := t.level.config
	changed := node.Hosts.ChangedSince(old.Hosts)
	if !maps.Equal(node.Passwords, old.Passwords) {
		changed = slices.AppendSeq(slices.AppendSeq(changed, maps.Keys(old.Passwords)), maps.Keys(node.Passwords))
	}
	same := node.Validation == old.Validation && node.HostName == old.HostName && node.Address == old.Address && len(changed) == 0
	switch {
	case same:
	case t.level.phase == isolated:
		t.reset()
	default:
		var again []*host
		for _, h := range t.affected(changed) {
			if h.greeting.Known() && h.checkName(h.name) != "" {
				h.greeting.Lose("the host is no longer valid")
			}
			h.reconsiderSealing(old.Hosts.At(h.node).Key)
			if old.Hosts.Has(h.node) && !node.Hosts.Has(h.node) && !h.greeting.Known() {
				t.rename(h, "")
			}
			if h.path.Reachable && !h.greeting.Validated() {
				again = append(again, h)
			}
			h.greeting.Reconsider()
			h.touch()
		}
		t.list(changed)
		for _, h := range again {
			h.greeting.Begin(t.level.now)
		}
	}
	if !same {
		t.level.matcher.SeekHosts(everyHost)
	}
	if !reflect.DeepEqual(node.Attributes, old.Attributes) {
		for _, h := range t.byNode {
			h.schedule() // HOSTINACTIVETIMEOUT may have changed
		}
	}
}

// affected returns, in order, the hosts that a new configuration may bear on. It leaves out
// those that are only listed, and as they were, so that a long list is quick to add to.
func (t *hostTable) affected(changed []wire.NodeAddress) (hosts []*host) {
	for _, node := range slices.Compact(slices.Sorted(slices.Values(slices.AppendSeq(slices.Clone(changed), maps.Keys(t.met))))) {
		if h := t.byNode[node]; h != nil {
			hosts = append(hosts, h)
		}
	}
	return hosts
}
