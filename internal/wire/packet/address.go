package packet

import (
	"fmt"
	"strings"
)

// CheckAddress reports whether an X.121 address can be sent. The empty address
// can.
func CheckAddress(address string) error {
	if strings.Trim(address, "0123456789") != "" {
		return fmt.Errorf("the X.25 address %q has something other than digits", address)
	}
	if len(address) > MaxAddress {
		return fmt.Errorf("the X.25 address %q has %d digits, over the limit of %d", address, len(address), MaxAddress)
	}
	return nil
}

// parseAddresses reads the two lengths, then the called and the calling digits,
// which are packed two to a byte with no gap between the addresses.
func (p *Packet) parseAddresses(body []byte) (rest []byte, problem Diagnostic) {
	if len(body) == 0 {
		return nil, TooShort
	}
	called, calling := int(body[0]&0x0F), int(body[0]>>4)
	end := 1 + (called+calling+1)/2
	if len(body) < end {
		return nil, TooShort
	}
	digits := make([]byte, called+calling)
	for i := range digits {
		digit := body[1+i/2] >> (4 * (1 - i%2)) & 0x0F
		if digit > 9 && i < called {
			return nil, InvalidCalledAddress
		} else if digit > 9 {
			return nil, InvalidCallingAddress
		}
		digits[i] = '0' + digit
	}
	p.Called, p.Calling = string(digits[:called]), string(digits[called:])
	return body[end:], NoInformation
}

func appendAddresses(b []byte, called, calling string) []byte {
	b = append(b, byte(len(calling)<<4|len(called)))
	for i, digit := range []byte(called + calling) {
		if i%2 == 0 {
			b = append(b, digit<<4)
		} else {
			b[len(b)-1] |= digit & 0x0F
		}
	}
	return b
}
