package field

import (
	"strings"

	"github.com/openbna/bna/record/internal/dix"
	"github.com/openbna/bna/record/internal/exact"
)

// The symbols of Declaration.Picture that COBOL does not have. The others are
// 9 Z * . , B 0 / + - $ as in COBOL, with the point always a period.
const (
	// FloatingDigit is a place of a floating string but its first: a digit, the
	// floating symbol or a blank.
	FloatingDigit = 'F'
	// ImpliedPoint takes no place. It ends the suppression of zeros.
	ImpliedPoint = 'V'
	// Credit and Debit are the first places of CR and DB, and SecondLetter their second.
	Credit       = 'c'
	Debit        = 'd'
	SecondLetter = 'r'
)

func isDigitPlace(symbol byte) bool {
	return symbol == '9' || symbol == 'Z' || symbol == '*' || symbol == FloatingDigit
}

// swapMarks exchanges the period and the comma under DECIMAL-POINT IS COMMA.
func (t *Type) swapMarks(r rune) rune {
	if t.DecimalComma && (r == '.' || r == ',') {
		return '.' + ',' - r
	}
	return r
}

// overpunched reports whether the picture has an S, as some compilers allow in
// S999.99. Its last digit then carries the sign.
func (t *Type) overpunched() bool { return t.Signed && !strings.ContainsAny(t.Picture, "+-cd") }

// decodeEdited reads each character by its place in the picture, so that a number
// that has slipped sideways is an error and not another number.
func (t *Type) decodeEdited(n *exact.Number, data []byte) error {
	at, begun, signs := -1, false, 0
	for _, symbol := range []byte(t.Picture) {
		if symbol == ImpliedPoint {
			continue
		}
		at++
		r := t.swapMarks(t.Charset.Rune(data[at]))
		if punch := t.zones.punch[data[at]]; at == len(data)-1 && punch != invalid && t.overpunched() {
			r, n.Neg = rune('0'+punch%10), punch >= 10
		}
		switch {
		case isDigitPlace(symbol) && '0' <= r && r <= '9':
			n.Mag, begun = n.Mag.MulAdd(10, uint64(r-'0')), true
		case !t.allows(symbol, r, begun, data):
			return t.editError(symbol, data[at])
		case r == '-' || r == '+' || r == 'C' || r == 'D':
			n.Neg = r != '+'
			signs++
		}
	}
	if signs > 1 {
		return dix.DisplaySign.Errorf("the number has %d signs", signs)
	}
	return nil
}

// allows reports whether a character other than a digit may stand for a symbol.
func (t *Type) allows(symbol byte, r rune, begun bool, data []byte) bool {
	switch symbol {
	case '+', '-':
		return r == '+' || r == '-' || r == ' ' || r == '*' && !begun
	case Credit, Debit:
		return r == ' ' || r == rune(symbol-'a'+'A') || r == '*' && !begun
	case SecondLetter:
		return r == ' ' || r == 'R' || r == 'B' || r == '*' && !begun
	case '9':
		return t.BlankWhenZero && len(t.trim(data)) == 0
	case 'B':
		if r == ' ' {
			return true
		}
	case '$', '.', ',', '0', '/':
		if r == rune(symbol) || symbol == '$' && isCurrency(r) {
			return true
		}
	}
	floats := strings.IndexByte(t.Picture, FloatingDigit) >= 0
	return (!begun || symbol == '$') && (r == ' ' || r == '*' || floats && (isCurrency(r) || t.Signed && (r == '+' || r == '-')))
}

// isCurrency covers what the national code pages have in the place of $.
func isCurrency(r rune) bool { return strings.ContainsRune("$£¥€¤", r) }

func (t *Type) editError(symbol, code byte) error {
	if strings.IndexByte("+-cdr", symbol) >= 0 {
		return dix.DisplaySign.Errorf("%s is not a sign", t.describe(code))
	}
	return dix.DisplayDigit.Errorf("%s does not match its place in the picture", t.describe(code))
}

func (t *Type) encodeEdited(data []byte, mag exact.Uint128, neg bool) {
	text := t.edit(data[:0], mag, neg)
	last := text[len(text)-1]
	for i, c := range text {
		data[i], _ = t.Charset.Code(t.swapMarks(rune(c)))
	}
	if t.overpunched() && last != ' ' {
		if data[len(data)-1] = t.zones.positive[last-'0']; neg {
			data[len(data)-1] = t.zones.negative[last-'0']
		}
	}
}

// edit appends a number in ASCII, by COBOL's rules for editing.
func (t *Type) edit(text []byte, mag exact.Uint128, neg bool) []byte {
	var all [exact.MaxDigits]byte
	zero := mag.IsZero()
	for i := t.Digits - 1; i >= 0; i-- {
		mag, all[i] = mag.Div10()
	}
	pad := byte(' ')
	if zero && t.BlankWhenZero {
		return t.editNothing(text, pad)
	}
	if strings.Contains(t.Picture, "*") {
		pad = '*'
	}
	if zero && !strings.Contains(t.Picture, "9") {
		return t.editNothing(text, pad)
	}
	// The floating symbol is the last fixed one before the floating digits.
	floating := strings.LastIndexAny(t.Picture[:max(strings.IndexByte(t.Picture, FloatingDigit), 0)], "+-$")
	rest, begun, suppressing := all[:], false, false
	for i, symbol := range []byte(t.Picture) {
		if !begun && (symbol == '9' || symbol == '.' || symbol == ImpliedPoint || isDigitPlace(symbol) && rest[0] != 0) {
			if begun = true; floating >= 0 && len(text) > 0 {
				text[len(text)-1] = fixedSymbol(t.Picture, floating, neg)
			}
		}
		suppressing = !begun && (suppressing || isDigitPlace(symbol) || i == floating)
		switch {
		case symbol == ImpliedPoint:
		case suppressing:
			text = append(text, pad)
		case isDigitPlace(symbol):
			text = append(text, '0'+rest[0])
		default:
			text = append(text, fixedSymbol(t.Picture, i, neg))
		}
		if isDigitPlace(symbol) {
			rest = rest[1:]
		}
	}
	return text
}

// editNothing appends a zero whose every digit is suppressed. Asterisks leave the point.
func (t *Type) editNothing(text []byte, pad byte) []byte {
	for _, symbol := range []byte(t.Picture) {
		if symbol == '.' && pad == '*' {
			text = append(text, '.')
		} else if symbol != ImpliedPoint {
			text = append(text, pad)
		}
	}
	return text
}

// fixedSymbol returns the character for a symbol that is not a digit.
func fixedSymbol(picture string, at int, neg bool) byte {
	switch symbol := picture[at]; {
	case symbol == 'B', !neg && strings.IndexByte("-cdr", symbol) >= 0:
		return ' '
	case symbol == '+' && neg:
		return '-'
	case symbol == Credit, symbol == Debit:
		return symbol - 'a' + 'A'
	case symbol == SecondLetter && picture[at-1] == Credit:
		return 'R'
	case symbol == SecondLetter:
		return 'B'
	default:
		return symbol
	}
}
