package x25service_test

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/openbna/bna/client"
	"github.com/openbna/bna/internal/testing/testnet"
	"github.com/openbna/bna/internal/testing/testtool"
)

func letter(lines int) string {
	var text strings.Builder
	for i := range lines {
		fmt.Fprintf(&text, "line %d of the letter\n", i)
	}
	return text.String()
}

// holds waits for a file to have some content.
func holds(t *testing.T, path, want string) {
	t.Helper()
	testnet.Await(t, fmt.Sprintf("%s to hold %d bytes", path, len(want)), func() bool {
		got, _ := os.ReadFile(path)
		return string(got) == want
	})
}

func place(t *testing.T, h *testnet.Host, address, userData string) *client.Call {
	t.Helper()
	c, err := h.Client.PlaceCall(t.Context(), address, client.CallOptions{UserData: []byte(userData)})
	must(t, err)
	t.Cleanup(func() { _ = c.Clear(0, nil) })
	return c
}

func say(t *testing.T, c *client.Call, text string) {
	t.Helper()
	must(t, c.Send(t.Context(), client.CallData{Bytes: []byte(text)}))
}

// hears checks the next data, and passes over PAD messages.
func hears(t *testing.T, c *client.Call, want string) {
	t.Helper()
	got := ""
	for len(got) < len(want) {
		data, err := c.Receive(t.Context())
		if must(t, err); !data.Qualified {
			got += string(data.Bytes)
		}
	}
	if got != want {
		t.Fatalf("received %q, not %q", got, want)
	}
}

func TestTheScriptOfThePADPageLosesNothing(t *testing.T) {
	t.Parallel()
	dir := testtool.Scratch(t)
	must(t, os.WriteFile(filepath.Join(dir, "letter.txt"), []byte(letter(200)), 0o600))
	u := runPAD(t, serve(t, "exec cat >"+dir+"/kept", ""))
	u.press("SET ESCAPE \"~\"\nCALL 7370\nhello\n~SEND " + dir + "/letter.txt\nCLEAR\n")
	u.keys.Close()
	u.exits(0)
	holds(t, dir+"/kept", "hello\n"+letter(200))
}

func TestHoweverACallEndsTheProgramGetsWhatWasAcknowledged(t *testing.T) {
	t.Parallel()
	endings := map[string]func(*testing.T, *testnet.Host, *client.Call){
		"clear": func(t *testing.T, _ *testnet.Host, c *client.Call) { must(t, c.Clear(0, nil)) },
		"invitation": func(t *testing.T, _ *testnet.Host, c *client.Call) {
			must(t, c.Send(t.Context(), client.CallData{Bytes: []byte{1}, Qualified: true}))
		},
		"operator": func(_ *testing.T, h *testnet.Host, _ *client.Call) {
			h.Execute(fmt.Sprint("CLEAR X25CALL ", h.Node.X25().Calls().Calls[0].Id))
		},
		"idle": func(*testing.T, *testnet.Host, *client.Call) {},
	}
	// Each program starts to read late, and its echo is more than the terminal holds.
	services := map[string]string{"terminal": account, "host": `HOST=A, USERCODE=GUEST`, "raw": account + ", PAD=FALSE"}
	for ending, end := range endings {
		for kind, attributes := range services {
			if ending == "invitation" && kind == "raw" {
				continue // it has no X.29
			}
			t.Run(ending+" "+kind, func(t *testing.T) {
				t.Parallel()
				path, text := filepath.Join(testtool.Scratch(t), "kept"), letter(1000)+"and half a line"
				h := testnet.Start(t, "HOSTNAME=A; LOCALIDENTITY=#1; NODEUPTIMEOUT=10ms; ENDINIT;")
				h.Execute(programs(t, map[string]string{"p": "sleep 0.3; exec tee " + path}) + "ADD USER GUEST (ALLOW=(TERMINAL), " + account + ");" +
					`ADD X25SERVICE "1" (PROGRAM="BIN/p", IDLETIMEOUT=` + map[bool]string{true: "2s", false: "1h"}[ending == "idle"] + ", " + attributes + ")")
				c := place(t, h, "1", "")
				say(t, c, text)
				must(t, c.Flush(t.Context()))
				end(t, h, c)
				holds(t, path, text)
				awaitReport(t, h, map[bool]string{true: "ended: it was idle for 2s", false: "ended: the"}[ending == "idle"])
			})
		}
	}
}

func TestAProgramThatIgnoresTheHangUpGetsAnEndOfFile(t *testing.T) {
	t.Parallel()
	path := filepath.Join(testtool.Scratch(t), "kept")
	c := place(t, serve(t, "trap '' HUP; echo ready; sort >"+path, ""), "7370", "")
	hears(t, c, "ready\r\n")
	say(t, c, "b\ra\r")
	must(t, c.Close())
	holds(t, path, "a\nb\n")
}

func TestACallerMayClearAndCallAgainAtOnce(t *testing.T) {
	t.Parallel()
	h := serve(t, "exec cat", ", MAXCALLS=1")
	for range 2 {
		c := place(t, h, "7370", "")
		say(t, c, "x\r")
		hears(t, c, "x\r\n")
		must(t, c.Close())
	}
}

