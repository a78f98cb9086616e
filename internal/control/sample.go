package control

import "time"

// SamplePeriod is the length of a [Sample].
const SamplePeriod = time.Second

// A Sample says how the link fared over a short time.
type Sample struct {
	// UptimeSeconds is when that time ended.
	UptimeSeconds float64 `json:"uptime_seconds"`
	Up            Usage   `json:"up"`
	Down          Usage   `json:"down"`
}

// Usage is one direction's part of a sample.
type Usage struct {
	RateBPS float64 `json:"rate_bps"`
	// Utilisation is 0 at an unlimited rate, and in an outage.
	Utilisation       float64 `json:"utilisation"`
	QueueBytes        float64 `json:"queue_bytes"`
	BufferBytes       int64   `json:"buffer_bytes"`
	QueueDelaySeconds float64 `json:"queue_delay_seconds"`
	PacerWaitSeconds  float64 `json:"pacer_wait_seconds"`
	Packets           uint64  `json:"packets"`
	Drops             Drops   `json:"drops"`
	// These are 0 if the rate is given, and else as they were at the end.
	EstimateBPS   int64   `json:"estimate_bps"`
	BeyondSeconds float64 `json:"beyond_seconds"`
}

// Since returns the sample from an earlier status to this one.
func (s Status) Since(earlier Status) Sample {
	seconds := max(s.UptimeSeconds-earlier.UptimeSeconds, 1e-9)
	return Sample{UptimeSeconds: s.UptimeSeconds, Up: s.Up.since(earlier.Up, seconds), Down: s.Down.since(earlier.Down, seconds)}
}

func (d Direction) since(e Direction, seconds float64) Usage {
	if d.CountedSeconds > e.CountedSeconds { // an older gateway does not say
		seconds = d.CountedSeconds - e.CountedSeconds
	}
	sent, wait := max(float64(d.BytesSent)-float64(e.BytesSent), 0), d.QueueDelay.MeanSince(e.QueueDelay)
	u := Usage{
		RateBPS: 8 * sent / seconds, QueueBytes: wait * sent / seconds, BufferBytes: d.BufferBytes, QueueDelaySeconds: wait, Packets: d.PacketsIn - e.PacketsIn,
		PacerWaitSeconds: d.PacerWait.MeanSince(e.PacerWait),
		Drops:            Drops{d.Drops.Buffer - e.Drops.Buffer, d.Drops.AQM - e.Drops.AQM, d.Drops.Loss - e.Drops.Loss, d.Drops.Overload - e.Drops.Overload},
	}
	if d.Auto != nil {
		u.EstimateBPS, u.BeyondSeconds = d.Auto.EstimateBPS, d.Auto.DelaySeconds
	}
	if d.CapacityBytes > e.CapacityBytes {
		u.Utilisation = sent / float64(d.CapacityBytes-e.CapacityBytes)
	}
	return u
}
