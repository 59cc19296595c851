package nsm

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/caller"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/oim"
	"github.com/openbna/bna/internal/wire"
)

// draft is the state that a request would leave, while it is being made.
type draft struct {
	config             *config.Node
	phase              api.Phase
	entered, automatic bool

	defaultHostName string
	caller          caller.Identity
	classes         config.Classes
	// inFile says where the current command came from, and message is what it has
	// to tell the operator, if anything.
	inFile  bool
	message string
	// warnings are about the commands, where config.Warnings is about their result.
	warnings []string
}

// address returns a node's address. Only ADD HOST counts: a name that another
// node merely claimed must not earn it a password or a connection.
func (d *draft) address(name oim.NodeName) (wire.NodeAddress, error) {
	if name.Host == "" {
		return name.Address, nil
	}
	if address, ok := d.config.HostAddress(name.Host); ok {
		return address, nil
	}
	return 0, fmt.Errorf("no host is listed as %s; enter ADD HOST first, or give the node's address", name.Host)
}

// otherAddress is address for a command that makes no sense of this node.
func (d *draft) otherAddress(name oim.NodeName) (wire.NodeAddress, error) {
	if wire.FoldName(name.Host) == wire.FoldName(d.config.HostName) || name.Host == "" && name.Address == d.config.Address {
		return 0, fmt.Errorf("%s is this node", name)
	}
	return d.address(name)
}

func (d *draft) take(s *step) error {
	if !s.inquiry && !s.command.phases.has(d.phase) {
		return s.command.refusal(d.phase)
	}
	if s.change == nil {
		return nil
	}
	d.inFile, d.message = s.inFile, ""
	return s.change(d)
}

// try returns the draft that the plan makes of a state, or every reason why it
// cannot. Only the end result has to be valid, so a command may refer to what a
// later one adds.
func (pl *plan) try(ctx context.Context, from *state, defaultHostName string) (*draft, error) {
	start := draft{
		config: from.config, phase: from.phase, entered: from.entered, automatic: from.automatic,
		defaultHostName: defaultHostName, caller: pl.caller, classes: pl.classes,
	}
	if pl.faults > 0 {
		return nil, pl.diagnose(ctx, start)
	}
	d, changes := start, pl.changes()
	if changes {
		d.config = d.config.Clone()
	}
	for _, s := range pl.steps {
		if ctx.Err() != nil || d.take(s) != nil {
			return nil, pl.diagnose(ctx, start)
		}
	}
	if changes && d.config.Validate() != nil {
		return nil, pl.diagnose(ctx, start)
	}
	return &d, nil
}

// diagnose goes through a plan that failed as if each command were typed alone,
// to find all the commands at fault.
func (pl *plan) diagnose(ctx context.Context, d draft) error {
	var faults oim.Errors
	var undefined []string
	code := codes.FailedPrecondition
	for _, s := range pl.steps {
		if err := ctx.Err(); err != nil {
			return err
		}
		if s.fault != nil {
			if code == codes.FailedPrecondition {
				code = s.code
			}
			faults, undefined = append(faults, s.fault), append(undefined, s.defines)
		} else if err := d.takeAlone(s); err != nil {
			if !mentions(err, undefined) {
				faults = append(faults, s.at.Errorf("%w", err))
			}
			if status.Code(err) == codes.PermissionDenied {
				code = codes.PermissionDenied
			}
			undefined = append(undefined, s.defines)
			if s.load != "" {
				break // its file's commands would only repeat the reason
			}
		}
		if len(faults) >= MaxErrors {
			faults = append(faults, s.at.Errorf("too many errors; the rest was not read"))
			break
		}
	}
	if len(faults) == 0 {
		return errors.New("a file that the commands need changed while they were checked; try again")
	}
	return &refusal{code, faults}
}

// takeAlone takes a step only if it leaves the configuration valid.
func (d *draft) takeAlone(s *step) error {
	if s.change == nil {
		return d.take(s)
	}
	next := *d
	next.config = d.config.Clone()
	if err := next.take(s); err != nil {
		return err
	}
	if err := next.config.Validate(); err != nil {
		return err
	}
	*d = next
	return nil
}

func mentions(err error, names []string) bool {
	words := strings.FieldsFunc(err.Error(), func(r rune) bool { return strings.ContainsRune(` ,;:"()=`, r) })
	return slices.ContainsFunc(words, func(word string) bool { return slices.Contains(names, word) })
}
