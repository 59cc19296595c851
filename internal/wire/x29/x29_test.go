package x29

import (
	"bytes"
	"errors"
	"reflect"
	"strings"
	"testing"
)

var examples = map[string]Message{
	"\x04":                 {Code: Read},
	"\x01":                 {Code: InvitationToClear},
	"\x02\x02\x00\x03\x7e": {Code: Set, Parameters: []Parameter{{2, 0}, {3, 126}}},
	"\x06\x02\x01":         {Code: SetAndRead, Parameters: []Parameter{{2, 1}}},
	"\x00\x8b\x04":         {Code: ParameterIndication, Parameters: []Parameter{Parameter{11, 3}.Refuse(ReadOnly)}},
	"\x03\x08\x01":         {Code: IndicationOfBreak, Parameters: []Parameter{{8, 1}}},
	"\x05\x00":             {Code: Error},
	"\x05\x02\x09":         {Code: Error, Fault: UnknownCode, Culprit: 9},
}

func TestExamples(t *testing.T) {
	for encoded, want := range examples {
		if got, err := Parse([]byte(encoded)); err != nil || !reflect.DeepEqual(got, want) || string(want.Append(nil)) != encoded {
			t.Errorf("% x is %v, %v; want %v, which encodes as % x", encoded, got, err, want, want.Append(nil))
		}
	}
}

func TestFaultsAreAnswered(t *testing.T) {
	for bad, want := range map[string]string{
		"": "\x05\x00", "\x09": "\x05\x02\x09", "\x02\x01": "\x05\x04\x02", "\x01\x00\x00": "\x05\x04\x01", "\x07\x00": "\x05\x0c\x07",
		"\x04" + strings.Repeat("\x01\x00", 128): "\x05\x0a\x04", "\x05": "",
	} {
		_, err := Parse([]byte(bad))
		invalid, ok := errors.AsType[*Invalid](err)
		if !ok {
			t.Fatalf("% x: %v", bad, err)
		}
		if answer, owed := invalid.Answer(); owed != (want != "") || owed && string(answer.Append(nil)) != want {
			t.Errorf("% x is answered %v, %v; want % x", bad, answer, owed, want)
		}
	}
}

func TestSequenceIsBounded(t *testing.T) {
	var s Sequence
	for range 1000 {
		s.Add(make([]byte, 128), true)
	}
	if message, complete := s.Add(nil, false); !complete || len(message) != MaxLength+1 {
		t.Errorf("held %d bytes", len(message))
	}
	s.Add([]byte{2, 2}, true)
	if message, _ := s.Add([]byte{0}, false); !bytes.Equal(message, []byte{2, 2, 0}) {
		t.Errorf("the next message is % x", message)
	}
}

func FuzzParse(f *testing.F) {
	for encoded := range examples {
		f.Add([]byte(encoded))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		m, err := Parse(b)
		if err != nil {
			return
		}
		if again, err := Parse(m.Append(nil)); err != nil || !reflect.DeepEqual(again, m) {
			t.Fatalf("%v came back as %v, %v", m, again, err)
		}
	})
}
