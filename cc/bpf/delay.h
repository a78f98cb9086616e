/* SPDX-License-Identifier: MIT */
/* Measures the queue on the way to an unmodified receiver. */
#pragma once

#include "flow.h"

struct delay {
	/* The RTT with no queue. The RTT less this is the summed change in delay. */
	u64 base_us;
	/* The summed change in the delay of ACKs, by the receiver's timestamps. */
	u64 back_us;
	u64 first_us, last_us; /* when timestamps came */
	u64 ticks;             /* of the receiver's clock in between */
	u32 stamp;
};

/* The tick of the receiver's clock, if it is a millisecond or a microsecond, or else 0. */
INLINE u64 tick_us(const struct delay *d)
{
	u64 elapsed_us = d->last_us - d->first_us;

	if (distance(d->ticks * 1000, elapsed_us) < elapsed_us / 4)
		return 1000;
	return distance(d->ticks, elapsed_us) < elapsed_us / 4;
}

/* Returns how long the packet just acknowledged was queued. Queueing on the way
 * back is left out if the receiver's clock ticks at least every finest_us. */
INLINE u64 forward_queue_us(struct delay *d, const struct tcp_sock *tp, u64 rtt_us, u64 finest_us)
{
	u64 now = tp->tcp_mstamp, gap_us = now - d->last_us, both_us, tick;
	s32 ticks = tp->rx_opt.rcv_tsval - d->stamp;

	keep_least(&d->base_us, rtt_us);
	both_us = rtt_us - d->base_us;
	if (!d->first_us) {
		d->first_us = now;
		ticks = 0;
	} else if (ticks < 0) { /* an ACK that was overtaken */
		return both_us;
	}
	d->last_us = now;
	d->stamp = tp->rx_opt.rcv_tsval;
	d->ticks += ticks;
	tick = tick_us(d);
	if (!tick || tick > finest_us) {
		d->back_us = 0;
		return both_us;
	}
	/* The way back has between none and all of the queue. Holding the sum to that
	 * also cancels the drift between the two clocks. */
	d->back_us = min(excess(d->back_us + gap_us, ticks * tick), both_us + tick);
	return both_us - excess(d->back_us, tick);
}
