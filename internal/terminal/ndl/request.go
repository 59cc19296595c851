package ndl

import (
	"math/bits"
	"slices"
	"time"
)

// Request is one routine of a line discipline (2.3.2). Its last instruction never
// goes on to a next one.
type Request struct {
	definition
	Code []Instruction
	// Stores is set if the request puts text into an input message.
	Stores bool

	showCode bool // $ CODE
	uses     []use
	// characters has the first place of each character that it transmits or looks for.
	characters map[byte]position
}

// use is something that a request needs of its terminal or station, and where it says so.
type use struct {
	what string
	at   position
}

// Op is what an instruction does.
type Op uint8

// The operations. Each statement is one instruction, but that IF and ELSE become branches.
const (
	OpGoTo      Op = iota
	OpUnless       // goes to Else unless Test holds
	OpSetToggle    // Toggles = Test
	OpAssign       // Target = Left + Right, or Left - Right if Subtract
	OpInitiateReceive
	OpInitiateTransmit
	OpFinish
	OpInitialize // an Item, or Toggles and Tallies
	OpFetch      // goes to Else at the end of the text
	OpStore      // an Item, or Toggles and Tallies; goes to Else if there is no room
	OpSum
	OpTransmit // goes to Else at a break
	OpReceive
	OpTerminate
	OpBreak
	OpDelay
	OpIncrement // goes to Else if the sequence number overflows
	OpShift
)

// Item is what an instruction acts on.
type Item uint8

// The items.
const (
	ItemCharacter Item = iota
	ItemString
	ItemText
	ItemReceiveAddress
	ItemTransmitAddress
	ItemTran
	ItemBlockNumber
	ItemBCC
	ItemSequence
	ItemHeader // a list of tallies and toggles
)

// Ending is a kind of TERMINATE.
type Ending string

// The endings.
const (
	Normal           Ending = "NORMAL"
	Failure          Ending = "ERROR"
	NoInput          Ending = "NOINPUT"
	Block            Ending = "BLOCK"
	EnableInput      Ending = "ENABLEINPUT"
	LogicalAck       Ending = "LOGICALACK"
	LogicalAckReturn Ending = "LOGICALACK(RETURN)"
)

// Branch is the index of an instruction to go to, or else Abort or Ignore.
type Branch int

// The branches that go nowhere.
const (
	// Abort is a condition that the statement did not provide for: TERMINATE ERROR.
	Abort Branch = -1
	// Ignore is the action NULL: go on as if the condition had not arisen.
	Ignore Branch = -2
)

// Standard is the Time of a statement that gives none, and so takes its terminal's.
const Standard time.Duration = -1

// Instruction is a compiled statement.
type Instruction struct {
	Op     Op
	Item   Item
	String []byte
	Else   Branch

	Test                Test
	Target, Left, Right Value
	Subtract            bool
	Toggles             Toggles
	Tallies             [3]bool

	Time, After time.Duration // After is the pause that follows a BREAK
	Actions     []Action
	Ending      Ending
	Case        Case

	// SourceLine and Text say where the statement stands and how it reads.
	SourceLine int
	Text       string
}

// Action is what RECEIVE does about a Flag, or else a Special character, or else
// a Character.
type Action struct {
	Flag      Toggles
	Special   Special
	Character byte
	Branch    Branch
}

// On returns what a RECEIVE does about an error.
func (in *Instruction) On(flag Toggles) Branch {
	for i := range in.Actions {
		if in.Actions[i].Flag == flag {
			return in.Actions[i].Branch
		}
	}
	return Abort
}

// Variable names a byte of the DCP.
type Variable uint8

// The variables. A Value that is Literal has none.
const (
	Literal Variable = iota
	VarCharacter
	VarRetry
	VarBCC
	VarTally // the first of three
)

// Value is a variable or a literal.
type Value struct {
	Variable Variable
	Literal  byte
}

// Relation is the set of the outcomes of a comparison that make it true.
type Relation uint8

// The outcomes.
const (
	Less Relation = 1 << iota
	Equal
	Greater
)

// Test is a logical expression: a Toggle, or else a Relation between two values. The
// zero Test is FALSE.
type Test struct {
	Toggle      Toggles
	Left, Right Value
	Relation    Relation
}

// Toggles is a set of toggles. TOG[0] to TOG[7] are its low eight bits.
type Toggles uint64

// The toggles that have names.
const (
	NakOnSelect Toggles = 1 << (8 + iota)
	ControlFlag
	WRUFlag
	NakFlag
	ParityError
	StopBit
	Overflow
	Timeout
	BreakOnReceive
	LossOfCarrier
	BreakOnTransmit
	BCCError
	AddressError
	TranError
	FormatError
	EndOfBuffer
	BlockNumberError
	SequenceError
	Page
	SkipLines
	Carriage
	LineFeed
	MoreBlocks
	PaperMotion
	SequenceMode
)

// The groups of toggles.
const (
	UserToggles   Toggles = 0xFF
	Flags                 = Page - NakOnSelect            // what a message's result shows
	Errors                = Page - ParityError            // the error flags
	Variants              = SequenceMode - Page           // an output message's carriage control
	receiveErrors         = BreakOnTransmit - ParityError // those that an error switch takes
)

var toggleNames = []string{
	"TOG[0]", "TOG[1]", "TOG[2]", "TOG[3]", "TOG[4]", "TOG[5]", "TOG[6]", "TOG[7]",
	"NAKONSELECT", "CONTROLFLAG", "WRUFLAG", "NAKFLAG",
	"PARITY", "STOPBIT", "BUFOVFL", "TIMEOUT", "BREAK[RECEIVE]", "LOSSOFCARRIER", "BREAK[TRANSMIT]",
	"BCCERR", "ADDERR", "TRANERR", "FORMATERR", "ENDOFBUFFER", "BLKNERR", "SEQERR",
	"PAGE", "SKIPLINES", "CARRIAGE", "LINEFEED", "BLOCK", "PAPERMOTION", "SEQUENCE",
}

// ToggleNamed returns the toggle that a source writes so, or zero.
func ToggleNamed(name string) Toggles {
	if i := slices.Index(toggleNames, name); i >= 0 {
		return 1 << i
	}
	return 0
}

// Names lists the toggles in the set.
func (t Toggles) Names() (names []string) {
	for ; t != 0; t &= t - 1 {
		names = append(names, toggleNames[bits.TrailingZeros64(uint64(t))])
	}
	return names
}
