package cc

import (
	"encoding/binary"
	"slices"
	"strings"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/btf"
)

// A reading shows one u64 of a controller's struct state to users.
type reading struct {
	key string
	// member is a path such as now.beta.
	member string
	// A reading is a number in a unit, or else one of some words.
	unit  unit
	words []string
}

type unit func(raw float64) float64

func whole(raw float64) float64          { return raw }
func millionths(raw float64) float64     { return raw / one }
func bytesPerSecond(raw float64) float64 { return raw * 8 }

// states is the socket storage of a loaded controller.
type states struct {
	storage  *ebpf.Map
	layout   btf.Type
	readings []reading
}

// State returns what the controller has worked out for a socket, as numbers and
// words by name. It is empty if there is nothing to show.
func (c *Controller) State(socket int) map[string]any {
	if c.states == nil {
		return map[string]any{}
	}
	raw, _ := c.states.storage.LookupBytes(int32(socket)) // a socket has none until its first event
	return c.states.read(raw)
}

func (s *states) read(raw []byte) map[string]any {
	values := map[string]any{}
	if raw == nil {
		return values
	}
	for _, r := range s.readings {
		value := binary.NativeEndian.Uint64(member(s.layout, raw, strings.Split(r.member, ".")))
		if r.words != nil {
			values[r.key] = r.words[value]
		} else {
			values[r.key] = r.unit(float64(value))
		}
	}
	return values
}

// member returns the bytes of a nested member of a C struct, or nil if it has none such.
func member(kind btf.Type, raw []byte, path []string) []byte {
	if len(path) == 0 {
		return raw
	}
	layout, _ := btf.As[*btf.Struct](kind)
	i := slices.IndexFunc(layout.Members, func(m btf.Member) bool { return m.Name == path[0] })
	if i < 0 {
		return nil
	}
	m := layout.Members[i]
	size, _ := btf.Sizeof(m.Type) // every member has a size
	return member(m.Type, raw[m.Offset.Bytes():][:size], path[1:])
}
