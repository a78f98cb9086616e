package gateway

import (
	"cmp"
	"fmt"

	"go.uber.org/zap"

	"github.com/shaperd/shaperd/internal/config"
	"github.com/shaperd/shaperd/internal/control"
	"github.com/shaperd/shaperd/internal/record"
)

// A recording is a file that the gateway writes.
type recording struct {
	*record.Recorder
	// flag is the setting that asked for it.
	flag     string
	reported uint64 // losses that have been logged
}

// openRecordings opens the files and has the links watched. It changes no file.
func (g *Gateway) openRecordings() error {
	c := g.config
	if c.Capture != "" {
		r, err := record.NewCapture(c.Capture, c.CaptureLength)
		if err := g.addRecording("pcap", r, err, g.Up, g.Down); err != nil {
			return err
		}
	}
	for _, l := range g.links() {
		if l.asked.PacketLog != "" {
			title := fmt.Sprintf("(%s) [%s]", [...]string{"Uplink", "Downlink"}[l.way], cmp.Or(l.asked.Trace, l.Rate.String()))
			r, err := record.NewLog(l.asked.PacketLog, title, l.Options)
			if err := g.addRecording("packet-log-"+directions[l.way], r, err, l); err != nil {
				return err
			}
		}
	}
	return nil
}

// addRecording takes the outcome of opening a file.
func (g *Gateway) addRecording(flag string, r *record.Recorder, err error, of ...*Link) error {
	if err != nil {
		return config.Errorf("--%s: %w", flag, err)
	}
	added := &recording{Recorder: r, flag: flag}
	g.release.Push(func() error {
		defer added.report(g.log)
		return r.Close()
	})
	taken := []string{g.config.File, g.Up.asked.Trace, g.Down.asked.Trace}
	for _, earlier := range g.recordings {
		taken = append(taken, earlier.Path())
	}
	for _, path := range taken {
		if r.Overwrites(path) {
			return config.Errorf("--%s: %q is in use for another setting; give it a file of its own", flag, r.Path())
		}
	}
	g.recordings = append(g.recordings, added)
	for _, l := range of {
		g.recorders[l.way] = append(g.recorders[l.way], r.Watcher(l.way))
	}
	return nil
}

// report logs what has been lost since the last time.
func (r *recording) report(log *zap.Logger) {
	if s := r.Stats(); s.Lost > r.reported {
		log.Warn("records were lost, though no packet was; the disk is full or too slow",
			zap.String("file", r.Path()), zap.Uint64("records", s.Lost-r.reported), zap.Error(s.Failure))
		r.reported = s.Lost
	}
}

func (r *recording) status() control.Recording {
	s := r.Stats()
	status := control.Recording{Setting: r.flag, Path: r.Path(), Written: s.Written, Lost: s.Lost}
	if s.Failure != nil {
		status.Error = s.Failure.Error()
	}
	return status
}
