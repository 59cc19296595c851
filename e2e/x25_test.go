package e2e

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/language/oim"
	"github.com/openbna/bna/internal/testing/testnet"
)

// The circuits of each host, on its station PDN. A calls B twice, and B has a
// permanent circuit to C.
var x25Circuits = map[string]string{
	"A": `
		ADD STATION V1 TYPE=X25SVC (LINK=PDN);
		ADD STATION V2 TYPE=X25SVC (LINK=PDN, PACKETSIZE=1024, PACKETWINDOW=7);
		ADD ENSEMBLE CALLS (TYPE=OUTGOING, STATIONS=(V1, V2));
		ADD CONNECTION OUTGOING WITH #2 BY CALLS (CALLDATA="31102,CUG=7", INITQUANTITY=2);
		PASSWORD #2 (SEND="from A", EXPECT="from B");`,
	"B": `
		ADD STATION V1 TYPE=X25SVC (LINK=PDN);
		ADD STATION V2 TYPE=X25SVC (LINK=PDN);
		ADD STATION P TYPE=X25PVC (LINK=PDN, CHANNEL=1);
		PASSWORD #1 (SEND="from B", EXPECT="from A");`,
	"C": `ADD STATION P TYPE=X25PVC (LINK=PDN, CHANNEL=2);`,
}

func TestANetworkThroughAnX25Switch(t *testing.T) {
	t.Parallel()
	// Each format takes the switch's address, the node's, and the node's X.25 address.
	for name, c := range map[string]struct{ atNode, atSwitch string }{
		"LAPB": {`X25LINK (DIAL="tcp://%[1]s", ADDRESS="%[3]s", ROLE=DTE, PDN=1`, `X25LINK (LISTEN="tcp://%[1]s", SUBSCRIBER="%[3]s", ROLE=DCE`},
		"XOT":  {`XOT (DIAL="tcp://%s", LISTEN="tcp://%s", ADDRESS="%s", PDN=1`, `XOT (LISTEN="tcp://%s", DIAL="tcp://%s", SUBSCRIBER="%s"`},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			pack := t.TempDir()
			switchInit, inits := "LOCALIDENTITY = #9;\n", map[string]string{}
			for i, host := range []string{"A", "B", "C"} {
				addresses := []any{testnet.FreeAddress(t), testnet.FreeAddress(t), fmt.Sprint(31101 + i)}
				switchInit += fmt.Sprintf("ADD STATION %s TYPE=%s, GROUPS=(3, 7));\n", host, fmt.Sprintf(c.atSwitch, addresses...))
				inits[host] = fmt.Sprintf("HOSTNAME = %s; LOCALIDENTITY = #%d; NODEUPTIMEOUT = 10ms;\nADD STATION PDN TYPE=%s);\n%s\n",
					host, i+1, fmt.Sprintf(c.atNode, addresses...), x25Circuits[host])
			}
			inits["C"] += fmt.Sprintf("ADD PACK FILES (PATH=%q, ACCESS=READWRITE);\nADD USER A/%s (ALLOW=(FILES));\n", pack, oim.QuoteName(caller.OwnUsercode()))
			hub := startNode(t, switchInit+`ADD X25ROUTE "B:1" (VIA=C, CHANNEL=2); ENDINIT;`)
			nodes := map[string]*node{}
			for _, host := range []string{"C", "B", "A"} {
				nodes[host] = startNode(t, inits[host]+"ENDINIT;")
			}
			a, b := nodes["A"], nodes["B"]
			b.awaitCircuits("P", "V1", "V2")
			a.awaitHosts(2)

			content := make([]byte, 100_000)
			_, _ = rand.NewChaCha8([32]byte{}).Read(content)
			source := filepath.Join(t.TempDir(), "source")
			succeed(t, os.WriteFile(source, content, 0o600))
			copyAs := func(title string) {
				a.ctl("cp", source, "C:FILES/"+title)
				if got, err := os.ReadFile(filepath.Join(pack, title)); err != nil || !bytes.Equal(got, content) {
					t.Errorf("%s has %d bytes that are not the %d sent: %v", title, len(got), len(content), err)
				}
			}
			copyAs("first")

			var calls api.CallList
			hub.query(&calls, "CALLS")
			var virtual, permanent uint64
			for _, call := range calls.Calls {
				if call.Permanent {
					permanent += call.BytesForward
				} else {
					virtual += call.BytesForward
				}
			}
			if len(calls.Calls) != 3 || min(virtual, permanent) < uint64(len(content)) {
				t.Errorf("the switch carried %v", calls.Calls)
			}
			for _, station := range []string{"V1", "P"} {
				if out := b.ctl("SENDTEST", station, "ECHO"); !strings.Contains(out, "ECHO") {
					t.Errorf("X TEST on %s: %s", station, out)
				}
			}

			hub.kill()
			b.awaitCircuits()
			hub.start()
			b.awaitCircuits("P", "V1", "V2")
			testnet.Await(t, "C to answer again", func() bool {
				_, _, status := a.try("ping", "C", "-c", "1")
				return status == 0
			})
			copyAs("second")
		})
	}
}

// awaitCircuits waits until exactly these stations are attached.
func (n *node) awaitCircuits(want ...string) {
	n.t.Helper()
	testnet.Await(n.t, fmt.Sprintf("just %v to be attached", want), func() bool {
		var list api.StationList
		n.query(&list, "STATION")
		var attached []string
		for _, station := range list.Stations {
			if station.State == api.StationState_STATION_STATE_ATTACHED {
				attached = append(attached, station.Name)
			}
		}
		return slices.Equal(attached, want)
	})
}
