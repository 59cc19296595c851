package sycom_test

import (
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/grpc"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/feature/meter"
	"github.com/openbna/bna/internal/line/memnet"
	"github.com/openbna/bna/internal/nsm"
	"github.com/openbna/bna/internal/testing/keepertest"
)

func TestMain(m *testing.M) { keepertest.Main(m) }

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

var (
	operator = caller.Identity{Usercode: "ANN", Privileged: true}
	ordinary = caller.Identity{Usercode: "BOB"}
)

// host is a node on memnet with a pack DATA. The station of A is RB, and that of B is RA.
type host struct {
	*nsm.Node
	t                      *testing.T
	name, station          string
	init, stateDir, folder string
	lines                  *memnet.Network
	service                api.SycomServer
}

// RegisterService takes the node's SYCOM service.
func (h *host) RegisterService(_ *grpc.ServiceDesc, service any) {
	if s, ok := service.(api.SycomServer); ok {
		h.service = s
	}
}

func (h *host) start() {
	h.t.Helper()
	n, err := nsm.New(nsm.Options{HostName: h.name, Seed: uint64(h.name[0]), Network: h.lines.Host(strings.ToLower(h.name)), StateDir: h.stateDir})
	check(h.t, err)
	h.Node = n
	n.ServeFeatures(h)
	check(h.t, n.InitText(h.t.Context(), h.name+".init", h.init))
}

func (h *host) restart() {
	h.Close()
	h.start()
}

func newHost(t *testing.T, lines *memnet.Network, name, station, attributes, more string) *host {
	t.Helper()
	h := &host{t: t, name: name, station: station, lines: lines, stateDir: t.TempDir(), folder: t.TempDir()}
	h.init = fmt.Sprintf(`LOCALIDENTITY = #1; ADD PACK DATA (PATH=%q, ACCESS=READWRITE); ADD STATION %s TYPE=SYCOM (%s);
		AUTHORIZE BOB +PORTS; ADD USER BOB ALLOW=FILES; %s ENDINIT;`, h.folder, station, attributes, more)
	h.start()
	t.Cleanup(func() { h.Close() })
	return h
}

const (
	slowLine = "SPEED=9600 PACE=TRUE "
	usersOfA = "ADD USER RA/ANN ALLOW=(FILES, TERMINAL);"
	usersOfB = "ADD USER RB/ANN ALLOW=(FILES, TERMINAL);"
)

// withPair runs a test in virtual time, on two hosts that admit each other's ANN.
func withPair(t *testing.T, attributesA, attributesB string, test func(t *testing.T, a, b *host)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		lines := memnet.New(1)
		b := newHost(t, lines, "B", "RA", `LISTEN="tcp://:1" `+attributesB, usersOfA)
		test(t, newHost(t, lines, "A", "RB", `DIAL="tcp://b:1" `+attributesA, usersOfB), b)
	})
}

func (h *host) execute(command string) {
	h.t.Helper()
	_, err := h.Execute(h.t.Context(), operator, &api.ExecuteRequest{Command: command})
	check(h.t, err)
}

func await(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for start := time.Now(); !holds(); time.Sleep(100 * time.Millisecond) {
		if time.Since(start) > time.Hour {
			t.Fatal("an hour passed without " + what)
		}
	}
}

// metric returns the sum of a SYCOM metric's series that have a label's value, or all with none.
func (h *host) metric(name, value string) (sum int) {
	h.CollectFeatures(meter.New(func(s meter.Sample) {
		if s.Name == "bna_sycom_"+name && (value == "" || s.Values[len(s.Values)-1] == value) {
			sum += int(s.Value)
		}
	}))
	return sum
}

func (h *host) awaitOnline(online bool) {
	h.t.Helper()
	await(h.t, fmt.Sprint("online being ", online), func() bool { return (h.metric("online", "") == 1) == online })
}

func (h *host) awaitReceived(characters int) {
	h.t.Helper()
	await(h.t, "traffic", func() bool { return h.metric("characters_total", "received") > characters })
}

func noise(size int, seed byte) string {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data)
	return string(data)
}

func (h *host) write(name, content string) {
	h.t.Helper()
	path := filepath.Join(h.folder, name)
	check(h.t, os.MkdirAll(filepath.Dir(path), 0o755))
	check(h.t, os.WriteFile(path, []byte(content), 0o644))
}

