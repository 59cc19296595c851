package record_test

import (
	"bytes"
	"errors"
	"fmt"
	"math/big"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"

	"github.com/openbna/bna/record"
	"github.com/openbna/bna/record/internal/field"
)

// oracle says which numbers a type holds. It is written from the manuals' figures in
// plain fractions, and shares nothing with the package.
type oracle struct {
	// A float is 0.fraction × radix^exponent, with so many digits.
	radix, digits, least, most int
	gradual                    bool
	// A fixed-point number is an integer from low to high, times 10^-scale.
	low, high *big.Rat
	scale     int
}

var floatOracles = map[string]oracle{
	"F-FLOAT": {radix: 2, digits: 24, least: -127, most: 127}, "D-FLOAT": {radix: 2, digits: 56, least: -127, most: 127},
	"G-FLOAT": {radix: 2, digits: 53, least: -1023, most: 1023}, "H-FLOAT": {radix: 2, digits: 113, least: -16383, most: 16383},
	"FLOAT-36": {radix: 2, digits: 27, least: -128, most: 127}, "FLOAT-72": {radix: 2, digits: 62, least: -128, most: 127},
	"G-FLOAT72": {radix: 2, digits: 59, least: -1024, most: 1023},
	"IEEE-32":   {radix: 2, digits: 24, least: -125, most: 128, gradual: true}, "IEEE-64": {radix: 2, digits: 53, least: -1021, most: 1024, gradual: true},
	"IEEE-128": {radix: 2, digits: 113, least: -16381, most: 16384, gradual: true},
	"IBM-32":   {radix: 16, digits: 6, least: -64, most: 63}, "IBM-64": {radix: 16, digits: 14, least: -64, most: 63},
	"BURROUGHS-48": {radix: 8, digits: 13, least: -63 + 13, most: 63 + 13, gradual: true},
}

func power(base, exponent int) *big.Rat {
	r := new(big.Rat).SetInt(new(big.Int).Exp(big.NewInt(int64(base)), big.NewInt(int64(max(exponent, -exponent))), nil))
	if exponent < 0 {
		r.Inv(r)
	}
	return r
}

func times(a, b *big.Rat) *big.Rat { return new(big.Rat).Mul(a, b) }
func plus(a *big.Rat, n int64) *big.Rat {
	return new(big.Rat).Add(a, big.NewRat(n, 1))
}

func oracleOf(text string) oracle {
	name, _, _ := strings.Cut(text, " ")
	if o, ok := floatOracles[name]; ok {
		return o
	}
	attribute := func(key string) int {
		_, rest, _ := strings.Cut(text, key)
		value, _, _ := strings.Cut(rest, " ")
		n, _ := strconv.Atoi(value)
		return n
	}
	o := oracle{scale: attribute("SCALE="), low: new(big.Rat)}
	switch bits := attribute("BF"); {
	case name[0] == 'S':
		if bits == 72 {
			bits = 71
		}
		o.low.Neg(power(2, bits-1))
		o.high = plus(power(2, bits-1), -1)
	case bits > 0:
		o.high = plus(power(2, bits), -1)
	default:
		if o.high = plus(power(10, attribute("DIGITS=")), -1); name[len(name)-1] != 'U' {
			o.low.Neg(o.high)
		}
	}
	return o
}

// nearest rounds a fraction that is not negative to an integer.
func nearest(x *big.Rat, toEven bool) *big.Rat {
	x = new(big.Rat).Add(x, big.NewRat(1, 2))
	whole := new(big.Int).Quo(x.Num(), x.Denom())
	if toEven && x.IsInt() && whole.Bit(0) == 1 {
		whole.Sub(whole, big.NewInt(1))
	}
	return new(big.Rat).SetInt(whole)
}

