package e2e

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"google.golang.org/protobuf/encoding/protojson"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/testing/testnet"
)

// pipeline is port send joined to port recv.
type pipeline struct {
	sender, receiver *exec.Cmd
	in               io.WriteCloser
	out              io.ReadCloser
	complaints       [2]bytes.Buffer
}

func startPipeline(t *testing.T, from, to *node, host string) *pipeline {
	t.Helper()
	p := &pipeline{sender: from.command("port", "send", "PIPE", "--host", host), receiver: to.command("port", "recv", "PIPE")}
	p.sender.Stderr, p.receiver.Stderr = &p.complaints[0], &p.complaints[1]
	var err error
	p.in, err = p.sender.StdinPipe()
	succeed(t, err)
	p.out, err = p.receiver.StdoutPipe()
	succeed(t, errors.Join(err, p.sender.Start(), p.receiver.Start()))
	return p
}

func (p *pipeline) wantStatuses(t *testing.T, sender, receiver int) {
	t.Helper()
	_, _ = p.sender.Wait(), p.receiver.Wait()
	if s, r := p.sender.ProcessState.ExitCode(), p.receiver.ProcessState.ExitCode(); s != sender || r != receiver {
		t.Errorf("send exited %d (%s) and recv %d (%s), want %d and %d", s, &p.complaints[0], r, &p.complaints[1], sender, receiver)
	}
}

func TestPortSendSurvivesItsRelay(t *testing.T) {
	t.Parallel()
	const size = 100_000_000
	n := startNetwork(t, testnet.Link{"A", "B"}, testnet.Link{"A", "C"}, testnet.Link{"B", "D"}, testnet.Link{"C", "D"})
	var via uint32
	testnet.Await(t, "both routings to D", func() bool {
		var table api.RouteList
		n["A"].query(&table, "ROUTINGS")
		reachable := 0
		for _, route := range table.GetRoutes() {
			for _, routing := range route.GetRoutings() {
				if route.GetHost() == "D" && routing.GetReachable() && routing.GetHops() == 2 {
					via, reachable = route.GetVia(), reachable+1
				}
			}
		}
		return reachable == 2
	})
	file := func() io.Reader { return io.LimitReader(rand.NewChaCha8([32]byte{}), size) }
	p := startPipeline(t, n["A"], n["D"], "D")
	sent, received := sha256.New(), sha256.New()
	fed := make(chan error)
	go func() {
		_, err := io.Copy(p.in, io.TeeReader(file(), sent))
		fed <- errors.Join(err, p.in.Close())
	}()
	_, err := io.CopyN(received, p.out, size/3)
	succeed(t, err)
	n[string(rune('A'+via-1))].kill()
	_, err = io.Copy(received, p.out)
	succeed(t, errors.Join(err, <-fed))
	p.wantStatuses(t, 0, 0)
	if !bytes.Equal(sent.Sum(nil), received.Sum(nil)) {
		t.Error("the file differs")
	}
}

