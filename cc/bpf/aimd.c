/* SPDX-License-Identifier: MIT */
/* Adaptive AIMD: every congestion event just empties the queue. */
#include "aimd.h"

ON_CONGESTION
{
	return back_off(tp, s, adaptive_beta(tp, s));
}

CONTROLLER(WINDOW_HOOKS);
