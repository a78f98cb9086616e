// Package proxy splits TCP connections without their ends noticing, so that the
// part that crosses the link runs a congestion controller of our choice.
//
// A proxy stands on one side of the link. Of a connection's two hosts, the near
// one is on that side and the far one beyond the link, whichever of them opened
// it. Their handshake crosses untouched. The proxy then takes over the stream that
// the near host sends, with the hosts' own sequence numbers, and can hand it back.
// Kernel sockets in a private namespace face each host, under the other's address
// and port. They are the near and the far leg.
package proxy

import (
	"cmp"
	"context"
	"math"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/cc"
	machine "github.com/shaperd/shaperd/internal/host"
	"github.com/shaperd/shaperd/internal/tap"
	"github.com/shaperd/shaperd/internal/undo"
	"github.com/shaperd/shaperd/internal/units"
)

// Options describe a proxy.
type Options struct {
	// Controller runs on the far legs, except where one of Rules holds a
	// connection: then the first such decides. Without one a connection passes
	// unsplit. Controllers must outlive the flows that use them.
	Controller *cc.Controller
	Rules      []Rule
	// SplitAfter is how much a connection sends into the link before it is split. At
	// zero it is split right after its handshake.
	SplitAfter units.Bytes
	// MTU is the size of the largest packet that a leg sends.
	MTU int
	// Window is the most data that one flow needs to have in flight.
	Window units.Bytes
	// Rate, if not zero, is the most that the link carries from the far legs.
	Rate units.Rate
	// Burst is the most packets that a far leg sends as one unit, unless a
	// controller has its own idea.
	Burst int
	// RTT is the longest round trip that the link itself adds.
	RTT time.Duration
	// MaxFlows is the number of split connections beyond which others pass unsplit.
	MaxFlows int
	// MaxHandshakes is the same for connections that are not yet open; zero means MaxFlows.
	// MaxMemory is the data beyond which split ones are handed back; zero leaves only the kernel's limit.
	MaxHandshakes int
	MaxMemory     units.Bytes
	// Log, if not nil, is told why connections pass unsplit.
	Log *zap.Logger
}

// A Proxy splits the connections whose frames a datapath shows to its Steerer.
type Proxy struct {
	options atomic.Pointer[Options]
	stack   *stack
	table   *table

	// primes is set if legs can have ECN, and tcpMemory is the kernel's limit, or 0.
	primes    bool
	tcpMemory units.Bytes

	// alive ends every relay when it is done.
	alive   context.Context
	stop    context.CancelFunc
	release undo.Stack

	// changing is held while the options are replaced.
	changing sync.Mutex
	mu       sync.Mutex
	relays   map[*relay]struct{}

	// users has the number of flows of each controller that has any.
	usersMu sync.Mutex
	users   map[*cc.Controller]int

	open     atomic.Int64 // splits with a goroutine
	draining atomic.Bool

	// The forwarding thread keeps these for Stats.
	handshakes, followed, memory atomic.Int64
	split, resets                atomic.Uint64
	bypassed                     [none]atomic.Uint64
	handedBack                   [ended]atomic.Uint64
}

// New builds the private namespace. It changes nothing outside it.
func New(o Options) (_ *Proxy, err error) {
	if o.Log == nil {
		o.Log = zap.NewNop()
	}
	o.MaxHandshakes = cmp.Or(o.MaxHandshakes, o.MaxFlows)
	p := &Proxy{relays: map[*relay]struct{}{}, users: map[*cc.Controller]int{}, tcpMemory: machine.TCPMemory()}
	p.options.Store(&o)
	p.table = newTable(p)
	p.alive, p.stop = context.WithCancel(context.Background())
	defer p.release.RunIfFailed(&err)
	if p.stack, err = newStack(o, &p.release); err != nil {
		return nil, err
	}
	p.primes = p.stack.primer != nil
	return p, nil
}

// DefaultMaxFlows returns how many flows the process has descriptors for, up to 16384.
func DefaultMaxFlows() int { return min(DescriptorsForFlows(), 16384) }

// DescriptorsForFlows returns how many flows the process has descriptors for.
func DescriptorsForFlows() int {
	const reserved = 512
	limit := unix.Rlimit{Cur: math.MaxInt32}
	_ = unix.Getrlimit(unix.RLIMIT_NOFILE, &limit) // an unknown limit is none
	return max(int(min(limit.Cur, math.MaxInt32))-reserved, 2) / 2
}

// Change gives later splits the Controller, Rules and SplitAfter of o, and hands back the connections
// that those leave without a controller. It fits all to its Window, Rate, Burst and RTT. An error
// means only that they may be slower than they could be.
func (p *Proxy) Change(o Options) error {
	defer p.review()
	return p.adjust(func(next *Options) {
		next.Controller, next.Rules, next.SplitAfter = o.Controller, o.Rules, o.SplitAfter
		next.Window, next.Rate, next.Burst, next.RTT = o.Window, o.Rate, o.Burst, o.RTT
	})
}

func (p *Proxy) adjust(change func(*Options)) error {
	p.changing.Lock()
	defer p.changing.Unlock()
	next := *p.options.Load()
	change(&next)
	p.options.Store(&next)
	return p.stack.fit(next)
}

// review has steering hand back the flows that are no longer to be split.
func (p *Proxy) review() { p.table.post(func() { p.table.unreviewed = p.table.splitting.Len() }) }

// Uses reports whether any connection runs under the controller.
func (p *Proxy) Uses(c *cc.Controller) bool {
	p.usersMu.Lock()
	defer p.usersMu.Unlock()
	return p.users[c] > 0
}

// use counts a connection of a controller, or with -1 its end.
func (p *Proxy) use(c *cc.Controller, n int) {
	p.usersMu.Lock()
	defer p.usersMu.Unlock()
	p.users[c] += n
	if p.users[c] == 0 {
		delete(p.users, c)
	}
}

// SetMTU changes the size of the largest packet that a leg sends.
func (p *Proxy) SetMTU(mtu int) error { return p.adjust(func(next *Options) { next.MTU = mtu }) }

// Legs returns the namespace and the names of the two interfaces on which a
// datapath exchanges frames with the near and the far legs.
func (p *Proxy) Legs() (namespace *os.File, nearPort, farPort string) {
	return p.stack.namespace, near.outer(), far.outer()
}

// Steerer returns what the datapath must show each frame to.
func (p *Proxy) Steerer() tap.Steerer { return p.table }
