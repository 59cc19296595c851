package disk

import (
	"os"
	"unsafe"
)

const (
	// A disk has a cache of its own. A sync after each syncStride empties it, so that the sync at
	// the end has little to wait for.
	syncStride = 8 * stride
	// directStrides bounds the strides that one file holds in memory.
	directStrides = 3
)

// directWriter writes whole strides round the system's cache, in order. Such a write waits for
// the disk, so a goroutine makes it while more of the file arrives.
type directWriter struct {
	made     int
	todo     chan directStride
	finished chan directStride // closed when the goroutine ends
	// unsynced may be read once finish has returned. It says that the failure was a sync's.
	unsynced bool
}

type directStride struct {
	data     []byte
	position int64
	err      error // of this stride or an earlier one
}

func startDirect(file *os.File) *directWriter {
	d := &directWriter{todo: make(chan directStride, directStrides), finished: make(chan directStride, directStrides)}
	go func() {
		defer close(d.finished)
		var err error
		for s := range d.todo {
			if err == nil {
				err = d.write(file, s)
			}
			d.finished <- directStride{data: s.data[:0], err: err}
		}
	}()
	return d
}

func (d *directWriter) write(file *os.File, s directStride) (err error) {
	if writeDirect(file, s.data, s.position) != nil { // not every file system can; a true failure comes again
		_, err = file.WriteAt(s.data, s.position)
	}
	if err == nil && (s.position+stride)%syncStride == 0 {
		err = Sync(file)
		d.unsynced = err != nil
	}
	return err
}

// room returns memory for a stride, and the failure of any earlier one that is known by now.
func (d *directWriter) room() ([]byte, error) {
	if len(d.finished) > 0 || d.made == directStrides {
		s := <-d.finished
		return s.data, s.err
	}
	d.made++
	// The memory of a direct write must start at a page.
	room := make([]byte, stride+Page)
	skip := int(-uintptr(unsafe.Pointer(&room[0])) % Page)
	return room[skip:skip], nil
}

// finish waits for every stride to be written.
func (d *directWriter) finish() (err error) {
	close(d.todo)
	for s := range d.finished {
		err = s.err
	}
	return err
}
