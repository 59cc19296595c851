package network

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/wire"
)

// defaultLinger lets the other host's queue begin, and a short job end, before a call is cleared.
const defaultLinger = 5 * time.Second

// Host says how the queue calls a host, as ADD QUEUEHOST gives it.
type Host struct {
	Call   bool          `oim:"CALL" help:"FALSE leaves calls to the operator, and to the other host."`
	Hours  []string      `oim:"HOURS" is:"a period" help:"The local times of calls, such as (\"MON-FRI 22:00-06:00\", \"SAT-SUN\"); any by default."`
	Linger time.Duration `oim:"LINGER" range:"1s..24h" help:"The silence after which a call with no more work is cleared; 5s by default."`
	Via    string        `oim:"VIA" help:"The neighbor to call for this host. That neighbor's own attributes then apply."`
}

// StandardHost returns the attributes of a host that has no entry.
func StandardHost(string) Host { return Host{Call: true} }

// Settle checks the hours.
func (h *Host) Settle() error {
	for _, text := range h.Hours {
		if _, err := parsePeriod(text); err != nil {
			return err
		}
	}
	if h.Via != "" && (len(h.Hours) > 0 || h.Linger != 0) {
		return fmt.Errorf("HOURS and LINGER belong to the host that is called: ADD QUEUEHOST %s with them", h.Via)
	}
	return nil
}

func hostEntry(cfg *config.Node, name string) Host {
	if h, ok := config.Entries[string, Host](cfg)[name]; ok {
		return h
	}
	return StandardHost(name)
}

// MayCall reports whether a host's entry lets the queue call it at a time.
func MayCall(cfg *config.Node, host string, t time.Time) bool {
	h := hostEntry(cfg, wire.FoldName(host))
	return h.Call && within(h.Hours, t)
}

// neighborFor returns the host that is called for work with another, or nothing if none is.
func neighborFor(cfg *config.Node, host string) string {
	h := hostEntry(cfg, host)
	neighbor := cmp.Or(wire.FoldName(h.Via), host)
	if !h.Call || !hostEntry(cfg, neighbor).Call || !hasOutgoing(cfg, neighbor) {
		return ""
	}
	return neighbor
}

func hasOutgoing(cfg *config.Node, host string) bool {
	return slices.ContainsFunc(cfg.Connections, func(c config.Connection) bool {
		return c.Direction == config.Outgoing && wire.FoldName(cfg.Hosts.At(c.Neighbor).Name) == host
	})
}

// Warnings tells of entries that can place no call.
func Warnings(cfg *config.Node) (warnings []string) {
	hosts := config.Entries[string, Host](cfg)
	for _, name := range slices.Sorted(maps.Keys(hosts)) {
		_, isStation := cfg.Stations[name] // a SYCOM peer, whose station places its own calls
		if neighbor := cmp.Or(wire.FoldName(hosts[name].Via), name); hosts[name].Call && !isStation && !hasOutgoing(cfg, neighbor) {
			warnings = append(warnings, fmt.Sprintf("QUEUEHOST %s places no calls, since there is no OUTGOING connection with a host listed as %s", name, neighbor))
		}
	}
	return warnings
}
