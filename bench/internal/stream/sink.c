//go:build ignore

/* SPDX-License-Identifier: MIT */
/* Counts and drops test frames, from either generator, and lets others pass. */
#include "bpf.h"

#define BE16(x) __builtin_bswap16(x)
#define BE32(x) __builtin_bswap32(x)

enum { XDP_DROP = 1, XDP_PASS = 2, TC_ACT_SHOT = 2, TC_ACT_UNSPEC = -1 };

#define MAGIC 0xbe9be955
#define SECOND 1000000000

/* The start of a test frame: UDP in IPv4, and then the header of the kernel's pktgen. */
struct header {
	u8 macs[12];
	u16 ether_type;
	u16 ip_start, ip_length, ip_middle[3], ip_checksum, ip_addresses[4];
	u16 source_port, destination_port, udp_length, udp_checksum;
	u32 magic, sequence, seconds, microseconds;
	/* Only the built-in generator sets this. */
	u16 nanoseconds;
} __attribute__((packed, aligned(2)));

struct xdp_md {
	u32 data, data_end;
};

/* The wall clock, which pktgen stamps, less the kernel's monotonic one. */
volatile u64 wall_offset;

HELPER(26, long, bpf_skb_load_bytes, void *frame, u32 offset, void *to, u32 length);

#define BUCKETS 65536
#define BUCKET_NS 250

volatile struct {
	u64 frames, bytes, reordered, last, highest;
} tally;

/* If expected is not negative, delays beyond it are counted in buckets. */
volatile s64 expected;
volatile u32 buckets[BUCKETS];

INLINE bool count(const struct header *h, u32 length)
{
	u64 now, sequence;
	s64 bucket;

	if (h->ether_type != BE16(0x0800) || h->magic != BE32(MAGIC))
		return false;
	now = bpf_ktime_get_ns();
	sequence = BE32(h->sequence);
	__sync_fetch_and_add(&tally.frames, 1);
	__sync_fetch_and_add(&tally.bytes, length);
	tally.last = now;
	if (sequence < tally.highest)
		__sync_fetch_and_add(&tally.reordered, 1);
	else
		tally.highest = sequence;
	if (expected < 0)
		return true;
	bucket = now + wall_offset - expected - (u64)BE32(h->seconds) * SECOND - (u64)BE32(h->microseconds) * 1000 - BE16(h->nanoseconds);
	bucket = bucket < 0 ? 0 : (u64)bucket / BUCKET_NS;
	asm volatile("" : "+r"(bucket)); /* keeps the check, for the verifier */
	__sync_fetch_and_add(&buckets[(u64)bucket < BUCKETS ? bucket : BUCKETS - 1], 1);
	return true;
}

SEC("xdp")
int sink_xdp(struct xdp_md *frame)
{
	struct header *h = (void *)(long)frame->data;

	return (void *)(h + 1) <= (void *)(long)frame->data_end && count(h, frame->data_end - frame->data) ? XDP_DROP : XDP_PASS;
}

struct __sk_buff {
	u32 len;
};

/* On a veth a frame is already a socket buffer, which XDP would have to copy. */
SEC("tc")
int sink_tc(struct __sk_buff *frame)
{
	struct {
		u16 padding[3]; /* aligns the words */
		struct header h;
	} __attribute__((aligned(8))) copy;

	return !bpf_skb_load_bytes(frame, 0, &copy.h, sizeof(copy.h)) && count(&copy.h, frame->len) ? TC_ACT_SHOT : TC_ACT_UNSPEC;
}
