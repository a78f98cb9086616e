//go:build ignore

/* SPDX-License-Identifier: MIT */
/* Hands every frame to the AF_XDP socket of its queue, with the time of its
 * arrival in eight more bytes at its front. XDP metadata could carry the time
 * too, but not every driver and kernel has it.
 *
 * It does so only while the forwarding loop keeps renewing its lease. After that
 * frames go on to the kernel, where wire.c meets them. */
#include "bpf.h"

enum { XDP_ABORTED = 0, XDP_DROP = 1, XDP_PASS = 2, BPF_MAP_TYPE_XSKMAP = 17 };

struct xdp_md {
	u32 data, data_end, data_meta, ingress_ifindex, rx_queue_index;
};

HELPER(44, long, bpf_xdp_adjust_head, struct xdp_md *frame, int delta);
HELPER(51, long, bpf_redirect_map, void *map, u64 key, u64 otherwise);

struct {
	MAP_INT(type, BPF_MAP_TYPE_XSKMAP);
	MAP_INT(max_entries, 1024); /* queues */
	MAP_TYPE(key, u32);
	MAP_TYPE(value, u32);
} sockets SEC(".maps");

/* The loop maps this into its memory; see lease.go. */
volatile struct {
	u64 until, passed;
} lease;

SEC("xdp.frags")
int shaperd(struct xdp_md *frame)
{
	u64 now = bpf_ktime_get_ns(), *stamp;

	if (now > lease.until) {
		if (lease.until)
			__sync_fetch_and_add(&lease.passed, 1);
		return XDP_PASS;
	}
	/* XDP promises the headroom, so neither check fails. */
	if (bpf_xdp_adjust_head(frame, -(int)sizeof(now)))
		return XDP_ABORTED;
	stamp = (u64 *)(long)frame->data;
	if ((void *)(stamp + 1) > (void *)(long)frame->data_end)
		return XDP_ABORTED;
	*stamp = now;
	return bpf_redirect_map(&sockets, frame->rx_queue_index, XDP_DROP);
}
