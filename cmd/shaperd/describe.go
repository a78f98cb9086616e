package main

import (
	"cmp"
	"fmt"
	"time"

	"github.com/shaperd/shaperd/internal/cli"
	"github.com/shaperd/shaperd/internal/control"
	"github.com/shaperd/shaperd/internal/units"
)

// describeSettings says what every setting resolved to.
func describeSettings(s control.Status) string {
	poll := s.Poll
	if s.CPUs != "" {
		poll += ", on CPU " + s.CPUs
	}
	failure := map[string]string{"pass": "the kernel passes frames unshaped", "block": "nothing crosses"}[s.OnFailure]
	return fmt.Sprintf("lan     %s\nwan     %s\n%sfailure %s\npoll    %s\nmemory  %v for frames, at most\n",
		describePort(s.LAN), describePort(s.WAN), describeLinks(s), failure, poll, units.Bytes(s.MemoryBytes)) + describeRecordings(s.Recordings)
}

// describeLinks says the same of those that can be changed.
func describeLinks(s control.Status) string {
	proxy := "off"
	if s.Proxy.Controller != "" {
		governed := map[string]string{"lan": "uploads", "wan": "downloads", "both": "uploads and downloads"}[s.Proxy.Side]
		proxy = fmt.Sprintf("%s: %s cross the link under %s", s.Proxy.Side, governed, s.Proxy.Controller)
	}
	if s.Proxy.Controller != "" && s.Proxy.SplitAfterBytes > 0 {
		proxy += fmt.Sprintf(" after their first %v", units.Bytes(s.Proxy.SplitAfterBytes))
	}
	if s.Proxy.Rules > 0 {
		proxy += ", but for " + cli.Count(s.Proxy.Rules, "rule")
	}
	if p := s.Proxy; p.Controller != "" {
		proxy += fmt.Sprintf("\n        up to %s, %s and %v", cli.Count(p.MaxFlows, "flow"), cli.Count(p.MaxHandshakes, "handshake"), units.Bytes(p.MaxMemoryBytes))
		if p.MemoryLimitBytes != 0 && p.MemoryLimitBytes < p.MaxMemoryBytes {
			proxy += fmt.Sprintf(", of which net.ipv4.tcp_mem allows %v", units.Bytes(p.MemoryLimitBytes))
		}
	}
	down := describeLink(s.Down, s.Fair)
	if s.Downloads.IsPaced() {
		down += "\n        downloads " + s.Downloads.Mode + ": new TCP connections are held to that rate at their senders"
	}
	return fmt.Sprintf("up      %s\ndown    %s\nproxy   %s\n", describeLink(s.Up, s.Fair), down, proxy)
}

func describePort(p control.Port) string {
	mode := "copy mode"
	if p.ZeroCopy {
		mode = "zero-copy"
	}
	if why, ok := map[string]string{"gone": ": gone, and awaited", "failed": ": cannot be bound; see the log"}[p.State]; ok {
		return cli.Printable(p.Name) + why
	}
	text := cli.Printable(fmt.Sprintf("%s (%s, %s): %s XDP, %s, MTU %d, %s", p.Name, p.Driver, cli.Count(p.Queues, "queue"), p.XDP, mode, p.MTU, p.State))
	if p.Why != "" {
		text += "\n        no faster mode: " + cli.Printable(p.Why)
	}
	return text
}

func describeLink(d control.Direction, fair string) string {
	const more = "\n        "
	rate, mean, size := units.Rate(d.RateBPS), units.Rate(d.MeanRateBPS), units.Bytes(d.BufferBytes)
	text := fmt.Sprintf("rate unlimited, delay %s, no queue forms, seed %d", seconds(d.DelaySeconds), d.Seed)
	if mean != 0 {
		text = fmt.Sprintf("rate %v, delay %s, overhead %d B, %s, seed %d", rate, seconds(d.DelaySeconds), d.OverheadBytes, d.Queue, d.Seed) + more +
			fmt.Sprintf("buffer %s = %v (%s, %s)", cli.Printable(d.Buffer), size, cli.Count(d.BufferFrames, "full frame"), units.FormatDuration(cmp.Or(rate, mean).TimeFor(size)))
	}
	if d.Scheduled {
		text += more + "a scheduler in front of the buffer gives equal shares to " + cli.Printable(fair)
	}
	if a := d.Auto; a != nil {
		estimate := map[bool]string{true: "the link carries", false: "no limit seen up to"}[a.Found]
		if a.EstimateBPS == a.MinBPS || a.EstimateBPS == a.MaxBPS {
			estimate = "held to its bound of"
		}
		text += more + fmt.Sprintf("auto: %s %v, with %s of queue beyond the gateway", estimate, units.Rate(a.EstimateBPS), seconds(a.DelaySeconds)) +
			more + cli.Printable(a.Words) + ", " + cli.Roughly(time.Duration(a.SinceSeconds*1e9)) + " ago"
	}
	if d.ActiveFlows != 0 {
		text += more + fmt.Sprintf("active flows %.1f", d.ActiveFlows)
	}
	if d.RTTAuto {
		text += ", round trip " + seconds(d.RTTSeconds) + " (auto)"
	}
	if d.Impairments != "" {
		text += more + d.Impairments
	}
	if d.Trace != "" {
		text += more + "trace " + cli.Printable(d.Trace) + ": " + seconds(d.TraceSeconds)
		if mean != 0 {
			text += fmt.Sprintf(", %v on average", mean)
		}
	}
	return text
}

func describeRecordings(recordings []control.Recording) (text string) {
	for _, r := range recordings {
		text += fmt.Sprintf("file    %s (%s): %d records", cli.Printable(r.Path), r.Setting, r.Written)
		if r.Lost > 0 {
			text += fmt.Sprintf(", and %d lost: %s", r.Lost, cmp.Or(r.Error, "the disk is too slow"))
		}
		text += "\n"
	}
	return text
}

func seconds(s float64) string { return units.FormatDuration(time.Duration(s*1e9 + 0.5)) }
