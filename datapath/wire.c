//go:build ignore

/* SPDX-License-Identifier: MIT */
/* The wire that stays up. One tc filter sends the frames which XDP has let through
 * straight out of the other port, or drops them if there is none. Another lets
 * nothing else leave. */
#include "shared.h"

enum { TC_ACT_UNSPEC = -1, TC_ACT_SHOT = 2, BPF_HDR_START_MAC = 0, ETH_HLEN = 14, PACKET_LOOPBACK = 5 };

struct __sk_buff {
	u32 len, pkt_type, unused[7], ingress_ifindex, more_unused[9], data, data_end;
};

HELPER(9, long, bpf_skb_store_bytes, void *frame, u32 offset, const void *from, u32 length, u64 flags);
HELPER(23, long, bpf_redirect, u32 ifindex, u64 flags);
HELPER(43, long, bpf_skb_change_head, void *frame, u32 length, u64 flags);
HELPER(68, long, bpf_skb_load_bytes_relative, void *frame, u32 offset, void *to, u32 length, u32 start);

volatile const u32 peer;

/* Generic XDP copies a frame that lacks headroom, and the copy forgets its
 * mac_len. tc then sees it, and would send it, without its Ethernet header. That is so if
 * there are more bytes from the header's start than the filter was given. */
INLINE bool restore_header(struct __sk_buff *frame)
{
	u8 header[ETH_HLEN];

	if (bpf_skb_load_bytes_relative(frame, frame->data_end - frame->data, header, 1, BPF_HDR_START_MAC))
		return true;
	return !bpf_skb_load_bytes_relative(frame, 0, header, ETH_HLEN, BPF_HDR_START_MAC) &&
	       !bpf_skb_change_head(frame, ETH_HLEN, 0) && !bpf_skb_store_bytes(frame, 0, header, ETH_HLEN, 0);
}

SEC("tc")
int shaperd_wire(struct __sk_buff *frame)
{
	if (frame->pkt_type == PACKET_LOOPBACK) /* the machine's own copy of its broadcast or multicast */
		return TC_ACT_SHOT;
	__sync_fetch_and_add(&shared.wired, 1);
	return peer && restore_header(frame) ? bpf_redirect(peer, 0) : TC_ACT_SHOT;
}

/* What AF_XDP sends does not come this way. */
SEC("tc")
int shaperd_mute(struct __sk_buff *frame)
{
	return peer && frame->ingress_ifindex == peer ? TC_ACT_UNSPEC : TC_ACT_SHOT;
}
