/* SPDX-License-Identifier: MIT */
/* Counts the busy flows of one loaded controller, second by second, so that all
 * of them work from the same figures. Processors may race over a count, which
 * is then a little off for that second. */
#pragma once

#include "controller.h"

struct census {
	u64 second;
	u64 flows, rtt_max_us;
} censuses[2];

/* Counts a flow, unless *counted says that it has been this second. */
INLINE void take_part(u64 *counted, u64 now_us, u64 rtt_us)
{
	u64 second = now_us / SECOND_US;
	struct census *c = &censuses[second % 2];

	if (*counted == second)
		return;
	*counted = second;
	if (c->second != second)
		*c = (struct census){.second = second};
	__sync_fetch_and_add(&c->flows, 1);
	c->rtt_max_us = max(c->rtt_max_us, rtt_us);
}

/* The greater figures of this second and the last, as a flow with the given RTT sees them. */
INLINE struct census census(u64 now_us, u64 rtt_us)
{
	struct census all = {now_us / SECOND_US, 1, rtt_us};

	for (int i = 0; i < 2; i++) {
		if (censuses[i].second + 1 >= all.second) {
			all.flows = max(all.flows, censuses[i].flows);
			all.rtt_max_us = max(all.rtt_max_us, censuses[i].rtt_max_us);
		}
	}
	return all;
}
