/* SPDX-License-Identifier: MIT */
/* What a socket's fields say about its flow. */
#pragma once

#include "controller.h"

INLINE u32 smoothed_rtt_us(const struct tcp_sock *tp) { return tp->srtt_us >> 3; }

/* Keeps the least RTT sample. 0 is none, for both. */
INLINE void keep_least(u64 *least_us, u64 rtt_us)
{
	if (rtt_us && (!*least_us || rtt_us < *least_us))
		*least_us = rtt_us;
}

/* The bytes that have reached the receiver, in order or not. */
INLINE u64 delivered(const struct tcp_sock *tp) { return tp->bytes_acked + (u64)tp->sacked_out * tp->mss_cache; }

INLINE u32 in_flight(const struct tcp_sock *tp) { return tp->packets_out - tp->sacked_out - tp->lost_out + tp->retrans_out; }

/* Whether a full packet waits to be sent. */
INLINE bool has_backlog(const struct tcp_sock *tp) { return tp->write_seq - tp->snd_nxt >= tp->mss_cache; }

/* Whether the last round trip came within two packets of the receiver's window. */
INLINE bool receiver_limited(const struct tcp_sock *tp) { return (tp->max_packets_out + 2ULL) * tp->mss_cache > tp->snd_wnd; }

/* A relay takes in no more than the receiver has room for, so that one's limit looks like the sender's too. */
INLINE bool sender_limited(const struct tcp_sock *tp) { return tp->app_limited && !receiver_limited(tp); }

/* Whether the data now being acknowledged was slowed by a host, and so says too
 * little of the path. */
INLINE bool held_back(const struct tcp_sock *tp) { return tp->app_limited || receiver_limited(tp); }
