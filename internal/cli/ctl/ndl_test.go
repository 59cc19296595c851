package ctl

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/openbna/bna/internal/testing/testnet"
)

const ndlExamples = "../../../examples/ndl/"

func runNDLTool(t *testing.T, input string, wantStatus int, want string, args ...string) {
	t.Helper()
	var out, problems bytes.Buffer
	if status := Main(t.Context(), args, strings.NewReader(input), &out, &problems); status != wantStatus || !strings.Contains(out.String()+problems.String(), want) {
		t.Errorf("%q exits %d with %s%s\nwant %d with %q", args, status, &out, &problems, wantStatus, want)
	}
}

func TestNDLToolsNeedNoDaemon(t *testing.T) {
	faulty := filepath.Join(t.TempDir(), "faulty.ndl")
	if err := os.WriteFile(faulty, []byte("REQUEST R: TRANSMIT TXT.\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	source := ndlExamples + "pollselect.ndl"
	runNDLTool(t, "", 0, "2 requests, 2 stations, 1 line; 0 warnings", "ndl", "check", source)
	runNDLTool(t, "", exitFailed, faulty+":1:21: 460: ", "ndl", "check", faulty)
	runNDLTool(t, "", 0, "REQUEST SELECTING", "ndl", "list", source)
	runNDLTool(t, "", 0, ": ok, ", "ndl", "test", source, ndlExamples+"pollselect.transcript")
	runNDLTool(t, "", exitFailed, "contention.transcript:2: the DCP sent EOT", "ndl", "test", source, ndlExamples+"contention.transcript")
	runNDLTool(t, "", exitSyntax, "ndl takes check", "ndl", "")
	runNDLTool(t, "", exitSyntax, "cannot be an address", "ndl", "terminal", "tcp://127.0.0.1:1", "LONG")
}

func TestNDLTerminalAndAttach(t *testing.T) {
	source, _ := filepath.Abs(ndlExamples + "pollselect.ndl")
	address := "tcp://" + testnet.FreeAddress(t)
	h := testnet.Start(t, fmt.Sprintf("LOCALIDENTITY = #1; NDL = %q; ADD LINE DROP (LISTEN=%q); ENDINIT", source, address))
	// Each run numbers its messages from 0, and the second's first must not pass for a repeat.
	for _, typed := range []string{"A2: SALE 1\n", "A2: SALE 2\nA2: SALE 3\n"} {
		runNDLTool(t, typed, 0, "", "ndl", "terminal", address, "A1", "A2")
		testnet.Await(t, "the line to be free", func() bool { return strings.Contains(h.Execute("LINE").String(), "WAITING") })
	}
	runNDLTool(t, "", 0, "SALE 1\nSALE 2\nSALE 3\n", "--socket", h.Socket, "attach", ":TILL/TWO")
	runNDLTool(t, "", 0, source, "--socket", h.Socket, "NDL")
}
