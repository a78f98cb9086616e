/* SPDX-License-Identifier: MIT */
/* Turns a C file into a congestion controller. The file declares its options,
 * defines a struct state and names it with STATE, writes its rules under the
 * ON_ macros, and lists those in CONTROLLER. A rule sees the socket as tp and
 * its state as s, which starts out zero.
 *
 * With SCRIPTED defined, the same rules become programs that a test calls one at
 * a time, on a socket that it makes up. */
#pragma once

#include "tcp.h"

/* Fractions are kept in millionths. */
#define ONE 1000000ULL

/* The loader sets an option: in millionths, and so a time in microseconds, unless it
 * is a whole number or a word. */
#define OPTION(name) const volatile u64 name = 0

INLINE u64 min(u64 a, u64 b) { return a < b ? a : b; }
INLINE u64 max(u64 a, u64 b) { return a > b ? a : b; }
INLINE u64 clamp(u64 x, u64 low, u64 high) { return min(max(x, low), high); }
INLINE u64 excess(u64 a, u64 b) { return a > b ? a - b : 0; }
INLINE u64 distance(u64 a, u64 b) { return a > b ? a - b : b - a; }

/* Moves x a part of the way to a target: one step of a low-pass filter. */
INLINE u64 approach(u64 x, u64 target, u64 part, u64 whole)
{
	u64 step = distance(x, target) * part / whole;

	return x < target ? x + step : x - step;
}

/* Rates are in bytes of payload a second. At 100 Gbit/s the products here stay
 * within 64 bits for times of up to twenty minutes. */
#define SECOND_US 1000000ULL
#define MAX_RATE 125000000000ULL /* 1 Tbit/s */
INLINE u64 rate_of(u64 bytes, u64 us) { return bytes * SECOND_US / max(us, 1); }
INLINE u64 bytes_in(u64 rate, u64 us) { return rate * us / SECOND_US; }
INLINE u64 time_for(u64 bytes, u64 rate) { return bytes * SECOND_US / max(rate, 1); }

#ifdef SCRIPTED

struct tcp_sock socket;
struct ack_sample ack;
u64 arguments[4];

#define STATE(type) \
	type state; \
	INLINE type *state_of(struct tcp_sock *tp) { return &state; }
#define PROGRAM(name) SEC("syscall") int name(void *unused)
#define SOCKET (&socket)
#define ARGUMENT(n) arguments[n]
#define ACK_SAMPLE (&ack)
#define CONTROLLER(...)

#else

enum { BPF_MAP_TYPE_SK_STORAGE = 24, BPF_F_NO_PREALLOC = 1, BPF_SK_STORAGE_GET_F_CREATE = 1 };
HELPER(107, void *, bpf_sk_storage_get, void *map, void *socket, void *initial, u64 flags);

/* State lives in socket storage, which has no size limit and which the daemon can read. */
#define STATE(state_type)                                                               \
	struct {                                                                        \
		MAP_INT(type, BPF_MAP_TYPE_SK_STORAGE);                                 \
		MAP_INT(map_flags, BPF_F_NO_PREALLOC);                                  \
		MAP_TYPE(key, int);                                                     \
		MAP_TYPE(value, state_type);                                            \
	} states SEC(".maps");                                                          \
	INLINE state_type *state_of(struct tcp_sock *tp)                                \
	{                                                                               \
		return bpf_sk_storage_get(&states, tp, 0, BPF_SK_STORAGE_GET_F_CREATE); \
	}
#define PROGRAM(name) SEC("struct_ops/" #name) int name(u64 *arguments)
#define SOCKET ((struct tcp_sock *)arguments[0])
#define ARGUMENT(n) arguments[n]
#define ACK_SAMPLE ((const struct ack_sample *)arguments[1])
/* One to an object file: the loader mixes up the callbacks of two. */
#define CONTROLLER(...) SEC(".struct_ops.link") struct tcp_congestion_ops controller = {__VA_ARGS__}
#define HOOK(name) .name = (void *)name

#endif

