package stream

import (
	"context"
	"encoding/binary"
	"errors"
	"runtime"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/internal/bpf"
	"github.com/shaperd/shaperd/internal/host"
	"github.com/shaperd/shaperd/internal/xsk"
)

const (
	// A qdisc behind a veth keeps our frames, so there are more than its buffer holds.
	ringSize = 4096
	// mostAtOnce frames share one reading of the clock.
	mostAtOnce = 32
	// credit is how much time the generator makes up after a stall.
	credit = 200 * time.Microsecond
)

// A builtin generator sends through an AF_XDP socket in copy mode, which every driver has.
type builtin struct {
	umem   *xsk.UMEM
	socket *xsk.Socket
	cpu    int
	header []byte
}

// NewBuiltin returns a generator that needs no pktgen.
func NewBuiltin(from Port, to []byte, cpu int) (Generator, error) {
	port, err := from.Link()
	if err != nil {
		return nil, err
	}
	g := &builtin{cpu: cpu, header: slices.Concat(
		to, sourceMAC, []byte{8, 0},
		[]byte{0x45, 0, 0, 0, 0, 0, 0x40, 0, 64, unix.IPPROTO_UDP, 0, 0}, sourceIP.AsSlice(), destinationIP.AsSlice(),
		[]byte{0, 0, 0, discardPort, 0, 0, 0, 0},
		[]byte{0xbe, 0x9b, 0xe9, 0x55},
	)}
	if g.umem, err = xsk.NewUMEM(ringSize, 2048, 0, xsk.Overflow{}); err != nil {
		return nil, err
	}
	err = from.Do(func() error {
		return xsk.WhileBusy(func() (err error) {
			g.socket, err = g.umem.Open(xsk.Options{Ifindex: port.Attrs().Index, RxSize: 1, TxSize: ringSize})
			return err
		})
	})
	if err != nil {
		return nil, errors.Join(bpf.Explain("send from "+from.Name, err, "CONFIG_XDP_SOCKETS and a port that no other program uses"), g.umem.Close())
	}
	return g, nil
}

func (g *builtin) Close() error { return errors.Join(g.socket.Close(), g.umem.Close()) }

func (g *builtin) Send(ctx context.Context, l Load) (sent Sent, err error) {
	err = host.OnThread(func() (err error) {
		if err = host.Pin([]int{g.cpu}); err == nil {
			sent = g.send(ctx, l)
		}
		return err
	})
	if err == nil && sent.Frames == 0 {
		err = errNothingSent
	}
	return sent, errors.Join(err, ctx.Err())
}

func (g *builtin) send(ctx context.Context, l Load) (sent Sent) {
	var gap, due float64 // in nanoseconds
	if l.Rate != 0 {
		gap = 1e9 / l.Rate
	}
	start := time.Now()
	wall := start.UnixNano()
	for ; sent.Elapsed < l.Duration && ctx.Err() == nil; sent.Elapsed = time.Since(start) {
		due = max(due, float64(sent.Elapsed-credit))
		for n := 0; n < mostAtOnce && due <= float64(sent.Elapsed); n++ {
			f, ok := g.umem.Make(uint32(l.Lengths[sent.Frames%uint64(len(l.Lengths))]))
			if !ok {
				break // the card is busy
			}
			sent.Frames++
			g.write(g.umem.Bytes(f), sent.Frames, uint16(sent.Frames%uint64(max(l.Flows, 1))), wall+int64(sent.Elapsed))
			g.socket.Send(f) // the ring has room for every chunk
			due += gap
		}
		_, _ = g.socket.Flush() // what a veth's peer has no room for is lost there, as in a card
	}
	for _, err := g.socket.Flush(); err == unix.EAGAIN && time.Since(start) < l.Duration+time.Second; _, err = g.socket.Flush() {
		runtime.Gosched()
	}
	return sent
}

// write fills in a frame's headers; see sink.c.
func (g *builtin) write(frame []byte, sequence uint64, flow uint16, wall int64) {
	const ip, udp, stamp = 14, 34, 46
	be := binary.BigEndian
	copy(frame, g.header)
	be.PutUint16(frame[ip+2:], uint16(len(frame)-ip))
	var sum uint32
	for i := ip; i < udp; i += 2 {
		sum += uint32(be.Uint16(frame[i:]))
	}
	be.PutUint16(frame[ip+10:], ^uint16(sum%0xffff))
	be.PutUint16(frame[udp:], firstPort+flow)
	be.PutUint16(frame[udp+4:], uint16(len(frame)-udp))
	be.PutUint32(frame[stamp:], uint32(sequence))
	be.PutUint32(frame[stamp+4:], uint32(wall/1e9))
	be.PutUint32(frame[stamp+8:], uint32(wall%1e9/1e3))
	be.PutUint16(frame[stamp+12:], uint16(wall%1e3))
}
