package capture_test

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/observe/capture"
	"github.com/openbna/bna/internal/testing/testnet"
	"github.com/openbna/bna/internal/testing/testtool"
	"github.com/openbna/bna/internal/wire"
)

// tshark returns a line for each frame, with each of the fields that it has as name=value.
func tshark(t *testing.T, path string, dissector bool, fields ...string) string {
	t.Helper()
	file, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	home := filepath.Dir(path)
	fields = append(fields, "_ws.expert.message")
	command := exec.Command(testtool.Need(t, "tshark"), "-n", "-r", "-", "-T", "fields")
	for _, field := range fields {
		command.Args = append(command.Args, "-e", field)
	}
	if dissector {
		script, err := os.ReadFile("../../../deploy/wireshark/bna.lua")
		if err != nil || os.WriteFile(home+"/bna.lua", script, 0o644) != nil {
			t.Fatal(err)
		}
		command.Args = append(command.Args, "-X", "lua_script:bna.lua")
	}
	if os.Geteuid() == 0 { // tshark may decline to run Lua for root
		const nobody = 65534
		command.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
	}
	var stderr bytes.Buffer
	command.Dir, command.Env, command.Stdin, command.Stderr = home, []string{"HOME=" + home}, bytes.NewReader(file), &stderr
	output, err := command.Output()
	if err != nil || strings.Contains(stderr.String(), "Lua") {
		t.Fatalf("%v: %s", err, &stderr)
	}
	var frames strings.Builder
	for line := range strings.Lines(string(output)) {
		for i, value := range strings.Split(strings.TrimSuffix(line, "\n"), "\t") {
			if value != "" {
				frames.WriteString(strings.TrimPrefix(fields[i], "bna.") + "=" + value + " ")
			}
		}
		frames.WriteString("\n")
	}
	for line := range strings.Lines(frames.String()) {
		if strings.Contains(line, "_ws.expert") {
			t.Errorf("tshark finds fault with a frame: %s", line)
		}
	}
	return frames.String()
}

func only(text, station string) string {
	var kept strings.Builder
	for line := range strings.Lines(text) {
		if rest, ok := strings.CutPrefix(line, "frame.interface_name="+station+" "); ok {
			kept.WriteString(rest)
		}
	}
	return kept.String()
}

func hex(text string) string { return fmt.Sprintf("%x", text) }

func TestWiresharkShowsASessionFromSABMToCloseRequest(t *testing.T) {
	t.Parallel()
	testtool.Need(t, "tshark")
	frames := tshark(t, overBDLC(t, plain), true, "frame.interface_name", "bdlc.kind", "bdlc.modulo", "bdlc.ns",
		"bna.greeting.type", "bna.greeting.node", "bna.greeting.nmss", "bna.greeting.password", "bna.greeting.answer",
		"bna.router.origin", "bna.router.destination", "bna.router.transit_count", "bna.router.control", "bna.router.maxhc", "bna.router.subject",
		"bna.plm.host", "bna.plm.password", "bna.plm.title", "bna.plm.usercode", "bna.plm.command", "bna.port.control", "bna.port.text")
	wantInOrder(t, only(frames, "BTOA"), "bdlc.kind=0x2f", "bdlc.kind=0x63",
		"bdlc.kind=0x00 bdlc.modulo=8 bdlc.ns=0 greeting.type=0x36 greeting.node=1",
		"greeting.type=0x31 greeting.node=1 greeting.nmss=16384 greeting.password=******** ", "greeting.type=0x32 greeting.answer=1",
		"router.origin=1 router.destination=2 router.transit_count=1 router.control=2 router.maxhc=32", "router.control=3 router.subject=1",
		"router.origin=1 router.destination=3 router.transit_count=1 plm.host=A plm.password=***************** ",
		"plm.title=ODTPORT plm.usercode=BADBAD plm.command=0x0100", "plm.command=0x0110", "plm.command=0x0120",
		"plm.title=NEWS", "port.text="+hex(message), "router.origin=1 router.destination=3 router.transit_count=1 port.control=3")
	wantInOrder(t, only(frames, "BTOC"), "bdlc.kind=0x6f", "bdlc.modulo=128 bdlc.ns=0 greeting.type=0x36",
		"bdlc.modulo=128 bdlc.ns=9 ", "router.origin=1 router.destination=3 router.transit_count=2 port.text="+hex(message))
}

