package wire

import (
	"math/rand/v2"
	"strconv"
	"testing"
)

// fcsBitwise is the definition: a shift register fed one bit at a time.
func fcsBitwise(remainder uint16, p []byte) uint16 {
	for _, b := range p {
		for bit := range 8 {
			feedback := (remainder ^ uint16(b>>bit)) & 1
			remainder >>= 1
			if feedback == 1 {
				remainder ^= 1<<15 | 1<<10 | 1<<3
			}
		}
	}
	return remainder
}

func checkFCSEverywhere(t *testing.T, update func(uint16, []byte) uint16) {
	data := make([]byte, 70000)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	for offset := range 64 {
		start := uint16(offset * 1021)
		want := start
		for length := range 1100 {
			if got := update(start, data[offset:offset+length]); got != want {
				t.Fatalf("offset %d, length %d: got %04X, want %04X", offset, length, got, want)
			}
			want = fcsBitwise(want, data[offset+length:][:1])
		}
	}
	if got, want := update(0xFFFF, data), fcsBitwise(0xFFFF, data); got != want {
		t.Fatalf("length %d: got %04X, want %04X", len(data), got, want)
	}
}

func TestFCSAtEveryLengthAndAlignment(t *testing.T) {
	t.Run("chosen", func(t *testing.T) { checkFCSEverywhere(t, fcsUpdate) })
	t.Run("portable", func(t *testing.T) { checkFCSEverywhere(t, fcsSliced) })
}

func TestFCSKnownValues(t *testing.T) {
	for text, want := range map[string]uint16{"123456789": 0x906E, "\x01\x3F": 0xDFEB, "\x03\x73": 0x6433, "": 0} {
		if got := FCS([]byte(text)); got != want {
			t.Errorf("FCS(%q) = %04X, want %04X", text, got, want)
		}
	}
}

func FuzzFCS(f *testing.F) {
	f.Add([]byte("\x01\x3F"), make([]byte, 300))
	f.Fuzz(func(t *testing.T, header, body []byte) {
		want := ^fcsBitwise(fcsBitwise(0xFFFF, header), body)
		if got := UpdateFCS(FCS(header), body); got != want {
			t.Fatalf("got %04X, want %04X", got, want)
		}
	})
}

func benchmarkFCS(b *testing.B, update func(uint16, []byte) uint16) {
	for _, size := range []int{4, 150, 16384} {
		b.Run(strconv.Itoa(size), func(b *testing.B) {
			data := make([]byte, size)
			b.SetBytes(int64(size))
			for b.Loop() {
				update(0xFFFF, data)
			}
		})
	}
}

func BenchmarkFCS(b *testing.B)         { benchmarkFCS(b, fcsUpdate) }
func BenchmarkFCSPortable(b *testing.B) { benchmarkFCS(b, fcsSliced) }
func BenchmarkFCSBitwise(b *testing.B)  { benchmarkFCS(b, fcsBitwise) }