/* Defines the program for a callback, and opens the rule that it calls. While the
 * kernel has no memory for the state, the program returns otherwise instead. */
#define RULE(name, result, otherwise, call, ...)                                         \
	INLINE result on_##name(struct tcp_sock *tp, struct state *s, ##__VA_ARGS__);    \
	PROGRAM(name)                                                                    \
	{                                                                                \
		struct tcp_sock *tp = SOCKET;                                            \
		struct state *s = state_of(tp);                                          \
		return s ? (call) : (otherwise);                                         \
	}                                                                                \
	INLINE result on_##name(struct tcp_sock *tp, struct state *s, ##__VA_ARGS__)

/* The connection is established. */
#define ON_INIT RULE(init, void, 0, (on_init(tp, s), 0))
/* Any ACK has arrived since data was first sent. rtt_us is its RTT sample, or 0 if it
 * gave none, and it has moved the cumulative acknowledgement by packets. */
#define ON_ACK                                                                                                        \
	RULE(pkts_acked, void, 0,                                                                                     \
	     (tp->data_segs_out ? on_pkts_acked(tp, s, rtt_of(ACK_SAMPLE->rtt_us), ACK_SAMPLE->pkts_acked) : (void)0, 0), \
	     u32 rtt_us, u32 packets)
/* An ACK outside recovery has covered acked packets: the window may grow. */
#define ON_GROW RULE(cong_avoid, void, 0, (on_cong_avoid(tp, s, ARGUMENT(2)), 0), u32 acked)
/* A loss, an ECN echo or a timeout, once a window. Returns the new ssthresh. */
#define ON_CONGESTION RULE(ssthresh, u32, max(tp->snd_cwnd / 2, 2), max(on_ssthresh(tp, s), 2))
/* The last congestion event was spurious. The window is restored afterwards. */
#define ON_UNDO RULE(undo_cwnd, void, tp->snd_cwnd, (on_undo_cwnd(tp, s), max(tp->snd_cwnd, tp->prior_cwnd)))
/* One of the CA_EVENT_ events has happened. */
#define ON_EVENT RULE(cwnd_event, void, 0, (on_cwnd_event(tp, s, ARGUMENT(1)), 0), u32 event)
/* Data is about to be sent with none in flight. Newer kernels have a callback for that, and
 * older ones an event. List it as RESTART_HOOKS, and not beside ON_EVENT. */
#define ON_RESTART                                                                                          \
	RULE(cwnd_event_tx_start, void, 0, (on_cwnd_event_tx_start(tp, s), 0));                             \
	RULE(cwnd_event, void, 0, (on_cwnd_event(tp, s, ARGUMENT(1)), 0), u32 event)                        \
	{                                                                                                   \
		if (event == CA_EVENT_TX_START)                                                             \
			on_cwnd_event_tx_start(tp, s);                                                      \
	}                                                                                                   \
	INLINE void on_cwnd_event_tx_start(struct tcp_sock *tp, struct state *s)
#define RESTART_HOOKS HOOK(cwnd_event), HOOK(cwnd_event_tx_start)
/* The kernel enters a TCP_CA_ state. It enters TCP_CA_Loss at every timeout. */
#define ON_STATE RULE(set_state, void, 0, (on_set_state(tp, s, ARGUMENT(1)), 0), u8 next)
/* The kernel is about to send what the window and the pacing rate allow. Returns
 * the least number of packets to hand over at once. The kernel has set its own
 * values for both by now, so this is the place to overrule them and yet keep its
 * loss recovery and its restart after idle, which ON_CONTROL would switch off. */
#define ON_SEND RULE(min_tso_segs, u32, 1, on_min_tso_segs(tp, s))
/* An ACK has been processed. In place of ON_GROW, for a controller that alone
 * sets the window and the pacing rate. */
#define ON_CONTROL RULE(cong_control, void, 0, (on_cong_control(tp, s), 0))

INLINE u32 rtt_of(s64 sample_us) { return sample_us < 0 ? 0 : max(sample_us, 1); }
