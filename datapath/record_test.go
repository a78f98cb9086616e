package datapath

import (
	"reflect"
	"testing"
)

// Ports keep this text across an upgrade.
const releasedRecord = "shaperd xdp=7,5 peer=3 undo=promisc,qdisc,rx-gro,rx-lro,up"

func TestARecordKeepsItsForm(t *testing.T) {
	want := &record{programs: [2]uint32{7, 5}, peer: 3, qdisc: true, changes: changes{offloads: []string{"rx-gro", "rx-lro"}, promiscuous: true, up: true}}
	for _, text := range []string{releasedRecord, releasedRecord + ",later more=1"} {
		if got := parseRecord(text); !reflect.DeepEqual(got, want) || got.String() != releasedRecord {
			t.Errorf("%q reads as %v", text, got)
		}
	}
	if got := parseRecord("classifier.o:[ingress]"); got != nil {
		t.Errorf("another's filter reads as %v", got)
	}
	want.programs, want.peer, want.offloads = [2]uint32{1<<32 - 1, 1<<32 - 1}, 1<<31-1, alteringOffloads
	if longest := want.String(); len(longest) > 255 {
		t.Errorf("the kernel takes no name as long as %q", longest)
	}
}

func FuzzRecord(f *testing.F) {
	f.Add(releasedRecord)
	f.Fuzz(func(t *testing.T, text string) {
		if r := parseRecord(text); r != nil && !reflect.DeepEqual(parseRecord(r.String()), r) {
			t.Errorf("%q changes when it is written again as %v", text, r)
		}
	})
}
