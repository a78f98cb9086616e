/* SPDX-License-Identifier: MIT */
/* Reno that spreads its window over the round trip: the baseline of Razdan, Nandan,
 * Wang, Sanadidi and Gerla, "Enhancing TCP Performance in Networks with Small Buffers". */
#include "window.h"

OPTION(beta);
OPTION(gain);

struct state {
	u64 rtt_us; /* the latest */
	struct window window;
};
STATE(struct state)

ON_INIT
{
	start_window(tp, true);
}

ON_ACK
{
	if (rtt_us)
		s->rtt_us = rtt_us;
}

ON_GROW
{
	grow_window(tp, &s->window, acked, ONE, true);
}

ON_SEND
{
	if (s->rtt_us)
		pace(tp, min(window_rate(tp, s->rtt_us), MAX_RATE) * gain / ONE); /* (3) */
	return 1;
}

ON_CONGESTION
{
	s->window.credit = 0;
	return tp->snd_cwnd * beta / ONE;
}

ON_UNDO {}

CONTROLLER(WINDOW_HOOKS);
