/* SPDX-License-Identifier: MIT */
/* A flow that sends at the share which the gateway's scheduler gives it. That keeps the
 * gateway's own link full, so the window is there only for a bottleneck further on. It
 * ignores a loss unless a queue out there, or the number of losses, says that there is one.
 * It gives way to a long queue out there, as long as that shortens it. */
#include "feedback.h"
#include "flow.h"
#include "pacing.h"

OPTION(noise);
OPTION(tolerance);
OPTION(alarm);
OPTION(beta_max);
OPTION(start_gain);
LINK(link_follows); /* whether the link itself drains a queue further on */

#define INITIAL_WINDOW 10
/* After so many losses that look random, the path is no longer taken to be contended. */
#define PATIENCE 4
/* The base is of the last one or two such times, for a path may get longer. */
#define BASE_US (10 * SECOND_US)
/* Flows try again to drain a queue at multiples of this time, so that they do it together. */
#define RETRY_US (20 * SECOND_US)

/* A longer round trip is no sample. */
#define LONGEST_RTT_US (2 * SECOND_US)
/* A window has room for so much of the share beyond two round trips. So a crowd begins with small ones. */
#define SPARE_US 200000

/* The wait in the gateway, an ACK's delay and a radio's jitter come to about this. */
#define LONGEST_WAIT_US 40000

/* A round trip, or as long as four RTT samples take. */
struct round {
	u64 start_us, start_delivered, packets;
	u64 greatest_share;
	u64 samples, queued, sum_us, least_us; /* of the RTT without the wait in the gateway */
};

/* What a backoff changes, and an undo puts back. Windows are in millionths of a packet. */
struct course {
	u64 window, threshold, peak;
	u64 beta;
	u64 contended, patience;
};

/* Giving way to a queue is an experiment. If that stays, someone else feeds it. */
struct yielding {
	u64 rounds;          /* until its effect shows */
	u64 wanted_us;       /* the queue that is to be left by then */
	u64 window, failures; /* that before the first of the experiments that have failed, and their number */
	u64 rival_until_us;
	u64 pipe, gain;      /* beyond that window, the gain of the growth doubles in each round without a queue; 0 is all of it */
};

struct state {
	u64 share;    /* bytes of payload a second */
	u64 base_us;  /* the least mean of a round: one sample may have another packet's wait taken out */
	u64 last_share; /* the greatest of the last round */
	u64 excused_us;
	u64 wait_us; /* in the gateway, of the last packet that was timed */
	u64 jitter_ns, last_us; /* the mean step from one RTT sample to the next, and the last */
	u64 next_base_us, base_since_us;
	u64 queue_us; /* beyond the gateway, in the last round */
	u64 standing; /* rounds in a row in which most packets met a queue */
	u64 touched;  /* whether a quarter did, in the last */
	u64 bloated;  /* whether all met a long one */
	u64 carried;  /* packets delivered in a round trip, in millionths */
	u64 suspicion;
	u64 acked_us;
	u32 delivered, lost, marked; /* as last seen */
	u32 recovered;               /* what was sent before this has had its backoff */
	u64 recovering;
	struct round round;
	struct yielding yielding;
	struct course now, before;
};
STATE(struct state)

INLINE u64 rtt_us_of(const struct tcp_sock *tp) { return max(smoothed_rtt_us(tp), 1); }

/* A dip in the share must not close the window: the scheduler hears only from flows that send. But a
 * link whose rate is followed may fade or fall silent, and all of the window then waits for it. */
INLINE u64 ample_window(const struct tcp_sock *tp, const struct state *s)
{
	u64 share = max(s->round.greatest_share, s->last_share), rtt_us = rtt_us_of(tp);

	if (!link_follows || !s->base_us)
		return 2 * bytes_in(share, rtt_us) / tp->mss_cache + clamp(bytes_in(share, SPARE_US) / tp->mss_cache, 3, INITIAL_WINDOW);
	return 2 * bytes_in(min(share, 2 * s->share), min(rtt_us, s->base_us + LONGEST_WAIT_US)) / tp->mss_cache + 3;
}

/* Sends at the share, or spreads the window over the round trip if that is slower. */
INLINE void apply(struct tcp_sock *tp, struct state *s)
{
	u64 share = told_share(tp), rtt_us = rtt_us_of(tp), gain = s->now.contended && s->now.window >= s->now.threshold ? ONE * 11 / 10 : start_gain;
	u64 window_rate = min(rate_of(s->now.window / 1000 * tp->mss_cache / 1000, rtt_us), MAX_RATE), ample;

	s->share = (share ? share : link_rate) * tp->mss_cache / frame_size(tp);
	pace(tp, min(s->share, window_rate * (gain / 1000) / 1000));
	if (tp->data_segs_out < INITIAL_WINDOW) /* the kernel does not pace these, so only the window holds back a crowd */
		s->round.greatest_share = s->last_share = 0;
	s->round.greatest_share = max(s->round.greatest_share, s->share);
	ample = ample_window(tp, s);
	tp->snd_cwnd = clamp(min((s->now.window + ONE - 1) / ONE, ample), 2, tp->snd_cwnd_clamp);
}

