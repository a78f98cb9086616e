/* SPDX-License-Identifier: MIT */
/* Reno that spreads its window over the round trip: the baseline of Razdan, Nandan,
 * Wang, Sanadidi and Gerla, "Enhancing TCP Performance in Networks with Small Buffers". */
#include "pacing.h"
#include "window.h"

OPTION(beta);
OPTION(gain);

struct state {
	u64 rtt_us; /* the latest */
	u64 credit;
};
STATE(struct state)

ON_INIT
{
	fit_initial_window(tp);
}

ON_ACK
{
	if (rtt_us)
		s->rtt_us = rtt_us;
}

ON_GROW
{
	if (!before_pacing(tp))
		grow_window(tp, &s->credit, acked, ONE);
}

ON_SEND
{
	if (s->rtt_us)
		pace(tp, min(window_rate(tp, s->rtt_us), MAX_RATE) * gain / ONE); /* (3) */
	return 1;
}

ON_CONGESTION
{
	s->credit = 0;
	return tp->snd_cwnd * beta / ONE;
}

ON_UNDO {}

CONTROLLER(HOOK(init), HOOK(pkts_acked), HOOK(cong_avoid), HOOK(min_tso_segs), HOOK(ssthresh), HOOK(undo_cwnd));