func TestTheCallDataFollowsAnyProtocolIdentifier(t *testing.T) {
	t.Parallel()
	h := serve(t, `echo "<$BNA_X25_DATA>"`, "")
	for userData, want := range map[string]string{"\x01\x01\x00\x00abc": "abc", "\x01\x00\x00\x00abc": "abc", "\x01": "", "abcde": "abcde"} {
		hears(t, place(t, h, "7370", userData), "<"+want+">\r\n")
	}
}

func TestParity(t *testing.T) {
	for attributes, exchanges := range map[string][]string{
		"":                                {"\xc4\x8d\r", "\xc4\x8d\r\n", "\xe8\x69\x8d", "hi\r\n", "\xc3\x8d", "C\r\n"},
		", PARITY=NONE":                   {"\xe8\x69\x8d\r", "\xe8\x69\x8d\r\n"},
		", PARITY=EVEN":                   {"\xe8\xe9\x8d", "\xe8\x69\x8d\x0a"},
		", PARITY=ODD":                    {"\x68\xe9\x0d", "\x68\xe9\x0d\x8a"},
		", PARITY=EVEN, CHECKPARITY=TRUE": {"\xe8\xe9", "\x87", "\x8d", "\xe8\x8d\x0a"},
	} {
		t.Run(attributes, func(t *testing.T) {
			t.Parallel()
			c := place(t, serve(t, "exec cat", attributes), "7370", "")
			for ; len(exchanges) > 0; exchanges = exchanges[2:] {
				say(t, c, exchanges[0])
				hears(t, c, exchanges[1])
			}
		})
	}
}

func TestOnlyATrustedHostSetsTheEscape(t *testing.T) {
	t.Parallel()
	h := serve(t, `echo ready; read -r line; echo "<$line>"`, `, PARAMETERS="1:0"`)
	for flag, want := range map[string]string{"--trust-host=true": "<\x10stat>", "--trust-host=false": "ENGAGED"} {
		u := runPAD(t, h, flag, "7370")
		u.sees("ready")
		u.press("\x10stat\n")
		u.sees(want)
	}
}

func TestListenAcceptsReverseChargingWhenTold(t *testing.T) {
	t.Parallel()
	h := node(t, 1, `ADD STATION X TYPE=X25LINK (ADDRESS="31");`)
	runPAD(t, h).press("listen 4\n")
	called := runPAD(t, h)
	called.press("listen r-5\n")
	testnet.Await(t, "the listeners", func() bool { return len(h.Node.X25().Calls().Listeners) == 2 })
	runPAD(t, h, "R-314").sees("CLR RNA")
	runPAD(t, h, "R,A-315").sees("COM")
	called.sees("COM from an unknown address")
}

func TestThePADAndAServiceShareAPermanentCircuit(t *testing.T) {
	t.Parallel()
	address := testnet.FreeAddress(t)
	host := node(t, 2, `ADD STATION L TYPE=X25LINK (LISTEN="tcp://%s", ROLE=DCE); ADD X25ROUTE "50" (VIA=L, CHANNEL=5); %s
		ADD X25SERVICE "50" (PROGRAM="BIN/p", %s);`, address, programs(t, map[string]string{"p": conversation}), account)
	home := node(t, 1, `ADD STATION L TYPE=X25LINK (DIAL="tcp://%s"); ADD X25ROUTE "9" (VIA=L, CHANNEL=5);`, address)
	awaitLinks(t, home, host)
	for _, ending := range []string{"\x10clr\n", "bye\n", "bye\n"} {
		u := runPAD(t, home, "9")
		u.press("hello\n")
		u.sees("pid") // of a new program
		u.sees("got <hello>")
		u.press(ending)
		u.exits(0)
	}
}

// tcpServer runs serve for each connection, and returns its address.
func tcpServer(t *testing.T, serve func(net.Conn)) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { listener.Close() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go func() { serve(conn); conn.Close() }()
		}
	}()
	return listener.Addr().String()
}

func dial(t *testing.T, address string) *net.TCPConn {
	t.Helper()
	conn, err := net.Dial("tcp", address)
	must(t, err)
	t.Cleanup(func() { conn.Close() })
	must(t, conn.SetDeadline(time.Now().Add(40*time.Second)))
	return conn.(*net.TCPConn)
}

// guest is a user at a listener.
func guest(t *testing.T, address string) *user {
	conn := dial(t, address)
	u := &user{t: t, keys: conn, status: make(chan int, 1)}
	go func() { _, _ = io.Copy(u, conn); u.status <- 0 }()
	return u
}

func TestBytesCrossFromTCPToTCP(t *testing.T) {
	t.Parallel()
	content := make([]byte, 200_000)
	_, _ = rand.NewChaCha8([32]byte{}).Read(content)
	echo, address := tcpServer(t, func(conn net.Conn) { _, _ = io.CopyN(conn, conn, int64(len(content))) }), testnet.FreeAddress(t)
	testnet.Start(t, "").Execute(fmt.Sprintf(`ADD X25SERVICE "1/ECHO" (CONNECT="tcp://%s", PAD=FALSE);
		ADD X25LISTENER RAW (LISTEN="tcp://%s", CALL="P1024,W7-1Decho", PAD=FALSE)`, echo, address))
	conn := dial(t, address)
	go func() { _, _ = conn.Write(content); _ = conn.CloseWrite() }()
	if got, err := io.ReadAll(conn); err != nil || !bytes.Equal(got, content) {
		t.Errorf("%d bytes came back: %v", len(got), err)
	}
}

