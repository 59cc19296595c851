package nsm

import (
	"fmt"
	"strings"
	"testing"
)

func TestKeysArePinnedByCommand(t *testing.T) {
	inWorld(t, func(w *world) {
		a, b := w.pair()
		key := b.must("KEY").GetKey().GetKey()
		a.shows(fmt.Sprintf("ADD HOST B #2 (KEY=%q)", key), "pinned")
		a.shows("CONFIG", fmt.Sprintf("ADD HOST B #2 (KEY=%q)", key))
		openDialog(a, b)
		a.shows("HOST B", "2 pinned")
		a.shows("PORTS", "2 pinned")
		b.shows("PORTS", "2 sealed")
		a.shows("MODIFY HOST B #9", "pinned")
		a.shows(`MODIFY HOST B (KEY="")`, "HOST B is #9.")
		a.must(fmt.Sprintf("MODIFY HOST B KEY=%q; DELETE HOST B", key))
		if a.must("ADD HOST B #9"); a.Config().Hosts.At(9).Pinned() {
			w.t.Error("a deleted host's key was kept")
		}
	})
}

func TestAConfigurationCannotBothAskForProtocol2AndRuleItOut(t *testing.T) {
	const pin = `ADD HOST B #2 (KEY="AQIDAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA=");`
	for text, want := range map[string]string{
		"PORTPROTOCOL = 1;" + pin:          "the KEY of host B needs port protocol 2, but PORTPROTOCOL is 1",
		"NMSS = 159;" + pin:                "NMSS of at least 160",
		"NMSS = 60; PORTPROTOCOL = 2;":     "NMSS of at least 160",
		"PORTPROTOCOL = NONE;":             "PORTPROTOCOL is 1, 2 or (1, 2)",
		"PORTPROTOCOL = (1, 3);":           "PORTPROTOCOL must be",
		`ADD HOST B #2 (KEY="too short");`: "44 characters",
	} {
		n, err := New(Options{HostName: "A"})
		if err != nil {
			t.Fatal(err)
		}
		if err := n.InitText(t.Context(), "test", "LOCALIDENTITY = #1;"+text+"ENDINIT;"); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
		n.Close()
	}
}
