package datapath

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// A record says what gateways have done to a port, so that another process can take
// it over or put it back. It is kept as the name of the port's tc filter: there it
// lasts exactly as long as the changes do, and needs no file and no privilege to read.
type record struct {
	changes
	// programs are the IDs of the XDP programs that may be ours. There are two
	// around a takeover.
	programs [2]uint32
	// peer is the index of the interface that the filter sends frames to, or 0 if it drops them.
	peer int
	// qdisc is set if the filter's qdisc is ours too.
	qdisc bool
	// lost is set if the filter has gone, and all that is known is that the program is ours.
	lost bool
}

// A later release must go on reading this form. One that it extends keeps the prefix.
const recordPrefix = "shaperd "

func (r *record) owns(program uint32) bool { return slices.Contains(r.programs[:], program) }

func (r *record) flags() map[string]*bool {
	return map[string]*bool{"promisc": &r.promiscuous, "up": &r.up, "qdisc": &r.qdisc}
}

// String gives, for instance, "shaperd xdp=7,5 peer=3 undo=promisc,rx-gro".
func (r *record) String() string {
	undo := slices.Clone(r.offloads)
	for word, set := range r.flags() {
		if *set {
			undo = append(undo, word)
		}
	}
	slices.Sort(undo)
	return fmt.Sprintf("%sxdp=%d,%d peer=%d undo=%s", recordPrefix, r.programs[0], r.programs[1], r.peer, strings.Join(undo, ","))
}

// parseRecord returns nil for a name that is not ours, and skips words that it does not know.
func parseRecord(name string) *record {
	rest, ours := strings.CutPrefix(name, recordPrefix)
	if !ours {
		return nil
	}
	number := func(text string) uint32 { n, _ := strconv.ParseUint(text, 10, 32); return uint32(n) }
	r := &record{}
	for field := range strings.FieldsSeq(rest) {
		switch key, value, _ := strings.Cut(field, "="); key {
		case "xdp":
			first, second, _ := strings.Cut(value, ",")
			r.programs = [2]uint32{number(first), number(second)}
		case "peer":
			r.peer = int(number(value))
		case "undo":
			for word := range strings.SplitSeq(value, ",") {
				if flag := r.flags()[word]; flag != nil {
					*flag = true
				} else if slices.Contains(alteringOffloads, word) {
					r.changes = r.and(changes{offloads: []string{word}})
				}
			}
		}
	}
	return r
}
