package x28

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/openbna/bna/client"
	"github.com/openbna/bna/internal/language/oim"
	"github.com/openbna/bna/internal/wire/packet"
	"github.com/openbna/bna/internal/wire/x29"
)

// The most that a user may add to the protocol identifier.
const (
	maxCallData       = packet.MaxCallData - len(x29.ProtocolIdentifier)
	maxFastSelectData = packet.MaxFastSelectData - len(x29.ProtocolIdentifier)
	maxIdentification = 64
)

var selectionHelp = []string{
	"  Facilities, parted by commas: R reverse charging; F fast select, Q restricted;",
	"  Gnn closed user group, Onn with outgoing access, Bnn bilateral; Pnnn packet size;",
	"  Wn window; Dnnn throughput in bit/s; Ntext user identification; A no calling address.",
	"  Data after P in place of D is not echoed. Example: R,P256-3110244Dhello",
}

var (
	facilityBlock = regexp.MustCompile(`^[A-Za-z][^ -]*-`)
	addressBlock  = regexp.MustCompile(`^[0-9 -]*`)
)

// Selection says whom to call, and how.
type Selection struct {
	Address string
	Options client.CallOptions
}

// ParseSelection reads [facilities-]address[Ddata]. Hyphens and blanks may part
// the digits. Its errors never repeat the data.
func ParseSelection(text string) (Selection, error) {
	var s Selection
	block := facilityBlock.FindString(text)
	for facility := range strings.FieldsFuncSeq(block, func(r rune) bool { return r == ',' || r == '-' }) {
		if err := addFacility(&s.Options, facility); err != nil {
			return s, err
		}
	}
	digits := addressBlock.FindString(text[len(block):])
	s.Address = strings.NewReplacer("-", "", " ", "").Replace(digits)
	data := text[len(block)+len(digits):]
	if data != "" {
		if !strings.ContainsAny(data[:1], "DdPp") || s.Address == "" && block == "" {
			return s, errors.New("an address is digits, which D or P and data may follow, as R,P256-3110244Dhello")
		}
		data = oim.Unquote(data[1:])
	}
	fast := s.Options.FastSelect || s.Options.RestrictedResponse
	if len(data) > maxFastSelectData || len(data) > maxCallData && !fast {
		return s, fmt.Errorf("a call carries %d bytes of data, or %d with fast select (F-)", maxCallData, maxFastSelectData)
	}
	s.Options.UserData = []byte(x29.ProtocolIdentifier + data)
	return s, packet.CheckAddress(s.Address)
}

func addFacility(f *client.CallOptions, text string) error {
	letter, operand := strings.ToUpper(text[:1]), text[1:]
	parsed, err := strconv.ParseUint(operand, 10, 31)
	number, numbered := int(parsed), err == nil
	switch {
	case letter == "R" && operand == "":
		f.ReverseCharging = true
	case letter == "A" && operand == "":
		f.NoCallingAddress = true
	case letter == "F" && operand == "":
		f.FastSelect = true
	case letter == "Q" && operand == "":
		f.RestrictedResponse = true
	case (letter == "G" || letter == "O" || letter == "B") && numbered && number <= packet.MaxGroup:
		f.Group = &client.ClosedUserGroup{Index: number, OutgoingAccess: letter == "O", Bilateral: letter == "B"}
	case letter == "P" && numbered && packet.ValidDataSize(number):
		f.PacketSize = number
	case letter == "W" && numbered && number >= 1 && number <= 127:
		f.Window = number
	case letter == "D" && numbered:
		f.Throughput = number
		_, err = packet.ThroughputClass(number)
		return err
	case letter == "N" && operand != "" && len(operand) <= maxIdentification:
		f.Other = append([]byte{packet.CodeUserIdentification, byte(len(operand))}, operand...)
	case letter == "N":
		return fmt.Errorf("a user identification has 1 to %d bytes", maxIdentification)
	default:
		return fmt.Errorf("%q is not a facility, or its number is out of range; see HELP CALL", text)
	}
	return nil
}
