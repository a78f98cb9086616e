package e2e

import (
	"net"
	"net/netip"
	"os"
	"strings"
	"testing"
)

func TestTheServiceFromInstallationToACrash(t *testing.T) {
	t.Parallel()
	m := newMachine(t).install()
	if complaints := m.sh("systemd-analyze verify --man=no shaperd.service 2>&1"); complaints != "" {
		t.Error(complaints)
	}
	m.says("shaperd check", 2, "PROBLEM service", "give lan and wan in "+siteFile)
	m.says("shaperd check --config /etc/../"+siteFile, 2, "PROBLEM service")
	m.says("PATH=/without/systemctl /usr/bin/shaperd check", 2, "PROBLEM service")
	m.says("shaperd check --lab", 0, "built-in lab")
	m.says("shaperd check --buffer 25%BDP --listen 9420", 0, "built-in lab")
	emulator, err := os.ReadFile("../configs/emulator.yaml")
	check(t, err)
	m.put("/root/emulator.yaml", string(emulator))
	m.says("shaperd check --config /root/emulator.yaml", 0, "built-in lab")

	m.sh(`sed -i 's/^#lan: eth1/lan: lan/; s/^#wan: eth2/wan: wan/' ` + siteFile)
	m.sh(`sed -i 's/^#rate-up/rate-up/; s/^#listen: 9420/listen: 80/' ` + siteFile)
	// A buffer sized by this path's round trip would hold one frame, and drop a datagram's other fragments.
	m.sh("printf 'drain: 0s\\nbuffer: 200p\\n' >>" + siteFile)
	m.sh("shaperd check && systemctl enable --now shaperd")
	m.says("journalctl --sync; journalctl --unit shaperd", 0, `forwarding {"config":"`+siteFile)
	if health := m.get("http://127.0.0.1/healthz"); health != "ok\n" {
		t.Errorf("the page on port 80 says %q", health)
	}
	server := m.listenAt(m.Server, netip.AddrPortFrom(m.Server.IPv4, 80))
	privileged, err := m.dial(m.Client, net.Dialer{LocalAddr: &net.TCPAddr{Port: 700}}, server.Addr().String())
	check(t, err)
	transfer(t, privileged, m.accept(server), 1e6) // enough to be split
	m.sh("sed -i 's/^cc: .*/cc: arb/' " + siteFile + "; systemctl reload shaperd")
	if f := m.flow(m.upload(0)); f.Controller != "arb" || m.status().Proxy.FlowsTotal != 2 {
		t.Errorf("%+v, %+v", f, m.status().Proxy)
	}
	fed := m.property("WatchdogTimestampMonotonic")
	eventually(t, "the watchdog is fed", func() bool { return m.property("WatchdogTimestampMonotonic") != fed })

	// The file's own advice applies what a reload cannot.
	m.sh("echo 'poll: hybrid' >>" + siteFile)
	m.says("shaperd reload", 2, "poll needs a restart")
	m.sh(m.sh("sed -n 's/^# To apply it: sudo //p' " + siteFile))
	if poll := m.status().Poll; poll != "hybrid" {
		t.Errorf("poll is %s", poll)
	}

	// This is the watchdog's signal, at which Go exits with 2, as it does after a panic.
	m.sh("systemctl kill --signal ABRT shaperd")
	m.awaitProperty("NRestarts", "1")
	m.awaitProperty("SubState", "running")

	m.sh("systemctl stop shaperd")
	if result := m.property("Result"); result != "success" || !m.isLit() {
		t.Errorf("the stop ends in %s, or nothing crosses until the next start", result)
	}
	m.sh("systemctl start shaperd")
	m.carriesTCPAndUDP(m.Server.IPv4)
}

