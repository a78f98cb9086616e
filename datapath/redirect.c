//go:build ignore

/* SPDX-License-Identifier: MIT */
/* Hands every frame to the AF_XDP socket of its queue, with the time of its
 * arrival in four more bytes at its front. XDP metadata could carry the time
 * too, but not every driver and kernel has it.
 *
 * It does so only while the forwarding loop keeps renewing its lease. After that
 * frames go on to the kernel, where wire.c meets them. */
#include "shared.h"

enum { XDP_DROP = 1, XDP_PASS = 2, XDP_REDIRECT = 4, BPF_MAP_TYPE_XSKMAP = 17 };

struct xdp_md {
	u32 data, data_end, data_meta, ingress_ifindex, rx_queue_index;
};

HELPER(44, long, bpf_xdp_adjust_head, struct xdp_md *frame, int delta);
HELPER(51, long, bpf_redirect_map, void *map, u64 key, u64 otherwise);

struct {
	MAP_INT(type, BPF_MAP_TYPE_XSKMAP);
	MAP_INT(max_entries, QUEUES);
	MAP_TYPE(key, u32);
	MAP_TYPE(value, u32);
} sockets SEC(".maps");

INLINE int drop(volatile u64 *counter)
{
	__sync_fetch_and_add(counter, 1);
	return XDP_DROP;
}

/* In zero-copy a card has no memory but the socket's, and without any it runs no XDP.
 * So some is never handed over, and a stalled loop cannot keep frames from the wire.
 * One CPU at a time serves a queue. */
INLINE bool take_ration(u32 queue)
{
	if (queue >= QUEUES)
		return false;
	if ((s32)(shared.rations[queue].allowed - shared.rations[queue].taken) <= 0)
		return false;
	shared.rations[queue].taken++;
	return true;
}

SEC("xdp.frags")
int shaperd(struct xdp_md *frame)
{
	u64 now = bpf_ktime_get_ns();
	u32 queue = frame->rx_queue_index, *stamp;

	if (now > shared.until) {
		__sync_fetch_and_add(shared.until ? &shared.passed : &shared.passed_idle, 1);
		return XDP_PASS;
	}
	if (bpf_redirect_map(&sockets, queue, XDP_DROP) != XDP_REDIRECT)
		return drop(&shared.no_socket);
	if (shared.rationed && !take_ration(queue))
		return drop(&shared.no_room);
	/* Only a driver that breaks XDP's promise of headroom fails these. */
	if (bpf_xdp_adjust_head(frame, -(int)sizeof(*stamp)))
		return drop(&shared.refused);
	stamp = (u32 *)(long)frame->data;
	if ((void *)(stamp + 1) > (void *)(long)frame->data_end)
		return drop(&shared.refused);
	*stamp = now / 16;
	return XDP_REDIRECT;
}
