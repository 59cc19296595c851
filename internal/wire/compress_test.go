package wire

import (
	"bytes"
	"errors"
	"strings"
	"testing"
)

func TestCompress(t *testing.T) {
	for _, c := range []struct {
		text, want string
		room, used int
	}{
		{"E8 C1 C1 C1 C1 C1 C2", "E8 27 05 C1 C2", 40, 7},
		{"C1 C1 C1 C2 C2 C2 C2", "C1 C1 C1 27 04 C2", 40, 7},
		{"27", "27 01 27", 40, 1},
		{strings.Repeat("40 ", 257), "27 FF 40 40 40", 40, 257},
		{"E8 E9 C1 C1 C1 C1", "E8 E9", 4, 2}, // a run is not split
	} {
		segment := make([]byte, c.room)
		if written, used := Compress(segment, fromHex(t, c.text)); used != c.used || !bytes.Equal(segment[:written], fromHex(t, c.want)) {
			t.Errorf("%d bytes of %.30s became % X", used, c.text, segment[:written])
		}
	}
}

func TestBadlyCompressedSegments(t *testing.T) {
	for _, segment := range []string{"C1 27", "27 05", "27 00 C1"} {
		if _, err := ExpandedSize(fromHex(t, segment)); !errors.Is(err, ErrMalformed) {
			t.Errorf("%s gives %v", segment, err)
		}
	}
}

func FuzzCompression(f *testing.F) {
	f.Add([]byte("YAAAAAB\x27\x27x\x27"), uint8(0))
	f.Add(bytes.Repeat([]byte{0}, 600), uint8(1))
	f.Fuzz(func(t *testing.T, text []byte, extraRoom uint8) {
		if size, err := ExpandedSize(text); err == nil {
			Expand(make([]byte, size), text)
		}
		segment := make([]byte, runSize+int(extraRoom))
		for len(text) > 0 {
			written, used := Compress(segment, text)
			size, err := ExpandedSize(segment[:written])
			if err != nil || size != used || used == 0 {
				t.Fatalf("%d bytes expand to %d, %v", used, size, err)
			}
			expanded := make([]byte, size)
			if Expand(expanded, segment[:written]); !bytes.Equal(expanded, text[:used]) {
				t.Fatalf("% X came back as % X", text[:used], expanded)
			}
			// A segment that is resent is compressed again, and must not grow.
			if again, all := Compress(make([]byte, 3*used), text[:used]); again != written || all != used {
				t.Fatalf("%d bytes became %d, and then %d", used, written, again)
			}
			text = text[used:]
		}
	})
}
