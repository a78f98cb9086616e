package proxy

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/shaperd/shaperd/cc"
	"github.com/shaperd/shaperd/internal/frame"
)

const (
	ipv4HeaderLen, ipv6HeaderLen, tcpHeaderLen = 20, 40, 20
	// legBuffer is the size of a leg's buffer. Steering, and not that, bounds what a leg holds, so
	// the kernel never has to take a window back.
	legBuffer = 1 << 29
	// legScale is that of the near leg's windows, which no host sees. leastPromise is its least first window.
	legScale, leastPromise = 13, 64 << 10
)

// A legPlan is what the two legs of a split start from. It is a copy, for another goroutine.
type legPlan struct {
	ends       ends
	terms      terms
	controller *cc.Controller
	// flow is the number by which the link knows the packets.
	flow uint32
	// The relayed stream goes on from start. The other is for ever at nonce.
	start, nonce uint32
	// mss includes options. cwnd is in segments.
	mss, cwnd int
	// promised is how far beyond start the near host may already send.
	promised int
	// These are the far host's.
	window int
	scale  uint8
	tsval  uint32
	// rtt is 0 if it is not known.
	rtt time.Duration
}

// makeLegs returns the descriptors of two sockets that are established, and have sent nothing.
func (s *stack) makeLegs(p *legPlan) (legs [len(sides)]int, err error) {
	for _, at := range sides {
		if legs[at], err = s.makeLeg(at, p); err != nil {
			if at == far {
				err = errors.Join(err, unix.Close(legs[near]))
			}
			return legs, err
		}
	}
	return legs, nil
}

// makeLeg waits a moment for an earlier leg between the same ends to close.
func (s *stack) makeLeg(at side, p *legPlan) (fd int, err error) {
	const patience = 200 * time.Millisecond
	for began := time.Now(); ; time.Sleep(200 * time.Microsecond) {
		if fd, err = s.pool.take(s.namespace, familyOf(p.ends[at])); err != nil {
			return 0, err
		}
		if err = establish(fd, at, p); err == nil {
			err = s.prepare(fd, at, p)
		}
		if err == nil {
			return fd, nil
		}
		err = errors.Join(err, unix.Close(fd))
		if !errors.Is(err, unix.EADDRNOTAVAIL) || time.Since(began) > patience {
			return 0, err
		}
	}
}

// An option is a socket option whose value is a number.
type option struct{ level, name, value int }

func setOptions(fd int, options ...option) error {
	for _, o := range options {
		if err := unix.SetsockoptInt(fd, o.level, o.name, o.value); err != nil {
			return os.NewSyscallError("setsockopt", err)
		}
	}
	return nil
}

// The values of TCP_REPAIR_QUEUE.
const receiveQueue, sendQueue = 1, 2

// establish connects a socket in repair mode, which needs no handshake, and leaves it in that mode.
func establish(fd int, at side, p *legPlan) error {
	receives, sends, buffer, mss, mark := p.start, p.nonce, unix.SO_RCVBUFFORCE, p.mss, 0
	if at == far {
		receives, sends, buffer = p.nonce, p.start-p.seedBytes(), unix.SO_SNDBUFFORCE
		if !p.terms.stamps { // the leg has them all the same, and steering takes them out
			mss, mark = mss+frame.StampsLen, roomyMark
		}
	}
	err := errors.Join(
		unix.BindToDevice(fd, at.inner()),
		// Steering drops the reset that this makes of a close, and no state lingers.
		unix.SetsockoptLinger(fd, unix.SOL_SOCKET, unix.SO_LINGER, &unix.Linger{Onoff: 1}),
		setOptions(fd,
			option{unix.SOL_IP, unix.IP_TRANSPARENT, 1},
			option{unix.SOL_SOCKET, unix.SO_MARK, mark},
			option{unix.SOL_SOCKET, buffer, legBuffer / 2}, // the kernel doubles it
			option{unix.SOL_TCP, unix.TCP_NODELAY, 1},
			option{unix.SOL_TCP, unix.TCP_MAXSEG, mss},
			option{unix.SOL_TCP, unix.TCP_REPAIR, unix.TCP_REPAIR_ON},
			option{unix.SOL_TCP, unix.TCP_REPAIR_QUEUE, receiveQueue},
			option{unix.SOL_TCP, unix.TCP_QUEUE_SEQ, int(int32(receives))},
			option{unix.SOL_TCP, unix.TCP_REPAIR_QUEUE, sendQueue},
			option{unix.SOL_TCP, unix.TCP_QUEUE_SEQ, int(int32(sends))},
		),
	)
	if err != nil {
		return err
	}
	if err := unix.Bind(fd, sockaddr(p.ends[at.other()])); err != nil {
		return os.NewSyscallError("bind", err)
	}
	if err := unix.Connect(fd, sockaddr(p.ends[at])); err != nil {
		return os.NewSyscallError("connect", err)
	}
	return os.NewSyscallError("setsockopt", errors.Join(
		unix.SetsockoptTCPRepairOpt(fd, unix.SOL_TCP, unix.TCP_REPAIR_OPTIONS, p.options(at)),
		unix.SetsockoptString(fd, unix.SOL_TCP, unix.TCP_REPAIR_WINDOW, p.windows(at, receives)),
	))
}

