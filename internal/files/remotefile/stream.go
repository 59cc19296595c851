package remotefile

import (
	"encoding/binary"
	"sync"
	"time"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/openbna/bna/api/hostpb"
	"github.com/openbna/bna/internal/files/fault"
	"github.com/openbna/bna/internal/files/store"
)

// This file cuts a stream of steps into messages, and puts it together again.

const (
	// maxStep has room for the largest pair of signatures.
	maxStep = 5 << 20
	// flushDelay is how long a part of a message waits for the rest.
	flushDelay = 10 * time.Millisecond
)

// End returns the last step of a stream.
func End() *hostpb.Step { return &hostpb.Step{Kind: &hostpb.Step_End{End: true}} }

// StepWriter sends steps. It fills each message, unless the steps end or pause.
// It is safe for concurrent use.
type StepWriter struct {
	send     func([]byte) error
	envelope func(compressed bool) proto.Message

	mu         sync.Mutex
	encoder    Encoder
	room       []byte // within encoder
	used       int
	header     []byte
	compressor compressor
	timer      *time.Timer
	err        error
}

// NewAnswerWriter returns the writer of a dialog's cooperating side.
func NewAnswerWriter(messageSize int, send func([]byte) error) *StepWriter {
	return newStepWriter(messageSize, send, func(compressed bool) proto.Message { return &hostpb.FileResponse{Compressed: compressed} })
}

func newRequestWriter(messageSize int, send func([]byte) error) *StepWriter {
	return newStepWriter(messageSize, send, func(compressed bool) proto.Message {
		return &hostpb.FileRequest{Request: &hostpb.FileRequest_Run_{Run: &hostpb.FileRequest_Run{Compressed: compressed}}}
	})
}

func newStepWriter(messageSize int, send func([]byte) error, envelope func(bool) proto.Message) *StepWriter {
	w := &StepWriter{send: send, envelope: envelope}
	w.room = w.encoder.Room(messageSize, 1)
	return w
}

// Send is a store.Send.
func (w *StepWriter) Send(step *hostpb.Step) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	// The data is left out of the library's encoding, which would copy it once more.
	data := step.GetData()
	step.Data = nil
	header, err := proto.MarshalOptions{}.MarshalAppend(append(w.header[:0], 0, 0, 0, 0), step)
	if step.Data = data; err != nil {
		return err
	}
	if len(data) > 0 {
		header = binary.AppendUvarint(append(header, dataTag), uint64(len(data)))
	}
	binary.BigEndian.PutUint32(header, uint32(len(header)-4+len(data)))
	w.header = header
	w.writeLocked(header)
	w.writeLocked(data)
	if step.GetEnd() || step.GetError() != nil { // an error stops the sending of its file
		w.flushLocked()
	} else if w.used > 0 && w.timer == nil {
		w.timer = time.AfterFunc(flushDelay, w.Flush)
	}
	return w.err
}

func (w *StepWriter) writeLocked(data []byte) {
	for len(data) > 0 && w.err == nil {
		n := copy(w.room[w.used:], data)
		if w.used, data = w.used+n, data[n:]; w.used == len(w.room) {
			w.flushLocked()
		}
	}
}

// Flush sends what is waiting. A failure shows at the next Send.
func (w *StepWriter) Flush() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.flushLocked()
}

func (w *StepWriter) flushLocked() {
	if w.timer != nil {
		w.timer.Stop()
		w.timer = nil
	}
	if w.used == 0 || w.err != nil {
		return
	}
	data, compressed := w.compressor.compress(w.room[:w.used])
	var message []byte
	if message, w.err = w.encoder.Encode(w.envelope(compressed), data); w.err == nil {
		start := time.Now()
		w.err = w.send(message)
		w.compressor.sent(w.used, len(data), time.Since(start))
	}
	w.used = 0
}

// StepReader finds the steps in the messages of a stream. The zero value is ready.
type StepReader struct {
	decompressor decompressor
	begun        []byte // the front of a step that the next message goes on with
	// dataLeft is what is still to come of a step that holds nothing but data.
	dataLeft int
}

var errMalformed = fault.New(fault.Invalid, "a step of a Logical I/O run is malformed")

// Read passes on each step that a message's data completes. A step that holds nothing but data
// is passed on in parts as they come, since on a slow line it takes minutes that a cut would waste.
func (r *StepReader) Read(data []byte, compressed bool, take store.Send) (err error) {
	if compressed {
		if data, err = r.decompressor.decompress(data); err != nil {
			return errMalformed
		}
	}
	for len(data) > 0 {
		var step *hostpb.Step
		if step, data, err = r.next(data); step == nil {
			return err
		} else if err := take(step); err != nil {
			return err
		}
	}
	return nil
}

// onlyData returns the length of a step's data and the start of it, if b begins with a step that
// has nothing else. Otherwise it returns 0 and b.
func onlyData(b []byte) (length int, data []byte) {
	if len(b) > 4 && b[4] == dataTag {
		size, n := protowire.ConsumeVarint(b[5:])
		if n > 0 && size > 0 && size < maxStep && uint64(binary.BigEndian.Uint32(b)) == size+uint64(1+n) && len(b) > 5+n {
			return int(size), b[5+n:]
		}
	}
	return 0, b
}

// next returns the step, or the part of one, that data completes, or nil.
func (r *StepReader) next(data []byte) (_ *hostpb.Step, rest []byte, err error) {
	if len(r.begun) == 0 && r.dataLeft == 0 {
		r.dataLeft, data = onlyData(data)
	}
	if n := min(r.dataLeft, len(data)); n > 0 {
		r.dataLeft -= n
		return &hostpb.Step{Data: data[:n]}, data[n:], nil
	}
	gather := func(want int) bool {
		n := max(min(want-len(r.begun), len(data)), 0)
		r.begun, data = append(r.begun, data[:n]...), data[n:]
		return len(r.begun) >= want
	}
	if !gather(4) {
		return nil, nil, nil
	}
	length := binary.BigEndian.Uint32(r.begun)
	if length > maxStep {
		return nil, nil, errMalformed
	} else if !gather(4 + int(length)) {
		return nil, nil, nil
	}
	step, err := decodeStep(r.begun[4:])
	if r.begun = r.begun[:0]; err != nil {
		return nil, nil, errMalformed
	}
	return step, data, nil
}

// decodeStep leaves the data, which is the last field, where it is. It drops unknown
// fields, which would hold memory that no limit counts.
func decodeStep(b []byte) (*hostpb.Step, error) {
	step, known := new(hostpb.Step), proto.UnmarshalOptions{DiscardUnknown: true}
	for at := 0; at < len(b); {
		_, _, n := protowire.ConsumeField(b[at:])
		if n < 0 {
			break
		} else if b[at] == dataTag && at+n == len(b) {
			err := known.Unmarshal(b[:at], step)
			step.Data, _ = protowire.ConsumeBytes(b[at+1:])
			return step, err
		}
		at += n
	}
	return step, known.Unmarshal(b, step)
}