func TestPortTools(t *testing.T) {
	t.Parallel()
	n := startNetwork(t, testnet.Link{"A", "B"}, testnet.Link{"B", "C"})
	a, c := n["A"], n["C"]

	t.Run("ping and bench", func(t *testing.T) {
		var ping api.PingSummary
		if a.query(&ping, "ping", "c", "-c", "3", "-i", "0"); ping.GetReceived() != 3 || ping.GetMinMs() <= 0 {
			t.Errorf("got %v", &ping)
		}
		if _, stderr, status := a.try("ping", "NOWHERE"); status != 1 || !strings.Contains(stderr, "NOWHERE") {
			t.Errorf("exit status %d: %s", status, stderr)
		}
		var bench api.BenchSummary
		if a.query(&bench, "bench", "C", "-t", "20ms"); bench.GetBulkBytesPerSecond() <= 0 || bench.GetSmallMessagesPerSecond() <= 0 {
			t.Errorf("got %v", &bench)
		}
	})

	t.Run("empty input", func(t *testing.T) {
		p := startPipeline(t, a, c, "C")
		succeed(t, p.in.Close())
		p.wantStatuses(t, 0, 0)
	})

	for _, test := range []struct {
		name             string
		end              func(*pipeline) error
		sender, receiver int
	}{
		{"sender interrupted", func(p *pipeline) error { return p.sender.Process.Signal(os.Interrupt) }, 1, 1},
		{"sender killed", func(p *pipeline) error { return p.sender.Process.Kill() }, -1, 1},
		{"receiver interrupted", func(p *pipeline) error { return p.receiver.Process.Signal(os.Interrupt) }, 1, 1},
	} {
		t.Run(test.name, func(t *testing.T) {
			p := startPipeline(t, a, c, "C")
			_, err := io.WriteString(p.in, "x")
			succeed(t, err)
			_, err = p.out.Read(make([]byte, 1))
			succeed(t, errors.Join(err, test.end(p)))
			p.wantStatuses(t, test.sender, test.receiver)
		})
	}

	t.Run("HTTP through forward", func(t *testing.T) {
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			size, _ := io.Copy(io.Discard, r.Body)
			fmt.Fprint(w, r.URL.Path, size)
		}))
		defer server.Close()
		address := startTunnel(t, a, c, "WEB", server.Listener.Addr())
		response, err := server.Client().Post("http://"+address+"/length=", "", bytes.NewReader(make([]byte, 1e6)))
		succeed(t, err)
		defer response.Body.Close()
		if body, err := io.ReadAll(response.Body); err != nil || string(body) != "/length=1000000" {
			t.Errorf("got %q, %v", body, err)
		}
	})

	t.Run("ends of a forwarded connection", func(t *testing.T) { testForwardedEnds(t, a, c) })
}

// startTunnel exposes a service at C, and returns the address that A forwards to it.
func startTunnel(t *testing.T, a, c *node, title string, service net.Addr) string {
	t.Helper()
	var ready api.Forwarding
	for _, tool := range []*exec.Cmd{
		c.command("--json", "expose", title, service.String()),
		a.command("--json", "forward", title, "0", "--host", "C"),
	} {
		out, err := tool.StdoutPipe()
		succeed(t, errors.Join(err, tool.Start()))
		t.Cleanup(func() {
			if err := errors.Join(tool.Process.Signal(syscall.SIGTERM), tool.Wait()); err != nil {
				t.Errorf("%v: %v", tool.Args, err)
			}
		})
		line, err := bufio.NewReader(out).ReadBytes('\n')
		succeed(t, errors.Join(err, protojson.Unmarshal(line, &ready)))
	}
	return ready.GetAddress()
}

func testForwardedEnds(t *testing.T, a, c *node) {
	service, err := net.Listen("tcp", "127.0.0.1:0")
	succeed(t, err)
	defer service.Close()
	address := startTunnel(t, a, c, "RAW", service.Addr())
	for first := range 2 {
		connect := func() (one, other *net.TCPConn) {
			near, err := net.Dial("tcp", address)
			succeed(t, err)
			far, err := service.Accept()
			succeed(t, err)
			t.Cleanup(func() { near.Close(); far.Close() })
			ends := []net.Conn{near, far}
			return ends[first].(*net.TCPConn), ends[1-first].(*net.TCPConn)
		}
		one, other := connect()
		for _, way := range [][2]*net.TCPConn{{one, other}, {other, one}} {
			_, err := io.WriteString(way[0], "text")
			succeed(t, errors.Join(err, way[0].CloseWrite()))
			if text, err := io.ReadAll(way[1]); err != nil || string(text) != "text" {
				t.Errorf("after a half-close: %q, %v", text, err)
			}
		}

		one, other = connect()
		succeed(t, errors.Join(one.SetLinger(0), one.Close()))
		if _, err := io.ReadAll(other); !errors.Is(err, syscall.ECONNRESET) {
			t.Errorf("a reset arrived as %v", err)
		}
	}

	succeed(t, service.Close())
	conn, err := net.Dial("tcp", address)
	if err == nil {
		defer conn.Close()
		_, err = io.ReadAll(conn)
	}
	if !errors.Is(err, syscall.ECONNRESET) {
		t.Errorf("a refused connection arrived as %v", err)
	}
}
