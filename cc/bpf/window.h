/* SPDX-License-Identifier: MIT */
/* Window growth, shared by the controllers that have a window. */
#pragma once

#include "flow.h"

INLINE bool in_slow_start(const struct tcp_sock *tp) { return tp->snd_cwnd < tp->snd_ssthresh; }

/* Whether the window is what holds the flow back, and not the application or the
 * receiver. Slow start, and pacing, may stay one doubling ahead of what is used. */
INLINE bool window_limited(const struct tcp_sock *tp)
{
	bool paced = ((const struct sock *)tp)->sk_pacing_status && has_backlog(tp) && !receiver_limited(tp);

	return READ_BITS(tp, is_cwnd_limited) || ((in_slow_start(tp) || paced) && tp->snd_cwnd < 2 * (u64)tp->max_packets_out);
}

/* Grows the window by one packet for each one acked in slow start, and after that
 * by alpha packets for each window acked. credit carries the fraction. */
INLINE void grow_window(struct tcp_sock *tp, u64 *credit, u32 acked, u64 alpha)
{
	u64 cwnd = max(tp->snd_cwnd, 1), increase;

	if (!window_limited(tp))
		return;
	if (in_slow_start(tp)) {
		increase = min(acked, tp->snd_ssthresh - cwnd);
		cwnd += increase;
		acked -= increase;
	}
	*credit += acked * alpha;
	increase = *credit / (cwnd * ONE);
	*credit -= increase * cwnd * ONE;
	tp->snd_cwnd = min(cwnd + increase, tp->snd_cwnd_clamp);
}