func TestTheServiceIsGivenTimeToDrain(t *testing.T) {
	t.Parallel()
	m := newMachine(t).install()
	m.put(siteFile, sitePorts+"rate: 19mbit\ndrain: 5s\n")
	m.dropIn("TimeoutStopSec=3s")
	m.sh("systemctl start shaperd")
	client, _ := m.connect(m.Client, m.Server, m.Server.IPv4)
	m.drop(m.Server, "meta l4proto tcp")
	write(t, client, []byte("stuck in the relay"))
	check(t, awaitAcknowledged(client))
	m.sh("kill $(systemctl show shaperd --value --property MainPID)")
	m.awaitProperty("ActiveState", "deactivating")
	m.sh("systemctl stop shaperd")
	if log := m.journal(); m.property("Result") != "success" || !strings.Contains(log, "reset the split connections") {
		t.Errorf("the drain was cut short:\n%s", log)
	}
}

func TestTheServiceStopsAtAMistakeThatCheckFinds(t *testing.T) {
	t.Parallel()
	m := newMachine(t).install()
	m.put("/etc/shaperd/backwards", "1\n5\n3\n")
	m.put("/etc/shaperd/schedule.csv", "time,rate,buffer\n0s,1mbit,1BDP\n1s,2mbit,1BDP\n")
	m.sh("ln -s /srv /var/log/elsewhere; touch /run/taken")
	const site = sitePorts + siteLink
	for _, c := range [][2]string{
		{m.sh("cat " + siteFile), "give lan and wan"},
		{site + "lab: true", "take lab out"},
		{site + "qeue: red", "did you mean queue?"},
		{site + "rules: [", "shaperd.yaml:"},
		{"lan: lan\n", "only one port"},
		{"lan: lan\nwan: lan\n", "same port"},
		{site + "xdp: zero-copy", "the driver has no zero-copy"},
		{site + "reorder: 1%", "--reorder"},
		{site + "cpus: 1023", "--cpus"},
		{site + "max-flows: 1000000", "--max-flows"},
		{site + "trace: backwards", "3 comes after 5"},
		{sitePorts + "trace: schedule.csv", "needs a fixed round trip"},
		{site + "pcap: shaperd.yaml", "in use for another setting"},
		{site + "pcap: /var/log", "is a directory"},
		{site + "pcap: /tmp/x", "ReadWritePaths=/tmp"},
		{site + "pcap: x", "ReadWritePaths=/etc/shaperd"},
		{site + "pcap: /var/log/shaperd2", "ReadWritePaths=/var/log "},
		{site + "pcap: /var/log/elsewhere/x", "ReadWritePaths=/srv"},
		{site + "packet-log-down: /root/x", "ReadWritePaths=/root"},
		{site + "control: /var/shaperd.sock", "ReadWritePaths=/var "},
		{site + "control: /run/taken", "not a socket"},
	} {
		m.put(siteFile, c[0])
		m.says("shaperd check", 2, c[1])
		m.staysDown(c[1])
	}

	m.put(siteFile, site)
	m.dropIn("SystemCallFilter=~bpf\nSystemCallErrorNumber=ENOSYS")
	m.staysDown("load the controller")
}

// staysDown checks that the service fails to start, says why, and is not tried again.
func (m *machine) staysDown(cause string) {
	m.t.Helper()
	m.says("systemctl restart shaperd", 1)
	log := m.journal()
	lastError := log[max(strings.LastIndex(log, "\nshaperd: "), 0):]
	if state := m.property("ActiveState"); state != "failed" || !strings.Contains(lastError, cause) {
		m.t.Errorf("want it failed for %q, but the service is %s:\n%s", cause, state, log)
	}
}

