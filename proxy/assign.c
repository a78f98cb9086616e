//go:build ignore

/* SPDX-License-Identifier: MIT */
/* Gives a connection to any address and port to the listener of the interface
 * that it came in on. It runs in the proxy's private namespace only. */
#include "bpf.h"

enum { SK_PASS = 1, BPF_MAP_TYPE_SOCKHASH = 18 };

struct bpf_sk_lookup {
	u64 cookie;
	u32 family, protocol;
	u32 remote_ip4, remote_ip6[4], remote_port;
	u32 local_ip4, local_ip6[4], local_port;
	u32 ingress_ifindex;
};

HELPER(86, long, bpf_sk_release, void *socket);
HELPER(124, long, bpf_sk_assign, struct bpf_sk_lookup *lookup, void *socket, u64 flags);

struct {
	MAP_INT(type, BPF_MAP_TYPE_SOCKHASH);
	MAP_INT(max_entries, 2);
	MAP_TYPE(key, u32); /* interface index */
	MAP_TYPE(value, u64);
} listeners SEC(".maps");

SEC("sk_lookup")
int shaperd_assign(struct bpf_sk_lookup *lookup)
{
	u32 ifindex = lookup->ingress_ifindex;
	void *listener = bpf_map_lookup_elem(&listeners, &ifindex);

	if (listener) {
		bpf_sk_assign(lookup, listener, 0);
		bpf_sk_release(listener);
	}
	return SK_PASS;
}
