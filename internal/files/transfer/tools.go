package transfer

import (
	"context"
	"errors"
	"io/fs"
	"path"
	"slices"
	"strings"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/openbna/bna/api/hostpb"
	"github.com/openbna/bna/internal/files/fault"
	"github.com/openbna/bna/internal/files/store"
)

// This file has the tools that change names: remove, rename, move and make folders.

// change makes one request for each place that the user named, and returns the
// outcome of each. The error is that of a whole run.
func (s *side) change(places []Place, request func(i int) *hostpb.Step) ([]error, error) {
	outcomes, allowed := make([]error, len(places)), make([]Place, len(places))
	for i, p := range places {
		allowed[i], _ = s.allow(p, false)
	}
	return outcomes, s.each(allowed, request, func(i int, step *hostpb.Step) error {
		if err := fault.Decode(step.GetError()); err != nil {
			outcomes[i] = &FileError{From: places[i], Err: err}
		}
		return nil
	})
}

// RemoveOptions says how to remove.
type RemoveOptions struct {
	// Recursive removes folders with all that is in them. Force takes a missing name
	// as removed. Literal expands no pattern.
	Recursive, Force, Literal bool
}

// Remove removes files, links and folders, and what an interrupted copy to such a
// name left behind. It follows no link, and goes on after a failure.
func Remove(ctx context.Context, dial Dialer, places []Place, options RemoveOptions) error {
	s := newSide(ctx, dial)
	defer closeAll(s)
	places, err := s.expand(places, options.Literal)
	if err != nil {
		return err
	}
	outcomes, err := s.change(places, func(int) *hostpb.Step {
		return &hostpb.Step{Kind: &hostpb.Step_Remove_{Remove: &hostpb.Step_Remove{Recursive: options.Recursive}}}
	})
	outcomes = slices.DeleteFunc(outcomes, func(err error) bool { return options.Force && errors.Is(err, fs.ErrNotExist) })
	return errors.Join(append(outcomes, err)...)
}

func (s *side) removeCopied(receipts []Receipt) error {
	var errs []error
	var files, folders []Receipt
	for _, r := range slices.Backward(receipts) {
		switch {
		case r.SameFile:
			errs = append(errs, &FileError{From: r.From, To: r.To, Err: fault.New(fault.Invalid, "it may be the same file as %s, and was not removed", r.To.printable())})
		case r.Folder && !store.IsElement(path.Base(r.From.Path)): // dir/. is only what dir holds
		case r.Folder:
			folders = append(folders, r)
		default:
			files = append(files, r)
		}
	}
	receipts = slices.Concat(files, folders)
	places := make([]Place, len(receipts))
	for i, r := range receipts {
		places[i] = r.From
	}
	outcomes, err := s.change(places, func(i int) *hostpb.Step {
		remove := new(hostpb.Step_Remove)
		if r := receipts[i]; !r.Folder {
			remove.Unchanged = &hostpb.Entry{Size: r.Size, Modified: timestamppb.New(r.Modified)}
		}
		return &hostpb.Step{Kind: &hostpb.Step_Remove_{Remove: remove}}
	})
	// A folder is not empty because of a file that has an error of its own.
	outcomes = slices.DeleteFunc(outcomes, func(err error) bool { return errors.Is(err, fs.ErrExist) })
	return errors.Join(slices.Concat(errs, outcomes, []error{err})...)
}

// Rename gives each source its target's name, within a pack or within a local
// folder, and waits until that is on disk. With add it replaces nothing, and fails
// with fault.Exists. Each failure is a *FileError.
func Rename(ctx context.Context, dial Dialer, pairs []Pair, add bool) error {
	s := newSide(ctx, dial)
	defer closeAll(s)
	return s.rename(pairs, add)
}

func (s *side) rename(pairs []Pair, add bool) error {
	places := make([]Place, len(pairs))
	for i, pair := range pairs {
		if places[i] = pair.From; !pair.From.sameEnd(pair.To) {
			return fault.New(fault.Invalid, "%s cannot be renamed to another host", pair.From.printable())
		}
	}
	outcomes, err := s.change(places, func(i int) *hostpb.Step {
		to, _ := s.allow(pairs[i].To, false)
		return &hostpb.Step{Kind: &hostpb.Step_Rename_{Rename: &hostpb.Step_Rename{NewTitle: []byte(to.Path), Add: add}}}
	})
	for i, outcome := range outcomes {
		if failure, ok := errors.AsType[*FileError](outcome); ok {
			failure.To, failure.AtTarget = pairs[i].To, errors.Is(outcome, fs.ErrExist)
			if err == nil && errors.Is(outcome, fs.ErrNotExist) {
				failure.AtTarget = s.lacksFolder(pairs[i])
			}
		}
	}
	return errors.Join(append(outcomes, err)...)
}

