/* SPDX-License-Identifier: MIT */
/* Adaptive AIMD: every congestion event just empties the queue. */
#include "aimd.h"

ON_CONGESTION
{
	return back_off(tp, s, adaptive_beta(s));
}

CONTROLLER(HOOK(init), HOOK(pkts_acked), HOOK(cong_avoid), HOOK(ssthresh), HOOK(undo_cwnd));
