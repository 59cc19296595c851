package sycom

import (
	"bytes"
	"errors"
	"fmt"
	"strconv"
)

// Version is that of the control messages below.
const Version = 1

// Code is the type of a control message. Only StationID is known from the manual.
type Code uint8

// The codes. A message with a Ref is a request, which ends with a Completion.
const (
	VersionCheck Code = 2
	BlockSize    Code = 3
	Resume       Code = 4
	Dump         Code = 6
	StationID    Code = 9
	Put          Code = 10
	PutReply     Code = 11
	Fetch        Code = 12
	Completion   Code = 13
	Abort        Code = 14
	Remove       Code = 15
	FetchOutput  Code = 16
	RemoveJob    Code = 17
	JobChanged   Code = 18
	Connect      Code = 20
	Disconnect   Code = 21
	Credit       Code = 22
)

// Flags are the options of a request.
type Flags uint64

// The flags.
const (
	FlagAdd    Flags = 1 << iota // Put: replace nothing
	FlagBinary                   // Fetch: make every record transparent
	FlagJob                      // Put: the cards are a job, and not punch output
	FlagNames                    // Put: these are the names in the family that was fetched
	FlagPort                     // Connect: Title is a port, and not a program
	FlagScript                   // Put: the job is a card of arguments, and then a script as it stands
	FlagMove                     // Put: the sender will remove its source
)

// Control is a system control message. Each code uses only the fields that its layout lists.
type Control struct {
	Code Code
	// Ref numbers a request among its sender's. A reply has that of its request.
	Ref uint64
	// Answers is the Ref of the other system's Fetch or FetchOutput that a Put answers, or 0.
	Answers uint64
	Device  Device
	Flags   Flags
	Title   string
	// Size and Checksum are a file's bytes and their CRC-32.
	Size, Checksum uint64
	// Token is the same at each try of a request, so that it takes effect once.
	Token string

	// Usercode is whom the sender vouches for. LogOn and Password name a user of the receiver.
	Usercode, LogOn, Password string

	// Number is a version, a block size, a count of messages, an offset, or a job's number.
	Number uint64
	// Fault is 0, or the hostpb.Code of a failure. Text is its reason, or a system's id.
	Fault uint64
	Text  string
	// State is a job's hostpb.TaskState. Status is its exit status plus one, or 0 for none.
	State, Status uint64
}

// field is one of a message's records. Exactly one of its pointers is set.
type field struct {
	name   string
	number *uint64
	text   *string
	device *Device
}

// layout returns the name of the message, and its fields in order. An unknown code has neither.
func (c *Control) layout() (string, []field) {
	number := func(name string, value *uint64) field { return field{name: name, number: value} }
	text := func(name string, value *string) field { return field{name: name, text: value} }
	ref, device, flags := number("ref", &c.Ref), field{name: "device", device: &c.Device}, number("flags", (*uint64)(&c.Flags))
	title, size, checksum := text("title", &c.Title), number("size", &c.Size), number("checksum", &c.Checksum)
	token, job := text("token", &c.Token), number("job", &c.Number)
	request := func(rest ...field) []field {
		return append([]field{ref, text("usercode", &c.Usercode), text("log-on", &c.LogOn), text("password", &c.Password)}, rest...)
	}
	switch c.Code {
	case VersionCheck:
		return "version check", []field{number("version", &c.Number)}
	case BlockSize:
		return "size", []field{number("characters", &c.Number)}
	case Resume:
		return "resume", []field{device}
	case Dump:
		return "dump", nil
	case StationID:
		return "station id", []field{text("id", &c.Text)}
	case Put:
		return "put", request(number("answers", &c.Answers), device, flags, title, size, checksum, token)
	case PutReply:
		return "put reply", []field{ref, number("offset", &c.Number)}
	case Fetch:
		return "fetch", request(flags, title)
	case Completion:
		return "completion", []field{
			ref, number("fault", &c.Fault), text("text", &c.Text), job, number("state", &c.State), number("status", &c.Status), number("dropped", &c.Size),
		}
	case Abort:
		return "abort", []field{ref}
	case Remove:
		return "remove", request(title, size, checksum)
	case FetchOutput:
		return "fetch output", request(job, token)
	case RemoveJob:
		return "remove job", request(job, token)
	case JobChanged:
		return "job changed", []field{job, text("text", &c.Text)}
	case Connect:
		return "connect", request(device, flags, title)
	case Disconnect:
		return "disconnect", []field{device, text("text", &c.Text)}
	case Credit:
		return "credit", []field{device, number("messages", &c.Number)}
	}
	return "", nil
}

// String returns the field as it is sent. Zero is empty.
func (f field) String() string {
	switch {
	case f.text != nil:
		return *f.text
	case f.device != nil && *f.device != Device{}:
		return f.device.String()
	case f.number != nil && *f.number != 0:
		return strconv.FormatUint(*f.number, 10)
	}
	return ""
}

func (f field) set(value []byte) (err error) {
	switch {
	case len(value) == 0:
	case f.text != nil:
		*f.text = string(value)
	case f.device != nil && len(value) == len(f.device):
		*f.device = Device(value)
	case f.device != nil:
		err = errors.New("it is not two characters")
	default:
		if *f.number, err = strconv.ParseUint(string(value), 10, 63); err != nil {
			err = errors.New("it is not a number")
		}
	}
	return err
}

// Encode returns the text of the message's block: its code in two digits, and its fields as
// records, without the empty ones at the end. The caller sees that it is within MaxText.
func (c Control) Encode() []byte {
	text := fmt.Appendf(nil, "%02d", c.Code)
	_, fields := c.layout()
	for _, f := range fields {
		text = append(appendRecord(text, []byte(f.String()), false), rs)
	}
	return bytes.TrimRight(text, string(rune(rs)))
}

// ParseControl reads the text of a control message. It ignores fields that it does not know,
// and gives an unknown code no fields, so that a later version can add both.
func ParseControl(text []byte) (c Control, err error) {
	code, err := strconv.ParseUint(string(text[:min(len(text), 2)]), 10, 8)
	if err != nil || len(text) < 2 {
		return c, errors.New("a control message does not begin with two digits")
	}
	c.Code = Code(code)
	name, fields := c.layout()
	records := bytes.Split(text[2:], []byte{rs})
	for i, f := range fields[:min(len(fields), len(records))] {
		value, err := decodeRecord(nil, records[i])
		if err == nil {
			err = f.set(value)
		}
		if err != nil {
			return Control{}, fmt.Errorf("the %s of a %s message is bad: %w", f.name, name, err)
		}
	}
	return c, nil
}
