package control

import "strings"

// Status is what shaperd status prints. Its JSON keys are part of the interface,
// and docs/monitoring.md describes them.
type Status struct {
	UptimeSeconds float64     `json:"uptime_seconds"`
	MemoryBytes   int64       `json:"memory_bytes"`
	LAN           Port        `json:"lan"`
	WAN           Port        `json:"wan"`
	Up            Direction   `json:"up"`
	Down          Direction   `json:"down"`
	Proxy         Proxy       `json:"proxy"`
	Downloads     Downloads   `json:"downloads"`
	Fair          string      `json:"fair"`
	Recordings    []Recording `json:"recordings"`
	OnFailure     string      `json:"on_failure"`
	Draining      bool        `json:"draining"`
	Process       Process     `json:"process"`
	Poll          string      `json:"poll"`
	CPUs          string      `json:"cpus"`
	BusySeconds   float64     `json:"busy_seconds"`
	PausedSeconds float64     `json:"paused_seconds"`
	Version       string      `json:"version"`
	// Latest is zero in the first second.
	Latest Sample `json:"latest"`
	// KernelOnly is set while a port cannot be bound, and the kernel forwards in our place.
	KernelOnly bool `json:"kernel_only"`
	// Behind is empty if the machine has lately kept up.
	Behind string `json:"behind"`
}

// Process says what the gateway uses of the machine.
type Process struct {
	PID           int   `json:"pid"`
	Goroutines    int   `json:"goroutines"`
	Descriptors   int   `json:"descriptors"`
	ResidentBytes int64 `json:"resident_bytes"`
}

// A Recording is a file that the gateway writes. It counts records.
type Recording struct {
	Setting string `json:"setting"`
	Path    string `json:"path"`
	Written uint64 `json:"written"`
	Lost    uint64 `json:"lost"`
	Error   string `json:"error"`
}

// Port says how a port is attached.
type Port struct {
	Name     string `json:"name"`
	Driver   string `json:"driver"`
	Queues   int    `json:"queues"`
	XDP      string `json:"xdp"`
	ZeroCopy bool   `json:"zero_copy"`
	State    string `json:"state"`
	MTU      int    `json:"mtu"`
	MaxMTU   int    `json:"max_mtu"`
	Missed   uint64 `json:"missed"`
	Errors   uint64 `json:"errors"`
	// Why is the reason for a mode that is slower than zero-copy, unless that mode was named.
	Why string `json:"why"`
	// Drops says where and why frames that count as overload were lost.
	Drops PortDrops `json:"drops"`
}

// Mode returns the word that --xdp has for it.
func (p Port) Mode() string {
	switch {
	case p.ZeroCopy:
		return "zero-copy"
	case p.XDP == "native":
		return "copy"
	}
	return "generic"
}

// PortDrops counts the frames that were lost at a port, by cause.
type PortDrops struct {
	RingFull uint64 `json:"ring_full"`
	NoSocket uint64 `json:"no_socket"`
	TooLong  uint64 `json:"too_long"`
	XDP      uint64 `json:"xdp"`
	Unsent   uint64 `json:"unsent"`
}

// A Count has a cause's key, and its words for a person.
type Count struct {
	Key, Words string
	N          uint64
}

// Counts lists the causes.
func (d PortDrops) Counts() []Count {
	return []Count{
		{"ring_full", "ring full", d.RingFull},
		{"no_socket", "on a queue that is not bound", d.NoSocket},
		{"too_long", "too long", d.TooLong},
		{"xdp", "at XDP", d.XDP},
		{"unsent", "could not be sent", d.Unsent},
	}
}

