package remotefile

import (
	"bytes"
	"errors"
	"io"
	"math"
	"strings"
	"testing"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/openbna/bna/api/hostpb"
	"github.com/openbna/bna/internal/files/fault"
	"github.com/openbna/bna/internal/files/store"
)

// scripted is a host that gives prepared answers.
type scripted struct {
	answers [][]byte
	sent    int
	runs    bool
}

func script(t testing.TB, responses ...*hostpb.FileResponse) *scripted {
	s := new(scripted)
	for _, response := range responses {
		encoded, err := proto.Marshal(response)
		if err != nil {
			t.Fatal(err)
		}
		s.answers = append(s.answers, encoded)
	}
	return s
}

func (s *scripted) SendBytes([]byte) error { s.sent++; return nil }
func (s *scripted) Abort()                 {}
func (s *scripted) Close() error           { return nil }

func (s *scripted) Accepted() *hostpb.Accept {
	if s.runs {
		return &hostpb.Accept{Version: RunsVersion, MessageSize: 100}
	}
	return &hostpb.Accept{Version: 1, MessageSize: 100}
}

func (s *scripted) ReceiveBytes() ([]byte, error) {
	if len(s.answers) == 0 {
		return nil, io.EOF
	}
	answer := s.answers[0]
	s.answers = s.answers[1:]
	return answer, nil
}

func TestEncoderWritesProtobufInPlace(t *testing.T) {
	var e Encoder
	room := e.Room(65456, 1)
	copy(room, "data")
	request := writeRequest(math.MaxInt64, true)
	encoded, err := e.Encode(request, room)
	if err != nil || len(encoded) > 65456 || len(encoded) < 65450 || &encoded[dataHeader] != &room[0] {
		t.Fatalf("%d bytes, %v", len(encoded), err)
	}
	request.Data = room
	got := new(hostpb.FileRequest)
	if err := proto.Unmarshal(encoded, got); err != nil || !proto.Equal(got, request) {
		t.Errorf("the library reads it otherwise: %v", err)
	}
}

func TestListedNamesCannotLeadElsewhere(t *testing.T) {
	for _, name := range []string{"", ".", "..", "../x", "/etc/passwd", "a/b", "a\x00"} {
		s := New(script(t, &hostpb.FileResponse{Entries: []*hostpb.FileInfo{{Name: "fine"}, {Name: name}}}))
		if entries, err := s.List(); err == nil || entries != nil {
			t.Errorf("%q was listed", name)
		}
	}
}

func TestWritesAreOutstandingTogether(t *testing.T) {
	host := script(t, &hostpb.FileResponse{}, &hostpb.FileResponse{Error: &hostpb.Error{Code: fault.Full}}, &hostpb.FileResponse{})
	s := New(host)
	if err := s.Write(0, make([]byte, 3*len(s.room()))); err != nil || host.sent != 3 || len(host.answers) != 3 {
		t.Fatalf("%d sent, %d unanswered, %v", host.sent, len(host.answers), err)
	}
	if err := s.Close(); fault.Code(err) != fault.Full {
		t.Errorf("Close lost the second write's error: %v", err)
	}
}

func TestFoldersThatWaitToBeListedAreBounded(t *testing.T) {
	folder := &hostpb.FileInfo{Name: strings.Repeat("d", 1000), Kind: hostpb.FileKind_FILE_KIND_FOLDER}
	page := &hostpb.FileResponse{Entries: []*hostpb.FileInfo{folder}}
	const before = maxWaiting - 2500 // taken by the levels above
	var last *hostpb.Step
	e := &emulation{pipeline: newPipeline(New(script(t, &hostpb.FileResponse{}, page, page, page))), unvisited: before}
	e.answer = func(answer *hostpb.Step) error {
		last = answer
		return nil
	}
	err := errors.Join(e.visit(&hostpb.Step{Name: []byte("P")}, "", folder, 2), e.close())
	if err != nil || last.GetError().GetCode() != fault.Limit || e.unvisited != before {
		t.Errorf("got %v, %v, with %d bytes still counted", last.GetError(), err, e.unvisited-before)
	}
}

// answerOf returns what a run's caller gets when its host answers with one step.
func answerOf(step *hostpb.Step) (got *hostpb.Step, err error) {
	host := &scripted{runs: true}
	w := NewAnswerWriter(60_000, func(message []byte) error {
		host.answers = append(host.answers, bytes.Clone(message))
		return nil
	})
	if err := errors.Join(w.Send(step), w.Send(End())); err != nil {
		return nil, err
	}
	err = New(host).Do(func(store.Send) error { return nil }, func(answer *hostpb.Step) error {
		got = answer
		return nil
	})
	return got, err
}

func TestAnAnswerThatMakesNoSenseEndsTheRun(t *testing.T) {
	long := strings.Repeat("x", maxDescription)
	for name, step := range map[string]*hostpb.Step{
		"an error of no kind": {Kind: &hostpb.Step_Error{Error: &hostpb.Error{Text: "no code"}}},
		"a long error":        {Kind: &hostpb.Step_Error{Error: &hostpb.Error{Code: fault.Failed, Text: long}}},
		"a long link":         store.Found(&hostpb.Entry{Link: []byte(long)}),
		"a negative hole":     {Kind: &hostpb.Step_Hole{Hole: -1}},
		"a negative keep":     {Kind: &hostpb.Step_Keep{Keep: -1}},
	} {
		if got, err := answerOf(step); got != nil || !errors.Is(err, errMalformed) {
			t.Errorf("%s was passed on: %v", name, err)
		}
	}
	if got, err := answerOf(store.Failure(errors.New(strings.Repeat("a\xff", maxDescription)))); got == nil || err != nil {
		t.Errorf("the longest error that a host sends: %v", err)
	}
}

// A listing's limit counts names, links and errors, so nothing else may take memory.
func TestUnknownFieldsOfAnAnswerAreNotKept(t *testing.T) {
	entry := &hostpb.Entry{Size: 1}
	entry.ProtoReflect().SetUnknown(protowire.AppendString(protowire.AppendTag(nil, 999, protowire.BytesType), "unknown"))
	if got, err := answerOf(store.Found(entry)); err != nil || !proto.Equal(got.GetEntry(), &hostpb.Entry{Size: 1}) {
		t.Errorf("got %v, %v", got, err)
	}
}

func FuzzResponse(f *testing.F) {
	for _, seed := range script(f, &hostpb.FileResponse{Data: []byte("abc"), More: true}, &hostpb.FileResponse{Data: make([]byte, 11)},
		&hostpb.FileResponse{Entries: []*hostpb.FileInfo{{Name: "x"}}}).answers {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, message []byte) {
		want := new(hostpb.FileResponse)
		wantErr := proto.Unmarshal(message, want)
		if got, err := DecodeResponse(bytes.Clone(message)); (err == nil) != (wantErr == nil) || (err == nil && !proto.Equal(got, want)) {
			t.Errorf("got %v, %v; the library gives %v, %v", got, err, want, wantErr)
		}
		delivered := 0
		_ = New(&scripted{answers: [][]byte{message, message, message, message}}).Read(0, 10, func(data []byte) error {
			delivered += len(data)
			return nil
		})
		if delivered > 10 {
			t.Errorf("a read of 10 bytes delivered %d", delivered)
		}
	})
}