const missing = "(missing)"

func (h *host) wantFile(name, want string) {
	h.t.Helper()
	got, err := os.ReadFile(filepath.Join(h.folder, name))
	if err != nil {
		got = []byte(missing)
	}
	if string(got) != want {
		h.t.Errorf("%s:%s has %d bytes, %.30q; want %d, %.30q", h.name, name, len(got), got, len(want), want)
	}
}

// console is the caller's side of a console, and the stream that the service is given.
type console struct {
	grpc.ServerStream
	t      *testing.T
	ctx    context.Context
	inputs chan *api.SycomInput
	finals chan *api.SycomOutput
	ended  chan error

	greeting string

	mu    sync.Mutex
	shown strings.Builder
}

func (c *console) Context() context.Context { return c.ctx }

func (c *console) Recv() (*api.SycomInput, error) {
	select {
	case input := <-c.inputs:
		return input, nil
	case <-c.ctx.Done():
		return nil, io.EOF
	}
}

func (c *console) Send(output *api.SycomOutput) error {
	if output.GetKind() <= api.SycomOutputKind_SYCOM_OUTPUT_KIND_CARDS {
		select {
		case c.finals <- output:
		case <-c.ctx.Done():
		}
		return nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.shown.WriteString(string(output.GetText()) + "\n")
	return nil
}

func (h *host) console(id caller.Identity) *console {
	h.t.Helper()
	ctx, cancel := context.WithCancel(h.t.Context())
	c := &console{
		t: h.t, ctx: caller.NewContext(ctx, id),
		inputs: make(chan *api.SycomInput, 1), finals: make(chan *api.SycomOutput, 1), ended: make(chan error, 1),
	}
	go func(service api.SycomServer) {
		defer cancel() // as gRPC does
		c.ended <- service.Console(c)
	}(h.service)
	c.greeting = c.input(&api.SycomInput{Kind: &api.SycomInput_SignOn{SignOn: &api.SycomSignOn{Station: h.station, Person: true, Attended: true}}})
	return c
}

// input returns the final output, after the name of its kind.
func (c *console) input(input *api.SycomInput) string {
	c.inputs <- input
	select {
	case output := <-c.finals:
		return strings.TrimPrefix(output.GetKind().String(), "SYCOM_OUTPUT_KIND_") + ": " + string(output.GetText())
	case err := <-c.ended:
		return fmt.Sprint("ENDED: ", err)
	case <-time.After(24 * time.Hour):
		return "NOTHING"
	}
}

func (c *console) want(got, want string) {
	c.t.Helper()
	kind, words, _ := strings.Cut(want, ": ")
	if !strings.HasPrefix(got, kind) || !strings.Contains(got, words) {
		c.t.Fatalf("got %q, want %q. The console has shown:\n%s", got, want, c.text())
	}
}

// enter types a line, and wants an output of a kind with some words, as "ERROR: no such".
func (c *console) enter(line, want string) {
	c.t.Helper()
	c.want(c.input(&api.SycomInput{Kind: &api.SycomInput_Line{Line: line}}), want)
}

func (c *console) do(lines ...string) {
	c.t.Helper()
	for _, line := range lines {
		c.enter(line, "REPLY")
	}
}

func (c *console) wait(want string) {
	c.t.Helper()
	c.want(c.input(&api.SycomInput{Kind: &api.SycomInput_Wait{Wait: true}}), want)
}

func (c *console) confirm(yes bool, want string) {
	c.t.Helper()
	c.want(c.input(&api.SycomInput{Kind: &api.SycomInput_Confirmed{Confirmed: yes}}), want)
}

// fails queues a request that must be held with some words.
func (c *console) fails(line, words string) {
	c.t.Helper()
	c.do(line)
	c.wait("ERROR: did not succeed")
	lines := strings.Split(strings.TrimSpace(c.text()), "\n")
	if last := lines[len(lines)-1]; !strings.Contains(last, "is held") || !strings.Contains(last, words) {
		c.t.Errorf("%s ended with %q, want %q", line, last, words)
	}
}

func (c *console) text() string {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.shown.String()
}

func (c *console) awaitShown(words string) {
	c.t.Helper()
	await(c.t, words, func() bool { return strings.Contains(c.text(), words) })
}
