package datapath

// quirks are what a driver does that no interface of the kernel tells. docs/cards.md says
// which were seen, and which only read in the driver's source.
type quirks struct {
	// virtual is set if a frame can come from the host with its checksum unfinished.
	virtual bool
	// wholeKiB is set if a zero-copy buffer is rounded down to whole KiB. In any native mode
	// such a driver gives XDP each buffer of a frame that is too long as if it were a frame.
	wholeKiB bool
	// losesWhenFull is set if it drops a zero-copy frame that finds its transmit ring full.
	losesWhenFull bool
	// nativeMTU, if not 0, is the largest MTU at which it takes an XDP program.
	nativeMTU int
	// Frames that found no room in the card are only in rx_dropped, or in the ethtool counter with this name.
	missedAsDropped bool
	missedCounter   string
	// forgetsProgram is set if it stops running its XDP program whenever it resets the port.
	forgetsProgram bool
	// fixedQueues is set if it reports its queues, and ethtool -L cannot change them.
	fixedQueues bool
	// An rx-usecs from 1 to this chooses a kind of moderation, and is no time.
	moderationModes uint32
	// fixedPauseAutoneg is set if ethtool -A must leave autoneg alone.
	fixedPauseAutoneg bool
	// pauseNeedsReset is set if it goes on offering pause frames to its peer until it is reset.
	pauseNeedsReset bool
	// lldpFlag is the private flag for the firmware's LLDP agent, and lldpPasses its value without one.
	lldpFlag   string
	lldpPasses bool
	// dropsLLDP is set if it sends no LLDP for us even then.
	dropsLLDP bool
}

var drivers = map[string]quirks{
	"e1000e":     {moderationModes: 4, pauseNeedsReset: true},
	"i40e":       {fixedPauseAutoneg: true, lldpFlag: "disable-fw-lldp", lldpPasses: true},
	"ice":        {fixedPauseAutoneg: true, lldpFlag: "fw-lldp-agent", dropsLLDP: true, missedAsDropped: true},
	"igb":        {wholeKiB: true, moderationModes: 3, nativeMTU: 3046, pauseNeedsReset: true},
	"igc":        {wholeKiB: true, moderationModes: 3, nativeMTU: 1500, losesWhenFull: true, pauseNeedsReset: true},
	"ixgbe":      {wholeKiB: true, moderationModes: 1, nativeMTU: 3050, missedCounter: "rx_no_dma_resources"},
	"virtio_net": {virtual: true},
	"vmxnet3":    {nativeMTU: 3494, fixedQueues: true, forgetsProgram: true},
}
