package sim

import (
	"encoding/json"
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

var mutate = flag.Bool("mutate", false, "break the node on purpose, and check that the simulation notices")

// A mutation is a deliberate bug, and the check that must find it.
type mutation struct {
	name, check string
	file        string   // under internal/
	edits       []string // each old text, and its replacement
}

var mutations = []mutation{
	{"a duplicate is delivered", "promise", "port/subport/receive.go", []string{"sequence <= m.received ||", "sequence < m.received ||"}},
	{"a segment may jump a gap", "promise", "port/subport/receive.go", []string{"sequence > m.received+1 {", "sequence > m.received+2 {"}},
	{"expansion is never turned off", "promise", "port/subport/receive.go", []string{"m.expand = a.compress", "m.expand = m.expand || a.compress"}},
	{"a sender is not told of a loss", "promise", "port/subport/close.go", []string{"m.undelivered || message.Len() > 0 || !m.byteStream", "false"}},
	{"a close hides unread input", "promise", "port/subport/close.go", []string{"true, m.DropInput(), false", "true, m.DropInput() && false, false"}},
	{"a disconnection reads as a close", "promise", "port/state.go", []string{"PeerClosed:\n\t\treturn io.EOF", "PeerClosed, subport.Disconnected:\n\t\treturn io.EOF"}},
	{"a frame goes to the dialog of the one before", "promise", "port/selector.go",
		[]string{"d.Config().Mine != f.Destination", "d.user == nil || f.Destination.Port == wire.PLMPort", " || d.Config().Yours != f.Origin", ""}},
	{"a lost segment is not resent", "liveness", "port/subport/recovery.go", []string{"min(count, m.flight.Len())", "0 * count"}},
	{"a short outage ends dialogs", "liveness", "port/path.go", []string{"h.level.config.HostUnreachableTimeout", "time.Second"}},
	{"node resistance is left out", "routes", "router/bias/destination.go", []string{" + int32(t.config.NodeResistance)", ""}},
	{"a withdrawn routing is kept", "routes", "router/bias/destination.go", []string{"t.destinations[i].withdraw(n)", ""}},
	{"a rescinded offer is kept", "leak", "port/match/match.go", []string{"m.dropOffer(h.offers[message.My])", ""}},
	{"half a message stays counted", "leak", "port/subport/receive.go", []string{"m.assemblyBytes.remove(m.config.Budget, m.assembly)", ""}},
	{"each connection leaves a goroutine", "leak", "station/session.go", []string{"s.carrier.addCounts(st.counts)", "s.carrier.addCounts(st.counts); go func() { select {} }()"}},
	{"a pack loses its empty messages", "promise", "port/subport/pack.go", []string{"m.forward(buffer.From(message))", "if len(message) > 0 { m.forward(buffer.From(message)) }"}},
	{"a nonce is reused", "secrecy", "port/seal/cipher.go", []string{"ParseSealedHeader(frame).Counter)", "ParseSealedHeader(frame).Counter%4)"}},
	{"a password is sent with the greeting", "secrecy", "port/greeting/greeting.go", []string{"default:\n\t\te.sendIdentification(self, \"\")", "default:\n\t\te.sendIdentification(self, self.Password.Send)"}},
	{"the key check is skipped", "identity", "port/seal/handshake.go", []string{"r.key != pinned", "r.key != r.key"}},
	{"a pinned host may drop back to protocol 1", "identity", "config/keys.go", []string{"Pinned() ||", "Pinned() && false ||"}},
	{"a plain frame is believed", "(promise|liveness)", "port/selector.go", []string{"case h.sealed():", "case false:"}},
	{"a greeting ends dialogs with a pinned host", "(promise|liveness|hang)", "port/greeting/greeting.go", []string{"restarted = false", ""}},
	{"an outage of 45 s ends dialogs", "liveness", "port/path.go", []string{"h.level.config.HostUnreachableTimeout", "45*time.Second"}},
	{"a standing call is not made again", "liveness", "station/station.go", []string{"placeCall && st.call.standing == nil:", "placeCall:"}},
	{"a station outlives its X.25 circuit", "(liveness|routes)", "station/x25/dialog.go", []string{"now.ended = c.err", ""}},
	{"a copy that lost its dialog succeeds", "files", "files/transfer/transfer.go", []string{"return c.progress, err\n", "return c.progress, nil\n"}},
	{"a file that may have its name is sent again", "queue", "hostsvc/transferqueue/network/place.go", []string{"case p.doubtful:", "case false:"}},
	{"a restart loses requests", "queue", "hostsvc/transferqueue/record.go", []string{"r.Given < 1 ||", "r.Given < 2 ||"}},
	{"a SYCOM station forgets what it delivered", "queue", "hostsvc/sycom/serve.go", []string{`put.Token != "" &&`, "false &&"}},
	{"a harmless change reconnects a station", "reload", "station/station.go", []string{"old.Role != c.Role", "old.Role != c.Role || old.Monitor != c.Monitor"}},
	{"an init file that was cut short is taken", "reload", "nsm/reload.go", []string{"old.hasEndInit && !r.hasEndInit", "false"}},
	{"RELOAD keeps its lock", "hang", "nsm/reload.go", []string{"defer f.mu.Unlock()\n\td, err :=", "d, err :="}},
}

func TestMutationsStillFitTheCode(t *testing.T) {
	for _, m := range mutations {
		t.Run(m.name, func(t *testing.T) { m.overlay(t) })
	}
}

// TestMutationsAreCaught builds the simulation over changed copies of the node's
// files. The files themselves are not touched.
func TestMutationsAreCaught(t *testing.T) {
	if !*mutate {
		t.Skip("it compiles the node many times; use -mutate")
	}
	for _, m := range mutations {
		t.Run(m.name, func(t *testing.T) {
			// The first failure may be of another check, so the last run goes through every seed.
			runs := [][]string{{"-run=Simulation", "-failfast"}, {"-run=Simulation"}}
			if strings.HasPrefix(m.file, "port/") || strings.HasPrefix(m.file, "config/") {
				runs = slices.Insert(runs, 0, []string{"-run=HostileRelay", "-failfast"}) // the relay attacks only the port level and its keys
			}
			var all []byte
			for _, run := range runs {
				args := slices.Concat([]string{"test", "-vet=off", "-overlay", m.overlay(t)}, run, []string{".", "-seeds", "300", "-patience", "20"})
				output, err := exec.CommandContext(t.Context(), "go", args...).CombinedOutput()
				if finding := regexp.MustCompile(m.check + `: .{0,90}`).Find(output); err != nil && finding != nil {
					t.Logf("%s: %s", regexp.MustCompile(`seed[ _]\d+|Simulation/\d+`).Find(output), finding)
					return
				}
				all = append(all, output...)
			}
			t.Errorf("no %s check failed:\n%s", m.check, all)
		})
	}
}

// overlay writes the changed file, and returns the argument for go test -overlay.
func (m mutation) overlay(t *testing.T) string {
	path, err := filepath.Abs(filepath.Join("..", "..", m.file))
	must(err)
	source, err := os.ReadFile(path)
	must(err)
	for i := 0; i < len(m.edits); i += 2 {
		if count := strings.Count(string(source), m.edits[i]); count != 1 {
			t.Fatalf("%s has %q %d times: bring the mutation up to date", m.file, m.edits[i], count)
		}
	}
	changed, overlay := filepath.Join(t.TempDir(), "changed.go"), filepath.Join(t.TempDir(), "overlay.json")
	must(os.WriteFile(changed, []byte(strings.NewReplacer(m.edits...).Replace(string(source))), 0o600))
	description, err := json.Marshal(map[string]map[string]string{"Replace": {path: changed}})
	must(err)
	must(os.WriteFile(overlay, description, 0o600))
	return overlay
}
