package datacom_test

import (
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/openbna/bna/api/hostpb"
	"github.com/openbna/bna/client"
	"github.com/openbna/bna/internal/line/linetest"
	"github.com/openbna/bna/internal/observe/capture"
	"github.com/openbna/bna/internal/testing/testnet"
)

// account is one that programs can run as.
func account() string {
	if os.Geteuid() == 0 {
		return `ACCOUNT="nobody"`
	}
	return ""
}

func TestReloadReplacesOnlyTheLinesThatChanged(t *testing.T) {
	source := pollSelectWith(t, `STATION ONE: DEFAULT = TILLDEFAULT. ADDRESS = "A1". TIMELIMIT = 9 MIN. STATION TWO: DEFAULT = TILLDEFAULT. ADDRESS = "A1".
		LINE FIRST: STATION = ONE. LINE SECOND: STATION = TWO.`)
	path, first, second := save(t, source), testnet.FreeAddress(t), testnet.FreeAddress(t)
	h := testnet.Start(t, fmt.Sprintf(`LOCALIDENTITY = #1; ADD LINE FIRST (LISTEN="tcp://%s"); NDL = %q; ADD LINE SECOND (LISTEN="tcp://%s"); ENDINIT`, first, path, second))
	changed, kept := newTills("A1"), newTills("A1")
	go changed.serve(dial(t, first), nil)
	go kept.serve(dial(t, second), nil)
	one, two := attach(t, h, "ONE"), attach(t, h, "TWO")
	wantOutcome(t, send(t, one, "", "BEFORE"), hostpb.StationOutcome_STATION_OUTCOME_SENT)
	changed.send(t, "A1", "UNREAD")
	awaitCell(t, h, "TERMINAL", "ONE", "Unread", "1")

	must(t, os.WriteFile(path, []byte(source+" RETRY"), 0o600))
	_, err := h.Client.Execute(t.Context(), "RELOAD")
	wantError(t, err, nil, ": 662: RETRY is not an attribute")
	must(t, os.WriteFile(path, []byte("% moved down\n"+strings.Replace(source, "9 MIN", "8 MIN", 1)), 0o600))
	h.Execute("RELOAD")

	_, err = one.Status(t.Context(), "")
	wantError(t, err, nil, "line FIRST was changed")
	kept.send(t, "A1", "GOES ON")
	receive(t, two, "TWO", "GOES ON")
	go changed.serve(dial(t, first), nil)
	one = attach(t, h, "ONE")
	receive(t, one, "ONE", "UNREAD")
	// With its number reset, the till would drop this as a repeat.
	send(t, one, "", "AFTER")
	changed.await(t, "A1", "BEFORE", "AFTER")
}

func TestFaultyCommands(t *testing.T) {
	h := testnet.Start(t, "")
	_, err := h.Client.Execute(t.Context(), `ADD LINE DROP (LISTEN="tcp://127.0.0.1:0")`)
	wantError(t, err, nil, "enter NDL")
	h.Execute(fmt.Sprintf("NDL = %q", save(t, example(t, "pollselect"))))
	for command, words := range map[string]string{
		`ADD LINE DORP (LISTEN="tcp://127.0.0.1:0")`:                              "did you mean DROP?",
		`ADD LINE DROP (SPEED=300)`:                                               "DIAL, LISTEN or DEVICE",
		`ADD LINE DROP (LISTEN="udp://127.0.0.1:0")`:                              "use tcp://",
		`ADD LINE DROP (DEVICE="/none", MODEM=TRUE)`:                              "TYPE = DIALIN",
		`ADD TERMINAL TILLS (LISTEN="tcp://[::1]:230")`:                           "a station or a file of that name",
		fmt.Sprintf("NDL = %q", t.TempDir()):                                      "not a plain file",
		"LINE DROP TRACE":                                                         "TRACE ON",
		"TERMINAL TILL/ON":                                                        "did you mean TILL/ONE?",
		fmt.Sprintf("NDL = %q", save(t, "$ SET SYNTAX\n"+example(t, "teletype"))): "checked and not run",
	} {
		_, err := h.Client.Execute(t.Context(), command)
		wantError(t, err, nil, words)
	}
	_, err = h.Client.AttachStations(t.Context(), "", "TILLS", client.StationOptions{})
	wantError(t, err, nil, "ADD LINE DROP")
	if h.Execute("NDL = NONE"); len(h.Execute("LINE").GetTable().GetRows()) > 0 {
		t.Error("a line is left")
	}
}

