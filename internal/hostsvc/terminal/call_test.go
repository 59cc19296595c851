package terminal

import (
	"io"
	"net"
	"testing"
	"testing/synctest"
)

// dial returns a call from a terminal that sends pieces of a size, and hangs up.
func dial(t *testing.T, pieces, size int) *call {
	near, far := net.Pipe()
	c := newCall(t.Context(), near)
	go c.listen()
	go func() {
		defer far.Close()
		for range pieces {
			_, _ = far.Write(make([]byte, size))
		}
	}()
	synctest.Wait()
	return c
}

func TestAHangUpIsNoticedAfterManyKeystrokes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		if !dial(t, 1000, 1).gone() {
			t.Error("the caller still holds the terminal")
		}
	})
}

func TestTypingAheadIsBoundedAndLosesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const pieces = 3 * maxTyped / pieceSize
		c := dial(t, pieces, pieceSize)
		if c.typed.Len() != maxTyped {
			t.Errorf("%d bytes are held", c.typed.Len())
		}
		if got, err := io.ReadAll(c); len(got) != pieces*pieceSize || err != nil {
			t.Errorf("read %d bytes, %v", len(got), err)
		}
		dial(t, pieces, pieceSize).Close() // its reader must end, although it has no room
	})
}
