package wire

// FCSSize is the length of the frame check sequence, which ends every link
// frame, low byte first.
const FCSSize = 2

// fcsPolynomial is x^16 + x^12 + x^5 + 1 with the highest power in the lowest
// bit, since a line sends each byte low bit first.
const fcsPolynomial = 0x8408

// FCS returns the frame check sequence of p: CRC-16/X-25.
func FCS(p []byte) uint16 { return UpdateFCS(0, p) }

// UpdateFCS returns the frame check sequence of some bytes, whose own is fcs,
// followed by p.
func UpdateFCS(fcs uint16, p []byte) uint16 { return ^fcsUpdate(^fcs, p) }

// fcsTables[k][b] is the remainder of the byte b followed by k zero bytes.
var fcsTables = func() (tables [16][256]uint16) {
	for b := range 256 {
		remainder := uint16(b)
		for k := range tables {
			for range 8 {
				remainder = remainder>>1 ^ fcsPolynomial*(remainder&1)
			}
			tables[k][b] = remainder
		}
	}
	return tables
}()

// fcsSliced advances the remainder over p, sixteen bytes at a step.
func fcsSliced(remainder uint16, p []byte) uint16 {
	t := &fcsTables
	for ; len(p) >= 16; p = p[16:] {
		// Only the last two terms wait for the step before.
		remainder = t[0][p[15]] ^ t[1][p[14]] ^ t[2][p[13]] ^ t[3][p[12]] ^
			t[4][p[11]] ^ t[5][p[10]] ^ t[6][p[9]] ^ t[7][p[8]] ^
			t[8][p[7]] ^ t[9][p[6]] ^ t[10][p[5]] ^ t[11][p[4]] ^
			t[12][p[3]] ^ t[13][p[2]] ^
			t[14][p[1]^byte(remainder>>8)] ^ t[15][p[0]^byte(remainder)]
	}
	for ; len(p) >= 4; p = p[4:] {
		remainder = t[0][p[3]] ^ t[1][p[2]] ^ t[2][p[1]^byte(remainder>>8)] ^ t[3][p[0]^byte(remainder)]
	}
	for _, b := range p {
		remainder = remainder>>8 ^ t[0][byte(remainder)^b]
	}
	return remainder
}
