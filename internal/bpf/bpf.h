/* SPDX-License-Identifier: MIT */
/* What every BPF program here needs. It includes no system header, so that an
 * object depends on nothing but this repository and the compiler. */
#pragma once

typedef unsigned char u8;
typedef unsigned short u16;
typedef unsigned int u32;
typedef unsigned long long u64;
typedef int s32;
typedef long long s64;
typedef _Bool bool;

#define true 1
#define false 0

#define SEC(name) __attribute__((section(name), used))
#define INLINE static inline __attribute__((always_inline, unused))

/* A map's definition is read from the types of its members. */
#define MAP_INT(member, value) int(*member)[value]
#define MAP_TYPE(member, type) typeof(type) *member

/* Declares a kernel helper by its number in enum bpf_func_id. */
#define HELPER(number, result, name, ...) \
	static result (*const name)(__VA_ARGS__) __attribute__((unused)) = (void *)number

HELPER(1, void *, bpf_map_lookup_elem, void *map, const void *key);
HELPER(5, u64, bpf_ktime_get_ns, void);

/* The kernel takes congestion controllers only under a GPL-compatible licence. */
char licence_text[] SEC("license") = "Dual MIT/GPL";
