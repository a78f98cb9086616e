/* SPDX-License-Identifier: MIT */
/* Westwood's response to congestion, whatever the estimator. Include it after STATE, whose
 * struct has the members bandwidth, rtt_min_us and credit. */
#pragma once

#include "window.h"

/* ssthresh = BWE·RTTmin/MSS. The kernel then makes that the window, or 1 after a timeout. */
ON_CONGESTION
{
	s->credit = 0;
	if (!s->bandwidth || !s->rtt_min_us)
		return tp->snd_cwnd / 2;
	return min(bytes_in(s->bandwidth, s->rtt_min_us) / tp->mss_cache, tp->snd_cwnd);
}

ON_UNDO {}
