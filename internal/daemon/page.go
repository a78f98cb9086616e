package daemon

import (
	"time"

	"go.uber.org/zap"

	"github.com/shaperd/shaperd/internal/config"
	"github.com/shaperd/shaperd/internal/web"
)

func (d *daemon) servePage(site *web.Server, c *config.Config) {
	g := d.gateway
	labelsHosts := func() bool { return g.Settings().HostMetrics }
	site.Serve(web.Gateway{Status: g.Status, Flows: g.Flows, History: g.History, Hosts: g.Hosts, LabelsHosts: labelsHosts}, c.ListenNames)
}

// awaitPage serves the live page as soon as its address can be had, until the returned function is called.
func (d *daemon) awaitPage(c *config.Config) (stop func() error) {
	stopped := make(chan struct{})
	result := make(chan error)
	go func() {
		for {
			select {
			case <-stopped:
				result <- nil
				return
			case <-time.After(time.Second):
			}
			if site, err := web.Listen(c.Listen); err == nil {
				d.servePage(site, c)
				d.log.Info("serving the live page", zap.Stringer("listen", c.Listen))
				<-stopped
				result <- site.Close()
				return
			}
		}
	}()
	return func() error {
		close(stopped)
		return <-result
	}
}
