/* SPDX-License-Identifier: MIT */
/* The memory of a port's XDP program, which its tc filter and the loop have too; see shared.go. */
#pragma once
#include "bpf.h"

enum { QUEUES = 1024 };

volatile struct {
	u64 until, passed;
	u64 no_socket, no_room, refused;
	u64 rationed, passed_idle, wired;
	struct {
		u32 taken, allowed, unused[14];
	} rations[QUEUES];
} shared;
