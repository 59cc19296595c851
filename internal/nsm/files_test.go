package nsm

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/language/oim"
	"github.com/openbna/bna/internal/language/render"
)

// everything uses each command that configures, and leaves little at its default.
const everything = `% Zürich's node; "café" in a comment.
HOSTNAME = A; LOCALIDENTITY = #1; NETWORKVERSION = "v 1"; NMSS = 1200; MAXHC = 9; VALIDATE = HOST, NEIGHBOR;
PORTCOMPRESSIONALLOWED = FALSE; NODEUPTIMEOUT = 0; PORTLOGINTERVAL = 1h30m;
ADD HOST A #1; ADD HOST B #2; ADD HOST "3" #3; ADD NODE #4;
ADD NEIGHBOR B (RESISTANCE=70);
ADD PROFILE SLOW (TYPE=BDLCSWITCHED, SPEED=9600, LOSS=0.05, AUTOINIT=FALSE);
ADD STATION ATOB TYPE=BDLCDEDICATED (DIAL="tcp://b:4900", DELAY=20ms);
ADD STATION IN1 (PROFILE=SLOW, LISTEN="tcp://:4910");
ADD STATION IN2 (SPEED=4800, PROFILE=SLOW, LISTEN="tcp://:4910");
MODIFY PROFILE SLOW (SPEED=300);
ADD STATION PDN TYPE=X25LINK (DIAL="tcp://b:4925", ADDRESS="31101", ROLE=DTE);
ADD ENSEMBLE HUB TYPE=INCOMING (STATIONS=(IN1, IN2));
ADD CONNECTION PERMANENT WITH B BY ATOB;
ADD CONNECTION INCOMING WITH "3" BY HUB;
ADD PACK BIN (PATH="/usr/bin", ACCESS=EXECUTE);
ADD USER B/ANN (ALLOW=(FILES, ODT), ACCOUNT="nobody");
ADD TERMINAL T1 (DEVICE="/dev/ttyS9");
ADD X25ROUTE "3110*" (VIA=PDN);
ADD X25SERVICE "7370" (PROGRAM="BIN/cat", ACCOUNT="nobody");
AUTHORIZE B/ANN = OPERATION, INQUIRY; AUTHORIZE 0day = NONE; TERM BOB;
PROGRAMAGENTSECURITY = PRIVATE ANN; PROGRAM OPS (HOST=*, JSON);
LOGGING = MAXIMUM; MONITOR TRAFFIC INTERVAL=5; REPORTS OFF ATTACH, DETACH;
`

func sameConfig(t *testing.T, what string, want, got *config.Node) {
	t.Helper()
	if diff := cmp.Diff(want, got, cmp.Comparer(func(a, b config.Hosts) bool { return a.ChangedSince(b) == nil }), cmpopts.EquateEmpty()); diff != "" {
		t.Errorf("%s gives another node:\n%s", what, diff)
	}
}

func TestConfigLoadsIntoAnEqualNode(t *testing.T) {
	inWorld(t, func(w *world) {
		a := w.start("X", everything)
		if s := a.Config().Stations; s["IN1"].Speed != 9600 || s["IN2"].Speed != 4800 || s["IN2"].AutoInit {
			w.t.Errorf("a station copies its profile when it is added, under its own attributes: %+v", s)
		}
		want := a.Config()
		a.must(`PASSWORD B (SEND="hunter2", EXPECT="hunter3")`)
		text := render.Text(a.must("CONFIG"))
		sameConfig(w.t, text, want, w.start("Y", text).Config())
		if all := text + render.Text(a.must("LOG ALL")); strings.Contains(all, "hunter") || !strings.Contains(text, "% Left out: PASSWORD B") {
			w.t.Errorf("a password must be noted and never shown:\n%s", all)
		}
	})
}

