/* SPDX-License-Identifier: MIT */
/* The parts of the kernel's TCP that controllers use. The loader finds each
 * member in the running kernel by its name.
 *
 * With SCRIPTED defined they are plain structs, which a test fills in. */
#pragma once

#include "bpf.h"

#ifdef SCRIPTED
#define KERNEL
#define BITS(n)
#define READ_BITS(object, member) ((object)->member)
#else
#define KERNEL __attribute__((preserve_access_index))
#define BITS(n) : n
enum { FIELD_OFFSET = 0, FIELD_SIZE = 1, FIELD_LEFT_SHIFT = 4, FIELD_RIGHT_SHIFT = 5 };
#define FIELD(object, member, what) __builtin_preserve_field_info((object)->member, FIELD_##what)
/* Reads a bit field that the kernel declares in a u8. */
#define READ_BITS(object, member)                                         \
	((u64) * ((const u8 *)(object) + FIELD(object, member, OFFSET))   \
		 << FIELD(object, member, LEFT_SHIFT) >> FIELD(object, member, RIGHT_SHIFT))
#endif

struct tcp_sock {
	u32 snd_cwnd, snd_ssthresh, snd_cwnd_clamp, prior_cwnd;
	u32 max_packets_out;
	u32 srtt_us; /* times 8 */
	u8 is_cwnd_limited BITS(1);
} KERNEL;

struct ack_sample {
	s32 rtt_us; /* negative if the ACK gave no sample */
} KERNEL;

struct tcp_congestion_ops {
	void (*init)(void);
	void (*pkts_acked)(void);
	void (*cong_avoid)(void);
	void (*ssthresh)(void);
	void (*undo_cwnd)(void);
	char name[16];
};
