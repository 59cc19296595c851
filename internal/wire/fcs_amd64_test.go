//go:build !purego

package wire

import "testing"

// withoutWideFolding makes this processor take the path of one without AVX-512.
func withoutWideFolding(tb testing.TB) {
	was := fcsCanFoldWide
	fcsCanFoldWide = false
	tb.Cleanup(func() { fcsCanFoldWide = was })
}

func TestFCSWithoutWideFolding(t *testing.T) {
	withoutWideFolding(t)
	checkFCSEverywhere(t, fcsUpdate)
}

func BenchmarkFCSWithoutWideFolding(b *testing.B) {
	withoutWideFolding(b)
	benchmarkFCS(b, fcsUpdate)
}
