package control

import "testing"

func TestASampleIsTheDifferenceOfTwoStatuses(t *testing.T) {
	earlier := Status{UptimeSeconds: 1, Up: Direction{BytesSent: 100, CapacityBytes: 1000, PacketsIn: 1, Drops: Drops{Buffer: 1}, QueueDelay: Delays{Count: 1, SumSeconds: 1}}}
	later := Status{UptimeSeconds: 3, Up: Direction{
		BytesSent: 1600, CapacityBytes: 3000, PacketsIn: 11, Drops: Drops{Buffer: 3, Overload: 1}, QueueDelay: Delays{Count: 9, SumSeconds: 3}, BufferBytes: 500,
	}}
	want := Sample{UptimeSeconds: 3, Up: Usage{
		RateBPS: 6000, Utilisation: 0.75, QueueBytes: 187.5, BufferBytes: 500, QueueDelaySeconds: 0.25, Packets: 10, Drops: Drops{Buffer: 2, Overload: 1},
	}}
	if got := later.Since(earlier); got != want {
		t.Errorf("%+v", got)
	}
}