func TestAUserLogsOnAndConnectsToAnotherHost(t *testing.T) {
	t.Parallel()
	network := testnet.Line(t, 2)
	a, b := network.Host("A"), network.Host("B")
	a.Execute(`ADD USER ANN (ALLOW=TERMINAL, PASSWORD="sesame")`)
	b.Execute(`ADD PACK BIN (PATH="/bin", ACCESS=EXECUTE); ADD USER A/ANN (ALLOW=TERMINAL ` + account() + `)`)
	address := runLine(t, a, example(t, "teletype"), "TTY", "")
	a.Execute("LINE TTY TRACE ON")
	frames, err := a.Client.Capture(t.Context(), "TTY")
	must(t, err)
	conn := dial(t, address)
	tty := newScreen(t, conn)
	tty.answer("#", "connect to B:sh")
	tty.answer("LOGON first.\r\n#", "logon ann")
	tty.answer("Password: ", "guess")
	tty.expect("no such usercode")
	tty.answer("#", "logon ann")
	tty.answer("Password: ", "sesame")
	if echo := tty.expect("ANN is logged on"); echo != "\r\n" {
		t.Errorf("the password drew %q", echo)
	}
	_, err = a.Client.AttachStations(t.Context(), "", "TTY/ONE", client.StationOptions{})
	wantError(t, err, client.ErrBusy, "another program")
	tty.answer("#", "CONNECT TO B:sh")
	tty.answer("$ ", "echo $BNA_USERCODE $((6*7))")
	tty.answer("ANN 42\r\n$ ", "?DISCONNECT")
	tty.answer("Disconnected.\r\n#", "CONNECT TO B:echo done")
	tty.expect("done\r\nThe program has ended.\r\n#")

	tty.answer("", "logon ann\r\nsesame") // ahead of its prompt
	tty.expect("ANN is logged on")
	if trace := a.Execute("LINE TTY TRACE").String(); strings.Contains(trace, "sesame") || strings.Contains(trace, `\"m\"`) || !strings.Contains(trace, "(hidden)") {
		t.Errorf("the trace has %s", trace)
	}

	// The next caller is nobody, and a program may then take the station.
	conn.Close()
	tty = newScreen(t, dial(t, address))
	tty.answer("#", "CONNECT TO B:sh")
	tty.expect("LOGON first.\r\n#")
	s := attach(t, a, "TTY/ONE")
	send(t, s, "", "MINE")
	tty.expect("MINE\r\n")
	var captured string
	for !strings.Contains(captured, "MINE") { // an attached program's characters are shown
		batch, err := frames.Next()
		must(t, err)
		for _, frame := range batch.GetFrames() {
			captured += capture.NewExplainer().Explain(frame)[0]
		}
	}
	if strings.Contains(captured, "sesame") {
		t.Errorf("the capture has %s", captured)
	}
	must(t, s.Close())
	tty.expect("Type LOGON")
}

func TestAnMCSInAnExecutePack(t *testing.T) {
	folder := testnet.ShortDir(t)
	must(t, os.WriteFile(filepath.Join(folder, "greet"), []byte("#!/bin/sh\nread name; echo \"$BNA_STATION greets $name\"\n"), 0o755))
	h := testnet.Start(t, "")
	h.Execute(fmt.Sprintf("ADD PACK MCS (PATH=%q, ACCESS=EXECUTE)", folder))
	tty := newScreen(t, dial(t, runLine(t, h, example(t, "teletype", "SYSTEM/CONNECT", "MCS/GREET"), "TTY", account())))
	fmt.Fprint(tty, "Ann\r")
	tty.expect("TTY/ONE greets Ann\r\n")
}

// Each message would hold up the whole line for as long as a program has to acknowledge it.
func TestAStationWhoseMCSIsNotRunningIsNotAskedForWhatItMustAcknowledge(t *testing.T) {
	h := testnet.Start(t, "")
	h.Execute(fmt.Sprintf("ADD PACK SHOP (PATH=%q, ACCESS=EXECUTE)", testnet.ShortDir(t)))
	source := example(t, "pollselect", `ADDRESS = "A1".`, `ADDRESS = "A1". LOGICALACK = TRUE.`, `ADDRESS = "A2".`, `ADDRESS = "A2". MCS = NONE.`)
	shop := newTills("A1", "A2")
	shop.send(t, "A1", "HELD")
	shop.send(t, "A2", "SALE")
	go shop.serve(dial(t, runLine(t, h, source, "DROP", account())), nil)
	awaitCell(t, h, "TERMINAL", "TILL/ONE", "Reason", "until a program can acknowledge")
	receive(t, attach(t, h, "TILL/TWO"), "TILL/TWO", "SALE")
}

