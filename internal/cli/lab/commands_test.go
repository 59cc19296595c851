package lab

import (
	"io"
	"path/filepath"
	"strings"
	"testing"

	"github.com/openbna/bna/internal/cli/console"
)

// stoppedLab returns the shell of a lab whose hosts, A and B, are both stopped.
func stoppedLab(t *testing.T) *shell {
	l := new(lab)
	for i, host := range []string{"A", "B"} {
		l.nodes = append(l.nodes, &node{host: host, address: uint32(i + 1), base: filepath.Join(t.TempDir(), host)})
	}
	s := newShell(t.Context(), l, console.New(strings.NewReader(""), io.Discard))
	t.Cleanup(s.close)
	return s
}

func TestNoPartOfALineIsIgnored(t *testing.T) {
	s := stoppedLab(t)
	for line, surplus := range map[string]string{"STOP A B": `"B"`, "KILL A; KILL B": `"KILL B"`, "CUT A B; ROUTINGS": `"ROUTINGS"`} {
		if err := s.Execute(t.Context(), line); err == nil || !strings.HasPrefix(err.Error(), surplus+" follows") {
			t.Errorf("%s: got %v", line, err)
		}
	}
	for _, line := range []string{"STOP A;", "STOP #1 ; % for a while"} {
		if err := s.Execute(t.Context(), line); err != nil {
			t.Errorf("%s: got %v", line, err)
		}
	}
}

func TestTabsAndCommentsChangeNothing(t *testing.T) {
	for _, line := range []string{"ON B", "ON\tB", "ON B % the far end", "ON B\t;"} {
		s := stoppedLab(t)
		if err := s.Execute(t.Context(), line); err != nil || s.Prompt() != "B> " {
			t.Errorf("%q: got %v at %q", line, err, s.Prompt())
		}
	}
	s := stoppedLab(t)
	for operands, want := range map[string]bool{"B": true, "B;": true, "B % again": true, "B AT A": false, "job.wfl": false} {
		if _, got := s.commandFor("START", operands); got != want {
			t.Errorf("START %s: taken for the lab's command: %t", operands, got)
		}
	}
}
