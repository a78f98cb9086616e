package xsk

import (
	"bytes"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func TestFramesKeepTheirBytesAndAllMemoryComesBack(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		const chunks, slots = 8, 2
		u, err := NewUMEM(chunks, rapid.SampledFrom([]int{2048, 4096}).Draw(t, "chunk"), slots)
		if err != nil {
			t.Fatal(err)
		}
		defer func() { _ = u.Close() }()
		var packer Packer
		var frames []Frame
		var contents [][]byte
		release := func(i int) {
			if !bytes.Equal(u.Bytes(frames[i]), contents[i]) {
				t.Fatalf("%+v was overwritten", frames[i])
			}
			u.Release(frames[i].Addr)
			frames, contents = slices.Delete(frames, i, i+1), slices.Delete(contents, i, i+1)
		}
		lengths := rapid.OneOf(rapid.IntRange(0, 300), rapid.IntRange(0, 300), rapid.IntRange(0, MaxFrame))
		for n, length := range rapid.SliceOfN(lengths, 0, 200).Draw(t, "lengths") {
			if f, ok := u.Make(uint32(length)); ok {
				contents = append(contents, bytes.Repeat([]byte{byte(n)}, length))
				copy(u.Bytes(f), contents[len(contents)-1])
				frames = append(frames, packer.Pack(u, f))
			}
			if len(frames) > 0 && rapid.IntRange(0, 2).Draw(t, "release") == 0 {
				release(rapid.IntRange(0, len(frames)-1).Draw(t, "which"))
			}
		}
		for len(frames) > 0 {
			release(0)
		}
		if packer.end != 0 {
			u.Release(packer.end - 1)
		}
		if free := slices.Compact(slices.Sorted(slices.Values(u.free))); len(u.free) != chunks || len(free) != chunks || len(u.freeSlots) != slots {
			t.Errorf("free are %v and %v", u.free, u.freeSlots)
		}
	})
}
