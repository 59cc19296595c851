package render

import (
	"fmt"

	"github.com/openbna/bna/api"
)

func calls(list *api.CallList) string {
	t := newTable("CALL", "STATE", "CALLING", "FROM", "CALLED", "TO", "FORWARD", "BACK", "RESETS")
	for _, c := range list.Calls {
		calling, called := c.Calling, c.Called
		if c.Permanent {
			calling, called = "PVC", "PVC"
		}
		t.add(c.Id, enumName(c.State), calling, CallSide(c.FromSide), called, CallSide(c.ToSide), c.BytesForward, c.BytesBack, c.Resets)
	}
	text := t.text("There are no X.25 calls.")
	if len(list.Links) > 0 {
		t = newTable("LINK", "STATE", "CIRCUITS", "IN", "OUT", "REFUSED", "FAULTS", "LAST FAULT")
		for _, l := range list.Links {
			state := "DOWN"
			if l.Ready {
				state = "READY"
			}
			t.add(l.Name, state, l.Circuits, l.CallsIn, l.CallsOut, l.CallsRefused, l.Faults, l.LastFault)
		}
		text += "\n" + t.text("")
	}
	if len(list.Listeners) > 0 {
		t = newTable("LISTENER", "ADDRESS")
		for _, l := range list.Listeners {
			t.add(l.User, fmt.Sprintf("%q", l.Address))
		}
		text += "\n" + t.text("")
	}
	return text
}

// CallSide shows a user, or a link with its channel, packet size and window.
func CallSide(side *api.X25Side) string {
	switch {
	case side.GetLink() == "":
		return side.GetUser()
	case side.PacketSize != 0:
		return fmt.Sprintf("%s:%d %d×%d", side.Link, side.Channel, side.PacketSize, side.Window)
	case side.Channel != 0:
		return fmt.Sprintf("%s:%d", side.Link, side.Channel)
	}
	return side.Link
}
