package portstream

import (
	"bytes"
	"errors"
	"io"
	"testing"
	"testing/iotest"
)

// reencode reads a stream to its end, and writes its frames out again.
func reencode(source io.Reader) ([]byte, error) {
	var out []byte
	for frames := NewReader(source); ; {
		if err := frames.Fill(); err != nil {
			return out, err
		}
		for frame, ok := frames.Next(); ok; frame, ok = frames.Next() {
			out = Append(out, frame.Kind, frame.Number, frame.Body)
		}
	}
}

func TestFramesSurviveAnyCutting(t *testing.T) {
	stream := AppendWords(nil, Attach, 7, 1, 2)
	if want := []byte{4, 0, 0, 8, 0, 0, 0, 7, 0, 0, 0, 1, 0, 0, 0, 2}; !bytes.Equal(stream, want) {
		t.Errorf("got % X", stream)
	}
	for i, size := range []int{0, MaxBody, 1, MaxBody, MaxBody, 5000, MaxBody, MaxBody} {
		stream = Append(stream, Data, uint32(i), bytes.Repeat([]byte{byte(i)}, size))
	}
	for _, cut := range []func(io.Reader) io.Reader{iotest.HalfReader, iotest.DataErrReader} {
		if again, err := reencode(cut(bytes.NewReader(stream))); !errors.Is(err, io.EOF) || !bytes.Equal(again, stream) {
			t.Errorf("got %d of %d bytes, and %v", len(again), len(stream), err)
		}
	}
}

func TestLongFrameIsRefused(t *testing.T) {
	if _, err := reencode(bytes.NewReader(Append(nil, Data, 1, make([]byte, MaxBody+1)))); errors.Is(err, io.EOF) {
		t.Error("it was read")
	}
}

func FuzzReader(f *testing.F) {
	f.Add(Append(AppendWords(nil, Settle, 1, 2, 3), Data, 1, []byte("text")))
	f.Add([]byte{1, 0xFF, 0xFF, 0xFF, 0, 0, 0, 0})
	f.Fuzz(func(t *testing.T, stream []byte) {
		whole, _ := reencode(bytes.NewReader(stream))
		bytewise, _ := reencode(iotest.OneByteReader(bytes.NewReader(stream)))
		if !bytes.HasPrefix(stream, whole) || !bytes.Equal(whole, bytewise) {
			t.Errorf("% X was read as % X and as % X", stream, whole, bytewise)
		}
	})
}
