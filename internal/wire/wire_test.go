package wire

import (
	"bytes"
	"encoding/hex"
	"strings"
	"testing"
)

// fromHex reads bytes as the protocol doc prints them.
func fromHex(t testing.TB, text string) []byte {
	t.Helper()
	b, err := hex.DecodeString(strings.Join(strings.Fields(text), ""))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func TestHostServicesUsercodeIsBADBAD(t *testing.T) {
	if got := AppendEBCDIC(nil, HostServicesUsercode); !bytes.Equal(got, fromHex(t, "BA DB AD")) {
		t.Errorf("got % X", got)
	}
}

func TestNegotiate(t *testing.T) {
	for _, c := range []struct {
		name string
		a, b Version
		want uint8
	}{
		{"equal", Version{1, 0}, Version{1, 0}, 1},
		{"newer speaks ours", Version{1, 0}, Version{3, 0x400000}, 1},
		{"newer does not", Version{1, 0}, Version{3, 0x800000}, 0},
		{"common earlier protocol", Version{5, 0x400000}, Version{4, 0xC00000}, 3},
		{"lowest bit", Version{25, 1}, Version{1, 0}, 1},
		{"beyond the mask", Version{26, 0xFFFFFF}, Version{1, 0}, 0},
		{"protocol zero", Version{0, 0xFFFFFF}, Version{1, 0xFFFFFF}, 0},
	} {
		for _, pair := range [][2]Version{{c.a, c.b}, {c.b, c.a}} {
			if got, ok := pair[0].Negotiate(pair[1]); got != c.want || ok != (c.want != 0) {
				t.Errorf("%s: got %d, %t; want %d", c.name, got, ok, c.want)
			}
		}
	}
}

func TestCheckName(t *testing.T) {
	for name, valid := range map[string]bool{
		"A": true, "HOST-B": true, "ZÜRICH": true, strings.Repeat("É", 17): true,
		"": false, "A B": false, "A\x1b": false, "東京": false, strings.Repeat("A", 18): false, "\xff": false,
	} {
		if err := CheckName(name); (err == nil) != valid {
			t.Errorf("%q: %v", name, err)
		}
	}
}
