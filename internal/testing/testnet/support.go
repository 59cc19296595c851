package testnet

import (
	"testing"
	"time"

	"github.com/openbna/bna/internal/line/freeport"
	"github.com/openbna/bna/internal/testing/testtool"
)

// FreeAddress returns a loopback host:port that nothing else is using.
func FreeAddress(t testing.TB) string {
	t.Helper()
	reservation, err := freeport.Reserve()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(reservation.Release)
	return reservation.Address()
}

// ShortDir returns a temporary folder for a node's files and socket.
func ShortDir(t testing.TB) string { return testtool.Folder(t, 0o755) }

// Await polls until a condition holds. Its limit is generous, since it is there
// only to end a test that has failed. The pauses grow, since a poll may start a program.
func Await(t testing.TB, what string, condition func() bool) {
	t.Helper()
	for began := time.Now(); !condition(); time.Sleep(min(10*time.Millisecond+time.Since(began)/4, time.Second/4)) {
		if time.Since(began) > 40*time.Second {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}
