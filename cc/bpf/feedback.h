/* SPDX-License-Identifier: MIT */
/* What the gateway's scheduler tells its flows; feedback.go writes it. A socket has the number
 * by which the scheduler knows its packets as its priority. */
#pragma once

#include "flow.h"

#define GROUPS 4096
#define MEMBER_SETS 4096
#define MEMBER_WAYS 4
#define WAITS 65536
#define SLOT_US 256
#define WAIT_US 16
/* A packet reaches the scheduler in one of so many slots, from that of its sending. */
#define SLOTS_ON_THE_WAY 4

struct feedback {
	u64 share;          /* bytes a second, with overhead, for a flow of no known group; 0 until the first packet */
	u64 origin_us;      /* when slot 0 began */
	u64 shares[GROUPS]; /* the same, by group */
	u64 members[MEMBER_SETS * MEMBER_WAYS]; /* a flow in the high half, and its group in the low */
	u32 waits[WAITS];   /* a tag in the high half, and the wait of a flow's first packet of a slot in the low */
};

enum { BPF_MAP_TYPE_ARRAY = 2, BPF_F_MMAPABLE = 1 << 10 };
struct {
	MAP_INT(type, BPF_MAP_TYPE_ARRAY);
	MAP_INT(map_flags, BPF_F_MMAPABLE);
	MAP_INT(max_entries, 1);
	MAP_TYPE(key, u32);
	MAP_TYPE(value, struct feedback);
} feedback SEC(".maps");

INLINE const volatile struct feedback *scheduler(void)
{
	u32 only = 0;

	return bpf_map_lookup_elem(&feedback, &only);
}

INLINE u64 flow_number(const struct tcp_sock *tp) { return ((const struct sock *)tp)->sk_priority; }

/* Returns 0 if it has not been told. */
INLINE u64 told_share(const struct tcp_sock *tp)
{
	const volatile struct feedback *f = scheduler();
	u64 flow = flow_number(tp);

	if (!f)
		return 0;
#pragma unroll
	for (u64 way = 0; way < MEMBER_WAYS; way++) {
		u64 member = f->members[flow % MEMBER_SETS * MEMBER_WAYS + way];

		if (member && member >> 32 == flow)
			return f->shares[member % GROUPS];
	}
	return f->share;
}

/* Returns the wait of the packet that was sent at a time. Another's may have taken its place. */
INLINE u64 told_wait_us(const struct tcp_sock *tp, u64 sent_us, u64 otherwise)
{
	const volatile struct feedback *f = scheduler();
	u64 first;

	if (!f)
		return otherwise;
	first = (flow_number(tp) << 32) + (sent_us - f->origin_us) / SLOT_US;
#pragma unroll
	for (u64 slot = 0; slot < SLOTS_ON_THE_WAY; slot++) {
		u64 hash = (first + slot) * 0x9e3779b97f4a7c15ULL, entry = f->waits[hash >> 48];

		if (entry >> 16 == ((hash >> 32 & 0xffff) | 1))
			return (entry & 0xffff) * WAIT_US;
	}
	return otherwise;
}
