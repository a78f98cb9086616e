package datapath

import (
	"math/bits"
	"time"
)

// A Histogram counts times in eight buckets for each power of two of nanoseconds.
type Histogram [62 * 8]uint64

func bucketOf(d time.Duration) int {
	n := uint64(max(d, 0))
	octave := max(bits.Len64(n)-4, 0)
	return 8*octave + int(n>>octave)
}

// Add counts one time.
func (h *Histogram) Add(d time.Duration) { h[bucketOf(d)]++ }

// Beyond returns how many times were in a later bucket than d.
func (h *Histogram) Beyond(d time.Duration) (n uint64) {
	for _, count := range h[bucketOf(d)+1:] {
		n += count
	}
	return n
}

// Quantile returns a time that the given share of them did not exceed. It is at most an
// eighth too high.
func (h *Histogram) Quantile(share float64) time.Duration {
	bucket, below := 0, h[0]
	for wanted := share * float64(h[0]+h.Beyond(0)); float64(below) < wanted; below += h[bucket] {
		bucket++
	}
	octave := max(bucket/8-1, 0)
	return time.Duration(bucket-8*octave+1)<<octave - 1
}
