package linerate

import (
	"fmt"
	"os"
	"strings"
	"time"
)

// cpuTime returns how long the machine has worked. On the generator's CPU only interrupts
// count: that is where a veth's other end, and so all of a bridge, runs.
func cpuTime(generator int) time.Duration {
	stat, _ := os.ReadFile("/proc/stat") // without it the figure is 0
	return workIn(string(stat), generator)
}

func workIn(stat string, generator int) (total time.Duration) {
	const tick = 10 * time.Millisecond
	for line := range strings.Lines(stat) {
		var cpu int
		var user, nice, system, idle, waiting, hard, soft time.Duration
		if _, err := fmt.Sscanf(line, "cpu%d %d %d %d %d %d %d %d", &cpu, &user, &nice, &system, &idle, &waiting, &hard, &soft); err != nil || line[3] == ' ' {
			continue
		}
		if total += (hard + soft) * tick; cpu != generator {
			total += (user + nice + system) * tick
		}
	}
	return total
}
