package service_test

import (
	"context"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/api/hostpb"
	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/hostsvc/transferqueue"
	"github.com/openbna/bna/internal/language/render"
	"github.com/openbna/bna/internal/line/memnet"
	"github.com/openbna/bna/internal/nsm"
	"github.com/openbna/bna/internal/testing/testtool"
)

const (
	waiting = api.QueueState_QUEUE_STATE_WAITING
	held    = api.QueueState_QUEUE_STATE_HELD
	done    = api.QueueState_QUEUE_STATE_DONE
	failed  = api.QueueState_QUEUE_STATE_FAILED
)

var ann, bob = caller.Identity{Usercode: "ANN"}, caller.Identity{Usercode: "BOB"}

// world is whole nodes on a network in memory, in virtual time. A dials B, and B dials C.
type world struct {
	*testing.T
	lines *memnet.Network
	seed  uint64
}

func inWorld(t *testing.T, test func(*world)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) { test(&world{T: t, lines: memnet.New(1)}) })
}

func (w *world) must(err error) {
	w.Helper()
	if err != nil {
		w.Fatal(err)
	}
}

// host has the pack P, and admits ANN and BOB of A to its files, jobs and commands.
type host struct {
	*world
	node              *nsm.Node
	queue             *transferqueue.Queue
	name, init        string
	stateDir, packDir string
}

func dedicated(name, attributes string) string {
	return fmt.Sprintf(map[string]string{
		"A": `ADD STATION ATOB TYPE=BDLCDEDICATED (DIAL="tcp://b:1" %[1]s);`,
		"B": `ADD STATION BTOA TYPE=BDLCDEDICATED (LISTEN="tcp://:1" %[1]s); ADD STATION BTOC TYPE=BDLCDEDICATED (DIAL="tcp://c:1");`,
		"C": `ADD STATION CTOB TYPE=BDLCDEDICATED (LISTEN="tcp://:1" %[1]s);`,
	}[name], attributes)
}

// host returns a host that is down.
func (w *world) host(name, stations string) *host {
	h := &host{world: w, name: name, stateDir: w.TempDir(), packDir: w.TempDir()}
	h.init = fmt.Sprintf("LOCALIDENTITY = #%d; NODEUPTIMEOUT = 10ms; ADD PACK P (PATH=%q, ACCESS=READWRITE);\n%s\n", name[0]-'A'+1, h.packDir, stations)
	for _, user := range []string{"ANN", "BOB"} {
		if name != "A" {
			user = "A/" + user
		}
		h.init += fmt.Sprintf("ADD USER %s (ALLOW=(FILES, JOBS, ODT), ACCOUNT=%q);\n", user, testtool.Account())
	}
	w.Cleanup(h.stop)
	return h
}

func (w *world) linked(name, attributes string) *host {
	return w.host(name, dedicated(name, attributes))
}

// pair returns A, which is up, and B, which is not.
func (w *world) pair(attributes string) (a, b *host) {
	return w.linked("A", attributes).start(), w.linked("B", attributes)
}

func (h *host) start() *host {
	h.Helper()
	h.seed++
	var err error
	h.node, err = nsm.New(nsm.Options{HostName: h.name, Seed: h.seed, Network: h.lines.Host(strings.ToLower(h.name)), StateDir: h.stateDir})
	h.must(err)
	h.must(h.node.InitText(h.Context(), "node.init", h.init+"ENDINIT;"))
	h.queue = nsm.Part[*transferqueue.Queue](h.node)
	return h
}

func (h *host) stop() {
	if h.node != nil {
		h.node.Close()
	}
}

func (h *host) restart() {
	h.stop()
	h.start()
}

func (h *host) as(id caller.Identity, command string) (string, error) {
	response, err := h.node.Execute(h.Context(), id, &api.ExecuteRequest{Command: command})
	return render.Text(response), err
}

func (h *host) do(command string) string {
	h.Helper()
	text, err := h.as(caller.System(), command)
	h.must(err)
	return text
}

func (h *host) write(name, content string) {
	h.Helper()
	h.must(os.MkdirAll(filepath.Dir(filepath.Join(h.packDir, name)), 0o755))
	h.must(os.WriteFile(filepath.Join(h.packDir, name), []byte(content), 0o644))
}

