/* SPDX-License-Identifier: MIT */
/* Tahoe, which starts again from one packet after any loss: TCP-SS in Chang, Huynh
 * and Gray, "Adaptive Rate-Based Congestion Control versus TCP-SS". */
#include "window.h"

OPTION(beta);

struct state {
	u64 own_cwnd; /* in place of the kernel's during its fast recovery, and otherwise 0 */
	struct window window;
};
STATE(struct state)

ON_INIT
{
	start_window(tp, pacing);
}

ON_GROW
{
	grow_window(tp, &s->window, acked, ONE, pacing);
}

ON_CONGESTION
{
	s->window.credit = 0;
	s->own_cwnd = 1;
	return tp->snd_cwnd * beta / ONE;
}

/* Slow start goes on through the recovery, by each ACK of new data. */
ON_ACK
{
	note_rtt(tp, &s->window, rtt_us);
	if (s->own_cwnd && packets)
		s->own_cwnd = min(s->own_cwnd + 1, tp->snd_ssthresh);
}

ON_SEND
{
	if (s->own_cwnd)
		tp->snd_cwnd = tp->prr_out ? s->own_cwnd : in_flight(tp) + 1; /* the first retransmission does not wait */
	return pace_window(tp, &s->window);
}

ON_EVENT
{
	if (event == CA_EVENT_COMPLETE_CWR && s->own_cwnd)
		tp->snd_cwnd = s->own_cwnd;
	if (event == CA_EVENT_COMPLETE_CWR || event == CA_EVENT_LOSS) /* after a timeout the kernel is Tahoe */
		s->own_cwnd = 0;
}

/* A timeout during a recovery comes with no event. */
ON_STATE
{
	if (next == TCP_CA_Loss)
		s->own_cwnd = 0;
}

ON_UNDO
{
	s->own_cwnd = 0;
}

CONTROLLER(WINDOW_HOOKS, HOOK(cwnd_event), HOOK(set_state));
