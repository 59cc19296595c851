package nsm

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"google.golang.org/grpc/codes"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/language/render"
	"github.com/openbna/bna/internal/port"
)

const reloadable = `LOCALIDENTITY = #1; ADD HOST B #2;
ADD STATION ATOB TYPE=BDLCDEDICATED (DIAL="tcp://b:4900");
`

// startFromFile starts host A, and returns the func that rewrites its init file.
func (w *world) startFromFile(text string) (a host, write func(string)) {
	path := filepath.Join(w.t.TempDir(), "a.init")
	write = w.writer(path)
	write(text)
	a = w.start("A", "")
	if err := a.Init(w.t.Context(), path); err != nil {
		w.t.Fatal(err)
	}
	settle()
	return a, write
}

func (h host) differs(want string) {
	h.t.Helper()
	if got := h.must("NET").GetNet().GetInitFileDifference(); !strings.Contains(got, want) || (got == "") != (want == "") {
		h.t.Errorf("NET says %q of the init file, want %q", got, want)
	}
}

func TestReloadLeavesWhatIsUnchangedAlone(t *testing.T) {
	inWorld(t, func(w *world) {
		t := w.t
		w.lettered('B', "A", "")
		w.lettered('C', "A", "")
		a, write := w.startFromFile(reloadable + "ENDINIT")
		echo, err := a.ports.DialService(t.Context(), "B", port.EchoTitle)
		if err != nil {
			t.Fatal(err)
		}
		a.differs("")
		a.must("ADD NODE #9")
		a.differs("RELOAD would remove NODE #9.")
		write(reloadable + `ADD STATION ATOC TYPE=BDLCDEDICATED (DIAL="tcp://c:4900"); PORTRETRYLIMIT = 7; ENDINIT`)
		const changes = "add STATION ATOC; change PORTRETRYLIMIT; remove NODE #9."
		a.differs(changes)
		a.shows("RELOAD", changes)
		settle()
		a.differs("")
		a.shows("RELOAD", "unchanged")
		a.shows("LOG ALL", "RELOAD by SYSTEM dropped ADD NODE #9", "RELOAD by SYSTEM entered PORTRETRYLIMIT = 7")
		for _, station := range a.Stations() {
			if station.State != api.StationState_STATION_STATE_ATTACHED || station.Counts.Connections != 1 {
				t.Errorf("%s is %v after %d connections", station.Name, station.State, station.Counts.Connections)
			}
		}
		if err := echo.Write(t.Context(), []byte("still here")); err != nil {
			t.Fatal(err)
		}
		if answer, err := echo.Read(t.Context()); err != nil || string(answer.Bytes()) != "still here" {
			t.Errorf("the dialog did not outlast RELOAD: %v", err)
		}
	})
}

func TestARefusedReloadChangesNothing(t *testing.T) {
	inWorld(t, func(w *world) {
		a, write := w.startFromFile(reloadable + "ENDINIT")
		for _, c := range []struct {
			text  string
			code  codes.Code
			words string
		}{
			{reloadable + "ADD NODE #7; ADD NOD #8; ENDINIT", codes.InvalidArgument, "a.init:3:14: unknown command"},
			{reloadable + "RELOAD; ENDINIT", codes.InvalidArgument, "RELOAD cannot stand in a file"},
			{reloadable + "LOAD absent; ENDINIT", codes.FailedPrecondition, "cannot read"},
			{"", codes.FailedPrecondition, "holds no command"},
			{reloadable, codes.FailedPrecondition, "has lost its ENDINIT"},
			{reloadable + "NMSS = 500; ENDINIT", codes.FailedPrecondition, "changes NETWORKMAXSEGMENTSIZE from 16384 to 500"},
		} {
			write(c.text)
			a.refuses(system, "RELOAD", c.code, c.words)
			a.shows("LOG 2", "RELOAD was refused, and changed nothing", c.words)
		}
		a.refuses(ann, "RELOAD", codes.PermissionDenied, "ATTRIBUTEENTRY, CONFIGURATION, OPERATION")

		a.must("NET- NOW")
		a.must("RELOAD")
		a.isIn(api.Phase_PHASE_ISOLATED)
		a.must("NET+")
		settle()
		a.isIn(api.Phase_PHASE_OPERATING)
		a.shows("NMSS", "500")

		write("ADD USER ANN (PASWORD hunter2)")
		a.differs("has a fault")
		w.start("Z", "").refuses(system, "RELOAD", codes.FailedPrecondition, "no init file")
	})
}

