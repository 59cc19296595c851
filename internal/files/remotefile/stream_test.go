package remotefile

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/openbna/bna/api/hostpb"
)

func TestStepsCrossMessagesOfAnySize(t *testing.T) {
	noise := make([]byte, 70_000)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
	steps := []*hostpb.Step{{}, {Number: 1, Data: noise}, {Name: []byte("caf\xe9")}, {Data: bytes.Repeat([]byte("text "), 30_000)}, End()}
	for _, size := range []int{60, 997, 65500} {
		var reader StepReader
		var front []byte // of the step that is only data
		next := 0
		w := NewAnswerWriter(size, func(message []byte) error {
			response, err := DecodeResponse(message)
			if err != nil || len(message) > size {
				t.Fatalf("a message of %d bytes: %v", len(message), err)
			}
			return reader.Read(response.GetData(), response.GetCompressed(), func(step *hostpb.Step) error {
				if next == 3 {
					if front = append(front, step.GetData()...); len(front) < len(steps[3].GetData()) {
						return nil
					}
					step.Data = front
				}
				if next++; !proto.Equal(step, steps[next-1]) {
					t.Errorf("in messages of %d, step %d changed", size, next)
				}
				return nil
			})
		})
		for _, step := range steps {
			if err := w.Send(step); err != nil {
				t.Fatal(err)
			}
		}
		if next != len(steps) {
			t.Errorf("in messages of %d, %d steps arrived", size, next)
		}
	}
}

func TestDataIsPassedOnBeforeItsStepEnds(t *testing.T) {
	const messageSize, messages = 1000, 10
	var reader StepReader
	sent, arrived, cut := 0, 0, errors.New("the line was cut")
	w := NewAnswerWriter(messageSize, func(message []byte) error {
		if sent++; sent > messages {
			return cut
		}
		response, _ := DecodeResponse(message)
		return reader.Read(response.GetData(), response.GetCompressed(), func(step *hostpb.Step) error {
			arrived += len(step.GetData())
			return nil
		})
	})
	noise := make([]byte, 256<<10)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
	if err := w.Send(&hostpb.Step{Data: noise}); !errors.Is(err, cut) || arrived < messageSize*(messages-1) {
		t.Errorf("%d bytes were passed on before: %v", arrived, err)
	}
}

func TestAStepDoesNotWaitLongForTheNext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		sent, start := make(chan time.Time, 1), time.Now()
		_ = NewAnswerWriter(1000, func([]byte) error { sent <- time.Now(); return nil }).Send(&hostpb.Step{})
		if waited := (<-sent).Sub(start); waited != flushDelay {
			t.Errorf("it waited %v", waited)
		}
	})
}

func TestOnlyASlowPathIsCompressed(t *testing.T) {
	var s compressor
	text := bytes.Repeat([]byte("text "), 1000)
	for _, phase := range []struct {
		megabytes int
		each      time.Duration
		want      bool
	}{{0, 0, true}, {31, time.Millisecond, true}, {1, time.Millisecond, false}, {1, time.Second, true}, {100, 60 * time.Millisecond, true}, {32, 40 * time.Millisecond, false}} {
		for range phase.megabytes {
			s.sent(1<<20, 1<<20, phase.each)
		}
		if _, compressed := s.compress(text); compressed != phase.want {
			t.Errorf("after %+v it is not", phase)
		}
	}
}

func FuzzSteps(f *testing.F) {
	packed, _ := new(compressor).compress(make([]byte, 4000))
	f.Add(bytes.Clone(packed), true)
	huge, _ := new(compressor).compress(make([]byte, 1<<20))
	f.Add(bytes.Clone(huge), true)
	f.Add([]byte{0, 0, 0, 5, 16, 1, 10, 1, 'x', 0xFF, 0, 0, 0}, false)
	f.Fuzz(func(t *testing.T, data []byte, compressed bool) {
		var reader StepReader
		taken := 0
		_ = reader.Read(data, compressed, func(step *hostpb.Step) error {
			taken += 4 + len(step.GetData())
			return nil
		})
		if taken > max(len(data), maxExpanded) {
			t.Errorf("%d bytes gave steps of %d", len(data), taken)
		}
		want := new(hostpb.Step)
		wantErr := proto.UnmarshalOptions{DiscardUnknown: true}.Unmarshal(data, want)
		if got, err := decodeStep(data); (err == nil) != (wantErr == nil) || err == nil && !proto.Equal(got, want) {
			t.Errorf("got %v, %v; the library gives %v, %v", got, err, want, wantErr)
		}
	})
}
