package datapath

import (
	"fmt"

	"github.com/safchain/ethtool"
)

// A tuning is a card's settings, as ethtool shows them. What the driver does not tell is zero.
type tuning struct {
	channels ethtool.Channels
	ring     ethtool.Ring
	coalesce ethtool.Coalesce
	pause    ethtool.Pause
	flags    map[string]bool
}

func readTuning(tool *ethtool.Ethtool, name string) (t tuning) {
	t.channels, _ = tool.GetChannels(name)
	t.ring, _ = tool.GetRing(name)
	t.coalesce, _ = tool.GetCoalesce(name)
	t.pause, _ = tool.GetPause(name)
	t.flags, _ = tool.PrivFlags(name)
	return t
}

// doubts returns the settings that spoil the port, each with a command that its driver takes.
func (t tuning) doubts(p *Port) (doubts []string) {
	for _, examine := range [...]func(*Port) (fault, option, settings string){t.queues, t.rings, t.moderation, t.pauses, t.lldp} {
		if fault, option, settings := examine(p); fault != "" {
			doubts = append(doubts, fmt.Sprintf("%s %s; run: ethtool %s %s %s", p.name, fault, option, p.word(), settings))
		}
	}
	if p.quirks.dropsLLDP {
		doubts = append(doubts, p.name+" sends no LLDP for shaperd; if the neighbours need it, use another card")
	}
	if offload := p.mustMerge(); offload != "" {
		doubts = append(doubts, fmt.Sprintf("%s %s (%s); %s", p.name, merges, offload, mergeCure))
	}
	return doubts
}

func (t tuning) queues(p *Port) (fault, option, settings string) {
	if p.queues <= manyQueues || !p.isCard() || p.quirks.fixedQueues {
		return "", "", ""
	}
	switch {
	case t.channels.CombinedCount > 0 && t.channels.RxCount > 0:
		settings = "combined 1 rx 0"
	case t.channels.CombinedCount > 0:
		settings = "combined 1"
	case t.channels.RxCount > 0:
		settings = "rx 1"
	default:
		return "", "", ""
	}
	return fmt.Sprintf("has %d queues, which one thread must serve", p.queues), "-L", settings
}

func (t tuning) rings(*Port) (fault, option, settings string) {
	const enough = 1024
	want := min(t.ring.RxMaxPending, enough)
	if t.ring.RxPending >= want {
		return "", "", ""
	}
	fault = fmt.Sprintf("has a receive ring of %d frames, which a short stall overflows", t.ring.RxPending)
	return fault, "-G", fmt.Sprint("rx ", want)
}

func (t tuning) moderation(p *Port) (fault, option, settings string) {
	const harmless = 20 // µs: under two full frames at 1 Gbit/s
	fault = "moderates its interrupts, which bunches arrivals into a small buffer"
	switch usecs := t.coalesce.RxCoalesceUsecs; {
	case t.coalesce.UseAdaptiveRxCoalesce != 0:
		return fault, "-C", "adaptive-rx off rx-usecs 0"
	case usecs > harmless, usecs > 0 && usecs <= p.quirks.moderationModes:
		return fault, "-C", "rx-usecs 0"
	}
	return "", "", ""
}

func (t tuning) pauses(p *Port) (fault, option, settings string) {
	if t.pause.RxPause == 0 && t.pause.TxPause == 0 {
		return "", "", ""
	}
	settings = "rx off tx off"
	if t.pause.Autoneg != 0 && !p.quirks.fixedPauseAutoneg {
		settings = "autoneg off " + settings // or else most drivers ignore the rest
	}
	if p.quirks.pauseNeedsReset {
		settings += " && ethtool -r " + p.word()
	}
	return "uses pause frames, which move the queue out of shaperd", "-A", settings
}

func (t tuning) lldp(p *Port) (fault, option, settings string) {
	if value, has := t.flags[p.quirks.lldpFlag]; !has || value == p.quirks.lldpPasses {
		return "", "", ""
	}
	settings = p.quirks.lldpFlag + " off"
	if p.quirks.lldpPasses {
		settings = p.quirks.lldpFlag + " on"
	}
	return "has firmware that takes LLDP frames, and sends its own", "--set-priv-flags", settings
}