func TestNetSeesLoadedFilesAndPasswords(t *testing.T) {
	inWorld(t, func(w *world) {
		t := w.t
		more := filepath.Join(t.TempDir(), "users")
		user := w.writer(more)
		user(`ADD USER ANN (PASSWORD="one")`)
		a, _ := w.startFromFile(fmt.Sprintf("%s LOAD %q; ENDINIT", reloadable, more))
		user(`ADD USER ANN (PASSWORD="one") % a new comment, and so a new salt`)
		a.differs("")
		user(`ADD USER ANN (PASSWORD="other")`)
		a.differs("such as a password")
		a.must("RELOAD")
		a.differs("")
		if log := render.Text(a.must("LOG ALL")); strings.Contains(log, "other") || !strings.Contains(log, "users, ADD USER ANN\n") {
			t.Errorf("the log must name the user, and no password:\n%s", log)
		}
		if err := os.Remove(more); err != nil || syscall.Mkfifo(more, 0o600) != nil {
			t.Fatal("cannot make a pipe")
		}
		a.differs("cannot be read")
	})
}

func TestNoCommandWaitsOnAPipe(t *testing.T) {
	pipe := filepath.Join(t.TempDir(), "pipe")
	if err := syscall.Mkfifo(pipe, 0o600); err != nil {
		t.Fatal(err)
	}
	const refused = "not a plain file"
	for command, want := range map[string]string{
		`ADD PACK PIPED (PATH="/", SECURITYGUARD=%q)`:               "PIPED added", // its users are refused
		`ADD SERVICE PIPED (CONNECT="tcp://127.0.0.1:1", GUARD=%q)`: refused,
		`PROGRAMAGENTSECURITY = GUARDED %q`:                         refused,
		`NDL = %q`:                                                  refused,

		`ADD STATION PIPED TYPE=BDLCDEDICATED (LISTEN="tls://127.0.0.1:1", CERTIFICATE=%[1]q, KEY=%[1]q, AUTHORITY=%[1]q)`: refused,
	} {
		inWorld(t, func(w *world) {
			a, _ := w.startFromFile(reloadable + "ENDINIT")
			response, err := a.as(caller.System(), fmt.Sprintf(command, pipe))
			time.Sleep(time.Second) // a station reads its files when it begins to listen
			if said := fmt.Sprint(response, err, a.must("LOG")); !strings.Contains(said, want) {
				w.t.Errorf("%s: %s", command, said)
			}
		})
	}
}

func TestReloadRunsOnlyNewOperations(t *testing.T) {
	inWorld(t, func(w *world) {
		t := w.t
		a, write := w.startFromFile(reloadable + "ENDINIT; SEND A first")
		write(reloadable + "ENDINIT; send a first; SEND Z lost; SEND A second")
		a.shows("RELOAD", "Warning: ", "no host is known as Z")
		log := a.must("LOG NARRATIVE").GetLog().GetReports()
		if len(log) != 2 || log[0].Text != "first" || log[1].Text != "second" {
			t.Errorf("the messages are %v", log)
		}
	})
}

func TestTheCommandsOfAFileAreLogged(t *testing.T) {
	inWorld(t, func(w *world) {
		t := w.t
		a := w.lettered('A', "", "AUTHORIZE ANN ALL")
		a.shows("LOG COMMAND", "SYSTEM entered, from A.init, AUTHORIZE ANN ALL\n")

		text := "AUTHORIZE EVE ALL;" + strings.Repeat("PORTRETRYLIMIT = 9;", 2*MaxLogEntries)
		request := &api.ExecuteRequest{Command: "LOAD long", Files: []*api.CommandFile{{Name: "long", Content: []byte(text)}}}
		if _, err := a.Execute(t.Context(), system, request); err != nil {
			t.Fatal(err)
		}
		log := render.Text(a.must("LOG ALL COMMAND"))
		if n := strings.Count(log, "PORTRETRYLIMIT = 9"); n != 2*MaxLogEntries || !strings.Contains(log, "from long, AUTHORIZE EVE ALL") {
			t.Errorf("a long file hid its own commands: %d are in the log", n)
		}
	})
}

func TestAGuardFileIsWatchedAndReloaded(t *testing.T) {
	inWorld(t, func(w *world) {
		path := filepath.Join(w.t.TempDir(), "guard")
		allow := w.writer(path)
		allow("ALLOW BOB")
		a, _ := w.startFromFile(fmt.Sprintf("%s PROGRAMAGENTSECURITY = GUARDED %q; PROGRAM OPS; ENDINIT", reloadable, path))
		admitted := func() bool {
			_, err := a.ports.Dial(w.t.Context(), port.User(ann), port.Attributes{Title: "OPS", Security: port.Public}, port.SubfileAttributes{}, port.Available)
			return err == nil
		}
		allow("ALOW ANN")
		a.differs("has a fault")
		allow("ALLOW ANN")
		a.differs("")
		before := admitted()
		a.must("RELOAD")
		if after := admitted(); before || !after {
			w.t.Errorf("ANN was admitted before RELOAD: %v, and after it: %v", before, after)
		}
	})
}
