// Package transfer is the file transfer utility. As in the manual it is no
// protocol of its own, but a user of Logical I/O, and it runs in the user's process.
package transfer

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/openbna/bna/api/hostpb"
	"github.com/openbna/bna/internal/hostsvc/fault"
	"github.com/openbna/bna/internal/hostsvc/remotefile"
)

const (
	// workers copy this many files at once, to overlap their round trips and syncs.
	workers = 4

	// MaxFiles bounds the names in one copy, so that no listing can exhaust memory.
	MaxFiles = 1 << 20
	// maxDepth bounds the nesting of folders.
	maxDepth = 256
)

// Place is a file or folder in a host's pack, or one of the user's own.
type Place struct {
	Remote bool
	// Host is empty for the daemon's own. Path is a title when Remote is set.
	Host, Path string
}

func (p Place) String() string {
	if p.Remote {
		return p.Host + ":" + p.Path
	}
	return p.Path
}

func (p Place) isEmpty() bool { return p.Path == "" }

func (p Place) join(name string) Place {
	p.Path = strings.TrimSuffix(p.Path, "/") + "/" + name
	return p
}

// Progress is how far a copy has come.
type Progress struct {
	// Path is the source that was begun last.
	Path string
	// Files is how many there are, and Copied how many are in place.
	Files, Copied int
	// Total and Done are in bytes. Done includes what was Resumed from an earlier try.
	Total, Done, Resumed int64
}

// Parse reads HOST:PACK/title, or else a path of the user's own. As with scp, a
// colon counts only before the first slash.
func Parse(text string) Place {
	if host, title, ok := strings.Cut(text, ":"); ok && !strings.Contains(host, "/") {
		return Place{Remote: true, Host: strings.ToUpper(host), Path: title}
	}
	return Place{Path: text}
}

// Options says how to copy.
type Options struct {
	// Dial opens a Logical I/O dialog.
	Dial func(ctx context.Context, host string) (*remotefile.Session, error)
	// Progress, if set, is called by one goroutine at a time.
	Progress func(Progress)
}

// file is one file to copy.
type file struct {
	from, to Place
	size     int64
}

type copier struct {
	Options
	top   string // the local folder that the copy writes below
	files []file
	names int

	mu       sync.Mutex
	progress Progress
	errs     []error
}

// Copy copies as cp -r does: into the destination if it is a folder, and otherwise
// one source to that name. What cannot be copied does not stop the rest, unless
// a dialog is lost or the disk is full; the errors are joined.
func Copy(ctx context.Context, destination Place, sources []Place, options Options) (Progress, error) {
	c := &copier{Options: options}
	first := c.newWorker(ctx)
	defer first.close()
	if err := c.plan(first, destination, sources); err != nil {
		return c.progress, errors.Join(append(c.errs, err)...)
	}
	c.update(func(p *Progress) { p.Files = len(c.files) })

	var group sync.WaitGroup
	for range min(workers, len(c.files)) - 1 {
		group.Go(func() {
			w := c.newWorker(ctx)
			defer w.close()
			// A helper that cannot have its dialogs leaves the work to the others.
			if _, _, err := w.ends(sources[0], destination); err == nil {
				c.work(w)
			}
		})
	}
	c.work(first)
	group.Wait()
	if err := ctx.Err(); err != nil && c.progress.Copied < c.progress.Files {
		return c.progress, err
	}
	return c.progress, errors.Join(c.errs...)
}

func (c *copier) update(change func(*Progress)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	change(&c.progress)
	if c.Progress != nil {
		c.Progress(c.progress)
	}
}

func (c *copier) work(w *worker) {
	for {
		c.mu.Lock()
		if len(c.files) == 0 {
			c.mu.Unlock()
			return
		}
		f := c.files[0]
		c.files = c.files[1:]
		c.mu.Unlock()

		from, to, err := w.ends(f.from, f.to)
		fatal := err != nil
		if !fatal {
			err = c.copyFile(from, to, f)
			fatal = fault.Code(err) == fault.Full || fault.Code(err) == fault.Unreachable || w.ctx.Err() != nil
		}
		c.mu.Lock()
		if err != nil && (len(c.errs) == 0 || c.errs[len(c.errs)-1].Error() != err.Error()) {
			c.errs = append(c.errs, err)
		}
		if fatal {
			c.files = nil
		}
		c.mu.Unlock()
	}
}

