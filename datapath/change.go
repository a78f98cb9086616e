package datapath

import (
	"time"
)

// Change puts other links in place of the present ones, between two frames, and loses none.
// Of the options it reads Up, Down and PauseAfter, and each side's Classes, TenantOf and Watchers. It returns
// the time of the change. After an error nothing has changed.
func (d *Datapath) Change(o Options) (at time.Duration, err error) {
	d.changing.Lock()
	defer d.changing.Unlock()
	lan, wan := d.ports[0].port, d.ports[1].port
	capacities, shortest, err := d.memory.share(capacity(o.Up, lan), capacity(o.Down, wan), max(lan.MTU(), wan.MTU()))
	if err != nil {
		return 0, err
	}
	o.Up.Capacity, o.Down.Capacity = capacities[0], capacities[1]
	next := [...]*crossing{newCrossing(o.Up, o.LAN, d.umem), newCrossing(o.Down, o.WAN, d.umem)}
	err = d.loop.do(func(now time.Duration) {
		at, d.loop.pauseAfter = now, o.PauseAfter
		for i, s := range [...]*side{d.loop.lan, d.loop.wan} {
			next[i].takeOver(s.link, s.seen)
			s.link = next[i]
		}
	})
	d.warnOfMemory(shortest)
	return at, err
}
