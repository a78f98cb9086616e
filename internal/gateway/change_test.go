package gateway

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/shaperd/shaperd/internal/config"
)

func TestOnlyAnotherTraceStartsAfresh(t *testing.T) {
	link := func(rate, schedule string) *Link {
		path := filepath.Join(t.TempDir(), "trace.csv")
		check(t, os.WriteFile(path, []byte(schedule), 0o600))
		c, err := config.New([]config.Value{{Name: "rate", Text: rate}, {Name: "trace", Text: path}})
		check(t, err)
		links, err := ReadLinks(c)
		check(t, err)
		return links[up]
	}
	const delays, others = "time,delay\n0s,5ms\n1s,9ms\n", "time,delay\n0s,5ms\n1s,8ms\n"
	if first := link("1mbit", delays); !first.sameTrace(link("2mbit", delays)) || first.sameTrace(link("1mbit", others)) {
		t.Error("wrong about a change of the rate, or of a delay in the trace")
	}
}