ON_INIT
{
	s->now.window = max(tp->snd_cwnd, INITIAL_WINDOW) * ONE; /* more, if it goes on from its host's */
	s->delivered = s->round.start_delivered = tp->delivered;
	s->round.start_us = tp->tcp_mstamp;
	apply(tp, s);
}

INLINE u64 jitter_us(const struct state *s) { return s->jitter_ns / 1000; }

/* Cuts the window to a little under the pipe, or by half. */
INLINE void give_way(struct state *s)
{
	struct yielding *y = &s->yielding;
	u64 rtt_us = max(s->base_us + s->queue_us, 1), kept = max(s->base_us * ONE / rtt_us * 15 / 16, ONE / 2);
	u64 carried = min(s->now.window, s->carried);

	if (!y->failures)
		y->window = s->now.window;
	y->wanted_us = excess(s->queue_us, (ONE - kept) * rtt_us / ONE * 2 / 3);
	y->pipe = carried / 1000 * (s->base_us * 1000 / rtt_us);
	y->rounds = 3;
	y->gain = ONE / 64;
	s->now.window = max(carried / 1000 * kept / 1000, 2 * ONE);
}

INLINE void mind_queue(struct tcp_sock *tp, struct state *s)
{
	struct yielding *y = &s->yielding;

	if (y->rounds && (!s->bloated || s->queue_us <= y->wanted_us)) {
		y->rounds = y->failures = 0;
	} else if (y->rounds && !--y->rounds && ++y->failures == 2) {
		s->now.window = max(s->now.window, y->window);
		*y = (struct yielding){.rival_until_us = ((tp->tcp_mstamp + RETRY_US / 8) / RETRY_US + 1) * RETRY_US};
	}
	if (s->bloated && !y->rounds && !link_follows && tp->tcp_mstamp >= y->rival_until_us)
		give_way(s);
	else if (!s->touched && s->now.window > y->pipe)
		y->gain = 2 * y->gain % ONE;
}

INLINE void end_round(struct tcp_sock *tp, struct state *s)
{
	struct round *r = &s->round;

	if (tp->tcp_mstamp - s->base_since_us >= BASE_US) {
		s->base_us = s->next_base_us;
		s->next_base_us = 0;
		s->base_since_us = tp->tcp_mstamp;
	}
	keep_least(&s->base_us, r->sum_us / r->samples);
	keep_least(&s->next_base_us, r->sum_us / r->samples);
	s->queue_us = excess(r->sum_us / r->samples, s->base_us);
	s->standing = 2 * r->queued > r->samples ? s->standing + 1 : 0;
	s->touched = 4 * r->queued >= r->samples;
	s->bloated = r->least_us > s->base_us + max(s->base_us / 8, 4000) + 2 * jitter_us(s) && s->standing >= 2;
	s->carried = (u32)(tp->delivered - r->start_delivered) * 1000ULL * rtt_us_of(tp) / max(tp->tcp_mstamp - r->start_us, 1) * 1000;
	s->last_share = r->greatest_share;
	mind_queue(tp, s);
	*r = (struct round){.start_us = tp->tcp_mstamp, .start_delivered = tp->delivered, .packets = in_flight(tp)};
}

ON_ACK
{
	struct round *r = &s->round;
	u64 path_us;

	s->acked_us = tp->tcp_mstamp;
	if (!rtt_us || rtt_us >= LONGEST_RTT_US)
		return;
	s->wait_us = told_wait_us(tp, tp->tcp_mstamp - rtt_us, s->wait_us);
	path_us = excess(rtt_us, s->wait_us);
	r->least_us = r->samples ? min(r->least_us, path_us) : path_us;
	if (s->last_us)
		s->jitter_ns = (31 * s->jitter_ns + 1000 * min(max(path_us, s->last_us) - min(path_us, s->last_us), 3 * jitter_us(s) + 1000)) / 32;
	s->last_us = path_us;
	r->samples++;
	r->sum_us += path_us;
	r->queued += s->base_us && path_us > s->base_us + max(max(noise, s->base_us / 50), 2 * jitter_us(s));
	if (r->samples >= 4 && (u32)(tp->delivered - r->start_delivered) >= r->packets)
		end_round(tp, s);
}

/* The window has been set by something else. */
INLINE void stop_yielding(struct state *s) { s->yielding.rounds = s->yielding.failures = s->yielding.gain = 0; }

INLINE void await_recovery(struct tcp_sock *tp, struct state *s)
{
	s->recovered = tp->snd_nxt;
	s->recovering = true;
	s->suspicion = 0;
}

