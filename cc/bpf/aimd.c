/* SPDX-License-Identifier: MIT */
/* Adaptive AIMD. Equation numbers are those of Shorten and Leith, "On Queue
 * Provisioning, Network Efficiency and the Transmission Control Protocol". */
#include "window.h"

OPTION(beta_min);
OPTION(beta_max);
OPTION(fade);

/* What a congestion event changes, and an undo puts back. */
struct epoch {
	u64 beta, alpha;
	u64 rtt_max_us;
};

struct state {
	u64 rtt_min_us;
	u64 credit;
	struct epoch now, before;
};
STATE(struct state)

ON_INIT
{
	s->now.beta = ONE / 2;
	s->now.alpha = ONE;
}

ON_ACK
{
	if (!rtt_us)
		return;
	s->rtt_min_us = s->rtt_min_us ? min(s->rtt_min_us, rtt_us) : rtt_us;
	s->now.rtt_max_us = max(s->now.rtt_max_us, max(smoothed_rtt_us(tp), s->rtt_min_us));
}

ON_GROW
{
	grow_window(tp, &s->credit, acked, s->now.alpha);
}

ON_CONGESTION
{
	struct epoch *e = &s->now;
	u64 beta = e->rtt_max_us ? s->rtt_min_us * ONE / e->rtt_max_us : 0; /* (4) */

	s->before = *e;
	s->credit = 0;
	e->beta = clamp(beta, beta_min, beta_max);
	e->alpha = 2 * (ONE - e->beta);                                               /* (5) */
	e->rtt_max_us = s->rtt_min_us + fade * (e->rtt_max_us - s->rtt_min_us) / ONE; /* (9) */
	return tp->snd_cwnd * e->beta / ONE;
}

ON_UNDO
{
	if (s->before.beta)
		s->now = s->before;
}

CONTROLLER(HOOK(init), HOOK(pkts_acked), HOOK(cong_avoid), HOOK(ssthresh), HOOK(undo_cwnd));
