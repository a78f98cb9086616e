package fifo

import (
	"math/rand/v2"
	"testing"
)

func TestOrderSurvivesWrappingAndGrowth(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	var ring Ring[int]
	pushed, popped := 0, 0
	for range 10000 {
		if ring.Len() == 0 || random.IntN(100) < 55 {
			ring.Push(pushed)
			pushed++
		} else if got := ring.Pop(); got == popped {
			popped++
		} else {
			t.Fatalf("popped %d, want %d", got, popped)
		}
		if ring.Len() != pushed-popped {
			t.Fatalf("length %d, want %d", ring.Len(), pushed-popped)
		}
	}
}
