/* SPDX-License-Identifier: MIT */
/* Growth and pacing, shared by the controllers that have a window. */
#pragma once

#include "flow.h"
#include "pacing.h"

OPTION(pacing);
OPTION(pacing_gain);
OPTION(growth);
OPTION(initial_window);
OPTION(initial_ssthresh);
OPTION(window_max);
enum { BY_PACKETS, BY_ACKS };

/* A flow that is not yet, or not always, held back by its window may send that this many times as fast. */
#define START_GAIN (4 * ONE)
/* Pacing allows for so many more packets, or it would slow a small window. */
#define SLACK 4

struct window {
	u64 credit; /* towards the next packet */
	u64 rtt_min_us;
	/* The least RTT of each round trip, smoothed over about four. A stall or a delayed ACK hardly moves it. */
	u64 rtt_us;
	u64 round_start_us, round_least_us;
	/* A token bucket at the pacing rate: the bytes that it lacked at a time, and the packets sent by then. */
	u64 drawn, drawn_us;
	u32 sent;
};

INLINE bool in_slow_start(const struct tcp_sock *tp) { return tp->snd_cwnd < tp->snd_ssthresh; }

/* The bytes that both windows allow. Slow start lets cwnd run ahead of the receiver's. */
INLINE u64 usable_window(const struct tcp_sock *tp) { return min((u64)tp->snd_cwnd * tp->mss_cache, tp->snd_wnd); }

INLINE void start_window(struct tcp_sock *tp, bool paced)
{
	if (initial_window)
		tp->snd_cwnd = initial_window;
	if (initial_ssthresh)
		tp->snd_ssthresh = initial_ssthresh;
	if (window_max)
		tp->snd_cwnd = min(tp->snd_cwnd, window_max);
	if (paced)
		fit_initial_window(tp);
}

INLINE void note_rtt(const struct tcp_sock *tp, struct window *w, u64 rtt_us)
{
	keep_least(&w->rtt_min_us, rtt_us);
	keep_least(&w->round_least_us, rtt_us);
	if (!rtt_us || tp->tcp_mstamp - rtt_us < w->round_start_us)
		return;
	w->rtt_us = approach(w->rtt_us ?: w->round_least_us, w->round_least_us, 1, 4);
	w->round_start_us = tp->tcp_mstamp;
	w->round_least_us = 0;
}

/* Whether the window is what holds the flow back, and not the application or the
 * receiver. Slow start, and pacing, may stay one doubling ahead of what is used. */
INLINE bool window_limited(const struct tcp_sock *tp)
{
	bool paced = ((const struct sock *)tp)->sk_pacing_status && has_backlog(tp) && !receiver_limited(tp);

	return READ_BITS(tp, is_cwnd_limited) || ((in_slow_start(tp) || paced) && tp->snd_cwnd < 2 * (u64)tp->max_packets_out);
}

/* Paced, slow start overflows no buffer on its way, and would then lose a whole pipe of
 * packets at once. So it ends where this flow alone would fill the link and half its buffer. */
INLINE void end_slow_start_in_time(struct tcp_sock *tp, const struct window *w)
{
	if (!pacing || !link_buffer || !w->rtt_us || !in_slow_start(tp))
		return;
	if (tp->snd_cwnd >= (bytes_in(link_rate, w->rtt_us) + link_buffer / 2) / frame_size(tp))
		tp->snd_ssthresh = tp->snd_cwnd;
}

/* Grows the window by one packet for each one acked in slow start, and after that
 * by alpha packets for each window acked. */
INLINE void grow_window(struct tcp_sock *tp, struct window *w, u32 acked, u64 alpha, bool paced)
{
	u64 cwnd = max(tp->snd_cwnd, 1), most = min(window_max ?: tp->snd_cwnd_clamp, tp->snd_cwnd_clamp), increase;

	if (!window_limited(tp))
		return;
	if (growth == BY_ACKS)
		acked = min(acked, 1);
	if (paced && before_pacing(tp))
		most = min(most, max(cwnd, first_burst(tp)));
	end_slow_start_in_time(tp, w);
	if (in_slow_start(tp)) {
		increase = min(acked, tp->snd_ssthresh - cwnd);
		cwnd += increase;
		acked -= increase;
	}
	w->credit += acked * alpha;
	increase = w->credit / (cwnd * ONE);
	w->credit -= increase * cwnd * ONE;
	tp->snd_cwnd = min(cwnd + increase, most);
}

/* Whether all that the window has room for may leave at once. Mostly it may, for ACKs come evenly, and
 * that saves a timer for each packet. The bucket holds an eighth of the buffer. */
INLINE bool within_bucket(const struct tcp_sock *tp, struct window *w, u64 rate)
{
	u64 depth = link_buffer ? link_buffer / 8 : bytes_in(rate, 250);

	w->drawn += (u64)(tp->data_segs_out - w->sent) * tp->mss_cache;
	w->drawn = excess(min(w->drawn, depth), bytes_in(rate, min(tp->tcp_mstamp - w->drawn_us, SECOND_US)));
	w->sent = tp->data_segs_out;
	w->drawn_us = tp->tcp_mstamp;
	return w->drawn + excess(tp->snd_cwnd, in_flight(tp)) * tp->mss_cache <= depth;
}

/* ACKs that come in a bunch, as after a stall, must not be answered with a burst. So the flow sends little
 * faster than a window each round trip, and no faster than the link unless its window asks for that.
 * Returns what ON_SEND is to. */
INLINE u32 pace_window(struct tcp_sock *tp, struct window *w)
{
	u64 rtt_us = smoothed_rtt_us(tp), gain = in_slow_start(tp) || sender_limited(tp) ? START_GAIN : pacing_gain, even, asked, rate;

	keep_least(&rtt_us, w->rtt_us);
	if (!pacing || !rtt_us) {
		stop_pacing(tp);
		return 2; /* as the kernel has it */
	}
	even = min(rate_of(usable_window(tp) + SLACK * tp->mss_cache, rtt_us), MAX_RATE);
	/* In a pipe of a few packets the whole slack would be several times the link's rate. */
	asked = min(even, rate_of(usable_window(tp) * 5 / 4, rtt_us));
	rate = max(link_rate ? asked : even, min(even * gain / ONE, link_payload_rate(tp)));
	pace(tp, rate);
	if (within_bucket(tp, w, rate))
		stop_pacing(tp);
	return 1;
}

#define WINDOW_HOOKS HOOK(init), HOOK(pkts_acked), HOOK(cong_avoid), HOOK(min_tso_segs), HOOK(ssthresh), HOOK(undo_cwnd)
