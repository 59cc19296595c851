package transfer

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"slices"
	"strings"

	"github.com/openbna/bna/api/hostpb"
	"github.com/openbna/bna/internal/files/disk"
	"github.com/openbna/bna/internal/files/fault"
	"github.com/openbna/bna/internal/files/remotefile"
	"github.com/openbna/bna/internal/files/store"
)

var errEmpty = fault.New(fault.Invalid, "a copy needs a path or HOST:PACK/title at each end, and one is empty")

// route is a pair that the user named, as the target's store sees it.
type route struct {
	Pair
	// at is To, and top the nearest folder of it that need not be made.
	at, top Place
	// mark is set when one source goes to a name of its own.
	mark string
}

// markOf names the mark that a copy leaves in a folder that it makes under a new
// name, until it has finished. Without it the same command would find that folder,
// and start again inside it.
func markOf(source Place) string {
	sum := sha256.Sum256([]byte(path.Base(source.Path)))
	return fmt.Sprintf("copy-of-%x", sum[:8])
}

// routes expands the sources, and finds the target of each.
func (c *copier) routes(destination Place, sources []Place) (routes []route, err error) {
	if len(sources) == 0 {
		return nil, fault.New(fault.Invalid, "there is nothing to copy")
	} else if slices.ContainsFunc(sources, Place.isEmpty) || destination.isEmpty() {
		return nil, errEmpty
	} else if sources, err = c.from.expand(sources, c.Literal); err != nil {
		return nil, err
	}
	whole := route{Pair: Pair{To: destination.tidy()}}
	whole.at, whole.top = c.to.allow(destination, true)
	into, exists := false, true
	if !c.to.isStream(destination) {
		if into, exists, err = c.isInto(whole.at, sources, strings.HasSuffix(destination.Path, "/")); err != nil {
			return nil, err
		}
	}
	if exists || !into { // missing folders are made only for a final slash
		whole.top = whole.at
	}
	taken := map[string]Place{}
	for _, source := range sources {
		r, name := whole, path.Base(source.Path)
		switch r.From = source; {
		case !into:
			r.mark = markOf(source)
		case c.from.isStream(source):
			return nil, fault.New(fault.Invalid, "%s is a folder, and standard input has no name to take in it", r.To.printable())
		case store.IsElement(name):
			r.To, r.at = r.To.join(name), r.at.join(name)
			if other, ok := taken[name]; ok {
				return nil, errSharedTarget(other, r.Pair)
			}
			taken[name] = source
		}
		routes = append(routes, r)
	}
	return routes, nil
}

func errSharedTarget(other Place, p Pair) error {
	return fault.New(fault.Invalid, "%s and %s would both become %s", other.printable(), p.From.printable(), p.To.printable())
}

// isInto reports whether sources go into the destination, and whether that exists.
func (c *copier) isInto(destination Place, sources []Place, slash bool) (into, exists bool, err error) {
	var kind hostpb.FileKind
	var missing error
	marked := false
	err = c.to.each([]Place{destination, destination.join(markOf(sources[0]))}, func(i int) *hostpb.Step {
		if i == 0 {
			return &hostpb.Step{Kind: &hostpb.Step_List_{List: &hostpb.Step_List{Follow: true}}}
		} else if slash || len(sources) > 1 {
			return nil
		}
		return &hostpb.Step{Kind: &hostpb.Step_Check_{Check: &hostpb.Step_Check{}}}
	}, func(i int, step *hostpb.Step) error {
		if i == 0 {
			kind, missing = step.GetEntry().GetKind(), fault.Decode(step.GetError())
		} else {
			marked = step.GetEntry().GetUnfinished()
		}
		return nil
	})
	switch {
	case err != nil:
		return false, false, err
	case kind == aFolder:
		return !marked, true, nil
	case !slash && len(sources) == 1:
		return false, missing == nil, nil
	case missing == nil:
		return false, true, fault.New(fault.Invalid, "%s is not a folder", destination.printable())
	// Whoever may write a pack but not read it cannot look.
	case errors.Is(missing, fs.ErrPermission), slash && errors.Is(missing, fs.ErrNotExist):
		return true, false, nil
	}
	return false, false, &FileError{To: destination, AtTarget: true, Err: missing}
}

func (c *copier) plan(destination Place, sources []Place) error {
	routes, err := c.routes(destination, sources)
	if err != nil {
		return err
	}
	return c.add(routes)
}

func (c *copier) planEach(pairs []Pair) error {
	routes := make([]route, len(pairs))
	for i, pair := range pairs {
		if pair.From.isEmpty() || pair.To.isEmpty() {
			return errEmpty
		} else if !c.to.sameStore(pair.To, pairs[0].To) {
			return fault.New(fault.Invalid, "the targets of one copy are at one host")
		}
		routes[i].Pair = pair
		routes[i].at, routes[i].top = c.to.allow(pair.To, false)
	}
	return c.add(routes)
}