// plan lists the files to copy and makes the folders for them.
func (c *copier) plan(w *worker, destination Place, sources []Place) error {
	if len(sources) == 0 {
		return fault.New(fault.Invalid, "there is nothing to copy")
	}
	if slices.ContainsFunc(sources, Place.isEmpty) || destination.isEmpty() {
		return fault.New(fault.Invalid, "a copy needs a path or HOST:PACK/title at each end, and one is empty")
	}
	to, err := w.end(destination, true)
	if err != nil {
		return err
	}
	// Whoever may write a pack but not read it cannot look, and says what is meant by a final slash.
	info, err := to.Stat(destination.Path)
	if to.Err() != nil {
		return err
	}
	into := info.GetKind() == hostpb.FileKind_FILE_KIND_FOLDER
	if !into && (len(sources) > 1 || strings.HasSuffix(destination.Path, "/")) {
		if err == nil {
			return fault.New(fault.Invalid, "%s is not a folder", destination)
		} else if !errors.Is(err, fs.ErrPermission) {
			return err
		}
		into = true
	}
	if own, ok := to.(*local); ok {
		// The user's own words may lead through links. Names from a listing may not lead out.
		if resolved, err := filepath.EvalSymlinks(destination.Path); err == nil {
			destination.Path = resolved
		}
		if c.top = destination.Path; !into {
			c.top = filepath.Dir(c.top)
		}
		own.top = c.top
	}

	taken := map[string]Place{}
	for _, source := range sources {
		from, err := w.end(source, false)
		if err != nil {
			return err
		}
		target := destination
		if name := path.Base(source.Path); into && name != "." && name != ".." && name != "/" {
			target = destination.join(name)
			if other, ok := taken[name]; ok {
				return fault.New(fault.Invalid, "%s and %s would both become %s", other, source, target)
			}
			taken[name] = source
		}
		if err := c.add(from, to, source, target); err != nil {
			return err
		}
	}
	return nil
}

// add plans one source. Its folders are made only after it has been listed, so
// a folder that is copied into itself does not grow for ever.
func (c *copier) add(from, to end, source, target Place) error {
	info, err := from.Stat(source.Path)
	var folders []folder
	if err == nil {
		folders, err = c.walk(from, source, target, info, 0)
	}
	if err = c.skip(from, err); err != nil {
		return err
	}
	for _, f := range folders {
		if err := to.MakeFolder(f.path, f.permissions|0o700); err != nil && !errors.Is(err, fs.ErrExist) {
			return err
		}
	}
	return nil
}

// skip notes an error that concerns one name, and returns any other.
func (c *copier) skip(from end, err error) error {
	if err != nil && from.Err() == nil && fault.Code(err) != fault.Limit {
		c.errs = append(c.errs, err)
		return nil
	}
	return err
}

type folder struct {
	path        string
	permissions uint32
}

func (c *copier) walk(from end, source, target Place, info *hostpb.FileInfo, depth int) ([]folder, error) {
	if info.GetKind() == hostpb.FileKind_FILE_KIND_LINK {
		// A link to a file is copied as that file. One to a folder might be a loop.
		followed, err := from.Stat(source.Path)
		if err != nil {
			return nil, err
		} else if followed.GetKind() == hostpb.FileKind_FILE_KIND_FOLDER {
			return nil, fmt.Errorf("%s was left out: it is a link to a folder", source)
		}
		info = followed
	}
	switch kind := info.GetKind(); {
	case kind == hostpb.FileKind_FILE_KIND_FILE:
		c.files = append(c.files, file{source, target, info.GetSize()})
		c.progress.Total += info.GetSize()
		return nil, nil
	case kind != hostpb.FileKind_FILE_KIND_FOLDER:
		return nil, fmt.Errorf("%s was left out: it is not a plain file, or its name is not UTF-8", source)
	case depth == maxDepth:
		return nil, fault.New(fault.Limit, "%s: a copy goes at most %d folders deep", source, maxDepth)
	}
	entries, err := c.list(from, source)
	if err != nil {
		return nil, err
	}
	folders := []folder{{target.Path, info.GetPermissions()}}
	for _, entry := range entries {
		inner, err := c.walk(from, source.join(entry.GetName()), target.join(entry.GetName()), entry, depth+1)
		if err = c.skip(from, err); err != nil {
			return nil, err
		}
		folders = append(folders, inner...)
	}
	return folders, nil
}

func (c *copier) list(from end, source Place) ([]*hostpb.FileInfo, error) {
	if _, err := from.Open(&hostpb.FileRequest_Open{Title: source.Path}); err != nil {
		return nil, err
	}
	var entries []*hostpb.FileInfo
	for {
		page, err := from.List()
		if err != nil || len(page) == 0 {
			return entries, err
		}
		if c.names += len(page); c.names > MaxFiles {
			return nil, fault.New(fault.Limit, "one copy takes at most %d files and folders", MaxFiles)
		}
		entries = append(entries, page...)
	}
}
