package transferqueue

import (
	"cmp"
	"errors"
	"io"
	"io/fs"
	"os"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/files/disk"
	"github.com/openbna/bna/internal/files/fault"
)

// MaxOutput is the most bytes of one job's output.
const MaxOutput = 64 << 20

// Source is an open file of this host.
type Source struct {
	*os.File
	Size     int64
	Modified time.Time
}

// Path returns where a spooled file is. It has the time and permissions of its original.
func (i *Item) Path() (string, error) {
	path := i.turn.queue.store.Path(i.Number, dataSuffix(i.index))
	if info, err := os.Stat(path); err != nil || info.Size() != i.File.GetSize() {
		return "", fault.New(fault.Failed, "%s: its copy in the spool is missing or damaged; queue it again", i.File.GetSource())
	}
	return path, nil
}

// Open opens a source that is at this host: in the spool, or in a pack with the owner's rights.
func (i *Item) Open() (*Source, error) {
	var file *os.File
	var err error
	if i.Order.GetSpooled() {
		var path string
		if path, err = i.Path(); err == nil {
			file, err = os.Open(path)
		}
	} else {
		err = i.packs().With(i.File.GetSource(), config.ReadOnly, func(root *os.Root, name string) (err error) {
			file, _, err = disk.OpenPlain(root, name, os.O_RDONLY, 0)
			return err
		})
	}
	if err != nil {
		return nil, fault.Of(i.File.GetSource(), err)
	}
	info, err := file.Stat()
	if err == nil && !info.Mode().IsRegular() {
		err = errors.New("it is no longer a plain file")
	}
	if err != nil {
		file.Close()
		return nil, fault.Of(i.File.GetSource(), err)
	}
	return &Source{file, info.Size(), info.ModTime()}, nil
}

func (i *Item) packs() Packs { return Packs{i.turn.queue.options.Config(), i.turn.Owner} }

// RemoveSource removes a source from this host's pack, if it still has the size and time of what
// was sent. It returns a remark for Done if the file is kept. The receipt must have been committed.
func (i *Item) RemoveSource(size int64, modified time.Time) (remark string) {
	err := i.packs().With(i.File.GetSource(), config.ReadWrite, func(root *os.Root, name string) error {
		info, err := root.Stat(name)
		if err != nil {
			return err
		} else if info.Size() != size || !info.ModTime().Equal(modified) {
			return ErrSourceChanged
		}
		return root.Remove(name)
	})
	return i.Kept(err)
}

// ErrSourceChanged is why a source that was written after its copy is not removed.
var ErrSourceChanged = errors.New("it has changed since it was copied")

// Kept returns the remark for a source whose removal met err. There is none if it has gone.
func (i *Item) Kept(err error) string {
	if err == nil || errors.Is(err, fs.ErrNotExist) {
		return ""
	}
	return i.File.GetSource() + " was not removed: " + err.Error()
}

// Job returns the item's job, with its records.
func (i *Item) Job() (*api.QueueJob, error) { return i.turn.queue.readJob(i.Number) }

func (q *Queue) readJob(number uint32) (*api.QueueJob, error) {
	job := new(api.QueueJob)
	data, err := os.ReadFile(q.store.Path(number, dataSuffix(0)))
	if cmp.Or(err, proto.Unmarshal(data, job)) != nil || len(job.GetRecords()) == 0 {
		return nil, fault.New(fault.Failed, "the job's copy in the spool is missing or damaged; queue it again")
	}
	return job, nil
}

// OutputKept returns how much of the job's output earlier tries have left.
func (i *Item) OutputKept() int64 {
	q := i.turn.queue
	q.mu.Lock()
	defer q.mu.Unlock()
	return i.request.outputSafe
}

// Output returns a writer of the job's output from an offset on, which is at most OutputKept.
// What was written is on disk when its Close returns.
func (i *Item) Output(offset int64) (io.WriteCloser, error) {
	q := i.turn.queue
	file, err := q.store.Create(i.Number, outputSuffix)
	if err != nil {
		return nil, q.diskFault(err)
	}
	if err := file.Truncate(offset); err != nil {
		file.Close()
		return nil, q.diskFault(err)
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	r := i.request
	q.chargeLocked(r, usage{space: offset - r.outputSize})
	r.outputSize, r.outputSafe = offset, offset
	return &output{q, r, file, offset}, nil
}

type output struct {
	queue   *Queue
	request *request
	file    *os.File
	written int64
}

func (o *output) Write(data []byte) (int, error) {
	if err := o.reserve(int64(len(data))); err != nil {
		return 0, err
	}
	n, err := o.file.WriteAt(data, o.written)
	o.written += int64(n)
	return n, o.queue.diskFault(err)
}

func (o *output) reserve(size int64) error {
	q, r := o.queue, o.request
	q.mu.Lock()
	defer q.mu.Unlock()
	if r.outputSize+size > MaxOutput {
		return fault.New(fault.Failed, "the job's output is over the limit of %d MiB", MaxOutput>>20)
	} else if err := q.makeRoomLocked(r.agent(), usage{space: size}); err != nil {
		return err
	}
	r.outputSize += size
	q.chargeLocked(r, usage{space: size})
	return nil
}

func (o *output) Close() error {
	q := o.queue
	if err := cmp.Or(o.file.Sync(), o.file.Close(), q.store.Sync()); err != nil {
		return q.diskFault(err)
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	o.request.outputSafe = o.written
	return nil
}
