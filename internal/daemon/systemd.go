package daemon

import (
	"os"
	"time"

	systemd "github.com/coreos/go-systemd/v22/daemon"
)

func underSystemd() bool { return os.Getenv("NOTIFY_SOCKET") != "" }

// notify does nothing where there is no systemd.
func notify(state string) { _, _ = systemd.SdNotify(false, state) }

// tellSystemd says that the gateway is ready, and then feeds the watchdog for as long as the
// forwarding thread answers, until the returned function is called.
func (d *daemon) tellSystemd() (stop func() error) {
	notify(systemd.SdNotifyReady)
	patience, _ := systemd.SdWatchdogEnabled(false) // 0 if there is none
	done := make(chan struct{})
	go func() {
		for patience > 0 {
			select {
			case <-done:
				return
			case <-time.After(patience / 4):
			}
			if _, err := d.gateway.Datapath.Stats(); err == nil {
				notify(systemd.SdNotifyWatchdog)
			}
		}
	}()
	return func() error { close(done); return nil }
}
