/* SPDX-License-Identifier: MIT */
/* α-paced Westwood, from Razdan, Nandan, Wang, Sanadidi and Gerla, "Enhancing TCP
 * Performance in Networks with Small Buffers". The paper only names its
 * estimator, ABSE; docs/controllers.md states the form used here. */
#include "history.h"
#include "window.h"

OPTION(alpha);
OPTION(gain);
OPTION(tau_max);
OPTION(tau_start);
OPTION(samples);

#define MAX_SAMPLES 16

struct state {
	u64 bandwidth; /* BSE */
	struct window window;
	u64 throughput;  /* Th */
	u64 sample;      /* s */
	u64 instability; /* U */
	u64 recent[MAX_SAMPLES], count;
	struct history history;
};
STATE(struct state)

#include "westwood.h"

/* τ = RTT·(1 + 10·U/Umax): the more the samples jump, the slower the filter. */
INLINE u64 time_constant(struct state *s, u64 sample, u64 rtt_us)
{
	u64 greatest = 1;

	s->instability = approach(s->instability, distance(sample, s->sample), gain, ONE);
	s->sample = sample;
	s->recent[s->count++ % samples % MAX_SAMPLES] = s->instability;
	for (int i = 0; i < MAX_SAMPLES; i++)
		greatest = max(greatest, s->recent[i]);
	return approach(rtt_us, rtt_us * tau_max / ONE, s->instability * ONE / greatest, ONE);
}

INLINE void estimate(struct tcp_sock *tp, struct state *s, struct point now, u64 rtt_us)
{
	u64 window = (u64)tp->snd_cwnd * tp->mss_cache, gap_us = now.at_us - s->history.last.at_us;
	u64 span_us, sample, tau_us;

	s->throughput = approach(s->throughput, rate_over(&s->history, now, rtt_us), gain, ONE);
	/* T = RTT·(cwnd − Th·RTTmin)/cwnd: the more of the window is queued, the longer the sample. */
	span_us = rtt_us * excess(window, bytes_in(s->throughput, s->window.rtt_min_us)) / window;
	sample = rate_over(&s->history, now, span_us);
	if (held_back(tp) && sample <= s->bandwidth)
		return;
	tau_us = time_constant(s, sample, rtt_us);
	if (in_slow_start(tp) && sample > s->bandwidth)
		tau_us = min(tau_us, rtt_us * tau_start / ONE);
	/* 1 − a, where a = max(0, (2τ − Δt)/(2τ + Δt)) */
	gap_us = min(gap_us, 2 * tau_us);
	s->bandwidth = approach(s->bandwidth, sample, 2 * gap_us, 2 * tau_us + gap_us);
}

ON_INIT
{
	start_window(tp, true);
}

ON_ACK
{
	struct point now = {tp->tcp_mstamp, delivered(tp)};
	u64 smoothed_us = max(smoothed_rtt_us(tp), 1);

	note_rtt(tp, &s->window, rtt_us);
	if (!s->window.rtt_min_us || now.at_us == s->history.last.at_us)
		return;
	if (s->history.last.at_us) {
		estimate(tp, s, now, smoothed_us);
	} else {
		/* All that is known: the first window took a round trip. */
		s->bandwidth = s->throughput = s->sample = window_rate(tp, rtt_us);
		remember(&s->history, (struct point){now.at_us - rtt_us, 0}, 0);
	}
	remember(&s->history, now, smoothed_us);
}

ON_GROW
{
	grow_window(tp, &s->window, acked, ONE, true);
}

/* α times a whole link's estimate would overflow the buffer before the pipe is full. */
ON_SEND
{
	u64 rtt_us = s->window.rtt_min_us, most = max(rate_of(usable_window(tp), rtt_us), link_payload_rate(tp));

	if (!in_slow_start(tp) || !s->bandwidth)
		return pace_window(tp, &s->window);
	pace(tp, min(min(s->bandwidth, window_rate(tp, rtt_us)) * alpha / ONE, most)); /* (4), (5) */
	return 1;
}

CONTROLLER(WINDOW_HOOKS);
