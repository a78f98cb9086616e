package e2e

import (
	"strings"
	"testing"
)

func TestCheckPrintsTheCommandThatTakesAPortFromItsManager(t *testing.T) {
	for manager, start := range map[string]string{
		"systemd-networkd": `printf '[Match]\nName=lan\n[Network]\nDHCP=yes\n' >/etc/systemd/network/50-all.network
			systemctl start systemd-networkd`,
		"NetworkManager": "systemctl start NetworkManager",
	} {
		t.Run(manager, func(t *testing.T) {
			t.Parallel()
			m := newMachine(t).install()
			cure := func() string {
				_, after, _ := strings.Cut(m.sh("shaperd check --lan lan --wan wan --rate 1mbit --proxy off"), "lan is managed by "+manager)
				_, command, _ := strings.Cut(after, "run: ")
				command, _, _ = strings.Cut(command, "\n")
				return command
			}
			if cure() != "" {
				t.Error("it does not run yet")
			}
			m.sh(start)
			eventually(t, "the manager is found", func() bool { return cure() != "" })
			m.sh(cure())
			eventually(t, "it has let go", func() bool { return cure() == "" })
			m.sh("systemctl restart " + manager + "; sleep 2")
			if command := cure(); command != "" {
				t.Errorf("after a restart it says: %s", command)
			}
		})
	}
}
