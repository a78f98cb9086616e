/* SPDX-License-Identifier: MIT */
/* Switched adaptive AIMD, from Shorten, Leith, Stanojević and Wellstead, "A
 * framework for Adaptive AIMD Congestion Control". */
#include "aimd.h"

OPTION(delta);

ON_CONGESTION
{
	u64 peak = s->now.peak;
	bool settled = distance(tp->snd_cwnd, peak) * ONE <= delta * peak; /* comment 6 */

	return back_off(tp, s, settled ? adaptive_beta(tp, s) : beta_min); /* (14) */
}

CONTROLLER(WINDOW_HOOKS);
