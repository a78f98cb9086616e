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

enum { SK_PACING_NONE, SK_PACING_NEEDED };
enum { CA_EVENT_TX_START = 0, CA_EVENT_COMPLETE_CWR = 2, CA_EVENT_LOSS = 3 };
enum { TCP_CA_Loss = 4 };

struct sock {
	unsigned long sk_pacing_rate; /* bytes of payload a second */
	u32 sk_pacing_status;
	u32 sk_priority;
} KERNEL;

struct tcp_options_received {
	u32 rcv_tsval;
} KERNEL;

struct tcp_sock {
#ifdef SCRIPTED
	struct sock sk; /* the kernel's too starts with one */
#endif
	u64 tcp_mstamp; /* now, in microseconds */
	u64 bytes_acked;
	u32 snd_cwnd, snd_ssthresh, snd_cwnd_clamp, prior_cwnd;
	u32 packets_out, max_packets_out, sacked_out, lost_out, retrans_out, prr_out;
	u32 write_seq, snd_nxt, snd_una, snd_wnd;
	u32 delivered, delivered_ce, lost; /* packets, since the start */
	u32 data_segs_out, app_limited, mss_cache;
	u32 srtt_us; /* times 8 */
	u16 tcp_header_len;
	u8 is_cwnd_limited BITS(1);
	struct tcp_options_received rx_opt;
} KERNEL;

struct ack_sample {
	u32 pkts_acked; /* by the cumulative acknowledgement */
	s32 rtt_us;     /* negative if the ACK gave no sample */
} KERNEL;

struct tcp_congestion_ops {
	void (*init)(void);
	void (*pkts_acked)(void);
	void (*cong_avoid)(void);
	void (*cong_control)(void);
	void (*min_tso_segs)(void);
	void (*ssthresh)(void);
	void (*undo_cwnd)(void);
	void (*cwnd_event)(void);
	void (*cwnd_event_tx_start)(void);
	void (*set_state)(void);
	char name[16];
};
