package nsm

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/feature/command"
	"github.com/openbna/bna/internal/feature/meter"
	"github.com/openbna/bna/internal/language/oim"
	"github.com/openbna/bna/internal/language/textfile"
)

// initFile is what the node knows of its init file. RELOAD makes a configuration of the
// file from nothing, as a start does, and commits it like any other change. The levels
// compare it with the one that they have, which is why what is unchanged goes on.
type initFile struct {
	// taken is the reading that the node last started or reloaded with, or nil.
	taken atomic.Pointer[reading]
	// refused is set if the last RELOAD was.
	refused atomic.Bool

	mu sync.Mutex // held while the file is read; it comes before the gate
	// latest saves NET from parsing files, and hashing passwords, that have not changed.
	latest *reading
}

// reading is what the init file, and those that it loads, held at one moment.
type reading struct {
	path    string
	digests map[string][sha256.Size]byte // by file name; zero for one that could not be read
	// operations are its commands that act, and change no configuration.
	operations []*step
	// config is nil if the files have a fault.
	config     *config.Node
	hasEndInit bool
}

// plan reads the files, and notes what they hold.
func (r *reading) plan(n *Node, path string, read func(string) ([]byte, error)) *plan {
	r.path, r.digests = path, map[string][sha256.Size]byte{}
	pl := n.commands.initPlan(path, func(name string) ([]byte, error) {
		data, err := read(name)
		r.digests[name] = digestOf(data, err)
		if edit := n.options.EditInitFile; edit != nil && err == nil {
			data = edit(data)
		}
		return data, err
	})
	pl.noteFile = func(name string) { r.digests[name] = digestOf(readAgain(name)) }
	for _, s := range pl.steps {
		if s.Run != nil && s.fault == nil && (s.Acts || s.needs() != config.Inquiry) {
			r.operations = append(r.operations, s)
		}
	}
	return pl
}

func digestOf(data []byte, err error) (digest [sha256.Size]byte) {
	if err != nil {
		return digest
	}
	return sha256.Sum256(data)
}

// isCurrent reports whether the files still hold what was read.
func (r *reading) isCurrent() bool {
	for name, digest := range r.digests {
		if digestOf(readAgain(name)) != digest {
			return false
		}
	}
	return true
}

// readAgain refuses a pipe, which has given its text once, and would now block.
func readAgain(name string) ([]byte, error) { return textfile.ReadPlain(name, oim.MaxLoadSize) }

// begin notes the reading that the node has started with. A path that is empty, or that
// names a pipe, leaves nothing to reload.
func (f *initFile) begin(path string, first *reading, started *state) {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return
	}
	first.config, first.hasEndInit = started.config, started.automatic
	f.mu.Lock()
	defer f.mu.Unlock()
	f.latest = first
	f.taken.Store(first)
}

// readInitFile returns the draft that a start with the file would make. initFile.mu is held.
func (n *Node) readInitFile(ctx context.Context) (*command.Draft, error) {
	r, hostName := &reading{}, strings.ToUpper(n.options.HostName)
	pl := r.plan(n, n.initFile.latest.path, readAgain)
	pl.replaces = n.Config()
	d, err := pl.try(ctx, &state{config: config.New(hostName), phase: api.Phase_PHASE_ISOLATED}, hostName)
	if err == nil {
		r.config, r.hasEndInit = d.Config, d.Automatic
	}
	if ctx.Err() == nil {
		n.initFile.latest = r
	}
	return d, cmp.Or(ctx.Err(), err)
}

// initFileDifference says how the init file differs from the running configuration, or
// returns "". Any inquirer may read it, so it quotes nothing that CONFIG would not.
func (n *Node) initFileDifference(ctx context.Context) string {
	f := &n.initFile
	if f.taken.Load() == nil {
		return ""
	}
	f.mu.Lock()
	if !f.latest.isCurrent() {
		_, _ = n.readInitFile(ctx) // latest shows a fault
	}
	r := f.latest
	f.mu.Unlock()
	if r.config == nil {
		return fmt.Sprintf("The init file %s has a fault or cannot be read, so the node could not start again; RELOAD or 'bnad --check' says why.", r.path)
	}
	if d := n.commands.compare(n.Config(), r.config); !d.isEmpty() {
		return fmt.Sprintf("The running configuration differs from %s. RELOAD would %s.", r.path, d)
	}
	return ""
}

