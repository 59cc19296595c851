package tunnel_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/language/render"
	"github.com/openbna/bna/internal/line/memnet"
	"github.com/openbna/bna/internal/nsm"
	"github.com/openbna/bna/internal/port"
	"github.com/openbna/bna/internal/testing/testnet"
)

type duplex interface {
	net.Conn
	CloseWrite() error
}

func succeed(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func pair(t *testing.T) (a, b *testnet.Host) {
	n := testnet.Line(t, 2)
	return n.Host("A"), n.Host("B")
}

// echo serves a socket that returns what it is sent, and returns its address.
func echo(t *testing.T, network, address string) string {
	listener, err := net.Listen(network, address)
	succeed(t, err)
	t.Cleanup(func() { listener.Close() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go func() { defer conn.Close(); _, _ = io.Copy(conn, struct{ io.Reader }{conn}) }()
		}
	}()
	return network + "://" + listener.Addr().String()
}

// cell returns a cell of a tunnel's row.
func cell(h *testnet.Host, inquiry, name string, column int) string {
	for _, row := range h.Execute(inquiry).GetTable().GetRows() {
		if row.GetCells()[0] == name {
			return row.GetCells()[column]
		}
	}
	return ""
}

const state, from, open, trouble = 1, 2, 4, 7

func dial(t *testing.T, h *testnet.Host, forward string) (duplex, error) {
	network, address, _ := strings.Cut(cell(h, "FORWARDS", forward, from), "://")
	conn, err := net.Dial(network, address)
	if err != nil {
		return nil, err
	}
	t.Cleanup(func() { conn.Close() })
	return conn.(duplex), conn.SetDeadline(time.Now().Add(time.Minute))
}

// exchange sends text through a forward, and returns all that comes back.
func exchange(t *testing.T, h *testnet.Host, forward string, text []byte) ([]byte, error) {
	conn, err := dial(t, h, forward)
	if err != nil {
		return nil, err
	}
	sent := make(chan error, 1)
	go func() { _, err := conn.Write(text); sent <- errors.Join(err, conn.CloseWrite()) }()
	answer, err := io.ReadAll(conn)
	return answer, errors.Join(err, <-sent)
}

func fails(t *testing.T, h *testnet.Host, forward, words string) {
	t.Helper()
	if answer, err := exchange(t, h, forward, nil); !errors.Is(err, syscall.ECONNRESET) {
		t.Errorf("%s gave %q and %v, want a reset", forward, answer, err)
	}
	testnet.Await(t, "the trouble "+words, func() bool { return strings.Contains(cell(h, "FORWARDS", forward, trouble), words) })
}

func stillEchoes(conn duplex) error {
	_, err := conn.Write([]byte{1})
	if err == nil {
		_, err = conn.Read(make([]byte, 1))
	}
	return err
}

func TestBytesCrossBetweenTCPAndUnixSockets(t *testing.T) {
	a, b := pair(t)
	dir := testnet.ShortDir(t)
	b.Execute(fmt.Sprintf(`ADD SERVICE T (CONNECT=%q, SECURITYTYPE=PUBLIC); ADD SERVICE U (CONNECT=%q, USERCODE=ANN, COMPRESSION)`,
		echo(t, "tcp", "127.0.0.1:0"), echo(t, "unix", dir+"/echo")))
	a.Execute(fmt.Sprintf(`ADD FORWARD T (LISTEN="unix://%s/in", HOST=B, YOURUSERCODE=SYSTEM); ADD FORWARD V (LISTEN="tcp://127.0.0.1:0", HOST=B, TITLE=U, USERCODE=ANN)`, dir))
	text := make([]byte, 1<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(text)
	for _, forward := range []string{"T", "V"} {
		if answer, err := exchange(t, a, forward, text); err != nil || !bytes.Equal(answer, text) {
			t.Errorf("%s returned %d bytes: %v", forward, len(answer), err)
		}
	}
	testnet.Await(t, "the subports to close", func() bool {
		return len(a.Node.Ports().Subports().GetSubports())+len(b.Node.Ports().Subports().GetSubports()) == 0
	})
	if got := cell(a, "FORWARDS", "T", trouble) + cell(a, "FORWARDS", "V", trouble) + cell(b, "SERVICES", "T", trouble); got != "" {
		t.Errorf("clean connections left the trouble %q", got)
	}

	// A program that knows nothing of records gets plain bytes.
	conn, err := a.Client.Dial(t.Context(), "B", "T")
	succeed(t, err)
	defer conn.Close()
	_, err = io.WriteString(conn, "plain")
	succeed(t, errors.Join(err, conn.(duplex).CloseWrite()))
	if answer, err := io.ReadAll(conn); err != nil || string(answer) != "plain" {
		t.Errorf("a plain caller got %q, %v", answer, err)
	}
}

func TestAForwardSaysWhatTheFarEndSaw(t *testing.T) {
	a, b := pair(t)
	b.Execute(fmt.Sprintf(`ADD SERVICE WEB (CONNECT="tcp://%s", SECURITYTYPE=PUBLIC)`, testnet.FreeAddress(t)))
	a.Execute(`ADD FORWARD WEB (LISTEN="tcp://127.0.0.1:0", HOST=B)`)
	fails(t, a, "WEB", "connection refused")
	if log := render.Text(a.Execute("LOG SERVICE")); !strings.Contains(log, "FORWARD WEB: the far end says: dial tcp") {
		t.Errorf("the log is %s", log)
	}

	b.Execute(fmt.Sprintf(`MODIFY SERVICE WEB (CONNECT=%q, MAXCONNECTIONS=1)`, echo(t, "tcp", "127.0.0.1:0")))
	testnet.Await(t, "the failed connection to end", func() bool { return cell(b, "SERVICES", "WEB", open) == "0" })
	first, err := dial(t, a, "WEB")
	succeed(t, err)
	succeed(t, stillEchoes(first))
	fails(t, a, "WEB", "the far end says: SERVICE WEB has its MAXCONNECTIONS, 1")
	a.Execute("MODIFY FORWARD WEB (HOST=NOWHERE)")
	fails(t, a, "WEB", "unreachable: NOWHERE")
	succeed(t, stillEchoes(first))
}

func TestAServiceAdmitsOnlyWhomItsSecurityNames(t *testing.T) {
	a, b := pair(t)
	const denied = "host B offers no WEB, or none that admits the usercode ANN"
	added := b.Execute(fmt.Sprintf(`ADD SERVICE WEB (CONNECT=%q)`, echo(t, "tcp", "127.0.0.1:0")))
	if !strings.Contains(render.Text(added), "admits nobody") {
		t.Errorf("no warning in %v", added)
	}
	guard := filepath.Join(t.TempDir(), "guard")
	succeed(t, os.WriteFile(guard, []byte("ALLOW A/ANN"), 0o600))
	var conn duplex
	for _, c := range []struct {
		attributes string
		admitted   bool
	}{
		{"MAXCONNECTIONS=9", false}, {"USERCODE=BOB", false}, {"USERCODE=ANN", true}, {"HOST=A", true}, {"HOST=C", false},
		{fmt.Sprintf(`HOST="", USERCODE="", GUARD=%q`, guard), true}, {`GUARD="/absent"`, false},
	} {
		a.Execute(`ADD FORWARD TRY (LISTEN="tcp://127.0.0.1:0", HOST=B, TITLE=WEB, USERCODE=ANN)`)
		b.Execute("MODIFY SERVICE WEB " + c.attributes)
		if conn != nil && c.admitted {
			succeed(t, stillEchoes(conn))
		} else if conn != nil { // the command does not wait for the connection to end
			testnet.Await(t, "the earlier caller's connection to end after "+c.attributes, func() bool { return stillEchoes(conn) != nil })
		}
		if conn = nil; c.admitted {
			a.Execute(fmt.Sprintf(`ADD FORWARD K%d (LISTEN="tcp://127.0.0.1:0", HOST=B, TITLE=WEB, USERCODE=ANN)`, len(c.attributes)))
			var err error
			conn, err = dial(t, a, fmt.Sprint("K", len(c.attributes)))
			succeed(t, err)
			succeed(t, stillEchoes(conn))
		} else {
			fails(t, a, "TRY", denied)
		}
		a.Execute("DELETE FORWARD TRY")
	}
}

func TestReloadReadsTheGuardFileAgain(t *testing.T) {
	guard := filepath.Join(t.TempDir(), "guard")
	succeed(t, os.WriteFile(guard, []byte("ALLOW ANN"), 0o600))
	h := testnet.Start(t, fmt.Sprintf(`HOSTNAME=A; ADD SERVICE WEB (CONNECT=%q, GUARD=%q);
		ADD FORWARD WEB (LISTEN="tcp://127.0.0.1:0", HOST=A, USERCODE=ANN)`, echo(t, "tcp", "127.0.0.1:0"), guard))
	conn, err := dial(t, h, "WEB")
	succeed(t, err)
	succeed(t, stillEchoes(conn))
	h.Execute("RELOAD")
	succeed(t, stillEchoes(conn))
	succeed(t, os.WriteFile(guard, []byte("ALLOW BOB"), 0o600))
	h.Execute("RELOAD")
	testnet.Await(t, "the end of a caller that the guard file no longer allows", func() bool { return stillEchoes(conn) != nil })
	fails(t, h, "WEB", "none that admits")
}

// calling starts host A in virtual time with a socket at tcp://127.0.0.1:80 that never answers.
// It gives the test a way to enter commands, and one to open the service WEB as a local user.
func calling(test func(t *testing.T, do func(string), call func(usercode string) (*port.Subport, error))) func(*testing.T) {
	run := func(t *testing.T) {
		network := memnet.New(1).Host("a")
		listener, err := network.Listen("tcp", "127.0.0.1:80")
		succeed(t, err)
		defer listener.Close()
		n, err := nsm.New(nsm.Options{HostName: "A", Network: network})
		succeed(t, err)
		defer n.Close()
		test(t, func(command string) {
			_, err := n.Do(t.Context(), command)
			succeed(t, err)
			synctest.Wait()
		}, func(usercode string) (*port.Subport, error) {
			defer synctest.Wait()
			return n.Ports().Dial(t.Context(), port.User(caller.Identity{Usercode: usercode}),
				port.Attributes{Title: "WEB", Security: port.Public}, port.SubfileAttributes{Host: "A"}, port.Available)
		})
	}
	return func(t *testing.T) { synctest.Test(t, run) }
}

func TestNamingAGuardFileAgainReadsItAgain(t *testing.T) {
	const add = `ADD SERVICE WEB (CONNECT="tcp://127.0.0.1:80", GUARD=%q)`
	for name, again := range map[string]string{
		"modified":        "MODIFY SERVICE WEB (SECURITYGUARD=%q)",
		"added again":     "DELETE SERVICE WEB; " + add,
		"another service": `ADD SERVICE OTHER (CONNECT="tcp://127.0.0.1:80", GUARD=%q)`,
		"program agents":  "PROGRAMAGENTSECURITY = GUARDED %q",
	} {
		t.Run(name, calling(func(t *testing.T, do func(string), call func(string) (*port.Subport, error)) {
			guard := filepath.Join(t.TempDir(), "guard")
			succeed(t, os.WriteFile(guard, []byte("ALLOW BOB"), 0o600))
			do(fmt.Sprintf(add, guard))
			bob, err := call("BOB")
			succeed(t, err)
			succeed(t, os.WriteFile(guard, []byte("ALLOW ANN"), 0o600))
			do("MAXPROGRAMAGENTS = 5") // a command that does not name the file leaves it unread
			succeed(t, bob.Status().End)

			do(fmt.Sprintf(again, guard))
			if _, err := call("BOB"); err == nil || bob.Status().End == nil {
				t.Error("the old rules admit BOB")
			}
			if _, err := call("ANN"); err != nil {
				t.Errorf("ANN gets %v", err)
			}
		}))
	}
}

func TestACallerThatAnyHostAdmitsOutlastsAChange(t *testing.T) {
	for _, anyHost := range []string{`"."`, "*"} {
		t.Run(anyHost, calling(func(t *testing.T, do func(string), call func(string) (*port.Subport, error)) {
			do(`ADD SERVICE WEB (CONNECT="tcp://127.0.0.1:80", SECURITYTYPE=PUBLIC, HOST=` + anyHost + ")")
			bob, err := call("BOB")
			succeed(t, err)
			do("MODIFY SERVICE WEB (MAXCONNECTIONS=9)")
			succeed(t, bob.Status().End)
		}))
	}
}

func TestAProgramIsStartedForEachCaller(t *testing.T) {
	a, b := pair(t)
	bin := testnet.ShortDir(t)
	succeed(t, os.Chmod(bin, 0o755))
	script := "#!/bin/sh\nread word\n[ \"$word\" != die ] || kill -9 $$\necho \"$1 $word from $BNA_ORIGIN/$BNA_USERCODE\"\necho grumble >&2\nexit 3\n"
	succeed(t, os.WriteFile(filepath.Join(bin, "greet"), []byte(script), 0o755))
	b.Execute(fmt.Sprintf(`ADD PACK BIN (PATH=%q, ACCESS=EXECUTE);
		ADD SERVICE HI (PROGRAM="BIN/greet", ARGUMENTS=("Hello;"), ACCOUNT="%d", SECURITYTYPE=PUBLIC)`, bin, os.Geteuid()))
	a.Execute(`ADD FORWARD HI (LISTEN="tcp://127.0.0.1:0", HOST=B)`)
	for _, word := range []string{"one", "two"} {
		if answer, err := exchange(t, a, "HI", []byte(word+"\n")); err != nil || string(answer) != "Hello; "+word+" from A/ANONYMOUS\n" {
			t.Errorf("got %q, %v", answer, err)
		}
	}
	testnet.Await(t, "the program's complaint", func() bool {
		return strings.Contains(render.Text(b.Execute("LOG SERVICE")), "BIN/greet exited with status 3: grumble")
	})
	if _, err := exchange(t, a, "HI", []byte("die\n")); !errors.Is(err, syscall.ECONNRESET) {
		t.Errorf("a killed program ended its connection with %v", err)
	}
	b.Execute(`MODIFY SERVICE HI (PROGRAM="BIN/absent")`)
	fails(t, a, "HI", "BIN/absent")
}

func TestAForwardWaitsForItsAddress(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		network := memnet.New(1).Host("a")
		squatter, err := network.Listen("tcp", "127.0.0.1:8080")
		succeed(t, err)
		n, err := nsm.New(nsm.Options{HostName: "A", Network: network})
		succeed(t, err)
		defer n.Close()
		show := func(command string) string {
			response, err := n.Do(t.Context(), command)
			succeed(t, err)
			return render.Text(response)
		}
		show(`ADD FORWARD WEB (LISTEN="tcp://127.0.0.1:8080", HOST=B)`)
		time.Sleep(time.Hour)
		if table, log := show("FORWARDS"), show("LOG WARNING"); !strings.Contains(table, "UNAVAILABLE") || strings.Count(log, "will keep trying") != 1 {
			t.Errorf("while the address is taken:\n%s%s", table, log)
		}
		squatter.Close()
		time.Sleep(3 * time.Second)
		if table := show("FORWARDS"); !strings.Contains(table, "ACTIVE") {
			t.Errorf("once it is free:\n%s", table)
		}
	})
}

