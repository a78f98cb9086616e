/* SPDX-License-Identifier: MIT */
/* The papers' standard TCP, with the options of a window that the kernel's reno lacks. */
#include "window.h"

OPTION(beta);

struct state {
	struct window window;
};
STATE(struct state)

ON_INIT
{
	start_window(tp, pacing);
}

ON_ACK
{
	note_rtt(tp, &s->window, rtt_us);
}

ON_GROW
{
	grow_window(tp, &s->window, acked, ONE, pacing);
}

ON_SEND
{
	return pace_window(tp, &s->window);
}

ON_CONGESTION
{
	s->window.credit = 0;
	return tp->snd_cwnd * beta / ONE;
}

ON_UNDO {}

CONTROLLER(WINDOW_HOOKS);
