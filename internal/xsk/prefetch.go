//go:build amd64 || arm64

package xsk

// prefetch starts to bring a line of memory into the cache.
//
//go:noescape
func prefetch(at *byte)
