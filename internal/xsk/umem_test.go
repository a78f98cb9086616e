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
		more := Overflow{Chunks: rapid.IntRange(0, 6).Draw(t, "overflow"), Reserve: rapid.IntRange(0, chunks).Draw(t, "reserve")}
		u, err := NewUMEM(chunks, rapid.SampledFrom([]int{2048, 4096}).Draw(t, "chunk"), slots, more)
		if err != nil {
			t.Fatal(err)
		}
		defer func() { _ = u.Close() }()
		var packer Packer
		var frames []Frame
		var contents [][]byte
		release := func(i int) {
			free := len(u.free)
			switch f, ok := u.Recall(frames[i]); {
			case !ok && free > 0:
				t.Fatalf("%+v was dropped with %d chunks free", frames[i], free)
			case ok && (f.Addr >= u.overflow.first || !bytes.Equal(u.Bytes(f), contents[i])):
				t.Fatalf("%+v came back as %+v, out of the kernel's reach or overwritten", frames[i], f)
			case ok:
				u.Release(f.Addr)
			}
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
		used := int((u.overflow.fresh - u.overflow.first) / u.chunk)
		if free := slices.Compact(slices.Sorted(slices.Values(u.overflow.free))); len(u.overflow.free) != used || len(free) != used {
			t.Errorf("of the %d chunks of the overflow that were used, free are %v", used, u.overflow.free)
		}
	})
}

func TestWaitingFramesLeaveTheReserveFree(t *testing.T) {
	for length, fit := range map[uint32]int{1514: 5 + 10, 200: (5 + 10) * 8} {
		u, err := NewUMEM(8, 2048, 0, Overflow{Chunks: 11, Reserve: 3})
		if err != nil {
			t.Fatal(err)
		}
		defer func() { _ = u.Close() }()
		var packer Packer
		for range fit {
			f, _ := u.Make(length)
			if packer.Pack(u, f); len(u.free) < 3 {
				t.Fatalf("frames of %d bytes leave %d chunks", length, len(u.free))
			}
		}
	}
}
