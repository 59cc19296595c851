package x25

import (
	"testing"

	"github.com/openbna/bna/internal/wire/packet"
)

// Unless the far end hears that a user left, the next user finds that one's session.
func TestAUserWhoLeavesDuringAResetIsHeardToLeave(t *testing.T) {
	for _, successor := range []bool{false, true} {
		inWorld(t, func(w *world) {
			n := w.node("n", stations{"L": dte(attributes{})}, routes{"55": {Via: []string{"L"}, Channel: 3}})
			far := n.script("L")
			first, err := n.Place(w.Context(), Request{Called: "55"})
			w.must(err)
			go func() { w.cleared(first.Reset(w.Context(), 0), packet.ClearByDTE, 0) }()
			far.expect("10 03 1B 00 00")
			w.must(first.Clear(packet.ClearByDTE, 0, nil))
			var data []string
			if successor {
				second, err := n.Place(w.Context(), Request{Called: "55"})
				w.must(err)
				w.say(second, "A")
				data = []string{"10 03 00 41"}
			}
			far.send("10 03 1F")
			far.expect("10 03 1B 00 A2")
			far.send("10 03 1F")
			far.expect(data...)
		})
	}
}
