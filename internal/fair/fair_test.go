package fair

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"pgregory.net/rapid"

	"github.com/shaperd/shaperd/internal/match"
	"github.com/shaperd/shaperd/queues"
	"github.com/shaperd/shaperd/shaper"
)

// datagram returns one from or to a lan address. Its station is that of a number.
func datagram(way int, lan string, station, hops uint8) []byte {
	ends := [2]net.IP{net.ParseIP(lan), net.ParseIP("2001:db8:ffff::1")}
	macs := [2]net.HardwareAddr{{2, 0, 0, 0, 0, station}, {2, 0, 0, 0, 1, 0}}
	ethernet := &layers.Ethernet{SrcMAC: macs[way], DstMAC: macs[1-way], EthernetType: layers.EthernetTypeIPv6}
	var ip gopacket.SerializableLayer = &layers.IPv6{Version: 6, HopLimit: hops, NextHeader: layers.IPProtocolUDP, SrcIP: ends[way], DstIP: ends[1-way]}
	if ends[0].To4() != nil {
		ends[1], ethernet.EthernetType = net.ParseIP("203.0.113.1"), layers.EthernetTypeIPv4
		ip = &layers.IPv4{Version: 4, TTL: hops, Protocol: layers.IPProtocolUDP, SrcIP: ends[way], DstIP: ends[1-way]}
	}
	buf := gopacket.NewSerializeBuffer()
	if err := gopacket.SerializeLayers(buf, gopacket.SerializeOptions{FixLengths: true}, ethernet, ip, &layers.UDP{SrcPort: 53, DstPort: 53}); err != nil {
		panic(err)
	}
	return buf.Bytes()
}

type table struct {
	*Hosts
	now time.Duration
}

// send has the link send 100 bytes.
func (t *table) send(way int, lan string, station, hops uint8) {
	t.Watcher(way)(shaper.Event{Step: shaper.Sent, At: t.now, Packet: shaper.Packet{Traits: queues.Traits{Size: 100}}}, datagram(way, lan, station, hops))
}

func (t *table) listed() (hosts []string) {
	for _, u := range t.Snapshot(t.now).Usage() {
		hosts = append(hosts, fmt.Sprint(u.Addresses, u.Ways[Up].Bytes, u.Ways[Down].Bytes))
	}
	slices.Sort(hosts)
	return hosts
}

func TestAStationsAddressesAreOneHostUnlessItRoutes(t *testing.T) {
	hs := &table{Hosts: NewHosts()}
	hs.send(Down, "2001:db8::2", 1, 50) // before its owner is known
	hs.send(Up, "fe80::1", 1, 1)        // as MLD has it
	hs.send(Up, "192.0.2.1", 1, 64)
	hs.send(Up, "2001:db8::2", 1, 64)
	hs.send(Up, "192.0.2.2", 1, 64) // a second IPv4 address
	hs.send(Up, "192.0.2.9", 2, 63) // behind a router
	hs.send(Up, "2001:db8:1::1", 2, 63)
	hs.send(Up, "2001:db8:1::2", 2, 127)
	hs.send(Up, "0.0.0.0", 3, 64)
	hs.send(Down, "ff02::1", 3, 255)
	want := []string{
		"[192.0.2.1 2001:db8::2 fe80::1] 300 100", "[192.0.2.2] 100 0", "[192.0.2.9] 100 0", "[2001:db8:1::1] 100 0", "[2001:db8:1::2] 100 0", "[] 100 100",
	}
	if got := hs.listed(); !slices.Equal(got, want) {
		t.Error(got)
	}
}

func TestAnAddressGoesWithItsNewOwner(t *testing.T) {
	hs := &table{Hosts: NewHosts()}
	hs.send(Up, "192.0.2.1", 1, 64)
	hs.send(Up, "2001:db8::1", 1, 64)
	hs.send(Up, "192.0.2.1", 2, 64)
	hs.send(Up, "2001:db8::2", 2, 64)
	if got := hs.listed(); !slices.Equal(got, []string{"[192.0.2.1 2001:db8::2] 200 0", "[2001:db8::1] 200 0"}) {
		t.Error(got)
	}
}

func TestAHostThatKeepsMakingAddressesStaysOne(t *testing.T) {
	hs := &table{Hosts: NewHosts()}
	hs.send(Up, "192.0.2.1", 1, 64)
	for i := range 100 {
		hs.send(Up, fmt.Sprintf("2001:db8::%d", i), 1, 64)
	}
	u := hs.Snapshot(0).Usage()
	if len(u) != 1 || len(hs.byAddress) != maxAddresses || u[0].Addresses[0].String() != "192.0.2.1" || u[0].Ethernet.String() != "02:00:00:00:00:01" {
		t.Errorf("%+v", u)
	}
}

