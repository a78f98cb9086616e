package autorate

import (
	"strings"
	"testing"
)

func TestBoundsAreRead(t *testing.T) {
	for text, want := range map[string]Bounds{
		"auto": {}, " Auto: ": {}, "auto:min=5mbit": {Min: 5e6}, "AUTO: max = 1Gbit , MIN=1mbit": {1e6, 1e9}, "auto:min=2mbit,max=2mbit": {2e6, 2e6},
	} {
		if got, _, err := Parse(text); !Asks(text) || err != nil || got != want {
			t.Errorf("%q: %+v, %v", text, got, err)
		}
	}
	for text, want := range map[string]string{
		"auto:5mbit": "use min or max", "auto:min=1mbit,min=2mbit": "given twice", "auto:min=9mbit,max=1mbit": "swap them",
		"auto:max=unlimited": "give a rate", "auto:min=": "option min", "auto:" + strings.Repeat(",", 300): "longer than",
	} {
		if _, _, err := Parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v", text, err)
		}
	}
}

func TestABoundThatIsGivenWinsOverOneThatIsNot(t *testing.T) {
	for given, want := range map[Bounds]Bounds{{}: {LeastRate, 1e9}, {Min: 2e9}: {2e9, 2e9}, {Max: 64e3}: {64e3, 64e3}} {
		if got := given.Within(1e9); got != want {
			t.Errorf("%+v: %+v", given, got)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add("auto:min=1mbit,max=1gbit")
	f.Fuzz(func(t *testing.T, text string) {
		if b, _, err := Parse(text); err == nil {
			if b = b.Within(1e9); b.Min <= 0 || b.Min > b.Max {
				t.Errorf("%+v", b)
			}
		}
	})
}