func TestALineSaysWhyItRefusedACaller(t *testing.T) {
	h, address := testnet.Start(t, ""), testnet.FreeAddress(t)
	h.Execute(fmt.Sprintf(`NDL = %q; ADD LINE DROP (LISTEN="rfc2217://%s")`, save(t, example(t, "pollselect")), address))
	conn := dial(t, address)
	fmt.Fprint(conn, "\xff\xfe\x2c") // IAC DONT COM-PORT-OPTION
	awaitCell(t, h, "LINE", "DROP", "Reason", "refuses RFC 2217")
	conn.Close()
}

const dialed = `STATION FAR: TERMINAL = PEER. PHONE = 5550100. TIMELIMIT = 1 MIN.
	LINE OUT: TYPE = DIALOUT:UNIT. LINE UNIT: ADAPTER = 8. LINE IN: TYPE = DIALIN. STATION = BRANCH.`

func TestOneNodeDialsAnotherThroughModems(t *testing.T) {
	t.Parallel()
	head, _, _ := strings.Cut(example(t, "contention"), "LINE LEASED")
	exchange, path := linetest.NewExchange(t), save(t, head+dialed)
	caller, called := testnet.Start(t, ""), testnet.Start(t, "")
	caller.Execute(fmt.Sprintf("NDL = %q; ADD LINE OUT (DEVICE=%q, MODEM=TRUE)", path, exchange.Modem("5550199").Device))
	called.Execute(fmt.Sprintf("NDL = %q; ADD LINE IN (DEVICE=%q, MODEM=TRUE)", path, exchange.Modem("5550100").Device))
	far, branch := attach(t, caller, "FAR"), attach(t, called, "BRANCH")
	send(t, far, "", "POSTING")
	receive(t, branch, "BRANCH", "POSTING")
	send(t, branch, "", "RECEIPT")
	receive(t, far, "FAR", "RECEIPT")
}

func TestATCPConnectionIsACall(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer listener.Close()
	h := testnet.Start(t, "")
	source := example(t, "teletype", "SYSTEM/CONNECT", "NONE", "ADDRESS = 0:0:0.  ADAPTER = 1.", "TYPE = REMOTE. PHONE = 1.", "DCP 0:\n    MEMORY = 4096.", "")
	h.Execute(fmt.Sprintf(`NDL = %q; ADD LINE TTY (DIAL="tcp://%s")`, save(t, source), listener.Addr()))
	s := attach(t, h, "TTY/ONE")
	awaitCell(t, h, "LINE", "TTY", "State", "IDLE")
	send(t, s, "", "TELEGRAM")
	conn, err := listener.Accept()
	must(t, err)
	defer conn.Close()
	must(t, conn.SetDeadline(time.Now().Add(time.Minute)))
	newScreen(t, conn).expect("TELEGRAM\r\n")
	_, err = s.Set(t.Context(), "", &hostpb.StationAttributes{Connected: new(false)})
	must(t, err)
	if rest, err := io.ReadAll(conn); err != nil || len(rest) > 0 {
		t.Errorf("after the hang-up: %q, %v", rest, err)
	}
}

func TestASerialPortAndItsTrace(t *testing.T) {
	device, far := linetest.Terminal(t)
	h, shop := testnet.Start(t, ""), newTills("A1", "A2")
	go shop.serve(far, nil)
	h.Execute(fmt.Sprintf("NDL = %q; ADD LINE DROP (DEVICE=%q)", save(t, example(t, "pollselect")), device))
	h.Execute("LINE DROP TRACE ON")
	shop.send(t, "A2", "BY WIRE")
	receive(t, attach(t, h, "TILL/TWO"), "TILL/TWO", "BY WIRE")
	if trace := h.Execute("LINE DROP TRACE").String(); !strings.Contains(trace, `\"BY WIRE\" ETX`) {
		t.Error(trace)
	}
	h.Execute("LINE DROP SAVE")
	awaitCell(t, h, "TERMINAL", "TILL/ONE", "Reason", "its line is saved")
	for _, table := range h.Node.FeatureTables() {
		if table.GetTitle() == "NDL stations" && cell(table, "TILL/TWO", "Program") == "attached" {
			return
		}
	}
	t.Error("the status page lacks the stations")
}
