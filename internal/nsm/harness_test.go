package nsm

import (
	"fmt"
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/language/render"
	"github.com/openbna/bna/internal/line/memnet"
)

// world is real nodes on a network in memory, in virtual time.
type world struct {
	t     *testing.T
	lines *memnet.Network
	nodes uint64
}

func inWorld(t *testing.T, test func(*world)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		w := &world{t: t, lines: memnet.New(1)}
		t.Cleanup(func() {
			if synctest.Wait(); w.lines.Open() != 0 {
				t.Errorf("%d connections or listeners were left open", w.lines.Open())
			}
		})
		test(w)
	})
}

// host is a node under test.
type host struct {
	*Node
	t *testing.T
}

// start returns a node that has read an init file, or is ISOLATED if that is empty.
func (w *world) start(name, init string) host {
	w.t.Helper()
	w.nodes++
	n, err := New(Options{HostName: name, Seed: w.nodes, Network: w.lines.Host(strings.ToLower(name)), StateDir: w.t.TempDir()})
	if err != nil {
		w.t.Fatal(err)
	}
	w.t.Cleanup(n.Close)
	if init != "" {
		if err := n.InitText(w.t.Context(), name+".init", init); err != nil {
			w.t.Fatal(err)
		}
	}
	return host{n, w.t}
}

// lineOf returns the line attribute of the station at one host that leads to
// another. The earlier letter dials.
func lineOf(from, to rune) string {
	if from < to {
		return fmt.Sprintf(`DIAL="tcp://%c:%d"`, to-'A'+'a', 4900+from-'A')
	}
	return fmt.Sprintf(`LISTEN="tcp://:%d"`, 4900+to-'A')
}

// lettered starts the host of a letter, with A as node 1 and a station to each neighbor.
func (w *world) lettered(letter rune, neighbors, more string) host {
	w.t.Helper()
	init := fmt.Sprintf("LOCALIDENTITY = #%d;\n", letter-'A'+1)
	for _, to := range neighbors {
		init += fmt.Sprintf("ADD STATION %cTO%c TYPE=BDLCDEDICATED (%s);\n", letter, to, lineOf(letter, to))
	}
	return w.start(string(letter), init+more+";ENDINIT")
}

func (w *world) pair() (a, b host) {
	b, a = w.lettered('B', "A", ""), w.lettered('A', "B", "")
	settle()
	return a, b
}

func settle() {
	time.Sleep(10 * time.Second)
	synctest.Wait()
}

func (h host) as(id caller.Identity, command string) (*api.ExecuteResponse, error) {
	return h.Execute(h.t.Context(), id, &api.ExecuteRequest{Command: command})
}

func (h host) must(command string) *api.ExecuteResponse {
	h.t.Helper()
	response, err := h.Do(h.t.Context(), command)
	if err != nil {
		h.t.Fatalf("%s: %v", command, err)
	}
	return response
}

func (h host) shows(command string, wanted ...string) {
	h.t.Helper()
	text := render.Text(h.must(command))
	for _, want := range wanted {
		if !strings.Contains(text, want) {
			h.t.Errorf("%s does not show %q:\n%s", command, want, text)
		}
	}
}

// refuses checks a refusal's code and words, and that it changed nothing.
func (h host) refuses(id caller.Identity, command string, code codes.Code, words string) {
	h.t.Helper()
	before, text := h.state.Load(), h.must("CONFIG").GetConfig().GetText()
	_, err := h.as(id, command)
	if status.Code(err) != code || err != nil && !strings.Contains(status.Convert(err).Message(), words) {
		h.t.Errorf("%s: got %v: %v\nwant %v: %s", command, status.Code(err), err, code, words)
	}
	if h.state.Load() != before || h.must("CONFIG").GetConfig().GetText() != text {
		h.t.Errorf("%s was refused, and changed the node", command)
	}
}

func (h host) isIn(phase api.Phase) {
	h.t.Helper()
	if got := h.must("NET").GetNet().GetPhase(); got != phase {
		h.t.Fatalf("the phase is %v, want %v", got, phase)
	}
}

var (
	system = caller.System()
	ann    = caller.Identity{Usercode: "ANN"}
)

// writer returns a function that replaces what a file holds.
func (w *world) writer(path string) func(text string) {
	return func(text string) {
		w.t.Helper()
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			w.t.Fatal(err)
		}
	}
}