func TestDeleteUndoesAdd(t *testing.T) {
	inWorld(t, func(w *world) {
		a := w.start("A", everything)
		a.must(`MODIFY HOST "3" #7; MODIFY NODE 4 5; MODIFY NEIGHBOR B RF=9; MODIFY STATION ATOB DELAY=DEFAULT; MODIFY ENSEMBLE HUB STATIONS=IN1;
			PASSWORD B SEND=a; PASSWORD B EXPECT=b`)
		a.shows("CONFIG", `ADD HOST "3" #7;`, "ADD NODE #5;", "(RESISTANCE=9)", `DIAL="tcp://b:4900");`, "STATIONS=(IN1))", "WITH #3 BY HUB")
		if got := a.Config().Passwords[2]; got != (config.Password{Send: "a", Expect: "b"}) {
			w.t.Errorf("the passwords are %v", got)
		}
		a.must(`DELETE X25SERVICE 7370; DELETE X25ROUTE 3110*; DELETE TERMINAL T1; DELETE USER B/ANN; DELETE PACK BIN; DELETE CONNECTION WITH B;
			DELETE CONNECTION INCOMING WITH 3 BY HUB; DELETE ENSEMBLE HUB; DELETE STATION PDN; DELETE STATION IN1; DELETE STATION IN2; DELETE STATION ATOB;
			DELETE PROFILE SLOW; DELETE NEIGHBOR B; PASSWORD B NONE; DELETE NODE 5; DELETE HOST #7; DELETE HOST B; DELETE HOST A;
			AUTHORIZE B/ANN DEFAULT; AUTHORIZE 0DAY DEFAULT; TERM BOB OFF; PROGRAM OPS OFF; PROGRAMAGENTSECURITY PUBLIC`)
		want := config.New("A")
		want.Attributes, want.Watching = a.Config().Attributes, a.Config().Watching
		sameConfig(w.t, "DELETE", want, a.Config())
	})
}

func TestAFileIsTheSameHoweverItWasSaved(t *testing.T) {
	encode := func(e encoding.Encoding, text string) string {
		out, err := e.NewEncoder().String(text)
		if err != nil {
			t.Fatal(err)
		}
		return out
	}
	curly := []string{"“", "”"}
	pieces := strings.Split(everything, `"`)
	for i := range pieces[1:] {
		pieces[i] += curly[i%2]
	}
	crlf := strings.ReplaceAll(everything, "\n", "\r\n")
	saved := map[string]string{
		"a byte-order mark":     "\ufeff" + everything,
		"CRLF and ^Z":           crlf + "\x1a",
		"CR":                    strings.ReplaceAll(everything, "\n", "\r"),
		"UTF-16":                encode(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), crlf),
		"UTF-16 with no mark":   encode(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), everything),
		"Windows-1252":          encode(charmap.Windows1252, everything),
		"code page 437":         encode(charmap.CodePage437, everything),
		"a word processor":      encode(charmap.Windows1252, strings.ReplaceAll(strings.Join(pieces, ""), "ADD ", "ADD\u00a0")),
		"curly quotes":          strings.Join(pieces, ""),
		"no-break spaces":       strings.ReplaceAll(strings.ReplaceAll(everything, " ", "\u00a0"), "v\u00a01", "v 1"),
		"lower case":            strings.NewReplacer("ADD", "add", "STATION", "station", "ATOB", "atob", "B/ANN", "b/ann", "SLOW", "Slow").Replace(everything),
		"no commas, no final ;": strings.TrimSuffix(strings.ReplaceAll(everything, ",", ""), ";\n"),
	}
	inWorld(t, func(w *world) {
		start := func(text string) *config.Node {
			h := w.start("X", text)
			defer h.Close()
			return h.Config()
		}
		want := start(everything)
		for how, text := range saved {
			sameConfig(w.t, how, want, start(text))
		}
	})
}

func writeFiles(t testing.TB, files map[string]string) {
	t.Helper()
	t.Chdir(t.TempDir())
	for name, text := range files {
		if err := errors.Join(os.MkdirAll(filepath.Dir(name), 0o700), os.WriteFile(name, []byte(text), 0o600)); err != nil {
			t.Fatal(err)
		}
	}
}

