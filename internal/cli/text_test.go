package cli

import "testing"

func TestShortenLeavesNoHalfOfAFigure(t *testing.T) {
	const line = "a → b   aimd   20p   32.5 ms"
	for width, want := range map[int]string{28: line, 27: "a → b   aimd   20p  …", 24: "a → b   aimd   20p  …", 2: "a…"} {
		if got := Shorten(line, width); got != want {
			t.Errorf("%d: %q, want %q", width, got, want)
		}
	}
}
