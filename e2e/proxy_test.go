package e2e

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"
)

const quickLink = "--rate 200mbit --delay 2ms --buffer 200p "

// The server's frames take 400 ms, so a handshake that is quicker was made up.
func TestOnlyTheServerAnswersASYN(t *testing.T) {
	t.Parallel()
	r := newRig(t).hush().start("--rate 10mbit --delay-down 400ms")
	start := time.Now()
	r.connect(r.Client, r.Server, r.Server.IPv4)
	if took := time.Since(start); took < 400*time.Millisecond {
		t.Errorf("connected after %v", took)
	}
	eventually(t, "it is split", func() bool { return r.status().Proxy.FlowsTotal == 1 })

	run(t, r.Client.Namespace, "ip neigh add 192.0.2.77 lladdr %v dev eth0", strangerB)
	impatient := net.Dialer{Deadline: time.Now().Add(6 * time.Second)}
	if _, err := r.dial(r.Client, impatient, "192.0.2.77:80"); !errors.Is(err, context.DeadlineExceeded) && !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("a connection to nobody: %v", err)
	}
	eventually(t, "the unanswered SYN passes", func() bool { return r.status().Proxy.BypassedTotal == 1 })
}

func TestAReaderThatStallsStopsTheWriter(t *testing.T) {
	t.Parallel()
	r := newRig(t).start(quickLink)
	client, server := r.connect(r.Client, r.Server, r.Server.IPv4)
	check(t, errors.Join(client.SetWriteBuffer(64<<10), server.SetReadBuffer(64<<10)))
	data, written := noise(3, 1e6), 0
	for n := 1; n > 0; written += n {
		check(t, client.SetWriteDeadline(time.Now().Add(time.Second)))
		if n, _ = client.Write(data[written:]); written+n == len(data) {
			t.Fatal("the proxy took more than the reader has room for")
		}
	}
	check(t, client.CloseWrite())
	if got, err := io.ReadAll(server); err != nil || !bytes.Equal(got, data[:written]) {
		t.Errorf("%d bytes were written, and %d arrived: %v", written, len(got), err)
	}
}

func TestAResetReachesAReaderThatStalls(t *testing.T) {
	t.Parallel()
	r := newRig(t).start(quickLink)
	client, server := r.connect(r.Client, r.Server, r.Server.IPv4)
	check(t, client.SetWriteDeadline(time.Now().Add(2*time.Second)))
	if _, err := client.Write(make([]byte, 200e6)); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("the writer was not stopped: %v", err)
	}
	abort(client)
	eventually(t, "the flow has ended", func() bool { return r.status().Proxy.Flows == 0 })
	if _, err := io.Copy(io.Discard, server); !errors.Is(err, syscall.ECONNRESET) {
		t.Errorf("the stream ended with: %v", err)
	}
}

func TestAnMTUTooSmallForIPv6(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.setMTU(576)
	r.start(quickLink).carriesTCPAndUDP(r.Server.IPv4)
}

// legs returns what ss says of the connections in the gateway's private namespaces.
func (r *rig) legs() (lines []string) {
	for _, ns := range r.gateway.namespaces() {
		for line := range strings.Lines(run(r.t, ns, "ss --tcp --info --numeric --oneline --no-header")) {
			lines = append(lines, line)
		}
	}
	return lines
}

// unsent returns how many bytes wait in the legs for their first transmission.
func (r *rig) unsent() (bytes int) {
	for _, match := range regexp.MustCompile(`notsent:(\d+)`).FindAllStringSubmatch(strings.Join(r.legs(), ""), -1) {
		n, _ := strconv.Atoi(match[1])
		bytes += n
	}
	return bytes
}

func TestTheControllerRunsOnTheLegThatSendsIntoTheLink(t *testing.T) {
	for flags, name := range map[string]string{"--cc aimd": " shaperd_", "--cc cubic --proxy wan": " cubic ", "--cc BBR --proxy both": " bbr "} {
		t.Run(flags, func(t *testing.T) {
			t.Parallel()
			r := newRig(t).start(quickLink + flags)
			r.connect(r.Client, r.Server, r.Server.IPv4)
			r.connect(r.Server, r.Client, r.Client.IPv6)
			want := 2 + 2*strings.Count(flags, "both")
			eventually(t, "both connections are split", func() bool { return int(r.status().Proxy.Flows) == want })
			legs := r.legs()
			for _, leg := range legs {
				if strings.Contains(leg, "%far") != strings.Contains(leg, name) || strings.Contains(leg, "%near") != strings.Contains(leg, " reno ") {
					t.Errorf("wrong controller: %s", leg)
				}
			}
			if len(legs) != 2*want {
				t.Errorf("want %d legs: %q", 2*want, legs)
			}
		})
	}
}

// Over a cable each repeat of the other's data brings out another reset.
func TestALostResetIsRepeated(t *testing.T) {
	t.Parallel()
	r := newRig(t).start(quickLink + "--proxy both")
	for _, address := range []netip.Addr{r.Server.IPv4, r.Server.IPv6} {
		for _, openerResets := range []bool{true, false} {
			one, other := r.connect(r.Client, r.Server, address)
			if !openerResets {
				one, other = other, one
			}
			transfer(t, one, other, 1)
			eventually(t, "the relay is empty", func() bool { return r.status().Proxy.MemoryBytes == 0 })
			r.tell("set --loss 100%").succeed()
			abort(one)
			eventually(t, "the reset is lost", func() bool { return r.status().Proxy.Flows == 1 })
			time.Sleep(100 * time.Millisecond)
			r.tell("set --loss 0%").succeed()
			write(t, other, []byte("?"))
			check(t, other.SetDeadline(time.Now().Add(patience/4)))
			_, err := other.Read(make([]byte, 1))
			wantError(t, err, syscall.ECONNRESET)
		}
	}
}

// The host that closed first is in TIME-WAIT, and must get to answer the other's repeated FIN.
func TestALostLastACKIsRepeated(t *testing.T) {
	t.Parallel()
	r := newRig(t).start(quickLink + "--proxy both")
	for _, address := range []netip.Addr{r.Server.IPv4, r.Server.IPv6} {
		for _, way := range []string{"up", "down"} {
			first, second := r.connect(r.Client, r.Server, address)
			if way == "down" {
				first, second = second, first
			}
			check(t, first.CloseWrite())
			wantStream(t, second, nil)
			r.tell("set --loss-" + way + " 100%").succeed()
			write(t, second, []byte("last words"))
			check(t, second.CloseWrite())
			wantStream(t, first, []byte("last words"))
			time.Sleep(300 * time.Millisecond)
			r.tell("set --loss 0%").succeed()
			eventually(t, fmt.Sprintf("the flow to %v has ended, with its ACK lost going %s", address, way), func() bool { return r.status().Proxy.Flows == 0 })
		}
	}
}

// The server answers the SYN of the fifth second, just as a handshake is given up.
func TestALateAnswerOpensOneConnection(t *testing.T) {
	t.Parallel()
	r := newRig(t).hush().start(quickLink + "--proxy both --delay 380ms")
	answersLate(t, path{rig: r, from: r.Client, to: r.Server, address: r.Server.IPv4}, 4880*time.Millisecond)
}
