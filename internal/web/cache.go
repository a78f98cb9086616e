package web

import (
	"errors"
	"sync"
	"time"
)

var errHung = errors.New("forwarding does not answer")

// cached shares the results of get among its callers, so that the gateway has the same small
// cost however many ask. A result is kept for a time, and at least twenty times as long as it took.
// No caller waits more than a few seconds for one.
func cached[T any](keep time.Duration, get func() (T, error)) func() (T, error) {
	type result struct {
		ready   chan struct{}
		value   T
		err     error
		expires time.Time // zero until it is ready
	}
	var mu sync.Mutex
	var latest *result
	return func() (none T, _ error) {
		mu.Lock()
		r := latest
		if r == nil || !r.expires.IsZero() && time.Now().After(r.expires) {
			r = &result{ready: make(chan struct{})}
			latest = r
			go func() {
				began := time.Now()
				r.value, r.err = get()
				mu.Lock()
				defer mu.Unlock()
				r.expires = time.Now().Add(min(max(keep, 20*time.Since(began)), timeout))
				close(r.ready)
			}()
		}
		mu.Unlock()
		select {
		case <-r.ready:
			return r.value, r.err
		case <-time.After(timeout / 2):
			return none, errHung
		}
	}
}
