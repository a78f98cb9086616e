//go:build cgo && !race

package cli

// Where a C compiler is installed, package net links the C library for its
// resolver, and a plain go build would give a dynamic binary. These flags keep it
// static. shaperd resolves no names, so the resolver, which cannot be linked
// statically, is replaced by one that always fails.

/*
#cgo LDFLAGS: -static
#include <netdb.h>

int getaddrinfo(const char *node, const char *service, const struct addrinfo *hints, struct addrinfo **result)
{
	return EAI_FAIL;
}

void freeaddrinfo(struct addrinfo *result) {}
*/
import "C"
