package transfer

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/openbna/bna/api/hostpb"
	"github.com/openbna/bna/internal/files/fault"
	"github.com/openbna/bna/internal/files/remotefile"
	"github.com/openbna/bna/internal/files/store"
)

// maxListed bounds the bytes of the names in one listing.
const maxListed = 256 << 20

// found is one answer to a list: a name below a place, and its entry or its error.
type found struct {
	below string
	entry *hostpb.Entry
	err   error
}

// list returns what is at each place, the place itself first. The names are safe
// to join to a target's, whatever the other host sent.
func (s *side) list(places []Place, how func(Place) *hostpb.Step_List) ([][]found, error) {
	listings, names, size := make([][]found, len(places)), 0, 0
	err := s.each(places, func(i int) *hostpb.Step {
		return &hostpb.Step{Name: []byte(places[i].tidy().Path), Kind: &hostpb.Step_List_{List: how(places[i])}}
	}, func(i int, step *hostpb.Step) error {
		f := found{string(step.GetName()), step.GetEntry(), fault.Decode(step.GetError())}
		if names, size = names+1, size+len(f.below)+len(f.entry.GetLink())+len(step.GetError().GetText()); names > remotefile.MaxNames || size > maxListed {
			return remotefile.ErrTooManyNames
		}
		if f.entry == nil && f.err == nil || f.entry.GetSize() < 0 || f.entry.GetDigest() != nil || len(listings[i]) == 0 && f.below != "" {
			return errStrayAnswer
		}
		for element := range strings.SplitSeq(f.below, "/") {
			if f.below != "" && !store.IsElement(element) {
				return fault.New(fault.Failed, "its host listed the impossible name %q", f.below)
			}
		}
		listings[i] = append(listings[i], f)
		return nil
	})
	return listings, err
}

func listing(depth uint32, follow bool) func(Place) *hostpb.Step_List {
	return func(Place) *hostpb.Step_List { return &hostpb.Step_List{Depth: depth, Follow: follow} }
}

func isPattern(name string) bool { return strings.ContainsAny(name, "*?[") }

// matches is the shell's rule: a pattern needs a dot to match a name that starts with one.
func matches(pattern, name string) bool {
	ok, _ := path.Match(strings.ReplaceAll(pattern, "[!", "[^"), name) // a faulty pattern is only a name
	return pattern == name || ok && (name[0] != '.' || pattern[0] == '.')
}

// expand replaces each pattern with what it matches, unless that very name exists.
// A pattern that matches nothing stays, to be not found.
func (s *side) expand(places []Place, literal bool) (expanded []Place, err error) {
	for _, p := range places {
		var matched []Place
		if !literal && isPattern(p.Path) {
			itself, err := s.list([]Place{p}, listing(0, false))
			if err == nil && errors.Is(itself[0][0].err, fs.ErrNotExist) {
				matched, err = s.glob(p)
			}
			if err != nil {
				return nil, err
			}
		}
		if len(matched) == 0 {
			matched = []Place{p}
		}
		expanded = append(expanded, matched...)
	}
	return expanded, nil
}

// glob takes one run for each level from the first with a pattern. A pack's name is none.
func (s *side) glob(p Place) ([]Place, error) {
	elements := strings.Split(p.Path, "/")
	first := slices.IndexFunc(elements, isPattern)
	if p.Remote && first == 0 {
		return nil, nil
	} else if p.Path = "."; first > 0 {
		p.Path = strings.Join(elements[:first], "/") + "/"
	}
	folders := []Place{p}
	for i, pattern := range elements[first:] {
		if !store.IsElement(pattern) {
			for j := range folders {
				folders[j].Path += "/" + pattern
			}
			continue
		}
		listings, err := s.list(folders, listing(1, true))
		if err != nil {
			return nil, err
		}
		var matched []Place
		for j, names := range listings {
			for _, f := range names {
				enter := f.entry.GetKind() == hostpb.FileKind_FILE_KIND_FOLDER || f.entry.GetKind() == hostpb.FileKind_FILE_KIND_LINK
				if f.below != "" && f.err == nil && matches(pattern, f.below) && (enter || first+i == len(elements)-1) {
					matched = append(matched, folders[j].join(f.below))
				}
			}
		}
		folders = matched
	}
	slices.SortFunc(folders, func(a, b Place) int { return cmp.Compare(a.Path, b.Path) })
	return folders, nil
}

// Entry describes a file, a folder or a link.
type Entry struct {
	Place Place
	// Name is below the place that was listed, and empty for that itself.
	Name     string
	Mode     fs.FileMode
	Size     int64
	Modified time.Time
	// Link is where a link leads. A host of the first release does not say.
	Link string
}

// ListOptions says how to list.
type ListOptions struct {
	// Recursive enters the folders within a folder, and Literal expands no pattern.
	Recursive, Literal bool
}

// List describes a place, or each that a pattern matches, and after a folder what it
// holds, in the order of their names. It follows a link only as the place itself.
func List(ctx context.Context, dial Dialer, p Place, options ListOptions) ([]Entry, error) {
	s, depth := newSide(ctx, dial), uint32(1)
	defer closeAll(s)
	if options.Recursive {
		depth = store.MaxDepth
	}
	places, err := s.expand([]Place{p}, options.Literal)
	if err != nil {
		return nil, err
	}
	listings, err := s.list(places, listing(depth, true))
	if err != nil {
		return nil, err
	}
	var entries []Entry
	var errs []error
	for i, names := range listings {
		if names[0].err != nil { // a link that cannot be followed is still there to be seen
			if itself, err := s.list(places[i:i+1], listing(0, false)); err == nil && itself[0][0].err == nil {
				names = itself[0]
			}
		}
		slices.SortStableFunc(names, func(a, b found) int { return cmp.Compare(a.below, b.below) })
		for _, f := range names {
			at := places[i].tidy().join(f.below)
			if f.err != nil {
				errs = append(errs, &FileError{From: at, Err: f.err})
			} else {
				entries = append(entries, Entry{at, f.below, remotefile.Mode(f.entry.GetKind(), f.entry.GetPermissions()),
					f.entry.GetSize(), f.entry.GetModified().AsTime().Local(), string(f.entry.GetLink())})
			}
			if f.entry.GetKind() == hostpb.FileKind_FILE_KIND_FOLDER && strings.Count(f.below, "/")+1 >= store.MaxDepth {
				errs = append(errs, &FileError{From: at, Err: fault.New(fault.Limit, "it was not entered, since a list goes at most %d folders deep", store.MaxDepth)})
			}
		}
	}
	return entries, errors.Join(errs...)
}
