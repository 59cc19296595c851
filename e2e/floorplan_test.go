package e2e

import (
	"bytes"
	"errors"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
)

const internal = "github.com/openbna/bna/internal/"

func goList(t *testing.T, args ...string) []string {
	t.Helper()
	output, err := exec.CommandContext(t.Context(), "go", append([]string{"list", "-C", ".."}, args...)...).Output()
	if err != nil {
		t.Fatal(err)
	}
	return strings.Split(strings.TrimSpace(string(output)), "\n")
}

// roomOf returns the folder directly under internal/ that holds a package, or "".
func roomOf(path string) string {
	rest, inside := strings.CutPrefix(path, internal)
	if room, _, _ := strings.Cut(rest, "/"); inside {
		return room
	}
	return ""
}

func TestClientsLinkNothingOfTheNode(t *testing.T) {
	t.Parallel()
	node := []string{"station", "router", "queue", "port", "hostsvc", "nsm", "daemon"}
	for _, path := range goList(t, "-deps", "./cmd/bnactl", "./client") {
		if slices.Contains(node, roomOf(path)) {
			t.Errorf("bnactl or client links %s", path)
		}
	}
}

func TestRoomsFormNoCycle(t *testing.T) {
	t.Parallel()
	imports := map[string][]string{}
	for _, line := range goList(t, "-f", `{{.ImportPath}} {{join .Imports " "}}`, "./internal/...") {
		paths := strings.Fields(line)
		for _, path := range paths[1:] {
			if from, to := roomOf(paths[0]), roomOf(path); to != "" && to != from && !slices.Contains(imports[from], to) {
				imports[from] = append(imports[from], to)
			}
		}
	}
	// Rooms that import no other that is left are taken away, until only cycles remain.
	for before := -1; len(imports) != before; {
		before = len(imports)
		for room, others := range imports {
			if imports[room] = slices.DeleteFunc(others, func(other string) bool { return imports[other] == nil }); len(imports[room]) == 0 {
				delete(imports, room)
			}
		}
	}
	if len(imports) > 0 {
		t.Errorf("these rooms are in a cycle, or import one: %v", imports)
	}
}

func TestTheArchitecturePageNamesEveryRoom(t *testing.T) {
	page, err := os.ReadFile("../docs/architecture.md")
	rooms, listErr := os.ReadDir("../internal")
	if err := errors.Join(err, listErr); err != nil || len(rooms) > 22 {
		t.Fatalf("internal/ has %d entries, and may have 22: %v", len(rooms), err)
	}
	for _, room := range rooms {
		if !bytes.Contains(page, []byte("\n| `"+room.Name()+"` |")) {
			t.Errorf("the table of rooms lacks %s", room.Name())
		}
	}
}
