/* SPDX-License-Identifier: MIT */
/* What the loader tells a controller of the link that it sends into. */
#pragma once

#include "controller.h"

/* Each of these may change. */
#define LINK(name) volatile u64 name SEC(".data")
LINK(link_rate);     /* bytes a second */
LINK(link_overhead); /* what a packet is charged beyond its IP header and data */
LINK(link_buffer);   /* bytes, or 0 if no queue forms there */

/* What the link charges for a full packet. IPv6 is 20 bytes more, which is ignored. */
INLINE u64 frame_size(const struct tcp_sock *tp) { return tp->mss_cache + tp->tcp_header_len + 20 + link_overhead; }

/* The link's rate in bytes of payload. */
INLINE u64 link_payload_rate(const struct tcp_sock *tp) { return link_rate * tp->mss_cache / frame_size(tp); }
