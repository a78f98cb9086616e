package gateway

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestRatesAreStoredWhenTheyHaveMoved(t *testing.T) {
	m := memory{path: filepath.Join(t.TempDir(), "rates.json")}
	for _, step := range [][2]rates{{{0, 50e6}, {0, 50e6}}, {{0, 54e6}, {0, 50e6}}, {{2e6, 54e6, 3e6, 60e6}, {2e6, 54e6, 3e6, 60e6}}} {
		m.rates = step[0]
		if err := m.store(0.1); err != nil {
			t.Fatal(err)
		}
		if got, err := readMemory(m.path); err != nil || got != step[1] {
			t.Errorf("%v: %v, %v", step, got, err)
		}
	}
	if files, _ := os.ReadDir(filepath.Dir(m.path)); len(files) != 1 {
		t.Errorf("%v", files)
	}
}

func TestAFileOfRatesThatIsWrongIsRefused(t *testing.T) {
	path := filepath.Join(t.TempDir(), "rates.json")
	for text, want := range map[string]string{
		"": "unexpected end", `{"version":2}`: "version 2", `{"version":1,"down_bps":-5}`: "no link has", strings.Repeat(" ", 5000): "larger than",
	} {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if got, err := readMemory(path); err == nil || !strings.Contains(err.Error(), want) || got != (rates{}) {
			t.Errorf("%.40q: %v, %v", text, got, err)
		}
	}
}