func TestCheckFindsEveryFault(t *testing.T) {
	writeFiles(t, map[string]string{
		"net/a.init": `LOCALIDENTITY = #0;
LOAD hosts;
ADD STATION ATOB TYPE=BDLCDEDICATED (SPED=9600);
ADD CONNECTION PERMANENT WITH B BY ATOB;
  PASSWORD D (SEND=hunter2);
LOAD a.init;
ENDINIT;`,
		"net/hosts": "ADD HOST B #2;\nADD HOST C #2;",
		"good":      "LOCALIDENTITY 1",
		"empty":     "% nothing",
		"guess":     "LOCALIDENTITY 1; ADD NODE 4; ADD STATION S TYPE=BDLCDEDICATED DIAL=tcp://localhost:1; ADD CONNECTION PERMANENT WITH D BY S; ENDINIT",
	})
	const want = `net/a.init:1:18: expected a node address, from 1 to 65534
net/hosts:2:1: #2 is already the node of host B
net/a.init:3:38: unknown attribute SPED; did you mean SPEED?
net/a.init:5:3: no host is listed as D; enter ADD HOST first, or give the node's address
net/a.init:6:1: net/a.init loads itself`
	if _, err := Check("net/a.init"); err == nil || err.Error() != want {
		t.Errorf("got\n%v\nwant\n%s", err, want)
	}
	if _, err := Check("missing"); !errors.As(err, new(oim.Errors)) || !strings.HasPrefix(err.Error(), "missing:1:1: cannot read") {
		t.Errorf("got %v", err)
	}
	if _, err := Check("empty"); err == nil || err.Error() != "empty:1:1: empty holds no command" {
		t.Errorf("got %v", err)
	}
	if warnings, err := Check("good"); err != nil || len(warnings) != 1 || !strings.Contains(warnings[0], "no ENDINIT") {
		t.Errorf("got %q, %v", warnings, err)
	}
	if warnings, err := Check("guess"); err != nil || len(warnings) != 1 || !strings.Contains(warnings[0], "takes it for #4") {
		t.Errorf("got %q, %v", warnings, err)
	}
	inWorld(t, func(w *world) {
		a := w.start("A", "")
		if err := a.Init(w.t.Context(), "net/a.init"); err == nil || err.Error() != want {
			w.t.Errorf("got %v", err)
		}
		a.isIn(api.Phase_PHASE_ISOLATED)
		sameConfig(w.t, "a faulty file", config.New("A"), a.Config())
	})
}

func TestFileAgents(t *testing.T) {
	writeFiles(t, map[string]string{
		"net/a.init":     "LOCALIDENTITY 1; LOAD more/packs; ENDINIT",
		"net/more/packs": "ADD PACK HERE PATH=.",
		"half":           "ADD HOST B #2;\nNMSS = 256",
		"ask":            "ADD HOST B #2; NET; HOSTNAME",
	})
	folder, _ := os.Getwd()
	inWorld(t, func(w *world) {
		a := w.start("A", "")
		request := func(command string) *api.ExecuteRequest {
			request, err := oim.NewRequest(command)
			if err != nil {
				w.t.Fatal(err)
			}
			return request
		}
		a.refuses(system, "NET+ "+filepath.Join(folder, "net/a.init"), codes.FailedPrecondition, "the daemon opens no local file")
		if _, err := a.Execute(w.t.Context(), system, request("NET+ net/a.init")); err != nil {
			w.t.Fatal(err)
		}
		if got := a.Config().Packs["HERE"].Path; got != filepath.Join(folder, "net/more") {
			w.t.Errorf("a relative path starts at its file's folder, not at %s", got)
		}
		_, err := a.Execute(w.t.Context(), system, request("LOAD half"))
		if err == nil || !strings.HasPrefix(err.Error(), "half:2:1: NETWORKMAXSEGMENTSIZE is allowed") || a.Config().Hosts.Len() != 0 {
			w.t.Errorf("got %v, and the hosts %v", err, a.Config().Hosts)
		}
		a.must("AUTHORIZE ANN OPERATION")
		if _, err := a.Execute(w.t.Context(), ann, request("LOAD ask")); status.Code(err) != codes.PermissionDenied {
			w.t.Errorf("a file's commands need their own classes: %v", err)
		}
		response, err := a.Execute(w.t.Context(), system, request("LOAD ask"))
		if all := response.GetResponses().GetResponses(); err != nil || len(all) != 3 || all[1].GetNet().GetNode() != 1 {
			w.t.Errorf("got %v, %v", response, err)
		}
	})
}

func TestCompletionKnowsTheNodesNames(t *testing.T) {
	inWorld(t, func(w *world) {
		a := w.start("A", everything)
		for text, want := range map[string]string{
			"rou": "ROUTINGS", "modify station i": "IN1 IN2", "AWAIT CALL BY h": "HUB", "TRACE b": "B", "STATION ATOB c": "COUNTS",
			"ADD STATION X TYPE=bdlc": "BDLCDEDICATED BDLCSWITCHED", "ADD STATION X (spe": "SPEED=", "LOGGING m": "MAXIMUM MINIMUM", "HELP net": "NET NET+ NET- NETWORKMAXSEGMENTSIZE NETWORKVERSION",
		} {
			if _, words := a.Complete(ann, text); strings.Join(words, " ") != want {
				w.t.Errorf("%q: got %q, want %q", text, words, want)
			}
		}
		a.must("AUTHORIZE ANN NONE")
		if _, words := a.Complete(ann, "SAVE "); len(words) != 0 {
			w.t.Errorf("names are an inquiry, and %q were given", words)
		}
	})
}