// add lists the sources. No folder is made before all are listed, so a folder that
// is copied into itself does not grow for ever.
func (c *copier) add(routes []route) error {
	sources := make([]Place, len(routes))
	for i, r := range routes {
		sources[i] = r.From
	}
	listings, err := c.from.list(sources, func(source Place) *hostpb.Step_List {
		how := &hostpb.Step_List{Depth: store.MaxDepth, Follow: !c.Links || strings.HasSuffix(source.Path, "/"), FollowFiles: !c.Links}
		if c.to.isStream(routes[0].To) {
			how.Depth = 0
		}
		return how
	})
	for i := 0; i < len(routes) && err == nil; i++ {
		err = c.addListing(routes[i], listings[i])
	}
	merges := func(r route) bool { return !store.IsElement(path.Base(r.From.Path)) }
	if err == nil && len(routes) > 1 && !c.Exact && slices.ContainsFunc(routes, merges) {
		return c.checkMerge()
	}
	return err
}

// checkMerge refuses two sources with one target, unless both are folders. A source
// such as dir/. can meet another at any depth, and a move would then lose one of them.
func (c *copier) checkMerge() error {
	taken := make(map[Place]*item, len(c.items))
	for _, it := range c.items {
		if other := taken[it.at]; other != nil && !c.to.isStream(it.To) && (!it.is(aFolder) || !other.is(aFolder)) {
			return errSharedTarget(other.From, it.Pair)
		}
		taken[it.at] = it
	}
	return nil
}

func (c *copier) addListing(r route, names []found) error {
	folders := map[string]*item{}
	for _, f := range names {
		it := &item{Pair: r.Pair, at: r.at, source: f.entry, size: f.entry.GetSize()}
		if f.below != "" {
			it.Pair, it.at = Pair{From: r.From.join(f.below), To: r.To.join(f.below)}, r.at.join(f.below)
			if it.folder = folders[path.Dir(f.below)]; it.folder == nil {
				return &runError{r.From, errStrayAnswer}
			}
		}
		if err := c.leftOut(it, f.err); err != nil {
			c.errs = append(c.errs, err)
			continue
		}
		if f.below == "" {
			if it.folder = c.leadTo(r.at.parent(), r.top, it); it.is(aFolder) {
				it.mark = r.mark
			}
		}
		if !it.is(aFolder) {
			c.progress.Files, c.progress.Total = c.progress.Files+1, c.progress.Total+it.size
		} else if folders[path.Clean(f.below)] = it; strings.Count(f.below, "/")+1 >= store.MaxDepth {
			return &runError{it.From, fault.New(fault.Limit, "a copy goes at most %d folders deep", store.MaxDepth)}
		}
		c.items = append(c.items, it)
	}
	return nil
}

// leftOut returns why a name cannot be copied, or nil.
func (c *copier) leftOut(it *item, failure error) error {
	var why string
	switch {
	case failure != nil:
		return &FileError{From: it.From, To: it.To, Err: failure}
	case disk.IsPartial(path.Base(it.From.Path)):
		why = "names like this are kept for unfinished copies"
	case c.to.isStream(it.To) && !it.is(aFile):
		why = "only a plain file can go to standard output"
	case it.is(aLink) && !c.Links:
		why = "it is a link to a folder, which -a copies as a link"
	case it.is(aLink) && len(it.source.GetLink()) == 0:
		why = remotefile.TooOld("tell where a link leads").Error()
	case it.is(aFile), it.is(aFolder), it.is(aLink):
		return nil
	case c.from.isReleased(it.From):
		why = "it is not a plain file, or its name is not UTF-8"
	default:
		why = "it is not a plain file"
	}
	return &FileError{From: it.From, To: it.To, Err: leftOutError(why)}
}

// leftOutError is why a name is not copied at all.
type leftOutError string

func (e leftOutError) Error() string { return string(e) }

// leadTo plans a folder above an item, and those above that as far as top.
func (c *copier) leadTo(folder, top Place, first *item) *item {
	if c.to.isStream(first.To) || len(folder.Path) <= len(top.Path) && top.Path != "." || folder == folder.parent() {
		return nil
	}
	if c.above[folder] == nil {
		it := &item{Pair: Pair{From: first.From, To: folder}, at: folder, source: &hostpb.Entry{Kind: aFolder, Permissions: 0o777}, given: true}
		it.folder = c.leadTo(folder.parent(), top, first)
		c.above[folder], c.items = it, append(c.items, it)
	}
	return c.above[folder]
}
