/* SPDX-License-Identifier: MIT */
/* ARB, from Chang, Huynh and Gray, "Adaptive Rate-Based Congestion Control versus
 * TCP-SS". The sender works out from ACKs what the paper's receiver reports. */
#include "census.h"
#include "delay.h"
#include "pacing.h"

OPTION(theta);
OPTION(backoff);
OPTION(sensitivity);
OPTION(threshold);
OPTION(threshold_min);
OPTION(noise);
OPTION(increase);
OPTION(increase_min);
OPTION(period);
OPTION(interval);
OPTION(interval_min);
OPTION(initial_window);
OPTION(ramp);
OPTION(delack);
LINK(link_burst); /* Bs */

#define MIN_PACKETS 4    /* in an interval */
#define MIN_QUEUE 3      /* packets: those of a few flows meet by chance */
#define MIN_QUEUE_US 200 /* what hosts add by themselves */
#define MIN_RTO_US 200000
#define SPREAD 4 /* flows this near to the fair share have the same Rinc */

enum region { RAMP, R1, R2, R3 };

/* What a loss changes, and an undo puts back. */
struct setting {
	u64 rate; /* Rs */
	u64 region;
	u64 boldness; /* the part of Rinc that is used */
};

/* One end of a measurement interval. */
struct mark {
	u64 sent_us, bytes, queue_us, edge;
};

struct state {
	struct setting now, before;
	u64 received; /* the last Rr that the path set, or 0 */
	u64 queue_us; /* the queueing accumulation */
	u64 cut_us;   /* what was sent before this says nothing of the present rate */
	u64 raised_us; /* the increase is paid up to here */

	struct mark start; /* sent_us is 0 between intervals */
	u64 least_us;      /* 1 more than the least queue near the interval's end, or 0 */
	u64 app_limited, receiver_limited;
	u64 edge; /* the furthest that the receiver's window has reached */

	u64 acked_us, delivered; /* at the last ACK */
	u64 counted;
	struct delay delay;
};
STATE(struct state)

INLINE u64 rtt_min_us(const struct tcp_sock *tp, const struct state *s) { return s->delay.base_us ?: smoothed_rtt_us(tp); }

INLINE u64 fair_share(const struct tcp_sock *tp) { return link_payload_rate(tp) / census(tp->tcp_mstamp, 0).flows; }

INLINE u64 longest_rtt_us(const struct tcp_sock *tp, const struct state *s) { return census(tp->tcp_mstamp, rtt_min_us(tp, s)).rtt_max_us; }

/* M. It is the same for all flows, so that they react to a queue alike. */
INLINE u64 interval_us(const struct tcp_sock *tp, const struct state *s)
{
	return max(longest_rtt_us(tp, s) * interval / ONE, interval_min);
}

/* Where the queue forms elsewhere, a buffer of a quarter of the RTT is assumed. */
INLINE u64 threshold_us(const struct tcp_sock *tp, const struct state *s)
{
	u64 buffer_us = link_buffer ? time_for(link_buffer, link_rate) : rtt_min_us(tp, s) / 4;
	u64 least_us = max(threshold_min, time_for(MIN_QUEUE * frame_size(tp), link_rate));

	return max(max(buffer_us * threshold / ONE, min(least_us, buffer_us / 2)), MIN_QUEUE_US);
}

/* Rs stays at or below Rmax, and high enough to go on measuring. */
INLINE void set_rate(const struct tcp_sock *tp, struct state *s, u64 rate)
{
	u64 least = min(fair_share(tp) / 8, rate_of(tp->mss_cache, max(smoothed_rtt_us(tp), MIN_RTO_US) / 4));

	s->now.rate = clamp(rate, max(least, 1), link_payload_rate(tp));
}

INLINE void cut(const struct tcp_sock *tp, struct state *s, u64 rate, enum region region)
{
	set_rate(tp, s, min(rate, s->now.rate));
	s->now.region = region;
	s->cut_us = tp->tcp_mstamp;
	s->start.sent_us = 0;
}

INLINE u64 period_us(const struct tcp_sock *tp, const struct state *s) { return interval_us(tp, s) * period / ONE; }

/* Rinc */
INLINE u64 full_increase(const struct tcp_sock *tp, const struct state *s)
{
	return clamp(fair_share(tp), s->now.rate / SPREAD, s->now.rate * SPREAD) * increase / ONE;
}

