package tunnel

import (
	"context"
	"maps"
	"reflect"
	"slices"
	"sync"

	"github.com/openbna/bna/internal/config"
)

// set is the tunnels of one kind.
type set[S settings] struct {
	*surroundings
	kind, title string

	mu      sync.Mutex // never held while anything is opened or closed
	tunnels map[string]*configured[S]
}

type configured[S settings] struct {
	*tunnel
	// These are under the set's mutex. stale is set from reread to configure.
	settings S
	stale    bool
}

func newSet[S settings](n needs, kind, title string) *set[S] {
	return &set[S]{surroundings: &surroundings{needs: n}, kind: kind, title: title, tunnels: map[string]*configured[S]{}}
}

// configure closes every entrance that is to change before it opens any, since two
// tunnels may have swapped addresses.
func (s *set[S]) configure(c *config.Node) {
	wanted := config.Entries[string, S](c)
	var deleted, changed []*configured[S]
	s.mu.Lock()
	for name, t := range s.tunnels {
		if _, kept := wanted[name]; !kept {
			delete(s.tunnels, name)
			deleted = append(deleted, t)
		}
	}
	for name, entry := range wanted {
		t := s.tunnels[name]
		if t == nil {
			t = &configured[S]{tunnel: s.newTunnel(name)}
			s.tunnels[name] = t
		} else if !t.stale && reflect.DeepEqual(t.settings, entry) {
			continue
		}
		t.settings, t.stale, changed = entry, false, append(changed, t)
	}
	s.mu.Unlock()
	for _, t := range deleted {
		t.shut()
		t.end()
	}
	for _, t := range changed {
		t.shut()
	}
	for _, t := range changed {
		t.keepOpen(t.settings.open, t.settings.slowToOpen())
	}
}

// reread marks the tunnels whose file is named and has changed, for configure to open again.
func (s *set[S]) reread(named func(path string) bool) {
	for _, t := range s.sorted() {
		if t.settings.isStale(t.present(), named) {
			s.mu.Lock()
			s.tunnels[t.name].stale = true
			s.mu.Unlock()
		}
	}
}

func (s *set[S]) close() {
	s.configure(&config.Node{})
	s.workers.Wait()
}

// sorted returns each tunnel with a copy of its settings.
func (s *set[S]) sorted() (tunnels []*configured[S]) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, name := range slices.Sorted(maps.Keys(s.tunnels)) {
		tunnels = append(tunnels, new(*s.tunnels[name]))
	}
	return tunnels
}

func (s *set[S]) newTunnel(name string) *tunnel {
	t := &tunnel{surroundings: s.surroundings, name: name, label: s.kind + " " + name, retire: func() {}, connections: map[*connection]struct{}{}}
	t.life, t.end = context.WithCancel(context.Background())
	return t
}
