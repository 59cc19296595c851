package nsm

import (
	"context"
	"errors"
	"os"
	"slices"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/language/oim"
)

// Init is NET+ with an init file that the daemon itself reads. If the file has
// faults nothing is started, and the error wraps an oim.Errors.
func (n *Node) Init(ctx context.Context, path string) error {
	return n.initialize(ctx, path, oim.ReadLocal, path)
}

// InitText is Init for a file whose text is given. It cannot be reloaded.
func (n *Node) InitText(ctx context.Context, name, text string) error {
	return n.initialize(ctx, name, func(wanted string) ([]byte, error) {
		if wanted == name {
			return []byte(text), nil
		}
		return oim.ReadLocal(wanted)
	}, "")
}

// initialize leaves RELOAD the file at the path again, or none if that is empty.
func (n *Node) initialize(ctx context.Context, path string, read func(string) ([]byte, error), again string) error {
	first := &reading{}
	pl := first.plan(n, path, read)
	if _, err := n.reconfigure(ctx, pl); err != nil {
		return err
	}
	n.initFile.begin(again, first, n.state.Load())
	_, _, err := n.operate(ctx, pl)
	return err
}

// Check finds every fault of an init file and of the files that it loads, and
// starts nothing. The error wraps an oim.Errors.
func Check(path string) (warnings []string, err error) {
	hostName := machineHostName()
	fresh := &state{config: config.New(hostName), phase: api.Phase_PHASE_ISOLATED}
	d, err := commandTable().initPlan(path, oim.ReadLocal).try(context.Background(), fresh, hostName)
	if err != nil {
		return nil, err
	}
	warnings = slices.Concat(d.Warnings, warningsOf(d.Config))
	if d.Phase == api.Phase_PHASE_CONFIGURING {
		warnings = append(warnings, "there is no ENDINIT, so the node will wait for an operator to enter it")
	}
	return warnings, nil
}

// initPlan is the plan of NET+ with a file, entered by the daemon.
func (t *table) initPlan(path string, read func(string) ([]byte, error)) *plan {
	pl := &plan{table: t, caller: caller.System(), classes: config.AllClasses}
	pl.loader.Read = func(name string) ([]byte, error) {
		if oim.IsRemote(name) {
			return nil, errors.New("an init file is read before the node can reach any pack")
		}
		return read(name)
	}
	if oim.IsRemote(path) {
		path = "./" + path
	}
	directory, _ := os.Getwd() // without one, relative paths are refused
	netPlus, _ := pl.table.grammar.Matching("NET+")
	// A file that cannot be read at all is at fault from its first line.
	whole := &oim.Source{Name: path}
	pl.add(&oim.Source{Folder: directory}, &step{
		Action: netPlusFile(path), command: &pl.table.commands[netPlus[0]], at: whole.Start(), text: "NET+ " + path,
	})
	return pl
}
