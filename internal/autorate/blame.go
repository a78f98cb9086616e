package autorate

import (
	"net/netip"
	"time"
)

// blame finds a remote host that alone keeps losing packets, while others carry much. Those are lost elsewhere.
type blame struct {
	// loser has had all the losses of so many round trips, the last at a time. Meanwhile it has carried its own bytes, of all.
	loser    netip.Addr
	streak   int
	lostAt   time.Duration
	own, all int64

	distrusted [4]struct {
		remote netip.Addr
		until  time.Duration
	}
}

func (b *blame) distrusts(remote netip.Addr, now time.Duration) bool {
	for _, d := range b.distrusted {
		if d.remote == remote && now < d.until {
			return true
		}
	}
	return false
}

// carry counts a witness's bytes that have arrived.
func (w *way) carry(remote netip.Addr, bytes int64) {
	w.witnessed += bytes
	if w.all += bytes; remote == w.loser {
		w.own += bytes
	}
}

// lose counts a witness's lost packets, unless its host is distrusted.
func (w *way) lose(from *witness, packets int64, now time.Duration) {
	const suspicious, distrust = 4, 10 * time.Second
	b := &w.blame
	if b.distrusts(from.remote, now) {
		return
	}
	if w.lost += packets; from.remote != b.loser {
		b.loser, b.streak, b.own, b.all = from.remote, 0, 0, 0
	}
	if now-b.lostAt >= from.leastRTT {
		b.streak, b.lostAt = b.streak+1, now
	}
	if b.streak >= suspicious && 3*b.own < 2*b.all {
		copy(b.distrusted[1:], b.distrusted[:])
		b.distrusted[0].remote, b.distrusted[0].until = from.remote, now+distrust
	}
}
