//go:build !purego

package wire

import "golang.org/x/sys/cpu"

// Multiplying a 16-byte block by x^n modulo the polynomial moves it n bits
// later in the message without changing the remainder. So carry-less
// multiplication can fold a whole frame into its last block, and the tables
// finish from there.

// The shortest inputs that the two routines take.
const (
	fcsFoldMinimum     = 64
	fcsFoldWideMinimum = 256
)

var (
	fcsCanFold     = cpu.X86.HasPCLMULQDQ
	fcsCanFoldWide = fcsCanFold && cpu.X86.HasAVX512F && cpu.X86.HasAVX512VPCLMULQDQ

	fcsMultipliers = [3][2]uint64{fcsMultiplier(16), fcsMultiplier(64), fcsMultiplier(256)}
)

// fcsMultiplier returns the factors that move the two halves of a block later
// by distance bytes. Each power is one less than the distance in bits, because
// the product of two bit-reversed numbers comes out shifted by one.
func fcsMultiplier(distance int) [2]uint64 {
	power := func(n int) uint64 {
		remainder := uint16(0x8000)
		for range n {
			remainder = remainder>>1 ^ fcsPolynomial*(remainder&1)
		}
		return uint64(remainder) << 48
	}
	return [2]uint64{power(8*distance + 63), power(8*distance - 1)}
}

func fcsUpdate(remainder uint16, p []byte) uint16 {
	if len(p) < fcsFoldMinimum || !fcsCanFold {
		return fcsSliced(remainder, p)
	}
	var last [16]byte
	blocks := len(p) &^ 15
	fcsFold(&last, remainder, p[:blocks], &fcsMultipliers, fcsCanFoldWide && blocks >= fcsFoldWideMinimum)
	return fcsSliced(fcsSliced(0, last[:]), p[blocks:])
}

// fcsFold folds the remainder and p, a whole number of blocks, into last. It
// uses 512-bit registers if wide is set.
//
//go:noescape
func fcsFold(last *[16]byte, remainder uint16, p []byte, multipliers *[3][2]uint64, wide bool)