func TestTheServiceWaitsForWhatMayCome(t *testing.T) {
	t.Parallel()
	m := newMachine(t).install()
	run(t, m.Gateway, "ip link add speedless type bridge")
	m.sh("mkfifo /srv/pipe")
	m.dropIn("ReadWritePaths=/mnt")
	isRetried := func(cause string) {
		t.Helper()
		m.says("systemctl restart shaperd", 1)
		if log := m.journal(); m.property("ActiveState") != "activating" || !strings.Contains(log, cause) {
			t.Errorf("the service is not tried again after %q:\n%s", cause, log)
		}
	}
	m.sh("rm " + siteFile)
	isRetried("read the configuration")
	for _, c := range [][2]string{
		{"lan: lan\nwan: speedless\n", "reports no speed"},
		{sitePorts + "rate: 1tbit\ndelay: 60s\nbuffer: 100GB\n", "too large for memory"},
		{sitePorts + siteLink + "trace: /mnt/disk/trace", "read the trace"},
		{sitePorts + siteLink + "pcap: /srv/pipe", "nothing reads this pipe"},
		{sitePorts + siteLink + "pcap: /mnt/disk/x", `"/mnt/disk/x": no such file`},
		{"lan: lan\nwan: late\n" + siteLink + "pcap: /mnt/disk/x", `port "late"`},
	} {
		m.put(siteFile, c[0])
		isRetried(c[1])
	}
	m.sh("mount -t tmpfs disk /mnt; mkdir /mnt/disk")
	run(t, m.Gateway, "ip link property add dev wan altname late")
	m.awaitProperty("SubState", "running")
	m.carriesTCPAndUDP(m.Server.IPv4)
}

func TestCheckKnowsWhatTheUnitAllows(t *testing.T) {
	t.Parallel()
	m := newMachine(t).install()
	starts := func(settings string) {
		t.Helper()
		m.put(siteFile, settings)
		m.says("shaperd check", 0, "ok service")
		m.sh("systemctl start shaperd; systemctl stop shaperd")
	}
	const site = sitePorts + siteLink
	m.put(siteFile, site+"pcap: /var/log/shaperd/x")
	m.sh("shaperd check; test ! -e /var/log/shaperd; test ! -e /run/shaperd")
	starts(site + "pcap: /var/log/shaperd/x\npacket-log: /var/log/shaperd/y\ncontrol: /run/shaperd/new/socket")
	starts(site + "pcap: /dev/null\ncontrol: /run/shaperd.sock")
	m.put(siteFile, site+"pcap: /var/log/shaperd/new/x")
	m.says("shaperd check", 2, "cannot be written")

	// What is only the unit's limit does not hold for a gateway that is started by hand.
	m.put(siteFile, site+"pcap: /srv/x")
	m.says("shaperd check", 2, "ReadWritePaths=/srv")
	m.says("shaperd check --rate 5mbit", 0)
	m.says("cp "+siteFile+" /root/mine.yaml; shaperd check --config /root/mine.yaml", 0)

	m.sh("mkdir /srv/kept /srv/theirs '/opt/two words'; echo 1 >/srv/trace")
	m.sh("chown nobody /srv/theirs /srv/trace; chmod 600 /srv/trace")
	m.dropIn("ReadWritePaths=-/srv \"/opt/two words\"\n" +
		"ReadOnlyPaths=/srv/kept\nStateDirectory=shaperd\nBindPaths=/opt:/mnt")
	starts(site + "pcap: /srv/x\npacket-log-up: /var/lib/shaperd/y\n" +
		"packet-log-down: /opt/two words/z\ncontrol: /mnt/socket")
	for _, c := range [][2]string{
		{"pcap: /srv/kept/x", "may not write"},
		{"pcap: /srv/theirs/x", `give root "/srv/theirs"`},
		{"trace: /srv/trace", "may not read"},
	} {
		m.put(siteFile, site+c[0])
		m.says("shaperd check", 2, c[1])
		m.says("systemctl start shaperd", 1)
		m.sh("systemctl stop shaperd")
	}

	m.dropIn("ProtectSystem=full")
	starts(site + "pcap: /tmp/x")
	m.dropIn("ExecStart=\nExecStart=/usr/bin/shaperd --lan lan --wan wan")
	starts(siteLink)
	m.dropIn("ExecStart=\nExecStart=/usr/bin/shaperd --lan lan --wan wan --speed 1gbit")
	m.says("shaperd check", 2, "the unit's ExecStart", "--speed")
}

