package config

import (
	"hash/maphash"
	"iter"
	"maps"
	"slices"

	"github.com/openbna/bna/internal/wire"
)

// Host is what ADD HOST says of a node.
type Host struct {
	Name string
	Key  wire.HostKey // zero unless it is pinned
}

// Pinned reports whether only the holder of Key is believed to be the host.
func (h Host) Pinned() bool { return h.Key != wire.HostKey{} }

// Hosts is the list of ADD HOST. The zero value is empty, and a copy may be changed without
// changing the original. A whole network's list is long, and scripts enter it a line at a time,
// so neither a change nor finding what it changed costs more as the list grows.
type Hosts struct {
	byNode sharedMap[wire.NodeAddress, Host]
	byName sharedMap[string, wire.NodeAddress] // by folded name
	count  int
}

// Len returns how many hosts are listed.
func (l Hosts) Len() int { return l.count }

// At returns the host at a node, or the zero Host if none is listed.
func (l Hosts) At(node wire.NodeAddress) Host { return l.byNode.get(node) }

// Has reports whether a host is listed at a node.
func (l Hosts) Has(node wire.NodeAddress) bool { return l.At(node).Name != "" }

// Address returns the node of a listed host.
func (l Hosts) Address(name string) (wire.NodeAddress, bool) {
	node := l.byName.get(wire.FoldName(name))
	return node, node != 0
}

// Put lists a host, in place of any with the same node or name.
func (l *Hosts) Put(node wire.NodeAddress, h Host) {
	former, _ := l.Address(h.Name)
	l.Delete(former)
	l.Delete(node)
	l.byNode.set(node, h)
	l.byName.set(wire.FoldName(h.Name), node)
	l.count++
}

// Delete removes the host at a node, if there is one.
func (l *Hosts) Delete(node wire.NodeAddress) {
	if l.Has(node) {
		l.byName.set(wire.FoldName(l.At(node).Name), 0)
		l.byNode.set(node, Host{})
		l.count--
	}
}

// Nodes returns the listed nodes, in order.
func (l Hosts) Nodes() []wire.NodeAddress { return l.ChangedSince(Hosts{}) }

// ChangedSince returns, in order, the nodes whose entries differ in an older list.
func (l Hosts) ChangedSince(old Hosts) []wire.NodeAddress {
	return slices.Sorted(l.byNode.differences(old.byNode))
}

// sharedMap is a map in pages, whose copies share each page until one of them changes it.
// A zero value stands for no entry. Maps with equal entries are deeply equal.
type sharedMap[K, V comparable] struct{ pages *[sharedPages]*map[K]V }

const sharedPages = 128

var pageSeed = maphash.MakeSeed()

func pageOf[K comparable](key K) int { return int(maphash.Comparable(pageSeed, key) % sharedPages) }

func (m sharedMap[K, V]) page(i int) map[K]V {
	if m.pages == nil || m.pages[i] == nil {
		return nil
	}
	return *m.pages[i]
}

func (m sharedMap[K, V]) get(key K) V { return m.page(pageOf(key))[key] }

func (m *sharedMap[K, V]) set(key K, value V) {
	var (
		pages [sharedPages]*map[K]V
		none  V
	)
	if m.pages != nil {
		pages = *m.pages
	}
	i, page := pageOf(key), map[K]V{}
	maps.Copy(page, m.page(i))
	if page[key], pages[i] = value, &page; value == none {
		delete(page, key)
	}
	if len(page) == 0 {
		pages[i] = nil
	}
	if m.pages = &pages; pages == [sharedPages]*map[K]V{} {
		m.pages = nil
	}
}

// differences yields each key whose value differs in the other map. It skips the shared pages.
func (m sharedMap[K, V]) differences(other sharedMap[K, V]) iter.Seq[K] {
	return func(yield func(K) bool) {
		for i := range sharedPages {
			if m.pages != nil && other.pages != nil && m.pages[i] == other.pages[i] {
				continue
			}
			ours, theirs := m.page(i), other.page(i)
			for key, value := range ours {
				if theirs[key] != value && !yield(key) {
					return
				}
			}
			for key := range theirs {
				if _, both := ours[key]; !both && !yield(key) {
					return
				}
			}
		}
	}
}
