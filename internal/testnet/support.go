package testnet

import (
	"fmt"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/openbna/bna/internal/freeport"
	"github.com/openbna/bna/internal/testtool"
)

// Link joins two hosts by TCP. The first dials. Link{"A", "B"} makes the station
// ATOB at A and BTOA at B.
type Link [2]string

// InitFiles returns an init file for each host that the links name. The hosts are
// numbered from 1 in alphabetical order.
func InitFiles(t testing.TB, links ...Link) map[string]string {
	t.Helper()
	files := map[string]string{}
	for _, link := range links {
		address := FreeAddress(t)
		for end, keyword := range []string{"DIAL", "LISTEN"} {
			files[link[end]] += fmt.Sprintf("ADD STATION %sTO%s TYPE=BDLCDEDICATED (%s=\"tcp://%s\");\n",
				link[end], link[1-end], keyword, address)
		}
	}
	for i, name := range slices.Sorted(maps.Keys(files)) {
		files[name] = fmt.Sprintf("HOSTNAME = %s;\nLOCALIDENTITY = #%d;\nNODEUPTIMEOUT = 10ms;\n%sENDINIT;\n", name, i+1, files[name])
	}
	return files
}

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
// only to end a test that has failed.
func Await(t testing.TB, what string, condition func() bool) {
	t.Helper()
	for deadline := time.Now().Add(40 * time.Second); !condition(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}
