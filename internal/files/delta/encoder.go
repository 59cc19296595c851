package delta

import (
	"bytes"
	"io"
	"slices"

	"github.com/openbna/bna/api/hostpb"
	"github.com/openbna/bna/internal/files/disk"
)

const (
	// MaxData is the most data in one step.
	MaxData = 256 << 10
	// maxReuse bounds one step of reuse, so that the target works while the source reads.
	maxReuse = 8 << 20

	// After maxMisses blocks of new data, only every stride'th is searched. That
	// still finds any long stretch of old data, and a file that is all new goes fast.
	maxMisses, stride = 64, 16
)

// HoleSkipper is a source that knows where its holes are.
type HoleSkipper interface {
	// SkipHole passes over the hole that would be read next, and returns its length.
	SkipHole() int64
}

// Content is a file to encode.
type Content struct {
	Reader io.Reader
	// Kept is the sum of what lies before the reader, and is at the target already.
	Kept disk.Sum
	// Sparse turns pages of zeros into holes.
	Sparse bool
	Bases  *hostpb.Bases
}

// Encoder turns files into steps, one after another. The zero value is ready.
type Encoder struct {
	buffer []byte

	Content
	send    func(*hostpb.Step) error
	window  []byte // read, and not yet encoded
	ended   bool
	sum     disk.Sum
	pending *hostpb.Step // a hole or a reuse that the next may extend
}

// Encode sends a file's content, short of its finish, and returns its sum. A step's
// data is valid during the call to send.
func (e *Encoder) Encode(content Content, send func(*hostpb.Step) error) (disk.Sum, error) {
	*e = Encoder{buffer: e.buffer, Content: content, send: send, sum: content.Kept}
	err := e.keep(content.Bases.GetUnfinished())
	if x := newIndex(content.Bases.GetOld()); err == nil && x != nil {
		err = e.match(x)
	}
	if err == nil {
		err = e.rest()
	}
	return e.sum, err
}

// fill reads until the window has n bytes, or the source ends.
func (e *Encoder) fill(n int) error {
	if len(e.window) >= n || e.ended {
		return nil
	}
	if size := max(2*n, MaxData); len(e.buffer) < size {
		e.buffer = make([]byte, size)
	}
	have := copy(e.buffer, e.window)
	// Not io.ReadAtLeast, which hides a source's own io.ErrUnexpectedEOF, or its error after data.
	for have < n && !e.ended {
		count, err := e.Reader.Read(e.buffer[have:])
		if have, e.ended = have+count, err == io.EOF; err != nil && !e.ended {
			return err
		}
	}
	e.window = e.buffer[:have]
	return nil
}

// take moves n bytes from the window into the sum.
func (e *Encoder) take(n int) []byte {
	data := e.window[:n]
	e.window = e.window[n:]
	e.sum.Add(data)
	return data
}

func (e *Encoder) keep(unfinished *hostpb.Signature) error {
	for block := range blocks(unfinished) {
		n := int(min(int64(unfinished.GetBlockSize()), unfinished.GetLength()-e.sum.Size))
		if err := e.fill(n); err != nil || len(e.window) < n || strong(e.window[:n]) != strongOf(unfinished, block) {
			return err
		}
		e.take(n)
		if err := e.send(&hostpb.Step{Kind: &hostpb.Step_Keep{Keep: int64(n)}}); err != nil {
			return err
		}
	}
	return nil
}

// match encodes the source until less than a block is left.
func (e *Encoder) match(x *index) error {
	for next, misses := -1, 0; ; {
		if err := e.fill(2 * x.size); err != nil || len(e.window) < x.size {
			return err
		}
		at, block := 0, -1
		switch {
		case e.Sparse && isHole(e.window[:x.size]):
			misses = -1
		case x.is(next, e.window):
			block = next
		case misses < maxMisses || misses%stride == 0:
			at, block = x.find(e.window)
		}
		var err error
		if block < 0 {
			next, misses, err = -1, misses+1, e.literal(x.size)
		} else if next, misses, err = block+1, 0, e.literal(at); err == nil {
			err = e.reuse(int64(block)*int64(x.size), x.size)
		}
		if err != nil {
			return err
		}
	}
}

func isHole(data []byte) bool { return data[0] == 0 && bytes.Equal(data[1:], data[:len(data)-1]) }

func (e *Encoder) rest() error {
	skipper, _ := e.Reader.(HoleSkipper)
	for {
		err := e.literal(len(e.window))
		if e.ended && err == nil {
			return e.flush()
		}
		if e.Sparse && skipper != nil && err == nil {
			if n := skipper.SkipHole(); n > 0 {
				e.sum.AddZeros(n)
				err = e.hole(n)
			}
		}
		if err != nil {
			return err
		}
		if err := e.fill(1); err != nil {
			return err
		}
	}
}

// literal sends the next n bytes as they are.
func (e *Encoder) literal(n int) error {
	position := e.sum.Size
	if !e.Sparse {
		return e.data(e.take(n))
	}
	for part, hole := range disk.Stretches(position, e.take(n)) {
		var err error
		if hole {
			err = e.hole(int64(len(part)))
		} else {
			err = e.data(part)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (e *Encoder) data(data []byte) error {
	for part := range slices.Chunk(data, MaxData) {
		if err := e.flush(); err != nil {
			return err
		}
		if err := e.send(&hostpb.Step{Data: part}); err != nil {
			return err
		}
	}
	return nil
}

func (e *Encoder) hole(n int64) error {
	if last, ok := e.pending.GetKind().(*hostpb.Step_Hole); ok {
		last.Hole += n
		return nil
	}
	err := e.flush()
	e.pending = &hostpb.Step{Kind: &hostpb.Step_Hole{Hole: n}}
	return err
}

func (e *Encoder) reuse(position int64, n int) error {
	e.take(n)
	if last := e.pending.GetReuse(); last != nil && last.GetPosition()+last.GetLength() == position && last.GetLength() < maxReuse {
		last.Length += int64(n)
		return nil
	}
	err := e.flush()
	e.pending = &hostpb.Step{Kind: &hostpb.Step_Reuse_{Reuse: &hostpb.Step_Reuse{Position: position, Length: int64(n)}}}
	return err
}

func (e *Encoder) flush() error {
	step := e.pending
	if e.pending = nil; step == nil {
		return nil
	}
	return e.send(step)
}
