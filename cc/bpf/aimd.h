/* SPDX-License-Identifier: MIT */
/* Adaptive AIMD, but for the choice of β at a congestion event. Equation numbers
 * are those of Shorten and Leith, "On Queue Provisioning, Network Efficiency and
 * the Transmission Control Protocol". */
#pragma once

#include "window.h"

OPTION(beta_min);
OPTION(beta_max);
OPTION(increase);
OPTION(fade);
OPTION(estimator);
enum { FROM_RTT, FROM_THROUGHPUT, FROM_BUFFER };

/* What a congestion event changes, and an undo puts back. */
struct epoch {
	u64 beta, alpha;
	u64 rtt_max_us;
	u64 peak;              /* the window that the event met */
	u64 throughput_before; /* B⁻, until B⁺ is known */
	u64 implied_us;        /* the RTTmax that the last pair of them implied */
};

/* A round trip outside recovery. It ends when what was sent before it is acknowledged. */
struct round {
	u64 start_us, start_bytes, end_bytes;
	u64 spoilt;
};

struct state {
	struct window window;
	u64 throughput, earlier; /* of the last round and the one before, or 0 */
	struct round round;
	struct epoch now, before;
};
STATE(struct state)

INLINE void set_beta(struct epoch *e, u64 beta)
{
	e->beta = beta;
	e->alpha = increase * (ONE - beta) / ONE; /* (5) */
}

/* Beyond this RTTmax would change nothing, and only take longer to fade. */
INLINE void raise_rtt_max(struct state *s, u64 rtt_us)
{
	s->now.rtt_max_us = min(max(s->now.rtt_max_us, rtt_us), s->window.rtt_min_us * ONE / beta_min);
}

ON_INIT
{
	start_window(tp, pacing);
	set_beta(&s->now, ONE / 2);
}

ON_ACK
{
	note_rtt(tp, &s->window, rtt_us);
	if (estimator == FROM_BUFFER && link_buffer)
		s->now.rtt_max_us = s->window.rtt_min_us + time_for(link_buffer, link_rate); /* (3) */
	else if (estimator != FROM_THROUGHPUT)
		raise_rtt_max(s, s->window.rtt_us);
}

/* Equation (10). Each β·B⁻/B⁺ is kept as the RTTmax that it implies, so that the
 * least of them fades as in (9). It counts as far as the one before it agrees,
 * for one stall of the machine would otherwise set β for six epochs. */
INLINE void compare_throughput(struct tcp_sock *tp, struct state *s)
{
	struct round *r = &s->round;
	struct epoch *e = &s->now;

	r->spoilt |= held_back(tp) || in_slow_start(tp);
	if (tp->bytes_acked < r->end_bytes)
		return;
	if (r->start_us) {
		s->earlier = s->throughput;
		s->throughput = r->spoilt ? 0 : rate_of(tp->bytes_acked - r->start_bytes, tp->tcp_mstamp - r->start_us);
		if (s->throughput && e->throughput_before) {
			u64 ratio = clamp(e->beta * e->throughput_before / s->throughput, beta_min, ONE);
			u64 implied_us = s->window.rtt_min_us * ONE / ratio;

			raise_rtt_max(s, min(implied_us, e->implied_us ?: implied_us));
			e->implied_us = implied_us;
		}
		e->throughput_before = 0;
	}
	/* One byte more is in the first packet that leaves from now on. */
	*r = (struct round){tp->tcp_mstamp, tp->bytes_acked, tp->bytes_acked + (tp->snd_nxt - tp->snd_una) + 1, 0};
}

ON_GROW
{
	if (estimator == FROM_THROUGHPUT)
		compare_throughput(tp, s);
	grow_window(tp, &s->window, acked, s->now.alpha, pacing);
}

ON_SEND
{
	return pace_window(tp, &s->window);
}

/* The β that just empties the queue. In slow start the window has doubled since the lost packet left. */
INLINE u64 adaptive_beta(const struct tcp_sock *tp, const struct state *s)
{
	if (in_slow_start(tp))
		return beta_min;
	return clamp(s->now.rtt_max_us ? s->window.rtt_min_us * ONE / s->now.rtt_max_us : 0, beta_min, beta_max); /* (4) */
}

/* Starts a new epoch, and returns its window. */
INLINE u32 back_off(struct tcp_sock *tp, struct state *s, u64 beta)
{
	struct epoch *e = &s->now;

	s->before = *e;
	set_beta(e, beta);
	if (e->rtt_max_us)
		e->rtt_max_us = s->window.rtt_min_us + fade * excess(e->rtt_max_us, s->window.rtt_min_us) / ONE; /* (9) */
	e->peak = tp->snd_cwnd;
	/* A stall of the machine both causes a loss and slows the round before it. */
	e->throughput_before = s->throughput ? max(s->throughput, s->earlier) : 0;
	s->window.credit = s->throughput = s->earlier = 0;
	s->round = (struct round){};
	return tp->snd_cwnd * beta / ONE;
}

ON_UNDO
{
	if (s->before.beta)
		s->now = s->before;
}
