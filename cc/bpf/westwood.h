/* SPDX-License-Identifier: MIT */
/* Westwood's response to congestion, whatever the estimator. Include it after STATE, whose
 * struct has the members bandwidth and window. */
#pragma once

OPTION(beta_min);

/* ssthresh = BWE·RTTmin/MSS. The kernel then makes that the window, or 1 after a timeout. */
ON_CONGESTION
{
	s->window.credit = 0;
	if (!s->bandwidth || !s->window.rtt_min_us)
		return tp->snd_cwnd / 2;
	return clamp(bytes_in(s->bandwidth, s->window.rtt_min_us) / tp->mss_cache, tp->snd_cwnd * beta_min / ONE, tp->snd_cwnd);
}

ON_UNDO {}