// round returns the type's number for x, or the error that it must give.
func (o oracle) round(x *big.Rat) (*big.Rat, error) {
	size, sign := new(big.Rat).Abs(x), big.NewRat(int64(x.Sign()), 1)
	if o.radix == 0 {
		n := times(nearest(times(size, power(10, o.scale)), false), sign)
		if n.Sign() < 0 && o.low.Sign() == 0 {
			return nil, record.ErrUnsigned
		} else if n.Cmp(o.low) < 0 || n.Cmp(o.high) > 0 {
			return nil, record.ErrTooBig
		}
		return times(n, power(10, -o.scale)), nil
	}
	exponent := (size.Num().BitLen()-size.Denom().BitLen())/(big.NewInt(int64(o.radix)).BitLen()-1) - 2
	for size.Cmp(power(o.radix, exponent)) >= 0 {
		exponent++
	}
	unit := max(exponent, o.least) - o.digits
	if exponent < o.least && !o.gradual {
		unit = o.least - 1
	}
	size = times(nearest(times(size, power(o.radix, -unit)), true), power(o.radix, unit))
	if exponent >= o.most && size.Cmp(power(o.radix, o.most)) >= 0 {
		return nil, record.ErrTooBig
	}
	return times(size, sign), nil
}

// sample returns a number of the type. Short ones make ties, and some lie at its limits.
func (o oracle) sample(r *rand.Rand) *big.Rat {
	for {
		x := new(big.Rat).SetInt(new(big.Int).Rsh(new(big.Int).Add(new(big.Int).Lsh(new(big.Int).SetUint64(r.Uint64()), 64), new(big.Int).SetUint64(r.Uint64())), uint(r.IntN(128))))
		switch choice := r.IntN(8); {
		case o.radix == 0 && choice == 0:
			return times([]*big.Rat{o.low, o.high}[r.IntN(2)], power(10, -o.scale))
		case o.radix == 0:
			x = times(x, power(10, -o.scale))
		case choice == 0 && o.most < 2000:
			x = times(times(x, power(2, -x.Num().BitLen())), power(o.radix, []int{o.least, o.least - 2, o.most}[r.IntN(3)]))
		case choice == 1:
			x = power(o.radix, r.IntN(60)-30)
		default:
			x = times(x, power(2, r.IntN(80)-20-x.Num().BitLen()))
		}
		if r.IntN(3) == 0 {
			x.Neg(x)
		}
		if x, err := o.round(x); err == nil {
			return x
		}
	}
}

// numericTypes returns every numeric type, with a random length and scale.
func numericTypes(r *rand.Rand) (types []string) {
	for _, name := range field.Names() {
		switch scale := fmt.Sprint(" SCALE=", r.IntN(12)-3); {
		case floatOracles[name].radix != 0:
			types = append(types, name)
		case strings.Contains(name, "BF"):
			types = append(types, name+scale)
		case strings.HasPrefix(name, "DN") || strings.HasPrefix(name, "PD"):
			types = append(types, fmt.Sprint(name, " DIGITS=", 1+r.IntN(38), scale))
		}
	}
	return types
}

// exactly returns a fraction whose decimal form ends.
func exactly(t *testing.T, x *big.Rat) record.Value {
	places, _ := x.FloatPrec()
	digits := times(x, power(10, places)).Num().String()
	return number(t, fmt.Sprint(digits, "e-", places))
}

// sampleOf returns a number, its data in a type, and the value read from that.
func sampleOf(t *testing.T, r *rand.Rand, text string) (*big.Rat, []byte, record.Value) {
	t.Helper()
	x, typ := oracleOf(text).sample(r), typeOf(t, text)
	data, status, err := typ.Encode(exactly(t, x))
	if err != nil || status != record.Exact {
		t.Fatalf("%s of %v: %v, %v", text, x, status, err)
	}
	v, err := typ.Decode(data)
	if err != nil || v.Rat().Cmp(x) != 0 {
		t.Fatalf("%s of %v reads back as %v, %v", text, x, v, err)
	}
	return x, data, v
}

func TestEveryPairOfTypesRoundsOnce(t *testing.T) {
	r := rand.New(rand.NewPCG(21, 1))
	types := numericTypes(r)
	if len(types) != 57 {
		t.Fatalf("there are %d numeric types", len(types))
	}
	targets, oracles := make([]record.Type, len(types)), make([]oracle, len(types))
	for i, text := range types {
		targets[i], oracles[i] = typeOf(t, text), oracleOf(text)
	}
	for _, from := range types {
		for range 8 {
			x, _, v := sampleOf(t, r, from)
			for i, to := range targets {
				want, wantErr := oracles[i].round(x)
				data, status, err := to.Encode(v)
				// A negative number that is also too large may be called either.
				if wantErr != nil && (errors.Is(err, wantErr) || errors.Is(wantErr, record.ErrUnsigned) && errors.Is(err, record.ErrTooBig)) {
					continue
				}
				got, readErr := to.Decode(data)
				if wantErr != nil || err != nil || readErr != nil || got.Rat().Cmp(want) != 0 || (status == record.Rounded) != (want.Cmp(x) != 0) {
					t.Fatalf("%v from %s to %s is %v, %v, %v; want %v, %v", v, from, to, got, status, err, want, wantErr)
				}
			}
		}
	}
}

