//go:build ignore

/* SPDX-License-Identifier: MIT */
/* The wire that stays up: a tc filter that sends the frames which XDP has let
 * through straight out of the other port, or drops them if there is none. */
#include "bpf.h"

enum { TC_ACT_SHOT = 2 };

HELPER(23, long, bpf_redirect, u32 ifindex, u64 flags);

volatile const u32 peer;

SEC("tc")
int shaperd_wire(void *frame)
{
	return peer ? bpf_redirect(peer, 0) : TC_ACT_SHOT;
}
