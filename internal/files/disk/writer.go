package disk

import (
	"os"
	"time"
)

const (
	// A writer judges its pace after each stride of bytes. Slower than fastStride, a
	// stride goes through the cache, and starts on its way to the disk at once so that
	// the sync at the end has little to wait for.
	stride     = 2 << 20
	fastStride = 100 * time.Millisecond
)

// writer writes a file in order. A large file that arrives fast goes round the
// system's cache: it has to reach the disk anyway, and filling the cache costs more
// than all the rest of receiving it. What arrives slowly is never held back, so a
// process that is killed loses nothing that was dear to send.
type writer struct {
	file *os.File
	// end is where the file's data ends, once direct has finished. Held follows it, and is
	// less than a stride.
	end    int64
	held   []byte
	direct *directWriter // nil while data goes through the cache
	// directBefore is how far the file has room reserved. A direct write past that would be slow.
	directBefore int64
	strideBegan  time.Time
	// unsynced is set by a failed sync, after which what is read back may not be what the disk has.
	unsynced bool
}

// writeAt writes data at or after the end of what was written. After an error only flush may follow.
func (w *writer) writeAt(data []byte, position int64) (err error) {
	if position != w.end+int64(len(w.held)) {
		err = w.flush()
		w.end = position
	}
	for len(data) > 0 && err == nil {
		n := min(len(data), stride-len(w.held)-int(w.end%stride))
		if w.direct == nil {
			err = w.write(data[:n])
		} else if w.held = append(w.held, data[:n]...); len(w.held) == stride {
			w.direct.todo <- directStride{data: w.held, position: w.end}
			w.end, w.held = w.end+stride, nil
		}
		if data = data[n:]; err == nil && len(w.held) == 0 && w.end%stride == 0 {
			err = w.nextStride()
		}
	}
	return err
}

func (w *writer) write(data []byte) error {
	n, err := w.file.WriteAt(data, w.end)
	w.end += int64(n)
	return err
}

func (w *writer) nextStride() (err error) {
	if w.direct == nil {
		startWriting(w.file, w.end-stride, stride)
	}
	if w.end+stride > w.directBefore || time.Since(w.strideBegan) >= fastStride {
		err = w.flush()
	} else {
		if w.direct == nil {
			w.direct = startDirect(w.file)
		}
		w.held, err = w.direct.room()
	}
	w.strideBegan = time.Now()
	return err
}

// flush writes what is held, and returns when nothing goes on in the background.
func (w *writer) flush() error {
	direct, held := w.direct, w.held
	if w.direct, w.held = nil, nil; direct == nil {
		return nil
	}
	err := direct.finish()
	if w.unsynced = w.unsynced || direct.unsynced; err != nil || len(held) == 0 {
		return err
	}
	return w.write(held)
}
