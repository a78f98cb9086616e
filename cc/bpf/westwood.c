/* SPDX-License-Identifier: MIT */
/* Westwood+, from Mascolo and Vacirca, "Congestion Control and Sizing Router
 * Buffers in the Internet". */
#include "window.h"

OPTION(gain);
OPTION(interval_min);

struct state {
	u64 bandwidth; /* BWE */
	struct window window;
	u64 first_stage;
	u64 start_us, start_bytes, held_back; /* of the sample being taken */
};
STATE(struct state)

#include "westwood.h"

INLINE void filter(struct state *s, u64 sample)
{
	if (!s->bandwidth) {
		s->bandwidth = s->first_stage = sample;
	} else if (!s->held_back || sample > s->bandwidth) {
		s->first_stage = approach(s->first_stage, sample, gain, ONE);
		s->bandwidth = approach(s->bandwidth, s->first_stage, gain, ONE);
	}
}

ON_INIT
{
	start_window(tp, pacing);
}

ON_ACK
{
	u64 elapsed_us = tp->tcp_mstamp - s->start_us;

	note_rtt(tp, &s->window, rtt_us);
	s->held_back |= held_back(tp);
	if (s->start_us && elapsed_us < max(smoothed_rtt_us(tp), interval_min))
		return;
	if (s->start_us)
		filter(s, rate_of(excess(delivered(tp), s->start_bytes), elapsed_us));
	s->start_us = tp->tcp_mstamp;
	s->start_bytes = delivered(tp);
	s->held_back = false;
}

ON_GROW
{
	grow_window(tp, &s->window, acked, ONE, pacing);
}

ON_SEND
{
	return pace_window(tp, &s->window);
}

CONTROLLER(WINDOW_HOOKS);
