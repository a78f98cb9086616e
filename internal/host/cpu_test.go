package host

import (
	"slices"
	"testing"
)

func TestListsOfCPUs(t *testing.T) {
	for text, want := range map[string]string{"3": "3", "7, 2 - 4,3,0": "0,2-4,7", "": "", "1,": "", "-1": "", "4-2": "", "1024": "", "all": ""} {
		if cpus, err := ParseCPUs(text); FormatCPUs(cpus) != want || (err != nil) != (want == "") {
			t.Errorf("%q gives %v, %v", text, cpus, err)
		}
	}
}

func FuzzCPUs(f *testing.F) {
	f.Add("0,2-4")
	f.Fuzz(func(t *testing.T, text string) {
		cpus, err := ParseCPUs(text)
		if again, _ := ParseCPUs(FormatCPUs(cpus)); err == nil && !slices.Equal(again, cpus) {
			t.Errorf("%q gives %v and then %v", text, cpus, again)
		}
	})
}