// reload is RELOAD. It logs a refusal, since after SIGHUP nobody sees the response.
func (n *Node) reload(ctx context.Context, id caller.Identity) (*api.ExecuteResponse, error) {
	done, operations, err := n.replaceConfiguration(ctx, id)
	n.initFile.refused.Store(err != nil)
	if err != nil {
		// Any inquirer reads warnings, and a fault may quote the file.
		n.warn("RELOAD was refused, and changed nothing; the reasons are logged as COMMAND")
		for reason := range strings.SplitSeq(err.Error(), "\n") {
			n.logCommands([]entry{{"RELOAD was refused:", reason}})
		}
		return nil, err
	}
	n.logSteps(id, operations)
	for _, s := range operations {
		if _, err := s.Run(ctx, &n.parts, caller.System()); err != nil {
			warning := s.at.Errorf("%w", err).Error()
			n.warn(warning)
			done.Warnings = append(done.Warnings, warning)
		}
	}
	return &api.ExecuteResponse{Result: &api.ExecuteResponse_Done{Done: done}}, nil
}

// replaceConfiguration commits the init file's configuration. It returns the operations
// that the file has gained; the others have run once, and are not repeated.
func (n *Node) replaceConfiguration(ctx context.Context, id caller.Identity) (*api.Done, []*step, error) {
	f := &n.initFile
	if f.taken.Load() == nil {
		return nil, nil, errors.New("the daemon has no init file that it can read again; start it with --init FILE, or enter LOAD file")
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	d, err := n.readInitFile(ctx)
	if err != nil {
		return nil, nil, err
	}
	if err := n.enter(ctx); err != nil {
		return nil, nil, err
	}
	defer n.unlock()
	before, old, next := n.state.Load(), f.taken.Load(), f.latest
	if err := next.checkAgainst(old, before); err != nil {
		return nil, nil, err
	}
	d.Phase, d.Entered = before.phase, before.entered

	changes := n.commands.compare(before.config, d.Config)
	done := &api.Done{Message: fmt.Sprintf("Reloaded %s, to %s.", next.path, changes), Warnings: append(d.Warnings, n.newWarnings(d, before)...)}
	if changes.isEmpty() {
		done.Message = fmt.Sprintf("Reloaded %s; the configuration is unchanged.", next.path)
	}
	n.logChanges(id, done.Message, changes)
	n.warn(done.Warnings...)
	n.commit(d)
	f.taken.Store(next)
	return done, slices.DeleteFunc(slices.Clone(next.operations), func(s *step) bool {
		return slices.ContainsFunc(old.operations, func(earlier *step) bool { return strings.EqualFold(earlier.text, s.text) })
	}), nil
}

// checkAgainst refuses a reading that is valid in itself, but cannot follow another.
func (r *reading) checkAgainst(old *reading, running *state) error {
	if old.hasEndInit && !r.hasEndInit {
		return fmt.Errorf("%s has lost its ENDINIT, so it may have been cut short", r.path)
	}
	if !command.InNetwork.Has(running.phase) {
		return nil
	}
	var faults []error
	attributes := oim.AttributesOf(running.config.Attributes)
	for i := range attributes {
		a := &attributes[i]
		if from, to := oim.SettingOf(a, running.config.Attributes).Value(), oim.SettingOf(a, r.config.Attributes).Value(); a.Fixed && from != to {
			faults = append(faults, fmt.Errorf("%s changes %s from %s to %s, which cannot be done in the network; "+
				"restart the daemon, or enter NET-, RELOAD and NET+", r.path, a.Name, from, to))
		}
	}
	return errors.Join(faults...)
}

func (n *Node) logChanges(id caller.Identity, summary string, changes difference) {
	heading := fmt.Sprintf("RELOAD by %s", config.AgentOf(id))
	entries := []entry{{heading + ":", summary}}
	for _, line := range changes.lost {
		entries = append(entries, entry{heading + " dropped", line})
	}
	for _, line := range changes.gained {
		entries = append(entries, entry{heading + " entered", line})
	}
	n.logCommands(entries)
}

// CollectInitFile emits the metrics of the init file.
func (n *Node) CollectInitFile(node meter.Scope) {
	s := node.Within("init_file")
	s.Flag("differs", "Whether the init file has a fault, or differs from the running configuration.", n.initFileDifference(n.ctx) != "")
	s.Flag("reload_refused", "Whether the last RELOAD was refused.", n.initFile.refused.Load())
}
