package host

import (
	"slices"
	"testing"
	"time"
)

func TestListsOfCPUs(t *testing.T) {
	for text, want := range map[string]string{"3": "3", "7, 2 - 4,3,0": "0,2-4,7", "": "", "1,": "", "-1": "", "4-2": "", "1024": "", "all": ""} {
		if cpus, err := ParseCPUs(text); FormatCPUs(cpus) != want || (err != nil) != (want == "") {
			t.Errorf("%q gives %v, %v", text, cpus, err)
		}
	}
}

func TestCheckingCPUsLeavesTheProcessItsOwn(t *testing.T) {
	all := CPUs()
	for i := range 200 { // sooner or later a goroutine starts on the main thread
		if err := CheckCPUs(all[:1]); err != nil || !slices.Equal(CPUs(), all) {
			t.Fatalf("after %d checks it has %v of %v: %v", i+1, CPUs(), all, err)
		}
		time.Sleep(10 * time.Microsecond)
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
