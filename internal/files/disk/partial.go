package disk

import (
	"errors"
	"io/fs"
	"os"
	"path"
	"sync"
	"syscall"
	"time"

	"github.com/openbna/bna/internal/files/fault"
)

const (
	// MaxCopySize is the largest file that can be copied.
	MaxCopySize = 1 << 60

	// Room is reserved for a file of reserveFrom bytes or more.
	reserveFrom = 1 << 20
)

var (
	errNotPlain = fault.New(fault.Denied, "a copy replaces only a plain file, and this is a folder, a link or a device")
	errEnded    = fault.New(fault.Invalid, "the copy has ended")
	// ErrExists is the cause when a name is taken, and may not be replaced.
	ErrExists = fault.New(fault.Exists, "it exists, and is not to be replaced")
	// ErrMismatch is the cause when a copy's sum is not its source's.
	ErrMismatch = fault.New(fault.Changed, "the copy does not have its source's checksum, and was discarded")
)

// Target says what a copy is to become.
type Target struct {
	// Size is what is expected, or 0 if that is not known.
	Size        int64
	Modified    time.Time
	Permissions fs.FileMode
	// Exact sets the permissions as they are. Without it a new file's pass through
	// the umask, and a replaced file keeps its own.
	Exact bool
	// Sparse makes holes of pages of zeros.
	Sparse bool
	// Add never replaces anything, and OverLink may replace a link.
	Add, OverLink bool
	// Stage, if set, is the name in the same folder that the copy gets instead. All
	// else is as if it were to get its own.
	Stage string
	// Owner gets a new file. If it is set, a replaced file keeps its own.
	Owner *Account
	Quota *Quota
}

// Partial is a copy on its way in. It has a hidden name until Commit, and
// outlives an interruption. The hidden file is the content's front and nothing
// more. Nothing vouches for it: whoever resumes compares it with the source first.
//
// It is safe for concurrent use. Its errors give a cause, and name no file.
type Partial struct {
	target Target
	folder *os.Root
	name   string

	mu       sync.Mutex
	file     *os.File
	err      error // set once the copy cannot go on
	sum      Sum
	earlier  int64 // the length that an earlier copy left
	length   int64 // of the file itself, which a hole at the end does not extend
	writing  bool  // what was not kept of the earlier copy has been cut off
	reserved int64
	out      writer
	touched  time.Time
	named    bool // it has its name, and Commit still needs the folder
}

// BeginCopy starts a copy to name. Keep resumes an earlier one.
func BeginCopy(root *os.Root, name string, target Target) (*Partial, error) {
	if target.Size < 0 || target.Size > MaxCopySize {
		return nil, fault.New(fault.Invalid, "the source has no valid size")
	}
	folder, err := root.OpenRoot(path.Dir(name) + "/.")
	if err != nil {
		return nil, fault.Cause(err)
	}
	p := &Partial{target: target, folder: folder, name: path.Base(name), touched: time.Now()}
	if err := p.open(); err != nil {
		p.Close(err)
		if errors.Is(err, syscall.EWOULDBLOCK) {
			return nil, fault.New(fault.Busy, "another copy to this name is under way")
		}
		return nil, fault.Cause(err)
	}
	return p, nil
}

func (p *Partial) open() error {
	replaced, err := p.replaced()
	if err != nil {
		return err
	}
	perm := p.target.Permissions
	if replaced != nil { // the new content of a private file is private from the start
		perm &= replaced.Mode().Perm()
	}
	if err := p.target.Quota.Take(NameCost); err != nil {
		return err
	}
	if p.file, err = lockPartial(p.folder, PartialName(p.name), perm|0o600); err != nil {
		return err
	}
	info, err := p.file.Stat()
	if err == nil {
		p.length, p.earlier, p.reserved = info.Size(), contentLength(p.file, info.Size()), Occupied(info)
	}
	return err
}

// replaced returns the plain file that has the name now, if there is one.
func (p *Partial) replaced() (fs.FileInfo, error) {
	info, err := p.folder.Lstat(p.name)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, nil
	case err != nil:
		return nil, err
	case p.target.Add:
		return nil, ErrExists
	case p.target.OverLink && info.Mode()&fs.ModeSymlink != 0:
		return nil, nil
	case !info.Mode().IsRegular():
		return nil, errNotPlain
	}
	return info, nil
}

// do takes one step under the lock. After a failure the copy takes no more.
func (p *Partial) do(step func() error) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.err == nil {
		p.touched, p.err = time.Now(), fault.Cause(step())
	}
	return p.err
}

// Earlier returns the length that an earlier copy left.
func (p *Partial) Earlier() int64 { return p.earlier }