// Direction holds the settings and counters of one direction of the link.
type Direction struct {
	// RateBPS is 0 for an unlimited rate, and in an outage.
	RateBPS       int64   `json:"rate_bps"`
	DelaySeconds  float64 `json:"delay_seconds"`
	OverheadBytes int     `json:"overhead_bytes"`
	Buffer        string  `json:"buffer"`
	BufferBytes   int64   `json:"buffer_bytes"`
	BufferFrames  int     `json:"buffer_frames"`
	Queue         string  `json:"queue"`
	Seed          uint64  `json:"seed"`
	Impairments   string  `json:"impairments"`
	Trace         string  `json:"trace"`
	TraceSeconds  float64 `json:"trace_seconds"`
	MeanRateBPS   int64   `json:"mean_rate_bps"`
	Outage        bool    `json:"outage"`
	RTTSeconds    float64 `json:"rtt_seconds"`
	RTTAuto       bool    `json:"rtt_auto"`
	ActiveFlows   float64 `json:"active_flows"`

	PacketsIn     uint64 `json:"packets_in"`
	PacketsOut    uint64 `json:"packets_out"`
	PacketsHeld   uint64 `json:"packets_held"`
	Drops         Drops  `json:"drops"`
	BytesSent     uint64 `json:"bytes_sent"`
	BytesOut      uint64 `json:"bytes_out"`
	CapacityBytes uint64 `json:"capacity_bytes"`
	// CountedSeconds is the uptime that those are of.
	CountedSeconds float64 `json:"counted_seconds"`
	QueuedPackets  uint64  `json:"queued_packets"`
	QueuedBytes    int64   `json:"queued_bytes"`
	QueueDelay     Delays  `json:"queue_delay"`
	Lateness       Delays  `json:"lateness"`

	PacketsMarked     uint64 `json:"packets_marked"`
	PacketsDuplicated uint64 `json:"packets_duplicated"`
	PacketsCorrupted  uint64 `json:"packets_corrupted"`
	PacketsUnshaped   uint64 `json:"packets_unshaped"`

	LatenessSeconds Quantiles `json:"lateness_seconds"`

	// Scheduled is set if the link has a scheduler, which the next two are of.
	Scheduled    bool   `json:"scheduled"`
	PacerPackets uint64 `json:"pacer_packets"`
	PacerWait    Delays `json:"pacer_wait"`

	// Auto is nil if the rate is given.
	Auto *AutoRate `json:"auto"`
}

// AutoRate is what has been found of a link beyond the wan port.
type AutoRate struct {
	EstimateBPS  int64   `json:"estimate_bps"`
	Found        bool    `json:"found"`
	MinBPS       int64   `json:"min_bps"`
	MaxBPS       int64   `json:"max_bps"`
	DelaySeconds float64 `json:"delay_seconds"`
	NoiseSeconds float64 `json:"noise_seconds"`
	Evidence     string  `json:"evidence"`
	Cause        string  `json:"cause"`
	SinceSeconds float64 `json:"since_seconds"`
	// Words says the evidence and the cause for a person.
	Words string `json:"words"`
}

// Quantiles are the values that 50%, 99% and 99.9% of a series do not exceed.
type Quantiles struct {
	P50  float64 `json:"p50"`
	P99  float64 `json:"p99"`
	P999 float64 `json:"p999"`
}

// Drops counts dropped packets by cause.
type Drops struct {
	Buffer   uint64 `json:"buffer"`
	AQM      uint64 `json:"aqm"`
	Loss     uint64 `json:"loss"`
	Overload uint64 `json:"overload"`
}

// Total returns the drops of all causes.
func (d Drops) Total() uint64 { return d.Buffer + d.AQM + d.Loss + d.Overload }

// Delays summarises one delay of each packet.
type Delays struct {
	Count      uint64  `json:"count"`
	SumSeconds float64 `json:"sum_seconds"`
	MaxSeconds float64 `json:"max_seconds"`
}

// MeanSince returns the mean, in seconds, of the delays after an earlier reading.
func (d Delays) MeanSince(earlier Delays) float64 {
	return (d.SumSeconds - earlier.SumSeconds) / float64(max(d.Count-earlier.Count, 1))
}

// Proxy holds the settings and counters of the proxy, or of both together.
type Proxy struct {
	Side          string `json:"side"`
	Controller    string `json:"controller"`
	Rules         int    `json:"rules"`
	Flows         uint64 `json:"flows"`
	FlowsTotal    uint64 `json:"flows_total"`
	BypassedTotal uint64 `json:"bypassed_total"`

	Bypassed       map[string]uint64 `json:"bypassed"`
	Handshakes     uint64            `json:"handshakes"`
	MemoryBytes    int64             `json:"memory_bytes"`
	MaxFlows       int               `json:"max_flows"`
	MaxHandshakes  int               `json:"max_handshakes"`
	MaxMemoryBytes int64             `json:"max_memory_bytes"`

	SplitAfterBytes  int64             `json:"split_after_bytes"`
	Followed         uint64            `json:"followed"`
	HandedBack       map[string]uint64 `json:"handed_back"`
	ResetTotal       uint64            `json:"reset_total"`
	MemoryLimitBytes int64             `json:"memory_limit_bytes"`
}

// Downloads holds the setting of that name, and the counters of pacing.
type Downloads struct {
	Mode         string `json:"mode"`
	Followed     int    `json:"followed"`
	Waiting      int    `json:"waiting"`
	PacedBytes   uint64 `json:"paced_bytes"`
	UnpacedBytes uint64 `json:"unpaced_bytes"`
	MergedACKs   uint64 `json:"merged_acks"`
	SentACKs     uint64 `json:"sent_acks"`
}

// IsPaced reports whether downloads are paced now.
func (d Downloads) IsPaced() bool { return strings.HasPrefix(d.Mode, "paced") }
