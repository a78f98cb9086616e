package host

import (
	"os"
	"testing"
	"testing/fstest"

	"github.com/shaperd/shaperd/internal/units"
)

func TestAvailableMemoryIsTheTightestLimit(t *testing.T) {
	root := fstest.MapFS{}
	if _, err := availableMemory(root); err == nil {
		t.Error("no error without /proc")
	}
	for _, step := range []struct {
		file, contents string
		want           units.Bytes
	}{
		{"proc/meminfo", "MemTotal: 9000 kB\nMemAvailable:    1000 kB\n", 1024000},
		{"proc/self/cgroup", "1:cpu:/x\n0::/slice/unit\n", 1024000},
		{"sys/fs/cgroup/slice/unit/memory.max", "max\n", 1024000},
		{"sys/fs/cgroup/slice/memory.max", "500000\n", 500000},
		{"sys/fs/cgroup/slice/memory.stat", "anon_thp 7\nanon 100000\nfile 300000\n", 400000},
	} {
		root[step.file] = &fstest.MapFile{Data: []byte(step.contents)}
		if got, err := availableMemory(root); err != nil || got != step.want {
			t.Errorf("with %s: got %d, %v, want %d", step.file, got, err, step.want)
		}
	}
}

func TestTCPMemoryIsTheKernelsOrElseItsDefault(t *testing.T) {
	root := fstest.MapFS{"proc/meminfo": {Data: []byte("MemTotal: 16000 kB\n")}}
	if got := tcpMemory(root); got != 1000*1024 {
		t.Errorf("by default: %d", got)
	}
	root["proc/sys/net/ipv4/tcp_mem"] = &fstest.MapFile{Data: []byte("30\t40\t60\n")}
	if got := tcpMemory(root); got != units.Bytes(40*os.Getpagesize()) {
		t.Errorf("as set: %d", got)
	}
}