func TestTheServiceDoesNotWaitForTheManagementPort(t *testing.T) {
	t.Parallel()
	m := newMachine(t).install()
	const address = "198.51.100.7"
	m.put(siteFile, sitePorts+siteLink+"listen: "+address+":9420")
	m.says("shaperd check", 0, "warning listen the service would forward without the live page")
	// This is ordered as ifupdown's is, and no DHCP server answers it.
	m.put("/etc/systemd/system/networking.service", `[Unit]
DefaultDependencies=no
Wants=network.target
Before=network.target network-online.target
[Service]
Type=oneshot
ExecStart=sleep infinity
[Install]
WantedBy=multi-user.target
`)
	m.sh("systemctl enable networking shaperd")
	m.reboot()
	m.awaitProperty("SubState", "running")
	m.says("systemctl list-jobs", 0, "network.target start waiting")
	m.carriesTCPAndUDP(m.Server.IPv4)

	run(t, m.Gateway, "ip link add management up type veth peer switch")
	run(t, m.Gateway, "ip address add %s/24 dev management", address)
	eventually(t, "the page is served", func() bool { return strings.Contains(m.journal(), "serving the live page") })
	if health := m.get("http://" + address + ":9420/healthz"); health != "ok\n" || m.property("NRestarts") != "0" {
		t.Errorf("the page says %q:\n%s", health, m.journal())
	}
	m.sh("systemctl stop shaperd")
	if result := m.property("Result"); result != "success" {
		t.Errorf("the stop ends in %s", result)
	}
}

func TestTheLabLeavesTheServiceAlone(t *testing.T) {
	t.Parallel()
	m := newMachine(t).install()
	const lab = "echo $$ >/run/lab.pid; exec shaperd --lab --buffer 10%BDP"
	m.says("shaperd --lab --lan lan --wan wan", 2, "leave out either")
	m.put(siteFile, sitePorts+siteLink+"listen: 9420\npcap: /var/log/shaperd/x\nkeep-wire: true\nxdp: generic\n")

	// The lab is first, so that it could take all that the service needs.
	before := m.snapshot()
	started := m.try(lab).await("Ctrl-C")
	for _, part := range []string{
		"config  " + siteFile + ", without its lan, wan, listen, pcap, keep-wire, xdp\n",
		"rate 190 Mbit/s",
		"status --lab\n",
	} {
		if !strings.Contains(started.stdout.String(), part) {
			t.Errorf("%q is missing from:\n%s", part, &started.stdout)
		}
	}
	m.unchanged(before)
	m.sh("systemctl start shaperd; systemctl reload shaperd")
	m.says("shaperd set --lab --rate 7mbit", 0, "rate 7 Mbit/s")
	m.says("shaperd status --lab", 0, "rate 7 Mbit/s", "10%BDP")
	m.says("shaperd status", 0, "rate 190 Mbit/s", "25%BDP", "/var/log/shaperd/x")
	m.says("shaperd reload --lab", 0, "rate 190 Mbit/s", "10%BDP")
	m.says("shaperd flows --lab", 0)
	if health := m.get("http://127.0.0.1:9420/healthz"); health != "ok\n" {
		t.Errorf("the service's page says %q", health)
	}
	m.says("shaperd --listen off", 1, "another gateway", "the ports are those of "+siteFile, "--lab")
	m.sh("kill -INT $(cat /run/lab.pid)")
	started.succeed()
	m.says("shaperd set --lab --rate 7mbit", 1, "no gateway is running")
	m.carriesTCPAndUDP(m.Server.IPv4)

	m.sh("systemctl stop shaperd")
	m.try("exec shaperd").await("config  " + siteFile + "\n")
}
