//go:build ignore

/* SPDX-License-Identifier: MIT */
/* Gives a leg what TCP_REPAIR has no option for. Only a congestion controller may
 * write these fields, so this is one, which a socket has for a moment. */
#include "bpf.h"

enum { BPF_MAP_TYPE_SK_STORAGE = 24, BPF_F_NO_PREALLOC = 1, TCP_ECN_OK = 1 };

struct tcp_sock {
	u32 snd_cwnd;
	u8 ecn_flags;
} __attribute__((preserve_access_index));

struct tcp_congestion_ops {
	void (*init)(void);
	void (*cong_avoid)(void);
	void (*ssthresh)(void);
	void (*undo_cwnd)(void);
	char name[16];
};

/* See primer.go. */
struct priming {
	u32 cwnd;
	bool ecn;
};

HELPER(107, void *, bpf_sk_storage_get, void *map, void *socket, void *initial, u64 flags);

struct {
	MAP_INT(type, BPF_MAP_TYPE_SK_STORAGE);
	MAP_INT(map_flags, BPF_F_NO_PREALLOC);
	MAP_TYPE(key, int);
	MAP_TYPE(value, struct priming);
} primings SEC(".maps");

SEC("struct_ops/init") int init(struct tcp_sock **arguments)
{
	struct tcp_sock *tp = arguments[0];
	const struct priming *p = bpf_sk_storage_get(&primings, tp, 0, 0);

	if (!p)
		return 0;
	if (p->cwnd)
		tp->snd_cwnd = p->cwnd;
	if (p->ecn)
		tp->ecn_flags = TCP_ECN_OK;
	return 0;
}

/* The kernel insists on these. */
SEC("struct_ops/cong_avoid") int cong_avoid(void *arguments) { return 0; }
SEC("struct_ops/ssthresh") int ssthresh(struct tcp_sock **arguments) { return arguments[0]->snd_cwnd; }
SEC("struct_ops/undo_cwnd") int undo_cwnd(struct tcp_sock **arguments) { return arguments[0]->snd_cwnd; }

SEC(".struct_ops.link") struct tcp_congestion_ops primer = {
	.init = (void *)init,
	.cong_avoid = (void *)cong_avoid,
	.ssthresh = (void *)ssthresh,
	.undo_cwnd = (void *)undo_cwnd,
};