func TestFaultySettingsAreRefused(t *testing.T) {
	h := testnet.Start(t, "")
	h.Execute(`ADD FORWARD ONE (LISTEN="unix:///absent/s", HOST=B); ADD SERVICE A-B (PROGRAM="BIN/x")`)
	for command, words := range map[string]string{
		`ADD SERVICE S (SECURITYTYPE=PUBLIC)`:                            "either CONNECT",
		`ADD SERVICE S (CONNECT="tcp://h:1", PROGRAM="B/x")`:             "either CONNECT",
		`ADD SERVICE S (CONNECT="127.0.0.1:80")`:                         "tcp://127.0.0.1:8080",
		`ADD SERVICE S (CONNECT="udp://h:1")`:                            "tcp://127.0.0.1:8080",
		`ADD SERVICE S (CONNECT="tcp://:80")`:                            "the host and the port",
		`ADD SERVICE S (CONNECT="tcp://h:1", ACCOUNT=ann)`:               "go with PROGRAM",
		`ADD SERVICE S (PROGRAM="BIN/../x")`:                             "within a pack",
		`ADD SERVICE S (PROGRAM="B/x", SECURITYTYPE=PRIVATE)`:            "needs a USERCODE",
		`ADD SERVICE S (PROGRAM="B/x", SECURITY=PUBLIC, GUARD="/g")`:     "no other has one",
		`ADD SERVICE S (PROGRAM="B/x", USERCODE=B/ANN)`:                  "HOST names the host",
		`ADD SERVICE A_B (PROGRAM="B/x")`:                                "cannot tell its title",
		`ADD FORWARD F (LISTEN="tcp://:80")`:                             "HOST must name",
		`ADD FORWARD F (LISTEN="tcp://:80", HOST=B, USERCODE=BADBAD)`:    "host services",
		`ADD FORWARD TWO (LISTEN="unix:///absent/s", HOST=B, TITLE=ONE)`: "ONE already listens",
	} {
		if _, err := h.Client.Execute(t.Context(), command); err == nil || !strings.Contains(err.Error(), words) {
			t.Errorf("%s: got %v, want %q", command, err, words)
		}
	}
}

func TestAForwardTalksOnlyToTheUsercodeThatItNames(t *testing.T) {
	h := testnet.Start(t, fmt.Sprintf(`HOSTNAME=A; ADD SERVICE WEB (CONNECT=%q, SECURITYTYPE=PUBLIC);
		ADD FORWARD WEB (LISTEN="tcp://127.0.0.1:0", HOST=A, YOURUSERCODE=BOB)`, echo(t, "tcp", "127.0.0.1:0")))
	fails(t, h, "WEB", "offers no WEB")
}
