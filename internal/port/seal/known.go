package seal

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"path/filepath"
	"sync"

	"github.com/openbna/bna/internal/wire"
)

const (
	// KnownFile is the name of the other hosts' keys in the state directory.
	KnownFile = "known-hosts.json"
	// MaxKnown bounds the hosts whose keys are remembered. Later ones are not, so that
	// invented hosts cannot push the real ones out.
	MaxKnown = 16384
)

// Known remembers the key that each host last proved, so that a change is noticed even
// after a restart. The zero value keeps them in memory only. It is safe for concurrent use.
type Known struct {
	path   string
	failed func(error)
	saver  sync.WaitGroup

	mu              sync.Mutex
	keys            map[string]wire.HostKey // by folded name
	changed, saving bool
}

type storedKnown struct {
	Version int                     `json:"version"`
	Hosts   map[string]wire.HostKey `json:"hosts"`
}

// LoadKnown returns the keys that a state directory remembers. failed hears of each
// change that could not be saved.
func LoadKnown(dir string, failed func(error)) (*Known, error) {
	path := filepath.Join(dir, KnownFile)
	var stored storedKnown
	if err := load(path, &stored); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("reading the other hosts' keys: %w", withAdvice(err, "learn them afresh"))
	}
	return &Known{path: path, failed: failed, keys: stored.Hosts}, nil
}

// Key returns a host's key, or zero.
func (k *Known) Key(host string) wire.HostKey {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.keys[wire.FoldName(host)]
}

// Remember notes a host's key, and returns the one before it, or zero. It does not wait
// for the disk.
func (k *Known) Remember(host string, key wire.HostKey) (former wire.HostKey) {
	k.mu.Lock()
	defer k.mu.Unlock()
	host = wire.FoldName(host)
	former, known := k.keys[host]
	if former == key || !known && len(k.keys) >= MaxKnown {
		return former
	}
	if k.keys == nil {
		k.keys = map[string]wire.HostKey{}
	}
	k.keys[host], k.changed = key, true
	if k.path != "" && !k.saving {
		k.saving = true
		k.saver.Go(k.save)
	}
	return former
}

func (k *Known) save() {
	k.mu.Lock()
	defer k.mu.Unlock()
	for k.changed {
		k.changed = false
		stored := storedKnown{Version: storeVersion, Hosts: maps.Clone(k.keys)}
		k.mu.Unlock()
		if err := store(k.path, stored); err != nil {
			k.failed(fmt.Errorf("saving the other hosts' keys: %w", err))
		}
		k.mu.Lock()
	}
	k.saving = false
}

// Close waits until the changes have been saved.
func (k *Known) Close() { k.saver.Wait() }
