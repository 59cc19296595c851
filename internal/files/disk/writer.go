package disk

import (
	"cmp"
	"os"
	"time"
	"unsafe"
)

const (
	// A writer judges its pace after each stride of bytes. Slower than fastStride, a
	// stride goes through the cache, and starts on its way to the disk at once so that
	// the sync at the end has little to wait for.
	stride     = 2 << 20
	fastStride = 100 * time.Millisecond
	// A disk has a cache of its own, which a sync in the background empties after each
	// syncStride, for the same reason.
	syncStride = 16 * stride
)

// writer writes a file in order. A large file that arrives fast goes round the
// system's cache: it has to reach the disk anyway, and filling the cache costs more
// than all the rest of receiving it. What arrives slowly is never held back, so a
// process that is killed loses nothing that was dear to send.
type writer struct {
	file *os.File
	// end is where the file's data ends, once leaving is written. Held follows it, and is
	// less than a stride.
	end    int64
	held   []byte
	direct bool
	// leaving is the stride before held. A direct write waits for the disk, so another
	// goroutine makes it while the next stride arrives, and reports to landed.
	leaving []byte
	landed  chan error
	// directBefore is how far the file has room reserved. A direct write past that would be slow.
	directBefore int64
	strideBegan  time.Time
	// synced has the result of a sync in the background, unless that has been taken. The
	// system reports a failure only once, so syncFailure keeps it.
	synced      chan error
	syncFailure error
}

// writeAt writes data at or after the end of what was written.
func (w *writer) writeAt(data []byte, position int64) error {
	if position != w.end+int64(len(w.held)) {
		if err := w.flush(); err != nil {
			return err
		}
		w.end = position
	}
	for len(data) > 0 {
		n := min(len(data), stride-len(w.held)-int(w.end%stride))
		var err error
		if !w.direct {
			err = w.write(data[:n])
		} else if w.held = append(w.held, data[:n]...); len(w.held) < stride {
			return nil
		} else {
			err = w.writeDirect()
		}
		if data = data[n:]; err != nil {
			return err
		} else if w.end%stride == 0 {
			w.nextStride()
		}
	}
	return w.syncFailure
}

func (w *writer) write(data []byte) error {
	if err := w.land(); err != nil {
		return err
	}
	n, err := w.file.WriteAt(data, w.end)
	w.end += int64(n)
	return err
}

// writeDirect starts the held stride on its way, once the one before it has been written.
func (w *writer) writeDirect() error {
	if err := w.land(); err != nil {
		return err
	}
	file, data, position, landed := w.file, w.held, w.end, make(chan error, 1)
	go func() { landed <- writeDirect(file, data, position) }()
	w.end, w.held, w.leaving, w.landed = w.end+stride, w.leaving[:0], data, landed
	return nil
}

// land waits for the stride that is leaving. No other write may begin until then.
func (w *writer) land() (err error) {
	if w.landed != nil && <-w.landed != nil { // not every file system can; a true failure comes again
		w.directBefore = 0
		_, err = w.file.WriteAt(w.leaving, w.end-stride)
	}
	w.landed = nil
	return err
}

func (w *writer) nextStride() {
	if !w.direct {
		startWriting(w.file, w.end-stride, stride)
	}
	if w.end%syncStride == 0 && (w.synced == nil || len(w.synced) > 0) && w.awaitSync() == nil {
		file, synced := w.file, make(chan error, 1)
		go func() { synced <- Sync(file) }()
		w.synced = synced
	}
	w.direct = w.end+stride <= w.directBefore && time.Since(w.strideBegan) < fastStride
	if w.strideBegan = time.Now(); w.direct && w.held == nil {
		// The memory of a direct write must start at a page.
		room := make([]byte, stride+Page)
		skip := int(-uintptr(unsafe.Pointer(&room[0])) % Page)
		w.held = room[skip:skip]
	}
}

func (w *writer) awaitSync() error {
	if w.synced != nil {
		w.syncFailure, w.synced = <-w.synced, nil
	}
	return w.syncFailure
}

// flush writes what is held, and returns when nothing goes on in the background.
func (w *writer) flush() error {
	held, err := w.held, w.land()
	if w.held, w.leaving, w.direct = nil, nil, false; err == nil && len(held) > 0 {
		err = w.write(held)
	}
	return cmp.Or(w.awaitSync(), err)
}
