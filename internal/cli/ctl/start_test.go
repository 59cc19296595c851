package ctl

import (
	"strings"
	"testing"

	"github.com/openbna/bna/internal/testing/testnet"
)

func TestQueueStartGivesTheAdviceThatStartDoes(t *testing.T) {
	socket := testnet.Start(t, "HOSTNAME = A; LOCALIDENTITY = #1; ADD HOST B #2; ENDINIT;").Socket
	for _, c := range []struct{ flags, text, want string }{
		{"", "#!/bin/bash\necho\n", "so its #! line is not obeyed; --script sends"},
		{"", "case $1 in\n?) echo \"a\n;;\nesac\n", "stdin was read as a deck; --script sends"},
		{"--script", "#!/bin/sh\r\necho\r\n", "stdin has CR line ends"},
	} {
		var out strings.Builder
		Main(t.Context(), append([]string{"--socket", socket}, strings.Fields("queue start - --host B "+c.flags)...), strings.NewReader(c.text), &out, &out)
		if !strings.Contains(out.String(), c.want) {
			t.Errorf("%q: got %q, want %q", c.text, &out, c.want)
		}
	}
}