func (p *legPlan) options(at side) []unix.TCPRepairOpt {
	options := []unix.TCPRepairOpt{{Code: unix.TCPOPT_WINDOW, Val: legScale<<16 | uint32(p.scale)}}
	if p.terms.sack {
		options = append(options, unix.TCPRepairOpt{Code: unix.TCPOPT_SACK_PERMITTED})
	}
	if p.terms.stamps || at == far {
		options = append(options, unix.TCPRepairOpt{Code: unix.TCPOPT_TIMESTAMP})
	}
	return options
}

// windows returns a struct tcp_repair_window.
func (p *legPlan) windows(at side, receives uint32) string {
	sendWindow, receiveWindow := uint32(0), uint32(p.promised)
	if at == far {
		sendWindow, receiveWindow = uint32(p.window)+p.seedBytes(), leastPromise
	}
	raw, _ := binary.Append(nil, binary.NativeEndian, [...]uint32{receives, sendWindow, sendWindow, receiveWindow, receives}) // its size is fixed
	return string(raw)
}

// prepare gives a leg what repair mode cannot, and takes it out of that mode.
func (s *stack) prepare(fd int, at side, p *legPlan) error {
	if at == far && p.seedBytes() != 0 {
		if err := s.seedRTT(fd, p); err != nil {
			return err
		}
	}
	start := priming{ECN: p.terms.ecn}
	if at == far && p.cwnd > initialWindow {
		start.Cwnd = uint32(p.cwnd)
	}
	if s.primer != nil && start != (priming{}) {
		if err := s.primer.prime(fd, start); err != nil {
			return err
		}
	}
	if at == far {
		if err := p.controller.ApplyToFlow(fd, p.flow); err != nil {
			return err
		}
	}
	return setOptions(fd, option{unix.SOL_TCP, unix.TCP_REPAIR, unix.TCP_REPAIR_OFF_NO_WP})
}

// seedBytes returns how many bytes seedRTT uses up.
func (p *legPlan) seedBytes() uint32 {
	if p.rtt == 0 {
		return 0
	}
	return 1
}

// seedRTT gives the far leg the round trip to its host. Without one its RTO would be
// 3 s, and it could not pace. Repair mode has no option for that. But a byte that is written in that
// mode counts as sent, and its ACK is timed by the timestamp that it echoes.
func (s *stack) seedRTT(fd int, p *legPlan) error {
	const clock, inMicroseconds, hasMicroseconds = 1 << 30, 1, 64 // the last is TCPI_OPT_USEC_TS, from Linux 6.7
	if _, err := unix.Write(fd, []byte{0}); err != nil {
		return os.NewSyscallError("write", err)
	}
	if err := setOptions(fd, option{unix.SOL_TCP, unix.TCP_TIMESTAMP, clock | inMicroseconds}); err != nil {
		return err
	}
	info, err := unix.GetsockoptTCPInfo(fd, unix.SOL_TCP, unix.TCP_INFO)
	if err != nil {
		return os.NewSyscallError("getsockopt", err)
	}
	tick := time.Millisecond
	if info.Options&hasMicroseconds != 0 {
		tick = time.Microsecond
	}
	var buf [frame.MaxBuilt]byte
	ack := buf[:buildForLeg(buf[:], p.ends, &frame.Header{
		Seq: p.nonce, Ack: p.start, Flags: frame.ACK, Window: uint16(unitsUp(p.window, p.scale)),
		Stamped: true, TSval: p.tsval, TSecr: clock - uint32((p.rtt+tick-1)/tick),
	})]
	if err := s.inject(ack); err != nil {
		return err
	}
	return awaitAcknowledged(fd)
}

// awaitAcknowledged nearly always returns at once. A byte that stayed in the queue would be sent for real.
func awaitAcknowledged(fd int) error {
	for range 1000 {
		if left, err := unix.IoctlGetInt(fd, unix.SIOCOUTQ); err != nil || left == 0 {
			return os.NewSyscallError("ioctl", err)
		}
		time.Sleep(100 * time.Microsecond)
	}
	return errors.New("a leg has ignored its first ACK")
}

func familyOf(a netip.AddrPort) int {
	if a.Addr().Is4() {
		return unix.AF_INET
	}
	return unix.AF_INET6
}

func sockaddr(a netip.AddrPort) unix.Sockaddr {
	if a.Addr().Is4() {
		return &unix.SockaddrInet4{Addr: a.Addr().As4(), Port: int(a.Port())}
	}
	return &unix.SockaddrInet6{Addr: a.Addr().As16(), Port: int(a.Port())}
}
