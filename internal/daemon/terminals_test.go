package daemon_test

import (
	"bufio"
	"fmt"
	"io"
	"io/fs"
	"net"
	"strings"
	"testing"

	"github.com/creack/pty"

	"github.com/openbna/bna/api/hostpb"
	"github.com/openbna/bna/client"
	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/hostsvc"
	"github.com/openbna/bna/internal/hostsvc/mix"
	"github.com/openbna/bna/internal/hostsvc/status"
	"github.com/openbna/bna/internal/hostsvc/terminal"
	"github.com/openbna/bna/internal/nsm"
	"github.com/openbna/bna/internal/report"
	"github.com/openbna/bna/internal/testing/testnet"
)

func newMix(t *testing.T, m *hostsvc.Manager) *mix.Table {
	reporter := status.New(m, report.Discard)
	t.Cleanup(reporter.Close)
	return mix.New(m, reporter)
}

func wantLine(t *testing.T, from *bufio.Reader, want string) {
	t.Helper()
	if got, err := from.ReadString('\n'); strings.TrimSpace(got) != want {
		t.Fatalf("read %q, %v; want %q", got, err, want)
	}
}

func TestBreakOvertakesUnreadInput(t *testing.T) {
	n := newNetwork(t)
	tty, err := n.a.Client.ConnectTerminal(t.Context(), "C", "SH", []string{"-c", "stty raw -echo; echo $TERM $(stty size); exec sleep 600"},
		client.TerminalOptions{Type: "vt100", Rows: 40, Columns: 100})
	must(t, err)
	defer tty.Close()
	wantLine(t, bufio.NewReader(tty), "vt100 40 100")
	_, err = tty.Write(make([]byte, 100<<10))
	must(t, err)
	must(t, tty.Break())
	if ended, _ := tty.Wait(); ended.GetSignal() != "SIGINT" {
		t.Errorf("ended as %v", ended)
	}
}

func TestSessionOfAStrangerWhoLogsOn(t *testing.T) {
	n := newNetwork(t)
	cy := n.addCy()
	connect := func(password string) (*terminal.Session, error) {
		return terminal.Connect(t.Context(), nsm.Part[*hostsvc.Manager](n.a.Node), "C", caller.Identity{Usercode: "STRANGER"},
			&hostpb.LogOn{Usercode: cy.Usercode, Password: password},
			&hostpb.Initiate{Program: "BIN/sh", Arguments: [][]byte{[]byte("-c"), []byte("read line; echo $BNA_USERCODE $line $(stty size)")}, Terminal: &hostpb.Terminal{NoEcho: true, Window: &hostpb.Window{Rows: 10, Columns: 20}}})
	}
	_, err := connect("guess")
	wantError(t, err, fs.ErrPermission, "log-on as CY failed")
	s, err := connect(cy.Password)
	must(t, err)
	defer s.Close()
	fmt.Fprint(s, "typed\r")
	if got, err := io.ReadAll(s); string(got) != "CY typed 10 20\r\n" || err != nil {
		t.Errorf("read %q, %v", got, err)
	}
	awaitChanges(t, n.a, "of CY completed")
}

func TestResize(t *testing.T) {
	n := newNetwork(t)
	tty, err := n.a.Client.ConnectTerminal(t.Context(), "C", "BIN/sh", []string{"-c", "read line; stty size"}, client.TerminalOptions{})
	must(t, err)
	defer tty.Close()
	must(t, tty.Resize(10, 20))
	fmt.Fprint(tty, "\r")
	if got, err := io.ReadAll(tty); strings.TrimSpace(string(got)) != "10 20" {
		t.Errorf("read %q, %v", got, err)
	}
}

func TestAttachATerminalThatConnects(t *testing.T) {
	n := newNetwork(t)
	address := testnet.FreeAddress(t)
	n.c.Execute(`ADD TERMINAL LOBBY (LISTEN="tcp://` + address + `")`)
	dial := func() (net.Conn, *bufio.Reader) {
		conn, err := net.Dial("tcp", address)
		must(t, err)
		t.Cleanup(func() { conn.Close() })
		return conn, bufio.NewReader(conn)
	}
	conn, screen := dial()
	fmt.Fprintln(conn, "typed ahead")
	tty, err := n.a.Client.AttachTerminal(t.Context(), "C", "lobby", nil)
	must(t, err)
	wantLine(t, bufio.NewReader(tty), "typed ahead")
	_, second := dial()
	wantLine(t, second, "terminal LOBBY is in use")
	_, err = n.a.Client.AttachTerminal(t.Context(), "C", "LOBBY", nil)
	wantError(t, err, client.ErrBusy, "attached to another program")
	_, err = n.a.Client.AttachTerminal(t.Context(), "C", "NONE", nil)
	wantError(t, err, fs.ErrNotExist, "no terminal NONE")
	_, err = n.b.Client.AttachTerminal(t.Context(), "C", "LOBBY", nil)
	wantError(t, err, client.ErrDenied, "does not list")
	fmt.Fprint(tty, "goodbye")
	must(t, tty.Close())
	if got, err := io.ReadAll(screen); string(got) != "goodbye" || err != nil {
		t.Errorf("the screen shows %q, %v", got, err)
	}

	dial()
	tty, err = n.a.Client.AttachTerminal(t.Context(), "C", "LOBBY", nil)
	must(t, err)
	n.c.Execute("DELETE TERMINAL LOBBY")
	_, err = io.ReadAll(tty)
	wantError(t, err, client.ErrFileChanged, "changed or deleted")
}

func TestAttachASerialTerminal(t *testing.T) {
	n := newNetwork(t)
	keyboard, device, err := pty.Open()
	must(t, err)
	defer keyboard.Close()
	defer device.Close()
	n.c.Execute(`ADD TERMINAL CONSOLE (DEVICE="` + device.Name() + `", SPEED=115200)`)
	tty, err := n.a.Client.AttachTerminal(t.Context(), "C", "CONSOLE", nil)
	must(t, err)
	fmt.Fprintln(tty, "login:")
	wantLine(t, bufio.NewReader(keyboard), "login:")
	fmt.Fprintln(keyboard, "ann")
	wantLine(t, bufio.NewReader(tty), "ann")
	must(t, tty.Break())
	must(t, tty.Close())
}

func TestLimitOnTerminals(t *testing.T) {
	n := newNetwork(t)
	for range terminal.MaxTerminalsPerUser {
		_, err := nsm.Part[*hostsvc.Manager](n.a.Node).Open(t.Context(), hostsvc.StationTransfer, "C", caller.Identity{Usercode: n.user[2:]}, nil)
		must(t, err)
	}
	_, err := n.a.Client.ConnectTerminal(t.Context(), "C", "BIN/cat", nil, client.TerminalOptions{})
	wantError(t, err, client.ErrLimit, "32 terminals for one user")
}
