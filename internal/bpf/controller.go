package bpf

import (
	"crypto/rand"
	"errors"
	"strings"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/btf"
)

// ControllerPrefix starts the name of each congestion controller that we load. Those
// names are global to the kernel, so the rest is random.
const ControllerPrefix = "shaperd_"

// MaxControllerName is the kernel's limit.
const MaxControllerName = 15

// NewControllerName returns a name that no other controller has.
func NewControllerName() string {
	return (ControllerPrefix + strings.ToLower(rand.Text()))[:MaxControllerName]
}

// NameController writes the name into a struct tcp_congestion_ops.
func NameController(ops *ebpf.MapSpec, name string) error {
	layout, _ := btf.As[*btf.Struct](ops.Value)
	contents, _ := ops.Contents[0].Value.([]byte)
	for _, member := range layout.Members {
		if member.Name == "name" {
			copy(contents[member.Offset.Bytes():], name)
			return nil
		}
	}
	return errors.New("tcp_congestion_ops has no name")
}
