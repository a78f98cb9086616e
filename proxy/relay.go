package proxy

import (
	"context"
	"errors"
	"io"
	"os"
	"sync"
	"time"
)

// relay copies both streams between two legs until the connection has ended, and
// closes the legs. When ctx ends it resets them.
//
// A reset from one host is passed on after the data that came before it, or
// after grace if the other host will not take that data.
func relay(ctx context.Context, a, b *leg, grace time.Duration) {
	closeBoth := func() { _, _ = a.close(), b.close() } // a second close does no harm
	defer closeBoth()
	defer context.AfterFunc(ctx, closeBoth)()

	var other sync.WaitGroup
	other.Go(func() { pump(a, b, grace) })
	pump(b, a, grace)
	other.Wait()
}

// pump copies one stream, and passes on how it ends. It reads only when the last
// chunk is written, so a slow receiver closes the sender's window.
func pump(from, to *leg, grace time.Duration) {
	for {
		p, err := from.read()
		if errors.Is(err, io.EOF) {
			to.closeWrite()
			err = from.awaitEnd()
			if err == nil {
				return
			}
		}
		if err != nil {
			to.flush(time.Now().Add(grace))
			_ = to.close() // resets it
			return
		}
		var stalled time.Duration
		err = to.write(p, func() bool {
			if from.broken() {
				stalled += writeCheck
			}
			return stalled > grace
		})
		chunks.Put(p.chunk)
		if errors.Is(err, os.ErrDeadlineExceeded) {
			_ = to.close()
		}
		if err != nil {
			return // the other pump finds the failure too, once it has passed on what came before
		}
	}
}