func TestAClientsResetIsNoEndOfFile(t *testing.T) {
	t.Parallel()
	h, address := testnet.Start(t, ""), testnet.FreeAddress(t)
	h.Execute(`ADD X25LISTENER RAW (LISTEN="tcp://` + address + `", CALL="1", PAD=FALSE)`)
	listener, err := h.Client.ListenCalls(t.Context(), "1", client.CallListenOptions{})
	must(t, err)
	defer listener.Close()
	conn := dial(t, address)
	c, err := listener.Next(t.Context())
	must(t, err)
	must(t, c.Accept(t.Context(), nil))
	_, err = io.WriteString(conn, "part")
	must(t, err)
	hears(t, c, "part")
	must(t, errors.Join(conn.SetLinger(0), conn.Close()))
	_, err = c.Receive(t.Context())
	if why, ok := errors.AsType[*client.ClearError](err); !ok || why.Diagnostic != 162 {
		t.Errorf("the call ended with %v", err)
	}
}

func TestAPADCallsATCPServer(t *testing.T) {
	t.Parallel()
	server := tcpServer(t, func(conn net.Conn) {
		line, _ := bufio.NewReader(conn).ReadString('\n')
		fmt.Fprintf(conn, "got %q", line)
	})
	h := testnet.Start(t, "")
	h.Execute(fmt.Sprintf(`ADD X25SERVICE "1" (CONNECT="tcp://%s", PARAMETERS="2:1,13:6"); ADD X25SERVICE "2" (CONNECT="tcp://%s")`, server, testnet.FreeAddress(t)))
	u := runPAD(t, h, "--set=13:2", "1")
	u.press("hello\n")
	u.sees(`got "hello\r\n"CLR PAD`)
	u.exits(0)
	runPAD(t, h, "2").sees("CLR DER")
}

func TestAListenersPrompt(t *testing.T) {
	t.Parallel()
	h, address, dir := serve(t, conversation, ""), testnet.FreeAddress(t), t.TempDir()
	_, port, _ := net.SplitHostPort(address)
	h.Execute(`ADD X25LISTENER PAD (LISTEN="telnet://:` + port + `", MAXCALLS=1, SUBADDRESS="88")`)
	u := guest(t, address)
	u.sees("} ")
	guest(t, address).sees("refused: it has its MAXCALLS of 1")
	for _, command := range []string{"log to " + dir + "/f", "receive to " + dir + "/f", "out " + dir + "/f", "obey " + dir, "send " + dir, "volume " + dir, "env", "listen 1"} {
		u.press(command + "\r\n")
		u.sees("ERR this PAD has no " + strings.ToUpper(strings.Fields(command)[0]))
	}
	u.press("help\r\n")
	if help := u.sees("EXIT"); strings.Contains(help, "OBEY") || !strings.Contains(help, "PAR?") {
		t.Errorf("HELP shows %s", help)
	}
	u.press("A-7370\r\n")
	u.sees("from 88 to 7370")
	u.press("\xff\xf3") // Telnet's BRK
	u.sees("broken")
	u.press("\x10exit\r\n")
	u.exits(0)
	if made, _ := os.ReadDir(dir); len(made) > 0 {
		t.Errorf("the prompt made %v", made)
	}
}

func TestAListenersFixedCall(t *testing.T) {
	t.Parallel()
	path, address := filepath.Join(testtool.Scratch(t), "kept"), testnet.FreeAddress(t)
	h := serve(t, "exec tee "+path, "")
	h.Execute(`ADD X25LISTENER ONE (LISTEN="tcp://` + address + `", CALL="7370")`)
	u := guest(t, address)
	u.sees("COM")
	u.press("\x10clr; call 7370\r") // there is no way to another call
	if u.exits(0); strings.Contains(u.rest(), "COM") {
		t.Errorf("the guest saw %q", u.rest())
	}
	awaitReport(t, h, "ended: the call was cleared")

	u = guest(t, address)
	u.press(letter(500))
	must(t, u.keys.(*net.TCPConn).CloseWrite())
	holds(t, path, letter(500))
	u.exits(0)

	h.Execute(`MODIFY X25LISTENER ONE (IDLETIMEOUT=200ms)`)
	guest(t, address).sees("ERR the session was idle")
	h.Execute(`MODIFY X25LISTENER ONE (PEERS=("127.0.0.2"))`)
	guest(t, address).sees("refused: PEERS does not list it")
	h.Execute(`DELETE X25LISTENER ONE`)
	// A child that another test is starting holds a copy of the socket for a moment.
	testnet.Await(t, "the address to end with its listener", func() bool {
		conn, err := net.Dial("tcp", address)
		return err != nil || conn.Close() != nil
	})
}