/* Rs = max(Rs, Ra + Rinc). Rinc is paid out over period intervals of the clock,
 * and so at the same speed to every flow, whatever its RTT. */
INLINE void raise(const struct tcp_sock *tp, struct state *s, u64 actual, u64 sent_us)
{
	struct setting *n = &s->now;
	u64 r_inc = full_increase(tp, s), whole_us = period_us(tp, s);
	u64 step = r_inc * n->boldness / ONE * min(excess(sent_us, s->raised_us), whole_us) / whole_us;

	set_rate(tp, s, max(n->rate, min(n->rate + step, actual + max(r_inc, actual * increase / ONE))));
	n->boldness = min(2 * n->boldness, ONE);
	s->raised_us = sent_us;
}

/* The paper's handling of a rate acknowledgement, for the interval that ends at end. */
INLINE void adjust(const struct tcp_sock *tp, struct state *s, const struct mark *end)
{
	const struct mark start = s->start;
	u64 bytes = end->bytes - start.bytes, m = end->sent_us - start.sent_us;
	u64 limit_us = threshold_us(tp, s), quiet_us = limit_us * noise / ONE;
	u64 m_r = max(excess(m + max(end->queue_us, quiet_us), max(start.queue_us, quiet_us)), m / 2);
	u64 actual = rate_of(bytes, m), received = rate_of(bytes, m_r); /* Ra, Rr */
	u64 sensed = sensitivity * tp->mss_cache / ONE;
	u64 delta = rate_of(max(sensed, bytes_in(actual, quiet_us)), m);
	/* Packets of two paced flows wait for each other, which is not yet a queue. */
	u64 first_sign_us = min(max(quiet_us, time_for(sensed, link_payload_rate(tp))), limit_us);
	bool ramping = s->now.region == RAMP, queued = end->queue_us > (ramping ? first_sign_us : limit_us);
	bool draining = end->queue_us + m * (ONE - theta) / ONE / 4 < start.queue_us;

	if (s->receiver_limited)
		received = min(received, rate_of(end->edge - start.edge, m_r));
	else if (!s->app_limited)
		s->received = received;
	s->queue_us = end->queue_us;
	s->start = *end;

	if (received + delta < actual || (queued && !draining)) {
		/* A delay that a cut has not touched may be a longer path: believe half of it. */
		if (s->now.region == R2 && received + delta >= actual)
			s->delay.base_us += end->queue_us / 2;
		/* A ramp has gone on since, and keeps that gain where other flows will make room. */
		if (s->app_limited || (ramping && census(tp->tcp_mstamp, 0).flows > 1))
			received = s->now.rate * (min(received, actual) * ONE / max(actual, 1)) / ONE;
		else if (s->receiver_limited)
			received = max(received, s->now.rate * backoff / ONE);
		/* Increases that this interval had not yet seen are paid again later. */
		s->raised_us = end->sent_us - min(excess(s->now.rate, actual), full_increase(tp, s)) * period_us(tp, s) / max(full_increase(tp, s), 1);
		cut(tp, s, received * theta / ONE, R2);
		/* Wait until the flow with the longest RTT has cut too. */
		s->cut_us += longest_rtt_us(tp, s) - rtt_min_us(tp, s);
	} else if (!ramping) {
		if (received < actual || queued || s->app_limited)
			s->raised_us += m;
		else if (s->now.region == R1)
			raise(tp, s, actual, end->sent_us);
		s->now.region = R1;
	}
}

/* Follows the packets of one interval as they are acknowledged. */
INLINE void measure(const struct tcp_sock *tp, struct state *s, u64 sent_us, u64 queue_us)
{
	struct mark end = {sent_us, s->delivered, queue_us, s->edge};
	u64 length_us = interval_us(tp, s), elapsed_us = excess(sent_us, s->start.sent_us);

	if (s->start.sent_us) {
		s->app_limited |= sender_limited(tp);
		s->receiver_limited |= receiver_limited(tp);
		if (elapsed_us < length_us * 3 / 4 || end.bytes < s->start.bytes + MIN_PACKETS * tp->mss_cache)
			return;
		keep_least(&s->least_us, queue_us + 1); /* one late ACK is not a queue */
		if (elapsed_us < length_us)
			return;
		end.queue_us = s->least_us - 1;
		adjust(tp, s, &end);
	} else {
		s->start = end;
	}
	s->least_us = s->app_limited = s->receiver_limited = 0;
}

