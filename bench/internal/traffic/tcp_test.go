package traffic

import "testing"

// With a shape of 2 and a mean of 2000, the least size is 1000, and a quarter are over 2000.
func TestParetoSizes(t *testing.T) {
	for uniform, want := range map[float64]int64{0: 1000, 0.75: 2000, 0.99: 10000} {
		if got := pareto(uniform, 2000, 2); got != want {
			t.Errorf("at %g: %d, want %d", uniform, got, want)
		}
	}
	if least, most := pareto(0, 1, 1.05), pareto(1-1e-16, 1e12, 1.05); least != 1 || most != 1e12 {
		t.Errorf("from %d to %d", least, most)
	}
}