func TestAScanLeavesRoomAndAFullTableWaitsForAnIdleHost(t *testing.T) {
	hs := &table{Hosts: NewHosts()}
	numbered := func(network, i int) string { return fmt.Sprintf("2001:db8:%d::%x", network, i) }
	isKnown := func(ip string) bool { _, ok := hs.byAddress[address{ip: netip.MustParseAddr(ip)}]; return ok }
	for i := range 3 * MaxHosts {
		hs.send(Down, numbered(1, i), 1, 50)
	}
	for i := range MaxHosts {
		hs.send(Up, numbered(2, i), 1, 63)
	}
	if !isKnown(numbered(2, MaxHosts/2)) || isKnown(numbered(2, MaxHosts-1)) || len(hs.byAddress) != MaxHosts {
		t.Errorf("%d are known", len(hs.byAddress))
	}
	hs.now += idleTime
	if hs.send(Up, "192.0.2.1", 2, 64); !isKnown("192.0.2.1") || len(hs.byAddress) != MaxHosts {
		t.Errorf("%d are known", len(hs.byAddress))
	}
}

func TestARateIsThatOfTheLastWholeSecond(t *testing.T) {
	hs := &table{Hosts: NewHosts()}
	for ; hs.now < 1500*time.Millisecond; hs.now += 100 * time.Millisecond {
		hs.send(Up, "192.0.2.1", 1, 64)
	}
	for i, want := range []shaper.Rate{8000, 4000, 0} {
		if got := hs.Snapshot(hs.now + time.Duration(i)*time.Second).Usage()[0].Ways[Up].Rate; got != want {
			t.Errorf("after %d s: %v", i, got)
		}
	}
}

func TestEveryByteIsSomeHostsAndTheIndexesAgree(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		hs := &table{Hosts: NewHosts()}
		const packets = 200
		for range packets {
			ip := fmt.Sprintf(rapid.SampledFrom([]string{"192.0.2.%d", "2001:db8::%d", "169.254.0.%d"}).Draw(t, "kind"), rapid.IntRange(1, 12).Draw(t, "number"))
			hs.send(rapid.IntRange(Up, Down).Draw(t, "way"), ip, rapid.Uint8Range(1, 3).Draw(t, "station"), rapid.Uint8Range(63, 64).Draw(t, "hops"))
		}
		var bytes uint64
		addresses := 0
		for _, u := range hs.Snapshot(0).Usage() {
			bytes += u.Ways[Up].Bytes + u.Ways[Down].Bytes
			addresses += len(u.Addresses)
		}
		for a, e := range hs.byAddress {
			if !slices.Contains(hs.all[e.host].known(), a) {
				t.Fatalf("%v is not of its host", a)
			}
		}
		if bytes != 100*packets || addresses != len(hs.byAddress) {
			t.Fatalf("%d bytes, and %d addresses of %d", bytes, addresses, len(hs.byAddress))
		}
	})
}

func TestTheFirstWeightAndTheFirstCapCount(t *testing.T) {
	one := match.Class{Prefixes: []netip.Prefix{netip.MustParsePrefix("192.0.2.1/32")}}
	ts := Tenants{Hosts: NewHosts(), Way: Down, Policy: Policy{
		ByHost: true, Weights: []Weight{{one, 3}, {match.Class{}, 0.5}}, Caps: []Cap{{match.Class{Ports: []match.Range{{First: 80, Last: 80}}}, 1}, {one, 2}},
	}}
	hs := &table{Hosts: ts.Hosts}
	hs.send(Up, "192.0.2.1", 1, 64)
	hs.send(Up, "2001:db8::1", 1, 64)
	for _, c := range []struct {
		raw  []byte
		want queues.Tenant
	}{
		{datagram(Down, "192.0.2.1", 1, 64), queues.Tenant{Host: 1, Weight: 3, Cap: 2}},
		{datagram(Down, "192.0.2.2", 1, 64), queues.Tenant{Host: 2, Weight: 0.5}},
		{datagram(Down, "2001:db8::1", 1, 64), queues.Tenant{Host: 1, Weight: 3, Cap: 2}},
		{make([]byte, 60), queues.Tenant{}},
	} {
		if got := ts.OfFrame(c.raw, 0); got != c.want {
			t.Errorf("%+v, not %+v", got, c.want)
		}
	}
}