/* Grows the rate as slow start grows a window, up to the fair share. */
INLINE void ramp_up(const struct tcp_sock *tp, struct state *s, u64 bytes)
{
	u64 share = fair_share(tp);

	if (!has_backlog(tp) || receiver_limited(tp))
		return;
	set_rate(tp, s, max(s->now.rate, min(s->now.rate + rate_of(bytes * ramp / ONE, rtt_min_us(tp, s)), share)));
	if (s->now.rate >= share) {
		s->now.region = R1;
		s->raised_us = tp->tcp_mstamp;
	}
}

/* The window only stops a flow whose ACKs have stopped. */
INLINE void apply(struct tcp_sock *tp, const struct state *s)
{
	u64 window = bytes_in(s->now.rate, 2 * (smoothed_rtt_us(tp) + interval_min)) / tp->mss_cache + MIN_PACKETS + link_burst;

	pace(tp, s->now.rate);
	if (before_pacing(tp))
		window = min(window, tp->snd_cwnd);
	tp->snd_cwnd = min(window, tp->snd_cwnd_clamp);
}

ON_INIT
{
	tp->snd_cwnd = min(tp->snd_cwnd, initial_window);
	fit_initial_window(tp);
	s->now.boldness = ONE;
	set_rate(tp, s, min(window_rate(tp, smoothed_rtt_us(tp)), fair_share(tp)));
	pace(tp, s->now.rate);
}

ON_ACK
{
	u64 now = tp->tcp_mstamp, bytes = excess(delivered(tp), s->delivered), silence_us = now - s->acked_us, queue_us;

	s->delivered += bytes;
	s->acked_us = now;
	s->edge = max(s->edge, s->delivered + tp->snd_wnd);
	if (!rtt_us)
		return;
	queue_us = forward_queue_us(&s->delay, tp, rtt_us, threshold_us(tp, s) / 2);
	/* A receiver delays the ACK of a packet that no other follows soon. */
	if (bytes <= tp->mss_cache && silence_us > delack / 2)
		queue_us = excess(queue_us, min(silence_us, delack));
	if (has_backlog(tp) || receiver_limited(tp))
		take_part(&s->counted, now, s->delay.base_us);
	if (s->now.region == RAMP)
		ramp_up(tp, s, bytes);
	if (now - rtt_us >= s->cut_us && s->delivered > UNPACED * tp->mss_cache)
		measure(tp, s, now - rtt_us, queue_us);
}

ON_CONTROL
{
	if (s->now.rate) /* the handshake's ACK comes before ON_INIT */
		apply(tp, s);
}

ON_SEND
{
	return link_burst;
}

/* Rs = min(Rs/2, Rr), and Rinc at its least. */
INLINE void retreat(struct tcp_sock *tp, struct state *s)
{
	u64 half = s->now.rate * backoff / ONE;

	cut(tp, s, s->received ? min(half, s->received) : half, R3);
	s->now.boldness = increase_min;
	s->raised_us = tp->tcp_mstamp;
	pace(tp, s->now.rate);
}

ON_CONGESTION
{
	s->before = s->now;
	retreat(tp, s);
	return tp->snd_cwnd;
}

/* Tout is the kernel's retransmission timer. Only the first of a series is a congestion event. */
ON_STATE
{
	if (next == TCP_CA_Loss && s->cut_us != tp->tcp_mstamp)
		retreat(tp, s);
}

ON_UNDO
{
	if (s->before.rate)
		s->now = s->before;
}

/* After an idle time the rate is halved for each timeout's worth of it, down to
 * the initial one, and the ramp starts again. */
ON_RESTART
{
	u64 rtt_us = smoothed_rtt_us(tp), timeouts = excess(tp->tcp_mstamp, s->acked_us) / (rtt_us + MIN_RTO_US);
	u64 initial = rate_of(initial_window * tp->mss_cache, rtt_us);

	if (!tp->app_limited || !s->acked_us || !timeouts)
		return;
	cut(tp, s, max(s->now.rate >> min(timeouts, 63), initial), RAMP);
	s->received = 0;
	s->acked_us = tp->tcp_mstamp;
	apply(tp, s);
}

CONTROLLER(HOOK(init), HOOK(pkts_acked), HOOK(cong_control), HOOK(min_tso_segs), HOOK(ssthresh), HOOK(set_state), HOOK(undo_cwnd),
	   RESTART_HOOKS);
