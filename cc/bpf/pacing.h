/* SPDX-License-Identifier: MIT */
/* The kernel's pacing timer, which needs no qdisc. */
#pragma once

#include "link.h"

/* The kernel never paces a connection's first packets. */
#define UNPACED 10

/* How many of those the buffer and the serialiser can take at once. */
INLINE u64 first_burst(const struct tcp_sock *tp) { return link_buffer ? clamp(link_buffer / frame_size(tp) + 1, 2, UNPACED) : UNPACED; }

INLINE void fit_initial_window(struct tcp_sock *tp)
{
	if (first_burst(tp) < UNPACED)
		tp->snd_cwnd = min(tp->snd_cwnd, first_burst(tp));
}

/* Whether a larger window would still leave as a larger burst. */
INLINE bool before_pacing(const struct tcp_sock *tp) { return tp->data_segs_out < UNPACED; }

INLINE void pace(struct tcp_sock *tp, u64 rate)
{
	struct sock *sk = (struct sock *)tp;

	sk->sk_pacing_status = SK_PACING_NEEDED;
	sk->sk_pacing_rate = max(rate, 1);
}

INLINE void stop_pacing(struct tcp_sock *tp) { ((struct sock *)tp)->sk_pacing_status = SK_PACING_NONE; }

/* The rate that sends one window in the given time. */
INLINE u64 window_rate(const struct tcp_sock *tp, u64 rtt_us) { return rate_of((u64)tp->snd_cwnd * tp->mss_cache, rtt_us); }
