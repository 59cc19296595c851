package nsm

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/language/render"
	"github.com/openbna/bna/internal/port"
)

// agent is a program that talks to the port OPS.
type agent struct {
	t *testing.T
	*port.Subport
}

func (h host) agent(usercode, at string) (agent, error) {
	s, err := h.Ports().Dial(h.t.Context(), port.User(caller.Identity{Usercode: usercode}),
		port.Attributes{Title: "OPS", MaxRecordSize: 1000}, port.SubfileAttributes{Host: at, YourUsercode: "SYSTEM"}, port.Available)
	return agent{h.t, s}, err
}

func (h host) mustAgent(usercode, at string) agent {
	h.t.Helper()
	a, err := h.agent(usercode, at)
	if err != nil {
		h.t.Fatal(err)
	}
	return a
}

// next returns a whole answer or report.
func (a agent) next() string {
	a.t.Helper()
	for text := ""; ; {
		message, err := a.Read(a.t.Context())
		if err != nil {
			a.t.Fatal(err)
		}
		heading, body, _ := strings.Cut(string(message.Bytes()), "\n")
		if text += body; heading != "MORE" {
			return heading + "\n" + text
		}
	}
}

func (a agent) gets(command, prefix string) {
	a.t.Helper()
	if err := a.Write(a.t.Context(), []byte(command)); err != nil {
		a.t.Fatal(err)
	}
	if got := a.next(); !strings.HasPrefix(got, prefix) {
		a.t.Errorf("%s: got %q, want %q", command, got, prefix)
	}
}

func TestAProgramAgentHasItsOwnClasses(t *testing.T) {
	inWorld(t, func(w *world) {
		a, b := w.pair()
		if _, err := a.agent("ANN", ""); err == nil {
			w.t.Fatal("the port is open before PROGRAM")
		}
		a.must("PROGRAM OPS")
		if _, err := b.agent("ANN", "A"); err == nil {
			w.t.Fatal("another host is admitted by default")
		}
		local := a.mustAgent("ROOT", "")
		local.gets("HOSTNAME", "OK\nHOSTNAME = A\n")
		local.gets("HELP", "OK\n"+render.Text(a.must("HELP")))
		local.gets("NET-", "DENIED\nROOT is not authorized")
		local.gets("NEIGHBOR 9", "REFUSED\n#9 is not a neighbor")
		local.gets("NTE", "SYNTAX\n")

		a.must("PROGRAM OPS (HOST=*, JSON); AUTHORIZE ANN ALL; AUTHORIZE B/BOB ALL")
		if _, err := local.Read(w.t.Context()); err == nil {
			w.t.Error("an agent outlived the rules that admitted it")
		}
		b.mustAgent("ANN", "A").gets("ADD HOST C #3", "DENIED\nB/ANN is not authorized")
		bob := b.mustAgent("BOB", "A")
		bob.gets("ADD HOST C #3", "OK\n"+`{"message":"HOST C is #3."`)
		bob.gets("LOAD /etc/passwd", "REFUSED\ncannot read /etc/passwd: it did not come with the command")
	})
}

func TestProgramAgentsAreLimitedAndGuarded(t *testing.T) {
	writeFiles(t, map[string]string{"guard": "ALLOW BOB"})
	inWorld(t, func(w *world) {
		a := w.start("A", "PROGRAMAGENTSECURITY = GUARDED guard; MAXPROGRAMAGENTS = 1; PROGRAM OPS REPORTS")
		if _, err := a.agent("ANN", ""); err == nil {
			w.t.Error("the guard file admitted ANN")
		}
		first := a.mustAgent("BOB", "")
		first.gets("WT", "OK")
		a.mustAgent("BOB", "").gets("WT", "REFUSED\nMAXPROGRAMAGENTS is 1")
		a.must("NET-")
		if got := first.next(); !strings.HasPrefix(got, "REPORT\n") || !strings.Contains(got, "NODE IS NOW ISOLATED") {
			w.t.Errorf("got %q", got)
		}
		first.Abort()
		time.Sleep(2 * time.Second)
		a.mustAgent("BOB", "").gets("WT", "OK")

		a.must("PROGRAMAGENTSECURITY = PRIVATE ANN")
		if _, err := a.agent("BOB", ""); err == nil {
			w.t.Error("PRIVATE ANN admitted BOB")
		}
		a.mustAgent("ANN", "").gets("WT", "OK")
	})
}

func TestNamingAGuardFileAgainReadsItAgain(t *testing.T) {
	inWorld(t, func(w *world) {
		path := filepath.Join(w.t.TempDir(), "guard")
		allow := w.writer(path)
		allow("ALLOW BOB")
		guarded := fmt.Sprintf("PROGRAMAGENTSECURITY = GUARDED %q", path)
		a := w.start("A", guarded+"; PROGRAM OPS")
		bob := a.mustAgent("BOB", "")
		a.must(guarded)
		bob.gets("WT", "OK")

		allow("ALLOW ANN")
		a.must("MAXPROGRAMAGENTS = 5") // no other command reads the file
		bob.gets("WT", "OK")
		a.must(guarded)
		if _, err := a.agent("BOB", ""); err == nil {
			w.t.Error("the old rules admitted BOB")
		}
		a.mustAgent("ANN", "").gets("WT", "OK")
	})
}