// files returns all that the pack holds, hidden files too.
func (h *host) files() map[string]string {
	files := map[string]string{}
	h.must(fs.WalkDir(os.DirFS(h.packDir), ".", func(name string, d fs.DirEntry, err error) error {
		if err == nil && !d.IsDir() {
			content, _ := os.ReadFile(filepath.Join(h.packDir, name))
			files[name] = string(content)
		}
		return err
	}))
	return files
}

// holds checks that the pack has exactly some names and contents.
func (h *host) holds(namesAndContents ...string) {
	h.Helper()
	files := h.files()
	for i := 0; i < len(namesAndContents); i += 2 {
		name, want := namesAndContents[i], namesAndContents[i+1]
		if got, there := files[name]; !there || got != want {
			h.Errorf("%s:P/%s has %.20q (there: %v), want %.20q", h.name, name, got, there, want)
		}
		delete(files, name)
	}
	for name := range files {
		h.Errorf("%s:P/%s should not be there", h.name, name)
	}
}

// copying returns an order from HOST:title to HOST:title.
func copying(source, target string) *api.QueueOrder {
	from, source, _ := strings.Cut(source, ":")
	to, target, _ := strings.Cut(target, ":")
	return &api.QueueOrder{FromHost: from, ToHost: to, Files: []*api.QueueFile{{Source: source, Target: target}}}
}

func spooling(target, content string) *api.QueueOrder {
	order := copying(":local/"+filepath.Base(target), target)
	order.Spooled, order.Files[0].Size = true, int64(len(content))
	return order
}

func job(script string) *api.QueueOrder {
	return &api.QueueOrder{ToHost: "B", Job: &api.QueueJob{Name: "J", Records: []*hostpb.JobRecord{{Text: []byte(script + "\n")}}}}
}

func (h *host) submit(id caller.Identity, order *api.QueueOrder, content string) uint32 {
	h.Helper()
	r, err := h.queue.Submit(h.Context(), id, order, strings.NewReader(content))
	h.must(err)
	return r.GetNumber()
}

func (h *host) put(target, content string) uint32 {
	h.Helper()
	return h.submit(ann, spooling(target, content), content)
}

func (h *host) request(number uint32) *api.QueueRequest {
	h.Helper()
	list, err := h.queue.List(caller.System(), &api.QueueFilter{Numbers: []uint32{number}})
	h.must(err)
	return list[0]
}

// is checks a request's state, and some words of its cause.
func (h *host) is(number uint32, state api.QueueState, words string) {
	h.Helper()
	if r := h.request(number); r.GetState() != state || !strings.Contains(r.GetReason(), words) || words == "" && state == done && r.GetReason() != "" {
		h.Fatalf("request %d %s; want %v and %q", number, render.RequestOutcome(r), state, words)
	}
}

// ends waits for a request to finish or be held, and checks how.
func (h *host) ends(number uint32, state api.QueueState, words string) {
	h.Helper()
	ctx, cancel := context.WithTimeout(h.Context(), 10*time.Minute)
	defer cancel()
	_ = h.queue.Wait(ctx, caller.System(), &api.QueueFilter{Numbers: []uint32{number}}, func(*api.QueueRequest) error { return nil }) // is tells more
	h.is(number, state, words)
}

func (h *host) retry(number uint32) {
	h.Helper()
	_, err := h.queue.Retry(ann, number, nil)
	h.must(err)
}

func (w *world) refused(err error, words string) {
	w.Helper()
	if err == nil || !strings.Contains(err.Error(), words) {
		w.Errorf("got %v, want an error with %q", err, words)
	}
}

func (w *world) until(what string, condition func() bool) {
	w.Helper()
	for begun := time.Now(); !condition(); time.Sleep(50 * time.Millisecond) {
		if time.Since(begun) > 10*time.Minute {
			w.Fatalf("gave up waiting until %s", what)
		}
	}
}

// noise returns bytes that no compression shortens.
func noise(size int, seed byte) string {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data)
	return string(data)
}