func TestEveryPairOfTextTypes(t *testing.T) {
	names := []string{"ASCII-7", "ASCII-8", "ASCIZ", "SIXBIT", "EBCDIC-8", "EBCDIC-9"}
	for _, from := range names {
		for _, to := range names {
			v := record.Text(` A-Z 0-9 !"#$%&'()*+,./:;<=>?@[\]^_`)
			for _, typ := range []record.Type{typeOf(t, from+" LENGTH=41"), typeOf(t, to+" LENGTH=37")} {
				data, _, err := typ.Encode(v)
				got, readErr := typ.Decode(data)
				if err != nil || readErr != nil || got != v {
					t.Errorf("%s to %s: %q, %v, %v", from, to, got, err, readErr)
				}
			}
		}
	}
}

func TestARoundTripThroughTextGivesTheSameBits(t *testing.T) {
	r := rand.New(rand.NewPCG(21, 2))
	for _, text := range numericTypes(r) {
		s := record.Spec{Layout: layoutOf(t, "X "+text+" EXACT"), Format: record.VAX}
		if s.Check() != nil {
			s.Format, s.Packing = record.PDP10, record.PackingSIMH
		}
		var file []byte
		for range 30 {
			_, data, _ := sampleOf(t, r, text)
			file = append(file, data...)
		}
		for _, via := range []record.Spec{asJSON, asCSV, {Format: record.CSV, DecimalMark: ','}} {
			if back := convert(t, s, convert(t, via, string(file), s), via); back != string(file) {
				t.Errorf("%s changes on its way through %s", text, via.Format)
			}
		}
	}
}

func TestFloatsAreWrittenAsTheShortestNumeral(t *testing.T) {
	r := rand.New(rand.NewPCG(21, 3))
	for _, name := range field.Names() {
		for i := 0; i < 150 && floatOracles[name].radix != 0; i++ {
			x, _, v := sampleOf(t, r, name)
			mantissa, _, _ := strings.Cut(v.String(), "e")
			digits := len(strings.Trim(strings.ReplaceAll(mantissa, ".", ""), "-0"))
			written, _ := new(big.Rat).SetString(v.String())
			if back, _ := oracleOf(name).round(written); back.Cmp(x) != 0 {
				t.Fatalf("%s: %v does not read back as %v", name, v, x)
			}
			// The least number has zero below it, so that quite distant numerals round to it.
			if o := floatOracles[name]; digits < 2 || new(big.Rat).Abs(x).Cmp(power(o.radix, o.least-1)) == 0 {
				continue
			}
			shorter := new(big.Float).SetPrec(200).SetRat(x).Text('e', digits-2)
			candidate, _ := new(big.Rat).SetString(shorter)
			if back, err := oracleOf(name).round(candidate); err == nil && back.Cmp(x) == 0 {
				t.Fatalf("%s: %s is shorter than %v", name, shorter, v)
			}
		}
	}
}

func TestTheWidestFloatsAtTheirLimits(t *testing.T) {
	for _, c := range []struct{ name, bits, numeral string }{
		{"H-FLOAT", "FF7F" + strings.Repeat("FF", 14), "5.948657476786158825428796633140035e+4931"},
		{"IEEE-128 ORDER=BIG", "7FFE" + strings.Repeat("FF", 14), "1.189731495357231765085759326628007e+4932"},
		{"IEEE-128 ORDER=BIG", strings.Repeat("00", 15) + "01", "6e-4966"},
	} {
		v, err := typeOf(t, c.name).Decode([]byte(bytesOf(c.bits)))
		back, _, backErr := typeOf(t, c.name).Encode(number(t, c.numeral))
		if err != nil || backErr != nil || v.String() != c.numeral || !bytes.Equal(back, []byte(bytesOf(c.bits))) {
			t.Errorf("%s: %v, %v; back as % X, %v", c.name, v, err, back, backErr)
		}
	}
}