/* As in adaptive AIMD, from what the path has carried and not from what was sent. */
INLINE void back_off(struct tcp_sock *tp, struct state *s)
{
	struct course *c = &s->now;

	s->before = *c;
	c->beta = clamp(s->base_us * ONE / max(s->base_us + s->queue_us, 1), ONE / 2, beta_max);
	c->peak = s->carried ? clamp(s->carried, c->window / 4, c->window) : c->window / 2;
	c->threshold = c->window = max(c->peak / 1000 * c->beta / 1000, ONE);
	c->contended = true;
	c->patience = PATIENCE;
	stop_yielding(s);
	await_recovery(tp, s);
}

/* The suspicion is a cumulative sum of the losses beyond the tolerated share. Once the path
 * is known to be contended, less evidence will do. */
INLINE bool congested(struct state *s, u32 lost)
{
	struct course *c = &s->now;
	bool alone = !s->suspicion;

	s->suspicion += lost * ONE;
	if (s->standing >= 2 || s->suspicion >= alarm * ONE)
		return true;
	if (!c->contended)
		return false;
	if (s->touched || (s->round.samples && 4 * s->round.queued >= s->round.samples) || 3 * s->suspicion >= alarm * ONE)
		return true;
	if (alone && !--c->patience)
		c->contended = false;
	return false;
}

/* A flow whose path has carried its whole share is forgiven one event in twenty round trips.
 * That is a hiccup. A bottleneck would come again at once. */
INLINE bool excused(struct tcp_sock *tp, struct state *s)
{
	u64 rtt_us = rtt_us_of(tp), share = bytes_in(s->share, rtt_us) / tp->mss_cache * ONE;

	if (s->now.contended || 4 * s->carried < 3 * share || tp->tcp_mstamp - s->excused_us < 20 * rtt_us)
		return false;
	s->excused_us = tp->tcp_mstamp;
	s->before = s->now; /* an undo has nothing to put back */
	await_recovery(tp, s);
	return true;
}

INLINE void grow(struct tcp_sock *tp, struct state *s, u32 acked)
{
	struct course *c = &s->now;

	if (!has_backlog(tp) || receiver_limited(tp) || c->window >= (2ULL * tp->max_packets_out + 2) * ONE)
		return;
	if (c->contended && !s->touched && c->window > c->peak * 3 / 2 + INITIAL_WINDOW * ONE)
		c->contended = false;
	if (s->yielding.rounds)
		return;
	if (s->yielding.gain && !c->contended)
		c->window += acked * s->yielding.gain;
	else if (c->contended ? c->window < c->threshold : !s->bloated)
		c->window += acked * ONE;
	else /* α = 2(1 − β), and half that while it adds to a queue */
		c->window += acked * (s->standing ? 1 : 2) * (ONE - (c->beta ? c->beta : ONE / 2)) * ONE / c->window;
}

ON_CONTROL
{
	u32 acked = tp->delivered - s->delivered, lost = tp->lost - s->lost;
	bool marked = tp->delivered_ce != s->marked;

	if (!s->now.window) /* the handshake's ACK comes before ON_INIT */
		return;
	s->delivered = tp->delivered;
	s->lost = tp->lost;
	s->marked = tp->delivered_ce;
	s->suspicion = excess(s->suspicion, acked * tolerance);
	if ((s32)(tp->snd_una - s->recovered) > 0)
		s->recovering = false;
	if (!s->recovering && (marked || (lost && congested(s, lost) && !excused(tp, s))))
		back_off(tp, s);
	else if (!s->recovering || s->now.window < s->now.threshold)
		grow(tp, s, acked);
	apply(tp, s);
}

ON_SEND
{
	if (s->now.window)
		apply(tp, s);
	return 1;
}

/* The kernel's own idea of congestion plays no part. */
ON_CONGESTION
{
	return tp->snd_cwnd;
}

/* A timeout starts the window again. It is no sign of contention: the link may have been out. */
ON_STATE
{
	if (next != TCP_CA_Loss)
		return;
	if (s->now.window > 2 * ONE) {
		s->before = s->now;
		s->now.threshold = s->now.contended ? s->now.window / 2 : s->now.window;
		s->now.window = 2 * ONE;
	}
	stop_yielding(s);
	await_recovery(tp, s);
}

ON_UNDO
{
	if (s->before.window && s->recovering)
		s->now = s->before;
}

/* After an idle second nothing is known of the path beyond the gateway. */
ON_RESTART
{
	if (s->acked_us && tp->tcp_mstamp - s->acked_us > SECOND_US + rtt_us_of(tp)) {
		s->now.window = min(s->now.window, INITIAL_WINDOW * ONE);
		stop_yielding(s);
		apply(tp, s);
	}
}

CONTROLLER(HOOK(init), HOOK(pkts_acked), HOOK(cong_control), HOOK(min_tso_segs), HOOK(ssthresh), HOOK(set_state), HOOK(undo_cwnd),
	   RESTART_HOOKS);
