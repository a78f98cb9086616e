/* SPDX-License-Identifier: MIT */
/* The delivery rate over any time up to a round trip. */
#pragma once

#include "controller.h"

#define POINTS 32 /* a power of two */

struct point {
	u64 at_us, bytes;
};

/* The last ACK, and earlier ones at least a sixteenth of a round trip apart. */
struct history {
	struct point last, ring[POINTS];
	u64 newest;
};

INLINE void remember(struct history *h, struct point p, u64 rtt_us)
{
	h->last = p;
	if (p.at_us - h->ring[h->newest % POINTS].at_us >= rtt_us / (POINTS / 2))
		h->ring[++h->newest % POINTS] = p;
}

/* The rate up to now, since the newest point that is at least span_us old. */
INLINE u64 rate_over(const struct history *h, struct point now, u64 span_us)
{
	struct point from = h->last;

	for (u64 age = 0; age < POINTS && now.at_us - from.at_us < span_us; age++) {
		const struct point *older = &h->ring[(h->newest - age) % POINTS];

		if (!older->at_us)
			break;
		from = *older;
	}
	return rate_of(excess(now.bytes, from.bytes), now.at_us - from.at_us);
}
