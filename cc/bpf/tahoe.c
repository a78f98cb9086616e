/* SPDX-License-Identifier: MIT */
/* Tahoe, which starts again from one packet after any loss: TCP-SS in Chang, Huynh
 * and Gray, "Adaptive Rate-Based Congestion Control versus TCP-SS". */
#include "window.h"

OPTION(beta);

struct state {
	u64 window; /* in place of the kernel's during its fast recovery, and otherwise 0 */
	u64 credit;
};
STATE(struct state)

ON_GROW
{
	grow_window(tp, &s->credit, acked, ONE);
}

ON_CONGESTION
{
	s->credit = 0;
	s->window = 1;
	return tp->snd_cwnd * beta / ONE;
}

/* Slow start goes on through the recovery, by each ACK of new data. */
ON_ACK
{
	if (s->window && packets)
		s->window = min(s->window + 1, tp->snd_ssthresh);
}

ON_SEND
{
	if (s->window)
		tp->snd_cwnd = tp->prr_out ? s->window : in_flight(tp) + 1; /* the first retransmission does not wait */
	return 1;
}

ON_EVENT
{
	if (event == CA_EVENT_COMPLETE_CWR && s->window)
		tp->snd_cwnd = s->window;
	if (event == CA_EVENT_COMPLETE_CWR || event == CA_EVENT_LOSS) /* after a timeout the kernel is Tahoe */
		s->window = 0;
}

/* A timeout during a recovery comes with no event. */
ON_STATE
{
	if (next == TCP_CA_Loss)
		s->window = 0;
}

ON_UNDO
{
	s->window = 0;
}

CONTROLLER(HOOK(pkts_acked), HOOK(cong_avoid), HOOK(min_tso_segs), HOOK(ssthresh), HOOK(undo_cwnd), HOOK(cwnd_event), HOOK(set_state));
