package proxy

import (
	"context"
	"errors"
	"os"
	"sync"
	"syscall"

	"go.uber.org/zap"
	"golang.org/x/sys/unix"
)

// A relay copies the near host's stream from the near leg to the far one. It decides nothing:
// steering says how much may come, and when it is over.
type relay struct {
	plan *legPlan
	// Go's poller watches the legs.
	legs [len(sides)]*os.File
}

// serve makes the legs of a split, says how that went, and relays until ctx ends. The first split of a connection is counted.
func (p *Proxy) serve(ctx context.Context, plan *legPlan, first bool, made func(error)) {
	defer p.open.Add(-1)
	defer p.use(plan.controller, -1)
	descriptors, err := p.stack.makeLegs(plan)
	if err != nil {
		p.options.Load().Log.Debug("a connection passes unsplit", zap.Stringer("near", plan.ends[near]), zap.Stringer("far", plan.ends[far]), zap.Error(err))
		made(err)
		return
	}
	r := &relay{plan: plan}
	for at, fd := range descriptors {
		r.legs[at] = os.NewFile(uintptr(fd), "leg")
	}
	if first {
		p.split.Add(1)
	}
	defer p.list(r)()
	made(nil)

	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(p.alive, cancel)()
	defer r.close()
	defer context.AfterFunc(ctx, r.close)()
	r.copy()
	<-ctx.Done()
}

func (r *relay) close() {
	for _, leg := range r.legs {
		_ = leg.Close() // a second close does no harm
	}
}

type chunk [64 << 10]byte

// chunks are lent to a relay only while it has data, so an idle one holds none.
var chunks = sync.Pool{New: func() any { return new(chunk) }}

// copy returns at the end of the stream, or when a leg fails or is closed. Only the host's own FIN
// reaches the near leg, and no reset does, so the far leg never ends a stream that was cut short.
func (r *relay) copy() {
	from := rawOf(r.legs[near])
	var data *chunk
	var length int
	var failure error
	read := func(fd uintptr) bool {
		data = chunks.Get().(*chunk)
		length, failure = unix.Read(int(fd), data[:])
		if length <= 0 {
			chunks.Put(data)
		}
		return !errors.Is(failure, unix.EAGAIN)
	}
	for from.Read(read) == nil && failure == nil {
		if length == 0 {
			_ = r.control(far, func(fd int) error { return unix.Shutdown(fd, unix.SHUT_WR) }) // fails only on a closed leg
			return
		}
		_, err := r.legs[far].Write(data[:length])
		chunks.Put(data)
		if err != nil {
			return
		}
	}
}

func rawOf(file *os.File) syscall.RawConn {
	raw, _ := file.SyscallConn() // fails only for a nil file
	return raw
}

// control calls f with a leg's descriptor, unless that is closed.
func (r *relay) control(at side, f func(fd int) error) (err error) {
	if closed := rawOf(r.legs[at]).Control(func(fd uintptr) { err = f(int(fd)) }); closed != nil {
		return closed
	}
	return err
}