// Sum returns the sum of the content so far.
func (p *Partial) Sum() Sum {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.sum
}

// Idle returns how long the copy has had nothing to do.
func (p *Partial) Idle() time.Duration {
	p.mu.Lock()
	defer p.mu.Unlock()
	return time.Since(p.touched)
}

// Keep takes the next n bytes of the earlier copy as content. It cannot follow a
// write. Stopped is as for Sum.AddFrom.
func (p *Partial) Keep(n int64, stopped func() error) error {
	return p.do(func() error {
		if p.writing || n < 0 || n > p.earlier-p.sum.Size {
			return ErrMismatch
		}
		return p.sum.AddFrom(p.file, p.sum.Size+n, stopped)
	})
}

// Restart forgets the content so far.
func (p *Partial) Restart() error {
	return p.do(func() error {
		p.sum, p.writing = Sum{}, false
		return p.out.flush() // or a write that is under way could land in the new content
	})
}

// Prepare cuts off what was not kept, and reserves room for the rest. The first
// write does so too.
func (p *Partial) Prepare() error { return p.do(p.prepareLocked) }

func (p *Partial) prepareLocked() error {
	if p.writing {
		return nil
	}
	// This also frees what the earlier copy reserved.
	if p.length > 0 || p.reserved > 0 {
		if err := p.file.Truncate(p.sum.Size); err != nil {
			return err
		}
		p.target.Quota.Freed()
	}
	p.writing, p.length, p.reserved = true, p.sum.Size, 0
	p.out = writer{file: p.file, end: p.sum.Size}
	if p.target.Sparse || p.target.Size-p.sum.Size < reserveFrom {
		return nil
	}
	if err := p.target.Quota.Take(p.target.Size - p.sum.Size); err != nil {
		return err
	}
	reserved, err := reserve(p.file, p.target.Size)
	if reserved {
		p.reserved, p.out.directBefore = p.target.Size, p.target.Size
	} else {
		_ = p.file.Truncate(p.length) // gives back a part that did fit
		p.target.Quota.Freed()
	}
	return err
}

// Write adds data to the content.
func (p *Partial) Write(data []byte) error {
	return p.do(func() error {
		if err := p.prepareLocked(); err != nil {
			return err
		} else if !p.target.Sparse {
			return p.writeLocked(data)
		}
		for part, hole := range Stretches(p.sum.Size, data) {
			if hole {
				p.sum.Add(part)
			} else if err := p.writeLocked(part); err != nil {
				return err
			}
		}
		return nil
	})
}

func (p *Partial) writeLocked(data []byte) error {
	// A page is the least that data takes. NameCost has paid for the file's first.
	paid := max(p.reserved, Page, (p.length+Page-1)/Page*Page, p.sum.Size/Page*Page)
	if end := (p.sum.Size + int64(len(data)) + Page - 1) / Page * Page; end > paid {
		if err := p.target.Quota.Take(end - paid); err != nil {
			return err
		}
	}
	if err := p.out.writeAt(data, p.sum.Size); err != nil {
		return err
	}
	p.sum.Add(data)
	p.length = p.sum.Size
	return nil
}

// Hole adds n zeros, which take no room.
func (p *Partial) Hole(n int64) error {
	return p.do(func() error {
		if n < 0 || n > MaxCopySize-p.sum.Size {
			return fault.New(fault.Invalid, "a hole's length is out of range")
		}
		err := p.prepareLocked()
		p.sum.AddZeros(n)
		return err
	})
}

// Finish checks the content against its source's sum, and discards a copy that
// differs. Commit comes next.
func (p *Partial) Finish(source Sum) error {
	return p.do(func() error {
		if p.sum != source {
			p.length = 0
			return ErrMismatch
		}
		if err := p.out.flush(); err != nil {
			return err
		}
		if p.length != p.sum.Size || p.reserved > p.sum.Size {
			if err := p.file.Truncate(p.sum.Size); err != nil {
				return err
			}
			p.length = p.sum.Size
		}
		return nil
	})
}

// Discard ends the copy and leaves nothing of it.
func (p *Partial) Discard() {
	p.mu.Lock()
	p.length = 0
	p.mu.Unlock()
	p.Close(errEnded)
}

// Close sets an unfinished copy aside for a later one to resume. Further steps
// fail with cause.
func (p *Partial) Close(cause error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.file != nil {
		_ = p.out.flush() // if it fails, the next copy resumes from less
		if p.length == 0 || p.out.unsynced {
			_ = p.folder.Remove(PartialName(p.name))
			p.target.Quota.Freed()
		}
		unlock(p.file)
		p.file = nil
	}
	if !p.named {
		p.folder.Close()
	}
	if p.err == nil {
		p.err = cause
	}
}
