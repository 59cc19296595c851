package packet

import (
	"bytes"
	"testing"

	"github.com/openbna/bna/internal/wire"
)

func TestMask(t *testing.T) {
	greeting := wire.Greeting1{Origin: 2, NetworkSegmentSize: 256, LinkSegmentSize: 256, Password: "SECRET"}
	for name, c := range map[string]struct {
		packet Packet
		secret []byte
	}{
		"greeting":       {Packet{Modulo: 128, Channel: 1, Data: greeting.Append(nil)}, wire.AppendEBCDIC(nil, "SECRET")},
		"identification": {Packet{Type: Call, Facilities: Facilities{Other: []byte("\xC6\x06SECRET")}}, []byte("SECRET")},
	} {
		b := c.packet.Append(nil)
		masked := Mask(b)
		if _, err := Parse(masked); err != nil || bytes.Contains(masked, c.secret) || !bytes.Contains(b, c.secret) {
			t.Errorf("%s: % X became % X (%v)", name, b, masked, err)
		}
	}
	// In ASCII, the digit 1 is the frame type of a Greeting 1.
	text := (&Packet{Data: []byte("1234 Main Street")}).Append(nil)
	if !bytes.Equal(Mask(text), text) {
		t.Error("plain text was masked")
	}
}
