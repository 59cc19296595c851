package line_test

import (
	"bytes"
	"flag"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/line"
	"github.com/openbna/bna/internal/line/memnet"
	"github.com/openbna/bna/internal/testing/testtool"
	"github.com/openbna/bna/internal/wire/buffer"
)

func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "1"); err != nil { // the command line may choose another
		panic(err)
	}
	testtool.Overlap()
	goleak.VerifyTestMain(m)
}

var sabm = []line.Frame{{Header: []byte{1, 0x3F}}}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t testing.TB, err error, words string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), words) {
		t.Errorf("got error %v, want one with %q", err, words)
	}
}

// socketPath is short enough for any system, which t.TempDir is not.
func socketPath(t testing.TB) string {
	dir, err := os.MkdirTemp("", "line")
	check(t, err)
	t.Cleanup(func() { os.RemoveAll(dir) })
	return filepath.Join(dir, "s")
}

func listen(t testing.TB, o line.Options, address string) *line.Listener {
	t.Helper()
	o.Config.Listen = address
	listener, err := line.Listen(o)
	check(t, err)
	t.Cleanup(func() { listener.Close() })
	return listener
}

// kept takes the result of a dial or an accept, and closes it when the test ends.
func kept(l *line.Line, err error) func(testing.TB) *line.Line {
	return func(t testing.TB) *line.Line {
		t.Helper()
		check(t, err)
		t.Cleanup(func() { l.Close() })
		return l
	}
}

// call connects to a listener, and passes the first frame, which UDP needs.
func call(t testing.TB, o line.Options, listener *line.Listener) (caller, called *line.Line) {
	t.Helper()
	o.Config.Dial = listener.Addr()
	caller = kept(line.Dial(t.Context(), o))(t)
	check(t, caller.Write(sabm))
	called = kept(listener.Accept(t.Context()))(t)
	expect(t, called, sabm)
	return caller, called
}

// inMemory returns a line from host a, with the impairments of c, to host b.
func inMemory(t testing.TB, scheme string, c config.Line) (caller, called *line.Line) {
	n := memnet.New(1)
	listener := listen(t, line.Options{Network: n.Host("b"), Config: config.Line{Framing: c.Framing}}, scheme+"://:1")
	caller, called = call(t, line.Options{Network: n.Host("a"), Config: config.Line{Framing: c.Framing}, Seed: 7}, listener)
	caller.Adjust(c)
	return caller, called
}

func randomFrames(sizes ...int) (frames []line.Frame) {
	random := rand.NewChaCha8([32]byte{})
	for i, size := range sizes {
		body := make([]byte, size)
		_, _ = random.Read(body)
		frames = append(frames, line.Frame{Header: []byte{byte(i >> 8), byte(i)}, Body: body})
	}
	return frames
}

// expect reads exactly these frames.
func expect(t testing.TB, l *line.Line, frames []line.Frame) {
	t.Helper()
	for batch := make([]*buffer.Buffer, 16); len(frames) > 0; {
		n, err := l.Read(batch[:min(len(batch), len(frames))])
		check(t, err)
		for i, got := range batch[:n] {
			if body, ok := bytes.CutPrefix(got.Bytes(), frames[i].Header); !ok || !bytes.Equal(body, frames[i].Body) {
				t.Fatalf("got %d bytes that start % X, want the frame % X", got.Len(), got.Bytes()[:2], frames[i].Header)
			}
			got.Release()
		}
		frames = frames[n:]
	}
}

// carry writes frames at one end while it reads them at the other.
func carry(t testing.TB, from, to *line.Line, frames []line.Frame) {
	t.Helper()
	written := make(chan error, 1)
	go func() { written <- from.Write(frames) }()
	expect(t, to, frames)
	check(t, <-written)
}

// readAll returns the numbers that randomFrames gave to the frames that arrive
// before the line ends, and why it did.
func readAll(l *line.Line) (numbers []int, _ error) {
	for batch := make([]*buffer.Buffer, 16); ; {
		n, err := l.Read(batch)
		if err != nil {
			return numbers, err
		}
		for _, frame := range batch[:n] {
			numbers = append(numbers, int(frame.Bytes()[0])<<8|int(frame.Bytes()[1]))
			frame.Release()
		}
	}
}

func readError(l *line.Line) error {
	_, err := readAll(l)
	return err
}
