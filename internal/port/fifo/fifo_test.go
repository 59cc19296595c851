package fifo

import (
	"math/rand/v2"
	"testing"
)

func TestQueueKeepsOrderAsItWrapsAndGrows(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	var q Queue[int]
	pushed, popped := 0, 0
	for step := 0; step < 20000 || q.Len() > 0; step++ {
		if q.Len() == 0 || step < 20000 && random.IntN(5) < 3 {
			q.Push(pushed)
			pushed++
			continue
		}
		back := *q.At(q.Len() - 1)
		if front := q.Pop(); front != popped || back != pushed-1 {
			t.Fatalf("the queue ran from %d to %d, want %d to %d", front, back, popped, pushed-1)
		}
		popped++
	}
	if popped != pushed || q.items != nil {
		t.Errorf("popped %d of %d, and kept room for %d", popped, pushed, len(q.items))
	}
}