// lacksFolder reports whether what a rename in a pack did not find is its target's
// folder. The system gives one error for that and for a missing source.
func (s *side) lacksFolder(p Pair) bool {
	if !p.To.Remote || p.To.parent() == p.From.tidy().parent() {
		return false
	}
	listings, err := s.list([]Place{p.To.parent()}, listing(0, true))
	return err == nil && errors.Is(listings[0][0].err, fs.ErrNotExist)
}

// Move moves sources to where Copy would put them. Within a pack it renames. Otherwise
// it copies with links and modes, and removes each source that has a receipt. Of the
// options it takes Dial, Literal, Add and Progress.
func Move(ctx context.Context, destination Place, sources []Place, options Options) error {
	var receipts []Receipt
	c := newCopier(ctx, Options{
		Dial: options.Dial, Literal: options.Literal, Add: options.Add, Progress: options.Progress, Links: true, Modes: true, Durable: true,
		Receipt: func(r Receipt) { receipts = append(receipts, r) },
	})
	defer closeAll(c.from, c.to)
	c.lenient = true
	routes, err := c.routes(destination, sources)
	if err != nil {
		return err
	}
	var renames []Pair
	routes = slices.DeleteFunc(routes, func(r route) bool {
		within := r.From.Remote && r.From.sameEnd(r.To) && r.From.pack() == r.To.pack()
		if within && strings.HasPrefix(r.To.Path, r.From.tidy().Path+"/") {
			c.errs = append(c.errs, &FileError{From: r.From, To: r.To, Err: fault.New(fault.Invalid, "it cannot be moved into itself")})
		} else if within {
			renames = append(renames, r.Pair)
			c.leadTo(r.at.parent(), r.top, &item{Pair: r.Pair})
		}
		return within
	})
	if err = c.add(routes); err == nil {
		err = c.findSameFolders()
	}
	planned := err == nil
	_, err = c.run(err)
	if _, lost := errors.AsType[*runError](err); !planned || lost || ctx.Err() != nil {
		return err // the same command goes on, and finds these files equal
	}
	return errors.Join(err, c.from.removeCopied(receipts), c.to.rename(renames, options.Add))
}

// findSameFolders marks the folders that may be their own targets, which a move
// would otherwise remove if they are empty. Files are marked when they are compared.
func (c *copier) findSameFolders() error {
	named := slices.DeleteFunc(slices.Clone(c.items), func(it *item) bool {
		return !it.is(aFolder) || it.source.GetInode() == 0 || it.folder != nil && !it.folder.given
	})
	targets, err := c.to.list(targetsOf(named), listing(0, true))
	if err != nil {
		return err
	}
	for i, it := range named {
		it.sameFile = it.source.GetInode() == targets[i][0].entry.GetInode()
	}
	for _, it := range c.items {
		if it.is(aFolder) && it.folder != nil && it.folder.sameFile {
			it.sameFile = true
		}
	}
	return nil
}

// MakeFolders makes folders. With parents it also makes those above them, and a
// folder that exists is no error.
func MakeFolders(ctx context.Context, dial Dialer, places []Place, parents bool) error {
	c := newCopier(ctx, Options{Dial: dial})
	defer closeAll(c.to)
	if !parents {
		outcomes, err := c.to.change(places, func(int) *hostpb.Step {
			return &hostpb.Step{Kind: &hostpb.Step_MakeFolder{MakeFolder: &hostpb.Step_Put{Source: &hostpb.Entry{Permissions: 0o777}, Add: true}}}
		})
		return errors.Join(append(outcomes, err)...)
	}
	for _, p := range places {
		at, top := c.to.allow(p, true)
		if at == top { // still to be asked, in case there is no such pack
			top = top.parent()
		}
		c.leadTo(at, top, &item{Pair: Pair{To: at}})
	}
	_, err := c.run(nil)
	return err
}
