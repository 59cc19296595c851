package wire

import "fmt"

// CharacterSet is what two subports agree that their text is written in.
type CharacterSet uint8

// The character sets.
const (
	AnyCharacterSet CharacterSet = iota // DON'T CARE
	EBCDIC
	ASCII
)

func (c CharacterSet) String() string {
	return nameOfCode(uint8(c), 0, "DON'T CARE", "EBCDIC", "ASCII")
}

// CharacterSets is the mask of acceptable character sets.
type CharacterSets uint8

// AllCharacterSets has every defined set.
const AllCharacterSets CharacterSets = 3

// Mask returns the mask that holds c alone, which is empty for AnyCharacterSet.
func (c CharacterSet) Mask() CharacterSets { return 1 << c >> 1 }

// Has reports whether c is acceptable. AnyCharacterSet always is.
func (s CharacterSets) Has(c CharacterSet) bool { return s&c.Mask() == c.Mask() }

const maxLongNameLength = 255

// Opener describes the process behind a subport.
type Opener struct {
	Usercode, FamilyName string // up to 17 characters
	CodefileName, MyName string // up to 255
}

func (o Opener) appendTo(b []byte) []byte {
	return appendCounted(appendCounted(appendCounted(appendCounted(b, o.Usercode), o.FamilyName), o.CodefileName), o.MyName)
}

func (r *reader) opener() Opener {
	return Opener{
		Usercode:     r.counted(MaxNameLength, "usercode"),
		FamilyName:   r.counted(MaxNameLength, "family name"),
		CodefileName: r.counted(maxLongNameLength, "codefile name"),
		MyName:       r.counted(maxLongNameLength, "MY NAME"),
	}
}

func (o Opener) String() string {
	if o.Usercode == HostServicesUsercode {
		return fmt.Sprintf("usercode BADBAD, my name %q", o.MyName)
	}
	return fmt.Sprintf("usercode %q, my name %q", o.Usercode, o.MyName)
}

// Offer puts a subport on another host's list of candidates for a match.
type Offer struct {
	My SubportAddress
	// JudgeQuickly asks for an answer now. Otherwise the type is BE PATIENT.
	JudgeQuickly       bool
	Connect            uint8 // the manual leaves it undefined
	MaxTextSize        uint16
	Window             uint8
	Preferred          CharacterSet
	Acceptable         CharacterSets
	CompressionAllowed bool
	MyHost, YourHost   string
	PortName           string
	Opener
	YourName string
}

// AppendTo appends the message.
func (m Offer) AppendTo(b []byte) []byte {
	b = append(m.My.appendTo(appendUint16(b, commandOffer)), 1+bitIf(m.JudgeQuickly, 1), m.Connect)
	b = append(appendUint16(b, m.MaxTextSize), m.Window, byte(m.Preferred), byte(m.Acceptable), bitIf(m.CompressionAllowed, 1))
	b = appendName(appendName(appendName(b, m.MyHost), m.YourHost), m.PortName)
	return appendCounted(m.appendTo(b), m.YourName)
}

func (r *reader) offer() Offer {
	m := Offer{
		My:                 r.subportAddress("offered"),
		JudgeQuickly:       r.byteWithin(1, 2, "offer type") == 2,
		Connect:            r.uint8("connect field"),
		MaxTextSize:        r.textSize(),
		Window:             r.byteWithin(1, MaxWindowSize, "window size"),
		Preferred:          r.characterSet(),
		Acceptable:         CharacterSets(r.byteWithin(0, uint8(AllCharacterSets), "mask of character sets")),
		CompressionAllowed: r.lowBit("compression field"),
		MyHost:             r.name("MY HOST NAME"),
		YourHost:           r.name("YOUR HOST NAME"),
		PortName:           r.name("port name"),
		Opener:             r.opener(),
		YourName:           r.counted(maxLongNameLength, "YOUR NAME"),
	}
	if !m.Acceptable.Has(m.Preferred) {
		r.fail("prefers a character set that it does not accept")
	}
	return m
}

func (m Offer) String() string {
	offerType := "BE PATIENT"
	if m.JudgeQuickly {
		offerType = "JUDGE QUICKLY"
	}
	return fmt.Sprintf("OFFER %v %s, port %q, host %q to %q, %v, your name %q, text size %d, window %d",
		m.My, offerType, m.PortName, m.MyHost, m.YourHost, m.Opener, m.YourName, m.MaxTextSize, m.Window)
}

// Agreement is what the two ends of a dialog negotiated.
type Agreement struct {
	MaxTextSize         uint16
	Window              uint8
	CharacterSet        CharacterSet
	CompressionPossible bool
}

// MatchFound proposes a dialog with an offered subport. Only the host with
// matching responsibility sends it.
type MatchFound struct {
	Your, My SubportAddress
	Agreement
	Opener
}

// AppendTo appends the message.
func (m MatchFound) AppendTo(b []byte) []byte {
	b = appendUint16(m.My.appendTo(m.Your.appendTo(appendUint16(b, commandMatchFound))), m.MaxTextSize)
	return m.appendTo(append(b, m.Window, byte(m.CharacterSet), bitIf(m.CompressionPossible, 1)))
}

func (r *reader) matchFound() MatchFound {
	return MatchFound{
		Your: r.subportAddress("offered"),
		My:   r.subportAddress("matching"),
		Agreement: Agreement{
			MaxTextSize:         r.textSize(),
			Window:              r.byteWithin(1, MaxWindowSize, "window size"),
			CharacterSet:        r.characterSet(),
			CompressionPossible: r.lowBit("compression field"),
		},
		Opener: r.opener(),
	}
}

func (m MatchFound) String() string {
	return fmt.Sprintf("MATCH FOUND for %v with %v, %v, text size %d, window %d, character set %v, compression %t",
		m.Your, m.My, m.Opener, m.MaxTextSize, m.Window, m.CharacterSet, m.CompressionPossible)
}

func (r *reader) textSize() uint16 {
	size := r.uint16("message text size")
	if size == 0 {
		r.fail("has a message text size of 0")
	}
	return size
}

func (r *reader) characterSet() CharacterSet {
	return CharacterSet(r.byteWithin(0, uint8(ASCII), "character set"))
}