func TestWiresharkShowsX25WithOrWithoutTheDissector(t *testing.T) {
	t.Parallel()
	testtool.Need(t, "tshark")
	path := overX25(t)
	stock := tshark(t, path, false, "frame.interface_name", "lapb.address", "lapb.control.u_modifier_cmd", "x25.lcn", "x25.type", "x25.m")
	wantInOrder(t, only(stock, "BTOA"), "lapb.control.u_modifier_cmd=0x0b", "x25.type=0xfb", "x25.lcn=1 x25.type=0x00 x25.m=1")
	wantInOrder(t, only(stock, "BTOC"), "lapb.control.u_modifier_cmd=0x1b", "x25.type=0xfb", "x25.lcn=1 x25.type=0x00 x25.m=1")
	full := tshark(t, path, true, "frame.interface_name", "bdlc.modulo", "bna.greeting.password", "bna.plm.title", "bna.port.text")
	wantInOrder(t, only(full, "BTOA"), "greeting.password=********", "plm.title=NEWS", "port.text="+hex(message))
	wantInOrder(t, only(full, "BTOC"), "bdlc.modulo=128 greeting.password=********", "plm.title=NEWS", "port.text="+hex(message))
}

func TestWiresharkReadsWideFramesAmongShortOnes(t *testing.T) {
	t.Parallel()
	testtool.Need(t, "tshark")
	unit := wire.Greeting0{Version: wire.Version{Protocol: 2, Compatibility: wire.AlsoThePrevious}, Origin: 7}.Append(nil)
	const command, response = wire.LinkAddressCommand, wire.LinkAddressResponse
	var file bytes.Buffer
	w, err := capture.NewWriter(&file)
	if err != nil {
		t.Fatal(err)
	}
	var want, explained []string
	for _, f := range []wire.LinkFrame{
		{Address: command, Send: 126, Receive: 5, Information: unit},
		{Address: command, Wide: true, Send: 127, Receive: 5, Information: unit},
		{Address: command, Wide: true, Send: 128, Receive: 300, PollFinal: true, Information: unit},
		{Address: command, Wide: true, Send: 32767, Receive: 32767, Information: unit},
		{Address: response, Wide: true, Kind: wire.LinkRR, Receive: 256, PollFinal: true},
		{Address: response, Wide: true, Kind: wire.LinkREJ, Receive: 20001},
		{Address: command, Wide: true, Kind: wire.LinkRNR, Receive: 128},
		{Address: response, Kind: wire.LinkRR, Receive: 127, PollFinal: true},
	} {
		frame := &api.CapturedFrame{
			Station: "S", Time: timestamppb.Now(), Modulo: wire.Modulo128, Header: f.AppendHeader(nil, wire.Modulo128), Information: f.Information,
		}
		if err := errors.Join(w.Write(frame), w.Flush()); err != nil {
			t.Fatal(err)
		}
		modulo, send, greeting := wire.Modulo128, "", ""
		if f.Wide {
			modulo = wire.Modulo32768
		}
		if f.Kind == wire.LinkI {
			send, greeting = fmt.Sprintf("bdlc.ns=%d ", f.Send), "protocol=2 greeting.node=7 "
		}
		want = append(want, fmt.Sprintf("bdlc.kind=0x%02x bdlc.modulo=%d %sbdlc.nr=%d bdlc.pf=%t %s\n", uint8(f.Kind), modulo, send, f.Receive, f.PollFinal, greeting))
		explained = append(explained, " recv "+f.String())
	}
	path := filepath.Join(testnet.ShortDir(t), "wide.pcapng")
	if err := os.WriteFile(path, file.Bytes(), 0o600); err != nil {
		t.Fatal(err)
	}
	// Versions of tshark differ in how they print a flag.
	got := strings.NewReplacer("pf=0", "pf=false", "pf=1", "pf=true", "False", "false", "True", "true").Replace(
		tshark(t, path, true, "bdlc.kind", "bdlc.modulo", "bdlc.ns", "bdlc.nr", "bdlc.pf", "bna.protocol", "bna.greeting.node"))
	if got != strings.Join(want, "") {
		t.Errorf("tshark shows\n%swant\n%s", got, strings.Join(want, ""))
	}
	lines, _ := bnactl(t.Context(), "decode", path)
	wantInOrder(t, lines, explained...)
}
